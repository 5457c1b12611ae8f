"""Check that start graphs belong to an ensemble, on the device that holds them.

Only a faulty batch is copied to the host, where `model.membership` finds the cause.
"""

import functools

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxgraphs.backend import devices, loops, placement
from jaxgraphs.base import checks
from jaxgraphs.graphs.batch import Graphs, count_ends, mask_absent
from jaxgraphs.graphs.connectivity import count_components, is_first_copy
from jaxgraphs.model import membership
from jaxgraphs.model.spec import Spec


def _degrees_by_side(rows: int, graph: Graphs) -> list[Array]:
    """Return the degrees of each side of one graph.

    The two sides are those of a bipartite graph, or the out-degrees and the in-degrees of a
    directed one. Any other graph has one. `rows` is the number of nodes on the first side of a
    bipartite graph, or else 0.
    """
    if graph.directed:
        tails = count_ends(graph, graph.edges[:, 0])
        return [tails, graph.degrees - tails]
    return [graph.degrees[:rows], graph.degrees[rows:]] if rows else [graph.degrees]


def degree_counts(rows: int, width: int, graph: Graphs) -> Array:
    """Return the number of nodes of each degree below `width`, as [sides, degrees]."""
    return jnp.stack([loops.count(side, width) for side in _degrees_by_side(rows, graph)])


def has_allowed_degrees(rows: int, allowed: Array, graph: Graphs) -> Array:
    """Return whether each node has a degree that is `allowed`, which is [sides, degrees]."""
    sides = enumerate(_degrees_by_side(rows, graph))
    return functools.reduce(jnp.logical_and, [loops.take(allowed[s], n).all() for s, n in sides])


def constraints_of(spec: Spec) -> tuple[int, bool, int, bool]:
    """Return the static arguments of `belongs`."""
    return spec.rows, spec.simple, spec.components or int(spec.connected), spec.causal


def belongs(
    rows: int, simple: bool, components: int, causal: bool, allowed: Array, graph: Graphs
) -> Array:
    """Return whether one graph meets all the constraints of the ensemble.

    `rows` and `allowed` are as in `has_allowed_degrees`. `components` is the number of components
    that the graph must have, or 0 for any.
    """
    first, second = graph.edges[:, 0], graph.edges[:, 1]
    holds = [has_allowed_degrees(rows, allowed, graph)]
    if rows:
        holds.append(mask_absent(graph, (first < rows) != (second < rows), True).all())
    if simple:
        is_simple = (first != second) & is_first_copy(graph.edges, graph.directed)
        holds.append(mask_absent(graph, is_simple, True).all())
    if causal:
        holds.append((loops.count(jnp.maximum(first, second), graph.nodes)[1:] == 1).all())
    if components and not graph.tree:
        holds.append(count_components(graph) == components)
    return jnp.stack(holds).all()


def check(spec: Spec, graphs: Graphs) -> None:
    """Raise `InputError` unless every graph of the batch belongs to the ensemble."""
    membership.check_shape(spec, graphs)
    if not (spec.given or checks.is_traced(graphs) or placement.is_on_host(graphs.edges)):
        kind, allowed = constraints_of(spec), spec.log_weights > -np.inf
        if np.asarray(devices.over_chains(belongs, kind, (allowed,), (graphs,))).all():
            return
    membership.check_members(spec, graphs)
