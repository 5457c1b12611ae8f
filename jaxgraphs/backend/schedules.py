"""Which schedule runs a kernel on this machine. All give the same chains."""

from typing import NamedTuple, TypeVar

import jax

from jaxgraphs.backend import offload
from jaxgraphs.backend.fused import cuda, guard, program
from jaxgraphs.backend.fused.program import Program

PLAIN = ("lockstep", "sequential")
NAMES = ("auto", "fused", *PLAIN)
_Form = TypeVar("_Form")


class Schedule(NamedTuple):
    name: str
    obstacle: str = ""  # what kept the fused kernel from running on the default device

    @property
    def is_fused(self) -> bool:
        return self.name == "fused"

    def attributes(self) -> dict[str, str]:
        return {"schedule": self.name} | ({"fallback": self.obstacle} if self.obstacle else {})


def on_cpu() -> bool:
    return jax.default_backend() == "cpu"


def either(*, cpu: _Form, otherwise: _Form) -> _Form:
    """As `targets.ByTarget`, for a choice that is made on the host, before a kernel is traced."""
    return cpu if on_cpu() else otherwise


def on_cores(chains: int) -> bool:
    """Whether a batch of so many chains is sure to run on this machine's CPU."""
    return on_cpu() or offload.is_for_host(chains)


def has_fused_kernels() -> bool:
    """Whether the default device is a CPU or an NVIDIA GPU."""
    return on_cpu() or bool(cuda.gpus())


def choose(wanted: str, kernel: Program) -> Schedule:
    """The schedule that `kernel` gets here. On a GPU a fallback warns."""
    if wanted in PLAIN:
        return Schedule(wanted)
    if not has_fused_kernels():
        built: object = "this device has no fused kernel for the job"
    else:
        with jax.core.eval_context():
            built = program.for_cpu(kernel) if on_cpu() else program.generated(kernel)
    if not isinstance(built, str):
        return Schedule("fused", guard.faults.get(kernel, ""))
    plain = "lockstep" if program.can_vmap(kernel) else "sequential"
    if cuda.gpus():
        guard.warn(kernel, f"the {plain} schedule", built)
    return Schedule(plain, built)
