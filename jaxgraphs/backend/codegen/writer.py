"""Lines of C, and the buffers that they use.

An operation on arrays is not printed when it is met. It becomes a recipe, and a chain of recipes
becomes one loop where its result is needed.

No value is ever overwritten while it can still be read. `frames` holds every variable that has a
use to come, each value knows the buffers that it reads, and `allocate` and `claim`, the only ways
to get a buffer for writing, hand out none of those.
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
    Like,
    Shape,
    UnsupportedPrimitive,
    Value,
    c_type,
    literal,
    spread,
    squeezed,
)

COUNTER = np.dtype(np.int64)
_LOCAL_SIZE = 32  # smaller arrays are local variables, which the compiler keeps in registers
_UNROLLED = 8  # turns; a GPU that unrolls longer loops in full runs out of registers
_LONG = 32  # operations in a row, too many for a core to look past to the next elements
_CHEAP = 2  # operations that are better done again than stored


class Writer:
    def __init__(self) -> None:
        self.lines: list[str] = []
        self.buffers: list[Buffer] = []
        self.state: set[Buffer] = set()  # those that a GPU should keep in shared memory
        self.constants: dict[Buffer, np.ndarray] = {}
        self.frames: list[dict[Var | int, Value]] = []
        self.held: list[Value] = []  # by the operation that is being printed
        self._block = object()
        self._elements: ChainMap[tuple[Value, Index], str] = ChainMap()
        self._numbers = itertools.count()

    def emit(self, line: str) -> None:
        self.lines.append(line)

    def name(self, prefix: str) -> str:
        return f"{prefix}{next(self._numbers)}"

    def let(self, dtype: np.dtype, expression: str) -> str:
        self.emit(f"{c_type(dtype)} {(name := self.name('v'))} = {expression};")
        return name

    @contextlib.contextmanager
    def block(self, heading: str) -> Iterator[None]:
        outer = self._block, self._elements
        self._block, self._elements = object(), self._elements.new_child()
        self.emit(f"{heading} {{")
        yield
        self.emit("}")
        self._block, self._elements = outer

    @contextlib.contextmanager
    def each(self, shape: Shape, hint: str = "") -> Iterator[Index]:
        """A loop over all elements. `hint` is a macro of the prelude, for the innermost loop."""
        counters = [(self.name("n"), length) for length in squeezed(shape)]
        headings = [f"for (i64 {n} = 0; {n} < {end}; ++{n})" for n, end in counters]
        if counters and counters[-1][1] > _UNROLLED:
            headings.insert(-1, hint or "ROLLED")
        elif counters and hint == "UNROLLED":
            headings.insert(-1, hint)
        with self.block(" ".join(headings)):
            yield spread((name for name, _ in counters), shape)

    @contextlib.contextmanager
    def each_of(self, value: Value) -> Iterator[Index]:
        """A loop over all elements of `value`, in the order of `each`.

        A compiler vectorises a loop over pairs, such as the ends of links, only as one flat loop.
        That pays if nothing of another shape is read.
        """
        is_elementwise = all(v.shape == value.shape or v.size == 1 for v in value.ancestry())
        if is_elementwise and value.shape[1:] == (2,):
            with self.each((value.size,)) as (at,):
                yield f"({at} / 2)", f"({at} % 2)"
        else:
            with self.each(value.shape) as index:
                yield index

    @contextlib.contextmanager
    def keeping(self, values: Iterable[Value]) -> Iterator[None]:
        """These values will be read later."""
        self.frames.append(dict(enumerate(values)))
        yield
        self.frames.pop()

    def at(self, value: Value, index: Index) -> str:
        """The name of a variable that holds one element."""
        if value.recipe and not value.inputs and value.size == 1:
            return value.recipe(index)
        if (value, index) not in self._elements:
            self._elements[value, index] = self.let(value.dtype, value.element(index))
        return self._elements[value, index]

    def scalar(self, value: Value) -> str:
        return self.at(value, ("0",) * len(value.shape))

    def compute(self, like: Like, recipe: Callable[[Index], str], *inputs: Value) -> Value:
        """A value of the shape and type of `like`. One of a single element is computed at once."""
        if math.prod(like.shape) == 1:
            name = self.let(like.dtype, recipe(("0",) * len(like.shape)))
            recipe, inputs = (lambda _: name), ()
        return Value(like.shape, like.dtype, recipe, inputs, block=self._block)

    def known(self, array: ArrayLike, like: Like) -> Value:
        if np.size(array) == 1:
            number = np.asarray(array, like.dtype).ravel()[0]
            text = literal(number, like.dtype)
            return Value(like.shape, like.dtype, lambda _: text, constant=number)
        buffer = Buffer(self.name("c"), like.dtype, np.size(array), writable=False)
        self.constants[buffer] = np.ascontiguousarray(array, like.dtype)
        return self.view(buffer, like.shape)

    def view(self, buffer: Buffer, shape: Shape) -> Value:
        value = Value(shape, buffer.dtype, buffer=buffer, block=self._block)
        if value.size == 1:
            return self.compute(value, lambda _: f"{buffer.name}[0]")
        return value

    def live(self) -> list[Value]:
        return [value for frame in self.frames for value in frame.values()]

    def is_unread(self, buffer: Buffer) -> bool:
        return buffer.writable and not any(buffer in value.reads() for value in self.live())

    def allocate(self, dtype: np.dtype, shape: Shape) -> Buffer:
        """A buffer that nothing reads. It is held until the present operation ends."""
        size = math.prod(shape)
        if size >= 2**31:
            raise UnsupportedPrimitive(f"an array of shape {shape}")
        fitting = [
            old for old in self.buffers if old.dtype == dtype and size <= old.size < 2 * size
        ]
        if fitting and size > _LOCAL_SIZE:
            taken = set().union(*(value.reads() for value in self.live() + self.held))
            fitting = [old for old in fitting if old not in taken]
        if not fitting or size <= _LOCAL_SIZE:
            fitting = [Buffer(self.name("b"), dtype, size)]
            self.buffers += fitting
        self.held.append(Value(shape, dtype, buffer=fitting[0]))
        return fitting[0]

    def unfilled(self, dtype: np.dtype, shape: Shape) -> Buffer:
        """It holds anything. C may not read an unset local variable, so a small one is set."""
        buffer = self.allocate(dtype, shape)
        if buffer.size <= _LOCAL_SIZE:
            with self.each(shape) as index:
                self.emit(f"{buffer.cell(index, shape)} = 0;")
        return buffer

    def scratch(self) -> tuple[list[Buffer], list[Buffer]]:
        """The small buffers, and the large ones."""
        small = [buffer for buffer in self.buffers if buffer.size <= _LOCAL_SIZE]
        return small, [buffer for buffer in self.buffers if buffer.size > _LOCAL_SIZE]

    def fill(self, pairs: Sequence[tuple[Buffer, Value]]) -> None:
        """Store values that read none of these buffers. Those of one shape share a loop."""
        for shape in dict.fromkeys(squeezed(value.shape) for _, value in pairs):
            alike = [pair for pair in pairs if squeezed(pair[1].shape) == shape]
            is_long = any(min(value.cost(), value.size) > _LONG for _, value in alike)
            with self.each(shape, "INTERLEAVED" if is_long else "COPYING") as counters:
                for buffer, value in alike:
                    index = spread(counters, value.shape)
                    self.emit(f"{buffer.cell(index, value.shape)} = {self.at(value, index)};")

    def copies(self, values: Sequence[Value]) -> list[Buffer]:
        self.held += values
        buffers = [self.allocate(value.dtype, value.shape) for value in values]
        self.fill(list(zip(buffers, values, strict=True)))
        return buffers

    def settle(self, values: Iterable[Value], cheap: int = _CHEAP) -> None:
        """Store the costly recipes among `values`, for all their readers to share."""
        # One from an outer block must stay a recipe: this block may not run.
        chosen = [
            value
            for value in dict.fromkeys(values)
            if value.block is self._block and not value.buffer and value.cost() > cheap
        ]
        for value, buffer in zip(chosen, self.copies(chosen), strict=True):
            value.buffer, value.recipe, value.inputs = buffer, None, ()

    def claim(self, value: Value, *needed: Value) -> Buffer:
        """A buffer with the contents of `value`, to change while `needed` and all else is kept."""
        buffer = value.buffer
        if buffer and buffer.writable:
            others = dict.fromkeys([*self.live(), *needed])
            readers = [other for other in others if buffer in other.reads()]
            movable = all(other.block is self._block and not other.buffer for other in readers)
            if movable and (buffer.size > _LOCAL_SIZE or not readers):
                self.settle(readers, cheap=0)
                return buffer
        return self.copies([value])[0]

    def assign(self, targets: Sequence[Buffer], values: Sequence[Value]) -> None:
        """Store each value in its target as if all at once. Nothing else may read the targets."""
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
