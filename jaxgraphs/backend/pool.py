"""Keep the memories of all chains in one flat buffer, for the lockstep schedule.

A chain's "memory" is the vector that its steps read and write. In lockstep the chains run under
`vmap`, so their memories form a matrix with a row for each chain. A TPU stores such an array in
tiles of fixed width, and would lay it out anew for every scatter. A "pool" is the rows joined end
to end, each padded to whole tiles. Each chain adds the offset of its own row to its addresses.
"""

from dataclasses import dataclass, field, replace

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxgraphs.backend import tiles

AXIS = "jaxgraphs_pool"  # the name of the `vmap` axis that runs over the chains
# Whether the kernel being traced is under a `vmap` of that name, with all its chains on one device.
is_offered = jax.make_user_context(default_value=False)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Pool:
    """The memories of all chains, which each chain indexes as if it saw only its own."""

    words: Array  # the flat buffer, which is the same array for all chains
    length: int = field(metadata={"static": True})  # of one chain's memory

    def _addresses(self, indices: Array) -> Array:
        stride = len(self.words) // lax.axis_size(AXIS)
        own = jnp.minimum(indices.astype(jnp.uint32), self.length - 1)
        return lax.axis_index(AXIS).astype(jnp.uint32) * stride + own

    def take(self, indices: Array) -> Array:
        """Return the entries at `indices` of this chain's memory."""
        return self.words.at[self._addresses(indices)].get(mode="clip")

    def put(self, indices: Array, values: Array) -> "Pool":
        """Store `values` at `indices` of this chain's memory. Indices past its end are dropped."""
        at = jnp.where(indices < self.length, self._addresses(indices), len(self.words))
        # Collecting the writes of all chains gives one scatter, so `vmap` does not copy the buffer
        # for each chain.
        at, values = (lax.all_gather(each, AXIS, axis=1).ravel() for each in (at, values))
        return replace(self, words=self.words.at[at].set(values, mode="drop"))


def pooled(memory: Array) -> Array | Pool:
    """Return `memory` as a `Pool`, if the schedule allows that and int32 can address the pool."""
    whole = tiles.filled(memory)
    if not is_offered.value or lax.axis_size(AXIS) * len(whole) >= 2**31:
        return memory
    return Pool(lax.all_gather(whole, AXIS).ravel(), len(memory))


def unpooled(memory: Array | Pool) -> Array:
    """Return this chain's memory as an array, which undoes `pooled`."""
    if not isinstance(memory, Pool):
        return memory
    rows = memory.words.reshape(lax.axis_size(AXIS), -1)
    return lax.dynamic_index_in_dim(rows, lax.axis_index(AXIS), keepdims=False)[: memory.length]
