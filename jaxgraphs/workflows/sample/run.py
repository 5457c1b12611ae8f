"""One host's share of `sample`: from a start, a checkpoint or a result, to its last draw."""

from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import replace

import numpy as np
import xarray as xr

from jaxgraphs.backend import bits, placement
from jaxgraphs.base import checks
from jaxgraphs.base.errors import InputError
from jaxgraphs.base.types import Stored
from jaxgraphs.chains import driver, starts, warmup
from jaxgraphs.graphs.batch import Graphs
from jaxgraphs.io.storage.checkpoints import Job
from jaxgraphs.io.storage.records import Chains
from jaxgraphs.observables import fingerprints
from jaxgraphs.samplers import exact
from jaxgraphs.samplers.factors import LINK_WEIGHT
from jaxgraphs.samplers.metropolis import MAX_STEPS
from jaxgraphs.samplers.sampler import Sampler
from jaxgraphs.workflows.sample import shares
from jaxgraphs.workflows.sample.recording import WATCHED
from jaxgraphs.workflows.sample.request import Request
from jaxgraphs.workflows.sample.state import Crossing, Pace, RunState, Walk


class Run:
    """`observe` is shown the graphs of each draw, which may be filled up beyond the chains."""

    def __init__(
        self, request: Request, job: Job, observe: Callable[[Graphs], None] | None = None
    ) -> None:
        self._observe = observe
        self.request, self.job, self.spec = request, job, request.spec
        self.indices = shares.own_chains(request.chains, job.hosts)
        self.lanes = placement.filled(self.indices)  # the chains whose graphs lie on the devices
        self.state = job.recovered(RunState) or RunState()
        if request.sampler is not None:
            self._watch()
        if job.finished is not None:
            self._reopen(job.finished)
            job.finished.close()
        if job.rows and job.earlier and "programs" not in job.earlier:
            self._check_last_draw()

    def complete(self) -> None:
        if self.request.sampler is None:
            self._draw_exactly()
        else:
            self._walk(self.request.sampler)

    def exported(self, state: RunState) -> RunState:
        """With this host's own graphs, on the host."""
        assert state.chains is not None
        arrays = (state.chains.edges, state.chains.degrees)
        return replace(state, chains=Chains(*(np.asarray(a)[: len(self.indices)] for a in arrays)))

    def _watch(self) -> None:
        """Add scalars by which to judge chains that do not begin in equilibrium.

        A job that was saved with no record of its starts has no room for them in its rows.
        """
        finished, walk = self.job.finished, self.state.walk
        if finished is not None:
            has_room = "starts" in finished.attrs
            has_links = WATCHED in finished and LINK_WEIGHT in finished[WATCHED].attrs["names"]
        else:
            has_room = walk is None or walk.starts is not None
            has_links = walk is None or walk.watches_links
        given, recorder = self.request.metropolis, self.request.recorder
        if has_room and not starts.is_in_equilibrium(self.spec, given.start):
            watched = warmup.watched(self.spec, given.swaps, recorder.scalars)
            recorder.watch({n: f for n, f in watched.items() if has_links or n != LINK_WEIGHT})

    def _check_last_draw(self) -> None:
        """Earlier releases stored little of a user's functions, but their last values can tell."""
        chains, walk, rows = self.state.chains, self.state.walk, self.job.rows
        has_moved_on = walk and walk.step != walk.pace.burn_in + len(rows) * walk.pace.spacing
        if chains and not has_moved_on:
            changed = self.request.recorder.changed(chains.graphs(self.spec), rows[-1])
            self.job.refuse([fingerprints.change_note(name) for name in changed])

    def _reopen(self, finished: xr.Dataset) -> None:
        """Take up a finished run, unless a checkpoint has got further."""
        if self.request.draws < finished.sizes["draw"]:
            raise InputError(f"The run has {finished.sizes['draw']} draws already. Ask for more.")
        if len(self.job.rows) >= finished.sizes["draw"]:
            return
        own, recorder = self.indices % finished.sizes["chain"], self.request.recorder
        graphs = self.spec.from_edges(finished["edges"][own].values)
        self.job.rows[:] = recorder.rows_of(finished, own)
        self.state = RunState(Chains.of(graphs), recorder.totals_of(finished, own))
        if "acceptance" in finished:
            about, step = finished.attrs, int(finished.attrs["moves"])
            accepted = np.round(finished["acceptance"].values[own] * step)
            of_starts = about.get("starts"), about.get("starts_differ")
            arrays = {str(n): a.values for n, a in finished.items() if "crossing_" in str(n)}
            stored: Stored = about | arrays
            crossing = Crossing.restored(stored) if Crossing.is_in(stored) else None
            self.state.walk = Walk(step, accepted, Pace.restored(about), *of_starts, crossing)

    def _record(self, graphs: Graphs) -> None:
        state, rows = self.state, self.job.rows
        seed = bits.round_seed(self.request.seed, len(rows))
        row, state.totals = self.request.recorder.record(
            seed, self.indices, graphs, state.totals, len(rows)
        )
        rows.append(row)
        if self._observe:
            self._observe(graphs)

    def _draw_exactly(self) -> None:
        job, request, own = self.job, self.request, len(self.indices)
        if len(job.rows) > request.draws:
            raise InputError(f"The run has {len(job.rows)} draws already. Ask for more.")
        job.keep(self.state, self.exported)
        job.progress.stage("drawing", (request.draws - len(job.rows)) * own, "graphs")
        while len(job.rows) < request.draws:
            with nullcontext() if job.rows else request.recorder.precompiling(own):
                seed = bits.round_seed(request.seed, len(job.rows))
                graphs = exact.draw_by_node_weights(seed, self.spec, self.lanes)
            self._record(graphs)
            self.state.chains = Chains.of(graphs)
            job.advance(own)

    @property
    def _may_cross(self) -> bool:
        """Detours set their own pace, and cannot lie within the rounds that bridge gaps."""
        given = self.request.metropolis
        is_free = given.spacing is None and given.burn_in is None and not self.spec.has_gaps
        return is_free and not starts.is_in_equilibrium(self.spec, given.start)

    def _pace(self, pilot: warmup.Pilot, trial: warmup.Trial | None) -> tuple[Pace, str]:
        """And how the starts differed, if they stayed apart."""
        request, given = self.request, self.request.metropolis
        # The starts of the climbs come last, so a run of few chains leaves them to its pilot.
        needed = len(starts.names(self.spec, given.start, pilot.climber))
        has_all = not self.spec.is_weighted or request.chains >= needed
        checks_itself = self.spec.exact or (starts.is_default(given.start) and has_all)
        if trial:
            found, apart = trial.pace, trial.apart
            burn_in = found.burn_in if given.burn_in is None else given.burn_in
            if burn_in > found.burn_in > 0 and checks_itself:  # it goes further than its pilot
                found, apart = replace(found, settled=True), ""
            return Pace(burn_in, given.spacing or found.spacing, found.settled), apart
        assert given.burn_in is not None and given.spacing is not None
        moves = request.chains * (given.burn_in + 10 * given.spacing)
        met, apart = (True, "") if checks_itself else pilot.check_start(moves)
        return Pace(given.burn_in, given.spacing, met), apart

    def _plan(self, sampler: Sampler) -> tuple[Graphs, Walk]:
        request, given, spec = self.request, self.request.metropolis, self.spec
        scalars, accepted = request.recorder.scalars, np.zeros(len(self.indices))
        pilot = warmup.Pilot(
            request.seed, spec, sampler, given.start, given.move, scalars, self.job
        )
        trial = pilot.choose_pace() if None in (given.burn_in, given.spacing) else None
        (pace, apart), way = self._pace(pilot, trial), None
        if trial and not pace.settled and self._may_cross:
            from jaxgraphs.workflows.sample import (
                transitions,  # whose imports would slow every small run
            )

            way = transitions.cross(pilot, trial, given.move)
        if way and way.graphs is not None:
            graphs = way.graphs[self.lanes % len(way.graphs)]
            return graphs, Walk(0, accepted, way.pace, "the heaviest phase", "", way.crossing)
        graphs = starts.begin(
            request.seed, spec, given.start, self.lanes, request.chains, pilot.climber
        )
        names = "\n".join(starts.names(spec, given.start, pilot.climber))
        if way:
            return graphs, Walk(0, accepted, way.pace, names, "", way.crossing)
        return graphs, Walk(0, accepted, pace, names, apart)

    def _walk(self, sampler: Sampler) -> None:
        job, state, draws = self.job, self.state, self.request.draws
        if state.chains is None or state.walk is None:
            with self.request.recorder.precompiling(len(self.indices)):
                begun, state.walk = self._plan(sampler)
            state.chains = Chains.of(begun)
        state.walk.watches_links = LINK_WEIGHT in self.request.recorder.watched
        job.keep(state, self.exported)
        walk, pace, given = state.walk, state.walk.pace, self.request.metropolis
        if walk.crossing and walk.crossing.is_taken:
            from jaxgraphs.workflows.sample import transitions

            sampler = transitions.sampler_of(walk.crossing, self.spec, given.move, given.schedule)
        graphs, accepted = placement.filled((state.chains.graphs(self.spec), walk.accepted))
        walkers = driver.Walkers(
            sampler, self.request.seed, self.lanes, graphs, walk.step, accepted
        )
        last = pace.burn_in + draws * pace.spacing
        if checks.integer("The moves of a chain", last, most=MAX_STEPS) < walk.step:
            raise InputError(f"The run is past {draws} draws already. Ask for more.")
        job.progress.stage("sampling", (last - walk.step) * len(self.lanes), "moves")
        while len(job.rows) < draws:
            for made in walkers.walk_to(pace.burn_in + (len(job.rows) + 1) * pace.spacing):
                state.chains, walk.step = Chains.of(walkers.graphs), walkers.step
                walk.accepted = np.asarray(walkers.accepted)[: len(self.indices)]
                job.advance(made)
            self._record(walkers.graphs)
