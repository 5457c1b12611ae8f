"""Metropolis chains run in chunks short enough to report progress and to save between."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
from jax import Array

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

    def _chunk(self) -> int:
        """A power of two: some seconds of work, and enough to repay setting up each chain."""
        kernel = self.sampler.kernel
        links = kernel.layout.links
        cost = max(links // 8, 1) if kernel.terms or kernel.check_connected else 1
        work = 2**27 if jax.default_backend() == "cpu" else 2**31
        steps = max(work // len(self.indices), 8 * links) // cost
        return max(1 << steps.bit_length(), self.sampler.grain)

    def walk_to(self, stop: int) -> Iterator[int]:
        """Yields the moves made by all chains after each chunk."""
        while self.step < stop:
            steps = min(self._chunk(), stop - self.step)
            self.graphs, accepted = self.sampler.advance(
                self.seed, self.graphs, self.indices, self.step, steps
            )
            self.step, self.accepted = self.step + steps, self.accepted + accepted
            yield steps * len(self.indices)
