"""The Euler tour of a tree, computed in O(log N) rounds of whole-array operations.

The tour walks along each link once in each direction. The order of the links at a node tells each
step which step follows it, and pointer doubling then numbers the steps (Tarjan and Vishkin, 1985).

A tree of N nodes has L = N - 1 links, so the steps are numbered 0 .. 2L - 1.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxgraphs.backend.loops import cumulative, permuted, take
from jaxgraphs.graphs.batch import Graphs


class EulerTour(NamedTuple):
    """A tour that starts and ends at the last node. The ends of link l have indices l and L + l."""

    ends: Array  # the node at each end
    times: Array  # the number of the step that leaves by each end

    def parents(self) -> Array:
        """Return the parents of nodes 0 .. N - 2. The tour first crosses each link downwards."""
        (first, second), (forth, back) = jnp.split(self.ends, 2), jnp.split(self.times, 2)
        return permuted(
            jnp.where(forth < back, first, second), jnp.where(forth < back, second, first)
        )

    def subtree_sizes(self) -> Array:
        """Return the number of nodes below each link."""
        # Between the two crossings of a link, the tour crosses each link below it twice.
        forth, back = jnp.split(self.times, 2)
        return (jnp.abs(forth - back) + 1) // 2

    def twins(self) -> Array:
        """Return, for each step, the step that crosses the same link in the other direction.

        A step descends if its twin comes later.
        """
        return permuted(jnp.roll(self.times, len(self.times) // 2), self.times)

    def longest_path(self) -> Array:
        """Return the diameter of the tree.

        The distance between two nodes is the sum of their depths, less twice the least depth that
        the tour reaches between them. Two running maxima maximise this over all pairs.
        """
        descends = self.twins() > jnp.arange(len(self.times), dtype=jnp.int32)
        depths = cumulative("sum", 2 * descends.astype(jnp.int32) - 1)
        return (cumulative("max", cumulative("max", depths) - 2 * depths) + depths).max()


def euler_tour(tree: Graphs) -> EulerTour:
    """Return the Euler tour of one tree."""
    ends = jnp.concatenate([tree.edges[:, 0], tree.edges[:, 1]]).astype(jnp.int32)
    slots = jnp.arange(len(ends), dtype=jnp.int32)
    home = len(ends)  # an extra step that ends the tour and points to itself
    # A step that arrives by one end of a node leaves by that node's next end, in cyclic order.
    owners, by_node = lax.sort((ends, slots), num_keys=2, is_stable=False)
    is_last = jnp.append(owners[1:] != owners[:-1], True)
    # A running maximum finds, in the sorted order, the first end of each end's node.
    first = cumulative("max", jnp.where(jnp.roll(is_last, 1), slots, 0))
    leaving = take(by_node, jnp.where(is_last, first, slots + 1))
    # A step is named by the end that it leaves by. It arrives by the link's other end, whose index
    # differs by L, hence the roll. The cycle is cut at the last end of the last node.
    following = jnp.roll(permuted(jnp.where(slots == home - 1, home, leaving), by_node), tree.links)

    # Each round doubles how far `ahead` points, and `steps` counts the steps up to there.
    def double(_: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        ahead, steps = state
        return take(ahead, ahead), steps + take(steps, ahead)

    start = (jnp.append(following, jnp.int32(home)), jnp.pad(jnp.ones_like(slots), (0, 1)))
    steps_left = lax.fori_loop(0, (home - 1).bit_length(), double, start)[1]
    return EulerTour(ends, home - steps_left[:-1])
