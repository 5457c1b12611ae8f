"""Translate the operations that rearrange or reduce arrays, at positions known in advance.

Slices, transposes and broadcasts only change the index at which their operand is read, so they stay
lazy. Concatenations, reductions and matrix products write their results to buffers.
"""

import functools
import itertools
import math
from collections.abc import Callable, Sequence

import numpy as np

from jaxgraphs.backend.codegen.elementwise import expression
from jaxgraphs.backend.codegen.values import (
    Index,
    Operation,
    Shaped,
    UnsupportedPrimitive,
    Value,
    flat,
    literal,
    spread,
    squeezed,
)
from jaxgraphs.backend.codegen.writer import COUNTER, LOCAL_SIZE, Writer

Rule = Callable[[Writer, Operation], list[Value]]

_REDUCTIONS = {"sum": "add", "prod": "mul", "max": "max", "min": "min", "and": "and", "or": "or"}
# The most multiplications in a `dot_general`. XLA's matrix routines are far quicker than plain
# loops at large products, so a kernel that contains one is better left to plain JAX.
_LARGEST_PRODUCT = 2**16


def rearranged(
    writer: Writer, like: Shaped, value: Value, source: Callable[[Index], Index]
) -> Value:
    """Return the value whose element `index` is the element `source(index)` of `value`."""
    writer.materialize([value])

    def recipe(index: Index) -> str:
        places = zip(source(index), value.shape, strict=True)
        return writer.load(value, tuple("0" if length == 1 else at for at, length in places))

    return writer.compute(like, recipe, value, constant=value.constant)


def _reshaped(writer: Writer, value: Value, like: Shaped) -> Value:
    """Return `value` in the shape of `like`."""
    keeps_axes = squeezed(like.shape) == squeezed(value.shape)
    if not keeps_axes:  # a buffer can be reshaped without the divisions below
        writer.materialize([value], cheap=0)
    if value.buffer:
        return writer.view(value.buffer, like.shape)

    def source(index: Index) -> Index:
        if keeps_axes:
            counters = (at for at, n in zip(index, like.shape, strict=True) if n != 1)
            return spread(counters, value.shape)
        offset = flat(index, like.shape)
        return tuple(
            "0" if n == 1 else f"(i64)((u32){offset} / {math.prod(value.shape[axis + 1 :])} % {n})"
            for axis, n in enumerate(value.shape)
        )

    return writer.compute(
        like, lambda index: writer.load(value, source(index)), value, constant=value.constant
    )


def shifted(index: Index, starts: Sequence[int | str], steps: Sequence[int] | None = None) -> Index:
    """Return the index `start + step * index` along each axis. The steps are 1 by default."""
    return tuple(
        at if (start, step) == (0, 1) else f"({start} + {at} * {step})"
        for at, start, step in zip(index, starts, steps or [1] * len(index), strict=True)
    )


def _reshape(writer: Writer, op: Operation) -> list[Value]:
    if op.name == "reshape" and op.params["dimensions"] is not None:
        raise UnsupportedPrimitive("a reshape that transposes")
    return [_reshaped(writer, op.operands[0], op.result)]


def _broadcast(writer: Writer, op: Operation) -> list[Value]:
    (value,) = op.operands
    axes = list(op.params["broadcast_dimensions"])
    if value.size == op.result.size and axes == sorted(axes):
        return [_reshaped(writer, value, op.result)]
    return [rearranged(writer, op.result, value, lambda index: tuple(index[a] for a in axes))]


def _rearrange(writer: Writer, op: Operation) -> list[Value]:
    """Translate `transpose`, `slice`, `tile` and `rev`."""
    (value,) = op.operands

    def source(index: Index) -> Index:
        if op.name == "transpose":
            return tuple(index[axis] for axis in np.argsort(op.params["permutation"]))
        if op.name == "slice":
            return shifted(index, op.params["start_indices"], op.params["strides"])
        if op.name == "tile":
            return tuple(f"({at} % {n})" for at, n in zip(index, value.shape, strict=True))
        return tuple(
            f"({n - 1} - {at})" if axis in op.params["dimensions"] else at
            for axis, (at, n) in enumerate(zip(index, value.shape, strict=True))
        )

    return [rearranged(writer, op.result, value, source)]


def _iota(writer: Writer, op: Operation) -> list[Value]:
    return [writer.compute(op.result, lambda index: f"(i32){index[op.params['dimension']]}")]


def _empty(writer: Writer, op: Operation) -> list[Value]:
    """Translate `lax.empty`. C++ may not read an unset local variable, so a small array is set."""
    buffer = writer.allocate(op.result.dtype, op.result.shape)
    if buffer.size <= LOCAL_SIZE:
        with writer.loop(op.result.shape) as index:
            writer.emit(f"{buffer.cell(index, op.result.shape)} = 0;")
    return [writer.view(buffer, op.result.shape)]


def default_branch(platforms: Sequence[Sequence[str] | None]) -> int:
    """Return which branch of a platform-dependent function serves both CPUs and GPUs.

    Some JAX functions, such as `jnp.diag`, have a default branch and others for certain platforms.
    """
    named = {name for names in platforms for name in names or ()}
    if None not in platforms or named & {"cpu", "cuda", "gpu"}:
        raise UnsupportedPrimitive("a choice by platform")
    return platforms.index(None)


def _platform(writer: Writer, op: Operation) -> list[Value]:
    return [writer.known(default_branch(op.params["platforms"]), op.result)]


def _in_whole(axis: int, start: int, is_stacked: bool, index: Index) -> Index:
    """Turn an index into one part of an array into an index into the whole array.

    The part begins at `start` along `axis`. If it `is_stacked`, it does not have that axis itself.
    """
    place = (*index[:axis], "0", *index[axis:]) if is_stacked else index
    return shifted(place, [start if each == axis else 0 for each in range(len(place))])


def _join(writer: Writer, op: Operation) -> list[Value]:
    """Translate `concatenate` and `stack`."""
    stacks = "dimension" not in op.params
    axis = op.params["axis" if stacks else "dimension"]
    buffer = writer.allocate(op.result.dtype, op.result.shape)
    start = 0
    for part in op.operands:
        place = functools.partial(_in_whole, axis, start, stacks)
        writer.paste(buffer, op.result.shape, part, place, "COPYING")
        start += 1 if stacks else part.shape[axis]
    return [writer.view(buffer, op.result.shape)]


def _separate(writer: Writer, op: Operation) -> list[Value]:
    """Translate `split` and `unstack`."""
    axis, unstacks = op.params["axis"], op.name == "unstack"
    lengths = [1 if unstacks else result.shape[axis] for result in op.results]
    return [
        rearranged(
            writer, result, op.operands[0], functools.partial(_in_whole, axis, start, unstacks)
        )
        for result, start in zip(op.results, itertools.accumulate(lengths, initial=0), strict=False)
    ]


def _pad(writer: Writer, op: Operation) -> list[Value]:
    """Translate `pad`, by filling the result and then copying the operand into it."""
    value, filler = op.operands
    margins = op.params["padding_config"]
    if any(min(margin) < 0 for margin in margins):
        raise UnsupportedPrimitive("negative padding")
    buffer = writer.allocate(op.result.dtype, op.result.shape)
    writer.fill([(buffer, rearranged(writer, op.result, filler, lambda _: ()))])
    starts, steps = [low for low, _, _ in margins], [gap + 1 for _, _, gap in margins]
    writer.paste(buffer, op.result.shape, value, lambda index: shifted(index, starts, steps))
    return [writer.view(buffer, op.result.shape)]


def _identity(fold: str, dtype: np.dtype) -> float:
    """Return the identity element of a reduction, from which its total starts."""
    if fold in ("add", "or", "mul"):
        return int(fold == "mul")
    if fold == "and":
        return ~dtype.type(0)
    if dtype.kind in "iu":
        return np.iinfo(dtype).max if fold == "min" else np.iinfo(dtype).min
    return fold == "min" if dtype.kind == "b" else (np.inf if fold == "min" else -np.inf)


def _reduce(writer: Writer, op: Operation) -> list[Value]:
    """Translate reductions such as `sum`, their cumulative forms, and `argmin` and `argmax`."""
    (value,) = op.operands
    fold = _REDUCTIONS[op.name.removeprefix("reduce_").removeprefix("cum").removeprefix("arg")]
    running, locates = op.name.startswith("cum"), op.name.startswith("arg")
    axes = [op.params["axis"]] if running else op.params["axes"]
    kept = [axis for axis in range(len(value.shape)) if axis not in axes]
    shape = tuple(value.shape[axis] for axis in kept)
    # Taken in order, a float32 sum of many terms would lose its small ones.
    dtype = np.dtype(np.float64) if value.dtype.kind == "f" and fold == "add" else value.dtype
    writer.materialize(each for each in op.operands if each in writer.live())
    totals, buffer = (
        writer.allocate(dtype, shape),
        writer.allocate(op.result.dtype, op.result.shape),
    )
    with writer.loop(shape) as place:
        writer.emit(f"{totals.cell(place, shape)} = {literal(_identity(fold, dtype), dtype)};")
        if locates:
            writer.emit(f"{buffer.cell(place, shape)} = 0;")
    with writer.loop(value.shape) if kept else writer.loop_over(value) as index:
        if op.params.get("reverse"):
            backwards = f"({value.shape[axes[0]] - 1} - {index[axes[0]]})"
            index = (*index[: axes[0]], backwards, *index[axes[0] + 1 :])
        place = tuple(index[axis] for axis in kept)
        total, term = totals.cell(place, shape), writer.declare(dtype, writer.load(value, index))
        after = writer.declare(dtype, expression(fold, dtype, total, term))
        if locates:
            where = writer.declare(COUNTER, index[axes[0]])
            changes = f"{after} != {total} && {total} == {total}"  # the first NaN stays
            writer.emit(f"if ({changes}) {buffer.cell(place, shape)} = {where};")
        writer.emit(f"{total} = {after};")
        if running:
            writer.emit(f"{buffer.cell(index, op.result.shape)} = {after};")
    if not (running or locates):
        writer.fill([(buffer, Value(shape, dtype, buffer=totals))])
    return [writer.view(buffer, op.result.shape)]


def _product(writer: Writer, op: Operation) -> list[Value]:
    """Translate `dot_general` into plain loops. Floats are summed in double precision."""
    summed, batched = op.params["dimension_numbers"]
    inner = tuple(op.operands[0].shape[axis] for axis in summed[0])
    if op.result.size * math.prod(inner) > _LARGEST_PRODUCT or op.result.dtype.kind == "b":
        raise UnsupportedPrimitive("a large or boolean dot_general")
    dtype = np.dtype(np.float64) if op.result.dtype.kind == "f" else op.result.dtype
    writer.materialize(op.operands, cheap=0)
    buffer = writer.allocate(op.result.dtype, op.result.shape)
    with writer.loop(op.result.shape) as outer:
        total = writer.declare(dtype, literal(0, dtype))
        with writer.loop(inner) as counters:
            free, factors = iter(outer[len(batched[0]) :]), []
            for value, own_summed, own_batched in zip(op.operands, summed, batched, strict=True):
                given = dict(zip([*own_summed, *own_batched], [*counters, *outer], strict=False))
                index = tuple(given.get(axis) or next(free) for axis in range(len(value.shape)))
                factors.append(writer.declare(dtype, writer.load(value, index)))
            term = writer.declare(dtype, expression("mul", dtype, *factors))
            writer.emit(f"{total} = {expression('add', dtype, total, term)};")
        writer.emit(f"{buffer.cell(outer, op.result.shape)} = {total};")
    return [writer.view(buffer, op.result.shape)]


RULES: dict[str, Rule] = {
    "broadcast_in_dim": _broadcast,
    "dot_general": _product,
    "empty": _empty,
    "iota": _iota,
    "pad": _pad,
    "platform_index": _platform,
    **dict.fromkeys(["concatenate", "stack"], _join),
    **dict.fromkeys(["split", "unstack"], _separate),
    **dict.fromkeys(["reshape", "squeeze"], _reshape),
    **dict.fromkeys(["rev", "slice", "tile", "transpose"], _rearrange),
    **dict.fromkeys("argmax argmin cummax cummin cumprod cumsum".split(), _reduce),
    **{f"reduce_{name}": _reduce for name in _REDUCTIONS},
}
