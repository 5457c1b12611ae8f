"""The warm-up, which decides how long chains must run.

Chains begin at overdispersed starts, and a few scalars are monitored over a window of draws. The
spacing between draws is doubled until three things hold in one window: successive draws are nearly
uncorrelated, they show no drift, and the starts agree. The spacing is then above the
autocorrelation time of those scalars, and the steps taken so far serve as the burn-in.

If each start has mixed within itself while the starts stay apart, the ensemble has phases that the
moves do not join. The warm-up then gives up early, and says how the starts differ.
"""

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

    @property
    def least_steps(self) -> int:
        return (_DISCARDED + _WINDOW) * self.first_spacing


class Position(NamedTuple):
    """How far a warm-up has got. With the chains, it is enough to resume from."""

    spacing: int
    # The step and the spacing since which each start is mixed but they lie apart; or else zeros.
    stuck_since: tuple[int, int] = (0, 0)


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

    @property
    def failure(self) -> str:
        """Why the chains did not converge, or "" if they did."""
        gave_up = self.separation or "the pilot run was still not in equilibrium at its limit"
        return "" if self.result.converged else gave_up


Monitor = Callable[[Driver], Mapping[str, ArrayLike]]  # gives each scalar on each chain


def _observe(driver: Driver, monitor: Monitor, starts: list[str], spacing: int) -> Window:
    draws, first_step = [], driver.step
    for _ in range(_WINDOW):
        driver.advance(spacing)
        draws.append(monitor(driver))
    traces = {name: np.array([draw[name] for draw in draws], float).T for name in draws[0]}
    traces = {name: np.nan_to_num(trace, posinf=0, neginf=0) for name, trace in traces.items()}
    varying = {name: each for name, each in traces.items() if mixing.varies(each)}
    return Window(varying, starts, first_step)


def warm_up(
    driver: Driver,
    monitor: Monitor,
    starts: list[str],
    limits: Limits,
    resumed: Position | None = None,
    save: Callable[[Position], None] = lambda position: None,
) -> Trial:
    """Advance the chains until they have converged, or until the `limits` are reached.

    Args:
        monitor: measures the scalars on the driver's chains.
        starts: the names of the starts, which the chains took in turn.
        resumed: the position at which the driver's chains were saved.
        save: is called after each window that does not end the warm-up.
    """
    discarded = _DISCARDED * limits.first_spacing if len(starts) > 1 else 0
    spacing, stuck_since = resumed or Position(limits.first_spacing)
    driver.advance(0 if resumed else discarded)
    while True:
        window = _observe(driver, monitor, starts, spacing)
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
            return Trial(result, separation, window)
        spacing *= 2
        save(Position(spacing, stuck_since))
