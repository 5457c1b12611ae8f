"""Reads and writes at places that the data choose. Every index is clamped, or its write dropped."""

from collections.abc import Sequence

from jax import lax
from jax.extend.core import JaxprEqn

from jaxgraphs.backend.codegen.arrays import Rule, rearranged, shifted
from jaxgraphs.backend.codegen.elementwise import expression
from jaxgraphs.backend.codegen.values import (
    Index,
    Like,
    UnsupportedPrimitive,
    Value,
    c_type,
    literal,
    types_of,
)
from jaxgraphs.backend.codegen.writer import COUNTER, Writer

_MODES = lax.GatherScatterMode


def _clamped(writer: Writer, holder: Value, index: Index, last: int) -> tuple[str, str]:
    """An element of `holder` brought into 0 .. `last`, and the test that it was there already."""
    if holder.dtype.kind not in "iu":
        raise UnsupportedPrimitive(f"an index of type {holder.dtype}")
    wide = holder.dtype.kind + str(max(8 * holder.dtype.itemsize, 32))
    given = f"({wide}){writer.at(holder, index)}"
    inside = writer.let(COUNTER, f"smaller(larger({given}, ({wide})0), ({wide}){last})")
    return inside, f"({wide}){inside} == {given}"


def _starts(writer: Writer, starts: Sequence[Value], whole: Value, part: Like) -> list[str]:
    room = zip(starts, whole.shape, part.shape, strict=True)
    return [_clamped(writer, start, (), length - taken)[0] for start, length, taken in room]


def _dynamic_slice(writer: Writer, equation: JaxprEqn, operands: Sequence[Value]) -> list[Value]:
    value, result = operands[0], types_of(equation.outvars)[0]
    starts = _starts(writer, operands[1:], value, result)
    return [rearranged(writer, result, value, lambda index: shifted(index, starts))]


def _dynamic_update_slice(
    writer: Writer, equation: JaxprEqn, operands: Sequence[Value]
) -> list[Value]:
    value, update = operands[:2]
    starts, buffer = _starts(writer, operands[2:], value, update), writer.claim(value, update)
    with writer.each(update.shape) as index:
        cell = buffer.cell(shifted(index, starts), value.shape)
        writer.emit(f"{cell} = {writer.at(update, index)};")
    return [writer.view(buffer, value.shape)]


def _locate(
    writer: Writer,
    numbers: lax.GatherDimensionNumbers,
    value: Value,
    indices: Value,
    part: Like,
    index: Index,
) -> tuple[Index, str]:
    """Where in `value` an element of a gather's result or a scatter's update belongs.

    Also the test that its window needed no clamping. The two kinds of dimension numbers have the
    same five fields, in the same order.
    """
    window_axes, dropped, addressed, batched, batched_indices = numbers
    outer = tuple(at for axis, at in enumerate(index) if axis not in window_axes)
    place, lengths = ["0"] * len(value.shape), [1] * len(value.shape)
    spanned = [axis for axis in range(len(place)) if axis not in (*dropped, *batched)]
    for axis, window_axis in zip(spanned, window_axes, strict=True):
        place[axis], lengths[axis] = index[window_axis], part.shape[window_axis]
    for axis, outer_axis in zip(batched, batched_indices, strict=True):
        place[axis] = outer[outer_axis]
    tests = ["true"]
    for column, axis in enumerate(addressed):
        last = value.shape[axis] - lengths[axis]
        start, inside = _clamped(writer, indices, (*outer, str(column)), last)
        place[axis] = f"({start} + {place[axis]})"
        tests.append(f"({inside})")
    return tuple(place), " & ".join(tests)


def _drops(equation: JaxprEqn) -> bool:
    mode = equation.params["mode"]
    if mode not in (_MODES.CLIP, _MODES.FILL_OR_DROP, _MODES.PROMISE_IN_BOUNDS):
        raise UnsupportedPrimitive(f"indexing in the mode {mode}")
    gathers = equation.primitive.name == "gather"
    return mode == _MODES.FILL_OR_DROP or (mode == _MODES.PROMISE_IN_BOUNDS and not gathers)


def _gather(writer: Writer, equation: JaxprEqn, operands: Sequence[Value]) -> list[Value]:
    (value, indices), result, fills = operands, types_of(equation.outvars)[0], _drops(equation)
    numbers = equation.params["dimension_numbers"]
    writer.settle([value])

    def recipe(index: Index) -> str:
        place, inside = _locate(writer, numbers, value, indices, result, index)
        found = writer.at(value, place)
        if not fills:
            return found
        filler = literal(equation.params["fill_value"], result.dtype)
        return f"pick<{c_type(result.dtype)}>({inside}, {found}, {filler})"

    return [writer.compute(result, recipe, value, indices)]


def _scatter(writer: Writer, equation: JaxprEqn, operands: Sequence[Value]) -> list[Value]:
    value, indices, updates = operands
    name = equation.primitive.name.removeprefix("scatter").strip("-_")
    if not name and equation.params["update_jaxpr"] is not None:
        raise UnsupportedPrimitive("a scatter with a function of its own")
    numbers, drops = equation.params["dimension_numbers"], _drops(equation)
    buffer = writer.claim(value, indices, updates)
    with writer.each(updates.shape) as index:
        place, inside = _locate(writer, numbers, value, indices, updates, index)
        cell, new = buffer.cell(place, value.shape), writer.at(updates, index)
        new = expression(name, value.dtype, cell, new) if name else new
        writer.emit(f"if ({inside if drops else 'true'}) {cell} = {new};")
    return [writer.view(buffer, value.shape)]


RULES: dict[str, Rule] = {
    "dynamic_slice": _dynamic_slice,
    "dynamic_update_slice": _dynamic_update_slice,
    "gather": _gather,
    "scatter": _scatter,
    **{f"scatter-{name}": _scatter for name in ("add", "sub", "mul", "min", "max")},
}
