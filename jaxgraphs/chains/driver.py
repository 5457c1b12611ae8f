"""Metropolis chains run in chunks short enough to report progress and to save between."""

from collections.abc import Iterator
from dataclasses import dataclass

import jax
import numpy as np

from jaxgraphs.base.types import Data, Seed
from jaxgraphs.graphs.batch import Graphs
from jaxgraphs.samplers.sampler import Sampler


@dataclass
class Walkers:
    sampler: Sampler
    seed: Seed
    indices: np.ndarray
    graphs: Graphs
    step: int = 0
    accepted: Data | float = 0.0

    @property
    def chains(self) -> int:
        """The number of chains, without the copies of the last that fill up the devices."""
        return int(self.indices[-1] - self.indices[0]) + 1

    def own_graphs(self) -> Graphs:
        """The graphs without those copies. If there are any, the graphs go to the host."""
        if self.chains == len(self.indices):
            return self.graphs
        return jax.tree.map(lambda rows: np.asarray(rows)[: self.chains], self.graphs)

    def walk_to(self, stop: int) -> Iterator[int]:
        """Yields the moves made by all chains after each chunk."""
        chunk = self.sampler.work.between_reports(len(self.indices))
        while self.step < stop:
            steps = min(chunk, stop - self.step)
            self.graphs, accepted = self.sampler.advance(
                self.seed, self.graphs, self.indices, self.step, steps
            )
            self.step, self.accepted = self.step + steps, self.accepted + accepted
            yield steps * len(self.indices)
