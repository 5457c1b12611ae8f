"""Choose how many chains a device works on at a time, so that they fit in its memory.

Those chains are a "piece", and all the chains of a call are its "batch". A rough estimate gives the
first guess of a piece's size. The kernel is then compiled for that size, and the size is reduced
until the compiler's own count of the memory fits.
"""

import functools
import math
from collections.abc import Callable

import jax

from jaxgraphs.backend import jaxprs
from jaxgraphs.backend.fused import program
from jaxgraphs.base import checks
from jaxgraphs.base.errors import InputError

# The estimated bytes of a piece on a CPU. Every core holds a piece of its own, so this trades the
# overhead of each call against the total memory.
_CPU_PIECE_BYTES = 2**27


@functools.lru_cache(maxsize=program.CACHED)
def _checked(prog: program.Program) -> dict[tuple[int, int, int], int]:
    """Return the cache of piece sizes that are known to fit, by (chains, guess, capacity)."""
    return {}


def capacity(device: jax.Device) -> int | None:
    """Return the bytes that JAX may use on `device`, or None for a CPU."""
    return (device.memory_stats() or {}).get("bytes_limit")


def of(compiled: jax.stages.Compiled) -> int:
    """Return the bytes needed on each device by the compiler's count, or 0 if it gives none."""
    parts = ("argument", "output", "temp")
    return sum(getattr(compiled.memory_analysis(), f"{part}_size_in_bytes", 0) for part in parts)


def stored(prog: program.Program) -> int:
    """Return the bytes of one chain's arguments and results."""
    rows = [shape for shape, own in zip(prog.shapes, prog.by_row, strict=True) if own]
    shapes = [*rows, *jax.tree.leaves(program.traced(prog)[1])]
    return sum(math.prod(each.shape) * each.dtype.itemsize for each in shapes)


def estimate(prog: program.Program, workspace: float) -> float:
    """Estimate the bytes that a chain needs in use: four copies of its data, and `workspace`."""
    return 4 * stored(prog) + workspace


def holds(capacity: int | None, needed: float) -> bool:
    """Return whether a batch of `needed` bytes can stay on the device while pieces of it are run.

    A piece may take half of the memory, so a limit of 40% for the batch leaves a tenth to spare.
    """
    return capacity is None or needed <= 0.4 * capacity


@functools.lru_cache(maxsize=program.CACHED)
def _largest_array(prog: program.Program) -> tuple[int, tuple[int, ...]]:
    return jaxprs.largest_array(program.traced(prog)[0])


def _even_size(chains: int, largest: float) -> int:
    """Return a size of at most `largest` that splits `chains` into nearly equal pieces.

    One compiled program then serves all the pieces, with little padding.
    """
    return -(-chains // -(-chains // max(int(largest), 1)))


def piece_size(
    prog: program.Program,
    chains: int,
    limit: int | None,
    workspace: float,
    capacity: int | None,
    needs: Callable[[int], int],
) -> int:
    """Return how many of its `chains` a device should work on at a time.

    The estimate aims at a third of an accelerator's memory, and a piece is accepted if the compiler
    counts no more than half. The compiler must be asked because the estimate knows nothing of
    padding to tiles, or of the arrays that a user's function builds. On a CPU, a piece is accepted
    at up to 8 times `_CPU_PIECE_BYTES`.

    Raises an `InputError` if even one chain does not fit.

    Args:
        prog: the kernel, with the shapes of one chain's arguments.
        chains: the number of chains that fall to this device, or to one core of a CPU.
        limit: the user's limit on the size of a piece, if any.
        workspace: the bytes that a chain needs beyond copies of its data.
        capacity: the device's memory in bytes, or None for a CPU.
        needs: compiles the kernel for a piece of a given size, and returns the bytes that it needs.
    """
    budget = capacity / 3 if capacity else _CPU_PIECE_BYTES
    size = _even_size(chains, min(limit or math.inf, budget / estimate(prog, workspace)))
    largest, shape = _largest_array(prog)
    if capacity is None:
        if largest * size <= 8 * budget:  # so small that the compiler need not be asked
            return size
        capacity, budget = int(checks.host_memory()), 8 * budget
        allowed = budget
    else:
        allowed = capacity / 2
    case = (chains, size, capacity)
    checked = _checked(prog)
    while case not in checked:
        needed = needs(size)
        if size == 1 and needed > capacity:
            raise InputError(
                f"One chain would need {checks.format_bytes(needed)}, and the device has "
                f"{checks.format_bytes(capacity)}. Its largest array has the shape {list(shape)}. "
                "Ask for a smaller graph; or, if your own function builds that array, let it work "
                "on graph.edges instead."
            )
        if size == 1 or needed <= allowed:
            checked[case] = size
        # The next guess takes the memory to be proportional to the number of chains.
        size = _even_size(chains, size * budget / max(needed, 1))
    return checked[case]
