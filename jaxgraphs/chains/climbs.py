"""Find starts in the phases that only a term or a link weight creates.

Starts that are built from degrees may all lie outside such a phase, and chains may never find it.
So a few chains climb greedily to the highest value of each term, and a few to its lowest. They then
relax under the true weights, so that they stay at the extreme only if a phase holds them there.
The one that stays farthest out becomes a start.

A term adds its coefficient times a function of the graph to the log weight. A climb is a Metropolis
run in which that coefficient is multiplied by a huge factor, called the gain, so it is a quench to
zero temperature. The height of a graph is the sum of the terms so multiplied. Graphs are passed as
arrays `edges` of [graphs, links, 2].
"""

import functools
import zlib
from collections.abc import Iterator
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxgraphs import observables
from jaxgraphs.backend import loops
from jaxgraphs.chains import realization
from jaxgraphs.chains.driver import Driver
from jaxgraphs.chains.job import Job
from jaxgraphs.graphs.batch import Graphs, mask_absent
from jaxgraphs.model.spec import Factor, Spec
from jaxgraphs.observables import catalogue, separable
from jaxgraphs.observables.registry import properties_of
from jaxgraphs.observables.snapshots import Kind, Snapshot
from jaxgraphs.samplers import factors
from jaxgraphs.samplers.factors import LINK_WEIGHT
from jaxgraphs.samplers.sampler import Sampler

_CHAINS = 4  # in each climb, at least: one from each of the starts that are built from degrees
# A climb runs in legs of doubling length. These are the sweeps of its first and its longest leg,
# which keep the search a small part of a run. A sweep is one attempt for each link.
_SWEEPS, _MOST_SWEEPS = 32, 512
_RISE = 0.1  # a climb goes on while a leg makes over this share of its whole rise so far
_GAIN = 1e9  # so large that any rise that could matter outweighs the entropy
_LARGEST_COEFFICIENT, _LARGEST_LINK_WEIGHT = 1e12, 2.0**20  # beyond these, the kernel overflows
_LEAST_GAIN = 100  # for log link weights, even if a few huge ones must then be clipped

_Gains = dict[str, float]  # the gain of each term, by name. A term that is left out is unchanged.


class Climber(NamedTuple):
    """Runs the chains that find the starts. It uses the job's move, so both share one kernel."""

    job: Job
    move: str = "auto"
    schedule: str = "auto"

    def walked(self, spec: Spec, gains: _Gains, edges: np.ndarray, sweeps: int) -> np.ndarray:
        """Return `edges` after some sweeps, with each term in `gains` multiplied by its gain.

        The random numbers come from `edges`, so an ensemble has the same starts for every key.
        """
        move = "auto" if self.move == "leaf" else self.move  # leaves alone change a tree too slowly
        sampler = Sampler(spec, move, self.schedule, gains=gains)
        steps = max(
            1 << (sweeps * max(spec.typical_links, spec.nodes)).bit_length(), sampler.step_multiple
        )
        graphs = spec.from_edges(edges)
        seed = np.array([zlib.crc32(np.asarray(edges, np.int32).tobytes()), sweeps], np.uint32)
        driver = Driver.start(sampler, seed, spec.graphs(graphs.edges, graphs.degrees), self.job)
        driver.advance(steps)
        return np.array(driver.state.edges)[: len(edges)]


class Climbed(NamedTuple):
    """The starts that the climbs found."""

    starts: dict[str, np.ndarray]  # the links of each, by name
    keep_labels: bool = False  # True if a term depends on the numbering of the nodes
    flat: tuple[str, ...] = ()  # the user's terms that had one value on every graph


@functools.lru_cache(maxsize=1)
def link_weight(spec: Spec) -> Snapshot:
    """Return an observable that sums the logarithms of a graph's link weights."""
    table = spec.link_table
    assert table is not None

    def total(graph: Graphs) -> Array:
        first, second = mask_absent(graph, loops.take(graph.degrees, graph.edges)).T
        return loops.take(jnp.asarray(table.ravel()), first * len(table) + second).sum()

    return Snapshot(total, LINK_WEIGHT, Kind.of(spec.template))


def _can_vary(spec: Spec, term: Factor, keeps_degrees: bool) -> bool:
    """Return whether the moves can change a term, so that it is worth a climb.

    The number of links is left out, since other starts cover its extremes.
    """
    if properties := properties_of(term.function):
        is_fixed = properties.is_fixed_by(spec) or (keeps_degrees and properties.of_degrees)
        return not is_fixed and term.function is not observables.links
    # `fold` recognises a user's function that is a sum over the nodes of a function of the degree.
    degrees = spec.log_weights.shape[1]
    return not (keeps_degrees and separable.fold(term.function, spec, degrees))


def _terms(spec: Spec, keeps_degrees: bool) -> list[Factor]:
    """Return the terms to climb. The sum of the log link weights counts as one more."""
    found = [t for t in spec.terms if t.coefficient and _can_vary(spec, t, keeps_degrees)]
    if spec.link_table is not None and spec.link_table.any():
        found.append(Factor(LINK_WEIGHT, link_weight(spec), 1.0, ""))
    return found


def _gain(spec: Spec, term: Factor) -> float:
    """Return the size of the gain for a term: `_GAIN`, or less if that would overflow."""
    if term.name == LINK_WEIGHT and spec.link_table is not None:
        fitting = _LARGEST_LINK_WEIGHT / float(np.abs(spec.link_table).max())
        return float(np.clip(fitting, _LEAST_GAIN, _GAIN))
    return min(_GAIN, _LARGEST_COEFFICIENT / abs(term.coefficient))


def _goals(spec: Spec, terms: list[Factor], move: str) -> Iterator[tuple[str, _Gains]]:
    """Yield the name of each start, and the gains that lead to it.

    Under a fugacity, one start is a dense core, which has the most triangles and shared partners
    that the arrays can hold. A climb towards that is slow, and the move "triadic" leaves it out.
    """
    for term in terms:
        upwards = float(np.copysign(_gain(spec, term), term.coefficient))
        if not (move == "triadic" and term.label.startswith(("triangles", "gwesp"))):
            yield f"a climb to the highest {term.name}", {term.name: upwards}
        yield f"a climb to the lowest {term.name}", {term.name: -upwards}
    if len(terms) > 1:  # together they may hold a phase that none holds alone
        gain = min(_gain(spec, term) for term in terms)
        yield "a climb to the highest weight", {term.name: gain for term in terms}


def _of_favoured_degrees(spec: Spec) -> np.ndarray | None:
    """Build a graph with the degrees that the terms and link weights favour, or return None.

    A climb has no slope to follow towards a single favoured degree, so here such degrees are drawn
    directly. A node of degree n gets what the terms that are sums over nodes give it, and half of
    the best log weight that each of its n links could have. Both parts are doubled, which
    exaggerates the preference and so puts the start well on the favoured side.
    """
    on_nodes = 2 * factors.of(spec, {}).on_nodes
    if spec.link_table is not None:
        best = spec.link_table.max(axis=1)
        on_nodes[: len(best)] += np.arange(len(best)) * best
    return realization.tilted(spec, on_nodes) if on_nodes.any() else None


def _has_exact_degrees(spec: Spec) -> bool:
    """Return whether the terms only change node weights that can be drawn from exactly."""
    is_constrained = spec.simple or spec.components or spec.causal
    return not (is_constrained or spec.fugacity or factors.of(spec, {}).terms)


def _renumbered(spec: Spec, edges: np.ndarray) -> np.ndarray:
    """Number each graph's nodes at random, within each mode. Absent links stay absent."""
    generator, parts = np.random.default_rng(0), np.split(np.arange(spec.nodes), [spec.rows])
    labels = [np.hstack([*map(generator.permutation, parts), spec.nodes]) for _ in edges]
    return np.stack([new[old] for new, old in zip(labels, edges, strict=True)])


def _values(spec: Spec, terms: list[Factor], edges: np.ndarray) -> np.ndarray:
    """Measure each term on each graph, and count undefined values as the sampler does."""
    graphs = spec.from_edges(edges)
    graphs = spec.graphs(graphs.edges, graphs.degrees)
    found = catalogue.measure([term.function for term in terms], graphs)
    return np.nan_to_num(np.array(found, float), posinf=1e24, neginf=-1e24)


def shuffled(spec: Spec, edges: np.ndarray, climber: Climber) -> np.ndarray:
    """Return one graph, `edges` of [links, 2], after a short run under the node weights alone."""
    climber.job.progress.stage("shuffling a start", None, "moves")
    gains = dict.fromkeys([LINK_WEIGHT, *(term.name for term in spec.terms)], 0.0)
    return climber.walked(spec, gains, edges[None], _SWEEPS // 4)[0]


def _heights(spec: Spec, terms: list[Factor], gains: _Gains, edges: np.ndarray) -> np.ndarray:
    """Return the log weight of each graph under `gains`, without its node weights."""
    return [gains.get(t.name, 0) * t.coefficient for t in terms] @ _values(spec, terms, edges)


def _peaks(
    spec: Spec, terms: list[Factor], gains: _Gains, origins: np.ndarray, climber: Climber
) -> np.ndarray:
    """Return the graph that each origin climbs to.

    If a link has one best place among N nodes, it takes about N sweeps to find it. So the highest
    chain goes on, in legs of doubling length, for as long as it still rises.
    """
    edges, sweeps = climber.walked(spec, gains, origins, _SWEEPS), _SWEEPS
    # A negative gain opposes the true weights, so that climb need only leave a phase.
    if min(gains.values()) < 0:
        return edges
    before, heights = np.split(_heights(spec, terms, gains, np.concatenate([origins, edges])), 2)
    leader = int(heights.argmax())
    base, height = before[leader], heights[leader]
    rise = height - base
    while rise > _RISE * (height - base) and sweeps <= _MOST_SWEEPS:
        edges[leader] = climber.walked(spec, gains, edges[[leader]], sweeps)[0]
        rise = _heights(spec, terms, gains, edges[[leader]])[0] - height
        height, sweeps = height + rise, 2 * sweeps
    return edges


def climb(spec: Spec, origins: list[np.ndarray], climber: Climber, renumber: bool) -> Climbed:
    """Find the starts by climbing from the graphs `origins`, each of which is [links, 2].

    If `renumber`, their nodes first get random numbers. The graphs that the climbs visit also
    reveal two facts, which are returned with the starts: whether any term depends on the numbering
    of the nodes, and which of the user's terms never changed.
    """
    keeps_degrees = climber.move == "swap" or spec.degrees_are_fixed
    if not (terms := _terms(spec, keeps_degrees)):
        return Climbed({})
    origins = [origins[chain % len(origins)] for chain in range(_CHAINS)]
    if not keeps_degrees and (favoured := _of_favoured_degrees(spec)) is not None:
        if _has_exact_degrees(spec):
            return Climbed({"the degrees that the terms favour": favoured})
        origins.append(favoured)
    climber.job.progress.stage("searching for phases", None, "moves")
    first = (
        _renumbered(spec, np.stack(origins)) if renumber and not spec.causal else np.stack(origins)
    )
    goals = dict(_goals(spec, terms, climber.move))
    peaks = np.concatenate([_peaks(spec, terms, gains, first, climber) for gains in goals.values()])
    relaxed = climber.walked(spec, {}, peaks, _SWEEPS // 4)
    starts = {
        name: found[_heights(spec, terms, gains, found).argmax()]
        for (name, gains), found in zip(goals.items(), np.split(relaxed, len(goals)), strict=True)
    }
    # `values` is [terms, graphs]. A term depends on the numbering if renumbering a peak changes it
    # by more than rounding would, beside its whole range.
    values = _values(spec, terms, np.concatenate([peaks, _renumbered(spec, peaks), relaxed, first]))
    of_peaks, of_renumbered, _ = np.split(values, [len(peaks), 2 * len(peaks)], axis=1)
    flat = [
        term.name
        for term, own in zip(terms, values, strict=True)
        if np.ptp(own) == 0 and not properties_of(term.function) and term.name != LINK_WEIGHT
    ]
    changes = np.abs(of_peaks - of_renumbered).max(axis=1)
    return Climbed(starts, bool((changes > 1e-4 * np.ptp(values, axis=1)).any()), tuple(flat))
