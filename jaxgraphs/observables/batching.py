"""An observable is written for one graph. This file applies it to a batch."""

import functools
from collections.abc import Callable

import jax
from jax import Array
from jaxtyping import PyTree

from jaxgraphs.backend import devices
from jaxgraphs.base.types import Data, OfChain
from jaxgraphs.graphs import validity
from jaxgraphs.graphs.batch import Graphs, as_batch, as_graphs, shaped_like


def usual_workspace(graphs: Graphs) -> float:
    """Bytes for one graph. The widest rows are 64 words, or a map of a tree's contraction."""
    return 400 * (graphs.nodes + graphs.links)


def for_each(
    kernel: OfChain,
    graphs: Graphs,
    static: tuple = (),
    shared: tuple = (),
    *rows: Data | None,
    fallback: str = "lockstep",
    workspace: float = 0,
) -> PyTree:
    """`kernel(*static, *shared, *rows, graph)` for each graph, whatever the batch's shape."""
    graphs, batch = as_graphs(graphs), as_batch(graphs)
    if graphs.degrees.ndim == 1 and devices.can_inline(graphs):
        return kernel(*static, *shared, *jax.tree.map(lambda row: row[0], rows), graphs)
    workspace = workspace + usual_workspace(graphs)
    result = devices.over_chains(
        kernel, static, shared, (*rows, batch), workspace=workspace, fallback=fallback
    )
    return shaped_like(graphs, result)


def checked(source: object) -> Graphs:
    """The graphs that a user gave. A ValueError if they claim to be trees and are not."""
    if (graphs := as_graphs(source)).tree:
        validity.check(graphs)
    return graphs


def observable(kernel: Callable[[Graphs], Array]) -> Callable[[Graphs], Array]:
    """Let a function of one graph take a batch too."""

    @functools.wraps(kernel)
    def batched(graphs: Graphs) -> Array:
        return for_each(kernel, checked(graphs))

    return batched
