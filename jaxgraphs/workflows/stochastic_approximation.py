"""Stochastic approximation: chains that live on while optax moves the weights under them."""

import numpy as np
import optax

from jaxgraphs.base.types import Seed
from jaxgraphs.graphs.batch import Graphs
from jaxgraphs.io.storage.checkpoints import Job
from jaxgraphs.samplers.sampler import Sampler


class Persistent:
    """An iteration is `steps` attempts of each chain: by default enough to renew all `links`."""

    def __init__(
        self, chains: int, links: int, step_multiple: int, job: Job, steps: int = 0
    ) -> None:
        self.steps = max(steps or 1 << (8 * links).bit_length(), step_multiple)
        self.indices, self.job = np.arange(chains, dtype=np.uint32), job

    def iterate(self, sampler: Sampler, seed: Seed, graphs: Graphs, done: int) -> Graphs:
        self.job.tick()
        graphs, _ = sampler.advance(seed, graphs, self.indices, done * self.steps, self.steps)
        self.job.progress.advance(self.steps * len(self.indices))
        return graphs


def descent(
    natural_gradient: np.ndarray, limit: optax.GradientTransformation, done: int, warm_up: int
) -> np.ndarray:
    """The step after `done` others. It shrinks tenfold by the time of twice the `warm_up`."""
    rate = optax.cosine_decay_schedule(0.4, 2 * warm_up, alpha=0.1)
    optimiser = optax.chain(limit, optax.sgd(float(rate(done))))
    step, _ = optimiser.update(natural_gradient, optimiser.init(natural_gradient))
    return np.asarray(step, float)


def averaged(average: np.ndarray, latest: np.ndarray, counted: int) -> np.ndarray:
    """Polyak's average, which is as precise as the noise of the gradients allows."""
    return average + (latest - average) / (counted + 1)
