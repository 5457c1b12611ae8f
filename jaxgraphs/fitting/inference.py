"""Maximum-likelihood parameters of a family for one network, and a check of the fit."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import jax
import numpy as np
import xarray as xr

from jaxgraphs.analysis.table import Table
from jaxgraphs.base import checks
from jaxgraphs.base.types import Key
from jaxgraphs.compute import bits
from jaxgraphs.ensembles.ensemble import Ensemble
from jaxgraphs.ensembles.spec import Spec
from jaxgraphs.families import scores
from jaxgraphs.families.family import Family, Impossible, in_words
from jaxgraphs.fitting import approach, likelihood, reweighting
from jaxgraphs.fitting.problem import Maximum, NoEstimate, Problem, inverse, member
from jaxgraphs.graphs import Graphs
from jaxgraphs.io.reading import as_network
from jaxgraphs.jobs.checkpoints import Job
from jaxgraphs.observables import catalogue
from jaxgraphs.observables.entries import DISTRIBUTIONS, Function, Observables
from jaxgraphs.runs import outcome, recording, request, verdicts
from jaxgraphs.runs.run import Run
from jaxgraphs.stats import estimates

_RUNS = 4  # at most, each nearer the maximum than the last
_NEAR = 0.35  # standard errors, within which a run's own parameters must lie
_LEAST_SHARE = 0.02  # of a run that reweighting must keep
_FEW_PAIRS = 2**13  # then the chains have room for them all
_FALSE_ALARM = 0.01


@dataclass(frozen=True)
class Inference:
    """Unless it has `converged`, the numbers are NaN, and `notes` says why."""

    values: dict[str, float]
    errors: dict[str, float]  # standard errors, from Fisher's information
    monte_carlo_errors: dict[str, float]  # of the values; 0 for the method "exact"
    converged: bool
    method: str  # "exact" or "monte carlo"
    notes: list[str]
    covariance: np.ndarray = field(repr=False)
    log_likelihood: float = field(repr=False)  # NaN unless the method is "exact"
    check: xr.Dataset | None = field(repr=False)  # the network among fitted graphs, as in `analyze`


def _unfitted(spec: Spec, measure: Observables | None) -> dict[str, Function]:
    if measure is not None:
        return catalogue.resolve_all(measure, spec.template)
    fitted = [*DISTRIBUTIONS, *(term.name for term in spec.terms), "links"]
    usual = recording.defaults(spec, False)
    names = [name for name, wanted in usual.items() if wanted == name and name not in fitted]
    return catalogue.resolve_all(names, spec.template)


def _fresh_run(
    key: Key,
    spec: Spec,
    functions: dict[str, Function],
    effort: float,
    job: Job,
    observe: Callable[[Graphs], None] | None = None,
) -> xr.Dataset:
    """As `sample` would make it: from exact draws, or from starts far apart."""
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


def _by_chains(
    key: Key, problem: Problem, functions: dict[str, Function], effort: float, job: Job
) -> tuple[Maximum, Spec, xr.Dataset]:
    """And the last run. The estimate and its errors rest on that alone."""
    first = problem.spec(problem.start)
    if first.fugacity:
        rows = max(1 << (2 * problem.network.links).bit_length(), _FEW_PAIRS // 16)
        is_small = first.fugacity.limit <= _FEW_PAIRS
        problem.family.rows = int(
            first.fugacity.limit if is_small else min(rows, first.fugacity.limit)
        )
    values = approach.Approach(problem, bits.seed(key), job).run(effort)
    problem.family.rows = None
    for number in range(_RUNS):
        try:
            spec = problem.spec(values)
            network = member(spec, problem.network)
        except ValueError as error:
            raise problem.degenerate(values, str(error)) from None
        slopes = problem.slopes(values, spec)
        drawn: list[np.ndarray] = []

        def score(
            graphs: Graphs, spec: Spec = spec, slopes: list = slopes, drawn: list = drawn
        ) -> None:
            drawn.append(scores.scores(spec, slopes, graphs))

        run = _fresh_run(jax.random.fold_in(key, number), spec, functions, effort, job, score)
        if doubts := run.attrs["caveats"].splitlines() + verdicts.judge(run).notes:
            raise problem.degenerate(values, doubts[0])
        of_graphs = np.stack(drawn, axis=1)[: run.sizes["chain"]]
        flattened = of_graphs.reshape(-1, len(values))
        found = approach.deviations(flattened, scores.scores(spec, slopes, network))
        shift = reweighting.maximum(found.reshape(of_graphs.shape))
        if shift.share < _LEAST_SHARE:
            raise problem.degenerate(values, "Its graphs at equilibrium are unlike the network.")
        if shift.flat.any():
            raise problem.no_maximum(values, shift.flat)
        values = problem.stepped(values, shift.step)[0]
        if shift.step @ shift.information @ shift.step < _NEAR**2:
            return Maximum(values, shift.information, shift.monte_carlo_errors), spec, run
    raise problem.degenerate(values, "Each new run pointed to other values.")


def _check(
    key: Key, network: Graphs, functions: dict[str, Function], run: xr.Dataset
) -> tuple[xr.Dataset, list[str]]:
    table = Table(bits.seed(key), functions, network[0], run.sizes["chain"] * run.sizes["draw"])
    table.compare_with([run[name].values.ravel() for name in functions])
    missed = [
        f"{name} ({row.value:.4g}, against {row.null_mean:.4g} +- {row.null_spread:.2g})"
        for name, row in table.rows.items()
        if (row.p_is_bound or row.p * len(functions) < _FALSE_ALARM) and not abs(row.z) < 3.5
    ]
    note = (
        f"The fitted model does not reproduce the network's {', '.join(missed)}. The standard "
        "errors hold only if the model does. Add terms, or choose another family."
    )
    return table.dataset(), table.overflow_notes() + [note] * bool(missed)


def _problem(
    network: object, family: Callable[..., Ensemble], start: Mapping[str, float]
) -> Problem:
    if not isinstance(start, Mapping) or not start:
        raise ValueError(
            "start must map the family's parameters to first guesses, as in {'beta': 2.5}, not "
            f"{start!r:.60}."
        )
    values = np.array([checks.number(f"The start of {name}", each) for name, each in start.items()])
    problem = Problem(Family(family, start), list(start), values, as_network(network))
    try:
        spec = problem.spec(values)
    except Impossible as error:
        raise ValueError(
            f"The family has no ensemble at the start, {in_words(problem.named(values))}: {error}"
        ) from None
    member(spec.with_rows(max(spec.links, problem.network.links)), problem.network)
    return problem


def infer(
    key: Key,
    network: object,
    family: Callable[..., Ensemble],
    start: Mapping[str, float],
    *,
    measure: Observables | None = None,
    effort: float = 1.0,
    progress: bool | None = None,
) -> Inference:
    """The parameters under which `family(**parameters)` is likeliest to give `network`.

    Args:
        network: anything that `io.read` takes.
        start: a first guess for each parameter.
        measure: the scalars on which the fit is checked. By default, usual ones that are no terms.
        effort: scales the Monte Carlo work. Trees and multigraphs with node weights need none.
    """
    bits.seed(key)
    effort, problem = checks.number("effort", effort, above=0), _problem(network, family, start)
    spec = problem.spec(problem.start)
    functions, is_exact = _unfitted(spec, measure), spec.exact
    check, unknown = None, np.full(len(problem.names), np.nan)
    try:
        with Job("infer", {}, None, False, progress=progress) as job:
            if is_exact:
                found = likelihood.maximise(problem)
                run = _fresh_run(key, spec := problem.spec(found.values), functions, effort, job)
            else:
                found, spec, run = _by_chains(key, problem, functions, effort, job)
        covariance = inverse(found.information)[0]
        check, notes = _check(key, member(spec, problem.network), functions, run)
    except NoEstimate as account:
        covariance, notes = np.outer(unknown, unknown), [str(account)]
        found = Maximum(unknown, covariance, unknown)
    estimates.announce(notes)
    numbers = (found.values, np.sqrt(np.diag(covariance)), found.monte_carlo_errors)
    values, errors, monte_carlo_errors = map(problem.named, numbers)
    return Inference(
        values,
        errors,
        monte_carlo_errors,
        check is not None,
        "exact" if is_exact else "monte carlo",
        notes,
        covariance,
        found.log_likelihood,
        check,
    )
