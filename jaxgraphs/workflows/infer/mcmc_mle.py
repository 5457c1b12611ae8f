"""Maximum likelihood by Markov chain Monte Carlo, or MCMC-MLE (Geyer and Thompson, 1992).

`approach` first brings the parameters near the maximum. Chains from overdispersed starts must agree
there, as in the pilot of `sample`. They then make a run, and reweighting its graphs gives the
likelihood at nearby parameters. If that points some way off, they make another run there. The
estimate and its errors rest on the last run alone, which must pass the tests of convergence.

A graph's scores are the derivatives of its log weight in the parameters. Let d be a sampled graph's
scores less the network's. A step s from the run's parameters then changes the log likelihood by
-log mean(exp(s . d)), with the mean over the run's graphs. That is exact if the log weight is
linear in the parameters, and holds for small steps otherwise. If the scores bend within a standard
error, further graphs are drawn and reweighted by their true weights (Hunter and Handcock, 2006).
"""

import contextlib
import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import jax
import numpy as np
import xarray as xr
from jaxtyping import Float
from scipy.special import logsumexp, softmax

from jaxgraphs.backend import bits
from jaxgraphs.base.errors import InputError
from jaxgraphs.base.types import Key
from jaxgraphs.chains import caveats, pilot, starts
from jaxgraphs.chains.climbs import Climber
from jaxgraphs.chains.driver import Driver
from jaxgraphs.chains.job import Job
from jaxgraphs.chains.nesting import InnerJob, Nested
from jaxgraphs.diagnostics import reporting
from jaxgraphs.graphs.batch import Graphs
from jaxgraphs.model.ensemble import Ensemble
from jaxgraphs.model.spec import Spec
from jaxgraphs.observables import catalogue
from jaxgraphs.observables.registry import Function
from jaxgraphs.samplers.log_weights import log_weight
from jaxgraphs.samplers.sampler import Sampler
from jaxgraphs.workflows.families import scores
from jaxgraphs.workflows.infer import approach, likelihood
from jaxgraphs.workflows.infer.problem import (
    Maximum,
    NoEstimate,
    Problem,
    inverse,
    member,
    one_error_away,
)
from jaxgraphs.workflows.partition_function.estimation import Known
from jaxgraphs.workflows.sample import convergence, outcome, request
from jaxgraphs.workflows.sample.recording import MONITORED
from jaxgraphs.workflows.sample.run import Run
from jaxgraphs.workflows.sample.state import RunState

_RUNS = 4  # at most. Each is much nearer the maximum than the last, unless the model is degenerate.
# A run is the last if the estimate lies within this many standard errors of it. Reweighting then
# keeps an effective sample size of 78%.
_NEAR = 0.5
_LEAST_SHARE = 0.02  # of a run's graphs must count after reweighting, or a handful would decide
_LEAST_FINAL_SHARE = 0.5  # if the true weights leave less of them, another run is made
# A run draws about this many links in all at effort 1, in a number of graphs within these bounds.
# The fewest give a Monte Carlo error of about 0.06 standard errors.
_LINKS_DRAWN, _GRAPHS = 2**17, (384, 2048)
# It also draws at least so many for each parameter, since the largest of many errors is larger.
_GRAPHS_PER_PARAMETER = 192
# The comparison of the starts holds within this many standard errors of where it was made. There
# the same chains go on, after so many spacings.
_TESTED, _BURN_IN = 3, 3
# The log likelihood anneals graphs with about this many links in all, in a number within these
# bounds. A round of annealing may take so many times the moves of the last run.
_LINKS_ANNEALED, _ANNEALED, _ANNEALING_COST = 2**14, (16, 256), 8
_FITTED_GRAPHS = 64  # at least, which give the band of the degree distribution
CHECK_GRAPHS = 256  # at least. They give the 2.5% quantiles by which a fit is checked.
_ITERATIONS = 60  # of Newton's method, which needs under ten if there is a maximum
_VANISHED = 1e-4  # a variance that reweighting shrinks to this share shows a maximum at infinity


class Shift(NamedTuple):
    """The maximum of the likelihood that one run gives."""

    step: np.ndarray  # from the parameters of the run
    information: np.ndarray
    monte_carlo_errors: np.ndarray
    share: float  # the effective sample size there, over the number of graphs
    flat: np.ndarray  # the parameters in which there is no maximum


class Found(NamedTuple):
    """The end of the search."""

    maximum: Maximum
    values: list[np.ndarray]  # of each function, on the graphs of the last run
    last: RunState  # of that run


def _covariance(found: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return the weighted covariance of [graphs, parameters]. Constant columns give exactly 0."""
    spread = (found - weights @ found) * (np.ptp(found, axis=0) > 0)
    return spread.T @ (weights[:, None] * spread)


def _reweighted_maximum(deviations: np.ndarray, logs: np.ndarray | float = 0) -> Shift:
    """Maximise the reweighted likelihood, by Newton's method.

    `deviations` are the graphs' scores less the network's, as [chains, draws, parameters]. The
    graphs have the log weights `logs` before any step.
    """
    chains, draws, count = deviations.shape
    found, step = deviations.reshape(-1, count), np.zeros(count)
    first = _covariance(found, softmax(logs + found @ step))
    for _ in range(_ITERATIONS):
        weights = softmax(logs + found @ step)
        covariance, flat = inverse(information := _covariance(found, weights))
        flat |= np.diag(information) < _VANISHED * np.diag(first)
        change = -covariance @ (weights @ found)
        if flat.any() or np.abs(found @ change).max() < 1e-6:
            break
        # Halve the change until it does not lower the likelihood.
        while logsumexp(logs + found @ (step + change)) > logsumexp(logs + found @ step) + 1e-12:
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


class _Reweighted:
    """The likelihood that `graphs` of the ensemble `spec` give, up to a constant."""

    def __init__(self, problem: Problem, spec: Spec, graphs: Graphs) -> None:
        self._problem, self._graphs = problem, graphs
        self._network = member(spec, problem.network)
        self._drawn_with = log_weight(Ensemble(spec), graphs)

    def logs(self, spec: Spec) -> np.ndarray:
        """Return the log of the factor by which each graph is reweighted, over the network's."""
        own, others = (log_weight(Ensemble(spec), each) for each in (self._network, self._graphs))
        return np.asarray(others - self._drawn_with - own)

    def deviations(self, values: np.ndarray, spec: Spec) -> np.ndarray:
        slopes = self._problem.slopes(values, spec)
        others, own = (scores.scores(spec, slopes, each) for each in (self._graphs, self._network))
        return approach.deviations(others, own)

    def log_likelihood(self, spec: Spec) -> float:
        return -float(logsumexp(self.logs(spec)))

    def derivatives(self, values: np.ndarray, spec: Spec) -> tuple[np.ndarray, np.ndarray]:
        found, weights = self.deviations(values, spec), softmax(self.logs(spec))
        return -weights @ found, _covariance(found, weights)


def _is_bent(
    problem: Problem, values: np.ndarray, information: np.ndarray, graphs: Graphs
) -> np.ndarray:
    """Mark the parameters whose scores halve or double in spread within a standard error.

    The spread is taken over the same `graphs`, so it changes only if the log weight is not linear
    in the parameters. A parameter is also marked if such a step leaves the family.
    """

    def scores_at(at: np.ndarray) -> np.ndarray:
        spec = problem.spec(at)
        return scores.scores(spec, problem.slopes(at, spec), graphs)

    steps, at_maximum = one_error_away(information), scores_at(values)
    is_straight = np.zeros(steps.shape[:2], bool)
    for place in np.ndindex(is_straight.shape):
        with contextlib.suppress(InputError, NoEstimate):
            both = at_maximum, scores_at(values + steps[place])
            here, there = ((each @ steps[place]).std() for each in both)
            is_straight[place] = here / 2 <= there <= 2 * here
    return ~(is_straight[0] & is_straight[1])


@dataclass
class SearchState(Nested):
    """How far the search has got. The inner job is the approach, or the run that is under way."""

    values: Float[np.ndarray, " parameters"]  # of that job
    capacity: int  # of the ensembles' arrays for links
    runs: int = 0  # that have begun
    spacing: int = 0  # that the approach suggests, or 0 while it is under way
    tested: Float[np.ndarray, " parameters"] | None = None  # where the starts were compared


class Search:
    """The search from `state`, which `job` saves.

    The chains persist while the parameters change, so all ensembles get arrays of one capacity.
    The `functions` on which the fit is checked are measured in the first half of each run.
    """

    def __init__(
        self,
        key: Key,
        problem: Problem,
        functions: dict[str, Function],
        effort: float,
        job: Job,
        state: SearchState,
    ) -> None:
        self._key, self._problem, self._functions, self._effort = key, problem, functions, effort
        self._job, problem.family.rows = InnerJob(job, state), state.capacity
        self.spec = problem.spec(state.values)
        self._move = approach.move_for(self.spec)
        self._doubts = caveats.on_ergodicity(self.spec, self._move)  # which no run can remove

    @property
    def state(self) -> SearchState:
        return self._job.state

    @property
    def latest(self) -> np.ndarray:
        """The parameters that the search has reached."""
        inner = self._job.current_state and self._job.current_state()
        return inner.values if isinstance(inner, approach.Stepping) else self.state.values

    def _go_to(self, values: np.ndarray, chains: RunState | None, **changes: object) -> None:
        """Begin the next run at `values`, from these `chains` or else from overdispersed starts."""
        problem, state = self._problem, self.state
        try:
            if chains is None:
                problem.settle_capacity(values)
                changes["tested"] = values
            member(spec := problem.spec(values), problem.network)
        except InputError as error:
            raise problem.degenerate(values, str(error)) from None
        changes |= {"values": values, "capacity": spec.links, "runs": state.runs + 1}
        self.spec, self._job = spec, self._job.followed(chains, **changes)

    def _run(self, slopes: list[scores.Coefficients]) -> tuple[xr.Dataset, RunState]:
        """Make the run. Each draw adds the chains' scores and then `functions` to the job's."""
        spec, job, state, functions = self.spec, self._job, self.state, self._functions.values()
        job.progress.stage("building the starts")
        if "accepted" in state.run:  # the chains exist, so their starts need not be found again
            chains = len(state.run["accepted"])
        else:
            chains = pilot.chains_for(
                spec, len(starts.names(spec, "auto", Climber(job, self._move)))
            )
        graphs = np.clip(_LINKS_DRAWN / max(self._problem.network.links, 1), *_GRAPHS)
        draws = max(math.ceil(self._effort * graphs / chains), math.ceil(CHECK_GRAPHS / chains))
        self._checked = max(draws // 2, math.ceil(CHECK_GRAPHS / chains))
        least = min(_GRAPHS_PER_PARAMETER * len(slopes), _GRAPHS[1])
        draws = max(draws, math.ceil(self._effort * least / chains))
        key = jax.random.fold_in(self._key, state.runs)
        how = request.Metropolis(self._move, "auto", None, None, "auto")
        asked = request.check(key, Ensemble(spec), chains, draws, {}, None, "auto", how, 1)

        def observe(graphs: Graphs) -> None:
            values = np.full((len(functions), len(graphs)), np.nan)
            if len(job.scores) < self._checked:
                seed = bits.round_seed(asked.seed, len(job.scores))
                values[:] = np.reshape(catalogue.measure(functions, graphs, seed), values.shape)
            job.scores.append(np.hstack([scores.scores(spec, slopes, graphs), values.T])[:chains])

        (run := Run(asked, job, observe, state.spacing)).complete()
        return outcome.assemble(run), run.exported()

    def _require_convergence(self, run: xr.Dataset, checked: np.ndarray) -> None:
        """Raise `NoEstimate` if the run fails a test, or its `checked` functions do."""
        first = run.isel(draw=slice(checked.shape[-1])).drop_vars(MONITORED, errors="ignore")
        traces = zip(self._functions, checked, strict=True)
        first = first.assign({name: (("chain", "draw"), trace) for name, trace in traces})
        faults = reporting.from_attributes(run.attrs, "caveats")
        faults += convergence.judge(run).diagnostics + convergence.judge(first).diagnostics
        for code, message in (fault for fault in faults if fault not in self._doubts):
            # The remedies for chains that have not mixed are arguments that `infer` does not have.
            cause = reporting.cause_of(message) if code == "not-mixed" else message
            raise self._problem.degenerate(self.state.values, cause)

    def _further_draws(self, spec: Spec, last: RunState, draws: int) -> Graphs:
        """Let the last run's chains go on in `spec`, which is its own or very near it.

        The result holds the draws of the first chain, then those of the second, and so on.
        """
        assert last.walk and last.graphs
        spacing, seed = last.walk.warm_up.spacing, bits.round_seed(bits.seed(self._key), 4)
        moves = (draws + 1) * spacing * len(last.walk.accepted)
        self._job.progress.stage("drawing fitted graphs", moves, "moves")
        driver = Driver.start(Sampler(spec, self._move), seed, last.graphs.restore(spec), self._job)
        driver.advance(spacing)
        drawn = []
        for _ in range(draws):
            driver.advance(spacing)
            drawn.append(driver.without_copies(driver.state))
        return jax.tree.map(lambda *parts: np.concatenate(np.stack(parts, axis=1)), *drawn)

    def _by_true_weights(self, values: np.ndarray, last: RunState) -> tuple[np.ndarray, Shift]:
        """Refine the maximum at `values` on as many graphs again, with their true weights."""
        problem, draws = self._problem, len(self._job.scores)
        curved = _Reweighted(problem, self.spec, self._further_draws(self.spec, last, draws))
        values = likelihood.maximise(problem, curved, values, self._job, is_rough=True).values
        found = curved.deviations(values, spec := problem.spec(values))
        return values, _reweighted_maximum(found.reshape(-1, draws, len(values)), curved.logs(spec))

    def _reweight(self) -> Found | None:
        """Make a run. Return the maximum, or else go nearer to it."""
        problem, spec, values = self._problem, self.spec, self.state.values
        run, last = self._run(slopes := problem.slopes(values, spec))
        of_graphs, checked = np.split(np.stack(self._job.scores, axis=1), [len(values)], axis=-1)
        checked = np.moveaxis(checked[:, : self._checked], -1, 0)
        self._require_convergence(run, checked)
        of_network = scores.scores(spec, slopes, member(spec, problem.network))
        shift = _reweighted_maximum(approach.deviations(of_graphs, of_network))
        if shift.share < _LEAST_SHARE and self.state.runs == 1 and last.walk:
            # The chains from the network had missed a slow drift. These ones are in equilibrium.
            spacing = last.walk.warm_up.spacing
            again = approach.Stepping(values, values, graphs=last.graphs, spacing=spacing // 2)
            self._job = self._job.followed(again, spacing=0)
            return None
        if shift.share < _LEAST_SHARE:
            raise problem.degenerate(values, "The model's graphs are unlike the network.")
        if shift.flat.any():
            raise problem.no_maximum(values, shift.flat)
        step = problem.bounded(values, shift.step, shift.information)[0]
        values = problem.stepped(values, step)[0]
        if step @ shift.information @ step < _NEAR**2:
            assert last.graphs
            is_bent = _is_bent(problem, values, shift.information, last.graphs.restore(spec))
            is_linear = not is_bent.any() and (step == shift.step).all()
            if not is_linear and _continued(last):
                values, shift = self._by_true_weights(values, last)
            if is_linear or shift.share > _LEAST_FINAL_SHARE:
                found = Maximum(values, shift.information, shift.monte_carlo_errors)
                found = found._replace(notes=(*problem.skewed(is_bent), *self._doubts))
                return Found(found, list(map(np.ravel, checked)), last)
        if self.state.runs >= _RUNS:
            raise problem.degenerate(values, "Successive runs disagreed about the maximum.")
        away = values - self.state.tested
        is_tested = away @ shift.information @ away < _TESTED**2
        self._go_to(values, _continued(last) if is_tested else None)
        return None

    def maximise(self) -> Found:
        """Return the maximum, or raise `NoEstimate`."""
        while True:
            if not self.state.spacing:
                near = approach.Approach(self._problem, bits.seed(self._key), self._job)
                values, spacing = near.partial_steps(self.state.values, self._effort)
                self._go_to(values, None, spacing=spacing)
            if found := self._reweight():
                return found

    def equilibrated(self, spec: Spec, last: RunState) -> tuple[Graphs, Known | None]:
        """Return graphs of `spec`, which is very near the last run's, and some of them to anneal.

        If only a bias joins the chains' phases, they are the run's own, and none is to be annealed.
        """
        assert last.walk and last.graphs
        if _continued(last) is None:
            return last.graphs.restore(spec), None
        spacing, chains = last.walk.warm_up.spacing, len(last.walk.accepted)
        wanted = int(np.clip(_LINKS_ANNEALED // max(self._problem.network.links, 1), *_ANNEALED))
        graphs = self._further_draws(spec, last, math.ceil(max(wanted, _FITTED_GRAPHS) / chains))
        budget = _ANNEALING_COST * len(self._job.scores) * chains * spacing
        # Graphs that lie far apart in the batch come from different chains.
        chosen = len(graphs) - 1 - np.arange(wanted) * len(graphs) // wanted
        return graphs, Known(graphs[chosen], self._move, budget)


def _continued(last: RunState) -> RunState | None:
    """Return the state from which the same chains make a new run, if they can.

    They cannot under a bias that joins two phases, which suits only the values it was made for.
    """
    if last.walk is None or last.walk.crossing:
        return None
    warm_up = replace(last.walk.warm_up, burn_in=_BURN_IN * last.walk.warm_up.spacing)
    walk = replace(last.walk, step=0, accepted=0 * last.walk.accepted, warm_up=warm_up)
    return RunState(last.graphs, walk=walk)
