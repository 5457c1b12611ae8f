"""`GivenDegrees` against enumeration. `assert_follows` includes a negative control."""

import itertools
import math
import warnings
from collections import Counter

import jax
import laws
import networkx as nx
import numpy as np
import pytest
from cases import CHAINS
from hypothesis import given, settings
from hypothesis import strategies as st
from tiers import long

import jaxgraphs as jg
from jaxgraphs.model.ensemble import spec_of

pytestmark = pytest.mark.filterwarnings("ignore:.*not proved to be ergodic")

HOUSE = [(0, 1), (1, 2), (2, 3), (3, 4), (4, 0), (1, 4), (2, 5), (5, 6)]
TREE = [(0, 1), (1, 2), (2, 3), (3, 4), (4, 5), (3, 6)]
TWO_MODE = [(0, 1), (0, 2), (3, 2), (3, 4), (5, 4), (5, 1), (5, 6)]
ARROWS = [(0, 1), (1, 2), (2, 0), (0, 3), (3, 4), (4, 0), (2, 4)]
RING = [(node, (node + 1) % 6) for node in range(6)]
LOOPS = [(0, 0), (0, 1), (1, 2), (1, 2), (2, 3), (3, 4)]
# Each case has its links, what kind of network they make, and what else is kept.
CASES = {
    "degrees": (HOUSE[:-1], {}, {}),
    "joint": (HOUSE, {}, {"joint": True}),
    "blocks": (HOUSE, {}, {"blocks": "aabbaab"}),
    "three blocks": (HOUSE, {}, {"blocks": "abcabca"}),
    "connected blocks": (TREE, {}, {"blocks": "aabbaab", "connected": True}),
    "trees": (TREE, {}, {"connected": True}),
    "cycles from a tree": (TREE, {}, {}),
    "two modes": (TWO_MODE, {"rows": {0, 3, 5}}, {}),
    "two modes, joint": (TWO_MODE, {"rows": {0, 3, 5}}, {"joint": True}),
    "directed": (ARROWS, {"directed": True}, {}),
    "directed, joint": (
        [(0, 1), (1, 2), (2, 0), (3, 4), (4, 3)],
        {"directed": True},
        {"joint": True},
    ),
    "directed blocks": (ARROWS, {"directed": True}, {"blocks": "abbbb"}),
    "directed triangle": ([(0, 1), (1, 2), (2, 0)], {"directed": True}, {"blocks": "abb"}),
    "directed rings": (RING, {"directed": True}, {"blocks": "aabaab", "connected": True}),
    "multigraphs": (LOOPS, {}, {}),
    "multigraph blocks": (LOOPS, {}, {"blocks": "aabab"}),
    "directed multigraph blocks": (LOOPS, {"directed": True}, {"blocks": "aabab"}),
}


def network_of(links, directed=False, rows=None):
    graph = nx.empty_graph(np.max(links) + 1, nx.MultiDiGraph if directed else nx.MultiGraph)
    graph.add_edges_from(links)
    if rows is not None:
        nx.set_node_attributes(graph, {node: int(node not in rows) for node in graph}, "bipartite")
    return jg.io.read(graph, directed=directed, keep_repeats=True)


def ensemble_of(case, **more):
    links, kind, kept = CASES[case]
    kept = kept | ({"blocks": list(kept["blocks"])} if "blocks" in kept else {})
    return jg.GivenDegrees(network_of(links, **kind), **kept, **more)


def weights_of(case):
    """Return each graph of the case with its symmetry factor, which is 1 if it is simple."""
    links, kind, kept = CASES[case]
    nodes, directed = np.max(links) + 1, kind.get("directed", False)
    ordered = tuple if directed else lambda pair: tuple(sorted(pair))
    ends = [Counter(side) for side in zip(*links, strict=True)]
    classes = [
        (
            node in kind.get("rows", ()),
            kept.get("blocks", "a" * nodes)[node],
            kept.get("joint", False)
            and ((ends[0][node], ends[1][node]) if directed else ends[0][node] + ends[1][node]),
        )
        for node in range(nodes)
    ]

    def mixing(graph):
        return Counter(ordered((classes[a], classes[b])) for a, b in graph)

    def factor(graph):
        loops = 0 if directed else sum(a == b for a, b in graph)
        return 1 / 2**loops / math.prod(map(math.factorial, Counter(graph).values()))

    def allows(graph):
        is_simple = all(a != b for a, b in graph) and len(set(graph)) == len(graph)
        is_connected = not kept.get("connected") or laws.is_connected(graph, nodes)
        return (is_simple or links is LOOPS) and mixing(graph) == mixing(links) and is_connected

    if directed or links is LOOPS:
        return {graph: factor(graph) for graph in laws.pairings(links, directed, allows)}
    every = itertools.combinations(itertools.combinations(range(nodes), 2), len(links))
    own = sorted(itertools.chain(*links))
    return {g: 1 for g in every if sorted(itertools.chain(*g)) == own and allows(g)}


def copies(case):
    links, kind, _ = CASES[case]
    edges = np.tile(np.array(links)[::-1], (CHAINS, 1, 1))
    return jg.Graphs.from_edges(edges, np.max(links) + 1, directed=kind.get("directed", False))


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_swaps_and_draws_match_enumeration(key, case):
    ensemble, law = ensemble_of(case), laws.given(weights_of(case), lambda graph: True)
    assert len(law) > 1
    graphs, _ = jg.metropolis(key, ensemble, copies(case), 1500)
    laws.assert_follows(laws.tally(graphs), law)
    np.testing.assert_allclose(jg.log_weight(ensemble, graphs[:64]), 0, atol=1e-12)
    assert set(laws.tally(jg.initial_graphs(key, ensemble, 64))) <= set(law)
    if "multigraph" in case or case == "trees":
        laws.assert_follows(laws.tally(jg.draw(key, ensemble, CHAINS)), law)


@pytest.mark.slow
@pytest.mark.parametrize("case", ["joint", long("directed blocks"), long("trees")])
def test_terms_match_enumeration(key, case):
    nodes = ensemble_of(case).nodes
    labels = np.arange(nodes) % 2
    terms = {"triangles": 0.7, jg.observables.matching_links(labels): 0.4}
    exact = {"triangles": 0.7, (lambda g, _: sum(labels[a] == labels[b] for a, b in g)): 0.4}
    graphs, _ = jg.metropolis(key, ensemble_of(case, terms=terms), copies(case), 1500)
    laws.assert_follows(laws.tally(graphs), laws.tilted(weights_of(case), nodes, exact))


@pytest.mark.slow
@pytest.mark.parametrize(
    "case", [c if c in ("blocks", "trees") or "multigraph" in c else long(c) for c in CASES]
)
def test_the_partition_function_counts_the_graphs(key, case):
    found = jg.log_partition_function(key, ensemble := ensemble_of(case))
    exact = math.log(sum(weights_of(case).values())) - math.lgamma(ensemble.nodes + 1)
    assert found.status == "ok" and found.error <= 0.02
    assert abs(found.value - exact) < 4 * found.error + 1e-9


@pytest.mark.long
def test_the_tables_of_the_finches_are_counted(key):
    """The count is from Chen, Diaconis, Holmes and Liu (2005)."""
    species = [14, 13, 14, 10, 12, 2, 10, 1, 10, 11, 6, 2, 17]
    islands = [4, 4, 11, 10, 10, 8, 9, 10, 8, 9, 3, 10, 4, 7, 9, 3, 3]
    table = nx.bipartite.havel_hakimi_graph(species, islands, nx.Graph)
    found = jg.log_partition_function(key, jg.GivenDegrees(table), error=0.04)
    miss = found.value + math.lgamma(31) - math.log(67_149_106_137_567_626)
    assert found.status == "ok" and abs(miss) < 4 * found.error < 0.2


@pytest.mark.long
def test_every_job_takes_it(key, tmp_path):
    weights = weights_of("blocks")
    count = {graph: laws.OBSERVABLES["triangles"](graph, 7) for graph in weights}

    def family(c):
        return ensemble_of("blocks", terms={"triangles": c})

    def mean(c):
        return laws.mean(laws.tilted(weights, 7, {"triangles": c}), count.get)

    with pytest.warns(jg.SamplingWarning, match="not proved to be ergodic"):
        run = jg.sample(key, family(0.5), 256, 8, "triangles", out=tmp_path / "run.nc")
    row = jg.summary(run).sel(observable="triangles")
    assert abs(row["mean"] - mean(0.5)) < 4 * row["error"] < 0.1
    _, stored, graphs = jg.io.load(tmp_path / "run.nc")
    assert repr(stored) == repr(family(0.5)) and set(laws.tally(graphs)) <= set(weights)
    again = {"out": tmp_path / "run.nc", "resume": True}
    assert jg.sample(key, stored, 256, 9, "triangles", **again).sizes["draw"] == 9
    with pytest.raises(ValueError, match="Cannot resume"):
        jg.sample(key, ensemble_of("joint", terms={"triangles": 0.5}), 256, 9, "triangles", **again)

    point = jg.scan(key, family, {"c": [-0.5]}, 256, 8, "triangles").isel(c=0, observable=0)
    assert abs(point["mean"] - mean(-0.5)) < 4 * point["error"] < 0.1

    tail = jg.rare.probability(key, ensemble_of("blocks"), "triangles", at_least=2, error=0.03)
    exact = np.log10(np.mean([each >= 2 for each in count.values()]))
    assert abs(tail.log10 - exact) < 4 * tail.log10_error < 0.15

    fit = jg.infer(key, network_of(HOUSE), family, {"c": 0.0})
    assert abs(mean(fit.values["c"]) - 1) < 0.05 < abs(mean(0) - 1)


@pytest.mark.slow
@pytest.mark.parametrize("case", ["two modes, joint", "directed multigraph blocks", "trees"])
def test_a_result_rebuilds_it(key, case):
    with warnings.catch_warnings(action="ignore"):
        stored = jg.io.load(jg.sample(key, ensemble_of(case), 32, 2, "diameter")).ensemble
    assert type(stored) is jg.GivenDegrees and repr(stored) == repr(ensemble_of(case))
    assert spec_of(stored).given == spec_of(ensemble_of(case)).given


@pytest.mark.slow
@settings(max_examples=4)
@given(st.integers(0, 2**31), st.booleans())
def test_larger_graphs_keep_what_is_given(seed, directed):
    graph = nx.gnm_random_graph(40, 90, seed, directed)
    blocks = np.random.default_rng(seed).integers(3, size=40)
    ensemble = jg.GivenDegrees(jg.io.read(graph, directed=directed), blocks=blocks)
    key = jax.random.key(seed)
    moved, _ = jg.metropolis(key, ensemble, jg.initial_graphs(key, ensemble, 4), 5000)
    for edges in np.asarray(moved.edges).tolist():
        other = nx.empty_graph(40, type(graph))
        other.add_edges_from(edges)
        assert dict(other.degree) == dict(graph.degree) and not nx.number_of_selfloops(other)
        assert sum(graph.has_edge(*link) for link in edges) < 45
        for one, two in itertools.product(range(3), repeat=2):
            sets = [np.flatnonzero(blocks == block).tolist() for block in (one, two)]
            assert len({len(list(nx.edge_boundary(g, *sets))) for g in (graph, other)}) == 1


def test_a_graph_outside_is_refused_or_weighs_nothing(key):
    ensemble = ensemble_of("joint")
    outside = next(iter(set(weights_of("blocks")) - set(weights_of("joint"))))
    graph = jg.Graphs.from_edges(outside, 7)
    assert jg.log_weight(ensemble, graph) == -np.inf
    with pytest.raises(ValueError, match="lacks the degrees .* or its numbers of links"):
        jg.metropolis(key, ensemble, graph, 10)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda key: jg.GivenDegrees(network_of(HOUSE), blocks=[0, 1]), "has 2 labels"),
        (lambda key: jg.GivenDegrees(network_of(HOUSE), blocks="club"), "no node attribute 'club'"),
        (lambda key: jg.GivenDegrees(nx.Graph([(0, 1), (2, 3)]), connected=True), "2 components"),
        (lambda key: jg.draw(key, ensemble_of("joint")), "no exact draws for given degrees"),
        (lambda key: jg.sample(key, ensemble_of("joint"), move="rewire"), "for given degrees"),
        (lambda key: jg.fit_weights(key, ensemble_of("degrees"), [0, 1, 1, 1]), "no effect"),
        (lambda key: jg.theory.phase(ensemble_of("trees")), "given degrees"),
        (lambda key: jg.theory.degree_distribution(ensemble_of("trees")), "given degrees"),
    ],
)
def test_bad_input_is_refused(key, call, message):
    with pytest.raises(ValueError, match=message):
        call(key)


@pytest.mark.slow
def test_it_is_built_and_sampled_under_jit(key):
    graph = network_of(HOUSE).graph

    def moved(coefficient, start):
        ensemble = jg.GivenDegrees(graph, joint=True, terms={"triangles": coefficient})
        graphs, _ = jg.metropolis(key, ensemble, start, 200)
        return graphs.edges, jg.log_weight(ensemble, graphs)

    start = copies("joint")[:16]
    for traced, plain in zip(jax.jit(moved)(0.5, start), moved(0.5, start), strict=True):
        np.testing.assert_allclose(traced, plain, atol=1e-5)
    with pytest.raises(ValueError, match="not traced"):
        jax.jit(jg.GivenDegrees)(graph)
