"""The limit of many nodes: sections II to IV and VI of the paper."""

import functools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from jaxgraphs.base import checks
from jaxgraphs.base.errors import InputError
from jaxgraphs.model.ensemble import Ensemble, spec_of
from jaxgraphs.theory import boxes
from jaxgraphs.theory.series import Series
from jaxgraphs.weights import Weights, WeightsLike, as_weights, traits_of

Source = WeightsLike | Ensemble  # weights alone stand for trees

_CRITICAL = 1e-6  # a mean degree this close to the ensemble's counts as equal to it


@dataclass(frozen=True)
class Phase:
    """What the theory predicts as N grows. The exponents are those of trees, and NaN otherwise."""

    name: str  # "generic", "scale-free" or "condensed"
    phi0: float  # P_n is proportional to w_n phi0**n
    lambda_c: float  # the critical fugacity, 1 / F(phi0)
    beta: float  # of the weights' power-law tail; inf if they have none
    singular_fraction: float  # the degree of the singular node, over N
    gamma: float
    hausdorff: float
    spectral: float  # of almost every tree
    spectral_average: float  # of the return probability averaged over the ensemble
    note: str


class _Saddle(NamedTuple):
    series: Series
    name: str
    tilt: float  # log phi0
    gap: float  # its distance from the edge of convergence
    deficit: float  # of the mean degree, which the singular node makes up


def _model(source: Source) -> tuple[Weights, bool, float]:
    if not isinstance(source, Ensemble):
        return as_weights(source), True, 2.0
    spec = spec_of(source)
    if len(spec.sides) > 1 or spec.is_weighted or spec.fugacity:
        raise InputError(
            "The theory of phases does not cover directed graphs, bipartite ones, weighted links, "
            "terms or a fugacity."
        )
    return spec.sides[0].weights, spec.tree, 2.0 if spec.tree else spec.balls / spec.nodes


@functools.lru_cache(maxsize=16)
def _saddle(weights: Weights, trees: bool, mean: float) -> _Saddle:
    series = Series(weights, trees)
    least, most = series.degrees[[0, -1]]
    if not least < mean < most:
        raise InputError(
            f"The three phases need allowed degrees on both sides of the mean, {mean:g}, and these "
            f"run from {least} to {most}."
            + (" The only trees are paths, of dimension 1." if trees and least == 1 else "")
        )
    if series.edge == -math.inf:
        return _Saddle(series, "condensed", -math.inf, 0.0, mean - least)
    if series.edge == math.inf:
        logs = np.full(most + 1, -np.inf)
        logs[series.degrees] = series.logs
        rough, reach = boxes.tilt(logs, mean), 1.0
        tilt = brentq(
            lambda t: series.mean(t, math.inf) - mean, rough - reach, rough + reach, xtol=1e-14
        )
        return _Saddle(series, "generic", tilt, math.inf, 0.0)
    at_edge = 2.0 if traits_of(weights).critical else series.mean(series.edge, 0.0)
    if at_edge < mean + _CRITICAL and not series.is_understood:
        raise InputError(
            "The phase depends on the tail of these weights, which is not a power law times an "
            "exponential. Use degree_distribution, which is exact at finite N for any weights."
        )
    if at_edge < mean - _CRITICAL:
        return _Saddle(series, "condensed", series.edge, 0.0, mean - at_edge)
    if at_edge < mean + _CRITICAL:
        name = "scale-free" if series.beta < math.inf else "generic"
        return _Saddle(series, name, series.edge, 0.0, 0.0)

    def excess(log_gap: float) -> float:
        return math.log(series.mean(series.edge - math.exp(log_gap), math.exp(log_gap)) / mean)

    gap = math.exp(-600 if excess(-600) < 0 else brentq(excess, -600, 12, xtol=1e-12, maxiter=300))
    return _Saddle(series, "generic", series.edge - gap, gap, 0.0)


def phase(weights: Source = None) -> Phase:
    """The phase of trees with these weights; or, given an ensemble, the phase of its degrees.

    >>> from jaxgraphs.weights import growing_network
    >>> found = phase(growing_network(2.5))
    >>> found.name, found.hausdorff, found.spectral
    ('scale-free', 3.0, 1.5)
    """
    model = _model(weights)
    series, name, tilt, gap, deficit = _saddle(*model)
    beta, note = float(series.beta), ""
    if name == "condensed":
        gamma, hausdorff, spectral, average = 2 - beta, math.inf, math.inf, 2 * beta - 2
        note = (
            "The paper expects d_s = 2 here. Jonsson and Stefansson prove it infinite for almost "
            "every tree, and 2 beta - 2 for the ensemble average."
        )
    else:
        hausdorff = (beta - 1) / (beta - 2) if name == "scale-free" and beta < 3 else 2.0
        gamma, spectral = 1 / hausdorff, 2 * hausdorff / (1 + hausdorff)
        average = spectral
        if name == "scale-free" and beta == 3:
            note = "At beta = 3 the power laws have logarithmic corrections."
    exponents = (gamma, hausdorff, spectral, average)
    log_lambda = -math.inf if tilt == -math.inf else 2 * tilt - series.log_sum(0, tilt, gap)
    if not model[1]:
        exponents, log_lambda, note = (math.nan,) * 4, math.nan, ""
        if isinstance(weights, Ensemble) and spec_of(weights).simple:
            note = "This is the phase of multigraphs. Simple graphs cut the tail off earlier."
    with np.errstate(over="ignore"):
        phi0, lambda_c = map(float, np.exp([tilt, log_lambda]))
    return Phase(name, phi0, lambda_c, beta, float(deficit), *exponents, note)


def limiting_degree_distribution(weights: Source, max_degree: int) -> np.ndarray:
    """P_n for n = 0 .. `max_degree` as N grows, normalised over all n. No singular node."""
    model = _model(weights)
    series, _, tilt, gap, _ = _saddle(*model)
    degrees = np.arange(checks.integer("max_degree", max_degree, most=checks.MAX_SIZE) + 1)
    if tilt == -math.inf:
        return (degrees == series.degrees[0]) * 1.0
    logs = model[0].log(degrees, trees=model[1]) + tilt * degrees
    return np.exp(logs - series.log_sum(0, tilt, gap))


def cutoff(weights: Source, nodes: int) -> int:
    """n_max: the least degree above which the limiting P_n expects at most one of `nodes` nodes.

    It grows as N**(1 / (beta - 1)) in the scale-free phase. The singular node is not counted.
    """
    series, _, tilt, gap, _ = _saddle(*_model(weights))
    log_nodes = math.log(checks.integer("nodes", nodes))
    if tilt == -math.inf:
        return int(series.degrees[0])
    level = series.log_sum(0, tilt, gap) - log_nodes
    if series.log_tail(0, gap) > level:

        def excess(log_degree: float) -> float:
            return max(series.log_tail(0, gap, math.exp(log_degree) + 0.5), -1e9) - level

        return math.ceil(math.exp(brentq(excess, math.log(series.degrees[-1]), log_nodes + 20)))
    terms = np.append((series.logs + tilt * series.degrees)[1:], series.log_tail(0, gap))
    return int(series.degrees[np.argmax(np.logaddexp.accumulate(terms[::-1])[::-1] <= level)])
