"""Decimation of graphs, a coarse-graining proposed by Burda, Correia and Krzywicki (2001).

Each step picks a point at random, and merges it and its neighbours into one point. A point is a
set of the original nodes, labelled by one of them, so all arrays keep their shapes.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxgraphs.backend import bits, devices, loops
from jaxgraphs.backend.loops import read, take
from jaxgraphs.base import checks
from jaxgraphs.base.errors import InputError
from jaxgraphs.base.types import Key, Seed
from jaxgraphs.graphs.batch import Graphs, as_batch, as_graphs, edges_with_loops
from jaxgraphs.observables.batching import for_each


class Decimation(NamedTuple):
    """The coarse-grained graphs that `decimate` returns.

    A *point* is a node of a decimated graph. It is a set of the original nodes, and is labelled by
    one of them. Each graph ends with its own number of points, so the arrays keep the original size
    N. The method `graph` gives one graph at its new size.

    Attributes:
        centers: the label of the point that was picked at each step, of shape [chains, steps].
        labels: the label of the point to which each original node belongs, of shape [chains, N].
        nodes: the number of points, of shape [chains].
        degrees: the degree of each point, at the index of its label, of shape [chains, N]. The
            other entries are 0.
        padded: a batch of `Graphs` of the original size, in which the vanished links are self-loops
            and the absorbed nodes are isolated. `mean_distance` and `diameter` are right on it, but
            its degrees are not.

    Example:
        >>> import jax
        >>> import jaxgraphs as jg
        >>> ring = jg.Graphs.from_edges([[n, (n + 1) % 6] for n in range(6)], 6)
        >>> int(jg.matter.decimate(jax.random.key(0), ring).degrees.sum())
        8
    """

    centers: Array
    labels: Array
    nodes: Array
    degrees: Array
    padded: Graphs

    def graph(self, chain: int = 0) -> Graphs:
        """Return one decimated graph at its own size.

        Args:
            chain: the number of the graph in the batch.

        Returns:
            One graph, whose nodes are the points in the order of their labels.
        """
        padded = as_batch(self.padded)[chain]
        points = np.unique(np.asarray(self.labels).reshape(-1, padded.nodes)[chain])
        edges = np.searchsorted(points, np.asarray(padded.edges))
        edges = edges[edges[:, 0] != edges[:, 1]]
        if not len(edges):
            raise InputError(f"Graph {chain} has no link left. Decimate it fewer times.")
        return Graphs.from_edges(edges, len(points), directed=padded.directed)


def _decimate(steps: int, seed: Seed, index: Array, graph: Graphs) -> Decimation:
    """Decimate one graph, with the random stream of its `index` in the batch."""
    key = bits.derive(seed, index, bits.Purpose.DECIMATION)

    def shrink(labels: Array, step: Array) -> tuple[Array, Array]:
        # Nodes are drawn until one labels a point, which makes all points equally likely.
        def pick(trial: Array) -> tuple[Array, Array]:
            node, unused = bits.below(bits.threefry(key, step, trial)[0], graph.nodes)
            node = node.astype(jnp.int32)
            return node, bits.is_fair(unused, graph.nodes) & (read(labels, node) == node)

        center = pick(lax.while_loop(lambda n: ~pick(n)[1], lambda n: n + 1, jnp.uint32(0)))[0]
        ends = take(labels, edges_with_loops(graph))
        touches = (ends == center).any(axis=1)
        # For a link that touches the centre, this is the point at its other end.
        other = jnp.where(touches, ends[:, 0] + ends[:, 1] - center, center)
        absorbed = loops.scatter("max", jnp.zeros_like(labels), other, 1)
        return jnp.where(take(absorbed, labels) > 0, center, labels), center

    everyone = jnp.arange(graph.nodes, dtype=jnp.int32)
    labels, centers = lax.scan(shrink, everyone, jnp.arange(steps, dtype=jnp.uint32))
    edges = take(labels, edges_with_loops(graph))
    remains = jnp.repeat(edges[:, 0] != edges[:, 1], 2)
    degrees = loops.scatter("add", jnp.zeros_like(labels), edges.ravel(), remains)
    padded = Graphs(edges, loops.count(edges.ravel(), graph.nodes), directed=graph.directed)
    return Decimation(centers, labels, (labels == everyone).sum(dtype=jnp.int32), degrees, padded)


def decimate(key: Key, graphs: Graphs, steps: int = 1) -> Decimation:
    """Coarse-grain each graph by merging a random node with its neighbours, `steps` times.

    Each step picks uniformly among the nodes that remain, and shrinks that node and all its
    neighbours to one. The links among them vanish, and any double links that result are kept. See
    section VII of Burda, Correia and Krzywicki (2001).

    Args:
        key: a JAX random key.
        graphs: one graph, a batch or a `Network`.
        steps: the number of merges, from 0 to the number of nodes.

    Returns:
        A `Decimation`. Its `graph(chain)` gives one graph at its new size.

    Example:
        >>> import jax
        >>> import jaxgraphs as jg
        >>> ring = jg.Graphs.from_edges([[n, (n + 1) % 6] for n in range(6)], 6)
        >>> jg.matter.decimate(jax.random.key(0), ring).graph().nodes
        4
    """
    indices = devices.chain_indices(0, len(as_batch(graphs)))
    steps = checks.integer("steps", steps, 0, as_graphs(graphs).nodes)
    return for_each(_decimate, graphs, (steps,), (bits.seed(key),), indices)
