"""The one-page figure of each command."""

from typing import TYPE_CHECKING

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxgraphs import theory
from jaxgraphs.io.storage import results
from jaxgraphs.model.ensemble import spec_of
from jaxgraphs.plot import curves, drawing, scans

_LARGEST_DRAWN = 20_000  # links

if TYPE_CHECKING:
    from jaxgraphs.workflows.analyze.analysis import Analysis
    from jaxgraphs.workflows.dimensions.measurement import Dimensions
    from jaxgraphs.workflows.fit_weights.fit import Fit
    from jaxgraphs.workflows.infer.inference import Inference


def panels(count: int, columns: int = 3, title: str = "") -> tuple[Figure, list[Axes]]:
    columns = min(columns, count)
    rows = -(-count // columns)
    figure = Figure((4 * columns + (count == 1), 3.2 * rows + 0.3), layout="constrained")
    if title:
        figure.suptitle(title, parse_math=False)
    return figure, [figure.add_subplot(rows, columns, place + 1) for place in range(count)]


def _histogram(ax: Axes, values: np.ndarray, name: str) -> None:
    values = values[np.isfinite(values)].astype(float)
    if len(values):
        low, high = values.min(), values.max()
        whole = not (values % 1).any()
        step = max((high - low) // 30, 1)
        bins = (
            np.arange(low - 0.5, high + step, step).tolist() if whole else 30 if high > low else 1
        )
        ax.hist(values, bins, color="C0", alpha=0.8)
    ax.set_xlabel(name.replace("_", " "), parse_math=False)
    ax.set_ylabel("graphs")


def of_run(run: xr.Dataset) -> Figure:
    ensemble, graphs = results.load(run.isel(chain=[0]))[1:]
    assert graphs is not None
    lines = [name for name in ("distance_distribution", "return_probability") if name in run]
    lines += ["spectral_density"] * ("eigenvalue" in run.dims)
    scalars = [str(name) for name, array in run.items() if array.dims == ("chain", "draw")]
    drawn = spec_of(ensemble).typical_links <= _LARGEST_DRAWN
    scalars = sorted(scalars, key=lambda name: name not in ("mean_distance", "max_degree"))
    scalars = scalars[: 5 - drawn - len(lines)]
    figure, free = panels(1 + drawn + len(lines) + len(scalars), title=repr(ensemble))
    if drawn:
        drawing.graph(graphs[0], free.pop(0))
    source = run if "degree_distribution" in run else results.load(run).graphs
    assert source is not None
    ax = curves.degree_distribution(source, free.pop(0), label="sampled")
    if spec_of(ensemble).exact and not spec_of(ensemble).directed and ensemble.max_links <= 2**15:
        limits = {"xlim": ax.get_xlim(), "ylim": ax.get_ylim()}
        curves.degree_distribution(theory.degree_distribution(ensemble), ax, label="exact")
        ax.set(**limits)
        ax.legend(frameon=False)
    for name in lines:
        getattr(curves, name)(run, free.pop(0))
    for name, ax in zip(scalars, free, strict=True):
        _histogram(ax, run[name].values.ravel(), name)
    return figure


def of_law(law: xr.Dataset) -> Figure:
    ensemble, examples = results.load(law)[1:]
    figure = Figure((9, 7), layout="constrained")
    figure.suptitle(repr(ensemble), parse_math=False)
    grid = figure.add_gridspec(2, 3, height_ratios=(3, 2))
    curves.rare_distribution(law, figure.add_subplot(grid[0, :]))
    shown = [(1, "typical", spec_of(ensemble).from_edges(law["typical_edges"].values))]
    if examples is not None:
        values = law["example_value"].values
        shown += [(2 * -end, f"value {values[end]:.4g}", examples[end]) for end in (0, -1)]
    for column, title, graph in shown if spec_of(ensemble).typical_links <= _LARGEST_DRAWN else ():
        drawing.graph(graph, figure.add_subplot(grid[1, column])).set_title(title)
    return figure


def of_fit(fit: "Fit") -> Figure:
    figure, (left, right) = panels(2)
    curves.degree_distribution(fit.target, left, color="k", label="target")
    seen = np.flatnonzero(fit.achieved[1:]) + 1
    left.errorbar(seen, fit.achieved[seen], fit.error[seen], label="fresh chains", **curves.POINTS)
    left.legend(frameon=False)
    right.plot(seen, fit.weights.log(seen) - np.log(np.maximum(fit.target[seen], 1e-300)))
    right.set(xscale="log", xlabel="degree $n$", ylabel=r"$\log (w_n / P_n)$")
    return figure


def of_theory(distributions: dict[str, np.ndarray]) -> Figure:
    figure, (ax,) = panels(1)
    for label, shares in distributions.items():
        curves.degree_distribution(np.where(shares > 1e-16, shares, 0), ax, label=label)
    ax.legend(frameon=False)
    return figure


def of_dimensions(found: "Dimensions") -> Figure:
    figure, free = panels(3)
    titles = ("$d_H$ from distances", "$d_s$ from returns", "$d_s$ from eigenvalues")
    each = (found.hausdorff, found.spectral, found.spectral_from_eigenvalues)
    for ax, title, dimension in zip(free, titles, each, strict=True):
        curves.local_slopes(dimension, ax).set_title(title)
    return figure


def of_analysis(found: "Analysis", name: str) -> Figure:
    network, table = found.network, found.table
    compared = table["observable"].values[np.isfinite(table["null_mean"].values)]
    drawn = network.links <= _LARGEST_DRAWN
    title = f"{name}: {network.nodes} nodes, {network.links} links"
    figure, free = panels(
        1 + drawn + len(compared), 4, title + (f", against {found.null}" if found.null else "")
    )
    if drawn:
        drawing.graph(network, free.pop(0))
    curves.degree_distribution(network.graph, free.pop(0))
    _among(table, compared, free)
    return figure


def _among(table: xr.Dataset, names: np.ndarray, free: list[Axes]) -> None:
    for observable, ax in zip(names, free, strict=False):
        row = table.sel(observable=observable)
        _histogram(ax, row["null_values"].values, observable)
        ax.axvline(float(row["value"]), color="C3", label="this network")
    if len(names):
        free[0].legend(frameon=False)


def of_inference(found: "Inference", name: str) -> Figure:
    assert found.check is not None
    fitted = (f"{n} = {v:.4g} ± {found.errors[n]:.2g}" for n, v in found.values.items())
    names = found.check["observable"].values
    figure, free = panels(max(len(names), 1), 3, f"{name}: {', '.join(fitted)}")
    _among(found.check, names, free)
    return figure


def of_scan(table: xr.Dataset) -> Figure:
    """Each mean, and beside it the collapse where there can be one."""
    along, names = scans.along_by_default(table), table["observable"].values.tolist()
    names = [name for name in names if (table["error"].sel(observable=name) != 0).any()] or names
    collapsing = [name for name in names if scans.can_collapse(table, name, along)]
    figure, free = panels(max(len(names + collapsing), 1), 4 if len(names) > 3 else 2)
    for name in names:
        scans.scan(table, name, free.pop(0), along=along)
        if name in collapsing:
            scans.collapse(table, name, free.pop(0), along=along).set_title("best collapse")
    return figure
