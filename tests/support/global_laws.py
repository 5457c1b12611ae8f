"""Exact laws of percolation, outbreaks, cores and eigenvalues. No import of the package."""

import itertools
import math
from collections import Counter

import mpmath
import networkx as nx
import numpy as np


def graph_of(links, nodes, kind=nx.MultiGraph):
    graph = nx.empty_graph(nodes, kind)
    graph.add_edges_from(links)
    return graph


def largest_cluster(kept, nodes):
    return {max(map(len, nx.connected_components(graph_of(kept, nodes)))): 1}


def outbreak(kept, nodes, kind=nx.Graph):
    graph = graph_of(kept, nodes, kind)
    sizes = Counter(1 + len(nx.descendants(graph, first)) for first in graph)
    return {size: count / nodes for size, count in sizes.items()}


def over_noise(law, nodes, q, outcomes):
    """The log10 law of `outcomes(kept links, nodes)`, over the graphs of `law` and all subsets."""
    subsets, found = Counter(), Counter()
    for links, odds in law.items():
        for count in range(len(links) + 1):
            for kept in itertools.combinations(links, count):
                subsets[kept] += odds * q**count * (1 - q) ** (len(links) - count)
    for kept, odds in subsets.items():
        for value, share in outcomes(kept, nodes).items():
            found[value] += odds * share
    return {value: math.log10(odds) for value, odds in found.items()}


def outbreak_on_complete_graph(nodes, q):
    """The first case's cluster is connected, and no kept link leaves it."""
    with mpmath.workdps(300 + nodes):
        absent, connected = 1 - mpmath.mpf(q), [0]

        def cluster(size, among):
            cut = absent ** (size * (among - size))
            return math.comb(among - 1, size - 1) * connected[size] * cut

        for among in range(1, nodes + 1):
            connected.append(1 - sum(cluster(size, among) for size in range(1, among)))
        return {size: float(mpmath.log10(cluster(size, nodes))) for size in range(1, nodes + 1)}


def two_core(nodes, p):
    """G(N, p). A graph is a core, with a rooted tree at each node, beside some unrooted trees."""
    with mpmath.workdps(300 + 2 * nodes):
        z = mpmath.mpf(p) / (1 - mpmath.mpf(p))
        forests = [mpmath.mpf(1)]  # by the tree that holds the first node
        for n in range(1, nodes + 1):
            trees = (mpmath.mpf(k) ** (k - 2) * z ** (k - 1) for k in range(1, n + 1))
            forests.append(
                sum(math.comb(n - 1, k) * tree * forests[n - k - 1] for k, tree in enumerate(trees))
            )

        def around(core, n):
            """The weight of all ways to add n - core nodes to a core, in any places."""
            if not core:
                return forests[n]
            return math.comb(n, core) * sum(
                math.comb(n - core, m)
                * core
                * mpmath.mpf(core + m) ** (m - 1)
                * z**m
                * forests[n - core - m]
                for m in range(n - core + 1)
            )

        # The graphs of each size without a complete core give those with one.
        cores = [mpmath.mpf(1)]
        for n in range(1, nodes + 1):
            parts = [cores[core] * around(core, n) for core in range(n)]
            cores.append((1 + z) ** math.comb(n, 2) - sum(parts))
        total = (1 + z) ** math.comb(nodes, 2)
        weights = enumerate([*parts, cores[-1]])
        return {n: float(mpmath.log10(weight / total)) for n, weight in weights if n not in (1, 2)}


def core_size(links, nodes, k):
    left = set(range(nodes))
    while True:
        degrees = Counter(end for link in links if left.issuperset(link) for end in link)
        if left == (left := {node for node in left if degrees[node] >= k}):
            return len(left)


def eigenvalues(edges, nodes):
    """The largest eigenvalue and the spectral gap of each graph in [..., links, 2], densely."""
    edges = np.asarray(edges)
    matrix = np.zeros((math.prod(edges.shape[:-2]), nodes, nodes))
    flat = edges.reshape(len(matrix), -1, 2)
    np.add.at(matrix, (np.arange(len(matrix))[:, None], flat[..., 0], flat[..., 1]), 1)
    matrix += matrix.swapaxes(1, 2)
    degrees = matrix.sum(axis=1)
    roots = np.sqrt(np.maximum(degrees, 1))
    gaps = 1 - np.linalg.eigvalsh(matrix / roots[:, None] / roots[..., None])[:, -2]
    gaps = np.where((gaps < 1e-12) | (degrees == 0).any(axis=1), 0, gaps)
    return np.linalg.eigvalsh(matrix)[:, -1], gaps


def binned(values, weights, most=8):
    """Bins whose edges lie in the widest gaps between the values, and their log10 law by middle."""
    distinct = np.unique(values.round(6))
    widest = np.sort(np.argsort(-np.diff(distinct))[: most - 1])
    edges = np.r_[
        distinct[0] - 0.01, (distinct[widest] + distinct[widest + 1]) / 2, distinct[-1] + 0.01
    ]
    shares = np.histogram(values, edges, weights=weights)[0] / weights.sum()
    return edges, dict(zip((edges[1:] + edges[:-1]) / 2, np.log10(shares), strict=True))
