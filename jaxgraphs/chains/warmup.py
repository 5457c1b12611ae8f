"""The warm-up, which decides how long chains must run.

Chains begin at overdispersed starts, and a few scalars are monitored over a window of draws. The
spacing between draws is doubled until three things hold in one window: successive draws are nearly
uncorrelated, they show no drift, and the starts agree. The spacing is then above the
autocorrelation time of those scalars. The steps taken so far are a safe burn-in. `relaxation` finds
a shorter one, from the last draw at which any start was still far from equilibrium.

If each start has mixed within itself while the starts stay apart, the ensemble has phases that the
moves do not join. The warm-up then gives up early, and says how the starts differ.
"""

import functools
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Annotated, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from jaxgraphs.chains.driver import Driver
from jaxgraphs.diagnostics import mixing, phases
from jaxgraphs.io.storage.records import As, Record

_WINDOW = 10  # draws. With a few dozen chains, they give an autocorrelation to within about 0.06.
# The chains first run for this many spacings, or the fall from a far start would pass for drift.
_DISCARDED = 3
# The most correlation between successive draws, so that each is worth half an independent one.
_CORRELATION = 0.3
_DRIFT = 4  # standard errors between the halves of a window, which chance almost never gives
_AGREEMENT = 1e-3  # the p-value under which the starts disagree. A false alarm doubles the run.
# Once each start has mixed within itself, the spacing may grow by this factor for the starts to
# meet. Tunnelling between true phases takes exponentially longer, so more would seldom help.
_PATIENCE = 16
# A start is far from equilibrium while the median of its chains is this many standard errors of a
# mean away. For eight chains that is 1.8 standard deviations of the scalar.
_FAR = 5
# The spacings of burn-in after that. With the one before the first draw, they shrink what is left
# of the start by a factor of at least 1 / _CORRELATION**4, which is over 100.
_MARGIN = 3


@dataclass(frozen=True)
class WarmUpResult(Record):
    """The steps to discard, and the steps between two draws."""

    burn_in: int
    spacing: int
    converged: Annotated[bool, As("settled")]  # False if the warm-up gave up


class Limits(NamedTuple):
    """Where a warm-up begins, and when it gives up. All are numbers of steps."""

    first_spacing: int
    last_spacing: int
    constant_spacing: int = 0  # the spacing that suffices if no monitored scalar varies
    max_steps: float = math.inf
    waits_for_starts: bool = True  # or else it gives up at once if they lie plainly apart
    discarded: int = _DISCARDED  # spacings before the first window

    @property
    def least_steps(self) -> int:
        return (self.discarded + _WINDOW) * self.first_spacing


class History(NamedTuple):
    """All draws of a warm-up."""

    steps: np.ndarray  # at which each was made
    values: np.ndarray  # [scalars, chains, draws], with the scalars in the order of their names


class Position(NamedTuple):
    """How far a warm-up has got. With the chains, it is enough to resume from."""

    spacing: int
    # The step and the spacing since which each start is mixed but they lie apart; or else zeros.
    stuck_since: tuple[int, int] = (0, 0)
    history: History | None = None  # None if any draw is missing from it


def _is_stationary(trace: np.ndarray) -> bool:
    """Return whether draws are nearly uncorrelated and free of drift.

    The correlation is against the variance of all chains, so chains that disagree raise it.
    """
    correlation = 1 - (np.diff(trace) ** 2).mean() / (2 * trace.var())
    change = trace[:, : _WINDOW // 2].mean(axis=1) - trace[:, _WINDOW // 2 :].mean(axis=1)
    error = change.std() / len(trace) ** 0.5
    return correlation < _CORRELATION and abs(change.mean()) <= _DRIFT * error


class Window(NamedTuple):
    """The monitored scalars over one window of draws."""

    traces: dict[str, np.ndarray]  # [chains, draws], of the scalars that vary
    starts: list[str]
    first_step: int  # at which the window began

    def _means_of_starts(self, trace: np.ndarray) -> np.ndarray:
        """Return, for each chain, the mean over all chains that share its start."""
        groups = mixing.start_of_each(len(trace), self.starts)
        return (np.bincount(groups, trace.mean(axis=1)) / np.bincount(groups))[groups, None]

    def has_converged(self) -> bool:
        level = _AGREEMENT * len(self.traces)
        is_stationary = all(map(_is_stationary, self.traces.values()))  # the cheaper test first
        return is_stationary and not mixing.compare_starts(self.traces, self.starts, level)[0]

    def each_start_has_mixed(self) -> bool:
        """Return whether the draws are stationary once each start's own mean is taken away."""
        pairs = [(trace - self._means_of_starts(trace), trace) for trace in self.traces.values()]
        return all(
            _is_stationary(rest) for rest, trace in pairs if np.ptp(rest) > 1e-5 * np.ptp(trace)
        )

    def separation(self) -> str:
        """Describe two starts that lie plainly apart, or return "" if none do."""
        for name, trace in self.traces.items():
            means = self._means_of_starts(trace)
            if np.ptp(means) > phases.APART * (trace - means).std():
                return mixing.contrast(name, trace, self.starts)
        return ""


class Trial(NamedTuple):
    """What a warm-up found."""

    result: WarmUpResult
    separation: str  # how the starts differ, if they stayed apart
    window: Window  # the last
    is_stuck: bool = False  # they stayed apart, and `result` suits each phase by itself
    history: History | None = None

    def relaxation(self) -> int:
        """Return a burn-in from the measured relaxation, or else the warm-up's own length."""
        if not (self.result.converged and self.history and self.window.traces):
            return self.result.burn_in
        (steps, values), last = self.history, self.history.values[..., -_WINDOW:]
        mean, spread = (of(last, axis=(1, 2))[:, None] for of in (np.mean, np.std))
        groups, is_far = mixing.start_of_each(last.shape[1], self.window.starts), steps < 0
        for group in np.unique(groups):
            own = values[:, groups == group]
            bound = _FAR * spread / own.shape[1] ** 0.5 + 1e-5 * np.abs(mean)
            is_far |= (np.abs(np.median(own, axis=1) - mean) > bound).any(axis=0)
        near = min(np.flatnonzero(is_far).max(initial=-1) + 1, len(steps) - 1)
        return min(int(steps[near]) + _MARGIN * self.result.spacing, self.result.burn_in)

    @property
    def failure(self) -> str:
        """Why the chains did not converge, or "" if they did."""
        gave_up = self.separation or "the pilot run was still not in equilibrium at its limit"
        return "" if self.result.converged else gave_up


Monitor = Callable[[Driver], Mapping[str, ArrayLike]]  # gives each scalar on each chain


def _observe(
    driver: Driver, monitor: Monitor, starts: list[str], spacing: int
) -> tuple[Window, History]:
    draws, first_step = [], driver.step
    for _ in range(_WINDOW):
        driver.advance(spacing)
        with driver.job.working():
            draws.append(monitor(driver))
    traces = {name: np.array([draw[name] for draw in draws], float).T for name in draws[0]}
    traces = {name: np.nan_to_num(trace, posinf=0, neginf=0) for name, trace in traces.items()}
    varying = {name: each for name, each in traces.items() if mixing.varies(each)}
    steps = first_step + spacing * np.arange(1, _WINDOW + 1)
    values = np.array([traces[name] for name in sorted(traces)])
    return Window(varying, starts, first_step), History(steps, values)


def warm_up(
    driver: Driver,
    monitor: Monitor,
    starts: list[str],
    limits: Limits,
    resumed: Position | None = None,
    save: Callable[[Position], None] = lambda position: None,
    afterwards: float = 0,
) -> Trial:
    """Advance the chains until they have converged, or until the `limits` are reached.

    Args:
        monitor: measures the scalars on the driver's chains.
        starts: the names of the starts, which the chains took in turn.
        resumed: the position at which the driver's chains were saved.
        save: is called after each window that does not end the warm-up.
        afterwards: the spacings, summed over all chains, that the job will take after the warm-up.
            It serves only to estimate the time left.
    """
    discarded = limits.discarded * limits.first_spacing if len(starts) > 1 else 0
    spacing, stuck_since, history = resumed or Position(limits.first_spacing)
    driver.advance(0 if resumed else discarded)
    while True:
        to_come = (_WINDOW * len(driver.indices) + afterwards) * spacing
        driver.job.progress.note(f"at a spacing of {spacing}", to_come, is_least=True)
        window, latest = _observe(driver, monitor, starts, spacing)
        if history:
            history = History(*map(functools.partial(np.append, axis=-1), history, latest))
        elif not resumed:
            history = latest
        converged = window.has_converged() if window.traces else spacing >= limits.constant_spacing
        separation = "" if converged else window.separation()
        if not (separation and window.each_start_has_mixed()):
            stuck_since = (0, 0)
        elif not any(stuck_since):
            stuck_since = (driver.step, spacing)
        is_last = (
            spacing >= limits.last_spacing
            or driver.step + 2 * _WINDOW * spacing > limits.max_steps
            or (separation and not limits.waits_for_starts)
        )
        if any(stuck_since) and (is_last or spacing >= _PATIENCE * stuck_since[1]):
            return Trial(WarmUpResult(*stuck_since, False), separation, window, is_stuck=True)
        if converged or is_last:
            result = WarmUpResult(driver.step - discarded, spacing, converged)
            return Trial(result, separation, window, history=history)
        spacing *= 2
        save(Position(spacing, stuck_since, history))
