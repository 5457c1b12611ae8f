"""Runs that could give a precise, wrong number are right, or warn."""

import math

import hard_laws
import jax
import jax.numpy as jnp
import laws
import networkx as nx
import numpy as np
import pytest
import rare_laws

import jaxgraphs as jg
from jaxgraphs.observables import audit

pytestmark = pytest.mark.filterwarnings("error::jaxgraphs.SamplingWarning")

TWO_PHASES = jg.Trees(64, link_log_weight=lambda m, n: 5 * (m + n) / 64)
CONDENSED = jg.Trees(256, jg.weights.power_law(3, 1))


def warned(job, *arguments, **options):
    """The result, and all its warnings as one text."""
    with pytest.warns(jg.SamplingWarning) as caught:
        result = job(*arguments, **options)
    return result, "\n".join(str(warning.message) for warning in caught)


def test_the_exact_laws_have_the_known_values():
    assert hard_laws.tree_leaves(64, hard_laws.attractive(5, 64)) == pytest.approx(62.704, abs=6e-4)
    assert hard_laws.degrees(256, 255, hard_laws.power_law(3, 1))[1] == pytest.approx(0.822, 1e-3)
    assert hard_laws.uniform_mean_distance(100) == pytest.approx(11.3231926)


def test_two_phases_are_seen_and_widen_the_error(key):
    run, text = warned(jg.sample, key, TWO_PHASES, 64, measure="leaves")
    assert "from even degrees" in text and "rare.distribution" in text
    found = jg.summary(run).sel(observable="leaves")
    assert abs(found["mean"] - 62.704) < 2 * found["error"]


def test_a_users_start_is_held_against_others(key):
    pace = {"burn_in": 4000, "spacing": 200}
    text = warned(jg.sample, key, TWO_PHASES, 16, measure="leaves", start="path", **pace)[1]
    assert "The start could not be confirmed" in text
    unlike = jg.Trees(64, link_log_weight=lambda m, n: 0.25 * np.log(m / n) ** 2)
    text = warned(jg.sample, key, unlike, 64, 4, "leaves", **pace)[1]
    assert "not mixed in leaves, max_degree" in text


def test_the_remedy_for_two_phases_gives_the_truth(key):
    law = jg.rare.distribution(key, TWO_PHASES, "max_degree", low=3, high=63, error=0.3)
    exact = rare_laws.max_degree(64, hard_laws.attractive(5, 64))
    miss = law["log10_probability"] - [exact[degree] for degree in range(3, 64)]
    assert (abs(miss) < 4 * law["log10_error"]).all()


def test_a_tail_is_weighed_against_the_other_phase(key):
    tail = jg.rare.probability(key, TWO_PHASES, "max_degree", at_most=3)
    assert abs(tail.log10 + 19.948) < 3 * tail.log10_error < 0.4


def test_a_tail_is_not_ok_while_the_phases_stay_apart(key):
    tail, text = warned(jg.rare.probability, key, TWO_PHASES, "max_degree", at_most=3, effort=1e-3)
    assert (tail.status, tail.log10_error) == ("not mixed", math.inf) and "not mixed" in text


def test_the_remedy_for_wide_gaps_gives_the_truth(key):
    table = {1: 1.0, 3: 0.3, 9: 0.05}

    def trees(weights):
        return jg.Trees(34, weights, link_log_weight=lambda m, n: 0 * m)

    def in_gaps(graph):
        return (~jnp.isin(graph.degrees, jnp.array(list(table)))).sum()

    text = warned(jg.sample, key, trees(table), 64, 4, "leaves", burn_in=512, spacing=512)[1]
    assert "give the missing degrees weights" in text
    filled = trees({degree: 0.7**degree for degree in range(1, 10)} | table)
    found = jg.rare.probability(key, filled, in_gaps, at_most=0, measure="leaves")
    leaves, error = found.averages["leaves"]
    assert abs(leaves - hard_laws.tree_leaves(34, laws.tabled(table))) < 3 * error < 1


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


def clusters(key, graph):
    """Of a tree whose links are each cut with odds 0.3."""
    return 1 + jax.random.bernoulli(key, 0.3, (graph.links,)).sum()


def test_a_random_observable_gets_a_key_for_each_graph(key):
    measure = {"first": clusters, "last": lambda graph, key: clusters(key, graph)}
    run = jg.sample(key, jg.Trees(64), 500, 4, measure)
    found = jg.summary(run)
    assert (abs(found["mean"] - 19.9) < 3.5 * found["error"]).all()
    np.testing.assert_allclose(found["error"], math.sqrt(63 * 0.21 / 2000), rtol=0.05)
    for axis in ("chain", "draw"):
        assert run["first"].var(axis, ddof=1).mean() == pytest.approx(63 * 0.21, rel=0.12)
    with pytest.raises(ValueError, match="takes a key"):
        jg.rare.probability(key, jg.Trees(64), clusters, at_least=40)


def test_a_fixed_key_in_an_observable_warns(key):
    measure = {"fixed": lambda graph: clusters(jax.random.key(1), graph) + graph.degrees.max()}
    assert "fixed key" in warned(jg.sample, key, jg.Trees(64), 64, 2, measure)[1]


def test_an_overflow_is_caught_in_every_job(key):
    measure = {
        "whole": lambda graph: (graph.degrees**4).mean(),
        "real": lambda graph: (graph.degrees.astype(float) ** 4).mean(),
    }
    trees = jg.Trees(512, jg.weights.power_law(3, 1))
    text = warned(jg.sample, key, trees, 64, 1, measure)[1]
    assert "overflowed in whole" in text and "real" not in text
    text = warned(jg.analyze, key, nx.star_graph(300), null=None, measure=measure)[1]
    assert "overflowed in whole" in text and "real" not in text
    tail = warned(
        jg.rare.probability, key, jg.Trees(12), lambda g: g.degrees.max() ** 12, at_least=2e9
    )[0]
    assert tail.status in ("overflow", "not reached") and "overflowed" in str(tail.dataset.attrs)


@pytest.mark.parametrize(
    "function",
    [
        lambda x: (x * x).max(),
        lambda x: (x * 30_000).sum(),
        lambda x: x @ x,
        lambda x: jnp.prod(x),
        lambda x: jax.jit(jnp.square)(x)[0],
        lambda x: (x * 1e5).astype(int)[0],
        lambda x: jnp.zeros(1, int).at[x * 0].add(x * 30_000)[0],
    ],
)
def test_integer_arithmetic_is_guarded(function):
    for size, overflows in ((20, False), (50_000, True)):
        value, flag = audit.guarded(function, numbers := jnp.full(3, size))
        assert value == function(numbers) and flag == overflows


def test_our_own_observables_raise_no_false_overflow(key):
    graph = jg.draw(key, jg.Multigraphs(300, 400))[0]
    for own in (jg.observables.mean_distance, jg.observables.clustering, jg.observables.components):
        value, flag = audit.guarded(lambda graph, own=own: own(graph), graph)
        assert value == own(graph) and not flag


def test_simple_graphs_are_not_called_condensed(key):
    ensemble = jg.SimpleGraphs(12, 12, jg.weights.power_law(3, 1))
    about = jg.summary(jg.sample(key, ensemble, 64, 4, "leaves")).attrs
    assert about["phase"] == "condensed in multigraphs" and "multigraphs" in about["phase_note"]
