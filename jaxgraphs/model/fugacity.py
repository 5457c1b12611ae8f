"""Estimate how many links an ensemble with a fugacity has, before any chain has run.

Let z be the fugacity, which is the weight of each link. Let w_n be the weight of the degree n, and
W(x) the sum of w_n x**n. The multigraphs of N nodes and L links have a total weight of at most
about exp(-L) W(x)**N, at x = sqrt(2 L z). This saddle-point bound is tight where it peaks, and
simple graphs weigh less.

A directed graph has two "sides", the out-degrees and the in-degrees, each with its own weights.
Other graphs have one. Below, `logs` holds one array of log w_n for each side, indexed by n.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln, logsumexp

from jaxgraphs.weights import Weights, traits_of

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


def _log_bound(logs: Sequence[np.ndarray], fields: np.ndarray) -> np.ndarray:
    """Return the logarithm of the product of W(x) over the sides, for each log x in `fields`."""

    def log_sum(side: np.ndarray, at: np.ndarray) -> np.ndarray:
        degrees = np.flatnonzero(side > -np.inf)
        # High degrees that are negligible at the largest x are so at every other.
        top = side[degrees] + at.max(initial=-1e3) * degrees
        degrees = degrees[
            : np.flatnonzero(top > top.max(initial=-np.inf) - _NEGLIGIBLE).max(initial=0) + 1
        ]
        return logsumexp(side[degrees] + np.outer(at, degrees), axis=1)

    if len(logs) == 1:
        return log_sum(logs[0], fields)
    # In a directed graph only the product of the x of the tails and the x of the heads is fixed.
    # Every way to split it gives a bound, so take the least over a grid of log x.
    grid = np.arange(fields[0] - 12, fields[-1] + 12, 0.04)
    tails, heads = (log_sum(side, grid) for side in logs)
    others = np.interp(2 * fields[:, None] - grid, grid, heads, left=np.inf, right=np.inf)
    return (tails + others).min(axis=1)


def _where_it_matters(
    logs: Sequence[np.ndarray], fields: np.ndarray, nodes: int, rest: np.ndarray
) -> np.ndarray:
    """Return `nodes * _log_bound(logs, fields) + rest`, roughly where that is negligible.

    A fit builds many ensembles, so this saves time. log W is convex in log x, so it lies below its
    interpolation between a few points. It is computed only where that comes near the peak.
    """
    if len(logs) > 1:
        return nodes * _log_bound(logs, fields) + rest
    few = np.append(np.arange(0, len(fields) - 1, _COARSE), len(fields) - 1)
    bound = nodes * np.interp(fields, fields[few], _log_bound(logs, fields[few])) + rest
    near = bound >= bound[few].max() - _NEGLIGIBLE
    bound[near] = nodes * _log_bound(logs, fields[near]) + rest[near]
    return bound


def estimate_links(
    weights: Sequence[Weights], nodes: int, simple: bool, log_fugacity: float, stiffness: float
) -> LinkEstimate:
    """Evaluate the bound over a grid of numbers of links, and summarise it.

    Args:
        weights: the weights of each side.
        nodes: the number of nodes.
        simple: whether the graphs are simple, so that no degree exceeds nodes - 1.
        log_fugacity: the logarithm of the weight of a link.
        stiffness: each node's log weight gains this times its squared degree.
    """
    degrees = np.arange(min(nodes, _DEGREES) if simple else _DEGREES)
    logs = [side.log(degrees) for side in weights]
    # Find the largest degree that each side allows, and the largest whose weight is known for all.
    limits, known = [], len(degrees)
    for side, row in zip(weights, logs, strict=True):
        last = int(np.flatnonzero(row > -np.inf).max(initial=0))
        # The weights are taken to go on for ever if they reach the last few degrees that were
        # evaluated, or if they end by underflow and are not a table.
        endless = last > _DEGREES - 16 or (row[last] < _UNDERFLOW and not traits_of(side).last)
        known = min(known, last)
        limits.append((nodes - 1 if simple else np.inf) if endless else last)
    limit = min(limits) * nodes * len(logs) / 2

    # The grid runs up to the links that the known degrees can hold, with 30 points for each factor
    # of e.
    reach = max(known * nodes * len(logs) / 2, 1)
    links = np.geomspace(1, reach, 1 + int(30 * np.log(reach)))
    logs = [row + stiffness * degrees**2 for row in logs]
    # log x at each number of links. With two sides, x is sqrt(L z).
    fields = (np.log(2 * links / len(logs)) + log_fugacity) / 2
    # Rule out numbers of links that are too small to give every node its least degree.
    least = nodes * len(logs) / 2 * max(np.argmax(row > -np.inf) for row in logs)
    bound = _where_it_matters(logs, fields, nodes, np.where(links < least, -np.inf, -links))

    last = np.flatnonzero(bound >= bound.max() - _NEGLIGIBLE)[-1]
    # Whether the weight is still not negligible where the grid ends.
    at_reach = last == len(links) - 1
    diverges = limit == np.inf and _excess_decay(logs, known) < (
        _DECAY_TOLERANCE if at_reach else -_DECAY_TOLERANCE
    )
    most = min(limit, 2**62) if at_reach else links[min(last + 1, len(links) - 1)]

    # The log weight of one node of the complete graph, without the fugacity.
    full = sum(
        side.log(nodes - 1) + gammaln(nodes) + stiffness * (nodes - 1) ** 2 for side in weights
    )
    with np.errstate(invalid="ignore"):  # if no degree is allowed, which the caller refuses
        deficit = bound.max() - nodes * (full + log_fugacity * (nodes - 1) * len(logs) / 2)
    return LinkEstimate(
        round(links[bound.argmax()]), int(most), limit, bool(diverges), max(deficit, 0)
    )
