import numpy as np
import optax
import pytest

from jaxgraphs.workflows.stochastic_approximation import Optimiser


def test_the_rate_decays_and_a_resumed_one_goes_on():
    optimiser, gradient = Optimiser(optax.identity(), 1, warm_up=2), np.ones(1)
    steps = [optimiser.step(gradient)[0] for _ in range(5)]
    assert steps[0] == pytest.approx(-0.4) and steps[-1] == pytest.approx(-0.04)
    assert Optimiser(optax.identity(), 1, warm_up=2, done=2).step(gradient)[0] == steps[2]
