"""The tests by which chains are compared."""

import numpy as np
import pytest
import traces

from jaxgraphs.diagnostics import mixing
from jaxgraphs.diagnostics.estimates import carriers


@pytest.mark.long
@pytest.mark.parametrize(("chains", "draws"), [(2, 4), (4, 4), (2, 100), (64, 10), (1024, 4)])
def test_chains_in_equilibrium_are_seldom_called_unmixed(chains, draws):
    chance = np.random.default_rng(0)
    runs = (traces.in_equilibrium(chance, chains, draws) for _ in range(200))
    assert sum(traces.is_called_unmixed(run, starts=4) for run in runs) < 2


@pytest.mark.parametrize(("chains", "draws"), [(1000, 4), (1000, 100), (4096, 4)])
def test_a_few_trapped_chains_are_found(chains, draws):
    chance = np.random.default_rng(0)
    for _ in range(10):
        assert traces.is_called_unmixed([traces.with_trapped(chance, chains, draws)], starts=0)


def test_small_shifts_show_among_many_chains():
    trace = np.random.default_rng(0).normal(size=(1024, 6))
    groups, exact = np.arange(1024) % 4, np.random.default_rng(1).normal(size=1024)
    for shift, seen in ((0, False), (0.25, True)):
        odds = [
            mixing.between_groups(trace + shift * (groups == 3)[:, None], groups),
            mixing.drift(trace + np.linspace(0, shift, 6)),
            mixing.against(trace + shift, exact),
        ]
        assert [each < mixing.FALSE_ALARM for each in odds] == [seen] * 3


def test_the_carriers_of_a_rare_event_are_its_occurrences():
    values = np.zeros((4000, 4))
    values[:3, 0], values[:20, 1], values[:200, 2] = 1, -7, 1
    np.testing.assert_allclose(carriers(values), [3, 20, np.inf, np.inf], rtol=0.02)
