"""Check start graphs where they lie, so that only a faulty batch goes to the host."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxgraphs.backend import devices, loops, placement
from jaxgraphs.base import checks
from jaxgraphs.graphs.batch import Graphs, count_ends, of_links
from jaxgraphs.graphs.connectivity import count_components, first_of_its_pair
from jaxgraphs.model import membership
from jaxgraphs.model.spec import Spec


def has_allowed_degrees(rows: int, allowed: Array, graph: Graphs) -> Array:
    """`allowed` has a row for each side. `rows` is the size of a bipartite graph's first."""
    if rows:
        sides = [graph.degrees[:rows], graph.degrees[rows:]]
    elif graph.directed:
        tails = count_ends(graph, graph.edges[:, 0])
        sides = [tails, graph.degrees - tails]
    else:
        return loops.take(allowed[0], graph.degrees).all()
    return loops.take(allowed[0], sides[0]).all() & loops.take(allowed[1], sides[1]).all()


def _belongs(rows: int, simple: bool, components: int, allowed: Array, graph: Graphs) -> Array:
    first, second = graph.edges[:, 0], graph.edges[:, 1]
    holds = [has_allowed_degrees(rows, allowed, graph)]
    if rows:
        holds.append(((first < rows) != (second < rows)).all())
    if simple:
        alone = (first != second) & first_of_its_pair(graph.edges, graph.directed)
        holds.append(of_links(graph, alone, True).all())
    if components and not graph.tree:
        holds.append(count_components(graph) == components)
    return jnp.stack(holds).all()


def check(spec: Spec, graphs: Graphs) -> None:
    membership.check_shape(spec, graphs)
    if not (checks.is_traced(graphs) or placement.is_on_host(graphs.edges)):
        kind = (spec.rows, spec.simple, spec.components or int(spec.connected))
        allowed = spec.log_weights > -np.inf
        if np.asarray(devices.over_chains(_belongs, kind, (allowed,), (graphs,))).all():
            return
    membership.check_members(spec, graphs)
