"""Translate reads and writes at positions that depend on the data.

Every index is clamped into range, or else its write is dropped, so the generated code never touches
memory outside its arrays.
"""

from collections.abc import Sequence

from jax import lax

from jaxgraphs.backend.codegen.arrays import Rule, rearranged, shifted
from jaxgraphs.backend.codegen.elementwise import expression
from jaxgraphs.backend.codegen.values import (
    Index,
    Operation,
    Shaped,
    UnsupportedPrimitive,
    Value,
    c_type,
    literal,
)
from jaxgraphs.backend.codegen.writer import COUNTER, Writer

_MODES = lax.GatherScatterMode


def _clamped(writer: Writer, indices: Value, index: Index, last: int) -> tuple[str, str]:
    """Return an element of `indices` clamped to [0, `last`], and the test that it was in range."""
    if indices.dtype.kind not in "iu":
        raise UnsupportedPrimitive(f"an index of type {indices.dtype}")
    wide = indices.dtype.kind + str(max(8 * indices.dtype.itemsize, 32))
    given = f"({wide}){writer.load(indices, index)}"
    inside = writer.declare(COUNTER, f"smaller(larger({given}, ({wide})0), ({wide}){last})")
    return inside, f"({wide}){inside} == {given}"


def _starts(writer: Writer, starts: Sequence[Value], whole: Value, part: Shaped) -> list[str]:
    """Return the start of a slice along each axis, clamped so that `part` lies within `whole`."""
    return [
        _clamped(writer, start, (), length - taken)[0]
        for start, length, taken in zip(starts, whole.shape, part.shape, strict=True)
    ]


def _dynamic_slice(writer: Writer, op: Operation) -> list[Value]:
    value, *indices = op.operands
    starts = _starts(writer, indices, value, op.result)
    return [rearranged(writer, op.result, value, lambda index: shifted(index, starts))]


def _dynamic_update_slice(writer: Writer, op: Operation) -> list[Value]:
    value, update, *indices = op.operands
    starts = _starts(writer, indices, value, update)
    buffer = writer.claim(value, update)
    writer.paste(buffer, value.shape, update, lambda index: shifted(index, starts))
    return [writer.view(buffer, value.shape)]


def _locate(
    writer: Writer,
    numbers: lax.GatherDimensionNumbers,
    value: Value,
    indices: Value,
    part: Shaped,
    index: Index,
) -> tuple[Index, str]:
    """Return where in `value` an element of a gather's result or a scatter's update belongs.

    The second result is the test that its window needed no clamping. One function serves both
    operations, since their dimension numbers have the same five fields in the same order.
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


def _drops(op: Operation) -> bool:
    """Return whether an index out of range is dropped, or for a gather filled, and not clamped."""
    mode = op.params["mode"]
    if mode not in (_MODES.CLIP, _MODES.FILL_OR_DROP, _MODES.PROMISE_IN_BOUNDS):
        raise UnsupportedPrimitive(f"indexing in the mode {mode}")
    return mode == _MODES.FILL_OR_DROP or (mode == _MODES.PROMISE_IN_BOUNDS and op.name != "gather")


def _gather(writer: Writer, op: Operation) -> list[Value]:
    value, indices = op.operands
    numbers, fills = op.params["dimension_numbers"], _drops(op)
    writer.materialize([value])

    def recipe(index: Index) -> str:
        place, inside = _locate(writer, numbers, value, indices, op.result, index)
        found = writer.load(value, place)
        if not fills:
            return found
        filler = literal(op.params["fill_value"], op.result.dtype)
        return f"pick<{c_type(op.result.dtype)}>({inside}, {found}, {filler})"

    return [writer.compute(op.result, recipe, value, indices)]


def _scatter(writer: Writer, op: Operation) -> list[Value]:
    value, indices, updates = op.operands
    name = op.name.removeprefix("scatter").strip("-_")
    if not name and op.params["update_jaxpr"] is not None:
        raise UnsupportedPrimitive("a scatter with a function of its own")
    numbers, drops = op.params["dimension_numbers"], _drops(op)
    buffer = writer.claim(value, indices, updates)
    with writer.loop(updates.shape) as index:
        place, inside = _locate(writer, numbers, value, indices, updates, index)
        cell, new = buffer.cell(place, value.shape), writer.load(updates, index)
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
