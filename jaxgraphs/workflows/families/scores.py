"""Scores: the derivatives of a graph's log weight in the parameters of a family.

The slope of any mean is its covariance with the score, and the slope of the log likelihood is the
network's score less the mean. A family is any Python function, so its tables of weights and its
coefficients are differenced, and the scores of graphs follow from those differences.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from jaxgraphs import observables
from jaxgraphs.backend import loops, wide
from jaxgraphs.base.errors import InputError
from jaxgraphs.graphs.batch import Graphs
from jaxgraphs.model.spec import Spec
from jaxgraphs.observables import catalogue
from jaxgraphs.observables.batching import for_each
from jaxgraphs.observables.entries import Function
from jaxgraphs.samplers import link_weights
from jaxgraphs.workflows.families.family import Family, Impossible, Values

_STEP = 2.0**-10  # times the value, or 1: link weights and terms have only the digits of a float32
_SHRINKINGS = 10  # of the step by 8, near a singularity or an edge
_BEND = 0.01  # the largest second difference that passes, over the first
_UNDERFLOW = -600  # a log weight below it may be that of a number that rounds to zero


class NoSlope(InputError):
    """The weights do not change smoothly with a parameter."""


class Weighting(NamedTuple):
    """A log weight as a linear function of a graph's counts, or a change of one."""

    on_nodes: Float[np.ndarray, "sides degrees"]
    on_links: Float[np.ndarray, "degrees degrees"]  # 1 by 1 if links have no weights
    on_terms: dict[Function, float]


class Stencil(NamedTuple):
    """A finite difference: `share` of the slope over the first shift, and the rest of the other."""

    shifts: tuple[float, float]
    share: float


def _weighting(spec: Spec, width: int) -> Weighting:
    on_terms: dict[Function, float] = defaultdict(float)
    for term in spec.terms:
        on_terms[term.function] += term.coefficient
    if spec.fugacity:
        on_terms[observables.links] += math.log(spec.fugacity.value)
    on_nodes = np.stack(
        [side.weights.log(np.arange(width), trees=spec.tree) for side in spec.sides]
    )
    on_links = np.zeros((1, 1)) if spec.link_table is None else spec.link_table.astype(float)
    return Weighting(on_nodes, on_links, dict(on_terms))


def _graphs_of(spec: Spec) -> tuple:
    links = (spec.fugacity is None) and spec.links
    return spec.kind, spec.boxes, links, spec.settings, getattr(spec.link_table, "shape", None)


def _change(first: Weighting, second: Weighting, used: np.ndarray, span: float) -> Weighting | None:
    """None if a degree is allowed in only one of them."""
    lowest, highest = np.sort([first.on_nodes, second.on_nodes], axis=0)
    if ((lowest == -np.inf) & (highest > _UNDERFLOW) & used).any():
        return None
    on_nodes = np.zeros(used.shape)
    np.subtract(second.on_nodes, first.on_nodes, out=on_nodes, where=used & (lowest > -np.inf))
    on_terms = {
        function: (second.on_terms.get(function, 0) - first.on_terms.get(function, 0)) / span
        for function in first.on_terms | second.on_terms
    }
    changed = {function: slope for function, slope in on_terms.items() if slope}
    return Weighting(on_nodes / span, (second.on_links - first.on_links) / span, changed)


def _mixed(first: Weighting, second: Weighting, share: float) -> Weighting:
    """With that share of the first, and the rest of the second."""
    rest = 1 - share
    on_terms = {
        function: share * first.on_terms.get(function, 0) + rest * second.on_terms.get(function, 0)
        for function in first.on_terms | second.on_terms
    }
    on_terms = {function: slope for function, slope in on_terms.items() if slope}
    on_nodes = share * first.on_nodes + rest * second.on_nodes
    return Weighting(on_nodes, share * first.on_links + rest * second.on_links, on_terms)


def _agree(one: np.ndarray, other: np.ndarray, rounding: float) -> bool:
    bound = _BEND * np.abs(one + other).max(initial=0) + rounding
    return bool((np.abs(one - other) <= bound).all())


def _is_straight(below: Weighting, above: Weighting, step: float) -> bool:
    """Whether two neighbouring slopes agree, but for rounding."""
    # A parameter inside a term, as the decay of gwesp, makes other functions on each side.
    functions = list(below.on_terms) * (below.on_terms.keys() == above.on_terms.keys())
    terms = (np.array([each.on_terms[f] for f in functions]) for each in (below, above))
    return (
        _agree(below.on_nodes, above.on_nodes, 1e-11 / step)
        and _agree(below.on_links, above.on_links, 1e-5 / step)
        and _agree(next(terms), next(terms), 1e-11 / step)
    )


def derivative(family: Family, values: Values, name: str, spec: Spec) -> tuple[Weighting, Stencil]:
    """The derivative of the log weight in one parameter, and the difference that gave it."""
    width, value = spec.log_weights.shape[1], float(values[name])
    here = _weighting(spec, width)
    used = (spec.log_weights > -np.inf) | (here.on_nodes == -np.inf)

    def slope(shift: float) -> Weighting | None:
        try:
            other = family.at({**values, name: float(value + shift)})
        except Impossible:
            return None
        is_alike = _graphs_of(other) == _graphs_of(spec)
        return _change(here, _weighting(other, width), used, shift) if is_alike else None

    for step in _STEP * max(abs(value), 1) / 8.0 ** np.arange(_SHRINKINGS):
        first, second, stencil = slope(step), slope(-step), Stencil((step, -step), 0.5)
        if not (first and second) and (first or second):  # at an edge: extrapolate from one side
            shift = step if first else -step
            first, second, stencil = (
                first or second,
                slope(2 * shift),
                Stencil((shift, 2 * shift), 2),
            )
        if first and second and _is_straight(first, second, step):
            return _mixed(first, second, stencil.share), stencil
    raise NoSlope(f"The weights do not change smoothly with {name} at {value:g}.")


def _of_nodes(rows: int, tables: Array, graph: Graphs) -> Array:
    """Over the counts of the degrees: a float32 sum over the nodes would drift."""
    sides = [graph.degrees[:rows], graph.degrees[rows:]] if rows else [graph.degrees]
    if graph.directed:
        sides = [observables.out_degrees(graph), observables.in_degrees(graph)]
    counts = jnp.stack([loops.count(side, tables.shape[-1]) for side in sides])
    return (tables * counts.astype(jnp.float32)[None]).sum(axis=(1, 2))


def _of_links(table: Array, graph: Graphs) -> Array:
    return link_weights.LinkWeights().measure(table, graph).astype(jnp.float32) / wide.ONE


def derivatives(
    family: Family, values: Values, names: Sequence[str], spec: Spec
) -> list[Weighting]:
    """`spec` is the family's at `values`."""
    return [derivative(family, values, name, spec)[0] for name in names]


def is_flat(slope: Weighting) -> bool:
    return not (slope.on_nodes.any() or slope.on_links.any() or slope.on_terms)


def scores(spec: Spec, slopes: Sequence[Weighting], graphs: Graphs) -> np.ndarray:
    """[graphs, parameters] for a batch."""
    found = np.zeros((len(graphs), len(slopes)))
    if (tables := np.array([slope.on_nodes for slope in slopes], np.float32)).any():
        found += np.asarray(for_each(_of_nodes, graphs, (spec.rows,), (tables,)))
    functions = list(dict.fromkeys(function for slope in slopes for function in slope.on_terms))
    terms = dict(zip(functions, catalogue.measure(functions, graphs), strict=True))
    for column, slope in zip(found.T, slopes, strict=True):
        if slope.on_links.any():
            table = link_weights.parameters_of(slope.on_links)
            column += np.asarray(for_each(_of_links, graphs, (), (table,)))
        for function, coefficient in slope.on_terms.items():
            column += coefficient * np.nan_to_num(terms[function]).astype(float)
    return found
