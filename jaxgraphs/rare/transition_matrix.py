"""The transition-matrix estimator of the density of states (Wang and Swendsen, 2002).

In equilibrium the flow from bin i to bin j balances the flow back. So the ratio of the two
transition rates gives P_j / P_i, even before the chains have spread evenly over the bins. Each
proposal counts with its probability of acceptance, whether or not it was accepted.

Stages under different biases are pooled by maximising one likelihood. Given that a transition
between i and j occurred, the log odds that it went from i to j are log P_j - log P_i plus an
offset. The offset is log(V_i / b_i) - log(V_j / b_j), where V is a bin's visits in that stage and b
its bias. That is the model of Bradley and Terry (1952), whose likelihood is concave, so Newton's
method finds the maximum. Errors come from a jackknife over the replicas, which are independent sets
of chains.

All functions here are pure functions of arrays. `logs` holds log P for each bin, and `guess` is a
rough value of it.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu
from scipy.special import expit

from jaxgraphs.rare.density_of_states import Bias, DensityOfStates
from jaxgraphs.rare.tallies import ChainCounts
from jaxgraphs.rare.windows import REPLICAS, Windows

RESAMPLES = np.vstack([np.ones(REPLICAS), 1 - np.eye(REPLICAS)])  # all replicas, then all but each
# Imagined transitions between neighbouring bins, at the ratio of the guess. They tie in the bins
# that have no flow, and one real transition outweighs them.
_PRIOR = 0.01
_FIRST_VISITS = 4  # expected in a bin that was never visited, once its bias is raised. e**-4 is 2%.


class TransitionCounts(NamedTuple):
    """What the replicas saw under one bias and one move. A cell is one bin of one window.

    Windows are kept apart, since a chain's time in a bin says nothing of the transitions that its
    window forbids.
    """

    log_bias: np.ndarray  # [cells]
    visits: np.ndarray  # [replicas, cells]
    flow: sparse.csr_array  # [replicas, cells * width]: expected transitions
    bins: np.ndarray  # [cells]. Undefined graphs have the last bin.

    @property
    def width(self) -> int:
        """The number of cells in each window."""
        return self.flow.shape[1] // len(self.bins)

    def ends(self, pairs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the cells that these columns of the flow lead from, and those they lead to."""
        source, place = np.divmod(pairs, self.width)
        return source, source - source % self.width + place

    def added(self, window_of: np.ndarray, flows: ChainCounts) -> "TransitionCounts":
        """Return these counts plus those of a sweep, given the window of each chain."""
        replica = np.arange(len(window_of)) % REPLICAS
        cells = window_of[:, None] * self.width + np.arange(self.width)
        places = (replica[:, None] * len(self.bins) + cells).ravel()
        visits = np.bincount(places, flows.visits.ravel(), self.visits.size)
        where = replica[flows.chain], window_of[flows.chain] * self.width**2 + flows.pair
        flow = self.flow + sparse.csr_array((flows.odds, where), self.flow.shape)
        return self._replace(visits=self.visits + visits.reshape(self.visits.shape), flow=flow)


def no_counts(bias: Bias, windows: Windows) -> TransitionCounts:
    bins = windows.bins
    flow = sparse.csr_array((REPLICAS, len(bins) * windows.width))
    return TransitionCounts(
        np.asarray(bias.log_weights, float)[bins], np.zeros((REPLICAS, len(bins))), flow, bins
    )


def visits_of(stages: list[TransitionCounts]) -> np.ndarray:
    """Return the total visits as [replicas, bins]."""
    visits, bins = sum(stage.visits for stage in stages), stages[0].bins
    return np.stack([np.bincount(bins, row) for row in np.asarray(visits)])


class _Transitions(NamedTuple):
    """The data of the likelihood, with one column for each observed pair of cells."""

    source: np.ndarray  # [pairs]: the bin that is left
    target: np.ndarray  # [pairs]: the bin that is entered
    size: np.ndarray  # [resamples, pairs]: the number of such transitions
    offset: np.ndarray  # [resamples, pairs]: the log odds of this direction, if P were equal

    def odds(self, logs: np.ndarray) -> np.ndarray:
        """Return the probability that a transition within each pair goes from source to target."""
        return expit(self.offset + logs[..., self.target] - logs[..., self.source])

    def slope(self, logs: np.ndarray) -> np.ndarray:
        """Return the gradient of the log likelihood, for each resample."""
        bins, surplus = logs.shape[-1], self.size * (1 - self.odds(logs))
        return np.stack(
            [
                np.bincount(self.target, row, bins) - np.bincount(self.source, row, bins)
                for row in surplus
            ]
        )


def _transitions(stage: TransitionCounts, resamples: np.ndarray) -> _Transitions:
    """Return the data of one stage. Each row of `resamples` marks the replicas to include."""
    pairs, columns = np.unique(stage.flow.indices, return_inverse=True)
    parts = stage.flow.data, columns, stage.flow.indptr
    flow = resamples @ sparse.csr_array(parts, (REPLICAS, len(pairs)))
    (source, target), visits = stage.ends(pairs), resamples @ stage.visits
    exposure = np.log(np.maximum(visits, 1)) - stage.log_bias
    size, offset = flow * (visits[:, target] > 0), exposure[:, source] - exposure[:, target]
    return _Transitions(stage.bins[source], stage.bins[target], size, offset)


def _prior(guess: np.ndarray) -> _Transitions:
    """Return the imagined transitions, which alone would give back the `guess`."""
    source = np.r_[: len(guess) - 1, 1 : len(guess)]
    target = np.roll(source, len(guess) - 1)
    offset = (guess[source] - guess[target])[None]
    return _Transitions(source, target, np.full_like(offset, _PRIOR), offset)


def _all_transitions(stages: list[TransitionCounts], guess: np.ndarray) -> _Transitions:
    parts = [_transitions(stage, RESAMPLES[:1]) for stage in stages] + [_prior(guess)]
    return _Transitions._make(np.concatenate(each, axis=-1) for each in zip(*parts, strict=True))


def _curvature(transitions: _Transitions, logs: np.ndarray) -> SuperLU:
    """Factorise the Hessian of the loss. The first bin is held fixed, to fix the constant."""
    odds, pairs = transitions.odds(logs)[0], (transitions.source, transitions.target)
    weights = transitions.size[0] * (odds * (1 - odds) + 1e-9)
    stiffness = sparse.csr_array((weights, pairs), (len(logs),) * 2)
    stiffness = stiffness + stiffness.T
    return splu((sparse.diags_array(stiffness.sum(axis=0)) - stiffness).tocsc()[1:, 1:])


def _newton_steps(curvature: SuperLU, slopes: np.ndarray) -> np.ndarray:
    """Return Newton's step for each row of `slopes`.

    A step is scaled down if it would change the log ratio of two neighbouring bins by over 4.
    """
    change = np.pad(curvature.solve(slopes[:, 1:].T).T, ((0, 0), (1, 0)))
    return change / np.maximum(np.abs(np.diff(change)).max(axis=1, keepdims=True) / 4, 1)


def _normalised(logs: np.ndarray, visited: np.ndarray) -> np.ndarray:
    return logs - np.logaddexp.reduce(np.where(visited, logs, -np.inf), axis=-1, keepdims=True)


def solve(stages: list[TransitionCounts], guess: np.ndarray) -> np.ndarray:
    """Return the log probability of each bin, normalised over those that were visited."""
    transitions, logs = _all_transitions(stages, guess), guess.copy()

    def loss(logs: np.ndarray) -> float:
        gap = logs[transitions.source] - logs[transitions.target] - transitions.offset[0]
        return transitions.size[0] @ np.logaddexp(0, gap)

    for _ in range(100):
        (change,) = _newton_steps(_curvature(transitions, logs), transitions.slope(logs))
        if np.abs(change).max() < 1e-4:
            break
        # A backtracking line search: halve the step until the loss does not rise.
        present = loss(logs)
        while loss(logs + change) > present and np.abs(change).max() > 1e-6:
            change /= 2
        logs += change
    return _normalised(logs, visits_of(stages).sum(axis=0) > 0)


def shortfall(stages: list[TransitionCounts], latest: list[TransitionCounts]) -> np.ndarray:
    """Return the further log bias that brings a few visits to each proposed but unvisited bin.

    The flow says nothing of such a bin, so its guess would otherwise stay too high for good.
    """
    visited = visits_of(stages).sum(axis=0) > 0
    inflow = np.zeros(len(visited))
    for stage in latest:
        targets = stage.bins[stage.ends(stage.flow.indices)[1]]
        inflow += np.bincount(targets, stage.flow.data, len(inflow))
    proposed = ~visited & (inflow > 0)
    return np.log(np.maximum(_FIRST_VISITS / np.where(proposed, inflow, np.inf), 1))


def guess_of(density: DensityOfStates) -> np.ndarray:
    """Return the log probabilities, with one for the bin of undefined graphs appended."""
    return np.append(density.log_probability, density.log_probability.max())


def improved(
    density: DensityOfStates, stages: list[TransitionCounts], latest: list[TransitionCounts]
) -> DensityOfStates:
    """Estimate the density from `stages`. `latest` holds the counts under the present bias."""
    logs = solve(stages, guess_of(density)) - shortfall(stages, latest)
    return DensityOfStates(density.edges, logs[:-1])


def jackknife(stages: list[TransitionCounts], guess: np.ndarray) -> np.ndarray:
    """Estimate log P from all replicas, and then without each: [1 + replicas, bins].

    A bin that was not visited gets -inf. Leaving one replica out changes little, so all resamples
    share the Hessian of the whole.
    """
    whole = solve(stages, guess)
    curvature = _curvature(_all_transitions(stages, whole), whole)
    parts = [_transitions(stage, RESAMPLES) for stage in stages] + [_prior(whole)]
    logs = np.tile(whole, (len(RESAMPLES), 1))
    for _ in range(8):
        change = _newton_steps(curvature, np.sum([part.slope(logs) for part in parts], axis=0))
        logs += change
        # Stop once the steps are a tenth of the spread between the resamples.
        if (np.abs(np.diff(change)) <= 0.1 * np.diff(logs).std(axis=0) + 1e-5).all():
            break
    visited = RESAMPLES @ visits_of(stages) > 0
    with np.errstate(invalid="ignore"):
        return np.where(visited, _normalised(logs, visited), -np.inf)


def spread(estimates: np.ndarray) -> np.ndarray:
    """Return the standard error of row 0, from the rows that each leave a replica out."""
    with np.errstate(invalid="ignore"):
        error = estimates[1:].std(axis=0) * np.sqrt(REPLICAS - 1)
    return np.where(np.isfinite(error), error, np.inf)
