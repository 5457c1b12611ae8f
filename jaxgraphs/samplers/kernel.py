"""One step of the Metropolis-Hastings algorithm (Metropolis et al., 1953; Hastings, 1970).

A move proposes a change, and the single test in this module accepts or rejects it, whether the code
runs as plain JAX or as a fused kernel. A labelled graph weighs the product of W(n) over the degrees
n of its nodes, times any further factors, which are called terms. A proposal is accepted if log u
is below the log of the ratio of the new weight to the old, plus the move's log Hastings correction,
where u is uniform in (0, 1]. It must also keep the ensemble's constraints: a tree, a simple graph,
or a number of components.

Each term depends on one running total. A "local" term updates it from the links that change, and
any other term measures the whole proposed graph.

A step does not change the chain's buffer, but returns writes that are enabled only on acceptance. A
void attempt is one that is rejected whatever it proposes. Every move in a mixture is attempted at
every step, and all but the chosen one are void.
"""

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
from jaxgraphs.graphs.connectivity import component_sizes, count_components
from jaxgraphs.graphs.editing import adjacency, edits, search, writing
from jaxgraphs.graphs.editing.edits import link_finder
from jaxgraphs.graphs.editing.proposal import Move, Proposal
from jaxgraphs.graphs.editing.state import Chain, Layout, Needs
from jaxgraphs.observables.updates import Total
from jaxgraphs.samplers.terms import FUSED_ONLY, Term, local_cost


@dataclass(frozen=True)
class Kernel:
    """The static description of a step, to which its compiled code is specialised."""

    layout: Layout  # its `needs` are set from the moves, the terms and the components
    moves: tuple[Move, ...]
    terms: tuple[Term, ...]
    components: int  # the number of components that each graph must have, or 0 for any
    log_length: int = 0  # the number of attempts whose effect on the last term is logged
    searches: bool = True  # check the components by a local search, rather than count them all
    least_component: int = 0  # if given, check only that no component has fewer nodes
    relabels: bool = False  # whether a causal tree gets new labels between rounds of steps

    def __post_init__(self) -> None:
        needs = search.NEEDS if self.components and self.searches else Needs.NOTHING
        for term in self.terms:
            needs |= term.needs if term.is_local else Needs.NOTHING
        for move in self.moves:
            needs |= move.needs
        object.__setattr__(self, "layout", replace(self.layout, needs=needs))

    def with_constants(self, tables: "Tables") -> "Kernel":
        """Return the kernel with the traced constants of a user's terms bound to their formulas."""
        pairs = zip(self.terms, tables.constants, strict=True)
        return replace(
            self, terms=tuple(term.with_constants(constants) for term, constants in pairs)
        )

    def for_plain_jax(self) -> "Kernel":
        """Return the kernel with fresh measurements in place of updates that plain JAX cannot run.

        The totals are the same either way, and so the chains are too, unless a move is replaced.
        """
        terms = (replace(t, is_local=False) if t.needs & FUSED_ONLY else t for t in self.terms)
        moves = tuple(move.in_plain_jax or move for move in self.moves)
        return replace(self, moves=moves, terms=tuple(terms), searches=False)

    @property
    def independent_moves(self) -> list[Move]:
        """The moves that draw their own random numbers, rather than follow another move."""
        return [move for move in self.moves if not move.follows]

    @property
    def single_move(self) -> Move | None:
        """The only move, apart from any that follow it; or None if there are others, or terms."""
        return self.moves[0] if len(self.independent_moves) == 1 and not self.terms else None

    @property
    def scans(self) -> bool:
        """Whether a step may read the whole graph."""
        measures = not all(term.is_local for term in self.terms)
        counts_components = bool(self.components) and not self.searches
        return counts_components or measures or any(move.scans for move in self.moves)

    @property
    def cost(self) -> int:
        """The rough cost of a step, in units of the simplest step."""
        # Reading the whole graph is taken to cost one simple step for every 8 links.
        least = max(self.layout.links // 8, 1) if self.scans else local_cost(self.layout.needs)
        return max([least, *(term.cost(self.layout) for term in self.terms)])

    @property
    def workspace(self) -> int:
        """The bytes that a chain needs beyond its graph, when plain JAX runs all chains at once.

        This allows 128 bytes a link for the set of links, and as much for the terms' indexes.
        Measuring a whole graph is allowed 400 bytes for each node and link, as in
        `observables.batching`.
        """
        indexes = sum([self.layout.has_link_set, bool(self.layout.needs)])
        measured = (
            400 * (self.layout.nodes + self.layout.links) if self.for_plain_jax().scans else 0
        )
        return 128 * self.layout.links * indexes + measured

    @property
    def seldom(self) -> bool:
        """Whether writes are so rare or so many that a branch to skip rejected ones pays."""
        searches = self.layout.simple and link_finder(self.layout) is not adjacency
        return self.single_move is None or searches or bool(self.components)


class Tables(NamedTuple):
    """The numbers that a step looks up, which can change without a new compilation.

    For a directed graph, a table by degree has the out-degrees first and then the in-degrees.
    """

    # For each move, by degree n: log(W(n + 1) / W(n)), minus the move's `log_target_odds`. It is
    # what a node adds to the log ratio when it gains a link end.
    log_gain: tuple[Array, ...]
    log_weight: Array  # log W(n), for a node of degree n in a labelled graph
    parameters: tuple[PyTree, ...]  # for each term
    constants: tuple[tuple, ...]  # for each term: the constants of a user's function


class RandomDraws(NamedTuple):
    """The random numbers of one attempt.

    `first` and `second` are uniform integers, whose upper bounds are the move's `spans`. If the
    number of links fluctuates the spans do too, and then they are raw random words until `step`
    reduces them.
    """

    first: Array
    second: Array
    spare: Any  # a further random word, or None unless the move needs it
    log_uniform: Array  # the threshold of the Metropolis test; +inf makes the attempt void

    def at(self, position: Array) -> "RandomDraws":
        """Return the numbers of one attempt from those of a block of attempts."""
        return jax.tree.map(lambda column: read(column, position), self)


class Attempt(NamedTuple):
    """The outcome of one attempt, and the writes that carry it out if it was accepted."""

    accepted: Array
    writes: list[Write]
    values: tuple  # the terms' totals after the attempt
    proposed: tuple  # their totals on the proposed graph
    log_ratio: Array  # if there are terms, it is -inf for a void or illegal proposal


def step(
    kernel: Kernel, tables: Tables, index: int, choice: RandomDraws, memory: Array, values: tuple
) -> Attempt:
    """Attempt the move `kernel.moves[index]` once. `values` holds the terms' running totals."""
    chain, move = Chain(kernel.layout, memory), kernel.moves[index]

    def attempt() -> Attempt:
        return _attempt(kernel, tables, index, _within_spans(move, chain, choice), chain, values)

    if follows := move.follows:
        return _if_due(
            lambda: follows(chain, *_within_spans(move, chain, choice)[:2]), attempt, values
        )
    # Skipping a void attempt takes a branch, which pays only if an attempt is costly.
    is_costly = kernel.terms or kernel.components or kernel.layout.fluctuating
    if is_costly and len(kernel.independent_moves) > 1:
        return _if_due(lambda: choice.log_uniform < jnp.inf, attempt, values)
    return attempt()


def _within_spans(move: Move, chain: Chain, choice: RandomDraws) -> RandomDraws:
    """Reduce raw random words to integers below the move's spans, if the links fluctuate.

    The few words that would make those integers non-uniform void the attempt.
    """
    if not chain.layout.fluctuating:
        return choice
    spans = move.spans(chain.layout, chain.links)
    (first, unused), (second, left_over) = map(bits.below, choice[:2], spans)
    is_fair = bits.is_fair(unused, spans[0]) & bits.is_fair(left_over, spans[1])
    return RandomDraws(first, second, choice.spare, jnp.where(is_fair, choice.log_uniform, jnp.inf))


def _skip_unless_due(
    is_due: Callable[[], Array], attempt: Callable[[], Attempt], values: tuple
) -> Attempt:
    """Run the attempt inside a branch, and return a rejection if it is not due."""
    traced, shapes = jax.make_jaxpr(attempt, return_shape=True)()
    void = jax.tree.map(lambda x: jnp.zeros(x.shape, x.dtype), shapes)
    void = void._replace(values=values, proposed=values, log_ratio=jnp.float32(-jnp.inf))
    leaves, structure = jax.tree.flatten(void)
    result = jax.tree.unflatten(structure, loops.when(is_due(), jaxpr_as_fun(traced), leaves))
    rare = loops.Unlikely(result.accepted)
    return result._replace(writes=[write._replace(enabled=rare) for write in result.writes])


# An attempt that is not due would be void anyway, so skipping it only saves time.
_if_due = ByTarget(fused=_skip_unless_due, otherwise=lambda is_due, attempt, values: attempt())


def _attempt(
    kernel: Kernel, tables: Tables, index: int, choice: RandomDraws, chain: Chain, values: tuple
) -> Attempt:
    """Propose, check the constraints, update the terms, and apply the Metropolis test."""
    proposal = kernel.moves[index].propose(chain, choice.first, choice.second, choice.spare)
    log_ratio = _log_ratio(chain, proposal, tables.log_gain[index], tables.log_weight)

    # Without terms, the costly checks are needed only if the ratio passes the test. Terms can be
    # evaluated only on a legal graph, and may make up for any finite ratio.
    may_pass = log_ratio - choice.log_uniform > (-jnp.inf if kernel.terms else 0)
    accepted = _is_legal(chain, proposal, proposal.valid & may_pass)
    # The only move that follows another reverses a triangle, which cannot change the components.
    if kernel.components and not kernel.moves[index].follows and proposal.redrawn is None:
        accepted &= _keeps_components(kernel, chain, proposal, accepted)
    proposed, bookkeeping = proposed_totals(kernel, tables, chain, proposal, accepted, values)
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
    """Return the log of the Metropolis-Hastings ratio, without the terms.

    If a link end moves from a node of degree j to a uniformly chosen node of degree k, the ratio is
    W(k + 1) W(j - 1) / (W(k) W(j)). Except on trees, W(n) = n! w_n for the ensemble's node weights
    w_n. With R(n) = w_n / w_(n-1), that gives the ratio (k + 1) R(k + 1) / (j R(j)) of Burda,
    Correia and Krzywicki (2001).
    """
    # Adding -0 changes no float, not even the sign of a zero, so a compiler leaves it out.
    ratio = jnp.float32(-0.0) if proposal.log_hastings is None else proposal.log_hastings
    if proposal.added is not None or proposal.removed is not None:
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
        # The second half of a table is for in-degrees, or for the second side of a bipartite graph.
        second_side = loser >= (chain.layout.rows or chain.layout.nodes)
        side = second_side.astype(jnp.uint32) * (len(log_weight) // 2)
        lost, gained = lost + side, gained + side
    if count is None:
        growth, shrinkage = loops.read_each(log_gain, gained, lost - 1)
        return ratio + growth - shrinkage
    growth = read(log_weight, gained + count) - read(log_weight, gained)
    return ratio + growth + (read(log_weight, lost - count) - read(log_weight, lost))


def _log_ratio_of_resizing(
    chain: Chain, proposal: Proposal, log_gain: Array, table_length: int
) -> Array:
    """Return the change in the log weights of the nodes when a link is added or removed.

    `table_length` is the length of `log_gain` before any padding.
    """
    first, second = edits.shifts_of(chain, proposal)
    tail, head = chain.degrees(first.box, second.box)
    # The second end of a self-loop finds the degree already changed by the first.
    head = jnp.where(first.box == second.box, first.applied(head), head)
    head += table_length // 2 if chain.layout.directed or chain.layout.rows else 0
    if first.gains:
        return functools.reduce(jnp.add, loops.read_each(log_gain, tail, head))
    return -functools.reduce(jnp.add, loops.read_each(log_gain, tail - 1, head - 1))


def _is_legal(chain: Chain, proposal: Proposal, asked: Array) -> Array:
    """Return whether the proposal keeps a tree a tree, and a simple graph simple.

    Where `asked` is false, the costly checks are skipped and the result is false.
    """
    if proposal.keeps_tree is not None:
        asked = proposal.keeps_tree(asked)
    if chain.layout.simple:
        lacks = link_finder(chain.layout).lacks
        for _, pair in edits.new_links(chain, proposal):
            asked = lacks(chain, pair, asked & (pair[0] != pair[1]))
    return asked


def _keeps_components(kernel: Kernel, chain: Chain, proposal: Proposal, asked: Array) -> Array:
    """Return whether the proposal keeps the number of components, or their least size.

    Where `asked` is false, the test is skipped and the result is true.
    """

    def test() -> Array:
        if not kernel.searches:
            graph = writing.proposed_graph(chain, proposal, asked)
            if kernel.least_component:
                sizes = component_sizes(graph)
                return ((sizes == 0) | (sizes >= kernel.least_component)).all()
            return count_components(graph) == kernel.components
        edit = edits.edit_of(chain, proposal, asked)
        if kernel.least_component:
            return search.cuts_off_nothing_smaller(edit, kernel.least_component)
        if kernel.components == 1:
            return search.stays_connected(edit)
        return search.component_change(edit) == 0

    # Moving a leaf cannot change the components, so it needs no test. That holds only on simple,
    # undirected graphs: a directed degree counts one direction, and a multigraph's leaf can link to
    # itself.
    is_safe = jnp.array(
        chain.layout.simple and not chain.layout.directed and proposal.removed is None
    )
    for slot, _ in proposal.relinks:
        is_safe &= chain.degree(chain.end(slot ^ 1)) == 1
    return loops.when(asked & ~is_safe, test, jnp.array(True))


def proposed_totals(
    kernel: Kernel, tables: Tables, chain: Chain, proposal: Proposal, legal: Array, values: tuple
) -> tuple[tuple, list[Write]]:
    """Return the terms' totals on the proposed graph, and the writes that update their indexes.

    A local term uses its change statistic, and any other measures the proposed graph.
    """
    totals, bookkeeping, updated = [], [], Needs.NOTHING
    for term, parameters, total in zip(kernel.terms, tables.parameters, values, strict=True):
        if proposal.redrawn is not None and not term.reads_noise:
            pass  # the graph stays as it is
        elif term.is_local:
            total, writes = term.change_statistic(
                parameters, edits.edit_of(chain, proposal, legal), total
            )
            # The sizes of subtrees are changed by increments, so only one term may do that.
            if Needs.SUBTREES not in term.needs & updated:
                bookkeeping += writes
            updated |= term.needs
        else:

            def measure(term: Term = term, parameters: PyTree = parameters) -> Total:
                return term.measure(parameters, writing.proposed_graph(chain, proposal, legal))

            total = loops.when(legal, measure, total)
        totals.append(total)
    return tuple(totals), bookkeeping
