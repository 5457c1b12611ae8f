"""One chain's state in a single buffer of words, and the forms that its register can take."""

import enum
from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxgraphs.base.types import Word
from jaxgraphs.compute import loops
from jaxgraphs.graphs import Graphs
from jaxgraphs.structure import coding, rooting


class Form(enum.Enum):
    """What the register of link ends holds. Slots 2l and 2l + 1 are the ends of link l."""

    PLAIN = enum.auto()  # the links as given
    ROOTED = enum.auto()  # link l joins node l to its parent
    CODED = enum.auto()  # link l joins node l to its pointer in the tree's code


@dataclass(frozen=True)
class Layout:
    """Where things lie in the buffer: link ends, degrees, counts of degrees, the set of links."""

    nodes: int
    links: int
    tree: bool
    directed: bool
    simple: bool
    form: Form
    counted: bool = False
    listed: bool = False  # the set of links is kept by `neighbours`
    rows: int = 0  # of a bipartite graph, whose links then have their rows in the even slots

    @property
    def degrees(self) -> int:
        return 2 * self.links

    @property
    def counts(self) -> int:
        return self.degrees + self.nodes * (1 + self.directed)

    @property
    def link_set(self) -> int:
        return self.counts + (2 * self.links + 2) * self.counted


class Chain(NamedTuple):
    """A view of the buffer for the moves to read."""

    layout: Layout
    memory: Array

    def end(self, slot: Word) -> Array:
        held = loops.read(self.memory, slot)
        return loops.read(self.memory, held) if self.layout.listed else held

    def box(self, node: Array, slot: Word) -> Array:
        """The counter that `node` would use at `slot`: in a directed graph, out or in."""
        return node + (slot & 1) * self.layout.nodes if self.layout.directed else node

    def degree(self, box: Array) -> Array:
        return loops.read(self.memory, self.layout.degrees + box)

    def degrees(self, *boxes: Array) -> list[Array]:
        return loops.read_each(self.memory, *(self.layout.degrees + box for box in boxes))

    def scan_for(self, pair: tuple[Array, Array], exists: Array) -> tuple[Array, Array]:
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
        if layout.form is Form.CODED:
            edges = rooting.as_edges(coding.decode(loops.widened(edges[:, 1])))
        degrees = loops.widened(self.memory[layout.degrees : layout.counts])
        if layout.directed:
            degrees = degrees[: layout.nodes] + degrees[layout.nodes :]
        return Graphs(
            edges.astype(jnp.int32), degrees.astype(jnp.int32), layout.tree, layout.directed
        )


def regions(layout: Layout, graph: Graphs) -> list[Array]:
    """The buffer's contents for `graph`, up to the set of links."""
    edges = graph.edges
    if layout.form is not Form.PLAIN:
        parent = rooting.parents(graph)
        edges = rooting.as_edges(coding.encode(parent) if layout.form is Form.CODED else parent)
    parts = [loops.flat(edges), graph.degrees]
    if layout.directed:
        tails = loops.count(edges[:, 0], layout.nodes)
        parts[1:] = [tails, graph.degrees - tails]
    if layout.counted:
        parts.append(loops.count(graph.degrees, layout.link_set - layout.counts))
    return [part.astype(jnp.uint32) for part in parts]
