"""Padding a graph with absent links changes no observable, reader, writer or plot."""

import jax
import networkx as nx
import numpy as np
import pytest
from matplotlib.figure import Figure

import jaxgraphs as jg
from jaxgraphs.observables import catalogue
from jaxgraphs.observables.registry import SCALARS

NODES = 12
# With repeats, an isolated node, and last a bipartite component, which a self-loop would spoil.
LINKS = np.array(
    [[0, 1], [1, 2], [2, 0], [1, 0], [0, 1], [3, 3], [3, 4], [2, 4], [6, 7], [9, 11], [11, 10]]
)
PRESENT = np.isin(np.arange(20), [0, 2, 3, 4, 7, 8, 11, 12, 13, 16, 17])


def both(directed=False):
    rows = np.full((20, 2), -7)
    rows[PRESENT] = LINKS
    whole = jg.Graphs.from_edges(LINKS, NODES, directed=directed)
    return whole, jg.Graphs.from_edges(rows, NODES, directed=directed, present=PRESENT)


def assert_observables_agree(key, directed):
    ours = jg.observables
    functions = [entry.function for entry in SCALARS.values()] + [ours.gwesp(0.5), ours.in_degrees]
    functions += [ours.core_size(2)]
    functions += [ours.distance_distribution, ours.neighbor_degree_by_degree, ours.degree_histogram]
    whole, padded = (
        [*catalogue.measure(functions, graph), ours.return_probability(key, graph, [1, 2, 9])]
        for graph in both(directed)
    )
    for function, first, second in zip([*functions, None], whole, padded, strict=True):
        np.testing.assert_allclose(
            np.ravel(second)[: first.size], np.ravel(first), 1e-5, err_msg=str(function)
        )


@pytest.mark.long
@pytest.mark.parametrize("directed", [False, True])
def test_observables(key, directed):
    assert_observables_agree(key, directed)


@pytest.mark.long
def test_observables_on_an_accelerator(key, as_on_accelerator):
    assert_observables_agree(key, False)


@pytest.mark.long
def test_spins_and_decimation(key):
    whole, padded = both()
    energies = [jg.matter.temperature_scan(key, g, [0.05], 16, 16).energy.value for g in both()]
    np.testing.assert_allclose(energies, -len(LINKS) / NODES, 1e-6)
    spins = [jg.matter.ising(key, g, 2.0, 5, update="heat_bath") for g in both()]
    np.testing.assert_array_equal(*spins)
    first, second = (jg.matter.decimate(key, graph, 3) for graph in (whole, padded))
    np.testing.assert_array_equal(first.degrees, second.degrees)
    np.testing.assert_array_equal(first.graph().edges, second.graph().edges)


def test_files_libraries_and_plots(tmp_path):
    whole, padded = both()
    assert (padded.present == PRESENT).all() and whole.present.all()
    assert (padded.degrees == whole.degrees).all()
    traced = jax.jit(lambda e, p: jg.Graphs.from_edges(e, NODES, present=p))(
        padded.edges * 0, PRESENT
    )
    assert traced.degrees[0] == 2 * len(LINKS) and (traced.present == PRESENT).all()
    assert nx.utils.graphs_equal(jg.io.to_networkx(padded), jg.io.to_networkx(whole))
    assert (jg.io.to_scipy(padded) != jg.io.to_scipy(whole)).nnz == 0
    assert (jg.io.read(padded, keep_repeats=True).graph.edges == LINKS).all()
    for suffix in ("csv", "graphml"):
        files = [jg.io.write(g, tmp_path / f"{g.links}.{suffix}")[0] for g in (whole, padded)]
        assert files[0].read_text() == files[1].read_text()
    assert len(jg.plot.graph(padded, Figure().subplots()).collections[0].get_segments()) == len(
        LINKS
    )


def test_a_graph_with_no_link(tmp_path):
    empty = jg.Graphs.from_edges(LINKS, NODES, present=np.zeros(len(LINKS), bool))
    assert jg.io.to_networkx(empty).number_of_edges() == jg.io.to_scipy(empty).nnz == 0
    assert jg.io.write(empty, tmp_path / "none.csv")[0].read_text() == "source,target\n"
    assert not jg.plot.graph(empty, Figure().subplots()).collections[0].get_segments()
    with pytest.raises(ValueError, match="booleans of shape"):
        jg.Graphs.from_edges(LINKS, NODES, present=[1, 0])


def test_starts_must_suit_the_ensemble(key):
    whole, padded = both()
    with pytest.raises(ValueError, match="fluctuating number"):
        jg.metropolis(key, jg.Multigraphs(NODES, 20), padded, 1)
    with pytest.raises(ValueError, match="Raise max_links"):
        jg.metropolis(key, jg.Multigraphs(NODES, fugacity=0.1, max_links=10), whole, 1)
    with pytest.raises(ValueError, match="self-loop or a double link"):
        jg.metropolis(key, jg.SimpleGraphs(NODES, fugacity=0.1), padded, 1)


@pytest.mark.long
@pytest.mark.parametrize("most", [11, 20])
def test_a_start_is_closed_up_in_order(key, most):
    ensemble = jg.Multigraphs(NODES, fugacity=0.1, max_links=most)
    graph = jg.metropolis(key, ensemble, both()[1], 0)[0]
    assert (graph.edges[: len(LINKS)] == LINKS).all() and graph.present.sum() == len(LINKS)
