"""The Metropolis step: a move proposes, and this one test accepts, whatever the schedule."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.extend.core import jaxpr_as_fun
from jaxtyping import PyTree

from jaxgraphs.backend import bits, loops, rounding
from jaxgraphs.backend.loops import Write, read
from jaxgraphs.backend.targets import ByTarget
from jaxgraphs.graphs.connectivity import count_components
from jaxgraphs.graphs.editing import adjacency, edits, search, writing
from jaxgraphs.graphs.editing.edits import link_finder
from jaxgraphs.graphs.editing.proposal import Move, Proposal
from jaxgraphs.graphs.editing.state import Chain, Layout, Needs
from jaxgraphs.observables.updates import Total
from jaxgraphs.samplers.terms import FUSED_ONLY, Term, local_cost


@dataclass(frozen=True)
class Kernel:
    """Everything that the compiled step is specialised to."""

    layout: Layout  # its needs are filled in
    moves: tuple[Move, ...]
    terms: tuple[Term, ...]
    components: int  # that each graph must have; 0 for any number
    logged: int = 0  # attempts whose effect on the last term is written down
    searches: bool = True  # for the components, locally

    def __post_init__(self) -> None:
        needs = search.NEEDS if self.components and self.searches else Needs.NOTHING
        for term in self.terms:
            needs |= term.needs if term.is_local else Needs.NOTHING
        object.__setattr__(self, "layout", replace(self.layout, needs=needs))

    def with_constants(self, tables: "Tables") -> "Kernel":
        """Give the formulas of a user's terms their constants, which are traced arguments."""
        pairs = zip(self.terms, tables.constants, strict=True)
        return replace(self, terms=tuple(term.with_constants(own) for term, own in pairs))

    def for_plain_jax(self) -> "Kernel":
        """What plain JAX cannot do locally it does afresh. The totals, and so the chains, agree."""
        terms = (replace(t, is_local=False) if t.needs & FUSED_ONLY else t for t in self.terms)
        return replace(self, terms=tuple(terms), searches=False)

    @property
    def leaders(self) -> list[Move]:
        return [move for move in self.moves if not move.follows]

    @property
    def lone_move(self) -> Move | None:
        """The move, if there is one only beside any that follow it, and no term decides on it."""
        return self.moves[0] if len(self.leaders) == 1 and not self.terms else None

    @property
    def scans(self) -> bool:
        """Whether a step may read the whole graph."""
        measures = not all(term.is_local for term in self.terms)
        counts = bool(self.components) and not self.searches
        return counts or measures or any(move.scans for move in self.moves)

    @property
    def cost(self) -> int:
        """Roughly, how many plain steps one of these is worth."""
        least = max(self.layout.links // 8, 1) if self.scans else local_cost(self.layout.needs)
        return max([least, *(term.cost(self.layout) for term in self.terms)])

    @property
    def workspace(self) -> int:
        """Bytes for a chain in lockstep, beyond its graph."""
        indexed = self.layout.has_link_set + bool(self.layout.needs)
        measured = 400 * (self.layout.nodes + self.layout.links) * self.for_plain_jax().scans
        return 128 * self.layout.links * indexed + measured

    @property
    def seldom(self) -> bool:
        """Whether to skip a rejected attempt's writes: they are rarely made, or are many."""
        searches = self.layout.simple and link_finder(self.layout) is not adjacency
        return self.lone_move is None or searches or bool(self.components)


class Tables(NamedTuple):
    """The numbers that the step looks up. A directed graph has out-degrees, then in-degrees."""

    log_gain: tuple[Array, ...]  # for each move: log of weight(n + 1) / weight(n), less its odds
    log_weight: Array  # of a node of degree n in a labelled graph
    parameters: tuple[PyTree, ...]  # for each term
    constants: tuple[tuple, ...]  # for each term: those of a user's function


class Choice(NamedTuple):
    """The random numbers of one attempt. Where the spans fluctuate, the first two are words."""

    first: Array
    second: Array
    spare: Any  # None unless the move needs it
    log_uniform: Array  # +inf makes the attempt void

    def at(self, position: Array) -> "Choice":
        """One attempt of a block."""
        return jax.tree.map(lambda column: read(column, position), self)


class Attempt(NamedTuple):
    accepted: Array
    writes: list[Write]
    values: tuple  # the terms' totals, afterwards
    proposed: tuple  # what they would be on the proposed graph
    log_ratio: Array  # -inf if the proposal is void or illegal


def step(
    kernel: Kernel, tables: Tables, index: int, choice: Choice, memory: Array, values: tuple
) -> Attempt:
    """One attempt of move `index`."""
    chain, move = Chain(kernel.layout, memory), kernel.moves[index]

    def attempt() -> Attempt:
        return _attempt(kernel, tables, index, _within_spans(move, chain, choice), chain, values)

    if follows := move.follows:
        return _if_due(
            lambda: follows(chain, *_within_spans(move, chain, choice)[:2]), attempt, values
        )
    is_costly = kernel.terms or kernel.components or kernel.layout.fluctuating
    if is_costly and len(kernel.leaders) > 1:
        return _if_due(lambda: choice.log_uniform < jnp.inf, attempt, values)
    return attempt()


def _within_spans(move: Move, chain: Chain, choice: Choice) -> Choice:
    if not chain.layout.fluctuating:
        return choice
    spans = move.spans(chain.layout, chain.links)
    (first, unused), (second, left_over) = map(bits.below, choice[:2], spans)
    counts = bits.is_fair(unused, spans[0]) & bits.is_fair(left_over, spans[1])
    return Choice(first, second, choice.spare, jnp.where(counts, choice.log_uniform, jnp.inf))


def _skipping(
    is_due: Callable[[], Array], attempt: Callable[[], Attempt], values: tuple
) -> Attempt:
    traced, shapes = jax.make_jaxpr(attempt, return_shape=True)()
    void = jax.tree.map(lambda x: jnp.zeros(x.shape, x.dtype), shapes)
    void = void._replace(values=values, proposed=values, log_ratio=jnp.float32(-jnp.inf))
    leaves, structure = jax.tree.flatten(void)
    made = jax.tree.unflatten(structure, loops.when(is_due(), jaxpr_as_fun(traced), leaves))
    rare = loops.Seldom(made.accepted)
    return made._replace(writes=[write._replace(enabled=rare) for write in made.writes])


# An attempt that is not due is void by itself, so to skip it only saves time.
_if_due = ByTarget(fused=_skipping, otherwise=lambda is_due, attempt, values: attempt())


def _attempt(
    kernel: Kernel, tables: Tables, index: int, choice: Choice, chain: Chain, values: tuple
) -> Attempt:
    proposal = kernel.moves[index].propose(chain, choice.first, choice.second, choice.spare)
    log_ratio = _log_ratio(chain, proposal, tables.log_gain[index], tables.log_weight)

    # Further terms can only be judged on a legal graph, but may make up for any finite ratio.
    hopeful = log_ratio - choice.log_uniform > (-jnp.inf if kernel.terms else 0)
    accepted = _is_legal(chain, proposal, proposal.valid & hopeful)
    if kernel.components and not kernel.moves[index].follows:  # a reversal parts nothing
        accepted &= _keeps_components(kernel, chain, proposal, accepted)
    proposed, bookkeeping = _evaluate(kernel, tables, chain, proposal, accepted, values)
    if kernel.terms:
        for term, parameters, old, new in zip(
            kernel.terms, tables.parameters, values, proposed, strict=True
        ):
            log_ratio += term.log_ratio(parameters, kernel.layout.nodes, old, new)
        log_ratio = jnp.where(accepted, log_ratio, -jnp.inf)
        accepted = choice.log_uniform < log_ratio

    writes = writing.of_graph(chain, proposal) + bookkeeping + writing.of_indexes(chain, proposal)
    writes = [write._replace(enabled=accepted) for write in writes]
    kept = jax.tree.map(functools.partial(jnp.where, accepted), proposed, values)
    return Attempt(accepted, writes, kept, proposed, log_ratio)


def _log_ratio(chain: Chain, proposal: Proposal, log_gain: Array, log_weight: Array) -> Array:
    """With uniform targets, the paper's (n_k + 1) R(n_k + 1) / (n_j R(n_j))."""
    ratio = jnp.float32(0) if proposal.log_hastings is None else proposal.log_hastings
    if not proposal.relinks:
        return ratio + _log_ratio_of_resizing(chain, proposal, log_gain, len(log_weight))
    if proposal.degrees is not None:
        before = loops.widened(chain.memory[chain.layout.degrees : chain.layout.filled])
        old, new = (loops.take(log_weight, each) for each in (before, proposal.degrees))
        return ratio + rounding.total(new - old)
    if proposal.transfer is None:
        return ratio
    loser, gainer, count = proposal.transfer
    lost, gained = chain.degrees(loser, gainer)
    if chain.layout.directed or chain.layout.rows:
        second_side = loser >= (chain.layout.rows or chain.layout.nodes)
        side = second_side.astype(jnp.uint32) * (len(log_weight) // 2)
        lost, gained = lost + side, gained + side
    if count is None:
        growth, shrinkage = loops.read_each(log_gain, gained, lost - 1)
        return ratio + growth - shrinkage
    growth = read(log_weight, gained + count) - read(log_weight, gained)
    return ratio + growth + (read(log_weight, lost - count) - read(log_weight, lost))


def _log_ratio_of_resizing(chain: Chain, proposal: Proposal, log_gain: Array, sides: int) -> Array:
    """`sides` is the length of the table, before any padding."""
    first, second = edits.shifts_of(chain, proposal)
    tail, head = chain.degrees(first.box, second.box)
    head = jnp.where(first.box == second.box, first.applied(head), head)
    head += chain.layout.directed * (sides // 2)
    if first.gains:
        return functools.reduce(jnp.add, loops.read_each(log_gain, tail, head))
    return -functools.reduce(jnp.add, loops.read_each(log_gain, tail - 1, head - 1))


def _is_legal(chain: Chain, proposal: Proposal, asked: Array) -> Array:
    if proposal.keeps_tree is not None:
        asked = proposal.keeps_tree(asked)
    if chain.layout.simple:
        lacks = link_finder(chain.layout).lacks
        for _, pair in edits.new_links(chain, proposal):
            asked = lacks(chain, pair, asked & (pair[0] != pair[1]))
    return asked


def _keeps_components(kernel: Kernel, chain: Chain, proposal: Proposal, asked: Array) -> Array:
    def test() -> Array:
        if not kernel.searches:
            graph = writing.proposed_graph(chain, proposal, asked)
            return count_components(graph) == kernel.components
        edit = edits.edit_of(chain, proposal, asked)
        if kernel.components == 1:
            return search.stays_connected(edit)
        return search.further_components(edit) == 0

    # Degrees of a directed graph count one direction, and a multigraph's leaf can link to itself.
    is_safe = jnp.array(chain.layout.simple and not chain.layout.directed and proposal.dies is None)
    for slot, _ in proposal.relinks:
        is_safe &= chain.degree(chain.end(slot ^ 1)) == 1
    return loops.when(asked & ~is_safe, test, jnp.array(True))


def _evaluate(
    kernel: Kernel, tables: Tables, chain: Chain, proposal: Proposal, legal: Array, values: tuple
) -> tuple[tuple, list[Write]]:
    """The terms' totals after the proposal: by a local update, where a term has one."""
    totals, bookkeeping = [], []
    for term, parameters, total in zip(kernel.terms, tables.parameters, values, strict=True):
        if term.is_local:
            total, writes = term.step(parameters, edits.edit_of(chain, proposal, legal), total)
            bookkeeping += writes
        else:

            def measure(term: Term = term, parameters: PyTree = parameters) -> Total:
                return term.measure(parameters, writing.proposed_graph(chain, proposal, legal))

            total = loops.when(legal, measure, total)
        totals.append(total)
    return tuple(totals), bookkeeping
