"""A whole jaxpr as a C++ function of one row of each argument and result."""

from collections.abc import Sequence
from dataclasses import dataclass
from importlib import resources

import numpy as np
from jax.extend.core import ClosedJaxpr

from jaxgraphs.compute.printer import control
from jaxgraphs.compute.printer.values import Buffer, c_type
from jaxgraphs.compute.printer.writer import Writer

_ALIGNMENT = 64


@dataclass(frozen=True)
class Function:
    """`source` defines `printed::run(void* const* arrays, char* workspace, long long row)`.

    `arrays` are the arguments, then `constants`, then the results, each contiguous.
    """

    source: str
    constants: list[np.ndarray]
    workspace: int  # bytes, for each row that is being computed


def print_function(closed: ClosedJaxpr, by_row: Sequence[bool]) -> Function:
    """Arguments that are not `by_row` are shared by all rows. Raises `Unprintable`."""
    writer = Writer()
    given, results = (
        [Buffer(writer.name("a"), each.dtype, each.size, writable=False) for each in avals]
        for avals in (closed.in_avals, closed.out_avals)
    )
    arguments = [writer.view(b, each.shape) for b, each in zip(given, closed.in_avals, strict=True)]
    writer.fill(list(zip(results, control.run(writer, closed, arguments), strict=True)))

    arrays = [*given, *writer.constants, *results]
    moving = [*by_row, *[False] * len(writer.constants), *[True] * len(results)]
    addresses = [
        f"({c_type(buffer.dtype)}*)arrays[{place}] + row * {buffer.size * moves}"
        for place, (buffer, moves) in enumerate(zip(arrays, moving, strict=True))
    ]
    small, large = writer.scratch()
    workspace = 0
    for buffer in large:
        addresses.append(f"({c_type(buffer.dtype)}*)(workspace + {workspace}ll)")
        workspace += -(-buffer.size * buffer.dtype.itemsize // _ALIGNMENT) * _ALIGNMENT
    # As parameters, unlike local pointers, buffers can be declared never to overlap.
    parameters = [f"{c_type(buffer.dtype)}* __restrict {buffer.name}" for buffer in arrays + large]
    lines = [
        "namespace printed {",
        resources.files(__package__).joinpath("prelude.h").read_text(),
        f"INLINE void body({', '.join(parameters)}) {{",
        *(f"{c_type(buffer.dtype)} {buffer.name}[{max(buffer.size, 1)}];" for buffer in small),
        *writer.lines,
        "}",
        "INLINE void run(void* const* arrays, char* workspace, i64 row) {",
        f"body({', '.join(addresses)});",
        "}}",
    ]
    return Function("\n".join(lines), list(writer.constants.values()), max(workspace, _ALIGNMENT))
