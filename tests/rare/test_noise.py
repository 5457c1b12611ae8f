"""Observables with noise, against enumeration of the graphs and of the links that are kept."""

import functools
import math
import pickle

import global_laws
import jax
import laws
import networkx as nx
import numpy as np
import pytest
import rare_laws
from cases import GROWING, growing
from rare_laws import assert_matches
from scipy.stats import binom
from tiers import long

import jaxgraphs as jg
from jaxgraphs.observables import outbreak, percolation, with_noise

NETWORK = nx.barabasi_albert_graph(9, 2, seed=1)
ONE_GRAPH = {tuple(NETWORK.edges()): 1}
GAPS = {0: 1.0, 1: 1.0, 3: 0.5}


@with_noise
def kept_at_node_0(graph, noise):
    """It depends on which link has which noise, so no move may mix those up."""
    return ((noise.links < 0.1) & (graph.edges == 0).any(axis=1) & graph.present).sum()


def at_node_0(kept, nodes):
    return {sum(0 in link for link in kept): 1}


def test_the_exact_laws_agree_with_enumeration_and_with_known_values():
    complete = {tuple(nx.complete_graph(5).edges()): 1}
    enumerated = global_laws.over_noise(complete, 5, 0.2, global_laws.outbreak)
    assert global_laws.outbreak_on_complete_graph(5, 0.2) == pytest.approx(enumerated)
    cores = global_laws.over_noise(
        complete, 5, 0.4, lambda kept, nodes: {global_laws.core_size(kept, nodes, 2): 1}
    )
    assert global_laws.two_core(5, 0.4) == pytest.approx(cores)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "outcomes"),
    [("outbreak", global_laws.outbreak), long("percolation", global_laws.largest_cluster)],
)
def test_the_law_on_one_network(key, name, outcomes):
    law = jg.rare.distribution(key, NETWORK, f"{name}:0.05", error=0.05)
    exact = global_laws.over_noise(ONE_GRAPH, 9, 0.05, outcomes)
    assert assert_matches(law, exact) == list(range(1, 10))
    assert (law["edges"] == law["typical_edges"]).all() and jg.io.load(law).ensemble is None
    for example in (law.isel(example=row) for row in range(law.sizes["example"])):
        kept = global_laws.graph_of(example["edges"].values[example["link_noise"] < 0.05], 9)
        first = nx.node_connected_component(kept, int(example["node_noise"].values.argmin()))
        cluster = first if name == "outbreak" else max(nx.connected_components(kept), key=len)
        assert len(cluster) == example["example_value"]


@pytest.mark.long
def test_an_outbreak_follows_directed_links(key):
    links = ((0, 1), (1, 2), (2, 0), (2, 3), (4, 3), (3, 5), (5, 6), (1, 5))
    network = jg.Graphs.from_edges(np.array(links), 7, directed=True)
    along = functools.partial(global_laws.outbreak, kind=nx.DiGraph)
    law = jg.rare.distribution(key, network, "outbreak:0.1", error=0.05)
    assert assert_matches(law, global_laws.over_noise({links: 1}, 7, 0.1, along)) == [*range(1, 7)]


@pytest.mark.long
def test_a_dense_network_has_every_size_of_outbreak(key):
    """Twelve links are open at each node, so single redraws could not move one in or out."""
    law = jg.rare.distribution(key, nx.complete_graph(25), "outbreak:0.5")
    exact = global_laws.outbreak_on_complete_graph(25, 0.5)
    assert assert_matches(law, exact) == list(range(1, 26))


@pytest.mark.long
@pytest.mark.parametrize("q", [0, 1])
def test_a_certain_outcome_has_no_other_values(key, q):
    law = jg.rare.distribution(key, NETWORK, f"outbreak:{q}")
    assert law["value"].values.tolist() == [9 if q else 1]
    assert law["log10_probability"].item() == 0


ENSEMBLES = {
    "fugacity": lambda: (
        jg.SimpleGraphs(5, fugacity=0.3),
        laws.fluctuating(5, 10, 0.3, [laws.uniform], True),
    ),
    "trees": lambda: (jg.Trees(6, GROWING), laws.trees(6, growing)),
    "gaps": lambda: (jg.Multigraphs(4, 3, GAPS), laws.multigraphs(4, 3, laws.tabled(GAPS))),
    "connected, with a term": lambda: (
        jg.SimpleGraphs(5, 5, connected=True, terms={"triangles": 1.0}),
        laws.tilted(laws.simple(5, 5, laws.uniform, True), 5, {"triangles": 1.0}),
    ),
    "two-mode": lambda: (
        jg.BipartiteGraphs((2, 4), 5),
        laws.two_mode((2, 4), 5, laws.uniform, laws.uniform),
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", ["fugacity", *map(long, list(ENSEMBLES)[1:])])
def test_the_law_over_graphs_and_noise(key, name):
    ensemble, graphs = ENSEMBLES[name]()
    exact = global_laws.over_noise(graphs, ensemble.nodes, 0.1, at_node_0)
    law = jg.rare.distribution(key, ensemble, kept_at_node_0, error=0.02)
    assert assert_matches(law, exact, control=0.1) == sorted(exact)


@pytest.mark.long
def test_percolation_on_independent_links(key):
    ensemble = jg.SimpleGraphs(40, fugacity=1 / 499)
    law = jg.rare.distribution(key, ensemble, "percolation:0.5", measure="outbreak:0.5", error=0.2)
    exact = rare_laws.largest_of_independent_links(40, 0.001)
    assert assert_matches(law, exact) == list(range(1, 41))
    assert law.attrs["windows"] > 1
    # Both observables read the same noise, so one cluster leaves the outbreak no choice.
    assert law["outbreak_mean"].values[[0, -1]].tolist() == pytest.approx([1, 40])


@pytest.mark.long
def test_the_noise_grows_with_the_arrays(key):
    kept, ensemble = (
        with_noise(lambda graph, noise: (noise.links < 0.5).sum()),
        jg.SimpleGraphs(40, fugacity=1 / 499),
    )
    tail = jg.rare.probability(key, ensemble, kept, at_least=90, error=0.3)
    assert tail.dataset.attrs["links"] > 90 > ensemble.max_links
    assert abs(tail.log10 - math.log10(binom.sf(89, 780, 0.001))) < 4 * tail.log10_error <= 1.2


@pytest.mark.long
def test_an_accelerator_finds_the_same_law(key, as_on_accelerator):
    law = jg.rare.distribution(key, NETWORK, "percolation:0.3", chains=32, error=0.3, effort=0.02)
    exact = global_laws.over_noise(ONE_GRAPH, 9, 0.3, global_laws.largest_cluster)
    assert assert_matches(law, exact) == list(range(1, 10))


def assert_follows(values, exact, wrong):
    counts = dict(zip(*np.unique(values, return_counts=True), strict=True))
    p_values = [laws.p_value(counts, {v: 10**x for v, x in law.items()}) for law in (exact, wrong)]
    assert p_values[0] > 1e-3 and p_values[1] < 1e-6


@pytest.mark.slow
def test_sample_draws_new_noise_for_each_graph(key):
    measure = ["percolation:0.4", "percolation:0.8", "outbreak:0.4", kept_at_node_0]
    trees = laws.trees(6, growing)
    run = jg.sample(key, jg.Trees(6, GROWING), 4000, 5, measure)
    for name, q, outcomes in [
        ("percolation_0_4", 0.4, global_laws.largest_cluster),
        ("outbreak", 0.4, global_laws.outbreak),
        ("kept_at_node_0", 0.1, at_node_0),
    ]:
        exact, wrong = (global_laws.over_noise(trees, 6, x, outcomes) for x in (q, q + 0.03))
        assert_follows(run[name].values, exact, wrong)
    assert (run["outbreak"] <= run["percolation_0_4"]).all()
    assert (run["percolation_0_4"] <= run["percolation_0_8"]).all()


@pytest.mark.slow
def test_an_observable_can_be_called_with_a_key_or_within_another(key):
    one = jg.io.read(NETWORK).graph
    copies = jax.tree.map(lambda array: np.stack([array] * 20_000), one)
    values = outbreak(0.3)(key, copies)
    assert_follows(
        values,
        *(global_laws.over_noise(ONE_GRAPH, 9, q, global_laws.outbreak) for q in (0.3, 0.33)),
    )
    doubled = with_noise(lambda graph, noise: 2 * outbreak(0.3)(graph, noise))
    np.testing.assert_array_equal(jax.jit(doubled)(key, copies), 2 * values)
    assert outbreak(0.3)(key, one) == values[0]
    assert pickle.loads(pickle.dumps(outbreak(0.3))) is outbreak(0.3)


@pytest.mark.long
def test_analyze_compares_outcomes_and_finds_a_rare_one(key):
    """At q = 1 the largest cluster is the largest component, which is small among these degrees."""
    network = nx.disjoint_union_all([nx.complete_graph(4)] * 3)
    measure = {"half": "percolation:0.5", "all": "percolation:1", "plain": "largest_component"}
    table = jg.analyze(key, network, measure=measure, rare=["all", "plain"]).table
    assert table["error"].sel(observable="half") > 0 == table["error"].sel(observable="all")
    # There are 11,555,272,575 cubic graphs of 12 nodes, and 5775 of them are three cliques.
    found = table.sel(observable="all")
    assert (
        abs(found["log10_p"] - math.log10(2 * 5775 / 11_555_272_575))
        < 4 * found["log10_p_error"]
        < 1.2
    )


@with_noise
def counts_absent_rows(graph, noise):
    return (~(noise.links < 0.5)).sum() + 0 * graph.present.sum()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda key: percolation(1.5), "q of percolation must lie between 0 and 1"),
        (lambda key: outbreak(float("nan")), "q of outbreak"),
        (lambda key: jg.sample(key, jg.Trees(5), measure="outbreak:-0.1"), "q of outbreak"),
        (lambda key: jg.sample(key, jg.Trees(5), measure="outbreak"), "as in outbreak:0.1"),
        (lambda key: jg.sample(key, jg.Trees(5), measure=outbreak), r"as in outbreak\(0.1\)"),
        (lambda key: jg.Trees(5, terms={"percolation:0.5": 1}), "random on a given graph"),
        (lambda key: jg.Trees(5, terms={kept_at_node_0: 1}), "random on a given graph"),
        (lambda key: percolation(0.5)(jg.io.read(NETWORK)), "Call it with a key"),
        (lambda key: with_noise(0.5), "takes a function"),
        (
            lambda key: jg.sample(key, jg.Trees(5), measure=with_noise(lambda graph: 1)),
            r"f\(graph, noise\)",
        ),
        (
            lambda key: jg.sample(key, jg.SimpleGraphs(5, fugacity=1), measure=counts_absent_rows),
            "absent links",
        ),
        (lambda key: jg.rare.distribution(key, NETWORK, "leaves"), "only one value"),
        (
            lambda key: jg.rare.distribution(key, NETWORK, "outbreak:0.1", keep_degrees=NETWORK),
            "keep_degrees needs an ensemble",
        ),
    ],
)
def test_refusals(key, call, message):
    with pytest.raises(jg.InputError, match=message):
        call(key)


@pytest.mark.slow
def test_a_job_on_a_network_resumes_only_with_that_network(key, tmp_path):
    saving = {"at_least": 8, "out": tmp_path / "tail.nc", "resume": True}
    jg.rare.probability(key, NETWORK, "outbreak:0.05", **saving)
    for other in (nx.barabasi_albert_graph(9, 2, seed=2), jg.Multigraphs(9, 14)):
        with pytest.raises(jg.InputError, match="network was"):
            jg.rare.probability(key, other, "outbreak:0.05", **saving)
