"""The derivatives of a point's means in the parameters of the family.

The slope of the mean of an observable O in a parameter x is cov(O, score) + mean(dO/dx), where a
graph's score is the derivative of its log weight in x. The first part is linear response. The
second is there only if x lies inside O itself, as the decay does in `gwesp`. It is found by finite
differences of O on the same graphs.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import xarray as xr

from jaxgraphs.base.types import Seed
from jaxgraphs.diagnostics import estimates
from jaxgraphs.diagnostics.reporting import Diagnostic
from jaxgraphs.graphs.batch import Graphs
from jaxgraphs.model.spec import Spec
from jaxgraphs.observables import catalogue
from jaxgraphs.observables.registry import Function
from jaxgraphs.workflows.families import scores
from jaxgraphs.workflows.families.family import Family, Values

_BEND = 0.1  # the most by which the two one-sided slopes of a smooth function differ, in proportion
_ROUNDING = 1e-4  # a second difference below this share of the function is no sign of a jump

_Named = dict[str, Function]


class Varying(NamedTuple):
    """A function of a graph at a parameter's value, and at the two shifted values of a stencil."""

    functions: tuple[Function, ...]
    stencil: scores.Stencil

    def slopes(self, seed: Seed, graphs: Graphs) -> np.ndarray:
        """Return the derivative on each graph. All are NaN if the function jumps on any."""
        found = np.array(catalogue.measure(self.functions, graphs, seed), float)
        here, *shifted = np.where(np.isfinite(found).all(axis=0), found, 0)
        shifts = self.stencil.shifts
        first, second = (shifted - here) / np.array(shifts)[:, None]
        allowed = _BEND * np.abs(first + second).max()
        allowed += _ROUNDING * (1 + np.abs(here).max()) / abs(shifts[0])
        if np.abs(first - second).max() > allowed:
            return np.full(len(here), np.nan)
        return self.stencil.blend(first, second)


class Dependence(NamedTuple):
    """How the weights, the terms and the measured scalars depend on one parameter."""

    weights: scores.Coefficients
    terms: list[Varying]
    scalars: dict[str, Varying]


def _varying(versions: list[_Named], stencil: scores.Stencil) -> dict[str, Varying]:
    """Return the functions that differ between `versions`: at the value, then at each shift."""
    by_name = {
        name: [each.get(name, own) for each in versions] for name, own in versions[0].items()
    }
    return {
        name: Varying(tuple(found), stencil) for name, found in by_name.items() if len({*found}) > 1
    }


def dependence(
    family: Family,
    values: Values,
    name: str,
    spec: Spec,
    scalars: _Named,
    scalars_of: Callable[[Spec], _Named],
) -> Dependence | None:
    """Find what depends on the parameter `name`. Raises `NoSlope` if the ensemble jumps.

    Returns None if the parameter acts only in steps, as through a number of links.
    `spec` and `scalars` are those at `values`. `scalars_of` gives what another ensemble measures.
    """
    weights, stencil = scores.derivative(family, values, name, spec)
    specs, measured = [spec], [scalars]
    for shift in stencil.shifts:
        specs.append(family.at({**values, name: float(values[name]) + shift}))
        measured.append(scalars_of(specs[-1]))
    terms = [{t.name: t.function for t in each.terms if t.coefficient} for each in specs]
    found = Dependence(weights, [*_varying(terms, stencil).values()], _varying(measured, stencil))
    return None if scores.is_flat(weights) and not found.scalars else found


def width(parameters: dict[str, Dependence]) -> int:
    """Return the number of columns of `of_graphs`."""
    return sum(1 + len(each.scalars) for each in parameters.values())


def of_graphs(
    parameters: dict[str, Dependence], spec: Spec, seed: Seed, graphs: Graphs
) -> np.ndarray:
    """Return for each graph the score of each parameter, then each varying scalar's derivative.

    The shape is [graphs, columns]. A parameter's scores are NaN if a term jumps with it.
    """
    found = scores.scores(spec, [each.weights for each in parameters.values()], graphs)
    for score, each in zip(found.T, parameters.values(), strict=True):
        if any(np.isnan(term.slopes(seed, graphs)).any() for term in each.terms):
            score[:] = np.nan
    varying = [scalar for each in parameters.values() for scalar in each.scalars.values()]
    return np.column_stack([found, *(scalar.slopes(seed, graphs) for scalar in varying)])


def _slope(
    trace: np.ndarray, score: np.ndarray, own: np.ndarray | float, exact: bool
) -> tuple[float, float, bool]:
    """Return the slope, its error and whether a few graphs carry it, from [chains, draws].

    `trace` is the observable O, and `own` is dO/dx. The independent units are single graphs if the
    draws are `exact`, and otherwise the means of the chains.
    """
    defined = np.isfinite(trace)
    if defined.sum() < 2:
        return math.nan, math.nan, False
    first, second = (np.where(defined, each - each[defined].mean(), 0) for each in (trace, score))

    def units(values: np.ndarray) -> np.ndarray:
        return (values.ravel() if exact else values.mean(axis=1)) / defined.mean()

    products = units(first * second + own)
    mean, error = estimates.mean_and_error(products)
    if len(products) > 1:  # Bessel's correction, since the means come from the same graphs
        mean += (units(first) * units(second)).mean() / (len(products) - 1)
    return float(mean), float(error), bool(estimates.carriers(products) < np.inf)


def estimate(
    parameters: dict[str, Dependence], names: list[str], drawn: np.ndarray, run: xr.Dataset
) -> tuple[dict[str, dict[str, list[float]]], list[Diagnostic]]:
    """Return each slope with its error, by parameter and scalar, and the warnings.

    `drawn` holds the result of `of_graphs` for each draw of the run.
    """
    exact, slopes, notes = run.attrs["method"] == "exact", {}, []
    further = iter(drawn.T[len(parameters) :])
    for (parameter, depends), score in zip(parameters.items(), drawn.T, strict=False):
        derivatives = {name: next(further) for name in depends.scalars}
        found, rough, jumping = {name: [math.nan, math.nan] for name in names}, [], []
        for name in names:
            own = derivatives.get(name, 0.0)
            if not np.isfinite(score + own).all():
                jumping.append(name)
                continue
            slope, error, is_rough = _slope(run[name].values.astype(float), score, own, exact)
            # An observable that the ensemble fixes does not respond to the weights.
            if "fixed" in run[name].attrs and name not in derivatives:
                found[name] = [0.0, 0.0]
            elif error > 0:  # with no variation the slope stays NaN, as rarer graphs may differ
                found[name] = [slope, error]
                if is_rough:
                    rough.append(name)
        slopes[parameter] = found
        if jumping:
            notes.append(
                Diagnostic(
                    "no-estimate",
                    f"A term or an observable does not change smoothly with {parameter}, so "
                    f"the slope in {parameter} is NaN for {', '.join(jumping)}. Compare "
                    "neighbouring points instead.",
                )
            )
        if rough:
            notes.append(
                Diagnostic(
                    "few-samples",
                    f"For {', '.join(rough)}, the slope in {parameter} rests on a few rare graphs, "
                    "so it may be off by more than its error. Raise chains.",
                )
            )
    return slopes, notes
