"""The targets that a kernel can be traced for, and dispatch by target.

A kernel is a JAX function of one chain. It is either run by "plain JAX" or "fused", that is,
translated to one C++ function. A target is one of these two ways together with a kind of hardware.
The best algorithm often depends on the target. Code outside the backend expresses that only
through `ByTarget`.
"""

import enum
from collections.abc import Callable
from typing import Generic, ParamSpec, TypeVar

import jax

_Form = TypeVar("_Form")
_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


class Target(enum.Enum):
    """The hardware and the schedule that a kernel is being traced for."""

    ACCELERATOR = enum.auto()  # plain JAX, for any device
    TPU = enum.auto()  # plain JAX, with gathers and scatters that are padded to suit a TPU
    CPU = enum.auto()  # plain JAX for a CPU, which draws the same random graphs as a fused kernel
    CORE = enum.auto()  # a fused kernel for a core of a CPU
    THREAD = enum.auto()  # a fused kernel for a thread of a GPU


# The current target. It is part of jit's cache key, so a trace is never reused for another target.
target = jax.make_user_context(default_value=Target.ACCELERATOR)

# The names by which code asks for a set of targets.
_KINDS = {
    "core": (Target.CORE,),
    "tpu": (Target.TPU,),
    # These run one chain at a time, as scalar code that changes its memory in place.
    "fused": (Target.CORE, Target.THREAD),
    "thread": (Target.THREAD,),
    # These draw random graphs by the same algorithms, and so draw the same ones.
    "serial": (Target.CPU, Target.CORE, Target.THREAD),
    # Here a few operations on whole arrays beat many small ones, even if they do more work in all.
    "wide": (Target.ACCELERATOR, Target.TPU),
}


def is_traced_for(kind: str) -> bool:
    """Return whether the current target is of this `kind`, which is a key of `_KINDS`."""
    return target.value in _KINDS[kind]


class ByTarget(Generic[_Form]):
    """Dispatch by target, as in `ByTarget(fused=by_peeling, otherwise=by_doubling)`.

    Each keyword is a key of `_KINDS`. While a kernel is traced, the first keyword that matches the
    target is chosen. If the alternatives are functions, calling the object calls the chosen one.
    """

    def __init__(self, otherwise: _Form, **special: _Form) -> None:
        self._otherwise = otherwise
        self._special = [(_KINDS[kind], form) for kind, form in special.items()]

    @property
    def chosen(self) -> _Form:
        """The alternative for the current target."""
        return next(
            (form for kinds, form in self._special if target.value in kinds), self._otherwise
        )

    def __call__(
        self: "ByTarget[Callable[_Arguments, _Result]]",
        *arguments: _Arguments.args,
        **keywords: _Arguments.kwargs,
    ) -> _Result:
        return self.chosen(*arguments, **keywords)
