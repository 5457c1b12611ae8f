"""The density of states over the bins of a collective variable, and the bias that flattens it.

Here the density of states is the probability of each bin in the unbiased ensemble. It is held as a
logarithm, up to a constant. The multicanonical bias is its inverse.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float32, UInt32
from numpy.typing import ArrayLike

from jaxgraphs.backend.loops import read
from jaxgraphs.base.types import Data

_LEAST_CAPACITY = 2048  # bins in the arrays of a bias. Most searches then compile one kernel only.


class Bias(NamedTuple):
    """The bias as a kernel reads it.

    The arrays are padded to a power of two, so that new bins seldom need a new compilation. Their
    last place is the bin of the graphs on which the observable is NaN.
    """

    edges: Float32[Data, " capacity"]
    log_weights: Float32[Data, " capacity"]
    typical: UInt32[Data, ""]  # the typical bin. Undefined graphs are treated as lying in it.
    # For a small integer: the bin of each value, so that one read replaces a bisection.
    bins: UInt32[Data, " values"] | None = None


def with_table(bias: Bias, largest: int) -> Bias:
    """Add a table of bins for an integer variable.

    All values up to 0 must share a bin, and so must all from `largest` on.
    """
    return bias._replace(bins=np.searchsorted(bias.edges, np.arange(largest + 1)).astype(np.uint32))


def bin_of(bias: Bias, value: Array) -> Array:
    """Return the bin of `value`, which is the number of edges below it."""
    if bias.bins is not None:
        return read(bias.bins, jnp.clip(value, 0, len(bias.bins) - 1).astype(jnp.int32))
    found, undefined = jnp.uint32(0), len(bias.edges) - 1
    # A bisection with a fixed number of steps, which finds one bit of the bin at each.
    for power in reversed(range(undefined.bit_length())):
        found += jnp.where(read(bias.edges, found + (2**power - 1)) < value, 2**power, 0).astype(
            jnp.uint32
        )
    return jnp.where(jnp.isnan(value), jnp.uint32(undefined), found)


def log_bias(bias: Bias, value: Array) -> Array:
    return read(bias.log_weights, bin_of(bias, value))


class DensityOfStates(NamedTuple):
    """Bins with their estimated probabilities.

    Bin b holds edges[b - 1] < value <= edges[b]. The first and the last bin are open.
    """

    edges: np.ndarray  # float32
    log_probability: np.ndarray

    @property
    def below_typical(self) -> np.ndarray:
        """Whether each edge lies below the likeliest bin."""
        return np.arange(len(self.edges)) < self.log_probability.argmax()

    def locate(self, values: ArrayLike) -> np.ndarray:
        """Return the bin of each value. NaN has a bin of its own, after the last."""
        values = np.asarray(values, np.float32)
        return np.where(np.isnan(values), len(self.edges) + 1, np.searchsorted(self.edges, values))

    def mirrored(self) -> "DensityOfStates":
        """Return the density of minus the variable."""
        return DensityOfStates(-self.edges[::-1], self.log_probability[::-1])

    def bias(self, bonus: np.ndarray | float = 0.0, typical: int | None = None) -> Bias:
        """Return the bias under which all bins are equally likely, apart from a log `bonus`.

        The `typical` bin is by default the likeliest.
        """
        weights = self.log_probability.max() - self.log_probability + bonus
        typical = int(self.log_probability.argmax()) if typical is None else typical
        capacity = max(1 << len(weights).bit_length(), _LEAST_CAPACITY)
        edges = np.full(capacity, np.inf, np.float32)
        edges[: len(self.edges)] = self.edges
        log_weights = np.full(capacity, weights[typical], np.float32)
        log_weights[: len(weights)] = weights
        return Bias(edges, log_weights, np.array(typical, np.uint32))

    def _tails(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Interpolate the log weight that lies below each value, and that above it."""
        below = np.logaddexp.accumulate(self.log_probability)[:-1]
        above = np.logaddexp.accumulate(self.log_probability[::-1])[::-1][1:]
        return np.interp(values, self.edges, below), np.interp(values, self.edges, above)

    def depths(self, values: np.ndarray) -> np.ndarray:
        """Return the log probability of the lesser tail at each value."""
        return np.minimum(*self._tails(values)) - np.logaddexp.reduce(self.log_probability)

    def least_in_words(self) -> str:
        """Return the probability of the rarest bin, as in "1e-40"."""
        logs = self.log_probability
        return f"1e{(logs.min() - np.logaddexp.reduce(logs)) / np.log(10):.0f}"

    def with_edges(self, edges: np.ndarray) -> "DensityOfStates":
        """Interpolate the density onto other edges. It is a guess that sampling then corrects."""
        edges = np.unique(edges).astype(np.float32)
        if not len(self.edges):
            return DensityOfStates(edges, np.zeros(len(edges) + 1))
        (below, above), total = self._tails(edges), np.logaddexp.reduce(self.log_probability)
        below, above = np.r_[-np.inf, below, total], np.r_[total, above, -np.inf]
        # A bin's weight is the difference between the tails at its two edges, from either side. It
        # gets at least 2% of the tail, so that no bin has zero weight.
        from_below = below[1:] + np.log(np.maximum(-np.expm1(-np.diff(below)), 0.02))
        from_above = above[:-1] + np.log(np.maximum(-np.expm1(np.diff(above)), 0.02))
        return DensityOfStates(edges, np.minimum(from_below, from_above))
