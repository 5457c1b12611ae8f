"""Integers of 64 bits that are stored as two 32-bit words, since JAX has no int64 by default.

They hold totals that can outgrow an int32 and must not drift as they are updated step by step.
A real number x is held in fixed point, as the integer nearest to x * `ONE`.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import DTypeLike
from numpy.typing import ArrayLike

from jaxgraphs.backend import bits, loops
from jaxgraphs.base.types import Word

ONE = 2**24  # 1 as a fixed-point number, whose fraction has the 24 bits of a float32


class Wide(NamedTuple):
    """The 64-bit integer high * 2**32 + low in two's complement, or an array of such integers.

    Both words are uint32. Sums are exact, so their order does not matter.
    """

    high: Array
    low: Array

    def __add__(self, other: "Wide") -> "Wide":  # type: ignore[override]
        low = self.low + other.low
        return Wide(self.high + other.high + (low < self.low).astype(jnp.uint32), low)

    def __sub__(self, other: "Wide") -> "Wide":
        borrow = (self.low < other.low).astype(jnp.uint32)
        return Wide(self.high - other.high - borrow, self.low - other.low)

    def times(self, factor: Array) -> "Wide":
        """Multiply by `factor`, which must not be negative."""
        factor = factor.astype(jnp.uint32)
        return Wide(self.high * factor + bits.high_word(self.low, factor), self.low * factor)

    def only_if(self, condition: Array) -> "Wide":
        """Return this number where `condition` holds, and 0 elsewhere."""
        return Wide(*(jnp.where(condition, word, 0) for word in self))

    def sum(self) -> "Wide":
        """Return the sum of a vector. Each wrap of the low words' running sum is a carry."""
        running = loops.cumulative("sum", self.low)
        carries = (running < self.low).astype(jnp.uint32)
        return Wide((self.high + carries).sum(dtype=jnp.uint32), running[-1])

    def astype(self, dtype: DTypeLike) -> Array:
        """Convert to a float. Taking the low word as signed keeps small negative numbers exact."""
        high = (self.high + (self.low >> 31)).astype(jnp.int32).astype(dtype)
        return high * 2.0**32 + self.low.astype(jnp.int32).astype(dtype)


def of(number: Word) -> Wide:
    """Convert an int32 to a `Wide`."""
    signed = jnp.asarray(number).astype(jnp.int32)
    return Wide((signed >> 31).astype(jnp.uint32), signed.astype(jnp.uint32))


def fixed_points(numbers: ArrayLike) -> np.ndarray:
    """Return `numbers` in fixed point, as a flat table for `read` and `take`.

    Number i has its low word at index 2 * i, and its high word at 2 * i + 1.
    """
    scaled = np.rint(np.asarray(numbers, float) * ONE).astype("<i8")
    return scaled.ravel().view("<u4")


def read(table: Array, index: Array) -> Wide:
    """Return one entry of a table that `fixed_points` made."""
    low, high = loops.read_each(table, 2 * index, 2 * index + 1)
    return Wide(high, low)


def take(table: Array, indices: Array) -> Wide:
    """Return an array of entries of a table that `fixed_points` made."""
    return Wide(loops.take(table, 2 * indices + 1), loops.take(table, 2 * indices))
