"""The Metropolis step: a move proposes, and this one test accepts, whatever the schedule."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from types import ModuleType
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import PyTree

from jaxgraphs.compute import loops
from jaxgraphs.compute.loops import Write, read
from jaxgraphs.compute.targets import Forms
from jaxgraphs.graphs import Graphs
from jaxgraphs.mcmc import adjacency, link_set, neighbours
from jaxgraphs.mcmc.proposal import Move, Proposal, Transfer
from jaxgraphs.mcmc.state import Chain, Layout
from jaxgraphs.mcmc.terms import Term
from jaxgraphs.structure.connectivity import count_components

_FOR_SMALL_GRAPHS: Forms[ModuleType] = Forms(core=adjacency, otherwise=link_set)


def link_finder(layout: Layout) -> ModuleType:
    """What tells a simple graph which links exist. The choice changes no result."""
    if layout.listed:
        return neighbours
    return _FOR_SMALL_GRAPHS.chosen if adjacency.fits(layout) else link_set


@dataclass(frozen=True)
class Kernel:
    """Everything that the compiled step is specialised to."""

    layout: Layout
    moves: tuple[Move, ...]
    terms: tuple[Term, ...]
    components: int  # that each graph must have; 0 for any number
    logged: int = 0  # attempts whose effect on the last term is written down

    @property
    def lone_move(self) -> Move | None:
        """The move, if there is one only beside any that follow it, and no term decides on it."""
        alone = all(move.follows for move in self.moves[1:]) and not self.terms
        return self.moves[0] if alone else None

    @property
    def scans(self) -> bool:
        """Whether a step may read the whole graph."""
        measures = any(term.update is None for term in self.terms)
        return bool(self.components) or measures or any(move.scans for move in self.moves)

    @property
    def cost(self) -> int:
        """Roughly, how many plain steps one of these is worth."""
        return max(self.layout.links // 8, 1) if self.scans else 1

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


class Choice(NamedTuple):
    """The random numbers of one attempt."""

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
    values: tuple  # of the terms, afterwards
    proposed: tuple  # what they would be on the proposed graph
    log_ratio: Array  # -inf if the proposal is void or illegal


def step(
    kernel: Kernel, tables: Tables, index: int, choice: Choice, memory: Array, values: tuple
) -> Attempt:
    """One attempt of move `index`."""
    chain, follows = Chain(kernel.layout, memory), kernel.moves[index].follows
    attempt = functools.partial(_attempt, kernel, tables, index, choice, chain, values)
    if follows is None:
        return attempt()
    return _if_due(functools.partial(follows, chain, choice.first, choice.second), attempt, values)


def _skipping(
    is_due: Callable[[], Array], attempt: Callable[[], Attempt], values: tuple
) -> Attempt:
    void = jax.tree.map(lambda x: jnp.zeros(x.shape, x.dtype), jax.eval_shape(attempt))
    void = void._replace(values=values, proposed=values, log_ratio=jnp.float32(-jnp.inf))
    made = loops.when(is_due(), attempt, void)
    rare = loops.Seldom(made.accepted)
    return made._replace(writes=[write._replace(enabled=rare) for write in made.writes])


# An attempt that is not due is void by itself, so to skip it only saves time.
_if_due = Forms(printed=_skipping, otherwise=lambda is_due, attempt, values: attempt())


def _attempt(
    kernel: Kernel, tables: Tables, index: int, choice: Choice, chain: Chain, values: tuple
) -> Attempt:
    proposal = kernel.moves[index].propose(chain, choice.first, choice.second, choice.spare)
    log_ratio = _log_ratio(chain, proposal, tables.log_gain[index], tables.log_weight)

    # Further terms can only be judged on a legal graph, but may make up for any finite ratio.
    hopeful = log_ratio - choice.log_uniform > (-jnp.inf if kernel.terms else 0)
    accepted = _is_legal(chain, proposal, proposal.valid & hopeful)
    if kernel.components and not kernel.moves[index].follows:  # a reversal parts nothing
        accepted &= _keeps_components(kernel.components, chain, proposal, accepted)
    proposed, bookkeeping = _evaluate(kernel, tables, chain, proposal, accepted, values)
    if kernel.terms:
        for term, parameters, old, new in zip(
            kernel.terms, tables.parameters, values, proposed, strict=True
        ):
            log_ratio += term.log_weight(parameters, new) - term.log_weight(parameters, old)
        log_ratio = jnp.where(accepted, log_ratio, -jnp.inf)
        accepted = choice.log_uniform < log_ratio
    if kernel.layout.simple and not kernel.layout.listed:
        bookkeeping += link_finder(kernel.layout).refile(chain, _new_pairs(chain, proposal))

    writes = [write._replace(enabled=accepted) for write in _changes(chain, proposal) + bookkeeping]
    kept = tuple(jnp.where(accepted, new, old) for new, old in zip(proposed, values, strict=True))
    return Attempt(accepted, writes, kept, proposed, log_ratio)


def _log_ratio(chain: Chain, proposal: Proposal, log_gain: Array, log_weight: Array) -> Array:
    """With uniform targets, the paper's (n_k + 1) R(n_k + 1) / (n_j R(n_j))."""
    ratio = jnp.float32(0) if proposal.log_hastings is None else proposal.log_hastings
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


def _changes(chain: Chain, proposal: Proposal) -> list[Write]:
    if chain.layout.listed:
        return neighbours.exchange(chain, *(slot for slot, _ in proposal.relinks))
    writes = [Write(slot, node) for slot, node in proposal.relinks]
    if proposal.transfer is not None:
        loser, gainer, count = proposal.transfer
        moved = 1 if count is None else count
        lost, gained = chain.degrees(loser, gainer)
        writes.append(Write(chain.layout.degrees + loser, lost - moved))
        writes.append(Write(chain.layout.degrees + gainer, gained + moved))
    return writes


def _new_pairs(chain: Chain, proposal: Proposal) -> list[tuple[Array, tuple[Array, Array]]]:
    """Each changed link, with its ends as they would be."""
    pairs = []
    for slot, node in proposal.relinks:
        pair = (chain.end(slot ^ 1), node)
        if chain.layout.directed:
            is_head = slot & 1 == 1
            pair = (jnp.where(is_head, *pair), jnp.where(is_head, *pair[::-1]))
        pairs.append((slot >> 1, pair))
    return pairs


def _is_legal(chain: Chain, proposal: Proposal, asked: Array) -> Array:
    if proposal.keeps_tree is not None:
        asked = proposal.keeps_tree(asked)
    if chain.layout.simple:
        lacks = link_finder(chain.layout).lacks
        for _, pair in _new_pairs(chain, proposal):
            asked = lacks(chain, pair, asked & (pair[0] != pair[1]))
    return asked


def _proposed_graph(chain: Chain, proposal: Proposal, legal: Array) -> Graphs:
    writes = [write._replace(enabled=legal) for write in _changes(chain, proposal)]
    copy = chain.memory[: chain.layout.counts]
    return Chain(chain.layout, loops.apply(copy, writes)).graph()


def _keeps_components(count: int, chain: Chain, proposal: Proposal, asked: Array) -> Array:
    def search() -> Array:
        if chain.layout.listed:
            return neighbours.stays_connected(chain, *(slot for slot, _ in proposal.relinks))
        return count_components(_proposed_graph(chain, proposal, asked)) == count

    # Degrees of a directed graph count one direction, and a multigraph's leaf can link to itself.
    moves_leaf = jnp.array(chain.layout.simple and not chain.layout.directed)
    for slot, _ in proposal.relinks:
        moves_leaf &= chain.degree(chain.end(slot ^ 1)) == 1
    return loops.when(asked & ~moves_leaf, search, jnp.array(True))


def _evaluate(
    kernel: Kernel, tables: Tables, chain: Chain, proposal: Proposal, legal: Array, values: tuple
) -> tuple[tuple, list[Write]]:
    """The terms' values after the proposal: in O(1) where a term knows how."""
    transfer: Transfer | None = proposal.transfer
    new_values, bookkeeping = [], []
    for term, parameters, value in zip(kernel.terms, tables.parameters, values, strict=True):
        if term.update is None:

            def measure(term: Term = term, parameters: PyTree = parameters) -> Array:
                return term.value(parameters, _proposed_graph(chain, proposal, legal))

            value = loops.when(legal, measure, value)
        elif transfer is not None:
            value, writes = term.update.step(chain, transfer, value)
            bookkeeping += writes
        new_values.append(value)
    return tuple(new_values), bookkeeping
