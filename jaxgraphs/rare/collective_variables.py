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
from jaxgraphs.observables.registry import Function, Refinement, Scalar, Values, properties_of
from jaxgraphs.observables.separable import Folded
from jaxgraphs.observables.updates import Update

_LARGEST_SUM = 2**24  # that a float32 holds exactly
_MOST_GRADED = 2**15  # nodes, so that a float32 holds a count of them and its fraction exactly


@dataclass(frozen=True)
class CollectiveVariable:
    """A function of a graph, with what the bias must know of it."""

    function: Function
    whole: bool  # the observable takes whole values
    refined: bool = False  # `function` adds a fraction, under a half, to the observable
    update: Update | None = None
    of_nodes: bool = False  # `function` is a count of at most N
    upwards: bool = False  # the fraction helps on the way up, as it does on the way down

    def observed(self, values: np.ndarray) -> np.ndarray:
        """Return the observable at these values of the variable."""
        return np.floor(values) if self.refined else values

    def cuts(self, edges: np.ndarray) -> np.ndarray:
        """Turn edges between values of the observable into edges of the variable."""
        return np.floor(edges) + 0.5 if self.refined else edges

    def tidied(self, edges: np.ndarray, below_typical: np.ndarray) -> np.ndarray:
        """Move bin edges to between the integers, where they could leave a bin empty."""
        if not self.whole:
            return edges
        between, is_graded = np.floor(edges) + 0.5, self.refined & (below_typical | self.upwards)
        return np.where(is_graded, np.minimum(edges, between), between)


@functools.lru_cache(maxsize=64)  # so that a second search finds its kernels compiled
def _of_sum(table: bytes, offset: int) -> tuple[Update, Refinement | None]:
    by_degree = np.frombuffer(table)
    update = counts.update(by_degree, offset)
    is_count = np.ptp(by_degree) == 1
    return update, counts.refinement(update, by_degree == by_degree.max()) if is_count else None


def _by_degree(spec: Spec, function: Function, properties: Scalar | None) -> Folded | None:
    """Return what a node of each degree adds, if the observable is an integer sum over nodes."""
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
    """Return the variable for an observable, with a change statistic if it has one."""
    properties = properties_of(function)
    update, refinement = (
        (properties.update_on(spec), properties.refinement) if properties else (None, None)
    )
    whole = catalogue.result_of(function, spec.template).dtype.kind in "biu"
    whole |= properties is not None and properties.values is Values.WHOLE
    if whole and (folded := _by_degree(spec, function, properties)):
        update, refinement = _of_sum(folded.by_degree.tobytes(), round(folded.offset))
        # On trees, the moves that regroup take a node all the way at once.
        refinement = None if spec.tree or spec.nodes > _MOST_GRADED else refinement
    if refinement and may_refine:
        return CollectiveVariable(
            refinement.function, True, True, refinement.update, False, refinement.upwards
        )
    return CollectiveVariable(
        function, whole, False, update, bool(properties and properties.values is Values.NODES)
    )
