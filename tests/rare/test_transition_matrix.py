import math

import numpy as np
import pytest
from scipy import sparse

from jaxgraphs.rare import bin_estimates, tallies, transition_matrix
from jaxgraphs.rare.density_of_states import DensityOfStates
from jaxgraphs.rare.sweeps import Log
from jaxgraphs.rare.windows import Windows


def assessed(earlier_odds, odds, windows=1):
    """Two bins, with these odds for each replica. Every window holds both."""
    chance = np.random.default_rng(0)

    def stage(odds):
        rates = np.outer(np.broadcast_to(odds, 32), [0, 1000, 0, 0]) + np.array([0, 0, 1000, 0])
        flow = sparse.csr_array(chance.poisson(np.tile(rates, windows)).astype(float))
        bins = np.tile([0, 1], windows)
        return transition_matrix.TransitionCounts(
            0.0 * bins, np.full((32, len(bins)), 10**4), flow, bins
        )

    tallies = bin_estimates.Tallies(np.full(2, 99), np.zeros(2), np.zeros((2, 0, 32, 2)))
    stages, grouping = (
        ([stage(earlier_odds)], [stage(odds)]),
        bin_estimates.Grouping(np.arange(2), 2),
    )
    return bin_estimates.assess(*stages, tallies, np.zeros(2), grouping, 0)


@pytest.mark.parametrize(("earlier_odds", "status"), [(0.1, "ok"), (0.13, "drifting")])
def test_early_stages_show_drift_and_are_not_counted(earlier_odds, status):
    found = assessed(earlier_odds, 0.1)
    assert found.status[1] == status
    assert abs(found.log_probability[1] - math.log(0.1 / 1.1)) < 3 * found.error[1] < 0.08


@pytest.mark.parametrize(("odds", "status"), [([0.1, 0.1], "ok"), ([0.08, 0.12], "not mixed")])
def test_replicas_seeded_from_opposite_ends_must_agree(odds, status):
    assert assessed(0.1, np.tile(odds, 16), windows=2).status[1] == status


@pytest.mark.slow
@pytest.mark.parametrize("device", ["key", "as_on_accelerator"], ids=["cpu", "lockstep"])
def test_the_tallies_are_the_sums_over_the_log(request, device):
    request.getfixturevalue(device)
    chance, shape = np.random.default_rng(0), (128, 500)
    value, proposed = chance.integers(-9, 9, (2, *shape)).astype(np.float32)
    here, there = chance.choice([*range(6), 2047], (2, *shape)).astype(np.int32)
    log = Log(value, proposed, chance.normal(-30, 30, shape).astype(np.float32), here, there)
    windows = Windows(np.array([0, 2]), np.array([3, 5]))
    bias, window_of = (
        DensityOfStates(np.arange(5, dtype=np.float32), -np.arange(6.0)).bias(),
        windows.assign(128),
    )
    bounds = windows.bounds(window_of, np.ones(2))
    (flows,) = tallies.stage([log], 128, windows.width, bias, bounds).parts
    found = transition_matrix.no_counts(bias, windows).added(window_of, flows)

    visits, flow = np.zeros((32, 2, 5)), np.zeros((32, 2, 5, 5))
    cells = [{0: 0, 1: 1, 2: 2, 3: 3, 2047: 4}, {2: 0, 3: 1, 4: 2, 5: 3}]  # NaN counts as typical
    for (chain, time), log_ratio in np.ndenumerate(log.log_ratio):
        source, target = (cells[window_of[chain]].get(bins[chain, time]) for bins in (here, there))
        if source is not None:
            visits[chain % 32, window_of[chain], source] += 1
            if target not in (None, source):
                flow[chain % 32, window_of[chain], source, target] += math.exp(min(log_ratio, 0))
    np.testing.assert_array_equal(found.visits, visits.reshape(32, -1))
    np.testing.assert_allclose(found.flow.toarray(), flow.reshape(32, -1), 1e-6, 1e-30)

    extremes, *_, seen, logs = tallies.frontier([log], 128, -1, 4.5, bias, bounds)
    np.testing.assert_array_equal(extremes.T, [value.min(axis=1), value.max(axis=1)])
    odds = np.exp(np.minimum(log.log_ratio, 0))
    assert set(seen) == {5, 6, 7, 8, 9}
    for each in set(seen):
        weight = (value == -each).sum() + odds[(value < -4.5) & (proposed == -each)].sum()
        assert np.exp(logs[seen == each]).sum() == pytest.approx(weight, rel=1e-5)
