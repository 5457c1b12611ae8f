"""Observables of the degrees, and of the correlations between neighbours' degrees.

A self-loop adds 2 to a degree, and a degree in a directed graph is the in-degree plus the
out-degree. Sums of powers are taken in float32, since the square of a hub's degree overflows int32.

N is the number of nodes and L the number of links. The functions `_*_change` are change statistics.
Each takes an `Edit`, which is a proposed move, and a running total. It returns the new total, and
the writes to the chain's buffer that are due if the move is accepted.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float32, Int32

from jaxgraphs.backend import loops, wide
from jaxgraphs.backend.loops import Write, read_after, take
from jaxgraphs.backend.wide import Wide
from jaxgraphs.base import checks
from jaxgraphs.graphs.batch import Graphs, count_ends, mask_absent
from jaxgraphs.graphs.connectivity import arcs
from jaxgraphs.graphs.editing.edits import Edit
from jaxgraphs.graphs.editing.state import Needs
from jaxgraphs.model.spec import Spec
from jaxgraphs.observables.batching import for_each, observable
from jaxgraphs.observables.registry import Distribution, Scalar, Values, refined_maximum
from jaxgraphs.observables.updates import Update, Updated


def _histogram_length(graph: Graphs) -> int:
    return graph.nodes if graph.tree else 2 * graph.links + 1


@observable
def degree_histogram(graphs: Graphs) -> Int32[Array, "*chains degrees"]:
    """Count the nodes of each degree.

    A measurement costs O(N + L). `sample` divides the counts by N, and stores each chain's mean of
    them as `degree_distribution`.

    Args:
        graphs: one graph, a batch or a `Network`.

    Returns:
        An int32 array of shape [chains, degrees], whose entry n is the number of nodes of degree n.
        The degrees run from 0 to N - 1 on trees, and from 0 to 2L on other graphs.

    Example:
        >>> import jaxgraphs as jg
        >>> star = jg.Graphs.from_edges([[0, 1], [0, 2], [0, 3]], nodes=4)
        >>> jg.observables.degree_histogram(star).tolist()
        [0, 3, 0, 1]
    """
    return loops.count(graphs.degrees, _histogram_length(graphs))


@Distribution("degree", public_function=degree_histogram)
def degree_distribution(graph: Graphs) -> Float32[Array, "*chains degrees"]:
    """Return the fraction of nodes of each degree."""
    return degree_histogram(graph) / graph.nodes


@observable
def out_degrees(graphs: Graphs) -> Int32[Array, "*chains nodes"]:
    """Count the links that leave each node.

    A measurement costs O(L).

    Args:
        graphs: one graph, a batch or a `Network`.

    Returns:
        An int32 array of shape [chains, nodes], with the out-degree of each node. If the links are
        undirected, it holds the degrees.

    Example:
        >>> import jaxgraphs as jg
        >>> graph = jg.Graphs.from_edges([[0, 1], [1, 0], [0, 2]], nodes=3, directed=True)
        >>> jg.observables.out_degrees(graph).tolist()
        [2, 1, 0]
    """
    return count_ends(graphs, graphs.edges[:, 0]) if graphs.directed else graphs.degrees


@observable
def in_degrees(graphs: Graphs) -> Int32[Array, "*chains nodes"]:
    """Count the links that enter each node.

    A measurement costs O(L).

    Args:
        graphs: one graph, a batch or a `Network`.

    Returns:
        An int32 array of shape [chains, nodes], with the in-degree of each node. If the links are
        undirected, it holds the degrees.

    Example:
        >>> import jaxgraphs as jg
        >>> graph = jg.Graphs.from_edges([[0, 1], [1, 0], [0, 2]], nodes=3, directed=True)
        >>> jg.observables.in_degrees(graph).tolist()
        [1, 1, 1]
    """
    return count_ends(graphs, graphs.edges[:, 1]) if graphs.directed else graphs.degrees


def _links_change(edit: Edit, total: Array) -> Updated:
    """Update the number of links: `come` lists those added, and `gone` those removed."""
    return total + (len(edit.after.come) - len(edit.after.gone)), []


@Scalar(
    Values.COUNT,
    of_degrees=True,
    is_constant=lambda spec: not spec.fugacity,
    update=Update(_links_change),
)
@observable
def links(graphs: Graphs) -> Int32[Array, "*chains"]:
    """Count the links. If their number fluctuates, only those that are `present` count.

    A measurement costs O(L). As a term it has a change statistic, which costs O(1) a move. With the
    coefficient c, that term multiplies the fugacity by exp(c).

    Args:
        graphs: one graph, a batch or a `Network`.

    Returns:
        An int32 array of shape [chains], with the number of links of each graph.

    Example:
        >>> import jaxgraphs as jg
        >>> graph = jg.Graphs.from_edges([[0, 1], [1, 2]], nodes=3, present=[True, False])
        >>> int(jg.observables.links(graph))
        1
    """
    return graphs.present.sum(dtype=jnp.int32)


def histogram_writes(edit: Edit) -> list[Write]:
    """Return the writes that update a chain's degree histogram after an edit.

    Each change of a degree gives two: the count at the old degree, and then that at the new one.
    """
    counts, memory = edit.chain.layout.counts, edit.chain.memory
    writes: list[Write] = []
    for before, after in edit.degree_steps():
        writes += [
            Write(counts + before, read_after(memory, writes, counts + before) - 1),
            Write(counts + after, read_after(memory, writes, counts + after) + 1),
        ]
    return writes


def _max_degree_change(edit: Edit, largest: Array) -> Updated:
    """Update the maximum degree. It falls by one when the only node that has it loses a link."""
    writes = histogram_writes(edit)
    # Every second write holds the number of nodes that remain at the old degree.
    for (before, after), remaining in zip(edit.degree_steps(), writes[::2], strict=True):
        falls = (before.astype(jnp.int32) == largest) & (remaining.value == 0)
        largest = jnp.maximum(largest - falls, after.astype(jnp.int32))
    return largest, writes


@Scalar(
    Values.COUNT,
    of_degrees=True,
    update=Update(_max_degree_change, Needs.COUNTS, is_additive=False),
    refinement=refined_maximum(
        lambda graph: graph.degrees, _max_degree_change, lambda layout: layout.counts, Needs.COUNTS
    ),
)
@observable
def max_degree(graphs: Graphs) -> Int32[Array, "*chains"]:
    """Return the largest degree of any node.

    A measurement costs O(N). As a term it has a change statistic, which costs O(1) a move.

    Args:
        graphs: one graph, a batch or a `Network`.

    Returns:
        An int32 array of shape [chains], with the largest degree of each graph.

    Example:
        >>> import jaxgraphs as jg
        >>> star = jg.Graphs.from_edges([[0, 1], [0, 2], [0, 3]], nodes=4)
        >>> int(jg.observables.max_degree(star))
        3
    """
    return graphs.degrees.max()


def _leaves_change(edit: Edit, total: Array) -> Updated:
    for before, after in edit.degree_steps():
        total += (after == 1).astype(jnp.int32) - (before == 1).astype(jnp.int32)
    return total, []


@Scalar(
    Values.NODES,
    of_degrees=True,
    is_constant=lambda spec: not spec.directed and 1 not in np.concatenate(spec.allowed),
    update=Update(_leaves_change),
    counted=lambda degrees: degrees == 1,
)
@observable
def leaves(graphs: Graphs) -> Int32[Array, "*chains"]:
    """Count the leaves, which are the nodes of degree 1.

    A measurement costs O(N). As a term it has a change statistic, which costs O(1) a move.

    Args:
        graphs: one graph, a batch or a `Network`.

    Returns:
        An int32 array of shape [chains], with the number of leaves of each graph.

    Example:
        >>> import jaxgraphs as jg
        >>> star = jg.Graphs.from_edges([[0, 1], [0, 2], [0, 3]], nodes=4)
        >>> int(jg.observables.leaves(star))
        3
    """
    return (graphs.degrees == 1).sum(dtype=jnp.int32)


def _moment(order: float, graph: Graphs) -> Array:
    largest = jnp.maximum(graph.degrees.max(), 1).astype(jnp.float32)
    if order <= 3:  # this is exact on small graphs, and a degree of 2**28 cubed fits in a float32
        return (graph.degrees.astype(jnp.float32) ** order).mean()
    # Higher powers are scaled by the largest degree, so that the sum cannot overflow.
    return (((graph.degrees / largest) ** order).mean() ** (1 / order) * largest) ** order


def _sum_of_squares(graph: Graphs) -> Wide:
    return wide.of(graph.degrees).times(graph.degrees).sum()


def _squares_change(edit: Edit, total: Wide) -> Updated:
    """Update the sum of the squared degrees."""
    changes = ((after - before) * (after + before) for before, after in edit.degree_steps())
    return total + wide.of(sum(changes)), []


@Scalar(
    of_degrees=True,
    update=Update(_squares_change, total=_sum_of_squares, divisor=lambda nodes: nodes),
)
def degree_moment(graphs: Graphs, order: float = 2) -> Float32[Array, "*chains"]:
    """Return a moment of the degree distribution, by default the mean squared degree.

    With n_i the degree of node i, it is `sum_i n_i**order / N`.

    A measurement costs O(N). The name "degree_moment" stands for order 2, which as a term has a
    change statistic that costs O(1) a move.

    Args:
        graphs: one graph, a batch or a `Network`.
        order: the power of the degree, a positive number that need not be whole.

    Returns:
        A float32 array of shape [chains], with the moment of each graph.

    Example:
        >>> import jaxgraphs as jg
        >>> star = jg.Graphs.from_edges([[0, 1], [0, 2], [0, 3]], nodes=4)
        >>> float(jg.observables.degree_moment(star))
        3.0
    """
    order = checks.number("order", order, above=0)
    return for_each(_moment, graphs, (int(order) if order.is_integer() else order,))


def _keeps_joint_degrees(spec: Spec) -> bool:
    return bool(spec.given and spec.given.joint)


@Scalar(is_constant=_keeps_joint_degrees)
@observable
def assortativity(graphs: Graphs) -> Float32[Array, "*chains"]:
    """Return the degree assortativity coefficient (Newman, 2002).

    It is Pearson's correlation of the degrees m and n at the two ends of a link::

        r = (<m n> - <m> <n>) / sqrt(var(m) var(n))

    The averages run over the links, and an undirected link is taken in both directions. On a
    directed graph, m is the out-degree of the link's source and n is the in-degree of its target.

    A measurement costs O(L). It has no change statistic.

    Args:
        graphs: one graph, a batch or a `Network`.

    Returns:
        A float32 array of shape [chains], with values from -1 to 1. A value is NaN if m or n is the
        same for all links, as on a regular graph.

    Example:
        >>> import jaxgraphs as jg
        >>> path = jg.Graphs.from_edges([[0, 1], [1, 2], [2, 3]], nodes=4)
        >>> round(float(jg.observables.assortativity(path)), 3)
        -0.5
    """
    tails, heads = graphs.edges.T if graphs.directed else arcs(graphs.edges)

    def centred(degrees: Array) -> Array:
        # Subtracting the minimum first makes equal degrees give exactly 0.
        least = mask_absent(graphs, degrees, 2**30).min()
        shifted = mask_absent(graphs, degrees - least).astype(jnp.float32)
        mean = shifted.mean()
        if graphs.fluctuating:
            # Average over the present links only. An undirected link has two entries.
            mean = shifted.sum() / (
                graphs.present.sum(dtype=jnp.int32) * (len(degrees) // graphs.links)
            )
        return mask_absent(graphs, shifted - mean)

    first = centred(take(out_degrees(graphs), tails))
    second = centred(take(in_degrees(graphs), heads))
    return (first * second).mean() / jnp.sqrt((first**2).mean()) / jnp.sqrt((second**2).mean())


@Scalar(is_constant=_keeps_joint_degrees)
@observable
def mean_neighbor_degree(graphs: Graphs) -> Float32[Array, "*chains"]:
    """Return the mean degree of a node's neighbours, averaged over the nodes that have any.

    A neighbour counts once for each link that leads to it, whatever the link's direction.

    A measurement costs O(L). It has no change statistic.

    Args:
        graphs: one graph, a batch or a `Network`.

    Returns:
        A float32 array of shape [chains], with the average for each graph.

    Example:
        >>> import jaxgraphs as jg
        >>> star = jg.Graphs.from_edges([[0, 1], [0, 2], [0, 3]], nodes=4)
        >>> round(float(jg.observables.mean_neighbor_degree(star)), 3)
        2.5
    """
    ends = take(graphs.degrees, graphs.edges).astype(jnp.float32)
    total = mask_absent(graphs, ends / ends[:, ::-1]).sum()
    return total / (graphs.degrees > 0).sum(dtype=jnp.float32)


@observable
def neighbor_degree_by_degree(graphs: Graphs) -> Float32[Array, "*chains degrees"]:
    """Return k_nn(n), the mean degree of the neighbours of the nodes of degree n.

    It rises with n in an assortative network, and falls in a disassortative one (Pastor-Satorras,
    Vázquez and Vespignani, 2001). A measurement costs O(L).

    Give its name to `sample` to get it over the axis `degree`. `summary` then averages each entry
    over the graphs that have a node of that degree.

    Args:
        graphs: one graph, a batch or a `Network`.

    Returns:
        A float32 array of shape [chains, degrees], indexed by n as `degree_histogram` is. It is NaN
        at n = 0, and wherever no node has degree n.

    Example:
        >>> import jaxgraphs as jg
        >>> star = jg.Graphs.from_edges([[0, 1], [0, 2], [0, 3]], nodes=4)
        >>> jg.observables.neighbor_degree_by_degree(star).tolist()
        [nan, 3.0, nan, 1.0]
    """
    own, other = (mask_absent(graphs, take(graphs.degrees, side)) for side in arcs(graphs.edges))
    length = _histogram_length(graphs)
    # The sums are of integers. They are split into high and low bits, lest they overflow on a star.
    high, low = (
        loops.scatter("add", jnp.zeros(length, jnp.uint32), own, part).astype(jnp.float32)
        for part in (other >> 10, other & 1023)
    )
    ends = loops.count(own, length).at[0].set(0)  # absent links count at degree 0
    return (1024 * high + low) / ends.astype(jnp.float32)


@Distribution("degree", name="neighbor_degree_by_degree", counted_as="draws_with_degree")
def _neighbor_degree_or_zero(graph: Graphs) -> Float32[Array, "*chains degrees"]:
    return jnp.nan_to_num(neighbor_degree_by_degree(graph))
