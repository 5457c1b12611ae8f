"""Curves with error bars, each on a user's own axes. Further keywords go to matplotlib."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from jaxgraphs import observables, theory
from jaxgraphs.base.errors import InputError
from jaxgraphs.diagnostics import estimates
from jaxgraphs.graphs.batch import Graphs, as_batch, unwrapped
from jaxgraphs.io.networks import Network
from jaxgraphs.plot.drawing import axes
from jaxgraphs.workflows.dimensions.exponents import Dimension
from jaxgraphs.workflows.sample.summaries import curves

Style = dict[str, Any]  # keywords of matplotlib
_LINE: Style = {"linewidth": 1}
_BORDER: Style = {"color": "k", "label": "scale-free"}
POINTS: Style = {"fmt": "o", "markersize": 3.5, "elinewidth": 0.9}
DEGREE_AXES: Style = {"xscale": "log", "yscale": "log", "xlabel": "degree $n$", "ylabel": "$P_n$"}


def _measured(run: xr.Dataset, name: str) -> list[np.ndarray]:
    if name not in run:
        raise InputError(f"This run did not measure {name}. Add it to measure.")
    return list(curves(run)[name].values())[:3]


def degree_distribution(
    source: xr.Dataset | Graphs | Network | np.ndarray, ax: Axes | None = None, **style: Any
) -> Axes:
    """P_n in logarithmic bins from a run, `Graphs` or [chains, degree]; a line from [degree]."""
    ax = axes(ax)
    ax.set(**DEGREE_AXES)
    if isinstance(source := unwrapped(source), Graphs):
        source = np.asarray(observables.degree_histogram(as_batch(source))) / source.nodes
    elif isinstance(source, xr.Dataset):
        _measured(source, "degree_distribution")
        source = source["degree_distribution"].values
    shares = np.asarray(source)
    if shares.ndim == 1:
        degrees = np.flatnonzero(shares[1:] > 0) + 1
        ax.plot(degrees, shares[degrees], **(_LINE | style))
    else:
        degrees, mean, error = estimates.binned_degrees(shares)
        ax.errorbar(degrees, mean, error, **(POINTS | style))
    return ax


def distance_distribution(run: xr.Dataset, ax: Axes | None = None, **style: Any) -> Axes:
    """The two-point function of a run."""
    ax = axes(ax)
    distance, mean, error = _measured(run, "distance_distribution")
    ax.errorbar(distance[1:], mean[1:], error[1:], **(POINTS | style))
    ax.set(xlabel="distance $r$", ylabel="share of pairs")
    return ax


def return_probability(run: xr.Dataset, ax: Axes | None = None, **style: Any) -> Axes:
    """P(T) of a run, where it is not zero."""
    ax = axes(ax)
    times, mean, error = _measured(run, "return_probability")
    kept = (times > 0) & (mean > 0)
    ax.errorbar(times[kept], mean[kept], error[kept], **(POINTS | style))
    ax.set(xscale="log", yscale="log", xlabel="time $T$", ylabel="return probability $P(T)$")
    return ax


def spectral_density(run: xr.Dataset, ax: Axes | None = None, **style: Any) -> Axes:
    """The smoothed density of the walk's eigenvalues in a run."""
    ax = axes(ax)
    eigenvalues, mean, error = _measured(run, "spectral_density")
    ax.errorbar(eigenvalues, mean, error, **(_LINE | style))
    ax.set(xlabel=r"eigenvalue $\lambda$", ylabel=r"density $\rho(\lambda)$")
    return ax


def rare_distribution(law: xr.Dataset, ax: Axes | None = None, **style: Any) -> Axes:
    """A result of `rare.distribution`, over what sampling with no bias saw."""
    ax, values, logs = axes(ax), law["value"].values, law["log10_probability"].values
    sound = law["status"].values == "ok"
    ax.plot(
        values,
        law["direct_log10_probability"],
        "s",
        color="C1",
        markersize=8,
        alpha=0.5,
        label="direct sampling",
    )
    options: Style = POINTS | {"label": "biased sampling"} | style
    ax.errorbar(values[sound], logs[sound], law["log10_error"].values[sound], **options)
    if np.isfinite(logs[~sound]).any():
        ax.plot(values[~sound], logs[~sound], "x", color="0.5", label="not reliable")
    ax.set_xlabel(law.attrs["observable"].replace("_", " "), parse_math=False)
    ax.set_ylabel(r"$\log_{10} P$")
    ax.legend(frameon=False)
    return ax


def local_slopes(dimension: Dimension, ax: Axes | None = None, **style: Any) -> Axes:
    """One estimate of `dimensions`: the local values, the window, and the result as a band."""
    ax = axes(ax)
    ax.errorbar(dimension.scales, dimension.local, dimension.local_errors, **(POINTS | style))
    if np.isfinite(dimension.value):
        band = (dimension.value - dimension.error, dimension.value + dimension.error)
        ax.fill_between(dimension.window, *band, alpha=0.25, color="C1")
    ax.set(xscale="log", xlabel=dimension.scale, ylabel="local dimension")
    return ax


def phase_diagram(ax: Axes | None = None, **style: Any) -> Axes:
    """The critical alpha(beta) of `weights.power_law`, and the phases on its sides."""
    ax, betas = axes(ax), np.linspace(2.03, 4.3, 200)
    ax.plot(betas, [theory.critical_alpha(beta) for beta in betas], **(_BORDER | style))
    ax.plot(3, theory.critical_alpha(3), "o", color="k")
    ax.text(0.04, 0.06, "generic", transform=ax.transAxes)
    ax.text(0.96, 0.94, "condensed", transform=ax.transAxes, ha="right", va="top")
    ax.set(yscale="log", xlabel=r"$\beta$", ylabel=r"$\alpha$")
    return ax
