"""Triangles, clustering coefficients and shared partners, with change statistics.

All are measured on the underlying simple graph: directions, self-loops and repeated links are
ignored. A shared partner of a link is a neighbour of both its ends. The module `partners` counts
them on a whole graph. A change statistic visits only the neighbours of the links that change.

In a change statistic, `view` is the graph without the link in question. `asked` is false if the
result will be ignored, so that the work can be skipped. Totals are 64-bit integers (`Wide`).
"""

import functools
from collections.abc import Callable
from typing import TypeVar

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float32

from jaxgraphs.backend import loops, wide
from jaxgraphs.backend.wide import Wide
from jaxgraphs.base import checks
from jaxgraphs.base.errors import InputError
from jaxgraphs.base.types import Flag
from jaxgraphs.graphs.batch import Graphs, edges_with_loops
from jaxgraphs.graphs.connectivity import arcs
from jaxgraphs.graphs.editing.edits import End, View
from jaxgraphs.graphs.editing.state import Needs, Pair
from jaxgraphs.model.spec import Spec
from jaxgraphs.observables.batching import observable
from jaxgraphs.observables.partners import shared_partners
from jaxgraphs.observables.registry import (
    FAMILIES,
    Cost,
    Family,
    Function,
    Scalar,
    Values,
    member,
)
from jaxgraphs.observables.updates import Update, link_by_link

_Carry = TypeVar("_Carry")
_PARTNER_NEEDS = Needs.LINKS | Needs.PAIRS | Needs.NEIGHBOURS


def _has_no_triangles(spec: Spec) -> bool:
    has_modes = spec.rows or (spec.given and spec.given.modes is not None)
    return spec.tree or spec.acyclic or bool(has_modes)


def _closed_and_all_wedges(graph: Graphs) -> tuple[Array, Array]:
    """Return for each node the number of linked pairs of neighbours, and of all such pairs."""
    zeros = jnp.zeros(graph.nodes, jnp.uint32)
    if graph.tree:
        return zeros.astype(jnp.float32), zeros.astype(jnp.float32)
    sources = arcs(edges_with_loops(graph))[0]
    kept, shared = (jnp.repeat(each, 2) for each in shared_partners(graph))
    closed = loops.scatter("add", zeros, sources, shared)
    degrees = loops.scatter("add", zeros, sources, kept).astype(jnp.float32)
    return closed.astype(jnp.float32) / 2, degrees * (degrees - 1) / 2


def local_clustering(graph: Graphs) -> Array:
    """Return the share of each node's pairs of neighbours that are linked, or 0 if it has none."""
    closed, wedges = _closed_and_all_wedges(graph)
    return closed / jnp.maximum(wedges, 1)


def _over_partners(
    view: View,
    pair: Pair,
    asked: Array,
    visit: Callable[[Array, Array, _Carry], _Carry],
    carry: _Carry,
    wanted: Callable[[_Carry], Flag] = lambda carry: True,
) -> _Carry:
    """Run `carry = visit(node, is_shared, carry)` over the neighbours of one node of the pair.

    The node of lower degree is chosen. `is_shared` is true once for each neighbour of both.
    `wanted` is as for `View.over_ends`.
    """
    first_has_fewer = view.chain.total_degree(pair[0]) <= view.chain.total_degree(pair[1])
    near, far = jnp.where(first_has_fewer, *pair), jnp.where(first_has_fewer, *pair[::-1])

    def visit_end(end: End, carry: _Carry) -> _Carry:
        counts = view.represents_pair(near, end) & (end.neighbour != far)
        return visit(end.neighbour, view.joins((far, end.neighbour), counts), carry)

    return view.over_ends(near, asked, visit_end, carry, wanted)


def _count_partners(view: View, pair: Pair, asked: Array, most: int | None = None) -> Array:
    """Count the common neighbours of two nodes up to `most`, or return 0 unless `asked`."""
    return _over_partners(
        view,
        pair,
        asked,
        lambda _, is_shared, count: count + is_shared,
        jnp.uint32(0),
        lambda count: most is None or count < most,
    )


def _joins_new_pair(view: View, pair: Pair, asked: Array) -> Array:
    """Return whether a link between these nodes would change the underlying simple graph."""
    if view.chain.layout.simple and not view.chain.layout.directed:
        return asked
    return asked & (pair[0] != pair[1]) & ~view.joins(pair, asked)


def _corners(graph: Graphs) -> Wide:
    """Return the number of corners of triangles, which is three for each triangle."""
    return wide.of(shared_partners(graph)[1]).sum()


@link_by_link
def _corners_change(view: View, ends: Pair, asked: Array) -> Wide:
    return wide.of(3 * _count_partners(view, ends, _joins_new_pair(view, ends, asked)))


@Scalar(
    Values.WHOLE,
    Cost.ALL_PAIRS,
    is_constant=_has_no_triangles,
    update=Update(_corners_change, _PARTNER_NEEDS, _corners, divisor=lambda nodes: 3),
)
@observable
def triangles(graphs: Graphs) -> Float32[Array, "*chains"]:
    """Count the triangles, which are the triples of nodes that are all neighbours of each other.

    They are counted on the underlying simple graph, so directions, self-loops and repeated links
    are ignored.

    A measurement costs about O(L) on sparse graphs, at most N L / 32 operations on others or on a
    TPU, and nothing on a tree. As a term it has a change statistic, which visits the neighbours of
    the nodes whose links change.

    Args:
        graphs: one graph, a batch or a `Network`.

    Returns:
        A float32 array of shape [chains], with the number of triangles. It is exact up to 5
        million.

    Example:
        >>> import jaxgraphs as jg
        >>> graph = jg.Graphs.from_edges([[0, 1], [1, 2], [2, 0], [2, 3]], nodes=4)
        >>> int(jg.observables.triangles(graph))
        1
    """
    return jnp.round(_closed_and_all_wedges(graphs)[0].sum() / 3)


@Scalar(cost=Cost.ALL_PAIRS, is_constant=_has_no_triangles)
@observable
def clustering(graphs: Graphs) -> Float32[Array, "*chains"]:
    """Return the global clustering coefficient, or transitivity.

    It is the fraction of the paths of two links that a third link closes::

        C = 3 triangles / sum_i (n_i (n_i - 1) / 2)

    Here n_i is the degree of node i. Like `triangles`, it is measured on the underlying simple
    graph, and at the same cost. It has no change statistic.

    Args:
        graphs: one graph, a batch or a `Network`.

    Returns:
        A float32 array of shape [chains], with values from 0 to 1. It is 0 for a graph that has no
        path of two links.

    Example:
        >>> import jaxgraphs as jg
        >>> graph = jg.Graphs.from_edges([[0, 1], [1, 2], [2, 0], [2, 3]], nodes=4)
        >>> round(float(jg.observables.clustering(graph)), 3)
        0.6
    """
    closed, wedges = _closed_and_all_wedges(graphs)
    return closed.sum() / jnp.maximum(wedges.sum(), 1)


@Scalar(cost=Cost.ALL_PAIRS, is_constant=_has_no_triangles)
@observable
def mean_clustering(graphs: Graphs) -> Float32[Array, "*chains"]:
    """Return the mean over the nodes of the local clustering (Watts and Strogatz, 1998).

    A node's local clustering is the fraction of its pairs of neighbours that are linked. It is 0
    for a node with fewer than two neighbours, and such nodes count in the mean.

    Like `triangles`, it is measured on the underlying simple graph, and at the same cost. It has no
    change statistic.

    Args:
        graphs: one graph, a batch or a `Network`.

    Returns:
        A float32 array of shape [chains], with values from 0 to 1.

    Example:
        >>> import jaxgraphs as jg
        >>> graph = jg.Graphs.from_edges([[0, 1], [1, 2], [2, 0], [2, 3]], nodes=4)
        >>> round(float(jg.observables.mean_clustering(graph)), 3)
        0.583
    """
    return local_clustering(graphs).mean()


@functools.cache
def _gwesp(decay: float) -> Function:
    """Build and register the observable. The cache makes equal decays give the same object."""

    def table(nodes: int) -> np.ndarray:
        """Return a link's weight for each number of shared partners, in fixed point."""
        # gains[k] is what a further partner adds to the weight of a link that has k.
        gains = (-np.expm1(-decay)) ** np.arange(nodes)
        return wide.fixed_points(np.append(0, gains.cumsum()))

    def total(graph: Graphs) -> Wide:
        return wide.take(jnp.asarray(table(graph.nodes)), shared_partners(graph)[1]).sum()

    @link_by_link
    def change_statistic(view: View, ends: Pair, asked: Array) -> Wide:
        """Add the new link's weight, and the rise in the weights of the links to its partners.

        Those links run from the new link's ends, and each gets one more shared partner.
        """
        rounded = table(view.chain.layout.nodes)
        # Beyond this many partners a link's rounded weight stays the same, so counting can stop.
        enough = int(rounded.view("<i8").argmax())
        weights = jnp.asarray(rounded)

        def visit(node: Array, is_shared: Array, carry: tuple[Array, Wide]) -> tuple[Array, Wide]:
            def gains() -> Wide:
                gain = carry[1]
                for end in ends:
                    count = _count_partners(view, (end, node), is_shared, enough)
                    gain += wide.read(weights, count + 1) - wide.read(weights, count)
                return gain

            return carry[0] + is_shared, loops.when(is_shared, gains, carry[1])

        start = (jnp.uint32(0), wide.of(0))
        count, gain = _over_partners(view, ends, _joins_new_pair(view, ends, asked), visit, start)
        return gain + wide.read(weights, count)

    @observable
    def weighted_partners(graphs: Graphs) -> Float32[Array, "*chains"]:
        return total(graphs).astype(jnp.float32) / wide.ONE

    update = Update(change_statistic, _PARTNER_NEEDS, total, divisor=lambda nodes: wide.ONE)
    properties = Scalar(cost=Cost.ALL_PAIRS, is_constant=_has_no_triangles, update=update)
    return member(gwesp, decay, weighted_partners, properties)


def gwesp(decay: float) -> Function:
    """Return the observable of geometrically weighted edgewise shared partners (Hunter, 2007).

    It is a sum over the links. A link whose two ends have k neighbours in common adds::

        exp(decay) (1 - (1 - exp(-decay))**k)

    That is 1 for the first shared partner, and ever less for each further one. It equals
    `gwesp(decay, fixed=TRUE)` of R's ergm. By name it is "gwesp:DECAY", as in "gwesp:0.5".

    Like `triangles`, it is measured on the underlying simple graph and at the same cost, and it has
    a change statistic of the same kind. Each link's share is rounded to a multiple of `2**-24`.

    Args:
        decay: a number that is not negative. At 0, only a link's first partner counts.

    Returns:
        A function that takes one graph, a batch or a `Network`, and returns a float32 array of
        shape [chains]. It can be used like any other observable.

    Example:
        >>> import jaxgraphs as jg
        >>> graph = jg.Graphs.from_edges([[0, 1], [1, 2], [2, 0], [2, 3]], nodes=4)
        >>> float(jg.observables.gwesp(0.5)(graph))
        3.0
    """
    if (number := checks.number("decay", decay)) < 0:
        raise InputError(f"The decay of gwesp must not be negative, but is {number:g}. Try 0.5.")
    return _gwesp(number)


FAMILIES["gwesp"] = Family(gwesp, 0.5)
