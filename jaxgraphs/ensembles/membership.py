"""Whether graphs on the host belong to an ensemble, and if not why."""

import numpy as np

from jaxgraphs.base import checks
from jaxgraphs.ensembles.spec import Spec
from jaxgraphs.graphs import Graphs, all_connected, count_components, pair_codes


def check_shape(spec: Spec, graphs: Graphs) -> None:
    found = (graphs.nodes, graphs.links, graphs.directed)
    if found != (spec.nodes, spec.links, spec.directed):
        raise ValueError(
            f"The graphs have {graphs.nodes} nodes and {graphs.links} "
            f"{'directed' if graphs.directed else 'undirected'} links, and do not belong to "
            f"{spec!r}. Build the ensemble with their size and direction."
        )


def check_members(spec: Spec, graphs: Graphs) -> None:
    """Refuse a batch that holds a graph of zero weight."""
    check_shape(spec, graphs)
    if checks.is_traced(graphs):
        return
    edges = np.asarray(graphs.edges)
    if spec.connected and not graphs.tree and not all_connected(edges, spec.nodes):
        what = "a tree" if spec.tree else "connected"
        raise ValueError(f"A start graph is not {what}. Start from graphs of {spec!r}.")
    if spec.acyclic and count_components(edges, spec.nodes) > spec.components * len(edges):
        raise ValueError(f"A start graph has a cycle. Start from graphs of {spec!r}.")
    if spec.rows and ((edges < spec.rows).sum(axis=-1) != 1).any():
        raise ValueError(
            f"A start graph links two rows or two columns: the rows are the nodes below "
            f"{spec.rows}. To number a network so, read it with bipartite=True."
        )
    if spec.simple:
        codes = np.sort(pair_codes(edges, spec.nodes, spec.directed))
        if (edges[..., 0] == edges[..., 1]).any() or (np.diff(codes) == 0).any():
            raise ValueError(
                "A start graph has a self-loop or a double link. Remove it, or use an "
                "ensemble that allows them."
            )
    sides = [np.asarray(graphs.degrees)]
    if spec.directed:
        tails = np.stack([np.bincount(row, minlength=spec.nodes) for row in edges[..., 0]])
        sides = [tails, sides[0] - tails]
    elif spec.rows:
        sides = np.split(sides[0], [spec.rows], axis=1)
    for degrees, log_weights in zip(sides, spec.log_weights, strict=True):
        if (forbidden := (log_weights == -np.inf)[degrees]).any():
            raise ValueError(
                f"A start graph has a node of degree {degrees[forbidden][0]}, whose weight is "
                "zero. Start from graphs of the allowed degrees, such as the default start."
            )
