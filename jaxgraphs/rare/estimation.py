"""Probabilities of bins from the flow between them, pooled over stages of different bias.

In equilibrium the flows i -> j and j -> i balance. Their observed ratio, beside the time spent in
each bin, therefore gives P_j / P_i even before the chains have spread evenly. The likelihood is
that of a Bradley-Terry model, which is concave; it is the reversible Markov-model estimator.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve
from scipy.special import expit

from jaxgraphs.rare.walkers import Log

REPLICAS = 32
RESAMPLES = np.vstack([np.ones(REPLICAS), 1 - np.eye(REPLICAS)])  # all, then all but each
_PRIOR = 0.01  # of one transition between neighbouring bins, to tie in those with no flow
_FIRST_VISITS = 4


class Stage(NamedTuple):
    """What the replicas saw under one bias. Undefined graphs have the last bin."""

    log_bias: np.ndarray  # [bins]
    visits: np.ndarray  # [replicas, bins]
    flow: sparse.csr_array  # [replicas, bins * bins]: expected transitions


def empty_stage(log_bias: np.ndarray) -> Stage:
    bins = len(log_bias)
    return Stage(log_bias, np.zeros((REPLICAS, bins)), sparse.csr_array((REPLICAS, bins * bins)))


def _departures(bins: int, log: Log, replica: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """One replica's visits, and the pair of bins and the odds of each proposal to leave a bin."""
    here, there = (np.minimum(a[replica::REPLICAS], bins - 1) for a in (log.bin, log.proposed_bin))
    log_ratio = log.log_ratio[replica::REPLICAS]
    leaves = np.flatnonzero((here != there) & (log_ratio > -80))
    odds = np.exp(np.minimum(log_ratio.take(leaves), 0))
    return np.bincount(here.ravel(), minlength=bins), (here * bins + there).take(leaves), odds


def add(stage: Stage, log: Log) -> Stage:
    """A replica at a time, which keeps its part of the log in the cache."""
    bins = len(stage.log_bias)
    visits, codes, odds = zip(*(_departures(bins, log, r) for r in range(REPLICAS)), strict=True)
    # Numbering only the pairs that occur keeps the count linear, with no sort.
    number = np.zeros(bins * bins, np.int32)
    for some in codes:
        number[some] = 1
    pairs = np.flatnonzero(number)
    number[pairs] = np.arange(len(pairs))
    sums = np.stack(
        [np.bincount(number.take(c), o, len(pairs)) for c, o in zip(codes, odds, strict=True)]
    )
    rows, columns = np.nonzero(sums)
    flow = sparse.csr_array((sums[rows, columns], (rows, pairs[columns])), stage.flow.shape)
    return Stage(stage.log_bias, stage.visits + np.stack(visits), stage.flow + flow)


def _contests(stage: Stage, used: np.ndarray) -> tuple[np.ndarray, ...]:
    """For each flow: its bins, its size, and the log odds of its direction at equal P."""
    visits, flow = used @ stage.visits, sparse.csr_array(used[None]) @ stage.flow
    source, target = np.divmod(flow.indices, len(visits))
    both = visits[target] > 0
    source, target = source[both], target[both]
    exposure = np.log(np.maximum(visits, 1)) - stage.log_bias
    return source, target, flow.data[both], exposure[source] - exposure[target]


def solve(stages: list[Stage], guess: np.ndarray, used: np.ndarray = RESAMPLES[0]) -> np.ndarray:
    """log P of each bin, normalised over those visited, from the replicas marked in `used`."""
    lower, upper = np.arange(len(guess) - 1), np.arange(1, len(guess))
    step, prior = guess[upper] - guess[lower], np.full(len(lower), _PRIOR)
    tied = [(lower, upper, prior, -step), (upper, lower, prior, step)]
    parts = [_contests(stage, used) for stage in stages] + tied
    source, target, size, offset = map(np.concatenate, zip(*parts, strict=True))
    shape = (len(guess),) * 2

    def loss(logs: np.ndarray) -> float:
        return size @ np.logaddexp(0, logs[source] - logs[target] - offset)

    logs = guess.copy()
    for _ in range(100):
        odds = expit(offset + logs[target] - logs[source])
        surplus = size * (1 - odds)
        slope = np.bincount(target, surplus, len(logs)) - np.bincount(source, surplus, len(logs))
        stiffness = sparse.csr_array((surplus * odds + 1e-9, (source, target)), shape)
        stiffness += stiffness.T
        laplacian = sparse.diags_array(stiffness.sum(axis=0)) - stiffness
        change = np.append(0, spsolve(laplacian.tocsc()[1:, 1:], slope[1:]))
        if np.abs(change).max() < 1e-4:
            break
        change /= max(np.abs(np.diff(change)).max() / 4, 1)
        present = loss(logs)
        while loss(logs + change) > present and np.abs(change).max() > 1e-6:
            change /= 2
        logs += change
    visited = used @ sum(stage.visits for stage in stages) > 0
    return logs - np.logaddexp.reduce(logs[visited])


def shortfall(stages: list[Stage], latest: list[Stage]) -> np.ndarray:
    """For bins that were proposed but never visited, how much more log weight brings a few visits.

    The flow says nothing of such a bin, so its guess would otherwise stay too high for good.
    """
    visits = np.sum([stage.visits for stage in stages], axis=(0, 1))
    flow = sparse.vstack([stage.flow for stage in latest], "csr")
    inflow = np.bincount(flow.indices % len(visits), flow.data, len(visits))
    knocked = (visits == 0) & (inflow > 0)
    return np.log(np.maximum(_FIRST_VISITS / np.where(knocked, inflow, np.inf), 1))


def jackknife(stages: list[Stage], guess: np.ndarray) -> np.ndarray:
    """[1 + replicas, bins]: log P from all replicas, then without each; -inf if not visited."""
    whole = solve(stages, guess)
    logs = np.stack([whole, *(solve(stages, whole, used) for used in RESAMPLES[1:])])
    visits = RESAMPLES @ sum(stage.visits for stage in stages)
    return np.where(visits > 0, logs, -np.inf)


def spread(estimates: np.ndarray) -> np.ndarray:
    """The standard error of row 0, from the rows that each leave a replica out."""
    with np.errstate(invalid="ignore"):
        error = estimates[1:].std(axis=0) * np.sqrt(REPLICAS - 1)
    return np.where(np.isfinite(error), error, np.inf)


def unmixed_visits(bins: np.ndarray, home: int, farthest: np.ndarray, length: int) -> np.ndarray:
    """Visits to each bin by chains that have not been `home` since they were seeded."""
    away = bins[(farthest < 0).any(axis=0)]
    return np.bincount(away[(away != home) & (away < length - 1)], minlength=length)


def count_trips(bins: np.ndarray, home: int, farthest: np.ndarray, trips: np.ndarray) -> None:
    """Add completed trips from the typical bin `home` to each bin, or past it, and back.

    `farthest` [2, chains] is how far each chain has gone up and down since it was home, or -1
    before its first visit. A sweep counts at most one trip a chain, so this is a lower bound.
    """
    defined = np.where(bins < len(trips) - 1, bins - home, 0).astype(np.int16)
    for record, side in zip(farthest, (1, -1), strict=True):
        for chain, away in enumerate(side * defined):
            last = len(away) - 1 - (away[::-1] <= 0).argmax()
            if away[last] > 0:
                record[chain] = -1 if record[chain] < 0 else max(record[chain], away.max())
                continue
            if record[chain] >= 0:
                reach = max(record[chain], away[: last + 1].max())
                trips[home + side * np.arange(1, reach + 1)] += 1
            record[chain] = max(away[last:].max(), 0)
