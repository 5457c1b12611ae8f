"""Observables of the degrees. Sums are float32, since a hub's square overflows int32."""

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float32, Int32

from jaxgraphs.base import checks
from jaxgraphs.compute import loops
from jaxgraphs.compute.loops import Write, read, read_after, take
from jaxgraphs.graphs import Graphs
from jaxgraphs.mcmc.proposal import Transfer
from jaxgraphs.mcmc.state import Chain
from jaxgraphs.mcmc.terms import Update
from jaxgraphs.observables.batching import for_each, observable
from jaxgraphs.observables.entries import Distribution, Refinement, Scalar, Values
from jaxgraphs.structure.connectivity import arcs


def _histogram_length(graph: Graphs) -> int:
    return graph.nodes if graph.tree else 2 * graph.links + 1


@observable
def degree_histogram(graphs: Graphs) -> Int32[Array, "*chains degrees"]:
    """The number of nodes of each degree from 0: to N - 1 on trees, and to 2L otherwise."""
    return loops.count(graphs.degrees, _histogram_length(graphs))


@Distribution("degree", asked_by=degree_histogram)
def degree_distribution(graph: Graphs) -> Float32[Array, "*chains degrees"]:
    return degree_histogram(graph) / graph.nodes


@observable
def out_degrees(graphs: Graphs) -> Int32[Array, "*chains nodes"]:
    """The links that leave each node; the degrees themselves if links have no direction."""
    return loops.count(graphs.edges[:, 0], graphs.nodes) if graphs.directed else graphs.degrees


@observable
def in_degrees(graphs: Graphs) -> Int32[Array, "*chains nodes"]:
    """The links that enter each node; the degrees themselves if links have no direction."""
    return loops.count(graphs.edges[:, 1], graphs.nodes) if graphs.directed else graphs.degrees


def _graded(largest: Array, holders: Array, nodes: int) -> Array:
    """The largest degree, plus a fraction under a half that grows with the nodes that have it."""
    grade = (holders - 1).astype(jnp.float32) * 0.5 ** (nodes.bit_length() + 1)
    return largest.astype(jnp.float32) + grade


def _update_graded_maximum(
    chain: Chain, transfer: Transfer, value: Array
) -> tuple[Array, list[Write]]:
    """The maximum falls by one when its only holder loses a link, and no other node gains on it."""
    counts = chain.layout.counts
    lost, gained = chain.degree(transfer.loser), chain.degree(transfer.gainer)
    largest = value.astype(jnp.uint32)
    falls = (lost == largest) & (read(chain.memory, counts + largest) == 1)
    writes: list[Write] = []
    for degree, arrives in ((lost, False), (lost - 1, True), (gained, False), (gained + 1, True)):
        present = read_after(chain.memory, writes, counts + degree)
        writes.append(Write(counts + degree, present + 1 if arrives else present - 1))
    largest = jnp.maximum(largest - falls.astype(jnp.uint32), gained + 1)
    holders = read_after(chain.memory, writes, counts + largest)
    return _graded(largest, holders, chain.layout.nodes), writes


def _graded_maximum(graph: Graphs) -> Array:
    """A small maximum degree falls by many decades a step, and its holders by few."""
    largest = graph.degrees.max()
    return _graded(largest, (graph.degrees == largest).sum(), graph.nodes)


@Scalar(
    Values.COUNT,
    of_degrees=True,
    refinement=Refinement(_graded_maximum, Update(_update_graded_maximum, counted=True)),
)
@observable
def max_degree(graphs: Graphs) -> Int32[Array, "*chains"]:
    """The largest degree."""
    return graphs.degrees.max()


def _update_leaves(chain: Chain, transfer: Transfer, value: Array) -> tuple[Array, list[Write]]:
    lost, gained = chain.degree(transfer.loser), chain.degree(transfer.gainer)
    for old, new in ((lost, lost - 1), (gained, gained + 1)):
        value += (new == 1).astype(value.dtype) - (old == 1).astype(value.dtype)
    return value, []


@Scalar(
    Values.NODES,
    of_degrees=True,
    is_constant=lambda spec: not spec.directed and 1 not in np.concatenate(spec.allowed),
    update=Update(_update_leaves),
)
@observable
def leaves(graphs: Graphs) -> Int32[Array, "*chains"]:
    """The number of nodes of degree 1."""
    return (graphs.degrees == 1).sum(dtype=jnp.int32)


def _moment(order: float, graph: Graphs) -> Array:
    largest = graph.degrees.max().astype(jnp.float32)
    if order <= 3:  # exact for small graphs, and 2**28 cubed still fits
        return (graph.degrees.astype(jnp.float32) ** order).mean()
    return (((graph.degrees / largest) ** order).mean() ** (1 / order) * largest) ** order


def _update_second_moment(
    chain: Chain, transfer: Transfer, value: Array
) -> tuple[Array, list[Write]]:
    """Through the whole sum of squares, so that rounding does not build up."""
    lost, gained = (chain.degree(box).astype(value.dtype) for box in transfer[:2])
    nodes = chain.layout.nodes
    return (jnp.round(value * nodes) + 2 * (gained - lost + 1)) / nodes, []


# Beyond 2**24 a float32 cannot hold the sum of squares exactly.
@Scalar(of_degrees=True, update=Update(_update_second_moment, most_links=1023))
def degree_moment(graphs: Graphs, order: float = 2) -> Float32[Array, "*chains"]:
    """The mean over nodes of degree**order."""
    order = checks.number("order", order, above=0)
    return for_each(_moment, graphs, (int(order) if order.is_integer() else order,))


@Scalar()
@observable
def assortativity(graphs: Graphs) -> Float32[Array, "*chains"]:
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


@Scalar()
@observable
def mean_neighbor_degree(graphs: Graphs) -> Float32[Array, "*chains"]:
    """The mean degree of a node's neighbours, averaged over the nodes that have any."""
    ends = take(graphs.degrees, graphs.edges).astype(jnp.float32)
    return (ends / ends[:, ::-1]).sum() / (graphs.degrees > 0).sum(dtype=jnp.float32)


@observable
def neighbor_degree_by_degree(graphs: Graphs) -> Float32[Array, "*chains degrees"]:
    """k_nn(n): the mean degree of the neighbours of nodes of degree n. NaN where there are none."""
    own, other = (take(graphs.degrees, side) for side in arcs(graphs.edges))
    length = _histogram_length(graphs)
    high, low = (  # summed as integers, in two parts so that neither overflows on a star
        loops.scatter("add", jnp.zeros(length, jnp.uint32), own, part).astype(jnp.float32)
        for part in (other >> 10, other & 1023)
    )
    return (1024 * high + low) / loops.count(own, length).astype(jnp.float32)
