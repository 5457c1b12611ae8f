"""Run a chain under a bias, and remove the bias by rejection sampling.

The bias is a factor of at least 1 in a graph's weight, which lets the chain tunnel between phases.
After each short segment of steps, the graph is kept with probability 1 / bias, which restores the
true law. The chain goes on from that graph whether or not it is kept. The graphs that are kept form
a reversible chain of the true weights, and only they advance the count of steps. If no graph is
kept for too long, the chain returns to the last one that was, which also preserves that law.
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

# Each kept graph advances the count of steps by this many segments, and the bias is scaled so that
# on average one segment in this many is kept. A larger number allows a stronger bias in the
# improbable region between the phases, but rejects more graphs.
SEGMENTS = 4


class _State(NamedTuple):
    time: Array  # in steps of the unbiased chain
    rejected: Array  # segments since the last graph was kept
    kept: Graphs  # the last graph that was kept
    graph: Graphs  # the current graph of the biased chain
    tally: Array  # the accepted attempts, or all of them under `counts_attempts`


class Rejection(NamedTuple):
    """The wrapper. The bias is the kernel's last term, and its logarithm is never negative."""

    segment: Word  # the steps between two tests
    patience: Word  # the rejected segments after which the chain returns to its last kept graph
    counts_attempts: np.bool_ = np.False_  # tally every attempt, and not only the accepted ones

    def walk(
        self,
        kernel: Kernel,
        tables: Tables,
        inner: chain.Walk,
        key: Array,
        first_step: Array,
        steps: tuple[Array, Array],
        graph: Graphs,
        in_step: bool = True,
    ) -> chain.Walked:
        """Run the biased walk `inner` until the kept graphs make up the range `steps`.

        Both ends of that range must be multiples of `SEGMENTS` segments.
        """
        term, bias, zero = kernel.terms[-1], tables.parameters[-1], jnp.uint32(0)
        assert isinstance(term, Biased)

        def one_segment(state: _State) -> _State:
            own_key = bits.derive(key, *chain.counters(first_step, state.time))
            # Segments at the same `time` share a key. They get different random numbers because the
            # high word of their step numbers is the count of rejections.
            first = jnp.stack([state.rejected, zero])
            span = (zero, jnp.asarray(self.segment))
            after, accepted, totals = inner(own_key, first, span, state.graph, False)
            log_bias = term.log_weight(bias, term.value(graph.nodes, totals[-1]))
            is_kept = chain.further_log_uniform(own_key, first) <= -log_bias
            ends = is_kept | (state.rejected >= self.patience)
            kept = jax.tree.map(functools.partial(jnp.where, is_kept), after, state.kept)
            return _State(
                state.time + ends * (SEGMENTS * self.segment),
                jnp.where(ends, zero, state.rejected + 1),
                kept,
                jax.tree.map(functools.partial(jnp.where, ends), kept, after),
                state.tally + jnp.where(self.counts_attempts, self.segment, accepted),
            )

        start = _State(steps[0], zero, graph, graph, zero)
        done = lax.while_loop(lambda state: state.time < steps[1], one_segment, start)
        return chain.Walked(done.kept, done.tally, ())
