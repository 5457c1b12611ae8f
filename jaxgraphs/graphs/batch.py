"""A batch of graphs of one size, as fixed-size edge and degree arrays."""

import functools
import math
import weakref
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Int32, PyTree
from numpy.typing import ArrayLike

from jaxgraphs.backend import loops, placement
from jaxgraphs.base import checks
from jaxgraphs.base.errors import InputError
from jaxgraphs.base.types import Data, HostEdges

_Other = TypeVar("_Other")


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Graphs:
    """Graphs on the nodes 0 .. N - 1, one row a chain; with no leading axis, one graph.

    A self-loop adds 2 to its node's degree. A directed link runs from its first end to its
    second, and `degrees` counts both directions. `tree` promises that every graph is a tree,
    which selects the O(N) observables. Outside `jit`, a broken promise raises a ValueError when the
    graphs are used.

    If the number of links is `fluctuating`, only the rows of `edges` that `present` marks are
    links. The others hold N, which is no node.
    """

    edges: Int32[Array, "*chains links 2"]
    degrees: Int32[Array, "*chains nodes"]
    tree: bool = field(default=False, metadata={"static": True})
    directed: bool = field(default=False, metadata={"static": True})
    fluctuating: bool = field(default=False, metadata={"static": True})

    @classmethod
    def from_edges(
        cls, edges: Any, nodes: int, *, directed: bool = False, present: ArrayLike | None = None
    ) -> "Graphs":
        """Graphs from integer `edges` [chains, links, 2], or one graph from [links, 2].

        Trees are recognised, except under `jit`, where the values cannot be seen. With `present`,
        booleans [chains, links], the other rows are ignored and the graphs are `fluctuating`.
        """
        nodes = checks.size("nodes", nodes)
        traced = checks.is_traced((edges, present))
        try:
            edges = jnp.asarray(edges) if traced else np.asarray(edges)
        except ValueError:
            raise InputError("Every graph of a batch must have the same number of links.") from None
        if edges.ndim < 2 or edges.shape[-1] != 2 or not edges.size or edges.dtype.kind not in "iu":
            raise InputError(
                "edges must be integers of shape [chains, links, 2], with at least one link, "
                f"not {edges.dtype} of shape {list(edges.shape)}."
            )
        shape = (*edges.shape[:-2], nodes)
        fluctuating = present is not None
        marks = np.ones((), bool) if present is None else _marks(present, edges)
        if traced:
            edges = jnp.where(marks[..., None], edges.astype(jnp.int32), nodes)
            ends = edges.reshape(-1, 2 * edges.shape[-2])
            degrees = jax.vmap(lambda row: jnp.zeros(nodes, jnp.int32).at[row].add(1))(ends)
            return cls(edges, degrees.reshape(shape), False, directed, fluctuating)
        named = edges[marks] if fluctuating else edges
        if named.size and (named.min() < 0 or named.max() >= nodes):
            raise InputError(
                f"edges name nodes from {named.min()} to {named.max()}, but {nodes} nodes are "
                f"numbered 0 to {nodes - 1}. Renumber them, or raise nodes."
            )
        edges = np.where(marks[..., None], edges.astype(np.int32), np.int32(nodes))
        counts = np.bincount(_side_by_side(edges, nodes).ravel(), minlength=math.prod(shape))
        tree = not (directed or fluctuating) and edges.shape[-2] == nodes - 1
        tree = tree and all_connected(edges, nodes)
        with jax.ensure_compile_time_eval():
            # `jnp.asarray` would compile, and keep, a program for each new shape.
            edges, degrees = jax.device_put((edges, counts.astype(np.int32).reshape(shape)))
        return mark_valid(cls(edges, degrees, tree, directed, fluctuating))

    @property
    def nodes(self) -> int:
        return self.degrees.shape[-1]

    @property
    def links(self) -> int:
        """The rows of `edges`. Where some may be absent, `observables.links` counts the links."""
        return self.edges.shape[-2]

    @property
    def present(self) -> Bool[Array, "*chains links"]:
        """Which rows of `edges` are links."""
        return which_are_present(self.edges, self.nodes)

    def __len__(self) -> int:
        if self.degrees.ndim == 1:
            raise TypeError("One graph has no length. Use .nodes or .links.")
        return len(self.degrees)

    def __getitem__(self, chains: int | slice | Data | list[int]) -> "Graphs":
        count = len(self)
        if isinstance(chains, int | np.integer) and not -count <= chains < count:
            raise IndexError(f"There is no chain {chains} among {count}.")
        return jax.tree.map(lambda rows: placement.indexable(rows)[chains], self)


_valid: weakref.WeakSet[Graphs] = weakref.WeakSet()


def mark_valid(graphs: Graphs) -> Graphs:
    """Remember that the arrays agree with each other and with `tree`, to spare a later check."""
    arrays = (graphs.edges, graphs.degrees)
    if all(isinstance(each, jax.Array) for each in arrays) and not checks.is_traced(arrays):
        _valid.add(graphs)  # NumPy's arrays could still be changed
    return graphs


def is_marked_valid(graphs: Graphs) -> bool:
    return graphs in _valid


def _marks(present: ArrayLike, edges: Data) -> Data:
    marks: Data = jnp.asarray(present) if checks.is_traced(present) else np.asarray(present)
    if marks.dtype != bool or marks.shape != edges.shape[:-1]:
        raise InputError(f"present must be booleans of shape {list(edges.shape[:-1])}.")
    return marks


@functools.partial(jax.jit, static_argnums=1)  # by which `observables.audit` sees its use
def which_are_present(edges: Array, nodes: int) -> Array:
    return edges[..., 0] < nodes


def looped(graph: Graphs) -> Array:
    """The edges, with self-loops in place of absent links: they change no path.

    Every end is a node even if the graph is faulty, so that no search can lose its way.
    """
    return jnp.clip(graph.edges, 0, graph.nodes - 1)


def of_links(graph: Graphs, values: Array, absent: float = 0) -> Array:
    """`values` has a row for each link, or for each link end. Absent ones become `absent`."""
    if not graph.fluctuating:
        return values
    marks = jnp.repeat(graph.present, len(values) // graph.links)
    marks = marks.reshape(-1, *[1] * (values.ndim - 1))
    return jnp.where(marks, values, jnp.asarray(absent, values.dtype))


def count_ends(graph: Graphs, ends: Array) -> Array:
    """How often each node occurs among `ends`, which are taken from the graph's edges."""
    return loops.count(ends, graph.nodes + graph.fluctuating)[: graph.nodes]


def unwrapped(source: _Other) -> Graphs | _Other:
    """The graph of a `Network`, and anything else as it is."""
    inner = getattr(source, "graph", None)
    return inner if isinstance(inner, Graphs) else source


def as_graphs(source: object) -> Graphs:
    if not isinstance(graphs := unwrapped(source), Graphs):
        raise InputError(
            f"Expected Graphs or a Network, not {type(source).__name__}. Make them with "
            "jaxgraphs.draw, jaxgraphs.Graphs.from_edges or jaxgraphs.io.read."
        )
    return graphs


def as_batch(source: object) -> Graphs:
    """The same graphs with exactly one leading axis."""
    graphs = as_graphs(source)
    if graphs.degrees.ndim == 2:
        return graphs
    return replace(
        graphs,
        edges=graphs.edges.reshape(-1, graphs.links, 2),
        degrees=graphs.degrees.reshape(-1, graphs.nodes),
    )


def shaped_like(graphs: Graphs, result: PyTree) -> PyTree:
    """Undo `as_batch` on a result with one row a chain."""
    shape = graphs.degrees.shape[:-1]
    if len(shape) == 1:
        return result
    return jax.tree.map(lambda leaf: leaf.reshape(*shape, *leaf.shape[1:]), result)


def _side_by_side(edges: HostEdges, nodes: int) -> np.ndarray:
    """The links of a batch as those of one large graph."""
    batch = edges.reshape(-1, *edges.shape[-2:]).astype(np.int64)
    joined = (batch + nodes * np.arange(len(batch))[:, None, None]).reshape(-1, 2)
    return joined if batch.max() < nodes else joined[batch[..., 0].ravel() < nodes]


def _components(edges: HostEdges, nodes: int) -> tuple[int, np.ndarray]:
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    matrix = coo_array((np.ones(len(edges), bool), tuple(edges.T)), shape=(nodes, nodes))
    return connected_components(matrix, directed=False)


def count_components(edges: HostEdges, nodes: int) -> int:
    """The number of components, summed over a batch on the host."""
    return int(_components(_side_by_side(edges, nodes), nodes * math.prod(edges.shape[:-2]))[0])


def all_connected(edges: HostEdges, nodes: int) -> bool:
    return count_components(edges, nodes) == np.prod(edges.shape[:-2], dtype=int)


def pair_codes(edges: HostEdges, nodes: int, directed: bool) -> np.ndarray:
    """One integer a link, equal for links that join the same nodes."""
    first, second = edges[..., 0].astype(np.int64), edges[..., 1].astype(np.int64)
    if not directed:
        first, second = np.minimum(first, second), np.maximum(first, second)
    return first * nodes + second


def is_simple(graph: Graphs) -> bool:
    edges = np.asarray(graph.edges)
    distinct = len(np.unique(pair_codes(edges, graph.nodes, graph.directed))) == graph.links
    return distinct and not (edges[:, 0] == edges[:, 1]).any()


def two_colours(edges: HostEdges, nodes: int) -> np.ndarray | None:
    """0 or 1 for each node, unlike at the ends of every link, if that can be.

    In the double cover, a node and its copy lie apart unless an odd cycle joins them.
    """
    crossed = np.concatenate([edges + np.array([0, nodes]), edges + np.array([nodes, 0])])
    own, copies = _components(crossed, 2 * nodes)[1].reshape(2, nodes)
    return None if (own == copies).any() else (own > copies).astype(np.int8)
