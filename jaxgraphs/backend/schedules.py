"""Choose the schedule under which a kernel runs on this machine. All give the same chains.

A kernel is a JAX function of one chain, and a schedule is a way to run it for many chains. "fused"
runs generated C++ with one thread for each chain. The two plain schedules use JAX alone:
"lockstep" advances all chains together under `vmap`, and "sequential" runs one after another.
"""

from typing import NamedTuple, TypeVar

import jax

from jaxgraphs.backend import offload
from jaxgraphs.backend.fused import cuda, guard, program
from jaxgraphs.backend.fused.program import Program

PLAIN = ("lockstep", "sequential")
NAMES = ("auto", "fused", *PLAIN)
_Form = TypeVar("_Form")


class Schedule(NamedTuple):
    """The schedule that a kernel was given, and the reason if that is a fallback."""

    name: str
    obstacle: str = ""  # what kept the fused kernel from running on the default device

    @property
    def is_fused(self) -> bool:
        return self.name == "fused"

    def attributes(self) -> dict[str, str]:
        """Return the attributes that record the schedule in a Dataset."""
        return {"schedule": self.name} | ({"fallback": self.obstacle} if self.obstacle else {})


def on_cpu() -> bool:
    return jax.default_backend() == "cpu"


def either(*, cpu: _Form, otherwise: _Form) -> _Form:
    """Return `cpu` if the default device is a CPU, or else `otherwise`.

    This is the counterpart of `targets.ByTarget` for choices made before a kernel is traced.
    """
    return cpu if on_cpu() else otherwise


def on_cores(chains: int) -> bool:
    """Return whether a batch of this many chains is sure to run on this machine's CPU."""
    return on_cpu() or offload.is_for_host(chains)


def has_fused_kernels() -> bool:
    """Return whether the default device is a CPU or an NVIDIA GPU."""
    return on_cpu() or bool(cuda.gpus())


def choose(wanted: str, kernel: Program) -> Schedule:
    """Return the schedule that `kernel` gets on this machine, given the one `wanted` from `NAMES`.

    "auto" and "fused" both give the fused kernel if it can be built. Otherwise they fall back to
    lockstep, or to "sequential" if `vmap` refuses the kernel. On a GPU, a fallback warns.
    """
    if wanted in PLAIN:
        return Schedule(wanted)
    if not has_fused_kernels():
        built: object = "this device has no fused kernel for the job"
    else:
        with jax.core.eval_context():
            built = program.for_cpu(kernel) if on_cpu() else program.generated(kernel)
    if not isinstance(built, str):  # a string is the reason why the kernel could not be built
        return Schedule("fused", guard.faults.get(kernel, ""))
    plain = "lockstep" if program.can_vmap(kernel) else "sequential"
    if cuda.gpus():
        guard.warn(kernel, f"the {plain} schedule", built)
    return Schedule(plain, built)
