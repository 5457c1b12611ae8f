"""The Dandelion code, a bijection between labelled trees and arbitrary maps of nodes to nodes.

The bijection is that of Egecioglu and Remmel (1986). Root the tree at its last node, and let each
node point to its parent. Cut the path from node 0 to the root after each node that is smaller than
all nodes above it, and close each piece into a cycle. The smallest node of a cycle is called its
leader.

The pointers of nodes 1 .. N - 2 are then free to take any values, and a node's degree is one more
than the number of pointers to it. So a move can change a pointer with no test for cycles. The
change grafts a branch elsewhere or, if the node lies on a cycle, rearranges the path.

A code here holds the pointers of nodes 0 .. N - 2, the first of which is always N - 1. With that
entry, the pairs (node, pointer) contain every node as often as its degree.
"""

import jax.numpy as jnp
from jax import Array, lax

from jaxgraphs.backend import loops
from jaxgraphs.backend.loops import Iteration, Write, read, take
from jaxgraphs.backend.targets import ByTarget


def _far_ahead(pointers: Array) -> tuple[Array, Array]:
    """Return, for each node, a node at least N pointers ahead and the smallest one on the way.

    Pointer doubling takes O(log N) rounds. The node that it reaches always lies on a cycle.
    """
    labels = jnp.arange(len(pointers), dtype=jnp.uint32)
    rounds = (len(pointers) - 1).bit_length()
    if len(pointers) <= 2**16:  # two labels fit in one word, which halves the gathers

        def double_packed(_: Array, both: Array) -> Array:
            ahead = take(both, both >> 16)
            return (ahead >> 16 << 16) | jnp.minimum(both & 0xFFFF, ahead & 0xFFFF)

        both = lax.fori_loop(0, rounds, double_packed, pointers << 16 | labels)
        return both >> 16, both & 0xFFFF

    def double(_: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        ahead, smallest = state
        return take(ahead, ahead), jnp.minimum(smallest, take(smallest, ahead))

    return lax.fori_loop(0, rounds, double, (pointers, labels))


def _leaders_by_doubling(pointers: Array) -> Array:
    """Mark the leaders of the cycles in O(log N) rounds of whole-array operations."""
    on_cycle, smallest = _far_ahead(pointers)
    return take(smallest, on_cycle) == jnp.arange(len(pointers), dtype=jnp.uint32)


def _leaders_by_peeling(pointers: Array) -> Array:
    """Mark the leaders of the cycles in O(N) sequential steps.

    Nodes to which nothing points are removed until only the cycles remain. Each cycle is then
    walked once, from its smallest node.
    """
    nodes = len(pointers)
    # The memory has three parts: the count of pointers to each node, the pointers, and a queue.
    ahead, queue = nodes, 2 * nodes

    def count(node: Array, memory: Array, carry: tuple) -> Iteration:
        target = read(memory, ahead + node)
        return [Write(target, read(memory, target) + 1)], ()

    # Every node is written at the tail, but the tail advances only if nothing points to it.
    def enqueue(node: Array, memory: Array, tail: Array) -> Iteration:
        return [Write(tail, node)], tail + (read(memory, node) == 0).astype(jnp.uint32)

    def peel(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        memory, head, tail = state
        target = read(memory, ahead + read(memory, head))
        left = read(memory, target) - 1
        memory = loops.apply(memory, [Write(target, left), Write(tail, target)])
        return memory, head + 1, tail + (left == 0).astype(jnp.uint32)

    def keep_first(first: Array, memory: Array) -> Array:
        """Unmark the rest of the cycle through `first`, if that node is still marked."""

        def clear(state: tuple[Array, Array]) -> tuple[Array, Array]:
            memory, node = state
            # Reading after the write would force a copy of the memory.
            following = read(memory, ahead + node)
            return loops.apply(memory, [Write(node, jnp.uint32(0))]), following

        second = jnp.where(read(memory, first) > 0, read(memory, ahead + first), first)
        return lax.while_loop(lambda state: state[1] != first, clear, (memory, second))[0]

    zeros = jnp.zeros(nodes, jnp.uint32)
    memory = jnp.concatenate(loops.narrowed([zeros, pointers, zeros], nodes))
    memory, _ = loops.sequential(count, memory, nodes)
    memory, tail = loops.sequential(enqueue, memory, nodes, jnp.uint32(queue))
    start = (memory, jnp.uint32(queue), tail)
    memory = lax.while_loop(lambda state: state[1] < state[2], peel, start)[0]
    return lax.fori_loop(jnp.uint32(0), jnp.uint32(nodes), keep_first, memory)[:nodes] > 0


# Marks each node that is the smallest of a cycle.
_leads_cycle = ByTarget(fused=_leaders_by_peeling, otherwise=_leaders_by_doubling)


def decode(code: Array) -> Array:
    """Return the parents of nodes 0 .. N - 2 in the tree that has this code.

    Node 0 and the root count as cycles of their own. To rebuild the path, each leader takes over
    the pointer of the next larger leader. All other nodes keep their pointers.
    """
    last = len(code)
    labels = jnp.arange(last + 1, dtype=jnp.uint32)
    pointers = jnp.where(labels == 0, 0, jnp.minimum(jnp.append(code, jnp.uint32(last)), last))
    leads_cycle = _leads_cycle(pointers)
    return jnp.where(leads_cycle[:-1], take(pointers, _next_leaders(leads_cycle, labels)), code)


def _next_leaders_sequential(leads_cycle: Array, labels: Array) -> Array:
    """Return, for each of the nodes 0 .. N - 2, the smallest leader with a larger label."""
    last = len(labels) - 1

    def note_leader(step: Array, following: Array, leader: Array) -> tuple[list, Array]:
        node = last - 1 - step
        return [Write(node, leader)], jnp.where(read(leads_cycle, node), node, leader)

    return loops.sequential(note_leader, labels[:-1], last, jnp.uint32(last))[0]


def _next_leaders_parallel(leads_cycle: Array, labels: Array) -> Array:
    """Return the same as `_next_leaders_sequential`, by a running minimum."""
    return loops.cumulative("min", jnp.where(leads_cycle, labels, len(labels) - 1), reverse=True)[
        1:
    ]


_next_leaders = ByTarget(fused=_next_leaders_sequential, otherwise=_next_leaders_parallel)


def encode(parent: Array) -> Array:
    """Return the code of the tree in which nodes 0 .. N - 2 have these parents."""
    last = jnp.uint32(len(parent))
    return jnp.concatenate([last[None], _close_cycles(jnp.append(parent, last))[1:-1]])


def _close_cycles_sequential(pointers: Array) -> Array:
    """Climb from node 0 to the root, and cut the path into cycles on the way back down.

    `pointers` holds the parent of every node, with the root as its own parent. The result holds the
    pointers of the code.
    """
    last = len(pointers) - 1

    def is_below_root(state: tuple[Array, Array, Array]) -> Array:
        return (state[2] != last) & (state[1] < last)  # the bound ends the loop on invalid trees

    def climb(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        path, length, node = state
        parent = read(pointers, node)
        return lax.dynamic_update_index_in_dim(path, parent, length, 0), length + 1, parent

    start = (jnp.zeros_like(pointers), jnp.uint32(0), jnp.uint32(0))
    path, length, _ = lax.while_loop(is_below_root, climb, start)

    def descend(step: Array, code: Array, leader: Array) -> Iteration:
        """Point the current leader at this node. The last such write closes its cycle."""
        node = read(path, length - 1 - step)
        leader = jnp.minimum(leader, node)
        return [Write(leader, node)], leader

    return loops.sequential(descend, pointers, length, jnp.uint32(last))[0]


def _close_cycles_parallel(pointers: Array) -> Array:
    """Cut the path from node 0 to the root into cycles, by pointer doubling.

    Each leader determines the next one up the path, so doubling finds all that follow node 0.
    """
    # The next leader up the path is the smallest of all the nodes above.
    nodes, next_leader = len(pointers), take(_far_ahead(pointers)[1], pointers)

    def double(_: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        ahead, leads = state
        return take(ahead, ahead), loops.scatter(
            "max", leads, jnp.where(leads > 0, ahead, nodes), 1
        )

    start = (next_leader, jnp.zeros_like(pointers).at[0].set(1))
    leads = lax.fori_loop(0, (nodes - 1).bit_length(), double, start)[1]
    return loops.scatter("set", pointers, jnp.where(leads > 0, next_leader, nodes), pointers)


_close_cycles = ByTarget(wide=_close_cycles_parallel, otherwise=_close_cycles_sequential)
