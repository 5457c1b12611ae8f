"""A path of ensembles, from a reference whose partition function is known to the target.

The position t on the path runs from 0 to 1. A graph's log weight there is that in the reference,
plus

    t H + V log(1 - t).

H is its log weight in the target less that in the reference, with interpolated weights for the
degrees that the target forbids. V is its violation of the target's constraints: the distances of
its degrees from allowed ones, plus its surplus components if it must be connected. With given
degrees it also counts self-loops and double links. So the constraints tighten gradually, and hold
exactly at t = 1.

Trees, and multigraphs with a fixed number of links, have exact results for any node weights. Their
reference only lacks the terms and link weights. Other references also have uniform node weights.
The reference for given degrees is their trees or their multigraphs, which can be counted.
"""

import math
from collections import defaultdict
from dataclasses import replace

import numpy as np
from scipy.ndimage import distance_transform_cdt
from scipy.special import gammaln, logsumexp, softmax

from jaxgraphs import observables, weights
from jaxgraphs.backend import bits, devices
from jaxgraphs.base.types import Seed
from jaxgraphs.graphs.batch import Graphs
from jaxgraphs.model.spec import Factor, Spec
from jaxgraphs.observables.registry import Function
from jaxgraphs.samplers import exact, moves
from jaxgraphs.samplers.factors import LINK_WEIGHT
from jaxgraphs.samplers.sampler import Sampler
from jaxgraphs.theory.boxes import tilt
from jaxgraphs.theory.finite import log_total_weight
from jaxgraphs.workflows.families import scores
from jaxgraphs.workflows.families.scores import Coefficients

_VIOLATION = "violation in "  # begins the names of some terms. No function's name has a blank.


def _places(spec: Spec) -> float:
    """Return the weight of all ways to add a link to a uniform multigraph."""
    return spec.nodes**2 if spec.directed else spec.nodes**2 / 2


def _without_terms(spec: Spec) -> Spec:
    return replace(spec, terms=(), link_log_weight=None)


def _log_weights_by_links(spec: Spec) -> tuple[np.ndarray, np.ndarray]:
    """Return the possible numbers of links, and the log weight of all graphs that have each.

    The node weights are taken to be uniform, and all terms but `links` are left out.
    """
    links = np.arange(spec.links + 1) if spec.fugacity else np.array([spec.links])
    # The ways to choose the links one after another, which count each graph L! times.
    counts: np.ndarray = links * math.log(_places(spec))
    if spec.simple:
        counts = np.append(0, np.log(spec.pairs - np.arange(spec.links, dtype=float)).cumsum())[
            links
        ]
    per_link = sum(term.coefficient for term in spec.terms if term.label == "links")
    per_link += math.log(spec.fugacity.value) if spec.fugacity else 0
    return links, counts - gammaln(links + 1) + per_link * links


def known_log_weight(spec: Spec) -> float | None:
    """Return the log of the summed weights of all labelled graphs, if a formula gives it."""
    if spec.given:
        return spec.given.log_count(spec.tree) if spec.is_unconstrained else None
    if spec.exact:
        return log_total_weight(spec)
    is_plain = spec.link_table is None and all(term.label == "links" for term in spec.terms)
    if is_plain and spec.has_uniform_weights and not (spec.tree or spec.components):
        return float(logsumexp(_log_weights_by_links(spec)[1]))
    return None


def _violations(spec: Spec) -> list[Function]:
    """Return the observables that count by how much a graph breaks the constraints on its links."""
    found: list[Function] = [observables.components] if spec.components else []
    if spec.given and spec.simple:
        found += [observables.self_loops, observables.double_links]
    return found


def _unconstrained(spec: Spec) -> Spec:
    """Return the ensemble with uniform node weights, and with terms in place of its constraints."""
    sides = tuple(side._replace(weights=weights.uniform()) for side in spec.sides)
    terms = tuple(Factor(_VIOLATION + f.__name__, f, 1, f.__name__) for f in _violations(spec))
    rows = None if spec.link_table is None else len(spec.link_table)
    simple = spec.simple and not spec.given
    return replace(
        spec,
        sides=sides,
        simple=simple,
        connected=False,
        terms=spec.terms + terms,
        link_table_rows=rows,
    )


def _log_ratios(start: np.ndarray, goal: np.ndarray, mean_degree: float) -> np.ndarray:
    """Return `goal - start` for log weights by degree, interpolated where `goal` forbids a degree.

    Both are first tilted to the mean degree, so that w_n and c**n w_n give the same interpolation.
    """
    degrees, (allowed,) = np.arange(len(goal)), np.nonzero(goal > -np.inf)
    slope = tilt(goal, mean_degree) - tilt(start, mean_degree) if len(allowed) > 1 else 0
    known = goal[allowed] - start[allowed] + slope * allowed
    return np.interp(degrees, allowed, known) - slope * degrees


def _with_links(spec: Spec, links: float) -> tuple[Spec, np.ndarray | float]:
    """Give a uniform ensemble the fugacity that yields about so many links, if their number varies.

    Also returns that change of fugacity as an addition to the log weight of each degree.
    """
    if not spec.fugacity:
        return spec, 0
    links = np.clip(links, 0.25, spec.links - 0.25)
    value = float(links / (spec.pairs - links if spec.simple else _places(spec)))
    on_nodes = np.arange(spec.log_weights.shape[1]) * math.log(value / spec.fugacity.value) / 2
    return replace(spec, fugacity=spec.fugacity._replace(value=value)), on_nodes


class Path:
    """The path to the ensemble `target`, whose graphs have about `links` links and mix by `move`.

    Attributes:
        reference: the ensemble at the position 0.
        sampler: moves chains under the weights that `go_to` has set.
    """

    def __init__(self, target: Spec, links: float, move: str = "auto") -> None:
        keeps_weights = _without_terms(
            target
        ).is_unconstrained  # a formula holds for any node weights
        # The chains move in this ensemble, which holds all graphs of the path.
        self._relaxed = target if keeps_weights else _unconstrained(target)
        self.reference, shift = _with_links(_without_terms(self._relaxed), links)
        self._start = self._relaxed.log_weights + shift
        on_nodes, distances = np.zeros((2, *self._start.shape))
        if keeps_weights:
            self.sampler = Sampler(target)
            # The backward runs must undo the forward ones, which needs reversible steps.
            self.sampler.kernel = replace(self.sampler.kernel, relabels=False)
        else:
            chosen = moves.choose(self._relaxed if target.given else target, move, True)
            self.sampler = Sampler(self._relaxed, chosen)
            for side, goal in enumerate(() if target.given else target.log_weights):
                mean_degree = 2 * links / (len(target.sides) * target.boxes[side])
                on_nodes[side] = _log_ratios(self._start[side], goal, mean_degree)
                # The distance from each degree to the nearest allowed one.
                distances[side] = distance_transform_cdt(goal == -np.inf)
        on_terms = defaultdict[Function, float](float)
        for term in target.terms:
            on_terms[term.function] += term.coefficient
        self._change = Coefficients(on_nodes, scores.weighting(self._relaxed, 1).on_links, on_terms)
        on_violations = dict.fromkeys(_violations(target), 1.0)
        self._violation = Coefficients(distances, np.zeros((1, 1)), on_violations)
        self._allowed_components = target.components

    def draw_reference(self, seed: Seed, chains: int) -> Graphs:
        """Draw graphs exactly from the reference."""
        spec = self.reference
        if exact.has_draws(spec):
            return exact.draw_chains(seed, spec, devices.chain_indices(0, chains))
        # In a uniform multigraph with a fugacity, all link ends are independent.
        generator, (links, logs) = bits.numpy_generator(seed), _log_weights_by_links(spec)
        is_link = np.arange(spec.links) < generator.choice(links, (chains, 1), p=softmax(logs))
        ends = generator.integers(spec.nodes, size=(chains, spec.links, 2))
        return spec.from_edges(np.where(is_link[..., None], ends, spec.nodes))

    def go_to(self, position: float) -> None:
        """Give `sampler` the weights at this position, which is below 1."""
        penalty = math.log1p(-position)
        names = [LINK_WEIGHT, *(term.name for term in self._relaxed.terms)]
        self.sampler.set_gains(
            {n: penalty if n.startswith(_VIOLATION) else position for n in names}
        )
        on_nodes = position * self._change.on_nodes + penalty * self._violation.on_nodes
        self.sampler.set_log_weights(self._start + on_nodes)

    def measure(self, graphs: Graphs) -> tuple[np.ndarray, np.ndarray]:
        """Return H and V for each graph."""
        change, violation = scores.scores(self._relaxed, [self._change, self._violation], graphs).T
        return change, violation - self._allowed_components
