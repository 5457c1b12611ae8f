"""Starts in the phases that only a term or a link weight creates.

Starts that are built from degrees may all lie outside such a phase, and chains may never find it.
So a few chains climb greedily to the highest value of each term, and a few to its lowest. They then
relax under the true weights, so that they stay at the extreme only if a phase holds them there.
The one that stays farthest out becomes a start.
"""

import functools
from collections.abc import Iterator
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxgraphs import observables
from jaxgraphs.compute import loops, placement
from jaxgraphs.ensembles.spec import Factor, Spec
from jaxgraphs.graphs import Graphs, of_links
from jaxgraphs.jobs.checkpoints import Job
from jaxgraphs.mcmc.factors import LINK_WEIGHT
from jaxgraphs.mcmc.sampler import Sampler
from jaxgraphs.observables import catalogue, separable
from jaxgraphs.observables.entries import facts_of
from jaxgraphs.observables.snapshots import Kind, Snapshot
from jaxgraphs.runs.walking import Walkers

_CHAINS = 4  # of each climb: one from each of the starts that are built from degrees
_SWEEPS = 32  # at least, of a climb. Moving every link to its best place takes about ln(links).
_GAIN = 1e9  # on a term, so that any rise that could matter outweighs the entropy
_LARGEST_COEFFICIENT, _LARGEST_LINK_WEIGHT = 1e12, 2.0**20  # that the kernel's numbers hold


class Climber(NamedTuple):
    """How the chains that find the starts are run. A job's own move needs no further kernel."""

    move: str = "auto"
    schedule: str = "auto"
    job: Job | None = None  # for progress and interrupts

    def announce(self, stage: str) -> None:
        if self.job:
            self.job.progress.stage(stage, None, "moves")

    def walked(
        self, spec: Spec, gains: dict[str, float], edges: np.ndarray, number: int, sweeps: int
    ) -> np.ndarray:
        """`edges` after some sweeps, with each term that `gains` names multiplied by its gain."""
        move = "auto" if self.move == "leaf" else self.move  # leaves alone change a tree too slowly
        sampler = Sampler(spec, move, self.schedule, gains=gains)
        steps = max(1 << (sweeps * max(spec.typical_links, spec.nodes)).bit_length(), sampler.grain)
        graphs = spec.from_edges(edges)
        rows = (np.arange(len(edges), dtype=np.uint32), spec.graphs(graphs.edges, graphs.degrees))
        walkers = Walkers(sampler, np.array([number, 0], np.uint32), *placement.filled(rows))
        for moves in walkers.walk_to(steps):
            if self.job:
                self.job.advance(moves)
        return np.asarray(walkers.graphs.edges)[: len(edges)]


class Climbed(NamedTuple):
    starts: dict[str, np.ndarray]  # the links of each, by name
    keep_labels: bool = False  # a term depends on the numbering of the nodes
    flat: tuple[str, ...] = ()  # the user's terms that had one value on every graph


@functools.lru_cache(maxsize=1)
def link_weight(spec: Spec) -> Snapshot:
    """The sum of the logarithms of a graph's link weights, as an observable."""
    table = spec.link_table
    assert table is not None

    def total(graph: Graphs) -> Array:
        first, second = of_links(graph, loops.take(graph.degrees, graph.edges)).T
        return loops.take(jnp.asarray(table.ravel()), first * len(table) + second).sum()

    return Snapshot(total, LINK_WEIGHT, Kind.of(spec.template))


def _can_vary(spec: Spec, term: Factor, keeps_degrees: bool) -> bool:
    """The number of links is left out, since other starts are at its extremes."""
    if facts := facts_of(term.function):
        is_fixed = facts.is_fixed_by(spec) or (keeps_degrees and facts.of_degrees)
        return not is_fixed and term.function is not observables.links
    return not (keeps_degrees and separable.fold(term.function, spec, spec.log_weights.shape[1]))


def _terms(spec: Spec, keeps_degrees: bool) -> list[Factor]:
    found = [t for t in spec.terms if t.coefficient and _can_vary(spec, t, keeps_degrees)]
    if spec.link_table is not None and spec.link_table.any():
        found.append(Factor(LINK_WEIGHT, link_weight(spec), 1.0, ""))
    return found


def _gain(spec: Spec, term: Factor) -> float:
    if term.name == LINK_WEIGHT and spec.link_table is not None:
        return min(_GAIN, _LARGEST_LINK_WEIGHT / float(np.abs(spec.link_table).max()))
    return min(_GAIN, _LARGEST_COEFFICIENT / abs(term.coefficient))


def _goals(spec: Spec, terms: list[Factor]) -> Iterator[tuple[str, dict[str, float]]]:
    """The name of each start, and the gains that lead to it."""
    for term in terms:
        upwards = float(np.copysign(_gain(spec, term), term.coefficient))
        yield f"a climb to the highest {term.name}", {term.name: upwards}
        yield f"a climb to the lowest {term.name}", {term.name: -upwards}
    if len(terms) > 1:  # together they may hold a phase that none holds alone
        gain = min(_gain(spec, term) for term in terms)
        yield "a climb to the highest weight", {term.name: gain for term in terms}


def _renumbered(spec: Spec, edges: np.ndarray) -> np.ndarray:
    """Each graph with its nodes numbered at random, and rows kept apart from columns."""
    generator, parts = np.random.default_rng(0), np.split(np.arange(spec.nodes), [spec.rows])
    labels = [np.hstack([*map(generator.permutation, parts), spec.nodes]) for _ in edges]
    return np.stack([new[old] for new, old in zip(labels, edges, strict=True)])


def _values(spec: Spec, terms: list[Factor], edges: np.ndarray) -> np.ndarray:
    """[terms, graphs], with undefined values counted as the sampler counts them."""
    graphs = spec.from_edges(edges)
    graphs = spec.graphs(graphs.edges, graphs.degrees)
    found = catalogue.measure([term.function for term in terms], graphs)
    return np.nan_to_num(np.array(found, float), posinf=1e24, neginf=-1e24)


def shuffled(spec: Spec, edges: np.ndarray, climber: Climber) -> np.ndarray:
    """A graph after a walk under the node weights alone."""
    climber.announce("shuffling a start")
    gains = dict.fromkeys([LINK_WEIGHT, *(term.name for term in spec.terms)], 0.0)
    return climber.walked(spec, gains, edges[None], 0, _SWEEPS // 4)[0]


def climb(spec: Spec, origins: list[np.ndarray], climber: Climber, renumber: bool) -> Climbed:
    """The starts that are found from the graphs `origins`, which may first be renumbered."""
    if not (terms := _terms(spec, climber.move == "swap" or spec.degrees_are_fixed)):
        return Climbed({})
    climber.announce("searching for phases")
    first = np.stack([origins[chain % len(origins)] for chain in range(_CHAINS)])
    first, goals = _renumbered(spec, first) if renumber else first, dict(_goals(spec, terms))
    peaks = np.concatenate(
        [
            climber.walked(spec, gains, first, n, _SWEEPS)
            for n, gains in enumerate(goals.values(), 2)
        ]
    )
    relaxed = climber.walked(spec, {}, peaks, 1, _SWEEPS // 4)
    seen = np.concatenate([relaxed, peaks, _renumbered(spec, peaks), first])
    values, starts = _values(spec, terms, seen), {}
    of_relaxed, of_peaks, of_renumbered, _ = np.split(values, len(peaks) * np.arange(1, 4), axis=1)
    for number, (name, gains) in enumerate(goals.items()):
        chains = slice(number * _CHAINS, (number + 1) * _CHAINS)
        heights = [gains.get(t.name, 0) * t.coefficient for t in terms] @ of_relaxed[:, chains]
        starts[name] = relaxed[chains][heights.argmax()]
    flat = [
        term.name
        for term, own in zip(terms, values, strict=True)
        if np.ptp(own) == 0 and not term.label and term.name != LINK_WEIGHT
    ]
    return Climbed(starts, not np.allclose(of_peaks, of_renumbered, 1e-4, 0), tuple(flat))
