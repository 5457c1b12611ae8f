"""Apply the tests of `diagnostics.mixing` to a finished run, and word their failures.

Only the Dataset is read. So `summary` can judge a stored run, or a part of one, in the same way.
"""

import json
from typing import NamedTuple

import numpy as np
import xarray as xr

from jaxgraphs.base.types import Settings
from jaxgraphs.diagnostics import mixing
from jaxgraphs.diagnostics.reporting import Diagnostic
from jaxgraphs.workflows.sample.recording import MONITORED

# The false alarms are shared among four tests: between starts, for drift, for trapping, and against
# exact draws.
_LEVEL = mixing.FALSE_ALARM / 4
# Chains from exact draws give right means however slowly they move, so they are remarked on only
# if they cross some level at under this rate per draw.
_SELDOM = 0.1
_PHASES = (
    "If that does not help, the ensemble may have phases between which the chains cannot pass. For "
    'a run of sample, summary(run, "phases") gives the means of each phase. To find their '
    "probabilities, try rare.distribution of an observable that tells them apart."
)


def _settings(run: xr.Dataset) -> Settings:
    """Return the user's arguments. A burn-in or a spacing that the pilot chose is None."""
    return json.loads(run.attrs.get("settings", "{}"))


def _remedy(run: xr.Dataset) -> str:
    """Advise how to make the chains mix, given what the user set and what the pilot chose."""
    if run.attrs.get("crossing_taken"):
        return (
            "Raise draws. Do not set burn_in or spacing, since that turns off the bias that "
            "carries the chains between phases."
        )
    settings = _settings(run)
    given = [name for name in ("burn_in", "spacing") if settings.get(name) is not None]
    # The move "swap" and its start define the law, so they cannot go back to their defaults.
    if settings.get("move") != "swap":
        given += [name for name in ("move", "start") if settings.get(name, "auto") != "auto"]
    burn_in, spacing = (run.attrs.get(name, "its value") for name in ("burn_in", "spacing"))
    longer = f"Raise burn_in above {burn_in} and spacing above {spacing}"
    return f"{longer}, or use the default {' and '.join(given)}." if given else f"{longer}."


def of_pilot(run: xr.Dataset, separation: str) -> Diagnostic:
    """Explain why a pilot run gave up.

    `separation` says how the starts stayed apart, and is empty if they did not. If the user set
    both the burn-in and the spacing, the pilot was only a short trial of other starts.
    """
    settings = _settings(run)
    if None not in (settings["burn_in"], settings["spacing"]):
        cause = f"in a short trial, {separation}" if separation else "the run is too short for that"
        more = " Or raise chains, so that the run itself takes every default start."
        return Diagnostic(
            "unchecked",
            f"The start could not be confirmed by comparing it with other starts: {cause}. Use "
            "the default burn_in, so that a full pilot run compares them."
            + (more if settings["start"] == "auto" else ""),
        )
    cause = "The chains have not mixed in the pilot run"
    if separation:
        return Diagnostic("not-mixed", f"{cause}: {separation}. {_remedy(run)} {_PHASES}")
    return Diagnostic(
        "not-mixed", f"{cause}, even at the longest spacing that it tries. {_remedy(run)}"
    )


def _comparable(values: np.ndarray) -> np.ndarray:
    """Replace undefined values by the mean, and round off the last bits of real numbers.

    Those bits depend on the order of a float32 sum, and must not pass for a difference in rank.
    """
    defined = np.isfinite(values)
    values = np.where(defined, values, values[defined].mean(dtype=float))
    if not (values % 1).any():
        return values
    fraction, exponent = np.frexp(values)
    return np.ldexp(np.round(fraction * 2**18), exponent - 18)


def traces_of(run: xr.Dataset) -> dict[str, np.ndarray]:
    """Return the measured and the monitored scalars, each as [chains, draws]."""
    found = {str(name): each.values for name, each in run.items() if each.dims == ("chain", "draw")}
    if MONITORED in run:
        names = run[MONITORED].attrs["names"].splitlines()
        found |= dict(zip(names, np.moveaxis(run[MONITORED].values, -1, 0), strict=True))
    return {name: _comparable(trace) for name, trace in found.items() if np.isfinite(trace).any()}


def against_exact(run: xr.Dataset, exact: dict[str, np.ndarray]) -> list[Diagnostic]:
    """Compare chains from a user's start with the scalars of `exact` draws."""
    traces = traces_of(run)
    for name, trace in traces.items():
        if name not in exact or not np.isfinite(exact[name]).any():
            continue
        true = _comparable(exact[name])
        if mixing.varies(np.append(trace, true)) and mixing.against(trace, true) < _LEVEL / len(
            traces
        ):
            message = (
                f"The chains have not mixed from their start: {name} averages {trace.mean():.4g}, "
                f"but {true.mean():.4g} in exact draws. {_remedy(run)}"
            )
            return [Diagnostic("not-mixed", message)]
    return []


class Convergence(NamedTuple):
    """Whether a run has converged."""

    diagnostics: list[Diagnostic]
    groups: np.ndarray | None = None  # the index of each chain's start, if the starts disagree


def _not_mixed(names: list[str], cause: str) -> list[Diagnostic]:
    message = f"The chains have not mixed in {', '.join(names)}: {cause}"
    return [Diagnostic("not-mixed", message)] if names else []


def judge(run: xr.Dataset) -> Convergence:
    """Test whether the starts agree, whether the means drift, and whether chains are trapped.

    A trace is one scalar as [chains, draws]. Chains are trapped if some stay above a level of it
    and others below. The chains take the starts in turn, so a chain's index gives its start.
    """
    if run.attrs.get("method") == "exact":
        return Convergence([])
    traces, starts = traces_of(run), run.attrs.get("starts", "").splitlines()
    start, remedy = _settings(run).get("start"), _remedy(run)
    # With no named starts, the chains began from exact draws and so in equilibrium.
    if start == "auto" and run.attrs.get("starts") == "":
        cause = (
            "each chain stays near its start. They began from exact draws, so the means and errors "
            "hold, but further draws add little. Raise spacing, or get independent exact draws by "
            "setting only the numbers of chains and draws."
        )
        return Convergence(
            _not_mixed(mixing.failing(mixing.trapping, traces, _LEVEL, _SELDOM), cause)
        )
    groups = run["chain"].values % len(starts) if starts else np.zeros(run.sizes["chain"])
    disagree, how = mixing.compare_starts(traces, starts, _LEVEL, groups)
    if disagree:
        return Convergence(_not_mixed(disagree, f"{how}. {remedy} {_PHASES}"), groups)
    if drifting := mixing.failing(mixing.drift, traces, _LEVEL):
        return Convergence(_not_mixed(drifting, f"the mean drifts during the run. {remedy}"))
    trapped = mixing.failing(mixing.trapping, traces, _LEVEL)
    cause = f"some chains stay at high values and others at low ones. {remedy} {_PHASES}"
    # With few chains at each start, the test between starts is weak. So the starts also count as
    # disagreeing if chains are trapped and the pilot did not converge, which "settled" records.
    confirms_pilot = trapped and len(starts) > 1 and not run.attrs.get("settled", 1)
    return Convergence(_not_mixed(trapped, cause), groups if confirms_pilot else None)
