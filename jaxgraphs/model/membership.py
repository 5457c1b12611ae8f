"""Check on the host that graphs belong to an ensemble, and say why if they do not."""

from dataclasses import replace
from typing import cast

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxgraphs.base import checks
from jaxgraphs.base.errors import InputError, counted
from jaxgraphs.graphs.batch import Graphs, all_connected, count_components, pair_codes
from jaxgraphs.model.spec import Spec


class NotAMember(InputError):
    """A graph has zero weight in an ensemble. `fault` says why, as in "has a cycle"."""

    def __init__(self, fault: str, remedy: str) -> None:
        super().__init__(fault, remedy)
        self.fault, self.remedy = fault, remedy

    def __str__(self) -> str:
        return f"A start graph {self.fault}. {self.remedy}"


def arranged(spec: Spec, graphs: Graphs) -> Graphs:
    """Return a batch with its links arranged as the ensemble's chains hold them.

    With a fugacity, they are padded or trimmed to the capacity. With given degrees, they are sorted
    as `Given` needs. Any other batch is left as it is.

    The capacity, `spec.links`, is the number of rows of `edges`. A row that holds no link is
    "absent", and has the number of nodes N at both ends.
    """
    if spec.given:
        check_shape(spec, graphs)
        return replace(graphs, edges=cast(Array, spec.given.arranged(graphs.edges)))
    if not spec.fugacity or (graphs.fluctuating and graphs.links == spec.links):
        return graphs
    edges = graphs.edges
    if graphs.links > spec.links and not checks.is_traced(edges):
        absent = ~np.asarray(graphs.present)
        if (most := graphs.links - absent.sum(axis=1).min()) > spec.links:
            raise NotAMember(f"has {most} links, but max_links is {spec.links}", "Raise max_links.")
        # Move the links to the front, so that only absent rows are cut off.
        order = np.argsort(absent, kind="stable")[:, : spec.links, None]
        edges = jnp.take_along_axis(edges, order, axis=1)
    padding = ((0, 0), (0, max(spec.links - edges.shape[1], 0)), (0, 0))
    edges = jnp.pad(edges, padding, constant_values=graphs.nodes)
    return replace(graphs, edges=edges, tree=False, fluctuating=True)


def check_shape(spec: Spec, graphs: Graphs) -> None:
    """Raise `NotAMember` unless the graphs have the ensemble's size and direction."""
    if graphs.fluctuating and not spec.fugacity:
        raise NotAMember(
            "has a fluctuating number of links",
            f"It does not belong to {spec!r}. Give that ensemble a fugacity, or take one graph at "
            "its own size with io.read(graphs[0]).graph.",
        )
    found = (graphs.nodes, graphs.links, graphs.directed)
    if found != (spec.nodes, spec.links, spec.directed):
        direction = "directed" if graphs.directed else "undirected"
        raise NotAMember(
            f"has {counted(graphs.nodes, 'node')} and {counted(graphs.links, direction + ' link')}",
            f"Such graphs do not belong to {spec!r}. Build the ensemble with their size and "
            "direction.",
        )


def check_members(spec: Spec, graphs: Graphs) -> None:
    """Raise `NotAMember` if a graph of the batch has zero weight.

    Of traced graphs, only the shape can be checked.
    """
    check_shape(spec, graphs)
    if checks.is_traced(graphs):
        return
    edges = np.asarray(graphs.edges)
    if spec.given and not spec.given.is_kept_by(edges).all():
        more = ", or its numbers of links between modes, blocks or degrees"
        kept = more if spec.given.classes.any() else ""
        raise NotAMember(
            f"lacks the degrees of the ensemble's network{kept}",
            "Start from that network, with its nodes in the same order, or use the default start.",
        )
    if spec.connected and not graphs.tree and not all_connected(edges, spec.nodes):
        fault = "is not a tree" if spec.tree else "is not connected"
        raise NotAMember(fault, f"Start from graphs of {spec!r}.")
    if spec.causal and (np.sort(edges.max(axis=-1)) != np.arange(1, spec.nodes)).any():
        raise NotAMember(
            "has labels that are not causal (they do not rise along every path from node 0)",
            "Number the nodes 0, 1, 2, ... in their order of arrival.",
        )
    # A forest of N nodes and L links has N - L components, and a graph with a cycle has more. So it
    # is enough to count them over the whole batch.
    if spec.acyclic and count_components(edges, spec.nodes) > spec.components * len(edges):
        raise NotAMember("has a cycle", f"Start from graphs of {spec!r}.")
    present = edges[..., 0] < spec.nodes
    if spec.rows and (present & ((edges < spec.rows).sum(axis=-1) != 1)).any():
        raise NotAMember(
            f"links two rows or two columns (the rows are the nodes numbered below {spec.rows})",
            "To number the rows of a network first, read it with bipartite=True.",
        )
    if spec.simple:
        codes = np.sort(pair_codes(edges, spec.nodes, spec.directed))
        # Absent links have codes of at least N**2, and do not count as repeats.
        repeats = (np.diff(codes) == 0) & (codes[:, 1:] < spec.nodes**2)
        if (present & (edges[..., 0] == edges[..., 1])).any() or repeats.any():
            raise NotAMember(
                "has a self-loop or a double link",
                "Remove it, or use an ensemble that allows them.",
            )
    # Split the degrees as the weights are split: into out and in, or into rows and columns.
    sides = [np.asarray(graphs.degrees)]
    if spec.directed:
        tails = np.stack([spec.degrees_of(one)[0] for one in edges])
        sides = [tails, sides[0] - tails]
    elif spec.rows:
        sides = np.split(sides[0], [spec.rows], axis=1)
    for degrees, log_weights in zip(sides, spec.log_weights, strict=True):
        if (forbidden := (log_weights == -np.inf)[degrees]).any():
            raise NotAMember(
                f"has a node of degree {degrees[forbidden][0]}, whose weight is zero",
                "Start from graphs of the allowed degrees, such as the default start.",
            )
