"""Weights on links by the degrees of their ends, as a term of the Metropolis test."""

import math

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxgraphs.backend import wide
from jaxgraphs.backend.loops import take
from jaxgraphs.backend.wide import Wide
from jaxgraphs.graphs.batch import Graphs, of_links
from jaxgraphs.graphs.editing.edits import Edit, End, View
from jaxgraphs.graphs.editing.state import Needs
from jaxgraphs.observables.updates import Stepped
from jaxgraphs.samplers.terms import Term

_LARGEST = 2.0**24  # of a log weight, beyond which a float32 has no units


def parameters_of(table: np.ndarray) -> np.ndarray:
    return wide.fixed_points(np.clip(table, -_LARGEST, _LARGEST))


def _cell(table: Array, first: Array, second: Array) -> Array:
    """A degree beyond the table is forbidden, so any cell will do for it."""
    return first * math.isqrt(len(table) // 2) + second


class LinkWeights(Term):
    """In fixed point, so that no sum depends on the order in which a node's links are met."""

    @property
    def needs(self) -> Needs:
        return Needs.LINKS | Needs.NEIGHBOURS

    def measure(self, table: Array, graph: Graphs) -> Wide:
        degrees = of_links(graph, take(graph.degrees, graph.edges))  # degree 0 weighs nothing
        return wide.take(table, _cell(table, degrees[:, 0], degrees[:, 1])).sum()

    def step(self, table: Array, edit: Edit, total: Wide) -> Stepped:
        chain, gone, come = edit.after

        def weight(first: Array, second: Array) -> Wide:
            return wide.read(table, _cell(table, first, second))

        def reweigh(node: Array, besides: Array | None, total: Wide) -> Wide:
            """The links that stay at a node whose degree changes."""
            old, new = chain.degree(node), edit.degree_after(node)

            def visit(end: End, total: Wide) -> Wide:
                counts = end.exists if besides is None else end.exists & (end.neighbour != besides)
                if not (chain.layout.simple or chain.layout.tree):  # a self-loop is met twice
                    counts &= (end.neighbour != node) | (end.slot & 1 == 0)
                before = weight(old, chain.degree(end.neighbour))
                return total + (weight(new, edit.degree_after(end.neighbour)) - before).only_if(
                    counts
                )

            asked = edit.asked if besides is None else edit.asked & (node != besides)
            return View(chain, gone).over_ends(node, asked, visit, total)

        for link in gone:
            total -= weight(*chain.degrees(*link.ends))
        for link in come:
            total += weight(*map(edit.degree_after, link.ends))
        if edit.shifts:
            first, second = (shift.box for shift in edit.shifts)
            total = reweigh(second, first, reweigh(first, None, total))
        return total, []

    def log_ratio(self, table: Array, nodes: int, old: Wide, new: Wide) -> Array:
        return (new - old).astype(jnp.float32) / wide.ONE
