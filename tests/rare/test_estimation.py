import math

import numpy as np
import pytest
from scipy import sparse

from jaxgraphs.rare import assessment, estimation, tallies
from jaxgraphs.rare.ladder import Ladder
from jaxgraphs.rare.walkers import Log


@pytest.mark.parametrize(("earlier_odds", "status"), [(0.1, "ok"), (0.13, "drifting")])
def test_early_stages_show_drift_and_are_not_counted(earlier_odds, status):
    chance = np.random.default_rng(0)

    def stage(odds):
        flow = chance.poisson([0, 1000 * odds, 1000, 0], (32, 4)).astype(float)
        return estimation.Stage(np.zeros(2), np.full((32, 2), 10**4), sparse.csr_array(flow))

    tallies = assessment.Tallies(np.full(2, 99), np.zeros(2), np.zeros((2, 0, 32, 2)))
    stages = [stage(earlier_odds)], [stage(0.1)]
    found = assessment.assess(*stages, tallies, np.zeros(2), np.eye(2, dtype=bool), 0)
    assert found.status[1] == status
    assert abs(found.log_probability[1] - math.log(0.1 / 1.1)) < 3 * found.error[1] < 0.08


@pytest.mark.slow
@pytest.mark.parametrize("device", ["key", "as_on_gpu"], ids=["cpu", "gpu"])
def test_the_tallies_are_the_sums_over_the_log(request, device):
    request.getfixturevalue(device)
    chance, shape, bins = np.random.default_rng(0), (64, 500), 7
    value, proposed = chance.integers(-9, 9, (2, *shape)).astype(np.float32)
    here, there = chance.choice([*range(bins - 1), 2047], (2, *shape)).astype(np.int32)
    log = Log(value, proposed, chance.normal(-30, 30, shape).astype(np.float32), here, there)
    (flows,), _ = tallies.stage([log], 64, bins, 2)
    sums = estimation.by_replica(flows, np.arange(64))
    found = estimation.add(estimation.empty_stage(np.zeros(bins)), flows.visits, *sums)
    visits, flow = np.zeros((32, bins)), np.zeros((32, bins, bins))
    cells = np.arange(64)[:, None] % 32, np.minimum(here, bins - 1), np.minimum(there, bins - 1)
    np.add.at(visits, cells[:2], 1)
    np.add.at(flow, cells, np.exp(np.minimum(log.log_ratio, 0), dtype=float) * (here != there))
    np.testing.assert_array_equal(found.visits, visits)
    np.testing.assert_allclose(found.flow.toarray(), flow.reshape(32, -1), 1e-6, 1e-30)

    bias = Ladder(np.arange(5, dtype=np.float32), -np.arange(6.0)).bias()
    extremes, seen, logs = tallies.frontier([log], 64, -1, 4.5, bias)
    np.testing.assert_array_equal(extremes.T, [value.min(axis=1), value.max(axis=1)])
    odds = np.exp(np.minimum(log.log_ratio - bias.log_weights[there] + bias.log_weights[here], 0))
    assert set(seen) == {5, 6, 7, 8, 9}
    for each in set(seen):
        weight = (value == -each).sum() + odds[(value < -4.5) & (proposed == -each)].sum()
        assert np.exp(logs[seen == each]).sum() == pytest.approx(weight, rel=1e-5)


def test_chains_that_never_meet_make_no_round_trips():
    trips, farthest = np.zeros(5), np.full((2, 3), -1)
    paths = np.array([[0, 1, 0], [3, 2, 3], [0, 3, 3]], np.int32)
    log = Log(*np.zeros((3, 3, 3), np.float32), paths, paths)
    (flows,), excursions = tallies.stage([log], 3, 5, 0)
    for _ in range(10):
        estimation.count_trips(excursions, 0, farthest, trips)
    assert trips.tolist() == [0, 18, 9, 9, 0]
    stuck = estimation.unmixed_visits(flows.visits, 0, farthest)
    assert stuck.tolist() == [0, 0, 1, 2, 0]
