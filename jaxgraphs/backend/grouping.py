"""Sums by key within one chain, in an order that does not depend on the other chains."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float32, Int32, UInt32

from jaxgraphs.backend import loops
from jaxgraphs.backend.loops import Turn, Write, read, take
from jaxgraphs.backend.targets import ByTarget
from jaxgraphs.base.types import Data

SKIPPED = np.uint32(2**32 - 1)  # the key of an item that does not count


class Sum(NamedTuple):
    """A total is a list of floats."""

    of_item: Callable[[Array], list[Array]]
    add: Callable[[list[Array], list[Array]], list[Array]]
    empty: tuple[float, ...]


def _add_keeping_the_rest(first: list[Array], second: list[Array]) -> list[Array]:
    """Knuth's two-sum: many small terms would otherwise be lost beside a large one."""
    total = first[0] + second[0]
    taken = total - first[0]
    return [total, (first[0] - (total - taken)) + (second[0] - taken) + (first[1] + second[1])]


# From logarithms to a sum and what it has rounded away; and to the logarithm of the sum.
EXPONENTIALS = Sum(lambda log: [jnp.exp(log), jnp.zeros_like(log)], _add_keeping_the_rest, (0, 0))
LOGARITHMS = Sum(lambda log: [log], lambda a, b: [jnp.logaddexp(a[0], b[0])], (-np.inf,))


class Groups(NamedTuple):
    """Only the first `size` entries mean anything."""

    size: Int32[Data, "*chains"]
    keys: UInt32[Data, "*chains items"]
    totals: Sequence[Float32[Data, "*chains items"]]


def _by_sorting(how: Sum, keys: Array, values: Array) -> Groups:
    keys, values = lax.sort((keys, values), num_keys=2, is_stable=False)
    places = jnp.arange(len(keys), dtype=jnp.int32)

    def double(level: Array, totals: list[Array]) -> list[Array]:
        earlier = places - (1 << level).astype(jnp.int32)
        joins = (earlier >= 0) & (take(keys, earlier) == keys)
        added = how.add([take(part, earlier) for part in totals], totals)
        return [jnp.where(joins, *pair) for pair in zip(added, totals, strict=True)]

    totals = lax.fori_loop(0, (len(keys) - 1).bit_length(), double, how.of_item(values))
    is_last = jnp.append(keys[1:] != keys[:-1], True) & (keys != SKIPPED)
    lasts = jnp.sort(jnp.where(is_last, places, len(keys)), stable=False)
    return Groups(is_last.sum(dtype=jnp.int32), take(keys, lasts), [take(t, lasts) for t in totals])


def _by_hashing(how: Sum, keys: Array, values: Array) -> Groups:
    length, zero = len(keys), jnp.uint32(0)
    bits = (2 * length - 1).bit_length()
    held, group_of = 1 << bits, (1 << bits) + length + 1  # after the table: keys, and groups

    def keep(item: Array, kept: Array, count: Array) -> Turn:
        return [Write(count, item)], count + (read(keys, item) != SKIPPED).astype(jnp.uint32)

    items, count = loops.sequential(keep, jnp.zeros(length, jnp.uint32), length, zero)

    def number(place: Array, memory: Array, size: Array) -> Turn:
        key = read(keys, read(items, place))

        def holds_another(slot: Array) -> Array:
            group = read(memory, slot)
            return (group != 0) & (read(memory, held + group) != key)

        first = key * np.uint32(0x9E3779B1) >> (32 - bits)
        slot = lax.while_loop(holds_another, lambda slot: (slot + 1) & (held - 1), first)
        is_new = read(memory, slot) == 0
        group = jnp.where(is_new, size + 1, read(memory, slot))
        writes = [Write(slot, group), Write(held + group, key), Write(group_of + place, group - 1)]
        return writes, size + is_new.astype(jnp.uint32)

    memory, size = loops.sequential(number, jnp.zeros(group_of + length, jnp.uint32), count, zero)

    def add(place: Array, totals: Array, carry: tuple) -> Turn:
        cells = [read(memory, group_of + place) + part * length for part in range(len(how.empty))]
        item = how.of_item(read(values, read(items, place)))
        return list(map(Write, cells, how.add([read(totals, cell) for cell in cells], item))), ()

    empty = jnp.concatenate([jnp.full(length, part, jnp.float32) for part in how.empty])
    totals = loops.sequential(add, empty, count)[0]
    parts = [totals[first : first + length] for first in range(0, len(totals), length)]
    return Groups(size.astype(jnp.int32), memory[held + 1 : group_of], parts)


grouped = ByTarget(wide=_by_sorting, otherwise=_by_hashing)  # for keys of uint32
