"""A rare-event job from end to end: check the request, search, and lay out the result."""

import dataclasses
from typing import Any

import numpy as np
import xarray as xr

from jaxgraphs import checks, estimates, exact, observables
from jaxgraphs.compute import bits, devices, schedules
from jaxgraphs.ensembles import Ensemble, check_ensemble
from jaxgraphs.graphs import Graphs, unwrapped
from jaxgraphs.io import results
from jaxgraphs.mcmc import moves
from jaxgraphs.observables import catalogue, spectral
from jaxgraphs.rare import assessment, coordinates
from jaxgraphs.rare.assessment import FEW_TRIPS, NOT_MIXED, NOT_REACHED, OK, OVERFLOW, Findings
from jaxgraphs.rare.estimation import REPLICAS
from jaxgraphs.rare.questions import Law, Tail
from jaxgraphs.rare.search import Search
from jaxgraphs.rare.team import Team
from jaxgraphs.rare.walkers import BiasedWalkers
from jaxgraphs.runs import starts, tuning, verdicts
from jaxgraphs.runs.checkpoints import JointJob
from jaxgraphs.runs.hosts import Hosts
from jaxgraphs.runs.progress import Progress


def _table(search: Search, found: Findings, names: list[str]) -> xr.Dataset:
    state, report = search.state, search.report
    reached = found.status != NOT_REACHED
    logs = np.where(reached, found.log_probability, np.nan)
    errors = np.where(reached, np.where(found.status == OK, found.error, np.inf), np.nan)
    direct = search.reported_bin(state["direct"])
    shares = np.bincount(direct + 1, minlength=len(logs) + 1)[1:] / len(direct)
    shares *= not search.has_phases  # it would show one phase as if that were all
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
        elif status not in (OK, NOT_MIXED, OVERFLOW):
            finer = status == FEW_TRIPS and law.sizes["value"] == 1
            remedy = ", or use rare.distribution, whose finer bins cross more barriers" * finer
            notes.append(
                f"{name} = {shown} has no reliable estimate ({status}). Raise effort{remedy}."
            )
    return notes


def _judged(search: Search, found: Findings, names: list[str]) -> tuple[Findings, list[str]]:
    """Faults of the whole run. `names` are of the observable and then of the others."""
    state, notes = search.state, []
    if not state["settled"] and not search.has_phases:
        found = assessment.flagged(found, NOT_MIXED)
    if (found.status == NOT_MIXED).any():
        cause = str(state.get("doubt", "")) or "the graphs fall into separate phases"
        notes.append(
            f"The chains have not mixed, so no error is reliable: with no bias {cause}, and a bias "
            f"on {names[0]} was not seen to mend that. Raise effort; or bias an observable that "
            "tells the phases apart, such as max_degree, and give this one to measure=."
        )
        notes += [verdicts.GAPS] * search.ensemble._has_gaps
    overflowed = state.get("overflowed", np.zeros(len(names), bool))
    notes += [catalogue.overflow_note(n) for n, flag in zip(names, overflowed, strict=True) if flag]
    example = catalogue.template(search.ensemble)
    for name, function in zip(names[1:], search.others, strict=True):
        notes += [catalogue.shared_noise_note(name)] * catalogue.shares_noise(function, example)
    return assessment.flagged(found, OVERFLOW) if overflowed[0] else found, notes


def _begin(search: Search, seed: Any, move: str, start: Any, chains: int, measured: dict) -> None:
    ensemble, job = search.ensemble, search.job
    graphs, doubt = tuning.equilibrate(
        seed, ensemble, move, start, chains, measured, job, search.progress
    )
    if ensemble._exact and move != "swap":  # each phase has its true share, but chains stay in one
        indices = devices.chain_indices(0, int(np.clip(2**20 // ensemble.links, 64, 4096)))
        search.begin(graphs, exact.draw_by_node_weights(seed, ensemble, indices), 4)
    else:
        search.begin(graphs, graphs if doubt else None, 2)
    job.state |= {"settled": not doubt, "doubt": doubt}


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
    hosts: Hosts,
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
    if isinstance(function, catalogue.Random):
        raise ValueError(
            f"The observable {name} takes a key, and a bias would exploit its noise. Bias one that "
            "has none, and give this one to measure=."
        )
    error, effort = checks.number("error", error, above=0), checks.number("effort", effort, above=0)
    chains = (REPLICAS if schedules.on_cpu() else 2048) if chains is None else chains
    chains = exact.check_batch(chains, ensemble.nodes, ensemble.links, copies=4)
    exact.check_batch(-(-chains // hosts.count), ensemble.nodes, ensemble.links + 2**16, copies=8)
    if chains % REPLICAS:
        raise ValueError(f"chains must be a multiple of {REPLICAS}, the number of replicas.")
    keep_degrees = unwrapped(keep_degrees)
    start, move = ("auto", "auto") if keep_degrees is None else (keep_degrees, "swap")
    if keep_degrees is not None and not isinstance(keep_degrees, Graphs):
        raise ValueError("keep_degrees must be one graph of the ensemble, as Graphs.")
    starts.check_start(ensemble, start, 1)
    settings = results.identity(key, ensemble) | dataclasses.asdict(question)
    settings |= {"observable": name, "error": error, "effort": effort, "chains": chains}
    settings["functions"] = catalogue.fingerprints(others | {"": function}, ensemble)
    settings["keep_degrees"] = None if keep_degrees is None else starts.fingerprint(keep_degrees)

    out, resume, period = saving if hosts.index == 0 else (None, False, saving[2])
    with (
        JointJob("rare", settings, out, resume, period, hosts) as job,
        Progress(progress if hosts.index == 0 else False) as shown,
    ):
        law, team = job.finished, Team(hosts, chains)
        job.export = team.gathered
        if law is None:
            # A checkpoint that does not say otherwise has a ladder of the plain observable.
            may_refine = bool(job.state.get("refined", "sweeps" not in job.state))
            coordinate = coordinates.choose(ensemble, function, may_refine)
            walkers = BiasedWalkers(ensemble, coordinate, move, bits.round_seed(seed, 0))
            watched = list(tuning.watched(ensemble, move == "swap").values())
            watched = watched[: 2 if ensemble._exact else None]  # the degrees then make any phase
            arguments = (list(others.values()), watched, question, error, effort)
            search = Search(ensemble, coordinate, *arguments, walkers, team, job, shown)
            if "sweeps" not in job.state:
                _begin(search, seed, move, start, chains, {name: function})
            else:
                job.state = team.scattered(job.state)
            found, notes = _judged(search, search.run(), [name, *others])
            job.state, job.export = team.gathered(job.state), dict
            law = _table(search, found, list(others))
            notes += _problems(law, name, error, search.reached)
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
