"""Estimate the ratio of two partition functions by annealing along a `Path`, in both directions.

This is thermodynamic integration out of equilibrium (Jarzynski, 1997), which is also known as
annealed importance sampling (Neal, 2001). A chain begins in equilibrium at one end of the path. It
then alternates between a small change of the position and some Metropolis moves. Its *work* is the
sum, over the intervals of the path, of its log weight at the upper end less that at the lower end.

Bennett's (1976) acceptance ratio combines the works of both directions (Crooks, 2000). It does not
need the chains to stay in equilibrium on the way. If they lag, as at a first-order transition, the
two directions give different works, and these bound the answer from both sides (Grosse, Ghahramani
and Adams, 2015).
"""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.optimize import brentq
from scipy.special import expit, logsumexp, xlogy

from jaxgraphs.base.types import Seed
from jaxgraphs.chains.driver import Driver
from jaxgraphs.chains.job import Job
from jaxgraphs.graphs.batch import Graphs
from jaxgraphs.workflows.partition_function.path import Path

# Bennett's error holds if about this many works lie where those of the two directions overlap.
_LEAST_OVERLAP = 12
_BLOCKS = 32  # the lag is noisy, so it is averaged over 1 / 32 of the path


class Works(NamedTuple):
    """What the chains of one direction found."""

    total: np.ndarray  # [chains]. It is -inf for a chain that ends outside the target.
    # The mean and the variance over the chains of each interval's work, to first order.
    means: np.ndarray
    variances: np.ndarray


class Ratio(NamedTuple):
    """The log of the target's partition function over that of the reference."""

    value: float
    error: float
    overlaps: bool  # if not, `error` is half the distance between the two bounds


def anneal(
    seed: Seed,
    path: Path,
    positions: np.ndarray,
    steps: int,
    graphs: Graphs,
    job: Job,
    is_forward: bool,
) -> Works:
    """Carry chains from `graphs` through all `positions`, with so many `steps` at each."""
    driver, intervals = Driver.start(path.sampler, seed, graphs, job), len(positions) - 1
    total, (means, variances) = np.zeros(len(graphs)), np.zeros((2, intervals))
    for count, place in enumerate(range(intervals)[:: 1 if is_forward else -1]):
        low, high = positions[place : place + 2]
        if count:  # at the first interval the chains are already in equilibrium
            path.go_to(low if is_forward else high)
            driver.advance(steps)
        change, violation = driver.without_copies(path.measure(driver.state))
        total += (high - low) * change + xlogy(violation, (1 - high) / (1 - low))
        linear = (high - low) * (change - violation / (1 - low))
        means[place], variances[place] = linear.mean(), linear.var()
    return Works(total, means, variances)


def bennett(forward: np.ndarray, backward: np.ndarray) -> Ratio:
    """Estimate the ratio from equally many works of each direction."""
    chains = len(forward)
    lower, upper = logsumexp(forward) - np.log(chains), np.log(chains) - logsumexp(-backward)
    if not np.isfinite(lower + upper):
        return Ratio(float(upper), np.inf, False)

    def shares(value: float) -> np.ndarray:
        return expit([forward - value, value - backward])

    reach = np.abs(upper - lower) + 50
    value = brentq(
        lambda value: np.subtract(*shares(value).sum(axis=1)), lower - reach, upper + reach
    )
    found = shares(value)
    if found[0].sum() < _LEAST_OVERLAP:
        # By Markov's inequality, a bound fails by more than x with a probability under exp(-x).
        return Ratio((lower + upper) / 2, abs(upper - lower) / 2 + 1, False)
    return Ratio(value, np.sqrt(found.var(axis=1, ddof=1).sum() / chains) / found[0].mean(), True)


def respaced(positions: np.ndarray, forward: Works, backward: Works, intervals: int) -> np.ndarray:
    """Return new positions, between which about equally much work is dissipated.

    In equilibrium an interval dissipates the variance of its work. Chains that lag dissipate more,
    which shows as a difference between the directions. Both grow as the square of the interval.
    """
    lag = uniform_filter1d(backward.means - forward.means, 1 + len(positions) // _BLOCKS)
    lengths = np.sqrt(np.maximum((forward.variances + backward.variances) / 2, lag))
    lengths += 0.1 * lengths.mean() + 1e-12  # so that no part of the path is left empty
    reached = np.append(0, lengths.cumsum())
    return np.unique(np.interp(np.linspace(0, reached[-1], intervals + 1), reached, positions))
