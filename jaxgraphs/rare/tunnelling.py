"""A bias that fills the valley between phases, for `sample` to cross a first-order transition by.

It is learned as the ladder of a rare event is. Only the speed of a run depends on it, not its law.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from jaxgraphs.base.types import Seed
from jaxgraphs.graphs.batch import Graphs
from jaxgraphs.graphs.editing.state import Needs
from jaxgraphs.io.storage.checkpoints import Job
from jaxgraphs.model.spec import Spec
from jaxgraphs.observables.entries import Function
from jaxgraphs.rare import collective_variables, tallies, transition_matrix
from jaxgraphs.rare.density_of_states import Bias, Ladder, log_bias, with_table
from jaxgraphs.rare.transition_matrix import Stage
from jaxgraphs.rare.walkers import BiasedWalkers
from jaxgraphs.rare.windows import REPLICAS, Windows
from jaxgraphs.samplers.sampler import Sampler
from jaxgraphs.samplers.terms import Biased
from jaxgraphs.samplers.wrappers.rejection import LEGS

_MOST_BINS = {True: 512, False: 96}  # by whether the values are whole
_POOLED = 3  # stages
_ENOUGH, _FEWEST = 64, 24  # crossings in a stage, to time them by; and when the budget is spent
_BUDGET = 2**20  # steps of a chain, which also bounds the time of a crossing
_USUAL_COST = 64  # of a step. Costlier ones get a smaller budget.
_SHORTEST_SWEEP = 4096  # steps that a sweep counts for, since its tallies take time too
_PATIENCE = 8  # times a crossing takes, after which a chain goes back to its last graph
_LONGEST_TABLE = 2**16
_UNSEEN = 3.0  # by which the log probability is lowered in a bin that no chain has visited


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
    coordinate, bias = collective_variables.choose(spec, function, False), filling(valley.ladder)
    edges = valley.ladder.edges
    if coordinate.whole and coordinate.update and 0 < edges[0] <= edges[-1] < _LONGEST_TABLE:
        bias = with_table(bias, 1 << int(edges[-1] + 1).bit_length())
    term = Biased(function=coordinate.function, update=coordinate.update, log_weight=log_bias)
    sampler = Sampler(spec, move, schedule, term)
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
    """After each: the better ladder, its sweeps, and the crossings made.

    Stages are short while the chains still push into the valley, and double once they have met.
    """
    seats, bins = np.zeros(len(graphs), int), len(ladder.log_probability)
    orders = (window := Windows.whole(bins)).orders(seats, np.ones(1))
    pooled, latest, done, sweeps = list[Stage](), np.full(len(graphs), -1), 0, 1
    while True:
        bias, crossings = filling(ladder), 0
        stage = transition_matrix.empty_stage(bias, window)
        for number in range(done, done + sweeps):
            graphs, _, logs = walkers.sweep(number, bias, orders, graphs)
            stage = stage.added(
                seats, *tallies.stage(logs, len(seats), window.width, bias, orders).legs
            )
            crossings += _count_crossings(np.asarray(logs[0].bin), bins - 1, latest)
            job.advance(walkers.steps * len(seats))
        pooled, done = [*pooled, stage][-_POOLED:], done + sweeps
        ladder = transition_matrix.improved(ladder, pooled, [stage])
        seen = np.sum([each.visits for each in pooled], axis=(0, 1))[:-1] > 0
        # A bin that was never seen has its neighbours' level, which would add to its phase's share.
        yield Ladder(ladder.edges, ladder.log_probability - _UNSEEN * ~seen), sweeps, crossings
        sweeps = 2 * sweeps if crossings or seen.mean() > 0.9 else sweeps + (done > 16 * sweeps)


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
    coordinate = collective_variables.choose(spec, function, False)
    of_degrees = coordinate.update and Needs.LINKS not in coordinate.update.needs
    steps = 1 << ((64 if of_degrees else 16) * max(spec.typical_links, 1)).bit_length()
    walkers = BiasedWalkers(spec, coordinate, move, seed, min(max(steps, 256), 2**16))
    graphs, flat = graphs[np.arange(REPLICAS) % len(graphs)], _flat_ladder(*span, coordinate.whole)
    left, has_crossed = _BUDGET * _USUAL_COST // max(walkers.cost, _USUAL_COST), False
    for ladder, sweeps, crossings in _stages(walkers, graphs, flat, job):
        left -= sweeps * max(walkers.steps, _SHORTEST_SWEEP)
        is_last = left < sweeps * walkers.steps
        if has_crossed and crossings >= (_FEWEST if is_last else _ENOUGH):
            return Valley(ladder, REPLICAS * sweeps * walkers.steps // crossings)
        if is_last:
            break
        has_crossed = crossings > 0
    return None
