"""Runs that could give a precise, wrong number are right, or warn."""

import hard_laws
import networkx as nx
import numpy as np
import pytest
from hard_cases import TWO_PHASES, warned

import jaxgraphs as jg

pytestmark = pytest.mark.filterwarnings("error::jaxgraphs.SamplingWarning")

CONDENSED = jg.Trees(256, jg.weights.power_law(3, 1))


def test_the_exact_laws_have_the_known_values():
    assert hard_laws.tree_leaves(64, hard_laws.attractive(5, 64)) == pytest.approx(62.704, abs=6e-4)
    assert hard_laws.degrees(256, 255, hard_laws.power_law(3, 1))[1] == pytest.approx(0.822, 1e-3)
    assert hard_laws.uniform_mean_distance(100) == pytest.approx(11.3231926)


@pytest.mark.slow
def test_two_phases_that_are_not_crossed_are_reported_apart(key):
    run, text = warned(jg.sample, key, TWO_PHASES, 64, measure="leaves", spacing=512)
    assert "from even degrees" in text and "rare.distribution" in text
    found = jg.summary(run).sel(observable="leaves")
    assert abs(found["mean"] - 62.704) < 2 * found["error"]
    phases = jg.summary(run, "phases").sel(observable="leaves")
    assert phases["share"].isnull().all() and phases["graphs"].sum() == 640
    assert phases["mean"][0] < 30 and abs(phases["mean"][-1] - 62.704) < 4 * phases["error"][-1]


@pytest.mark.slow
def test_a_users_start_is_held_against_others(key):
    pace = {"burn_in": 4000, "spacing": 200}
    text = warned(jg.sample, key, TWO_PHASES, 16, measure="leaves", start="path", **pace)[1]
    assert "The start could not be confirmed" in text
    unlike = jg.Trees(64, link_log_weight=lambda m, n: 0.25 * np.log(m / n) ** 2)
    text = warned(jg.sample, key, unlike, 64, 4, "leaves", **pace)[1]
    assert "not mixed in leaves, max_degree" in text


@pytest.mark.slow
def test_a_run_of_arrays_alone_is_checked(key):
    options = {"move": "leaf", "burn_in": 2000, "spacing": 500, "measure": "degree_distribution"}
    assert "in exact draws" in warned(jg.sample, key, CONDENSED, 64, start="path", **options)[1]
    run = jg.sample(key, CONDENSED, 64, measure="degree_distribution")
    found = jg.summary(run, "degree_distribution")
    exact = hard_laws.degrees(256, 255, hard_laws.power_law(3, 1))[found["degree"]]
    assert (abs(found["mean"] - exact) <= 4 * found["error"]).all()
    assert found["error"][1] < 0.002 and found["sound"][1] and not found["sound"][80]
    with pytest.raises(ValueError, match="degree_distribution"):
        jg.summary(run, "distance_distribution")


def test_a_mean_that_few_graphs_carry_warns(key):
    trees = jg.Trees(512, jg.weights.power_law(4, 1))
    run, text = warned(jg.sample, key, trees, 128, 2, ["return_excess"], times=[4, 2000])
    assert "at T = 2000 rests on a few" in text
    assert (run["return_excess"] >= 0).all()
    assert jg.summary(run, "return_excess")["sound"].values.tolist() == [True, False]


@pytest.mark.slow
def test_the_excess_keeps_its_digits(key):
    trees, times = jg.draw(key, jg.Trees(40), 4), [0, 2, 4, 100, 1000, 4000]
    found = jg.observables.return_probability(key, trees, times, excess=True)
    exact = np.array([hard_laws.return_excess(np.asarray(e), 40, times) for e in trees.edges])
    assert exact.min() < 1e-15
    np.testing.assert_allclose(found, exact, rtol=2e-4, atol=1e-35)
    ring = jg.Graphs.from_edges(list(nx.cycle_graph(9).edges), 9)
    found = jg.observables.return_probability(key, ring, [3, 40], excess=True)
    modes = np.cos(2 * np.pi * np.arange(1, 9) / 9)
    np.testing.assert_allclose(found, [(modes**t).sum() / 9 for t in (3, 40)], atol=1e-6)


def test_an_event_that_never_happened_gives_a_bound(key):
    measure = {"hub": lambda graph: graph.degrees.max() > 30, "triangles": "triangles"}
    run, text = warned(jg.sample, key, jg.Trees(64), 100, 3, measure)
    assert "hub never varied" in text and "triangles" not in text
    assert jg.summary(run)["error"].values.tolist() == [0.01, 0]


@pytest.mark.slow
def test_simple_graphs_are_not_called_condensed(key):
    ensemble = jg.SimpleGraphs(12, 12, jg.weights.power_law(3, 1))
    about = jg.summary(jg.sample(key, ensemble, 64, 4, "leaves")).attrs
    assert about["phase"] == "condensed in multigraphs" and "multigraphs" in about["phase_note"]
