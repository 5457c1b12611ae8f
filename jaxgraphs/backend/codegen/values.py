"""What a variable of a jaxpr is while it is printed: a recipe for each element, or a buffer."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Protocol, cast

import numpy as np
from jax.core import ShapedArray
from jax.extend.core import Literal, Var
from numpy.typing import ArrayLike, DTypeLike

Shape = tuple[int, ...]
Index = tuple[str, ...]  # a C expression for each axis

_TYPES = {"b": "bool", "i": "i{bits}", "u": "u{bits}", "f": "f{bits}"}


class UnsupportedPrimitive(Exception):
    """The jaxpr has something that the printer does not know."""


def c_type(dtype: DTypeLike | None) -> str:
    if not isinstance(dtype, np.dtype) or dtype.kind not in _TYPES or dtype == np.float16:
        raise UnsupportedPrimitive(f"the type {dtype}")
    return _TYPES[dtype.kind].format(bits=8 * dtype.itemsize)


def literal(number: ArrayLike, dtype: np.dtype) -> str:
    """Exact: a float is given by its bits."""
    if dtype.kind == "f":
        pattern = np.asarray(number, dtype).view(f"u{dtype.itemsize}")
        return f"cast<{c_type(dtype)}>({literal(pattern, pattern.dtype)})"
    whole = int(np.asarray(number).astype(dtype))
    return f"(({c_type(dtype)}){'-' * (whole < 0)}{abs(whole)}ull)"


def flat(index: Index, shape: Shape) -> str:
    """The place of an element, by rows."""
    terms = [f"{at} * {math.prod(shape[axis + 1 :])}" for axis, at in enumerate(index) if at != "0"]
    return f"({' + '.join(terms)})" if terms else "0"


def spread(counters: Iterable[str], shape: Shape) -> Index:
    """An index from one counter for each axis that is longer than 1."""
    remaining = iter(counters)
    return tuple("0" if length == 1 else next(remaining) for length in shape)


def squeezed(shape: Shape) -> Shape:
    return tuple(length for length in shape if length != 1)


@dataclass(frozen=True, eq=False)
class Buffer:
    name: str
    dtype: np.dtype
    size: int
    writable: bool = True

    @property
    def bytes(self) -> int:
        return self.size * self.dtype.itemsize

    def cell(self, index: Index, shape: Shape) -> str:
        return f"{self.name}[{flat(index, shape)}]"


@dataclass(eq=False)
class Value:
    """An array that never changes. It lies in `buffer`, or else `recipe` gives its elements."""

    shape: Shape
    dtype: np.dtype
    recipe: Callable[[Index], str] | None = None
    inputs: Sequence["Value"] = ()  # all that the recipe reads
    buffer: Buffer | None = None
    block: object = None  # of C, in which it was made
    constant: np.number | None = None  # the value of every element, if that is known

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def element(self, index: Index) -> str:
        if self.buffer:
            return self.buffer.cell(index, self.shape)
        assert self.recipe
        return self.recipe(index)

    def ancestry(self) -> set["Value"]:
        """Itself, and every value that computing it would compute or read."""
        found, pending = {self}, [self]
        while pending:
            fresh = set(pending.pop().inputs) - found
            found |= fresh
            pending += fresh
        return found

    def reads(self) -> set[Buffer]:
        return {value.buffer for value in self.ancestry() if value.buffer}

    def cost(self) -> int:
        """Roughly, the operations that an element takes."""
        return sum(bool(value.inputs) for value in self.ancestry())


class Like(Protocol):
    """A value, or JAX's type of one."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    @property
    def dtype(self) -> np.dtype: ...


def types_of(variables: Sequence[Var | Literal]) -> list[ShapedArray]:
    """JAX declares them more loosely, but all that reach a rule are of arrays."""
    return [cast(ShapedArray, each.aval) for each in variables]
