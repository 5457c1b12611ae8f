"""Doubly linked lists in a chain's buffer. They cannot overflow, and a removal needs no search.

Item i is entry i + 1, and 0 ends a list. Entry e has two cells from `base` + 2 e: its successor,
and the address that points to it. Each function gives its writes, and sees those already `made`.
"""

from jax import Array

from jaxgraphs.backend.loops import Write, read, read_after


def size(items: int) -> int:
    return 2 * (items + 1)


def successor(memory: Array, base: int, entry: Array) -> Array:
    return read(memory, base + 2 * entry)


def insert(memory: Array, base: int, item: Array, head: Array, made: list[Write]) -> list[Write]:
    """`head` is the address of the list's first entry."""
    cell, first = base + 2 * (item + 1), read_after(memory, made, head)
    return [
        Write(cell, first),
        Write(cell + 1, head),
        Write(base + 2 * first + 1, cell),
        Write(head, item + 1),
    ]


def remove(memory: Array, base: int, item: Array, made: list[Write]) -> list[Write]:
    cell = base + 2 * (item + 1)
    following, pointer = read_after(memory, made, cell), read_after(memory, made, cell + 1)
    return [Write(pointer, following), Write(base + 2 * following + 1, pointer)]
