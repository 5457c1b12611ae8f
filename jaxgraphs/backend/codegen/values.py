"""Represent the variables of a jaxpr while C++ is generated for it.

A variable is a `Value`. Either its elements are stored in a `Buffer`, or it has a recipe, which is
a Python function that returns the C++ expression for the element at a given index.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from jax.core import ShapedArray
from numpy.typing import ArrayLike, DTypeLike

Shape = tuple[int, ...]
Index = tuple[str, ...]  # a C expression for each axis

_TYPES = {"b": "bool", "i": "i{bits}", "u": "u{bits}", "f": "f{bits}"}


class UnsupportedPrimitive(Exception):
    """The jaxpr contains an operation or a type that the code generator cannot translate."""


def c_type(dtype: DTypeLike | None) -> str:
    """Return the name that prelude.h gives to `dtype`."""
    if not isinstance(dtype, np.dtype) or dtype.kind not in _TYPES or dtype == np.float16:
        raise UnsupportedPrimitive(f"the type {dtype}")
    return _TYPES[dtype.kind].format(bits=8 * dtype.itemsize)


def literal(number: ArrayLike, dtype: np.dtype) -> str:
    """Return a C++ expression for exactly this number. A float is given by its bits."""
    if dtype.kind == "f":
        pattern = np.asarray(number, dtype).view(f"u{dtype.itemsize}")
        return f"cast<{c_type(dtype)}>({literal(pattern, pattern.dtype)})"
    whole = int(np.asarray(number).astype(dtype))
    return f"(({c_type(dtype)}){whole}ull)"


def flat(index: Index, shape: Shape) -> str:
    """Return the expression for an element's offset in an array that is stored row by row."""
    terms = [f"{at} * {math.prod(shape[axis + 1 :])}" for axis, at in enumerate(index) if at != "0"]
    return f"({' + '.join(terms)})" if terms else "0"


def spread(counters: Iterable[str], shape: Shape) -> Index:
    """Return an index into `shape`, given one counter for each axis whose length is not 1."""
    remaining = iter(counters)
    return tuple("0" if length == 1 else next(remaining) for length in shape)


def squeezed(shape: Shape) -> Shape:
    """Return `shape` without its axes of length 1."""
    return tuple(length for length in shape if length != 1)


@dataclass(frozen=True, eq=False)
class Buffer:
    """A flat C++ array. It may hold different values in the course of the function."""

    name: str
    dtype: np.dtype
    size: int
    writable: bool = True

    @property
    def bytes(self) -> int:
        return self.size * self.dtype.itemsize

    def cell(self, index: Index, shape: Shape) -> str:
        """Return the expression for the element at `index`, if the buffer holds this `shape`."""
        return f"{self.name}[{flat(index, shape)}]"


@dataclass(eq=False)
class Value:
    """An immutable array. It is stored in `buffer`, or else `recipe` gives its elements."""

    shape: Shape
    dtype: np.dtype
    recipe: Callable[[Index], str] | None = None
    inputs: Sequence["Value"] = ()  # all that the recipe reads
    buffer: Buffer | None = None
    block: object = None  # identifies the C++ block in which it was made
    constant: np.number | None = None  # the value of every element, if that is known

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def element(self, index: Index) -> str:
        """Return the expression for the element at `index`."""
        if self.buffer:
            return self.buffer.cell(index, self.shape)
        assert self.recipe
        return self.recipe(index)

    def dependencies(self) -> set["Value"]:
        """Return this value, and every value that computing it would compute or read."""
        found, pending = {self}, [self]
        while pending:
            fresh = set(pending.pop().inputs) - found
            found |= fresh
            pending += fresh
        return found

    def reads(self) -> set[Buffer]:
        """Return the buffers that are read to get this value's elements."""
        return {value.buffer for value in self.dependencies() if value.buffer}

    def cost(self) -> int:
        """Return roughly how many operations it takes to compute one element."""
        return sum(bool(value.inputs) for value in self.dependencies())


Shaped = Value | ShapedArray  # anything with a shape and a dtype


class Operation(NamedTuple):
    """An equation of a jaxpr, as the rule that translates it receives it."""

    name: str  # of the primitive
    params: dict
    operands: list[Value]
    results: list[ShapedArray]

    @property
    def result(self) -> ShapedArray:
        """The shape and dtype of the first result, which is usually the only one."""
        return self.results[0]
