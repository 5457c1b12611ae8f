"""A printed function, run for all rows on the cores of this machine."""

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

# Like XLA, take denormal floats for zero: some processors are very slow on them.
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
_TASKS_PER_CORE = 16  # so that a slow core holds up little, and an interrupt is soon heard


def aligned_empty(shape: tuple[int, ...], dtype: DTypeLike) -> np.ndarray:
    """JAX adopts a host array without copying only if it starts on a 64-byte boundary."""
    length = math.prod(shape) * np.dtype(dtype).itemsize
    raw = np.empty(length + 64, np.uint8)
    return raw[-raw.ctypes.data % 64 :][:length].view(dtype).reshape(shape)


class Compiled:
    def __init__(self, function: Function, by_row: Sequence[bool]) -> None:
        """Arguments that are not `by_row` are shared by all rows. Raises `compiler.Unavailable`."""
        self._function, self._by_row = function, (ctypes.c_uint * len(by_row))(*by_row)
        self._rows = _SIGNATURE(("rows", compiler.load(function.source + _ENTRY)))

    def fill(self, results: Sequence[np.ndarray], arguments: Sequence[np.ndarray]) -> None:
        """Compute `results`, arrays on the host with one row a chain."""
        arrays = [np.ascontiguousarray(array) for array in (*arguments, *self._function.constants)]
        arrays += map(np.asarray, results)
        addresses = (ctypes.c_void_p * len(arrays))(*(array.ctypes.data for array in arrays))
        size = -(-len(arrays[-1]) // (_TASKS_PER_CORE * threads.cores()))

        needed = self._function.workspace * min(threads.cores(), len(arrays[-1]))
        remedy = "Ask for smaller graphs, or let any function of your own build smaller arrays."
        checks.fits_in_memory("The work on one graph for each core", needed, remedy)

        def work(firsts: Iterator[int]) -> None:
            workspace = aligned_empty((self._function.workspace,), np.uint8)
            for first in firsts:
                stop = min(first + size, len(arrays[-1]))
                self._rows(addresses, self._by_row, workspace.ctypes.data, first, stop)

        threads.share(work, range(0, len(arrays[-1]), max(size, 1)))

    def traced(
        self, shapes: Sequence[jax.ShapeDtypeStruct], arguments: Sequence[Array]
    ) -> Sequence[Array]:
        """Call `fill` from within a JAX program."""

        def callback(context: object, results: Sequence[np.ndarray], *given: np.ndarray) -> None:
            self.fill(results, given)

        return buffer_callback(callback, list(shapes))(*arguments)
