"""Components, whatever the directions of the links."""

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
from jaxgraphs.observables.entries import Refinement, Scalar, Values, graded
from jaxgraphs.observables.updates import Stepped, Update


def _count(graph: Graphs) -> Array:
    return (component_sizes(graph) > 0).sum(dtype=jnp.int32)


def _step_count(edit: Edit, total: Array) -> Stepped:
    return total + search.further_components(edit), []


@Scalar(
    Values.NODES,
    is_constant=lambda spec: spec.connected or spec.acyclic,
    update=Update(_count, _step_count, search.NEEDS),
)
@observable
def components(graphs: Graphs) -> Int32[Array, "*chains"]:
    """The number of components. An isolated node is one."""
    return _count(graphs)


def _two_highest(chain: Chain, writes: list[Write], most: Array) -> Pair:
    """The two largest sizes of components up to `most`, or zeros."""

    def held(size: Array) -> Array:
        return read_after(chain.memory, writes, chain.layout.sizes + size)

    def from_(size: Array) -> Array:
        return lax.while_loop(lambda at: (at > 0) & (held(at) == 0), lambda at: at - 1, size)

    first = from_(most)
    return first, from_(jnp.where((first > 0) & (held(first) == 1), first - 1, first))


def _step_largest(edit: Edit, total: Array) -> Stepped:
    """A search that passes the second largest size is in the largest component, and can stop."""
    chain, sizes, writes = edit.chain, edit.chain.layout.sizes, list[Write]()
    largest, second = total.astype(jnp.uint32), read(chain.memory, sizes)
    for comes, ends, without in edit.toggles():
        found = search.between(without, ends, edit.asked, beyond=second)
        near, far = found.sides
        known = jnp.where(near.has_ended, near.found, far.found)
        other, is_whole = near.found + far.found - known, near.has_ended & far.has_ended
        other = jnp.where(is_whole, other, largest if comes else largest - known)
        old, new = ([known, other], [known + other])[:: 1 if comes else -1]
        change = (~found.met).astype(jnp.uint32)
        for size, more in [*((size, -change) for size in old), *((size, change) for size in new)]:
            cell = sizes + jnp.where(found.met, 1, size)
            writes.append(Write(cell, read_after(chain.memory, writes, cell) + more))

        survivor = jnp.where(functools.reduce(jnp.maximum, old) == largest, 0, largest)
        top = _two_highest(chain, writes, jnp.where(found.met, 0, second))
        for size in (survivor, *new):
            above = jnp.where(size > second, size, 0)
            top = jnp.maximum(top[0], above), jnp.maximum(top[1], jnp.minimum(top[0], above))
        largest, second = (
            jnp.where(found.met, largest, top[0]),
            jnp.where(found.met, second, top[1]),
        )
    return largest.astype(jnp.int32), [*writes, Write(sizes, second)]


def _largest(graph: Graphs) -> Array:
    return component_sizes(graph).max()


def _step_graded_largest(edit: Edit, value: Array) -> Stepped:
    (largest, writes), layout = _step_largest(edit, value.astype(jnp.int32)), edit.chain.layout
    holders = read_after(edit.chain.memory, writes, layout.sizes + largest.astype(jnp.uint32))
    return graded(largest, holders, layout.nodes), writes


def _graded_largest(graph: Graphs) -> Array:
    """Small sizes lie many decades apart, and the numbers of components that have one lie few."""
    sizes = component_sizes(graph)
    return graded(sizes.max(), (sizes == sizes.max()).sum(), graph.nodes)


@Scalar(
    Values.NODES,
    is_constant=lambda spec: spec.connected,
    update=Update(_largest, _step_largest, search.NEEDS | Needs.SIZES, adds=False),
    refinement=Refinement(
        _graded_largest,
        Update(_graded_largest, _step_graded_largest, search.NEEDS | Needs.SIZES, adds=False),
    ),
)
@observable
def largest_component(graphs: Graphs) -> Int32[Array, "*chains"]:
    """The number of nodes in the largest, or giant, component."""
    return _largest(graphs)
