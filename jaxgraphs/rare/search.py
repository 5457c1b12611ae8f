"""A search for rare graphs: the engine's chains, and what exploring and production both need.

The search begins with an unbiased run, which shows what is typical. At each later sweep it measures
the user's other observables and keeps example graphs. Under a fugacity it also enlarges the arrays,
which are sized for typical graphs.
"""

from dataclasses import replace
from types import ModuleType

import jax
import jax.numpy as jnp
import numpy as np

from jaxgraphs import observables
from jaxgraphs.backend import bits, devices, placement
from jaxgraphs.base.errors import InputError
from jaxgraphs.base.types import Data
from jaxgraphs.chains import migrations, pilot
from jaxgraphs.chains.job import JointJob
from jaxgraphs.diagnostics import phases
from jaxgraphs.graphs.batch import Graphs, as_batch
from jaxgraphs.graphs.noise import with_fresh_noise, with_words
from jaxgraphs.io.storage.records import SavedGraphs
from jaxgraphs.model.spec import Spec
from jaxgraphs.observables import catalogue
from jaxgraphs.observables.registry import Function, properties_of, reads_noise
from jaxgraphs.rare import collective_variables
from jaxgraphs.rare.density_of_states import Bias, DensityOfStates
from jaxgraphs.rare.engine import Engine, EngineState
from jaxgraphs.rare.partition import Partition
from jaxgraphs.rare.request import Request
from jaxgraphs.rare.state import Baseline, Examples, Exploration, Phases, SearchState
from jaxgraphs.rare.sweeps import Bounds, Log, Sweeper
from jaxgraphs.samplers import exact

_UNBIASED_SWEEPS = 8  # give a few thousand values, which is plenty for a median and a range
_KEPT_LINKS = 2**21  # about the most links in all examples while exploring. Each sweep copies them.
# The arrays grow when a chain comes within this many square roots of their size. That is twice as
# far as its number of links wanders within a bin, so no chain notices the limit.
_MARGIN = 2
_DEEP = 48  # the mean distance from which a walk along a tree's path is most of the cost of a move


def padded(edges: Data, noise: Data | None, spec: Spec) -> tuple[Data, Data | None]:
    """Add absent links until the graphs, and any noise, have the size of the ensemble's arrays."""
    if edges.shape[1] == spec.links:
        return edges, noise
    xp: ModuleType = np if placement.is_on_host(edges) else jnp
    more = (0, spec.links - edges.shape[1])
    edges = xp.pad(edges, ((0, 0), more, (0, 0)), constant_values=spec.nodes)
    return edges, None if noise is None else xp.pad(noise, ((0, 0), more))


class Search:
    """A search that goes on from the job's checkpoint, or else begins in equilibrium."""

    def __init__(self, request: Request, job: JointJob) -> None:
        self.request, self.job = request, job
        saved = job.recovered(SearchState, migrations.of_search)
        self._may_refine = saved is None or saved.baseline.refined
        self._deep = saved is not None and saved.baseline.deep
        self.state = self._begin() if saved is None else self._resume(saved)
        job.keep(self.gathered)

    @property
    def spec(self) -> Spec:
        return self.engine.sweeper.spec

    def _sweeper(self, spec: Spec) -> Sweeper:
        """Return the kernel of a sweep in `spec`, and set `self.variable` to what it biases."""
        self.variable = collective_variables.choose(spec, self.request.function, self._may_refine)
        return Sweeper(spec, self.variable, self.request.moves, deep=self._deep)

    def _start_engine(self, spec: Spec, state: EngineState) -> None:
        """Give the engine this host's share of the chains in `state`."""
        partition = Partition(self.job.hosts, len(state.graphs.edges))
        own = replace(state, graphs=partition.scatter(state.graphs))
        seed = bits.round_seed(self.request.seed, 0)
        self.engine = Engine(self._sweeper(spec), seed, self.job, partition, own)

    def _resume(self, saved: SearchState) -> SearchState:
        spec = self.request.spec.with_capacity(saved.engine.graphs.edges.shape[1])
        self._start_engine(spec, saved.engine)
        if saved.production and (carriers := saved.production.carriers):
            own = Partition(self.job.hosts, len(carriers.done)).scatter(carriers)
            saved = replace(saved, production=replace(saved.production, carriers=own))
        return replace(saved, engine=self.engine.state)

    def example_arrays(self) -> tuple[Data, Data | None]:
        """Return the links and any noise of all examples. All hosts must call this together."""
        examples = self.state.examples
        return jax.tree.map(self.engine.partition.all_kept, (examples.edges, examples.noise))

    def gathered(self) -> SearchState:
        """Return the state with the graphs of all hosts. All hosts must call this together."""
        state, partition = self.state, self.engine.partition
        if state.production and (carriers := state.production.carriers):
            whole = Partition(self.job.hosts, len(carriers.done)).gather(carriers)
            state = replace(state, production=replace(state.production, carriers=whole))
        count = len(state.examples.values)
        edges, noise = jax.tree.map(lambda rows: np.asarray(rows)[:count], self.example_arrays())
        return replace(
            state,
            engine=replace(state.engine, graphs=partition.gather(state.engine.graphs)),
            examples=replace(state.examples, edges=edges, noise=noise),
        )

    def _find_phases(self, graphs: Graphs, least_count: int) -> tuple[Phases, Graphs] | None:
        """Return the phases among `graphs` and graphs of the commonest, or None for one phase.

        A phase must hold at least `least_count` of the graphs.
        """
        scalars = np.stack(catalogue.measure(self.request.monitored, graphs), 1)
        scalars = np.nan_to_num(scalars.astype(float))
        clusters = phases.clusters(scalars, least_count)
        if len(clusters) < 2:
            return None
        (values,) = catalogue.measure([self.request.function], graphs)
        medians = np.array([np.sort(values[rows])[len(rows) // 2] for rows in clusters], float)
        commonest = graphs[np.resize(clusters[0], self.request.explorers)]
        return Phases(phases.bounding_boxes(scalars, clusters), medians), commonest

    def _in_one_phase(self) -> tuple[Graphs, Phases | None, str]:
        """Return typical graphs of one phase, any phases, and any evidence against equilibrium."""
        request, spec, seed = self.request, self.request.spec, self.request.seed
        if request.network is not None:
            return as_batch(request.network)[np.zeros(request.explorers, int)], None, ""
        measured = {request.name: request.function}
        graphs, disagreement = pilot.equilibrate(
            seed, spec, request.move, request.start, request.explorers, measured, self.job
        )
        if spec.exact and request.move != "swap":
            # Each phase has its true share among exact draws, but chains would stay in one.
            indices = devices.chain_indices(0, int(np.clip(2**20 // spec.links, 64, 4096)))
            split = self._find_phases(exact.draw_chains(seed, spec, indices), 4)
        else:
            split = self._find_phases(graphs, 2) if disagreement else None
        found, graphs = split or (None, graphs)
        return graphs, found, disagreement

    def _begin(self) -> SearchState:
        """Make the unbiased run, and return the state from which exploring begins."""
        graphs, found, disagreement = self._in_one_phase()
        if self.request.spec.tree and self.request.function is observables.mean_distance:
            self._deep = bool(catalogue.measure([self.request.function], graphs)[0].mean() > _DEEP)
        if reads_noise(self.request.function):
            graphs = with_fresh_noise(graphs, self.request.seed)
        self._start_engine(self.request.spec, EngineState(0, SavedGraphs.of(graphs)))
        engine, flat, seen = self.engine, DensityOfStates(np.zeros(0, np.float32), np.zeros(1)), []
        bounds = Bounds.of(len(graphs), 0, 0, leap=max(engine.sweeper.longest_leap / 8, 1))
        self.job.progress.stage("unbiased run", None, "moves")
        for _ in range(_UNBIASED_SWEEPS):
            values = engine.sweep(flat.bias(), bounds).logs[0].value
            # Keep about 32 evenly spaced values of each chain.
            seen.append(placement.columns(values, slice(None, None, max(values.shape[1] // 32, 1))))
        typical, noise = jax.tree.map(
            lambda rows: engine.partition.of_all("typical graphs", rows)[0],
            (engine.state.graphs.edges, engine.state.graphs.noise),
        )
        direct = np.concatenate(engine.partition.of_all("typical values", *seen), axis=None)
        if np.isnan(direct).all():
            raise InputError(
                f"{self.request.name} is NaN on all typical graphs, so the search has no value to "
                "begin from. Choose an observable that is defined on them."
            )
        reached = np.array([np.nanmin(direct), np.nanmax(direct)])
        engine.state = EngineState(engine.state.sweeps, engine.state.graphs)  # counts start here
        return SearchState(
            engine.state,
            Baseline(
                typical,
                direct,
                not disagreement,
                disagreement,
                self.variable.refined,
                found,
                noise,
                self._deep,
            ),
            Examples(typical[:0], direct[:0], noise=None if noise is None else noise[:0]),
            Exploration(flat, reached, np.array(bounds.leap[:1], float)),
        )

    def restart(self, partition: Partition, edges: Data, noise: Data | None) -> None:
        """Replace the chains by this host's graphs `edges`, with any `noise`."""
        graphs = with_words(partition.graphs(edges, self.spec), noise)
        self.engine.restart(partition, SavedGraphs.of(graphs))

    def restart_from_typical(self) -> None:
        """Replace the chains by those of the unbiased run."""
        baseline = self.state.baseline
        partition = Partition(self.job.hosts, len(baseline.typical_edges))
        arrays = padded(baseline.typical_edges, baseline.typical_noise, self.spec)
        self.restart(partition, *partition.own_of(arrays))

    def enlarge_arrays(self) -> None:
        """Enlarge the arrays of the chains and the examples, if a chain is near their limit."""
        state, spec = self.state, self.spec
        while (
            spec.fugacity
            and spec.links < spec.fugacity.most
            and state.engine.most_links >= spec.links - _MARGIN * spec.links**0.5
        ):
            spec = spec.with_capacity(min(2 * spec.links, spec.fugacity.most))
        if spec is not self.spec:
            self.engine.sweeper, graphs = self._sweeper(spec), state.engine.graphs
            edges, noise = padded(graphs.edges, graphs.noise, spec)
            self.engine.restart(self.engine.partition, replace(graphs, edges=edges, noise=noise))
            examples = state.examples
            examples.edges, examples.noise = padded(examples.edges, examples.noise, spec)

    def sweep(
        self,
        density: DensityOfStates,
        bias: Bias,
        bounds: Bounds,
        others: list[Function],
        shares: np.ndarray | None = None,
    ) -> tuple[list[Log], list[np.ndarray]]:
        """Sweep the chains once, and keep examples from the bins of `density`.

        Returns the logs, and on each chain's last graph the collective variable and the `others`.
        """
        self.enlarge_arrays()
        graphs, values, logs = self.engine.sweep(bias, bounds, shares)
        self.job.has_result = True  # so that even a very short call gets one sweep further
        measured = self._measure(graphs, others)
        self._keep_examples(np.asarray(values), density)
        return logs, [np.asarray(values), *measured]

    def _measure(self, graphs: Graphs, others: list[Function]) -> list[np.ndarray]:
        """Measure the `others`, and note any overflow in them or in a user's biased observable."""
        examples, partition, own = self.state.examples, self.engine.partition, self.request.function
        if examples.overflowed is None:
            examples.overflowed = np.zeros(1 + len(self.request.others), bool)
        first = 1 if properties_of(own) else 0  # a built-in observable cannot overflow
        if not (functions := [own, *others][first:]):
            return []
        seed = bits.round_seed(self.engine.seed, self.state.engine.sweeps)
        measured, overflowed = catalogue.measure_guarded(functions, graphs, seed, partition.lanes)
        overflowed, *measured = partition.of_all("the others", overflowed, *measured)
        examples.overflowed[first : 1 + len(others)] |= overflowed.any(axis=0)
        return measured[1 - first :]

    def _keep_examples(self, latest: np.ndarray, density: DensityOfStates) -> None:
        """Keep the latest graph of each bin, and the two extremes. Exploring may keep fewer."""
        examples, production = self.state.examples, self.state.production
        values = np.concatenate([latest, examples.values])
        # One graph is kept for every `stride` bins. The latest come first, and so are chosen.
        stride = 1 if production else 1 + len(density.edges) * self.spec.links // _KEPT_LINKS
        kept = [
            np.unique(density.locate(values) // stride, return_index=True)[1],
            np.array([np.nanargmin(values), np.nanargmax(values)]),
        ]
        if production and self.request.query.keeps_examples:
            in_tail = production.output.locate(self.variable.observed(values)) == 0
            kept.append(np.flatnonzero(in_tail)[: self.request.chains])
        chosen = np.unique(np.concatenate(kept)).astype(int)
        graphs = self.engine.state.graphs
        examples.edges, examples.noise = jax.tree.map(
            lambda new, old: self.engine.partition.keep(new, old, chosen),
            (graphs.edges, graphs.noise),
            (examples.edges, examples.noise),
        )
        examples.values = values[chosen]
