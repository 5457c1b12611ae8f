"""Exact laws by enumeration, in plain Python. Nothing here imports the package."""

import itertools
import math
from collections import Counter

import networkx as nx
import numpy as np
from scipy import stats


def growing(beta):
    def weight(n):
        return n and math.exp(math.lgamma(n + beta - 3) - math.lgamma(n + 2 * beta - 3))

    return weight


def tabled(values):
    return lambda n: values.get(n, 0)


def _normalised(weights):
    total = sum(weights.values())
    return {graph: weight / total for graph, weight in weights.items() if weight}


def degrees_of(links, nodes):
    ends = Counter(itertools.chain(*links))
    return [ends[node] for node in range(nodes)]


def is_connected(links, nodes):
    graph = nx.empty_graph(nodes)
    graph.add_edges_from(links)
    return nx.is_connected(graph)


def _weigh(links, nodes, weight, offset, link_weight):
    degrees = degrees_of(links, nodes)
    on_nodes = math.prod(weight(n) * math.factorial(max(n - offset, 0)) for n in degrees)
    return on_nodes * math.prod(link_weight(degrees[a], degrees[b]) for a, b in links)


def simple(nodes, links, weight, connected=False, offset=0, link_weight=lambda m, n: 1):
    graphs = itertools.combinations(itertools.combinations(range(nodes), 2), links)
    return _normalised(
        {
            graph: _weigh(graph, nodes, weight, offset, link_weight)
            for graph in graphs
            if not connected or is_connected(graph, nodes)
        }
    )


def trees(nodes, weight, link_weight=lambda m, n: 1):
    return simple(nodes, nodes - 1, weight, True, 1, link_weight)


def multigraphs(nodes, links, weight, link_weight=lambda m, n: 1):
    weights = Counter()
    for register in itertools.product(itertools.product(range(nodes), repeat=2), repeat=links):
        graph = tuple(sorted(tuple(sorted(link)) for link in register))
        weights[graph] += _weigh(graph, nodes, weight, 0, link_weight)
    return _normalised(weights)


def directed(nodes, links, in_weight, out_weight, is_simple=False):
    weights = Counter()
    for register in itertools.product(itertools.product(range(nodes), repeat=2), repeat=links):
        if is_simple and (len(set(register)) < links or any(a == b for a, b in register)):
            continue
        product = 1
        for ends, weight in zip(zip(*register, strict=True), (out_weight, in_weight), strict=True):
            product *= math.prod(
                weight(ends.count(node)) * math.factorial(ends.count(node)) for node in range(nodes)
            )
        weights[tuple(sorted(register))] += product
    return _normalised(weights)


def two_mode(shape, links, row_weight, column_weight, connected=False):
    nodes, weights = sum(shape), {}
    for graph in itertools.combinations(
        itertools.product(range(shape[0]), range(shape[0], nodes)), links
    ):
        weights[graph] = (not connected or is_connected(graph, nodes)) * math.prod(
            (row_weight if node < shape[0] else column_weight)(n) * math.factorial(n)
            for node, n in enumerate(degrees_of(graph, nodes))
        )
    return _normalised(weights)


def pairings(links, keeps_sides, allows):
    """The configuration model, by every way to join the ends. `keeps_sides`: tails to heads."""
    tails, heads = zip(*links, strict=True)

    def matchings(ends):
        if not ends:
            yield ()
        for place in range(1, len(ends)):
            for rest in matchings(ends[1:place] + ends[place + 1 :]):
                yield (tuple(sorted((ends[0], ends[place]))), *rest)

    shuffled = (zip(tails, order, strict=True) for order in itertools.permutations(heads))
    ways = Counter(
        tuple(sorted(graph)) for graph in (shuffled if keeps_sides else matchings(tails + heads))
    )
    return _normalised({graph: count for graph, count in ways.items() if allows(graph)})


def like(links, nodes, is_directed, rows=None, components=None):
    """Uniform on the simple graphs of the same degrees, and of these rows and components."""

    def allows(graph):
        whole = nx.empty_graph(nodes)
        whole.add_edges_from(graph)
        is_simple = len(set(graph)) == len(graph) and all(a != b for a, b in graph)
        crosses = rows is None or all((a in rows) != (b in rows) for a, b in graph)
        return is_simple and crosses and components in (None, nx.number_connected_components(whole))

    return _normalised(dict.fromkeys(pairings(links, is_directed, allows), 1))


def with_degrees(law, degrees):
    return _normalised(
        {graph: p for graph, p in law.items() if degrees_of(graph, len(degrees)) == list(degrees)}
    )


def mean(law, function):
    return sum(p * function(graph) for graph, p in law.items())


def tally(graphs):
    edges = np.asarray(graphs.edges)
    edges = edges if graphs.directed else np.sort(edges)
    codes = np.sort(edges[..., 0] * graphs.nodes + edges[..., 1])
    rows, counts = np.unique(codes, axis=0, return_counts=True)
    return {
        tuple(divmod(code, graphs.nodes) for code in row): count
        for row, count in zip(rows.tolist(), counts, strict=True)
    }


def p_value(counts, law):
    """Pearson's test, with rare outcomes pooled. An impossible outcome gives 0."""
    if not set(counts) <= set(law):
        return 0.0
    observed = np.array([counts.get(outcome, 0) for outcome in law])
    expected = np.array(list(law.values())) * observed.sum()
    rare = expected < 5
    if rare.any():
        observed, expected = (np.append(x[~rare], x[rare].sum()) for x in (observed, expected))
    return stats.chisquare(observed, expected).pvalue


def assert_follows(counts, law):
    """The law passes, and a control in which half the outcomes are 20% likelier fails."""
    assert p_value(counts, law) > 1e-4
    ranked = sorted(law, key=law.get)
    distorted = {outcome: law[outcome] * (1 + 0.2 * (i % 2)) for i, outcome in enumerate(ranked)}
    assert p_value(counts, _normalised(distorted)) < 1e-6


def omega(weights, boxes, balls):
    """Omega(boxes, m) for m up to `balls`, by direct convolution."""
    row = np.eye(1, balls + 1)[0]
    for _ in range(boxes):
        row = np.convolve(row, weights)[: balls + 1]
    return row
