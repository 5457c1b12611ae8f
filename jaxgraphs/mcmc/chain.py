"""Many steps of one chain, with its random numbers drawn in blocks."""

from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from jaxgraphs.compute import bits, loops, pool, rounding
from jaxgraphs.compute.loops import Turn
from jaxgraphs.graphs import Graphs
from jaxgraphs.mcmc import adjacency, neighbours, state
from jaxgraphs.mcmc.kernel import Attempt, Choice, Kernel, Tables, link_finder, step

_STREAMS = 4
# Two indices share a word only while at most one attempt in 512 is voided to keep them fair.
_SHARED_WORD_SPAN = 2**23


def _choices(
    kernel: Kernel, key: Array, first_step: Array, offsets: Array, stop: Array
) -> list[Choice]:
    """For each move, the random numbers of the steps `first_step` (high, low) + `offsets`."""
    low = first_step[1] + offsets
    high = (first_step[0] + (low < offsets).astype(jnp.uint32)) * _STREAMS
    # The barrier splits a loop that is too long for the registers of a core.
    index_word, test_word = lax.optimization_barrier(bits.threefry(key, low, high))
    spare, mixing_word = bits.threefry(key, low, high + 2)
    log_uniform = rounding.log(bits.uniform(test_word))
    choices: list[Choice] = []
    leaders = [move for move in kernel.moves if not move.follows]
    for move in kernel.moves:
        if move.follows:
            choices.append(choices[-1])
            continue
        spans = move.spans(kernel.layout)
        first, unused = bits.below(index_word, spans[0])
        if spans[0] * spans[1] <= _SHARED_WORD_SPAN:
            second, unused = bits.below(unused, spans[1])
            counts = bits.is_fair(unused, spans[0] * spans[1])
        else:
            second_word = bits.threefry(key, low, high + 1)[0]
            second, left_over = bits.below(second_word, spans[1])
            counts = bits.is_fair(unused, spans[0]) & bits.is_fair(left_over, spans[1])
        if len(leaders) > 1:
            counts &= bits.below(mixing_word, len(leaders))[0] == leaders.index(move)
        threshold = jnp.where(counts & (offsets < stop), log_uniform, jnp.inf)
        choices.append(Choice(first, second, spare if move.needs_spare else None, threshold))
    return choices


def _log_entry(before: Array, attempts: list[Attempt]) -> Array:
    """The last term's value, its proposed value, and the log of the Metropolis ratio."""
    proposed, log_ratio = attempts[0].proposed[-1], attempts[0].log_ratio
    for other in attempts[1:]:
        proposed = jnp.where(other.log_ratio > log_ratio, other.proposed[-1], proposed)
        log_ratio = jnp.maximum(other.log_ratio, log_ratio)
    return jnp.stack([before, proposed, log_ratio])


def _set_up(kernel: Kernel, graph: Graphs) -> Array:
    """The chain's memory."""
    layout = kernel.layout
    regions, finder = state.regions(layout, graph), link_finder(layout)
    if layout.listed:
        regions.append(neighbours.region(layout, jnp.concatenate(regions[1:])))
    elif layout.simple:
        regions.append(jnp.zeros(finder.size(layout), jnp.uint32))
    holds_addresses = layout.simple and finder is not adjacency
    largest = sum(map(len, regions)) if holds_addresses else max(layout.nodes, 2 * layout.links)
    memory: Any = loops.padded(jnp.concatenate(loops.narrowed(regions, largest)))
    memory = memory if kernel.scans else pool.pooled(memory)
    return finder.fill(layout, memory) if layout.simple else memory


def run(
    kernel: Kernel,
    tables: Tables,
    key: Array,
    first_step: Array,
    steps: tuple[Array, Array],
    graph: Graphs,
) -> tuple[Graphs, Array]:
    """Take the steps from `steps[0]` up to `steps[1]`, counted from `first_step`.

    Returns the graph and the number of acceptances; or, if the kernel is logged, the log.
    """
    block = loops.BLOCK_LENGTH.chosen
    tables = tables._replace(log_gain=tuple(map(loops.padded, tables.log_gain)))
    values = tuple(
        term.value(parameters, graph)
        for term, parameters in zip(kernel.terms, tables.parameters, strict=True)
    )

    def run_block(number: Array, carry: tuple[Array, tuple]) -> tuple[Array, tuple]:
        start = steps[0] + number * block
        offsets = start + jnp.arange(block, dtype=jnp.uint32)
        choices = _choices(kernel, key, first_step, offsets, steps[1])

        def attempt(position: Array, memory: Array, before: tuple) -> Turn:
            tally, values = before
            attempts = []
            for index, drawn in enumerate(choices):  # all but one are void
                attempts.append(step(kernel, tables, index, drawn.at(position), memory, values))
                values = attempts[-1].values
            if kernel.logged:
                entry = _log_entry(before[1][-1], attempts)
                row = jnp.minimum(start + position, kernel.logged)
                tally = loops.overwritten(tally, row, entry[None])
            else:
                tally += sum(made.accepted.astype(jnp.uint32) for made in attempts)
            return [write for made in attempts for write in made.writes], (tally, values)

        length = loops.turns_of_block(steps[1] - start)
        return loops.sequential(attempt, carry[0], length, carry[1], seldom=kernel.seldom)

    tally = jnp.zeros((kernel.logged + 1, 3), jnp.float32) if kernel.logged else jnp.uint32(0)
    blocks = (steps[1] - steps[0] + block - 1) // block
    memory, (tally, _) = lax.fori_loop(
        jnp.uint32(0), blocks, run_block, (_set_up(kernel, graph), (tally, values))
    )
    graph = state.Chain(kernel.layout, pool.own(memory)).graph()
    return graph, tally[:-1] if kernel.logged else tally
