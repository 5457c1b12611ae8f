"""An ensemble's weights beyond those of its nodes, as terms of the Metropolis test."""

from typing import NamedTuple

import numpy as np

from jaxgraphs.ensembles.spec import Spec
from jaxgraphs.mcmc import link_weights
from jaxgraphs.mcmc.terms import Linear, Term
from jaxgraphs.observables import separable
from jaxgraphs.observables.entries import Function, Scalar, facts_of


class Weighing(NamedTuple):
    name: str
    term: Term
    parameters: np.ndarray | np.float32


class Factors(NamedTuple):
    terms: list[Weighing]
    on_nodes: np.ndarray  # by degree: what joins their log weights, and needs no term


def _by_degree(spec: Spec, function: Function) -> np.ndarray | None:
    """A directed graph's tables are of in-degrees and out-degrees, and not of their sum."""
    if spec.directed or facts_of(function):
        return None
    table = separable.table(function, spec.template, spec.log_weights.shape[1])
    if table is None or not np.isfinite(table[np.concatenate(spec.allowed)]).all():
        return None
    return np.nan_to_num(table, posinf=0, neginf=0)


def of(spec: Spec) -> Factors:
    """A term that is the same on every graph is left out."""
    found, on_nodes = [], np.zeros(spec.log_weights.shape[1])
    if spec.link_table is not None:
        table = link_weights.parameters_of(spec.link_table)
        found.append(Weighing("link_log_weight", link_weights.LinkWeights(), table))
    for name, function, coefficient, _ in spec.terms:
        facts = facts_of(function) or Scalar()
        if (by_degree := _by_degree(spec, function)) is not None:
            on_nodes += coefficient * by_degree
        elif not facts.is_constant(spec):
            term = Linear(
                function=function, update=facts.update_on(spec), passes=facts.passes(spec)
            )
            found.append(Weighing(name, term, np.float32(coefficient / term.divisor(spec.nodes))))
    return Factors(found, on_nodes)
