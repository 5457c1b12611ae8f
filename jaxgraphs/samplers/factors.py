"""Turn an ensemble's link weights and `terms` into terms of the Metropolis test.

Each of an ensemble's `terms` multiplies a graph's weight by exp(coefficient * function(graph)). If
a user's function is a sum over the nodes of some f(degree), the test needs no term for it:
coefficient * f(n) is added to the log weight of a node of degree n instead.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxgraphs.model.spec import Spec
from jaxgraphs.observables import separable
from jaxgraphs.observables.registry import Function, Scalar, properties_of
from jaxgraphs.observables.snapshots import Snapshot, mention
from jaxgraphs.samplers import link_weights
from jaxgraphs.samplers.terms import Linear, Term

# The name of the link weights among the terms. The space keeps it apart from any function's name.
LINK_WEIGHT = "link weight"


class NamedTerm(NamedTuple):
    """A term with its name in the ensemble and its parameters."""

    name: str
    term: Term
    parameters: np.ndarray | np.float32


class Factors(NamedTuple):
    """All that multiplies a graph's weight, beyond the ensemble's own node weights."""

    terms: list[NamedTerm]
    on_nodes: np.ndarray  # by degree: an addition to the log weights of the nodes


def separate_constants(term: Term, spec: Spec) -> tuple[Term, tuple]:
    """Return the term with a user's function replaced by its formula, and the constants.

    The formula is the function's traced operations, without the arrays that it reads. Those are the
    constants, and are passed as arguments so that changing them compiles nothing.
    """
    if not isinstance(function := getattr(term, "function", None), Snapshot):
        return term, ()
    snapshot = function.on(spec.template)
    return replace(term, function=snapshot.formula), snapshot.constants  # type: ignore[call-arg]


def fallback_notes(terms: list[Term]) -> list[str]:
    """Return a note on the cause and cost of each user's function that cannot be fused."""
    functions = [getattr(term, "function", None) for term in terms if not term.is_local]
    return [
        f"the {mention(function.__name__)} uses {function.unsupported}, which the fused kernel "
        "does not support. So every move runs as plain JAX, which on a CPU is up to about five "
        "times slower, but samples the same distribution. For speed, write the function without "
        "it"
        for function in functions
        if isinstance(function, Snapshot) and function.unsupported
    ]


def linear(function: Function, spec: Spec) -> Linear:
    """Return the term that is linear in an observable, with its change statistic if it has one."""
    properties = properties_of(function) or Scalar()
    return Linear(
        function=function, update=properties.update_on(spec), passes=properties.passes(spec)
    )


def of(spec: Spec, gains: Mapping[str, float]) -> Factors:
    """Return the factors of an ensemble, leaving out any term that is constant on it.

    `gains` maps the name of a term to a number that multiplies its coefficient. Under the name
    `LINK_WEIGHT`, it multiplies the log weights of the links.
    """
    found, on_nodes = [], np.zeros(spec.log_weights.shape[1])
    if spec.link_table is not None:
        table = link_weights.parameters_of(gains.get(LINK_WEIGHT, 1) * spec.link_table)
        found.append(NamedTerm(LINK_WEIGHT, link_weights.LinkWeights(), table))
    for name, function, coefficient, _ in spec.terms:
        coefficient = coefficient * gains.get(name, 1)
        # `fold` tabulates f(n) if the function is a sum of f(degree) over the nodes. A directed
        # graph has weights for in-degrees and out-degrees, but none for their sum.
        folded = None if spec.directed else separable.fold(function, spec, len(on_nodes))
        if folded is not None:
            on_nodes += coefficient * folded.by_degree
        elif not (properties_of(function) or Scalar()).is_constant(spec):
            term = linear(function, spec)
            found.append(NamedTerm(name, term, np.float32(coefficient / term.divisor(spec.nodes))))
    return Factors(found, on_nodes)
