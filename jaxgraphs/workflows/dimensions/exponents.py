"""Fit exponents to measurements, with errors that include the drift of the fit.

The Hausdorff dimension d_H comes from mean distances, which grow as N**(1 / d_H). The spectral
dimension d_s comes from the number of a random walk's modes that have not decayed by time T, which
falls as T**(-d_s / 2). Corrections to scaling make both drift with the fit's window, so an estimate
of the remaining drift is added to the statistical error. No prediction of the theory is used.

N is the number of nodes. The number of modes at time T is the sum of the T-th powers of the
eigenvalues of the walk's transition matrix, or else the count of those that relax more slowly than
T. A window is the range of sizes or times that a fit uses.
"""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar

from jaxgraphs.diagnostics.estimates import Estimate, jackknife

# The drift is extrapolated as a geometric series with this ratio between successive windows. A
# larger ratio covers corrections that fade more slowly, at the price of wider errors.
_DRIFT_RATIO = 0.6
# The doublings of time in a window, for condensed trees. More lower the noise but add drift.
_DOUBLINGS = 4
# The short-time window starts here, once the walk has left the leaves on which it began.
_FIRST_SHORT_TIME = 16
# A larger relative error means that no power law was found. A lower bound would also reject true
# power laws from short runs, and a higher one would let slow crossovers pass.
_MAX_RELATIVE_ERROR = 0.15
# Growth counts as a power only if its slope against ln N rises by more than this factor from one
# size to the next. At 4 times the size, the power 1/10 gives this factor.
_STEADY_RATIO = 1.15


@dataclass(frozen=True)
class Dimension:
    """One estimate of a dimension. `dimensions` explains its attributes."""

    value: float
    error: float
    power_law: bool
    scale: str
    window: tuple[float, float]
    scales: np.ndarray = field(repr=False)
    local: np.ndarray = field(repr=False)
    local_errors: np.ndarray = field(repr=False)


UNKNOWN = Dimension(np.nan, np.nan, False, "time", (np.nan, np.nan), *np.zeros((3, 0)))


class Curve(NamedTuple):
    """The number of surviving `modes` as [trees, scales], at `scales` that double."""

    nodes: int
    scales: np.ndarray
    modes: np.ndarray


def _is_precise(found: Estimate) -> bool:
    return bool(0 < found.error < _MAX_RELATIVE_ERROR * found.value)


def _as_dimension(found: Estimate, scale: str, window: np.ndarray, *local: np.ndarray) -> Dimension:
    """Return the estimate as a `Dimension`, or NaN in its place if its error is too large."""
    sound = _is_precise(found)
    value, error = map(float, found if sound else (np.nan, np.nan))
    ends = (float(window[0]), float(window[-1])) if len(window) else (np.nan, np.nan)
    return Dimension(value, error, sound, scale, ends, *local)


def _fit_growth(data: np.ndarray, offset: bool) -> Estimate:
    """Return d from a least-squares fit of a N**(1/d), plus a constant if `offset`.

    The three rows of `data` are the sizes, the means and their errors. The fit is linear once the
    power is fixed, so only the power is searched for. The variance is multiplied by the reduced
    chi-squared, if that is above 1.
    """
    sizes, means, errors = data
    ratio = sizes / sizes[-1]

    def design(power: float) -> np.ndarray:
        columns = [ratio**power, np.ones_like(ratio)] if offset else [ratio**power]
        return np.stack(columns, axis=1) / errors[:, None]

    def misfit(power: float) -> float:
        return np.linalg.lstsq(design(power), means / errors)[1].sum()

    power = minimize_scalar(misfit, bounds=(0.01, 1.5), options={"xatol": 1e-7}).x
    amplitude = np.linalg.lstsq(design(power), means / errors)[0][0]
    # The Jacobian of the weighted residuals, with the power first, gives the fit's covariance.
    slopes = np.column_stack([amplitude * ratio**power * np.log(ratio) / errors, design(power)])
    if power < 0.0101 or amplitude <= 0:  # at the search's lower bound, or not growing at all
        return Estimate(np.inf, np.inf)
    inflation = max(misfit(power) / max(len(sizes) - slopes.shape[1], 1), 1)
    return Estimate(
        1 / power, np.sqrt(np.linalg.pinv(slopes.T @ slopes)[0, 0] * inflation) / power**2
    )


def _fit_with_drift(data: np.ndarray, first: int, offset: bool) -> Estimate:
    """Fit the sizes from index `first` on, and add the drift as either end of the window moves."""
    fits = [_fit_growth(data[:, start:], offset) for start in range(max(first - 2, 0), first + 1)]
    fit = fits[-1]
    steps = np.abs(np.diff([each.value for each in fits]))
    # Noise can hide the last step of the drift, so the one before sets a floor.
    drift = max(steps[-1], _DRIFT_RATIO * steps[0]) * _DRIFT_RATIO / (1 - _DRIFT_RATIO)
    # If enough sizes remain without the largest, add the shift that it causes beyond its noise.
    if data.shape[1] - first > (4 if offset else 3):
        smaller = _fit_growth(data[:, first:-1], offset)
        drift = np.hypot(
            drift, np.sqrt(max((fit.value - smaller.value) ** 2 - smaller.error**2, 0))
        )
    return Estimate(fit.value, np.nan_to_num(np.hypot(fit.error, drift), nan=np.inf, posinf=np.inf))


@np.errstate(all="ignore")
def hausdorff(sizes: np.ndarray, means: np.ndarray, errors: np.ndarray) -> Dimension:
    """Return d_H from a fit of mean distances to a N**(1/d) + b, in the window of least error.

    If the data cannot tell the power from the constant b, the fit is made without b. It is then
    marked as no power law, since a constant that is lost in the noise can shift d by many errors.
    """
    data = np.stack([sizes, means, np.maximum(errors, 1e-6 * means)])
    # A window has four sizes or more. If possible it leaves out the two smallest, so that its drift
    # rests on two steps: with one, the window of least error is often one whose step noise hid.
    starts = range(2 if len(sizes) > 5 else 1, len(sizes) - 3)
    # Distances that level off, or grow only as a logarithm, get no fit without the constant.
    has_power = bool(starts) and np.isfinite(_fit_growth(data[:, 1:], offset=True).value)
    for offset in (True, False) if has_power else (True,):
        fits = {start: _fit_with_drift(data, start, offset) for start in starts}
        first = min(fits, key=lambda start: fits[start].error, default=0)
        best = fits.get(first, Estimate(np.nan, np.inf))
        if _is_precise(best):
            break
    local = np.diff(np.log(sizes)) / np.diff(np.log(means))
    relative = np.hypot((errors / means)[1:], (errors / means)[:-1])
    local_errors = np.abs(local * relative / np.diff(np.log(means)))
    between = np.sqrt(sizes[1:] * sizes[:-1])
    found = _as_dimension(best, "nodes", sizes[first:], between, local, local_errors)
    return replace(found, power_law=found.power_law and offset)


@np.errstate(all="ignore")
def logarithmic(sizes: np.ndarray, means: np.ndarray, errors: np.ndarray) -> Dimension | None:
    """Return the a of mean distances that grow as a ln N + b, or None if they grow as a power.

    Under a power N**(1/d), the local slope against ln N itself grows as N**(1/d). The value is NaN
    if that slope is not clearly steady and above zero, as when the distances level off.
    """
    steps, between = np.diff(np.log(sizes)), np.sqrt(sizes[1:] * sizes[:-1])
    local, noise = np.diff(means) / steps, np.hypot(errors[1:], errors[:-1]) / steps
    unknown = _as_dimension(Estimate(np.nan, np.nan), "nodes", sizes, between, local, noise)
    if len(local) < 3:
        return unknown
    # The slope comes from the last three sizes, and its drift from the three before the last.
    late, early = local[-2:].mean(), local[-3:-1].mean()
    noise_late = np.hypot(errors[-1], errors[-3]) / steps[-2:].sum()
    if late - early * _STEADY_RATIO > 3 * np.hypot(noise_late, noise[-3]) and early > 0:
        return None
    error = np.hypot(noise_late, (late - early) * _DRIFT_RATIO / (1 - _DRIFT_RATIO))
    if not late > 3 * error:
        return unknown
    window = (float(sizes[-3]), float(sizes[-1]))
    return replace(unknown, value=float(late), error=float(error), window=window)


def _scaling_window(curve: Curve) -> np.ndarray:
    """Return the indices of the scales at which few modes are left against N, but many against 1.

    The two powers of N keep clear of short times on one side, and of the finite size on the other.
    """
    alive = curve.modes.mean(axis=0)[:-1]
    return np.flatnonzero((alive < curve.nodes**0.62) & (alive > curve.nodes**0.33))


def _fit_decay(curve: Curve, window: np.ndarray) -> Estimate:
    """Return d_s from the modes that are lost in each doubling of the window.

    Taking differences removes the plateau at which the return probability of a finite tree ends.
    """
    if len(window) < 2:
        return Estimate(np.nan, np.nan)
    steps = np.log(curve.scales[window]) - np.log(curve.scales[window]).mean()
    lost = -np.diff(curve.modes)[:, window]
    return jackknife(lambda mean: -2 * np.log(mean) @ steps / (steps @ steps), lost)


def _local_slopes(curve: Curve, places: np.ndarray) -> tuple[np.ndarray, ...]:
    """Return the scales, the dimension at each from two successive doublings, and its error."""
    found = np.array([_fit_decay(curve, np.array([at, at + 1])) for at in places]).reshape(-1, 2)
    return 2.0 * curve.scales[places], *found.T


@np.errstate(all="ignore")
def spectral(curves: list[Curve], scale: str) -> Dimension:
    """Return d_s of the largest trees, whose curve is last. The others give the drift with size."""
    top = curves[-1]
    window = _scaling_window(top)
    fit = _fit_decay(top, window)
    half = len(window) // 2
    # The error has three parts: the noise, half the gap between the fits to the window's two
    # halves, and the root mean square shift at the smaller sizes.
    halves = _fit_decay(top, window[: half + 1]).value - _fit_decay(top, window[half:]).value
    by_size = [_fit_decay(curve, _scaling_window(curve)).value - fit.value for curve in curves[:-1]]
    by_size = [drift for drift in by_size if np.isfinite(drift)] or [np.nan]
    error = np.sqrt(fit.error**2 + (halves / 2) ** 2 + np.mean(np.square(by_size)))
    # Local slopes are reported only while more than 3 modes are left.
    local = _local_slopes(top, np.flatnonzero(top.modes.mean(axis=0)[:-2] > 3))
    return _as_dimension(Estimate(fit.value, error), scale, top.scales[window], *local)


@np.errstate(all="ignore")
def at_longest(curve: Curve, scale: str) -> Dimension:
    """Return d_s from the last doublings of a curve that has no plateau.

    The error includes the drift from the windows that end two and four doublings earlier.
    """
    places = np.arange(len(curve.scales) - 1)
    fits = [_fit_decay(curve, places[:end][-_DOUBLINGS:]) for end in (None, -2, -4)]
    steps = np.abs(np.diff([each.value for each in fits]))
    # Slopes that overshoot stand still as they turn, so the step before sets a floor.
    drift = np.maximum(steps[0] / (1 - _DRIFT_RATIO), _DRIFT_RATIO * steps[1]) * _DRIFT_RATIO
    found = Estimate(fits[0].value, np.hypot(fits[0].error, drift))
    window = curve.scales[places[-_DOUBLINGS:]]
    return _as_dimension(found, scale, window, *_local_slopes(curve, places[:-1]))


@np.errstate(all="ignore")
def at_short_times(curve: Curve) -> Dimension:
    """Return the effective d_s at short times, which is no power law.

    Its error covers all the local slopes in the window.
    """
    window = np.flatnonzero(curve.scales[:-1] >= _FIRST_SHORT_TIME)[:_DOUBLINGS]
    fit = _fit_decay(curve, window)
    local = _local_slopes(curve, window[:-1])
    error = np.hypot(fit.error, np.abs(local[1] - fit.value).max(initial=0))
    found = _as_dimension(Estimate(fit.value, error), "time", curve.scales[window], *local)
    return replace(found, power_law=False)
