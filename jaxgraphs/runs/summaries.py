"""Means with errors, and plain warnings where the chains have not mixed."""

import numpy as np
import xarray as xr
from scipy.special import ndtri, stdtrit

from jaxgraphs import theory
from jaxgraphs.ensembles import Ensemble
from jaxgraphs.estimates import mean_and_error

_FEW_CHAINS = 8
_FALSE_ALARM = 1e-4  # of the test for drift, for each observable


def phase_name(ensemble: Ensemble) -> str:
    try:
        return theory.phase(ensemble).name
    except ValueError:  # the theory does not cover it
        return "none"


def split_r_hat(trace: np.ndarray) -> float:
    """The rank-normalised R-hat of ArviZ, whose import would add a second to each run."""
    half = trace.shape[1] // 2
    halves = np.vstack([trace[:, :half], trace[:, -half:]])

    def of_ranks(values: np.ndarray) -> float:
        _, place, ties = np.unique(values, return_inverse=True, return_counts=True)
        scores = ndtri((ties.cumsum() - (ties - 1) / 2 - 3 / 8) / (values.size + 1 / 4))[place]
        between, within = scores.mean(axis=1).var(ddof=1), scores.var(axis=1, ddof=1).mean()
        return np.sqrt((half - 1) / half + between / within)

    with np.errstate(all="ignore"):
        return float(np.fmax(of_ranks(halves), of_ranks(np.abs(halves - np.median(halves)))))


def _drifts(trace: np.ndarray) -> bool:
    """Whether the early draws differ from the late ones, alike in all chains."""
    chains, draws = trace.shape
    if chains < 3 or draws < 2:
        return False
    change, error = mean_and_error(
        trace[:, : max(draws // 3, 1)].mean(axis=1) - trace[:, draws // 2 :].mean(axis=1)
    )
    return abs(change) > -stdtrit(chains - 1, _FALSE_ALARM / 2) * error


def _diagnose(name: str, trace: np.ndarray, exact: bool) -> tuple[list[float], list[str]]:
    """Mean, error, ESS and R-hat of a [chains, draws] trace, and its warnings."""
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
        if not exact:
            notes.append(f"{name} never varied: the ensemble fixes it, or the chains are stuck.")
        return [mean, 0.0 if exact else np.nan, np.nan, np.nan], notes
    error = float(mean_and_error(trace.ravel() if exact else trace.mean(axis=1))[1])
    r_hat = split_r_hat(trace) if draws >= 4 and chains > 1 else np.nan
    if draws >= 4 and chains < _FEW_CHAINS and not exact:  # too few to judge by their spread alone
        from arviz_stats.base import array_stats

        with np.errstate(all="ignore"):
            error = np.fmax(error, float(array_stats.mcse(trace)))
    ess = min(trace.var() / error**2, trace.size) if error > 0 else np.nan
    if not exact:
        stuck = draws > 1 and not np.ptp(trace, axis=1).any()
        # Short chains raise R-hat even in equilibrium.
        if stuck or r_hat > 1.05 + 1.2 / draws or _drifts(trace):
            cause = "its mean drifts" if _drifts(trace) else f"R-hat is {r_hat:.2f}"
            notes.append(
                f"The chains have not mixed in {name}: {'they are stuck' if stuck else cause}. "
                "Raise burn_in and spacing, or use the default move and start."
            )
        elif not ess >= 50:
            notes.append(f"{name} has too few independent draws for a sound error. Add chains.")
    return [mean, error / defined.mean(), trace.size if exact else ess, r_hat], notes


def summary(run: xr.Dataset) -> xr.Dataset:
    """`mean`, `error`, `ess` and `r_hat` over `observable`, for each scalar of a run.

    The error is from the spread between chains, which are independent, so it holds at any
    autocorrelation; ESS is the variance over its square. R-hat is as in ArviZ, and needs 4 draws.
    `attrs["warnings"]` lists what is amiss.
    """
    if not isinstance(run, xr.Dataset) or not {"chain", "draw"} <= set(run.dims):
        raise ValueError("summary takes a Dataset over chain and draw, as sample returns it.")
    names = [name for name, array in run.items() if array.dims == ("chain", "draw")]
    exact = run.attrs.get("method") == "exact"
    found = [_diagnose(str(name), run[name].values.astype(float), exact) for name in names]
    numbers = np.array([row for row, _ in found]).reshape(-1, 4)
    notes = run.attrs.get("caveats", "").splitlines() + [note for _, some in found for note in some]
    columns = zip(("mean", "error", "ess", "r_hat"), numbers.T, strict=True)
    return xr.Dataset(
        {name: ("observable", column) for name, column in columns},
        {"observable": names},
        {"warnings": notes, "phase": run.attrs.get("phase", "none")},
    )


def curves(run: xr.Dataset) -> dict[str, dict[str, np.ndarray]]:
    """For each distribution and the return probability: its axis, `mean` and `error`."""
    found = {}
    for name in ("degree_distribution", "distance_distribution", "return_probability"):
        if name in run:
            by_chain = run[name].astype(float).mean([d for d in run[name].dims if d == "draw"])
            mean, error = mean_and_error(by_chain.values)
            axis = str(by_chain.dims[1])
            found[name] = {axis: run[axis].values, "mean": mean, "error": error}
    return found
