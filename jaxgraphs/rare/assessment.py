"""From the stages' tallies to a value, an error and a status for each reported bin."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import ndtri, stdtrit

from jaxgraphs.rare import transition_matrix
from jaxgraphs.rare.transition_matrix import Stage
from jaxgraphs.rare.windows import REPLICAS

LEAST_TRIPS = 12
_MOST_UNMIXED = 0.1  # share of a bin's visits by chains that have not yet travelled
_ALARM = 3.0  # standard errors
_FALSE_ALARMS = 0.01  # in a whole law, which raises the threshold where it has many bins

OK, FEW_TRIPS, DRIFTING, NOT_REACHED = "ok", "few round trips", "drifting", "not reached"
NOT_MIXED, OVERFLOW = "not mixed", "overflow"


class Tallies(NamedTuple):
    """For each bin of the ladder, over the counted stages."""

    trips: np.ndarray
    unmixed: np.ndarray
    sums: np.ndarray  # [2, observables, replicas, bins]: of the other observables, and counts


class Findings(NamedTuple):
    """For each reported bin."""

    log_probability: np.ndarray
    error: np.ndarray
    status: np.ndarray
    trips: np.ndarray
    averages: np.ndarray  # [2, observables, bins]: the conditional means and their errors


class Members(NamedTuple):
    owners: np.ndarray  # the reported bin of each of the ladder's, or -1
    reported: int

    def likeliest(self, logs: np.ndarray) -> np.ndarray:
        """The ladder's bin, for each reported one. One that has none gets the last."""
        order, found = np.lexsort((logs, self.owners)), np.full(self.reported + 1, -1)
        tops = order[np.diff(self.owners[order], append=self.reported) > 0]
        found[self.owners[tops]] = tops
        return found[:-1]

    def total(self, values: np.ndarray) -> np.ndarray:
        """Over the members, along the last axis."""
        (inside,) = np.nonzero(self.owners >= 0)
        shape = (len(self.owners), self.reported)
        adding = sparse.csr_array((np.ones(len(inside)), (inside, self.owners[inside])), shape)
        return (values.reshape(-1, shape[0]) @ adding).reshape(*values.shape[:-1], self.reported)

    def odds(self, logs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Of [resamples, bins]: each P over that of its likeliest fellow, and the log of that."""
        peaks = np.nan_to_num(logs[0, self.likeliest(logs[0])], neginf=0)
        return np.exp(np.minimum(logs - peaks[self.owners], 600)), peaks

    def log_total(self, logs: np.ndarray) -> np.ndarray:
        odds, peaks = self.odds(logs)
        with np.errstate(divide="ignore"):
            return peaks + np.log(self.total(odds))


def flagged(found: Findings, status: str) -> Findings:
    """For a fault of the whole run."""
    return found._replace(status=np.where(found.status == NOT_REACHED, NOT_REACHED, status))


def nothing_found(bins: int, others: int) -> Findings:
    blank, averages = np.full(bins, np.nan), np.full((2, others, bins), np.nan)
    return Findings(blank, blank, np.full(bins, NOT_REACHED), np.zeros(bins), averages)


def guessed(logs: np.ndarray, members: Members, others: int) -> Findings:
    """From a ladder that no counted stage has tested."""
    (estimate,) = members.log_total(logs[None] - np.logaddexp.reduce(logs))
    status = np.where(estimate == -np.inf, NOT_REACHED, FEW_TRIPS)
    return nothing_found(members.reported, others)._replace(log_probability=estimate, status=status)


def _least_on_the_way(values: np.ndarray, home: int) -> np.ndarray:
    """A bin is weighed against the typical one through all that lie between."""
    least = values.copy()
    for outwards in (least[home:], least[home::-1]):
        outwards[:] = np.minimum.accumulate(outwards)
    return least


def _conditional_means(sums: np.ndarray, logs: np.ndarray, members: Members) -> np.ndarray:
    """Within a bin the bias is constant, so plain means there are weighted by the bins' P."""
    totals, counts = transition_matrix.RESAMPLES @ sums  # each [observables, 1 + replicas, bins]
    odds = members.odds(logs)[0] * (counts > 0) * (members.owners >= 0)
    with np.errstate(invalid="ignore", divide="ignore"):
        means = members.total(odds * totals / np.maximum(counts, 1)) / members.total(odds)
    return np.stack([means[:, 0], transition_matrix.spread(means.swapaxes(0, 1))])


def _halves_differ(reported: np.ndarray, false_alarms: float) -> np.ndarray:
    """Student's test between the replicas that were seeded from below and those from above."""
    rising, falling = reported[1::2], reported[2::2]
    error = np.sqrt((rising.var(axis=0, ddof=1) + falling.var(axis=0, ddof=1)) / len(rising))
    alarm = max(_ALARM, -stdtrit(REPLICAS - 2, false_alarms / 2))
    return np.abs(rising.mean(axis=0) - falling.mean(axis=0)) > alarm * error + 1e-3 / REPLICAS


def _in_doubt(apart: np.ndarray, stage: Stage, home: int) -> np.ndarray:
    """The bins between those that are `apart` and the outer end of the next window inwards.

    Graphs that stay apart may be of another phase. The bias holds them at the outer end of their
    window, so nothing shows what they weigh further in.
    """
    ends, bins = stage.bins.reshape(-1, stage.width)[:, [0, -2]], np.arange(len(apart))
    found = np.zeros(len(apart), bool)
    for side, outer in ((-1, ends[:, 0]), (1, ends[:, 1])):
        away, walls = side * (bins - home), side * (outer - home)
        if (own := apart & (away > 0)).any():
            nearest = away[own].min()
            found |= (away > walls[walls < nearest].max(initial=0)) & (away <= nearest)
    return found


def assess(
    earlier: list[Stage],
    stages: list[Stage],
    tallies: Tallies,
    guess: np.ndarray,
    members: Members,
    home: int,
) -> Findings:
    """`home` is the typical bin.

    The `earlier` stages only show drift. In them the chains still relax from a rough bias, all
    replicas alike, which raises the tails by an amount that the jackknife cannot see.
    """
    logs = transition_matrix.jackknife(stages, guess)
    reported = members.log_total(logs)
    estimate, error = reported[0], transition_matrix.spread(reported)
    likeliest = members.likeliest(logs[0])
    trips = np.where(np.arange(len(guess)) == home, np.inf, tallies.trips)
    trips = _least_on_the_way(trips, home)
    # Chains still where they were seeded may sit in one of two phases, in all replicas alike.
    has_mixed = tallies.unmixed <= _MOST_UNMIXED * transition_matrix.visits_of(stages).sum(axis=0)
    sound = (_least_on_the_way(has_mixed, home) & (trips >= LEAST_TRIPS))[likeliest]
    doubted = _in_doubt(~has_mixed & (trips >= LEAST_TRIPS), stages[0], home)[likeliest]
    before = np.where(logs[0] > -np.inf, transition_matrix.solve(earlier, guess), -np.inf)
    lengths = [sum(stage.visits.sum() for stage in part) for part in (earlier, stages)]
    false_alarms = _FALSE_ALARMS / members.reported
    alarm, has_windows = max(_ALARM, -ndtri(false_alarms / 2)), len(stages[0].bins) > len(guess)
    with np.errstate(invalid="ignore"):
        allowed = alarm * error * np.sqrt(1 + lengths[1] / lengths[0]) + 1e-3
        drifts = np.abs(members.log_total(before[None])[0] - estimate) > allowed
        differ = has_windows & (doubted | _halves_differ(reported, false_alarms))
    faults = [estimate == -np.inf, ~(sound & np.isfinite(error)), differ, drifts]
    status = np.select(faults, [NOT_REACHED, FEW_TRIPS, NOT_MIXED, DRIFTING], OK)
    means = _conditional_means(tallies.sums, logs, members)
    return Findings(estimate, error, status, trips[likeliest], means)
