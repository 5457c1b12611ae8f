"""The rate function of an observable at several sizes, and where the sizes agree."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from jaxgraphs.base import checks
from jaxgraphs.base.errors import InputError
from jaxgraphs.plot.curves import Style
from jaxgraphs.plot.drawing import axes


class _Curve(NamedTuple):
    """NaN where the status is not ok."""

    nodes: int
    places: np.ndarray
    rates: np.ndarray
    errors: np.ndarray

    @classmethod
    def of(cls, law: xr.Dataset, exponent: float) -> "_Curve":
        nodes, sound = (
            int(law.attrs["nodes"]),
            law[["rate", "log10_error"]].where(law.status == "ok"),
        )
        errors = sound["log10_error"].values * np.log(10) / nodes
        return cls(nodes, law["value"].values / nodes**exponent, sound["rate"].values, errors)


def _agree(smaller: _Curve, larger: _Curve, tolerance: float) -> np.ndarray:
    """At the places of the `larger`. A factor N in P is no part of the rate, so it is allowed."""
    rates, errors = (
        np.interp(larger.places, smaller.places, each, left=np.nan, right=np.nan)
        for each in (smaller.rates, smaller.errors)
    )
    prefactor = np.log(smaller.nodes) / smaller.nodes - np.log(larger.nodes) / larger.nodes
    allowed = tolerance * larger.rates + prefactor + 2 * np.hypot(errors, larger.errors)
    return np.abs(rates - larger.rates) <= allowed


def _checked(laws: Iterable[xr.Dataset] | xr.Dataset) -> list[xr.Dataset]:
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
    """-ln P / N against value / N**exponent, from results of `rare.distribution` at several N.

    Only values that are "ok" are drawn, with a band of one error. The range is shaded where the
    two largest sizes agree within the relative `tolerance`, two errors, and a factor N in P.
    """
    laws, exponent = _checked(laws), checks.number("exponent", exponent)
    tolerance = checks.number("tolerance", tolerance, above=0)
    ax, curves = axes(ax), [_Curve.of(law, exponent) for law in laws]
    for nodes, places, rates, errors in curves:
        own: Style = {"linewidth": 1, "label": f"N = {nodes}"}
        (line,) = ax.plot(places, rates, **(own | style))
        ax.fill_between(
            places, rates - errors, rates + errors, color=line.get_color(), alpha=0.3, lw=0
        )
    if len(curves) > 1 and (collapsed := _agree(curves[-2], curves[-1], tolerance)).any():
        label = f"{curves[-2].nodes} and {curves[-1].nodes} collapse,\nup to a factor N in P"
        shade: Style = {"color": "0.92", "zorder": 0, "label": label}
        ax.fill_between(
            curves[-1].places, 0, 1, collapsed, transform=ax.get_xaxis_transform(), **shade
        )
    scale = {0.0: "", 1.0: " / N"}.get(exponent, f" / N^{exponent:g}")
    ax.set_xlabel(laws[0].attrs["observable"].replace("_", " ") + scale, parse_math=False)
    ax.set_ylabel(r"rate, $-\ln P \,/\, N$")
    ax.legend(framealpha=1)
    return ax
