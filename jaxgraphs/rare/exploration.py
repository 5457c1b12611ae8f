"""Extend the ladder outwards, a few rungs a sweep, dragging the chains along with it.

Everything here looks towards larger values; the lower tail is explored in a mirror.
"""

import numpy as np

from jaxgraphs.rare.ladder import Bias, Ladder
from jaxgraphs.rare.walkers import Log

_RUNG = 1.5  # the fall in log probability from one bin to the next
_RUNGS_A_SWEEP = 3
_SLACK = 4  # bins behind the frontier in which chains move freely


def pull(ladder: Ladder, side: int) -> np.ndarray:
    """A bonus that keeps the chains near the frontier on one side."""
    behind = np.arange(len(ladder.log_probability))[::-side]
    return -1.0 * np.maximum(behind - _SLACK, 0)


def _beyond(frontier: float, side: int, bias: Bias, log: Log) -> tuple[np.ndarray, np.ndarray]:
    """The values past the frontier, and the log of the share at or above each.

    Each proposal counts with the odds that it would have with no bias, so values too rare to be
    visited are still seen, with about the right probability.
    """
    there = side * log.value > frontier
    moves = there & (side * log.proposed > frontier) & (log.log_ratio > -np.inf)
    push = bias.log_weights[log.proposed_bin[moves]] - bias.log_weights[log.bin[moves]]
    log_odds = np.minimum(log.log_ratio[moves].astype(float) - push, 0)
    values = side * np.concatenate([log.value[there], log.proposed[moves]])
    log_weights = np.concatenate([np.zeros(there.sum()), log_odds])
    order = np.argsort(-values)
    values, shares = values[order], np.logaddexp.accumulate(log_weights[order])
    distinct = np.diff(values, append=-np.inf) < -2e-6 * np.abs(values)  # beyond rounding
    return values[distinct][::-1], shares[distinct][::-1] - shares[-1:]


def extend(ladder: Ladder, side: int, bias: Bias, log: Log) -> Ladder:
    """The ladder with whatever new rungs this sweep has shown."""
    edges, logs = ladder if side > 0 else ladder.mirrored()
    values, shares = _beyond(edges[-1] if len(edges) else -np.inf, side, bias, log)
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
