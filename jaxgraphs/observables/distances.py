"""Distances between distinct nodes. Paths follow the direction of directed links.

Pairs with no path between them are left out of the mean and of the diameter.
"""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float32, Int32

from jaxgraphs.compute import loops
from jaxgraphs.compute.loops import Write, read
from jaxgraphs.compute.targets import Forms
from jaxgraphs.graphs import Graphs
from jaxgraphs.observables.batching import observable
from jaxgraphs.observables.entries import Cost, Distribution, Scalar, Values
from jaxgraphs.structure import rooting
from jaxgraphs.structure.connectivity import arcs

# Of a search: the sources in a word, the most words, and their type.
_FRONTIER = Forms(printed=(32, 16, "uint32"), otherwise=(1, 128, "uint8"))


def _pairs_by_shells(tree: Graphs) -> Array:
    """On a tree, a walk that never turns back is a shortest path. O(N) for each distance."""
    sources, targets = arcs(tree.edges)

    def extend(state: tuple) -> tuple:
        distance, before, shell, pairs = state
        pairs = pairs.at[distance].set(shell.sum(dtype=jnp.float32))
        turning_back = (tree.degrees - (distance > 1)) * before
        after = loops.propagate("add", shell, sources, targets) - turning_back
        return distance + 1, shell, after, pairs

    ones = jnp.ones_like(tree.degrees)
    start = (jnp.int32(1), ones, tree.degrees, jnp.zeros(tree.nodes, jnp.float32))
    return lax.while_loop(lambda state: (state[2] > 0).any(), extend, start)[3]


def _pairs_by_merging(tree: Graphs) -> Array:
    """Join each subtree to its parent's, and count the new pairs from the two profiles of depth.

    A node's profile is a list along its deepest path, with the count of nodes at each depth.
    Subtrees come in order of height, so the joining one is never the shorter.
    """
    if not 1 < tree.nodes <= 2**16:  # the counts must fit in a word
        return _pairs_by_shells(tree)
    nodes, rooted = tree.nodes, rooting.root(tree)
    deeper, count, pairs, end = 0, nodes, 2 * nodes, jnp.uint32(nodes)

    def along(visit: Callable[[Array, Array, Array], Array], first: Array, memory: Array) -> Array:
        def step(state: tuple) -> tuple:
            depth, node, memory = state
            return depth + 1, read(memory, deeper + node), visit(depth, node, memory)

        start = (jnp.uint32(0), first, memory)
        return lax.while_loop(lambda state: state[1] != end, step, start)[2]

    def add(memory: Array, cell: Array, more: Array) -> Array:
        return loops.apply(memory, [Write(cell, read(memory, cell) + more)])

    def join(position: Array, memory: Array) -> Array:
        child = read(rooted.order, position)
        parent = read(rooted.parent, child)

        def pair_up(above: Array, old: Array, memory: Array) -> Array:
            def with_new(below: Array, new: Array, memory: Array) -> Array:
                found = read(memory, count + old) * read(memory, count + new)
                return add(memory, pairs + above + below + 1, found)

            return along(with_new, child, memory)

        def absorb(state: tuple) -> tuple:
            old, new, memory = state
            following = read(memory, deeper + old), read(memory, deeper + new)
            return *following, add(memory, count + new, read(memory, count + old))

        memory = along(pair_up, parent, memory)
        start = (read(memory, deeper + parent), child, memory)
        memory = lax.while_loop(lambda state: state[0] != end, absorb, start)[2]
        return loops.apply(memory, [Write(deeper + parent, child)])

    memory = jnp.concatenate([jnp.full(nodes, first, jnp.uint32) for first in (nodes, 1, 0)])
    return 2 * lax.fori_loop(0, nodes - 1, join, memory)[pairs:].astype(jnp.float32)


def _pairs_by_search(graph: Graphs) -> Array:
    """Breadth-first search from a block of sources at once: on a CPU, one bit for each."""
    sources, targets = graph.edges.T if graph.directed else arcs(graph.edges)
    per_word, most_words, dtype = _FRONTIER.chosen
    words = min(-(-graph.nodes // per_word), most_words)
    nodes = jnp.arange(graph.nodes, dtype=jnp.int32)[:, None]
    own_bit = (jnp.uint32(1) << (nodes % per_word).astype(jnp.uint32)).astype(dtype)

    def advance(state: tuple) -> tuple:
        distance, _, frontier, seen, pairs = state
        frontier = loops.propagate("or", frontier, sources, targets) & ~seen
        found = lax.population_count(frontier).sum(axis=1, dtype=jnp.int32).sum(dtype=jnp.float32)
        return distance + 1, found, frontier, seen | frontier, pairs.at[distance].add(found)

    def search(block: Array, pairs: Array) -> Array:
        columns = block * words + jnp.arange(words, dtype=jnp.int32)
        origin = jnp.where(nodes // per_word == columns[None], own_bit, 0)
        start = (jnp.int32(1), jnp.float32(1), origin, origin, pairs)
        return lax.while_loop(lambda state: state[1] > 0, advance, start)[4]

    blocks = -(-graph.nodes // (per_word * words))
    return lax.fori_loop(0, blocks, search, jnp.zeros(graph.nodes, jnp.float32))


_pairs_on_tree = Forms(printed=_pairs_by_merging, otherwise=_pairs_by_shells)


@Distribution("distance")
@observable
def distance_distribution(graphs: Graphs) -> Float32[Array, "*chains nodes"]:
    """The paper's two-point function: the share of pairs at each distance from 0 to N - 1.

    Entry 0 is 0. The shares add up to less than 1 if some pairs have no path.
    """
    pairs = _pairs_on_tree(graphs) if graphs.tree else _pairs_by_search(graphs)
    return pairs / float(max(graphs.nodes * (graphs.nodes - 1), 1))


@Scalar(cost=Cost.ALL_PAIRS)
@observable
def mean_distance(graphs: Graphs) -> Float32[Array, "*chains"]:
    """The mean distance of distinct nodes joined by a path; NaN if there are none."""
    nodes = graphs.nodes
    if graphs.tree:  # a link lies on the path of each pair that it separates
        below = rooting.subtree_sizes(graphs).astype(jnp.float32)
        return (below * (nodes - below)).sum() / (nodes * (nodes - 1) / 2)
    pairs = _pairs_by_search(graphs)
    return (pairs * jnp.arange(nodes, dtype=jnp.float32)).sum() / pairs.sum()


@Scalar(Values.COUNT, Cost.ALL_PAIRS)
@observable
def diameter(graphs: Graphs) -> Int32[Array, "*chains"]:
    """The largest finite distance."""
    if graphs.tree:
        return rooting.longest_path(graphs)
    return (_pairs_by_search(graphs) > 0).sum(dtype=jnp.int32)
