"""Estimate how many links an ensemble with a fugacity has, before any chain has run.

Let z be the fugacity, which is the weight of each link. Let w_n be the weight of the degree n, and
W(x) the sum of w_n x**n. The multigraphs of N nodes and L links have a total weight of at most
about exp(-L) W(x)**N, at x = sqrt(2 L z). This saddle-point bound is tight where it peaks, and
simple graphs weigh less.

A directed graph has two "sides", the out-degrees and the in-degrees, each with its own weights. So
has a bipartite graph, in its rows and columns. Other graphs have one. Below, `logs` holds one array
of log w_n for each side, indexed by n, and `boxes` the number of nodes of each side.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln, logsumexp

from jaxgraphs.model.spec import Side
from jaxgraphs.weights import traits_of

# The number of degrees at which the weights are evaluated. More would show more of their tail, but
# would slow down the construction of every ensemble with a fugacity.
_DEGREES = 2**13
# A number of links is negligible if its log weight is this far below the peak: e**-40 is 4e-18.
_NEGLIGIBLE = 40
_COARSE = 24  # points of the grid of links, for each one of a first, rough evaluation
# Weights that end below e**-690, or 1e-300, are taken to have underflowed, not to have been cut
# off.
_UNDERFLOW = -690
# The uncertainty allowed in the estimate of `_excess_decay`. Within this distance of 0 the exponent
# cannot tell whether the sum converges, so the bound at the given fugacity decides.
_DECAY_TOLERANCE = 0.03


class LinkEstimate(NamedTuple):
    """What the node weights and the fugacity imply for the number of links."""

    typical: int  # the number of links at which the bound peaks
    most: int  # the number beyond which the weight is negligible
    limit: float  # the largest number that the degrees allow, which may be inf
    diverges: bool  # whether the partition function is infinite
    complete_graph_deficit: float  # how far the complete graph's log weight is below the peak


def _excess_decay(logs: Sequence[np.ndarray], known: int) -> float:
    """Return a - 1/2 for weights that fall like n!**-a, judged from degrees up to `known`.

    The partition function converges only if a exceeds 1/2, because 2 L link ends can be paired in
    about sqrt((2 L)!) ways.
    """
    step = max(known // 5, 1)
    # The maximum over a dozen neighbouring degrees passes over any that are forbidden.
    samples = [[side[n : n + 12].max() for n in (step, 2 * step, 4 * step)] for side in logs]
    one, two, four = np.mean(samples, axis=0)
    # This combination cancels any factor C c**n in the weights, and turns log w_n = -a n log n
    # into 2 a step log 2.
    return (3 * two - four - 2 * one) / (2 * step * np.log(2)) - 0.5


def _log_bound(logs: Sequence[np.ndarray], boxes: Sequence[int], fields: np.ndarray) -> np.ndarray:
    """Return the logarithm of the product of W(x) over all boxes, for each log x in `fields`."""

    def log_sum(side: np.ndarray, at: np.ndarray) -> np.ndarray:
        degrees = np.flatnonzero(side > -np.inf)
        # High degrees that are negligible at the largest x are so at every other.
        top = side[degrees] + at.max(initial=-1e3) * degrees
        degrees = degrees[
            : np.flatnonzero(top > top.max(initial=-np.inf) - _NEGLIGIBLE).max(initial=0) + 1
        ]
        return logsumexp(side[degrees] + np.outer(at, degrees), axis=1)

    if len(logs) == 1:
        return boxes[0] * log_sum(logs[0], fields)
    # With two sides, only the product of the x of the tails and the x of the heads is fixed.
    # Every way to split it gives a bound, so take the least over a grid of log x.
    grid = np.arange(fields[0] - 12, fields[-1] + 12, 0.04)
    tails, heads = (count * log_sum(side, grid) for side, count in zip(logs, boxes, strict=True))
    others = np.interp(2 * fields[:, None] - grid, grid, heads, left=np.inf, right=np.inf)
    return (tails + others).min(axis=1)


def _where_it_matters(
    logs: Sequence[np.ndarray], boxes: Sequence[int], fields: np.ndarray, rest: np.ndarray
) -> np.ndarray:
    """Return `_log_bound(logs, boxes, fields) + rest`, roughly where that is negligible.

    A fit builds many ensembles, so this saves time. log W is convex in log x, so it lies below its
    interpolation between a few points. It is computed only where that comes near the peak.
    """
    if len(logs) > 1:
        return _log_bound(logs, boxes, fields) + rest
    few = np.append(np.arange(0, len(fields) - 1, _COARSE), len(fields) - 1)
    bound = np.interp(fields, fields[few], _log_bound(logs, boxes, fields[few])) + rest
    near = bound >= bound[few].max() - _NEGLIGIBLE
    bound[near] = _log_bound(logs, boxes, fields[near]) + rest[near]
    return bound


def estimate_links(
    sides: Sequence[Side], simple: bool, log_fugacity: float, stiffness: float
) -> LinkEstimate:
    """Evaluate the bound over a grid of numbers of links, and summarise it.

    Args:
        sides: the weights and the number of nodes of each side.
        simple: whether the graphs are simple, so that a node links to each other one at most once.
        log_fugacity: the logarithm of the weight of a link.
        stiffness: each node's log weight gains this times its squared degree.
    """
    boxes = [side.boxes for side in sides]
    # The degrees of the complete graph, and the number of link ends that each link gives a side.
    full, ends = [side.largest or side.boxes - 1 for side in sides], 2 / len(sides)
    lengths = [min(top + 1, _DEGREES) if simple else _DEGREES for top in full]
    logs = [side.weights.log(np.arange(n)) for side, n in zip(sides, lengths, strict=True)]
    # Find the largest degree that each side allows, and the largest whose weight is known.
    limits, lasts = [], []
    for (weights, count, _), top, row in zip(sides, full, logs, strict=True):
        last = int(np.flatnonzero(row > -np.inf).max(initial=0))
        # The weights are taken to go on for ever if they reach the last few degrees that were
        # evaluated, or if they end by underflow and are not a table.
        endless = last > _DEGREES - 16 or (row[last] < _UNDERFLOW and not traits_of(weights).last)
        lasts.append(last)
        limits.append(count * ((top if simple else np.inf) if endless else last))
    limit = min(limits) / ends

    # The grid runs up to the links that the known degrees can hold, with 30 points for each factor
    # of e.
    reach = max(np.multiply(lasts, boxes).min() / ends, 1)
    links = np.geomspace(1, reach, 1 + int(30 * np.log(reach)))
    logs = [row + stiffness * np.arange(len(row)) ** 2 for row in logs]
    # log x at each number of links. With two sides, x is sqrt(L z).
    fields = (np.log(ends * links) + log_fugacity) / 2
    # Rule out numbers of links that are too small to give every node its least degree.
    least = np.multiply([np.argmax(row > -np.inf) for row in logs], boxes).max() / ends
    bound = _where_it_matters(logs, boxes, fields, np.where(links < least, -np.inf, -links))

    last = np.flatnonzero(bound >= bound.max() - _NEGLIGIBLE)[-1]
    # Whether the weight is still not negligible where the grid ends.
    at_reach = last == len(links) - 1
    diverges = limit == np.inf and _excess_decay(logs, min(lasts)) < (
        _DECAY_TOLERANCE if at_reach else -_DECAY_TOLERANCE
    )
    most = min(limit, 2**62) if at_reach else links[min(last + 1, len(links) - 1)]

    complete = log_fugacity * full[0] * boxes[0] / ends + sum(
        side.boxes * (side.weights.log(top) + gammaln(top + 1) + stiffness * top**2)
        for side, top in zip(sides, full, strict=True)
    )
    with np.errstate(invalid="ignore"):  # if no degree is allowed, which the caller refuses
        deficit = bound.max() - complete
    return LinkEstimate(
        round(links[bound.argmax()]), int(most), limit, bool(diverges), max(deficit, 0)
    )
