"""Noise: a uniform random number on each node and each link of a graph.

Percolation and epidemics are random on a given graph. If their random numbers are part of a chain's
state, they become ordinary functions of that state, which a bias can act on (Hartmann, 2014).

The state holds 32-bit words: first one for each node, and then one for each row of `edges`.
"""

from dataclasses import dataclass, field
from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float32, UInt32

from jaxgraphs.backend import bits, devices
from jaxgraphs.base.types import Data, Indices, Seed
from jaxgraphs.graphs.batch import Graphs, as_batch, mask_absent, shaped_like


class Noise(NamedTuple):
    """The noise of one graph, as an observable reads it. Each number is uniform in [0, 1)."""

    links: Float32[Array, " links"]  # NaN in the rows of absent links
    nodes: Float32[Array, " nodes"]


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class NoisyGraphs(Graphs):
    """Graphs that carry their noise."""

    words: UInt32[Array, "*chains nodes+links"] = field(kw_only=True)

    @property
    def noise(self) -> Noise:
        """The uniform numbers of a single graph. For a batch, use `jax.vmap`."""
        # The minimum is needed because a float32 rounds the largest words up to 1.
        uniform = jnp.minimum(self.words.astype(jnp.float32) * 2.0**-32, 1 - 2.0**-24)
        return Noise(mask_absent(self, uniform[self.nodes :], np.nan), uniform[: self.nodes])


def words_of(graphs: Graphs) -> Array | None:
    """Return the words of the graphs' noise, or None if they carry none."""
    return graphs.words if isinstance(graphs, NoisyGraphs) else None


def with_words(graphs: Graphs, words: Data | jax.ShapeDtypeStruct | None) -> Graphs:
    """Return the same graphs with this noise, or with none."""
    parts = (graphs.edges, graphs.degrees, graphs.tree, graphs.directed, graphs.fluctuating)
    if words is None:
        return Graphs(*parts) if isinstance(graphs, NoisyGraphs) else graphs
    return NoisyGraphs(*parts, words=cast(Array, words))


def _draw(count: int, seed: Seed, index: Array) -> Array:
    return bits.words(bits.derive(seed, index, bits.Purpose.NOISE), count)


def with_fresh_noise(graphs: Graphs, seed: Seed, indices: Indices | None = None) -> Graphs:
    """Give each graph the noise that follows from the seed and its index."""
    indices = devices.chain_indices(0, len(as_batch(graphs))) if indices is None else indices
    count = graphs.nodes + graphs.links
    words = devices.over_chains(_draw, (count,), (seed,), (indices,), workspace=16 * count)
    return with_words(graphs, shaped_like(graphs, words))
