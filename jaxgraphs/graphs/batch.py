"""The `Graphs` class, which holds a batch of graphs of one size as edge and degree arrays.

If the number of links varies, `edges` keeps a fixed number of rows. A row that is not in use is an
"absent link", and holds N, the number of nodes, at both ends.

The module also has the helpers that read such arrays: JAX functions that treat absent links
correctly, and NumPy functions that test graphs on the host.
"""

import functools
import math
import weakref
from dataclasses import dataclass, field
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Int32, PyTree
from numpy.typing import ArrayLike

from jaxgraphs.backend import loops, placement
from jaxgraphs.base import checks
from jaxgraphs.base.errors import InputError, counted
from jaxgraphs.base.types import Data, HostEdges

_Other = TypeVar("_Other")


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Graphs:
    """A batch of graphs on the nodes 0 to N - 1, held as arrays of a fixed size.

    The leading axis has one graph for each Markov chain, and so is called `chains`. With no leading
    axis, the arrays describe a single graph. `len(graphs)` is the number of graphs, and indexing
    selects some, as in `graphs[0]` or `graphs[:10]`. A batch is a JAX pytree, so it can be passed
    through `jit`, `vmap` and `lax.scan`.

    `Graphs.from_edges` is the easiest way to make one. If you call the constructor yourself,
    `metropolis` and `sample` check `degrees` and `tree` against the edges, except under `jit`. Each
    argument is also an attribute.

    Args:
        edges: the two ends of each link, as int32 of shape [chains, links, 2].
        degrees: the degree of each node, as int32 of shape [chains, nodes]. A self-loop adds 2 to
            its node's degree, and a directed graph counts both directions.
        tree: a promise that every graph is a tree, which lets observables use faster methods.
        directed: whether each link runs from its first end to its second.
        fluctuating: whether the number of links varies. Only the rows of `edges` that `present`
            marks are then links. The other rows are padding, and hold N, which is not a node.

    Example:
        >>> import jaxgraphs as jg
        >>> graphs = jg.Graphs.from_edges([[[0, 1], [1, 2]], [[0, 1], [0, 2]]], nodes=3)
        >>> len(graphs), graphs.nodes, graphs.links
        (2, 3, 2)
        >>> graphs[1].degrees.tolist()
        [2, 1, 1]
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
        """Build graphs from their links, counting the degrees and recognising trees.

        Trees are not recognised under `jit`, where the values cannot be seen.

        Args:
            edges: integers of shape [chains, links, 2], or [links, 2] for one graph.
            nodes: the number of nodes, which are numbered from 0.
            directed: whether each link runs from its first end to its second.
            present: booleans of shape [chains, links] that mark the rows that are links. If it is
                given, the other rows are ignored and the graphs are `fluctuating`.

        Returns:
            The `Graphs`, with `tree` set if all are undirected trees and `present` is not given.

        Example:
            >>> import jaxgraphs as jg
            >>> path = jg.Graphs.from_edges([[0, 1], [1, 2]], nodes=3)
            >>> path.degrees.tolist(), path.tree
            ([1, 2, 1], True)
        """
        nodes = checks.size("nodes", nodes)
        traced = checks.is_traced((edges, present))
        fluctuating = present is not None
        try:
            edges = jnp.asarray(edges) if traced else np.asarray(edges)
            marks: Data = (
                jnp.asarray(present)
                if checks.is_traced(present)
                else np.asarray(present if fluctuating else True)
            )
        except ValueError:
            raise InputError(
                "Every link must have two ends, and every graph of a batch the same number of "
                "links. To vary that number, pad the edges and mark the real links with "
                "present=."
            ) from None
        if edges.ndim < 2 or edges.shape[-1] != 2 or not edges.size or edges.dtype.kind not in "iu":
            raise InputError(
                "edges must be integers of shape [chains, links, 2], with at least one link, "
                f"not {edges.dtype} of shape {list(edges.shape)}."
            )
        if fluctuating and (marks.dtype != bool or marks.shape != edges.shape[:-1]):
            raise InputError(f"present must be booleans of shape {list(edges.shape[:-1])}.")
        shape = (*edges.shape[:-2], nodes)
        if traced:
            edges = jnp.where(marks[..., None], edges.astype(jnp.int32), nodes)
            ends = edges.reshape(-1, 2 * edges.shape[-2])
            # The ends of absent links hold N, which is out of range, so they are not counted.
            degrees = jax.vmap(lambda row: jnp.zeros(nodes, jnp.int32).at[row].add(1))(ends)
            return cls(edges, degrees.reshape(shape), False, directed, fluctuating)
        named = edges[marks] if fluctuating else edges
        if named.size and (named.min() < 0 or named.max() >= nodes):
            raise InputError(
                f"The edges name nodes from {named.min()} to {named.max()}, but with "
                f"nodes={nodes} they must be numbered 0 to {nodes - 1}. Renumber them, or raise "
                "nodes."
            )
        edges = np.where(marks[..., None], edges.astype(np.int32), np.int32(nodes))
        counts = np.bincount(_disjoint_union(edges, nodes).ravel(), minlength=math.prod(shape))
        tree = (
            not (directed or fluctuating)
            and edges.shape[-2] == nodes - 1
            and all_connected(edges, nodes)
        )
        with jax.ensure_compile_time_eval():
            # `jnp.asarray` would compile, and keep, a program for each new shape.
            edges, degrees = jax.device_put((edges, counts.astype(np.int32).reshape(shape)))
        return mark_valid(cls(edges, degrees, tree, directed, fluctuating))

    @property
    def nodes(self) -> int:
        """The number of nodes of each graph."""
        return self.degrees.shape[-1]

    @property
    def links(self) -> int:
        """The number of rows of `edges`, which is the number of links unless that fluctuates.

        `observables.links` counts the links in either case.
        """
        return self.edges.shape[-2]

    @property
    def present(self) -> Bool[Array, "*chains links"]:
        """Booleans of shape [chains, links] that mark the rows of `edges` that are links.

        All are true unless the graphs are `fluctuating`.
        """
        return which_are_present(self.edges, self.nodes)

    def __len__(self) -> int:
        if self.degrees.ndim == 1:
            raise TypeError("One graph has no length. Use .nodes or .links.")
        return len(self.degrees)

    def __getitem__(self, chains: int | slice | Data | list[int]) -> "Graphs":
        count = len(self)
        if isinstance(chains, int | np.integer) and not -count <= chains < count:
            raise IndexError(f"There is no chain {chains} in a batch of {counted(count, 'graph')}.")
        return jax.tree.map(lambda rows: placement.indexable(rows)[chains], self)


_valid: weakref.WeakSet[Graphs] = weakref.WeakSet()


def mark_valid(graphs: Graphs) -> Graphs:
    """Record that the arrays agree with each other and with `tree`, to spare a later check."""
    arrays = (graphs.edges, graphs.degrees)
    # NumPy arrays are never marked, because they could still be changed in place.
    if all(isinstance(each, jax.Array) for each in arrays) and not checks.is_traced(arrays):
        _valid.add(graphs)
    return graphs


def is_marked_valid(graphs: Graphs) -> bool:
    return graphs in _valid


@functools.partial(jax.jit, static_argnums=1)
def which_are_present(edges: Array, nodes: int) -> Array:
    """Mark the rows of `edges` that are links.

    This is a jitted function so that `observables.audit` can find it by name in a traced program.
    """
    return edges[..., 0] < nodes


def edges_with_loops(graph: Graphs) -> Array:
    """Return the edges with self-loops, which change no path, in place of absent links.

    Every end is a node even if the graph is invalid, so that no search can index out of range.
    """
    return jnp.clip(graph.edges, 0, graph.nodes - 1)


def mask_absent(graph: Graphs, values: Array, absent: float = 0) -> Array:
    """Return `values` with the entries of absent links replaced by `absent`.

    `values` has a row for each link, or a row for each link end.
    """
    if not graph.fluctuating:
        return values
    marks = jnp.repeat(graph.present, len(values) // graph.links)
    marks = marks.reshape(-1, *[1] * (values.ndim - 1))
    return jnp.where(marks, values, jnp.asarray(absent, values.dtype))


def count_ends(graph: Graphs, ends: Array) -> Array:
    """Count how often each node occurs among `ends`, which come from the graph's edges."""
    bins = graph.nodes + 1 if graph.fluctuating else graph.nodes  # absent ends fall in bin N
    return loops.count(ends, bins)[: graph.nodes]


def unwrapped(source: _Other) -> Graphs | _Other:
    """Return the graph of a `Network`, and anything else unchanged."""
    inner = getattr(source, "graph", None)
    return inner if isinstance(inner, Graphs) else source


def as_graphs(source: object) -> Graphs:
    """Return the `Graphs` of a user's argument, which may be `Graphs` or a `Network`."""
    if not isinstance(graphs := unwrapped(source), Graphs):
        raise InputError(
            "Expected jaxgraphs.Graphs or a Network, not an object of type "
            f"{type(source).__name__}. Convert a file or another library's graph with "
            "jaxgraphs.io.read, or use jaxgraphs.draw or jaxgraphs.Graphs.from_edges."
        )
    return graphs


def as_batch(source: object) -> Graphs:
    """Return the same graphs with exactly one leading axis."""
    graphs = as_graphs(source)
    if graphs.degrees.ndim == 2:
        return graphs
    axes = graphs.degrees.ndim - 1
    return jax.tree.map(lambda leaf: leaf.reshape(-1, *leaf.shape[axes:]), graphs)


def shaped_like(graphs: Graphs, result: PyTree) -> PyTree:
    """Undo `as_batch` on a result that has one row for each chain.

    The leading axis of each array in `result` is replaced by the leading axes of `graphs`.
    """
    shape = graphs.degrees.shape[:-1]
    if len(shape) == 1:
        return result
    return jax.tree.map(lambda leaf: leaf.reshape(shape + leaf.shape[1:]), result)


def _disjoint_union(edges: HostEdges, nodes: int) -> np.ndarray:
    """Return the links of a batch as those of one large graph, leaving out absent links."""
    batch = edges.reshape(-1, *edges.shape[-2:]).astype(np.int64)
    joined = (batch + nodes * np.arange(len(batch))[:, None, None]).reshape(-1, 2)
    return joined if batch.max() < nodes else joined[batch[..., 0].ravel() < nodes]


def _components(edges: HostEdges, nodes: int) -> tuple[int, np.ndarray]:
    """Return the number of components of one graph, and the component of each node."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    matrix = coo_array((np.ones(len(edges), bool), tuple(edges.T)), shape=(nodes, nodes))
    return connected_components(matrix, directed=False)


def count_components(edges: HostEdges, nodes: int) -> int:
    """Return the number of components, summed over a batch on the host."""
    return int(_components(_disjoint_union(edges, nodes), nodes * math.prod(edges.shape[:-2]))[0])


def all_connected(edges: HostEdges, nodes: int) -> bool:
    """Return whether every graph of a batch on the host is connected."""
    return count_components(edges, nodes) == math.prod(edges.shape[:-2])


def pair_codes(edges: HostEdges, nodes: int, directed: bool) -> np.ndarray:
    """Return one integer for each link. Links that join the same nodes get the same integer."""
    first, second = edges[..., 0].astype(np.int64), edges[..., 1].astype(np.int64)
    if not directed:
        first, second = np.minimum(first, second), np.maximum(first, second)
    return first * nodes + second


def is_simple(graph: Graphs) -> bool:
    """Return whether one graph, with no absent links, is free of self-loops and double links."""
    edges = np.asarray(graph.edges)
    distinct = len(np.unique(pair_codes(edges, graph.nodes, graph.directed))) == graph.links
    return distinct and not (edges[:, 0] == edges[:, 1]).any()


def two_colours(edges: HostEdges, nodes: int) -> np.ndarray | None:
    """Colour the nodes 0 and 1 so that every link joins both colours, or else return None.

    The test uses the bipartite double cover, in which a node and its copy lie in different
    components unless an odd cycle joins them.

    The cover has each node v and a copy N + v, and each link joins either end to the copy of the
    other.
    """
    crossed = np.concatenate([edges + np.array([0, nodes]), edges + np.array([nodes, 0])])
    own, copies = _components(crossed, 2 * nodes)[1].reshape(2, nodes)
    return None if (own == copies).any() else (own > copies).astype(np.int8)
