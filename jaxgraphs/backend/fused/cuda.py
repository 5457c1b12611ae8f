"""Launch a generated C++ function on an NVIDIA GPU, with one thread for each chain.

The function is compiled to PTX, NVIDIA's assembly language. XLA launches that itself, so no Python
runs at a launch. A layout says where a chain keeps the buffer that its moves read and write: in the
"shared" memory of its multiprocessor, or in the card's "global" memory. The layout changes the
speed and not the results.

The number of chains and the size of a block are given at the launch. So one binary serves every
batch, and a test of it on a few chains is a test of the code that runs on all.
"""

import re
from collections.abc import Sequence
from typing import NamedTuple

import jax
import numpy as np

from jaxgraphs.backend.codegen import Function
from jaxgraphs.backend.fused import nvrtc
from jaxgraphs.base.types import Data

LAYOUTS = ("shared", "global")
# NVIDIA's hardware fixes the following numbers.
_WARP = 32  # threads that execute together
_SCHEDULERS = 4  # warp schedulers in a multiprocessor
_RESERVED = 1024  # bytes of shared memory that the driver takes for each block
_CACHE_LINE, _BANK = 128, 4  # bytes in a line of the cache, and in a bank of shared memory

_ENTRY = """
extern __shared__ char shared_memory[];
extern "C" __global__ void __launch_bounds__({warp}, 1)
chains(const unsigned* sizes, {parameters}, char* workspace) {{
    long long row = (long long)blockIdx.x * blockDim.x + threadIdx.x;
    if (row >= sizes[0]) return;
    void* const arrays[] = {{{names}}};
    workspace += row * {global_bytes}ll;
    generated::run(arrays, sizes + 1, {state}, workspace, row);
}}
"""


class Card(NamedTuple):
    """The size of a GPU. The defaults, an H100's, are used to compile where no GPU is present."""

    multiprocessors: int = 132
    shared_memory: int = 227 * 1024  # the most bytes for one block


class Launch(NamedTuple):
    """A kernel's source code, with the grid of threads and the memory that it is launched with."""

    source: str
    blocks: int
    threads: int  # in a block
    shared_bytes: int  # for each thread
    global_bytes: int  # for each thread


def gpus() -> list[jax.Device]:
    """Return this process's NVIDIA GPUs."""
    return [each for each in jax.local_devices() if "cuda" in each.client.platform_version.lower()]


def card() -> Card:
    """Return the smallest of the local GPUs, since one program may run on all of them."""
    cards = [
        Card(gpu.core_count, getattr(gpu, "shared_memory_per_block_optin", 48 * 1024))
        for gpu in gpus()
    ]
    return min(cards, key=lambda each: each.shared_memory, default=Card())


def _odd_multiple(size: int, unit: int) -> int:
    """Round up to an odd multiple of `unit`, which spreads the threads over the memory's banks."""
    return (-(-size // unit) | 1) * unit


def layouts(function: Function) -> tuple[str, ...]:
    """Return the layouts in which `function` can run. The first is used if none is timed."""
    fits = function.state and _odd_multiple(function.state, _BANK) <= card().shared_memory
    return LAYOUTS if fits else ("global",)


def _threads(rows: int, shared_bytes: int) -> int:
    """Return the threads in a block: few enough that every warp scheduler gets a block.

    The threads of a warp wait for each other's reads and branches, so few to a warp are best.
    """
    multiprocessors, shared_memory = card()
    threads = min(-(-rows // (multiprocessors * _SCHEDULERS)), _WARP)
    if shared_bytes:
        threads = min(threads, (shared_memory // _SCHEDULERS - _RESERVED) // shared_bytes)
    return max(threads, 1)


def plan(function: Function, layout: str, rows: int) -> Launch:
    """Return the `Launch` that runs `function` for `rows` chains in this `layout`."""
    if layout == "shared":
        shared_bytes, global_bytes = _odd_multiple(function.state, _BANK), function.workspace
        state = f"shared_memory + threadIdx.x * {shared_bytes}"
    else:
        shared_bytes, global_bytes = 0, function.workspace + function.state
        state = f"workspace + {function.workspace}ll"
    global_bytes = _odd_multiple(global_bytes, _CACHE_LINE)
    names = [f"array{place}" for place in range(function.arrays)]
    entry = _ENTRY.format(
        warp=_WARP,
        parameters=", ".join(f"void* {name}" for name in names),
        names=", ".join(names),
        global_bytes=global_bytes,
        state=state,
    )
    threads = _threads(rows, shared_bytes)
    return Launch(function.source + entry, -(-rows // threads), threads, shared_bytes, global_bytes)


def call(
    launch: Launch, shapes: Sequence[jax.ShapeDtypeStruct], operands: Sequence[Data]
) -> Sequence[jax.Array]:
    """Launch a kernel through XLA's custom call for PTX, and return results of these `shapes`.

    XLA passes the kernel the address of each operand, and then that of each result.
    """
    code = re.sub(r'[\\"]|[^ -~]', lambda found: f"\\{ord(found[0]):02X}", nvrtc.ptx(launch.source))
    settings = (  # an MLIR dictionary
        f'{{name = "chains", kernel_type = "ptx", kernel_data = "{code}", '
        f"grid_x = {launch.blocks}, grid_y = 1, grid_z = 1, "
        f"block_x = {launch.threads}, block_y = 1, block_z = 1, "
        f"shared_mem_bytes = {launch.threads * launch.shared_bytes}}}"
    )
    return jax.ffi.ffi_call(
        "__gpu$xla.gpu.ptx", shapes, custom_call_api_version=2, legacy_backend_config=settings
    )(*operands)


def traced(
    function: Function,
    layout: str,
    by_row: Sequence[bool],
    shapes: Sequence[jax.ShapeDtypeStruct],
    arguments: Sequence[jax.Array],
) -> Sequence[jax.Array]:
    """Launch `function` within a JAX program. The results have `shapes`, with a row per chain."""
    rows = shapes[0].shape[0]
    launch = plan(function, layout, rows)
    results = [jax.ShapeDtypeStruct(each.shape, each.dtype) for each in shapes]
    workspace = jax.ShapeDtypeStruct((rows, launch.global_bytes // 4), np.uint32)
    operands: list[Data] = [np.array([rows, *by_row], np.uint32), *arguments, *function.constants]
    return call(launch, [*results, workspace], operands)[:-1]
