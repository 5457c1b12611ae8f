"""Root a tree at its last node, and find its parents, subtree sizes and diameter.

Each quantity has two algorithms. One peels off the leaves in O(N) sequential steps. The other reads
the Euler tour, which is the walk down and up every link. That suits plain JAX on an accelerator
(the target "wide"), because it takes only O(log N) rounds.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxgraphs.backend.loops import (
    Iteration,
    Write,
    count,
    flat,
    narrowed,
    permuted,
    read,
    scatter,
    sequential,
    take,
    widened,
)
from jaxgraphs.backend.targets import ByTarget
from jaxgraphs.graphs.batch import Graphs
from jaxgraphs.graphs.euler_tour import euler_tour

_OfTree = Callable[[Graphs], Array]


class Rooted(NamedTuple):
    """A tree that is rooted at its last node. Both arrays leave out the root."""

    order: Array  # the nodes by the height of their subtrees, so each comes before its parent
    parent: Array  # the parent of each node, indexed by label


def _peeled(tree: Graphs, keeps_last: bool) -> tuple[Array, Array]:
    """Peel off a tree's leaves. Returns all nodes in that order, and the parent of each by label.

    The node that remains is the root. It is the last node if `keeps_last`, and otherwise a centre.
    Each node holds the XOR of its remaining neighbours. For a leaf that is its only neighbour, so
    no adjacency lists are needed.
    """
    nodes = tree.nodes
    # The memory has three parts: the XOR of each node's neighbours, its degree, and a queue.
    degree, queue = nodes, 2 * nodes
    ends = tree.edges.astype(jnp.uint32).ravel()

    def add_link(link: Array, memory: Array, carry: tuple) -> Iteration:
        first, second = read(ends, 2 * link), read(ends, 2 * link + 1)
        return [
            Write(first, read(memory, first) ^ second),
            Write(second, read(memory, second) ^ first),
        ], ()

    def enqueue(node: Array, memory: Array, tail: Array) -> Iteration:
        # Every node is written at the tail, but the tail advances only for a leaf.
        is_leaf = read(memory, degree + node) == 1
        return [Write(tail, node)], tail + is_leaf.astype(jnp.uint32)

    def peel(head: Array, memory: Array, tail: Array) -> Iteration:
        leaf = read(memory, queue + head)
        parent = read(memory, leaf)
        left = read(memory, degree + parent) - 1
        writes = [
            Write(parent, read(memory, parent) ^ leaf),
            Write(degree + parent, left),
            Write(tail, parent),
        ]
        return writes, tail + (left == 1).astype(jnp.uint32)

    zeros = jnp.zeros(nodes, jnp.uint32)
    # Adding one to the root's degree keeps it from ever becoming a leaf.
    degrees = tree.degrees.astype(jnp.uint32)
    if keeps_last:
        degrees += (jnp.arange(nodes) == nodes - 1).astype(jnp.uint32)
    # In 16-bit words this is as large as a chain's state, so on a GPU it can reuse the shared
    # memory that holds that state.
    memory = jnp.concatenate(narrowed([zeros, degrees, zeros], nodes))
    memory, _ = sequential(add_link, memory, nodes - 1)
    memory, tail = sequential(enqueue, memory, nodes - keeps_last, jnp.uint32(queue))
    memory, _ = sequential(peel, memory, nodes - 1, tail)
    length = nodes - keeps_last
    return widened(memory[queue : queue + length]), widened(memory[:length])


def root(tree: Graphs) -> Rooted:
    """Root a tree at its last node."""
    return Rooted(*_peeled(tree, True))


def repaired(rooted: Rooted) -> Rooted:
    """Return `rooted` if each node comes before its parent, as in a valid tree, or else a star.

    Later loops can then rely on that order, even if a user has passed off another graph as a tree.
    """
    last = len(rooted.order)
    labels = jnp.arange(last, dtype=jnp.uint32)
    places = scatter("set", jnp.full(last + 1, last, jnp.uint32), rooted.order, labels)
    is_tree = (take(places, rooted.parent) > places[:last]).all() & (rooted.parent <= last).all()
    return Rooted(jnp.where(is_tree, rooted.order, labels), jnp.where(is_tree, rooted.parent, last))


def subtree_sizes_by_node(tree: Graphs) -> Array:
    """Return the sizes of the subtrees of nodes 0 .. N - 2, by peeling."""
    rooted = root(tree)

    def add(position: Array, sizes: Array, carry: tuple) -> Iteration:
        node = read(rooted.order, position)
        parent = read(rooted.parent, node)
        return [Write(parent, read(sizes, parent) + read(sizes, node))], ()

    links = len(rooted.order)
    return sequential(add, jnp.ones(links + 1, jnp.int32), links)[0][:links]


def _longest_path_by_peeling(tree: Graphs) -> Array:
    """Return the diameter, by passing the height of each subtree up to its parent."""
    rooted = root(tree)

    def raise_parent(position: Array, heights: Array, longest: Array) -> Iteration:
        node = read(rooted.order, position)
        parent = read(rooted.parent, node)
        # `through` is the parent's height by way of this node, and `so_far` by way of its earlier
        # children. Their sum is the length of a path that turns at the parent.
        through, so_far = read(heights, node) + 1, read(heights, parent)
        return [Write(parent, jnp.maximum(through, so_far))], jnp.maximum(longest, through + so_far)

    links = len(rooted.order)
    return sequential(raise_parent, jnp.zeros(links + 1, jnp.int32), links, jnp.int32(0))[1]


def diameter_and_ends(tree: Graphs) -> tuple[Array, Array]:
    """Return the diameter, and the fewest leaves whose removal would shorten it.

    The tree is rooted at a centre, so that every longest path joins the deepest leaves of two of
    the root's branches. Only one such branch may keep those leaves.
    """
    order, parents = _peeled(tree, False)
    nodes, centre = tree.nodes, order[-1]

    def raise_parent(position: Array, memory: Array, carry: tuple) -> Iteration:
        # The memory holds each subtree's height, and then its number of leaves at that depth.
        # Subtrees come in order of height, so none is shorter than an earlier one.
        node = read(order, position)
        parent, height = read(parents, node), read(memory, node) + 1
        earlier = jnp.where(read(memory, parent) == height, read(memory, nodes + parent), 0)
        return [
            Write(parent, height),
            Write(nodes + parent, earlier + read(memory, nodes + node)),
        ], ()

    memory = jnp.concatenate([jnp.zeros(nodes, jnp.int32), jnp.ones(nodes, jnp.int32)])
    memory = sequential(raise_parent, memory, nodes - 1)[0]
    is_branch = (parents == centre) & (jnp.arange(nodes, dtype=jnp.uint32) != centre)
    heights, leaves = jnp.where(is_branch, memory[:nodes] + 1, 0), memory[nodes:]
    highest = read(memory, centre)
    deepest = jnp.where(heights == highest, leaves, 0)
    beside = deepest.sum(dtype=jnp.int32) - deepest.max()
    # If one branch is higher than all others, the longest paths end one level less deep in those.
    lower = jnp.where(is_branch & (heights == highest - 1), leaves, 0).sum(dtype=jnp.int32)
    ends = jnp.where(beside > 0, beside, jnp.clip(lower, 1, deepest.max()))
    return 2 * highest - (beside == 0), ends


# The parents of nodes 0 .. N - 2.
parents: ByTarget[_OfTree] = ByTarget(
    wide=lambda tree: euler_tour(tree).parents().astype(jnp.uint32),
    otherwise=lambda tree: root(tree).parent,
)
# The number of nodes below each link, in any order.
subtree_sizes: ByTarget[_OfTree] = ByTarget(
    wide=lambda tree: euler_tour(tree).subtree_sizes(), otherwise=subtree_sizes_by_node
)
# The diameter.
longest_path: ByTarget[_OfTree] = ByTarget(
    wide=lambda tree: euler_tour(tree).longest_path(), otherwise=_longest_path_by_peeling
)


def causal_parents(edges: Array) -> Array:
    """Return the parents of the nodes 1 .. N - 1 of a causal tree, which is rooted at node 0.

    Each is smaller than its child even if the tree is invalid, so that every climb ends.
    """
    parent = permuted(edges.min(axis=1), edges.max(axis=1) - 1)
    return jnp.clip(parent, 0, jnp.arange(len(parent), dtype=parent.dtype))


def causal_tree(parent: Array) -> Graphs:
    """Return the tree in which link l joins node l + 1 to `parent[l]`."""
    nodes = len(parent) + 1
    edges = jnp.stack([jnp.arange(1, nodes, dtype=jnp.int32), parent.astype(jnp.int32)], axis=1)
    return Graphs(edges, count(flat(edges), nodes), tree=True)


def as_edges(parent: Array) -> Array:
    """Return the edges in which link l joins node l to `parent[l]`."""
    return jnp.stack([jnp.arange(len(parent), dtype=parent.dtype), parent], axis=1)
