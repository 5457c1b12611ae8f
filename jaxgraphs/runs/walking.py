"""Metropolis chains run in chunks short enough to report progress and to save between."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from jax import Array

from jaxgraphs.compute import schedules
from jaxgraphs.ensembles import Ensemble
from jaxgraphs.graphs import Graphs
from jaxgraphs.mcmc.sampler import Sampler


def pack(graphs: Graphs) -> dict[str, Any]:
    return {"edges": graphs.edges, "degrees": graphs.degrees}


def unpack(state: dict[str, Any], ensemble: Ensemble) -> Graphs:
    return Graphs(state["edges"], state["degrees"], ensemble._tree, ensemble._directed)


@dataclass
class Walkers:
    sampler: Sampler
    seed: Array
    indices: np.ndarray
    graphs: Graphs
    step: int = 0
    accepted: Any = 0.0

    def walk_to(self, stop: int) -> Iterator[int]:
        """Yields the moves made by all chains after each chunk."""
        chunk = self.sampler.chunk(len(self.indices), schedules.on_cpu())
        while self.step < stop:
            steps = min(chunk, stop - self.step)
            self.graphs, accepted = self.sampler.advance(
                self.seed, self.graphs, self.indices, self.step, steps
            )
            self.step, self.accepted = self.step + steps, self.accepted + accepted
            yield steps * len(self.indices)
