"""The result of `scan`: a curve for each size, and their finite-size collapse."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from scipy.optimize import minimize

from jaxgraphs.base import checks
from jaxgraphs.base.errors import InputError
from jaxgraphs.plot.curves import POINTS, Style
from jaxgraphs.plot.drawing import axes

_JOINED: Style = POINTS | {"fmt": "o-", "linewidth": 1}
_SYMBOLS = {"beta": r"$\beta$", "alpha": r"$\alpha$", "nodes": "$N$"}
_LEAST_OVERLAP = 0.5  # the share of points that must lie within another size's range


class _Curve(NamedTuple):
    at: dict[str, float | str]  # the other parameters
    places: np.ndarray
    means: np.ndarray
    errors: np.ndarray
    warned: np.ndarray


def along_by_default(table: xr.Dataset, size: str = "nodes") -> str:
    """The parameter with the most values, and the size only if nothing else varies."""
    varied = [str(name) for name in table["possible"].dims]
    return max(varied, key=lambda n: (n != size and table.sizes[n] > 1, table.sizes[n]))


def _checked(table: object, observable: str, along: str | None, size: str) -> str:
    if not (isinstance(table, xr.Dataset) and "possible" in table and table["possible"].dims):
        raise InputError("This plot takes a result of scan.")
    if observable not in (names := table["observable"].values.tolist()):
        raise InputError(f"The scan has {', '.join(names)}, and not {observable}. Choose one.")
    if (along := along or along_by_default(table, size)) not in table["possible"].dims:
        raise InputError(f"The scan did not vary {along}. Choose one of its parameters.")
    return along


def _curves(table: xr.Dataset, observable: str, along: str) -> Iterator[_Curve]:
    table = table[["mean", "error", "warnings"]].sel(observable=observable).sortby(along)
    others = [str(name) for name in table["mean"].dims if name != along]
    for values in itertools.product(*(table[name].values.tolist() for name in others)):
        line = table.sel(at := dict(zip(others, values, strict=True)))
        line = line.isel({along: np.isfinite(line["mean"].values)})
        places, means, errors = (line[name].values for name in (along, "mean", "error"))
        yield _Curve(at, places, means, errors, line["warnings"].values != "")


def _draw(ax: Axes, curves: list[_Curve], style: Style) -> None:
    for at, places, means, errors, warned in curves:
        label = ", ".join(f"{_SYMBOLS.get(name, name)} = {value}" for name, value in at.items())
        options: Style = _JOINED | {"label": label} | style
        ax.errorbar(places, means, errors, **options)
        ax.plot(places[warned], means[warned], "x", color="k", markersize=7)
    if any(curve.warned.any() for curve in curves):
        ax.plot([], [], "x", color="k", label="has a warning")
    if 0 < len(ax.get_legend_handles_labels()[1]) <= 9:
        ax.legend(frameon=False, fontsize="small")


def scan(
    table: xr.Dataset,
    observable: str,
    ax: Axes | None = None,
    *,
    along: str | None = None,
    **style: object,
) -> Axes:
    """A mean `along` one parameter of a scan, with a curve for each value of the others."""
    along = _checked(table, observable, along, "nodes")
    _draw(ax := axes(ax), list(_curves(table, observable, along)), style)
    ax.set_xlabel(_SYMBOLS.get(along, along))
    ax.set_ylabel(observable.replace("_", " "), parse_math=False)
    if along == "nodes":
        ax.set_xscale("log")
    return ax


def _scaled(curve: _Curve, size: str, critical: float, shift: float, growth: float) -> _Curve:
    nodes = float(curve.at[size])
    return curve._replace(
        places=(curve.places - critical) * nodes**shift,
        means=curve.means / nodes**growth,
        errors=curve.errors / nodes**growth,
    )


def _misfit(curves: list[_Curve]) -> float:
    """The squared gaps between the curves where they overlap, against their own variation."""
    gaps = []
    for one, other in itertools.permutations(curves, 2):
        between = np.interp(one.places, other.places, other.means, left=np.nan, right=np.nan)
        shared = one.means[np.isfinite(between)]
        spread = shared.var() if len(shared) > 1 else one.means.var()
        gaps.append(
            (one.means - between) ** 2 / (spread + np.mean(np.nan_to_num(one.errors) ** 2) + 1e-100)
        )
    overlap = np.mean([np.isfinite(each).mean() for each in gaps])
    return float(np.nanmean(np.concatenate(gaps))) if overlap >= _LEAST_OVERLAP else 1e9


def _fitted(curves: list[_Curve], size: str, given: list[float | None]) -> np.ndarray:
    known = np.array(given, float)
    free = np.isnan(known)

    def completed(values: np.ndarray) -> np.ndarray:
        whole = known.copy()
        whole[free] = values
        return whole

    def misfit(values: np.ndarray) -> float:
        return _misfit([_scaled(curve, size, *completed(values)) for curve in curves])

    if not free.any():
        return known
    low, high = np.quantile(np.concatenate([curve.places for curve in curves]), [0, 1])
    ranges = [np.linspace(low, high, 7), np.linspace(0, 1, 5), np.linspace(-1, 1, 9)]
    tried = sorted(map(np.array, itertools.product(*itertools.compress(ranges, free))), key=misfit)
    bounds = np.array([(low, high), (0, 2), (-4, 4)])[free]
    found = (minimize(misfit, each, method="Nelder-Mead", bounds=bounds) for each in tried[:3])
    return completed(min(found, key=lambda each: each.fun).x)


def can_collapse(table: xr.Dataset, observable: str, along: str, size: str = "nodes") -> bool:
    varied = {name for name in table["possible"].dims if table.sizes[name] > 1}
    if varied != {along, size} or along == size:
        return False
    if not all(table[name].dtype.kind in "iuf" for name in varied) or table[size].min() <= 0:
        return False
    return sum(len(curve.places) >= 3 for curve in _curves(table, observable, along)) >= 2


def collapse(
    table: xr.Dataset,
    observable: str,
    ax: Axes | None = None,
    *,
    along: str | None = None,
    size: str = "nodes",
    critical: float | None = None,
    exponents: tuple[float | None, float | None] = (None, None),
    **style: object,
) -> Axes:
    """mean / N**b against (parameter - `critical`) N**a, for `exponents` (a, b).

    What is not given is chosen so that the curves overlap best, and shown in the labels. That is a
    picture, with no error bar: smooth curves can collapse where there is no transition.
    """
    along = _checked(table, observable, along, size)
    if not can_collapse(table, observable, along, size):
        raise InputError(
            f"A collapse needs two or more values of {size}, three or more of one other parameter, "
            "and no further ones. Choose among those with table.sel."
        )
    if not (isinstance(exponents, tuple | list) and len(exponents) == 2):
        raise InputError(f"exponents must be two numbers, such as (0.5, 0), not {exponents!r}.")
    given = [
        None if value is None else checks.number(name, value)
        for name, value in zip(
            ("critical", *["An exponent"] * 2), (critical, *exponents), strict=True
        )
    ]
    curves = [curve for curve in _curves(table, observable, along) if len(curve.places) >= 3]
    middle, shift, growth = _fitted(curves, size, given)
    _draw(ax := axes(ax), [_scaled(curve, size, middle, shift, growth) for curve in curves], style)
    moved = f"{_SYMBOLS.get(along, along)} {'$+$' if middle < 0 else '$-$'} {abs(middle):.3g}"
    ax.set_xlabel(f"({moved}) $N^{{{shift:.2f}}}$")
    ax.set_ylabel(f"{observable.replace('_', ' ').replace('$', '')} / $N^{{{growth:.2f}}}$")
    return ax
