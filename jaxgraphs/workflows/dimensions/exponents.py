"""Exponents from measurements, with errors that include their drift. No theory enters here."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar

from jaxgraphs.diagnostics.estimates import Estimate, jackknife

_FADING = 0.6  # each later window is taken to drift this much of the way that the last did
_DOUBLINGS = 4  # in a window on the branches of condensed trees
_EARLY = 16  # steps, by which the walk has left the leaves that it began on
_ROUGH = 0.15  # a relative error above this means that no power law was found


@dataclass(frozen=True)
class Dimension:
    """`power_law` is False where there is none; `value` and `error` are NaN if no fit held."""

    value: float
    error: float  # statistical, with the drift in window and size
    power_law: bool
    scale: str  # what `window` and `scales` count
    window: tuple[float, float]
    scales: np.ndarray = field(repr=False)
    local: np.ndarray = field(repr=False)  # the dimension from the slope at each scale
    local_errors: np.ndarray = field(repr=False)


class Curve(NamedTuple):
    """The modes still alive, [trees, scales], at scales that double."""

    nodes: int
    scales: np.ndarray
    modes: np.ndarray


def _judged(found: Estimate, scale: str, window: np.ndarray, *local: np.ndarray) -> Dimension:
    sound = bool(0 < found.error < _ROUGH * found.value)
    value, error = map(float, found if sound else (np.nan, np.nan))
    ends = (float(window[0]), float(window[-1])) if len(window) else (np.nan, np.nan)
    return Dimension(value, error, sound, scale, ends, *local)


def _growth(data: np.ndarray, offset: bool) -> Estimate:
    """d from a fit of a N**(1/d), plus a constant if `offset`."""
    sizes, means, errors = data
    ratio = sizes / sizes[-1]

    def design(power: float) -> np.ndarray:
        return np.stack([ratio**power, np.ones_like(ratio)][: 1 + offset], axis=1) / errors[:, None]

    def misfit(power: float) -> float:
        return np.linalg.lstsq(design(power), means / errors)[1].sum()

    power = minimize_scalar(misfit, bounds=(0.01, 1.5), options={"xatol": 1e-7}).x
    amplitude = np.linalg.lstsq(design(power), means / errors)[0][0]
    slopes = np.column_stack([amplitude * ratio**power * np.log(ratio) / errors, design(power)])
    if power < 0.0101 or amplitude <= 0:
        return Estimate(np.inf, np.inf)
    stretch = max(misfit(power) / max(len(sizes) - 2 - offset, 1), 1)
    return Estimate(
        1 / power, np.sqrt(np.linalg.pinv(slopes.T @ slopes)[0, 0] * stretch) / power**2
    )


def _with_drift(data: np.ndarray, first: int, offset: bool) -> Estimate:
    fits = [_growth(data[:, start:], offset) for start in range(max(first - 2, 0), first + 1)]
    fit, steps = fits[-1], np.abs(np.diff([each.value for each in fits]))
    # Noise can hide the last step of the drift, so the one before sets a floor.
    drift = max(steps[-1], _FADING * steps[0]) * _FADING / (1 - _FADING)
    if data.shape[1] - first > 3 + offset:  # the largest size, beyond what its noise explains
        smaller = _growth(data[:, first:-1], offset)
        drift = np.hypot(
            drift, np.sqrt(max((fit.value - smaller.value) ** 2 - smaller.error**2, 0))
        )
    return Estimate(fit.value, np.nan_to_num(np.hypot(fit.error, drift), nan=np.inf, posinf=np.inf))


def hausdorff(sizes: np.ndarray, means: np.ndarray, errors: np.ndarray) -> Dimension:
    """From mean distances a N**(1/d) + b, over the window that gives the least error.

    The constant is dropped where the data show no need of it, since it costs much precision.
    """
    data = np.stack([sizes, means, np.maximum(errors, 1e-6 * means)])
    best, first = Estimate(np.nan, np.inf), 0
    with np.errstate(all="ignore"):
        for start in range(1, len(sizes) - 3):
            shifted, plain = _with_drift(data, start, True), _with_drift(data, start, False)
            check = _growth(data[:, max(start - 1, 1) :], True)
            gap = abs(plain.value - check.value)
            if (
                start > 1
                and gap < 2.5 * check.error
                and np.hypot(plain.error, gap / 2) < shifted.error
            ):
                shifted = Estimate(plain.value, np.hypot(plain.error, gap / 2))
            if shifted.error < best.error:
                best, first = shifted, start
        local = np.diff(np.log(sizes)) / np.diff(np.log(means))
        relative = np.hypot((errors / means)[1:], (errors / means)[:-1])
        local_errors = np.abs(local * relative / np.diff(np.log(means)))
    return _judged(
        best, "nodes", sizes[first:], np.sqrt(sizes[1:] * sizes[:-1]), local, local_errors
    )


def _window(curve: Curve) -> np.ndarray:
    """Scales at which few modes are left against N, and yet many against one."""
    alive = curve.modes.mean(axis=0)[:-1]
    return np.flatnonzero((alive < curve.nodes**0.62) & (alive > curve.nodes**0.33))


def _decay(curve: Curve, window: np.ndarray) -> Estimate:
    """d_s from the modes lost in each doubling: a difference is free of the plateau."""
    if len(window) < 2:
        return Estimate(np.nan, np.nan)
    steps = np.log(curve.scales[window]) - np.log(curve.scales[window]).mean()
    lost = -np.diff(curve.modes)[:, window]
    return jackknife(lambda mean: -2 * np.log(mean) @ steps / (steps @ steps), lost)


def _local(curve: Curve, places: np.ndarray) -> tuple[np.ndarray, ...]:
    """Scales, the dimension at each, and its error."""
    found = np.array([_decay(curve, np.array([at, at + 1])) for at in places]).reshape(-1, 2)
    return 2.0 * curve.scales[places], *found.T


def spectral(curves: list[Curve], scale: str) -> Dimension:
    """From the largest trees, which come last. The others show the drift with size."""
    top = curves[-1]
    window = _window(top)
    with np.errstate(all="ignore"):
        fit, half = _decay(top, window), len(window) // 2
        halves = _decay(top, window[: half + 1]).value - _decay(top, window[half:]).value
        by_size = [_decay(curve, _window(curve)).value - fit.value for curve in curves[:-1]]
        by_size = [drift for drift in by_size if np.isfinite(drift)] or [np.nan]
        error = np.sqrt(fit.error**2 + (halves / 2) ** 2 + np.mean(np.square(by_size)))
        local = _local(top, np.flatnonzero(top.modes.mean(axis=0)[:-2] > 3))
    return _judged(Estimate(fit.value, error), scale, top.scales[window], *local)


def at_longest(curve: Curve, scale: str) -> Dimension:
    """From the last doublings of a curve with no plateau, and their drift from earlier ones."""
    places = np.arange(len(curve.scales) - 1)
    window = places[-_DOUBLINGS:]
    with np.errstate(all="ignore"):
        fit, *earlier = (_decay(curve, places[: -back or None][-_DOUBLINGS:]) for back in (0, 2, 4))
        steps = np.abs(np.diff([each.value for each in (fit, *earlier)]))
        local = _local(curve, places[:-1])
    # Slopes that overshoot stand still as they turn, so the step before sets a floor.
    drift = np.maximum(steps[0] / (1 - _FADING), _FADING * steps[1]) * _FADING
    found = Estimate(fit.value, np.hypot(fit.error, drift))
    return _judged(found, scale, curve.scales[window], *local)


def at_short_times(curve: Curve) -> Dimension:
    """An effective value, and no power law. Its error covers the local slopes in the window."""
    window = np.flatnonzero(curve.scales[:-1] >= _EARLY)[:_DOUBLINGS]
    with np.errstate(all="ignore"):
        fit, local = _decay(curve, window), _local(curve, window[:-1])
    error = np.hypot(fit.error, np.abs(local[1] - fit.value).max(initial=0))
    found = _judged(Estimate(fit.value, error), "time", curve.scales[window], *local)
    return replace(found, power_law=False)
