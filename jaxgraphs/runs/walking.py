"""Metropolis chains run in chunks short enough to report progress and to save between."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from jaxgraphs.base.types import Data, Seed
from jaxgraphs.graphs import Graphs
from jaxgraphs.mcmc.sampler import Sampler


@dataclass
class Walkers:
    sampler: Sampler
    seed: Seed
    indices: np.ndarray
    graphs: Graphs
    step: int = 0
    accepted: Data | float = 0.0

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
