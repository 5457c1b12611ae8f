"""Rounds of steps under other weights, each kept or undone as a whole.

A fixed number of reversible steps is reversible. So a round is a proposal, and a Metropolis test
on the ratio of the true weights to the others makes the true law exact.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxgraphs.base.types import Word
from jaxgraphs.graphs import Graphs


class Detour(NamedTuple):
    """Rounds of `length` steps under the kernel's last term, which the ensemble lacks."""

    length: Word


def run(
    walk: Callable[[tuple[Array, Array], Graphs], tuple[Graphs, Array]],
    length: Word,
    is_kept: Callable[[Array, Graphs, Graphs], Array],
    steps: Array,
    graph: Graphs,
) -> tuple[Graphs, Array]:
    """`is_kept` takes a round's first step, and the graphs before and after it."""

    def attempt(number: Array, before: tuple[Graphs, Array]) -> tuple[Graphs, Array]:
        start = number * length
        graph, accepted = walk((start, jnp.minimum(start + length, steps)), before[0])
        keep, after = is_kept(start, before[0], graph), (graph, before[1] + accepted)
        return jax.tree.map(lambda new, old: jnp.where(keep, new, old), after, before)

    rounds = (steps + length - 1) // length
    return lax.fori_loop(jnp.uint32(0), rounds, attempt, (graph, jnp.uint32(0)))
