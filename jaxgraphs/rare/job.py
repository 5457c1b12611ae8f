"""A rare-event job from end to end: check the request, search, and lay out the result."""

import dataclasses
from typing import Any

import numpy as np
import xarray as xr

from jaxgraphs import checks, estimates, exact, observables
from jaxgraphs.compute import bits, schedules
from jaxgraphs.ensembles import Ensemble, check_ensemble
from jaxgraphs.graphs import Graphs
from jaxgraphs.io import results
from jaxgraphs.mcmc import moves
from jaxgraphs.observables import catalogue, spectral
from jaxgraphs.rare import coordinates
from jaxgraphs.rare.assessment import NOT_REACHED, OK, Findings
from jaxgraphs.rare.estimation import REPLICAS
from jaxgraphs.rare.questions import Law, Tail
from jaxgraphs.rare.search import Search
from jaxgraphs.rare.walkers import BiasedWalkers
from jaxgraphs.runs import starts, tuning
from jaxgraphs.runs.checkpoints import Job
from jaxgraphs.runs.progress import Progress


def _table(search: Search, found: Findings, names: list[str]) -> xr.Dataset:
    state, report = search.state, search.report
    reached = found.status != NOT_REACHED
    logs = np.where(reached, found.log_probability, np.nan)
    errors = np.where(reached, np.where(found.status == OK, found.error, np.inf), np.nan)
    direct = search.reported_bin(state["direct"])
    shares = np.bincount(direct + 1, minlength=len(logs) + 1)[1:] / len(direct)
    columns = {
        "log10_probability": logs / np.log(10),
        "log10_error": errors / np.log(10),
        "status": found.status,
        "rate": -logs / search.ensemble.nodes,
        "round_trips": found.trips,
        "direct_log10_probability": np.log10(np.where(shares > 0, shares, np.nan)),
    }
    for name, means, spread in zip(names, *found.averages, strict=True):
        columns[f"{name}_mean"] = means
        columns[f"{name}_error"] = np.where(found.status == OK, spread, np.inf)
    law = xr.Dataset({name: ("value", column) for name, column in columns.items()})
    law = law.assign_coords(
        value=report.values, lower=("value", report.edges[:-1]), upper=("value", report.edges[1:])
    )
    order = np.argsort(state["kept_values"])
    order = order[search.reported_bin(state["kept_values"][order]) >= 0]
    law["example_value"] = ("example", search.coordinate.observed(state["kept_values"][order]))
    law["edges"] = (("example", "link", "end"), state["kept_edges"][order])
    law["typical_edges"] = (("link", "end"), state["typical_edges"][0])
    return law


def _problems(law: xr.Dataset, name: str, error: float, reached: np.ndarray) -> list[str]:
    notes = []
    rough = (law["status"] == OK) & (law["log10_error"] > error)
    for status in np.unique(np.where(rough, "rough", law["status"])):
        values = law["value"].values[rough if status == "rough" else law["status"] == status]
        shown = ", ".join(f"{value:.6g}" for value in values[:6]) + ", ..." * (len(values) > 6)
        if status == NOT_REACHED:
            notes.append(
                f"{name} = {shown} was not reached: it is impossible, or needs more effort. The "
                f"search saw values from {reached[0]:.6g} to {reached[1]:.6g}."
            )
        elif status == "rough":
            notes.append(f"The error is above {error:g} decades at {name} = {shown}. Raise effort.")
        elif status != OK:
            notes.append(f"{name} = {shown} has no reliable estimate ({status}). Raise effort.")
    return notes


def answer(
    key: Any,
    ensemble: Ensemble,
    observable: Any,
    question: Tail | Law,
    measure: Any,
    error: float,
    effort: float,
    chains: int | None,
    keep_degrees: Graphs | None,
    saving: tuple[Any, bool, float],
    progress: bool | None,
) -> xr.Dataset:
    seed, example = bits.seed(key), catalogue.template(check_ensemble(ensemble))
    name, function = catalogue.name_of(observable), catalogue.resolve(observable, example)
    others = catalogue.resolve_all(measure, example)
    if function is observables.spectral_dimension and spectral.is_noisy(example):
        raise ValueError(
            f"On graphs with cycles and over {spectral.EXACT_UP_TO} nodes the spectral dimension "
            "is estimated with noise, which a bias would exploit. Use trees or fewer nodes."
        )
    error, effort = checks.number("error", error, above=0), checks.number("effort", effort, above=0)
    chains = (REPLICAS if schedules.on_cpu() else 2048) if chains is None else chains
    chains = exact.check_batch(chains, ensemble.nodes, ensemble.links + 2**16, copies=8)
    if chains % REPLICAS:
        raise ValueError(f"chains must be a multiple of {REPLICAS}, the number of replicas.")
    start, move = ("auto", "auto") if keep_degrees is None else (keep_degrees, "swap")
    if keep_degrees is not None and not isinstance(keep_degrees, Graphs):
        raise ValueError("keep_degrees must be one graph of the ensemble, as Graphs.")
    starts.check_start(ensemble, start, 1)
    settings = results.identity(key, ensemble) | dataclasses.asdict(question)
    settings |= {"observable": name, "error": error, "effort": effort, "chains": chains}
    settings["functions"] = catalogue.fingerprints(others | {"": function}, ensemble)
    settings["keep_degrees"] = None if keep_degrees is None else starts.fingerprint(keep_degrees)

    with Job("rare", settings, *saving) as job, Progress(progress) as shown:
        law = job.finished
        if law is None:
            # A checkpoint that does not say otherwise has a ladder of the plain observable.
            may_refine = bool(job.state.get("refined", "sweeps" not in job.state))
            coordinate = coordinates.choose(ensemble, function, may_refine)
            walkers = BiasedWalkers(ensemble, coordinate, move, bits.round_seed(seed, 0))
            arguments = (list(others.values()), question, error, effort)
            search = Search(ensemble, coordinate, *arguments, walkers, job, shown)
            if "sweeps" not in job.state:
                graphs, settled = tuning.equilibrate(
                    seed, ensemble, move, start, chains, [function], job, shown
                )
                search.begin(graphs)
                job.state["settled"] = settled
            law = _table(search, search.run(), list(others))
            notes = _problems(law, name, error, search.reached)
            if not job.state["settled"]:
                notes.append("The chains do not mix even with no bias, so no error is reliable.")
            if caveat := moves.caveat(ensemble, move):
                notes.append(f"The chains may not reach every graph: {caveat}")
            law.attrs = {
                "observable": name,
                "averaged": " ".join(others),
                "warnings": "\n".join(notes),
            }
            law.attrs["moves"] = int(job.state["sweeps"]) * walkers.steps * chains
            law.attrs |= walkers.schedule.attributes()
            job.finish(results.describe(law, "rare", ensemble, settings))
        job.discard()
    estimates.announce(law.attrs["warnings"].splitlines())
    return law
