"""One chain's state, held in a single buffer of unsigned integers, whose elements are "cells".

For N nodes and L links, the buffer begins with the array of the 2L link ends (stubs). Its cells are
called slots, and the slots 2l and 2l + 1 hold the nodes at the ends of link l: if it is directed,
the tail and the head. The degrees follow, and then whichever indexes the moves and the terms of the
Metropolis test need. `Layout` gives the address of each region, `regions` computes their contents,
and `Chain` reads them.

As in the balls-in-boxes model, a "box" is a counter of link ends. An undirected graph has one box
for each node. A directed graph has N boxes for the out-degrees and then N for the in-degrees.
"""

import enum
from dataclasses import dataclass, replace
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxgraphs.backend import loops
from jaxgraphs.base.types import Flag, Word
from jaxgraphs.graphs import dandelion, rooting
from jaxgraphs.graphs.batch import Graphs, count_ends, edges_with_loops, mask_absent
from jaxgraphs.graphs.connectivity import component_sizes
from jaxgraphs.graphs.noise import NoisyGraphs, with_words

Pair = tuple[Array, Array]  # two nodes


class Form(enum.Enum):
    """What the array of link ends holds."""

    PLAIN = enum.auto()  # the links as given
    ROOTED = enum.auto()  # link l joins node l to its parent
    CODED = enum.auto()  # link l joins node l to its pointer in the tree's Dandelion code
    CAUSAL = enum.auto()  # link l joins node l + 1 to its parent, which has a smaller label


class Needs(enum.Flag):
    """What a change statistic reads, beyond the degrees. The buffer holds only what is needed.

    A change statistic finds how a proposal changes an observable, without measuring the whole
    graph.
    """

    NOTHING = 0
    COUNTS = enum.auto()  # the number of nodes of each degree
    LINKS = enum.auto()  # the array of link ends itself, which must then not hold a code
    PAIRS = enum.auto()  # the link set, which tells whether two nodes are linked
    NEIGHBOURS = enum.auto()  # the links of each node
    SEARCH = enum.auto()  # searches for a path from node to node
    SIZES = enum.auto()  # the number of components of each size
    SUBTREES = enum.auto()  # the size of each subtree of a rooted tree


@dataclass(frozen=True)
class Layout:
    """The kind of graph that a buffer holds, and the address at which each region starts.

    The regions are in the order of the properties below. One that is not needed is empty.
    """

    nodes: int
    links: int  # the most that the buffer can hold, if their number fluctuates
    tree: bool
    directed: bool
    simple: bool
    form: Form
    needs: Needs = Needs.NOTHING
    listed: bool = False  # whether the link set is kept as lists of neighbours
    rows: int = 0  # if bipartite, the number of nodes on the first side, which fill the even slots
    fluctuating: bool = False  # whether the number of links varies; N fills the last, unused slots
    noisy: bool = False  # whether the chain carries noise, as in `graphs.noise`

    def _cells_for(self, need: Needs, cells: int) -> int:
        """Return the length of an optional region: `cells` if it is needed, and otherwise 0."""
        return cells if need in self.needs else 0

    @property
    def degrees(self) -> int:
        """The address of the degrees, one for each box."""
        return 2 * self.links

    @property
    def filled(self) -> int:
        """The address of the cell that holds the number of links, if that fluctuates."""
        return self.degrees + (2 * self.nodes if self.directed else self.nodes)

    @property
    def noise(self) -> int:
        """The address of the noise of each node, which that of each link follows."""
        return self.filled + 1 if self.fluctuating else self.filled

    @property
    def counts(self) -> int:
        """The address of the number of nodes of each degree."""
        return self.noise + self.nodes + self.links if self.noisy else self.noise

    @property
    def sizes(self) -> int:
        """The address of the number of components of each size."""
        return self.counts + self._cells_for(Needs.COUNTS, 2 * self.links + 2)

    @property
    def subtrees(self) -> int:
        """The address of the size of each node's subtree."""
        return self.sizes + self._cells_for(Needs.SIZES, self.nodes + 1)

    @property
    def incidence(self) -> int:
        """The address of the lists of each node's link ends."""
        return self.subtrees + self._cells_for(Needs.SUBTREES, self.nodes)

    @property
    def link_set(self) -> int:
        """The address of the link set, which is the last region."""
        # The lists take two cells for each link end, two for the entry that ends a list, and one
        # head for each node.
        return self.incidence + self._cells_for(Needs.NEIGHBOURS, 4 * self.links + 2 + self.nodes)

    @property
    def has_link_set(self) -> bool:
        return self.simple or Needs.PAIRS in self.needs

    def parent_slot(self, node: Array) -> Array:
        """Return the slot that holds the parent of `node`, in a rooted or a causal tree."""
        return 2 * node - 1 if self.form is Form.CAUSAL else 2 * node + 1

    def ordered(self, pair: Pair) -> Pair:
        """Return the pair in canonical order: the smaller node first, unless links are directed."""
        return pair if self.directed else (jnp.minimum(*pair), jnp.maximum(*pair))

    def same_pair(self, first: Pair, second: Pair) -> Array:
        """Return whether links with these ends repeat each other."""
        first, second = self.ordered(first), self.ordered(second)
        return (first[0] == second[0]) & (first[1] == second[1])


class Chain(NamedTuple):
    """A read-only view of one chain's buffer."""

    layout: Layout
    memory: Array

    @property
    def links(self) -> Word:
        """The current number of links."""
        layout = self.layout
        return loops.read(self.memory, layout.filled) if layout.fluctuating else layout.links

    def holds(self, link: Array) -> Flag:
        """Return whether row `link` of the array of link ends holds a link."""
        return link < self.links if self.layout.fluctuating else True

    def end(self, slot: Word) -> Array:
        """Return the node in `slot`."""
        # With lists of neighbours, a slot holds the address of a cell that holds the node.
        held = loops.read(self.memory, slot)
        return loops.read(self.memory, held) if self.layout.listed else held

    def ends(self, link: Array) -> Pair:
        return self.end(2 * link), self.end(2 * link + 1)

    def box(self, node: Array, slot: Word) -> Array:
        """Return the box that counts an end of `node` in `slot`.

        In a directed graph that is its out-degree for an even slot, and its in-degree for an odd.
        """
        return node + (slot & 1) * self.layout.nodes if self.layout.directed else node

    def degree(self, box: Array) -> Array:
        return loops.read(self.memory, self.layout.degrees + box)

    def degrees(self, *boxes: Array) -> list[Array]:
        return loops.read_each(self.memory, *(self.layout.degrees + box for box in boxes))

    def total_degree(self, node: Array) -> Array:
        """Return the degree of `node`, counting both directions in a directed graph."""
        degree = self.degree(node)
        return degree + self.degree(node + self.layout.nodes) if self.layout.directed else degree

    def scan_for(self, pair: Pair, exists: Array) -> tuple[Array, Array]:
        """Return the number of the link from `pair[0]` to `pair[1]`, and `exists` unchanged.

        The caller says whether that link `exists`. If so the scan takes O(L) steps, and otherwise
        it is skipped.
        """

        def is_another(link: Array) -> Array:
            differs = (self.end(2 * link) != pair[0]) | (self.end(2 * link + 1) != pair[1])
            return exists & differs & (link < self.layout.links)

        return lax.while_loop(is_another, lambda link: link + 1, jnp.uint32(0)), exists

    def graph(self) -> Graphs:
        """Return the chain's graph, decoded if the buffer holds a tree's code."""
        layout = self.layout
        edges = loops.paired(self.memory[: layout.degrees])
        if layout.listed:
            edges = loops.take(self.memory, edges)
        degrees = loops.widened(self.memory[layout.degrees : layout.filled]).astype(jnp.int32)
        if layout.form is Form.CODED:
            # Once the degrees are copied out, a fused kernel can decode in the chain's buffer.
            degrees = lax.optimization_barrier(degrees)
            edges = rooting.as_edges(dandelion.decode(loops.widened(edges[:, 1])))
        if layout.directed:
            degrees = degrees[: layout.nodes] + degrees[layout.nodes :]
        graph = Graphs(
            edges.astype(jnp.int32), degrees, layout.tree, layout.directed, layout.fluctuating
        )
        return with_words(
            graph, self.memory[layout.noise : layout.counts] if layout.noisy else None
        )


def _compacted(graph: Graphs) -> Array:
    """Return the edges with the links first, in their original order, and the absent rows last."""
    before = loops.cumulative("sum", graph.present.astype(jnp.int32))
    rows = jnp.arange(graph.links, dtype=jnp.int32)
    places = jnp.where(graph.present, before - 1, before[-1] + rows - before)
    return jnp.stack([loops.permuted(ends, places) for ends in graph.edges.T], axis=1)


def _size_counts(graph: Graphs) -> Array:
    """Return the number of components of each size.

    No component has size 0, so the first cell instead holds the size of the second largest.
    """
    sizes = component_sizes(graph)
    others = jnp.where(jnp.arange(len(sizes)) == sizes.argmax(), 0, sizes)
    return jnp.concatenate([others.max()[None], loops.count(sizes, graph.nodes + 1)[1:]])


def _subtree_sizes(form: Form, tree: Graphs) -> Array:
    """Return the size of each node's subtree. The root is the last node, or 0 in a causal tree."""
    if form is Form.CAUSAL:
        mirrored = Graphs(tree.nodes - 1 - tree.edges, tree.degrees[::-1], tree=True)
        return _subtree_sizes(Form.ROOTED, mirrored)[::-1]
    return jnp.pad(rooting.subtree_sizes_by_node(tree), (0, 1), constant_values=tree.nodes)


def regions(layout: Layout, graph: Graphs) -> list[Array]:
    """Return the buffer's contents for `graph`, up to but not including the link set.

    The incidence lists are left empty, for `incidence.fill` to complete. Each row keeps its noise.
    A graph that a chain has left keeps its rows too, and any other has fresh, exchangeable noise.
    """
    # The ends of an invalid graph are brought into range, or they would corrupt the linked lists.
    edges = mask_absent(graph, edges_with_loops(graph), graph.nodes)
    edges = _compacted(replace(graph, edges=edges)) if layout.fluctuating else edges
    if layout.form is Form.CAUSAL:
        edges = rooting.causal_tree(rooting.causal_parents(edges)).edges
    elif layout.form is not Form.PLAIN:
        parent = jnp.minimum(rooting.parents(graph), layout.nodes - 1)
        edges = rooting.as_edges(dandelion.encode(parent) if layout.form is Form.CODED else parent)
    parts = [loops.flat(edges), graph.degrees]
    if layout.directed:
        tails = count_ends(graph, edges[:, 0])
        parts[1:] = [tails, graph.degrees - tails]
    if layout.fluctuating:
        parts.append(graph.present.sum()[None])
    if isinstance(graph, NoisyGraphs):
        parts.append(graph.words)
    if Needs.COUNTS in layout.needs:
        parts.append(loops.count(graph.degrees, layout.sizes - layout.counts))
    if Needs.SIZES in layout.needs:
        parts.append(_size_counts(graph))
    if Needs.SUBTREES in layout.needs:
        parts.append(_subtree_sizes(layout.form, graph))
    if Needs.NEIGHBOURS in layout.needs:
        parts.append(jnp.zeros(layout.link_set - layout.incidence))
    return [part.astype(jnp.uint32) for part in parts]
