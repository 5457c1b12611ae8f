"""Comparison with a null ensemble."""

import math

import networkx as nx
import numpy as np
import pytest

import jaxgraphs as jg
from jaxgraphs.workflows.analyze import analysis


@pytest.mark.long
def test_a_bound_is_handed_to_the_rare_event_sampler(key):
    """Of the 2-regular graphs on 12 labelled nodes, 15,400 of 34,944,085 are four triangles."""
    triangles = nx.disjoint_union_all([nx.cycle_graph(3)] * 4)
    row = jg.analyze(key, triangles, chains=64, measure="triangles", rare=True).table.isel(
        observable=0
    )
    assert row["p_is_bound"] and row["p"] == 2 / 65 and row["z"] > 4
    assert abs(row["log10_p"] - np.log10(2 * 15_400 / 34_944_085)) < 4 * row["log10_p_error"] < 0.3


@pytest.mark.slow
@pytest.mark.filterwarnings("error::jaxgraphs.SamplingWarning")
def test_a_p_that_is_only_a_bound_gets_a_note(key):
    found = jg.analyze(key, nx.ring_of_cliques(3, 4), chains=32, measure=["triangles", "leaves"])
    assert found.notes[-1] == found.table.attrs["note"]
    for part in ("For triangles, none of the 32", "upper bound", "raise chains", "rare=True"):
        assert part in found.notes[-1]
    assert not jg.analyze(key, nx.ring_of_cliques(3, 4), null=None, measure="triangles").table.attrs


@pytest.mark.slow
def test_the_fitted_null(key):
    found = jg.analyze(key, nx.karate_club_graph(), null="fitted", measure=["leaves", "clustering"])
    assert found.null == "256 simple graphs with fitted weights"
    assert found.table["value"][1] == pytest.approx(nx.transitivity(nx.karate_club_graph()))
    assert np.isnan(found.table["p"][0]) and 0.1 < found.table["null_mean"][1] < 0.3


@pytest.mark.slow
def test_an_estimate_has_its_error_under_any_name(key):
    graph = nx.gnm_random_graph(300, 500, seed=1)
    measure = {"d_s": "spectral_dimension", "spectral_dimension": "leaves"}
    table = jg.analyze(key, graph, null=None, measure=measure).table
    error = jg.observables.spectral_dimension(jg.io.read(graph), return_error=True)[1]
    assert table["error"].values.tolist() == [pytest.approx(float(error)), 0] and error > 0


@pytest.mark.slow
@pytest.mark.parametrize(("count", "note"), [(10, "only 10 null graphs"), (3, "no null graph")])
def test_slow_defaults_get_fewer_null_graphs_and_say_so(key, monkeypatch, count, note):
    network = nx.karate_club_graph()
    whole = jg.analyze(key, network, chains=32).table
    monkeypatch.setattr(analysis, "_SEARCHED_LINKS", count * 34 * 78)
    found = jg.analyze(key, network, chains=32)
    assert any("mean_distance and diameter" in each and note in each for each in found.notes)
    z, all_z = (table["z"].to_series() for table in (found.table, whole))
    assert z["triangles"] == all_z["triangles"] and z["mean_distance"] != all_z["mean_distance"]
    assert math.isnan(z["mean_distance"]) == (count == 3)
    named = jg.analyze(key, network, chains=32, measure="mean_distance").table
    assert named["z"].item() == all_z["mean_distance"]
