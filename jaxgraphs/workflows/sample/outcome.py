"""The Dataset of a completed run, with all that its warnings rest on."""

import functools
from dataclasses import asdict

import numpy as np
import xarray as xr

from jaxgraphs import observables
from jaxgraphs.backend import bits, devices
from jaxgraphs.chains import caveats, starts, warmup
from jaxgraphs.chains.climbs import Climber
from jaxgraphs.io.storage import results
from jaxgraphs.observables.entries import Function
from jaxgraphs.samplers import exact
from jaxgraphs.workflows.sample import convergence, phases, shares, summaries
from jaxgraphs.workflows.sample.recording import OVERFLOWED
from jaxgraphs.workflows.sample.request import Request
from jaxgraphs.workflows.sample.run import Run
from jaxgraphs.workflows.sample.state import Crossing, RunState, Walk


def _arrays_of(run: Run, state: RunState, rows: list[bytes]) -> dict[str, np.ndarray]:
    """What a host adds to the result."""
    recorder, chains = run.request.recorder, len(run.indices)
    arrays = recorder.columns(rows, chains) | state.totals.means
    arrays[OVERFLOWED] = np.zeros((chains, len(recorder.functions)), bool)
    if state.totals.overflowed is not None:
        arrays[OVERFLOWED] = state.totals.overflowed
    if state.chains is not None:
        arrays["edges"] = np.asarray(state.chains.edges)
    if state.walk is not None:
        arrays["acceptance"] = np.asarray(state.walk.accepted) / state.walk.step
    return arrays


def _exact_scalars(request: Request, batch: int) -> dict[str, np.ndarray]:
    """Of exact draws, about one for each chain, where they can check a user's start."""
    seed, given, rows = bits.round_seed(request.seed, 2**32 - 2), request.metropolis, []
    count = max(request.chains, min(request.chains * request.draws, 256), 32)
    for first in range(0, count, batch):
        indices = devices.chain_indices(first, batch)
        graphs = starts.exact_rivals(seed, request.spec, given.start, given.swaps, indices)
        if graphs is None:
            return {}
        rows.append(request.recorder.scalars_of(seed, indices, graphs))
    return {name: np.concatenate([row[name] for row in rows])[:count] for name in rows[0]}


def _caveats(request: Request, walk: Walk) -> list[str]:
    spec, given = request.spec, request.metropolis
    notes = caveats.on_ergodicity(spec, given.move, "The chains")
    if not walk.pace.settled:
        paced = None in (given.burn_in, given.spacing)
        notes.append(convergence.of_pilot(walk.starts_differ or "", paced))
    if walk.starts is None and not spec.exact:
        notes.append(
            "This run was begun by a release that did not start its chains far apart, so it may "
            "show one phase of several. Begin a new run to check it."
        )
    in_equilibrium = starts.is_in_equilibrium(spec, given.start)
    if not in_equilibrium and given.burn_in is not None and request.draws < 4:
        notes.append("With under 4 draws, the burn-in that you set cannot be checked. Add draws.")
    return notes


def _name_of_trace(request: Request, function: Function) -> str | None:
    traced = request.recorder.scalars | request.recorder.watched
    return next((name for name, each in traced.items() if each == function), None)


def _describe_crossing(found: xr.Dataset, request: Request, crossing: Crossing) -> None:
    function = warmup.watched(request.spec, request.metropolis.swaps)[crossing.name]
    found.attrs["crossing_trace"] = _name_of_trace(request, function)
    for name, value in crossing.stored().items():
        if np.ndim(value):
            found[name] = (f"{name}_dim", value)
        else:
            found.attrs[name] = value if isinstance(value, str) else int(value)
    phases.mark_unseen(found, list(request.recorder.scalars))


def _remarks(found: xr.Dataset, run: Run) -> list[str]:
    request, spec, chains = run.request, run.spec, run.state.chains
    assert chains is not None and request.sampler is not None
    if cost := caveats.on_cost(request.sampler):
        found.attrs["cost_note"] = cost
    climber = Climber(request.metropolis.move, request.metropolis.schedule)
    notes = caveats.on_terms(spec, chains.graphs(spec), climber)
    if spec.fugacity and (name := _name_of_trace(request, observables.links)):
        notes += caveats.on_room(spec, convergence.traces_of(found)[name].max())
    return notes


def _describe_walk(found: xr.Dataset, run: Run, walk: Walk) -> None:
    request, spec = run.request, run.spec
    found.attrs |= {name: int(value) for name, value in asdict(walk.pace).items()}
    about = {"moves": walk.step, "starts": walk.starts, "starts_differ": walk.starts_differ}
    found.attrs |= {name: value for name, value in about.items() if value is not None}
    if walk.crossing:
        _describe_crossing(found, request, walk.crossing)
    notes = _caveats(request, walk) + _remarks(found, run)
    notes += convergence.against_exact(found, _exact_scalars(request, max(len(run.indices), 32)))
    if spec.has_gaps and not (spec.exact or request.metropolis.swaps):
        unmixed = not walk.pace.settled or convergence.judge(found).notes
        notes += [convergence.GAPS] if unmixed else []
    found.attrs["caveats"] = "\n".join(notes)


def assemble(run: Run) -> xr.Dataset:
    request, spec, state = run.request, run.spec, run.state
    arrays = shares.join(
        run.job, request.chains, lambda: run.exported(state), functools.partial(_arrays_of, run)
    )
    for name in request.recorder.averaged:  # a host's surplus chains may have widened it
        width = np.flatnonzero(arrays[name].any(axis=0)).max(initial=0) + 1
        arrays[name] = arrays[name][:, :width]
    found = request.recorder.dataset(arrays, request.chains, request.draws)
    if "acceptance" in arrays:
        found["acceptance"] = ("chain", arrays["acceptance"])
    found = results.describe(found, "sample", spec, request.settings)
    found.attrs |= {"method": request.settings["method"]} | summaries.phase_of(spec)
    if request.sampler is None:
        found.attrs |= exact.schedule_of(spec).attributes()
    else:
        assert state.chains is not None and state.walk is not None
        found.attrs |= request.sampler.plan(state.chains.graphs(spec))[1].attributes()
        _describe_walk(found, run, state.walk)
    found.attrs["warnings"] = "\n".join(summaries.summary(found).attrs["warnings"])
    return found
