"""An ensemble's weights beyond those of its nodes, as terms of the Metropolis test."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxgraphs.model.spec import Spec
from jaxgraphs.observables import separable
from jaxgraphs.observables.entries import Function, Scalar, facts_of
from jaxgraphs.observables.snapshots import Snapshot
from jaxgraphs.samplers import link_weights
from jaxgraphs.samplers.terms import Linear, Term

LINK_WEIGHT = "link weight"  # its name among the terms. With its space, no function can have it.


class Weighing(NamedTuple):
    name: str
    term: Term
    parameters: np.ndarray | np.float32


class Factors(NamedTuple):
    terms: list[Weighing]
    on_nodes: np.ndarray  # by degree: what joins their log weights, and needs no term


def _by_degree(spec: Spec, function: Function) -> np.ndarray | None:
    """A directed graph's tables are of in-degrees and out-degrees, and not of their sum."""
    if spec.directed:
        return None
    folded = separable.fold(function, spec, spec.log_weights.shape[1])
    return None if folded is None else folded.by_degree


def separate_constants(term: Term, spec: Spec) -> tuple[Term, tuple]:
    """The term with a user's function replaced by its formula, and the constants of that."""
    if not isinstance(function := getattr(term, "function", None), Snapshot):
        return term, ()
    snapshot = function.on(spec.template)
    return replace(term, function=snapshot.formula), snapshot.constants  # type: ignore[call-arg]


def fallback_notes(terms: list[Term]) -> list[str]:
    """For each of the user's functions that the fused kernel cannot take: why, and the cost."""
    functions = [getattr(term, "function", None) for term in terms if not term.is_local]
    return [
        f"{function.__name__} uses {function.unsupported}, which the fused kernel does not "
        "support. So every move runs as plain JAX, which on a CPU is up to about five times "
        "slower. The law is the same. For speed, write the function without it"
        for function in functions
        if isinstance(function, Snapshot) and function.unsupported
    ]


def of(spec: Spec, gains: Mapping[str, float]) -> Factors:
    """`gains` multiplies the terms that it names. One that never varies is left out."""
    found, on_nodes = [], np.zeros(spec.log_weights.shape[1])
    if spec.link_table is not None:
        table = link_weights.parameters_of(gains.get(LINK_WEIGHT, 1) * spec.link_table)
        found.append(Weighing(LINK_WEIGHT, link_weights.LinkWeights(), table))
    for name, function, coefficient, _ in spec.terms:
        facts, coefficient = facts_of(function) or Scalar(), coefficient * gains.get(name, 1)
        if (by_degree := _by_degree(spec, function)) is not None:
            on_nodes += coefficient * by_degree
        elif not facts.is_constant(spec):
            term = Linear(
                function=function, update=facts.update_on(spec), passes=facts.passes(spec)
            )
            found.append(Weighing(name, term, np.float32(coefficient / term.divisor(spec.nodes))))
    return Factors(found, on_nodes)
