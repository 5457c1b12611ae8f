"""Hang a tree from its last node: in O(N) by peeling its leaves, or in few rounds by its tour."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxgraphs.backend.loops import Turn, Write, narrowed, read, scatter, sequential, take, widened
from jaxgraphs.backend.targets import ByTarget
from jaxgraphs.graphs.batch import Graphs
from jaxgraphs.graphs.tours import tour

_OfTree = Callable[[Graphs], Array]


class Rooted(NamedTuple):
    """A tree that hangs from its last node."""

    order: Array  # the other nodes by the height of their subtrees, so each before its parent
    parent: Array  # of each of the other nodes, by label


def root(tree: Graphs) -> Rooted:
    """A leaf's only neighbour is the XOR of its neighbours, so no adjacency lists are needed."""
    nodes = tree.nodes
    degree, queue = nodes, 2 * nodes
    ends = tree.edges.astype(jnp.uint32).ravel()

    def add_link(link: Array, memory: Array, carry: tuple) -> Turn:
        first, second = read(ends, 2 * link), read(ends, 2 * link + 1)
        return [
            Write(first, read(memory, first) ^ second),
            Write(second, read(memory, second) ^ first),
        ], ()

    def enqueue(node: Array, memory: Array, tail: Array) -> Turn:
        is_leaf = read(memory, degree + node) == 1
        return [Write(tail, node)], tail + is_leaf.astype(jnp.uint32)

    def peel(head: Array, memory: Array, tail: Array) -> Turn:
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
    # A link from the root to nowhere keeps it from ever becoming a leaf.
    degrees = tree.degrees.astype(jnp.uint32) + (jnp.arange(nodes) == nodes - 1).astype(jnp.uint32)
    # In narrow words this is as large as a chain's state, whose shared memory it borrows on a GPU.
    memory = jnp.concatenate(narrowed([zeros, degrees, zeros], nodes))
    memory, _ = sequential(add_link, memory, nodes - 1)
    memory, tail = sequential(enqueue, memory, nodes - 1, jnp.uint32(queue))
    memory, _ = sequential(peel, memory, nodes - 1, tail)
    return Rooted(widened(memory[queue : queue + nodes - 1]), widened(memory[: nodes - 1]))


def repaired(rooted: Rooted) -> Rooted:
    """The same if each node comes before its parent, as in a true tree. Otherwise a star."""
    last = len(rooted.order)
    labels = jnp.arange(last, dtype=jnp.uint32)
    places = scatter("set", jnp.full(last + 1, last, jnp.uint32), rooted.order, labels)
    is_tree = (take(places, rooted.parent) > places[:last]).all() & (rooted.parent <= last).all()
    return Rooted(jnp.where(is_tree, rooted.order, labels), jnp.where(is_tree, rooted.parent, last))


def sizes_by_node(tree: Graphs) -> Array:
    """Of the subtrees of the nodes 0 .. N - 2, by peeling."""
    rooted = root(tree)

    def add(position: Array, sizes: Array, carry: tuple) -> Turn:
        node = read(rooted.order, position)
        parent = read(rooted.parent, node)
        return [Write(parent, read(sizes, parent) + read(sizes, node))], ()

    links = len(rooted.order)
    return sequential(add, jnp.ones(links + 1, jnp.int32), links)[0][:links]


def _longest_by_peeling(tree: Graphs) -> Array:
    rooted = root(tree)

    def raise_parent(position: Array, heights: Array, longest: Array) -> Turn:
        node = read(rooted.order, position)
        parent = read(rooted.parent, node)
        through, present = read(heights, node) + 1, read(heights, parent)
        return [Write(parent, jnp.maximum(through, present))], jnp.maximum(
            longest, through + present
        )

    links = len(rooted.order)
    return sequential(raise_parent, jnp.zeros(links + 1, jnp.int32), links, jnp.int32(0))[1]


# Of the nodes 0 .. N - 2.
parents: ByTarget[_OfTree] = ByTarget(
    wide=lambda tree: tour(tree).parents().astype(jnp.uint32),
    otherwise=lambda tree: root(tree).parent,
)
# The number of nodes below each link, in any order.
subtree_sizes: ByTarget[_OfTree] = ByTarget(
    wide=lambda tree: tour(tree).hanging(), otherwise=sizes_by_node
)
longest_path: ByTarget[_OfTree] = ByTarget(
    wide=lambda tree: tour(tree).longest_path(), otherwise=_longest_by_peeling
)


def as_edges(parent: Array) -> Array:
    """Link l joins node l to its parent."""
    return jnp.stack([jnp.arange(len(parent), dtype=parent.dtype), parent], axis=1)
