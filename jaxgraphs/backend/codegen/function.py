"""Wrap the code for a jaxpr into a complete C++ function, which computes one chain's results."""

from collections.abc import Sequence
from dataclasses import dataclass
from importlib import resources

import numpy as np
from jax.extend.core import ClosedJaxpr

from jaxgraphs.backend.codegen import control
from jaxgraphs.backend.codegen.values import Buffer, c_type
from jaxgraphs.backend.codegen.writer import LOCAL_SIZE, Writer

_ALIGNMENT = 64  # bytes: every buffer starts on a cache line of a CPU


@dataclass(frozen=True)
class Function:
    """The C++ source of a kernel, and the memory that a call of it needs.

    `source` defines `generated::run(arrays, by_row, state, workspace, row)`, which computes the
    chain `row`. Its parameter `arrays` holds the addresses of the arguments, then of `constants`,
    then of the results, all of which are contiguous. `by_row` says of each argument whether it has
    a row for each chain or is shared by all. `state` and `workspace` are scratch memory for this
    chain.
    """

    source: str
    constants: list[np.ndarray]
    arrays: int  # the number of arguments, constants and results
    state: int  # bytes, for the buffers that `loops.chain_state` has marked
    workspace: int  # bytes, for all other buffers


def _packed(buffers: Sequence[Buffer], base: str) -> tuple[list[str], int]:
    """Lay out `buffers` one after another from `base`. Return their addresses and total bytes."""
    addresses, size = [], 0
    for buffer in buffers:
        addresses.append(f"({c_type(buffer.dtype)}*)({base} + {size}ll)")
        size += -(-buffer.bytes // _ALIGNMENT) * _ALIGNMENT
    return addresses, size


def generate_function(closed: ClosedJaxpr) -> Function:
    """Generate the C++ function that computes `closed`, or raise `UnsupportedPrimitive`."""
    writer = Writer()
    given, results = (
        [Buffer(writer.name("a"), each.dtype, each.size, writable=False) for each in avals]
        for avals in (closed.in_avals, closed.out_avals)
    )
    arguments = [writer.view(b, each.shape) for b, each in zip(given, closed.in_avals, strict=True)]
    writer.fill(list(zip(results, control.run(writer, closed, arguments), strict=True)))

    arrays = [*given, *writer.constants, *results]
    rows = [f"row * by_row[{place}]" for place in range(len(given))]
    rows += ["0"] * len(writer.constants) + ["row"] * len(results)
    addresses = [
        f"({c_type(buffer.dtype)}*)((char*)arrays[{place}] + {row} * {buffer.bytes}ll)"
        for place, (buffer, row) in enumerate(zip(arrays, rows, strict=True))
    ]
    small = [buffer for buffer in writer.buffers if buffer.size <= LOCAL_SIZE]
    large = [buffer for buffer in writer.buffers if buffer.size > LOCAL_SIZE]
    marked = [buffer for buffer in large if buffer in writer.state]
    others = [buffer for buffer in large if buffer not in writer.state]
    in_state, state = _packed(marked, "state")
    in_workspace, workspace = _packed(others, "workspace")
    # As parameters, unlike local pointers, buffers can be declared never to overlap.
    parameters = [f"{c_type(b.dtype)}* __restrict {b.name}" for b in arrays + marked + others]
    headers = ["prelude.h"]
    if any("_of(" in line for line in writer.lines):  # its functions' names end in "_of"
        headers.append("special.h")
    lines = [
        "namespace generated {",
        *(resources.files(__package__).joinpath(name).read_text() for name in headers),
        f"INLINE void body({', '.join(parameters)}) {{",
        *(f"{c_type(buffer.dtype)} {buffer.name}[{max(buffer.size, 1)}];" for buffer in small),
        *writer.lines,
        "}",
        "INLINE void run(",
        "void* const* arrays, const u32* by_row, char* state, char* workspace, i64 row) {",
        f"body({', '.join(addresses + in_state + in_workspace)});",
        "}}",
    ]
    constants = list(writer.constants.values())
    return Function("\n".join(lines), constants, len(arrays), state, max(workspace, _ALIGNMENT))
