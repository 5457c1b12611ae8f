"""Relax a constraint for a round of steps: gaps in the allowed degrees, or connectedness.

A move changes a degree by one, so it cannot cross a degree whose weight is zero. For one round,
the degrees in the gaps therefore get a small weight. The round is kept if it ends with none of
them in use, and is undone otherwise. A fixed number of reversible steps is reversible, so the whole
round is a Metropolis move for the true weights.

Likewise a graph may fall apart during a round, which is undone unless it ends connected
(Gkantsidis, Mihail and Zegura, 2003). One test then replaces a search at each move.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxgraphs.base.types import Data
from jaxgraphs.graphs.batch import Graphs
from jaxgraphs.graphs.connectivity import count_components
from jaxgraphs.samplers import chain
from jaxgraphs.samplers.kernel import Kernel, Tables
from jaxgraphs.samplers.members import has_allowed_degrees
from jaxgraphs.theory.boxes import tilt


def round_length(links: int) -> int:
    """Return the steps in a round, which must be enough for a node to cross a gap.

    It is a power of two, with 8 to 16 steps for each link, and at least 256.
    """
    return max(1 << (8 * links).bit_length(), 256)


def relaxed_log_weights(log_weights: np.ndarray, nodes: int, link_ends: int) -> np.ndarray:
    """Fill the gaps so lightly that on average at most half a node of a graph lies in them.

    Most rounds then end with no node in a gap, and are kept. `log_weights` holds log w_n by degree
    n, with -inf in the gaps, for `nodes` nodes that share `link_ends` link ends. The gaps are
    filled by linear interpolation, and then all lowered by one constant.
    """
    allowed = np.flatnonzero(log_weights > -np.inf)
    degrees = np.arange(allowed[0], allowed[-1] + 1)
    filled = np.interp(degrees, allowed, log_weights[allowed])
    in_gap = log_weights[degrees] == -np.inf
    if not in_gap.any():
        return log_weights
    # A node's degree has about the law w_n exp(t n), where the tilt t gives it the right mean.
    # Under that law, the odds of lying in a gap are brought down to 1 / (2 nodes).
    tilted = filled + tilt(log_weights, link_ends / nodes) * degrees
    log_odds = np.logaddexp.reduce(tilted[in_gap]) - np.logaddexp.reduce(tilted[~in_gap])
    relaxed = log_weights.copy()
    relaxed[degrees] = filled - in_gap * max(log_odds + np.log(2 * nodes), 0)
    return relaxed


def connected_round_length(links: int) -> int:
    """Return the steps between two tests of connectedness: 2 to 4 a link, and at least 64."""
    return max(1 << (2 * links).bit_length(), 64)


class Relaxation(NamedTuple):
    """The wrapper, for gaps in the degrees or else for connectedness.

    For gaps, the kernel inside it must have the weights of `relaxed_log_weights`.
    """

    allowed: Data | None  # [sides, degrees]: whether the true weight is above zero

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
        """Take the steps of `inner` in rounds, and undo each round that ends outside."""
        length = (connected_round_length if self.allowed is None else round_length)(graph.links)

        def one_round(number: Array, before: tuple[Graphs, Array]) -> tuple[Graphs, Array]:
            start = steps[0] + number * length
            span = (start, jnp.minimum(start + length, steps[1]))
            graph, accepted, _ = inner(key, first_step, span, before[0], in_step)
            if self.allowed is None:
                keep = count_components(graph) == 1
            else:
                keep = has_allowed_degrees(kernel.layout.rows, jnp.asarray(self.allowed), graph)
            after = (graph, before[1] + accepted)
            return jax.tree.map(lambda new, old: jnp.where(keep, new, old), after, before)

        rounds = (steps[1] - steps[0] + length - 1) // length
        graph, accepted = lax.fori_loop(jnp.uint32(0), rounds, one_round, (graph, jnp.uint32(0)))
        return chain.Walked(graph, accepted, chain.initial_totals(kernel, tables, graph))
