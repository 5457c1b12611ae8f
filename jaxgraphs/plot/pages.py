"""The one-page figure that each command saves for --plot, composed of the public plots.

P_n is the share of nodes of degree n, and w_n is the weight of such a node. Null graphs are the
random graphs with which a network is compared.
"""

import math
import textwrap
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxgraphs import theory
from jaxgraphs.io.storage import results
from jaxgraphs.model.ensemble import spec_of
from jaxgraphs.plot import curves, drawing, scans

if TYPE_CHECKING:
    from jaxgraphs.workflows.analyze.analysis import Analysis
    from jaxgraphs.workflows.dimensions.measurement import Dimensions
    from jaxgraphs.workflows.fit_weights.fit import Fit

# Larger graphs are not pictured: they would take more than some seconds to draw.
_LARGEST_DRAWN = 300_000  # links
_ANALYZED_CURVES = {
    "neighbor_degree_by_degree": curves.AXES["neighbor_degree_by_degree"],
    "clustering_by_degree": {
        "xscale": "log",
        "xlabel": "degree $n$",
        "ylabel": "clustering $c(n)$",
    },
    "distance_distribution": curves.AXES["distance_distribution"],
}


def panels(count: int, columns: int = 3, title: str = "") -> tuple[Figure, list[Axes]]:
    """Return a figure with `count` axes in rows of `columns`, and those axes."""
    columns = min(columns, count)
    rows = math.ceil(count / columns)
    figure = Figure((5 if count == 1 else 4 * columns, 3.2 * rows + 0.3), layout="constrained")
    if title:
        figure.suptitle(textwrap.fill(title, int(10 * figure.get_figwidth())), parse_math=False)
    return figure, [figure.add_subplot(rows, columns, place + 1) for place in range(count)]


def _histogram(ax: Axes, values: np.ndarray, name: str) -> None:
    """Draw a histogram of the finite values, in up to about 30 bins."""
    values = values[np.isfinite(values)].astype(float)
    whole = not (values % 1).any()
    if len(values):
        low, high = values.min(), values.max()
        count = min(30, 2 * math.isqrt(len(values)))
        bins: int | list[float] = count if high > low else 1
        if whole:  # whole numbers need bins of a whole width, or they would alias
            step = max((high - low) // count, 1)
            bins = np.arange(low - 0.5, high + step, step).tolist()
        ax.hist(values, bins, color="C0", alpha=0.8, label="random graphs")
    # Few ticks, with any common power of ten set apart, leave room for the longest labels.
    ax.locator_params(
        "x", nbins=4, steps=[1, 2, 5, 10], integer=whole, min_n_ticks=1 if whole else 2
    )
    ax.ticklabel_format(axis="x", scilimits=(-3, 6), useOffset=False)
    ax.locator_params("y", integer=True)
    ax.set_xlabel(drawing.in_words(name))
    ax.set_ylabel("number of graphs")


def _add_exact(ax: Axes, draw: Callable[..., Axes], exact: np.ndarray) -> None:
    """Draw an exact curve within the limits of the sampled points, since its tail goes further."""
    limits = {"xlim": ax.get_xlim(), "ylim": ax.get_ylim()}
    draw(exact, ax, label="exact").set(**limits)
    ax.legend(frameon=False)


def of_run(run: xr.Dataset) -> Figure:
    """Return the page of `sample`: a graph, P_n, any other curves, and histograms of scalars."""
    _, ensemble, first_chain = results.load(run.isel(chain=[0]))
    source = run if "degree_distribution" in run else results.load(run).graphs
    assert ensemble and first_chain is not None and source is not None
    spec = spec_of(ensemble)
    pictures = 1 if spec.typical_links <= _LARGEST_DRAWN else 0
    names = ("distance_distribution", "return_probability", "neighbor_degree_by_degree")
    lines = [name for name in names if name in run]
    lines += ["spectral_density"] if "eigenvalue" in run.dims else []
    scalars = [str(name) for name, array in run.items() if array.dims == ("chain", "draw")]
    scalars.sort(key=lambda name: name not in ("mean_distance", "max_degree"))
    scalars = scalars[: 5 - pictures - len(lines)]  # there are six panels at most
    figure, free = panels(1 + pictures + len(lines) + len(scalars), title=repr(ensemble))
    if pictures:
        drawing.graph(first_chain[0], free.pop(0))
    ax = curves.degree_distribution(source, free.pop(0), label="sampled")
    # An exact curve is added only where it is quick to compute.
    needs_series = spec.causal and spec.preference is None
    if spec.exact and not spec.directed and spec.links <= (2**12 if needs_series else 2**15):
        _add_exact(ax, curves.degree_distribution, theory.degree_distribution(ensemble))
    for name in lines:
        ax = getattr(curves, name)(run, free.pop(0), label="sampled")
        if name == "distance_distribution" and spec.exact and spec.tree and spec.links <= 2**12:
            _add_exact(ax, curves.distance_distribution, theory.distance_distribution(ensemble))
    for name, ax in zip(scalars, free, strict=True):
        _histogram(ax, run[name].values.ravel(), name)
    return figure


def of_law(law: xr.Dataset) -> Figure:
    """Return the page of `rare`: the distribution, above a typical graph and two extreme ones.

    With noise there is only the distribution, since a graph alone does not show its value.
    """
    _, ensemble, examples = results.load(law)
    if ensemble is None or "link_noise" in law:
        title = repr(ensemble) if ensemble else f"A network of {law.attrs['nodes']} nodes"
        figure, (ax,) = panels(1, title=title)
        curves.rare_distribution(law, ax)
        return figure
    figure = Figure((9, 7), layout="constrained")
    figure.suptitle(repr(ensemble), parse_math=False)
    grid = figure.add_gridspec(2, 3, height_ratios=(3, 2))
    curves.rare_distribution(law, figure.add_subplot(grid[0, :]))
    if spec_of(ensemble).typical_links <= _LARGEST_DRAWN:
        typical = spec_of(ensemble).from_edges(law["typical_edges"].values)
        drawing.graph(typical, figure.add_subplot(grid[1, 1])).set_title("typical")
        if examples is not None:
            for end in (0, -1):
                ax = drawing.graph(examples[end], figure.add_subplot(grid[1, end]))
                name = drawing.in_words(law.attrs["observable"])
                ax.set_title(f"{name} = {law['example_value'].values[end]:.4g}")
    return figure


def of_fit(fit: "Fit") -> Figure:
    """Return the page of `fit`: the target and achieved P_n, and ln(w_n / target P_n)."""
    figure, (left, right) = panels(2)
    curves.degree_distribution(fit.target, left, color="k", label="target")
    seen = np.flatnonzero(fit.achieved[1:]) + 1
    left.errorbar(seen, fit.achieved[seen], fit.error[seen], label="achieved", **curves.POINTS)
    left.legend(frameon=False)
    right.plot(seen, fit.weights.log(seen) - np.log(np.maximum(fit.target[seen], 1e-300)), ".-")
    drawing.axes(
        right, xscale="log", xlabel="degree $n$", ylabel=r"weight over target, $\ln (w_n / P_n)$"
    )
    return figure


def of_theory(distributions: dict[str, np.ndarray]) -> Figure:
    """Return the page of `theory`: a line for each labelled degree distribution."""
    figure, (ax,) = panels(1)
    for label, shares in distributions.items():
        # Shares below 1e-16 are left out, so that they do not stretch the logarithmic axis.
        curves.degree_distribution(
            np.where(shares > 1e-16, shares, 0), ax, label=label.replace("P_n", "$P_n$")
        )
    ax.legend(frameon=False)
    return figure


def of_dimensions(found: "Dimensions") -> Figure:
    """Return the page of `dimensions`: the local slopes of its three estimates."""
    figure, free = panels(3)
    for ax, dimension, title in (
        (free[0], found.hausdorff, "Hausdorff dimension, from distances"),
        (free[1], found.spectral, "spectral dimension, from returns"),
        (free[2], found.spectral_from_eigenvalues, "spectral dimension, from eigenvalues"),
    ):
        curves.local_slopes(dimension, ax).set_title(title)
    if found.logarithmic_slope:
        free[0].clear()
        curves.local_slopes(found.logarithmic_slope, free[0])
        free[0].set(
            title="distances grow more slowly than a power", ylabel=r"slope against $\ln N$"
        )
    return figure


def of_analysis(found: "Analysis", name: str) -> Figure:
    """Return the page of `analyze`: the network, its curves, and its place among the nulls."""
    network, table = found.network, found.table
    # An observable gets no panel if it has the network's value in every null graph.
    differs = (table["null_spread"] > 0) | (abs(table["null_mean"] - table["value"]) > 0)
    compared = table["observable"].values[differs.values]
    pictures = 1 if network.links <= _LARGEST_DRAWN else 0
    title = f"{name}: {network.nodes} nodes, {network.links} links"
    lines = [name for name in _ANALYZED_CURVES if name in found.curves and found.curves[name].any()]
    figure, free = panels(
        1 + pictures + len(lines) + len(compared),
        4,
        title + (f", against {found.null}" if found.null else ""),
    )
    if pictures:
        drawing.graph(network, free.pop(0))
    curves.degree_distribution(network.graph, free.pop(0))
    for line in lines:
        _curve_in_band(found.curves, line, free.pop(0))
    null_histograms(table, compared, free)
    return figure


def _curve_in_band(found: xr.Dataset, name: str, ax: Axes) -> None:
    """Draw one of a network's curves, over the mean and the band of the null graphs."""
    own, mean, low, high = (
        found[name + part] for part in ("", "_null_mean", "_null_low", "_null_high")
    )
    points = own[own.dims[0]]
    if mean.notnull().any():
        ax.fill_between(
            points, low, high, color="C0", alpha=0.25, lw=0, label="95% of random graphs"
        )
        ax.plot(points, mean, color="C0")
        ax.legend(frameon=False)
    ax.plot(points, own, "o", color="C3", markersize=3.5)
    drawing.axes(ax, **_ANALYZED_CURVES[name])


def null_histograms(table: xr.Dataset, names: np.ndarray, free: list[Axes]) -> None:
    """Draw a histogram of each observable on the null graphs, and mark the network's value.

    `free` holds the axes that are still empty, of which each of the `names` takes one.
    """
    for observable, ax in zip(names, free, strict=False):
        row = table.sel(observable=observable)
        _histogram(ax, row["null_values"].values, observable)
        ax.axvline(float(row["value"]), color="C3", label="this network")
    if len(names):
        # Below the panels, the legend hides no bar.
        entries = free[0].get_legend_handles_labels()
        free[0].figure.legend(*entries, loc="outside lower center", ncols=2, frameon=False)


def of_scan(table: xr.Dataset) -> Figure:
    """Return the page of `scan`: each mean, and beside it a collapse if one is possible."""
    along = scans.along_by_default(table)
    names = table["observable"].values.tolist()
    # Observables that the ensemble fixes have no error. They are left out if others remain.
    names = [name for name in names if (table["error"].sel(observable=name) != 0).any()] or names
    collapsing = [name for name in names if scans.can_collapse(table, name, along)]
    figure, free = panels(max(len(names + collapsing), 1), 4 if len(names) > 3 else 2)
    for name in names:
        scans.scan(table, name, free.pop(0), along=along)
        if name in collapsing:
            scans.collapse(table, name, free.pop(0), along=along).set_title("best collapse")
    return figure
