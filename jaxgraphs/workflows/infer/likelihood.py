"""Maximum likelihood by Fisher's scoring, where the partition function is known exactly.

That is so for trees and multigraphs with node weights alone, so no chains are needed. If the
network has N_n nodes of degree n, each of weight w_n, and Z is the partition function, then

    log L = sum_n N_n log w_n - log Z + constant.

A graph's score in a parameter x is sum_n N_n d(log w_n)/dx. The gradient g of log L is the
network's score less the mean score, and the information I is the covariance of the scores. Fisher's
scoring repeats the Newton step I**-1 g. Z and the mean of N_n come from the balls-in-boxes model,
in which the boxes are the nodes and the balls are the link ends.

Arrays over the degrees have a row for each side: a directed graph has two, for its out-degrees and
its in-degrees, and an undirected one has one.
"""

import contextlib
from collections.abc import Callable
from typing import Protocol

import numpy as np

from jaxgraphs.chains.job import Job
from jaxgraphs.model.spec import Spec
from jaxgraphs.theory import finite
from jaxgraphs.workflows.families.family import Impossible
from jaxgraphs.workflows.infer.normalisation import log_symmetry
from jaxgraphs.workflows.infer.problem import Maximum, Problem, inverse, one_error_away

_DEPTH = 45.0  # degrees less likely than e**-45 are dropped, which is below float64's rounding
_ITERATIONS = 50  # scoring needs under ten if there is a maximum
# Scoring stops when the step is under this many squared standard errors, and the variances change
# by under this share. If the maximum lies at infinity, the steps shrink but the variances grow.
_CLOSE, _STEADY = 1e-6, 0.01
_ROUGHLY_CLOSE, _ROUGHLY_STEADY = 1e-4, 0.1
# The finite differences that give the information shift a score's mean by about this many of its
# standard deviations.
_TILT = 0.01
# One standard error from the maximum, a parabolic log likelihood has fallen by 0.5. Outside the
# range `_FALLS` the error is called rough, and under `_LEVEL` the likelihood is flat.
_FALLS, _LEVEL = (0.2, 1.25), 1e-4
_NOISE = 1e-7  # a score that varies by under this share of the size of its terms is constant


def _degree_law(spec: Spec, tilts: np.ndarray | None = None) -> np.ndarray:
    """Return the mean N_n as [sides, degrees], with any `tilts` added to the log weights."""
    rows = np.zeros(len(spec.sides)) if tilts is None else tilts
    return spec.nodes * np.stack([finite.degree_law(spec, _DEPTH, *row) for row in enumerate(rows)])


def _counts(spec: Spec, edges: np.ndarray) -> np.ndarray:
    """Return N_n of one graph, as [sides, degrees]."""
    width = spec.log_weights.shape[1]
    return np.stack([np.bincount(side, minlength=width) for side in spec.degrees_of(edges)])


def _log_likelihood(spec: Spec, counts: np.ndarray) -> float:
    """Return log P of the labelled graph, without a multigraph's symmetry factor."""
    if not spec.exact:
        return -np.inf  # the family has gained a term or the like, so Z is unknown: reject the step
    used, degrees = counts > 0, np.arange(counts.shape[1])
    on_nodes = spec.log_weights + spec.log_arrangements(degrees)
    return float(counts[used] @ on_nodes[used]) - finite.log_total_weight(spec)


def _moments(
    spec: Spec, tables: np.ndarray, shifted: Callable[[int, float], Spec]
) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean of N_n as [sides, degrees], and the covariance matrix of the scores.

    `tables` holds d(log w_n)/dx for each parameter x, as [parameters, sides, degrees]. The
    covariance comes from linear response. Tilting the weights, by adding t times one parameter's
    table to log w_n, moves the mean of every score by t times its covariance with that parameter's
    score. A central difference in t thus gives one row of the matrix.

    Growing trees have a quick formula for N_n, which tilted weights would lose. For them the
    parameter itself moves by t, and `shifted(parameter, t)` returns that ensemble.
    """

    def law_after(parameter: int, tilt: float) -> np.ndarray:
        with contextlib.suppress(Impossible):
            if spec.preference is not None:
                return _degree_law(shifted(parameter, tilt))
        return _degree_law(spec, tilt * centred[parameter])

    law = _degree_law(spec)
    degrees = np.arange(law.shape[1])
    # All graphs have the same sum of N_n and of n N_n, so a part a + b n of a table adds only a
    # constant to the score. It is fitted by least squares, weighted by the mean N_n, and removed.
    fixed = np.stack([np.ones_like(degrees), degrees], axis=1)
    centred = np.array(tables)
    for side, root in enumerate(np.sqrt(law)):
        a_and_b = np.linalg.lstsq(root[:, None] * fixed, (root * tables[:, side]).T)[0]
        centred[:, side] -= (fixed @ a_and_b).T
    rows = []
    for parameter, (table, given) in enumerate(zip(centred, tables, strict=True)):
        # `size` is the variance that the score would have if the N_n were independent and Poisson.
        if (size := (law * table**2).sum()) <= _NOISE**2 * (law * given**2).sum():
            rows.append(np.zeros(len(tables)))
            continue
        # The second limit lets no degree that occurs change its log weight by more than 0.1.
        tilt = min(_TILT / np.sqrt(size), 0.1 / np.abs(table[law > 1e-12]).max())
        low, high = law_after(parameter, -tilt), law_after(parameter, tilt)
        rows.append((centred * (high - low)).sum(axis=(1, 2)) / (2 * tilt))
    varies = np.diag(rows) > 0
    return law, (np.array(rows) + np.transpose(rows)) / 2 * np.outer(varies, varies)


class Likelihood(Protocol):
    """A likelihood that can be computed without chains."""

    def log_likelihood(self, spec: Spec) -> float: ...

    def derivatives(self, values: np.ndarray, spec: Spec) -> tuple[np.ndarray, np.ndarray]:
        """Return the gradient and the information."""


class OfDegrees:
    """The likelihood of a tree or a multigraph under node weights alone."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        spec, edges = problem.spec(problem.start), np.asarray(problem.network.graph.edges)
        self._counts, self._log_symmetry = _counts(spec, edges), log_symmetry(spec, edges)

    def log_likelihood(self, spec: Spec) -> float:
        return _log_likelihood(spec, self._counts) - self._log_symmetry

    def derivatives(self, values: np.ndarray, spec: Spec) -> tuple[np.ndarray, np.ndarray]:
        tables = np.array([each.on_nodes for each in self._problem.slopes(values, spec)])
        units = np.eye(len(values))
        law, information = _moments(
            spec, tables, lambda at, shift: self._problem.spec(values + shift * units[at])
        )
        return (tables * (self._counts - law)).sum(axis=(1, 2)), information


def confirmed(problem: Problem, found: Maximum, likelihood: Likelihood) -> Maximum:
    """Check that the likelihood falls one standard error away, both ways in each parameter.

    If the maximum lies at infinity, scoring can stop at extreme values where the computed
    information is only rounding error. This then raises `NoEstimate`. Otherwise it returns `found`,
    with a warning if the fall is unlike a parabola's or if a step leaves the family.
    """
    steps = one_error_away(found.information)
    falls = np.full(steps.shape[:2], np.inf)
    for place in np.ndindex(falls.shape):
        with contextlib.suppress(Impossible):
            spec = problem.spec(found.values + steps[place])
            falls[place] = found.log_likelihood - likelihood.log_likelihood(spec)
    if (level := falls.min(axis=0) < _LEVEL).any():
        raise problem.no_maximum(found.values, level)
    skewed = (falls.min(axis=0) < _FALLS[0]) | (falls.max(axis=0) > _FALLS[1])
    return found._replace(notes=problem.skewed(skewed), log_likelihood_error=0.0)


def maximise(
    problem: Problem, likelihood: Likelihood, values: np.ndarray, job: Job, is_rough: bool = False
) -> Maximum:
    """Find the maximum by Fisher's scoring from `values`. Raises `NoEstimate` if there is none.

    If the likelihood `is_rough`, as a Monte Carlo estimate is, the scoring stops sooner.
    """
    close, steady = (_ROUGHLY_CLOSE, _ROUGHLY_STEADY) if is_rough else (_CLOSE, _STEADY)
    spec, before = problem.spec(values), np.zeros(len(values))
    height = likelihood.log_likelihood(spec)
    for _ in range(_ITERATIONS):
        job.tick()
        gradient, information = likelihood.derivatives(values, spec)
        covariance, flat = inverse(information)
        newton, variances = covariance @ gradient, np.diag(covariance)
        step, is_at_edge = problem.bounded(values, newton, information)
        drifts, slope = np.abs(variances - before) > steady * variances, gradient @ step
        # A parameter that is flat or at an edge may come free once the others have moved.
        if (flat | is_at_edge).any() and slope < close:
            raise problem.no_maximum(values, flat | is_at_edge)
        # The slope of log L along a Newton step is also its squared length in standard errors.
        if gradient @ newton < close and not drifts.any():
            values = problem.stepped(values, step)[0]
            return Maximum(values, information, np.zeros(len(values)), height + slope / 2)

        def is_better(
            other: Spec, share: float, least: float = height, slope: float = slope
        ) -> bool:
            # Armijo's condition: this `share` of the step must raise log L by a quarter of what the
            # slope predicts, to within the rounding error of log L.
            rounding = 1e-7 + 1e-13 * abs(least)
            return likelihood.log_likelihood(other) > least + share * slope / 4 - rounding

        values, spec = problem.stepped(values, step, is_better)
        height, before = likelihood.log_likelihood(spec), variances
    raise problem.no_maximum(values, drifts)
