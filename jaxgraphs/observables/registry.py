"""The registry of built-in observables, and the properties that each declares.

The decorators `Scalar` and `Distribution` register an observable under its function's name. They
record its "properties", which are what the workflows need to know of it, such as its type, its cost
and its change statistic. A "bias" is the extra weight with which rare-event sampling drives a chain
to unlikely values of an observable. N is the number of nodes and L the number of links.
"""

import enum
import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Generic, NamedTuple, TypeAlias, TypeVar

import numpy as np
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import PyTree

from jaxgraphs.backend.loops import read_after
from jaxgraphs.graphs.batch import Graphs
from jaxgraphs.graphs.editing.edits import Edit
from jaxgraphs.graphs.editing.state import Layout, Needs
from jaxgraphs.model.spec import Spec
from jaxgraphs.observables.updates import ChangeStatistic, Update, Updated

Function: TypeAlias = Callable[[Graphs], Array]
Observable: TypeAlias = str | Callable[..., ArrayLike]  # a name or a function, from the user
Observables: TypeAlias = Observable | Sequence[Observable] | Mapping[str, Observable]

_Declared = TypeVar("_Declared", bound=Function)
_Facts = TypeVar("_Facts")


class Values(enum.Enum):
    """The kind of value that a scalar observable takes."""

    REAL = enum.auto()
    WHOLE = enum.auto()  # an integer that is held in a float, since it can outgrow an int32
    COUNT = enum.auto()  # an int32
    NODES = enum.auto()  # an int32 of at most N, so that a bias can find its bin in a table

    @property
    def dtype(self) -> np.dtype:
        return np.dtype(np.float32 if self in (Values.REAL, Values.WHOLE) else np.int32)


class Cost(enum.Enum):
    """How the cost of one measurement grows with the size of the graph."""

    LINEAR = enum.auto()  # about one pass over the links
    ALL_PAIRS = enum.auto()  # on graphs with cycles, about N L / 32; linear on trees
    ITERATIVE = enum.auto()  # on graphs with cycles, some tens of passes; linear on trees


class Estimate(NamedTuple):
    """Describes an observable that is only a random estimate on some graphs."""

    is_present: Callable[[Graphs], bool]  # whether that is so on graphs of this kind and size
    error: Function  # the standard error on one graph
    cause: str  # with `remedy`, the text of a message to the user
    remedy: str


class Refinement(NamedTuple):
    """The observable plus a fraction below one half, which gives a bias finer steps.

    Neighbouring integer values can differ in probability by many decades. The fraction divides such
    a step into several that a biased chain can take one at a time.
    """

    function: Function
    update: Update | None = None
    upwards: bool = False  # whether the fraction helps in the upper tail as well as the lower
    needs_tree: bool = False


class Cluster(NamedTuple):
    """Describes an observable that counts the nodes of one cluster in bond percolation."""

    q: float  # the probability that a link is open, strictly between 0 and 1
    members: Function  # marks the cluster's nodes, on a graph that carries noise
    follows_directions: bool


def with_fraction(whole: Array, count: Array, nodes: int) -> Array:
    """Add to an integer a fraction under one half, which grows with a `count` from 1 to N."""
    # Dividing by a power of two above 2 N is exact.
    fraction = (count - 1).astype(np.float32) * 0.5 ** (nodes.bit_length() + 1)
    return whole.astype(np.float32) + fraction


def with_multiplicity(values: Array, nodes: int) -> Array:
    """Return the largest value, with a fraction for the number of values that reach it."""
    largest = values.max()
    return with_fraction(largest, (values == largest).sum(), nodes)


def refined_maximum(
    values_of: Callable[[Graphs], Array],
    maximum_change: ChangeStatistic,
    histogram_at: Callable[[Layout], int],
    needs: Needs,
) -> Refinement:
    """Refine a maximum by a fraction that grows with the number of values that reach it.

    Small values of a maximum lie many decades apart in probability, whereas successive
    multiplicities lie only a few decades apart.

    Args:
        values_of: returns the values, such as the degrees, whose maximum is the observable.
        maximum_change: the change statistic of that maximum.
        histogram_at: returns the address of the values' histogram in a chain's buffer.
        needs: the indexes that `maximum_change` reads.
    """

    def total(graph: Graphs) -> Array:
        return with_multiplicity(values_of(graph), graph.nodes)

    def change_statistic(edit: Edit, value: Array) -> Updated:
        largest, writes = maximum_change(edit, value.astype(np.int32))
        cell = histogram_at(edit.chain.layout) + largest.astype(np.uint32)
        multiplicity = read_after(edit.chain.memory, writes, cell)
        return with_fraction(largest, multiplicity, edit.chain.layout.nodes), writes

    return Refinement(total, Update(change_statistic, needs, total, is_additive=False))


@dataclass(frozen=True)
class Scalar:
    """The properties of a scalar observable. As a decorator, it registers the observable.

    Attributes:
        values: the kind of value that it takes.
        cost: the cost of a measurement.
        of_degrees: whether it is a function of the degrees alone.
        is_constant: whether it is the same on all graphs of an ensemble, whatever their degrees.
        estimate: given if it is only estimated on some graphs.
        workspace: the bytes that measuring one graph needs, beyond the usual allowance.
        update: its change statistic, if it has one.
        refinement: a finer version of it for rare-event sampling, if it has one.
        counted: given if it counts the nodes of certain degrees. It takes an array of degrees, and
            returns whether each is counted.
        cluster: given if it is the size of a percolation cluster.
        nodes: given if it holds an attribute of so many nodes. Only then does a built-in observable
            depend on how the nodes are numbered.
    """

    values: Values = Values.REAL
    cost: Cost = Cost.LINEAR
    of_degrees: bool = False
    is_constant: Callable[[Spec], bool] = lambda spec: False
    estimate: Estimate | None = None
    workspace: Callable[[Graphs], float] = lambda graph: 0
    update: Update | None = None
    refinement: Refinement | None = None
    counted: Callable[[np.ndarray], np.ndarray] | None = None
    cluster: Cluster | None = None
    nodes: int | None = None

    def __call__(self, function: _Declared) -> _Declared:
        update = self.update
        if update and update.total is NotImplemented:
            update = replace(update, total=inspect.unwrap(function))  # the function of one graph
        SCALARS[function.__name__] = Entry(function, replace(self, update=update))
        return function

    def update_on(self, spec: Spec) -> Update | None:
        """Return the update if it can be used in this ensemble, or else None."""
        needs_tree = self.update is not None and Needs.SUBTREES in self.update.needs
        return None if needs_tree and not spec.tree else self.update

    def passes(self, spec: Spec) -> int:
        """Return about how many passes over the links a fresh measurement takes."""
        if self.cost is Cost.LINEAR or spec.tree:
            return 1
        return 32 if self.cost is Cost.ITERATIVE else -(-spec.nodes // 32)

    def is_fixed_by(self, spec: Spec) -> bool:
        """Return whether the observable has the same value on every graph of the ensemble.

        If only two degrees are allowed, the number of links fixes how many nodes have each.
        """
        has_two_degrees = max(map(len, spec.allowed)) <= 2 and not spec.fugacity
        one_sequence = has_two_degrees or spec.degrees_are_fixed
        is_known = bool(spec.given) or (one_sequence and not spec.directed)
        return self.is_constant(spec) or (self.of_degrees and is_known)


@dataclass(frozen=True)
class Distribution:
    """The properties of an array-valued observable. As a decorator, it registers it.

    Such an array is so long that each chain keeps only its mean over the draws.
    """

    axis: str  # the name of its dimension in a result
    # The public function that stands for it, if they differ.
    public_function: Function | None = None
    name: str = ""  # if it is not the function's
    # Given if an entry of 0 stands for an undefined one. The mean then leaves those draws out, and
    # the number of the others is stored under this name.
    counted_as: str = ""

    def __call__(self, function: _Declared) -> _Declared:
        DISTRIBUTIONS[self.name or function.__name__] = Entry(function, self)
        return function


def reads_noise(function: object) -> bool:
    """Return whether a function takes graphs that carry noise, as those of `with_noise` do."""
    return getattr(function, "reads_noise", False) is True


class Family(NamedTuple):
    """A function that makes an observable from a number, and a number for messages to suggest."""

    make: Callable[..., Function]
    example: float


class Member:
    """An observable made by a family, such as `gwesp(0.5)`. It is pickled as that call.

    Its `label` is its full name, such as "gwesp:0.5", from which it can be made again.
    """

    def __init__(
        self, family: Callable, arguments: tuple, label: str, function: Function, properties: Scalar
    ) -> None:
        self.__name__, self.reads_noise = family.__name__, reads_noise(function)
        self._call, self._function = (family, arguments), function
        self.label, self.properties = label, properties

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Member) and self.label == other.label

    def __hash__(self) -> int:
        return hash(self.label)

    def __call__(self, graphs: PyTree, *more: PyTree) -> Array:
        return self._function(graphs, *more)

    def __reduce__(self) -> tuple:
        return self._call


class Entry(NamedTuple, Generic[_Facts]):
    """A registered observable and its declared properties."""

    function: Function
    properties: _Facts


SCALARS: dict[str, Entry[Scalar]] = {}
DISTRIBUTIONS: dict[str, Entry[Distribution]] = {}
# A family makes an observable from a number, and is named as in "gwesp:0.5".
FAMILIES: dict[str, Family] = {}


def member(family: Callable, number: float, function: Function, properties: Scalar) -> Member:
    """Return `function` as the observable that `family` makes from `number`."""
    return Member(family, (number,), f"{family.__name__}:{number!r}", function, properties)


def properties_of(function: object) -> Scalar | None:
    """Return the properties of a built-in scalar observable, or None for any other function."""
    if isinstance(function, Member):
        return function.properties
    return next((properties for own, properties in SCALARS.values() if own is function), None)
