"""The Dataset of a completed search, and its warnings."""

import numpy as np
import xarray as xr

from jaxgraphs.chains import caveats
from jaxgraphs.chains.climbs import Climber
from jaxgraphs.diagnostics import reporting
from jaxgraphs.io.storage import results
from jaxgraphs.observables import catalogue
from jaxgraphs.rare import assessment
from jaxgraphs.rare.assessment import FEW_TRIPS, NOT_MIXED, NOT_REACHED, OK, OVERFLOW, Findings
from jaxgraphs.rare.questions import Report
from jaxgraphs.rare.search import Search
from jaxgraphs.workflows.sample import convergence


def _table(search: Search, report: Report, found: Findings) -> xr.Dataset:
    state = search.state
    reached = found.status != NOT_REACHED
    logs = np.where(reached, found.log_probability, np.nan)
    errors = np.where(reached, np.where(found.status == OK, found.error, np.inf), np.nan)
    direct = search.reported_bin(state.direct)
    shares = np.bincount(direct + 1, minlength=len(logs) + 1)[1:] / len(direct)
    shares *= state.phases is None  # it would show one phase as if that were all
    columns = {
        "log10_probability": logs / np.log(10),
        "log10_error": errors / np.log(10),
        "status": found.status,
        "rate": -logs / search.spec.nodes,
        "round_trips": found.trips,
        "direct_log10_probability": np.log10(np.where(shares > 0, shares, np.nan)),
    }
    for name, means, spread in zip(search.request.others, *found.averages, strict=True):
        columns[f"{name}_mean"] = means
        columns[f"{name}_error"] = np.where(found.status == OK, spread, np.inf)
    law = xr.Dataset({name: ("value", column) for name, column in columns.items()})
    law = law.assign_coords(
        value=report.values, lower=("value", report.edges[:-1]), upper=("value", report.edges[1:])
    )
    order = np.argsort(state.kept_values)
    order = order[search.reported_bin(state.kept_values[order]) >= 0]
    law["example_value"] = ("example", search.coordinate.observed(state.kept_values[order]))
    law["edges"] = (("example", "link", "end"), state.kept_edges[order])
    law["typical_edges"] = (("link", "end"), state.typical_edges[0])
    return law


def averaged(law: xr.Dataset) -> list[str]:
    """The names of the observables that were given to `measure`. They may hold spaces."""
    return [name.removesuffix("_mean") for name in map(str, law) if name.endswith("_mean")]


def _problems(
    law: xr.Dataset, name: str, error: float, reached: np.ndarray, remedy: str
) -> list[str]:
    notes = []
    rough = (law["status"] == OK) & (law["log10_error"] > error)
    for status in np.unique(np.where(rough, "rough", law["status"])):
        values = law["value"].values[rough if status == "rough" else law["status"] == status]
        shown = ", ".join(f"{value:.6g}" for value in values[:6]) + ", ..." * (len(values) > 6)
        if status == NOT_REACHED:
            notes.append(
                f"{name} = {shown} was not reached: it is impossible, or needs more work. The "
                f"search saw values from {reached[0]:.6g} to {reached[1]:.6g}."
            )
        elif status == "rough":
            notes.append(f"The error is above {error:g} decades at {name} = {shown}. {remedy}.")
        elif status not in (OK, NOT_MIXED, OVERFLOW):
            finer = status == FEW_TRIPS and law.sizes["value"] == 1
            other = ", or use rare.distribution, whose finer bins cross more barriers" * finer
            notes.append(f"{name} = {shown} has no reliable estimate ({status}). {remedy}{other}.")
    return notes


def _judged(search: Search, found: Findings) -> tuple[Findings, list[str]]:
    """Faults of the whole run."""
    state, notes, names = search.state, [], [search.request.name, *search.request.others]
    if not state.settled and state.phases is None:
        found = assessment.flagged(found, NOT_MIXED)
    if (found.status == NOT_MIXED).any() and state.settled and state.phases is None:
        notes.append(
            f"Chains that came to a value of {names[0]} from below and from above have not mixed, "
            "so graphs of that value may fall into phases. Raise effort; or bias an observable "
            "that tells them apart, and give this one to measure=."
        )
    elif (found.status == NOT_MIXED).any():
        cause = state.doubt or "the graphs fall into separate phases"
        notes.append(
            f"The chains have not mixed, so no error is reliable: with no bias {cause}, and a bias "
            f"on {names[0]} was not seen to mend that. Raise effort; or bias an observable that "
            "tells the phases apart, such as max_degree, and give this one to measure=."
        )
        notes += [convergence.GAPS] * search.spec.has_gaps
    overflowed = np.zeros(len(names), bool) if state.overflowed is None else state.overflowed
    notes += [
        reporting.overflow(n).message for n, flag in zip(names, overflowed, strict=True) if flag
    ]
    example = search.spec.template
    for name, function in search.request.others.items():
        notes += [reporting.shared_noise(name).message] * catalogue.shares_noise(function, example)
    return assessment.flagged(found, OVERFLOW) if overflowed[0] else found, notes


def _on_time(search: Search) -> str:
    cause = "max_time ended the search" + " while it still explored" * (search.state.sides_done < 2)
    if search.job.is_saved:
        return f"{cause}. Run it again with --resume (resume=True) to improve this result."
    return f"{cause}. Give it more time; with out (--out) it can be resumed."


def assemble(search: Search, found: Findings, is_cut_short: bool = False) -> xr.Dataset:
    request, state, (found, notes) = search.request, search.state, _judged(search, found)
    assert state.report and state.windows
    law, remedy = (
        _table(search, state.report, found),
        "Give it more time" if is_cut_short else "Raise effort",
    )
    notes = [_on_time(search)] * is_cut_short + notes
    notes += _problems(law, request.name, request.error, search.reached, remedy)
    notes += caveats.on_ergodicity(request.spec, request.move, "The chains")
    notes += caveats.on_room(search.spec, state.most_links)
    notes += caveats.on_terms(search.spec, state.chains.graphs(search.spec), Climber(request.move))
    law.attrs = {
        "observable": request.name,
        "averaged": " ".join(request.others),
        "warnings": "\n".join(notes),
        "moves": state.moves,
        "windows": state.windows.number,
        "cut_short": int(is_cut_short),
    }
    law.attrs |= search.walkers.schedule.attributes()
    return results.describe(law, "rare", search.spec, request.settings)
