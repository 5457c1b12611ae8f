"""Bind a kernel to the shapes of its arguments, and trace, translate and compile it on demand.

Each stage is cached. A stage that can fail returns, in place of its result, a string with the cause
and the remedy. The caller then falls back to plain JAX.
"""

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
from jaxgraphs.base.types import ChainFunction, Data

# The number of kernels that stay in memory. Each takes about a megabyte, and the largest job uses
# about twenty.
CACHED = 64


@dataclass(frozen=True)
class Program:
    """The call `kernel(*static, *arguments)` for one chain, with arguments of known shapes.

    Its `repr`, and so the names of its fields, enters the fingerprints that jobs store.
    """

    kernel: ChainFunction
    static: tuple[Hashable, ...]
    structure: jax.tree_util.PyTreeDef  # of the arguments
    shapes: tuple[jax.ShapeDtypeStruct, ...]  # of each flattened argument, for one chain
    by_row: tuple[bool, ...]  # for each argument, whether it has a row per chain or is shared

    def call(self, target: Target, *leaves: Data) -> PyTree:
        """Call the kernel for one chain, in its form for `target`."""
        with targets.target(target):
            return self.kernel(*self.static, *jax.tree.unflatten(self.structure, leaves))

    def plain(self, target: Target, schedule: str, *leaves: Data, pools: bool = False) -> PyTree:
        """Run all chains in plain JAX, in "lockstep" or else one after another.

        `pools` allows chains in lockstep to keep their memories in one `pool.Pool`.
        """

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
        """Return the results for all chains, computed as a part of another fused kernel."""
        target = targets.target.value
        if len(leaves[self.by_row.index(True)]) > 1:
            return jax.tree.leaves(self.plain(target, "sequential", *leaves))
        row = [leaf[0] if own else leaf for leaf, own in zip(leaves, self.by_row, strict=True)]
        return [jax.numpy.asarray(each)[None] for each in jax.tree.leaves(self.call(target, *row))]


@functools.lru_cache(maxsize=CACHED)
def can_vmap(program: Program) -> bool:
    """Return whether the kernel can run in lockstep. `vmap` refuses some callbacks to Python."""
    pairs = zip(program.shapes, program.by_row, strict=True)
    shapes = [each.update(shape=(2, *each.shape)) if own else each for each, own in pairs]
    try:
        jax.eval_shape(functools.partial(program.plain, Target.ACCELERATOR, "lockstep"), *shapes)
    except NotImplementedError:
        return False
    return True


def of(kernel: ChainFunction, static: tuple, shared: tuple, rows: tuple) -> Program:
    """Return the `Program` for arguments as `devices.over_chains` takes them."""
    leaves, structure = jax.tree.flatten((*shared, *rows))
    count = len(jax.tree.leaves(shared))
    by_row = tuple(place >= count for place in range(len(leaves)))
    types = map(jax.typeof, leaves)
    shapes = tuple(
        jax.ShapeDtypeStruct(each.shape[1:] if own else each.shape, each.dtype)
        for each, own in zip(types, by_row, strict=True)
    )
    return Program(kernel, static, structure, shapes, by_row)


@functools.lru_cache(maxsize=CACHED)
def _traced(program: Program, target: Target, x64: bool) -> tuple[ClosedJaxpr, PyTree]:
    """Trace the kernel. Here and below, `x64` only keeps the two precisions apart in the cache."""
    call = functools.partial(program.call, target)
    with pool.is_offered(False):
        return jax.make_jaxpr(call, return_shape=True)(*program.shapes)


def traced(program: Program, target: Target = Target.CORE) -> tuple[ClosedJaxpr, PyTree]:
    """Return the jaxpr for one chain, and the shapes of its results."""
    return _traced(program, target, jax.enable_x64.value)


@functools.lru_cache(maxsize=CACHED)
def _generated(program: Program, target: Target, x64: bool) -> codegen.Function | str:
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
    """Return the kernel's C++ code, or else the reason why there is none and the remedy."""
    return _generated(program, target, jax.enable_x64.value)


def unsupported(jaxpr: ClosedJaxpr) -> str:
    """Return what keeps a user's function out of a fused kernel, or "" if nothing does."""
    try:
        with targets.target(Target.CORE), contextlib.suppress(TypeError, KeyError):
            codegen.generate_function(jaxpr)  # `generated` reports any other failure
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
    """Return the kernel compiled for this machine's cores, or else the reason and the remedy."""
    return _compiled(program, jax.enable_x64.value)


def for_cuda(program: Program) -> codegen.Function | str:
    """Return the kernel's C++ code for a GPU thread, or else the reason and the remedy."""
    return generated(program, Target.THREAD)
