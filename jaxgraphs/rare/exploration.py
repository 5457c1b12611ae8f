"""Extend the ladder outwards, a few rungs a sweep, dragging the chains along with it.

Everything here looks towards larger values; the lower tail is explored in a mirror.
"""

import numpy as np

from jaxgraphs.rare.ladder import Ladder

_RUNG = 1.5  # the fall in log probability from one bin to the next
_RUNGS_A_SWEEP = 3
_SLACK = 4  # bins behind the frontier in which chains move freely


def pull(ladder: Ladder, side: int) -> np.ndarray:
    """A bonus that keeps the chains near the frontier on one side."""
    behind = np.arange(len(ladder.log_probability))[::-side]
    return -1.0 * np.maximum(behind - _SLACK, 0)


def frontier(ladder: Ladder, side: int) -> float:
    return side * ladder.edges[-(side > 0)] if len(ladder.edges) else -np.inf


def _beyond(values: np.ndarray, log_weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct values, and the log of the share at or above each."""
    order = np.lexsort((log_weights, -values))  # the same, in whatever order hosts report
    values, shares = values[order], np.logaddexp.accumulate(log_weights[order])
    distinct = np.diff(values, append=-np.inf) < -2e-6 * np.abs(values)  # beyond rounding
    return values[distinct][::-1], shares[distinct][::-1] - shares[-1:]


def extend(ladder: Ladder, side: int, seen: np.ndarray, log_weights: np.ndarray) -> Ladder:
    """The ladder with new rungs for the values that were `seen` past its frontier."""
    edges, logs = ladder if side > 0 else ladder.mirrored()
    values, shares = _beyond(seen, log_weights)
    base, reached = logs[-1], 0.0
    for rung in range(_RUNGS_A_SWEEP):
        place = np.searchsorted(-shares, _RUNG - reached)
        if place == len(values) or (rung and shares[place] < -_RUNG * (_RUNGS_A_SWEEP + 1)):
            break
        edges = np.append(edges, values[place - 1] / 2 + values[place] / 2).astype(np.float32)
        kept = base + reached + np.log(-np.expm1(shares[place] - reached))
        reached = shares[place]
        logs = np.concatenate([logs[:-1], [kept, base + reached]])
    return Ladder(edges, logs) if side > 0 else Ladder(edges, logs).mirrored()
