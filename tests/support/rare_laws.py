"""Exact laws of global observables, in integer or direct arithmetic. No import of the package."""

import functools
import math

import laws
import mpmath
import numpy as np


def log10_share(count, nodes):
    return math.log10(count) - (nodes - 2) * math.log10(nodes)


def star(nodes):
    return log10_share(nodes, nodes)


def path(nodes):
    return log10_share(math.factorial(nodes) // 2, nodes)


def leaves(nodes):
    """Uniform trees: N! / k! S(N - 2, N - k) have k leaves."""
    stirling = [1]
    for _ in range(nodes - 2):
        stirling = [
            k * a + b for k, (a, b) in enumerate(zip([*stirling, 0], [0, *stirling], strict=True))
        ]
    return {
        k: log10_share(math.factorial(nodes) // math.factorial(k) * stirling[nodes - k], nodes)
        for k in range(2, nodes)
    }


def weighted_leaves(nodes, weight):
    """Trees, from the ways to share the spare link ends among the inner nodes."""
    inner = np.array([0, *(weight(n) for n in range(2, nodes))], np.longdouble)
    row, totals = np.eye(1, nodes - 1, dtype=np.longdouble)[0], {}
    for k in range(nodes - 1, 1, -1):
        row = np.convolve(row, inner)[: nodes - 1]
        totals[k] = math.comb(nodes, k) * np.longdouble(weight(1)) ** k * row[-1]
    return {k: float(np.log10(total / sum(totals.values()))) for k, total in totals.items()}


def diameter(nodes):
    """Uniform trees, counted from their centre (Riordan), by rooted trees of bounded height."""

    def product(first, second, n):
        return sum(math.comb(n, k) * first[k] * second[n - k] for k in range(n + 1))

    def rooted_over(branches):
        forests = [1]
        for n in range(nodes):
            forests.append(product(branches[1:], forests, n))
        return [0] + [n * forests[n - 1] for n in range(1, nodes + 1)], forests

    within = [[0] * (nodes + 1)]  # within[h + 1]: rooted trees of height at most h
    forests = []
    for _ in range(nodes // 2 + 1):
        trees, sets = rooted_over(within[-1])
        within.append(trees)
        forests.append(sets)
    exactly = [
        [b - a for a, b in zip(*within[h : h + 2], strict=True)] for h in range(len(forests))
    ]
    law = {}
    for d in range(2, nodes):
        h = d // 2
        if d % 2:
            count = product(exactly[h], exactly[h], nodes) // 2
        else:  # not just one branch reaches the full height
            count = exactly[h][nodes] - nodes * product(exactly[h - 1], forests[h - 1], nodes - 1)
        law[d] = log10_share(count, nodes)
    return law


def max_degree(nodes, weight):
    """Trees, by the number of nodes that hold the maximum: no differences, so no cancellation."""
    weights = np.array([weight(n) for n in range(1, nodes)], np.longdouble)
    spare, totals = nodes - 2, {}
    for top in range(1, nodes - 1):
        rows = [np.eye(1, spare + 1, dtype=np.longdouble)[0]]
        for _ in range(nodes - 1):
            rows.append(np.convolve(rows[-1], weights[:top])[: spare + 1])
        totals[top + 1] = sum(
            math.comb(nodes, k) * weights[top] ** k * rows[nodes - k][spare - k * top]
            for k in range(1, spare // top + 1)
        )
    return {n: float(np.log10(total / sum(totals.values()))) for n, total in totals.items()}


def largest_component(nodes, links):
    """Uniform simple graphs, from the numbers of connected graphs."""
    comb = functools.cache(math.comb)

    @functools.cache
    def connected(n, m):
        if m < n - 1:
            return 0
        split = sum(
            comb(n - 1, k - 1) * connected(k, j) * comb(comb(n - k, 2), m - j)
            for k in range(1, n)
            for j in range(k - 1, min(m, comb(k, 2)) + 1)
        )
        return comb(comb(n, 2), m) - split

    rows = [
        np.array([float(connected(n, m)) for m in range(links + 1)]) for n in range(1, nodes + 1)
    ]

    @functools.cache
    def bounded(n, cap):
        """Graphs with no component above `cap`, by their number of links."""
        return sum(
            (
                float(comb(n - 1, k - 1))
                * np.convolve(rows[k - 1], bounded(n - k, cap))[: links + 1]
                for k in range(1, min(cap, n) + 1)
            ),
            np.eye(1, links + 1)[0] * (n == 0),
        )

    def count(size):
        if 2 * size <= nodes:
            return bounded(nodes, size)[links] - bounded(nodes, size - 1)[links]
        rest = (
            connected(size, j) * comb(comb(nodes - size, 2), links - j) for j in range(links + 1)
        )
        return comb(nodes, size) * sum(rest)

    total = math.log10(comb(comb(nodes, 2), links))
    return {size: math.log10(count(size)) - total for size in range(1, nodes + 1) if count(size)}


def largest_of_independent_links(nodes, p):
    """G(N, p), from the odds that k nodes are connected, by the components of the largest size."""
    with mpmath.workdps(300 + nodes):  # these odds are tiny differences
        absent, connected = 1 - mpmath.mpf(p), [0]
        for n in range(1, nodes + 1):
            split = (
                math.comb(n - 1, k - 1) * connected[k] * absent ** (k * (n - k))
                for k in range(1, n)
            )
            connected.append(1 - sum(split))
        weights = [
            np.longdouble(str(odds / absent ** math.comb(k, 2) / math.factorial(k)))
            for k, odds in enumerate(connected)
        ]
    smaller, totals = np.eye(1, nodes + 1, dtype=np.longdouble)[0], {}
    for size in range(1, nodes + 1):
        term, found = smaller, 0 * smaller
        for count in range(1, nodes // size + 1):
            term = np.append(np.zeros(size), term[:-size]) * weights[size] / count
            found += term
        totals[size], smaller = found[nodes], smaller + found
    return {size: float(np.log10(total / smaller[nodes])) for size, total in totals.items()}


def mean_distance(nodes, weight):
    """Trees. The link above a branch of s nodes adds s (N - s) to the sum of all distances."""
    rows = np.zeros((nodes, nodes, math.comb(nodes + 1, 3) + 1))  # [branches, nodes in all, sum]
    rows[0, 0, 0] = 1
    for size in range(1, nodes):
        branch = sum(weight(k + 1) * rows[k, size - 1] for k in range(size))
        rows[1, size] = np.roll(branch, size * (nodes - size))
        for k in range(2, size + 1):
            for first in range(1, size - k + 2):
                joined = np.convolve(np.trim_zeros(rows[1, first], "b"), rows[k - 1, size - first])
                rows[k, size] += joined[: rows.shape[2]]
    trees = sum(weight(k) / k * rows[k, nodes - 1] for k in range(1, nodes))
    return {
        total / math.comb(nodes, 2): math.log10(trees[total] / trees.sum())
        for total in np.flatnonzero(trees)
    }


def isolated(nodes, links, least):
    """Uniform simple graphs with at least so many isolated nodes, by inclusion and exclusion."""
    count = sum(
        (-1) ** (k - least)
        * math.comb(k - 1, least - 1)
        * math.comb(nodes, k)
        * math.comb(math.comb(nodes - k, 2), links)
        for k in range(least, nodes + 1)
    )
    return math.log10(count) - math.log10(math.comb(math.comb(nodes, 2), links))


def self_loops(nodes, links, least):
    """Uniform multigraphs, whose link ends are independent."""
    count = sum(math.comb(links, k) * (nodes - 1) ** (links - k) for k in range(least, links + 1))
    return math.log10(count) - links * math.log10(nodes)


def of_enumeration(law, function):
    values = {function(graph) for graph in law}
    return {v: math.log10(laws.mean(law, lambda graph, v=v: function(graph) == v)) for v in values}


def assert_matches(law, exact, control=0.3):
    """Every sound value is within its errors, and would not be if the truth were twice as large."""
    sound = law.isel(value=law["status"] == "ok")
    truth = np.array([exact[value] for value in sound["value"].values])
    miss, error = sound["log10_probability"].values - truth, sound["log10_error"].values
    assert (np.abs(miss) < 4 * error + 1e-6).all()
    assert (np.abs(miss - control) > 4 * error).any()
    return sound["value"].values.tolist()
