"""Check that the arrays of a `Graphs` describe graphs, since a user may build one directly.

A large batch is screened by a compiled kernel. A small batch, or one that fails the screening, is
rebuilt from its edges on the host, which also tells what is wrong.
"""

import numpy as np
from jax import Array

from jaxgraphs.backend import devices, loops, placement
from jaxgraphs.base import checks
from jaxgraphs.base.errors import InputError
from jaxgraphs.graphs.batch import Graphs, as_batch, count_ends, is_marked_valid, mark_valid
from jaxgraphs.graphs.connectivity import count_components

# NumPy checks a batch of up to this many links in less time than a kernel takes to compile.
_MAX_LINKS_ON_HOST = 2**18
_REMEDY = (
    "Check the code that made it, or build it with Graphs.from_edges, which counts the degrees "
    "and recognises trees."
)


def _is_valid(graph: Graphs) -> Array:
    """Return whether one graph's ends are nodes, its degrees match, and `tree` holds if set."""
    is_link = ((graph.edges >= 0) & (graph.edges < graph.nodes)).all(axis=1)
    is_absent = (graph.edges == graph.nodes).all(axis=1) & graph.fluctuating
    holds = (is_link | is_absent).all()
    holds &= (count_ends(graph, loops.flat(graph.edges)) == graph.degrees).all()
    return holds & (count_components(graph) == 1) if graph.tree else holds


def _check_on_host(graphs: Graphs) -> None:
    """Raise an `InputError` that says what is wrong with a batch, if anything is."""
    edges = np.asarray(graphs.edges)
    present = (edges != graphs.nodes).any(axis=-1) if graphs.fluctuating else None
    with placement.eagerly():
        # This refuses ends that are not nodes.
        rebuilt = Graphs.from_edges(edges, graphs.nodes, present=present)
    if not np.array_equal(rebuilt.degrees, graphs.degrees):
        raise InputError(f"The degrees of a graph do not match its edges. {_REMEDY}")
    if graphs.tree and not rebuilt.tree:
        raise InputError(f"A graph with tree=True is not a tree. {_REMEDY}")


def check(graphs: Graphs) -> None:
    """Raise an `InputError` unless the degrees match the edges, and `tree` holds if it is set.

    Traced graphs have no values yet, so they pass.
    """
    if is_marked_valid(graphs) or checks.is_traced(graphs):
        return
    batch = as_batch(graphs)
    has_wrong_size = batch.tree and batch.links != batch.nodes - 1
    if (
        has_wrong_size
        or len(batch) * batch.links <= _MAX_LINKS_ON_HOST
        or not np.asarray(devices.over_chains(_is_valid, (), (), (batch,))).all()
    ):
        _check_on_host(batch)
    mark_valid(graphs)
