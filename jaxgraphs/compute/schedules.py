"""Which schedule runs a kernel on this machine. All give the same chains."""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax

from jaxgraphs.base.types import Data
from jaxgraphs.compute.fused import guard, program
from jaxgraphs.compute.fused.program import Program

PLAIN = ("lockstep", "sequential")
NAMES = ("auto", "fused", *PLAIN)
_Form = TypeVar("_Form")


class Schedule(NamedTuple):
    name: str
    obstacle: str = ""  # what kept the fused kernel from running

    @property
    def is_fused(self) -> bool:
        return self.name == "fused"

    def attributes(self) -> dict[str, str]:
        return {"schedule": self.name} | ({"fallback": self.obstacle} if self.obstacle else {})


def on_cpu() -> bool:
    return jax.default_backend() == "cpu"


def either(*, cpu: _Form, otherwise: _Form) -> _Form:
    """As `targets.Forms`, for a choice that is made on the host, before a kernel is traced."""
    return cpu if on_cpu() else otherwise


def nvidia_gpus() -> list[jax.Device]:
    return [each for each in jax.local_devices() if "cuda" in each.client.platform_version.lower()]


def _obstacle(kernel: Program, trial: Callable[[], tuple[Program, list[Data]]] | None) -> str:
    gpus = nvidia_gpus() if trial else []
    if not (gpus or on_cpu()):
        return "this device has no fused kernel for the job"
    built = program.for_cuda(kernel) if gpus else program.for_cpu(kernel)
    if isinstance(built, str):
        return built
    faults = (guard.fault(*trial(), gpu) for gpu in gpus) if trial else ()
    return next(filter(None, faults), "")


def choose(
    wanted: str, kernel: Program, trial: Callable[[], tuple[Program, list[Data]]] | None = None
) -> Schedule:
    """`trial` gives a short run of a few chains. A kernel without one is not fused on a GPU."""
    if wanted in PLAIN:
        return Schedule(wanted)
    with jax.core.eval_context():
        obstacle = _obstacle(kernel, trial)
    if not obstacle:
        return Schedule("fused")
    return Schedule("lockstep" if program.can_vmap(kernel) else "sequential", obstacle)
