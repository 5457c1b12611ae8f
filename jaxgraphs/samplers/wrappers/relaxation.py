"""Sampling weights with gaps, which no move of one link end can cross.

For a round of steps the degrees in the gaps get a small weight. The round is kept if it ends with
none of them in use, and undone otherwise. A fixed number of reversible steps is reversible, so
this is a Metropolis move for the true weights.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxgraphs.graphs.batch import Graphs
from jaxgraphs.graphs.editing.state import Layout
from jaxgraphs.samplers.members import has_allowed_degrees
from jaxgraphs.theory.boxes import tilt


def round_length(links: int) -> int:
    return max(1 << (8 * links).bit_length(), 256)


def soften(log_weights: np.ndarray, nodes: int, balls: int) -> np.ndarray:
    """Fill the gaps so lightly that about half a node of a graph lies in them."""
    allowed = np.flatnonzero(log_weights > -np.inf)
    degrees = np.arange(allowed[0], allowed[-1] + 1)
    filled = np.interp(degrees, allowed, log_weights[allowed])
    in_gap = log_weights[degrees] == -np.inf
    if not in_gap.any():
        return log_weights
    tilted = filled + tilt(log_weights, balls / nodes) * degrees
    share = np.logaddexp.reduce(tilted[in_gap]) - np.logaddexp.reduce(tilted[~in_gap])
    softened = log_weights.copy()
    softened[degrees] = filled - in_gap * max(share + np.log(2 * nodes), 0)
    return softened


def run_in_rounds(
    layout: Layout,
    run: Callable[[tuple[Array, Array], Graphs], tuple[Graphs, Array]],
    allowed: Array,
    steps: Array,
    graph: Graphs,
) -> tuple[Graphs, Array]:
    length = round_length(layout.links)

    def attempt(number: Array, before: tuple[Graphs, Array]) -> tuple[Graphs, Array]:
        start = number * length
        graph, accepted = run((start, jnp.minimum(start + length, steps)), before[0])
        keep = has_allowed_degrees(layout.rows, allowed, graph)
        after = (graph, before[1] + accepted)
        return jax.tree.map(lambda new, old: jnp.where(keep, new, old), after, before)

    rounds = (steps + length - 1) // length
    return lax.fori_loop(jnp.uint32(0), rounds, attempt, (graph, jnp.uint32(0)))
