"""The multicanonical engine (Berg and Neuhaus, 1992).

Chains run under a bias that is the inverse of an estimated density of states, so that they visit
all bins of a collective variable about equally. Every proposal is counted, the transition-matrix
estimator turns those counts into a better density of states, and that gives the next bias.

The engine makes the sweeps and counts their transitions. Its clients decide where the bins lie and
when to stop: `search` finds rare graphs, and `tunnelling` carries chains between phases.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from jaxgraphs.backend import placement
from jaxgraphs.base.types import Indices, Seed
from jaxgraphs.chains.driver import Driver
from jaxgraphs.chains.job import Job
from jaxgraphs.graphs.batch import Graphs
from jaxgraphs.io.storage.records import Record, SavedGraphs
from jaxgraphs.rare import tallies, transition_matrix
from jaxgraphs.rare.density_of_states import Bias
from jaxgraphs.rare.partition import Partition
from jaxgraphs.rare.sweeps import Bounds, Log, Sweeper, Swept
from jaxgraphs.rare.tallies import Excursions
from jaxgraphs.rare.transition_matrix import TransitionCounts
from jaxgraphs.rare.windows import Windows


@dataclass
class EngineState(Record):
    """The chains. Only the `Engine` changes this record."""

    sweeps: int
    graphs: SavedGraphs  # of this host's chains
    moves: int = 0
    most_links: int = 0  # that any chain was seen with, if their number fluctuates


class Counted(NamedTuple):
    """A sweep's logs, summed up. The arrays have a row for each chain of every host."""

    counts: list[TransitionCounts]  # for each part of a sweep, with the earlier counts included
    visits: np.ndarray  # [chains, width]: to each bin of the chain's window
    excursions: Excursions
    acceptance: np.ndarray  # [chains, 2]: the first part's attempts likely to pass, and all


class _OneSweep(NamedTuple):
    """The kernel that the driver runs. Its step is a sweep, and its tally the values and logs."""

    sweeper: Sweeper
    bias: Bias
    bounds: Bounds
    quotas: np.ndarray

    def chunk(self, chains: int) -> int:
        return 1

    def advance(
        self, seed: Seed, graphs: Graphs, indices: Indices, number: int, steps: int
    ) -> tuple[Graphs, Swept]:
        swept = self.sweeper.sweep(
            seed, number, self.bias, self.bounds, graphs, indices, self.quotas
        )
        return swept.graphs, swept


@dataclass
class Engine:
    """Biased chains, shared among the hosts by a `partition`.

    In a sweep, each chain makes many attempts and logs them all. A sweep has one or two parts, each
    with its own set of moves. `Bounds` hold each chain to a range of bins, its window.
    """

    sweeper: Sweeper
    seed: Seed
    job: Job
    partition: Partition
    state: EngineState
    latest_moves: int = field(default=0, init=False)  # of all chains, in the latest sweep

    @property
    def graphs(self) -> Graphs:
        return self.state.graphs.restore(self.sweeper.spec)

    def restart(self, partition: Partition, graphs: SavedGraphs) -> None:
        """Replace the chains by others, which need not be as many."""
        self.partition, self.state.graphs = partition, graphs

    def sweep(self, bias: Bias, bounds: Bounds, shares: np.ndarray | None = None) -> Swept:
        """Sweep the engine's own chains once. The arguments are as for `sweep_others`."""
        swept = self.sweep_others(self.partition, self.state.graphs, bias, bounds, shares)
        self.state.graphs = SavedGraphs.of(swept.graphs)
        return swept

    def sweep_others(
        self,
        partition: Partition,
        graphs: SavedGraphs,
        bias: Bias,
        bounds: Bounds,
        shares: np.ndarray | None = None,
    ) -> Swept:
        """Sweep any graphs once. The job may save or stop before the sweep.

        `bounds`, `shares` and the values that are returned cover the chains of all hosts. `shares`
        is [parts, chains], and says how much of each part of a full sweep each chain makes.
        """
        state, sweeper, lanes = self.state, self.sweeper, partition.lanes
        quotas = sweeper.quotas(partition.chains, shares)
        moves = sweeper.moves(quotas, bounds.leap)
        kernel = _OneSweep(sweeper, bias, partition.own_of(bounds), partition.own_of(quotas))
        start = graphs.restore(sweeper.spec)
        driver = Driver(kernel, self.seed, lanes, start, self.job, state.sweeps, moves / len(lanes))
        (swept,) = driver.chunks(1)
        state.sweeps, state.moves, self.latest_moves = driver.step, state.moves + moves, moves
        if sweeper.spec.fugacity:
            (links,) = partition.of_all("the links", placement.row_sums(swept.graphs.degrees) // 2)
            state.most_links = max(state.most_links, int(links.max()))
        return swept._replace(values=partition.of_all("the values", swept.values)[0])

    def count(
        self,
        before: list[TransitionCounts],
        logs: list[Log],
        windows: Windows,
        window_of: np.ndarray,
        bias: Bias,
        bounds: Bounds,
    ) -> Counted:
        """Add the transitions in the `logs` of a sweep to the counts `before`, which may be [].

        `window_of` is the window of each chain, and `bias` and `bounds` are those of the sweep.
        """
        partition, counts = self.partition, []
        own = tallies.stage(logs, len(partition.own), windows.width, bias, partition.own_of(bounds))
        acceptance, *excursions = partition.of_all("the trips", own.acceptance, *own.excursions)
        visits = partition.of_all("the visits", *(each.visits for each in own.parts))
        for part, (_, chain, *flows) in enumerate(own.parts):
            flows = partition.pooled("the flows", partition.own[chain], *flows)
            old = before[part] if part < len(before) else transition_matrix.no_counts(bias, windows)
            counts.append(old.added(window_of, tallies.ChainCounts(visits[part], *flows)))
        return Counted(counts, np.sum(visits, axis=0), Excursions(*excursions), acceptance)
