"""Maximum pseudo-likelihood (Besag, 1975; Strauss and Ikeda, 1990), for graphs with a fugacity.

Given the rest of a simple graph, a pair of nodes is linked with log odds that equal the change in
the graph's log weight. The pseudo-likelihood is the product of those probabilities over all pairs,
as in a logistic regression. Its maximum needs no chains, and is a good start for MCMC-MLE. If the
links are independent it is the likelihood itself, and its maximum is the exact answer.
"""

import numpy as np
from scipy.special import expit, log_expit

from jaxgraphs import observables
from jaxgraphs.backend import bits
from jaxgraphs.base.types import Seed
from jaxgraphs.chains import caveats, starts
from jaxgraphs.chains.job import Job
from jaxgraphs.graphs.batch import Graphs
from jaxgraphs.graphs.editing.state import Needs
from jaxgraphs.model.spec import Spec
from jaxgraphs.observables import catalogue, separable
from jaxgraphs.observables.registry import Function, properties_of
from jaxgraphs.samplers import toggles
from jaxgraphs.workflows.families import scores
from jaxgraphs.workflows.infer.problem import Problem, member

# The unlinked pairs that are sampled if only a start is needed, and the most pairs in an exact fit.
_SAMPLED_PAIRS, _ALL_PAIRS = 2**15, 2**21
_ROUNDING = 1e-4  # the relative error that is allowed in a float32 sum over the links


def applies_to(spec: Spec) -> bool:
    """Return whether any pair can be toggled by itself, at a weight that `Coefficients` give."""
    is_free = spec.simple and not spec.connected
    return bool(spec.fugacity) and is_free and spec.link_table is None


def is_sum_over_links(function: Function) -> bool:
    """Return whether a built-in observable has a change statistic that reads one link alone."""
    if (known := properties_of(function)) is None or known.update is None:
        return False
    is_local = known.update.needs in Needs.LINKS and not known.of_degrees
    return is_local or function is observables.links


def _by_degree(function: Function, spec: Spec) -> np.ndarray | None:
    """Return f(n) if a user's function is the sum of f(degree) over the nodes, or else None."""
    folded = None if spec.directed else separable.fold(function, spec, spec.log_weights.shape[1])
    return None if folded is None else folded.by_degree


def _may_be_a_sum_over_links(function: Function, spec: Spec) -> bool:
    """Return False if it is known not to be such a sum. A user's function may need a trial."""
    if (table := _by_degree(function, spec)) is not None:
        return np.allclose(np.diff(table), table[1] - table[0])
    return properties_of(function) is None or is_sum_over_links(function)


def may_be_exact(spec: Spec) -> bool:
    """Return whether the links may be independent, and all pairs can be accounted for."""
    return spec.is_erdos_renyi or (
        spec.has_uniform_weights
        and spec.pairs <= _ALL_PAIRS
        and all(_may_be_a_sum_over_links(term.function, spec) for term in spec.terms)
    )


class PseudoLikelihood:
    """The pseudo-likelihood of the problem's network, over its links and then unlinked pairs."""

    def __init__(self, problem: Problem, seed: Seed, job: Job) -> None:
        self._problem, self._job, self._generator = problem, job, bits.numpy_generator(seed)
        self._spec = spec = problem.spec(problem.start)
        self._graph = member(spec, problem.network)[0]
        links = np.asarray(self._graph.edges)[: problem.network.links]
        takes_all = may_be_exact(spec) and not spec.is_erdos_renyi
        self._unlinked = self._unlinked_pairs(links, takes_all or spec.pairs <= _SAMPLED_PAIRS)
        self._pairs = np.concatenate([links, self._unlinked])
        self._is_link = np.arange(len(self._pairs)) < len(links)
        share = (spec.pairs - len(links)) / max(len(self._unlinked), 1)
        self._counts = np.where(self._is_link, 1, share)  # of the pairs that each stands for
        # The degrees of each pair's two nodes, without its own link.
        sides = spec.degrees_of(links)
        sides = [np.concatenate(sides)] if spec.rows else sides
        self._degrees = [sides[-end][self._pairs[:, end]] - self._is_link for end in (0, 1)]
        self._changes: dict[Function, np.ndarray] = {observables.links: np.ones(len(self._pairs))}
        for term in spec.terms:  # a table spares measuring the whole graph once for each pair
            if (table := _by_degree(term.function, spec)) is not None:
                self._changes[term.function] = self._gains(table[None])

    def _gains(self, on_nodes: np.ndarray) -> np.ndarray:
        """Return what each pair's link adds to a sum over the nodes of a table [sides, degrees]."""
        gains = np.diff(on_nodes)
        return gains[0][self._degrees[0]] + gains[-1][self._degrees[1]]

    def _unlinked_pairs(self, links: np.ndarray, takes_all: bool) -> np.ndarray:
        nodes, rows, is_directed = self._spec.nodes, self._spec.rows, self._spec.directed
        shape = (rows or nodes, nodes - rows)  # in a two-mode graph, a row and then a column
        if takes_all:
            pairs = np.argwhere(np.ones(shape, bool))
        else:
            pairs = self._generator.integers(shape, size=((2 - is_directed) * _SAMPLED_PAIRS, 2))
        pairs[:, 1] += rows
        pairs = pairs[pairs[:, 0] != pairs[:, 1] if is_directed else pairs[:, 0] < pairs[:, 1]]
        taken = (links if is_directed else np.sort(links)) @ np.array([nodes, 1])
        return pairs[~np.isin(pairs @ np.array([nodes, 1]), taken)]

    def _change(self, coefficients: scores.Coefficients) -> np.ndarray:
        """Return what each pair's link adds to the log weight that has these coefficients."""
        if new := [each for each in coefficients.on_terms if each not in self._changes]:
            with self._job.working():
                removed, added = (
                    toggles.changes(self._spec, new, self._graph, each)
                    for each in (np.flatnonzero(self._is_link), self._unlinked)
                )
            self._changes |= zip(new, np.concatenate([-removed, added]).T, strict=True)
        found = self._gains(coefficients.on_nodes)
        return sum((c * self._changes[f] for f, c in coefficients.on_terms.items()), found)

    @np.errstate(invalid="ignore")
    def _log_odds(self, spec: Spec) -> np.ndarray:
        """Return each pair's log odds of a link. They are infinite beside a forbidden degree."""
        weighting = scores.weighting(spec, spec.nodes)
        on_nodes = weighting.on_nodes + spec.log_arrangements(np.arange(spec.nodes))
        return self._change(weighting._replace(on_nodes=on_nodes))

    def log_likelihood(self, spec: Spec) -> float:
        odds = self._log_odds(spec)
        return float((self._counts * log_expit(np.where(self._is_link, odds, -odds))).sum())

    def derivatives(self, values: np.ndarray, spec: Spec) -> tuple[np.ndarray, np.ndarray]:
        """Return the gradient and the information. `einsum` wakes no threads, as BLAS would."""
        changes = np.array([self._change(each) for each in self._problem.slopes(values, spec)])
        chances = expit(self._log_odds(spec))
        variances = self._counts * chances * (1 - chances)
        gradient = np.einsum("ip,p->i", changes, self._counts * (self._is_link - chances))
        return gradient, np.einsum("ip,jp->ij", changes * variances, changes)

    def independent_graphs(self, spec: Spec, count: int) -> Graphs | None:
        """Draw graphs with independent links, or return None if they are not those of `spec`.

        They are if each term is a sum over the links. A user's function is taken to be one if it
        equals that sum on these graphs and on the overdispersed starts, and is not constant.
        The result is also None if the graphs come near `max_links`. All pairs must be present.
        """
        # A pair is linked if a Poisson process of this rate hits it at all.
        rates, drawn = np.logaddexp(0, self._log_odds(spec)).cumsum(), []
        for hits in self._generator.poisson(rates[-1], count):
            chosen = np.unique(np.searchsorted(rates, self._generator.random(hits) * rates[-1]))
            pairs = self._pairs[chosen]
            is_ordered = spec.directed or spec.rows
            drawn.append(pairs if is_ordered else self._generator.permuted(pairs, axis=1))
        if caveats.on_capacity(spec, max(map(len, drawn))):
            return None
        absent = np.full((spec.links, 2), spec.nodes)
        edges = [np.concatenate([each, absent[len(each) :]]) for each in drawn]
        graphs = spec.from_edges(np.stack([*edges, *starts.by_degrees(spec).values()]))
        ends, functions = np.asarray(graphs.edges).T, [term.function for term in spec.terms]
        for function, values in zip(functions, catalogue.measure(functions, graphs), strict=True):
            table = np.zeros((spec.nodes + 1,) * 2)
            table[*self._pairs.T] = self._changes[function]
            parts = (table if spec.directed else table + table.T)[*ends]
            size = np.abs(parts).sum(axis=0).mean()
            if not np.ptp(values - parts.sum(axis=0)) < _ROUNDING * size:
                return None
        return graphs[:count]
