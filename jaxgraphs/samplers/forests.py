"""A Gibbs sampler of uniform forests with given degrees, none of which is zero.

A chain's state says only which tree each node lies in. A round takes O(N). It draws each tree
uniformly from those with its nodes and degrees, and cuts some links at random, which leaves
connected pieces. A piece that touches only one cut link is said to hang by it. The hanging pieces
are then permuted at random among those links. Every such shuffle gives a forest of the same degrees
in which the same pieces hang, so all are accepted.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxgraphs.backend import bits, loops
from jaxgraphs.backend.loops import Write, read, take
from jaxgraphs.base.types import Seed
from jaxgraphs.graphs.connectivity import component_labels


class CodeNodes(NamedTuple):
    """A degree sequence, as the lists of nodes from which the trees' codes are made."""

    leaves: Array
    inner: Array  # each node that is not a leaf, repeated (degree - 1) times


def code_nodes(degrees: np.ndarray) -> CodeNodes:
    """Split a degree sequence into its leaves and its repeated inner nodes."""
    nodes = np.arange(len(degrees), dtype=np.int32)
    return CodeNodes(nodes[degrees == 1], np.repeat(nodes, degrees - 1))  # type: ignore[arg-type]


def _sorted_by(groups: Array, items: Array, count: int) -> Array:
    """Sort `items` stably by `groups[items]`, which lie below `count`, with a counting sort."""
    keys = take(groups, items)
    sizes = loops.count(keys, count)
    starts = count + jnp.cumsum(sizes, dtype=jnp.int32) - sizes

    # The memory holds the next free address of each group, and then the sorted items.
    def place(index: Array, memory: Array, carry: tuple) -> tuple[list[Write], tuple]:
        key = read(keys, index)
        free = read(memory, key)
        return [Write(free, read(items, index)), Write(key, free + 1)], carry

    return loops.sequential(place, jnp.concatenate([starts, items]), len(items))[0][count:]


def _draw_trees(key: Array, parts: CodeNodes, trees: Array) -> Array:
    """Return the links of a uniform forest in which each node lies in the tree `trees[node]`.

    Each tree is decoded from a random code of Foata and Fuchs (1970). Start at a leaf, and walk
    along the tree's shuffled inner nodes. Where one repeats, end the path at the next leaf, and
    continue from the repeated node.
    """
    nodes, length = len(trees), len(parts.inner)
    links = (length + nodes) // 2
    leaves = _sorted_by(trees, parts.leaves, nodes)
    code = _sorted_by(trees, bits.shuffle(key, parts.inner), nodes) if length else leaves

    def extend(link: Array, memory: Array, carry: tuple) -> tuple[list[Write], tuple]:
        # Each turn adds the link from `tail` to `head`. `position` and `leaf` index the next unused
        # entries of `code` and `leaves`. Once its code is used up, a tree ends at its last leaf,
        # and the next tree starts at the leaf after that.
        tail, position, leaf = carry
        node = read(code, position)
        same_tree = (position < length) & (read(trees, node) == read(trees, tail))
        is_new = same_tree & (read(memory, 2 * links + node) == 0)
        head = jnp.where(is_new, node, read(leaves, leaf))
        leaf += (~is_new).astype(jnp.int32)
        writes = [Write(2 * link, tail), Write(2 * link + 1, head), Write(2 * links + head, 1)]
        tail = jnp.where(same_tree, node, read(leaves, leaf))
        return writes, (tail, position + same_tree, leaf + ~same_tree)

    # The memory holds the link ends, and then a flag for each node that has been visited.
    memory = jnp.zeros(2 * links + nodes, jnp.int32)
    start = (leaves[0], jnp.int32(0), jnp.int32(1))
    return loops.sequential(extend, memory, links, start)[0][: 2 * links].reshape(links, 2)


def _shuffle_pieces(key: Array, edges: Array, nodes: int, scale: Array) -> Array:
    """Cut each link with probability 2**-scale, and shuffle the pieces that hang by one cut."""
    # A link is cut if the top `scale` bits of its word are 0. It then counts as a self-loop, which
    # joins nothing.
    cut = bits.words(key, len(edges), 1) >> (32 - scale) == 0
    pieces = component_labels(jnp.where(cut[:, None], edges[:, :1], edges), nodes)
    ends, at_cut = edges.ravel(), jnp.stack([cut, cut], axis=1).ravel()
    owners = take(pieces, ends)
    cuts = loops.scatter("add", jnp.zeros(nodes, jnp.int32), owners, at_cut.astype(jnp.int32))
    # A link end moves only if it is the one cut end of its piece. Sorting puts those first.
    stays = (~at_cut | (take(cuts, owners) != 1)).astype(jnp.int32)
    slots = jnp.arange(len(ends), dtype=jnp.int32)
    places, sources = _sorted_by(stays, slots, 2), _sorted_by(stays, bits.shuffle(key, slots), 2)

    def move(index: Array, memory: Array, carry: tuple) -> tuple[list[Write], tuple]:
        return [Write(read(places, index), read(ends, read(sources, index)))], carry

    return loops.sequential(move, ends, len(ends) - stays.sum(dtype=jnp.int32))[0].reshape(-1, 2)


def advance(
    parts: CodeNodes, seed: Seed, first: Array, stop: Array, index: Array, trees: Array
) -> tuple[Array, Array]:
    """Run the rounds from `first` up to `stop` on the chain of this index.

    `trees` has the shape [nodes], and labels each node with its tree, by a number below N. Returns
    those labels afterwards, and the links of a uniform forest with those trees.
    """
    key, nodes = bits.derive(seed, index, bits.Purpose.METROPOLIS), len(trees)

    def one_round(number: Array, trees: Array) -> Array:
        edges = _draw_trees(bits.derive(key, number, 0), parts, trees)
        # The rounds cycle through the cut probabilities 1/2, 1/4, ... down to a few over N, so that
        # pieces of every size move.
        scale = 1 + lax.rem(number, np.uint32(max(nodes.bit_length() - 2, 1)))
        return component_labels(
            _shuffle_pieces(bits.derive(key, number, 1), edges, nodes, scale), nodes
        )

    trees = lax.fori_loop(first, stop, one_round, trees)
    return trees, _draw_trees(bits.derive(key, stop, 2), parts, trees)
