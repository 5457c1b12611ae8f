"""Choose how many steps one call of a kernel makes. No result depends on this choice.

A long call repays the cost of setting up the chains, but it cannot be interrupted and reports no
progress. A "launch" is one run of a compiled kernel on an accelerator, such as a GPU. Work is
counted in "plain steps", which are Metropolis steps of the cheapest kind.
"""

from typing import NamedTuple

import jax

from jaxgraphs.backend import offload, schedules
from jaxgraphs.backend.schedules import Schedule

_LONGEST = 2**31  # steps are counted in 32 bits within a call


class Work(NamedTuple):
    """The cost of advancing one chain, in units of a plain Metropolis step."""

    set_up: int  # the least work in a call that repays setting up the chain
    cost: int  # the work of one step
    step_multiple: int  # a run may be split into calls only at multiples of this many steps

    def _steps(self, total: int) -> int:
        """Return the least power of two of steps whose work exceeds both `total` and `set_up`.

        If `step_multiple` is larger, it is returned instead.
        """
        return max(1 << (max(total, self.set_up) // self.cost).bit_length(), self.step_multiple)

    def _on_accelerator(self, chains: int) -> int:
        """Return the steps of one launch on an accelerator.

        It aims at 2**30 plain steps for all chains together, a fraction of a second on a large GPU.
        A single thread is slow, so the aim for each chain is at most 2**17.
        """
        return self._steps(min(2**30 // chains, 2**17))

    def between_reports(self, chains: int) -> int:
        """Return the steps that each chain makes between two reports of progress.

        On a CPU it aims at 2**27 plain steps for all chains together, which take about a second.
        """
        if schedules.on_cores(chains):
            return self._steps(2**27 // chains)
        return self._on_accelerator(chains)

    def limit(self, chains: int) -> int | None:
        """Return the most steps in one launch on an accelerator, or None on a CPU."""
        return None if schedules.on_cores(chains) else self._on_accelerator(chains)

    def longest(self, chains: int, schedule: Schedule, traced: bool) -> int:
        """Return the most steps in one call under `schedule`.

        Only a fused kernel runs as a single launch, which must be short on an accelerator. A
        `traced` call may later run on any device, so it gets an accelerator's limit.
        """
        if not schedule.is_fused:
            return _LONGEST
        return self._on_accelerator(chains) if traced else self.limit(chains) or _LONGEST


def chains_to_compile(chains: int) -> int:
    """Return the fewest chains with which to precompile a kernel that will run on `chains`.

    A fused kernel for a CPU serves any number of chains, so one is enough there.
    """
    on_one_cpu = schedules.on_cpu() and jax.local_device_count() == 1
    return 1 if on_one_cpu or offload.is_for_host(1) else chains
