"""Biased chains and their ladder: what exploring and the stages both work on."""

import numpy as np

from jaxgraphs.backend import bits, devices, placement
from jaxgraphs.base.errors import InputError
from jaxgraphs.base.types import Data
from jaxgraphs.chains import warmup
from jaxgraphs.diagnostics.clusters import separate
from jaxgraphs.graphs.batch import Graphs
from jaxgraphs.io.storage.checkpoints import JointJob
from jaxgraphs.io.storage.records import Chains
from jaxgraphs.model.spec import Spec
from jaxgraphs.observables import catalogue
from jaxgraphs.observables.entries import Function, facts_of
from jaxgraphs.rare import collective_variables, phases, room
from jaxgraphs.rare.density_of_states import Bias, Ladder
from jaxgraphs.rare.partition import Team
from jaxgraphs.rare.request import Request
from jaxgraphs.rare.state import Phases, SearchState
from jaxgraphs.rare.walkers import BiasedWalkers, Log, Orders, Swept
from jaxgraphs.samplers import exact

_FIRST_SWEEPS = 8
_KEPT_LINKS = 2**21  # in the examples that are kept while exploring


class OutOfTime(Exception):
    """The state is whole, and can be resumed."""


class Search:
    """It goes on from the job's checkpoint, or else begins with graphs in equilibrium."""

    def __init__(self, request: Request, job: JointJob) -> None:
        self.request, self.job, saved = request, job, job.recovered(SearchState)
        self._may_refine, self.latest_moves = saved is None or saved.refined, 0
        self._use(request.spec.with_rows(saved.chains.edges.shape[1]) if saved else request.spec)
        self.team = Team(job.hosts, len(saved.chains.edges) if saved else request.explorers)
        self.explorers = len(saved.typical_edges) if saved else request.explorers
        self.state = self._begin() if saved is None else self.team.scattered(saved)
        self.state.upgrade()
        job.keep(self.state, self._gathered)

    def _use(self, spec: Spec) -> None:
        self.spec, request = spec, self.request
        self.coordinate = collective_variables.choose(spec, request.function, self._may_refine)
        seed = bits.round_seed(request.seed, 0)
        self.walkers = BiasedWalkers(spec, self.coordinate, request.move, seed)

    def _gathered(self, state: SearchState) -> SearchState:
        return self.team.gathered(state, self.explorers)

    @property
    def reached(self) -> np.ndarray:
        """The least and the greatest value of the observable that was seen."""
        return self.coordinate.observed(self.state.reached)

    @property
    def home(self) -> int:
        """The typical bin."""
        return int(self.state.ladder.locate(np.nanmedian(self.state.direct)))

    def _survey(self, graphs: Graphs, least_count: int) -> tuple[Phases, Graphs] | None:
        """If `graphs` fall into phases: those, and for each chain a graph of the commonest."""
        scalars = np.stack(catalogue.measure(self.request.watched, graphs), 1)
        scalars = np.nan_to_num(scalars.astype(float))
        clusters = separate(scalars, least_count)
        if len(clusters) < 2:
            return None
        (values,) = catalogue.measure([self.request.function], graphs)
        middles = np.array([np.sort(values[rows])[len(rows) // 2] for rows in clusters], float)
        commonest = graphs[np.resize(clusters[0], self.explorers)]
        return Phases(phases.boxes(scalars, clusters), middles), commonest

    def _in_one_phase(self) -> tuple[Graphs, Phases | None, str]:
        """Also why they may not be in equilibrium, if they may not."""
        request, spec = self.request, self.spec
        measured = {request.name: request.function}
        graphs, doubt = warmup.equilibrate(
            request.seed, spec, request.move, request.start, self.explorers, measured, self.job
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
        graphs, seen, lanes = self.team.own_of(graphs), [], self.team.lanes
        orders = Orders.of(len(lanes), 0, 0, leap=max(self.walkers.longest_leap / 8, 1))
        for number in range(_FIRST_SWEEPS):
            graphs, _, (log, *_) = self.walkers.sweep(number, plain.bias(), orders, graphs, lanes)
            every = max(log.value.shape[1] // 32, 1)
            seen.append(placement.columns(log.value, slice(None, None, every)))
        direct = np.concatenate(self.team.of_all("typical values", *seen), axis=None)
        if np.isnan(direct).all():
            raise InputError("The observable is NaN on typical graphs. Choose one that is defined.")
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
            leaps=np.array(orders.leap[:1], float),
        )

    def pause(self) -> None:
        """Between sweeps: the job may save or stop here, and the arrays may grow."""
        self.job.tick()
        if self.job.is_late and self.latest_moves:  # so that every call gets somewhere
            raise OutOfTime
        if (spec := room.enlarged(self.spec, self.state.most_links)) is not self.spec:
            self._use(spec)
            room.pad(self.state, spec)

    def walk(
        self,
        team: Team,
        chains: Chains,
        bias: Bias,
        orders: Orders,
        shares: np.ndarray | None = None,
    ) -> Swept:
        """One sweep of `chains`. The orders, `shares` and the values are those of all hosts."""
        state, quotas = self.state, self.walkers.quotas(team.chains, shares)
        own = (team.own_of(orders), chains.graphs(self.spec), team.lanes, team.own_of(quotas))
        graphs, values, legs = self.walkers.sweep(state.sweeps, bias, *own)
        chains.edges, chains.degrees = graphs.edges, graphs.degrees
        self.latest_moves = moves = self.walkers.moves(quotas, orders.leap)
        state.sweeps, state.moves = state.sweeps + 1, state.moves + moves
        self.job.progress.advance(moves)
        if self.spec.fugacity:
            (links,) = team.of_all("the links", placement.row_sums(graphs.degrees) // 2)
            state.most_links = max(state.most_links, int(links.max()))
        return Swept(graphs, team.of_all("the values", values)[0], legs)

    def sweep(
        self, bias: Bias, orders: Orders, also: list[Function], shares: np.ndarray | None = None
    ) -> tuple[list[Log], list[np.ndarray]]:
        """The log of each move; and the coordinate and then `also` on every chain's graph."""
        state, team, own = self.state, self.team, self.request.function
        graphs, values, legs = self.walk(team, state.chains, bias, orders, shares)
        if state.overflowed is None:
            state.overflowed = np.zeros(1 + len(self.request.others), bool)
        first, measured = int(facts_of(own) is not None), list[np.ndarray]()  # ours cannot overflow
        if functions := [own, *also][first:]:
            seed = bits.round_seed(self.walkers.seed, state.sweeps)
            measured, overflowed = catalogue.measure_guarded(functions, graphs, seed, team.lanes)
            overflowed, *measured = team.of_all("the others", overflowed, *measured)
            state.overflowed[first : 1 + len(also)] |= overflowed.any(axis=0)
        self._keep_examples(np.asarray(values))
        return legs, [np.asarray(values), *measured[1 - first :]]

    def _keep_examples(self, latest: np.ndarray) -> None:
        """The latest graph seen in each bin, and the two extremes. Exploring may keep fewer."""
        state, request = self.state, self.request
        values = np.concatenate([latest, state.kept_values])
        spacing = (
            1 + (state.report is None) * len(state.ladder.edges) * self.spec.links // _KEPT_LINKS
        )
        kept = [
            np.unique(state.ladder.locate(values) // spacing, return_index=True)[1],
            np.array([np.nanargmin(values), np.nanargmax(values)]),
        ]
        if request.question.keeps_examples:
            kept.append(np.flatnonzero(self.reported_bin(values) == 0)[: request.chains])
        chosen = np.unique(np.concatenate(kept)).astype(int)
        state.kept_edges = self.team.keep(state.chains.edges, state.kept_edges, chosen)
        state.kept_values = values[chosen]

    def reported_bin(self, values: np.ndarray) -> np.ndarray:
        """-1 outside the report, or before it is known."""
        report = self.state.report
        return (
            report.locate(self.coordinate.observed(values)) if report else np.full(len(values), -1)
        )

    def replace_chains(self, edges: Data) -> None:
        self.state.chains = Chains.of(self.team.graphs(edges, self.spec))

    def gather(self) -> None:
        """At the end, so that one host can use and save the state without the others."""
        self.state = self._gathered(self.state)
        self.job.keep(self.state)
