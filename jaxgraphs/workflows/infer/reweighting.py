"""The maximum of the likelihood that one run gives by reweighting (Geyer and Thompson, 1992)."""

from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, softmax

from jaxgraphs.workflows.infer.problem import inverse

_ITERATIONS = 60
_VANISHED = 1e-4  # of a variance, against the run's own


class Shift(NamedTuple):
    step: np.ndarray  # from the parameters of the run
    information: np.ndarray
    monte_carlo_errors: np.ndarray
    share: float  # of the run's graphs that still count there
    flat: np.ndarray  # the parameters in which there is no maximum


def _covariance(found: np.ndarray, weights: np.ndarray) -> np.ndarray:
    spread = (found - weights @ found) * (np.ptp(found, axis=0) > 0)
    return spread.T @ (weights[:, None] * spread)


def maximum(deviations: np.ndarray) -> Shift:
    """From the scores less the network's, as [chains, draws, parameters]."""
    chains, draws, count = deviations.shape
    found, step = deviations.reshape(-1, count), np.zeros(count)
    first = _covariance(found, softmax(found @ step))
    for _ in range(_ITERATIONS):
        weights = softmax(found @ step)
        covariance, flat = inverse(information := _covariance(found, weights))
        flat |= np.diag(information) < _VANISHED * np.diag(first)
        change = -covariance @ (weights @ found)
        if flat.any() or np.abs(found @ change).max() < 1e-6:
            break
        while logsumexp(found @ (step + change)) > logsumexp(found @ step) + 1e-12:
            change /= 2
        step += change
    by_chain = (weights[:, None] * found).reshape(chains, draws, count).sum(axis=1)
    errors = np.sqrt(chains) * (by_chain @ covariance).std(axis=0, ddof=1)
    is_missed = (np.abs(weights @ found) > 0.01 * np.sqrt(np.diag(first))).any()
    share = 0.0 if is_missed else 1 / (weights @ weights) / len(weights)
    return Shift(step, information, errors, share, flat)
