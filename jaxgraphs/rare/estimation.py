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

from jaxgraphs.rare.tallies import Excursions, Flows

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


def by_replica(flows: Flows, chains: np.ndarray) -> tuple[np.ndarray, ...]:
    """The replica, the pair of bins and the sum of each flow that `chains` made."""
    # Numbering only the pairs that occur keeps the count linear, with no sort.
    number = np.zeros(flows.visits.shape[1] ** 2, np.int32)
    number[flows.pair] = 1
    pairs = np.flatnonzero(number)
    number[pairs] = np.arange(len(pairs))
    sums = np.bincount(chains[flows.chain] % REPLICAS * len(pairs) + number[flows.pair], flows.odds)
    replica, column = np.divmod(cells := np.flatnonzero(sums), max(len(pairs), 1))
    return replica, pairs[column], sums[cells]


def add(
    stage: Stage, visits: np.ndarray, replica: np.ndarray, pair: np.ndarray, sums: np.ndarray
) -> Stage:
    """`visits` has a row for every chain."""
    flow = sparse.csr_array((sums, (replica, pair)), stage.flow.shape)
    visits = visits.reshape(-1, *stage.visits.shape).sum(axis=0)
    return Stage(stage.log_bias, stage.visits + visits, stage.flow + flow)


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
        stiffness = stiffness + stiffness.T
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


def unmixed_visits(visits: np.ndarray, home: int, farthest: np.ndarray) -> np.ndarray:
    """Visits to each bin by chains that have not been `home` since they were seeded."""
    away = visits[(farthest < 0).any(axis=0)].sum(axis=0)
    away[[home, -1]] = 0
    return away


def count_trips(sweep: Excursions, home: int, farthest: np.ndarray, trips: np.ndarray) -> None:
    """Add completed trips from the typical bin `home` to each bin, or past it, and back.

    `farthest` [2, chains] is how far each chain has gone up and down since it was home, or -1
    before its first visit. A sweep counts at most one trip a chain, so this is a lower bound.
    """
    columns = (each.T for each in sweep)
    for record, side, came_home, before, since in zip(farthest, (1, -1), *columns, strict=True):
        reaches = np.maximum(record, before)[came_home & (record >= 0)]
        at_least = np.bincount(reaches)[:0:-1].cumsum()[::-1]
        trips[home + side * np.arange(1, len(at_least) + 1)] += at_least
        still_away = np.where(record < 0, -1, np.maximum(record, since))
        record[:] = np.where(came_home, since, still_away)
