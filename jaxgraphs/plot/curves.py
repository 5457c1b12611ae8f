"""Plots of one curve: distributions, return probabilities, local slopes and the phase border."""

from typing import Any

import numpy as np
import xarray as xr
from jax import Array
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from jaxgraphs import observables, theory
from jaxgraphs.backend import devices
from jaxgraphs.base.errors import InputError
from jaxgraphs.base.types import Data
from jaxgraphs.diagnostics import estimates
from jaxgraphs.graphs.batch import Graphs, as_batch, unwrapped
from jaxgraphs.io.networks import Network
from jaxgraphs.observables import batching, density, spectral
from jaxgraphs.plot.drawing import axes, in_words
from jaxgraphs.workflows.dimensions.exponents import Dimension
from jaxgraphs.workflows.sample.summaries import curves

Source = xr.Dataset | Graphs | Network
Style = dict[str, Any]  # keywords of matplotlib
_LINE: Style = {"linewidth": 1}
_BORDER: Style = {"color": "k", "label": "scale-free"}
POINTS: Style = {"fmt": "o", "markersize": 3.5, "elinewidth": 0.9}
_BIASED: Style = POINTS | {"label": "biased sampling"}
_LOCAL: Style = POINTS | {"label": "local slope"}
DEGREE_AXES: Style = {
    "xscale": "log",
    "yscale": "log",
    "xlabel": "degree $n$",
    "ylabel": "share of nodes $P_n$",
}
AXES: dict[str, Style] = {
    "degree_distribution": DEGREE_AXES,
    "distance_distribution": {"xlabel": "distance $r$", "ylabel": "share of pairs"},
    "neighbor_degree_by_degree": DEGREE_AXES | {"ylabel": "neighbours' degree $k_{nn}(n)$"},
    "return_probability": DEGREE_AXES
    | {"xlabel": "time $T$", "ylabel": "return probability $P(T)$"},
}


def _of_batch(graphs: Graphs, name: str) -> list[np.ndarray]:
    """Measure a curve on each graph, and return its axis, its mean and the mean's error.

    The graphs are taken to be independent. Any random probes have a fixed key.
    """
    given = (np.zeros(2, np.uint32), devices.chain_indices(0, len(graphs)), graphs)
    values: Data
    noise: ArrayLike = 0  # of the probes, which is all that is known of a single graph's error
    if name == "return_probability":
        axis = spectral.default_times(graphs.nodes, graphs.tree)
        values, noise = spectral.probability_and_error(*given, axis)
    elif name == density.NAME:
        axis, (values, noise) = density.POINTS, density.density_and_error(*given)
    else:
        values = getattr(observables, name)(graphs)
        last = np.flatnonzero((np.asarray(values) > 0).any(axis=0)).max(initial=0)
        axis, values = np.arange(last + 1), np.asarray(values)[:, : last + 1]
    defined = np.ma.masked_invalid(np.asarray(values, float))
    error = defined.std(axis=0, ddof=1) / np.ma.sqrt(defined.count(axis=0))
    if len(graphs) == 1:
        error = np.ravel(noise) + np.zeros(len(axis))
    return [axis, *(np.ma.filled(each, np.nan) for each in (defined.mean(axis=0), error))]


def _measured(source: object, name: str) -> list[np.ndarray]:
    """Return the axis, the mean and the error of a curve, from a run or a batch of graphs."""
    if isinstance(graphs := unwrapped(source), Graphs):
        return _of_batch(as_batch(batching.checked(graphs)), name)
    if not isinstance(source, xr.Dataset) or name not in source:
        raise InputError(
            f"This input did not measure {name}. Give graphs, or a result of sample with "
            f"measure={name!r}."
        )
    return list(curves(source)[name].values())[:3]


def degree_distribution(source: Source | np.ndarray, ax: Axes | None = None, **style: Any) -> Axes:
    """Plot the degree distribution P_n, the share of nodes of degree n, on logarithmic axes.

    Samples are drawn as points with error bars, in logarithmic bins. A single distribution, such as
    an exact one, is drawn as a line. Degree 0 is left out.

    Args:
        source: a result of `sample`, `Graphs`, a `Network`, an array of P_n as [chains, degree], or
            one distribution as [degree].
        ax: the matplotlib axes to draw on. By default they are the current ones.
        **style: keywords for matplotlib's `errorbar`, or its `plot` for a line.

    Returns:
        The axes.

    Example:
        >>> import jaxgraphs as jg
        >>> ax = jg.plot.degree_distribution(jg.theory.degree_distribution(jg.Trees(50)))
    """
    ax = axes(ax, **DEGREE_AXES)
    if isinstance(source := unwrapped(source), Graphs):
        source = np.asarray(observables.degree_histogram(as_batch(source))) / source.nodes
    elif isinstance(source, xr.Dataset):
        _measured(source, "degree_distribution")  # only to refuse a run that lacks it
        source = source["degree_distribution"].values
    shares = np.asarray(source)
    if shares.ndim == 1:
        degrees = np.flatnonzero(shares[1:] > 0) + 1
        ax.plot(degrees, shares[degrees], **(_LINE | style))
    else:
        ax.errorbar(*estimates.binned_degrees(shares), **(POINTS | style))
    return ax


def distance_distribution(run: Source | np.ndarray, ax: Axes | None = None, **style: Any) -> Axes:
    """Plot the share of pairs of nodes at each distance from 1, which is the two-point function.

    Args:
        run: a result of `sample` that measured "distance_distribution", or a batch of independent
            `Graphs`, or a `Network`. An array by distance, such as the exact one of
            `theory.distance_distribution`, is drawn as a line.
        ax: the matplotlib axes to draw on. By default they are the current ones.
        **style: keywords for matplotlib's `errorbar`.

    Returns:
        The axes.

    Example:
        >>> import jax
        >>> import jaxgraphs as jg
        >>> run = jg.sample(jax.random.key(0), jg.Trees(20), 32, 4, "distance_distribution")
        >>> ax = jg.plot.distance_distribution(run)
    """
    ax = axes(ax, **AXES["distance_distribution"])
    if isinstance(run, np.ndarray | Array) and run.ndim == 1:
        # A tail that cannot be seen is left out, so that it does not stretch the axis.
        distance = np.arange(1, np.flatnonzero(run > 1e-6 * run.max()).max(initial=1) + 1)
        ax.plot(distance, run[distance], **(_LINE | style))
        return ax
    distance, mean, error = _measured(run, "distance_distribution")
    ax.errorbar(distance[1:], mean[1:], error[1:], **(POINTS | style))
    return ax


def neighbor_degree_by_degree(run: Source, ax: Axes | None = None, **style: Any) -> Axes:
    """Plot k_nn(n), the mean degree of the neighbours of nodes of degree n, on logarithmic axes.

    Each point is a mean over the graphs that have a node of that degree. It has no error bar if
    only one graph has.

    Args:
        run: a result of `sample` that measured "neighbor_degree_by_degree", or a batch of
            independent `Graphs`, or a `Network`.
        ax: the matplotlib axes to draw on. By default they are the current ones.
        **style: keywords for matplotlib's `errorbar`.

    Returns:
        The axes.

    Example:
        >>> import jax
        >>> import jaxgraphs as jg
        >>> trees = jg.draw(jax.random.key(0), jg.GrowingTrees(100, beta=3), chains=32)
        >>> ax = jg.plot.neighbor_degree_by_degree(trees)
    """
    ax = axes(ax, **AXES["neighbor_degree_by_degree"])
    degree, mean, error = _measured(run, "neighbor_degree_by_degree")
    kept = mean > 0
    ax.errorbar(degree[kept], mean[kept], error[kept], **(POINTS | style))
    return ax


def return_probability(run: Source, ax: Axes | None = None, **style: Any) -> Axes:
    """Plot the probability P(T) that a random walk is back at its start after T steps.

    The axes are logarithmic, so points at which T or P(T) is zero are left out.

    Args:
        run: a result of `sample` that measured "return_probability", or a batch of independent
            `Graphs`, or a `Network`. Graphs are measured at the default times of `sample`.
        ax: the matplotlib axes to draw on. By default they are the current ones.
        **style: keywords for matplotlib's `errorbar`.

    Returns:
        The axes.

    Example:
        >>> import jax
        >>> import jaxgraphs as jg
        >>> run = jg.sample(jax.random.key(0), jg.Trees(20), 32, 4, "return_probability")
        >>> ax = jg.plot.return_probability(run)
    """
    ax = axes(ax, **AXES["return_probability"])
    times, mean, error = _measured(run, "return_probability")
    kept = (times > 0) & (mean > 0)
    ax.errorbar(times[kept], mean[kept], error[kept], **(POINTS | style))
    return ax


def spectral_density(run: Source, ax: Axes | None = None, **style: Any) -> Axes:
    """Plot the smoothed density of the random walk's eigenvalues.

    Args:
        run: a result of `sample` that measured "spectral_density", or a batch of independent
            `Graphs`, or a `Network`.
        ax: the matplotlib axes to draw on. By default they are the current ones.
        **style: keywords for matplotlib's `errorbar`.

    Returns:
        The axes.

    Example:
        >>> import jax
        >>> import jaxgraphs as jg
        >>> run = jg.sample(jax.random.key(0), jg.Trees(20), 32, 4, "spectral_density")
        >>> ax = jg.plot.spectral_density(run)
    """
    ax = axes(ax, xlabel=r"eigenvalue $\lambda$", ylabel=r"density $\rho(\lambda)$")
    eigenvalues, mean, error = _measured(run, "spectral_density")
    ax.errorbar(eigenvalues, mean, error, **(_LINE | style))
    return ax


def rare_distribution(law: xr.Dataset, ax: Axes | None = None, **style: Any) -> Axes:
    """Plot the decimal logarithm of the probability of each value of an observable.

    Points with error bars are the estimates of biased sampling. Squares behind them show those of
    direct, unbiased sampling, as far as it reached. Values whose status is not "ok" are drawn as
    grey crosses with no error bar.

    Args:
        law: a result of `rare.distribution`.
        ax: the matplotlib axes to draw on. By default they are the current ones.
        **style: keywords for matplotlib's `errorbar`.

    Returns:
        The axes.

    Example:
        >>> import jax
        >>> import jaxgraphs as jg
        >>> law = jg.rare.distribution(jax.random.key(0), jg.Trees(12), "leaves")
        >>> ax = jg.plot.rare_distribution(law)
    """
    if not isinstance(law, xr.Dataset) or "log10_probability" not in law:
        raise InputError(
            "rare_distribution takes a result of rare.distribution. "
            "For a result of rare.probability, give its dataset."
        )
    ax = axes(ax, ylabel=r"$\log_{10}$ of the probability")
    values, logs = law["value"].values, law["log10_probability"].values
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
    ax.errorbar(values[sound], logs[sound], law["log10_error"].values[sound], **(_BIASED | style))
    if np.isfinite(logs[~sound]).any():
        ax.plot(values[~sound], logs[~sound], "x", color="0.5", label="not reliable")
    if (values % 1 == 0).all():
        ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True))
    ax.set_xlabel(in_words(law.attrs["observable"]))
    ax.legend(frameon=False)
    return ax


def local_slopes(dimension: Dimension, ax: Axes | None = None, **style: Any) -> Axes:
    """Plot the dimension that the local slope gives at each scale.

    A dimension comes from the slope of a power law on logarithmic axes, and a local slope is taken
    between nearby scales. The fitted value, if there is one, is drawn as a band of one error across
    the range of scales that was fitted. The fit of the Hausdorff dimension allows for corrections
    to scaling, so its band may lie beyond the local values.

    Args:
        dimension: one estimate of `dimensions`, such as its `hausdorff`.
        ax: the matplotlib axes to draw on. By default they are the current ones.
        **style: keywords for matplotlib's `errorbar`.

    Returns:
        The axes.

    Example:
        >>> import jax
        >>> import jaxgraphs as jg
        >>> found = jg.dimensions(jax.random.key(0), max_nodes=2**14, effort=0.1)
        >>> ax = jg.plot.local_slopes(found.hausdorff)
    """
    if not isinstance(dimension, Dimension):
        raise InputError("local_slopes takes one estimate of dimensions, such as its hausdorff.")
    ax = axes(ax, xscale="log", xlabel=dimension.scale, ylabel="local dimension")
    ax.errorbar(dimension.scales, dimension.local, dimension.local_errors, **(_LOCAL | style))
    if np.isfinite(dimension.value):
        band = (dimension.value - dimension.error, dimension.value + dimension.error)
        label = f"fit: {dimension.value:.3f} ± {dimension.error:.3f}"
        ax.fill_between(dimension.window, *band, alpha=0.25, color="C1", label=label)
    ax.margins(y=0.25)  # which leaves room for the legend
    ax.legend(
        loc="lower right",
        frameon=False,
        fontsize="small",
        title=None if dimension.power_law else "no pure power law",
    )
    return ax


def phase_diagram(ax: Axes | None = None, **style: Any) -> Axes:
    """Plot the phases of trees with `weights.power_law`, in the plane of beta and alpha.

    The weights are w_1 = 1 and w_n = n**-beta / alpha for degrees n > 1. The scale-free line
    alpha(beta) divides the generic phase, whose degrees have an exponential tail, from the
    condensed one, in which one node has a finite share of all links. A dot marks beta = 3, below
    which the exponents on the line depend on beta.

    Args:
        ax: the matplotlib axes to draw on. By default they are the current ones.
        **style: keywords for matplotlib's `plot`, for the line.

    Returns:
        The axes.

    Example:
        >>> import jaxgraphs as jg
        >>> ax = jg.plot.phase_diagram()
    """
    ax = axes(ax, yscale="log", xlabel=r"exponent $\beta$", ylabel=r"leaf weight $\alpha$")
    betas = np.linspace(2.03, 4.3, 200)  # the critical alpha diverges at beta = 2
    ax.plot(betas, [theory.critical_alpha(beta) for beta in betas], **(_BORDER | style))
    ax.plot(3, theory.critical_alpha(3), "o", color="k")
    ax.text(0.04, 0.06, "generic", transform=ax.transAxes)
    ax.text(0.96, 0.94, "condensed", transform=ax.transAxes, ha="right", va="top")
    ax.annotate(
        "scale-free",
        (2.1, theory.critical_alpha(2.1)),
        (25, 10),
        textcoords="offset points",
        arrowprops={"arrowstyle": "->"},
    )
    return ax
