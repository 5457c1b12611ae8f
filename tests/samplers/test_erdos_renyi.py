"""Exact draws of G(N, L) and G(N, p) against enumeration, and the runs that use them."""

import math
from collections import Counter
from functools import partial

import laws
import numpy as np
import pytest
import xarray as xr
from cases import CHAINS
from laws import uniform
from scipy import stats

import jaxgraphs as jg
from jaxgraphs.chains import migrations

CASES = {
    "sparse": (partial(jg.SimpleGraphs, 5, 3), partial(laws.simple, 5, 3, uniform)),
    "dense": (partial(jg.SimpleGraphs, 5, 8), partial(laws.simple, 5, 8, uniform)),
    "directed": (
        partial(jg.DirectedGraphs, 4, 3, simple=True),
        partial(laws.directed, 4, 3, uniform, uniform, True),
    ),
    "bipartite": (
        partial(jg.BipartiteGraphs, (3, 4), 3),
        partial(laws.two_mode, (3, 4), 3, uniform, uniform),
    ),
    "fugacity": (
        partial(jg.SimpleGraphs, 4, fugacity=0.7),
        partial(laws.fluctuating, 4, 6, 0.7, [uniform], True),
    ),
    "a term and a limit on the links": (
        partial(jg.SimpleGraphs, 5, fugacity=0.5, max_links=3, terms={"links": 0.4}),
        partial(laws.fluctuating, 5, 3, 0.5 * math.exp(0.4), [uniform], True),
    ),
    "directed, with a fugacity": (
        partial(jg.DirectedGraphs, 3, simple=True, fugacity=1.5),
        partial(laws.fluctuating, 3, 6, 1.5, [uniform, uniform], True),
    ),
}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*max_links:jaxgraphs.SamplingWarning")
@pytest.mark.parametrize("name", CASES)
def test_draws_match_enumeration(key, name):
    ensemble, law = (make() for make in CASES[name])
    graphs = jg.draw(key, ensemble, CHAINS)
    laws.assert_follows(laws.tally(graphs), law)
    recounted = jg.Graphs.from_edges(graphs.edges, graphs.nodes, present=graphs.present)
    assert (recounted.degrees == graphs.degrees).all()


@pytest.mark.long
@pytest.mark.parametrize("name", ["dense", "directed, with a fugacity"])
def test_the_accelerator_code_makes_the_same_draws(key, request, name):
    on_cpu = jg.draw(key, CASES[name][0](), 64)
    request.getfixturevalue("as_on_accelerator")
    assert (jg.draw(key, CASES[name][0](), 64).edges == on_cpu.edges).all()


@pytest.mark.slow
def test_a_complete_graph_is_drawn(key):
    assert (jg.draw(key, jg.SimpleGraphs(12, 66), 8).degrees == 11).all()


@pytest.mark.slow
def test_the_degree_of_a_node_of_a_large_graph_is_hypergeometric(key):
    nodes, links = 600, 900
    degrees = np.asarray(jg.draw(key, jg.SimpleGraphs(nodes, links), 20_000).degrees)
    law = stats.hypergeom(math.comb(nodes, 2), nodes - 1, links).pmf(np.arange(30))
    for node in (0, nodes - 1):
        laws.assert_follows(Counter(degrees[:, node].tolist()), dict(enumerate(law)))


@pytest.mark.slow
def test_an_exact_run_has_every_variable_and_attribute_of_a_metropolis_run(key):
    job = partial(jg.sample, key, jg.SimpleGraphs(20, 30), 128, 3, ["leaves"])
    exact, chains = job(), job(method="metropolis")
    assert (exact.attrs["method"], exact.attrs["burn_in"]) == ("exact", 0)
    assert set(chains.variables) <= set(exact.variables)
    assert set(chains.attrs) <= set(exact.attrs)


@pytest.mark.slow
def test_a_run_that_began_with_metropolis_by_default_goes_on_with_it(key, tmp_path, monkeypatch):
    job = partial(jg.sample, key, jg.SimpleGraphs(20, 30), 128, measure=["leaves"])
    with monkeypatch.context() as earlier_release:
        earlier_release.setattr(migrations, "is_legacy", lambda *_: True)
        job(draws=2, out=tmp_path / "run.nc")
        whole = job(draws=4)
    resumed = job(draws=4, out=tmp_path / "run.nc", resume=True)
    assert resumed.attrs["method"] == "metropolis"
    xr.testing.assert_equal(resumed, whole)
