"""How many links an ensemble with a fugacity can have, before any chain has run.

With W(x) the sum of w_n x**n, multigraphs of L links weigh at most about exp(-L) W(x)**N in all,
at x = sqrt(2 L z). The bound is tight where it peaks, and simple graphs weigh less.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln, logsumexp

from jaxgraphs.weights import Weights, traits_of

_DEGREES = 2**13  # that are looked at
_NEGLIGIBLE = 40  # the logarithm of a weight, below the peak's
_UNDERFLOW = -690
_DOUBT = 0.03  # in an exponent. Within it, the fugacity decides.


class Outlook(NamedTuple):
    typical: int  # links
    most: int  # beyond which the weight is negligible
    limit: float  # that the degrees allow
    diverges: bool
    complete_lacks: float  # in log weight, to outweigh all other simple graphs


def _spare_decay(logs: Sequence[np.ndarray], known: int) -> float:
    """For weights like n!**-a, up to the degree `known`: a, less the half that a sum needs.

    That is because 2 L link ends can be paired in about sqrt((2 L)!) ways.
    """
    step = max(known // 5, 1)
    samples = [[side[n : n + 12].max() for n in (step, 2 * step, 4 * step)] for side in logs]
    one, two, four = np.mean(samples, axis=0)  # in these shares, a factor c**n drops out
    return (3 * two - four - 2 * one) / (2 * step * np.log(2)) - 0.5


def _log_bound(logs: Sequence[np.ndarray], fields: np.ndarray) -> np.ndarray:
    """Of the product of W over the sides, for each log x of `fields`."""

    def log_sum(side: np.ndarray, at: np.ndarray) -> np.ndarray:
        degrees = np.flatnonzero(side > -np.inf)
        return logsumexp(side[degrees] + np.outer(at, degrees), axis=1)

    if len(logs) == 1:
        return log_sum(logs[0], fields)
    # Only the product of the tails' field and the heads' is set, so the least bound is taken.
    grid = np.arange(fields[0] - 12, fields[-1] + 12, 0.04)
    tails, heads = (log_sum(side, grid) for side in logs)
    others = np.interp(2 * fields[:, None] - grid, grid, heads, left=np.inf, right=np.inf)
    return (tails + others).min(axis=1)


def outlook(
    weights: Sequence[Weights], nodes: int, simple: bool, log_fugacity: float, stiffness: float
) -> Outlook:
    """`stiffness` times its squared degree is added to the log weight of each node."""
    degrees = np.arange(min(nodes, _DEGREES) if simple else _DEGREES)
    logs, limits, known = [side.log(degrees) for side in weights], [], len(degrees)
    for side, row in zip(weights, logs, strict=True):
        last = int(np.flatnonzero(row > -np.inf).max(initial=0))
        endless = last > _DEGREES - 16 or (row[last] < _UNDERFLOW and not traits_of(side).last)
        known = min(known, last)
        limits.append((nodes - 1 if simple else np.inf) if endless else last)
    limit = min(limits) * nodes * len(logs) / 2
    reach = max(known * nodes * len(logs) / 2, 1)
    links = np.geomspace(1, reach, 1 + int(30 * np.log(reach)))
    logs = [row + stiffness * degrees**2 for row in logs]
    fields = (np.log(2 * links / len(logs)) + log_fugacity) / 2
    bound = nodes * _log_bound(logs, fields) - links
    bound[links < nodes * len(logs) / 2 * max(np.argmax(row > -np.inf) for row in logs)] = -np.inf
    last = np.flatnonzero(bound >= bound.max() - _NEGLIGIBLE)[-1]
    at_reach = last == len(links) - 1
    diverges = limit == np.inf and _spare_decay(logs, known) < (_DOUBT if at_reach else -_DOUBT)
    most = min(limit, 2**62) if at_reach else links[min(last + 1, len(links) - 1)]
    full = sum(
        side.log(nodes - 1) + gammaln(nodes) + stiffness * (nodes - 1) ** 2 for side in weights
    )
    lacks = bound.max() - nodes * (full + log_fugacity * (nodes - 1) * len(logs) / 2)
    return Outlook(round(links[bound.argmax()]), int(most), limit, bool(diverges), max(lacks, 0))
