"""Estimate each output bin, and judge whether its error can be trusted.

A bin's status is "ok" only if chains made enough round trips to it, if the replicas that came from
below agree with those from above, and if earlier stages agree with the counted ones. All functions
here are pure functions of arrays.

An output bin is one that the user sees. It is made of one or more bins of the density of states,
its members. `logs` is the log P of those as [1 + replicas, bins]: first from all replicas, and then
with each left out, for the jackknife. `typical` is the bin of the unbiased median.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import ndtri, stdtrit

from jaxgraphs.rare import transition_matrix
from jaxgraphs.rare.transition_matrix import TransitionCounts
from jaxgraphs.rare.windows import REPLICAS

LEAST_TRIPS = 12  # round trips to a bin. With fewer, its error is itself uncertain by over a fifth.
_MOST_UNMIXED = 0.1  # the largest share of a bin's visits by chains still where they began
# Two estimates disagree if they differ by this many standard errors. A law of many bins gets a
# higher threshold, so that it has a false alarm with at most this probability.
_ALARM, _FALSE_ALARMS = 3.0, 0.01

OK, FEW_TRIPS, DRIFTING, NOT_REACHED = "ok", "few round trips", "drifting", "not reached"
NOT_MIXED, OVERFLOW = "not mixed", "overflow"


class Tallies(NamedTuple):
    """Sums over the counted stages, for each bin of the density."""

    trips: np.ndarray  # round trips
    unmixed: np.ndarray  # visits by chains that have made none
    sums: np.ndarray  # [2, observables, replicas, bins]: other observables' totals, and counts


class BinEstimates(NamedTuple):
    """The result for each output bin."""

    log_probability: np.ndarray
    error: np.ndarray
    status: np.ndarray
    trips: np.ndarray
    averages: np.ndarray  # [2, observables, bins]: the conditional means and their errors


class Grouping(NamedTuple):
    """How the bins of the density make up the output bins."""

    owners: np.ndarray  # the output bin of each, or -1
    reported: int  # the number of output bins

    def likeliest(self, logs: np.ndarray) -> np.ndarray:
        """Return the likeliest member of each output bin, or -1 for one that has no member.

        Here `logs` is a single row, of [bins].
        """
        order, found = np.lexsort((logs, self.owners)), np.full(self.reported + 1, -1)
        tops = order[np.diff(self.owners[order], append=self.reported) > 0]
        found[self.owners[tops]] = tops
        return found[:-1]

    def total(self, values: np.ndarray) -> np.ndarray:
        """Sum over the members of each output bin, along the last axis."""
        (inside,) = np.nonzero(self.owners >= 0)
        shape = (len(self.owners), self.reported)
        adding = sparse.csr_array((np.ones(len(inside)), (inside, self.owners[inside])), shape)
        return (values.reshape(-1, shape[0]) @ adding).reshape(*values.shape[:-1], self.reported)

    def odds(self, logs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each P over that of its output bin's likeliest member, and that member's log P."""
        peaks = np.nan_to_num(logs[0, self.likeliest(logs[0])], neginf=0)
        # The cap keeps the exponential finite.
        return np.exp(np.minimum(logs - peaks[self.owners], 600)), peaks

    def log_total(self, logs: np.ndarray) -> np.ndarray:
        """Return the log probability of each output bin, for each row of `logs`."""
        odds, peaks = self.odds(logs)
        with np.errstate(divide="ignore"):
            return peaks + np.log(self.total(odds))


def flagged(found: BinEstimates, status: str) -> BinEstimates:
    """Give this status to every bin that was reached, for a fault of the whole run."""
    return found._replace(status=np.where(found.status == NOT_REACHED, NOT_REACHED, status))


def nothing_found(bins: int, others: int) -> BinEstimates:
    """Return the estimates for `bins` bins that were not reached, with `others` observables."""
    blank, averages = np.full(bins, np.nan), np.full((2, others, bins), np.nan)
    return BinEstimates(blank, blank, np.full(bins, NOT_REACHED), np.zeros(bins), averages)


def guessed(logs: np.ndarray, grouping: Grouping, others: int) -> BinEstimates:
    """Return estimates with no error, from a density that no counted stage has tested."""
    (estimate,) = grouping.log_total(logs[None] - np.logaddexp.reduce(logs))
    status = np.where(estimate == -np.inf, NOT_REACHED, FEW_TRIPS)
    return nothing_found(grouping.reported, others)._replace(
        log_probability=estimate, status=status
    )


def _least_on_the_way(values: np.ndarray, typical: int) -> np.ndarray:
    """Return the least value between the typical bin and each other.

    A bin is weighed against the typical one through all that lie between, so it is only as good as
    the worst of them.
    """
    least = values.copy()
    for outwards in (least[typical:], least[typical::-1]):
        outwards[:] = np.minimum.accumulate(outwards)
    return least


def _conditional_means(sums: np.ndarray, logs: np.ndarray, grouping: Grouping) -> np.ndarray:
    """Return the means of the other observables in each output bin, and their errors.

    Within a bin of the density the bias is constant, so its plain mean is weighted by its P.
    """
    totals, counts = transition_matrix.RESAMPLES @ sums  # each [observables, 1 + replicas, bins]
    odds = grouping.odds(logs)[0] * (counts > 0) * (grouping.owners >= 0)
    with np.errstate(invalid="ignore", divide="ignore"):
        means = grouping.total(odds * totals / np.maximum(counts, 1)) / grouping.total(odds)
    return np.stack([means[:, 0], transition_matrix.spread(means.swapaxes(0, 1))])


def _halves_differ(reported: np.ndarray, false_alarms: float) -> np.ndarray:
    """Compare the replicas that came from below with those from above, by Student's test.

    `reported` is [1 + replicas, output bins], and the even replicas are those from below. Leaving
    one replica out shifts an estimate in proportion to that replica's own deviation, so these rows
    can stand for the replicas. `false_alarms` is the probability of one in each bin.
    """
    rising, falling = reported[1::2], reported[2::2]
    error = np.sqrt((rising.var(axis=0, ddof=1) + falling.var(axis=0, ddof=1)) / len(rising))
    alarm = max(_ALARM, -stdtrit(REPLICAS - 2, false_alarms / 2))
    return np.abs(rising.mean(axis=0) - falling.mean(axis=0)) > alarm * error + 1e-3 / REPLICAS


def _near_another_phase(apart: np.ndarray, stage: TransitionCounts, typical: int) -> np.ndarray:
    """Mark the bins between those that are `apart` and the outer end of the next window inwards.

    Graphs that stay apart may be of another phase. The bias holds them at the outer end of their
    window, so nothing shows what they weigh further in.
    """
    ends, bins = stage.bins.reshape(-1, stage.width)[:, [0, -2]], np.arange(len(apart))
    found = np.zeros(len(apart), bool)
    for side, outer in ((-1, ends[:, 0]), (1, ends[:, 1])):
        away, walls = side * (bins - typical), side * (outer - typical)
        if (own := apart & (away > 0)).any():
            nearest = away[own].min()
            found |= (away > walls[walls < nearest].max(initial=0)) & (away <= nearest)
    return found


def assess(
    earlier: list[TransitionCounts],
    stages: list[TransitionCounts],
    tallies: Tallies,
    guess: np.ndarray,
    grouping: Grouping,
    typical: int,
) -> BinEstimates:
    """Estimate and judge the output bins from the counts of `stages`.

    The `earlier` stages only show drift. In them the chains still relax from a rough bias, all
    replicas alike, which raises the tails by an amount that the jackknife cannot see.

    `guess` is a rough log P of each bin of the density, from which the estimator starts.
    """
    logs = transition_matrix.jackknife(stages, guess)
    reported = grouping.log_total(logs)
    estimate, error = reported[0], transition_matrix.spread(reported)
    likeliest = grouping.likeliest(logs[0])
    trips = np.where(np.arange(len(guess)) == typical, np.inf, tallies.trips)
    trips = _least_on_the_way(trips, typical)
    # Chains still where they were initialised may sit in one of two phases, in all replicas alike.
    has_mixed = tallies.unmixed <= _MOST_UNMIXED * transition_matrix.visits_of(stages).sum(axis=0)
    sound = (_least_on_the_way(has_mixed, typical) & (trips >= LEAST_TRIPS))[likeliest]
    suspect = _near_another_phase(~has_mixed & (trips >= LEAST_TRIPS), stages[0], typical)[
        likeliest
    ]
    before = np.where(logs[0] > -np.inf, transition_matrix.solve(earlier, guess), -np.inf)
    lengths = [sum(stage.visits.sum() for stage in part) for part in (earlier, stages)]
    false_alarms = _FALSE_ALARMS / grouping.reported
    alarm, has_windows = max(_ALARM, -ndtri(false_alarms / 2)), len(stages[0].bins) > len(guess)
    with np.errstate(invalid="ignore"):
        # This is the error of the difference, if the variance of the earlier stages is inversely
        # proportional to their visits. A difference under 1e-3 in log P never counts.
        allowed = alarm * error * np.sqrt(1 + lengths[1] / lengths[0]) + 1e-3
        drifts = np.abs(grouping.log_total(before[None])[0] - estimate) > allowed
        differ = has_windows & (suspect | _halves_differ(reported, false_alarms))
    # A bin gets the status of the first fault that it has.
    faults = [estimate == -np.inf, ~(sound & np.isfinite(error)), differ, drifts]
    status = np.select(faults, [NOT_REACHED, FEW_TRIPS, NOT_MIXED, DRIFTING], OK)
    means = _conditional_means(tallies.sums, logs, grouping)
    return BinEstimates(estimate, error, status, trips[likeliest], means)
