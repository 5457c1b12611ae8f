"""What the jobs must know of an observable. Each declares it once, above its definition."""

import enum
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Generic, NamedTuple, TypeAlias, TypeVar

import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxgraphs.graphs.batch import Graphs
from jaxgraphs.graphs.editing.state import Needs
from jaxgraphs.model.spec import Spec
from jaxgraphs.observables.updates import Update

Function: TypeAlias = Callable[[Graphs], Array]
Observable: TypeAlias = str | Callable[..., ArrayLike]  # as a user gives one
Observables: TypeAlias = Observable | Sequence[Observable] | Mapping[str, Observable]

_Declared = TypeVar("_Declared", bound=Function)
_Facts = TypeVar("_Facts")


class Values(enum.Enum):
    REAL = enum.auto()
    WHOLE = enum.auto()  # but held in a float, since it can outgrow an int32
    COUNT = enum.auto()
    NODES = enum.auto()  # a count of at most N, whose bin a bias can look up

    @property
    def dtype(self) -> np.dtype:
        return np.dtype(np.float32 if self in (Values.REAL, Values.WHOLE) else np.int32)


class Cost(enum.Enum):
    LINEAR = enum.auto()
    ALL_PAIRS = enum.auto()  # on graphs with cycles, about N L / 32; linear on trees


class Noise(NamedTuple):
    """For an observable that is only estimated on some graphs."""

    is_present: Callable[[Graphs], bool]
    error: Function
    cause: str
    remedy: str


class Refinement(NamedTuple):
    """The observable plus a fraction under a half, which gives a bias finer steps."""

    function: Function
    update: Update
    upwards: bool = False  # it helps in the upper tail too


def graded(largest: Array, holders: Array, nodes: int) -> Array:
    """A maximum, plus a fraction under a half that grows with the number that have it."""
    grade = (holders - 1).astype(np.float32) * 0.5 ** (nodes.bit_length() + 1)
    return largest.astype(np.float32) + grade


@dataclass(frozen=True)
class Scalar:
    """Used as a decorator, it enters a function under that function's name."""

    values: Values = Values.REAL
    cost: Cost = Cost.LINEAR
    of_degrees: bool = False  # they fix it
    is_constant: Callable[[Spec], bool] = lambda spec: False  # even where the degrees vary
    noise: Noise | None = None
    workspace: Callable[[Graphs], float] = lambda graph: 0  # bytes, beyond the usual
    update: Update | None = None
    refinement: Refinement | None = None
    counted: Callable[[np.ndarray], np.ndarray] | None = None  # the degrees whose nodes it counts

    def __call__(self, function: _Declared) -> _Declared:
        SCALARS[function.__name__] = Entry(function, self)
        return function

    def update_on(self, spec: Spec) -> Update | None:
        of_trees = self.update is not None and Needs.SUBTREES in self.update.needs
        return None if of_trees and not spec.tree else self.update

    def passes(self, spec: Spec) -> int:
        """Over the links, in a fresh measurement."""
        return 1 if self.cost is Cost.LINEAR or spec.tree else -(-spec.nodes // 32)

    def is_fixed_by(self, spec: Spec) -> bool:
        """Whether it has one value on every graph. With two degrees, the links fix their counts."""
        of_two = max(map(len, spec.allowed)) <= 2 and not spec.fugacity
        one_sequence = of_two or spec.degrees_are_fixed
        return self.is_constant(spec) or (self.of_degrees and one_sequence and not spec.directed)


@dataclass(frozen=True)
class Distribution:
    """As `Scalar`, for one so long that each chain keeps only its mean over the draws."""

    axis: str
    asked_by: Function | None = None  # the public function, if that is another

    def __call__(self, function: _Declared) -> _Declared:
        DISTRIBUTIONS[function.__name__] = Entry(function, self)
        return function


class Member:
    """An observable that a family made from a number. It is pickled as that call."""

    def __init__(self, family: Callable[[float], Function], number: float, own: Function) -> None:
        self.__name__, self._call, self._function = family.__name__, (family, (number,)), own

    def __call__(self, graphs: Graphs) -> Array:
        return self._function(graphs)

    def __reduce__(self) -> tuple:
        return self._call


class Entry(NamedTuple, Generic[_Facts]):
    function: Function
    facts: _Facts


SCALARS: dict[str, Entry[Scalar]] = {}
DISTRIBUTIONS: dict[str, Entry[Distribution]] = {}
# Those that take a number, which is written after a colon. Each enters the members that it makes.
FAMILIES: dict[str, Callable[[float], Function]] = {}
MEMBERS: dict[str, Entry[Scalar]] = {}


def facts_of(function: object) -> Scalar | None:
    """None for a user's function."""
    return next((facts for own, facts in (SCALARS | MEMBERS).values() if own is function), None)
