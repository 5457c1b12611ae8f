"""Plots of a result of `scan`: a curve for each size, and their finite-size scaling collapse.

The exponents of a collapse are fitted by minimising the gaps between each curve and the linear
interpolation of the others, in the manner of Bhattacharjee and Seno (2001).

A `table` is a result of `scan`. Its variable "possible" has one axis for each parameter of the
grid, so its dimensions name them. `along` is the parameter on the horizontal axis, and `size` the
one that plays the part of N.
"""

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
from jaxgraphs.plot.drawing import axes, in_words

_JOINED: Style = POINTS | {"fmt": "o-", "linewidth": 1}
_SYMBOLS = {"beta": r"$\beta$", "alpha": r"$\alpha$", "nodes": "$N$"}
# The share of points that must lie within another size's range. With no such bound, the best
# collapse would be one that pulls the curves apart until there is nothing to compare.
_MIN_OVERLAP = 0.5


class _Curve(NamedTuple):
    """The means of an observable along one parameter, with the other parameters held fixed."""

    at: dict[str, float | str]  # the values of the other parameters
    places: np.ndarray  # the positions on the horizontal axis
    means: np.ndarray
    errors: np.ndarray
    warned: np.ndarray  # whether each point has a warning


def along_by_default(table: xr.Dataset, size: str = "nodes") -> str:
    """Return the parameter with the most values. It is the size only if nothing else varies."""
    varied = [str(name) for name in table["possible"].dims]
    return max(varied, key=lambda n: (n != size and table.sizes[n] > 1, table.sizes[n]))


def _checked(table: object, observable: str, along: str | None, size: str) -> str:
    """Check the arguments of a plot, and return the parameter for its horizontal axis."""
    if not (isinstance(table, xr.Dataset) and "possible" in table and table["possible"].dims):
        raise InputError("This plot takes a result of scan.")
    if observable not in (names := table["observable"].values.tolist()):
        raise InputError(f"The scan has {', '.join(names)}, and not {observable}. Choose one.")
    if (along := along or along_by_default(table, size)) not in table["possible"].dims:
        raise InputError(f"The scan did not vary {along}. Choose one of its parameters.")
    return along


def _curves(table: xr.Dataset, observable: str, along: str) -> Iterator[_Curve]:
    """Yield a curve for each combination of the other parameters, without its undefined points."""
    table = table[["mean", "error", "warnings"]].sel(observable=observable).sortby(along)
    others = [str(name) for name in table["mean"].dims if name != along]
    for values in itertools.product(*(table[name].values.tolist() for name in others)):
        at = dict(zip(others, values, strict=True))
        line = table.sel(at)
        line = line.isel({along: np.isfinite(line["mean"].values)})
        places, means, errors = (line[name].values for name in (along, "mean", "error"))
        yield _Curve(at, places, means, errors, line["warnings"].values != "")


def _draw(ax: Axes, curves: list[_Curve], style: Style) -> None:
    """Draw the curves with a legend, and cross the points that have a warning."""
    for at, places, means, errors, warned in curves:
        label = ", ".join(f"{_SYMBOLS.get(name, name)} = {value}" for name, value in at.items())
        options: Style = _JOINED | {"label": label} | style
        ax.errorbar(places, means, errors, **options)
        ax.plot(places[warned], means[warned], "x", color="k", markersize=7)
    if any(curve.warned.any() for curve in curves):
        ax.plot([], [], "x", color="k", label="has a warning")
    if 0 < len(ax.get_legend_handles_labels()[1]) <= 9:  # a longer legend would hide the curves
        ax.legend(frameon=False, fontsize="small")


def scan(
    table: xr.Dataset,
    observable: str,
    ax: Axes | None = None,
    *,
    along: str | None = None,
    **style: object,
) -> Axes:
    """Plot a mean against one parameter of a scan, with a curve for each value of the others.

    In a scan over one parameter and the number of nodes N, there is thus a curve for each N. Error
    bars are one standard error. A cross marks a point that has a warning, whose text is in the
    table's `warnings`. The legend is left out if it would have more than nine entries.

    Args:
        table: a result of `scan`.
        observable: the name of one of its observables.
        ax: the matplotlib axes to draw on. By default they are the current ones.
        along: the parameter on the horizontal axis. By default it is the one with the most values,
            other than the size.
        **style: keywords for matplotlib's `errorbar`.

    Returns:
        The axes.

    Example:
        >>> import jax
        >>> import jaxgraphs as jg
        >>> def family(beta, nodes):
        ...     return jg.Trees(nodes, jg.weights.growing_network(beta))
        >>> grid = {"beta": [2.5, 3.0, 3.5], "nodes": [16, 32]}
        >>> table = jg.scan(jax.random.key(0), family, grid, 1024, 4, "leaves")
        >>> ax = jg.plot.scan(table, "leaves")
    """
    along = _checked(table, observable, along, "nodes")
    scale = {"xscale": "log"} if along == "nodes" else {}
    ax = axes(ax, xlabel=_SYMBOLS.get(along, along), **scale)
    _draw(ax, list(_curves(table, observable, along)), style)
    ax.set_ylabel(in_words(observable))
    return ax


def _scaled(curve: _Curve, size: str, critical: float, shift: float, growth: float) -> _Curve:
    """Return the curve of mean / N**growth against (parameter - critical) N**shift."""
    nodes = float(curve.at[size])
    return curve._replace(
        places=(curve.places - critical) * nodes**shift,
        means=curve.means / nodes**growth,
        errors=curve.errors / nodes**growth,
    )


def _misfit(curves: list[_Curve]) -> float:
    """Return the mean squared gap between the curves where they overlap, over their variance.

    Each curve is compared with the linear interpolation of each other one. Dividing by the variance
    of its means there, plus its mean squared error, stops a fit from gaining by shrinking all the
    curves. If they overlap too little, the result is a huge penalty.
    """
    gaps = []
    for one, other in itertools.permutations(curves, 2):
        between = np.interp(one.places, other.places, other.means, left=np.nan, right=np.nan)
        shared = one.means[np.isfinite(between)]
        spread = shared.var() if len(shared) > 1 else one.means.var()
        gaps.append(
            (one.means - between) ** 2 / (spread + np.mean(np.nan_to_num(one.errors) ** 2) + 1e-100)
        )
    overlap = np.mean([np.isfinite(each).mean() for each in gaps])
    return float(np.nanmean(np.concatenate(gaps))) if overlap >= _MIN_OVERLAP else 1e9


def _fitted(curves: list[_Curve], size: str, given: list[float | None]) -> np.ndarray:
    """Return the critical value and the two exponents. Those given as None are fitted.

    `given` and the result are in the order of `_scaled`: critical, shift, growth.
    """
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
    # The misfit has local minima, so the search starts from the three best points of a coarse grid.
    ranges = [np.linspace(low, high, 7), np.linspace(0, 1, 5), np.linspace(-1, 1, 9)]
    tried = sorted(map(np.array, itertools.product(*itertools.compress(ranges, free))), key=misfit)
    bounds = np.array([(low, high), (0, 2), (-4, 4)])[free]
    found = (minimize(misfit, each, method="Nelder-Mead", bounds=bounds) for each in tried[:3])
    return completed(min(found, key=lambda each: each.fun).x)


def can_collapse(table: xr.Dataset, observable: str, along: str, size: str = "nodes") -> bool:
    """Return whether only `along` and `size` vary, and two sizes have three points or more."""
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
    """Plot a finite-size scaling collapse: mean / N**b against (parameter - critical) N**a.

    N is the number of nodes, and there is a curve for each N. Whatever you do not give, of
    `critical` and `exponents=(a, b)`, is chosen so that the curves overlap best (Bhattacharjee and
    Seno, 2001). The labels of the axes show the values. A cross marks a point that has a warning.

    The result is a picture and not an estimate. The chosen values have no error bar, and smooth
    curves can collapse where there is no transition.

    Args:
        table: a result of `scan` with two or more sizes, three or more values of one other
            parameter, and nothing else that varies.
        observable: the name of one of its observables.
        ax: the matplotlib axes to draw on. By default they are the current ones.
        along: the parameter on the horizontal axis. By default it is the one with the most values,
            other than the size.
        size: the parameter that plays the part of N.
        critical: the critical value of the parameter, or None to fit it.
        exponents: the pair (a, b). Each that is None is fitted.
        **style: keywords for matplotlib's `errorbar`.

    Returns:
        The axes.

    Example:
        >>> import jax
        >>> import jaxgraphs as jg
        >>> def family(beta, nodes):
        ...     return jg.Trees(nodes, jg.weights.growing_network(beta))
        >>> grid = {"beta": [2.5, 3.0, 3.5], "nodes": [16, 32]}
        >>> table = jg.scan(jax.random.key(0), family, grid, 1024, 4, "leaves")
        >>> ax = jg.plot.collapse(table, "leaves", critical=3)
    """
    along = _checked(table, observable, along, size)
    if not can_collapse(table, observable, along, size):
        raise InputError(
            f"A collapse needs two or more values of {size}, three or more of one other parameter, "
            "and no further ones. Choose among those with table.sel."
        )
    if not (isinstance(exponents, tuple | list) and len(exponents) == 2):
        raise InputError(f"exponents must be two numbers, such as (0.5, 0), not {exponents!r}.")
    names = ("critical", "An exponent", "An exponent")
    given = [
        None if value is None else checks.number(name, value)
        for name, value in zip(names, (critical, *exponents), strict=True)
    ]
    curves = [curve for curve in _curves(table, observable, along) if len(curve.places) >= 3]
    middle, shift, growth = _fitted(curves, size, given)
    moved = f"{_SYMBOLS.get(along, along)} {'$+$' if middle < 0 else '$-$'} {abs(middle):.3g}"
    ax = axes(
        ax,
        xlabel=f"({moved}) $N^{{{shift:.2f}}}$",
        ylabel=f"{in_words(observable)} / $N^{{{growth:.2f}}}$",
    )
    _draw(ax, [_scaled(curve, size, middle, shift, growth) for curve in curves], style)
    return ax
