"""Decimation: pick a node at random, and shrink it and its neighbours to a point."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxgraphs.backend import bits, devices, loops
from jaxgraphs.backend.loops import read, take
from jaxgraphs.base import checks
from jaxgraphs.base.errors import InputError
from jaxgraphs.base.types import Key, Seed
from jaxgraphs.graphs.batch import Graphs, as_batch, as_graphs, looped
from jaxgraphs.observables.batching import for_each


class Decimation(NamedTuple):
    """Links inside a point vanish; double links stay. Each graph ends at its own size."""

    centers: Array  # [chains, steps]: the nodes picked, each of which names its point
    labels: Array  # [chains, nodes]: the point that each node has become part of
    nodes: Array  # [chains]: how many points there are
    degrees: Array  # [chains, nodes]: of each point, and 0 for a node that is gone
    padded: Graphs  # of the old size: vanished links are self-loops, so distances are right

    def graph(self, chain: int = 0) -> Graphs:
        """One decimated graph at its own size, its points numbered in order."""
        padded = as_batch(self.padded)[chain]
        points = np.unique(np.asarray(self.labels).reshape(-1, padded.nodes)[chain])
        edges = np.searchsorted(points, np.asarray(padded.edges))
        edges = edges[edges[:, 0] != edges[:, 1]]
        if not len(edges):
            raise InputError(f"Graph {chain} has no link left. Decimate it fewer times.")
        return Graphs.from_edges(edges, len(points), directed=padded.directed)


def _decimate(steps: int, seed: Seed, index: Array, graph: Graphs) -> Decimation:
    key, nodes = bits.derive(seed, index, bits.Purpose.DECIMATION), graph.nodes

    def shrink(labels: Array, step: Array) -> tuple[Array, Array]:
        def pick(trial: Array) -> tuple[Array, Array]:
            node, unused = bits.below(bits.threefry(key, step, trial)[0], nodes)
            node = node.astype(jnp.int32)
            return node, bits.is_fair(unused, nodes) & (read(labels, node) == node)

        center = pick(lax.while_loop(lambda n: ~pick(n)[1], lambda n: n + 1, jnp.uint32(0)))[0]
        ends = take(labels, looped(graph))
        touches = (ends == center).any(axis=1)
        other = jnp.where(touches, ends[:, 0] + ends[:, 1] - center, center)
        absorbed = loops.scatter("max", jnp.zeros_like(labels), other, 1)
        return jnp.where(take(absorbed, labels) > 0, center, labels), center

    everyone = jnp.arange(nodes, dtype=jnp.int32)
    labels, centers = lax.scan(shrink, everyone, jnp.arange(steps, dtype=jnp.uint32))
    edges = take(labels, looped(graph))
    remains = jnp.repeat(edges[:, 0] != edges[:, 1], 2)
    degrees = loops.scatter("add", jnp.zeros_like(labels), edges.ravel(), remains)
    padded = Graphs(edges, loops.count(edges.ravel(), nodes), directed=graph.directed)
    return Decimation(centers, labels, (labels == everyone).sum(dtype=jnp.int32), degrees, padded)


def decimate(key: Key, graphs: Graphs, steps: int = 1) -> Decimation:
    """Decimate each graph `steps` times, picking uniformly among the points that remain."""
    indices = devices.chain_indices(0, len(as_batch(graphs)))
    steps = checks.integer("steps", steps, 0, as_graphs(graphs).nodes)
    return for_each(_decimate, graphs, (steps,), (bits.seed(key),), indices)
