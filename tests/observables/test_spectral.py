import networkx as nx
import numpy as np
import pytest
from shapes import OTHERS, TREES, from_networkx

import jaxgraphs as jg
from jaxgraphs.observables import tree_spectrum
from jaxgraphs.observables.batching import for_each

obs = jg.observables
TIMES = [0, 1, 2, 3, 4, 6, 11, 50, 1000, 10**4, 10**6]


def dense_spectrum(graph):
    matrix = np.zeros((graph.nodes, graph.nodes))
    for first, second in np.asarray(graph.edges):
        matrix[first, second] += 1
        matrix[second, first] += 1
    matrix += np.diag(matrix.sum(axis=1) == 0)
    scale = matrix.sum(axis=1) ** -0.5
    return np.linalg.eigvalsh(matrix * np.outer(scale, scale))


def dense_returns(graph, times):
    return (dense_spectrum(graph)[None] ** np.array(times)[:, None]).mean(axis=1)


@pytest.mark.parametrize("name", TREES)
def test_tree_spectrum_matches_diagonalisation(key, name):
    tree = from_networkx(TREES[name])
    found = obs.return_probability(key, tree, TIMES)
    np.testing.assert_allclose(found, dense_returns(tree, TIMES), rtol=2e-4, atol=1e-8)
    levels = np.geomspace(1.1e-4, 0.9, 16, dtype=np.float32)
    counts = for_each(tree_spectrum.modes_below, tree, shared=(levels,))
    assert counts.tolist() == (1 - dense_spectrum(tree)[None] < levels[:, None]).sum(1).tolist()


@pytest.mark.slow
@pytest.mark.parametrize("reference", [nx.cycle_graph(200), nx.cycle_graph(201), *OTHERS.values()])
def test_graph_spectrum_is_exact_with_a_probe_for_each_node(key, reference):
    graph = from_networkx(reference)
    found, error = obs.return_probability(key, graph, TIMES, probes=600, return_error=True)
    np.testing.assert_allclose(found, dense_returns(graph, TIMES), rtol=1e-3, atol=2e-6)
    assert not error.any()


@pytest.mark.slow
def test_random_probes_come_with_an_honest_error(key):
    one = from_networkx(OTHERS["disconnected"])
    copies = jg.Graphs.from_edges(np.stack([one.edges] * 300), one.nodes)
    times = [20, 3, 4]
    found, error = obs.return_probability(key, copies, times, return_error=True)
    scores = np.asarray((found - dense_returns(one, times)) / error)
    assert np.abs(scores.mean(axis=0)).max() < 0.25
    np.testing.assert_allclose(scores.std(axis=0), 1, atol=0.2)


@pytest.mark.slow
def test_spectral_dimension_of_lattices():
    assert obs.spectral_dimension(from_networkx(nx.path_graph(4096))) == pytest.approx(1, abs=0.06)
    torus = nx.convert_node_labels_to_integers(nx.grid_2d_graph(64, 64, periodic=True))
    value, error = obs.spectral_dimension(from_networkx(torus), return_error=True)
    assert value == pytest.approx(2, abs=0.2)
    assert 0 < error < 0.1
    assert np.isnan(obs.spectral_dimension(from_networkx(TREES["star"])))


@pytest.mark.parametrize("times", [[], [-2], [1.5], 4, [[2]], [[2], [2, 4]], [10**13]])
def test_bad_times_are_refused(key, times):
    with pytest.raises(jg.InputError, match="time"):
        obs.return_probability(key, from_networkx(TREES["path"]), times)
