"""Counts of self-loops, of parallel links and of reciprocated links, with change statistics.

Each function `_*_change` returns what one new link between the nodes `ends` would add to the count
of the graph `view`. Its result is ignored unless `asked` is true.
"""

import jax.numpy as jnp
from jax import Array
from jaxtyping import Int32

from jaxgraphs.graphs.batch import Graphs, mask_absent
from jaxgraphs.graphs.connectivity import is_first_copy, is_loop
from jaxgraphs.graphs.editing.edits import View
from jaxgraphs.graphs.editing.state import Needs, Pair
from jaxgraphs.observables.batching import observable
from jaxgraphs.observables.registry import Scalar, Values
from jaxgraphs.observables.updates import Update, link_by_link

_PAIR_NEEDS = Needs.LINKS | Needs.PAIRS


@link_by_link
def _self_loops_change(view: View, ends: Pair, asked: Array) -> Array:
    return (ends[0] == ends[1]).astype(jnp.int32)


@Scalar(
    Values.COUNT,
    is_constant=lambda spec: spec.tree or spec.simple,
    update=Update(_self_loops_change, Needs.LINKS),
)
@observable
def self_loops(graphs: Graphs) -> Int32[Array, "*chains"]:
    """Count the links from a node to itself.

    A measurement costs O(L). As a term it has a change statistic, which costs O(1) a move.

    Args:
        graphs: one graph, a batch or a `Network`.

    Returns:
        An int32 array of shape [chains], with the number of self-loops of each graph.

    Example:
        >>> import jaxgraphs as jg
        >>> graph = jg.Graphs.from_edges([[0, 0], [0, 1], [0, 1], [1, 0]], nodes=2)
        >>> int(jg.observables.self_loops(graph))
        1
    """
    return mask_absent(graphs, is_loop(graphs)).sum(dtype=jnp.int32)


def _count_repeats(graph: Graphs, directed: bool) -> Array:
    """Count the links, other than self-loops, that join the same nodes as another link does.

    One link of each such group is not counted.
    """
    return (~is_first_copy(graph.edges, directed) & ~is_loop(graph)).sum(dtype=jnp.int32)


@link_by_link
def _double_links_change(view: View, ends: Pair, asked: Array) -> Array:
    return view.has(ends, asked & (ends[0] != ends[1])).astype(jnp.int32)


@Scalar(
    Values.COUNT,
    is_constant=lambda spec: spec.tree or spec.simple,
    update=Update(_double_links_change, _PAIR_NEEDS),
)
@observable
def double_links(graphs: Graphs) -> Int32[Array, "*chains"]:
    """Count the links that repeat another, so that k parallel links count k - 1.

    Self-loops are not counted. Directed links are parallel only if they point the same way.

    A measurement costs about O(L). As a term it has a change statistic, which costs O(1) a move.

    Args:
        graphs: one graph, a batch or a `Network`.

    Returns:
        An int32 array of shape [chains], with the number of repeats in each graph.

    Example:
        >>> import jaxgraphs as jg
        >>> graph = jg.Graphs.from_edges([[0, 0], [0, 1], [0, 1], [1, 0]], nodes=2)
        >>> int(jg.observables.double_links(graph))
        2
    """
    return _count_repeats(graphs, graphs.directed)


@link_by_link
def _reciprocated_change(view: View, ends: Pair, asked: Array) -> Array:
    has_reverse = view.has((ends[1], ends[0]), asked & (ends[0] != ends[1]))
    return 2 * (has_reverse & ~view.has(ends, has_reverse)).astype(jnp.int32)


@Scalar(
    Values.COUNT,
    is_constant=lambda spec: not spec.directed,
    update=Update(_reciprocated_change, _PAIR_NEEDS),
)
@observable
def reciprocated_links(graphs: Graphs) -> Int32[Array, "*chains"]:
    """Count the directed links whose reverse also exists.

    Self-loops and repeated links are not counted, so each mutual pair of nodes adds 2. This is
    twice the `mutual` statistic of R's ergm.

    A measurement costs about O(L). As a term it has a change statistic, which costs O(1) a move.

    Args:
        graphs: one graph, a batch or a `Network`.

    Returns:
        An int32 array of shape [chains], with an even number for each graph. It is 0 if the links
        are undirected.

    Example:
        >>> import jaxgraphs as jg
        >>> graph = jg.Graphs.from_edges([[0, 1], [1, 0], [0, 2]], nodes=3, directed=True)
        >>> int(jg.observables.reciprocated_links(graph))
        2
    """
    # Ignoring the directions turns each reciprocated pair into one more repeat.
    return 2 * (_count_repeats(graphs, False) - _count_repeats(graphs, graphs.directed))
