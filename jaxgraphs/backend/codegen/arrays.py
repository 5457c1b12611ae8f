"""Operations that rearrange or combine the elements of arrays, at places known in advance."""

import math
from collections.abc import Callable, Sequence

import numpy as np
from jax.extend.core import JaxprEqn

from jaxgraphs.backend.codegen.elementwise import expression
from jaxgraphs.backend.codegen.values import (
    Index,
    Like,
    UnsupportedPrimitive,
    Value,
    flat,
    literal,
    spread,
    squeezed,
    types_of,
)
from jaxgraphs.backend.codegen.writer import COUNTER, Writer

Rule = Callable[[Writer, JaxprEqn, Sequence[Value]], list[Value]]

_FOLDS = {"sum": "add", "prod": "mul", "max": "max", "min": "min", "and": "and", "or": "or"}
_LARGEST_PRODUCT = 2**16  # multiplications


def rearranged(writer: Writer, like: Like, value: Value, source: Callable[[Index], Index]) -> Value:
    """Element `index` of the result is element `source(index)` of `value`."""
    writer.settle([value])

    def recipe(index: Index) -> str:
        places = zip(source(index), value.shape, strict=True)
        return writer.at(value, tuple("0" if length == 1 else at for at, length in places))

    result = writer.compute(like, recipe, value)
    result.constant = value.constant
    return result


def reshaped(writer: Writer, value: Value, shape: tuple[int, ...]) -> Value:
    if value.buffer:
        return writer.view(value.buffer, shape)

    def source(index: Index) -> Index:
        if squeezed(shape) == squeezed(value.shape):
            return spread((at for at, n in zip(index, shape, strict=True) if n != 1), value.shape)
        steps = [math.prod(value.shape[axis + 1 :]) for axis in range(len(value.shape))]
        place = flat(index, shape)
        return tuple(
            f"(i64)((u32){place} / {step} % {length})"
            for step, length in zip(steps, value.shape, strict=True)
        )

    like = Value(shape, value.dtype)
    if squeezed(shape) != squeezed(value.shape):
        writer.settle([value], cheap=0)
        return (
            reshaped(writer, value, shape)
            if value.buffer
            else rearranged(writer, like, value, source)
        )
    result = writer.compute(like, lambda index: writer.at(value, source(index)), value)
    result.constant = value.constant
    return result


def shifted(index: Index, starts: Sequence[int | str], steps: Sequence[int] | None = None) -> Index:
    return tuple(
        at if (start, step) == (0, 1) else f"({start} + {at} * {step})"
        for at, start, step in zip(index, starts, steps or [1] * len(index), strict=True)
    )


def _rearrange(writer: Writer, equation: JaxprEqn, operands: Sequence[Value]) -> list[Value]:
    name, settings, result = equation.primitive.name, equation.params, types_of(equation.outvars)[0]
    (value,) = operands
    if name == "reshape" and settings["dimensions"] is not None:
        raise UnsupportedPrimitive("a reshape that transposes")
    in_order = name == "broadcast_in_dim" and value.size == result.size
    in_order = in_order and list(settings["broadcast_dimensions"]) == sorted(
        settings["broadcast_dimensions"]
    )
    if name in ("reshape", "squeeze") or in_order:
        return [reshaped(writer, value, result.shape)]

    def source(index: Index) -> Index:
        if name == "broadcast_in_dim":
            return tuple(index[axis] for axis in settings["broadcast_dimensions"])
        if name == "transpose":
            return tuple(index[axis] for axis in np.argsort(settings["permutation"]))
        if name == "slice":
            return shifted(index, settings["start_indices"], settings["strides"])
        if name == "tile":
            return tuple(f"({at} % {n})" for at, n in zip(index, value.shape, strict=True))
        return tuple(
            f"({n - 1} - {at})" if axis in settings["dimensions"] else at
            for axis, (at, n) in enumerate(zip(index, value.shape, strict=True))
        )

    return [rearranged(writer, result, value, source)]


def _iota(writer: Writer, equation: JaxprEqn, operands: Sequence[Value]) -> list[Value]:
    axis = equation.params["dimension"]
    return [writer.compute(types_of(equation.outvars)[0], lambda index: f"(i32){index[axis]}")]


def _empty(writer: Writer, equation: JaxprEqn, operands: Sequence[Value]) -> list[Value]:
    result = types_of(equation.outvars)[0]
    return [writer.view(writer.unfilled(result.dtype, result.shape), result.shape)]


def common_form(platforms: Sequence[Sequence[str] | None]) -> int:
    """Which form of a function such as `jnp.diag` serves CPUs and GPUs alike."""
    named = {name for names in platforms for name in names or ()}
    if None not in platforms or named & {"cpu", "cuda", "gpu"}:
        raise UnsupportedPrimitive("a choice by platform")
    return platforms.index(None)


def _platform(writer: Writer, equation: JaxprEqn, operands: Sequence[Value]) -> list[Value]:
    return [writer.known(common_form(equation.params["platforms"]), types_of(equation.outvars)[0])]


def _along(axis: int, rank: int, start: int) -> list[int]:
    return [start * (each == axis) for each in range(rank)]


def _join(writer: Writer, equation: JaxprEqn, operands: Sequence[Value]) -> list[Value]:
    """`concatenate` and `stack`."""
    result, stacks = types_of(equation.outvars)[0], "dimension" not in equation.params
    axis = equation.params["axis" if stacks else "dimension"]
    buffer, start = writer.allocate(result.dtype, result.shape), 0
    for part in operands:
        with writer.each(part.shape, "COPYING") as index:
            place = (*index[:axis], "0", *index[axis:]) if stacks else index
            place = shifted(place, _along(axis, len(place), start))
            writer.emit(f"{buffer.cell(place, result.shape)} = {writer.at(part, index)};")
        start += 1 if stacks else part.shape[axis]
    return [writer.view(buffer, result.shape)]


def _separate(writer: Writer, equation: JaxprEqn, operands: Sequence[Value]) -> list[Value]:
    """`split` and `unstack`."""
    (value,), axis, start, parts = operands, equation.params["axis"], 0, []
    unstacks = equation.primitive.name == "unstack"
    for result in types_of(equation.outvars):

        def source(index: Index, start: int = start) -> Index:
            place = (*index[:axis], "0", *index[axis:]) if unstacks else index
            return shifted(place, _along(axis, len(place), start))

        parts.append(rearranged(writer, result, value, source))
        start += 1 if unstacks else result.shape[axis]
    return parts


def _pad(writer: Writer, equation: JaxprEqn, operands: Sequence[Value]) -> list[Value]:
    (value, filler), result = operands, types_of(equation.outvars)[0]
    margins = equation.params["padding_config"]
    if any(min(margin) < 0 for margin in margins):
        raise UnsupportedPrimitive("negative padding")
    buffer = writer.allocate(result.dtype, result.shape)
    writer.fill([(buffer, rearranged(writer, result, filler, lambda _: ()))])
    with writer.each(value.shape) as index:
        place = shifted(index, [low for low, _, _ in margins], [gap + 1 for _, _, gap in margins])
        writer.emit(f"{buffer.cell(place, result.shape)} = {writer.at(value, index)};")
    return [writer.view(buffer, result.shape)]


def _neutral(fold: str, dtype: np.dtype) -> float:
    if fold in ("add", "or", "mul"):
        return int(fold == "mul")
    if fold == "and":
        return ~dtype.type(0)
    if dtype.kind in "iu":
        return np.iinfo(dtype).max if fold == "min" else np.iinfo(dtype).min
    return fold == "min" if dtype.kind == "b" else np.inf * (1 if fold == "min" else -1)


def _fold(writer: Writer, equation: JaxprEqn, operands: Sequence[Value]) -> list[Value]:
    """Reductions, their running forms, and the places of extremes."""
    name, settings, result = equation.primitive.name, equation.params, types_of(equation.outvars)[0]
    (value,) = operands
    fold = _FOLDS[name.removeprefix("reduce_").removeprefix("cum").removeprefix("arg")]
    running, locates = name.startswith("cum"), name.startswith("arg")
    axes = [settings["axis"]] if running else settings["axes"]
    kept = [axis for axis in range(len(value.shape)) if axis not in axes]
    shape = tuple(value.shape[axis] for axis in kept)
    # Taken in order, a float32 sum of many terms would lose its small ones.
    dtype = np.dtype(np.float64) if value.dtype.kind == "f" and fold == "add" else value.dtype
    writer.settle(each for each in operands if each in writer.live())
    totals, buffer = writer.allocate(dtype, shape), writer.allocate(result.dtype, result.shape)
    with writer.each(shape) as place:
        writer.emit(f"{totals.cell(place, shape)} = {literal(_neutral(fold, dtype), dtype)};")
        if locates:
            writer.emit(f"{buffer.cell(place, shape)} = 0;")
    with writer.each(value.shape) if kept else writer.each_of(value) as index:
        if settings.get("reverse"):
            backwards = f"({value.shape[axes[0]] - 1} - {index[axes[0]]})"
            index = (*index[: axes[0]], backwards, *index[axes[0] + 1 :])
        place = tuple(index[axis] for axis in kept)
        total, term = totals.cell(place, shape), writer.let(dtype, writer.at(value, index))
        after = writer.let(dtype, expression(fold, dtype, total, term))
        if locates:
            where = writer.let(COUNTER, index[axes[0]])
            changes = f"{after} != {total} && {total} == {total}"  # the first NaN stays
            writer.emit(f"if ({changes}) {buffer.cell(place, shape)} = {where};")
        writer.emit(f"{total} = {after};")
        if running:
            writer.emit(f"{buffer.cell(index, result.shape)} = {after};")
    if not (running or locates):
        writer.fill([(buffer, Value(shape, dtype, buffer=totals))])
    return [writer.view(buffer, result.shape)]


def _product(writer: Writer, equation: JaxprEqn, operands: Sequence[Value]) -> list[Value]:
    """`dot_general`, by plain loops. XLA is far quicker at large ones."""
    summed, batched = equation.params["dimension_numbers"]
    result = types_of(equation.outvars)[0]
    inner = tuple(operands[0].shape[axis] for axis in summed[0])
    if result.size * math.prod(inner) > _LARGEST_PRODUCT or result.dtype.kind == "b":
        raise UnsupportedPrimitive("a large or boolean dot_general")
    dtype = np.dtype(np.float64) if result.dtype.kind == "f" else result.dtype
    writer.settle(operands, cheap=0)
    buffer = writer.allocate(result.dtype, result.shape)
    with writer.each(result.shape) as outer:
        total = writer.let(dtype, literal(0, dtype))
        with writer.each(inner) as counters:
            free, factors = iter(outer[len(batched[0]) :]), []
            for value, own_summed, own_batched in zip(operands, summed, batched, strict=True):
                given = dict(zip([*own_summed, *own_batched], [*counters, *outer], strict=False))
                index = tuple(given.get(axis) or next(free) for axis in range(len(value.shape)))
                factors.append(writer.let(dtype, writer.at(value, index)))
            term = writer.let(dtype, expression("mul", dtype, *factors))
            writer.emit(f"{total} = {expression('add', dtype, total, term)};")
        writer.emit(f"{buffer.cell(outer, result.shape)} = {total};")
    return [writer.view(buffer, result.shape)]


RULES: dict[str, Rule] = {
    "dot_general": _product,
    "empty": _empty,
    "iota": _iota,
    "pad": _pad,
    "platform_index": _platform,
    **dict.fromkeys(["concatenate", "stack"], _join),
    **dict.fromkeys(["split", "unstack"], _separate),
    **dict.fromkeys(
        "broadcast_in_dim reshape rev slice squeeze tile transpose".split(), _rearrange
    ),
    **dict.fromkeys("argmax argmin cummax cummin cumprod cumsum".split(), _fold),
    **{f"reduce_{name}": _fold for name in _FOLDS},
}
