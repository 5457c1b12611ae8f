"""Run a generated C++ function for all chains on the cores of this machine.

The compiled code is called through ctypes, which releases Python's global lock, so each core can
work on its own range of chains.
"""

import ctypes
import math
from collections.abc import Iterator, Sequence

import jax
import numpy as np
from jax import Array
from jax.experimental.buffer_callback import buffer_callback
from numpy.typing import DTypeLike

from jaxgraphs.backend import threads
from jaxgraphs.backend.codegen import Function
from jaxgraphs.backend.fused import compiler
from jaxgraphs.base import checks

# The entry point, which runs a range of chains. Like XLA, it treats denormal floats as zero,
# because some processors are very slow on them.
_ENTRY = """
#if defined(__x86_64__)
#define FLUSH_TO_ZERO 0x8040
#define GET_MODE(mode) mode = __builtin_ia32_stmxcsr()
#define SET_MODE(mode) __builtin_ia32_ldmxcsr(mode)
#elif defined(__aarch64__)
#define FLUSH_TO_ZERO (1 << 24)
#define GET_MODE(mode) __asm__ volatile("mrs %0, fpcr" : "=r"(mode))
#define SET_MODE(mode) __asm__ volatile("msr fpcr, %0" : : "r"(mode) : "memory")
#else
#define GET_MODE(mode)
#define SET_MODE(mode)
#endif
#ifdef _WIN32
extern "C" __declspec(dllexport)
#else
extern "C"
#endif
void rows(void* const* arrays, unsigned* by_row, char* workspace, long long first, long long stop) {
    unsigned long long before;
    GET_MODE(before);
    SET_MODE(before | FLUSH_TO_ZERO);
    for (long long row = first; row < stop; ++row)
        generated::run(arrays, by_row, 0, workspace, row);
    SET_MODE(before);
}
"""
_SIGNATURE = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 3, *[ctypes.c_longlong] * 2)
# The chains are cut into this many ranges for each core. With more, a slow core delays the rest
# less and an interrupt is noticed sooner, but each range costs a call from Python.
_TASKS_PER_CORE = 16
_TASK_BYTES = 2**20  # A range of large graphs is shorter, with about this many bytes of arrays.


def aligned_empty(shape: tuple[int, ...], dtype: DTypeLike) -> np.ndarray:
    """Return an empty array that starts on a 64-byte boundary, which JAX adopts without a copy."""
    length = math.prod(shape) * np.dtype(dtype).itemsize
    raw = np.empty(length + 64, np.uint8)
    return raw[-raw.ctypes.data % 64 :][:length].view(dtype).reshape(shape)


class Compiled:
    """A generated function that has been compiled for this machine's CPU."""

    def __init__(self, function: Function, by_row: Sequence[bool]) -> None:
        """Compile `function`, or raise `compiler.Unavailable`.

        `by_row` says of each argument whether it has a row for each chain, or is shared by all.
        """
        self._function, self._by_row = function, (ctypes.c_uint * len(by_row))(*by_row)
        self._rows = _SIGNATURE(("rows", compiler.load(function.source + _ENTRY)))

    def fill(
        self,
        results: Sequence[np.ndarray],
        arguments: Sequence[np.ndarray],
        watcher: threads.Watch | None = None,
    ) -> None:
        """Compute `results` in place. They are NumPy arrays with one row for each chain.

        `watcher` is as for `threads.share`.
        """
        arrays = [np.ascontiguousarray(array) for array in (*arguments, *self._function.constants)]
        arrays += map(np.asarray, results)
        chains, total = len(arrays[-1]), sum(array.nbytes for array in arrays)
        tasks = max(_TASKS_PER_CORE * threads.cores(), total // _TASK_BYTES)
        size = -(-chains // tasks)
        checks.fits_in_memory(
            "The work on one graph for each core",
            self._function.workspace * min(threads.cores(), chains),
            "Ask for smaller graphs, or let any function of your own build smaller arrays.",
        )

        def work(firsts: Iterator[int]) -> None:
            # Naming `arrays` here keeps them alive even if the call is abandoned.
            addresses = (ctypes.c_void_p * len(arrays))(*(array.ctypes.data for array in arrays))
            workspace = aligned_empty((self._function.workspace,), np.uint8)
            for first in firsts:
                stop = min(first + size, chains)
                self._rows(addresses, self._by_row, workspace.ctypes.data, first, stop)

        threads.share(work, range(0, chains, max(size, 1)), watcher)

    def traced(
        self, shapes: Sequence[jax.ShapeDtypeStruct], arguments: Sequence[Array]
    ) -> Sequence[Array]:
        """Call `fill` from within a JAX program, and return results of these `shapes`."""
        call = buffer_callback(lambda _, results, *given: self.fill(results, given), list(shapes))
        return call(*arguments)
