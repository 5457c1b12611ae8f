"""Take many Metropolis steps on one chain.

The graph is first unpacked into one buffer that the moves can edit. The random numbers are drawn
for a block of steps at a time, which a compiler can vectorise. They depend only on the chain's key
and the number of the step, so a run gives the same graphs however it is cut into calls.

A "term" is a factor in a graph's weight beyond the weights of the nodes. It depends on one running
total, which the chain carries. A "word" is a uint32. A step's number is given as `first_step`,
which has 64 bits in a high and a low word, plus an offset of one word.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import PyTree

from jaxgraphs.backend import bits, loops, pool, rounding
from jaxgraphs.backend.loops import Iteration
from jaxgraphs.backend.targets import ByTarget
from jaxgraphs.base.types import Word
from jaxgraphs.graphs.batch import Graphs
from jaxgraphs.graphs.editing import adjacency, incidence, lookahead, neighbours, state
from jaxgraphs.graphs.editing.edits import link_finder
from jaxgraphs.graphs.editing.state import Needs
from jaxgraphs.samplers.kernel import Attempt, Kernel, RandomDraws, Tables, step
from jaxgraphs.samplers.terms import LOG_ROW_LENGTH, Binned

_STREAMS = 4  # independent pairs of random words at each step: three for moves, one for wrappers
# Two indices are drawn from one random word if they have at most this many combinations. Then at
# most one attempt in 512 must be discarded to keep them exactly uniform.
_SHARED_WORD_SPAN = 2**23
_LOOKAHEAD = 3  # steps between a prefetch and the read, which cover a wait for the outer cache
_for_target = ByTarget(fused=lambda kernel: kernel, otherwise=Kernel.for_plain_jax)


# Updates a tally, given the step's number, the terms' totals before the step, and its attempts.
Note: TypeAlias = Callable[[PyTree, Array, tuple, list[Attempt]], PyTree]


class Running(NamedTuple):
    """A chain between two steps."""

    memory: Array
    totals: tuple  # of the terms

    def graph(self, kernel: Kernel) -> Graphs:
        return state.Chain(kernel.layout, pool.unpooled(self.memory)).graph()


class Walked(NamedTuple):
    """A chain after its last step."""

    graph: Graphs
    tally: Array  # the number of acceptances; or, if the kernel is logged, the log
    totals: tuple  # of the terms


# `walk` with its kernel and tables given. It takes the key, the first step, the range of steps, the
# graph and `in_step`. The kernels in `wrappers/` take one such function and give another.
Walk: TypeAlias = Callable[[Array, Array, tuple[Array, Array], Graphs, bool], Walked]


def counters(first_step: Array, offsets: Array) -> tuple[Array, Array]:
    """Return the two counter words of the first random stream at each of these steps.

    The generator is counter-based. The low counter word is that of the step's number. The high one
    is `_STREAMS` times the step's high word, and adding s to it gives stream s.
    """
    low = first_step[1] + offsets
    # `low < offsets` is the carry out of the low word.
    return low, (first_step[0] + (low < offsets).astype(jnp.uint32)) * _STREAMS


def further_log_uniform(key: Array, step: Array) -> Array:
    """Return the logarithm of a uniform number, from the stream that no move uses."""
    low, high = counters(step, jnp.uint32(0))
    return rounding.log(bits.uniform(bits.threefry(key, low, high + 3)[0]))


def choices(
    kernel: Kernel, key: Array, first_step: Array, offsets: Array, stop: Array
) -> list[RandomDraws]:
    """Draw, for each move, the random numbers of the steps `first_step` + `offsets`.

    One move is chosen at each step. The attempts of the others are made void, which means certain
    to be rejected, by a threshold of +inf. So are all attempts from the offset `stop` on, and the
    few whose words would make the move's two integers slightly non-uniform.
    """
    low, high = counters(first_step, offsets)
    # The barrier splits a loop that is too long for the registers of a core.
    index_word, test_word = lax.optimization_barrier(bits.threefry(key, low, high))
    spare, mixing_word = bits.threefry(key, low, high + 2)
    log_uniform = rounding.log(bits.uniform(test_word))
    drawn: list[RandomDraws] = []
    layout, independent_moves = kernel.layout, kernel.independent_moves
    second_word = bits.threefry(key, low, high + 1)[0]
    turn = bits.below(mixing_word, len(independent_moves))[0]
    if len(independent_moves) > 1:  # without a barrier, each move's loop would draw them again
        second_word, turn, log_uniform = lax.optimization_barrier((second_word, turn, log_uniform))
    for move in kernel.moves:
        if move.follows:
            drawn.append(drawn[-1])
            continue
        spans = move.spans(layout, layout.links)
        first, unused = bits.below(index_word, spans[0])
        # `counts` says whether the attempt is real. If the number of links fluctuates, the ranges
        # of the integers are known only at the step itself, which therefore gets the raw words.
        if layout.fluctuating:
            first, second, counts = index_word, second_word, jnp.array(True)
        elif spans[0] * spans[1] <= _SHARED_WORD_SPAN:
            second, unused = bits.below(unused, spans[1])
            counts = bits.is_fair(unused, spans[0] * spans[1])
        else:
            second, left_over = bits.below(second_word, spans[1])
            counts = bits.is_fair(unused, spans[0]) & bits.is_fair(left_over, spans[1])
        if not layout.fluctuating:
            first, second = loops.narrowed([first, second], max(map(int, spans)), "core")
        if len(independent_moves) > 1:
            counts &= turn == independent_moves.index(move)
        threshold = jnp.where(counts & (offsets < stop), log_uniform, jnp.inf)
        needs_spare = move.needs_spare or layout.noisy  # an added link takes it as its noise
        drawn.append(RandomDraws(first, second, spare if needs_spare else None, threshold))
    return drawn


def _count(tally: Array, step: Array, before: tuple, attempts: list[Attempt]) -> Array:
    """Add the accepted attempts of one step to the tally."""
    return tally + sum(made.accepted.astype(jnp.uint32) for made in attempts)


def _log(kernel: Kernel, log: Array, step: Array, before: tuple, attempts: list[Attempt]) -> Array:
    """Log how the step's one real attempt would change the last term, whether accepted or not."""
    term = kernel.terms[-1]
    assert isinstance(term, Binned)
    proposed, log_ratio = attempts[0].proposed[-1], attempts[0].log_ratio
    # A void attempt has a log ratio of -inf, so the real one has the largest.
    for other in attempts[1:]:
        prefer = functools.partial(jnp.where, other.log_ratio > log_ratio)
        proposed = jax.tree.map(prefer, other.proposed[-1], proposed)
        log_ratio = jnp.maximum(other.log_ratio, log_ratio)
    entry = term.log_row(kernel.layout.nodes, before[-1], proposed, log_ratio)
    # Steps beyond the length of the log go to an extra row, which `walk` drops.
    return loops.overwritten(log, jnp.minimum(step, kernel.log_length), entry[None])


def _set_up(kernel: Kernel, graph: Graphs, in_step: bool) -> Array:
    """Build the buffer that holds the graph and the indexes that the moves and terms need."""
    layout = kernel.layout
    regions, finder = state.regions(layout, graph), link_finder(layout)
    if layout.listed:
        regions.append(neighbours.region(layout, jnp.concatenate(regions[1:])))
    elif layout.has_link_set:
        regions.append(jnp.zeros(finder.size(layout), jnp.uint32))
    has_lists = Needs.NEIGHBOURS in layout.needs
    # The largest value that the buffer must hold decides whether 16 bits are enough. An index that
    # is made of lists holds addresses within itself.
    largest = layout.link_set if has_lists else max(layout.nodes, 2 * layout.links)
    if layout.has_link_set and finder is not adjacency:
        largest = sum(map(len, regions))
    largest = 2**32 - 1 if layout.noisy else largest
    is_copied = kernel.scans or not in_step  # as by a leap, which may be undone
    memory: Any = loops.padded(jnp.concatenate(loops.narrowed(regions, largest)), is_copied)
    memory = memory if is_copied else pool.pooled(memory)
    memory = incidence.fill(layout, memory) if has_lists else memory
    return finder.fill(layout, memory) if layout.has_link_set else memory


def initial_totals(kernel: Kernel, tables: Tables, graph: Graphs) -> tuple:
    """Return the value from which each term's running total starts."""
    pairs = zip(kernel.terms, tables.parameters, strict=True)
    return tuple(term.start(parameters, graph) for term, parameters in pairs)


def begin(
    kernel: Kernel, tables: Tables, graph: Graphs, in_step: bool
) -> tuple[Kernel, Tables, Running]:
    """Set a chain up, and return it with the kernel and tables adapted to the compiler's target.

    The target is the hardware, and whether the code runs as a fused kernel or as plain JAX.
    `in_step` says that all chains take the same number of steps, so that they can share one buffer.
    """
    kernel = _for_target(kernel)
    tables = tables._replace(log_gain=tuple(map(loops.padded, tables.log_gain)))
    totals = initial_totals(kernel, tables, graph)
    return kernel, tables, Running(_set_up(kernel, graph, in_step), totals)


def _cells_ahead(kernel: Kernel, drawn: RandomDraws, position: Array, memory: Array) -> list[Word]:
    """Return cells that the steps after `position` in a block will read, if they are cheap steps.

    In any other step, the wait for those cells is a small part of the cost.
    """
    if not (move := kernel.single_move) or kernel.cost > 1:
        return []
    chain = state.Chain(kernel.layout, memory)
    far, near = (drawn.at(position + steps)[:3] for steps in (2 * _LOOKAHEAD, _LOOKAHEAD))
    first = lookahead.first_reads(chain, lambda chain: move.propose(chain, *far))
    return first + lookahead.second_reads(chain, lambda chain: move.propose(chain, *near))


def take_steps(
    kernel: Kernel,
    tables: Tables,
    draw: Callable[[Array], list[RandomDraws]],
    steps: tuple[Array, Word],
    running: Running,
    tally: PyTree,
    note: Note,
    block: int,
) -> tuple[Running, PyTree]:
    """Take the steps from `steps[0]` up to `steps[1]`, and let `note` add each to the `tally`.

    `draw` gives the random numbers for the offsets of one `block` of steps.
    """

    def draw_block(number: Array) -> list[RandomDraws]:
        return draw(steps[0] + number * block + jnp.arange(block, dtype=jnp.uint32))

    def run_block(number: Array, drawn: list[RandomDraws], carry: tuple) -> tuple[Array, tuple]:
        start = steps[0] + number * block

        def attempt(position: Array, memory: Array, before: tuple) -> Iteration:
            tally, values = before
            attempts = []
            for index, each in enumerate(drawn):  # all but one are void
                attempts.append(step(kernel, tables, index, each.at(position), memory, values))
                values = attempts[-1].values
            tally = note(tally, start + position, before[1], attempts)
            writes = [write for made in attempts for write in made.writes]
            ahead = functools.partial(_cells_ahead, kernel, drawn[0], position, memory)
            return loops.prefetches(memory, ahead) + writes, (tally, values)

        memory, length = loops.chain_state(carry[0]), loops.steps_in_block(steps[1] - start, block)
        return loops.sequential(attempt, memory, length, carry[1], seldom=kernel.seldom)

    blocks = (steps[1] - steps[0] + block - 1) // block
    memory, (tally, totals) = loops.over_blocks(
        draw_block, run_block, blocks, (running.memory, (tally, running.totals))
    )
    return Running(memory, totals), tally


def walk(
    kernel: Kernel,
    tables: Tables,
    key: Array,
    first_step: Array,
    steps: tuple[Array, Array],
    graph: Graphs,
    in_step: bool = True,
    quota: Array | None = None,
) -> Walked:
    """Take the steps from `steps[0]` up to `steps[1]`, counted from `first_step`.

    Args:
        kernel: the moves, terms and constraints of a step.
        tables: the weights and the terms' parameters.
        key: the seed of this chain.
        first_step: the number of the step at offset 0, as a high and a low word.
        steps: the offsets at which to start and stop.
        graph: the chain's graph.
        in_step: whether `steps` is the same for all chains.
        quota: an offset from which steps do nothing. It may differ between chains even if they are
            `in_step`.
    """
    kernel, tables, running = begin(kernel, tables, graph, in_step)
    stop = steps[1] if quota is None else jnp.minimum(steps[1], quota)
    draw = functools.partial(choices, kernel, key, first_step, stop=stop)
    tally = (
        jnp.zeros((kernel.log_length + 1, LOG_ROW_LENGTH), jnp.float32)
        if kernel.log_length
        else jnp.uint32(0)
    )
    note: Note = functools.partial(_log, kernel) if kernel.log_length else _count
    own = (steps[0], loops.own_stop(stop, steps[1]))
    block = loops.block_length(kernel.cost == 1)
    running, tally = take_steps(kernel, tables, draw, own, running, tally, note, block)
    return Walked(running.graph(kernel), tally[:-1] if kernel.log_length else tally, running.totals)
