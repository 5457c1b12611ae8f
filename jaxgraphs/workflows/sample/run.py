"""Make the draws of `sample` on one host.

Exact draws need no chains. Otherwise a pilot run chooses the burn-in and the spacing, and if its
chains stay in separate phases, `transitions` looks for a bias that joins them. The driver then
takes the real chains from one draw to the next. A run can also go on from a checkpoint, or extend
a finished result.
"""

import math
from collections.abc import Callable
from contextlib import nullcontext, suppress
from dataclasses import replace

import numpy as np
import xarray as xr

from jaxgraphs.backend import bits, placement
from jaxgraphs.base import checks
from jaxgraphs.base.errors import InputError
from jaxgraphs.base.types import Stored
from jaxgraphs.chains import starts
from jaxgraphs.chains.driver import Driver
from jaxgraphs.chains.job import Job, OutOfTime
from jaxgraphs.chains.pilot import Pilot, monitored
from jaxgraphs.chains.warmup import Trial, WarmUpResult
from jaxgraphs.graphs.batch import Graphs
from jaxgraphs.io.storage.records import SavedGraphs
from jaxgraphs.observables import fingerprints
from jaxgraphs.samplers import exact
from jaxgraphs.samplers.metropolis import MAX_STEPS
from jaxgraphs.samplers.sampler import Sampler
from jaxgraphs.workflows.sample.recording import MONITORED
from jaxgraphs.workflows.sample.request import Request
from jaxgraphs.workflows.sample.state import RunState, Walk


class Run:
    """One host's share of the chains. Each draw adds a row of measurements to the job.

    `observe` is shown the graphs of each draw. They may end with copies that fill up the devices.

    A caller that has run such chains before may give their `known_spacing`, and as many chains as
    the pilot has. The pilot then begins at that spacing, and its own chains go on to make the
    draws. So the overdispersed starts are brought to equilibrium only once.
    """

    def __init__(
        self,
        request: Request,
        job: Job,
        observe: Callable[[Graphs], None] = lambda graphs: None,
        known_spacing: int = 0,
    ) -> None:
        self._observe, self._known_spacing = observe, known_spacing
        self.request, self.job, self.spec = request, job, request.spec
        # All hosts take equal shares. The last may run past the end, and its surplus is dropped.
        share = job.hosts.share_of(request.chains)
        self.indices = np.arange(share, dtype=np.uint32) + np.uint32(job.hosts.index * share)
        # The same indices, padded with copies so that the devices get equal numbers of chains.
        self.lanes = placement.padded_to_devices(self.indices)
        self.state = job.recovered(RunState) or RunState()
        if not starts.is_in_equilibrium(self.spec, request.metropolis.start):
            self._monitor()
        if job.finished is not None:
            self._reopen(job.finished)
            job.finished.close()
        if job.rows and job.earlier and "programs" not in job.earlier:
            self._check_last_draw()

    def complete(self) -> None:
        """Make all the draws that are still missing."""
        if self.request.sampler is None:
            self._draw_exactly()
        else:
            self._walk(self.request.sampler)

    def complete_in_time(self) -> None:
        """Make draws until all are made, or until the time limit.

        Several hosts then go on to a draw that none has passed, so that all end at the same step.
        """
        job = self.job
        with suppress(OutOfTime):
            self.complete()
        if job.hosts.count > 1 and job.deadline < math.inf:
            shares = job.hosts.share("the draws", {"made": len(job.rows)}, job.check_signals)
            if most := max(int(share["made"]) for share in shares):
                self.request = replace(self.request, draws=min(most + 1, self.request.draws))
                job.deadline = math.inf
                self.complete()

    def exported(self) -> RunState:
        """Return the state with this host's own graphs, fetched from the devices."""
        graphs, own = self.state.graphs, len(self.indices)
        if graphs is None:
            return self.state
        arrays = np.asarray(graphs.edges)[:own], np.asarray(graphs.degrees)[:own]
        return replace(self.state, graphs=SavedGraphs(*arrays))

    def _monitor(self) -> None:
        """Add the scalars by which convergence is judged. A resumed run adds those that it had."""
        job, recorder, count = self.job, self.request.recorder, None
        if job.finished is not None:
            count = job.finished[MONITORED].shape[-1] if MONITORED in job.finished else 0
        elif job.rows:
            # What a stored row has beyond the measurements is monitored scalars, of 4 bytes each.
            count = (len(job.rows[0]) // len(self.indices) - recorder.row.itemsize) // 4
        functions = monitored(self.spec, self.request.metropolis.swaps, recorder.scalars)
        recorder.monitor(dict(list(functions.items())[:count]))

    def _check_last_draw(self) -> None:
        """Check a user's functions against their last values, if their programs are not stored."""
        graphs, walk, rows = self.state.graphs, self.state.walk, self.job.rows
        if graphs and (walk is None or walk.step == walk.step_of(len(rows))):
            changed = self.request.recorder.changed(graphs.restore(self.spec), rows[-1])
            self.job.refuse([fingerprints.change_note(name) for name in changed])

    def _reopen(self, finished: xr.Dataset) -> None:
        """Take up a finished run, unless a checkpoint has got further."""
        if self.request.draws < finished.sizes["draw"]:
            raise InputError(
                f"The run has {finished.sizes['draw']} draws already. Ask for at least that many."
            )
        if len(self.job.rows) >= finished.sizes["draw"]:
            return
        own, recorder = self.indices % finished.sizes["chain"], self.request.recorder
        graphs = self.spec.from_edges(finished["edges"][own].values)
        self.job.rows[:] = recorder.rows_of(finished, own)
        self.state = RunState(SavedGraphs.of(graphs), recorder.totals_of(finished, own))
        if self.request.sampler:
            step = int(finished.attrs["moves"])
            stored: Stored = {
                str(n): a.values for n, a in finished.items() if "crossing_" in str(n)
            }
            stored |= {
                "step": step,
                "accepted": np.round(finished["acceptance"].values[own] * step),
            }
            self.state.walk = Walk.restored(finished.attrs | stored)

    def _record(self, graphs: Graphs, work: float = 0) -> None:
        """Measure a draw, and count `work` towards the progress."""
        state, rows = self.state, self.job.rows
        seed = bits.round_seed(self.request.seed, len(rows))
        with self.job.working(work):
            row, state.totals = self.request.recorder.record(
                seed, self.indices, graphs, state.totals, len(rows)
            )
        rows.append(row)
        self._observe(graphs)

    def _draw_exactly(self) -> None:
        job, request, own = self.job, self.request, len(self.indices)
        if len(job.rows) > request.draws:
            raise InputError(
                f"The run has {len(job.rows)} draws already. Ask for at least that many."
            )
        job.keep(self.exported)
        job.progress.stage("drawing", (request.draws - len(job.rows)) * own, "graphs")
        while len(job.rows) < request.draws:
            seed = bits.round_seed(request.seed, len(job.rows))
            with nullcontext() if job.rows else request.recorder.precompiling(own), job.working():
                graphs = exact.draw_chains(seed, self.spec, self.lanes)
            self._record(graphs, own)
            self.state.graphs = SavedGraphs.of(graphs)
            job.tick()

    def _warm_up(self, pilot: Pilot, trial: Trial | None) -> tuple[WarmUpResult, str]:
        """Combine the user's burn-in and spacing with the pilot's, if there was one.

        Also returns how the starts differed, if they stayed apart.
        """
        request, given = self.request, self.request.metropolis
        # A run checks itself if it can be compared with exact draws, or if its chains cover all the
        # default starts. The starts at the extremes of the terms come last, so a run of few chains
        # lacks them, and only its pilot tries them.
        needed = len(starts.names(self.spec, given.start, pilot.climber))
        has_all = not self.spec.has_extra_weights or request.chains >= needed
        checks_itself = self.spec.exact or (starts.is_default(given.start) and has_all)
        if trial:
            found = trial.result
            burn_in = given.burn_in
            if burn_in is None:
                is_legacy = "revision" not in request.settings
                burn_in = found.burn_in if is_legacy else pilot.burn_in(trial)
            # If the user's burn-in is the longer, such a run may mix where the pilot did not. Its
            # own tests then decide.
            outruns_pilot = burn_in > found.burn_in > 0 and checks_itself
            result = WarmUpResult(
                burn_in, given.spacing or found.spacing, found.converged or outruns_pilot
            )
            return result, "" if outruns_pilot else trial.separation
        assert given.burn_in is not None and given.spacing is not None
        # The length of a run of ten draws sets the budget for checking the start.
        moves = request.chains * (given.burn_in + 10 * given.spacing)
        met, separation = (True, "") if checks_itself else pilot.check_start(moves)
        return WarmUpResult(given.burn_in, given.spacing, met), separation

    def _plan(self, sampler: Sampler) -> tuple[SavedGraphs, Walk]:
        """Run the pilot. Returns the first graphs of the real chains, and how to run them."""
        request, given, spec = self.request, self.request.metropolis, self.spec
        pilot = Pilot(
            request.seed, spec, sampler, given.start, given.move, request.recorder.scalars, self.job
        )
        trial, last, afterwards = None, None, len(self.lanes) * (request.draws + 4)
        if None in (given.burn_in, given.spacing):
            limits = pilot.limits_from(self._known_spacing) if self._known_spacing else pilot.limits
            trial, last = pilot.run(limits, afterwards=0 if given.spacing else afterwards)
        warm_up, separation = self._warm_up(pilot, trial)
        names = "\n".join(starts.names(spec, given.start, pilot.climber))
        walk = Walk(0, np.zeros(len(self.indices)), warm_up, names, separation)
        # A bias needs a burn-in and a spacing of its own, so the user must have set neither.
        is_free = given.burn_in is None and given.spacing is None
        if is_free and not (warm_up.converged or starts.is_in_equilibrium(spec, given.start)):
            from jaxgraphs.workflows.sample import transitions  # which is slow to import

            assert trial and last is not None
            if plan := transitions.plan(pilot, trial, last):
                walk = replace(walk, warm_up=plan.warm_up, starts_differ="", crossing=plan.crossing)
                if plan.graphs is not None:
                    graphs = plan.graphs[self.lanes % len(plan.graphs)]
                    return SavedGraphs.of(graphs), replace(walk, starts="the heaviest phase")
        if self._known_spacing and last is not None and not walk.crossing:
            return SavedGraphs.of(last), replace(walk, warm_up=replace(warm_up, burn_in=0))
        with self.job.working():
            first = starts.begin(
                request.seed, spec, given.start, self.lanes, request.chains, pilot.climber
            )
        return SavedGraphs.of(first), walk

    def _walk(self, sampler: Sampler) -> None:
        """Run the Metropolis chains from draw to draw, after a pilot if they have not begun."""
        job, state, request = self.job, self.state, self.request
        if state.graphs is None or state.walk is None:
            with request.recorder.precompiling(len(self.indices)):
                state.graphs, state.walk = self._plan(sampler)
        job.keep(self.exported)
        walk, given = state.walk, request.metropolis
        if walk.crossing and walk.crossing.is_taken:
            from jaxgraphs.workflows.sample import transitions

            sampler = transitions.sampler_of(walk.crossing, self.spec, given.move, given.schedule)
        graphs = placement.padded_to_devices(state.graphs.restore(self.spec))
        driver = Driver(sampler, request.seed, self.lanes, graphs, job, walk.step)
        del graphs  # so that the first graphs are freed once the chains have moved on
        last = checks.integer("The moves of a chain", walk.step_of(request.draws), most=MAX_STEPS)
        if last < walk.step:
            raise InputError(f"The run is already past draw {request.draws}. Ask for more draws.")
        job.progress.stage("sampling", (last - walk.step) * len(self.lanes), "moves")
        while len(job.rows) < request.draws:
            for accepted in driver.chunks(walk.step_of(len(job.rows) + 1) - driver.step):
                state.graphs, walk.step = SavedGraphs.of(driver.state), driver.step
                walk.accepted = walk.accepted + np.asarray(accepted)[: len(self.indices)]
            self._record(driver.state)
