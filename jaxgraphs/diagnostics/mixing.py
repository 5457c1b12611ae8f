"""Tests of whether chains have converged. Every job that runs chains is judged by these.

A trace is an array [chains, draws] of one scalar. Chain i began at the start `starts[i % n]`, one
of n overdispersed starts (Gelman and Rubin, 1992). Each test returns a p-value, which holds for any
numbers of chains and draws. The tests use ranks alone, so heavy tails and ties do not upset them.
"""

from collections.abc import Callable, Mapping
from typing import TypeAlias

import numpy as np
from scipy.special import bdtr, ndtr, ndtri, stdtr

# The probability that a run in equilibrium gets any warning. It is small, since a scan has hundreds
# of runs, and chains that have not mixed usually fail by a wide margin.
FALSE_ALARM = 0.002
# How often a chain must leave the rarer side of a level, per draw. A chain whose lag-one
# autocorrelation is 0.7 crosses its median this often.
_CROSSING_RATE = 0.25

Traces: TypeAlias = Mapping[str, np.ndarray]


def varies(trace: np.ndarray) -> bool:
    """Return whether a trace changes by more than the rounding of float32."""
    return np.ptp(trace) > 1e-5 * np.abs(trace).max()


def start_of_each(chains: int, starts: list[str]) -> np.ndarray:
    """Return the index of each chain's start."""
    return np.arange(chains) % max(len(starts), 1)


def normal_scores(values: np.ndarray) -> np.ndarray:
    """Replace values by the normal quantiles of their ranks. Ties share their mean rank."""
    _, place, ties = np.unique(values, return_inverse=True, return_counts=True)
    # Blom's formula: rank r of n is given the quantile (r - 3/8) / (n + 1/4).
    return ndtri((ties.cumsum() - (ties - 1) / 2 - 3 / 8) / (values.size + 1 / 4))[place]


def _two_sided(difference: float, variance: float) -> float:
    return float(2 * ndtr(-abs(difference) / np.sqrt(variance))) if variance > 1e-20 else 1.0


def between_groups(trace: np.ndarray, groups: np.ndarray) -> float:
    """Test whether any group of chains differs from the rest, at any autocorrelation.

    `groups` holds a label for each chain. Each chain counts as one observation, its mean score.
    """
    means, names = normal_scores(trace).mean(axis=1), np.unique(groups)
    if len(names) < 2:
        return 1.0
    found = []
    for name in names:
        sides = means[groups == name], means[groups != name]
        # A few rare values in a small group must not pass for a difference.
        variance = sum(max(side.var(), means.var(ddof=1)) / len(side) for side in sides)
        found.append(_two_sided(sides[0].mean() - sides[1].mean(), variance))
    return min(min(found) * len(names), 1.0)


def against(trace: np.ndarray, exact: np.ndarray) -> float:
    """Test whether the chains differ from exact draws of the true law, at any autocorrelation.

    `exact` holds the scalar's value on each of those independent draws.
    """
    scores = normal_scores(np.append(trace, exact))
    own, true = scores[: trace.size].reshape(trace.shape), scores[trace.size :]
    spread, means = max(true.var(), scores.var()), own.mean(axis=1)
    # `of_chain` is the variance of one chain's mean. With few chains its estimate is uncertain, so
    # a margin is added, up to the variance of one draw. It is never taken to be less than the
    # estimate itself, or than independent draws would give.
    of_chain = min(means.var() + 8 * spread / len(means), spread)
    of_chain = max(of_chain, means.var(), spread / trace.shape[1])
    return _two_sided(means.mean() - true.mean(), of_chain / len(means) + spread / len(true))


def drift(trace: np.ndarray) -> float:
    """Test whether the first third of the draws differs from the last, alike in all chains.

    A chain in equilibrium looks the same backwards, so this holds at any autocorrelation.
    """
    chains, draws = trace.shape
    if chains < 2 or draws < 2:
        return 1.0
    scores, third = normal_scores(trace), max(draws // 3, 1)
    change = scores[:, :third].mean(axis=1) - scores[:, -third:].mean(axis=1)
    # With ties a few chains can change exactly alike, so the noise of single steps sets a floor.
    variance = max(change.var(ddof=1), (np.diff(scores) ** 2).mean() / third / 2)
    if variance < 1e-20:
        return 1.0
    return float(2 * stdtr(chains - 1, -abs(change.mean()) / np.sqrt(variance / chains)))


def _pairs_at_or_below(ranks: np.ndarray, levels: int) -> np.ndarray:
    """Count the `ranks` that lie at or below each level but the highest."""
    return np.bincount(ranks.ravel(), minlength=levels).cumsum()[:-1]


def trapping(trace: np.ndarray, rate: float = _CROSSING_RATE) -> float:
    """Test for a level that the chains cross too seldom, though some lie on each side of it.

    Of the pairs of successive draws that touch a level's rarer side, some cross it. If a chain
    leaves that side with probability `rate` at each draw, their number is about binomial.
    Of n levels the worst is taken. Neighbouring ones give much the same test, so Bonferroni's
    correction counts log2(2 n)**2 tests, and not n.
    """
    values, ranks = np.unique(trace, return_inverse=True)
    if len(values) < 2 or trace.shape[1] < 2:
        return 1.0
    first, second = ranks[:, :-1], ranks[:, 1:]
    below = _pairs_at_or_below(np.maximum(first, second), len(values))
    above = first.size - _pairs_at_or_below(np.minimum(first, second), len(values))
    crossings, stays = first.size - below - above, np.minimum(below, above)
    # Two crossings make one visit.
    visits = (crossings + 1) // 2
    odds = bdtr(visits, visits + stays, rate)
    return min(float(odds.min()) * np.log2(2 * len(values)) ** 2, 1.0)


def failing(test: Callable[..., float], traces: Traces, level: float, *more: object) -> list[str]:
    """Return the names of the traces that fail `test(trace, *more)`.

    `level` is the probability of a false alarm in any of them (Bonferroni's correction).
    """
    varying = {name: trace for name, trace in traces.items() if varies(trace)}
    return [name for name, trace in varying.items() if test(trace, *more) < level / len(traces)]


def contrast(
    name: str, trace: np.ndarray, starts: list[str], groups: np.ndarray | None = None
) -> str:
    """Describe the two starts whose chains differ most. `groups` is as in `compare_starts`."""
    groups = start_of_each(len(trace), starts) if groups is None else groups
    means = {starts[group]: trace[groups == group].mean() for group in np.unique(groups)}
    low, *_, high = sorted(means, key=means.__getitem__)
    return (
        f"{name} averages {means[low]:.4g} in the chains that began from {low}, but "
        f"{means[high]:.4g} in those from {high}"
    )


def compare_starts(
    traces: Traces, starts: list[str], level: float = FALSE_ALARM, groups: np.ndarray | None = None
) -> tuple[list[str], str]:
    """Test whether chains from different starts agree.

    `groups` is the index of each chain's start, if they did not take the starts in turn. Returns
    the names of the traces in which they disagree, and a description of the first of those. Both
    are empty if they agree.
    """
    if groups is None:
        groups = start_of_each(max(map(len, traces.values()), default=0), starts)
    names = failing(between_groups, traces, level, groups)
    return names, contrast(names[0], traces[names[0]], starts, groups) if names else ""


def split_r_hat(trace: np.ndarray) -> float:
    """Return the rank-normalised split R-hat (Vehtari et al., 2021).

    It equals that of ArviZ, whose import would add a second to each run.
    """
    half = trace.shape[1] // 2
    halves = np.vstack([trace[:, :half], trace[:, -half:]])

    def of_ranks(values: np.ndarray) -> float:
        scores = normal_scores(values)
        between, within = scores.mean(axis=1).var(ddof=1), scores.var(axis=1, ddof=1).mean()
        return np.sqrt((half - 1) / half + between / within)

    with np.errstate(all="ignore"):
        # The first compares the locations of the half chains, and the second their widths.
        return float(np.fmax(of_ranks(halves), of_ranks(np.abs(halves - np.median(halves)))))
