"""How many chains a device works on at a time: by an estimate, and then by the compiler's count."""

import functools
import math
from collections.abc import Callable

import jax

from jaxgraphs.backend import jaxprs
from jaxgraphs.backend.fused import program
from jaxgraphs.base import checks
from jaxgraphs.base.errors import InputError

_CPU_PIECE_BYTES = 2**27


@functools.lru_cache(maxsize=program.CACHED)
def _checked(one: program.Program) -> dict[tuple[int, int, int], int]:
    """The sizes of piece that are known to fit, by the chains, the first guess and the capacity."""
    return {}


def capacity(device: jax.Device) -> int | None:
    """None for a CPU."""
    return (device.memory_stats() or {}).get("bytes_limit")


def of(compiled: jax.stages.Compiled) -> int:
    """The bytes on each device, by the compiler's own count; 0 if it gives none."""
    parts = ("argument", "output", "temp")
    return sum(getattr(compiled.memory_analysis(), f"{part}_size_in_bytes", 0) for part in parts)


def stored(one: program.Program) -> int:
    """The bytes of a chain's arguments and results."""
    rows = [shape for shape, own in zip(one.shapes, one.by_row, strict=True) if own]
    shapes = [*rows, *jax.tree.leaves(program.traced(one)[1])]
    return sum(math.prod(each.shape) * each.dtype.itemsize for each in shapes)


def estimate(one: program.Program, workspace: float) -> float:
    """The bytes that a chain needs while it is worked on."""
    return 4 * stored(one) + workspace


def holds(capacity: int | None, needed: float) -> bool:
    """Whether a batch of this size leaves room for the work on a piece of it."""
    return capacity is None or needed <= 0.4 * capacity


@functools.lru_cache(maxsize=program.CACHED)
def _largest_array(one: program.Program) -> tuple[int, tuple[int, ...]]:
    return jaxprs.largest_array(program.traced(one)[0])


def _evened(chains: int, largest: float) -> int:
    """Equal pieces, so that one compiled program serves them all."""
    return -(-chains // -(-chains // max(int(largest), 1)))


def piece_size(
    one: program.Program,
    chains: int,
    limit: int | None,
    workspace: float,
    capacity: int | None,
    needs: Callable[[int], int],
) -> int:
    """`needs(size)` compiles for a piece. Estimates know nothing of tiles, or of users' code."""
    budget = capacity / 3 if capacity else _CPU_PIECE_BYTES
    size = _evened(chains, min(limit or math.inf, budget / estimate(one, workspace)))
    largest, shape = _largest_array(one)
    if capacity is None:
        if largest * size <= 8 * budget:  # so small that the compiler need not be asked
            return size
        capacity, budget = int(checks.host_memory()), 8 * budget
        fitting = budget
    else:
        fitting = capacity / 2
    case, checked = (chains, size, capacity), _checked(one)
    while case not in checked:
        needed = needs(size)
        if size == 1 and needed > capacity:
            raise InputError(
                f"One chain would need {checks.format_bytes(needed)}, and the device has "
                f"{checks.format_bytes(capacity)}. Its largest array has the shape {list(shape)}. "
                "Ask for a smaller graph; or, if your own function builds that array, let it work "
                "on graph.edges instead."
            )
        if size == 1 or needed <= fitting:
            checked[case] = size
        size = _evened(chains, size * budget / max(needed, 1))
    return checked[case]
