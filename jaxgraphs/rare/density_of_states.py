"""Bins of an observable, each with an estimate of its probability: the bias is its inverse."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float32, UInt32
from numpy.typing import ArrayLike

from jaxgraphs.backend.loops import read
from jaxgraphs.base.types import Data

_LEAST_ROOM = 2048


class Bias(NamedTuple):
    """Its room is a power of two, so that a new ladder seldom needs a new compilation.

    The last place is the bin of graphs on which the observable is NaN.
    """

    edges: Float32[Data, " room"]
    log_weights: Float32[Data, " room"]
    home: UInt32[Data, ""]  # the typical bin, as which undefined graphs are treated
    # Of each value, for a small count: one read in place of a bisection.
    bins: UInt32[Data, " values"] | None = None


def with_table(bias: Bias, largest: int) -> Bias:
    """For a count. All values up to 0 must share a bin, and so must all from `largest` on."""
    return bias._replace(bins=np.searchsorted(bias.edges, np.arange(largest + 1)).astype(np.uint32))


def bin_of(bias: Bias, value: Array) -> Array:
    """The number of edges below `value`, by bisection."""
    if bias.bins is not None:
        return read(bias.bins, jnp.clip(value, 0, len(bias.bins) - 1).astype(jnp.int32))
    found, undefined = jnp.uint32(0), len(bias.edges) - 1
    for power in reversed(range(undefined.bit_length())):
        found += jnp.where(read(bias.edges, found + (2**power - 1)) < value, 2**power, 0).astype(
            jnp.uint32
        )
    return jnp.where(jnp.isnan(value), jnp.uint32(undefined), found)


def log_bias(bias: Bias, value: Array) -> Array:
    return read(bias.log_weights, bin_of(bias, value))


class Ladder(NamedTuple):
    """Bin b holds edges[b - 1] < value <= edges[b]. The first and the last are open."""

    edges: np.ndarray  # float32
    log_probability: np.ndarray

    @property
    def below_typical(self) -> np.ndarray:
        """For each edge."""
        return np.arange(len(self.edges)) < self.log_probability.argmax()

    def locate(self, values: ArrayLike) -> np.ndarray:
        """NaN has a bin of its own, after the last."""
        values = np.asarray(values, np.float32)
        return np.where(np.isnan(values), len(self.edges) + 1, np.searchsorted(self.edges, values))

    def mirrored(self) -> "Ladder":
        return Ladder(-self.edges[::-1], self.log_probability[::-1])

    def bias(self, bonus: np.ndarray | float = 0.0, home: int | None = None) -> Bias:
        """Flat over the bins, up to `bonus`. `home` is by default the likeliest."""
        weights = self.log_probability.max() - self.log_probability + bonus
        home = int(self.log_probability.argmax()) if home is None else home
        room = max(1 << len(weights).bit_length(), _LEAST_ROOM)
        edges = np.full(room, np.inf, np.float32)
        edges[: len(self.edges)] = self.edges
        log_weights = np.full(room, weights[home], np.float32)
        log_weights[: len(weights)] = weights
        return Bias(edges, log_weights, np.array(home, np.uint32))

    def _tails(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The log weight below each value and above it, interpolated."""
        below = np.logaddexp.accumulate(self.log_probability)[:-1]
        above = np.logaddexp.accumulate(self.log_probability[::-1])[::-1][1:]
        return np.interp(values, self.edges, below), np.interp(values, self.edges, above)

    def depths(self, values: np.ndarray) -> np.ndarray:
        """log P of the lesser tail at each value."""
        return np.minimum(*self._tails(values)) - np.logaddexp.reduce(self.log_probability)

    def with_edges(self, edges: np.ndarray) -> "Ladder":
        """On other edges, by interpolating the two tails; a guess that sampling then corrects."""
        edges = np.unique(edges).astype(np.float32)
        if not len(self.edges):
            return Ladder(edges, np.zeros(len(edges) + 1))
        (below, above), total = self._tails(edges), np.logaddexp.reduce(self.log_probability)
        below, above = np.r_[-np.inf, below, total], np.r_[total, above, -np.inf]
        from_below = below[1:] + np.log(np.maximum(-np.expm1(-np.diff(below)), 0.02))
        from_above = above[:-1] + np.log(np.maximum(-np.expm1(np.diff(above)), 0.02))
        return Ladder(edges, np.minimum(from_below, from_above))
