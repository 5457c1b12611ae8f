"""Check that the arrays of a `Graphs` describe graphs, since a user may build one directly."""

import numpy as np
from jax import Array

from jaxgraphs.backend import devices, loops, placement
from jaxgraphs.base import checks
from jaxgraphs.base.errors import InputError
from jaxgraphs.graphs.batch import Graphs, as_batch, count_ends, is_marked_valid, mark_valid
from jaxgraphs.graphs.connectivity import count_components

_FEW_LINKS = 2**18  # in a batch, which NumPy checks in less time than a kernel takes to compile


def _is_valid(graph: Graphs) -> Array:
    is_link = ((graph.edges >= 0) & (graph.edges < graph.nodes)).all(axis=1)
    is_absent = (graph.edges == graph.nodes).all(axis=1) & graph.fluctuating
    holds = (is_link | is_absent).all()
    holds &= (count_ends(graph, loops.flat(graph.edges)) == graph.degrees).all()
    return holds & (count_components(graph) == 1) if graph.tree else holds


def _all_valid(graphs: Graphs) -> bool:
    return bool(np.asarray(devices.over_chains(_is_valid, (), (), (graphs,))).all())


def _fault(graphs: Graphs) -> str:
    """What is wrong with a batch, or "". Ends that are no nodes raise a ValueError."""
    edges = np.asarray(graphs.edges)
    present = (edges != graphs.nodes).any(axis=-1) if graphs.fluctuating else None
    with placement.at_once():
        rebuilt = Graphs.from_edges(edges, graphs.nodes, present=present)
    if not np.array_equal(rebuilt.degrees, graphs.degrees):
        return "The degrees of a graph do not match its edges"
    return "A graph with tree=True is not a tree" if graphs.tree and not rebuilt.tree else ""


def check(graphs: Graphs) -> None:
    """Raise a ValueError unless the degrees match the edges, and `tree` holds if it is set.

    Traced graphs have no values yet, and pass.
    """
    if is_marked_valid(graphs) or checks.is_traced(graphs):
        return
    batch = as_batch(graphs)
    can_be_valid = batch.links == batch.nodes - 1 or not batch.tree
    is_large = len(batch) * batch.links > _FEW_LINKS
    has_passed = can_be_valid and is_large and _all_valid(batch)
    if not has_passed and (fault := _fault(batch)):
        raise InputError(
            f"{fault}. Check the code that made it, or build it with Graphs.from_edges, which "
            "counts the degrees and recognises trees."
        )
    mark_valid(graphs)
