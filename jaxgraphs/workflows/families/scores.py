"""Scores: the derivatives of a graph's log weight with respect to the parameters of a family.

The derivative of any mean is its covariance with the score. The derivative of the log likelihood is
the network's score minus the mean score. A family can be any Python function, so we take finite
differences of its tables of weights and of its coefficients. The log weight is linear in those, so
the score of each graph follows from them.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from jaxgraphs import observables
from jaxgraphs.base.errors import InputError
from jaxgraphs.graphs.batch import Graphs
from jaxgraphs.model.spec import Spec
from jaxgraphs.observables import catalogue
from jaxgraphs.observables.batching import for_each
from jaxgraphs.observables.registry import Function
from jaxgraphs.samplers import link_weights, members
from jaxgraphs.workflows.families.family import Family, Impossible, Values

# The first step of a finite difference, as a share of the value's size or of 1 if that is more. It
# cannot be much smaller, since link weights and terms have only the digits of a float32.
_STEP = 2.0**-10
# How many steps are tried near a singularity or an edge, each 8 times smaller than the last. The
# smallest is 2**-37, which still leaves a float64 about five digits of the difference.
_STEP_TRIALS = 10
# Two slopes agree if their difference is below this share of their sum. A larger share would let
# kinks pass, and a smaller one would force steps at which rounding dominates.
_MAX_CURVATURE = 0.01
_EXACT = 1e-8  # the rounding error in a coefficient that is extrapolated along its slopes
# A weight with a logarithm below this is close to underflow, so it may become zero under a small
# change without being forbidden. The smallest normal float64 is about exp(-708).
_UNDERFLOW = -600


class NoSlope(InputError):
    """The weights do not change smoothly with a parameter."""


class Coefficients(NamedTuple):
    """The coefficients of a log weight that is linear in a graph's counts, or their derivatives.

    `on_nodes` multiplies the number of nodes of each degree, `on_links` the number of links between
    each pair of degrees, and `on_terms` the value of each function of the graph. There are two
    sides for out-degrees and in-degrees or for the two kinds of a bipartite graph's nodes, and else
    one.
    """

    on_nodes: Float[np.ndarray, "sides degrees"]
    on_links: Float[np.ndarray, "degrees degrees"]  # 1 by 1 if links have no weights
    on_terms: dict[Function, float]


class Stencil(NamedTuple):
    """A finite difference from the slopes over two `shifts`. The first has the weight `share`.

    Shifts (h, -h) with a share of 1/2 give the central difference. Shifts (h, 2h) with a share of 2
    give the one-sided difference of second order.
    """

    shifts: tuple[float, float]
    share: float

    def blend(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """Return the derivative, given the slopes over the two shifts."""
        return self.share * first + (1 - self.share) * second


def weighting(spec: Spec, width: int) -> Coefficients:
    """Return the coefficients of an ensemble, for the degrees below `width`."""
    on_terms: dict[Function, float] = defaultdict(float)
    for term in spec.terms:
        on_terms[term.function] += term.coefficient
    if spec.fugacity:
        on_terms[observables.links] += math.log(spec.fugacity.value)
    on_nodes = np.stack(
        [side.weights.log(np.arange(width), trees=spec.tree) for side in spec.sides]
    )
    on_links = np.zeros((1, 1)) if spec.link_table is None else spec.link_table.astype(float)
    return Coefficients(on_nodes, on_links, dict(on_terms))


def _support(spec: Spec) -> tuple:
    """Return what must be equal in two ensembles for their weights to be comparable."""
    links = spec.links if spec.fugacity is None else None
    return spec.kind, spec.boxes, links, spec.settings, getattr(spec.link_table, "shape", None)


def _combine(first: Coefficients, second: Coefficients, operation: Callable) -> Coefficients:
    """Apply `operation` to each pair of coefficients. A term that is absent counts as zero."""
    on_terms = {
        function: operation(first.on_terms.get(function, 0), second.on_terms.get(function, 0))
        for function in first.on_terms | second.on_terms
    }
    return Coefficients(
        operation(first.on_nodes, second.on_nodes),
        operation(first.on_links, second.on_links),
        {function: value for function, value in on_terms.items() if value},
    )


def _slope(
    first: Coefficients, second: Coefficients, used: np.ndarray, span: float
) -> Coefficients | None:
    """Return (second - first) / span, or None if a `used` degree is allowed in only one of them."""
    lowest, highest = np.sort([first.on_nodes, second.on_nodes], axis=0)
    if ((lowest == -np.inf) & (highest > _UNDERFLOW) & used).any():
        return None
    allowed = used & (lowest > -np.inf)
    first, second = (w._replace(on_nodes=np.where(allowed, w.on_nodes, 0)) for w in (first, second))
    return _combine(first, second, lambda a, b: (b - a) / span)


def _agree(one: np.ndarray, other: np.ndarray, rounding: float) -> bool:
    """Return whether two arrays of slopes differ by no more than curvature and `rounding` allow."""
    bound = _MAX_CURVATURE * np.abs(one + other).max(initial=0) + rounding
    return bool((np.abs(one - other) <= bound).all())


def _is_straight(below: Coefficients, above: Coefficients, step: float) -> bool:
    """Return whether two neighbouring slopes agree, so that the step is small enough."""
    # A parameter inside a term, as the decay of gwesp, makes other functions on each side.
    functions = list(below.on_terms) if below.on_terms.keys() == above.on_terms.keys() else []
    terms = [np.array([each.on_terms[f] for f in functions]) for each in (below, above)]
    # Node weights and coefficients are rounded to float64, and link weights to float32.
    return (
        _agree(below.on_nodes, above.on_nodes, 1e-11 / step)
        and _agree(below.on_links, above.on_links, 1e-5 / step)
        and _agree(terms[0], terms[1], 1e-11 / step)
    )


def derivative(
    family: Family, values: Values, name: str, spec: Spec
) -> tuple[Coefficients, Stencil]:
    """Return the derivative of the log weight in one parameter, and the stencil that gave it.

    `spec` is the family's ensemble at `values`. The step shrinks until the slopes over its two
    shifts agree. If they never do, `NoSlope` is raised.
    """
    width = spec.log_weights.shape[1]
    value = float(values[name])
    here = weighting(spec, width)
    # Leave out the degrees that have a weight, but that graphs of this size cannot have.
    used = (spec.log_weights > -np.inf) | (here.on_nodes == -np.inf)

    def slope(shift: float) -> Coefficients | None:
        try:
            other = family.at({**values, name: float(value + shift)})
        except Impossible:
            return None
        is_alike = _support(other) == _support(spec)
        return _slope(here, weighting(other, width), used, shift) if is_alike else None

    for step in _STEP * max(abs(value), 1) / 8.0 ** np.arange(_STEP_TRIALS):
        first, second = slope(step), slope(-step)
        stencil = Stencil((step, -step), 0.5)
        if (first is None) != (second is None):  # at an edge, extrapolate from one side
            shift = step if first else -step
            first, second = first or second, slope(2 * shift)
            stencil = Stencil((shift, 2 * shift), 2)
        if first and second and _is_straight(first, second, step):
            return _combine(first, second, stencil.blend), stencil
    raise NoSlope(f"The weights do not change smoothly with {name} at {value:g}.")


def _node_scores(rows: int, tables: Array, graph: Graphs) -> Array:
    """Return the node weights' part of a graph's scores, for each parameter's table.

    `tables` is [parameters, sides, degrees], and `rows` is as for `members.degree_counts`.

    The sum runs over the counts of the degrees, since a float32 sum over the nodes would drift.
    """
    counts = members.degree_counts(rows, tables.shape[-1], graph)
    return (tables * counts.astype(jnp.float32)[None]).sum(axis=(1, 2))


def derivatives(
    family: Family, values: Values, names: Sequence[str], spec: Spec
) -> list[Coefficients]:
    """Return the `derivative` in each named parameter, without the stencils."""
    return [derivative(family, values, name, spec)[0] for name in names]


def is_linear(first: Spec, slopes: Sequence[Coefficients], step: np.ndarray, second: Spec) -> bool:
    """Return whether the `slopes` at one ensemble lead exactly to another, a `step` away.

    They are then its slopes too. The step must change every parameter, or it could not show a
    product of two.
    """
    width = first.log_weights.shape[1]
    is_alike = first.links == second.links and _support(first) == _support(second)
    if not is_alike or np.abs(step).min() < _STEP:
        return False
    used = first.log_weights > -np.inf
    if (rest := _slope(weighting(first, width), weighting(second, width), used, 1)) is None:
        return False
    for slope, shift in zip(slopes, step, strict=True):
        rest = _combine(rest, slope, lambda left, own, shift=shift: left - shift * own)
    parts = rest.on_nodes.ravel(), rest.on_links.ravel(), [*rest.on_terms.values()]
    return bool(np.abs(np.concatenate(parts)).max() < _EXACT)


def is_flat(slope: Coefficients) -> bool:
    """Return whether the derivative is zero for every graph."""
    return not (slope.on_nodes.any() or slope.on_links.any() or slope.on_terms)


def scores(spec: Spec, slopes: Sequence[Coefficients], graphs: Graphs) -> np.ndarray:
    """Return the scores of a batch as [graphs, parameters], given each parameter's derivative."""
    found = np.zeros((len(graphs), len(slopes)))
    if (tables := np.array([slope.on_nodes for slope in slopes], np.float32)).any():
        found += np.asarray(for_each(_node_scores, graphs, (spec.rows,), (tables,)))
    functions = list(dict.fromkeys(function for slope in slopes for function in slope.on_terms))
    terms = dict(zip(functions, catalogue.measure(functions, graphs), strict=True))
    for column, slope in zip(found.T, slopes, strict=True):
        if slope.on_links.any():
            table = link_weights.parameters_of(slope.on_links)
            column += np.asarray(for_each(link_weights.log_weight, graphs, (), (table,)))
        for function, coefficient in slope.on_terms.items():
            column += coefficient * np.nan_to_num(terms[function]).astype(float)
    return found
