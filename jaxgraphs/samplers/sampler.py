"""The Metropolis sampler of an ensemble, for a batch of chains.

A `Sampler` chooses the moves, turns the ensemble's weights into the tables that the step reads,
and hands one chain's walk to the backend, which runs it for all chains.
"""

import functools
import warnings
from dataclasses import replace
from types import ModuleType
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import PyTree

from jaxgraphs.backend import bits, devices, placement, schedules
from jaxgraphs.backend.fused import program
from jaxgraphs.backend.launches import Work
from jaxgraphs.backend.schedules import Schedule
from jaxgraphs.base import checks
from jaxgraphs.base.types import Data, Indices, Seed, Word
from jaxgraphs.graphs.batch import Graphs
from jaxgraphs.graphs.editing import adjacency, neighbours
from jaxgraphs.graphs.editing.proposal import Move
from jaxgraphs.graphs.editing.state import Layout, Needs
from jaxgraphs.model.spec import Spec
from jaxgraphs.samplers import chain, factors, moves, traced
from jaxgraphs.samplers.kernel import Kernel, Tables
from jaxgraphs.samplers.moves.causal import CAUSAL_SWAP
from jaxgraphs.samplers.moves.redraw import REDRAW
from jaxgraphs.samplers.moves.swap import DIRECTED_SWAP, SWAP
from jaxgraphs.samplers.terms import Term
from jaxgraphs.samplers.wrappers import rejection, relabelling, relaxation
from jaxgraphs.samplers.wrappers.rejection import Rejection
from jaxgraphs.samplers.wrappers.relaxation import Relaxation

_CHAINS_EXAMINED = 16  # whose degrees decide how links are looked up. The choice changes no result.
# The size of the run that compares a GPU's kernel with the host's. It must cost next to nothing.
_TRIAL_CHAINS, _TRIAL_STEPS = 4, 512

Wrappers: TypeAlias = tuple[Relaxation | Rejection, ...]  # from the inside out


def as_walked(layout: Layout, graph: Graphs) -> Graphs:
    """Return the graph as the moves expect it.

    It is marked as a tree only if the ensemble is one of trees. In a bipartite graph, each link
    begins at its end on the first side, whose nodes have the smaller numbers.
    """
    graph = replace(graph, tree=layout.tree)
    if not layout.rows:
        return graph
    edges = jnp.stack([graph.edges.min(axis=1), graph.edges.max(axis=1)], axis=1)
    return replace(graph, edges=edges)


def wrapped(kernel: Kernel, tables: Tables, walk: chain.Walk, wrappers: Wrappers) -> chain.Walk:
    """Put each of the wrappers around `walk`."""
    for wrapper in wrappers:
        walk = functools.partial(wrapper.walk, kernel, tables, walk)
    return walk


def advance_one(
    kernel: Kernel,
    tables: Tables,
    wrappers: Wrappers,
    seed: Seed,
    first_step: Array,
    steps: Array,
    index: Array,
    graph: Graphs,
) -> tuple[Graphs, Array]:
    """Take `steps` steps on chain number `index`. Returns its graph and its acceptances."""
    kernel, key = kernel.with_constants(tables), bits.derive(seed, index, bits.Purpose.METROPOLIS)
    walk = wrapped(kernel, tables, functools.partial(chain.walk, kernel, tables), wrappers)
    if kernel.relabels and not any(isinstance(each, Rejection) for each in wrappers):
        walk = functools.partial(relabelling.walk, kernel, tables, walk)
    return walk(key, first_step, (jnp.uint32(0), steps), as_walked(kernel.layout, graph), True)[:2]


def split_step(step: Word) -> Data:
    """Return a number of steps as its high and low 32-bit words."""
    if isinstance(step, jax.core.Tracer):
        high = step >> 32 if step.dtype.itemsize > 4 else jnp.zeros_like(step)
        return jnp.stack([high, step]).astype(jnp.uint32)
    return np.array(divmod(step, 2**32), np.uint32)


def _specimens(layout: Layout, graphs: Graphs) -> Graphs:
    """Return a few of `graphs`. Traced graphs have no values, so similar ones stand in for them."""

    def few(array: Data) -> Data:
        rows = placement.first_shard(array)
        return rows[np.arange(_TRIAL_CHAINS) % len(rows)]

    if not checks.is_traced(graphs):
        return jax.tree.map(few, graphs)
    link = np.arange(layout.links)
    tail = link % layout.nodes
    # The stand-in is a binary tree, a ring with links to ever further neighbours, or a bipartite
    # graph whose pairs are linked in order.
    ends = (link + 1, link // 2) if layout.tree else (tail, tail + 1 + link // layout.nodes)
    if layout.rows:
        ends = (link % layout.rows, layout.rows + link // layout.rows)
    edges = np.tile(np.stack(ends, axis=1) % layout.nodes, (_TRIAL_CHAINS, 1, 1))
    kind = {name: getattr(graphs, name) for name in ("tree", "directed", "fluctuating")}
    return replace(Graphs.from_edges(edges, layout.nodes), **kind)


def _with_lists(kernel: Kernel, graphs: Graphs) -> Kernel:
    """Make the kernel look links up in lists of neighbours, if that is quicker for these graphs."""
    degrees = np.asarray(placement.first_shard(graphs.degrees))[:_CHAINS_EXAMINED]
    listed = not adjacency.fits(kernel.layout) and neighbours.suits(degrees)
    return replace(kernel, layout=replace(kernel.layout, listed=listed))


class Sampler:
    """The Metropolis kernel of an ensemble, with its tables of weights.

    Args:
        spec: the description of the ensemble.
        move: the name of a move, "auto", or the moves themselves.
        schedule: how the backend runs the chains.
        bias: a further term of the Metropolis test, whose parameters are given later. If it reads
            noise, the chains carry that, and a named move is mixed with the one that redraws it.
        gains: numbers that multiply the coefficients of the ensemble's terms, by name. They change
            the law, but need no new compilation.
        least_component: for connected graphs, a number of nodes. If it is given, a move only keeps
            every component that large, and connectedness is tested after each round of moves.
    """

    tables: Tables

    def __init__(
        self,
        spec: Spec,
        move: str | tuple[Move, ...] = "auto",
        schedule: str = "auto",
        bias: Term | None = None,
        gains: dict[str, float] | None = None,
        least_component: int = 0,
    ) -> None:
        self.schedule = checks.choice("schedule", schedule, schedules.NAMES)
        weighing, self._on_nodes = factors.of(spec, gains or {})
        terms = [each.term for each in weighing] + ([bias] if bias else [])
        needs_graph = any(Needs.LINKS in term.needs for term in terms)
        chosen = move if isinstance(move, tuple) else moves.choose(spec, move, needs_graph)
        if (noisy := bool(bias and bias.reads_noise)) and isinstance(move, str):
            chosen = (*chosen, REDRAW)
        layout = Layout(
            spec.nodes,
            spec.links,
            spec.tree,
            spec.directed,
            spec.simple,
            chosen[0].form,
            rows=spec.rows,
            fluctuating=bool(spec.fugacity),
            noisy=noisy,
        )
        # A move that may change any number of links gives no short list of changes, so every term
        # must measure the whole proposed graph.
        if any(move.scans for move in chosen):
            terms = [replace(term, is_local=False) for term in terms]
        # The sizes of subtrees are kept up to date only when one branch moves at a time.
        if CAUSAL_SWAP in chosen:
            terms = [replace(t, is_local=False) if Needs.SUBTREES in t.needs else t for t in terms]
        may_fuse = schedule not in schedules.PLAIN and schedules.has_fused_kernels()
        self.fallback_notes = factors.fallback_notes(terms) if may_fuse else []
        for note in self.fallback_notes:
            warnings.warn(f"Falling back to plain JAX: {note}.", stacklevel=1)
        separated = [factors.separate_constants(term, spec) for term in terms]
        self._constants = tuple(constants for _, constants in separated)
        on_form = tuple(term.for_form(layout.form) for term, _ in separated)
        components = 0 if least_component == 1 else spec.components
        self.kernel = Kernel(
            layout,
            chosen,
            on_form,
            components,
            least_component=least_component,
            relabels=spec.causal and move == "auto",
        )
        self.names = [each.name for each in weighing]  # of the ensemble's terms
        self._parameters = tuple(each.parameters for each in weighing)
        # If the allowed degrees have gaps, chains may pass through them during a round of steps.
        self.is_relaxed = spec.has_gaps and move in ("auto", "triadic")
        self.wrappers: Wrappers = (
            (Relaxation(spec.log_weights > -np.inf),) if self.is_relaxed else ()
        )
        # Results do not depend on how a run is cut into calls, if cuts fall on multiples of this.
        self.step_multiple = relaxation.round_length(spec.links) if self.is_relaxed else 1
        if least_component:
            self.wrappers = (Relaxation(None),)
            self.step_multiple = relaxation.connected_round_length(spec.links)
        self._spec = spec
        self.set_log_weights(spec.log_weights)
        if spec.traced:
            self.tables = traced.with_parameters(self.tables, spec, self.names)

    def reject_bias(self, bias: PyTree, wrapper: Rejection) -> None:
        """Give the bias its parameters, and remove it from the law by rejection sampling.

        The wrapper's segment, which is the number of steps between two of its tests, must be a
        power of two and a multiple of `step_multiple`.
        """
        self._parameters = (*self._parameters, bias)
        self.set_log_weights(self._spec.log_weights)
        self.wrappers = (*self.wrappers, wrapper)
        self.step_multiple = rejection.SEGMENTS * int(wrapper.segment)

    def set_gains(self, gains: dict[str, float]) -> None:
        """Change the `gains` of a sampler without a bias. `set_log_weights` then applies them."""
        weighing, self._on_nodes = factors.of(self._spec, gains)
        self._parameters = tuple(each.parameters for each in weighing)

    def set_log_weights(self, log_weights: np.ndarray) -> None:
        """Change the weights, but not the allowed degrees, with no new compilation.

        `log_weights` has the shape [sides, degrees], and holds log w_n for each degree n. Directed
        and bipartite graphs have two sides, and others one.
        """
        spec, log_weights = self._spec, log_weights + self._on_nodes
        if self.is_relaxed:
            sides = zip(log_weights, spec.boxes, strict=True)
            ends = max(2 * spec.typical_links // len(spec.sides), 1)
            log_weights = np.stack([relaxation.relaxed_log_weights(*side, ends) for side in sides])
        degrees = np.arange(log_weights.shape[1], dtype=float)
        # In a labelled graph a node weighs w_n n!, or w_n (n - 1)! in a tree.
        in_graph = log_weights + spec.log_arrangements(degrees)
        if spec.fugacity:
            # Each end of a link takes half of its log fugacity. A link within one side can be
            # stored in two orientations, so its fugacity is halved.
            in_graph += degrees * np.log(spec.fugacity.value * len(spec.sides) / 2) / 2
        with np.errstate(invalid="ignore"):  # between two forbidden degrees: NaN, which rejects
            gain = np.diff(in_graph, append=-np.inf)
        self.tables = Tables(
            tuple(
                (gain - move.log_target_odds(degrees)).astype(np.float32).ravel()
                for move in self.kernel.moves
            ),
            in_graph.astype(np.float32).ravel(),
            self._parameters,
            self._constants,
        )

    @property
    def _may_list(self) -> bool:
        """Whether lists of neighbours can serve as the set of links."""
        swaps = self.kernel.single_move in (SWAP, DIRECTED_SWAP)
        layout = self.kernel.layout
        return swaps and layout.simple and not (self.kernel.components or layout.fluctuating)

    @property
    def work(self) -> Work:
        """The cost of advancing a chain. About 8 simple steps a link repay setting it up."""
        return Work(8 * self.kernel.layout.links, self.kernel.cost, self.step_multiple)

    def chunk(self, chains: int) -> int:
        """Return the number of steps that take about a second."""
        return self.work.between_reports(chains)

    def _trial(self, graphs: Graphs) -> tuple[tuple, tuple]:
        """Return the arguments of a short run, by which a GPU's kernel is checked before use."""
        steps = np.uint32(max(_TRIAL_STEPS // self.kernel.cost, 32))
        shared = (self.tables, self.wrappers, np.zeros(2, np.uint32), split_step(0), steps)
        indices = devices.chain_indices(0, _TRIAL_CHAINS)
        return shared, (indices, _specimens(self.kernel.layout, graphs))

    def plan(self, graphs: Graphs) -> tuple[Kernel, Schedule]:
        """Choose the schedule that can run here, and the quickest form of the kernel under it."""
        kernel = self.kernel
        if self._may_list and not checks.is_traced(graphs) and schedules.on_cores(len(graphs)):
            kernel = _with_lists(kernel, graphs)
        shared = (self.tables, self.wrappers, np.zeros(2, np.uint32), split_step(0), np.uint32(0))
        whole = program.of(advance_one, (kernel,), shared, (np.zeros(1, np.uint32), graphs))
        schedule = schedules.choose(self.schedule, whole)
        return kernel if schedule.is_fused else self.kernel, schedule

    def advance(
        self, seed: Seed, graphs: Graphs, indices: Indices, first_step: Word, steps: int
    ) -> tuple[Graphs, Data]:
        """Make `steps` more attempts. Returns the graphs, and how many each chain accepted.

        A GPU's launch must be short, so a long call is cut into several. It works under `jit`.
        """
        kernel, schedule = self.plan(graphs)
        is_traced = checks.is_traced((seed, graphs, indices, first_step, self.tables))
        length = self.work.longest(len(indices), schedule, is_traced)

        def launch(count: int, state: tuple[Graphs, Any, Data]) -> tuple[Graphs, Any, Data]:
            before, accepted, step = state
            after, tally = devices.over_chains(
                advance_one,
                (kernel,),
                (self.tables, self.wrappers, seed, step, np.uint32(count)),
                (indices, before),
                workspace=kernel.workspace,
                schedule=schedule.name,
                length=count,
                trial=functools.partial(self._trial, before),
            )
            xp: ModuleType = jnp if checks.is_traced(tally) else np
            # The step's number has a high and a low word, and the comparison gives the carry.
            low = step[1:] + np.uint32(count)
            step = xp.concatenate([step[:1] + (low < np.uint32(count)), low])
            accepted = accepted + xp.asarray(tally).astype(jnp.float32 if xp is jnp else float)
            return replace(after, tree=before.tree and after.tree), accepted, step

        # The first launch is followed by `further` others, of which only the last may be short.
        further = max(steps - 1, 0) // length
        state = launch(min(steps, length), (graphs, 0.0, split_step(first_step)))
        if further > 1 and checks.is_traced(state):
            state = lax.fori_loop(1, further, lambda _, state: launch(length, state), state)
        else:
            for _ in range(1, further):
                state = launch(length, state)
        return (launch(steps - further * length, state) if further else state)[:2]
