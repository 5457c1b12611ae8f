"""Apply a function that is written for one graph to a batch of any shape."""

import contextvars
import functools
from collections.abc import Callable
from typing import TypeVar

import jax
from jax import Array
from jaxtyping import PyTree

from jaxgraphs.backend import devices
from jaxgraphs.base.types import ChainFunction
from jaxgraphs.graphs import validity
from jaxgraphs.graphs.batch import Graphs, as_batch, as_graphs, shaped_like

# The bytes of working memory allowed for each node and each link. The most that an observable holds
# for one is 64 words of 4 bytes, or the 96 floats of one map in `pivots_parallel`.
_BYTES_PER_ITEM = 400
_Result = TypeVar("_Result")
# While several observables of one graph are traced together: that graph, and what was found.
together = contextvars.ContextVar[tuple[Graphs | None, dict]]("together", default=(None, {}))


def computed_once(search: Callable[[Graphs], _Result]) -> Callable[[Graphs], _Result]:
    """Wrap a costly function of one graph, so that observables traced `together` run it once."""

    def once(graph: Graphs) -> _Result:
        common, found = together.get()
        if graph is not common:
            return search(graph)
        if search not in found:
            found[search] = search(graph)
        return found[search]

    return once


def for_each(
    kernel: ChainFunction,
    graphs: Graphs,
    static: tuple = (),
    shared: tuple = (),
    *rows: PyTree,
    fallback: str = "lockstep",
    workspace: float = 0,
) -> PyTree:
    """Return `kernel(*static, *shared, *rows, graph)` for each graph, in the batch's shape.

    Args:
        kernel: a function of one graph, which is its last argument.
        graphs: one graph, a batch or a `Network`.
        static: hashable arguments, to which the compiled kernel is specialised.
        shared: arrays that are the same for all graphs.
        rows: arrays with one row for each graph, of which the kernel gets that graph's own.
        fallback: the plain JAX schedule for a CPU on which no fused kernel can run.
        workspace: the bytes that one graph needs beyond the usual allowance.
    """
    graphs, batch = as_graphs(graphs), as_batch(graphs)
    if graphs.degrees.ndim == 1 and devices.can_inline(graphs):
        return kernel(*static, *shared, *jax.tree.map(lambda row: row[0], rows), graphs)
    workspace += _BYTES_PER_ITEM * (graphs.nodes + graphs.links)
    result = devices.over_chains(
        kernel, static, shared, (*rows, batch), workspace=workspace, fallback=fallback
    )
    return shaped_like(graphs, result)


def checked(source: object) -> Graphs:
    """Return a user's argument as `Graphs`. Raise `InputError` if it falsely claims to be trees."""
    if (graphs := as_graphs(source)).tree:
        validity.check(graphs)
    return graphs


def observable(kernel: Callable[[Graphs], Array]) -> Callable[[Graphs], Array]:
    """Decorate a function of one graph, so that it also takes a batch or a `Network`."""

    @functools.wraps(kernel)
    def batched(graphs: Graphs) -> Array:
        return for_each(kernel, checked(graphs))

    return batched
