"""Biased chains and their ladder: what exploring and the stages both work on."""

import numpy as np

from jaxgraphs import exact
from jaxgraphs.base.types import Data
from jaxgraphs.compute import bits, devices, placement
from jaxgraphs.graphs import Graphs
from jaxgraphs.jobs.checkpoints import Job
from jaxgraphs.jobs.records import Chains
from jaxgraphs.observables import catalogue
from jaxgraphs.observables.entries import Function
from jaxgraphs.rare import coordinates, phases
from jaxgraphs.rare.ladder import Bias, Ladder
from jaxgraphs.rare.request import Request
from jaxgraphs.rare.state import Phases, SearchState
from jaxgraphs.rare.team import Team
from jaxgraphs.rare.walkers import BiasedWalkers, Log
from jaxgraphs.runs import tuning
from jaxgraphs.stats.clusters import separate

_FIRST_SWEEPS = 8


class Search:
    """It goes on from the job's checkpoint, or else begins with graphs in equilibrium."""

    def __init__(self, request: Request, job: Job) -> None:
        self.request, self.job, self.spec = request, job, request.spec
        self.team, saved = Team(job.hosts, request.chains), job.recovered(SearchState)
        may_refine = saved is None or saved.refined
        self.coordinate = coordinates.choose(self.spec, request.function, may_refine)
        seed = bits.round_seed(request.seed, 0)
        self.walkers = BiasedWalkers(self.spec, self.coordinate, request.move, seed)
        self.state = self._begin() if saved is None else self.team.scattered(saved)
        job.keep(self.state, self.team.gathered)

    @property
    def reached(self) -> np.ndarray:
        """The least and the greatest value of the observable that was seen."""
        return self.coordinate.observed(self.state.reached)

    def _survey(self, graphs: Graphs, least_count: int) -> tuple[Phases, Graphs] | None:
        """If `graphs` fall into phases: those, and for each chain a graph of the commonest."""
        scalars = np.stack(catalogue.measure(self.request.watched, graphs), 1)
        scalars = np.nan_to_num(scalars.astype(float))
        clusters = separate(scalars, least_count)
        if len(clusters) < 2:
            return None
        values = self.coordinate.observed(catalogue.measure([self.coordinate.function], graphs)[0])
        middles = np.array([np.sort(values[rows])[len(rows) // 2] for rows in clusters], float)
        commonest = graphs[np.resize(clusters[0], self.request.chains)]
        return Phases(phases.boxes(scalars, clusters), middles), commonest

    def _in_one_phase(self) -> tuple[Graphs, Phases | None, str]:
        """Also why they may not be in equilibrium, if they may not."""
        request, spec = self.request, self.spec
        measured = {request.name: request.function}
        graphs, doubt = tuning.equilibrate(
            request.seed, spec, request.move, request.start, request.chains, measured, self.job
        )
        if spec.exact and request.move != "swap":
            # Each phase has its true share among exact draws, but chains stay in one.
            indices = devices.chain_indices(0, int(np.clip(2**20 // spec.links, 64, 4096)))
            surveyed = self._survey(exact.draw_by_node_weights(request.seed, spec, indices), 4)
        else:
            surveyed = self._survey(graphs, 2) if doubt else None
        found, graphs = surveyed or (None, graphs)
        return graphs, found, doubt

    def _begin(self) -> SearchState:
        """An unbiased run shows what is typical."""
        graphs, found, doubt = self._in_one_phase()
        plain = Ladder(np.zeros(0, np.float32), np.zeros(1))
        graphs, seen = self.team.own_of(graphs), []
        for number in range(_FIRST_SWEEPS):
            graphs, (log, *_) = self.walkers.sweep(number, plain.bias(), graphs, self.team.lanes)
            every = max(log.value.shape[1] // 32, 1)
            seen.append(placement.columns(log.value, slice(None, None, every)))
        direct = np.concatenate(self.team.of_all("typical values", *seen), axis=None)
        if np.isnan(direct).all():
            raise ValueError("The observable is NaN on typical graphs. Choose one that is defined.")
        return SearchState(
            sweeps=_FIRST_SWEEPS,
            chains=Chains.of(graphs),
            typical_edges=graphs.edges,
            direct=direct,
            reached=np.array([np.nanmin(direct), np.nanmax(direct)]),
            kept_edges=np.zeros((0, graphs.links, 2), np.int32),
            kept_values=direct[:0],
            ladder=plain,
            settled=not doubt,
            doubt=doubt,
            refined=self.coordinate.refined,
            phases=found,
        )

    def sweep(self, bias: Bias, also: list[Function]) -> tuple[list[Log], list[np.ndarray]]:
        """The log of each move; and the coordinate and then `also` on every chain's graph."""
        self.job.tick()
        state, team = self.state, self.team
        graphs, legs = self.walkers.sweep(
            state.sweeps, bias, state.chains.graphs(self.spec), team.lanes
        )
        state.chains, state.sweeps = Chains.of(graphs), state.sweeps + 1
        self.job.progress.advance(self.walkers.steps * team.chains)
        seed = bits.round_seed(self.walkers.seed, state.sweeps)
        functions = [self.coordinate.function, *also]
        measured, overflowed = catalogue.measure_guarded(functions, graphs, seed, team.lanes)
        overflowed, *measured = team.of_all("the values", overflowed, *measured)
        if state.overflowed is None:
            state.overflowed = np.zeros(1 + len(self.request.others), bool)
        state.overflowed[: len(functions)] |= overflowed.any(axis=0)
        self._keep_examples(measured[0])
        if self.spec.fugacity:
            (links,) = team.of_all("the links", np.asarray(graphs.degrees).sum(axis=1) // 2)
            state.most_links = max(state.most_links, int(links.max()))
        return legs, measured

    def _keep_examples(self, latest: np.ndarray) -> None:
        """The latest graph seen in each bin, and the two extremes."""
        state = self.state
        values = np.concatenate([latest.astype(np.float32), state.kept_values])
        kept = [
            np.unique(state.ladder.locate(values), return_index=True)[1],
            np.array([np.nanargmin(values), np.nanargmax(values)]),
        ]
        if self.request.question.keeps_examples:
            kept.append(np.flatnonzero(self.reported_bin(values) == 0)[: self.team.chains])
        chosen = np.unique(np.concatenate(kept)).astype(int)
        state.kept_edges = self.team.keep(state.chains.edges, state.kept_edges, chosen)
        state.kept_values = values[chosen]

    def reported_bin(self, values: np.ndarray) -> np.ndarray:
        """-1 outside the report, or before it is known."""
        if (report := self.state.report) is None:
            return np.full(len(values), -1)
        values = self.coordinate.observed(values).astype(np.float32)
        place = np.searchsorted(report.edges.astype(np.float32), values) - 1
        return np.where(place < len(report.values), place, -1)

    def replace_chains(self, edges: Data) -> None:
        self.state.chains = Chains.of(self.team.graphs(edges, self.spec))

    def gather(self) -> None:
        """At the end, so that one host can use and save the state without the others."""
        self.state = self.team.gathered(self.state)
        self.job.keep(self.state)
