"""A user's function of one graph, as it was when a public call received it."""

import functools
import pickle
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxgraphs.backend import formulas
from jaxgraphs.backend.fused import program
from jaxgraphs.base import closures
from jaxgraphs.base.errors import InputError
from jaxgraphs.base.types import Seed
from jaxgraphs.graphs.batch import Graphs


class Kind(NamedTuple):
    """All that the trace of a function depends on, apart from the function."""

    nodes: int
    links: int
    tree: bool
    directed: bool
    fluctuating: bool
    x64: bool

    @classmethod
    def of(cls, graphs: Graphs) -> "Kind":
        flags = (graphs.tree, graphs.directed, graphs.fluctuating, jax.enable_x64.value)
        return cls(graphs.nodes, graphs.links, *flags)

    @property
    def template(self) -> Graphs:
        shapes = ((self.links, 2), (self.nodes,))
        edges, degrees = (jax.ShapeDtypeStruct(shape, np.int32) for shape in shapes)
        return Graphs(edges, degrees, self.tree, self.directed, self.fluctuating)  # type: ignore[arg-type]


class Snapshot:
    """The traced program of a user's function. Equal ones have the same steps and constants.

    `jaxpr` is the whole program. `formula` is the same with its `constants` as arguments.

    Args:
        key_at: where the function takes a random key: by the name "key", at the place 0 or 1 among
            two arguments, or None if it takes none.
    """

    def __init__(
        self, function: Callable[..., Array], name: str, kind: Kind, key_at: str | int | None = None
    ) -> None:
        self.__name__, self.kind, self.key_at, self._function = name, kind, key_at, function
        self._resized: dict[Kind, Snapshot] = {}
        words = [] if key_at is None else [jax.ShapeDtypeStruct((2,), np.uint32)]
        with jax.enable_x64(kind.x64):
            traced = formulas.trace(self.live, kind.template, *words)
        self.formula, self.constants, self.jaxpr, self.result = traced
        self._identity = (self.formula.digest, *map(formulas.content, self.constants))

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Snapshot):
            return False
        return (self.formula, self._identity) == (other.formula, other._identity)

    def __hash__(self) -> int:
        return hash(self._identity)

    def live(self, graph: Graphs, words: Seed | tuple[int, int] = (0, 0)) -> Array:
        """Call the Python function itself, whatever it has become."""
        if self.key_at is None:
            return self._function(graph)
        key = jax.random.wrap_key_data(jnp.asarray(words, jnp.uint32), impl="threefry2x32")
        if self.key_at == "key":
            return self._function(graph, key=key)
        return self._function(key, graph) if self.key_at == 0 else self._function(graph, key)

    def __call__(self, graph: Graphs) -> Array:
        """The value on one graph. The key, if any, is fixed: measurements call `formula`."""
        closed = self.on(graph).jaxpr
        words = [] if self.key_at is None else [np.zeros(2, np.uint32)]
        leaves = (graph.edges, graph.degrees, *words)
        return jax.core.eval_jaxpr(closed.jaxpr, closed.consts, *leaves)[0]

    @functools.cached_property
    def unsupported(self) -> str:
        """What it uses that the fused kernel lacks, or ""."""
        return program.unsupported(self.formula.jaxpr)

    def detach(self) -> None:
        """Keep a private copy of the Python function, since this snapshot will outlive the call."""
        self._function = closures.copied(self._function)

    def _check_unchanged(self, purpose: str) -> None:
        if Snapshot(self._function, "", self.kind, self.key_at)._identity != self._identity:
            raise InputError(
                f"The function {self.__name__} has changed since it was given, so it cannot be "
                f"{purpose}. Build the ensemble again, or bind the values that the function reads "
                "with functools.partial."
            )

    def on(self, graphs: Graphs) -> "Snapshot":
        """The same function, traced for graphs of this size and kind."""
        kind = Kind.of(graphs)
        if self.kind in (kind, Kind.of(replace(graphs, tree=False))):  # that serves trees too
            return self
        if kind not in self._resized:
            self._check_unchanged(f"used on graphs of {kind.links} links")
            self._resized[kind] = Snapshot(self._function, self.__name__, kind, self.key_at)
        return self._resized[kind]

    def __reduce__(self) -> tuple:
        """A jaxpr cannot be pickled, so the function is, and the receiver traces it again."""
        self._check_unchanged("pickled")
        arguments = (self.__name__, self.kind, self.key_at)
        return _unpickled, (closures.pickled(self._function), arguments, self._signature)

    @property
    def _signature(self) -> tuple[str, ...]:
        return (jax.__version__, *self._identity)


def of(function: Callable[..., Array], graphs: Graphs) -> Snapshot:
    """The snapshot for graphs like these. A function that is not yet a snapshot is traced now."""
    if isinstance(function, Snapshot):
        return function.on(graphs)
    return Snapshot(function, getattr(function, "__name__", ""), Kind.of(graphs))


def _unpickled(function: bytes, arguments: tuple, expected: tuple[str, ...]) -> Snapshot:
    snapshot = Snapshot(pickle.loads(function), *arguments)
    if expected[0] == jax.__version__ and snapshot._signature != expected:
        raise InputError(
            f"The function {snapshot.__name__} computes something else in this process, since it "
            "reads a value of a module that differs here. Bind that value with functools.partial."
        )
    return snapshot
