"""Choose the method that finds the maximum likelihood, and draw graphs of the fitted model."""

import contextlib
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jaxgraphs.backend import bits, devices
from jaxgraphs.base.errors import InputError
from jaxgraphs.base.types import Key
from jaxgraphs.chains import caveats
from jaxgraphs.chains.job import Job
from jaxgraphs.graphs.batch import Graphs
from jaxgraphs.model.spec import Spec
from jaxgraphs.observables import catalogue
from jaxgraphs.observables.registry import Function
from jaxgraphs.samplers import exact
from jaxgraphs.workflows.infer import (
    existence,
    goodness,
    likelihood,
    normalisation,
    pseudolikelihood,
)
from jaxgraphs.workflows.infer.approach import Approach
from jaxgraphs.workflows.infer.likelihood import Likelihood
from jaxgraphs.workflows.infer.mcmc_mle import CHECK_GRAPHS, Search, SearchState
from jaxgraphs.workflows.infer.problem import Maximum, NoEstimate, Problem, member
from jaxgraphs.workflows.infer.pseudolikelihood import PseudoLikelihood

_BATCH_LINKS = 2**19  # in a batch of exact draws, which has at least 16 graphs


class Fitted(NamedTuple):
    """The maximum of the likelihood, and what the fit is checked with."""

    maximum: Maximum
    spec: Spec  # at the maximum
    values: list[np.ndarray]  # of each function, on graphs of that ensemble or of one very near
    shares: np.ndarray  # P_n of such graphs, as `goodness.degree_shares` gives it


class Estimation:
    """One fit. `method` is "exact" or "monte carlo", once `fit` has chosen."""

    def __init__(
        self, key: Key, problem: Problem, functions: dict[str, Function], effort: float, job: Job
    ) -> None:
        self.key, self.problem, self.functions, self.job = key, problem, functions, job
        self.method, self._seed, self._effort = "monte carlo", bits.seed(key), effort
        self._count = math.ceil(CHECK_GRAPHS * max(effort, 1))
        self._search: Search | None = None
        self._values = problem.start

    @property
    def latest(self) -> np.ndarray:
        """The parameters that the search has reached."""
        return self._search.latest if self._search else self._values

    def _exact_batches(self, spec: Spec) -> Iterator[Graphs]:
        size = int(np.clip(_BATCH_LINKS // spec.links, 16, CHECK_GRAPHS))
        for first in range(0, self._count, size):
            indices = devices.chain_indices(first, size)
            yield exact.draw_chains(bits.round_seed(self._seed, 0), spec, indices)

    def _exactly(self, found: Maximum, of: Likelihood, graphs: Graphs | None = None) -> Fitted:
        """Confirm an exact maximum, and measure `graphs`, or else exact draws, for the check."""
        self.method, self._values = "exact", found.values
        found, spec = likelihood.confirmed(self.problem, found, of), self.problem.spec(found.values)
        self.job.progress.stage("measuring", self._count, "graphs")
        parts, shares = [], []
        for number, batch in enumerate([graphs] if graphs else self._exact_batches(spec)):
            self.job.tick()
            with self.job.working(len(batch)):
                seed = bits.round_seed(self._seed, 3 + number)
                parts.append(catalogue.measure(self.functions.values(), batch, seed))
            shares.append(goodness.degree_shares(spec, batch))
        values = list(map(np.concatenate, zip(*parts, strict=True)))
        return Fitted(found, spec, values, np.concatenate(shares))

    def _by_pseudolikelihood(self, outer: Problem) -> Fitted | np.ndarray | None:
        """Return the fit if links are independent, or else any maximum of the pseudo-likelihood.

        That maximum is only in the parameters of `outer`.
        """
        is_whole = pseudolikelihood.may_be_exact(self.problem.spec(self.problem.start))
        problem, links = self.problem if is_whole else outer, self.problem.network.links
        self.job.progress.stage("pseudo-likelihood")
        pseudo = PseudoLikelihood(problem, bits.round_seed(self._seed, 2), self.job)
        try:
            found = likelihood.maximise(problem, pseudo, problem.start, self.job)
            problem.settle_capacity(found.values)
            member(spec := problem.spec(found.values), problem.network)
        except (NoEstimate, InputError):  # the chains will give a better account
            problem.make_capacity_ample()
            return None
        start = np.array([problem.named(found.values)[name] for name in outer.names])
        if spec.is_erdos_renyi:  # whose links vary by under their square root
            is_cut_off = caveats.on_capacity(spec, links + 4 * links**0.5)
            return start if is_cut_off else self._exactly(found, pseudo)
        graphs = pseudo.independent_graphs(spec, self._count) if is_whole else None
        return self._exactly(found, pseudo, graphs) if graphs else start

    def _by_degrees(self) -> Fitted:
        """Return the exact fit of node weights alone."""
        problem, own = self.problem, likelihood.OfDegrees(self.problem)
        self.method = "exact"
        self.job.progress.stage("exact likelihood")
        try:
            return self._exactly(likelihood.maximise(problem, own, problem.start, self.job), own)
        except NoEstimate:  # whose cause may be told more precisely
            with contextlib.suppress(InputError):
                existence.require_maximum(problem, bits.round_seed(self._seed, 6), self.job)
            raise

    def _exact_fit_or_start(self) -> Fitted | np.ndarray:
        """Return the exact fit, or else the parameters at which the chains begin."""
        problem, spec = self.problem, self.problem.spec(self.problem.start)
        if spec.exact and not any(each.on_terms for each in problem.slopes(problem.start, spec)):
            return self._by_degrees()
        problem.make_capacity_ample()
        outer, start = problem.holding_inner()
        found = self._by_pseudolikelihood(outer) if pseudolikelihood.applies_to(spec) else None
        if isinstance(found, Fitted):
            return found
        # If the pseudo-likelihood has a maximum, the network's neighbours surround it.
        if found is None:
            existence.require_maximum(outer, bits.round_seed(self._seed, 6), self.job)
            found = Approach(outer, self._seed, self.job).contrastive_divergence(outer.start)
        start[np.isin(problem.names, outer.names)] = found
        return start

    def _by_chains(self, search: Search) -> Fitted:
        """Find the maximum by MCMC-MLE, and then the log likelihood there."""
        found, values, last = search.maximise()
        spec = self.problem.spec(found.values)
        graphs, known = search.equilibrated(spec, last)
        network = member(spec, self.problem.network)
        height, error, notes = normalisation.log_likelihood(
            bits.round_seed(self._seed, 5), spec, network, known, self._effort, self.job
        )
        found = found._replace(
            log_likelihood=height, log_likelihood_error=error, notes=(*found.notes, *notes)
        )
        return Fitted(found, spec, values, goodness.degree_shares(spec, graphs))

    def fit(self) -> Fitted:
        """Find the maximum, or go on from the job's checkpoint. Raises `NoEstimate` if it fails."""
        problem, job = self.problem, self.job
        if (state := job.recovered(SearchState)) is None:
            if isinstance(found := self._exact_fit_or_start(), Fitted):
                return found
            state = SearchState(found, problem.spec(found).links)
        self._search = Search(self.key, problem, self.functions, self._effort, job, state)
        return self._by_chains(self._search)
