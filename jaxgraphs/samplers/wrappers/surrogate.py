"""Surrogate transitions (Liu, Monte Carlo Strategies in Scientific Computing, 2001).

When a bias acts on a costly observable, measuring it at every step would take nearly all the time.
So the chain makes a leap of many steps under the ensemble's weights alone. A fixed number of
reversible steps is reversible, so the leap is a proposal that only the bias has still to test.

The length of each leap is drawn afresh. A leap of one step is tested by all the weights at once, so
that the bias can make up for a move that the ensemble alone would reject.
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
from jaxgraphs.samplers.kernel import Attempt, Kernel, RandomDraws, Tables
from jaxgraphs.samplers.terms import LOG_ROW_LENGTH, Binned

_BLOCK = 8  # steps whose random numbers are drawn together. Most leaps would waste a longer block.
_ALWAYS = -1e30  # a threshold of the Metropolis test that every legal move passes


def _note_change(tally: tuple, step: Array, before: tuple, attempts: list[Attempt]) -> tuple:
    """Track whether the graph has changed, and the log ratio of the latest change."""
    moved, log_ratio = tally
    for made in attempts:
        moved |= made.accepted
        log_ratio = jnp.where(made.accepted, made.log_ratio, log_ratio)
    return moved, log_ratio


def _propose(
    kernel: Kernel, tables: Tables, key: Array, length: Array, running: Running
) -> tuple[Running, Array, Array]:
    """Take `length` unbiased steps.

    Returns the new state, whether the graph has changed, and the log ratio of the ensemble's
    weights that is still to be tested, which is zero unless the leap has one step.
    """
    start = jnp.zeros(2, jnp.uint32)

    def untested(choice: RandomDraws) -> RandomDraws:
        # A leap of one step skips the ensemble's test here, and makes it later with the bias. An
        # attempt whose threshold is +inf must still be rejected.
        is_sure = (length == 1) & (choice.log_uniform < jnp.inf)
        return choice._replace(log_uniform=jnp.where(is_sure, _ALWAYS, choice.log_uniform))

    def draw(offsets: Array) -> list[RandomDraws]:
        return list(map(untested, chain.choices(kernel, key, start, offsets, length)))

    block, tally = min(_BLOCK, loops.block_length(False)), (jnp.array(False), jnp.float32(0))
    after, (moved, log_ratio) = chain.take_steps(
        kernel, tables, draw, (start[0], length), running, tally, _note_change, block
    )
    return after, moved, jnp.where(length == 1, log_ratio, 0)


def walk(
    longest: Array,
    kernel: Kernel,
    tables: Tables,
    key: Array,
    first_step: Array,
    steps: tuple[Array, Array],
    graph: Graphs,
    in_step: bool = True,
    quota: Array | None = None,
) -> Walked:
    """Take the steps from `steps[0]` up to `steps[1]`, each a leap of up to `longest` moves.

    The bias is the kernel's last term. The other arguments and the result are as for `chain.walk`.
    """
    term, bias, nodes = kernel.terms[-1], tables.parameters[-1], graph.nodes
    stop = steps[1] if quota is None else jnp.minimum(steps[1], quota)
    unbiased, tables, running = chain.begin(
        replace(kernel, terms=kernel.terms[:-1]),
        tables._replace(parameters=tables.parameters[:-1]),
        graph,
        in_step=False,
    )

    def leap(number: Array, carry: tuple) -> tuple:
        before, old, tally = carry
        own_key = bits.derive(key, *chain.counters(first_step, number))
        # The moves use the random streams 0 to 2, which leaves stream 3 for the length and the
        # test. Squaring a uniform number favours short leaps.
        share, test = map(bits.uniform, bits.threefry(own_key, jnp.uint32(0), jnp.uint32(3)))
        length = 1 + (rounding.product(share, share) * longest).astype(jnp.uint32)
        # Leaps from `stop` on have no steps. `owed` is the ensemble's log ratio, if still untested.
        after, moved, owed = _propose(unbiased, tables, own_key, length * (number < stop), before)
        new = loops.when(moved, lambda: term.measure(bias, after.graph(unbiased)), old)
        log_ratio = owed + term.log_ratio(bias, nodes, old, new)
        accepted = rounding.log(test) < log_ratio
        if kernel.log_length:
            assert isinstance(term, Binned)
            tally = loops.overwritten(tally, number, term.log_row(nodes, old, new, log_ratio)[None])
        else:
            tally += (accepted & moved).astype(jnp.uint32)
        keep = functools.partial(jnp.where, accepted)
        return jax.tree.map(keep, after, before), jax.tree.map(keep, new, old), tally

    tally = (
        jnp.zeros((kernel.log_length, LOG_ROW_LENGTH), jnp.float32)
        if kernel.log_length
        else jnp.uint32(0)
    )
    carry = (running, term.measure(bias, graph), tally)
    running, total, tally = lax.fori_loop(steps[0], loops.own_stop(stop, steps[1]), leap, carry)
    return Walked(running.graph(unbiased), tally, (*running.totals, total))
