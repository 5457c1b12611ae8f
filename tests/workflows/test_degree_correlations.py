"""k_nn as an array that `sample` measures by name."""

import jax
import laws
import networkx as nx
import numpy as np
import pytest
import xarray as xr

import jaxgraphs as jg

NAME = "neighbor_degree_by_degree"
pytestmark = pytest.mark.slow


def test_means_and_errors_match_enumeration():
    law = laws.grown(7, 3)
    curves = {graph: nx.average_degree_connectivity(nx.Graph(graph)) for graph in law}
    exact = [
        laws.mean(laws.given(law, lambda g, n=n: n in curves[g]), lambda g, n=n: curves[g][n])
        for n in (1, 2, 3, 4)
    ]
    misses = []
    for seed in range(40):
        run = jg.sample(jax.random.key(seed), jg.GrowingTrees(7, 3), 128, 4, NAME)
        table = jg.summary(run, NAME).sel(degree=[1, 2, 3, 4])
        misses.append(((table["mean"] - exact) / table["error"]).values)
    assert np.abs(np.mean(misses, axis=0)).max() < 3.5 / 40**0.5
    assert 0.8 < np.std(misses) < 1.2


def test_the_function_keeps_its_draws_and_gives_the_same_means(key):
    ensemble = jg.SimpleGraphs(30, 40)
    by_name = jg.sample(key, ensemble, 32, 4, [NAME, "degree_distribution"])
    by_function = jg.sample(key, ensemble, 32, 4, getattr(jg.observables, NAME))
    assert by_name[NAME].dims == ("chain", "degree")
    assert by_function[NAME].dims == ("chain", "draw", f"{NAME}_dim_0")
    means = jg.summary(by_name, NAME)["mean"].values
    assert np.isnan(means[0])
    np.testing.assert_allclose(means, jg.summary(by_function, NAME)["mean"][: len(means)], 1e-6)


def test_an_extended_run_equals_a_whole_one(key, tmp_path):
    trees, out = jg.Trees(40), tmp_path / "run.nc"
    jg.sample(key, trees, 8, 2, NAME, out=out)
    extended = jg.sample(key, trees, 8, 6, NAME, out=out, resume=True)
    xr.testing.assert_equal(extended, jg.sample(key, trees, 8, 6, NAME))
