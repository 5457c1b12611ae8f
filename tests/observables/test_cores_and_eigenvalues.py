import global_laws
import jax
import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from tiers import long

import jaxgraphs as jg
from jaxgraphs.graphs import rooting
from jaxgraphs.observables import batching, core_size, largest_eigenvalue, spectral_gap

SHAPES = {
    "star": nx.star_graph(299),
    "path": nx.path_graph(300),
    # The ones, from which the search begins, hardly overlap with the small star.
    "disconnected": nx.disjoint_union(nx.random_regular_graph(3, 288, 1), nx.star_graph(10)),
    "ring": nx.cycle_graph(1000),
    "regular": nx.random_regular_graph(3, 300, 1),
    "two-mode": nx.bipartite.gnmk_random_graph(40, 60, 400, 1),
    "complete": nx.complete_graph(30),
    "barbell": nx.barbell_graph(50, 200),
    "one link": nx.path_graph(2),
}


def assert_matches_dense(graphs):
    exact = global_laws.eigenvalues(graphs.edges, graphs.nodes)
    for function, values in zip((largest_eigenvalue, spectral_gap), exact, strict=True):
        np.testing.assert_allclose(np.ravel(function(graphs)), values, rtol=3e-4)


@pytest.mark.slow
@pytest.mark.parametrize("name", [*list(SHAPES)[:3], *map(long, list(SHAPES)[3:])])
def test_eigenvalues_match_dense_diagonalisation(name):
    graph = jg.Graphs.from_edges(np.array(SHAPES[name].edges()), len(SHAPES[name]))
    assert_matches_dense(graph)
    if graph.tree:
        assert_matches_dense(jg.Graphs(graph.edges, graph.degrees))


@pytest.mark.slow
@pytest.mark.parametrize(
    "ensemble",
    [
        jg.Multigraphs(8, 11),
        long(jg.SimpleGraphs(8, 14)),
        long(jg.Trees(200, jg.weights.growing_network(2.5))),
        long(jg.DirectedGraphs(100, 300)),
    ],
    ids=repr,
)
def test_eigenvalues_of_random_graphs(key, ensemble):
    assert_matches_dense(jg.draw(key, ensemble, 160_000 // ensemble.nodes**2 * 8))


@pytest.mark.long
def test_an_accelerator_finds_the_same(key, as_on_accelerator):
    for ensemble in (jg.Trees(40), jg.Multigraphs(12, 18)):
        assert_matches_dense(graphs := jg.draw(key, ensemble, 64))
    expected = [global_laws.core_size(links, 12, 2) for links in graphs.edges.tolist()]
    assert core_size(2)(graphs).tolist() == expected


@pytest.mark.long
def test_a_huge_hub_keeps_its_digits():
    """A wheel, whose sums over the hub's links would drift in plain float32."""
    rim = np.arange(spokes := 400_000)
    edges = np.concatenate([np.c_[rim, rim * 0 + spokes], np.c_[rim, (rim + 1) % spokes]])
    found = largest_eigenvalue(jg.Graphs.from_edges(edges, spokes + 1))
    assert found == pytest.approx(1 + (1 + spokes) ** 0.5, rel=1e-4)


@pytest.mark.slow
def test_graphs_with_no_link():
    empty = jg.Graphs.from_edges([[0, 1], [1, 2]], 3, present=np.zeros(2, bool))
    assert [f(empty) for f in (largest_eigenvalue, spectral_gap, core_size(1))] == [0, 0, 0]


@pytest.mark.slow
@given(st.lists(st.tuples(*[st.integers(0, 7)] * 2, st.booleans()), min_size=16, max_size=16))
def test_cores_of_multigraphs_with_absent_links(rows):
    present = np.array(rows)[:, 2] > 0
    graph = jg.Graphs.from_edges(np.array(rows)[:, :2], 8, present=present)
    links = np.array(rows)[present, :2].tolist()
    for k in (1, 2, 3):
        assert core_size(k)(graph) == global_laws.core_size(links, 8, k)


@pytest.mark.slow
def test_cores_match_networkx(key):
    graphs = jg.draw(key, jg.SimpleGraphs(60, 105), 50)
    expected = [len(nx.k_core(nx.Graph(links), 3)) for links in graphs.edges.tolist()]
    assert core_size(3)(graphs).tolist() == expected and min(expected) == 0 < max(expected)


@pytest.mark.slow
def test_the_leaves_that_hold_a_trees_diameter(key):
    def exact(links):
        tree = nx.Graph(links)
        ends, length = nx.periphery(tree), nx.diameter(tree)
        # Those that remain are the most that are all nearer than that to each other.
        near = [sum(nx.shortest_path_length(tree, a, b) < length for b in ends) for a in ends]
        return length, len(ends) - max(near)

    trees = jax.tree.map(
        lambda *parts: np.concatenate(parts),
        *(
            jg.draw(key, jg.Trees(12, weights), 150)
            for weights in (None, jg.weights.power_law(2.5))
        ),
    )
    found = np.transpose(batching.for_each(rooting.diameter_and_ends, trees))
    np.testing.assert_array_equal(found, list(map(exact, trees.edges.tolist())))


@pytest.mark.parametrize("name", ["core_size:0", "core_size:1.5", "core_size:-2", "core_size:nan"])
def test_a_bad_k_is_refused_by_name(key, name):
    with pytest.raises(jg.InputError, match="core_size"):
        jg.sample(key, jg.Trees(5), measure=name)
