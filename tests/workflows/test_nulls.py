"""Each kind of network meets its own null: by enumeration, on its own draws, and when large."""

import itertools
import math
import re

import jax
import laws
import networkx as nx
import numpy as np
import pytest
from shapes import with_rules
from tiers import long

import jaxgraphs as jg
from jaxgraphs.chains.job import Job
from jaxgraphs.chains.warmup import Limits
from jaxgraphs.model.ensemble import spec_of
from jaxgraphs.samplers.forests import code_nodes
from jaxgraphs.workflows.analyze import forests, nulls

CHAINS = 20_000


def null_graphs(key, network, chains, connected=False):
    null = nulls.choose(network, "degrees", connected, False, [])
    with Job() as job:
        graphs, doubt = nulls.draw(key, null.spec, chains, job)
    assert not doubt
    return null.words.partition(" with ")[0], null.renumbered(graphs)


def network_of(links, directed=False, rows=None, isolated=0):
    graph = (nx.MultiDiGraph if directed else nx.MultiGraph)()
    graph.add_nodes_from(range(np.max(links) + 1 + isolated))
    graph.add_edges_from(links)
    if rows is not None:
        nx.set_node_attributes(graph, {node: int(node not in rows) for node in graph}, "bipartite")
    return jg.io.read(graph, directed=directed, keep_repeats=True)


RING = [(0, 1), (1, 2), (2, 3), (3, 4), (4, 0)]
TWO_MODE = [(0, 1), (0, 2), (3, 2), (3, 4), (5, 4), (5, 1), (5, 6)]
CASES = {
    "forests": ([(0, 1), (1, 2), (1, 3), (3, 4), (5, 6), (6, 7)], {"isolated": 1}),
    "forests of three": ([(0, 1), (1, 2), (2, 3), (4, 5), (5, 6), (7, 8)], {}),
    "two-mode graphs": (TWO_MODE, {"rows": {0, 3, 5}}),
    "connected two-mode graphs": (TWO_MODE, {"rows": {0, 3, 5}}),
    "connected simple graphs": ([*RING, (4, 5), (5, 6)], {}),
    "directed graphs": ([(0, 1), (1, 2), (2, 0), (0, 3), (1, 3), (2, 3)], {"directed": True}),
    "directed graphs of many": ([*RING, (0, 2)], {"directed": True}),
    "connected directed graphs": (RING, {"directed": True}),
    "connected directed graphs of many": ([*RING, (1, 0), (2, 1)], {"directed": True}),
    "directed forests": ([(0, 1), (0, 2), (1, 3), (4, 5), (5, 6)], {"directed": True}),
    "directed forests of sinks": ([(1, 0), (2, 0), (3, 1), (5, 4), (6, 5)], {"directed": True}),
    "directed trees": ([(0, 1), (1, 2), (2, 3), (4, 2), (2, 5)], {"directed": True}),
}


@pytest.mark.slow
@pytest.mark.parametrize(
    "case",
    [long(case) if re.search("connected d|of three|d trees", case) else case for case in CASES],
)
def test_nulls_match_enumeration(key, case):
    (links, options), connected = CASES[case], "connected" in case
    network = network_of(links, **options)
    about = (links, network.nodes, options.get("directed", False))
    keeps_parts = connected or "graphs" not in case
    law = laws.like(*about, options.get("rows"), network.components if keeps_parts else None)
    kind, graphs = null_graphs(key, network, max(CHAINS, 50 * len(law)), connected)
    assert kind == case.partition(" of ")[0]
    laws.assert_follows(laws.tally(graphs), law)
    if keeps_parts or "rows" in options:  # the null that ignores the kind is another
        assert len(laws.like(*about)) > len(law)


@pytest.mark.slow
@pytest.mark.parametrize("two_mode", [False, True])
def test_connected_multigraphs_match_enumeration(key, two_mode):
    links = [(0, 2), (0, 2), (0, 3), (1, 3), (1, 4)]
    network = network_of(links, rows={0, 1} if two_mode else None)
    law = laws.pairings(links, two_mode, lambda graph: laws.is_connected(graph, 5))
    laws.assert_follows(laws.tally(null_graphs(key, network, CHAINS, True)[1]), law)


@pytest.mark.long
def test_swaps_keep_forests_and_reverse_triangles(key):
    """As `rare` and `sample` run them, with no shuffle of equal nodes to help."""
    for case, ensemble in (
        ("forests", with_rules(jg.SimpleGraphs(8, 6), acyclic=True)),
        ("directed graphs", jg.DirectedGraphs(4, 6, simple=True)),
        ("directed graphs of many", jg.DirectedGraphs(5, 6, simple=True)),
        (
            "connected directed graphs",
            with_rules(jg.DirectedGraphs(5, 5, simple=True), connected=True),
        ),
    ):
        about = (CASES[case][0], ensemble.nodes, spec_of(ensemble).directed)
        edges = np.tile(about[0], (CHAINS, 1, 1))
        start = jg.Graphs.from_edges(edges, about[1], directed=about[2])
        graphs = jg.metropolis(key, ensemble, start, 1000, "swap")[0]
        law = laws.like(*about, None, spec_of(ensemble).components or None)
        laws.assert_follows(laws.tally(graphs), law)


@pytest.mark.long
def test_large_forests_have_the_exact_share_of_single_links(key):
    """Of 600 nodes in 60 trees, with degrees 1 and 3 alone."""
    degrees = np.repeat([3, 1], [240, 360])
    edges, doubt = forests.undirected(jax.random.key_data(key), degrees, 500, Job())
    singles = (degrees[edges].sum(axis=-1) == 2).sum(axis=1)
    tree = [
        math.factorial(2 * s) / math.factorial(s) / math.factorial(s + 2) / 4.0**s
        for s in range(80)
    ]
    while len(tree) <= 240:
        s = len(tree)
        tree.append(tree[-1] * (2 * s - 1) / (2 * s + 4))
    exact = 60 * tree[0] * laws.omega(tree, 59, 240)[240] / laws.omega(tree, 60, 240)[240]
    error = singles.std() / np.sqrt(len(singles))
    assert not doubt and abs(singles.mean() - exact) < 4 * error < 0.025 * exact


@pytest.mark.slow
def test_a_forest_that_has_not_mixed_says_so(key, monkeypatch):
    monkeypatch.setattr(forests, "_LIMITS", Limits(1, 1))
    forest = nx.disjoint_union_all([nx.balanced_tree(2, 4)] * 20)
    with pytest.warns(jg.SamplingWarning, match="not mixed"):
        jg.analyze(key, forest, chains=64, measure="largest_component")


@pytest.mark.long
def test_the_default_nulls_and_the_way_back(key):
    def compared(network, name, **options):
        found = jg.analyze(key, network, chains=32, measure=name, **options)
        return found.null, found.table["null_mean"].item(), found.notes

    davis, forest = nx.davis_southern_women_graph(), nx.disjoint_union_all([nx.path_graph(6)] * 2)
    assert compared(davis, "triangles")[:2] == ("32 two-mode graphs with the same degrees", 0)
    _, triangles, notes = compared(jg.io.read(davis, bipartite=False), "triangles")
    assert triangles > 20 and "no cycle of odd length" in notes[0]
    assert compared(forest, "components")[:2] == ("32 forests with the same degrees", 2)
    assert compared(forest, "components", null="fitted")[:2] == (
        "32 forests with fitted weights",
        2,
    )
    assert compared(forest, "components", cycles=True)[1] > 2
    with pytest.raises(ValueError, match="2 components"):
        jg.analyze(key, forest, connected=True)


@pytest.mark.long
def test_a_bound_is_refined_within_the_same_null(key):
    """Rows and columns take turns here, and the function sees the network's own numbers."""
    links = [(2 * n, 2 * n + 1) for n in range(7)]

    def in_place(graph):
        return (graph.edges[:, 1] == graph.edges[:, 0] + 1).sum()

    network = network_of(links, rows=set(range(0, 14, 2)))
    row = jg.analyze(key, network, chains=32, measure=in_place, rare=True).table.isel(observable=0)
    assert abs(row["log10_p"] - np.log10(2 / math.factorial(7))) < 4 * row["log10_p_error"] < 0.4


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: jg.BipartiteGraphs(30, 5), "rows and columns"),
        (lambda: jg.BipartiteGraphs((2, 3), 7), "at most 6 links"),
        (lambda: jg.BipartiteGraphs((2, 3), 4, {4: 1, 0: 1}), "allowed degrees"),
        (
            lambda: jg.draw(jax.random.key(0), jg.BipartiteGraphs((2, 3), 4, connected=True)),
            "no exact draws",
        ),
        (lambda: jg.theory.phase(jg.BipartiteGraphs((2, 3), 4)), "bipartite"),
        (
            lambda: jg.metropolis(
                jax.random.key(0),
                jg.BipartiteGraphs((2, 2), 2),
                jg.Graphs.from_edges(list(itertools.pairwise(range(3))), 4),
                1,
            ),
            "two rows or two columns",
        ),
        (
            lambda: jg.sample(
                jax.random.key(0), jg.BipartiteGraphs((3, 4), 6, {2: 1}), move="swap"
            ),
            "cannot be ergodic",
        ),
    ],
)
def test_what_is_impossible_is_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.long
def test_the_accelerator_code_for_forests(key, request):
    """That code is slow on a CPU, so it takes over from chains that are already in equilibrium."""
    links, seed = CASES["forests"][0], jax.random.key_data(key)
    degrees, indices = np.bincount(np.ravel(links)), np.arange(CHAINS, dtype=np.uint32)
    kernel = forests._Gibbs(code_nodes(degrees))
    start = np.tile(forests._dealt(degrees, 2, 1), (CHAINS, 1))
    before, _ = kernel.advance(seed, (start,), indices, 0, 64)
    request.getfixturevalue("as_on_accelerator")
    (trees, edges), _ = kernel.advance(seed, before, indices, 64, 4)
    assert (trees != before[0]).any(axis=1).mean() > 0.25
    graphs = jg.Graphs.from_edges(edges, 8)
    laws.assert_follows(laws.tally(graphs), laws.like(links, 8, False, None, 2))
