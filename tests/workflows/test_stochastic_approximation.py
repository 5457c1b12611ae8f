import numpy as np
import optax
import pytest

from jaxgraphs.workflows.stochastic_approximation import Optimiser, trust_region


def test_the_rate_decays_only_when_asked_and_a_resumed_one_goes_on():
    optimiser, gradient = Optimiser(optax.identity(), 1, warm_up=2), np.ones(1)
    steps = [
        optimiser.step(gradient, decays)[0] for decays in (False, True, True, True, True, True)
    ]
    assert steps[0] == steps[1] == pytest.approx(-0.4) and steps[-1] == pytest.approx(-0.04)
    assert Optimiser(optax.identity(), 1, warm_up=2, done=2).step(gradient)[0] == steps[3]


def test_the_trust_radius_grows_along_one_direction_and_resets_on_a_turn():
    optimiser, spread = Optimiser(trust_region(), 1, warm_up=1), np.array([[-1.0], [1.0]])
    steps = [optimiser.step(np.array([g]), False, spread=spread)[0] for g in (99, 99, 99, -99, 1)]
    np.testing.assert_allclose(np.divide(steps, -0.4), [8, 12, 18, -8, 1], 1e-6)
