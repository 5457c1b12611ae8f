"""A kernel for one chain at given shapes, and each form in which it can run."""

import functools
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import jax
from jax.extend.core import ClosedJaxpr
from jaxtyping import PyTree

from jaxgraphs.base.types import Data, OfChain
from jaxgraphs.compute import pool, printer, targets
from jaxgraphs.compute.fused import clang, cpu, cuda
from jaxgraphs.compute.targets import Target


@dataclass(frozen=True)
class Program:
    """`kernel(*static, *arguments)`, with the arguments flattened."""

    kernel: OfChain
    static: tuple[Hashable, ...]
    structure: jax.tree_util.PyTreeDef
    shapes: tuple[jax.ShapeDtypeStruct, ...]  # for one chain
    by_row: tuple[bool, ...]  # whether each chain has its own

    def call(self, target: Target, *leaves: Data) -> PyTree:
        with targets.target(target):
            return self.kernel(*self.static, *jax.tree.unflatten(self.structure, leaves))

    def plain(self, target: Target, schedule: str, *leaves: Data, pools: bool = False) -> PyTree:
        """All chains in plain JAX: in "lockstep", or else one after another."""

        def one(rows: Sequence[Data | None]) -> PyTree:
            pairs = zip(leaves, rows, strict=True)
            return self.call(target, *(whole if row is None else row for whole, row in pairs))

        rows = [leaf if own else None for leaf, own in zip(leaves, self.by_row, strict=True)]
        with pool.is_offered(pools and schedule == "lockstep"):
            if schedule == "lockstep":
                return jax.vmap(one, axis_name=pool.AXIS)(rows)
            return jax.lax.map(one, rows)


@functools.lru_cache(maxsize=256)
def can_vmap(program: Program) -> bool:
    """A user's function may call back into Python in a way that `vmap` refuses."""
    pairs = zip(program.shapes, program.by_row, strict=True)
    shapes = [each.update(shape=(2,) * own + each.shape) for each, own in pairs]
    try:
        jax.eval_shape(functools.partial(program.plain, Target.ACCELERATOR, "lockstep"), *shapes)
    except NotImplementedError:
        return False
    return True


def of(kernel: OfChain, static: tuple, shared: tuple, rows: tuple) -> Program:
    leaves, structure = jax.tree.flatten((*shared, *rows))
    count = len(jax.tree.leaves(shared))
    by_row = tuple(place >= count for place in range(len(leaves)))
    types = map(jax.typeof, leaves)
    shapes = tuple(
        jax.ShapeDtypeStruct(each.shape[own:], each.dtype)
        for each, own in zip(types, by_row, strict=True)
    )
    return Program(kernel, static, structure, shapes, by_row)


@functools.lru_cache(maxsize=256)
def _traced(program: Program, target: Target, x64: bool) -> tuple[ClosedJaxpr, PyTree]:
    call = functools.partial(program.call, target)
    with pool.is_offered(False):
        return jax.make_jaxpr(call, return_shape=True)(*program.shapes)


def traced(program: Program, target: Target = Target.CORE) -> tuple[ClosedJaxpr, PyTree]:
    """The jaxpr for one chain, and the shapes of its results."""
    return _traced(program, target, jax.enable_x64.value)


@functools.lru_cache(maxsize=256)
def _built(program: Program, target: Target, x64: bool) -> Any:
    jaxpr = traced(program, target)[0]
    try:
        function = printer.print_function(jaxpr, program.by_row)
        if target is Target.CORE:
            return cpu.Compiled(function)
        cuda.warp()
        return function
    except printer.Unprintable as error:
        return f"the printer does not know {error}"
    except clang.Unavailable as error:
        return str(error)
    except Exception as error:  # a later JAX may give an operation settings of another form
        return f"the printer failed ({type(error).__name__}: {str(error)[:200]})"


def for_cpu(program: Program) -> cpu.Compiled | str:
    """The compiled kernel, or why there is none."""
    return _built(program, Target.CORE, jax.enable_x64.value)


def for_cuda(program: Program) -> printer.Function | str:
    """The printed kernel, or why there is none."""
    return _built(program, Target.THREAD, jax.enable_x64.value)
