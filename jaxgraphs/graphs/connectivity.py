"""Find the connected components and the repeated links of any one graph, in JAX.

Each node points to a smaller node of its component, or to itself if it is a root. If the ends of a
link lead to different roots, the larger root is pointed at the smaller, which is called hooking. A
fused kernel (compiled scalar code) does so link by link, which is union-find. Plain JAX hooks
across all links at once, and then shortens the paths by pointer jumping, in the manner of Shiloach
and Vishkin (1982). Both give the same labels.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxgraphs.backend import loops
from jaxgraphs.backend.loops import Iteration, Write, read, take
from jaxgraphs.backend.targets import ByTarget
from jaxgraphs.base.types import ByNode, Edges, Word
from jaxgraphs.graphs.batch import Graphs, edges_with_loops


def arcs(edges: Edges) -> tuple[Array, Array]:
    """Return the sources and the targets of every link, taken in both directions."""
    return loops.flat(edges), loops.flat(edges[:, ::-1])


def sorted_by_node(owners: Array, nodes: int) -> tuple[Array, Array]:
    """Sort items by the nodes that own them, by a counting sort that suits a fused kernel.

    Returns `bounds` and each item's place. The items of node v have the places from `bounds[v]` up
    to `bounds[v + 1]`. Those whose owner is `nodes` belong to no node, and come last.
    """
    items = len(owners)
    bounds = loops.cumulative("sum", loops.count(owners + 1, nodes + 2)).astype(jnp.uint32)

    def place(item: Array, memory: Array, carry: tuple) -> Iteration:
        cell = items + read(owners, item)
        return [Write(item, read(memory, cell)), Write(cell, read(memory, cell) + 1)], ()

    return bounds, loops.sequential(place, jnp.pad(bounds, (items, 0)), items)[0][:items]


def is_loop(graph: Graphs) -> Array:
    """Mark the self-loops. Absent links are marked too."""
    return graph.edges[:, 0] == graph.edges[:, 1]


def _hooking(edges: Edges, nodes: int, kept: Array | None = None) -> ByNode:
    """Label the components by hooking larger roots to smaller ones, across all links at once."""
    edges = edges if kept is None else edges * kept[:, None]  # the others become loops at node 0

    def compress(labels: Array) -> Array:
        # Pointer jumping halves every path in each round, so all nodes end up pointing at roots.
        return lax.fori_loop(0, nodes.bit_length(), lambda _, up: take(up, up), labels)

    def unfinished(labels: Array) -> Array:
        return (take(labels, edges[:, 0]) != take(labels, edges[:, 1])).any()

    def hook(labels: Array) -> Array:
        roots = take(labels, edges)
        return compress(loops.scatter("min", labels, roots.max(axis=1), roots.min(axis=1)))

    return lax.while_loop(unfinished, hook, jnp.arange(nodes, dtype=jnp.int32))


def _places_of(marks: Array) -> tuple[Array, Array]:
    """Return an array that begins with the places of the true `marks`, and their number."""

    def note(place: Array, places: Array, count: Array) -> Iteration:
        return [Write(count, place)], count + read(marks, place)

    return loops.sequential(note, jnp.zeros(len(marks), jnp.uint32), len(marks), jnp.uint32(0))


def _union_find(edges: Edges, nodes: int, kept: Array | None = None) -> ByNode:
    """Label the components by union-find, one link at a time.

    The larger root is attached to the smaller. So are both ends of the link and their parents,
    which keeps the paths short.
    """
    ends = edges.ravel().astype(jnp.int32)
    places, links = (None, len(edges)) if kept is None else _places_of(kept)

    def join(link: Array, up: Array, carry: tuple) -> Iteration:
        def find(node: Array) -> Array:
            return lax.while_loop(lambda v: read(up, v) != v, lambda v: read(up, v), node)

        link = link if places is None else read(places, link)
        first, second = read(ends, 2 * link), read(ends, 2 * link + 1)
        roots = find(read(up, first)), find(read(up, second))
        low, high = jnp.minimum(*roots), jnp.maximum(*roots)
        shortened = (high, read(up, first), read(up, second), first, second)
        return [Write(node, low) for node in shortened], ()

    def flatten(node: Array, up: Array, carry: tuple) -> Iteration:
        # Nodes go in rising order, so this node's parent already points at its root.
        return [Write(node, read(up, read(up, node)))], ()

    up, _ = loops.sequential(join, jnp.arange(nodes, dtype=jnp.int32), links)
    return loops.sequential(flatten, up, nodes)[0]


# `component_labels(edges, nodes)` labels each node with the smallest node of its component. A third
# argument, `kept`, may mark the only links that count.
component_labels = ByTarget(fused=_union_find, otherwise=_hooking)


def component_sizes(graph: Graphs) -> Array:
    """Return the sizes of the components, in an array that may also hold zeros."""
    if graph.tree:
        return jnp.full(1, graph.nodes, jnp.int32)
    return loops.count(component_labels(edges_with_loops(graph), graph.nodes), graph.nodes)


def count_components(graph: Graphs) -> Array:
    """Return the number of components, ignoring the directions of links."""
    labels = component_labels(edges_with_loops(graph), graph.nodes)
    return (labels == jnp.arange(graph.nodes, dtype=labels.dtype)).sum()


def pair_hash(first: Array, second: Array, bits: int, salt: Word = 0) -> Array:
    """Hash each ordered pair of nodes to `bits` bits. Another `salt` gives another hash."""
    # This is multiplicative hashing by large odd constants, whose top bits are the best mixed.
    mixed = (first.astype(jnp.uint32) ^ salt) * np.uint32(0x9E3779B1) + second.astype(jnp.uint32)
    return ((mixed ^ (mixed >> 15)) * np.uint32(0x85EBCA6B)) >> (32 - bits)


def _first_copies_by_probing(first: Array, second: Array) -> Array:
    """Enter the links one by one in a hash table with linear probing, and mark the new ones."""
    # The table has over four slots for each link, so that a CPU seldom mispredicts a collision. It
    # holds the links' numbers, or `empty`. The marks follow it.
    empty, bits = len(first), (4 * len(first)).bit_length()
    slots = pair_hash(first, second, bits)

    def enter(link: Array, memory: Array, carry: tuple) -> Iteration:
        def holds_another(slot: Array) -> Array:
            other = read(memory, slot)
            same = [read(end, other) == read(end, link) for end in (first, second)]
            return loops.when(other != empty, lambda: ~(same[0] & same[1]), jnp.array(False))

        slot = lax.while_loop(holds_another, lambda slot: (slot + 1) % 2**bits, read(slots, link))
        is_new = (read(memory, slot) == empty).astype(jnp.uint32)
        return [Write(slot, link), Write(2**bits + link, is_new)], ()

    (memory,) = loops.narrowed([jnp.full(2**bits + empty, empty, jnp.uint32)], empty)
    return loops.sequential(enter, memory, empty)[0][2**bits :] > 0


def _first_copies_in_rounds(first: Array, second: Array) -> Array:
    """Mark the new links in a few operations on whole arrays.

    In each round, the undecided links are hashed into buckets, and those that join the same pair as
    the earliest link of their bucket are decided. Sorting would be ten times slower.
    """
    links = jnp.arange(len(first), dtype=jnp.int32)
    # There are more than two buckets for each link, so that few pairs collide.
    bits = (2 * len(first)).bit_length()

    def settle(state: tuple[Array, Array]) -> tuple[Array, Array]:
        # `original` is the earliest link that joins the same pair, or -1 while undecided. The salt
        # changes in each round, so that pairs that collided are hashed apart.
        salt, original = state
        is_open = original < 0
        bucket = pair_hash(first, second, bits, salt)
        empty = jnp.full(1 << bits, len(first), jnp.int32)
        earliest = loops.scatter("min", empty, bucket, jnp.where(is_open, links, len(first)))
        winner = take(earliest, bucket)
        same = (take(first, winner) == first) & (take(second, winner) == second)
        return salt + np.uint32(0x632BE5AB), jnp.where(is_open & same, winner, original)

    start = (jnp.uint32(0), jnp.full_like(links, -1))
    return lax.while_loop(lambda state: (state[1] < 0).any(), settle, start)[1] == links


_first_copies = ByTarget(fused=_first_copies_by_probing, otherwise=_first_copies_in_rounds)


def is_first_copy(edges: Edges, directed: bool) -> Array:
    """Mark each link that does not repeat an earlier one."""
    first, second = edges[:, 0], edges[:, 1]
    if not directed:
        first, second = jnp.minimum(first, second), jnp.maximum(first, second)
    return _first_copies(first, second)
