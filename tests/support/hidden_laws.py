"""Exact counts of graphs by one statistic, as integers. Nothing here imports the package.

Each function gives a list whose entry x is proportional to the number of graphs with the value x.
"""

import functools
import itertools
from math import comb, factorial, perm, prod


def links_among(marked, nodes, links):
    """Simple graphs, by their links on `marked` given pairs of nodes."""
    others = comb(nodes, 2) - marked
    return [comb(marked, x) * comb(others, links - x) for x in range(min(marked, links) + 1)]


def _exactly(at_least):
    """Inclusion and exclusion. `at_least[j]` counts graphs with j of their features chosen."""
    return [
        sum((-1) ** (j - x) * comb(j, x) * at_least[j] for j in range(x, len(at_least)))
        for x in range(len(at_least))
    ]


def links_on_a_path(nodes):
    """Trees, by their links on a given path.

    A forest of k parts lies in N**(k - 2) trees times the product of the parts' sizes (Moon).
    """
    parts = range(nodes, 0, -1)
    return _exactly([nodes**k * comb(nodes - 1 + k, 2 * k - 1) for k in parts])


def distance(nodes):
    """Trees, by the distance between two given nodes (Meir and Moon)."""
    ways = [(k + 1) * perm(nodes - 2, k - 1) * nodes ** (nodes - k) for k in range(1, nodes)]
    return [0, *ways]


def mutual_pairs(nodes, links):
    """Simple directed graphs, by their pairs of opposite links."""
    pairs = comb(nodes, 2)
    return [
        comb(pairs, x) * comb(pairs - x, links - 2 * x) * 2 ** (links - 2 * x)
        for x in range(links // 2 + 1)
    ]


def self_loops(nodes, links):
    """Multigraphs whose link ends fall on the nodes independently, by their self-loops."""
    return [comb(links, x) * (nodes - 1) ** (links - x) for x in range(links + 1)]


@functools.cache
def cubic(threes, twos=0, ones=0):
    """Simple graphs with these numbers of nodes of degree 3, 2 and 1, one node at a time."""
    if not any(counts := [threes, twos, ones]):
        return 1
    first = next(place for place, count in enumerate(counts) if count)
    counts[first] -= 1
    return sum(
        ways * cubic(counts[0] - a, counts[1] + a - b, counts[2] + b - c)
        for a, b, c in itertools.product(range(4), repeat=3)
        if a + b + c == 3 - first and (ways := prod(map(comb, counts, (a, b, c))))
    )


def four_cliques(nodes):
    """Cubic graphs, by their cliques of four nodes."""
    chosen = range(nodes // 4 + 1)
    return _exactly(
        [perm(nodes, 4 * j) // (24**j * factorial(j)) * cubic(nodes - 4 * j) for j in chosen]
    )


def _pairings(ends):
    return prod(range(1, ends, 2))


def multigraph_links_of_degree(degree, nodes, links):
    """The multigraphs of `self_loops`, by their links whose ends both have this degree."""

    @functools.cache
    def without(boxes, ends):
        """The ways to put labelled ends on nodes so that none gets `degree` of them."""
        if not boxes:
            return int(not ends)
        sizes = (n for n in range(ends + 1) if n != degree)
        return sum(comb(ends, n) * without(boxes - 1, ends - n) for n in sizes)

    counts = [0] * (links + 1)
    for k in range(2 * links // degree + 1):
        own, rest = k * degree, 2 * links - k * degree
        ways = comb(nodes, k) * perm(2 * links, own) // factorial(degree) ** k
        for x in range(max(own - links, 0), own // 2 + 1):
            inside, across = comb(own, 2 * x) * _pairings(2 * x), own - 2 * x
            outside = perm(rest, across) * _pairings(rest - across)
            counts[x] += ways * without(nodes - k, rest) * inside * outside
    return counts


def tree_links_of_degree(degree, nodes):
    """Trees, by their links whose ends both have this degree.

    Each such link weighs `base`, which is so large that the counts are the digits of the sum.
    """
    base = nodes**nodes

    @functools.cache
    def sets(under_marked, parts, size):
        """The ways to hang `parts` subtrees of `size` nodes in all from one parent."""
        if not parts:
            return int(not size)
        return sum(
            comb(size - 1, n - 1)
            * rooted(n, degree - 1, base if under_marked else 1)
            * sets(under_marked, parts - 1, size - n)
            for n in range(1, size - parts + 2)
        )

    @functools.cache
    def rooted(size, children, weight):
        """A root with this many `children` has the marked degree, and then this `weight`."""
        others = sum(sets(False, k, size - 1) for k in range(size) if k != children)
        return size * (weight * sets(True, children, size - 1) + others)

    total = rooted(nodes, degree, 1)
    return [total // base**x % base for x in range(nodes)]


def excess_of_links(marked, others, odds):
    """Independent links, each absent at these odds, by marked less other links, plus `others`."""
    counts = [0] * (marked + others + 1)
    for x, y in itertools.product(range(marked + 1), range(others + 1)):
        counts[x - y + others] += (
            comb(marked, x) * comb(others, y) * odds ** (marked + others - x - y)
        )
    return counts
