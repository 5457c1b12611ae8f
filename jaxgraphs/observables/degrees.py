"""Observables of the degrees. Sums are float32, since a hub's square overflows int32."""

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float32, Int32

from jaxgraphs.backend import loops, wide
from jaxgraphs.backend.loops import Write, read_after, take
from jaxgraphs.backend.wide import Wide
from jaxgraphs.base import checks
from jaxgraphs.graphs.batch import Graphs, count_ends, of_links
from jaxgraphs.graphs.connectivity import arcs
from jaxgraphs.graphs.editing.edits import Edit
from jaxgraphs.graphs.editing.state import Needs
from jaxgraphs.observables.batching import for_each, observable
from jaxgraphs.observables.entries import Distribution, Refinement, Scalar, Values, graded
from jaxgraphs.observables.updates import Stepped, Update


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
    return count_ends(graphs, graphs.edges[:, 0]) if graphs.directed else graphs.degrees


@observable
def in_degrees(graphs: Graphs) -> Int32[Array, "*chains nodes"]:
    """The links that enter each node; the degrees themselves if links have no direction."""
    return count_ends(graphs, graphs.edges[:, 1]) if graphs.directed else graphs.degrees


def _count_links(graph: Graphs) -> Array:
    return graph.present.sum(dtype=jnp.int32)


def _step_links(edit: Edit, total: Array) -> Stepped:
    return total + (len(edit.after.come) - len(edit.after.gone)), []


@Scalar(
    Values.COUNT,
    of_degrees=True,
    is_constant=lambda spec: not spec.fugacity,
    update=Update(_count_links, _step_links),
)
@observable
def links(graphs: Graphs) -> Int32[Array, "*chains"]:
    """The number of links that are present."""
    return _count_links(graphs)


def recount(edit: Edit) -> list[Write]:
    """For each shift: the nodes that are left at the old degree, and those at the new one."""
    counts, memory, writes = edit.chain.layout.counts, edit.chain.memory, list[Write]()
    for before, after in edit.degree_steps():
        writes += [
            Write(counts + before, read_after(memory, writes, counts + before) - 1),
            Write(counts + after, read_after(memory, writes, counts + after) + 1),
        ]
    return writes


def _step_maximum(edit: Edit, largest: Array) -> Stepped:
    """The maximum falls by one when its only holder loses a link."""
    writes = recount(edit)
    for (before, after), left in zip(edit.degree_steps(), writes[::2], strict=True):
        falls = (before.astype(jnp.int32) == largest) & (left.value == 0)
        largest = jnp.maximum(largest - falls, after.astype(jnp.int32))
    return largest, writes


def _step_graded_maximum(edit: Edit, value: Array) -> Stepped:
    (largest, writes), layout = _step_maximum(edit, value.astype(jnp.int32)), edit.chain.layout
    holders = read_after(edit.chain.memory, writes, layout.counts + largest.astype(jnp.uint32))
    return graded(largest, holders, layout.nodes), writes


def _graded_maximum(graph: Graphs) -> Array:
    """A small maximum degree falls by many decades a step, and its holders by few."""
    largest = graph.degrees.max()
    return graded(largest, (graph.degrees == largest).sum(), graph.nodes)


@Scalar(
    Values.COUNT,
    of_degrees=True,
    update=Update(lambda graph: graph.degrees.max(), _step_maximum, Needs.COUNTS, adds=False),
    refinement=Refinement(
        _graded_maximum, Update(_graded_maximum, _step_graded_maximum, Needs.COUNTS, adds=False)
    ),
)
@observable
def max_degree(graphs: Graphs) -> Int32[Array, "*chains"]:
    """The largest degree."""
    return graphs.degrees.max()


def _count_leaves(graph: Graphs) -> Array:
    return (graph.degrees == 1).sum(dtype=jnp.int32)


def _step_leaves(edit: Edit, total: Array) -> Stepped:
    for before, after in edit.degree_steps():
        total += (after == 1).astype(jnp.int32) - (before == 1).astype(jnp.int32)
    return total, []


@Scalar(
    Values.NODES,
    of_degrees=True,
    is_constant=lambda spec: not spec.directed and 1 not in np.concatenate(spec.allowed),
    update=Update(_count_leaves, _step_leaves),
    counted=lambda degrees: degrees == 1,
)
@observable
def leaves(graphs: Graphs) -> Int32[Array, "*chains"]:
    """The number of nodes of degree 1."""
    return _count_leaves(graphs)


def _moment(order: float, graph: Graphs) -> Array:
    largest = jnp.maximum(graph.degrees.max(), 1).astype(jnp.float32)
    if order <= 3:  # exact for small graphs, and 2**28 cubed still fits
        return (graph.degrees.astype(jnp.float32) ** order).mean()
    return (((graph.degrees / largest) ** order).mean() ** (1 / order) * largest) ** order


def _sum_of_squares(graph: Graphs) -> Wide:
    return wide.of(graph.degrees).times(graph.degrees).sum()


def _step_squares(edit: Edit, total: Wide) -> Stepped:
    changes = ((after - before) * (after + before) for before, after in edit.degree_steps())
    return total + wide.of(sum(changes)), []


@Scalar(of_degrees=True, update=Update(_sum_of_squares, _step_squares, divisor=float))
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
        least = of_links(graphs, degrees, 2**30).min()  # so that a constant gives exactly 0
        shifted = of_links(graphs, degrees - least).astype(jnp.float32)
        mean = shifted.mean()
        if graphs.fluctuating:
            mean = shifted.sum() / (_count_links(graphs) * (len(degrees) // graphs.links))
        return of_links(graphs, shifted - mean)

    first = centred(take(out_degrees(graphs), tails))
    second = centred(take(in_degrees(graphs), heads))
    return (first * second).mean() / jnp.sqrt((first**2).mean()) / jnp.sqrt((second**2).mean())


@Scalar()
@observable
def mean_neighbor_degree(graphs: Graphs) -> Float32[Array, "*chains"]:
    """The mean degree of a node's neighbours, averaged over the nodes that have any."""
    ends = take(graphs.degrees, graphs.edges).astype(jnp.float32)
    return of_links(graphs, ends / ends[:, ::-1]).sum() / (graphs.degrees > 0).sum(
        dtype=jnp.float32
    )


@observable
def neighbor_degree_by_degree(graphs: Graphs) -> Float32[Array, "*chains degrees"]:
    """k_nn(n): the mean degree of the neighbours of nodes of degree n. NaN where there are none."""
    own, other = (of_links(graphs, take(graphs.degrees, side)) for side in arcs(graphs.edges))
    length = _histogram_length(graphs)
    high, low = (  # summed as integers, in two parts so that neither overflows on a star
        loops.scatter("add", jnp.zeros(length, jnp.uint32), own, part).astype(jnp.float32)
        for part in (other >> 10, other & 1023)
    )
    ends = loops.count(own, length).at[0].set(0)  # absent links count at degree 0
    return (1024 * high + low) / ends.astype(jnp.float32)
