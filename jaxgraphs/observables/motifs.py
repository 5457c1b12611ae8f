"""Triangles and shared partners, on the simple, undirected graph that underlies any other."""

import functools
from collections.abc import Callable
from typing import TypeVar

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float32

from jaxgraphs.backend import loops, wide
from jaxgraphs.backend.loops import take
from jaxgraphs.backend.wide import Wide
from jaxgraphs.base import checks
from jaxgraphs.base.errors import InputError
from jaxgraphs.graphs.batch import Graphs, looped
from jaxgraphs.graphs.connectivity import arcs, first_of_its_pair, is_loop
from jaxgraphs.graphs.editing.edits import End, View
from jaxgraphs.graphs.editing.state import Needs, Pair
from jaxgraphs.model.spec import Spec
from jaxgraphs.observables.batching import observable
from jaxgraphs.observables.entries import (
    FAMILIES,
    MEMBERS,
    Cost,
    Entry,
    Function,
    Member,
    Scalar,
    Values,
)
from jaxgraphs.observables.updates import Update, link_by_link

_Carry = TypeVar("_Carry")
_OF_PARTNERS = Needs.LINKS | Needs.PAIRS | Needs.NEIGHBOURS


def _has_no_triangles(spec: Spec) -> bool:
    return spec.tree or spec.acyclic or bool(spec.rows)


def _shared_partners(graph: Graphs) -> tuple[Array, Array]:
    """Which links stand for their pair of nodes; and for those, the neighbours of both ends."""
    kept = first_of_its_pair(graph.edges, False) & ~is_loop(graph)
    sources, targets = arcs(looped(graph))
    words = min(-(-graph.nodes // 32), 64)
    bit = jnp.repeat(kept, 2).astype(jnp.uint32) << (targets & 31).astype(jnp.uint32)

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
    return kept, jnp.where(kept, shared, 0)


def _closed_and_all_wedges(graph: Graphs) -> tuple[Array, Array]:
    """For each node, its linked and all pairs of neighbours."""
    zeros = jnp.zeros(graph.nodes, jnp.uint32)
    if graph.tree:
        return zeros.astype(jnp.float32), zeros.astype(jnp.float32)
    sources = arcs(looped(graph))[0]
    kept, shared = (jnp.repeat(each, 2) for each in _shared_partners(graph))
    closed = loops.scatter("add", zeros, sources, shared)
    degrees = loops.scatter("add", zeros, sources, kept).astype(jnp.float32)
    return closed.astype(jnp.float32) / 2, degrees * (degrees - 1) / 2


def _over_partners(
    view: View,
    pair: Pair,
    asked: Array,
    visit: Callable[[Array, Array, _Carry], _Carry],
    carry: _Carry,
) -> _Carry:
    """`visit(node, is_shared, carry)` for the neighbours of the node that has fewer."""
    first_has_fewer = view.chain.whole_degree(pair[0]) <= view.chain.whole_degree(pair[1])
    near, far = jnp.where(first_has_fewer, *pair), jnp.where(first_has_fewer, *pair[::-1])

    def look(end: End, carry: _Carry) -> _Carry:
        counts = view.stands_for_its_pair(near, end) & (end.neighbour != far)
        return visit(end.neighbour, view.joins((far, end.neighbour), counts), carry)

    return view.over_ends(near, asked, look, carry)


def _count_partners(view: View, pair: Pair, asked: Array) -> Array:
    return _over_partners(view, pair, asked, lambda _, is_one, count: count + is_one, jnp.uint32(0))


def _is_new(view: View, pair: Pair, asked: Array) -> Array:
    """Whether a link there would change the underlying graph."""
    if view.chain.layout.simple and not view.chain.layout.directed:
        return asked
    return asked & (pair[0] != pair[1]) & ~view.joins(pair, asked)


def _corners(graph: Graphs) -> Wide:
    """Three for each triangle."""
    return wide.of(_shared_partners(graph)[1]).sum()


@link_by_link
def _step_corners(view: View, ends: Pair, asked: Array) -> Wide:
    return wide.of(3 * _count_partners(view, ends, _is_new(view, ends, asked)))


@Scalar(
    Values.WHOLE,
    Cost.ALL_PAIRS,
    is_constant=_has_no_triangles,
    update=Update(_corners, _step_corners, _OF_PARTNERS, lambda nodes: 3),
)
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


@functools.cache
def _gwesp(decay: float) -> Function:
    def table(nodes: int) -> Array:
        """By the number of shared partners."""
        gains = (-np.expm1(-decay)) ** np.arange(nodes)
        return jnp.asarray(wide.fixed_points(np.append(0, gains.cumsum())))

    def total(graph: Graphs) -> Wide:
        return wide.take(table(graph.nodes), _shared_partners(graph)[1]).sum()

    @link_by_link
    def step(view: View, ends: Pair, asked: Array) -> Wide:
        """The link's own weight; and each partner's links to its ends gain a partner."""
        weights = table(view.chain.layout.nodes)

        def visit(node: Array, is_shared: Array, carry: tuple[Array, Wide]) -> tuple[Array, Wide]:
            def gains() -> Wide:
                gain = carry[1]
                for end in ends:
                    count = _count_partners(view, (end, node), is_shared)
                    gain += wide.read(weights, count + 1) - wide.read(weights, count)
                return gain

            return carry[0] + is_shared, loops.when(is_shared, gains, carry[1])

        start = (jnp.uint32(0), wide.of(0))
        count, gain = _over_partners(view, ends, _is_new(view, ends, asked), visit, start)
        return gain + wide.read(weights, count)

    @observable
    def weighted_partners(graphs: Graphs) -> Float32[Array, "*chains"]:
        return total(graphs).astype(jnp.float32) / wide.ONE

    update = Update(total, step, _OF_PARTNERS, lambda nodes: wide.ONE)
    facts = Scalar(cost=Cost.ALL_PAIRS, is_constant=_has_no_triangles, update=update)
    member = Member(gwesp, decay, weighted_partners)
    MEMBERS[f"gwesp:{decay!r}"] = Entry(member, facts)
    return member


def gwesp(decay: float) -> Function:
    """The observable of ergm's `gwesp(decay, fixed=TRUE)`. By name it is "gwesp:DECAY".

    A link whose ends share k partners counts e**decay (1 - (1 - e**-decay)**k): 1 for the first
    partner, and ever less for the others.
    """
    if (number := checks.number("decay", decay)) < 0:
        raise InputError(f"decay must not be negative, and is {number:g}. Try 0.5.")
    return _gwesp(number)


FAMILIES["gwesp"] = gwesp
