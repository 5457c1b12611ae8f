"""Self-loops, and links between the same two nodes."""

import jax.numpy as jnp
from jax import Array
from jaxtyping import Int32

from jaxgraphs.graphs.batch import Graphs, of_links
from jaxgraphs.graphs.connectivity import first_of_its_pair, is_loop
from jaxgraphs.graphs.editing.edits import View
from jaxgraphs.graphs.editing.state import Needs, Pair
from jaxgraphs.observables.batching import observable
from jaxgraphs.observables.entries import Scalar, Values
from jaxgraphs.observables.updates import Update, link_by_link

_OF_PAIRS = Needs.LINKS | Needs.PAIRS


def _count_loops(graph: Graphs) -> Array:
    return of_links(graph, is_loop(graph)).sum(dtype=jnp.int32)


@link_by_link
def _step_loops(view: View, ends: Pair, asked: Array) -> Array:
    return (ends[0] == ends[1]).astype(jnp.int32)


@Scalar(
    Values.COUNT,
    is_constant=lambda spec: spec.tree or spec.simple,
    update=Update(_count_loops, _step_loops, Needs.LINKS),
)
@observable
def self_loops(graphs: Graphs) -> Int32[Array, "*chains"]:
    """The number of links from a node to itself."""
    return _count_loops(graphs)


def _repeats(graph: Graphs, directed: bool) -> Array:
    return (~first_of_its_pair(graph.edges, directed) & ~is_loop(graph)).sum(dtype=jnp.int32)


def _count_doubles(graph: Graphs) -> Array:
    return _repeats(graph, graph.directed)


@link_by_link
def _step_doubles(view: View, ends: Pair, asked: Array) -> Array:
    return view.has(ends, asked & (ends[0] != ends[1])).astype(jnp.int32)


@Scalar(
    Values.COUNT,
    is_constant=lambda spec: spec.tree or spec.simple,
    update=Update(_count_doubles, _step_doubles, _OF_PAIRS),
)
@observable
def double_links(graphs: Graphs) -> Int32[Array, "*chains"]:
    """The number of links, self-loops aside, that repeat another: k parallel links count k - 1."""
    return _count_doubles(graphs)


def _count_reciprocated(graph: Graphs) -> Array:
    return 2 * (_repeats(graph, False) - _count_doubles(graph))


@link_by_link
def _step_reciprocated(view: View, ends: Pair, asked: Array) -> Array:
    answers = view.has((ends[1], ends[0]), asked & (ends[0] != ends[1]))
    return 2 * (answers & ~view.has(ends, answers)).astype(jnp.int32)


@Scalar(
    Values.COUNT,
    is_constant=lambda spec: not spec.directed,
    update=Update(_count_reciprocated, _step_reciprocated, _OF_PAIRS),
)
@observable
def reciprocated_links(graphs: Graphs) -> Int32[Array, "*chains"]:
    """The directed links whose reverse exists, self-loops and repeats aside: two for each pair."""
    return _count_reciprocated(graphs)
