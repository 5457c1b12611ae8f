"""Observables of the degrees. Sums are float32, since a hub's square overflows int32."""

import jax.numpy as jnp
from jax import Array

from jaxgraphs import checks
from jaxgraphs.compute import loops
from jaxgraphs.compute.loops import take
from jaxgraphs.graphs import Graphs
from jaxgraphs.observables.batching import for_each, observable
from jaxgraphs.structure.connectivity import arcs


def _histogram_length(graph: Graphs) -> int:
    return graph.nodes if graph.tree else 2 * graph.links + 1


@observable
def degree_histogram(graphs: Graphs) -> Array:
    """The number of nodes of each degree from 0: to N - 1 on trees, and to 2L otherwise."""
    return loops.count(graphs.degrees, _histogram_length(graphs))


@observable
def out_degrees(graphs: Graphs) -> Array:
    """The links that leave each node; the degrees themselves if links have no direction."""
    return loops.count(graphs.edges[:, 0], graphs.nodes) if graphs.directed else graphs.degrees


@observable
def in_degrees(graphs: Graphs) -> Array:
    """The links that enter each node; the degrees themselves if links have no direction."""
    return loops.count(graphs.edges[:, 1], graphs.nodes) if graphs.directed else graphs.degrees


@observable
def max_degree(graphs: Graphs) -> Array:
    """The largest degree."""
    return graphs.degrees.max()


@observable
def leaves(graphs: Graphs) -> Array:
    """The number of nodes of degree 1."""
    return (graphs.degrees == 1).sum(dtype=jnp.int32)


def _moment(order: float, graph: Graphs) -> Array:
    largest = graph.degrees.max().astype(jnp.float32)
    if order <= 3:  # exact for small graphs, and 2**28 cubed still fits
        return (graph.degrees.astype(jnp.float32) ** order).mean()
    return (((graph.degrees / largest) ** order).mean() ** (1 / order) * largest) ** order


def degree_moment(graphs: Graphs, order: float = 2) -> Array:
    """The mean over nodes of degree**order."""
    order = checks.number("order", order, above=0)
    return for_each(_moment, graphs, (int(order) if order.is_integer() else order,))


@observable
def assortativity(graphs: Graphs) -> Array:
    """Pearson's correlation of the degrees at the two ends of a link. NaN if either is constant.

    On a directed graph: of the tail's out-degree and the head's in-degree.
    """
    tails, heads = graphs.edges.T if graphs.directed else arcs(graphs.edges)

    def centred(degrees: Array) -> Array:
        shifted = (degrees - degrees.min()).astype(jnp.float32)  # a constant gives exactly 0
        return shifted - shifted.mean()

    first = centred(take(out_degrees(graphs), tails))
    second = centred(take(in_degrees(graphs), heads))
    return (first * second).mean() / jnp.sqrt((first**2).mean()) / jnp.sqrt((second**2).mean())


@observable
def mean_neighbor_degree(graphs: Graphs) -> Array:
    """The mean degree of a node's neighbours, averaged over the nodes that have any."""
    ends = take(graphs.degrees, graphs.edges).astype(jnp.float32)
    return (ends / ends[:, ::-1]).sum() / (graphs.degrees > 0).sum(dtype=jnp.float32)


@observable
def neighbor_degree_by_degree(graphs: Graphs) -> Array:
    """k_nn(n): the mean degree of the neighbours of nodes of degree n. NaN where there are none."""
    own, other = (take(graphs.degrees, side) for side in arcs(graphs.edges))
    length = _histogram_length(graphs)
    high, low = (  # summed as integers, in two parts so that neither overflows on a star
        loops.scatter("add", jnp.zeros(length, jnp.uint32), own, part).astype(jnp.float32)
        for part in (other >> 10, other & 1023)
    )
    return (1024 * high + low) / loops.count(own, length).astype(jnp.float32)
