"""A term of the Metropolis test that weights each link by the degrees of its two ends.

A link between nodes of degrees a and b has the log weight table[a, b], and the term's running total
is the sum of these over all links. A move changes the weights of the links that it moves, and of
all other links at the nodes whose degrees change. The table and the total are 64-bit fixed-point
numbers (`Wide`).
"""

import math

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxgraphs.backend import wide
from jaxgraphs.backend.loops import take
from jaxgraphs.backend.wide import Wide
from jaxgraphs.graphs.batch import Graphs, mask_absent
from jaxgraphs.graphs.editing.edits import Edit, End, View
from jaxgraphs.graphs.editing.state import Needs
from jaxgraphs.observables.updates import Updated
from jaxgraphs.samplers.terms import Term

# Log weights are clipped to this size, beyond which a float32 cannot resolve a change of 1.
_MAX_LOG_WEIGHT = 2.0**24


def parameters_of(table: np.ndarray) -> np.ndarray:
    """Convert a square table of log weights into the flat fixed-point table of the term."""
    return wide.fixed_points(np.clip(table, -_MAX_LOG_WEIGHT, _MAX_LOG_WEIGHT))


def _cell(table: Array, first: Array, second: Array) -> Array:
    """Return the index of a pair of degrees in the table, which has two words for each entry.

    A degree beyond the table counts as the last one in it.
    """
    rows = math.isqrt(len(table) // 2)
    return jnp.minimum(first, rows - 1) * rows + jnp.minimum(second, rows - 1)


class LinkWeights(Term):
    """The product of the links' weights.

    Sums are in fixed point, so that they do not depend on the order in which links are visited.
    """

    @property
    def needs(self) -> Needs:
        return Needs.LINKS | Needs.NEIGHBOURS

    def measure(self, table: Array, graph: Graphs) -> Wide:
        degrees = mask_absent(graph, take(graph.degrees, graph.edges))  # absent links add 0
        return wide.take(table, _cell(table, degrees[:, 0], degrees[:, 1])).sum()

    def change_statistic(self, table: Array, edit: Edit, total: Wide) -> Updated:
        """Return the total after the edit, which removes the links `gone` and adds those `come`."""
        chain, gone, come = edit.after

        def weight(first: Array, second: Array) -> Wide:
            return wide.read(table, _cell(table, first, second))

        def reweigh(node: Array, excluded: Array | None, total: Wide) -> Wide:
            """Update the weights of the links that stay at a node whose degree changes.

            Links to the node `excluded` are skipped, since that node has been dealt with.
            """
            old, new = chain.degree(node), edit.degree_after(node)

            def visit(end: End, total: Wide) -> Wide:
                counts = (
                    end.exists if excluded is None else end.exists & (end.neighbour != excluded)
                )
                # A self-loop is met at both of its ends, and counts only at the first.
                if not (chain.layout.simple or chain.layout.tree):
                    counts &= (end.neighbour != node) | (end.slot & 1 == 0)
                before = weight(old, chain.degree(end.neighbour))
                after = weight(new, edit.degree_after(end.neighbour))
                return total + (after - before).only_if(counts)

            asked = edit.asked if excluded is None else edit.asked & (node != excluded)
            return View(chain, gone).over_ends(node, asked, visit, total)

        for link in gone:
            total -= weight(*chain.degrees(*link.ends))
        for link in come:
            total += weight(*map(edit.degree_after, link.ends))
        # An edit changes either no degree or two, which may be those of the same node.
        if edit.shifts:
            first, second = (shift.box for shift in edit.shifts)
            total = reweigh(second, first, reweigh(first, None, total))
        return total, []

    def log_ratio(self, table: Array, nodes: int, old: Wide, new: Wide) -> Array:
        return (new - old).astype(jnp.float32) / wide.ONE


def log_weight(table: Array, graph: Graphs) -> Array:
    """Return the sum of the log weights of one graph's links, converted from fixed point."""
    return LinkWeights().measure(table, graph).astype(jnp.float32) / wide.ONE
