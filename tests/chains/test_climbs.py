"""Phases that only a term or a link weight creates are found."""

import collections
import math

import hidden_laws
import jax
import laws
import numpy as np
import pytest
from hard_cases import warned
from hidden_phases import CASES
from tiers import long

import jaxgraphs as jg
from jaxgraphs.chains import climbs

pytestmark = pytest.mark.filterwarnings("error::jaxgraphs.SamplingWarning")

HALVES, CLIQUE = CASES["labels: links between two halves"], CASES["labels: a planted clique"]


def test_the_exact_counts_agree_with_enumeration():
    def assert_agrees(counts, law, statistic):
        found = collections.Counter()
        for links, probability in law.items():
            found[statistic(links)] += probability
        expected = [count / sum(counts) for count in counts]
        assert [found[value] for value in range(len(counts))] == pytest.approx(expected)

    def of_degree_two(nodes):
        def count(links):
            degrees = laws.degrees_of(links, nodes)
            return sum(degrees[a] == degrees[b] == 2 for a, b in links)

        return count

    trees = laws.trees(6, lambda n: 1 / math.factorial(n - 1))
    on_the_path = hidden_laws.links_on_a_path(6)
    assert_agrees(on_the_path, trees, lambda links: sum(b - a == 1 for a, b in links))
    assert_agrees(hidden_laws.tree_links_of_degree(2, 6), trees, of_degree_two(6))
    multigraphs = laws.multigraphs(3, 3, laws.uniform)
    assert_agrees(hidden_laws.multigraph_links_of_degree(2, 3, 3), multigraphs, of_degree_two(3))
    assert hidden_laws.four_cliques(8) == [19_355 - 35, 0, 35]
    assert HALVES.mean() / 200 == pytest.approx(0.9978, abs=5e-5)


@pytest.mark.slow
@pytest.mark.parametrize("name", [*list(CASES)[:3], *map(long, list(CASES)[3:])])
def test_the_starts_lie_in_both_phases(key, name):
    case = CASES[name]
    values = jax.vmap(case.statistic)(jg.initial_graphs(key, case.at(case.strength), 8))
    is_minor = (values >= case.minor.get("at_least", 0)) & (
        values <= case.minor.get("at_most", 999)
    )
    assert is_minor.any() and not is_minor.all()


@pytest.mark.long
def test_the_error_of_a_few_chains_in_separate_phases_reaches_each_phase(key):
    case = CASES["cubic graphs: cliques, or none"]
    run, text = warned(jg.sample, key, case.at(case.strength), 32, measure=case.statistic)
    found = jg.summary(run)
    assert "not mixed" in text
    assert abs(found["mean"] - case.mean()) <= found["error"]


@pytest.mark.long
def test_a_hidden_phase_gets_its_true_weight(key, monkeypatch):
    def miss():
        run = jg.sample(key, HALVES.at(0.8), 16, measure=[HALVES.statistic])
        return abs(jg.summary(run)["mean"] - HALVES.mean()) / jg.summary(run)["error"]

    assert miss() < 4
    monkeypatch.setattr(climbs, "climb", lambda *_: climbs.Climbed({}))
    assert miss() > 40


@pytest.mark.slow
@pytest.mark.parametrize("chains", [4, 64])
def test_a_run_at_its_own_pace_is_warned_of_a_hidden_phase(key, chains):
    pace = {"burn_in": 2000, "spacing": 500}
    text = warned(jg.sample, key, CLIQUE.at(4.4), chains, 50, "leaves", **pace)[1]
    assert "from a climb to the highest order" in text


@pytest.mark.slow
def test_regular_graphs_have_a_shuffled_start(key):
    triangles = jg.observables.triangles(jg.initial_graphs(key, jg.SimpleGraphs(40, 60, {3: 1}), 2))
    assert triangles[0] == 40 and triangles[1] < 8


@pytest.mark.slow
def test_a_term_with_no_slope_to_climb_is_warned_of(key):
    def is_clique(graph):
        return CLIQUE.statistic(graph) == 36

    ensemble = jg.SimpleGraphs(40, 36, terms={is_clique: 200})
    said = warned(jg.sample, key, ensemble, 32, measure="leaves")[1]
    assert "'is_clique' had one value" in said


@pytest.mark.slow
def test_a_term_that_favours_one_high_degree_gets_a_start_with_it(key):
    ensemble = jg.Trees(62, terms={lambda graph: (graph.degrees == 16).sum(): 30})
    assert (jg.initial_graphs(key, ensemble, 5).degrees == 16).sum(axis=1).max() >= 3


@pytest.mark.slow
def test_climbs_keep_to_allowed_degrees_with_gaps(key):
    term = {lambda graph: (graph.degrees == 6).sum(): 0.5}
    ensemble = jg.SimpleGraphs(22, 21, {1: 1, 3: 1, 6: 1}, terms=term)
    degrees = np.asarray(jg.initial_graphs(key, ensemble, 8).degrees)
    assert set(degrees.ravel()) == {1, 3, 6}
    assert {0, 4} <= set((degrees == 6).sum(axis=1))
