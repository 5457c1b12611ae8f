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


def causal_weights(nodes, weight):
    """The weight of every tree in which each node but 0 has one link to a smaller label."""
    every = itertools.product(*(range(node) for node in range(1, nodes)))
    graphs = (tuple(sorted(zip(parents, range(1, nodes), strict=True))) for parents in every)
    return {graph: _weigh(graph, nodes, weight, 1, lambda m, n: 1) for graph in graphs}


def causal(nodes, weight):
    return _normalised(causal_weights(nodes, weight))


def grown(nodes, beta):
    """Follow every history of preferential attachment, which uses no weights of nodes."""
    law = {((0, 1),): 1.0}
    for new in range(2, nodes):
        rates = {links: np.array(degrees_of(links, new)) + beta - 3 for links in law}
        law = {
            tuple(sorted((*links, (old, new)))): p * rate / rates[links].sum()
            for links, p in law.items()
            for old, rate in enumerate(rates[links])
        }
    return law


def causal_log_total(log_weights):
    """Sum over causal trees by their free link ends, of which each new node takes one."""
    nodes = len(log_weights)
    free = np.arange(nodes)
    logs = np.append(-np.inf, log_weights[1:] - np.log(free[1:]))  # node 0, by its children
    for _ in range(nodes - 1):
        taken = logs[1:] + np.log(free[1:])
        sums = [taken[: n + 1] + log_weights[1:][: n + 1][::-1] for n in range(nodes - 1)]
        logs = np.append([np.logaddexp.reduce(each) for each in sums], -np.inf)
    return logs[0]


def distance_law(law, nodes):
    shares = np.zeros(nodes)
    for graph, p in law.items():
        for _, lengths in nx.all_pairs_shortest_path_length(nx.Graph(graph)):
            np.add.at(shares, list(lengths.values()), p / (nodes * (nodes - 1)))
    return np.append(0, shares[1:])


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
        tuple(divmod(code, graphs.nodes) for code in row if code < graphs.nodes**2): count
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


def simple_graph_of(links, nodes):
    graph = nx.empty_graph(nodes)
    graph.add_edges_from(link for link in links if link[0] != link[1])
    return graph


def gwesp(links, nodes, decay=0.7):
    graph = simple_graph_of(links, nodes)
    shared = (len(set(graph[a]) & set(graph[b])) for a, b in graph.edges)
    return sum(math.exp(decay) * (1 - (1 - math.exp(-decay)) ** k) for k in shared)


def _sizes(links, nodes):
    return [len(part) for part in nx.connected_components(simple_graph_of(links, nodes))]


def _proper(links):
    return [(a, b) for a, b in links if a != b]


# Of links that are sorted pairs, unless they have directions.
OBSERVABLES = {
    "links": lambda links, nodes: len(links),
    "leaves": lambda links, nodes: degrees_of(links, nodes).count(1),
    "max_degree": lambda links, nodes: max(degrees_of(links, nodes)),
    "degree_moment": lambda links, nodes: sum(n * n for n in degrees_of(links, nodes)) / nodes,
    "self_loops": lambda links, nodes: len(links) - len(_proper(links)),
    "double_links": lambda links, nodes: len(_proper(links)) - len(set(_proper(links))),
    "reciprocated_links": lambda links, nodes: sum((b, a) in links for a, b in {*_proper(links)}),
    "triangles": lambda links, nodes: sum(nx.triangles(simple_graph_of(links, nodes)).values()) / 3,
    "gwesp:0.7": gwesp,
    "components": lambda links, nodes: len(_sizes(links, nodes)),
    "largest_component": lambda links, nodes: max(_sizes(links, nodes)),
    "mean_distance": lambda links, nodes: nx.average_shortest_path_length(nx.Graph(links)),
    "diameter": lambda links, nodes: nx.diameter(nx.Graph(links)),
    "clustering": lambda links, nodes: nx.transitivity(simple_graph_of(links, nodes)),
}


def tilted(law, nodes, terms):
    def energy(graph):
        return sum(c * OBSERVABLES.get(name, name)(graph, nodes) for name, c in terms.items())

    return _normalised({graph: p * math.exp(energy(graph)) for graph, p in law.items()})


def fluctuating(nodes, most, fugacity, weights, is_simple, link_weight=lambda m, n: 1):
    """Graphs of up to `most` links. Two `weights`, out and in, make them directed.

    A multigraph has its symmetry factors: k! for k parallel links, and 2 for an undirected loop.
    """
    is_directed, found = len(weights) == 2, {}
    pairs = itertools.product(range(nodes), repeat=2)
    pairs = [(a, b) for a, b in pairs if (is_directed or a <= b) and (a != b or not is_simple)]
    choose = itertools.combinations if is_simple else itertools.combinations_with_replacement
    for graph in (graph for links in range(most + 1) for graph in choose(pairs, links)):
        symmetry = math.prod(map(math.factorial, Counter(graph).values()))
        if is_directed:
            sides = ([link[end : end + 1] for link in graph] for end in (0, 1))
            on_nodes = math.prod(
                weight(n) * math.factorial(n)
                for weight, ends in zip(weights, sides, strict=True)
                for n in degrees_of(ends, nodes)
            )
        else:
            symmetry *= 2 ** (len(graph) - len(_proper(graph)))
            on_nodes = _weigh(graph, nodes, weights[0], 0, link_weight)
        found[graph] = fugacity ** len(graph) * on_nodes / symmetry
    return _normalised(found)


def given(law, condition):
    return _normalised({graph: p * condition(graph) for graph, p in law.items()})


def by_value(weights, values):
    sums = Counter()
    for graph, weight in weights.items():
        sums[values[graph]] += weight
    return sums


def uniform(n):
    return 1 / math.factorial(n)
