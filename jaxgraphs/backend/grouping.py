"""Sum values by key within one chain, in an order that does not depend on the other chains.

An "item" is an integer key with a float value, and a "group" is all the items with the same key.
In plain JAX on an accelerator, where operations on whole arrays are fastest, the items are sorted
and then summed by a segmented prefix scan (Hillis and Steele, 1986). Elsewhere a hash table numbers
the keys, and the items are added one by one.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float32, Int32, UInt32

from jaxgraphs.backend import loops
from jaxgraphs.backend.loops import Iteration, Write, read, take
from jaxgraphs.backend.targets import ByTarget
from jaxgraphs.base.types import Data

SKIPPED = np.uint32(2**32 - 1)  # the key of an item that does not count


class Sum(NamedTuple):
    """A way to add up items. A running total is a list of floats.

    Attributes:
        of_item: turns the value of one item into a total.
        add: combines two totals.
        empty: the total of no items.
    """

    of_item: Callable[[Array], list[Array]]
    add: Callable[[list[Array], list[Array]], list[Array]]
    empty: tuple[float, ...]


def _compensated_add(first: list[Array], second: list[Array]) -> list[Array]:
    """Add two pairs (sum, rounding error) by Knuth's two-sum, so that small terms are not lost."""
    total = first[0] + second[0]
    taken = total - first[0]
    return [total, (first[0] - (total - taken)) + (second[0] - taken) + (first[1] + second[1])]


# Both add up exp(value) over the items. The first gives that sum and its rounding error, and the
# second gives the logarithm of that sum.
EXPONENTIALS = Sum(lambda log: [jnp.exp(log), jnp.zeros_like(log)], _compensated_add, (0, 0))
LOGARITHMS = Sum(lambda log: [log], lambda a, b: [jnp.logaddexp(a[0], b[0])], (-np.inf,))


class Groups(NamedTuple):
    """The distinct keys and the total for each. Only the first `size` entries are meaningful.

    `totals` has one array for each float of a `Sum`'s running total.
    """

    size: Int32[Data, "*chains"]
    keys: UInt32[Data, "*chains items"]
    totals: Sequence[Float32[Data, "*chains items"]]


def _by_sorting(how: Sum, keys: Array, values: Array) -> Groups:
    """Group the items by sorting them. The last item of each run of keys ends up with its total."""
    keys, values = lax.sort((keys, values), num_keys=2, is_stable=False)
    places = jnp.arange(len(keys), dtype=jnp.int32)

    def double(level: Array, totals: list[Array]) -> list[Array]:
        """Add to each total the one 2**level places before it, if that has the same key."""
        earlier = places - (1 << level).astype(jnp.int32)
        joins = (earlier >= 0) & (take(keys, earlier) == keys)
        added = how.add([take(part, earlier) for part in totals], totals)
        return [jnp.where(joins, *pair) for pair in zip(added, totals, strict=True)]

    totals = lax.fori_loop(0, (len(keys) - 1).bit_length(), double, how.of_item(values))
    is_last = jnp.append(keys[1:] != keys[:-1], True) & (keys != SKIPPED)
    lasts = jnp.sort(jnp.where(is_last, places, len(keys)), stable=False)
    return Groups(is_last.sum(dtype=jnp.int32), take(keys, lasts), [take(t, lasts) for t in totals])


def _by_hashing(how: Sum, keys: Array, values: Array) -> Groups:
    """Group the items with a hash table that uses linear probing."""
    length, zero = len(keys), jnp.uint32(0)
    # The table has 2**bits slots, at least twice as many as there are items.
    bits = (2 * length - 1).bit_length()
    # One buffer holds the table, then the key of each group, and then the group of each item.
    # The table numbers the groups from 1, since 0 marks an empty slot.
    keys_start, groups_start = 1 << bits, (1 << bits) + length + 1

    def keep_unless_skipped(item: Array, kept: Array, count: Array) -> Iteration:
        return [Write(count, item)], count + (read(keys, item) != SKIPPED).astype(jnp.uint32)

    # The first `count` entries of `items` become the indices of the items that are not skipped.
    items, count = loops.sequential(
        keep_unless_skipped, jnp.zeros(length, jnp.uint32), length, zero
    )

    def assign_group(place: Array, memory: Array, size: Array) -> Iteration:
        key = read(keys, read(items, place))

        def holds_another(slot: Array) -> Array:
            group = read(memory, slot)
            return (group != 0) & (read(memory, keys_start + group) != key)

        # Multiplicative hashing, with 2**32 divided by the golden ratio.
        first = key * np.uint32(0x9E3779B1) >> (32 - bits)
        slot = lax.while_loop(holds_another, lambda slot: (slot + 1) & (keys_start - 1), first)
        is_new = read(memory, slot) == 0
        group = jnp.where(is_new, size + 1, read(memory, slot))
        writes = [
            Write(slot, group),
            Write(keys_start + group, key),
            Write(groups_start + place, group - 1),
        ]
        return writes, size + is_new.astype(jnp.uint32)

    memory, size = loops.sequential(
        assign_group, jnp.zeros(groups_start + length, jnp.uint32), count, zero
    )

    def add(place: Array, totals: Array, carry: tuple) -> Iteration:
        # `totals` has one stretch of `length` entries for each float of a running total.
        cells = [
            read(memory, groups_start + place) + part * length for part in range(len(how.empty))
        ]
        item = how.of_item(read(values, read(items, place)))
        return list(map(Write, cells, how.add([read(totals, cell) for cell in cells], item))), ()

    empty = jnp.concatenate([jnp.full(length, part, jnp.float32) for part in how.empty])
    totals = loops.sequential(add, empty, count)[0]
    parts = [totals[first : first + length] for first in range(0, len(totals), length)]
    return Groups(size.astype(jnp.int32), memory[keys_start + 1 : groups_start], parts)


# `grouped(how, keys, values)` returns the `Groups` of the values, added up by the `Sum` `how`. The
# uint32 keys and the float32 values are vectors of the same length.
grouped = ByTarget(wide=_by_sorting, otherwise=_by_hashing)
