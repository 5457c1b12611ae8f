"""Stochastic approximation (Robbins and Monro, 1951), as `fit_weights` and `infer` use it.

The gradient of a log likelihood is estimated from chains that persist while the parameters change
under them (Younes, 1999). An optax optimiser turns each noisy natural gradient into a step. The
late iterates are averaged, which is as precise as the noise allows (Polyak and Juditsky, 1992).

A chain's scores are the derivatives of its log weight in the parameters. The natural gradient is
the gradient times the inverse of their covariance, so that a learning rate of 1 is a Newton step.
"""

from typing import NamedTuple

import numpy as np
import optax

from jaxgraphs.samplers.sampler import Sampler

# The first learning rate, as a share of a full Newton step. The chains lag behind the parameters,
# so a full step would overshoot. The rate then falls tenfold, which quietens the iterates.
_FIRST_RATE, _FALL = 0.4, 0.1
# The most by which one step may change a chain's log weight against the others, at first. The
# chains say little about an ensemble that lies further off. The limit is multiplied by the second
# number at each step that exceeds it and continues the last one's direction, and else is reset.
_TRUST_RADIUS, _TRUST_GROWTH = 8.0, 1.5


def iteration_steps(sampler: Sampler, links: int) -> int:
    """Return the moves that a chain attempts between two steps of the parameters.

    It is 8 to 16 for each of `links`, which is enough to renew them all, or the sampler's least
    number of steps if that is more.
    """
    return max(1 << (8 * links).bit_length(), sampler.step_multiple)


class _TrustState(NamedTuple):
    radius: float
    direction: np.ndarray  # of the last step


def trust_region() -> optax.GradientTransformationExtraArgs:
    """Return a transformation that shortens a step to within an adaptive trust radius.

    Its `update` needs `spread`: the score of each chain less their mean, as [chains, parameters].
    """

    def update(
        step: np.ndarray, state: _TrustState, params: None = None, *, spread: np.ndarray
    ) -> tuple[np.ndarray, _TrustState]:
        change = spread @ step  # in each chain's log weight
        reach, goes_on = np.abs(change).max(), change @ (spread @ state.direction) > 0
        radius = _TRUST_GROWTH * state.radius if goes_on and reach > state.radius else _TRUST_RADIUS
        return step * np.float32(radius / max(reach, radius)), _TrustState(radius, step)

    return optax.GradientTransformationExtraArgs(
        lambda params: _TrustState(_TRUST_RADIUS, np.zeros_like(params)), update
    )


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

    def step(
        self, natural_gradient: np.ndarray, decays: bool = True, **more: np.ndarray
    ) -> np.ndarray:
        """Return the change of the parameters. Unless it `decays`, the rate then stays as it is.

        The change goes against `natural_gradient`. `more` is passed on to the limit's `update`.
        """
        gradient = natural_gradient.astype(np.float32)
        change, (limit, rate) = self._optimiser.update(gradient, self._state, **more)
        self._state = (limit, rate if decays else self._state[1])
        return np.asarray(change, float)


def averaged(average: np.ndarray, latest: np.ndarray, counted: int) -> np.ndarray:
    """Add the `latest` iterate to the `average` of `counted` earlier ones."""
    return optax.incremental_update(latest, average, 1 / (counted + 1))
