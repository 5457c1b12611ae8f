"""Tests of whether chains have mixed. Each gives a p-value, for any numbers of chains and draws.

A trace is [chains, draws]. The tests use ranks alone, so heavy tails and ties do not upset them.
"""

import numpy as np
from scipy.special import bdtr, ndtr, ndtri, stdtr

FALSE_ALARM = 0.002  # of a whole run in equilibrium, shared among its tests
_RETURNS = 0.25


def normal_scores(values: np.ndarray) -> np.ndarray:
    """Ranks, as the quantiles of a normal law. Ties share their mean rank."""
    _, place, ties = np.unique(values, return_inverse=True, return_counts=True)
    return ndtri((ties.cumsum() - (ties - 1) / 2 - 3 / 8) / (values.size + 1 / 4))[place]


def _two_sided(difference: float, variance: float) -> float:
    return float(2 * ndtr(-abs(difference) / np.sqrt(variance))) if variance > 1e-20 else 1.0


def between_groups(trace: np.ndarray, groups: np.ndarray) -> float:
    """Whether any group of chains differs from the rest. It holds at any autocorrelation."""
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
    """Whether the chains differ from independent draws of the true law, at any autocorrelation."""
    scores = normal_scores(np.append(trace, exact))
    own, true = scores[: trace.size].reshape(trace.shape), scores[trace.size :]
    spread, means = max(true.var(), scores.var()), own.mean(axis=1)
    # The spread of a few chains is itself uncertain, and no mean varies more than one draw.
    of_chain = min(means.var() + 8 * spread / len(means), spread)
    of_chain = max(of_chain, means.var(), spread / trace.shape[1])
    return _two_sided(means.mean() - true.mean(), of_chain / len(means) + spread / len(true))


def drift(trace: np.ndarray) -> float:
    """Whether the first third of the draws differs from the last, alike in all chains.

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
    return np.bincount(ranks.ravel(), minlength=levels).cumsum()[:-1]


def trapping(trace: np.ndarray, returns: float = _RETURNS) -> float:
    """Whether there is a level that the chains cross too seldom, though some lie on each side.

    Of the pairs of successive draws that touch a level's rarer side, some cross it. If a chain
    leaves that side with odds `returns` a draw, as one with a lag-one correlation of 0.7 does at
    its median, their number is about binomial. Bonferroni's bound covers the choice of level.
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
    odds = bdtr(visits, visits + stays, returns)
    return min(float(odds.min()) * np.log2(2 * len(values)) ** 2, 1.0)
