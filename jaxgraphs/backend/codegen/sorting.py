"""Sorts, by a stable merge sort of the positions along one axis."""

from collections.abc import Callable, Sequence

import numpy as np
from jax.extend.core import JaxprEqn

from jaxgraphs.backend.codegen.arrays import Rule
from jaxgraphs.backend.codegen.values import Index, Value, types_of
from jaxgraphs.backend.codegen.writer import Writer

_POSITION = np.dtype(np.int32)


def _ordered(
    writer: Writer,
    equation: JaxprEqn,
    operands: Sequence[Value],
    axis: int,
    precedes: Callable[[Index, Index], str],
) -> list[Value]:
    """The operands in the order that `precedes` gives. A further result gets the positions."""
    shape, results = operands[0].shape, types_of(equation.outvars)
    writer.settle(operands, cheap=0)
    order, spare = (writer.allocate(_POSITION, (shape[axis],)) for _ in range(2))
    buffers = [writer.allocate(each.dtype, each.shape) for each in results]
    with writer.each((*shape[:axis], *shape[axis + 1 :])) as line:

        def at(position: str) -> Index:
            return (*line[:axis], position, *line[axis:])

        first, second, test = (writer.name(prefix) for prefix in ("p", "p", "precedes"))
        with writer.block(f"auto {test} = [&](i64 {first}, i64 {second}) -> bool"):
            writer.emit(f"return {precedes(at(first), at(second))};")
        writer.emit(f"; merge_sort({order.name}, {spare.name}, {shape[axis]}, {test});")
        with writer.each((results[0].shape[axis],)) as (place,):
            position = writer.let(_POSITION, f"{order.name}[{place}]")
            found = [*(writer.at(each, at(position)) for each in operands), position]
            for buffer, result, value in zip(buffers, results, found, strict=False):
                writer.emit(f"{buffer.cell(at(place), result.shape)} = {value};")
    return [writer.view(buffer, each.shape) for buffer, each in zip(buffers, results, strict=True)]


def _sort(writer: Writer, equation: JaxprEqn, operands: Sequence[Value]) -> list[Value]:
    def precedes(first: Index, second: Index) -> str:
        test = "false"
        for key in reversed(operands[: equation.params["num_keys"]]):
            one, other = (f"sort_key({writer.at(key, index)})" for index in (first, second))
            test = f"({one} < {other} || ({one} == {other} && {test}))"
        return test

    return _ordered(writer, equation, operands, equation.params["dimension"], precedes)


def _top_k(writer: Writer, equation: JaxprEqn, operands: Sequence[Value]) -> list[Value]:
    (value,) = operands

    def precedes(first: Index, second: Index) -> str:
        return f"rank({writer.at(value, first)}) > rank({writer.at(value, second)})"

    axis = equation.params.get("axis", -1) % len(value.shape)
    return _ordered(writer, equation, operands, axis, precedes)


RULES: dict[str, Rule] = {"sort": _sort, "top_k": _top_k}
