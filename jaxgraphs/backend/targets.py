"""What a kernel is traced for, and the one way to give a target an algorithm of its own."""

import enum
from collections.abc import Callable
from typing import Generic, ParamSpec, TypeVar

import jax

_Form = TypeVar("_Form")
_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


class Target(enum.Enum):
    ACCELERATOR = enum.auto()  # plain JAX
    TPU = enum.auto()  # the same, in the forms of `tiles`
    CPU = enum.auto()  # plain JAX, but drawing what a printed kernel draws
    CORE = enum.auto()  # printed for a core of a CPU
    THREAD = enum.auto()  # printed for a thread of a GPU


# Part of jit's cache key, so that a trace made for one target is never used for another.
target = jax.make_user_context(default_value=Target.ACCELERATOR)

_KINDS = {
    "core": (Target.CORE,),
    "tpu": (Target.TPU,),
    # For one chain at a time, as scalar code that changes its memory in place.
    "fused": (Target.CORE, Target.THREAD),
    "thread": (Target.THREAD,),
    # These draw random graphs by the same algorithms, and so draw the same ones.
    "serial": (Target.CPU, Target.CORE, Target.THREAD),
    # Few operations on whole arrays beat many small ones, even at more work in all.
    "wide": (Target.ACCELERATOR, Target.TPU),
}


def is_traced_for(kind: str) -> bool:
    return target.value in _KINDS[kind]


class ByTarget(Generic[_Form]):
    """Ways to do one thing, side by side: `ByTarget(fused=by_peeling, otherwise=by_doubling)`.

    A keyword is one of `_KINDS`. The first that holds while a kernel is traced chooses.
    """

    def __init__(self, otherwise: _Form, **special: _Form) -> None:
        self._otherwise = otherwise
        self._special = [(_KINDS[kind], form) for kind, form in special.items()]

    @property
    def chosen(self) -> _Form:
        return next((form for its, form in self._special if target.value in its), self._otherwise)

    def __call__(
        self: "ByTarget[Callable[_Arguments, _Result]]",
        *arguments: _Arguments.args,
        **keywords: _Arguments.kwargs,
    ) -> _Result:
        return self.chosen(*arguments, **keywords)
