"""One chain's state in a single buffer of words, and the forms that its register can take."""

import enum
from dataclasses import dataclass, replace
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxgraphs.backend import loops
from jaxgraphs.base.types import Flag, Word
from jaxgraphs.graphs import coding, rooting
from jaxgraphs.graphs.batch import Graphs, count_ends, looped, of_links
from jaxgraphs.graphs.connectivity import component_sizes

Pair = tuple[Array, Array]  # of nodes


class Form(enum.Enum):
    """What the register of link ends holds. Slots 2l and 2l + 1 are the ends of link l."""

    PLAIN = enum.auto()  # the links as given
    ROOTED = enum.auto()  # link l joins node l to its parent
    CODED = enum.auto()  # link l joins node l to its pointer in the tree's code


class Needs(enum.Flag):
    """What a local update reads, beyond the degrees. The buffer holds only what is needed."""

    NOTHING = 0
    COUNTS = enum.auto()  # of the nodes of each degree
    LINKS = enum.auto()  # the register itself, which must then not hold a code
    PAIRS = enum.auto()  # the set of links
    NEIGHBOURS = enum.auto()  # the links of each node
    SEARCH = enum.auto()  # from node to node
    SIZES = enum.auto()  # the number of components of each size
    SUBTREES = enum.auto()  # the size of each, in a rooted tree


@dataclass(frozen=True)
class Layout:
    """Where things lie in the buffer: link ends, degrees, what `needs` names, the set of links."""

    nodes: int
    links: int
    tree: bool
    directed: bool
    simple: bool
    form: Form
    needs: Needs = Needs.NOTHING
    listed: bool = False  # the set of links is kept by `neighbours`
    rows: int = 0  # of a bipartite graph, whose links then have their rows in the even slots
    fluctuating: bool = False  # the links come first in the register, and N fills the rest

    @property
    def degrees(self) -> int:
        return 2 * self.links

    @property
    def filled(self) -> int:
        """The cell that holds the number of links, if that fluctuates."""
        return self.degrees + self.nodes * (1 + self.directed)

    @property
    def counts(self) -> int:
        return self.filled + self.fluctuating

    @property
    def sizes(self) -> int:
        return self.counts + (2 * self.links + 2) * (Needs.COUNTS in self.needs)

    @property
    def subtrees(self) -> int:
        return self.sizes + (self.nodes + 1) * (Needs.SIZES in self.needs)

    @property
    def incidence(self) -> int:
        return self.subtrees + self.nodes * (Needs.SUBTREES in self.needs)

    @property
    def link_set(self) -> int:
        return self.incidence + (4 * self.links + 2 + self.nodes) * (Needs.NEIGHBOURS in self.needs)

    @property
    def has_link_set(self) -> bool:
        return self.simple or Needs.PAIRS in self.needs

    def ordered(self, pair: Pair) -> Pair:
        return pair if self.directed else (jnp.minimum(*pair), jnp.maximum(*pair))

    def are_alike(self, first: Pair, second: Pair) -> Array:
        """Whether links with these ends repeat each other."""
        first, second = self.ordered(first), self.ordered(second)
        return (first[0] == second[0]) & (first[1] == second[1])


class Chain(NamedTuple):
    """A view of the buffer for the moves to read."""

    layout: Layout
    memory: Array

    @property
    def links(self) -> Word:
        layout = self.layout
        return loops.read(self.memory, layout.filled) if layout.fluctuating else layout.links

    def holds(self, link: Array) -> Flag:
        return link < self.links if self.layout.fluctuating else True

    def end(self, slot: Word) -> Array:
        held = loops.read(self.memory, slot)
        return loops.read(self.memory, held) if self.layout.listed else held

    def ends(self, link: Array) -> Pair:
        return self.end(2 * link), self.end(2 * link + 1)

    def box(self, node: Array, slot: Word) -> Array:
        """The counter that `node` would use at `slot`: in a directed graph, out or in."""
        return node + (slot & 1) * self.layout.nodes if self.layout.directed else node

    def degree(self, box: Array) -> Array:
        return loops.read(self.memory, self.layout.degrees + box)

    def degrees(self, *boxes: Array) -> list[Array]:
        return loops.read_each(self.memory, *(self.layout.degrees + box for box in boxes))

    def whole_degree(self, node: Array) -> Array:
        """In both directions."""
        layout = self.layout
        return (
            self.degree(node) + self.degree(node + layout.nodes)
            if layout.directed
            else self.degree(node)
        )

    def scan_for(self, pair: Pair, exists: Array) -> tuple[Array, Array]:
        """The link from `pair[0]` to `pair[1]`, in O(L) if it `exists`, and `exists` again."""

        def is_another(link: Array) -> Array:
            differs = (self.end(2 * link) != pair[0]) | (self.end(2 * link + 1) != pair[1])
            return exists & differs & (link < self.layout.links)

        return lax.while_loop(is_another, lambda link: link + 1, jnp.uint32(0)), exists

    def graph(self) -> Graphs:
        layout = self.layout
        edges = loops.paired(self.memory[: layout.degrees])
        if layout.listed:
            edges = loops.take(self.memory, edges)
        degrees = loops.widened(self.memory[layout.degrees : layout.filled]).astype(jnp.int32)
        if layout.form is Form.CODED:
            # Once the degrees are copied out, a printed kernel can decode in the chain's buffer.
            degrees = lax.optimization_barrier(degrees)
            edges = rooting.as_edges(coding.decode(loops.widened(edges[:, 1])))
        if layout.directed:
            degrees = degrees[: layout.nodes] + degrees[layout.nodes :]
        kind = (layout.tree, layout.directed, layout.fluctuating)
        return Graphs(edges.astype(jnp.int32), degrees, *kind)


def _closed_up(graph: Graphs) -> Array:
    """The edges, with the links first and in their order."""
    before = loops.running("sum", graph.present.astype(jnp.int32))
    rows = jnp.arange(graph.links, dtype=jnp.int32)
    places = jnp.where(graph.present, before - 1, before[-1] + rows - before)
    return jnp.stack([loops.placed(ends, places) for ends in graph.edges.T], axis=1)


def _size_counts(graph: Graphs) -> Array:
    """No component is empty, so the first cell is free to hold the size of the second largest."""
    sizes = component_sizes(graph)
    others = jnp.where(jnp.arange(len(sizes)) == sizes.argmax(), 0, sizes)
    return jnp.concatenate([others.max()[None], loops.count(sizes, graph.nodes + 1)[1:]])


def regions(layout: Layout, graph: Graphs) -> list[Array]:
    """The buffer's contents for `graph`, up to the set of links. Lists are left empty."""
    # The ends of a faulty graph are brought into range, or they would corrupt the linked lists.
    edges = of_links(graph, looped(graph), graph.nodes)
    edges = _closed_up(replace(graph, edges=edges)) if layout.fluctuating else edges
    if layout.form is not Form.PLAIN:
        parent = jnp.minimum(rooting.parents(graph), layout.nodes - 1)
        edges = rooting.as_edges(coding.encode(parent) if layout.form is Form.CODED else parent)
    parts = [loops.flat(edges), graph.degrees]
    if layout.directed:
        tails = count_ends(graph, edges[:, 0])
        parts[1:] = [tails, graph.degrees - tails]
    if layout.fluctuating:
        parts.append(graph.present.sum()[None])
    if Needs.COUNTS in layout.needs:
        parts.append(loops.count(graph.degrees, layout.sizes - layout.counts))
    if Needs.SIZES in layout.needs:
        parts.append(_size_counts(graph))
    if Needs.SUBTREES in layout.needs:
        parts.append(jnp.pad(rooting.sizes_by_node(graph), (0, 1), constant_values=layout.nodes))
    if Needs.NEIGHBOURS in layout.needs:
        parts.append(jnp.zeros(layout.link_set - layout.incidence))
    return [part.astype(jnp.uint32) for part in parts]
