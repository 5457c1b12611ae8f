"""Maximum likelihood by Markov chain Monte Carlo, or MCMC-MLE (Geyer and Thompson, 1992).

Stochastic approximation first brings the parameters near the maximum. An ordinary run of `sample`
is then made there, and reweighting its graphs gives the likelihood at nearby parameters. If that
points far away, another run is made. The estimate and its errors rest on the last run alone, so its
tests of convergence guard the result.

A graph's scores are the derivatives of its log weight in the parameters. Let d be a sampled graph's
scores less the network's. A step s from the run's parameters then changes the log likelihood by
-log mean(exp(s . d)), with the mean over the run's graphs. That is exact if the log weight is
linear in the parameters, and holds for small steps otherwise.
"""

import contextlib
import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np
import xarray as xr
from scipy.special import logsumexp, softmax

from jaxgraphs.backend import bits
from jaxgraphs.base.errors import InputError
from jaxgraphs.base.types import Key
from jaxgraphs.chains.job import Job
from jaxgraphs.diagnostics import reporting
from jaxgraphs.graphs.batch import Graphs
from jaxgraphs.io.storage import results
from jaxgraphs.model.ensemble import Ensemble
from jaxgraphs.model.spec import Spec
from jaxgraphs.observables.registry import Function
from jaxgraphs.workflows.families import scores
from jaxgraphs.workflows.infer import approach
from jaxgraphs.workflows.infer.problem import (
    Maximum,
    NoEstimate,
    Problem,
    inverse,
    member,
    one_error_away,
)
from jaxgraphs.workflows.sample import convergence, outcome, request
from jaxgraphs.workflows.sample.run import Run

_RUNS = 4  # at most. Each is much nearer the maximum than the last, unless the model is degenerate.
# A run is the last if the estimate lies within this many standard errors of it. Reweighting then
# keeps an effective sample size of 88%.
_NEAR = 0.35
_LEAST_SHARE = 0.02  # of a run's graphs must count after reweighting, or a handful would decide
_FEW_PAIRS = 2**13  # with at most this many pairs of nodes, the arrays can hold the complete graph
_ITERATIONS = 60  # of Newton's method, which needs under ten if there is a maximum
_VANISHED = 1e-4  # a variance that reweighting shrinks to this share shows a maximum at infinity


class Shift(NamedTuple):
    """The maximum of the likelihood that one run gives."""

    step: np.ndarray  # from the parameters of the run
    information: np.ndarray
    monte_carlo_errors: np.ndarray
    share: float  # the effective sample size there, over the number of graphs
    flat: np.ndarray  # the parameters in which there is no maximum


def _covariance(found: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return the weighted covariance of [graphs, parameters]. Constant columns give exactly 0."""
    spread = (found - weights @ found) * (np.ptp(found, axis=0) > 0)
    return spread.T @ (weights[:, None] * spread)


def _reweighted_maximum(deviations: np.ndarray) -> Shift:
    """Maximise the reweighted likelihood, by Newton's method.

    `deviations` are the graphs' scores less the network's, as [chains, draws, parameters].
    """
    chains, draws, count = deviations.shape
    found, step = deviations.reshape(-1, count), np.zeros(count)
    first = _covariance(found, softmax(found @ step))
    for _ in range(_ITERATIONS):
        weights = softmax(found @ step)
        covariance, flat = inverse(information := _covariance(found, weights))
        flat |= np.diag(information) < _VANISHED * np.diag(first)
        change = -covariance @ (weights @ found)
        if flat.any() or np.abs(found @ change).max() < 1e-6:
            break
        # Halve the change until it does not lower the likelihood.
        while logsumexp(found @ (step + change)) > logsumexp(found @ step) + 1e-12:
            change /= 2
        step += change
    # Each chain adds an independent part to the gradient. The inverse information turns their
    # spread into the error of the step (the delta method).
    by_chain = (weights[:, None] * found).reshape(chains, draws, count).sum(axis=1)
    errors = np.sqrt(chains) * (by_chain @ covariance).std(axis=0, ddof=1)
    # If the gradient has not vanished, no reweighting of these graphs matches the network.
    is_missed = (np.abs(weights @ found) > 0.01 * np.sqrt(np.diag(first))).any()
    share = 0.0 if is_missed else 1 / (weights @ weights) / len(weights)
    return Shift(step, information, errors, share, flat)


def fresh_run(
    key: Key,
    spec: Spec,
    functions: dict[str, Function],
    effort: float,
    job: Job,
    observe: Callable[[Graphs], None] = lambda graphs: None,
) -> xr.Dataset:
    """Make a run as `sample` would: of exact draws, or of chains from overdispersed starts.

    `functions` are measured on each graph, and `observe` is called with the graphs of each draw.
    """
    # The chains hold about 2**19 links in all, within limits on their number.
    if spec.exact:
        chains = int(np.clip(2**19 // spec.links, 16, 256))
        draws = math.ceil(256 * max(effort, 1) / chains)
    else:
        chains = int(np.clip(2**19 // max(spec.typical_links, 1), 64, 256))
        draws = max(round(8 * effort), 4)
    automatic = request.Metropolis("auto", "auto", None, None, "auto")
    asked = request.check(key, Ensemble(spec), chains, draws, functions, None, "auto", automatic, 1)
    job.rows.clear()
    (run := Run(asked, job, observe)).complete()
    return outcome.assemble(run)


def _is_bent(
    problem: Problem, values: np.ndarray, information: np.ndarray, graphs: Graphs
) -> np.ndarray:
    """Mark the parameters whose scores halve or double in spread within a standard error.

    The spread is taken over the same `graphs`, so it changes only if the log weight is not linear
    in the parameters. A parameter is also marked if such a step leaves the family.
    """

    def spread(at: np.ndarray, along: np.ndarray) -> float:
        spec = problem.spec(at)
        return float((scores.scores(spec, problem.slopes(at, spec), graphs) @ along).std())

    steps = one_error_away(information)
    is_straight = np.zeros(steps.shape[:2], bool)
    for place in np.ndindex(is_straight.shape):
        with contextlib.suppress(InputError, NoEstimate):
            here, there = (spread(at, steps[place]) for at in (values, values + steps[place]))
            is_straight[place] = here / 2 <= there <= 2 * here
    return ~(is_straight[0] & is_straight[1])


def maximise(
    key: Key, problem: Problem, functions: dict[str, Function], effort: float, job: Job
) -> tuple[Maximum, Spec, xr.Dataset]:
    """Find the maximum likelihood. Returns it, with the final run and that run's ensemble."""
    first = problem.spec(problem.start)
    # The number of links varies, and the chains persist while the parameters change. So all
    # ensembles get arrays of one capacity, `rows`: every pair of nodes if those are few, and
    # otherwise over twice the network's links, as far as the pairs allow.
    if first.fugacity:
        pairs, ample = first.fugacity.limit, 1 << (2 * problem.network.links).bit_length()
        problem.family.rows = int(pairs if pairs <= _FEW_PAIRS else min(max(ample, 512), pairs))
    values = approach.StochasticApproximation(problem, bits.seed(key), job).run(effort)
    problem.family.rows = None
    for number in range(_RUNS):
        try:
            spec = problem.spec(values)
            network = member(spec, problem.network)
        except InputError as error:
            raise problem.degenerate(values, str(error)) from None
        slopes = problem.slopes(values, spec)
        drawn: list[np.ndarray] = []

        def score(
            graphs: Graphs, spec: Spec = spec, slopes: list = slopes, drawn: list = drawn
        ) -> None:
            drawn.append(scores.scores(spec, slopes, graphs))

        run = fresh_run(jax.random.fold_in(key, number), spec, functions, effort, job, score)
        if (
            faults := reporting.from_attributes(run.attrs, "caveats")
            + convergence.judge(run).diagnostics
        ):
            # The remedies for chains that have not mixed are arguments that `infer` does not have.
            code, message = faults[0]
            raise problem.degenerate(
                values, reporting.cause_of(message) if code == "not-mixed" else message
            )
        of_graphs = np.stack(drawn, axis=1)[: run.sizes["chain"]]
        flattened = of_graphs.reshape(-1, len(values))
        found = approach.deviations(flattened, scores.scores(spec, slopes, network))
        shift = _reweighted_maximum(found.reshape(of_graphs.shape))
        if shift.share < _LEAST_SHARE:
            raise problem.degenerate(values, "The model's graphs are unlike the network.")
        if shift.flat.any():
            raise problem.no_maximum(values, shift.flat)
        values = problem.stepped(values, shift.step)[0]
        if shift.step @ shift.information @ shift.step < _NEAR**2:
            graphs = results.load(run).graphs
            assert graphs is not None
            notes = problem.skewed(_is_bent(problem, values, shift.information, graphs))
            return (
                Maximum(values, shift.information, shift.monte_carlo_errors, notes=notes),
                spec,
                run,
            )
    raise problem.degenerate(values, "Successive runs disagreed about the maximum.")
