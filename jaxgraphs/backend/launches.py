"""How much one call asks of a device. No result depends on the length of a call."""

from typing import NamedTuple

import jax

from jaxgraphs.backend import offload, schedules
from jaxgraphs.backend.schedules import Schedule

_LONGEST = 2**31  # steps are counted in 32 bits within a call


class Work(NamedTuple):
    """A chain's steps. Costs are in plain steps."""

    set_up: int  # the work that repays setting up a chain
    cost: int
    step_multiple: int  # calls must be cut at multiples of it

    def _steps(self, total: int) -> int:
        return max(1 << (max(total, self.set_up) // self.cost).bit_length(), self.step_multiple)

    def _on_accelerator(self, chains: int) -> int:
        return self._steps(min(2**30 // chains, 2**17))

    def between_reports(self, chains: int) -> int:
        """About a second's work."""
        if schedules.on_cores(chains):
            return self._steps(2**27 // chains)
        return self._on_accelerator(chains)

    def limit(self, chains: int) -> int | None:
        """An accelerator's launch must be short, and a CPU's need not be."""
        return None if schedules.on_cores(chains) else self._on_accelerator(chains)

    def longest(self, chains: int, schedule: Schedule, traced: bool) -> int:
        """Only a fused kernel is one launch. A `traced` call may be meant for any device."""
        if not schedule.is_fused:
            return _LONGEST
        return self._on_accelerator(chains) if traced else self.limit(chains) or _LONGEST


def chains_to_compile(chains: int) -> int:
    """The fewest whose program serves for `chains`. A CPU's fused kernel serves any number."""
    on_one_cpu = schedules.on_cpu() and jax.local_device_count() == 1
    return 1 if on_one_cpu or offload.is_for_host(1) else chains
