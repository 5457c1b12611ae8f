"""A bias that fills the valley between phases, for `sample` to cross a first-order transition by.

It is learned as the ladder of a rare event is. Only the speed of a run depends on it, not its law.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from jaxgraphs.base.types import Seed
from jaxgraphs.ensembles.spec import Spec
from jaxgraphs.graphs import Graphs
from jaxgraphs.jobs.checkpoints import Job
from jaxgraphs.mcmc.detours import LEGS
from jaxgraphs.mcmc.sampler import Sampler
from jaxgraphs.observables.entries import Function
from jaxgraphs.rare import coordinates, estimation, tallies
from jaxgraphs.rare.estimation import REPLICAS, Stage
from jaxgraphs.rare.ladder import Bias, Ladder, with_table
from jaxgraphs.rare.walkers import BiasedWalkers, bias_on

_MOST_BINS = {True: 512, False: 96}  # by whether the values are whole
_POOLED = 3  # stages
_ENOUGH = 4 * REPLICAS  # crossings in a stage, to time them by
_BUDGET = 2**32  # in plain moves, about
_LONGEST = 2**20  # steps for a crossing, beyond which a run would take too long
_PATIENCE = 8  # times a crossing takes, after which a chain goes back to its last graph
_LONGEST_TABLE = 2**16


class Valley(NamedTuple):
    ladder: Ladder
    steps: int  # that a chain takes to cross, on average


def filling(ladder: Ladder) -> Bias:
    """Raises the bins to one level, at which they weigh `LEGS` times as much in all."""
    logs = ladder.log_probability - np.logaddexp.reduce(ladder.log_probability)
    level = brentq(lambda level: np.maximum(np.exp(logs), level).sum() - LEGS, 0, LEGS)
    return Ladder(ladder.edges, np.minimum(logs, np.log(level))).bias()


def sampler_for(
    spec: Spec, function: Function, move: str, schedule: str, valley: Valley
) -> Sampler:
    """Its chains cross the valley, and are seen in the true law."""
    coordinate, bias = coordinates.choose(spec, function, False), filling(valley.ladder)
    if coordinate.whole and coordinate.update and valley.ladder.edges[-1] < _LONGEST_TABLE:
        bias = with_table(bias, 1 << int(valley.ladder.edges[-1] + 1).bit_length())
    sampler = Sampler(spec, move, schedule, bias_on(coordinate))
    leg = max(16 << spec.links.bit_length(), 256)
    sampler.take_detours(bias, leg, _PATIENCE * (valley.steps // leg + LEGS))
    return sampler


def _flat_ladder(low: float, high: float, whole: bool) -> Ladder:
    edges = np.linspace(low, high, _MOST_BINS[whole] + 1)
    edges = np.clip(np.floor(edges), low // 1, np.ceil(high) - 1) + 0.5 if whole else edges
    edges = np.unique(edges.astype(np.float32))
    return Ladder(edges, np.zeros(len(edges) + 1))


def _count_crossings(bins: np.ndarray, last: int, latest: np.ndarray) -> int:
    """Between the two outer bins. `latest` is the one that each chain was in last, or -1."""
    count = 0
    for chain, path in enumerate(bins):
        ends = path[(path == 0) | (path == last)]
        ends = ends if latest[chain] < 0 else np.append(latest[chain], ends)
        count, latest[chain] = count + (np.diff(ends) != 0).sum(), ends[-1] if len(ends) else -1
    return int(count)


def _stages(
    walkers: BiasedWalkers, graphs: Graphs, ladder: Ladder, job: Job
) -> Iterator[tuple[Ladder, int, int]]:
    """After each: the better ladder, the steps that it took a chain, and the crossings made."""
    chains, bins = np.arange(len(graphs)), len(ladder.log_probability)
    pooled, latest, number, sweeps = list[Stage](), np.full(len(graphs), -1), 0, 1
    while True:
        bias, crossings = filling(ladder), 0
        stage = estimation.empty_stage(bias.log_weights[: bins + 1].astype(float))
        for number in range(number, number + sweeps):  # noqa: B020
            graphs, logs = walkers.sweep(number, bias, graphs)
            (flows,), _ = tallies.stage(logs, len(chains), bins + 1, 0)
            stage = estimation.add(stage, flows.visits, *estimation.by_replica(flows, chains))
            crossings += _count_crossings(np.asarray(logs[0].bin), bins - 1, latest)
            job.advance(walkers.steps * len(chains))
        pooled, number = [*pooled, stage][-_POOLED:], number + 1
        guess = np.append(ladder.log_probability, ladder.log_probability.max())
        logs = estimation.solve(pooled, guess) - estimation.shortfall(pooled, [stage])
        ladder = Ladder(ladder.edges, logs[:-1])
        yield ladder, sweeps * walkers.steps, crossings
        is_joined = (sum(each.visits for each in pooled).sum(axis=0)[:-1] > 0).mean() > 0.9
        sweeps = 2 * sweeps if crossings or is_joined else sweeps + (number > 16 * sweeps)


def learn(
    seed: Seed,
    spec: Spec,
    move: str,
    function: Function,
    span: tuple[float, float],
    graphs: Graphs,
    job: Job,
) -> Valley | None:
    """From `graphs` of both phases, in which `function` has the two values of `span`."""
    coordinate = coordinates.choose(spec, function, False)
    walkers = BiasedWalkers(spec, coordinate, move, seed, regroups=False)
    graphs, ladder = (
        graphs[np.arange(REPLICAS) % len(graphs)],
        _flat_ladder(*span, coordinate.whole),
    )
    left, has_crossed = _BUDGET // (REPLICAS * max(walkers.cost, 64)), False
    for better, steps, crossings in _stages(walkers, graphs, ladder, job):
        if has_crossed and crossings >= _ENOUGH:
            return Valley(better, REPLICAS * steps // crossings)
        left, has_crossed = left - steps, crossings > 0
        if left < 0:
            mean = REPLICAS * steps // max(crossings, 1)
            return Valley(better, mean) if crossings >= REPLICAS and mean <= _LONGEST else None
    return None
