"""Check that start graphs belong to an ensemble, on the device that holds them.

Only a faulty batch is copied to the host, where `model.membership` finds the cause.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxgraphs.backend import devices, loops, placement
from jaxgraphs.base import checks
from jaxgraphs.graphs.batch import Graphs, count_ends, mask_absent
from jaxgraphs.graphs.connectivity import count_components, is_first_copy
from jaxgraphs.model import membership
from jaxgraphs.model.spec import Spec


def has_allowed_degrees(rows: int, allowed: Array, graph: Graphs) -> Array:
    """Return whether every node of one graph has an allowed degree.

    Args:
        rows: the number of nodes on the first side of a bipartite graph, or else 0.
        allowed: booleans of shape [sides, degrees]. The two sides are those of a bipartite graph,
            or the out-degrees and the in-degrees of a directed one. Any other graph has one.
    """
    if rows:
        sides = [graph.degrees[:rows], graph.degrees[rows:]]
    elif graph.directed:
        tails = count_ends(graph, graph.edges[:, 0])
        sides = [tails, graph.degrees - tails]
    else:
        return loops.take(allowed[0], graph.degrees).all()
    return loops.take(allowed[0], sides[0]).all() & loops.take(allowed[1], sides[1]).all()


def _belongs(rows: int, simple: bool, components: int, allowed: Array, graph: Graphs) -> Array:
    """Return whether one graph meets all the constraints of the ensemble.

    `rows` and `allowed` are as in `has_allowed_degrees`. `components` is the number of components
    that the graph must have, or 0 for any.
    """
    first, second = graph.edges[:, 0], graph.edges[:, 1]
    holds = [has_allowed_degrees(rows, allowed, graph)]
    if rows:
        holds.append(((first < rows) != (second < rows)).all())
    if simple:
        is_simple = (first != second) & is_first_copy(graph.edges, graph.directed)
        holds.append(mask_absent(graph, is_simple, True).all())
    if components and not graph.tree:
        holds.append(count_components(graph) == components)
    return jnp.stack(holds).all()


def check(spec: Spec, graphs: Graphs) -> None:
    """Raise `InputError` unless every graph of the batch belongs to the ensemble."""
    membership.check_shape(spec, graphs)
    if not (checks.is_traced(graphs) or placement.is_on_host(graphs.edges)):
        kind = (spec.rows, spec.simple, spec.components or int(spec.connected))
        allowed = spec.log_weights > -np.inf
        if np.asarray(devices.over_chains(_belongs, kind, (allowed,), (graphs,))).all():
            return
    membership.check_members(spec, graphs)
