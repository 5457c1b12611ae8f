"""Means with errors, and plain warnings where an error may not hold."""

import numpy as np
import xarray as xr

from jaxgraphs import theory
from jaxgraphs.base import checks
from jaxgraphs.base.errors import InputError
from jaxgraphs.diagnostics import reporting
from jaxgraphs.diagnostics.estimates import UNSEEN, carriers, mean_and_error
from jaxgraphs.diagnostics.mixing import normal_scores
from jaxgraphs.model.ensemble import Ensemble
from jaxgraphs.model.spec import Spec
from jaxgraphs.observables import density
from jaxgraphs.observables.catalogue import RETURNS
from jaxgraphs.observables.entries import DISTRIBUTIONS
from jaxgraphs.workflows.sample import convergence, phases
from jaxgraphs.workflows.sample.recording import WATCHED

_REMARKS = ("phase_note", "cost_note", "crossed_by")
_FEW_CHAINS = 8
_ROUNDING = 4e-6  # of a return probability, alike on all graphs, so that it does not average out
_ROUNDING_WITH_CYCLES = 5e-8  # the same, but not in proportion to the value


def phase_of(spec: Spec) -> dict[str, str]:
    try:
        found = theory.phase(Ensemble(spec))
    except ValueError:  # the theory does not cover it
        return {"phase": "none"}
    if not spec.simple or found.name == "generic":
        return {"phase": found.name}
    # A node of a simple graph cannot take all the spare link ends.
    name = found.name + " in multigraphs" * (found.name == "condensed")
    return {"phase": name, "phase_note": found.note}


def split_r_hat(trace: np.ndarray) -> float:
    """The rank-normalised R-hat of ArviZ, whose import would add a second to each run."""
    half = trace.shape[1] // 2
    halves = np.vstack([trace[:, :half], trace[:, -half:]])

    def of_ranks(values: np.ndarray) -> float:
        scores = normal_scores(values)
        between, within = scores.mean(axis=1).var(ddof=1), scores.var(axis=1, ddof=1).mean()
        return np.sqrt((half - 1) / half + between / within)

    with np.errstate(all="ignore"):
        return float(np.fmax(of_ranks(halves), of_ranks(np.abs(halves - np.median(halves)))))


def _widened(
    error: np.ndarray | float, units: np.ndarray, values: np.ndarray, groups: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    """The error, and how many graphs carry the spread if they are few.

    `units` are independent, along their first axis, and `values` are those of single graphs. Where
    few carry it, three more like the largest may have been missed. Where the `groups` of chains
    disagree, the truth may lie with any of them.
    """
    count = np.minimum(carriers(units), np.inf if values is units else carriers(values))
    deviations = units - units.mean(axis=0)
    missed = np.sqrt(UNSEEN) * np.abs(deviations).max(axis=0) / len(units)
    error = np.where(count < np.inf, np.hypot(error, missed), error)
    for group in () if groups is None else np.unique(groups):
        error = np.maximum(error, np.abs(deviations[groups == group].mean(axis=0)))
    return error, count


def _constant(name: str, value: float, trials: int, exact: bool) -> tuple[float, list[str]]:
    """The error and the warnings of a trace that never varied, though the ensemble may let it."""
    bound = min(UNSEEN / trials, 1.0)
    if value not in (0, 1):
        notes = [f"{name} never varied: the ensemble fixes it, or the chains are stuck."]
        return (bound * (value % 1 == 0), []) if exact else (np.nan, notes)
    stuck = "" if exact else "unless the chains are stuck, "
    return bound, [
        f"{name} never varied from {value:g}, so its error is a bound: {stuck}other values have a "
        f"probability under {bound:.2g} (95% confidence). rare.probability can find it."
    ]


def _scalar(
    name: str, array: xr.DataArray, exact: bool, groups: np.ndarray | None
) -> tuple[list[float], list[str]]:
    """Mean, error, ESS and R-hat of a [chains, draws] trace, and its warnings."""
    trace = array.values.astype(float)
    defined, notes = np.isfinite(trace), []
    if not defined.all():
        notes.append(
            f"{name} is undefined on {1 - defined.mean():.2%} of the graphs; they are left out."
        )
        if not defined.any():
            return [np.nan] * 4, notes
    mean = trace[defined].mean()
    trace = np.where(defined, trace, mean)
    chains, draws = trace.shape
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
        notes.append(
            f"The spread of {name} rests on about {max(round(float(count)), 1)} rare graph(s), so "
            "rarer ones may move its mean by more than its error. Add chains, or find the tail "
            "with rare.distribution."
        )
    elif not exact and groups is None and not ess >= 50:
        notes.append(f"{name} has too few independent draws for a sound error. Add chains.")
    error = np.hypot(error, array.attrs.get("unseen", 0))
    return [mean, error / defined.mean(), trace.size if exact else ess, r_hat], notes


def _least_error(run: xr.Dataset, name: str, mean: np.ndarray) -> np.ndarray | float:
    """What rounding, or a degree that no graph had, leaves unknown."""
    if name in RETURNS:
        cycles = run.attrs.get("ensemble") != "trees"
        return np.maximum(_ROUNDING * np.abs(mean), _ROUNDING_WITH_CYCLES * cycles)
    if name != "degree_distribution" or "nodes" not in run.attrs:
        return 0.0
    possible: np.ndarray | np.bool_ | bool = True
    if "log_weights" in run and run.attrs.get("ensemble") != "directed":
        possible = (run["log_weights"].values[:, run["degree"].values] > -np.inf).any(axis=0)
    trials = run.sizes["chain"] * (run.sizes["draw"] if run.attrs["method"] == "exact" else 1)
    return (possible & (mean == 0)) * UNSEEN / (trials * run.attrs["nodes"])


def _array(run: xr.Dataset, name: str, groups: np.ndarray | None) -> xr.Dataset:
    """Entry by entry. Undefined values are left out."""
    array = run[name] if "draw" in run[name].dims else run[name].expand_dims("draw", 1)
    traces, axes = array.values.astype(float), array.dims[2:]
    defined = np.isfinite(traces)
    with np.errstate(invalid="ignore"):
        mean = np.where(defined, traces, 0).sum(axis=(0, 1)) / defined.sum(axis=(0, 1))
    traces = np.where(defined, traces, mean)
    values = traces.reshape(-1, *mean.shape)
    units = values if run.attrs.get("method") == "exact" else traces.mean(axis=1)
    error, count = _widened(mean_and_error(units).error, units, values, groups)
    with np.errstate(invalid="ignore", divide="ignore"):
        error = error / defined.mean(axis=(0, 1))
    least = _least_error(run, name, mean)
    spread = np.ptp(values, axis=0)
    if density.AXIS in axes:
        least = density.ROUNDING
    elif name not in (*RETURNS, *DISTRIBUTIONS):  # an indicator that never fired, or always did
        least = ((spread == 0) & np.isin(mean, (0, 1))) * UNSEEN / len(units)
    if name in RETURNS or density.AXIS in axes:
        rough = (count < np.inf) & (spread > least / 4)
    else:
        rough = (count < np.inf) | (least > 0) | (defined.sum(axis=(0, 1)) < min(8, len(values)))
    columns = {"mean": mean, "error": np.maximum(error, least), "sound": ~rough}
    coordinates = {axis: run[axis] for axis in axes if axis in run.coords}
    return xr.Dataset({column: (axes, each) for column, each in columns.items()}, coordinates)


def arrays_of(run: xr.Dataset) -> list[str]:
    drawn = [
        n for n, array in run.items() if array.dims[:2] == ("chain", "draw") and array.ndim > 2
    ]
    return [str(name) for name in [*DISTRIBUTIONS, *drawn] if name in run and name != WATCHED]


def _over_time(run: xr.Dataset) -> list[str]:
    return [name for name in RETURNS if name in run and "time" in run[name].dims]


def _rough_times(run: xr.Dataset) -> list[str]:
    notes = []
    for name in _over_time(run):
        if len(times := run["time"].values[~_array(run, name, None)["sound"].values]):
            excess = " Its excess over the plateau is measured as return_excess."
            notes.append(
                f"The spread of {name} at T = {', '.join(map(str, times))} rests on a few rare, "
                "slow graphs, so rarer ones may move its mean by more than its error. Add chains, "
                f"or use shorter times.{excess * (name == RETURNS[0])}"
            )
    return notes


def _marked(run: xr.Dataset) -> list[str]:
    notes = {
        "overflowed": lambda n: reporting.overflow(n).message,
        "shares_noise": lambda n: reporting.shared_noise(n).message,
    }
    return [note(str(n)) for n in run for mark, note in notes.items() if mark in run[n].attrs]


def summary(run: xr.Dataset, array: str | None = None) -> xr.Dataset:
    """`mean`, `error`, `ess` and `r_hat` over `observable`, for each scalar of a run.

    The error is from the spread between chains, which are independent, so it holds at any
    autocorrelation; ESS is the variance over its square. R-hat is as in ArviZ, and needs 4 draws.
    `attrs["warnings"]` lists what is amiss.

    With the name of an `array`, such as "degree_distribution", it is `mean`, `error` and `sound`
    over that array's axes. `sound` is False where an entry rests on a few graphs, or on none.

    With "phases" it is `share`, `share_error` and `graphs` over `phase`, and each phase's own
    `mean` and `error`. The shares are NaN for phases that the chains did not cross between.
    """
    if not isinstance(run, xr.Dataset) or not {"chain", "draw"} <= set(run.dims):
        raise InputError("summary takes a Dataset over chain and draw, as sample returns it.")
    if array not in (None, "phases") and not arrays_of(run):
        raise InputError("This run measured no array. For its scalars, call summary(run).")
    names = [str(name) for name, each in run.items() if each.dims == ("chain", "draw")]
    exact, verdict = run.attrs.get("method") == "exact", convergence.judge(run)
    found = [_scalar(name, run[name], exact, verdict.groups) for name in names]
    notes = run.attrs.get("caveats", "").splitlines() + verdict.notes + _marked(run)
    notes += [note for _, some in found for note in some] + _rough_times(run)
    about = {"warnings": notes, "phase": run.attrs.get("phase", "none")}
    about |= {name: run.attrs[name] for name in _REMARKS if name in run.attrs}
    if array == "phases" and array not in arrays_of(run):
        return phases.table(run, names, verdict.groups).assign_attrs(about)
    if array is not None:
        checks.choice("array", array, arrays_of(run))
        return _array(run, array, verdict.groups).assign_attrs(about)
    numbers = np.array([row for row, _ in found]).reshape(-1, 4)
    columns = zip(("mean", "error", "ess", "r_hat"), numbers.T, strict=True)
    return xr.Dataset(
        {name: ("observable", column) for name, column in columns}, {"observable": names}, about
    )


def curves(run: xr.Dataset) -> dict[str, dict[str, np.ndarray]]:
    """For each of our arrays: its axis, `mean`, `error` and `sound`."""
    groups, found = convergence.judge(run).groups, {}
    densities = [density.NAME] * (density.AXIS in run.dims)
    for name in [*(name for name in DISTRIBUTIONS if name in run), *_over_time(run), *densities]:
        table = _array(run, name, groups)
        columns = [*table["mean"].dims, *table.data_vars]
        found[name] = {str(column): table[column].values for column in columns}
    return found
