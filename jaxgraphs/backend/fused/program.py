"""A kernel for one chain at given shapes, and each form in which it can run."""

import contextlib
import functools
from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import jax
from jax.extend.core import ClosedJaxpr
from jaxtyping import PyTree

from jaxgraphs.backend import codegen, libraries, pool, targets
from jaxgraphs.backend.fused import compiler, cpu
from jaxgraphs.backend.targets import Target
from jaxgraphs.base.types import Data, OfChain

# The kernels that stay in memory, of about a megabyte each. The largest job uses about twenty.
CACHED = 64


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

        def every() -> PyTree:
            with pool.is_offered(pools and schedule == "lockstep"):
                if schedule == "lockstep":
                    return jax.vmap(one, axis_name=pool.AXIS)(rows)
                return jax.lax.map(one, rows)

        if target is Target.CPU and libraries.uses_lapack(traced(self)[0]):
            return libraries.matrix_by_matrix(every)
        return every()

    def inlined(self, *leaves: Data) -> list[Data]:
        """The results for all chains, as part of another kernel that is being printed."""
        target = targets.target.value
        if len(leaves[self.by_row.index(True)]) > 1:
            return jax.tree.leaves(self.plain(target, "sequential", *leaves))
        row = [leaf[0] if own else leaf for leaf, own in zip(leaves, self.by_row, strict=True)]
        return [jax.numpy.asarray(each)[None] for each in jax.tree.leaves(self.call(target, *row))]


@functools.lru_cache(maxsize=CACHED)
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


@functools.lru_cache(maxsize=CACHED)
def _traced(program: Program, target: Target, x64: bool) -> tuple[ClosedJaxpr, PyTree]:
    call = functools.partial(program.call, target)
    with pool.is_offered(False):
        return jax.make_jaxpr(call, return_shape=True)(*program.shapes)


def traced(program: Program, target: Target = Target.CORE) -> tuple[ClosedJaxpr, PyTree]:
    """The jaxpr for one chain, and the shapes of its results."""
    return _traced(program, target, jax.enable_x64.value)


@functools.lru_cache(maxsize=CACHED)
def _printed(program: Program, target: Target, x64: bool) -> codegen.Function | str:
    jaxpr = traced(program, target)[0]
    try:
        with targets.target(target):
            return codegen.generate_function(jaxpr)
    except codegen.UnsupportedPrimitive as error:
        return f"the fused kernel does not support {error}. Write your function without it"
    except Exception as error:  # a later JAX may give an operation settings of another form
        cause = f"{type(error).__name__}: {str(error)[:200]}"
        return f"generating the fused kernel failed ({cause}). Try an earlier release of JAX"


def generated(program: Program, target: Target = Target.CORE) -> codegen.Function | str:
    """The kernel's source code, or why there is none and the remedy."""
    return _printed(program, target, jax.enable_x64.value)


def unsupported(jaxpr: ClosedJaxpr) -> str:
    """What in a user's function keeps it out of a fused kernel, or "" if nothing does."""
    try:
        with targets.target(Target.CORE), contextlib.suppress(TypeError, KeyError):
            codegen.generate_function(jaxpr)  # `printed` reports any other failure
    except codegen.UnsupportedPrimitive as error:
        return str(error)
    return ""


@functools.lru_cache(maxsize=CACHED)
def _compiled(program: Program, x64: bool) -> cpu.Compiled | str:
    if isinstance(function := generated(program), str):
        return function
    try:
        return cpu.Compiled(function, program.by_row)
    except compiler.Unavailable as error:
        return str(error)


def for_cpu(program: Program) -> cpu.Compiled | str:
    """The kernel compiled for this machine's cores, or why there is none and the remedy."""
    return _compiled(program, jax.enable_x64.value)


def for_cuda(program: Program) -> codegen.Function | str:
    """The kernel's source code for a GPU thread, or why there is none and the remedy."""
    return generated(program, Target.THREAD)
