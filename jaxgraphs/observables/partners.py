"""Count the shared partners of each link, which are the common neighbours of its two ends.

Rows of the adjacency matrix, held as bits, are intersected in about N L / 32 operations. On large
sparse graphs a fused kernel lists the triangles instead, in at most about L**1.5 operations and
usually a few for each link (Chiba and Nishizeki, 1985). Both give the same counts.
"""

import jax.numpy as jnp
from jax import Array, lax

from jaxgraphs.backend import loops
from jaxgraphs.backend.loops import Iteration, Write, read, take
from jaxgraphs.backend.targets import ByTarget
from jaxgraphs.graphs.batch import Graphs, edges_with_loops
from jaxgraphs.graphs.connectivity import arcs, is_first_copy, is_loop, sorted_by_node
from jaxgraphs.observables.batching import computed_once

# Listing is the quicker method if N exceeds this many times 1 + L / N.
_SPARSE = 256


def _by_bits(graph: Graphs, kept: Array) -> Array:
    """Count by intersecting rows of the adjacency matrix. Only the `kept` links are entered."""
    sources, targets = arcs(edges_with_loops(graph))
    # The adjacency matrix is built one block of columns at a time, with 32 columns in a word. A
    # block has at most 64 words for each node, which `batching` allows for in its memory estimate.
    words = min(-(-graph.nodes // 32), 64)
    bit = jnp.repeat(kept, 2).astype(jnp.uint32) << (targets & 31).astype(jnp.uint32)

    def add_block(block: Array, shared: Array) -> Array:
        """Add the partners in one block of columns of the adjacency matrix."""
        column = (targets >> 5) - block * words
        inside = (column >= 0) & (column < words)
        empty = jnp.zeros((graph.nodes, words), jnp.uint32)
        rows = empty.at[sources, jnp.where(inside, column, words)].add(bit, mode="drop")
        common = take(rows, graph.edges[:, 0]) & take(rows, graph.edges[:, 1])
        return shared + lax.population_count(common).sum(axis=1, dtype=jnp.uint32)

    blocks = -(-graph.nodes // (32 * words))
    return lax.fori_loop(0, blocks, add_block, jnp.zeros(graph.links, jnp.uint32))


def _by_listing(graph: Graphs, kept: Array) -> Array:
    """Count by finding each triangle once, from its corner of least degree.

    Each `kept` link points from its end of lower degree, the tail, to its head. So even a hub is
    the tail of few links. They are sorted by their tails, and an "arc" is a place in that order.
    """
    if graph.nodes < _SPARSE * (1 + graph.links / graph.nodes):
        return _by_bits(graph, kept)
    nodes, links, ends = graph.nodes, graph.links, edges_with_loops(graph).T
    first, second = (take(graph.degrees, end) for end in ends)
    rises = (first < second) | ((first == second) & (ends[0] < ends[1]))
    tails, heads = jnp.where(rises, ends, ends[::-1])
    bounds, arc_of = sorted_by_node(jnp.where(kept, tails, nodes), nodes)
    heads = loops.permuted(heads, arc_of)

    # The memory holds each arc's count, and then for each node the latest arc that points to it.
    def from_corner(node: Array, memory: Array) -> Array:
        start, stop = read(bounds, node), read(bounds, node + 1)

        def mark(arc: Array, memory: Array, carry: tuple) -> Iteration:
            return [Write(links + read(heads, arc), arc)], ()

        def close(arc: Array, memory: Array) -> Array:
            def test(onward: Array, memory: Array, carry: tuple) -> Iteration:
                third = read(memory, links + read(heads, onward))
                closes = (third >= start) & (third < stop)
                return [Write(a, read(memory, a) + 1, closes) for a in (arc, onward, third)], ()

            begin, end = (read(bounds, read(heads, arc) + side) for side in (0, 1))
            return loops.sequential(test, memory, end, (), begin, seldom=True)[0]

        return lax.fori_loop(start, stop, close, loops.sequential(mark, memory, stop, (), start)[0])

    memory = jnp.pad(jnp.zeros(links, jnp.uint32), (0, nodes), constant_values=links)
    return take(lax.fori_loop(0, nodes, from_corner, memory), arc_of)


_count = ByTarget(fused=_by_listing, otherwise=_by_bits)


@computed_once
def shared_partners(graph: Graphs) -> tuple[Array, Array]:
    """Return a mask of the underlying simple graph's links, and each one's shared partners.

    Of several links between the same nodes the mask keeps one. The others get a count of 0.
    """
    kept = is_first_copy(graph.edges, False) & ~is_loop(graph)
    return kept, jnp.where(kept, _count(graph, kept), 0)
