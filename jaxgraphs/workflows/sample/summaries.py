"""Means of a run with their standard errors, and warnings where an error may not hold.

The chains are independent, so the spread of their means gives the error at any autocorrelation.
It is widened where a few rare graphs make up the variance, or where the starts disagree.
"""

from typing import NamedTuple

import numpy as np
import xarray as xr

from jaxgraphs.base import checks
from jaxgraphs.base.errors import InputError, counted
from jaxgraphs.diagnostics import reporting
from jaxgraphs.diagnostics.estimates import UNSEEN, carriers, mean_and_error
from jaxgraphs.diagnostics.mixing import split_r_hat
from jaxgraphs.diagnostics.reporting import Diagnostic
from jaxgraphs.model import TREE_KINDS
from jaxgraphs.observables import density
from jaxgraphs.observables.catalogue import RETURNS
from jaxgraphs.observables.registry import DISTRIBUTIONS
from jaxgraphs.workflows.sample import convergence, phase_table
from jaxgraphs.workflows.sample.recording import MONITORED

# The attributes of the run that its summary repeats.
_COPIED = ("phase_note", "cost_note", "crossed_by")
_FEW_CHAINS = 8  # with fewer, their spread is too uncertain to give the error by itself
_LEAST_ESS = 50  # independent draws. With fewer, the error is itself uncertain by over a tenth.
# The rounding error of a return probability: relative, and on graphs with cycles also absolute. It
# is alike on all graphs, so it does not average out.
_ROUNDING, _ROUNDING_WITH_CYCLES = 4e-6, 5e-8


def _widened(
    error: np.ndarray | float, units: np.ndarray, values: np.ndarray, groups: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    """Widen an error. Also returns how many graphs make up the variance, or inf if many do.

    `units` are independent along their first axis: they are the chains' means, or single exact
    draws. `values` are those of single graphs. If few make up the variance, three more like the
    largest may have been missed. `groups` gives each chain's start if the starts disagree. The
    truth may then lie with any of them, so the error is made to reach each group's mean.
    """
    count = np.minimum(carriers(units), np.inf if values is units else carriers(values))
    deviations = units - units.mean(axis=0)
    missed = np.sqrt(UNSEEN) * np.abs(deviations).max(axis=0) / len(units)
    error = np.where(count < np.inf, np.hypot(error, missed), error)
    for group in () if groups is None else np.unique(groups):
        error = np.maximum(error, np.abs(deviations[groups == group].mean(axis=0)))
    return error, count


def _constant(name: str, value: float, trials: int, exact: bool) -> tuple[float, list[Diagnostic]]:
    """Return the error and the warnings of a trace that never varied, though it could have.

    By the rule of three, what was not seen in n independent `trials` has a probability under 3 / n.
    """
    bound = min(UNSEEN / trials, 1.0)
    if value not in (0, 1):
        message = (
            f"{name} never varied, so it has no error. Either the ensemble and the move fix its "
            "value, or the chains are stuck. If it should vary, raise spacing."
        )
        error = bound if value % 1 == 0 else 0.0
        return (error, []) if exact else (np.nan, [Diagnostic("unchecked", message)])
    others = "Other values" if exact else "Unless the chains are stuck, other values"
    return bound, [
        Diagnostic(
            "few-samples",
            f"{name} never varied from {value:g}, so its error is only a bound. {others} have a "
            f"probability of at most {bound:.2g}, with 95% confidence. Use rare.probability to "
            "estimate it.",
        )
    ]


def _scalar(
    name: str, array: xr.DataArray, exact: bool, groups: np.ndarray | None
) -> tuple[list[float], list[Diagnostic]]:
    """Return the mean, error, ESS and R-hat of a scalar, and its warnings."""
    trace = array.values.astype(float)
    defined, notes = np.isfinite(trace), []
    if not defined.all():
        message = (
            f"{name} is undefined (NaN or infinite) on {(~defined).sum()} of "
            f"{counted(defined.size, 'graph')}. Its mean leaves such graphs out."
        )
        notes.append(Diagnostic("undefined", message))
        if not defined.any():
            return [np.nan] * 4, notes
    mean = trace[defined].mean()
    trace = np.where(defined, trace, mean)
    chains, draws = trace.shape
    # The trace is constant to within float32 rounding. It is marked "fixed" if it has to be.
    if np.ptp(trace) <= 1e-6 * abs(mean) and trace.size > 1:
        if "fixed" in array.attrs:
            return [mean, 0.0, np.nan, np.nan], notes
        trials = defined.sum() if exact else defined.any(axis=1).sum()
        error, more = _constant(name, mean, trials, exact)
        return [mean, error, np.nan, np.nan], notes + more
    values = trace.ravel()
    units = values if exact else trace.mean(axis=1)
    error = float(mean_and_error(units).error)
    r_hat = split_r_hat(trace) if draws >= 4 and chains > 1 else np.nan
    if draws >= 4 and chains < _FEW_CHAINS and not exact:  # too few to judge by their spread alone
        from arviz_stats.base import array_stats

        with np.errstate(all="ignore"):
            error = np.fmax(error, float(array_stats.mcse(trace)))
    widened, count = _widened(error, units, values, groups)
    error = float(widened)
    ess = min(trace.var() / error**2, trace.size) if error > 0 else np.nan
    if count < np.inf:
        few = counted(max(round(float(count)), 1), "rare graph")
        notes.append(
            Diagnostic(
                "few-samples",
                f"The spread of {name} rests on about {few}, so still rarer ones may move its mean "
                "by more than its error. Raise chains, or find the tail with rare.distribution.",
            )
        )
    elif not exact and groups is None and not ess >= _LEAST_ESS:
        notes.append(
            Diagnostic(
                "few-samples",
                f"{name} has too few independent draws for a reliable error. Raise chains.",
            )
        )
    # "unseen" is how far a phase that no draw visited could move the mean.
    error = np.hypot(error, array.attrs.get("unseen", 0))
    return [mean, error / defined.mean(), trace.size if exact else ess, r_hat], notes


def _least_error(run: xr.Dataset, name: str, mean: np.ndarray) -> np.ndarray | float:
    """Return the error that is left by rounding, or by a degree that no graph had."""
    if name in RETURNS:
        cycles = run.attrs.get("ensemble") not in TREE_KINDS
        return np.maximum(_ROUNDING * np.abs(mean), _ROUNDING_WITH_CYCLES if cycles else 0)
    if name != "degree_distribution" or "nodes" not in run.attrs or "given_edges" in run:
        return 0.0
    possible: np.ndarray | np.bool_ | bool = True
    if "log_weights" in run and run.attrs.get("ensemble") != "directed":
        possible = (run["log_weights"].values[:, run["degree"].values] > -np.inf).any(axis=0)
    trials = run.sizes["chain"] * (run.sizes["draw"] if run.attrs["method"] == "exact" else 1)
    return (possible & (mean == 0)) * UNSEEN / (trials * run.attrs["nodes"])


def _array(run: xr.Dataset, name: str, groups: np.ndarray | None) -> xr.Dataset:
    """Summarise an array entry by entry. Undefined values are left out."""
    array = run[name] if "draw" in run[name].dims else run[name].expand_dims("draw", 1)
    traces, axes = array.values.astype(float), array.dims[2:]
    defined = np.isfinite(traces)
    # A chain's mean counts once for each draw on which the entry was defined.
    counted = name in DISTRIBUTIONS and DISTRIBUTIONS[name].properties.counted_as
    weights = run[counted].values[:, None] if counted and counted in run else defined
    with np.errstate(invalid="ignore"):
        mean = np.where(defined, weights * traces, 0).sum(axis=(0, 1)) / weights.sum(axis=(0, 1))
    # The mean is a ratio of sums, and these are its terms to first order.
    traces = np.where(defined, traces + (weights - 1.0) * (traces - mean), mean)
    values = traces.reshape(-1, *mean.shape)
    units = values if run.attrs.get("method") == "exact" else traces.mean(axis=1)
    error, count = _widened(mean_and_error(units).error, units, values, groups)
    with np.errstate(invalid="ignore", divide="ignore"):
        error = error / weights.mean(axis=(0, 1))
    if counted:
        error[defined.sum(axis=(0, 1)) < 2] = np.nan
    least = _least_error(run, name, mean)
    spread = np.ptp(values, axis=0)
    if density.AXIS in axes:
        least = density.ROUNDING
    elif name not in (*RETURNS, *DISTRIBUTIONS):  # an indicator that never fired, or always did
        least = ((spread == 0) & np.isin(mean, (0, 1))) * UNSEEN / len(units)
    # An entry is rough if a few graphs make up its variance. For spectral quantities, a spread well
    # below the rounding error does not count. Another entry is also rough if its error is only a
    # bound, or if it is undefined on some graphs and defined on fewer than 8.
    if name in RETURNS or density.AXIS in axes:
        rough = (count < np.inf) & (spread > least / 4)
    else:
        rough = (count < np.inf) | (least > 0) | (defined.sum(axis=(0, 1)) < min(8, len(values)))
    columns = {"mean": mean, "error": np.maximum(error, least), "sound": ~rough}
    coordinates = {axis: run[axis] for axis in axes if axis in run.coords}
    return xr.Dataset({column: (axes, each) for column, each in columns.items()}, coordinates)


def arrays_of(run: xr.Dataset) -> list[str]:
    """Name the arrays that a run measured."""
    drawn = [
        n for n, array in run.items() if array.dims[:2] == ("chain", "draw") and array.ndim > 2
    ]
    names = dict.fromkeys([*DISTRIBUTIONS, *drawn])
    return [str(name) for name in names if name in run and name != MONITORED]


def _over_time(run: xr.Dataset) -> list[str]:
    return [name for name in RETURNS if name in run and "time" in run[name].dims]


def _rough_times(run: xr.Dataset) -> list[Diagnostic]:
    """Warn of the times at which a return probability rests on a few graphs."""
    notes = []
    for name in _over_time(run):
        if len(times := run["time"].values[~_array(run, name, None)["sound"].values]):
            excess = " To study the approach to the plateau, measure return_excess."
            message = (
                f"The spread of {name} at T = {', '.join(map(str, times))} rests on a few rare, "
                "slow graphs, so rarer ones may move its mean by more than its error. Raise "
                f"chains, or use shorter times.{excess if name == RETURNS[0] else ''}"
            )
            notes.append(Diagnostic("few-samples", message))
    return notes


class Scalars(NamedTuple):
    """The summary of a run's scalars."""

    rows: dict[str, list[float]]  # the mean, error, ESS and R-hat of each
    diagnostics: list[Diagnostic]  # of the whole run
    groups: np.ndarray | None  # the index of each chain's start, if the starts disagree


def of_scalars(run: xr.Dataset) -> Scalars:
    """Summarise each scalar of a run, and gather all of the run's warnings."""
    exact, judged, rows = run.attrs.get("method") == "exact", convergence.judge(run), {}
    notes = reporting.from_attributes(run.attrs, "caveats") + judged.diagnostics
    marks = {"overflowed": reporting.overflow, "shares_noise": reporting.shared_noise}
    notes += [note(str(n)) for n in run for mark, note in marks.items() if mark in run[n].attrs]
    for name in [str(name) for name, each in run.items() if each.dims == ("chain", "draw")]:
        rows[name], own = _scalar(name, run[name], exact, judged.groups)
        notes += own
    return Scalars(rows, notes + _rough_times(run), judged.groups)


def summary(run: xr.Dataset, array: str | None = None) -> xr.Dataset:
    """Return the means of a run of `sample`, with their standard errors.

    The error comes from the spread between the chains, which are independent, so it holds at any
    autocorrelation. With fewer than 8 Markov chains that spread is uncertain, so the error is at
    least ArviZ's estimate from the autocorrelation, given 4 draws or more. The error is widened if
    it rests on a few rare graphs, or if chains from different starts disagree.

    After a first-order transition has been crossed, a phase that is too improbable to be drawn
    still adds to each error: twice its probability, times the difference between the phases in that
    observable. A phase with a probability under 1e-9 is left out once it has been weighed, and the
    run then goes on without a bias.

    Args:
        run: a Dataset that `sample` returned or stored.
        array: what to summarise. By default it is the scalar observables. It can also be the name
            of an array that the run measured, such as "degree_distribution", or "phases".

    Returns:
        An xarray Dataset, whose `attrs["warnings"]` is a list of the run's warnings.

        For the scalars it has, over `observable`:

        - `mean` and `error`: the mean and its standard error.
        - `ess`: the effective sample size, which is the variance over the squared error.
        - `r_hat`: the rank-normalised split R-hat (Vehtari et al., 2021), which is near 1 if the
          chains agree. It is NaN with fewer than 4 draws.

        For an array it has `mean`, `error` and `sound` over the array's axes. `sound` is False
        where an entry rests on a few graphs or on none, so that its error is rough. The command
        marks such an entry "(rough)".

        For "phases" it has, over `phase`:

        - `share` and `share_error`: the probability of the phase, and its standard error. They are
          NaN if the chains did not cross between the phases.
        - `graphs`: the number of draws in the phase.
        - `mean` and `error`: those of each `observable` within the phase.

    Example:
        >>> import jax, jaxgraphs as jg
        >>> run = jg.sample(jax.random.key(0), jg.Trees(100), 256, 4, "leaves")
        >>> round(jg.summary(run)["mean"].item())
        37
    """
    if not isinstance(run, xr.Dataset) or not {"chain", "draw"} <= set(run.dims):
        raise InputError("summary takes the result of sample, a Dataset over chain and draw.")
    if not run.sizes["draw"]:
        raise InputError("This run has no draws to summarise. If max_time ended it, raise that.")
    if array not in (None, "phases") and not arrays_of(run):
        raise InputError("This run measured no array. For its scalars, call summary(run).")
    rows, diagnostics, groups = of_scalars(run)
    about = {"warnings": reporting.messages(diagnostics), "phase": run.attrs.get("phase", "none")}
    about |= {name: run.attrs[name] for name in _COPIED if name in run.attrs}
    if array == "phases" and array not in arrays_of(run):
        return phase_table.table(run, list(rows), groups).assign_attrs(about)
    if array is not None:
        return _array(run, checks.choice("array", array, arrays_of(run)), groups).assign_attrs(
            about
        )
    numbers = np.array(list(rows.values())).reshape(-1, 4)
    columns = zip(("mean", "error", "ess", "r_hat"), numbers.T, strict=True)
    return xr.Dataset(
        {name: ("observable", column) for name, column in columns},
        {"observable": list(rows)},
        about,
    )


def curves(run: xr.Dataset) -> dict[str, dict[str, np.ndarray]]:
    """Return the axis, `mean`, `error` and `sound` of each built-in array, for tables and plots."""
    groups, found = convergence.judge(run).groups, {}
    densities = [density.NAME] if density.AXIS in run.dims else []
    for name in [*(name for name in DISTRIBUTIONS if name in run), *_over_time(run), *densities]:
        table = _array(run, name, groups)
        columns = [*table["mean"].dims, *table.data_vars]
        found[name] = {str(column): table[column].values for column in columns}
    return found
