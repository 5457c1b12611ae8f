"""The one loop that advances Markov chains.

Every job that runs chains, whether on graphs, forests or spins, does so through a `Driver`. It
cuts the steps into chunks of about a second. Between two chunks the job can report its progress,
write a checkpoint, or stop on a signal or at its time limit. A chunk of large graphs takes longer,
since it must repay setting the chains up, so on a CPU the job can also stop in the middle of one.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Generic, Protocol, Self, TypeVar

import jax
import numpy as np
from jaxtyping import PyTree

from jaxgraphs.backend import placement
from jaxgraphs.base.types import Indices, Seed
from jaxgraphs.chains.job import Job

State = TypeVar("State")


class MarkovKernel(Protocol[State]):
    """A rule that moves a batch of chains, such as a `Sampler`.

    A chain's random numbers depend on the seed, its index and the step alone. So no result depends
    on the length of the chunks, or on where a run was interrupted.
    """

    def chunk(self, chains: int) -> int:
        """Return the number of steps to take between two ticks of the job."""

    def advance(
        self, seed: Seed, state: State, indices: Indices, first_step: int, steps: int, /
    ) -> tuple[State, PyTree]:
        """Take the steps. Returns the new state and a tally, such as each chain's acceptances."""


@dataclass
class Driver(Generic[State]):
    """A batch of chains, with the kernel that moves them and the job that they belong to."""

    kernel: MarkovKernel[State]
    seed: Seed
    indices: np.ndarray  # of the chains. The last is repeated to fill the devices equally.
    state: State  # arrays with one row for each index
    job: Job
    step: int = 0
    moves_per_step: float = 1  # of one chain, as the progress counts them

    @classmethod
    def start(
        cls, kernel: MarkovKernel[State], seed: Seed, state: State, job: Job, step: int = 0
    ) -> Self:
        """Number the chains of `state` from zero, and spread them over the devices."""
        indices = np.arange(len(jax.tree.leaves(state)[0]), dtype=np.uint32)
        return cls(
            kernel,
            seed,
            placement.padded_to_devices(indices),
            placement.padded_to_devices(state),
            job,
            step,
        )

    def without_copies(self, rows: PyTree) -> PyTree:
        """Drop any rows that only fill up the devices, which moves the rest to the host."""
        chains = int(self.indices[-1] - self.indices[0]) + 1
        if chains == len(self.indices):
            return rows
        return jax.tree.map(lambda leaf: np.asarray(leaf)[:chains], rows)

    def chunks(self, steps: int) -> Iterator[PyTree]:
        """Take `steps` steps, and yield the kernel's tally after each chunk.

        The job ticks before each chunk, so whatever it saves must be consistent by then.
        """
        stop, longest = self.step + steps, self.kernel.chunk(len(self.indices))
        while self.step < stop:
            self.job.tick()
            length = min(longest, stop - self.step)
            with self.job.working(length * len(self.indices) * self.moves_per_step):
                self.state, tally = self.kernel.advance(
                    self.seed, self.state, self.indices, self.step, length
                )
            self.step += length
            yield tally

    def advance(self, steps: int) -> PyTree:
        """Take `steps` steps, and return the sum of the kernel's tallies."""
        return sum(self.chunks(steps))
