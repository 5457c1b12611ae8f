"""Translate `sort` and `top_k`, by a stable merge sort of the positions along one axis."""

from collections.abc import Callable

import numpy as np

from jaxgraphs.backend.codegen.arrays import Rule
from jaxgraphs.backend.codegen.values import Index, Operation, Value
from jaxgraphs.backend.codegen.writer import Writer

_POSITION = np.dtype(np.int32)


def _ordered(
    writer: Writer, op: Operation, axis: int, precedes: Callable[[Index, Index], str]
) -> list[Value]:
    """Return the operands sorted along `axis`, given the C++ test that one element `precedes`.

    If the operation has one more result than it has operands, that one gets the sorted positions.
    """
    shape = op.operands[0].shape
    writer.materialize(op.operands, cheap=0)
    order, spare = (writer.allocate(_POSITION, (shape[axis],)) for _ in range(2))
    buffers = [writer.allocate(each.dtype, each.shape) for each in op.results]
    with writer.loop((*shape[:axis], *shape[axis + 1 :])) as line:

        def at(position: str) -> Index:
            return (*line[:axis], position, *line[axis:])

        first, second, test = (writer.name(prefix) for prefix in ("p", "p", "precedes"))
        with writer.block(f"auto {test} = [&](i64 {first}, i64 {second}) -> bool"):
            writer.emit(f"return {precedes(at(first), at(second))};")
        writer.emit(f"; merge_sort({order.name}, {spare.name}, {shape[axis]}, {test});")
        with writer.loop((op.results[0].shape[axis],)) as (place,):
            position = writer.declare(_POSITION, f"{order.name}[{place}]")
            found = [*(writer.load(each, at(position)) for each in op.operands), position]
            for buffer, result, value in zip(buffers, op.results, found, strict=False):
                writer.emit(f"{buffer.cell(at(place), result.shape)} = {value};")
    return [
        writer.view(buffer, each.shape) for buffer, each in zip(buffers, op.results, strict=True)
    ]


def _sort(writer: Writer, op: Operation) -> list[Value]:
    def precedes(first: Index, second: Index) -> str:
        test = "false"
        for key in reversed(op.operands[: op.params["num_keys"]]):
            one, other = (f"sort_key({writer.load(key, index)})" for index in (first, second))
            test = f"({one} < {other} || ({one} == {other} && {test}))"
        return test

    return _ordered(writer, op, op.params["dimension"], precedes)


def _top_k(writer: Writer, op: Operation) -> list[Value]:
    (value,) = op.operands

    def precedes(first: Index, second: Index) -> str:
        return f"rank({writer.load(value, first)}) > rank({writer.load(value, second)})"

    axis = op.params.get("axis", -1) % len(value.shape)
    return _ordered(writer, op, axis, precedes)


RULES: dict[str, Rule] = {"sort": _sort, "top_k": _top_k}
