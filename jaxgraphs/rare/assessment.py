"""From the stages' tallies to a value, an error and a status for each reported bin."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from jaxgraphs.rare import estimation
from jaxgraphs.rare.estimation import Stage

LEAST_TRIPS = 12
_MOST_UNMIXED = 0.1  # share of a bin's visits by chains that have not yet been typical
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


def flagged(found: Findings, status: str) -> Findings:
    """For a fault of the whole run."""
    return found._replace(status=np.where(found.status == NOT_REACHED, NOT_REACHED, status))


def nothing_found(bins: int, others: int) -> Findings:
    blank, averages = np.full(bins, np.nan), np.full((2, others, bins), np.nan)
    return Findings(blank, blank, np.full(bins, NOT_REACHED), np.zeros(bins), averages)


def _summed(logs: np.ndarray, members: np.ndarray) -> np.ndarray:
    sums = [np.logaddexp.reduce(logs[..., row], axis=-1, initial=-np.inf) for row in members]
    return np.stack(sums, axis=-1)


def _has_mixed(stages: list[Stage], tallies: Tallies, home: int) -> np.ndarray:
    """Chains still where they were seeded may sit in one of two phases, in all replicas alike."""
    visits = np.sum([stage.visits for stage in stages], axis=(0, 1))
    doubtful = tallies.unmixed > _MOST_UNMIXED * visits
    for outwards in (doubtful[home:], doubtful[home::-1]):
        outwards[:] = np.logical_or.accumulate(outwards)
    return ~doubtful


def _conditional_means(sums: np.ndarray, logs: np.ndarray, members: np.ndarray) -> np.ndarray:
    """Within a bin the bias is constant, so plain means there are weighted by the bins' P."""
    totals, counts = estimation.RESAMPLES @ sums  # each [observables, 1 + replicas, bins]
    means = np.full((*totals.shape[:2], len(members)), np.nan)
    with np.errstate(invalid="ignore", divide="ignore"):
        for index, row in enumerate(members):
            odds = np.exp(logs[:, row] - logs[0, row].max(initial=-np.inf)) * (counts[..., row] > 0)
            inside = totals[..., row] / np.maximum(counts[..., row], 1)
            means[..., index] = (odds * inside).sum(axis=-1) / odds.sum(axis=-1)
    return np.stack([means[:, 0], estimation.spread(means.swapaxes(0, 1))])


def assess(
    earlier: list[Stage],
    stages: list[Stage],
    tallies: Tallies,
    guess: np.ndarray,
    members: np.ndarray,
    home: int,
) -> Findings:
    """`members` is [reported bins, bins of the ladder], and `home` is the typical bin.

    The `earlier` stages only show drift. In them the chains still relax from a rough bias, all
    replicas alike, which raises the tails by an amount that the jackknife cannot see.
    """
    logs = estimation.jackknife(stages, guess)
    reported = _summed(logs, members)
    estimate, error = reported[0], estimation.spread(reported)
    likeliest = np.where(members, logs[0], -np.inf).argmax(axis=1)
    trips = np.where(likeliest == home, np.inf, tallies.trips[likeliest])
    sound = _has_mixed(stages, tallies, home)[likeliest] & (trips >= LEAST_TRIPS)
    before = _summed(
        np.where(logs[0] > -np.inf, estimation.solve(earlier, guess), -np.inf), members
    )
    lengths = [sum(stage.visits.sum() for stage in part) for part in (earlier, stages)]
    alarm = max(_ALARM, -ndtri(_FALSE_ALARMS / 2 / len(members)))
    with np.errstate(invalid="ignore"):
        allowed = alarm * error * np.sqrt(1 + lengths[1] / lengths[0]) + 1e-3
        drifts = np.abs(before - estimate) > allowed
    faults = [estimate == -np.inf, ~(sound & np.isfinite(error)), drifts]
    status = np.select(faults, [NOT_REACHED, FEW_TRIPS, DRIFTING], OK)
    return Findings(estimate, error, status, trips, _conditional_means(tallies.sums, logs, members))
