"""An ensemble's weights beyond those of its nodes, as terms of the Metropolis test."""

from typing import NamedTuple

import numpy as np

from jaxgraphs.ensembles.spec import Spec
from jaxgraphs.mcmc import link_weights
from jaxgraphs.mcmc.terms import Linear, Term
from jaxgraphs.observables.entries import Scalar, facts_of


class Weighing(NamedTuple):
    name: str
    term: Term
    parameters: np.ndarray | np.float32


def of(spec: Spec) -> list[Weighing]:
    """A term that is the same on every graph is left out."""
    found = []
    if spec.link_table is not None:
        table = link_weights.parameters_of(spec.link_table)
        found.append(Weighing("link_log_weight", link_weights.LinkWeights(), table))
    for name, function, coefficient, _ in spec.terms:
        facts = facts_of(function) or Scalar()
        if not facts.is_constant(spec):
            term = Linear(
                function=function, update=facts.update_on(spec), passes=facts.passes(spec)
            )
            found.append(Weighing(name, term, np.float32(coefficient / term.divisor(spec.nodes))))
    return found
