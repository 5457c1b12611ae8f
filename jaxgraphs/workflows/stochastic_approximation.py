"""Stochastic approximation (Robbins and Monro, 1951), as `fit_weights` uses it.

The gradient of a log likelihood is estimated from chains that persist while the parameters change
under them (Younes, 1999). An optax optimiser turns each noisy natural gradient into a step. The
late iterates are averaged, which is as precise as the noise allows (Polyak and Juditsky, 1992).

A chain's scores are the derivatives of its log weight in the parameters. The natural gradient is
the gradient times the inverse of their covariance, so that a learning rate of 1 is a Newton step.
"""

import numpy as np
import optax

from jaxgraphs.samplers.sampler import Sampler

# The first learning rate, as a share of a full Newton step. The chains lag behind the parameters,
# so a full step would overshoot. The rate then falls tenfold, which quietens the iterates.
_FIRST_RATE, _FALL = 0.4, 0.1


def iteration_steps(sampler: Sampler, links: int) -> int:
    """Return the moves that a chain attempts between two steps of the parameters.

    It is 8 to 16 for each of `links`, which is enough to renew them all, or the sampler's least
    number of steps if that is more.
    """
    return max(1 << (8 * links).bit_length(), sampler.step_multiple)


class Optimiser:
    """Gradient descent with a limit on each step, and a learning rate that decays.

    `limit` shortens a step before the rate is applied, and `size` is the number of parameters. The
    rate falls over twice `warm_up` steps. `done` is the position in that schedule.
    """

    def __init__(
        self, limit: optax.GradientTransformation, size: int, warm_up: int, done: int = 0
    ) -> None:
        rate = optax.cosine_decay_schedule(_FIRST_RATE, 2 * warm_up, alpha=_FALL)
        self._optimiser = optax.chain(limit, optax.sgd(rate))
        self._state = optax.tree_utils.tree_set(self._optimiser.init(np.zeros(size)), count=done)

    def step(self, natural_gradient: np.ndarray) -> np.ndarray:
        """Return the change of the parameters, which goes against `natural_gradient`."""
        change, self._state = self._optimiser.update(
            natural_gradient.astype(np.float32), self._state
        )
        return np.asarray(change, float)


def averaged(average: np.ndarray, latest: np.ndarray, counted: int) -> np.ndarray:
    """Add the `latest` iterate to the `average` of `counted` earlier ones."""
    return optax.incremental_update(latest, average, 1 / (counted + 1))
