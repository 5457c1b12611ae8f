"""The number that the bias acts on: the observable, or a finer one that rounds down to it."""

from dataclasses import dataclass

import numpy as np

from jaxgraphs.ensembles.spec import Spec
from jaxgraphs.mcmc.terms import Update
from jaxgraphs.observables import catalogue
from jaxgraphs.observables.entries import Function, Values, facts_of


@dataclass(frozen=True)
class Coordinate:
    function: Function
    whole: bool  # the observable takes whole values
    refined: bool = False  # `function` adds a fraction, under a half, to the observable
    update: Update | None = None
    of_nodes: bool = False  # `function` is a count of at most N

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


def choose(spec: Spec, function: Function, may_refine: bool) -> Coordinate:
    if (facts := facts_of(function)) is None:
        return Coordinate(
            function, catalogue.result_of(function, spec.template).dtype.kind in "biu"
        )
    refinement = facts.refinement if may_refine else None
    function, update = refinement or (function, facts.update_on(spec))
    whole, of_nodes = facts.values is not Values.REAL, facts.values is Values.NODES
    return Coordinate(function, whole, bool(refinement), update, of_nodes and not refinement)
