import math

import laws
import networkx as nx
import numpy as np
import pytest
import rare_laws
from rare_laws import assert_matches

import jaxgraphs as jg
from jaxgraphs.rare import exploration, production


def test_the_exact_laws_have_the_known_values():
    found = [rare_laws.diameter(100)[d] for d in (2, 3, 4, 10, 28, 99)]
    found += [rare_laws.leaves(200)[k] for k in (2, 150)]
    known = [-194, -162.804, -65.936, -12.244, -1.061, -38.331, -81.008, -71.968]
    np.testing.assert_allclose(found, known, atol=6e-4)
    assert rare_laws.isolated(40, 60, 28) == pytest.approx(-72.888, abs=6e-4)
    by_hand = {1: 1 / 8, 2: 3 / 8, 3: 4 / 8}
    found = rare_laws.largest_of_independent_links(3, 0.5)
    assert {size: 10**log for size, log in found.items()} == pytest.approx(by_hand)
    enumerated = rare_laws.of_enumeration(
        laws.trees(6, laws.growing(3)), lambda links: nx.wiener_index(nx.Graph(links)) / 15
    )
    assert rare_laws.mean_distance(6, laws.growing(3)) == pytest.approx(enumerated)


@pytest.mark.slow
def test_star_and_path(key):
    star = jg.rare.probability(key, jg.Trees(20), "mean_distance", at_most=1.9, measure="leaves")
    assert abs(star.log10 - rare_laws.star(20)) < 3 * star.log10_error < 0.3
    assert (jg.observables.max_degree(star.graphs) == 19).all()
    assert star.averages["leaves"] == pytest.approx((19, 0))
    path = jg.rare.probability(key, jg.Trees(20), "mean_distance", at_least=7, measure="leaves")
    assert abs(path.log10 - rare_laws.path(20)) < 3 * path.log10_error < 0.3


def test_the_law_of_the_leaves(key):
    law = jg.rare.distribution(key, jg.Trees(30), "leaves")
    assert assert_matches(law, rare_laws.leaves(30)) == list(range(2, 30))
    np.testing.assert_allclose(law["rate"], -law["log10_probability"] * math.log(10) / 30)


@pytest.mark.slow
def test_the_law_of_the_diameter(key):
    law = jg.rare.distribution(key, jg.Trees(30), "diameter")
    assert assert_matches(law, rare_laws.diameter(30)) == list(range(2, 30))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxgraphs.SamplingWarning")
def test_values_many_decades_apart_are_right_or_flagged(key):
    def diameter(graph):  # a user's function has no refinement
        return jg.observables.diameter(graph)

    law = jg.rare.distribution(key, jg.Trees(30), diameter, low=2, effort=0.05)
    assert set(assert_matches(law, rare_laws.diameter(30))) >= set(range(7, 30))
    flagged = law.isel(value=law["status"] != "ok")
    assert len(flagged["value"]) and not np.isfinite(flagged["log10_error"]).any()


@pytest.mark.long
def test_the_largest_degree_of_scale_free_trees(key):
    trees = jg.Trees(24, jg.weights.growing_network(2.5))
    law = jg.rare.distribution(key, trees, "max_degree", error=0.2)
    exact = rare_laws.max_degree(24, laws.growing(2.5))
    assert assert_matches(law, exact) == list(range(2, 24))
    assert (jg.observables.max_degree(jg.io.load(law).graphs) == law["example_value"].values).all()
    for side, values in {"at_most": range(2, 5), "at_least": range(4, 24)}.items():
        tail = jg.rare.probability(key, trees, "max_degree", **{side: 4})
        share = sum(10 ** exact[value] for value in values)
        assert abs(tail.log10 - math.log10(share)) < 4 * tail.log10_error < 0.2


@pytest.mark.long
def test_the_largest_component_of_simple_graphs(key):
    def largest(links):
        return max(map(len, nx.connected_components(nx.Graph(links))))

    enumerated = rare_laws.of_enumeration(
        laws.simple(7, 5, lambda n: 1 / math.factorial(n)), largest
    )
    assert rare_laws.largest_component(7, 5) == pytest.approx(enumerated)
    law = jg.rare.distribution(key, jg.SimpleGraphs(7, 5), "largest_component")
    assert assert_matches(law, enumerated) == sorted(enumerated)


@pytest.mark.slow
def test_a_users_function_with_gaps_in_the_weights_and_averages(key):
    def hubs(graph):
        return (graph.degrees >= 3).sum()

    table = {0: 1.0, 1: 1.0, 3: 0.02, 4: 0.05}
    exact = laws.multigraphs(4, 3, laws.tabled(table))
    tail = jg.rare.probability(
        key, jg.Multigraphs(4, 3, table), hubs, at_least=2, measure="self_loops"
    )

    def event(links):
        return sum(degree >= 3 for degree in laws.degrees_of(links, 4)) >= 2

    odds = laws.mean(exact, event)
    loops = laws.mean(exact, lambda links: event(links) * sum(a == b for a, b in links)) / odds
    assert abs(tail.log10 - math.log10(odds)) < 4 * tail.log10_error < 0.2
    assert abs(tail.averages["self_loops"][0] - loops) < 4 * tail.averages["self_loops"][1] < 0.4


@pytest.mark.long
def test_a_binned_law_agrees_with_direct_sampling(key):
    trees, edges = jg.Trees(20), np.arange(3.75, 9, 0.5)
    law = jg.rare.distribution(key, trees, "degree_moment", bins=edges)
    values = jg.observables.degree_moment(jg.draw(key, trees, 200_000))
    counts = np.histogram(values, edges)[0]
    common = counts > 300
    miss = law["log10_probability"].values[common] - np.log10(counts[common] / 200_000)
    error = np.hypot(law["log10_error"].values[common], 0.434 / np.sqrt(counts[common]))
    assert common.sum() >= 4 and (np.abs(miss) < 4 * error).all()


@pytest.mark.slow
def test_an_impossible_event_is_not_reached(key):
    with pytest.warns(jg.SamplingWarning, match="leaves >= 12 .*not reached.* no such graph"):
        tail = jg.rare.probability(key, jg.Trees(12), "leaves", at_least=12)
    assert (tail.status, tail.graphs) == ("not reached", None)
    assert math.isnan(tail.log10) and math.isnan(tail.log10_error)


@pytest.mark.slow
def test_a_value_that_was_seen_is_not_called_impossible(key, monkeypatch):
    def without_stars(search, state, sample=production.sample):
        """Exploring found the star, but the counted chains never return to it."""
        found = sample(search, state)
        return found._replace(status=np.where(state.output.values < 11, "ok", "not reached"))

    monkeypatch.setattr(production, "sample", without_stars)
    with pytest.warns(jg.SamplingWarning) as caught:
        jg.rare.distribution(key, jg.Trees(12), "leaves", high=13, effort=0.5)
    seen, absent = (str(each.message) for each in caught)
    assert "for leaves = 11 (" in seen and "so they exist" in seen and "effort above 0.5" in seen
    assert "for leaves = 12, 13 (" in absent and "ran from 2 to 11" in absent


@pytest.mark.slow
def test_a_bin_whose_first_guess_is_far_too_likely_is_still_reached(key, monkeypatch):
    def misled(search, state, plan=exploration.plan):
        production, examples = plan(search, state), search.state.examples
        production.density.log_probability[-1] += 30
        kept = examples.values < 11
        examples.values, examples.edges = examples.values[kept], examples.edges[kept]
        return production

    monkeypatch.setattr(exploration, "plan", misled)
    star = jg.rare.probability(key, jg.Trees(12), "leaves", at_least=11, error=0.3)
    assert abs(star.log10 - rare_laws.star(12)) < 3 * star.log10_error < 0.5


@pytest.mark.parametrize(
    ("ensemble", "observable", "options", "message"),
    [
        (jg.Multigraphs(300, 400), "spectral_dimension", {"at_most": 1}, "noise"),
        (jg.Trees(9), "leaves", {}, "one of at_most"),
        (jg.Trees(9), "leaves", {"at_most": 3, "max_time": 0}, "max_time"),
        (jg.Trees(9), lambda graph: graph.degrees, {"at_most": 1}, "one real number"),
        (jg.Trees(9), "leaves", {"at_most": 3, "chains": 10}, "multiple of 32"),
    ],
)
def test_bad_requests(key, ensemble, observable, options, message):
    with pytest.raises(ValueError, match=message):
        jg.rare.probability(key, ensemble, observable, **options)
