"""Probabilities of bins from the flow between them, pooled over stages of different bias.

In equilibrium the flows i -> j and j -> i balance. Their observed ratio, beside the time spent in
each bin, therefore gives P_j / P_i even before the chains have spread evenly. The likelihood is
that of a Bradley-Terry model, which is concave; it is the reversible Markov-model estimator.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu
from scipy.special import expit

from jaxgraphs.rare.density_of_states import Bias, Ladder
from jaxgraphs.rare.tallies import Flows
from jaxgraphs.rare.windows import REPLICAS, Windows

RESAMPLES = np.vstack([np.ones(REPLICAS), 1 - np.eye(REPLICAS)])  # all, then all but each
_PRIOR = 0.01  # of one transition between neighbouring bins, to tie in those with no flow
_FIRST_VISITS = 4


class Stage(NamedTuple):
    """What the replicas saw under one bias and one move, by the cells of the windows.

    Windows are kept apart, since a chain's time in a bin says nothing of flows that a wall forbids.
    """

    log_bias: np.ndarray  # [cells]
    visits: np.ndarray  # [replicas, cells]
    flow: sparse.csr_array  # [replicas, cells * width]: expected transitions
    bins: np.ndarray  # [cells]. Undefined graphs have the last bin.

    @property
    def width(self) -> int:
        return self.flow.shape[1] // len(self.bins)

    def ends(self, pairs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The cells that these columns of the flow lead from, and to."""
        source, place = np.divmod(pairs, self.width)
        return source, source - source % self.width + place

    def added(self, seats: np.ndarray, flows: Flows) -> "Stage":
        """`seats` is the window of each chain."""
        replica, cells = (
            np.arange(len(seats)) % REPLICAS,
            seats[:, None] * self.width + np.arange(self.width),
        )
        places = (replica[:, None] * len(self.bins) + cells).ravel()
        visits = np.bincount(places, flows.visits.ravel(), self.visits.size)
        where = replica[flows.chain], seats[flows.chain] * self.width**2 + flows.pair
        flow = self.flow + sparse.csr_array((flows.odds, where), self.flow.shape)
        return self._replace(visits=self.visits + visits.reshape(self.visits.shape), flow=flow)


def empty_stage(bias: Bias, windows: Windows) -> Stage:
    bins = windows.bins
    flow = sparse.csr_array((REPLICAS, len(bins) * windows.width))
    return Stage(
        np.asarray(bias.log_weights, float)[bins], np.zeros((REPLICAS, len(bins))), flow, bins
    )


def visits_of(stages: list[Stage]) -> np.ndarray:
    """[replicas, bins]."""
    visits, bins = sum(stage.visits for stage in stages), stages[0].bins
    return np.stack([np.bincount(bins, row) for row in np.asarray(visits)])


class _Contests(NamedTuple):
    """For each flow: its bins; and for each resample its size, and its log odds at equal P."""

    source: np.ndarray
    target: np.ndarray
    size: np.ndarray
    offset: np.ndarray

    def odds(self, logs: np.ndarray) -> np.ndarray:
        return expit(self.offset + logs[..., self.target] - logs[..., self.source])

    def slope(self, logs: np.ndarray) -> np.ndarray:
        """Of the likelihood, for each resample."""
        bins, surplus = logs.shape[-1], self.size * (1 - self.odds(logs))
        return np.stack(
            [
                np.bincount(self.target, row, bins) - np.bincount(self.source, row, bins)
                for row in surplus
            ]
        )


def _contests(stage: Stage, resamples: np.ndarray) -> _Contests:
    pairs, columns = np.unique(stage.flow.indices, return_inverse=True)
    parts = stage.flow.data, columns, stage.flow.indptr
    flow = resamples @ sparse.csr_array(parts, (REPLICAS, len(pairs)))
    (source, target), visits = stage.ends(pairs), resamples @ stage.visits
    exposure = np.log(np.maximum(visits, 1)) - stage.log_bias
    size, offset = flow * (visits[:, target] > 0), exposure[:, source] - exposure[:, target]
    return _Contests(stage.bins[source], stage.bins[target], size, offset)


def _ties(guess: np.ndarray) -> _Contests:
    source = np.r_[: len(guess) - 1, 1 : len(guess)]
    target = np.roll(source, len(guess) - 1)
    offset = (guess[source] - guess[target])[None]
    return _Contests(source, target, np.full_like(offset, _PRIOR), offset)


def _all_contests(stages: list[Stage], guess: np.ndarray) -> _Contests:
    parts = [_contests(stage, RESAMPLES[:1]) for stage in stages] + [_ties(guess)]
    return _Contests._make(np.concatenate(each, axis=-1) for each in zip(*parts, strict=True))


def _curvature(contests: _Contests, logs: np.ndarray) -> SuperLU:
    """With the first bin held still."""
    odds, pairs = contests.odds(logs)[0], (contests.source, contests.target)
    weights = contests.size[0] * (odds * (1 - odds) + 1e-9)
    stiffness = sparse.csr_array((weights, pairs), (len(logs),) * 2)
    stiffness = stiffness + stiffness.T
    return splu((sparse.diags_array(stiffness.sum(axis=0)) - stiffness).tocsc()[1:, 1:])


def _newton_steps(curvature: SuperLU, slopes: np.ndarray) -> np.ndarray:
    change = np.pad(curvature.solve(slopes[:, 1:].T).T, ((0, 0), (1, 0)))
    return change / np.maximum(np.abs(np.diff(change)).max(axis=1, keepdims=True) / 4, 1)


def _normalised(logs: np.ndarray, visited: np.ndarray) -> np.ndarray:
    return logs - np.logaddexp.reduce(np.where(visited, logs, -np.inf), axis=-1, keepdims=True)


def solve(stages: list[Stage], guess: np.ndarray) -> np.ndarray:
    """log P of each bin, normalised over those visited."""
    contests, logs = _all_contests(stages, guess), guess.copy()

    def loss(logs: np.ndarray) -> float:
        gap = logs[contests.source] - logs[contests.target] - contests.offset[0]
        return contests.size[0] @ np.logaddexp(0, gap)

    for _ in range(100):
        (change,) = _newton_steps(_curvature(contests, logs), contests.slope(logs))
        if np.abs(change).max() < 1e-4:
            break
        present = loss(logs)
        while loss(logs + change) > present and np.abs(change).max() > 1e-6:
            change /= 2
        logs += change
    return _normalised(logs, visits_of(stages).sum(axis=0) > 0)


def shortfall(stages: list[Stage], latest: list[Stage]) -> np.ndarray:
    """For bins that were proposed but never visited, how much more log weight brings a few visits.

    The flow says nothing of such a bin, so its guess would otherwise stay too high for good.
    """
    visited = visits_of(stages).sum(axis=0) > 0
    inflow = np.zeros(len(visited))
    for stage in latest:
        targets = stage.bins[stage.ends(stage.flow.indices)[1]]
        inflow += np.bincount(targets, stage.flow.data, len(inflow))
    knocked = ~visited & (inflow > 0)
    return np.log(np.maximum(_FIRST_VISITS / np.where(knocked, inflow, np.inf), 1))


def guess_of(ladder: Ladder) -> np.ndarray:
    """With the bin of undefined graphs."""
    return np.append(ladder.log_probability, ladder.log_probability.max())


def improved(ladder: Ladder, stages: list[Stage], latest: list[Stage]) -> Ladder:
    logs = solve(stages, guess_of(ladder)) - shortfall(stages, latest)
    return Ladder(ladder.edges, logs[:-1])


def jackknife(stages: list[Stage], guess: np.ndarray) -> np.ndarray:
    """[1 + replicas, bins]: log P from all replicas, then without each; -inf if not visited.

    To leave one out changes little, so all resamples share the curvature of the whole.
    """
    whole = solve(stages, guess)
    curvature = _curvature(_all_contests(stages, whole), whole)
    parts = [_contests(stage, RESAMPLES) for stage in stages] + [_ties(whole)]
    logs = np.tile(whole, (len(RESAMPLES), 1))
    for _ in range(8):
        change = _newton_steps(curvature, np.sum([part.slope(logs) for part in parts], axis=0))
        logs += change
        if (np.abs(np.diff(change)) <= 0.1 * np.diff(logs).std(axis=0) + 1e-5).all():
            break
    visited = RESAMPLES @ visits_of(stages) > 0
    with np.errstate(invalid="ignore"):
        return np.where(visited, _normalised(logs, visited), -np.inf)


def spread(estimates: np.ndarray) -> np.ndarray:
    """The standard error of row 0, from the rows that each leave a replica out."""
    with np.errstate(invalid="ignore"):
        error = estimates[1:].std(axis=0) * np.sqrt(REPLICAS - 1)
    return np.where(np.isfinite(error), error, np.inf)
