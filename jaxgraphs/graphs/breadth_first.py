"""Count the pairs of nodes at each distance, by breadth-first search from every node.

A block of sources is searched at once (Then et al., 2014). Each node has a row of words with one
bit for each source. The bit is set once the search from that source has reached the node. Plain JAX
visits all links at each distance. A fused kernel, which is compiled scalar code, visits only the
nodes beside a frontier. An "arc" is a link in one of the directions in which a path may take it.
"""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array, lax

from jaxgraphs.backend import loops
from jaxgraphs.backend.loops import Write, apply, read
from jaxgraphs.backend.targets import ByTarget
from jaxgraphs.graphs.batch import Graphs, edges_with_loops, mask_absent
from jaxgraphs.graphs.connectivity import arcs, sorted_by_node

# The most words in a row. More serve more sources in one pass, but take more memory. Plain JAX uses
# one bit of each byte, because XLA's scatter has no bitwise "or".
_WORDS, _PLAIN_WORDS = 16, 128


def _arcs(graph: Graphs) -> tuple[Array, Array]:
    """Return the tail and the head of each arc."""
    return tuple(edges_with_loops(graph).T) if graph.directed else arcs(edges_with_loops(graph))


def _over_all_links(graph: Graphs) -> Array:
    tails, heads = _arcs(graph)
    words = min(graph.nodes, _PLAIN_WORDS)

    def advance(state: tuple) -> tuple:
        distance, _, frontier, seen, pairs = state
        frontier = jnp.zeros_like(seen).at[heads].max(loops.take(frontier, tails), mode="clip")
        frontier &= ~seen
        found = frontier.sum(axis=1, dtype=jnp.int32).sum(dtype=jnp.float32)
        return distance + 1, found, frontier, seen | frontier, pairs.at[distance].add(found)

    def search(block: Array, pairs: Array) -> Array:
        sources = block * words + jnp.arange(words, dtype=jnp.int32)
        origin = (jnp.arange(graph.nodes)[:, None] == sources[None]).astype(jnp.uint8)
        start = (jnp.int32(1), jnp.float32(1), origin, origin, pairs)
        return lax.while_loop(lambda state: state[1] > 0, advance, start)[4]

    return lax.fori_loop(0, -(-graph.nodes // words), search, jnp.zeros(graph.nodes, jnp.float32))


def _neighbour_loop(graph: Graphs, owners: Array, others: Array) -> Callable[..., Array]:
    """Return a function that runs `carry = visit(other, carry)` over the arcs that a node owns."""
    bounds, places = sorted_by_node(mask_absent(graph, owners, graph.nodes), graph.nodes)
    others = loops.padded(loops.permuted(others, places).astype(jnp.uint32))

    def over(node: Array, visit: Callable[[Array, Array], Array], carry: Array) -> Array:
        span = read(bounds, node), read(bounds, node + 1)
        return lax.fori_loop(*span, lambda arc, carry: visit(read(others, arc), carry), carry)

    return over


def _over_frontiers(graph: Graphs) -> Array:
    """Search by visiting only the nodes that are "due", as a neighbour has just gained a bit.

    `rows` and `due` have two halves of N nodes, of which one is read and the other written, in
    turn. A node that was passed over may have an older row in the half that is read. Its neighbours
    have had its newer bits by then.
    """
    nodes, (tails, heads), zero = graph.nodes, _arcs(graph), jnp.uint32(0)
    words, onwards = min(-(-nodes // 32), _WORDS), _neighbour_loop(graph, tails, heads)
    backwards = _neighbour_loop(graph, heads, tails) if graph.directed else onwards

    def wake(node: Array, half: Array, due: Array) -> Array:
        return onwards(node, lambda head, due: apply(due, [Write(half + head, 1)]), due)

    def advance(state: tuple) -> tuple:
        distance, _, rows, due, pairs = state
        old, new = distance % 2 * nodes, (distance + 1) % 2 * nodes

        def visit(node: Array, found: Array, rows: Array, due: Array) -> tuple:
            seen = read(rows, node) | read(rows, nodes + node)
            bits = backwards(node, lambda tail, bits: bits | read(rows, old + tail), seen)
            gained = lax.population_count(bits ^ seen).sum(dtype=jnp.uint32)
            due = apply(due, [Write(old + node, 0)])
            due = lax.cond(gained > 0, wake, lambda *given: given[2], node, new, due)
            return found + gained, apply(rows, [Write(new + node, bits)]), due

        def if_due(node: Array, state: tuple) -> tuple:
            is_due = read(state[2], old + node) > 0
            return lax.cond(is_due, visit, lambda _, *state: state, node, *state)

        found, rows, due = lax.fori_loop(zero, jnp.uint32(nodes), if_due, (zero, rows, due))
        return distance + 1, found, rows, due, pairs.at[distance].add(found.astype(jnp.float32))

    def search(block: Array, pairs: Array) -> Array:
        first = block.astype(jnp.uint32) * (32 * words)

        def begin(source: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
            bit = (jnp.arange(words, dtype=jnp.uint32) == source >> 5) * (1 << (source & 31))
            rows = apply(state[0], [Write(nodes + first + source, bit)])
            return rows, wake(first + source, jnp.uint32(nodes), state[1])

        empty = jnp.zeros((2 * nodes, words), jnp.uint32), jnp.zeros(2 * nodes, jnp.uint8)
        rows, due = lax.fori_loop(zero, jnp.minimum(nodes - first, 32 * words), begin, empty)
        start = (jnp.uint32(1), jnp.uint32(1), rows, due, pairs)
        return lax.while_loop(lambda state: state[1] > 0, advance, start)[4]

    return lax.fori_loop(0, -(-nodes // (32 * words)), search, jnp.zeros(nodes, jnp.float32))


# `pairs_by_distance(graph)` returns the number of ordered pairs at each distance from 0 to N - 1,
# in float32. Paths follow the direction of directed links, and entry 0 is 0.
pairs_by_distance = ByTarget(fused=_over_frontiers, otherwise=_over_all_links)
