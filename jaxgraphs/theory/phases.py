"""The phases of an ensemble in the limit of many nodes.

A sequence of N degrees has the weight prod w_n, where w_n is the ensemble's weight for the degree
n. As N grows, the degree distribution P_n becomes proportional to w_n phi0**n, where the saddle
point phi0 gives it the ensemble's mean degree. The code calls log phi0 the "tilt".

The phase is generic if phi0 lies within the radius of convergence of sum w_n x**n. It is scale-free
if phi0 lies on that radius and P_n has a power-law tail n**-beta. If the mean is too small even
there, the phase is condensed: one "singular" node takes the remaining link ends, whose number is
proportional to N.

`Series` does the sums over n. It adds the first degrees term by term, and integrates the rest with
a "fitted tail", which is a power law times an exponential fitted to the weights.

This follows sections II to IV and VI of Burda, Correia and Krzywicki (2001).
"""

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
from jaxgraphs.weights import (
    Weights,
    WeightsLike,
    as_weights,
    from_function,
    growing_network,
    traits_of,
)

Source = WeightsLike | Ensemble  # weights alone stand for trees

# Weights whose mean degree is this close to the ensemble's count as critical. The tolerance absorbs
# the error of summing a fitted tail, but hides any smaller departure from criticality.
_CRITICAL = 1e-6


@dataclass(frozen=True)
class Phase:
    """What the theory predicts for an ensemble as its number of nodes N grows.

    `theory.phase` returns it. `lambda_c` and the four exponents from `gamma` on are those of trees,
    and are NaN for other graphs.

    Attributes:
        name: "generic", "scale-free" or "condensed".
        phi0: the saddle point. The limiting degree distribution P_n is proportional to
            `w_n phi0**n`, where w_n is the weight of the degree n.
        lambda_c: the critical fugacity of a node, 1 / F(phi0), where `F(x) = sum_n w_n x**(n - 2)`.
        beta: the exponent of the weights' power-law tail `n**-beta`, or inf if they have none.
        singular_fraction: in the condensed phase, the degree of the one giant, or singular, node
            divided by N. It is 0 in the other phases.
        gamma: the susceptibility (entropy) exponent. The partition function of N nodes grows as
            `N**(gamma - 3) / lambda_c**N`.
        hausdorff: the Hausdorff dimension d_H. Distances grow as `N**(1 / d_H)`.
        spectral: the spectral dimension d_s of almost every tree. A random walk is back at its
            start after T steps with a probability that falls as `T**(-d_s / 2)`.
        spectral_average: the spectral dimension that the return probability has after it is
            averaged over the ensemble. It differs from `spectral` only in the condensed phase.
        note: a caveat in words, or "".

    Example:
        >>> import jaxgraphs as jg
        >>> found = jg.theory.phase(jg.weights.power_law(3, alpha=1))
        >>> found.name, round(found.singular_fraction, 3)
        ('condensed', 0.632)
    """

    name: str
    phi0: float
    lambda_c: float
    beta: float
    singular_fraction: float
    gamma: float
    hausdorff: float
    spectral: float
    spectral_average: float
    note: str


class _Saddle(NamedTuple):
    """The solution of the saddle-point equation, and the phase that it implies."""

    series: Series
    name: str
    tilt: float  # log phi0
    gap: float  # how far the tilt lies below the log of the radius of convergence
    deficit: float  # the shortfall in the mean degree, which the singular node makes up


@functools.lru_cache(maxsize=16)
def _limit_of_growth(preference: float | None) -> Weights:
    """Return the limiting P_n of trees that grow at the rate 1 + preference (n - 1)."""
    if preference is None:
        raise InputError(
            "The limit of causal trees is covered only for GrowingTrees and for uniform weights. "
            "Use degree_distribution, which is exact at finite N for any weights."
        )
    if preference:
        return growing_network(round(2 + 1 / preference, 14))
    return from_function(lambda n: -n * math.log(2), log=True)


def _model(source: Source) -> tuple[Weights, bool, float]:
    """Return the weights of a user's argument, whether they are for trees, and the mean degree."""
    if not isinstance(source, Ensemble):
        return as_weights(source), True, 2.0
    spec = spec_of(source)
    if len(spec.sides) > 1 or spec.has_extra_weights or spec.fugacity or spec.given:
        raise InputError(
            "The theory of phases does not cover directed graphs, bipartite graphs, given "
            "degrees, link weights, terms or a fugacity. Measure such an ensemble with sample."
        )
    if spec.causal:
        return _limit_of_growth(spec.preference), True, 2.0
    # `spec.balls` is the number of link ends, which is twice the number of links.
    return spec.sides[0].weights, spec.tree, 2.0 if spec.tree else spec.balls / spec.nodes


@functools.lru_cache(maxsize=16)
def _saddle(weights: Weights, trees: bool, mean: float) -> _Saddle:
    """Find the tilt at which the weights have this mean degree, or come closest to it."""
    series = Series(weights, trees)
    least, most = series.degrees[[0, -1]]
    if not least < mean < most:
        raise InputError(
            f"The three phases need allowed degrees on both sides of the mean degree, {mean:g}, "
            f"but the smallest is {least} and the largest is {most}."
            + (" The only trees are paths, of dimension 1." if trees and least == 1 else "")
            + " Allow more degrees."
        )
    # A radius of 0, as for weights like n!, leaves all nodes but one with the least degree.
    if series.log_radius == -math.inf:
        return _Saddle(series, "condensed", -math.inf, 0.0, mean - least)
    # With an infinite radius some tilt reaches any mean. Find it roughly, and then refine it.
    if series.log_radius == math.inf:
        logs = np.full(most + 1, -np.inf)
        logs[series.degrees] = series.logs
        tilt = boxes.tilt(logs, mean)
        low, high = tilt - 1.0, tilt + 1.0
        # If one degree outweighs all others, rounding hides the change of the mean with the tilt.
        if series.mean(low, math.inf) < mean < series.mean(high, math.inf):
            tilt = brentq(lambda t: series.mean(t, math.inf) - mean, low, high, xtol=1e-14)
        return _Saddle(series, "generic", tilt, math.inf, 0.0)
    # The mean degree rises with the tilt, so it is largest on the radius of convergence.
    mean_at_radius = 2.0 if traits_of(weights).critical else series.mean(series.log_radius, 0.0)
    if mean_at_radius < mean + _CRITICAL and not series.tail_is_known:
        raise InputError(
            "The phase depends on the tail of these weights, which is not a power law times an "
            "exponential. Use degree_distribution, which is exact at finite N for any weights."
        )
    if mean_at_radius < mean - _CRITICAL:
        return _Saddle(series, "condensed", series.log_radius, 0.0, mean - mean_at_radius)
    if mean_at_radius < mean + _CRITICAL:
        name = "scale-free" if series.beta < math.inf else "generic"
        return _Saddle(series, name, series.log_radius, 0.0, 0.0)

    def excess(log_gap: float) -> float:
        return math.log(
            series.mean(series.log_radius - math.exp(log_gap), math.exp(log_gap)) / mean
        )

    # The gap can be extremely small, so solve for its logarithm, between -600 and 12.
    gap = math.exp(-600 if excess(-600) < 0 else brentq(excess, -600, 12, xtol=1e-12, maxiter=300))
    return _Saddle(series, "generic", series.log_radius - gap, gap, 0.0)


def phase(weights: Source = None) -> Phase:
    """Return the phase of trees with these weights, or the phase of an ensemble's degrees.

    As the number of nodes N grows, the degree distribution P_n becomes proportional to
    `w_n phi0**n`. The saddle point phi0 is the number that gives P_n the ensemble's mean degree,
    which is 2 on trees. It cannot exceed the radius of convergence of `sum_n w_n x**n`, and this
    gives three phases (Burda, Correia and Krzywicki, 2001):

    - **Generic.** phi0 lies within the radius, so P_n falls at least exponentially. Trees have the
      Hausdorff dimension d_H = 2 and the spectral dimension d_s = 4/3.
    - **Scale-free.** phi0 lies on the radius, and P_n has the tail `n**-beta`. For beta below 3,
      trees have d_H = (beta - 1) / (beta - 2) and d_s = 2 (beta - 1) / (2 beta - 3). From 3 on they
      have the generic dimensions.
    - **Condensed.** The mean degree is too small even on the radius, and one singular node takes
      the remaining link ends, whose number is proportional to N. Both dimensions of trees are
      infinite, but the ensemble's mean return probability has d_s = 2 beta - 2 (Jonsson and
      Stefánsson, 2010).

    If the mean degree on the radius is within 1e-6 of the ensemble's, the two count as equal.

    Infinite tails are summed, and not cut off. The tail of your own weight function is recognised
    if it is a power law times an exponential, a stretched exponential, or like a factorial or its
    inverse.

    For simple graphs the result is the phase of multigraphs, with a `note` that says so. No node of
    a simple graph can have more than N - 1 links, so `sample` reports their condensed phase as
    "condensed in multigraphs".

    Of causal trees, only `GrowingTrees` and those with uniform weights are covered. They have
    d_H = inf and d_s = 2. They have no saddle point, so `phi0`, `lambda_c` and `gamma` are NaN, and
    `beta` is the exponent of P_n.

    Args:
        weights: the weights of trees, in any form that `Trees` takes, or an ensemble that is not
            directed or bipartite and has no link weights, terms or fugacity. The default is uniform
            trees.

    Returns:
        A `Phase`, with the name of the phase, the saddle point and the exponents.

    Raises:
        InputError: if the phase depends on a tail of any other form, or if the allowed degrees do
            not lie on both sides of the mean degree.

    Example:
        >>> import jaxgraphs as jg
        >>> found = jg.theory.phase(jg.weights.growing_network(2.5))
        >>> found.name, found.hausdorff, found.spectral
        ('scale-free', 3.0, 1.5)
    """
    node_weights, trees, mean = _model(weights)
    series, name, tilt, gap, deficit = _saddle(node_weights, trees, mean)
    beta, note = float(series.beta), ""
    if name == "condensed":
        gamma, hausdorff, spectral, average = 2 - beta, math.inf, math.inf, 2 * beta - 2
        note = (
            "Burda, Correia and Krzywicki (2001) expect d_s = 2 here. Jonsson and Stefansson "
            "(2010) prove it infinite for almost every tree, and 2 beta - 2 for the ensemble "
            "average."
        )
    else:
        hausdorff = (beta - 1) / (beta - 2) if name == "scale-free" and beta < 3 else 2.0
        gamma, spectral = 1 / hausdorff, 2 * hausdorff / (1 + hausdorff)
        average = spectral
        if name == "scale-free" and beta == 3:
            note = "At beta = 3 the power laws have logarithmic corrections."
    exponents = (gamma, hausdorff, spectral, average)
    log_lambda = -math.inf if tilt == -math.inf else 2 * tilt - series.log_sum(0, tilt, gap)
    if not trees:
        exponents, log_lambda, note = (math.nan,) * 4, math.nan, ""
        if isinstance(weights, Ensemble) and spec_of(weights).simple:
            note = "This is the phase of multigraphs. Simple graphs cut the tail off earlier."
    elif isinstance(weights, Ensemble) and spec_of(weights).causal:
        exponents, tilt, log_lambda = (math.nan, math.inf, 2.0, 2.0), math.nan, math.nan
        beta, note = beta or math.inf, "Distances in these trees grow as log N."
    with np.errstate(over="ignore"):
        phi0, lambda_c = map(float, np.exp([tilt, log_lambda]))
    return Phase(name, phi0, lambda_c, beta, float(deficit), *exponents, note)


def limiting_degree_distribution(weights: Source, max_degree: int) -> np.ndarray:
    """Return the degree distribution in the limit of many nodes.

    With w_n the weights and phi0 the saddle point that `phase` finds, it is::

        P_n = w_n phi0**n / sum_m w_m phi0**m

    The singular node of the condensed phase is not counted. `GrowingTrees` have the P_n of
    `weights.growing_network`, and uniform causal trees have `P_n = 2**-n`.

    Args:
        weights: the weights of trees, in any form that `Trees` takes, or an ensemble that `phase`
            takes.
        max_degree: the largest degree to return.

    Returns:
        An array of P_n for n from 0 to `max_degree`. It is normalised over all degrees, so these
        entries may add up to less than 1.

    Example:
        >>> import jaxgraphs as jg
        >>> weights = jg.weights.growing_network(3)
        >>> jg.theory.limiting_degree_distribution(weights, 3).round(3).tolist()
        [0.0, 0.667, 0.167, 0.067]
    """
    node_weights, trees, mean = _model(weights)
    series, _, tilt, gap, _ = _saddle(node_weights, trees, mean)
    degrees = np.arange(checks.integer("max_degree", max_degree, most=checks.MAX_SIZE) + 1)
    if tilt == -math.inf:
        return (degrees == series.degrees[0]) * 1.0
    logs = node_weights.log(degrees, trees=trees) + tilt * degrees
    return np.exp(logs - series.log_sum(0, tilt, gap))


def cutoff(weights: Source, nodes: int) -> int:
    """Return the natural cut-off n_max of the degrees in a graph of N nodes.

    It is the least degree above which at most one node is expected::

        N sum_(n > n_max) P_n <= 1

    Here P_n is the `limiting_degree_distribution`, so the singular node of the condensed phase is
    not counted. In the scale-free phase, where P_n falls as `n**-beta`, the cut-off grows as
    `N**(1 / (beta - 1))`.

    Args:
        weights: the weights of trees, in any form that `Trees` takes, or an ensemble that `phase`
            takes.
        nodes: the number of nodes N.

    Returns:
        The degree n_max, as an integer.

    Example:
        >>> import jaxgraphs as jg
        >>> jg.theory.cutoff(jg.weights.growing_network(3), 1000)
        44
    """
    series, _, tilt, gap, _ = _saddle(*_model(weights))
    log_nodes = math.log(checks.integer("nodes", nodes))
    if tilt == -math.inf:
        return int(series.degrees[0])
    # The cut-off is where the log of the sum of w_n phi0**n over all higher n falls to `level`.
    level = series.log_sum(0, tilt, gap) - log_nodes
    if series.log_tail(0, gap) > level:  # the cut-off lies in the fitted tail

        def excess(log_degree: float) -> float:
            # The root finder needs finite values, so -1e9 stands for the logarithm of 0.
            return max(series.log_tail(0, gap, math.exp(log_degree) + 0.5), -1e9) - level

        return math.ceil(math.exp(brentq(excess, math.log(series.degrees[-1]), log_nodes + 20)))
    # Otherwise add up the terms from the top down, which gives the sum above each degree.
    terms = np.append((series.logs + tilt * series.degrees)[1:], series.log_tail(0, gap))
    return int(series.degrees[np.argmax(np.logaddexp.accumulate(terms[::-1])[::-1] <= level)])
