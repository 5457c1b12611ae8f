"""A program over all chains as one JAX operation, whose form is chosen when it is lowered.

Only then is it known whether a user's function is for a CPU, a GPU, a TPU or for export.
"""

import functools
from collections.abc import Callable, Sequence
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
_TARGETS = {"cpu": Target.CPU, "tpu": Target.TPU}
_EXPORTED = "the fused kernel cannot be exported. Call the function without jax.export to use it"
_PARTITIONED = (
    "XLA cannot split the fused kernel among devices. Use shard_map, or a mesh of one axis and "
    "a number of chains that it divides"
)


def call(kernel: Program, schedule: str, leaves: Sequence[Data]) -> PyTree:
    """`schedule` is a GPU's layout, or as for `devices.over_chains`. Lockstep is the fallback."""
    shapes, structure = jax.tree.flatten(program.traced(kernel)[1])
    leaves = [lax.stop_gradient(jnp.asarray(leaf)) for leaf in leaves]
    # Under `shard_map` the results vary over every axis that an operand does, and so does this.
    witness = sum(leaf.ravel()[:1].astype(jnp.int32).sum() for leaf in leaves)
    settings = {"kernel": kernel, "shapes": tuple(shapes), "schedule": schedule}
    return jax.tree.unflatten(structure, _CHAINS.bind(witness, *leaves, **settings))


def _results(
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
    """A mapped axis becomes more chains."""
    size = next(x.shape[axis] for x, axis in zip(operands, axes, strict=True) if axis is not None)
    witness, *leaves = (
        x if axis is None else jnp.moveaxis(x, axis, 0)
        for x, axis in zip(operands, axes, strict=True)
    )
    mapped = [axis is not None for axis in axes[1:]]
    first = kernel.by_row.index(True)
    chains = leaves[first].shape[mapped[first]]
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
    """Whether XLA is to split the program among devices. It can split plain JAX, but no kernel."""
    axes = context.module_context.axis_context
    if hasattr(axes, "manual_axes") and hasattr(axes, "mesh"):
        return any(
            axes.mesh.shape[name] > 1 for name in set(axes.mesh.axis_names) - axes.manual_axes
        )
    return getattr(axes, "num_devices", 1) > 1


def _warn_of_lockstep(cause: str) -> None:
    """Only the program being lowered falls back, so the fault is not recorded for the kernel."""
    guard.warn(None, "the lockstep schedule", cause)


def _form(
    platform: str,
    schedule: str,
    whole: bool,
    kernel: Program,
    shapes: list[jax.ShapeDtypeStruct],
    *given: Array,
) -> Sequence[Array]:
    """`whole`: XLA will not split the chains among devices."""
    fused = platform if schedule != "lockstep" else None
    if fused == "cpu" and not isinstance(compiled := program.for_cpu(kernel), str):
        return compiled.traced(shapes, given)
    if fused == "cuda":
        if not isinstance(function := program.for_cuda(kernel), str):
            layout = cuda.layouts(function)[0] if schedule == "fused" else schedule
            return cuda.traced(function, layout, kernel.by_row, shapes, given)
        _warn_of_lockstep(function)
    target = _TARGETS.get(platform, Target.ACCELERATOR)
    pools = whole and platform != "cpu"
    return jax.tree.leaves(kernel.plain(target, "lockstep", *given, pools=pools))


def _lower(
    platform: str,
    context: mlir.LoweringRuleContext,
    witness: mlir.ir.Value,
    *leaves: mlir.ir.Value,
    kernel: Program,
    schedule: str,
    **_: object,
) -> Any:
    def bare(avals: Sequence[Any]) -> list[ShapedArray]:
        """Within one shard, how the operands vary over the others no longer matters."""
        return [jax.core.ShapedArray(each.shape, each.dtype) for each in avals]

    exported = context.module_context.lowering_parameters.for_export
    whole = not (exported or _is_partitioned(context))
    if schedule == "auto":
        schedule = "fused" if platform == "cpu" else "lockstep"
    if schedule != "lockstep" and not whole:
        schedule = "lockstep"
        if platform == "cuda":
            _warn_of_lockstep(_EXPORTED if exported else _PARTITIONED)
    context = context.replace(
        avals_in=bare(context.avals_in[1:]), avals_out=bare(context.avals_out)
    )
    form = functools.partial(_form, platform, schedule, whole, kernel, context.avals_out)
    return mlir.lower_fun(form, multiple_results=True)(context, *leaves)


def _run(*operands: Array, **settings: object) -> Sequence[Array]:
    with jax.disable_jit(False):
        return jax.jit(functools.partial(_CHAINS.bind, **settings))(*operands)


def _rule(platform: str) -> Callable[..., Any]:
    return lambda *arguments, **settings: _lower(platform, *arguments, **settings)


_CHAINS.def_impl(_run)
_CHAINS.def_abstract_eval(_results)
batching.primitive_batchers[_CHAINS] = _batch
mlir.register_lowering(_CHAINS, _rule("other"))
for _platform in ("cpu", "cuda", "tpu"):
    mlir.register_lowering(_CHAINS, _rule(_platform), _platform)
