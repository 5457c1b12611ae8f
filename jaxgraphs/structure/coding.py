"""The Dandelion code: a bijection between labelled trees and arbitrary maps of nodes to nodes.

Hang the tree from its last node, and let each node point to its parent. Cut the path from node 0
to the root after each node that is smaller than all above it, and close each piece into a cycle
(Egecioglu and Remmel, 1986). The pointers of nodes 1 .. N - 2 are then free to take any values,
and a node's degree is one more than the pointers to it. So a pointer can be changed with no test
for cycles: that grafts a branch elsewhere or, on a cycle, rearranges the path.

A code here has N - 1 entries, the first of which is always N - 1, so that with `as_edges` it
shows every node as often as its degree.
"""

import jax.numpy as jnp
from jax import Array, lax

from jaxgraphs.compute import loops
from jaxgraphs.compute.loops import read, take
from jaxgraphs.compute.targets import Forms


def _far_ahead(pointers: Array) -> tuple[Array, Array]:
    """The node at least N steps ahead of each node, and the smallest one on the way."""
    labels = jnp.arange(len(pointers), dtype=jnp.uint32)
    rounds = (len(pointers) - 1).bit_length()
    if len(pointers) <= 2**16:  # both fit in one word, which halves the gathers

        def double_packed(_: Array, both: Array) -> Array:
            ahead = take(both, both >> 16)
            return (ahead >> 16 << 16) | jnp.minimum(both & 0xFFFF, ahead & 0xFFFF)

        both = lax.fori_loop(0, rounds, double_packed, pointers << 16 | labels)
        return both >> 16, both & 0xFFFF

    def double(_: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        ahead, smallest = state
        return take(ahead, ahead), jnp.minimum(smallest, take(smallest, ahead))

    return lax.fori_loop(0, rounds, double, (pointers, labels))


def decode(code: Array) -> Array:
    """The parents of nodes 0 .. N - 2."""
    last = len(code)
    labels = jnp.arange(last + 1, dtype=jnp.uint32)
    pointers = jnp.where(labels == 0, 0, jnp.append(code, jnp.uint32(last)))
    on_cycle, smallest = _far_ahead(pointers)
    leads_cycle = take(smallest, on_cycle) == labels
    return jnp.where(leads_cycle[:-1], take(pointers, _next_leaders(leads_cycle, labels)), code)


def _leaders_in_turn(leads_cycle: Array, labels: Array) -> Array:
    last = len(labels) - 1

    def note_leader(step: Array, following: Array, leader: Array) -> tuple[list, Array]:
        node = last - 1 - step
        return [loops.Write(node, leader)], jnp.where(read(leads_cycle, node), node, leader)

    return loops.sequential(note_leader, labels[:-1], last, jnp.uint32(last))[0]


def _leaders_at_once(leads_cycle: Array, labels: Array) -> Array:
    return loops.running("min", jnp.where(leads_cycle, labels, len(labels) - 1), reverse=True)[1:]


_next_leaders = Forms(printed=_leaders_in_turn, otherwise=_leaders_at_once)


def encode(parent: Array) -> Array:
    last = jnp.uint32(len(parent))
    pointers = jnp.append(parent, last)
    _, smallest_above = _far_ahead(pointers)
    return jnp.concatenate([last[None], _close_cycles(pointers, smallest_above)[1:-1]])


def _close_in_turn(pointers: Array, smallest_above: Array) -> Array:
    def close_cycle(state: tuple[Array, Array]) -> tuple[Array, Array]:
        code, leader = state
        first = read(pointers, leader)
        leader = read(smallest_above, first)
        return lax.dynamic_update_index_in_dim(code, first, leader, 0), leader

    start = (pointers, jnp.uint32(0))
    return lax.while_loop(lambda state: state[1] < len(pointers) - 1, close_cycle, start)[0]


def _close_at_once(pointers: Array, smallest_above: Array) -> Array:
    """Each leader names the next, so doubling finds all that follow node 0."""
    nodes, next_leader = len(pointers), take(smallest_above, pointers)

    def double(_: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        ahead, leads = state
        return take(ahead, ahead), loops.scatter(
            "max", leads, jnp.where(leads > 0, ahead, nodes), 1
        )

    start = (next_leader, jnp.zeros_like(pointers).at[0].set(1))
    leads = lax.fori_loop(0, (nodes - 1).bit_length(), double, start)[1]
    return loops.scatter("set", pointers, jnp.where(leads > 0, next_leader, nodes), pointers)


_close_cycles = Forms(wide=_close_at_once, otherwise=_close_in_turn)
