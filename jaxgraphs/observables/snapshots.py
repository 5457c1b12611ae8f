"""Freeze a user's function of one graph as it was when a public call received it.

JAX's caches identify a function by its Python object, and so miss a change in a global or a closure
that it reads. A `Snapshot` holds the traced program instead, and is compared by that.
"""

import functools
import pickle
from collections.abc import Callable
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
from jaxgraphs.graphs.noise import NoisyGraphs, with_fresh_noise, with_words
from jaxgraphs.observables.registry import reads_noise

UNNAMED = "observable"  # the name in results of a function that has none, such as a lambda


def mention(name: str) -> str:
    """Return the words that follow "the" when a message refers to the function of this name."""
    return "function that you gave" if name.rstrip("_") in ("", UNNAMED) else f"function {name!r}"


class Kind(NamedTuple):
    """The sizes and flags on which a trace depends, apart from the function itself."""

    nodes: int
    links: int
    tree: bool
    directed: bool
    fluctuating: bool
    x64: bool

    @classmethod
    def of(cls, graphs: Graphs) -> "Kind":
        """Return the kind of these graphs, under JAX's current x64 setting."""
        flags = (graphs.tree, graphs.directed, graphs.fluctuating, jax.enable_x64.value)
        return cls(graphs.nodes, graphs.links, *flags)

    @property
    def template(self) -> Graphs:
        """One graph of this kind, with shapes in place of arrays, for tracing."""
        shapes = ((self.links, 2), (self.nodes,))
        edges, degrees = (jax.ShapeDtypeStruct(shape, np.int32) for shape in shapes)
        return Graphs(edges, degrees, self.tree, self.directed, self.fluctuating)  # type: ignore[arg-type]


class Snapshot:
    """The traced program of a user's function.

    Two snapshots are equal if they have the same operations and the same constants.

    Attributes:
        jaxpr: the whole program, with its constants in place.
        formula: the same program, taking `constants` as arguments.
        result: the shape and type of the function's value.
        key_at: how the function takes a random key: "key" by that keyword, 0 or 1 at that position
            among two arguments, or None if it takes none.
        reads_noise: whether the program takes a graph that carries noise.
    """

    def __init__(
        self, function: Callable[..., Array], name: str, kind: Kind, key_at: str | int | None = None
    ) -> None:
        self.__name__, self.kind, self.key_at = name, kind, key_at
        self._function, self.reads_noise = function, reads_noise(function)
        self._resized: dict[Kind, Snapshot] = {}
        key_data = [] if key_at is None else [jax.ShapeDtypeStruct((2,), np.uint32)]
        words = jax.ShapeDtypeStruct((kind.nodes + kind.links,), np.uint32)
        template = with_words(kind.template, words if self.reads_noise else None)
        with jax.enable_x64(kind.x64):
            traced = formulas.trace(self.live, template, *key_data)
        self.formula, self.constants, self.jaxpr, self.result = traced
        self._identity = (self.formula.digest, *map(formulas.content, self.constants))

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Snapshot)
            and self.formula == other.formula
            and self._identity == other._identity
        )

    def __hash__(self) -> int:
        return hash(self._identity)

    @property
    def is_random(self) -> bool:
        """Whether the function takes a key or reads noise."""
        return self.key_at is not None or self.reads_noise

    def _as_taken(self, graph: Graphs) -> Graphs:
        """Drop noise that the function does not read, or supply fixed noise if it has none."""
        if not self.reads_noise:
            return with_words(graph, None)
        has_noise = isinstance(graph, NoisyGraphs)
        return graph if has_noise else with_fresh_noise(graph, np.zeros(2, np.uint32))

    def live(self, graph: Graphs, key_data: Seed | tuple[int, int] = (0, 0)) -> Array:
        """Call the Python function itself, with the current values of whatever it reads."""
        if self.key_at is None:
            return self._function(self._as_taken(graph))
        key = jax.random.wrap_key_data(jnp.asarray(key_data, jnp.uint32), impl="threefry2x32")
        if self.key_at == "key":
            return self._function(graph, key=key)
        return self._function(key, graph) if self.key_at == 0 else self._function(graph, key)

    def __call__(self, graph: Graphs) -> Array:
        """Return the value on one graph. Any key is fixed, so measurements call `formula`."""
        closed = self.on(graph).jaxpr
        key_data = [] if self.key_at is None else [np.zeros(2, np.uint32)]
        leaves = (*jax.tree.leaves(self._as_taken(graph)), *key_data)
        return jax.core.eval_jaxpr(closed.jaxpr, closed.consts, *leaves)[0]

    @functools.cached_property
    def unsupported(self) -> str:
        """The operation in the function that the fused kernel does not support, or ""."""
        return program.unsupported(self.formula.jaxpr)

    def detach(self) -> None:
        """Keep a private copy of the Python function, for a snapshot that outlives the call."""
        self._function = closures.copied(self._function)

    def _check_unchanged(self, purpose: str) -> None:
        """Raise `InputError` if the Python function no longer traces to this program."""
        if Snapshot(self._function, "", self.kind, self.key_at)._identity != self._identity:
            raise InputError(
                f"The {mention(self.__name__)} has changed since the ensemble or the run was set "
                f"up, so it cannot be {purpose}. Build the ensemble again, or bind the values "
                "that the function reads with functools.partial."
            )

    def on(self, graphs: Graphs) -> "Snapshot":
        """Return a snapshot of the same function for graphs of this size and kind."""
        kind = Kind.of(graphs)
        if self.kind in (kind, kind._replace(tree=False)):  # a general trace serves trees too
            return self
        if kind not in self._resized:
            self._check_unchanged("used on graphs of another size or kind")
            try:
                self._resized[kind] = Snapshot(self._function, self.__name__, kind, self.key_at)
            except Exception as error:
                raise InputError(
                    f"The {mention(self.__name__)} failed on graphs with nodes={kind.nodes} and "
                    f"links={kind.links} ({type(error).__name__}: {str(error)[:200]}). Take the "
                    "sizes of its arrays from graph.nodes and graph.links."
                ) from error
        return self._resized[kind]

    def __reduce__(self) -> tuple:
        """Pickle the Python function for the receiver to trace, as a jaxpr cannot be pickled."""
        self._check_unchanged("pickled")
        arguments = (self.__name__, self.kind, self.key_at)
        expected = (jax.__version__, *self._identity)
        return _unpickled, (closures.pickled(self._function), arguments, expected)


def of(function: Callable[..., Array], graphs: Graphs) -> Snapshot:
    """Return a snapshot for graphs like these, tracing the function if it is not yet one."""
    if isinstance(function, Snapshot):
        return function.on(graphs)
    return Snapshot(function, getattr(function, "__name__", ""), Kind.of(graphs))


def _unpickled(function: bytes, arguments: tuple, expected: tuple[str, ...]) -> Snapshot:
    """Trace a pickled function, and check that it computes what it did for the sender.

    `expected` is the sender's JAX version followed by the snapshot's digests. Digests are
    comparable only under the same version.
    """
    snapshot = Snapshot(pickle.loads(function), *arguments)
    if expected[0] == jax.__version__ and snapshot._identity != expected[1:]:
        raise InputError(
            f"The {mention(snapshot.__name__)} computes something else in this process, because "
            "it reads a module's variable that has another value here. Bind that value with "
            "functools.partial."
        )
    return snapshot
