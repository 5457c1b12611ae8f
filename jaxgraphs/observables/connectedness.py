"""The number of connected components and the size of the largest, with change statistics.

The directions of links are ignored, so the components of a directed graph are its weak ones.

A change statistic takes an `Edit`, which is a proposed move, and the observable's running total. It
returns the new total, and the writes to the chain's buffer that are due if the move is accepted.
"""

import functools

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Int32

from jaxgraphs.backend.loops import Write, read, read_after
from jaxgraphs.graphs.batch import Graphs
from jaxgraphs.graphs.connectivity import component_sizes
from jaxgraphs.graphs.editing import search
from jaxgraphs.graphs.editing.edits import Edit
from jaxgraphs.graphs.editing.state import Chain, Needs, Pair
from jaxgraphs.observables.batching import observable
from jaxgraphs.observables.registry import Scalar, Values, refined_maximum
from jaxgraphs.observables.updates import Update, Updated


def _components_change(edit: Edit, total: Array) -> Updated:
    return total + search.component_change(edit), []


@Scalar(
    Values.NODES,
    is_constant=lambda spec: spec.connected or spec.acyclic,
    update=Update(_components_change, search.NEEDS),
)
@observable
def components(graphs: Graphs) -> Int32[Array, "*chains"]:
    """Count the connected components.

    An isolated node is a component. The components of a directed graph are its weakly connected
    ones.

    A measurement costs about O(L). As a term it has a change statistic, which searches outwards
    from both ends of a changed link until the two searches meet or one runs out of nodes.

    Args:
        graphs: one graph, a batch or a `Network`.

    Returns:
        An int32 array of shape [chains], with the number of components of each graph.

    Example:
        >>> import jaxgraphs as jg
        >>> graph = jg.Graphs.from_edges([[0, 1], [1, 2], [3, 4]], nodes=6)
        >>> int(jg.observables.components(graph))
        3
    """
    return (component_sizes(graphs) > 0).sum(dtype=jnp.int32)


def _two_largest(chain: Chain, writes: list[Write], limit: Array) -> Pair:
    """Return the two largest component sizes up to `limit` after `writes`, or 0 where none is.

    They are read from the chain's histogram of sizes, and are equal if two components tie.
    """

    def count_of(size: Array) -> Array:
        return read_after(chain.memory, writes, chain.layout.sizes + size)

    def largest_up_to(size: Array) -> Array:
        return lax.while_loop(lambda at: (at > 0) & (count_of(at) == 0), lambda at: at - 1, size)

    first = largest_up_to(limit)
    return first, largest_up_to(jnp.where((first > 0) & (count_of(first) == 1), first - 1, first))


def _largest_change(edit: Edit, total: Array) -> Updated:
    """Update the size of the largest component, and the chain's histogram of component sizes.

    For each link that is added or removed, a search spreads from both ends. A side that finds more
    nodes than the second largest component has must be in the largest, so it can stop there. No
    component has size 0, so that entry of the histogram is used to hold the second largest size.
    """
    chain, sizes = edit.chain, edit.chain.layout.sizes
    writes: list[Write] = []
    largest, second = total.astype(jnp.uint32), read(chain.memory, sizes)
    for is_added, ends, without in edit.toggles():
        found = search.between(without, ends, edit.asked, beyond=second)
        near, far = found.sides
        # `known` and `other` are the sizes of the components at the two ends, in the graph without
        # this link. `known` is that of a side whose search has run out of nodes.
        known = jnp.where(near.has_ended, near.found, far.found)
        other, both_ended = near.found + far.found - known, near.has_ended & far.has_ended
        other = jnp.where(both_ended, other, largest if is_added else largest - known)
        apart, joined = [known, other], [known + other]
        old, new = (apart, joined) if is_added else (joined, apart)
        # If another path joins the ends, no size changes and the writes add 0.
        change = (~found.met).astype(jnp.uint32)
        for size, increment in [
            *((size, -change) for size in old),
            *((size, change) for size in new),
        ]:
            cell = sizes + jnp.where(found.met, 1, size)
            writes.append(Write(cell, read_after(chain.memory, writes, cell) + increment))

        # The two largest sizes are among the old largest, the new sizes, and those up to `second`.
        # `survivor` is 0 if the old largest component took part in the change.
        survivor = jnp.where(functools.reduce(jnp.maximum, old) == largest, 0, largest)
        top = _two_largest(chain, writes, jnp.where(found.met, 0, second))
        for size in (survivor, *new):
            above = jnp.where(size > second, size, 0)
            top = jnp.maximum(top[0], above), jnp.maximum(top[1], jnp.minimum(top[0], above))
        largest, second = (
            jnp.where(found.met, largest, top[0]),
            jnp.where(found.met, second, top[1]),
        )
    return largest.astype(jnp.int32), [*writes, Write(sizes, second)]


@Scalar(
    Values.NODES,
    is_constant=lambda spec: spec.connected,
    update=Update(_largest_change, search.NEEDS | Needs.SIZES, is_additive=False),
    refinement=refined_maximum(
        component_sizes, _largest_change, lambda layout: layout.sizes, search.NEEDS | Needs.SIZES
    ),
)
@observable
def largest_component(graphs: Graphs) -> Int32[Array, "*chains"]:
    """Return the number of nodes in the largest, or giant, connected component.

    Components are defined as in `components`. The cost of a measurement is the same, and it has a
    change statistic of the same kind.

    Args:
        graphs: one graph, a batch or a `Network`.

    Returns:
        An int32 array of shape [chains], with sizes from 1 to N.

    Example:
        >>> import jaxgraphs as jg
        >>> graph = jg.Graphs.from_edges([[0, 1], [1, 2], [3, 4]], nodes=6)
        >>> int(jg.observables.largest_component(graph))
        3
    """
    return component_sizes(graphs).max()
