"""Learn a multicanonical bias that lets chains tunnel through a first-order transition.

The bias fills the valley between two phases in the law of one scalar (Berg and Neuhaus, 1992). It
is learned with the engine of `rare`, in one window. `sample` then runs under it, and removes it
again by rejection sampling. So only the speed of that run depends on the bias, and not its law.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from jaxgraphs.backend.hosts import Hosts
from jaxgraphs.base.types import Seed
from jaxgraphs.chains.job import Job
from jaxgraphs.graphs.batch import Graphs
from jaxgraphs.graphs.editing.state import Needs
from jaxgraphs.io.storage.records import SavedGraphs
from jaxgraphs.model.spec import Spec
from jaxgraphs.observables.registry import Function
from jaxgraphs.rare import collective_variables, round_trips, transition_matrix
from jaxgraphs.rare.density_of_states import Bias, DensityOfStates, log_bias, with_table
from jaxgraphs.rare.engine import Engine, EngineState
from jaxgraphs.rare.partition import Partition
from jaxgraphs.rare.sweeps import Sweeper
from jaxgraphs.rare.transition_matrix import TransitionCounts
from jaxgraphs.rare.windows import REPLICAS, Windows
from jaxgraphs.samplers.sampler import Sampler
from jaxgraphs.samplers.terms import Biased
from jaxgraphs.samplers.wrappers.rejection import SEGMENTS, Rejection

# The most bins between the phases. An integer can have one for each value, and none stays empty.
# A real scalar gets fewer, since bins finer than one move's change would stay empty.
_INTEGER_BINS, _REAL_BINS = 512, 96
_POOLED = 3  # stages whose counts give the next bias. Older ones ran under a much poorer bias.
# Learning ends after a stage with 64 crossings between the phases, which give the time of one to
# about an eighth. If the budget is spent, 24 suffice.
_ENOUGH, _FEWEST = 64, 24
# The steps of a chain that learning may take. This also bounds the time of one crossing, and so of
# the run. Steps that cost more than `_USUAL_COST` plain ones get a smaller budget.
_BUDGET, _USUAL_COST = 2**20, 64
_SHORTEST_SWEEP = 4096  # steps that a sweep counts for, since its tallies take time too
_PATIENCE = 8  # a chain returns to its last kept graph after this many times a crossing's length
_LONGEST_TABLE = 2**16  # values of an integer whose bins are looked up in a table, not by bisection
# A bin that no chain has visited gets its neighbours' probability, which would add to the share of
# its phase. So its log probability is lowered by this much.
_UNSEEN = 3.0


class MulticanonicalBias(NamedTuple):
    """The rough law of the scalar, from which the bias follows."""

    density: DensityOfStates
    steps: int  # that a chain takes to cross, on average


def filling(density: DensityOfStates) -> Bias:
    """Return the bias that raises all unlikely bins to one level.

    At that level the bins together weigh `SEGMENTS` times as much as before. So the rejection that
    removes the bias keeps one graph in `SEGMENTS`.
    """
    logs = density.log_probability - np.logaddexp.reduce(density.log_probability)
    level = brentq(lambda level: np.maximum(np.exp(logs), level).sum() - SEGMENTS, 0, SEGMENTS)
    return DensityOfStates(density.edges, np.minimum(logs, np.log(level))).bias()


def sampler_for(
    spec: Spec, function: Function, move: str, schedule: str, learned: MulticanonicalBias
) -> Sampler:
    """Build a sampler whose chains tunnel under the bias, and whose draws have the true law."""
    variable, bias = collective_variables.choose(spec, function, False), filling(learned.density)
    edges = learned.density.edges
    if variable.whole and variable.update and 0 < edges[0] <= edges[-1] < _LONGEST_TABLE:
        bias = with_table(bias, 1 << int(edges[-1] + 1).bit_length())
    term = Biased(function=variable.function, update=variable.update, log_weight=log_bias)
    sampler = Sampler(spec, move, schedule, term)
    segment = max(16 << spec.links.bit_length(), 256)  # long beside the cost of setting a chain up
    patience = _PATIENCE * (learned.steps // segment + SEGMENTS)
    sampler.reject_bias(bias, Rejection(np.uint32(segment), np.uint32(patience)))
    return sampler


def _flat_density(low: float, high: float, whole: bool) -> DensityOfStates:
    """Return equally likely bins from `low` to `high`, with edges between integers if `whole`."""
    edges = np.linspace(low, high, (_INTEGER_BINS if whole else _REAL_BINS) + 1)
    edges = np.clip(np.floor(edges), low // 1, np.ceil(high) - 1) + 0.5 if whole else edges
    edges = np.unique(edges.astype(np.float32))
    return DensityOfStates(edges, np.zeros(len(edges) + 1))


def _stages(engine: Engine, density: DensityOfStates) -> Iterator[tuple[DensityOfStates, int, int]]:
    """Improve the density in stages. Yields it after each, with the stage's sweeps and crossings.

    Stages are short while the chains still push into the valley, and double once they have met.
    """
    window, window_of = Windows.whole(len(density.log_probability)), np.zeros(REPLICAS, int)
    bounds, phase = window.bounds(window_of, np.ones(1)), np.full(REPLICAS, -1)
    phase_of_bin = np.full(len(density.bias().edges), -1, np.int8)  # the outer bins are the phases
    phase_of_bin[[0, len(density.edges)]] = 0, 1
    pooled, sweeps = list[TransitionCounts](), 1
    while True:
        bias, counts, crossings = filling(density), list[TransitionCounts](), 0
        for _ in range(sweeps):
            logs = engine.sweep(bias, bounds).logs
            counts = engine.count(counts, logs, window, window_of, bias, bounds).counts
            arrived, phase = round_trips.arrivals(
                phase_of_bin[np.asarray(logs[0].bin)[:REPLICAS]], phase
            )
            crossings += len(arrived)
        pooled = [*pooled, *counts][-_POOLED:]
        density = transition_matrix.improved(density, pooled, counts)
        seen = transition_matrix.visits_of(pooled).sum(axis=0)[:-1] > 0
        yield (
            density._replace(log_probability=density.log_probability - _UNSEEN * ~seen),
            sweeps,
            crossings,
        )
        # The chains have met if any crossed, or if they have seen nearly all bins. Until then a
        # stage grows to about a sixteenth of all sweeps so far.
        if crossings or seen.mean() > 0.9:
            sweeps *= 2
        elif engine.state.sweeps > 16 * sweeps:
            sweeps += 1


def learn(
    seed: Seed,
    spec: Spec,
    move: str,
    function: Function,
    span: tuple[float, float],
    graphs: Graphs,
    job: Job,
) -> MulticanonicalBias | None:
    """Learn a bias on `function`, or return None if chains do not cross within the budget.

    `graphs` come from both phases, in which the function has the two values of `span`.
    """
    variable = collective_variables.choose(spec, function, False)
    of_degrees = variable.update and Needs.LINKS not in variable.update.needs
    # The steps of a sweep. Those that need only the degrees are cheap, so a sweep has more.
    steps = 1 << ((64 if of_degrees else 16) * max(spec.typical_links, 1)).bit_length()
    sweeper = Sweeper(spec, variable, move, min(max(steps, 256), 2**16))
    partition = Partition(Hosts(), REPLICAS)  # every host learns the same bias by itself
    start = EngineState(0, SavedGraphs.of(graphs[partition.lanes % len(graphs)]))
    engine, flat = (
        Engine(sweeper, seed, job, partition, start),
        _flat_density(*span, variable.whole),
    )
    left, has_crossed = _BUDGET * _USUAL_COST // max(sweeper.cost, _USUAL_COST), False
    for density, sweeps, crossings in _stages(engine, flat):
        left -= sweeps * max(sweeper.steps, _SHORTEST_SWEEP)
        is_last = left < sweeps * sweeper.steps
        # The stage before must have had crossings too, so that it could weigh both phases.
        if has_crossed and crossings >= (_FEWEST if is_last else _ENOUGH):
            return MulticanonicalBias(density, REPLICAS * sweeps * sweeper.steps // crossings)
        if is_last:
            break
        has_crossed = crossings > 0
    return None
