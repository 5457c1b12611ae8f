"""Small ensembles of every kind, each with its ln Z from a sum over all its graphs."""

import itertools
import math
from collections import Counter

import laws
import numpy as np

import jaxgraphs as jg

HUBS, GAPS = {1: 1.0, 2: 0.2, 3: 0.1, 4: 0.3}, {0: 0.3, 1: 1.0, 3: 0.7}


def assortative(m, n):
    return -0.4 * (m - n) ** 2


def enumerated(nodes, sizes, pairs, sides, *, repeats=False, z=1, extra=None, **kind):
    """`sides` are tables of w_n. `extra` gives a graph's further log weight, or None to omit it."""
    total, directed, rows = 0, kind.get("directed"), kind.get("rows", nodes)
    choose = itertools.combinations_with_replacement if repeats else itertools.combinations
    for links in (links for size in sizes for links in choose(pairs, size)):
        if directed:
            ends = [Counter(link[end] for link in links) for end in (0, 1)]
            boxes = [(sides[end], ends[end][node]) for end in (0, 1) for node in range(nodes)]
        else:
            degrees = laws.degrees_of(links, nodes)
            boxes = [(sides[node >= rows], n) for node, n in enumerate(degrees)]
        offset = kind.get("tree", 0)
        weight = math.prod(w.get(n, 0) * math.factorial(max(n - offset, 0)) for w, n in boxes)
        if not weight or (kind.get("connected") and not laws.is_connected(links, nodes)):
            continue
        symmetry = math.prod(map(math.factorial, Counter(links).values()))
        symmetry *= 1 if directed else 2 ** sum(a == b for a, b in links)
        total += weight * z ** len(links) * math.exp(extra(links) if extra else 0) / symmetry
    return math.log(total / math.factorial(nodes))


def _uniform(largest):
    return {n: 1 / math.factorial(n) for n in range(largest + 1)}


def _term(name, coefficient, nodes):
    return lambda links: coefficient * laws.OBSERVABLES[name](links, nodes)


def _on_links(nodes):
    def total(links):
        degrees = laws.degrees_of(links, nodes)
        return sum(assortative(degrees[a], degrees[b]) for a, b in links)

    return total


def _pairs(nodes):
    return list(itertools.combinations(range(nodes), 2))


def _with_loops(nodes):
    return list(itertools.combinations_with_replacement(range(nodes), 2))


def _arcs(nodes):
    return list(itertools.product(range(nodes), repeat=2))


def _isolated(graph):
    return (graph.degrees == 0).sum()


_SIMPLE_ARCS = list(itertools.permutations(range(4), 2))
_CROSSING = list(itertools.product(range(3), range(3, 7)))
_TREE = {"tree": 1, "connected": True}

# Each name has the ensemble, and a function that sums over its graphs.
FORMULAS = {
    "trees": (jg.Trees(6, HUBS), lambda: enumerated(6, [5], _pairs(6), [HUBS], **_TREE)),
    "multigraphs": (
        jg.Multigraphs(4, 4, HUBS),
        lambda: enumerated(4, [4], _with_loops(4), [HUBS], repeats=True),
    ),
    "G(N, L)": (jg.SimpleGraphs(5, 4), lambda: enumerated(5, [4], _pairs(5), [_uniform(4)])),
    "G(N, p)": (
        jg.SimpleGraphs(4, fugacity=0.3, terms={"links": 0.5}),
        lambda: enumerated(4, range(7), _pairs(4), [_uniform(3)], z=0.3 * math.exp(0.5)),
    ),
    "uniform two-mode graphs": (
        jg.BipartiteGraphs((3, 4), 5),
        lambda: enumerated(7, [5], _CROSSING, [_uniform(4)] * 2, rows=3),
    ),
    "uniform directed multigraphs with a fugacity": (
        jg.DirectedGraphs(2, fugacity=0.05, max_links=9),
        lambda: enumerated(
            2, range(10), _arcs(2), [_uniform(9)] * 2, repeats=True, z=0.05, directed=True
        ),
    ),
}
ANNEALED = {
    "simple graphs": (jg.SimpleGraphs(6, 6, HUBS), lambda: enumerated(6, [6], _pairs(6), [HUBS])),
    "trees with a term": (
        jg.Trees(6, HUBS, terms={"mean_distance": 4.0}),
        lambda: enumerated(6, [5], _pairs(6), [HUBS], extra=_term("mean_distance", 4, 6), **_TREE),
    ),
    "trees with link weights": (
        jg.Trees(6, HUBS, link_log_weight=assortative),
        lambda: enumerated(6, [5], _pairs(6), [HUBS], extra=_on_links(6), **_TREE),
    ),
    "multigraphs with gaps and a term": (
        jg.Multigraphs(4, 3, GAPS, terms={"self_loops": -1.5}),
        lambda: enumerated(
            4, [3], _with_loops(4), [GAPS], repeats=True, extra=_term("self_loops", -1.5, 4)
        ),
    ),
    "multigraphs with a fugacity and a sum over nodes": (
        jg.Multigraphs(3, None, GAPS, fugacity=0.7, terms={_isolated: 1.0}),
        lambda: enumerated(
            3, range(5), _with_loops(3), [GAPS | {0: 0.3 * math.e}], repeats=True, z=0.7
        ),
    ),
    "connected graphs with link weights": (
        jg.SimpleGraphs(6, 6, {1: 1, 2: 2, 3: 1}, connected=True, link_log_weight=assortative),
        lambda: enumerated(
            6, [6], _pairs(6), [{1: 1, 2: 2, 3: 1}], extra=_on_links(6), connected=True
        ),
    ),
    "a fugacity and triangles": (
        jg.SimpleGraphs(5, None, HUBS, fugacity=0.5, terms={"triangles": 0.4}),
        lambda: enumerated(
            5, range(11), _pairs(5), [HUBS], z=0.5, extra=_term("triangles", 0.4, 5)
        ),
    ),
    "simple directed graphs": (
        jg.DirectedGraphs(4, 5, out_weights=HUBS, in_weights=GAPS, simple=True),
        lambda: enumerated(4, [5], _SIMPLE_ARCS, [HUBS, GAPS], directed=True),
    ),
    "directed multigraphs with a fugacity": (
        jg.DirectedGraphs(2, out_weights=HUBS, in_weights=GAPS, fugacity=0.4),
        lambda: enumerated(2, range(7), _arcs(2), [HUBS, GAPS], repeats=True, z=0.4, directed=True),
    ),
    "connected two-mode graphs": (
        jg.BipartiteGraphs((3, 4), 7, HUBS, {1: 1, 2: 3}, connected=True),
        lambda: enumerated(7, [7], _CROSSING, [HUBS, {1: 1, 2: 3}], rows=3, connected=True),
    ),
}


def attractive_trees(nodes, strength):
    """Trees with the link weight J (m + n) / N, which is the node weight exp(J n**2 / N)."""
    spare = np.arange(nodes - 1)
    single = np.exp(
        np.array(
            [strength * (n + 1) ** 2 / nodes - math.lgamma(n + 1) for n in spare], np.longdouble
        )
    )
    row = np.eye(1, nodes - 1, dtype=np.longdouble)[0]
    for _ in range(nodes):
        row = np.convolve(row, single)[: nodes - 1]
    trees = jg.Trees(nodes, link_log_weight=lambda m, n: strength * (m + n) / nodes)
    return trees, float(np.log(row[-1] / (nodes * (nodes - 1))))
