"""The number that the bias acts on: the observable, or a finer one that rounds down to it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from jax import Array

from jaxgraphs import observables
from jaxgraphs.ensembles import Ensemble
from jaxgraphs.graphs import Graphs
from jaxgraphs.mcmc import terms
from jaxgraphs.observables import catalogue


@dataclass(frozen=True)
class Coordinate:
    function: catalogue.Function
    whole: bool  # the observable takes whole values
    refined: bool = False  # `function` adds a fraction, under a half, to the observable
    update: Callable[..., tuple[Array, list]] | None = None  # in O(1), as for a `Term`

    def observed(self, values: np.ndarray) -> np.ndarray:
        return np.floor(values) if self.refined else values

    def cuts(self, edges: np.ndarray) -> np.ndarray:
        """Edges between values of the observable, as edges of the coordinate."""
        return np.floor(edges) + 0.5 if self.refined else edges

    def tidied(self, rungs: np.ndarray, below_typical: np.ndarray) -> np.ndarray:
        """Rungs that leave no bin empty. The fraction helps only on the way down."""
        if not self.whole:
            return rungs
        between = np.floor(rungs) + 0.5
        return np.where(self.refined & below_typical, np.minimum(rungs, between), between)


def _graded_max_degree(graph: Graphs) -> Array:
    largest = graph.degrees.max()
    return terms.graded_maximum(largest, (graph.degrees == largest).sum(), graph.nodes)


def choose(ensemble: Ensemble, function: catalogue.Function, may_refine: bool) -> Coordinate:
    """A small maximum degree falls by many decades a step, and its holders by few."""
    result = catalogue.result_of(function, catalogue.template(ensemble))
    whole = result.dtype.kind in "biu" or function is observables.triangles
    refined = may_refine and function is observables.max_degree
    function = _graded_max_degree if refined else function
    updates = {
        observables.leaves: terms.update_leaves,
        _graded_max_degree: terms.update_graded_maximum,
    }
    if ensemble.links < 1024:  # beyond 2**24 a float32 cannot hold the sum of squares exactly
        updates[observables.degree_moment] = terms.update_second_moment
    return Coordinate(
        function, whole, refined, None if ensemble._directed else updates.get(function)
    )
