"""A JAX primitive that runs a kernel for all chains, fused or in lockstep.

The choice is made when JAX lowers the primitive, that is, translates it for the compiler. Only then
is it known whether a user's function is meant for a CPU, a GPU, a TPU or for export.
"""

import functools
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.core import ShapedArray
from jax.extend.core import Primitive
from jax.interpreters import batching, mlir
from jaxtyping import PyTree

from jaxgraphs.backend.fused import cuda, guard, program
from jaxgraphs.backend.fused.program import Program
from jaxgraphs.backend.targets import Target
from jaxgraphs.base.types import Data

_CHAINS = Primitive("jaxgraphs_chains")
_CHAINS.multiple_results = True
_TARGETS: dict[str | None, Target] = {"cpu": Target.CPU, "tpu": Target.TPU}
_EXPORTED = "the fused kernel cannot be exported. Call the function without jax.export to use it"
_PARTITIONED = (
    "XLA cannot split the fused kernel among devices. Use shard_map, or a mesh of one axis and "
    "a number of chains that it divides"
)


def call(kernel: Program, schedule: str, leaves: Sequence[Data]) -> PyTree:
    """Run `kernel` for all chains on the flattened arguments `leaves`.

    `schedule` is the name of a GPU's layout, or a schedule as in `devices.over_chains`. Where the
    kernel cannot be fused, it runs in lockstep.
    """
    shapes, structure = jax.tree.flatten(program.traced(kernel)[1])
    leaves = [lax.stop_gradient(jnp.asarray(leaf)) for leaf in leaves]
    # Under `shard_map` the results vary over every mesh axis that any operand varies over. So does
    # this number, whose only use is to lend its type to the results.
    witness = sum(leaf.ravel()[:1].astype(jnp.int32).sum() for leaf in leaves)
    results = _CHAINS.bind(witness, *leaves, kernel=kernel, shapes=tuple(shapes), schedule=schedule)
    return jax.tree.unflatten(structure, results)


def _result_types(
    witness: ShapedArray, *leaves: ShapedArray, kernel: Program, shapes: tuple, **_: object
) -> list[ShapedArray]:
    chains = leaves[kernel.by_row.index(True)].shape[0]
    return [
        witness.update(shape=(chains, *each.shape), dtype=each.dtype, weak_type=False)
        for each in shapes
    ]


def _batch(
    operands: Sequence[Array], axes: Sequence[int | None], *, kernel: Program, **rest: object
) -> tuple[list[Array], list[int]]:
    """Apply the primitive under `vmap`, by treating the mapped axis as further chains."""
    size = next(x.shape[axis] for x, axis in zip(operands, axes, strict=True) if axis is not None)
    witness, *leaves = (
        x if axis is None else jnp.moveaxis(x, axis, 0)
        for x, axis in zip(operands, axes, strict=True)
    )
    mapped = [axis is not None for axis in axes[1:]]
    first = kernel.by_row.index(True)
    chains = leaves[first].shape[1 if mapped[first] else 0]
    by_row = tuple(own or varies for own, varies in zip(kernel.by_row, mapped, strict=True))
    for place, shape in enumerate(each.shape for each in kernel.shapes):
        if by_row[place]:
            rows = leaves[place] if kernel.by_row[place] else leaves[place][:, None]
            leaves[place] = jnp.broadcast_to(rows, (size, chains, *shape)).reshape(
                size * chains, *shape
            )
    results = _CHAINS.bind(witness.sum(), *leaves, kernel=replace(kernel, by_row=by_row), **rest)
    return [each.reshape(size, chains, *each.shape[1:]) for each in results], [0] * len(results)


def _is_partitioned(context: mlir.LoweringRuleContext) -> bool:
    """Return whether XLA will split the program among devices, which it cannot do to a kernel."""
    axes = context.module_context.axis_context
    if hasattr(axes, "manual_axes") and hasattr(axes, "mesh"):
        return any(
            axes.mesh.shape[name] > 1 for name in set(axes.mesh.axis_names) - axes.manual_axes
        )
    return getattr(axes, "num_devices", 1) > 1


def _implementation(
    platform: str | None,
    schedule: str,
    obstacle: str,
    kernel: Program,
    shapes: Sequence[jax.ShapeDtypeStruct],
    *given: Array,
) -> Sequence[Array]:
    """Compute the primitive on `platform`, with a fused kernel if one is wanted and possible.

    `obstacle` says why the surrounding program cannot hold a fused kernel, or is "" if it can.
    """
    if platform == "cpu" and schedule != "lockstep":
        compiled = obstacle or program.for_cpu(kernel)
        if not isinstance(compiled, str):
            return compiled.traced(shapes, given)
    if platform == "cuda" and schedule not in ("auto", "lockstep"):
        function = obstacle or program.for_cuda(kernel)
        if not isinstance(function, str):
            layout = cuda.layouts(function)[0] if schedule == "fused" else schedule
            return cuda.traced(function, layout, kernel.by_row, shapes, given)
        # Only the program being lowered falls back, so the fault is not recorded for the kernel.
        guard.warn(None, "the lockstep schedule", function)
    target = _TARGETS.get(platform, Target.ACCELERATOR)
    pools = not obstacle and platform != "cpu"
    return jax.tree.leaves(kernel.plain(target, "lockstep", *given, pools=pools))


def _lower(
    platform: str | None,
    context: mlir.LoweringRuleContext,
    witness: mlir.ir.Value,
    *leaves: mlir.ir.Value,
    kernel: Program,
    schedule: str,
    **_: object,
) -> Any:
    """Lower the primitive for `platform`. None stands for any platform without a rule."""

    def bare(avals: Sequence[Any]) -> list[Any]:
        """Keep only shapes and dtypes. Within one shard, the other shards do not matter."""
        return [jax.core.ShapedArray(each.shape, each.dtype) for each in avals]

    if context.module_context.lowering_parameters.for_export:
        obstacle = _EXPORTED
    else:
        obstacle = _PARTITIONED if _is_partitioned(context) else ""
    shapes = bare(context.avals_out)
    context = context.replace(avals_in=bare(context.avals_in[1:]), avals_out=shapes)
    function = functools.partial(_implementation, platform, schedule, obstacle, kernel, shapes)
    return mlir.lower_fun(function, multiple_results=True)(context, *leaves)


def _run(*operands: Array, **settings: object) -> Sequence[Array]:
    """Evaluate the primitive outside `jit`, by compiling it on its own."""
    with jax.disable_jit(False):
        return jax.jit(functools.partial(_CHAINS.bind, **settings))(*operands)


_CHAINS.def_impl(_run)
_CHAINS.def_abstract_eval(_result_types)
batching.primitive_batchers[_CHAINS] = _batch
for _platform in (None, "cpu", "cuda", "tpu"):
    mlir.register_lowering(_CHAINS, functools.partial(_lower, _platform), _platform)
