"""Choose the collective variable, which is the number that the bias acts on.

It is the observable itself, or a refinement of it. An integer such as the largest degree changes
only after many moves in the right direction. Its refinement adds a fraction that rewards each of
those moves, and that is rounded off again in the results.
"""

import functools
from dataclasses import dataclass

import numpy as np

from jaxgraphs.model.spec import Spec
from jaxgraphs.observables import catalogue, counts, separable
from jaxgraphs.observables.registry import (
    Cluster,
    Function,
    Refinement,
    Scalar,
    Values,
    properties_of,
    reads_noise,
)
from jaxgraphs.observables.separable import Folded
from jaxgraphs.observables.updates import Update

_LARGEST_SUM = 2**24  # up to which a float32 holds every integer exactly
# The most nodes for which a count is refined, so that a float32 holds it and its fraction exactly.
_MOST_NODES_REFINED = 2**15


@dataclass(frozen=True)
class CollectiveVariable:
    """A function of a graph, with what the bias must know of it."""

    function: Function
    whole: bool  # the observable takes whole values
    refined: bool = False  # `function` adds a fraction, under a half, to the observable
    update: Update | None = None  # gives the change of `function` under a move, if that is cheap
    of_nodes: bool = False  # `function` is an integer from 0 to N, so a table can give its bin
    upwards: bool = False  # the fraction guides chains in the upper tail, and not only the lower
    moves_by_ones: bool = False  # a move changes the observable by about 1 at most
    cluster: Cluster | None = None  # whose size the observable is

    @property
    def reads_noise(self) -> bool:
        return reads_noise(self.function)

    def observed(self, values: np.ndarray) -> np.ndarray:
        """Return the observable at these values of the variable."""
        return np.floor(values) if self.refined else values

    def cuts(self, edges: np.ndarray) -> np.ndarray:
        """Turn edges between values of the observable into edges of the variable."""
        return np.floor(edges) + 0.5 if self.refined else edges

    def tidied(self, edges: np.ndarray, below_typical: np.ndarray) -> np.ndarray:
        """Move the bin edges of an integer observable, so that no bin lies between its values.

        An edge between k and k + 1 moves to k + 1/2. But a refined variable takes values from k to
        k + 1/2, and an edge among those stays in any tail where the fraction guides chains.
        `below_typical` marks the edges of the lower tail.
        """
        if not self.whole:
            return edges
        between = np.floor(edges) + 0.5
        keeps_fraction = self.refined & (below_typical | self.upwards)
        return np.where(keeps_fraction, np.minimum(edges, between), between)


@functools.lru_cache(maxsize=64)  # so that a second search finds its kernels compiled
def _update_and_refinement(table: bytes, offset: int) -> tuple[Update, Refinement | None]:
    """Return the change statistic of a sum over nodes, and its refinement if it is a count.

    The sum is `offset` plus table[n] for each node of degree n. The float64 `table` comes as bytes,
    to be a cache key. If its entries take two neighbouring values, the sum counts the nodes of
    certain degrees, up to a constant.
    """
    by_degree = np.frombuffer(table)
    update = counts.update(by_degree, offset)
    is_count = np.ptp(by_degree) == 1
    return update, counts.refinement(update, by_degree == by_degree.max()) if is_count else None


def _by_degree(spec: Spec, function: Function, properties: Scalar | None) -> Folded | None:
    """Return what a node of each degree adds, if the observable is an integer sum over nodes."""
    # The table must cover every degree that a node can have.
    length = spec.nodes if spec.tree or (spec.simple and not spec.directed) else 2 * spec.links + 1
    if properties:
        return (
            Folded(properties.counted(np.arange(length)).astype(float), 0)
            if properties.counted
            else None
        )
    folded = separable.fold(function, spec, length)
    if folded and np.abs(folded.by_degree).max() * spec.nodes + abs(folded.offset) > _LARGEST_SUM:
        return None
    return folded


def choose(spec: Spec, function: Function, may_refine: bool) -> CollectiveVariable:
    """Return the variable for an observable, with a change statistic if it has one.

    If `may_refine`, the variable is the observable's refinement, if it has one.
    """
    properties = properties_of(function)
    update, refinement = (
        (properties.update_on(spec), properties.refinement) if properties else (None, None)
    )
    whole = catalogue.result_of(function, spec.template).dtype.kind in "biu"
    whole |= properties is not None and properties.values is Values.WHOLE
    if whole and (folded := _by_degree(spec, function, properties)):
        update, refinement = _update_and_refinement(
            folded.by_degree.tobytes(), round(folded.offset)
        )
        # On trees, the moves that regroup take a node all the way at once.
        refinement = None if spec.tree or spec.nodes > _MOST_NODES_REFINED else refinement
    cluster = properties.cluster if properties else None
    if refinement and may_refine and (spec.tree or not refinement.needs_tree):
        return CollectiveVariable(
            refinement.function,
            True,
            True,
            refinement.update,
            upwards=refinement.upwards,
            moves_by_ones=not refinement.needs_tree,
            cluster=cluster,
        )
    of_nodes = bool(properties and properties.values is Values.NODES)
    return CollectiveVariable(
        function, whole, False, update, of_nodes, moves_by_ones=of_nodes, cluster=cluster
    )
