"""Integers of 64 bits in two words, for totals that must not drift and can outgrow an int32."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import DTypeLike
from numpy.typing import ArrayLike

from jaxgraphs.backend import bits, loops
from jaxgraphs.base.types import Word

ONE = 2**24  # as a fixed-point number


class Wide(NamedTuple):
    """In two's complement. Sums are exact, so their order does not matter."""

    high: Array
    low: Array

    def __add__(self, other: "Wide") -> "Wide":  # type: ignore[override]
        low = self.low + other.low
        return Wide(self.high + other.high + (low < self.low).astype(jnp.uint32), low)

    def __sub__(self, other: "Wide") -> "Wide":
        borrow = (self.low < other.low).astype(jnp.uint32)
        return Wide(self.high - other.high - borrow, self.low - other.low)

    def times(self, factor: Array) -> "Wide":
        """For a `factor` that is not negative."""
        factor = factor.astype(jnp.uint32)
        return Wide(self.high * factor + bits.high_word(self.low, factor), self.low * factor)

    def only_if(self, condition: Array) -> "Wide":
        return Wide(*(jnp.where(condition, word, 0) for word in self))

    def sum(self) -> "Wide":
        """Of a vector. Wherever the running sum of the low words wraps, there is a carry."""
        running = loops.running("sum", self.low)
        carries = (running < self.low).astype(jnp.uint32)
        return Wide((self.high + carries).sum(dtype=jnp.uint32), running[-1])

    def astype(self, dtype: DTypeLike) -> Array:
        """With the low word signed, a small negative number keeps its digits."""
        high = (self.high + (self.low >> 31)).astype(jnp.int32).astype(dtype)
        return high * 2.0**32 + self.low.astype(jnp.int32).astype(dtype)


def of(number: Word) -> Wide:
    signed = jnp.asarray(number).astype(jnp.int32)
    return Wide((signed >> 31).astype(jnp.uint32), signed.astype(jnp.uint32))


def fixed_points(numbers: ArrayLike) -> np.ndarray:
    """A flat table for `read` and `take`, in steps of 1 / `ONE`."""
    scaled = np.rint(np.asarray(numbers, float) * ONE).astype("<i8")
    return scaled.ravel().view("<u4")


def read(table: Array, index: Array) -> Wide:
    low, high = loops.read_each(table, 2 * index, 2 * index + 1)
    return Wide(high, low)


def take(table: Array, indices: Array) -> Wide:
    return Wide(loops.take(table, 2 * indices + 1), loops.take(table, 2 * indices))
