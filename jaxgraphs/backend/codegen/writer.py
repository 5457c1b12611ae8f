"""Collect the lines of a C++ function, and manage the buffers that they use.

Operations on arrays are evaluated lazily. Each becomes a recipe, and a chain of recipes becomes a
single loop at the place where its result is needed. To "materialize" a value is to store it in a
buffer.

Buffers are reused and updated in place, but a value is never overwritten while it can still be
read. `frames` holds every variable that will be used again, and each value knows which buffers it
reads. The only ways to get a buffer for writing are `allocate` and `claim`, and neither hands out a
buffer that is still needed.
"""

import contextlib
import itertools
import math
from collections import ChainMap
from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np
from jax.extend.core import Var
from numpy.typing import ArrayLike

from jaxgraphs.backend.codegen.values import (
    Buffer,
    Index,
    Shape,
    Shaped,
    UnsupportedPrimitive,
    Value,
    c_type,
    literal,
    spread,
    squeezed,
)

COUNTER = np.dtype(np.int64)
# Arrays of up to this many elements are local variables, which a compiler can keep in registers.
LOCAL_SIZE = 32
# The most iterations that are unrolled in full. With longer loops, a GPU runs out of registers.
_MOST_UNROLLED = 8
_ROW = 16  # words, which fill a cache line. A CPU keeps them in registers only if it unrolls.
# A recipe of more operations than this is too long for a CPU to overlap with that of the next
# element, so the compiler is asked to interleave the iterations.
_LONG_RECIPE = 32
# A recipe of up to this many operations is cheaper to repeat than to store and load.
_CHEAP_RECIPE = 2


class Writer:
    """The body of a C++ function while it is being generated."""

    def __init__(self) -> None:
        self.lines: list[str] = []
        self.buffers: list[Buffer] = []
        self.state: set[Buffer] = set()  # those that a GPU should keep in shared memory
        self.constants: dict[Buffer, np.ndarray] = {}
        self.frames: list[dict[Var | int, Value]] = []  # the live variables of each open jaxpr
        self.held: list[Value] = []  # values that the current operation still needs
        self._block = object()
        # The variables in scope that already hold an element, so that none is computed twice.
        self._elements: ChainMap[tuple[Value, Index], str] = ChainMap()
        self._numbers = itertools.count()

    def emit(self, line: str) -> None:
        self.lines.append(line)

    def name(self, prefix: str) -> str:
        """Return an unused identifier."""
        return f"{prefix}{next(self._numbers)}"

    def declare(self, dtype: np.dtype, expression: str) -> str:
        """Declare a variable with the value of `expression`, and return its name."""
        self.emit(f"{c_type(dtype)} {(name := self.name('v'))} = {expression};")
        return name

    @contextlib.contextmanager
    def block(self, heading: str) -> Iterator[None]:
        """Put the lines that are emitted in this context into braces, after `heading`."""
        outer = self._block, self._elements
        self._block, self._elements = object(), self._elements.new_child()
        self.emit(f"{heading} {{")
        yield
        self.emit("}")
        self._block, self._elements = outer

    @contextlib.contextmanager
    def loop(self, shape: Shape, hint: str = "") -> Iterator[Index]:
        """Open nested loops over `shape`, and yield the index.

        `hint` names a macro of prelude.h, which tells the compiler how to treat the innermost loop.
        """
        counters = [(self.name("n"), length) for length in squeezed(shape)]
        headings = [f"for (i64 {n} = 0; {n} < {end}; ++{n})" for n, end in counters]
        if squeezed(shape) == (_ROW,) and hint != "ROLLED":
            headings.insert(-1, "ROW")
        elif counters and counters[-1][1] > _MOST_UNROLLED:
            headings.insert(-1, hint or "ROLLED")
        elif counters and hint == "UNROLLED":
            headings.insert(-1, hint)
        with self.block(" ".join(headings)):
            yield spread((name for name, _ in counters), shape)

    @contextlib.contextmanager
    def loop_over(self, value: Value) -> Iterator[Index]:
        """Open a loop over all elements of `value` in row-major order, and yield the index.

        A compiler vectorises a loop over pairs, such as the ends of links, only if it is one flat
        loop. That pays if no array of another shape is read.
        """
        is_elementwise = all(v.shape == value.shape or v.size == 1 for v in value.dependencies())
        if is_elementwise and value.shape[1:] == (2,):
            with self.loop((value.size,)) as (at,):
                yield f"({at} / 2)", f"({at} % 2)"
        else:
            with self.loop(value.shape) as index:
                yield index

    @contextlib.contextmanager
    def keeping(self, values: Iterable[Value]) -> Iterator[None]:
        """Protect `values` from being overwritten in this context, since they are read later."""
        self.frames.append(dict(enumerate(values)))
        yield
        self.frames.pop()

    def load(self, value: Value, index: Index) -> str:
        """Return the name of a variable, or a literal, that holds one element of `value`."""
        if value.recipe and not value.inputs and value.size == 1:
            return value.recipe(index)
        if (value, index) not in self._elements:
            self._elements[value, index] = self.declare(value.dtype, value.element(index))
        return self._elements[value, index]

    def scalar(self, value: Value) -> str:
        """Return the name of the only element of `value`."""
        return self.load(value, ("0",) * len(value.shape))

    def compute(
        self,
        like: Shaped,
        recipe: Callable[[Index], str],
        *inputs: Value,
        constant: np.number | None = None,
    ) -> Value:
        """Return a lazy value of the shape and dtype of `like`. A scalar is computed at once."""
        if math.prod(like.shape) == 1:
            name = self.declare(like.dtype, recipe(("0",) * len(like.shape)))
            recipe, inputs = (lambda _: name), ()
        return Value(like.shape, like.dtype, recipe, inputs, block=self._block, constant=constant)

    def known(self, array: ArrayLike, like: Shaped) -> Value:
        """Return a constant as a value: a literal if it is a scalar, or else a read-only buffer."""
        if np.size(array) == 1:
            number = np.asarray(array, like.dtype).ravel()[0]
            text = literal(number, like.dtype)
            return Value(like.shape, like.dtype, lambda _: text, constant=number)
        buffer = Buffer(self.name("c"), like.dtype, np.size(array), writable=False)
        self.constants[buffer] = np.ascontiguousarray(array, like.dtype)
        return self.view(buffer, like.shape)

    def view(self, buffer: Buffer, shape: Shape) -> Value:
        """Return the present contents of `buffer` as a value of this `shape`."""
        value = Value(shape, buffer.dtype, buffer=buffer, block=self._block)
        if value.size == 1:
            return self.compute(value, lambda _: f"{buffer.name}[0]")
        return value

    def live(self) -> list[Value]:
        """Return the values that will be read again."""
        return [value for frame in self.frames for value in frame.values()]

    def is_unread(self, buffer: Buffer) -> bool:
        """Return whether `buffer` may be overwritten, because no live value reads it."""
        return buffer.writable and not any(buffer in value.reads() for value in self.live())

    def allocate(self, dtype: np.dtype, shape: Shape) -> Buffer:
        """Return a buffer that nothing reads, and reserve it until the current operation ends.

        A free buffer is reused if it is not a local variable and is under twice the size needed.
        """
        size = math.prod(shape)
        if size >= 2**31:
            raise UnsupportedPrimitive(f"an array of shape {shape}")
        reusable = [
            old
            for old in self.buffers
            if old.dtype == dtype and LOCAL_SIZE < size <= old.size < 2 * size
        ]
        if reusable:
            taken = set().union(*(value.reads() for value in self.live() + self.held))
            reusable = [old for old in reusable if old not in taken]
        if not reusable:
            reusable = [Buffer(self.name("b"), dtype, size)]
            self.buffers += reusable
        self.held.append(Value(shape, dtype, buffer=reusable[0]))
        return reusable[0]

    def paste(
        self,
        buffer: Buffer,
        shape: Shape,
        part: Value,
        place: Callable[[Index], Index],
        hint: str = "",
    ) -> None:
        """Copy each element `index` of `part` to `place(index)` in a buffer of this `shape`."""
        with self.loop(part.shape, hint) as index:
            self.emit(f"{buffer.cell(place(index), shape)} = {self.load(part, index)};")

    def fill(self, pairs: Sequence[tuple[Buffer, Value]]) -> None:
        """Store each value in its buffer. Values of the same shape share a loop.

        None of the values may read any of these buffers.
        """
        for shape in dict.fromkeys(squeezed(value.shape) for _, value in pairs):
            alike = [pair for pair in pairs if squeezed(pair[1].shape) == shape]
            is_long = any(min(value.cost(), value.size) > _LONG_RECIPE for _, value in alike)
            with self.loop(shape, "INTERLEAVED" if is_long else "COPYING") as counters:
                for buffer, value in alike:
                    index = spread(counters, value.shape)
                    self.emit(f"{buffer.cell(index, value.shape)} = {self.load(value, index)};")

    def copies(self, values: Sequence[Value]) -> list[Buffer]:
        """Store each value in a newly allocated buffer, and return the buffers."""
        self.held += values
        buffers = [self.allocate(value.dtype, value.shape) for value in values]
        self.fill(list(zip(buffers, values, strict=True)))
        return buffers

    def materialize(self, values: Iterable[Value], cheap: int = _CHEAP_RECIPE) -> None:
        """Store those `values` whose recipes cost more than `cheap`, for their readers to share."""
        # A value from an outer block must stay a recipe, because this block may never run.
        chosen = [
            value
            for value in dict.fromkeys(values)
            if value.block is self._block and not value.buffer and value.cost() > cheap
        ]
        for value, buffer in zip(chosen, self.copies(chosen), strict=True):
            value.buffer, value.recipe, value.inputs = buffer, None, ()

    def claim(self, value: Value, *needed: Value) -> Buffer:
        """Return a buffer that holds `value` and that the caller may change.

        This is the value's own buffer if everything that still reads it, among the live values and
        `needed`, can be materialized first. Otherwise it is a copy.
        """
        buffer = value.buffer
        if buffer and buffer.writable:
            others = dict.fromkeys([*self.live(), *needed])
            readers = [other for other in others if buffer in other.reads()]
            movable = all(other.block is self._block and not other.buffer for other in readers)
            if movable and (buffer.size > LOCAL_SIZE or not readers):
                self.materialize(readers, cheap=0)
                return buffer
        return self.copies([value])[0]

    def assign(self, targets: Sequence[Buffer], values: Sequence[Value]) -> None:
        """Store the values in their targets as if simultaneously, as in `a, b = b, a`.

        Only these values may still read the targets.
        """
        moves = [
            pair for pair in zip(targets, values, strict=True) if pair[1].buffer is not pair[0]
        ]
        self.held = [*values, *(Value((), each.dtype, buffer=each) for each in targets)]
        changed = {target for target, _ in moves}
        unsafe = list(dict.fromkeys(value for _, value in moves if value.reads() & changed))
        safe = {
            value: Value(value.shape, value.dtype, buffer=buffer)
            for value, buffer in zip(unsafe, self.copies(unsafe), strict=True)
        }
        self.fill([(target, safe.get(value, value)) for target, value in moves])
