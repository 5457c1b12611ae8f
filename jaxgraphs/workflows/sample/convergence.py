"""Whether a run's chains have mixed, in words that name the cause and a remedy."""

import json
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import xarray as xr

from jaxgraphs.diagnostics import mixing
from jaxgraphs.workflows.sample.recording import WATCHED

_TESTS = 4  # of each scalar: between starts, for drift, for trapping, and against exact draws
_SELDOM = 0.1  # odds of crossing a level, under which even chains from exact draws are remarked on
_LONGER = "Raise burn_in and spacing, or leave them and the move to their defaults."
PHASES = (
    'If that persists, the ensemble has phases that the chains do not join: summary(run, "phases") '
    "gives the means of each. rare.distribution of an observable that tells them apart may still "
    "weigh them; its measure= gives other means at each value."
)
GAPS = (
    "Wide gaps in the allowed degrees can keep chains apart at any effort. Then give the missing "
    "degrees weights too, and take rare.probability of the number of nodes that have them, with "
    "at_most=0: its measure= gives the means of this ensemble."
)


def contrast(name: str, trace: np.ndarray, groups: np.ndarray, starts: list[str]) -> str:
    means = {starts[group]: trace[groups == group].mean() for group in np.unique(groups)}
    low, *_, high = sorted(means, key=means.__getitem__)
    return f"{name} is {means[low]:.4g} from {low}, and {means[high]:.4g} from {high}"


def of_pilot(apart: str, paced: bool) -> str:
    """Why a pilot run gave up. Unless it `paced` the run, it only checked a user's start."""
    if not paced:
        cause = f"in a short trial, {apart}" if apart else "the run is too short to pay for a trial"
        return (
            f"The start could not be confirmed by chains from other starts: {cause}. Leave burn_in "
            "to its default, for a full trial."
        )
    if apart:
        return (
            f"The chains have not mixed in the pilot run: {apart}. Leave burn_in and spacing to "
            f"their defaults, or raise both. {PHASES}"
        )
    return (
        "The chains have not mixed in the pilot run, even at the longest spacing that it tries. "
        "Raise burn_in and spacing, or use the default move and start."
    )


def traces_of(run: xr.Dataset) -> dict[str, np.ndarray]:
    """The measured scalars and the watched ones. An undefined value counts as the mean."""
    found = {str(name): each.values for name, each in run.items() if each.dims == ("chain", "draw")}
    if WATCHED in run:
        names = run[WATCHED].attrs["names"].splitlines()
        found |= dict(zip(names, np.moveaxis(run[WATCHED].values, -1, 0), strict=True))
    return {name: _filled(trace) for name, trace in found.items() if np.isfinite(trace).any()}


def _filled(values: np.ndarray) -> np.ndarray:
    defined = np.isfinite(values)
    return _rounded(np.where(defined, values, values[defined].mean(dtype=float)))


def _rounded(values: np.ndarray) -> np.ndarray:
    """The order of a float32 sum changes its last bits, which must not pass for a difference."""
    if not (values % 1).any():
        return values
    fraction, exponent = np.frexp(values)
    return np.ldexp(np.round(fraction * 2**18), exponent - 18)


def varies(trace: np.ndarray) -> bool:
    return np.ptp(trace) > 1e-5 * np.abs(trace).max()


def against_exact(run: xr.Dataset, exact: dict[str, np.ndarray]) -> list[str]:
    traces = traces_of(run)
    for name, trace in traces.items():
        if name not in exact or not np.isfinite(exact[name]).any():
            continue
        true = _filled(exact[name])
        level = mixing.FALSE_ALARM / (_TESTS * len(traces))
        if varies(np.append(trace, true)) and mixing.against(trace, true) < level:
            return [
                f"The chains have not mixed from their start: {name} is {trace.mean():.4g}, and "
                f"{true.mean():.4g} in exact draws. Use the default start, or raise burn_in."
            ]
    return []


class Verdict(NamedTuple):
    notes: list[str]
    groups: np.ndarray | None = None  # each chain's start, if they disagree


def _began_in_equilibrium(run: xr.Dataset) -> bool:
    start = json.loads(run.attrs.get("settings", "{}")).get("start")
    return start == "auto" and run.attrs.get("starts") == ""


def judge(run: xr.Dataset) -> Verdict:
    """Together, the tests call at most `mixing.FALSE_ALARM` of the runs in equilibrium unmixed."""
    if run.attrs.get("method") == "exact":
        return Verdict([])
    traces, starts = traces_of(run), run.attrs.get("starts", "").splitlines()
    level = mixing.FALSE_ALARM / (_TESTS * max(len(traces), 1))
    traces = {name: trace for name, trace in traces.items() if varies(trace)}

    def failing(test: Callable[..., float], *more: np.ndarray | float) -> list[str]:
        return [name for name, trace in traces.items() if test(trace, *more) < level]

    def note(names: list[str], cause: str) -> list[str]:
        return [f"The chains have not mixed in {', '.join(names)}: {cause}"] if names else []

    if _began_in_equilibrium(run):
        cause = (
            "each stays near its start. They began from exact draws, so the means and errors hold, "
            "but further draws add little. Raise spacing, or use the method 'exact'."
        )
        return Verdict(note(failing(mixing.trapping, _SELDOM), cause))
    groups = run["chain"].values % max(len(starts), 1) if starts else np.zeros(run.sizes["chain"])
    if apart := failing(mixing.between_groups, groups):
        how = contrast(apart[0], traces[apart[0]], groups, starts)
        return Verdict(note(apart, f"{how}. {_LONGER} {PHASES}"), groups)
    if drifting := failing(mixing.drift):
        return Verdict(note(drifting, f"the mean drifts. {_LONGER}"))
    cause = f"some stay above a level and others below it. {_LONGER} {PHASES}"
    trapped = failing(mixing.trapping)
    # With a few chains at each start, the test between starts is too weak to confirm the pilot.
    disagree = trapped and len(starts) > 1 and not run.attrs.get("settled", 1)
    return Verdict(note(trapped, cause), groups if disagree else None)
