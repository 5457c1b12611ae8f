"""The problem that `infer` solves, and what its two methods share: steps, results and failures.

A graph's score is the derivative of its log weight in a parameter. The `values` of the parameters
are an array in the order of `Problem.names`.
"""

import contextlib
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import compress
from typing import NamedTuple

import numpy as np

from jaxgraphs.base.errors import InputError
from jaxgraphs.diagnostics.reporting import Diagnostic
from jaxgraphs.graphs.batch import Graphs, as_batch
from jaxgraphs.io import Network
from jaxgraphs.model import membership
from jaxgraphs.model.spec import Spec
from jaxgraphs.workflows.families import scores
from jaxgraphs.workflows.families.family import Family, in_words

# The shares of a step that are tried, until one stays in the family. Less is lost in rounding.
_SHARES = 0.5 ** np.arange(40)
# The longest step of a parameter inside a term, as a share of its size or of 1 if that is more.
_INNER_STEP = 0.5
_FEW_PAIRS = 2**13  # with at most this many pairs of nodes, the arrays can hold the complete graph
_DEPENDENT = 1e-6  # an eigenvalue of the scores' correlations, below which rounding decides


class NoEstimate(Exception):
    """The likelihood has no usable maximum. The message tells the user why."""


class Maximum(NamedTuple):
    """The maximum of the likelihood."""

    values: np.ndarray
    information: np.ndarray  # Fisher's: the covariance of the scores
    monte_carlo_errors: np.ndarray
    log_likelihood: float = np.nan
    notes: tuple[Diagnostic, ...] = ()
    log_likelihood_error: float = np.nan


def inverse(information: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Invert the information, leaving out the directions in which no score varies.

    Also returns a mark on each parameter that has a part in such a direction.

    The matrix is first scaled to correlations, so that the parameters' units do not matter. A
    parameter has a part if over 1% of its squared length lies in the directions that are left out.
    """
    scale = np.sqrt(np.where(np.diag(information) > 0, np.diag(information), np.inf))
    sizes, vectors = np.linalg.eigh(information / np.outer(scale, scale))
    kept = sizes > _DEPENDENT
    found = (vectors[:, kept] / sizes[kept]) @ vectors[:, kept].T / np.outer(scale, scale)
    return found, (vectors[:, ~kept] ** 2).sum(axis=1) > 0.01


def one_error_away(information: np.ndarray) -> np.ndarray:
    """Return the steps down and up by one standard error in each parameter, the rest refitted.

    The shape is [2, parameters, parameters]: down or up, the parameter that is displaced, and the
    components of that step.
    """
    covariance = inverse(information)[0]
    steps = covariance / np.sqrt(np.diag(covariance))[:, None]
    return np.stack([-steps, steps])


def node_order(spec: Spec, network: Network) -> np.ndarray:
    """Return the network's number for each node of the ensemble."""
    # A bipartite ensemble numbers the nodes of its first kind, the rows, before the others.
    if spec.rows and network.modes is not None:
        return np.argsort(network.modes, kind="stable")
    # A reader numbers the nodes as they appear, but ids that are numbers give the order of arrival.
    if spec.causal:
        with contextlib.suppress(TypeError, ValueError):
            return np.argsort([float(name) for name in network.names])
    return np.arange(network.nodes)


def renumbered(spec: Spec, network: Network) -> Graphs:
    """Return the network's graph, with its nodes numbered as the ensemble has them."""
    graph = network.graph
    if not (spec.rows or spec.causal):
        return graph
    edges = np.argsort(node_order(spec, network))[np.asarray(graph.edges)]
    edges = np.sort(edges) if spec.rows else edges
    return Graphs.from_edges(edges, graph.nodes, directed=graph.directed and not spec.rows)


def member(spec: Spec, network: Network) -> Graphs:
    """Return the network as a batch of one graph of the ensemble."""
    try:
        found = membership.arranged(spec, as_batch(renumbered(spec, network)))
        membership.check_members(spec, found)
    except membership.NotAMember as error:
        remedy = "Give a family that allows it."
        if spec.tree and network.components > 1:
            remedy = (
                f"It has {network.components} components. Pass only one of them, or fit "
                "SimpleGraphs (--ensemble simple)."
            )
        elif spec.connected and network.components > 1:
            remedy = "Allow graphs that are not connected, by leaving out connected (--connected)."
        elif "double link" in error.fault:
            remedy = "Fit Multigraphs (--ensemble multigraphs), or drop --keep-repeats."
        elif "not causal" in error.fault:
            remedy = f"{error.remedy} If that order is not known, fit Trees instead."
        elif "degree 0" in error.fault:
            remedy = (
                "Use weights that allow degree 0, such as uniform ones with terms. For the "
                "command, give --term links and no --weights."
            )
        raise InputError(
            f"The network {error.fault}, so it has no likelihood in {spec!r}. {remedy}"
        ) from None
    return replace(found, tree=spec.tree)


@dataclass(frozen=True)
class Problem:
    """A network, a family of ensembles, and a first guess at its parameters."""

    family: Family
    names: list[str]
    start: np.ndarray
    network: Network
    held: dict[str, float] = field(default_factory=dict)  # other parameters, which are not fitted
    # The ensemble and the slopes at the start, for each capacity that the family has had.
    _at_start: dict[int | None, tuple[Spec, list[scores.Coefficients]]] = field(
        default_factory=dict
    )

    def named(self, values: np.ndarray) -> dict[str, float]:
        return dict(zip(self.names, values.tolist(), strict=True))

    def spec(self, values: np.ndarray) -> Spec:
        return self.family.at(self.held | self.named(values))

    def _allowed(self, values: np.ndarray) -> Spec | None:
        """Return the ensemble at `values`, or None if there is none that contains the network."""
        try:
            member(spec := self.spec(values), self.network)
        except InputError:
            return None
        return spec

    @cached_property
    def inner(self) -> np.ndarray:
        """Marks the parameters that change a term's function, as the decay of gwesp does.

        The log weight is far from linear in them, and they have no effect while that term's
        coefficient is 0. So they need other care than the rest.
        """

        def functions(values: np.ndarray) -> list:
            return [term.function for term in (self._allowed(values) or here).terms]

        here, shifts = self.spec(self.start), np.diag(1e-3 * np.maximum(np.abs(self.start), 1))
        own = [term.function for term in here.terms]
        return np.array([any(functions(self.start + s) != own for s in (e, -e)) for e in shifts])

    def holding_inner(self) -> tuple["Problem", np.ndarray]:
        """Return the problem in the other parameters alone, and the start of all parameters.

        An inner parameter that starts at the edge of its range is moved one step away from it.
        """
        start = self.start.copy()
        if self.inner.all():
            return self, start
        for step in np.diag(_INNER_STEP * np.maximum(np.abs(start), 1))[self.inner]:
            for way in (step, -step):
                if not self._allowed(start - way / 100) and self._allowed(start + way):
                    start += way
        held = dict(compress(self.named(start).items(), self.inner))
        names = list(compress(self.names, ~self.inner))
        return Problem(self.family, names, start[~self.inner], self.network, held), start

    def make_capacity_ample(self) -> None:
        """Give all ensembles with a fugacity arrays of one size, which they can share.

        They hold every pair of nodes if those are few, or else over twice the network's links.
        """
        if fugacity := self.spec(self.start).fugacity:
            pairs, ample = fugacity.limit, 1 << (2 * self.network.links).bit_length()
            self.family.rows = int(pairs if pairs <= _FEW_PAIRS else min(max(ample, 512), pairs))

    def settle_capacity(self, values: np.ndarray) -> None:
        """Enlarge the arrays to the family's own at `values`, or set them to its max_links."""
        rows, self.family.rows = self.family.rows or 0, None
        spec = self.spec(values)
        may_grow = spec.fugacity and spec.fugacity.most > spec.links
        self.family.rows = max(rows, spec.links) if may_grow else spec.links

    def _derivatives(self, values: np.ndarray, spec: Spec) -> list[scores.Coefficients]:
        try:
            return scores.derivatives(self.family, self.held | self.named(values), self.names, spec)
        except scores.NoSlope as error:
            if (values != self.start).any():
                raise self.no_maximum(values, values != self.start) from None
            raise InputError(
                f"{error} Choose a start further from the edge of the allowed values, and let the "
                "parameters change only weights and terms, not the numbers of nodes or links."
            ) from None

    def slopes(self, values: np.ndarray, spec: Spec) -> list[scores.Coefficients]:
        """Return the derivative of the log weight in each parameter.

        That takes many ensembles, so a linear family keeps the slopes of its start. Those of a
        later point would differ in their last digits between a whole job and a resumed one.
        """
        if (rows := self.family.rows) not in self._at_start:
            first = self.spec(self.start)
            self._at_start[rows] = first, self._derivatives(self.start, first)
        (first, slopes), step = self._at_start[rows], values - self.start
        if not step.any() or scores.is_linear(first, slopes, step, spec):
            return slopes
        return self._derivatives(values, spec)

    def bounded(
        self, values: np.ndarray, step: np.ndarray, information: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Shorten the parts of a Newton step that leave the family, or are long in `inner`.

        The other parameters then take their best step, given those. So one that is at an edge does
        not hold up the rest. Also returns a mark on each parameter that met an edge.
        """
        longest = np.where(self.inner, _INNER_STEP * np.maximum(np.abs(values), 1), np.inf)
        parts, is_at_edge = np.clip(step, -longest, longest), np.zeros(len(step), bool)
        if not self._allowed(values + parts):
            for at, alone in enumerate(np.diag(parts)):
                shares = (s for s in _SHARES if self._allowed(values + s * alone))
                parts[at] *= (share := next(shares, 0))
                is_at_edge[at] = share < 1
        free = parts == step
        if free.any() and not free.all():
            missing = information[free] @ (step - parts)
            parts[free] += inverse(information[np.ix_(free, free)])[0] @ missing
        return parts, is_at_edge

    def stepped(
        self,
        values: np.ndarray,
        step: np.ndarray,
        is_better: Callable[[Spec, float], bool] = lambda spec, share: True,
    ) -> tuple[np.ndarray, Spec]:
        """Take the step, halved until the family allows it and `is_better` accepts it.

        `is_better` gets the new ensemble and the fraction of the step that is tried. Returns the
        new values and their ensemble, or raises `NoEstimate` if no fraction will do.
        """
        for share in _SHARES:
            if (spec := self._allowed(values + share * step)) and is_better(spec, share):
                return values + share * step, spec
        raise self.no_maximum(values, step != 0)

    def no_maximum(self, values: np.ndarray, which: np.ndarray) -> NoEstimate:
        """Explain why there is no maximum in the parameters that `which` marks."""
        places = np.flatnonzero(which) if which.any() else np.arange(len(values))
        names = " and ".join(self.names[place] for place in places)
        if np.allclose(values[places], self.start[places], rtol=1e-3, atol=1e-3):
            return NoEstimate(
                f"The likelihood has no single maximum in {names} near the start: it is flat "
                "there, or rises only beyond the edge of the allowed values. Choose another start, "
                "or hold a parameter at a fixed value."
            )
        ways = " and ".join(
            f"{self.names[at]} goes from {self.start[at]:.4g} to {values[at]:.4g}" for at in places
        )
        return NoEstimate(
            f"The likelihood has no single maximum: it still rises, or is flat, as {ways}. So "
            "the maximum is at infinity, or at the edge of the allowed values. Hold a parameter at "
            "a fixed value, or choose another family."
        )

    def skewed(self, which: np.ndarray) -> tuple[Diagnostic, ...]:
        """Warn that the errors are rough, if `which` marks any parameter."""
        names = " and ".join(compress(self.names, which))
        note = (
            f"The log likelihood is far from a parabola in {names}, or the estimate is near the "
            "edge of the allowed values. Take the standard error as a rough guide only."
        )
        return (Diagnostic("poor-fit", note),) if which.any() else ()

    def degenerate(self, values: np.ndarray, cause: str) -> NoEstimate:
        """Explain that the chains gave no estimate near `values`. `cause` is a whole sentence."""
        spec, remedies = self.spec(self.start), []
        labels = {term.label.partition(":")[0] for term in spec.terms}
        if labels & {"triangles", "clustering", "mean_clustering"}:
            remedies.append("a term that saturates, such as gwesp:0.25, for the triangles")
        elif "gwesp" in labels:
            remedies.append("a smaller decay of gwesp")
        if spec.fugacity:
            remedies.append("a fixed number of links")
        return NoEstimate(
            f"There is no estimate: the search came nearest at {in_words(self.named(values))}, "
            f"where the model is degenerate or its chains do not mix. {cause} Try "
            f"{', '.join([*remedies, 'fewer terms'])}, or a higher effort."
        )
