"""Chains that walk under a bias, and yet are only ever seen in the true law.

After each short leg, the graph is taken with odds of one over its bias, as in rejection sampling.
The graphs that are taken form a reversible chain of the true weights, and only they count as time.
A chain that has none taken for too long goes back to the last, which keeps that law.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxgraphs.backend import bits
from jaxgraphs.base.types import Word
from jaxgraphs.graphs.batch import Graphs
from jaxgraphs.samplers import chain
from jaxgraphs.samplers.kernel import Kernel, Tables
from jaxgraphs.samplers.terms import Biased

LEGS = 4  # that a taken graph counts for. The bias is scaled so that it takes as many on average.


class Detour(NamedTuple):
    """The bias is the kernel's last term. Its logarithm is never negative."""

    leg: Word  # steps
    patience: Word  # legs
    tallies_attempts: np.bool_ = np.False_  # tally every attempt, not only the accepted ones


class _State(NamedTuple):
    time: Array
    legs: Array  # since the last graph was taken
    taken: Graphs
    graph: Graphs
    accepted: Array


def run(
    kernel: Kernel,
    tables: Tables,
    detour: Detour,
    key: Array,
    first_step: Array,
    steps: Array,
    graph: Graphs,
) -> tuple[Graphs, Array]:
    """`steps` and `first_step` are multiples of `LEGS` legs."""
    term, bias, zero = kernel.terms[-1], tables.parameters[-1], jnp.uint32(0)
    assert isinstance(term, Biased)

    def leg(state: _State) -> _State:
        own = bits.derive(key, *chain.counters(first_step, state.time))
        first = jnp.stack([state.legs, zero])  # each leg has its own high word
        after, tally, totals = chain.walk(
            kernel, tables, own, first, (zero, jnp.asarray(detour.leg)), state.graph, False
        )
        log_bias = term.log_weight(bias, term.value(graph.nodes, totals[-1]))
        is_taken = chain.further_log_uniform(own, first) <= -log_bias
        ends = is_taken | (state.legs >= detour.patience)
        taken = jax.tree.map(functools.partial(jnp.where, is_taken), after, state.taken)
        return _State(
            state.time + ends * (LEGS * detour.leg),
            jnp.where(ends, zero, state.legs + 1),
            taken,
            jax.tree.map(functools.partial(jnp.where, ends), taken, after),
            state.accepted + jnp.where(detour.tallies_attempts, detour.leg, tally),
        )

    done = lax.while_loop(
        lambda state: state.time < steps, leg, _State(zero, zero, graph, graph, zero)
    )
    return done.taken, done.accepted
