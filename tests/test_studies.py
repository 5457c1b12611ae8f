"""Dimensions, fitted weights, and comparison with a null ensemble."""

import jax
import laws
import networkx as nx
import numpy as np
import pytest
from scipy import stats

import jaxgraphs as jg
from jaxgraphs.scaling import exponents

SIZES = 4.0 ** np.arange(3, 10)


@pytest.mark.parametrize(("dimension", "offset"), [(2, -1.3), (3, 0.8), (5, 0)])
def test_the_fit_of_distances_finds_a_known_exponent(dimension, offset):
    means = SIZES ** (1 / dimension) + offset
    noisy = means * (1 + 0.002 * np.random.default_rng(0).normal(size=7))
    found = exponents.hausdorff(SIZES, noisy, 0.002 * means)
    assert abs(found.value - dimension) < 3 * found.error < 0.1 * dimension


@pytest.mark.parametrize("means", [np.full(7, 3.0), 3 - 1 / SIZES, np.log(SIZES)])
def test_distances_with_no_power_law_are_flagged(means):
    found = exponents.hausdorff(SIZES, means, 0.002 * means)
    assert not found.power_law and np.isnan(found.value)


def test_the_singular_node(key):
    graphs = jg.draw(key, jg.Trees(2**14, jg.weights.power_law(3, 1)), 128)
    assert jg.observables.max_degree(graphs).mean() / 2**14 == pytest.approx(0.6315672, rel=0.01)


def test_fitted_weights_give_the_target_by_enumeration(key, tmp_path):
    target = np.array([0, 0.4, 0.3, 0.2, 0.1])
    fit = jg.fit_weights(key, jg.SimpleGraphs(6, 6), target, out=tmp_path / "weights.csv")

    def shares(weights):
        law = laws.simple(6, 6, laws.tabled(dict(enumerate(weights))))
        return laws.mean(law, lambda graph: np.bincount(laws.degrees_of(graph, 6), minlength=5) / 6)

    stored = np.exp(jg.io.read_weights(tmp_path / "weights.csv").log(range(5)))
    assert fit.converged
    np.testing.assert_allclose(shares(stored), target, rtol=0.03)
    assert (np.abs(fit.achieved - shares(stored)) <= 4 * fit.error).all()
    assert not np.allclose(shares(target), target, rtol=0.03)


@pytest.mark.parametrize(
    ("nodes", "target", "message"),
    [
        (6, [0, 0.7, 0.1, 0.1, 0.1], "mean degree is 1.6"),
        (8, [0, 0.8, 0.01, 0.01, 0.01, 0.01, 0.01, 0.15], "misses the target"),
    ],
)
def test_a_target_that_cannot_be_had_is_explained(key, nodes, target, message):
    ensemble = jg.SimpleGraphs(nodes, nodes)
    with pytest.warns(jg.SamplingWarning) as caught:
        fit = jg.fit_weights(key, ensemble, target, effort=0.05)
    assert any(message in str(warning.message) for warning in caught)
    assert not fit.converged and fit.achieved.sum() == pytest.approx(1)


@pytest.mark.parametrize("tree", [True, False])
def test_p_values_are_uniform_under_the_null(key, tree):
    ensemble = jg.Trees(60) if tree else jg.SimpleGraphs(60, 90)
    graphs = jg.metropolis(key, ensemble, jg.initial_graphs(key, ensemble, 48), 20_000)[0]
    found = [
        jg.analyze(jax.random.key(n), graphs[n], chains=64, measure="mean_neighbor_degree").table
        for n in range(48)
    ]
    p = np.array([table["p"].item() for table in found])
    assert stats.kstest(p, "uniform").pvalue > 0.01 > stats.kstest(p**2, "uniform").pvalue


def test_a_bound_is_handed_to_the_rare_event_sampler(key):
    """Of the 2-regular graphs on 12 labelled nodes, 15,400 of 34,944,085 are four triangles."""
    triangles = nx.disjoint_union_all([nx.cycle_graph(3)] * 4)
    row = jg.analyze(key, triangles, chains=64, measure="triangles", rare=True).table.isel(
        observable=0
    )
    assert row["p_is_bound"] and row["p"] == 2 / 65 and row["z"] > 4
    assert abs(row["log10_p"] - np.log10(2 * 15_400 / 34_944_085)) < 4 * row["log10_p_error"] < 0.3


def test_the_fitted_null(key):
    found = jg.analyze(key, nx.karate_club_graph(), null="fitted", measure=["leaves", "clustering"])
    assert found.null == "256 simple graphs with fitted weights"
    assert found.table["value"][1] == pytest.approx(nx.transitivity(nx.karate_club_graph()))
    assert np.isnan(found.table["p"][0]) and 0.1 < found.table["null_mean"][1] < 0.3
