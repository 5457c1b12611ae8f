"""Emulate a GPU on the host, so that the code for accelerators can be tested without one.

A kernel's CUDA source is compiled as ordinary C++, and its launch is run block by block and thread
by thread. Under AddressSanitizer, any access outside an array, or to another thread's part of the
shared memory, is an error.
"""

import contextlib
import ctypes
import functools
import subprocess
import tempfile
from pathlib import Path
from unittest import mock

import jax
import numpy as np
from jax.experimental.buffer_callback import buffer_callback

from jaxgraphs.backend import devices, memory, offload, schedules
from jaxgraphs.backend.fused import compiler, cuda, guard, primitive

_CUDA = """
#define __global__
#define __device__
#define __launch_bounds__(...)
struct Index { unsigned x; };
static Index blockIdx, blockDim, threadIdx;
static char* shared_memory;
"""
# Shared memory starts as rubbish in each block, and a thread may touch only its own part of it.
_LAUNCH = """
extern "C" void launch(void** arrays, char* shared) {{
    blockDim.x = {threads}, shared_memory = shared;
    for (blockIdx.x = 0; blockIdx.x < {blocks}; ++blockIdx.x) {{
        ALLOW(shared, {threads} * {shared_bytes});
        __builtin_memset(shared, 0xa5, {threads} * {shared_bytes});
        for (threadIdx.x = 0; threadIdx.x < {threads}; ++threadIdx.x) {{
            FORBID(shared, {threads} * {shared_bytes});
            ALLOW(shared + threadIdx.x * {shared_bytes}, {shared_bytes});
            ((void (*)({types}))chains)({arguments});
        }}
    }}
}}
"""
_UNCHECKED = "#define ALLOW(start, size)\n#define FORBID(start, size)\n"
_SANITIZED = """
#include <sanitizer/asan_interface.h>
#include <stdio.h>
#include <stdlib.h>
#define ALLOW __asan_unpoison_memory_region
#define FORBID __asan_poison_memory_region
"""
# Each array has an allocation of exactly its size. It is read from stdin and written to stdout.
_MAIN = """
int main() {{
    const size_t sizes[] = {{{sizes}}}, count = sizeof sizes / sizeof *sizes;
    void* arrays[count];
    for (size_t n = 0; n < count; ++n) fread(arrays[n] = malloc(sizes[n]), 1, sizes[n], stdin);
    launch(arrays, (char*)malloc({shared}));
    for (size_t n = 0; n < count; ++n) fwrite(arrays[n], 1, sizes[n], stdout);
}}
"""


def _source(launch, arrays):
    """Return the kernel as plain C++, with a function `launch` that takes `arrays` addresses."""
    types = ", ".join(["void*"] * arrays)
    arguments = ", ".join(f"arrays[{place}]" for place in range(arrays))
    kernel = launch.source.replace("extern __shared__ char shared_memory[];", "")
    return _CUDA + kernel + _LAUNCH.format(**launch._asdict(), types=types, arguments=arguments)


def _in_process(launch, arrays):
    """Run the launch within this process, which is quick but checks no access to memory."""
    library = compiler.load(_UNCHECKED + _source(launch, len(arrays)))
    addresses = (ctypes.c_void_p * len(arrays))(*(each.ctypes.data for each in arrays))
    # Unlike a CDLL, this keeps the GIL, so two launches never share the kernel's indices.
    run = ctypes.PYFUNCTYPE(None, ctypes.c_void_p, ctypes.c_void_p)(("launch", library))
    run(addresses, ctypes.create_string_buffer(launch.threads * launch.shared_bytes))


@functools.lru_cache(maxsize=4)
def _built(source):
    """Compile `source`, and return the temporary folder that holds the program."""
    folder = tempfile.TemporaryDirectory()
    flags = ["-x", "c++", "-O0", "-w", "-ffp-contract=off", "-fsanitize=address", "-o", "kernel"]
    subprocess.run(["c++", *flags, "-"], input=source, text=True, cwd=folder.name, check=True)
    return folder


def _under_address_sanitizer(launch, arrays):
    """Run the launch in a separate program, and fail on any invalid access to memory."""
    sizes = [each.nbytes for each in arrays]
    main = _MAIN.format(sizes=str(sizes)[1:-1], shared=launch.threads * launch.shared_bytes)
    program = Path(_built(_SANITIZED + _source(launch, len(arrays)) + main).name, "kernel")
    given = b"".join(each.tobytes() for each in arrays)
    settings = {"ASAN_OPTIONS": "detect_leaks=0"}
    done = subprocess.run(program, input=given, capture_output=True, env=settings)
    assert (done.returncode, done.stderr) == (0, b""), done.stderr.decode()[:2000].strip("=\n")
    parts = np.split(np.frombuffer(done.stdout, np.uint8), np.cumsum(sizes)[:-1])
    for array, part in zip(arrays, parts, strict=True):
        array.reshape(-1).view(np.uint8)[:] = part


def run(launch, shapes, operands, sanitized=False):
    """Return the launch's results as NumPy arrays. They start as rubbish, as on a real GPU."""
    results = [np.empty(each.shape, each.dtype) for each in shapes]
    for each in results:
        each.reshape(-1).view(np.uint8)[:] = 0xA5
    arrays = [*(np.asarray(each).copy() for each in operands), *results]
    (_under_address_sanitizer if sanitized else _in_process)(launch, arrays)
    return results


def call(launch, shapes, operands, sanitized=False):
    """Stand in for `cuda.call`."""

    def fill(context, results, *given):
        for result, found in zip(results, run(launch, shapes, given, sanitized), strict=True):
            np.asarray(result)[...] = found

    return buffer_callback(fill, list(shapes))(*operands)


@contextlib.contextmanager
def as_on(platform, sanitized=False):
    """Let the CPU stand in for a "cuda" or a "tpu" device, and run the code that it would get."""

    def implementation(actual, *rest, real=primitive._implementation):
        return real(platform, *rest)

    with contextlib.ExitStack() as stack:
        for module, name, value in [
            (schedules, "on_cpu", lambda: False),
            (primitive, "_implementation", implementation),
            (devices, "_batched", functools.cache(devices._batched.__wrapped__)),
            (offload, "_history", functools.cache(offload._history.__wrapped__)),
            (guard, "faults", {}),
            (cuda, "gpus", jax.local_devices if platform == "cuda" else list),
            (memory, "capacity", (lambda gpu: 2**33) if platform == "cuda" else memory.capacity),
            (cuda, "card", cuda.Card),
            (cuda, "call", functools.partial(call, sanitized=sanitized)),
        ]:
            stack.enter_context(mock.patch.object(module, name, value))
        yield
