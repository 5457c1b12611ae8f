"""Plot the large-deviation rate function at several sizes, and mark where the sizes agree.

If the probability P of a value falls as exp(-N I) in graphs of N nodes, then I = -ln P / N is its
rate. A law is the distribution of an observable at one N, as `rare.distribution` returns it.
"""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from jaxgraphs.base import checks
from jaxgraphs.base.errors import InputError
from jaxgraphs.plot.curves import Style
from jaxgraphs.plot.drawing import axes, in_words


class _Curve(NamedTuple):
    """The rate function at one size. Rates and errors are NaN where the status is not "ok"."""

    nodes: int
    places: np.ndarray  # the observable's values, divided by N**exponent
    rates: np.ndarray
    errors: np.ndarray


def _curve_of(law: xr.Dataset, exponent: float) -> _Curve:
    nodes = int(law.attrs["nodes"])
    sound = law[["rate", "log10_error"]].where(law.status == "ok")
    errors = sound["log10_error"].values * np.log(10) / nodes
    return _Curve(nodes, law["value"].values / nodes**exponent, sound["rate"].values, errors)


def _agree(smaller: _Curve, larger: _Curve, tolerance: float) -> np.ndarray:
    """Return whether the two curves agree, at each place of the `larger`.

    They may differ by `tolerance` times the rate, plus two standard errors. A place counts only if
    a neighbouring one agrees too, since any two curves agree at a point where they cross.
    """
    rates, errors = (
        np.interp(larger.places, smaller.places, each, left=np.nan, right=np.nan)
        for each in (smaller.rates, smaller.errors)
    )
    allowed = tolerance * larger.rates + 2 * np.hypot(errors, larger.errors)
    close = np.pad(np.abs(rates - larger.rates) <= allowed, 1)
    return close[1:-1] & (close[:-2] | close[2:])


def _checked(laws: Iterable[xr.Dataset] | xr.Dataset) -> list[xr.Dataset]:
    """Return the laws in order of size, if they are of one observable at different sizes."""
    given = (
        list(laws) if isinstance(laws, Iterable) and not isinstance(laws, xr.Dataset) else [laws]
    )
    if not given or not all(isinstance(law, xr.Dataset) and "rate" in law for law in given):
        raise InputError("rate_function takes a list of results of rare.distribution.")
    if len(names := {law.attrs["observable"] for law in given}) > 1:
        raise InputError(f"These are laws of {' and '.join(sorted(names))}. Plot one observable.")
    if len({law.attrs["nodes"] for law in given}) < len(given):
        raise InputError("Two laws have the same number of nodes. Give one for each size.")
    return sorted(given, key=lambda law: law.attrs["nodes"])


def rate_function(
    laws: Iterable[xr.Dataset] | xr.Dataset,
    ax: Axes | None = None,
    *,
    exponent: float = 1,
    tolerance: float = 0.02,
    **style: Any,
) -> Axes:
    """Plot the rate -ln P / N against value / N**exponent, for an observable at several sizes.

    P is the probability of a value in graphs of N nodes. If it falls as exp(-N I), the curves tend
    to the rate function I as N grows. Only values whose status is "ok" are drawn, with a band of
    one standard error.

    A range is shaded where the curves of the two largest sizes, as drawn, agree within the
    `tolerance` plus two standard errors. Small sizes may agree nowhere, even if I exists: a power
    of N in front of the exponential keeps their curves apart by about ln N / N. Curves also agree
    near a point where they cross, so a narrow shaded range is no evidence of a limit.

    Args:
        laws: results of `rare.distribution` for one observable, one for each N.
        ax: the matplotlib axes to draw on. By default they are the current ones.
        exponent: the power of N by which the values are divided.
        tolerance: the relative difference of two rates that counts as agreement.
        **style: keywords for matplotlib's `plot`.

    Returns:
        The axes.

    Example:
        >>> import jax
        >>> import jaxgraphs as jg
        >>> key = jax.random.key(0)
        >>> laws = [jg.rare.distribution(key, jg.Trees(n), "leaves") for n in (8, 12)]
        >>> ax = jg.plot.rate_function(laws)
    """
    laws = _checked(laws)
    exponent = checks.number("exponent", exponent)
    tolerance = checks.number("tolerance", tolerance, above=0)
    curves = [_curve_of(law, exponent) for law in laws]
    ax = axes(ax, ylabel=r"rate, $-\ln P \,/\, N$")
    for nodes, places, rates, errors in curves:
        own: Style = {"linewidth": 1, "marker": ".", "markersize": 3, "label": f"N = {nodes}"}
        (line,) = ax.plot(places, rates, **(own | style))
        ax.fill_between(
            places, rates - errors, rates + errors, color=line.get_color(), alpha=0.3, lw=0
        )
    if len(curves) > 1 and (agreed := _agree(curves[-2], curves[-1], tolerance)).any():
        sizes = f"N = {curves[-2].nodes} and {curves[-1].nodes}"
        label = f"{sizes} agree within\n{100 * tolerance:g}% plus two errors"
        ax.fill_between(
            curves[-1].places,
            0,
            1,
            agreed,
            transform=ax.get_xaxis_transform(),
            color="0.92",
            zorder=0,
            label=label,
        )
    scale = {0.0: "", 1.0: " / N"}.get(exponent, f" / N^{exponent:g}")
    ax.set_xlabel(in_words(laws[0].attrs["observable"]) + scale)
    ax.legend(frameon=False, fontsize="small")
    return ax
