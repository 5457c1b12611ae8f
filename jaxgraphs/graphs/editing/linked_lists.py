"""Doubly linked lists in a chain's buffer. They cannot overflow, and a removal needs no search.

Item i has the entry number i + 1, and the entry 0 ends a list. Entry e has two cells (elements of
the buffer), starting at the address `base` + 2 e: its successor, and the address of the cell that
points to it. Entry 0 has cells too, so that a write at the end of a list needs no special case.

`insert` and `remove` return their writes without making them. They take the writes that are already
`pending`, so that several changes can be planned in a row.
"""

from typing import TypeVar

from jax import Array

from jaxgraphs.backend.loops import Write, read, read_after

_Count = TypeVar("_Count", int, Array)


def size(items: _Count) -> _Count:
    """Return the number of cells that the entries of this many items take."""
    return 2 * (items + 1)


def successor(memory: Array, base: int, entry: Array) -> Array:
    return read(memory, base + 2 * entry)


def insert(memory: Array, base: int, item: Array, head: Array, pending: list[Write]) -> list[Write]:
    """Return the writes that put `item` first in the list whose first entry is stored at `head`."""
    cell = base + 2 * (item + 1)
    first = read_after(memory, pending, head)
    return [
        Write(cell, first),
        Write(cell + 1, head),
        Write(base + 2 * first + 1, cell),
        Write(head, item + 1),
    ]


def remove(memory: Array, base: int, item: Array, pending: list[Write]) -> list[Write]:
    """Return the writes that take `item` out of its list."""
    cell = base + 2 * (item + 1)
    following, pointer = read_after(memory, pending, cell), read_after(memory, pending, cell + 1)
    return [Write(pointer, following), Write(base + 2 * following + 1, pointer)]
