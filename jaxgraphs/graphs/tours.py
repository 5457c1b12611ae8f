"""A walk round a tree, along each link and back, in O(log N) rounds of wide operations.

Each step knows the next from the order of the links at a node, and doubling those pointers
numbers the steps (Tarjan and Vishkin, 1985).
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxgraphs.backend.loops import placed, running, take
from jaxgraphs.graphs.batch import Graphs


class Tour(NamedTuple):
    """From the last node and back to it. The ends of link l are l and L + l."""

    ends: Array  # the node at each end
    times: Array  # the number of the step that leaves by each end

    def parents(self) -> Array:
        (first, second), (forth, back) = jnp.split(self.ends, 2), jnp.split(self.times, 2)
        return placed(
            jnp.where(forth < back, first, second), jnp.where(forth < back, second, first)
        )

    def hanging(self) -> Array:
        """The number of nodes below each link."""
        forth, back = jnp.split(self.times, 2)
        return (jnp.abs(forth - back) + 1) // 2

    def twins(self) -> Array:
        """For each step, the other one along its link. It comes later if this one descends."""
        return placed(jnp.roll(self.times, len(self.times) // 2), self.times)

    def longest_path(self) -> Array:
        """The depths of two nodes, less twice the least depth between them on the tour."""
        descends = self.twins() > jnp.arange(len(self.times), dtype=jnp.int32)
        depths = running("sum", 2 * descends.astype(jnp.int32) - 1)
        return (running("max", running("max", depths) - 2 * depths) + depths).max()


def tour(tree: Graphs) -> Tour:
    ends = jnp.concatenate([tree.edges[:, 0], tree.edges[:, 1]]).astype(jnp.int32)
    slots, home = jnp.arange(len(ends), dtype=jnp.int32), len(ends)
    owners, by_node = lax.sort((ends, slots), num_keys=2, is_stable=False)
    is_last = jnp.append(owners[1:] != owners[:-1], True)
    first = running("max", jnp.where(jnp.roll(is_last, 1), slots, 0))
    leaving = take(by_node, jnp.where(is_last, first, slots + 1))
    following = jnp.roll(placed(jnp.where(slots == home - 1, home, leaving), by_node), tree.links)

    def double(_: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        ahead, steps = state
        return take(ahead, ahead), steps + take(steps, ahead)

    start = (jnp.append(following, jnp.int32(home)), jnp.pad(jnp.ones_like(slots), (0, 1)))
    steps_left = lax.fori_loop(0, (home - 1).bit_length(), double, start)[1]
    return Tour(ends, home - steps_left[:-1])
