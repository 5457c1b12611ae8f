"""The main job: many chains, measured at each draw."""

from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from jax import Array

from jaxgraphs import checks, estimates, exact
from jaxgraphs.compute import bits, devices, placement, schedules
from jaxgraphs.ensembles import Ensemble, check_ensemble
from jaxgraphs.graphs import Graphs, unwrapped
from jaxgraphs.io import results
from jaxgraphs.mcmc import MAX_STEPS, moves
from jaxgraphs.mcmc.sampler import Sampler
from jaxgraphs.runs import recording, shares, starts, summaries, tuning, verdicts, walking
from jaxgraphs.runs.checkpoints import PERIOD, Job
from jaxgraphs.runs.hosts import Hosts
from jaxgraphs.runs.progress import Progress

_OF_STARTS = ("starts", "starts_differ")


@dataclass
class _Run:
    """One host's share of a run. All that changes is in `job.state` and `job.rows`."""

    seed: Array
    ensemble: Ensemble
    indices: np.ndarray
    draws: int
    swaps: bool  # the only move, so that the degrees are kept
    recorder: recording.Recorder
    job: Job
    progress: Progress

    @property
    def lanes(self) -> np.ndarray:
        """The chains whose graphs lie on the devices."""
        return placement.filled(self.indices)

    def export(self, state: dict[str, Any]) -> dict[str, Any]:
        if "pilot_step" in state:
            return state
        return state | {n: np.asarray(state[n])[: len(self.indices)] for n in ("edges", "degrees")}

    def arrays_of(self, state: dict[str, Any], rows: list[bytes]) -> dict[str, np.ndarray]:
        """What a host adds to the result."""
        recorder, chains = self.recorder, len(self.indices)
        arrays = recorder.columns(rows, chains)
        arrays |= {name: state[name] for name in ("edges", *recorder.averaged) if name in state}
        none = np.zeros((chains, len(recorder.functions)), bool)
        arrays["overflowed"] = state.get("overflowed", none)
        if "step" in state:
            arrays["acceptance"] = state["accepted"] / int(state["step"])
        return arrays

    def record(self, graphs: Graphs) -> None:
        job = self.job
        seed = bits.round_seed(self.seed, len(job.rows))
        row, means = self.recorder.record(seed, self.indices, graphs, job.state, len(job.rows))
        job.rows.append(row)
        job.state |= means

    def rehearsing(self) -> AbstractContextManager[None]:
        return self.recorder.rehearsing(self.ensemble, len(self.indices))

    def watch(self, start: Any) -> None:
        """Add scalars by which to judge chains that do not begin in equilibrium.

        A job that was saved with no record of its starts has no room for them in its rows.
        """
        job = self.job
        saved = job.finished.attrs if job.finished is not None else job.state
        if "starts" not in saved and (job.finished is not None or "step" in saved):
            return
        if not (self.ensemble._exact and starts.is_default(start)):
            self.recorder.watch(tuning.watched(self.ensemble, self.swaps, self.recorder.scalars))

    def reopen(self, finished: xr.Dataset) -> None:
        """Take up a finished run, unless a checkpoint has got further."""
        if self.draws < finished.sizes["draw"]:
            raise ValueError(f"The run has {finished.sizes['draw']} draws already. Ask for more.")
        if len(self.job.rows) >= finished.sizes["draw"]:
            return
        own = self.indices % finished.sizes["chain"]
        graphs = Graphs.from_edges(finished["edges"][own].values, self.ensemble.nodes)
        self.job.rows[:] = self.recorder.rows_of(finished, own)
        self.job.state = walking.pack(graphs)
        self.job.state |= self.recorder.totals_of(finished, own)
        if "acceptance" in finished:
            step = finished.attrs["moves"]
            self.job.state |= {name: finished.attrs[name] for name in tuning.Pace._fields}
            self.job.state |= {n: finished.attrs[n] for n in _OF_STARTS if n in finished.attrs}
            accepted = np.round(finished["acceptance"].values[own] * step)
            self.job.state |= {"step": step, "accepted": accepted}

    def draw_exactly(self) -> None:
        job = self.job
        if len(job.rows) > self.draws:
            raise ValueError(f"The run has {len(job.rows)} draws already. Ask for more.")
        self.progress.stage("drawing", (self.draws - len(job.rows)) * len(self.indices), "graphs")
        while len(job.rows) < self.draws:
            with nullcontext() if job.rows else self.rehearsing():
                seed = bits.round_seed(self.seed, len(job.rows))
                graphs = exact.draw_by_node_weights(seed, self.ensemble, self.lanes)
            self.record(graphs)
            job.state |= walking.pack(graphs)
            self.progress.advance(len(self.indices))
            job.tick()

    def _pace(
        self, sampler: Sampler, start: Any, chains: int, burn_in: Any, spacing: Any
    ) -> tuple[tuning.Pace, str]:
        about = (self.seed, self.ensemble, sampler, start, self.swaps, self.recorder.scalars)
        pilot = tuning.Pilot(*about, self.job, self.progress)
        if spacing is None or burn_in is None:
            found, apart = pilot.choose_pace()
            burn_in = found.burn_in if burn_in is None else burn_in
            if burn_in > found.burn_in > 0 and (self.ensemble._exact or starts.is_default(start)):
                # The run goes further than its pilot, and has its own means of comparison.
                found, apart = found._replace(settled=True), ""
            return found._replace(burn_in=burn_in, spacing=spacing or found.spacing), apart
        if self.ensemble._exact or starts.is_default(start):
            return tuning.Pace(burn_in, spacing, True), ""
        met, apart = pilot.check_start(chains * (burn_in + 10 * spacing))
        return tuning.Pace(burn_in, spacing, met), apart

    def exact_scalars(self, start: Any, chains: int) -> dict[str, np.ndarray]:
        """Of exact draws, about one for each chain, where they can check a user's start."""
        seed, rows = bits.round_seed(self.seed, 2**32 - 2), []
        count = max(chains, min(chains * self.draws, 256), 32)
        for first in range(0, count, batch := max(len(self.indices), 32)):
            indices = devices.chain_indices(first, batch)
            graphs = starts.exact_rivals(seed, self.ensemble, start, self.swaps, indices)
            if graphs is None:
                return {}
            rows.append(self.recorder.scalars_of(seed, indices, graphs))
        return {name: np.concatenate([row[name] for row in rows])[:count] for name in rows[0]}

    def walk(self, sampler: Sampler, start: Any, chains: int, burn_in: Any, spacing: Any) -> None:
        job, seed, ensemble = self.job, self.seed, self.ensemble
        if "step" not in job.state:
            with self.rehearsing():
                pace, apart = self._pace(sampler, start, chains, burn_in, spacing)
                graphs = starts.begin(seed, ensemble, start, self.lanes, chains)
            job.state = walking.pack(graphs) | pace._asdict() | {"step": 0, "accepted": 0.0}
            job.state |= {
                "starts": "\n".join(starts.names(ensemble, start)),
                "starts_differ": apart,
            }
        state = job.state
        graphs, own = placement.filled(walking.unpack(state, ensemble)), len(self.indices)
        accepted = placement.filled(np.broadcast_to(state["accepted"], own))
        walkers = walking.Walkers(sampler, seed, self.lanes, graphs, int(state["step"]), accepted)
        burn_in, spacing = int(state["burn_in"]), int(state["spacing"])
        left = checks.integer(
            "The moves of a chain", burn_in + self.draws * spacing, most=MAX_STEPS
        )
        left -= walkers.step
        if left < 0:
            raise ValueError(f"The run is past {self.draws} draws already. Ask for more.")
        self.progress.stage("sampling", left * len(self.lanes), "moves")
        while len(job.rows) < self.draws:
            for made in walkers.walk_to(burn_in + (len(job.rows) + 1) * spacing):
                state |= walking.pack(walkers.graphs)
                state |= {"step": walkers.step, "accepted": walkers.accepted[:own]}
                self.progress.advance(made)
                job.tick()
            self.record(walkers.graphs)


def _choose_method(ensemble: Ensemble, method: str, tailored: bool) -> str:
    if checks.choice("method", method, ("auto", "exact", "metropolis")) == "exact":
        exact.check_exact(ensemble)
        if tailored:
            raise ValueError(
                "Exact draws have no move, start, burn-in, spacing or schedule. Drop them, or "
                "use the method 'metropolis'."
            )
    if method != "auto":
        return method
    return "exact" if ensemble._exact and not tailored else "metropolis"


def _caveats(ensemble: Ensemble, settings: dict, state: dict, draws: int) -> list[str]:
    caveat = moves.caveat(ensemble, settings["move"])
    notes = [f"The chains may not reach every graph: {caveat}"] if caveat else []
    if not state["settled"]:
        paced = None in (settings["burn_in"], settings["spacing"])
        notes.append(verdicts.of_pilot(str(state.get("starts_differ", "")), paced))
    if "starts" not in state and not ensemble._exact:
        notes.append(
            "This run was begun by a release that did not start its chains far apart, so it may "
            "show one phase of several. Begin a new run to check it."
        )
    in_equilibrium = ensemble._exact and settings["start"] == "auto"
    if not in_equilibrium and settings["burn_in"] is not None and draws < 4:
        notes.append("With under 4 draws, the burn-in that you set cannot be checked. Add draws.")
    return notes


def sample(
    key: Any,
    ensemble: Ensemble,
    chains: int = 1024,
    draws: int = 10,
    measure: Any = None,
    *,
    method: str = "auto",
    move: str = "auto",
    start: str | Graphs = "auto",
    burn_in: int | None = None,
    spacing: int | None = None,
    times: Any = None,
    schedule: str = "auto",
    piece: int | None = None,
    out: Any = None,
    resume: bool = False,
    checkpoint_every: float = PERIOD,
    distributed: bool = False,
    progress: bool | None = None,
) -> xr.Dataset:
    """Measure `draws` graphs on each of `chains` independent chains. `summary` gives the errors.

    Args:
        measure: names of observables and functions of one graph, as a list or a dict by name. A
            function of a key and a graph gets a new key for each graph.
        method: "exact", "metropolis" or "auto", which draws exactly where that is possible and
            no setting of Metropolis is given.
        move, schedule: as for `metropolis`.
        start: "auto", "path", "star", or one graph, or one for each chain. "auto" is exact draws,
            or else starts far apart. Any other start is checked against those.
        burn_in, spacing: attempts before the first draw's spacing, and between draws. By default
            a pilot run chooses them.
        times: at which to measure "return_probability", or "return_excess" over its plateau.
        piece: the most chains on a device at a time. It does not change the results.
        out: a netCDF file for the result. The run is then saved beside it every
            `checkpoint_every` seconds, and on SIGINT and SIGTERM.
        resume: continue the run in `out`, or extend it to more draws.
        distributed: share the chains among the processes of `jax.distributed`. With `out`, the
            result's `edges` stay in that file until they are used.
        progress: report on standard error; by default, if that is a terminal.
    """
    with Hosts(distributed) as hosts:
        seed, ensemble = bits.seed(key), check_ensemble(ensemble)
        chains = checks.integer("chains", chains, most=2**31)
        held = chains if out is None else shares.size(chains, hosts)
        exact.check_batch(held, ensemble.nodes, ensemble.links, copies=4)
        draws = checks.integer("draws", draws, most=2**31)
        burn_in = None if burn_in is None else checks.integer("burn_in", burn_in, 0, MAX_STEPS)
        spacing = None if spacing is None else checks.integer("spacing", spacing, 1, MAX_STEPS)
        piece = None if piece is None else checks.integer("piece", piece)
        checks.choice("schedule", schedule, schedules.NAMES)
        own_start = isinstance(start := unwrapped(start), Graphs)
        tailored = own_start or (move, start, burn_in, spacing) != ("auto", "auto", None, None)
        method = _choose_method(ensemble, method, tailored or schedule != "auto")
        sampler = Sampler(ensemble, move, schedule) if method == "metropolis" else None
        swaps = move == "swap"
        if swaps and not own_start and not moves.degrees_are_fixed(ensemble):
            raise ValueError(
                "Swaps keep every degree, so alone they cannot be ergodic for these weights. Use "
                "the move 'auto', or give start graphs whose degrees are to be kept."
            )
        measure = recording.default_names(ensemble, swaps) if measure is None else measure
        recorder = recording.Recorder(ensemble, measure, times)
        checks.fits_in_memory(
            f"{chains:,} chains of {draws:,} draws",
            4 * draws * (chains * recorder.row.itemsize + 64),
            "Ask for fewer draws or observables.",
        )
        starts.check_start(ensemble, start, chains)
        start_name = f"graphs {starts.fingerprint(start)}" if isinstance(start, Graphs) else start
        settings = results.identity(key, ensemble) | recorder.settings(ensemble)
        settings |= {"chains": chains, "method": method, "move": move, "start": start_name}
        settings |= {"burn_in": burn_in, "spacing": spacing}

        read = results.read_dataset if hosts.count == 1 else results.read_without_edges
        with (
            Job("sample", settings, out, resume, checkpoint_every, hosts, read=read) as job,
            Progress(progress if hosts.index == 0 else False) as shown,
            devices.pieces_of(piece),
        ):
            indices = shares.own_chains(chains, hosts)
            own = _Run(seed, ensemble, indices, draws, swaps, recorder, job, shown)
            job.export = own.export
            if sampler is not None:
                own.watch(start)
            if job.finished is not None:
                own.reopen(job.finished)
                job.finished.close()
            if sampler is None:
                own.draw_exactly()
            else:
                own.walk(sampler, start, chains, burn_in, spacing)
            run = shares.conclude(job, out, lambda: _result(own, sampler, start, settings))
    estimates.announce(run.attrs["warnings"].splitlines())
    return run


def _result(own: _Run, sampler: Sampler | None, start: Any, settings: dict) -> xr.Dataset:
    ensemble, state, chains = own.ensemble, own.job.state, settings["chains"]
    arrays = shares.join(own.job, chains, own.arrays_of)
    for name in own.recorder.averaged:  # a host's surplus chains may have widened it
        width = np.flatnonzero(arrays[name].any(axis=0)).max(initial=0) + 1
        arrays[name] = arrays[name][:, :width]
    run = own.recorder.dataset(arrays, chains, own.draws)
    if "acceptance" in arrays:
        run["acceptance"] = ("chain", arrays["acceptance"])
    run = results.describe(run, "sample", ensemble, settings)
    run.attrs |= {"method": settings["method"]} | summaries.phase_of(ensemble)
    last = walking.unpack(state, ensemble)
    ran = exact.schedule_of(ensemble) if sampler is None else sampler.plan(last)[1]
    run.attrs |= ran.attributes()
    if sampler is not None:
        run.attrs |= {name: int(state[name]) for name in tuning.Pace._fields}
        run.attrs["moves"] = int(state["step"])
        run.attrs |= {name: str(state[name]) for name in _OF_STARTS if name in state}
        caveats = _caveats(ensemble, settings, state, own.draws)
        caveats += verdicts.against_exact(run, own.exact_scalars(start, chains))
        if ensemble._has_gaps and not (ensemble._exact or own.swaps):
            unmixed = not state["settled"] or verdicts.judge(run).notes
            caveats += [verdicts.GAPS] if unmixed else []
        run.attrs["caveats"] = "\n".join(caveats)
    run.attrs["warnings"] = "\n".join(summaries.summary(run).attrs["warnings"])
    return run
