"""The public call `infer`: fit a family to one network, and check the goodness of the fit."""

import hashlib
import json
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np
import xarray as xr

from jaxgraphs.backend import bits
from jaxgraphs.base import checks
from jaxgraphs.base.errors import InputError
from jaxgraphs.base.types import FilePath, Key, Settings
from jaxgraphs.chains.job import PERIOD, Job, OutOfTime, deadline_of
from jaxgraphs.chains.progress import during
from jaxgraphs.diagnostics import reporting
from jaxgraphs.diagnostics.reporting import Diagnostic
from jaxgraphs.io.reading import as_network
from jaxgraphs.io.storage import results
from jaxgraphs.model.ensemble import Ensemble
from jaxgraphs.observables import fingerprints
from jaxgraphs.observables.registry import Function, Observables, Scalar, properties_of
from jaxgraphs.workflows import comparison
from jaxgraphs.workflows.families import scores
from jaxgraphs.workflows.families.family import Family, Impossible, in_words
from jaxgraphs.workflows.infer import directions, goodness, normalisation
from jaxgraphs.workflows.infer.estimation import Estimation
from jaxgraphs.workflows.infer.problem import (
    Maximum,
    NoEstimate,
    Problem,
    inverse,
    member,
    node_order,
)


@dataclass(frozen=True)
class Inference:
    """The result of `infer`, which explains its attributes."""

    values: dict[str, float]
    errors: dict[str, float]  # standard errors, from Fisher's information
    monte_carlo_errors: dict[str, float]  # of the values; 0 for the method "exact"
    converged: bool
    method: str  # "exact" or "monte carlo"
    notes: list[str]
    covariance: np.ndarray = field(repr=False)
    log_likelihood: float = field(repr=False)
    check: xr.Dataset | None = field(repr=False)  # the network among fitted graphs, as in `analyze`
    log_likelihood_error: float = field(default=math.nan, repr=False)
    curves: xr.Dataset | None = field(default=None, repr=False)

    @property
    def aic(self) -> float:
        """Akaike's information criterion. Its error is twice `log_likelihood_error`."""
        return _aic(len(self.values), self.log_likelihood)


def _aic(parameters: int, log_likelihood: float) -> float:
    return 2 * parameters - 2 * log_likelihood


def _problem(
    network: object, family: Callable[..., Ensemble], start: Mapping[str, float]
) -> Problem:
    """Check the arguments, and that the network belongs to the ensemble at the start."""
    if not isinstance(start, Mapping) or not start:
        raise InputError(
            "start must map the family's parameters to first guesses, as in {'beta': 2.5}, not "
            f"{start!r:.60}."
        )
    values = np.array([checks.number(f"The start of {name}", each) for name, each in start.items()])
    problem = Problem(Family(family, start), list(start), values, as_network(network))
    try:
        spec = problem.spec(values)
    except Impossible as error:
        raise InputError(
            f"The family has no ensemble at the start, {in_words(problem.named(values))}: {error}"
        ) from None
    if spec.directed and not problem.network.graph.directed:
        raise InputError(
            "The family is directed, but the network was read without directions, so it has no "
            "likelihood there. Pass io.read(network, directed=True)."
        )
    member(spec.with_capacity(max(spec.links, problem.network.links)), problem.network)
    return problem


def _check_numbering(problem: Problem, functions: dict[str, Function]) -> None:
    """Refuse attributes of the nodes if the ensemble numbers those otherwise than the network."""
    spec = problem.spec(problem.start)
    if (np.diff(node_order(spec, problem.network)) > 0).all():
        return
    for name, function in [
        *((term.name, term.function) for term in spec.terms),
        *functions.items(),
    ]:
        if (properties_of(function) or Scalar()).nodes:
            order = "with the rows first" if spec.rows else "in their order of arrival"
            raise InputError(
                f"The ensemble numbers the nodes {order} and the network does not, so the values "
                f"of {name} would go to the wrong nodes. List the network's nodes, and those "
                f"values, {order}."
            )


def _settings(key: Key, problem: Problem, functions: dict[str, Function]) -> Settings:
    """Return what a resumed job must repeat.

    The family is known by its ensembles at the start and a little way along each parameter.
    """
    start, spec, beside = problem.named(problem.start), problem.spec(problem.start), []
    for name, value in start.items():
        shift = scores.derivative(problem.family, start, name, spec)[1].shifts[0]
        other = results.identity(key, problem.family.at(start | {name: value + shift}))
        beside.append({n: v for n, v in other.items() if n not in fingerprints.PROGRAMS})
    digest = hashlib.sha256(json.dumps(beside).encode()).hexdigest()[:12]
    settings = results.identity(key, spec) | {"start": list(start.items()), "family": digest}
    return settings | comparison.settings_of(problem.network, functions, spec)


def _solve(estimation: Estimation) -> xr.Dataset:
    """Fit and check the model, and write the result. At the time limit, save the state instead."""
    problem, unknown = estimation.problem, np.full(len(estimation.problem.names), np.nan)
    covariance, table = np.outer(unknown, unknown), xr.Dataset()
    found = Maximum(unknown, covariance, unknown)
    try:
        found, spec, values, shares = estimation.fit()
        covariance, network = inverse(found.information)[0], member(spec, problem.network)
        table, notes = goodness.check(estimation.key, network, estimation.functions, values)
        table = table.assign(goodness.degree_curves(spec, network, shares))
        table.attrs["conditional_on"] = normalisation.conditions(spec)
    except NoEstimate as account:
        notes = [Diagnostic("no-estimate", str(account))]
    except OutOfTime:
        reached = in_words(problem.named(estimation.latest))
        notes = [estimation.job.cut_short(f"with no estimate, at {reached}")]
    table.coords["parameter"] = problem.names
    table["estimate"] = ("parameter", found.values)
    table["monte_carlo_error"] = ("parameter", found.monte_carlo_errors)
    table["covariance"] = (("parameter", "other_parameter"), covariance)
    table.attrs |= {
        "method": estimation.method,
        "log_likelihood": found.log_likelihood,
        "log_likelihood_error": found.log_likelihood_error,
        "aic": _aic(len(problem.names), found.log_likelihood),
    }
    notes += [*found.notes, *directions.ignored(problem.spec(problem.start), problem.network.links)]
    table.attrs |= reporting.to_attributes(notes)
    estimation.job.conclude(table, any(note.code == "time-limit" for note in notes))
    return table


def _inference(found: xr.Dataset, notes: list[Diagnostic]) -> Inference:
    """Build the result from its stored form."""
    covariance, about = found["covariance"].values, found.attrs
    numbers = (
        found["estimate"].values,
        np.diag(covariance) ** 0.5,
        found["monte_carlo_error"].values,
    )
    values, errors, monte_carlo_errors = (
        dict(zip(found["parameter"].values.tolist(), each.tolist(), strict=True))
        for each in numbers
    )
    height = float(about["log_likelihood"])
    # Earlier releases stored no error, and a log likelihood only if it was exact.
    error = about.get("log_likelihood_error", math.nan if math.isnan(height) else 0)
    return Inference(
        values,
        errors,
        monte_carlo_errors,
        "observable" in found.dims,
        about["method"],
        reporting.messages(notes),
        covariance,
        height,
        comparison.table_in(found) if "observable" in found.dims else None,
        float(error),
        found[goodness.DEGREE_CURVES].drop_attrs() if "degree" in found.dims else None,
    )


def infer(
    key: Key,
    network: object,
    family: Callable[..., Ensemble],
    start: Mapping[str, float],
    *,
    measure: Observables | None = None,
    effort: float = 1.0,
    progress: bool | None = None,
    out: FilePath | None = None,
    resume: bool = False,
    checkpoint_every: float = PERIOD,
    max_time: float | None = None,
) -> Inference:
    """Fit the parameters of a family of ensembles to one network, by maximum likelihood.

    The likelihood is computed exactly for trees and multigraphs with node weights alone, and for
    simple graphs whose links are independent, which may be directed or bipartite. Those have a
    fugacity, the default weights, and only terms that are sums over the links, such as
    `matching_links`. With any term but "links", that needs at most 2**21 pairs of nodes, and is
    tested on some hundreds of graphs.

    All other families use MCMC-MLE (Geyer and Thompson, 1992), much as R's ergm does. It starts
    from the maximum pseudo-likelihood, or else from contrastive divergence. Partial steps (Hummel,
    Hunter and Handcock, 2012), with chains that begin at the network, bring the parameters near the
    maximum. Chains from overdispersed starts must then pass the tests of convergence, and their
    graphs are reweighted to the maximum. With a fugacity and a built-in term that counts triangles,
    the chains use the move "triadic" of `metropolis`.

    `CausalTrees` and `GrowingTrees` need the order in which the nodes arrived. If the nodes' names
    are all numbers, they give that order. Otherwise it is the order in which the source first
    mentions them. A network whose labels are then not causal is refused.

    **Comparing fits.** The log likelihood is the logarithm of the probability that the fitted model
    gives to the network, with its nodes' labels, as in ergm. Without a formula, it comes from
    annealing as in `log_partition_function`. Of two fits to one network, the one with the lower
    `aic` (Akaike, 1974) is preferred. But an ensemble with a fixed number of links is conditional
    on that number, and so is one of trees, of connected graphs, of two modes or of given degrees on
    those facts. Compare only fits that have the same constraints.

    The search has a fixed budget of steps, so it always ends. It finds a local maximum. If the log
    weight of a graph is not linear in the parameters, try a second `start`.

    Args:
        key: a JAX random key.
        network: what `io.read` returns, or anything that it takes.
        family: a function from the parameters, as keyword arguments, to an ensemble that contains
            the network. The parameters may change weights, terms and the fugacity, but not sizes.
        start: a first guess for each parameter, by name.
        measure: the scalar observables on which the fit is checked. By default they are those that
            `sample` measures, apart from the terms and the number of links.
        effort: a factor on the Monte Carlo work. With an exact likelihood, it only adds graphs to
            the check.
        progress, resume, checkpoint_every: as for `sample`.
        out: a netCDF file for the result. Checkpoints are then saved beside it. Resuming a finished
            job returns its result. By default nothing is written.
        max_time: the seconds after which the job ends, with no estimate and a warning that names
            the parameters which the search had reached. If only the log likelihood was unfinished,
            the estimates are returned. With `out`, only the checkpoint is saved, to be resumed.

    Returns:
        An object with these attributes. The first three are dicts by the name of the parameter.

        - `values`: the estimates.
        - `errors`: their standard errors, from the Fisher information. They say how much the
          estimates vary between networks of the model.
        - `monte_carlo_errors`: how much the estimates vary between keys. They fall with `effort`,
          and are 0 if the likelihood is exact.
        - `covariance`: the covariance matrix of the estimates, in the order of `start`.
        - `converged`: whether there is an estimate. If not, all numbers are NaN.
        - `method`: "exact" or "monte carlo".
        - `log_likelihood`: its value at the estimates.
        - `log_likelihood_error`: its Monte Carlo error, which is 0 if a formula gave it. Otherwise
          it is about 0.1, or 0.02 times the root of the number of links if that is more, and is
          halved by four times the `effort`.
        - `aic`: twice the number of parameters, less twice the log likelihood.
        - `check`: a comparison of the network with graphs of the fitted model on `measure`, as a
          Dataset like the `table` of `analyze`. It is None if there is no estimate.
        - `curves`: a Dataset by `degree`, with the network's `degree_distribution`. The same name
          followed by `_null_mean`, `_null_low` and `_null_high` gives the mean and the central 95%
          of the fitted graphs. Degrees from 8 on are averaged in bins.
          It is None if there is no estimate.
        - `notes`: the text of each warning.

    Notes:
        With these warnings there is still an estimate:

        - "does not reproduce": in some observable the network lies far outside the fitted model's
          graphs. The standard errors assume that the model is right.
        - "far from a parabola": one network says little about that parameter, so its standard error
          is rough.
        - "ignores the directions": a term has the same value however the links are directed.
        - "the AIC are unreliable": the annealing failed, as it may across a phase transition.

        With these there is none:

        - "cannot be told apart", or "has no effect": terms are collinear, or one is constant.
        - "maximum is at infinity", or at the edge of the allowed values: the network is as extreme
          as the family's graphs can be, as one with no triangles is for their coefficient.
        - "degenerate or its chains do not mix": the model puts its weight on graphs unlike the
          network, such as nearly empty and nearly complete ones.

    Example:
        >>> import jax, jaxgraphs as jg
        >>> def trees(beta):
        ...     return jg.Trees(1000, jg.weights.growing_network(beta))
        >>> tree = jg.draw(jax.random.key(0), trees(3.0))[0]
        >>> fit = jg.infer(jax.random.key(1), tree, trees, {"beta": 2.5}, measure="leaves")
        >>> round(fit.values["beta"]), fit.aic == 2 - 2 * fit.log_likelihood
        (3, True)
    """
    bits.seed(key)
    effort, deadline = checks.number("effort", effort, above=0), deadline_of(max_time)
    with during("reading", progress):
        problem = _problem(network, family, start)
        spec = problem.spec(problem.start)
        functions = goodness.unfitted(
            spec, problem.slopes(problem.start, spec), measure, problem.network
        )
        _check_numbering(problem, functions)
        settings = {} if out is None else _settings(key, problem, functions) | {"effort": effort}
    given = (out, resume, checkpoint_every, None, progress)
    with Job("infer", settings, *given, deadline=deadline) as job:
        if (found := job.finished) is None:
            found = _solve(Estimation(key, problem, functions, effort, job))
        else:
            job.discard()
    reporting.warn(notes := reporting.from_attributes(found.attrs))
    return _inference(found, notes)
