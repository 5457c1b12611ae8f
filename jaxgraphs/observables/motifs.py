"""Components, loops and triangles. Only `double_links` heeds the direction of links."""

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float32, Int32

from jaxgraphs.compute import loops
from jaxgraphs.compute.loops import take
from jaxgraphs.ensembles.spec import Spec
from jaxgraphs.graphs import Graphs
from jaxgraphs.observables.batching import observable
from jaxgraphs.observables.entries import Cost, Scalar, Values
from jaxgraphs.structure.connectivity import arcs, component_labels, first_of_its_pair


def _component_sizes(graph: Graphs) -> Array:
    if graph.tree:
        return jnp.full(1, graph.nodes, jnp.int32)
    return loops.count(component_labels(graph.edges, graph.nodes), graph.nodes)


@Scalar(Values.NODES, is_constant=lambda spec: spec.connected or spec.acyclic)
@observable
def components(graphs: Graphs) -> Int32[Array, "*chains"]:
    """The number of components. An isolated node is one."""
    return (_component_sizes(graphs) > 0).sum(dtype=jnp.int32)


@Scalar(Values.NODES, is_constant=lambda spec: spec.connected)
@observable
def largest_component(graphs: Graphs) -> Int32[Array, "*chains"]:
    """The number of nodes in the largest, or giant, component."""
    return _component_sizes(graphs).max()


def _is_loop(graph: Graphs) -> Array:
    return graph.edges[:, 0] == graph.edges[:, 1]


@Scalar(Values.COUNT, is_constant=lambda spec: spec.tree or spec.simple)
@observable
def self_loops(graphs: Graphs) -> Int32[Array, "*chains"]:
    """The number of links from a node to itself."""
    return _is_loop(graphs).sum(dtype=jnp.int32)


@Scalar(Values.COUNT, is_constant=lambda spec: spec.tree or spec.simple)
@observable
def double_links(graphs: Graphs) -> Int32[Array, "*chains"]:
    """The number of links, self-loops aside, that repeat another: k parallel links count k - 1."""
    repeats = ~first_of_its_pair(graphs.edges, graphs.directed)
    return (repeats & ~_is_loop(graphs)).sum(dtype=jnp.int32)


def _has_no_triangles(spec: Spec) -> bool:
    return spec.tree or spec.acyclic or bool(spec.rows)


def _closed_and_all_wedges(graph: Graphs) -> tuple[Array, Array]:
    """For each node of the underlying simple graph, its linked and all pairs of neighbours."""
    zeros = jnp.zeros(graph.nodes, jnp.uint32)
    if graph.tree:
        return zeros.astype(jnp.float32), zeros.astype(jnp.float32)
    kept = jnp.repeat(first_of_its_pair(graph.edges, False) & ~_is_loop(graph), 2)
    sources, targets = arcs(graph.edges)
    words = min(-(-graph.nodes // 32), 64)
    bit = kept.astype(jnp.uint32) << (targets & 31).astype(jnp.uint32)

    def add_block(block: Array, shared: Array) -> Array:
        """A block of columns of the adjacency matrix, one bit an entry."""
        column = (targets >> 5) - block * words
        inside = (column >= 0) & (column < words)
        empty = jnp.zeros((graph.nodes, words), jnp.uint32)
        rows = empty.at[sources, jnp.where(inside, column, words)].add(bit, mode="drop")
        common = take(rows, graph.edges[:, 0]) & take(rows, graph.edges[:, 1])
        return shared + lax.population_count(common).sum(axis=1, dtype=jnp.uint32)

    blocks = -(-graph.nodes // (32 * words))
    shared = lax.fori_loop(0, blocks, add_block, jnp.zeros(graph.links, jnp.uint32))
    closed = loops.scatter("add", zeros, sources, jnp.where(kept, jnp.repeat(shared, 2), 0))
    degrees = loops.scatter("add", zeros, sources, kept).astype(jnp.float32)
    return closed.astype(jnp.float32) / 2, degrees * (degrees - 1) / 2


@Scalar(Values.WHOLE, Cost.ALL_PAIRS, is_constant=_has_no_triangles)
@observable
def triangles(graphs: Graphs) -> Float32[Array, "*chains"]:
    """The number of triples of nodes that are all neighbours. A float32, exact up to 5 million."""
    return jnp.round(_closed_and_all_wedges(graphs)[0].sum() / 3)


@Scalar(cost=Cost.ALL_PAIRS, is_constant=_has_no_triangles)
@observable
def clustering(graphs: Graphs) -> Float32[Array, "*chains"]:
    """The transitivity: the share of paths of two links that a third closes; 0 with no paths."""
    closed, wedges = _closed_and_all_wedges(graphs)
    return closed.sum() / jnp.maximum(wedges.sum(), 1)


@Scalar(cost=Cost.ALL_PAIRS, is_constant=_has_no_triangles)
@observable
def mean_clustering(graphs: Graphs) -> Float32[Array, "*chains"]:
    """The mean over nodes of the local clustering, which is 0 with under two neighbours."""
    closed, wedges = _closed_and_all_wedges(graphs)
    return (closed / jnp.maximum(wedges, 1)).mean()
