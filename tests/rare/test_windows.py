"""Windows cover the bins, exchange chains within a replica, and reach any depth."""

import jax.numpy as jnp
import laws
import numpy as np
import pytest
import rare_laws
from hard_cases import warned
from hypothesis import given
from hypothesis import strategies as st
from rare_laws import assert_matches

import jaxgraphs as jg
from jaxgraphs.rare import exploration, tallies, windows
from jaxgraphs.rare.density_of_states import DensityOfStates
from jaxgraphs.rare.round_trips import RoundTrips
from jaxgraphs.rare.sweeps import Bounds, Log

pytestmark = pytest.mark.filterwarnings("error::jaxgraphs.SamplingWarning")


@given(st.integers(0, 400), st.integers(1, 64), st.integers(1, 10**6), st.randoms())
def test_windows_overlap_and_exchanges_stay_within_a_replica(edges, replicas, links, random):
    starts = np.array(sorted(random.sample(range(1, 500), edges)), int)
    laid = windows.lay_out(starts, 500, 32 * replicas, links)
    assert (laid.first[0], laid.last[-1]) == (0, 499) and (laid.first[1:] <= laid.last[:-1]).all()
    window_of = first = laid.assign(32 * replicas)
    assert len(window_of) >= 32 * replicas
    chance = np.random.default_rng(0)
    for parity in (0, 1, 0):
        bins = chance.integers(laid.first[window_of], laid.last[window_of] + 1)
        window_of = laid.exchanged(window_of, bins, parity)
        assert laid.holds(window_of, bins).all()
        np.testing.assert_array_equal(*(np.sort(s.reshape(-1, 32), 0) for s in (window_of, first)))


def followed(paths, anchors):
    """The trips to each bin in ten such sweeps, and which chains have not travelled."""
    paths, bias = np.array(paths, np.int32), DensityOfStates(np.arange(4.0), -np.arange(5.0)).bias()
    log, counter = Log(*np.zeros((3, *paths.shape), np.float32), paths, paths), RoundTrips.begin(3)
    sweep = tallies.stage([log], 3, 6, bias, Bounds.of(3, 0, 4)).excursions
    trips = sum(counter.follow(sweep, np.array(anchors), 0) for _ in range(10))
    return trips[1:].tolist(), counter.unmixed.tolist()


def test_chains_that_never_meet_make_no_round_trips():
    paths = [[0, 1, 0], [3, 2, 3], [0, 3, 3]]
    assert followed(paths, [0] * 5) == ([18, 9, 9, 0], [False, True, False])
    assert followed([[0, 1, 0], [2, 4, 2], [4, 3, 4]], [0, 0, 0, 2, 2]) == (
        [9, 0, 9, 9],
        [False, False, True],
    )


@pytest.mark.long
def test_a_tail_has_no_floor(key):
    star = jg.rare.probability(key, jg.Trees(330), "leaves", at_least=329, error=0.3)
    assert star.dataset.attrs["windows"] > 10
    assert abs(star.log10 - rare_laws.star(330)) < 3 * star.log10_error < 1 and star.log10 < -800


@pytest.mark.slow
def test_a_steep_count_of_your_own(key):
    def isolated(graph):
        return (graph.degrees == 0).sum()

    tail = jg.rare.probability(key, jg.SimpleGraphs(40, 60), isolated, at_least=28)
    assert abs(tail.log10 - rare_laws.isolated(40, 60, 28)) < 3 * tail.log10_error < 0.31


@pytest.mark.long
def test_the_arrays_grow_for_rare_graphs(key):
    ensemble = jg.SimpleGraphs(120, fugacity=0.001 / 0.999)
    law = jg.rare.distribution(key, ensemble, "largest_component", error=0.2)
    exact = rare_laws.largest_of_independent_links(120, 0.001)
    assert assert_matches(law, exact) == list(range(1, 121))
    assert jg.observables.links(jg.io.load(law).graphs).max() > ensemble.max_links


@pytest.mark.long
def test_a_costly_observable_of_your_own_has_the_exact_law(key):
    def pairs(graph):
        return jnp.round(jg.observables.mean_distance(graph) * 66).astype(int)

    trees = jg.Trees(12, jg.weights.growing_network(2.5))
    law, text = warned(jg.rare.distribution, key, trees, pairs, low=200, high=240)
    assert "recorded no such graph" in text and law["status"].sel(value=239) == "not reached"
    exact = {
        round(v * 66): log for v, log in rare_laws.mean_distance(12, laws.growing(2.5)).items()
    }
    assert assert_matches(law, exact) == [total for total in sorted(exact) if 200 <= total <= 240]


def _too_soon(search, state, side, is_done=exploration._is_done):
    """The first time round, the last bin is taken for far deeper."""
    logs = state.density.log_probability
    if not state.reopened and -60 < logs[-(side > 0)] < -35:
        logs[-(side > 0)] *= 2.5
    return is_done(search, state, side)


@pytest.mark.long
def test_steep_tails_are_shown_as_deep_as_asked_though_they_seem_deeper(key, monkeypatch):
    monkeypatch.setattr(exploration, "_is_done", _too_soon)
    law = jg.rare.distribution(key, jg.Trees(100), "mean_distance", down_to=-25, error=0.3)
    assert law["log10_probability"][[0, -1]].max() < -25
    assert law.sizes["value"] > 40 and (law["status"] == "ok").all()
