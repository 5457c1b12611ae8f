"""A Gibbs sampler of the forests of given degrees, none of them zero. A round is O(N).

A chain's state says only which tree each node lies in. A round draws each tree exactly, cuts some
links at random, and shuffles the pieces that hang by one cut link among their places. Every such
shuffle gives a forest of the same degrees in which the same pieces hang, so all are accepted.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxgraphs.backend import bits, loops
from jaxgraphs.backend.loops import Write, read, take
from jaxgraphs.base.types import Seed
from jaxgraphs.graphs.connectivity import component_labels


class Parts(NamedTuple):
    leaves: Array
    inner: Array  # each other node, one time fewer than its degree


def parts_of(degrees: np.ndarray) -> Parts:
    nodes = np.arange(len(degrees), dtype=np.int32)
    return Parts(nodes[degrees == 1], np.repeat(nodes, degrees - 1))  # type: ignore[arg-type]


def _sorted_by(groups: Array, items: Array, count: int) -> Array:
    """A stable sort of `items` by `groups[items]`, which lie below `count`."""
    keys = take(groups, items)
    sizes = loops.count(keys, count)
    starts = count + jnp.cumsum(sizes, dtype=jnp.int32) - sizes

    def place(index: Array, memory: Array, carry: tuple) -> tuple[list[Write], tuple]:
        key = read(keys, index)
        free = read(memory, key)
        return [Write(free, read(items, index)), Write(key, free + 1)], carry

    return loops.sequential(place, jnp.concatenate([starts, items]), len(items))[0][count:]


def _wire(key: Array, parts: Parts, trees: Array) -> Array:
    """Uniform trees, by the code of Foata and Fuchs.

    From a leaf, walk along the tree's shuffled inner nodes. Where one comes again, end the path
    at a leaf, and go on from that node.
    """
    nodes, length = len(trees), len(parts.inner)
    links = (length + nodes) // 2
    leaves = _sorted_by(trees, parts.leaves, nodes)
    code = _sorted_by(trees, bits.shuffle(key, parts.inner), nodes) if length else leaves

    def extend(link: Array, memory: Array, carry: tuple) -> tuple[list[Write], tuple]:
        tail, position, leaf = carry
        node = read(code, position)
        goes_on = (position < length) & (read(trees, node) == read(trees, tail))
        is_new = goes_on & (read(memory, 2 * links + node) == 0)
        head = jnp.where(is_new, node, read(leaves, leaf))
        leaf += (~is_new).astype(jnp.int32)
        writes = [Write(2 * link, tail), Write(2 * link + 1, head), Write(2 * links + head, 1)]
        tail = jnp.where(goes_on, node, read(leaves, leaf))
        return writes, (tail, position + goes_on, leaf + ~goes_on)

    memory, start = jnp.zeros(2 * links + nodes, jnp.int32), (leaves[0], jnp.int32(0), jnp.int32(1))
    return loops.sequential(extend, memory, links, start)[0][: 2 * links].reshape(links, 2)


def _shuffle_pieces(key: Array, edges: Array, nodes: int, scale: Array) -> Array:
    """Each link is cut with probability 2**-scale."""
    cut = bits.words(key, len(edges), 1) >> (32 - scale) == 0
    pieces = component_labels(jnp.where(cut[:, None], edges[:, :1], edges), nodes)
    ends, at_cut = edges.ravel(), jnp.stack([cut, cut], axis=1).ravel()
    owners = take(pieces, ends)
    cuts = loops.scatter("add", jnp.zeros(nodes, jnp.int32), owners, at_cut.astype(jnp.int32))
    stays = (~at_cut | (take(cuts, owners) != 1)).astype(jnp.int32)
    slots = jnp.arange(len(ends), dtype=jnp.int32)
    places, sources = _sorted_by(stays, slots, 2), _sorted_by(stays, bits.shuffle(key, slots), 2)

    def move(index: Array, memory: Array, carry: tuple) -> tuple[list[Write], tuple]:
        return [Write(read(places, index), read(ends, read(sources, index)))], carry

    return loops.sequential(move, ends, len(ends) - stays.sum(dtype=jnp.int32))[0].reshape(-1, 2)


def advance(
    parts: Parts, seed: Seed, first: Array, stop: Array, index: Array, trees: Array
) -> tuple[Array, Array]:
    """Each node's tree after the rounds from `first` to `stop`, and the links of a forest so."""
    key, nodes = bits.derive(seed, index, bits.Purpose.METROPOLIS), len(trees)

    def one_round(number: Array, trees: Array) -> Array:
        edges = _wire(bits.derive(key, number, 0), parts, trees)
        scale = 1 + lax.rem(number, np.uint32(max(nodes.bit_length() - 2, 1)))
        return component_labels(
            _shuffle_pieces(bits.derive(key, number, 1), edges, nodes, scale), nodes
        )

    trees = lax.fori_loop(first, stop, one_round, trees)
    return trees, _wire(bits.derive(key, stop, 2), parts, trees)
