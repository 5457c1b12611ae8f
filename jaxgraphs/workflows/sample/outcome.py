"""Turn a completed run into the Dataset of the result.

The Dataset holds all that its warnings rest on. Those that `summary` could not work out again from
the draws are stored as `caveats`.
"""

import functools

import numpy as np
import xarray as xr

from jaxgraphs import observables, theory
from jaxgraphs.backend import bits, devices
from jaxgraphs.base.errors import InputError
from jaxgraphs.chains import caveats, pilot, starts
from jaxgraphs.chains.climbs import Climber
from jaxgraphs.chains.job import Job
from jaxgraphs.diagnostics import reporting
from jaxgraphs.diagnostics.reporting import Diagnostic
from jaxgraphs.graphs.batch import Graphs
from jaxgraphs.io.storage import results
from jaxgraphs.model.ensemble import Ensemble
from jaxgraphs.model.spec import Spec
from jaxgraphs.observables.registry import Function
from jaxgraphs.samplers import exact
from jaxgraphs.samplers.sampler import Sampler
from jaxgraphs.workflows.sample import convergence, joining, phase_table, summaries
from jaxgraphs.workflows.sample.recording import OVERFLOWED
from jaxgraphs.workflows.sample.request import Request
from jaxgraphs.workflows.sample.run import Run
from jaxgraphs.workflows.sample.state import AVERAGED, RunState, Walk


def _arrays_of(run: Run, state: RunState, rows: list[bytes]) -> dict[str, np.ndarray]:
    """Return what one host adds to the result."""
    recorder, chains, flags = run.request.recorder, len(run.indices), state.totals.overflowed
    arrays = recorder.columns(rows, chains) | state.totals.means
    arrays[OVERFLOWED] = (
        np.zeros((chains, len(recorder.functions)), bool) if flags is None else flags
    )
    if state.graphs is not None:
        arrays["edges"] = np.asarray(state.graphs.edges)
    if state.walk is not None:
        arrays["acceptance"] = state.walk.accepted / state.walk.step
    return arrays


def _phase_of(spec: Spec) -> dict[str, str]:
    """Return the attributes that name the ensemble's phase in the theory."""
    try:
        found = theory.phase(Ensemble(spec))
    except InputError:  # the theory does not cover it
        return {"phase": "none"}
    if not spec.simple or found.name == "generic":
        return {"phase": found.name}
    # A node of a simple graph cannot take all the spare link ends.
    name = "condensed in multigraphs" if found.name == "condensed" else found.name
    return {"phase": name, "phase_note": found.note}


def _exact_scalars(request: Request, batch: int) -> dict[str, np.ndarray]:
    """Measure about one exact draw for each chain, if such draws can check a user's start."""
    # No draw of the run has this round's number, so these graphs are independent of it.
    seed, given, rows = bits.round_seed(request.seed, 2**32 - 2), request.metropolis, []
    count = max(request.chains, min(request.chains * request.draws, 256), 32)
    for first in range(0, count, batch):
        indices = devices.chain_indices(first, batch)
        graphs = starts.exact_reference(seed, request.spec, given.start, given.swaps, indices)
        if graphs is None:
            return {}
        rows.append(request.recorder.scalars_of(seed, indices, graphs))
    return {name: np.concatenate([row[name] for row in rows])[:count] for name in rows[0]}


def _name_of_trace(request: Request, function: Function) -> str | None:
    traced = request.recorder.scalars | request.recorder.monitored
    return next((name for name, each in traced.items() if each == function), None)


def _cost_note(sampler: Sampler) -> str:
    """Say which terms make the moves slow."""
    notes = [
        f"The term {name!r} is measured afresh after each move, which makes a move roughly "
        f"{float(f'{term.cost(sampler.kernel.layout):.1g}'):,.0f} times as costly."
        for name, term in zip(sampler.names, sampler.kernel.terms, strict=False)
        if not term.is_local
    ]
    return " ".join(notes + [f"{note}." for note in sampler.fallback_notes])


def _on_capacity(found: xr.Dataset, request: Request) -> list[Diagnostic]:
    name = _name_of_trace(request, observables.links) if request.spec.fugacity else None
    return (
        caveats.on_capacity(request.spec, convergence.traces_of(found)[name].max()) if name else []
    )


def _caveats(found: xr.Dataset, run: Run, walk: Walk, graphs: Graphs) -> list[Diagnostic]:
    """Return the warnings that need more than the draws, such as the pilot's result."""
    request, spec, given = run.request, run.spec, run.request.metropolis
    notes = caveats.on_ergodicity(spec, given.move)
    if not walk.warm_up.converged:
        notes.append(convergence.of_pilot(found, walk.starts_differ or ""))
    if walk.starts is None and not spec.exact:
        message = (
            "This run was begun by a release that did not start its chains far apart, so it may "
            "show one phase of several. Begin a new run to check it."
        )
        notes.append(Diagnostic("unchecked", message))
    needs_burn_in = not starts.is_in_equilibrium(spec, given.start)
    if needs_burn_in and given.burn_in is not None and found.sizes["draw"] < 4:
        message = "The burn_in that you set cannot be checked with fewer than 4 draws. Raise draws."
        notes.append(Diagnostic("unchecked", message))
    notes += caveats.on_terms(spec, graphs, Climber(Job(), given.move, given.schedule))
    notes += _on_capacity(found, request)
    notes += convergence.against_exact(found, _exact_scalars(request, max(len(run.indices), 32)))
    # Gaps in the allowed degrees may be why the chains did not mix.
    may_be_split = spec.has_gaps and not (spec.exact or given.swaps)
    if may_be_split and (not walk.warm_up.converged or convergence.judge(found).diagnostics):
        notes.append(caveats.WIDE_GAPS)
    return notes


def _describe_draws(found: xr.Dataset, request: Request) -> list[Diagnostic]:
    """Add how the exact draws were made, and return the caveats.

    A run of simple graphs has the entries of a Metropolis run whichever way it was made. Each exact
    draw counts as one move, which is accepted.
    """
    found.attrs |= exact.schedule_of(request.spec).attributes()
    if request.spec.simple:
        found["acceptance"] = ("chain", np.ones(request.chains))
        found.attrs |= {"moves": found.sizes["draw"], "burn_in": 0, "spacing": 1, "settled": 1}
        found.attrs |= {"starts": "", "starts_differ": ""}
    return _on_capacity(found, request)


def _describe_walk(found: xr.Dataset, run: Run, sampler: Sampler) -> list[Diagnostic]:
    """Add how the Metropolis chains were run, and return the caveats."""
    request, walk = run.request, run.state.walk
    assert run.state.graphs is not None and walk is not None
    graphs, stored = run.state.graphs.restore(run.spec), walk.stored()
    found.attrs |= sampler.plan(graphs)[1].attributes() | {"moves": stored.pop("step")}
    del stored["accepted"]
    for name, value in stored.items():
        if np.ndim(value):
            found[name] = (f"{name}_dim", value)
        else:
            found.attrs[name] = value if isinstance(value, str) else int(value)
    if walk.crossing:
        function = pilot.monitored(run.spec, request.metropolis.swaps)[walk.crossing.name]
        found.attrs["crossing_trace"] = _name_of_trace(request, function)
        phase_table.mark_unseen(found, list(request.recorder.scalars))
    if cost := _cost_note(sampler):
        found.attrs["cost_note"] = cost
    return _caveats(found, run, walk, graphs)


def without_draws(run: Run) -> xr.Dataset:
    """Build the result of a run that the time limit ended before its first draw."""
    request, note = run.request, run.job.cut_short("before its first draw")
    found = xr.Dataset(coords={"chain": np.arange(request.chains), "draw": np.arange(0)})
    for name in request.recorder.scalars:
        found[name] = (("chain", "draw"), np.zeros((request.chains, 0)))
    found.attrs = {"method": request.settings["method"]} | reporting.to_attributes([note])
    return results.describe(found, "sample", run.spec, request.settings)


def assemble(run: Run, wanted: int = 0) -> xr.Dataset:
    """Build the result from the shares of all hosts. It warns if it lacks `wanted` draws."""
    request, spec, draws = run.request, run.spec, len(run.job.rows)
    arrays = joining.join(run.job, request.chains, run.exported, functools.partial(_arrays_of, run))
    for name in set(AVERAGED) & set(arrays) - set(request.recorder.functions):
        # A host's surplus chains may have widened it.
        width = np.flatnonzero(arrays[name].any(axis=0)).max(initial=0) + 1
        arrays[name] = arrays[name][:, :width]
    found = request.recorder.dataset(arrays, request.chains, draws)
    if "acceptance" in arrays:
        found["acceptance"] = ("chain", arrays["acceptance"])
    found = results.describe(found, "sample", spec, request.settings)
    found.attrs |= {"method": request.settings["method"]} | _phase_of(spec)
    sampler = request.sampler
    notes = _describe_walk(found, run, sampler) if sampler else _describe_draws(found, request)
    if draws < wanted:
        notes.append(run.job.cut_short(f"after {draws} of {wanted} draws"))
    if notes or "acceptance" in found:
        found.attrs |= reporting.to_attributes(notes, "caveats")
    found.attrs |= reporting.to_attributes(summaries.of_scalars(found).diagnostics)
    return found
