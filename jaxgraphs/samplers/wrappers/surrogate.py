"""Many plain moves between two measurements of a costly observable.

A fixed number of reversible steps is reversible, so a leap is a proposal that only the bias on the
observable has still to test. Its length is drawn afresh each time. A leap of one step is tested by
all weights at once, so that the bias can make up for a move that the ensemble would reject.
"""

import functools
from dataclasses import replace

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxgraphs.backend import bits, loops, rounding
from jaxgraphs.graphs.batch import Graphs
from jaxgraphs.samplers import chain
from jaxgraphs.samplers.chain import Running, Walked
from jaxgraphs.samplers.kernel import Attempt, Choice, Kernel, Tables
from jaxgraphs.samplers.terms import ENTRY, Binned, Placed

_BLOCK = 8  # most leaps are short
_SURE = -1e30  # a threshold that any legal move passes


def _note(tally: tuple, step: Array, before: tuple, attempts: list[Attempt]) -> tuple:
    """Whether the graph has changed, and the log ratio of the latest change."""
    moved, log_ratio = tally
    for made in attempts:
        moved, log_ratio = (
            moved | made.accepted,
            jnp.where(made.accepted, made.log_ratio, log_ratio),
        )
    return moved, log_ratio


def _plain_steps(
    kernel: Kernel, tables: Tables, key: Array, length: Array, running: Running
) -> tuple[Running, Array, Array]:
    """Also whether the graph has changed, and what the test of the leap still owes."""
    start = jnp.zeros(2, jnp.uint32)

    def untested(choice: Choice) -> Choice:
        is_sure = (length == 1) & (choice.log_uniform < jnp.inf)
        return choice._replace(log_uniform=jnp.where(is_sure, _SURE, choice.log_uniform))

    def draw(offsets: Array) -> list[Choice]:
        return list(map(untested, chain.choices(kernel, key, start, offsets, length)))

    block, tally = min(_BLOCK, loops.block_length(False)), (jnp.array(False), jnp.float32(0))
    after, (moved, log_ratio) = chain.take_steps(
        kernel, tables, draw, (start[0], length), running, tally, _note, block
    )
    return after, moved, jnp.where(length == 1, log_ratio, 0)


def walk(
    kernel: Kernel,
    tables: Tables,
    key: Array,
    first_step: Array,
    longest: Array,
    quota: Array,
    graph: Graphs,
) -> Walked:
    """`kernel.logged` leaps of up to `longest` steps, under the bias that is its last term.

    Those from `quota` on are void.
    """
    term, bias, nodes = kernel.terms[-1], tables.parameters[-1], graph.nodes
    assert isinstance(term, Binned)
    plain, tables, running = chain.begin(
        replace(kernel, terms=kernel.terms[:-1]),
        tables._replace(parameters=tables.parameters[:-1]),
        graph,
        in_step=False,
    )

    def leap(number: Array, carry: tuple[Running, Placed, Array]) -> tuple[Running, Placed, Array]:
        before, old, log = carry
        own = bits.derive(key, *chain.counters(first_step, number))
        share, test = map(bits.uniform, bits.threefry(own, jnp.uint32(0), jnp.uint32(3)))
        length = 1 + (rounding.product(share, share) * longest).astype(jnp.uint32)
        after, moved, owed = _plain_steps(plain, tables, own, length * (number < quota), before)
        new = loops.when(moved, lambda: term.measure(bias, after.graph(plain)), old)
        log_ratio = owed + term.log_ratio(bias, nodes, old, new)
        keep = functools.partial(jnp.where, rounding.log(test) < log_ratio)
        log = loops.overwritten(log, number, term.entry(nodes, old, new, log_ratio)[None])
        return jax.tree.map(keep, after, before), jax.tree.map(keep, new, old), log

    stop = jnp.uint32(kernel.logged)
    carry = (running, term.measure(bias, graph), jnp.zeros((kernel.logged, ENTRY), jnp.float32))
    running, placed, log = lax.fori_loop(
        jnp.uint32(0), loops.own_stop(jnp.minimum(quota, stop), stop), leap, carry
    )
    return Walked(running.graph(plain), log, (*running.totals, placed))
