"""Decide which devices hold the chains of a batch, and fetch parts of a batch to the host.

A batch's arrays have one row for each chain, and `rows` stands for a tree of such arrays. The rows
are split ("sharded") along the axes of a mesh, which is JAX's grid of devices. Along an "explicit"
axis the split is part of an array's type, and along an "automatic" one XLA chooses it. The
functions that fetch data from a device to the host's CPU transfer little more than is asked for.
"""

import contextlib
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, cast

import jax
import numpy as np
from jax import Array
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jaxtyping import PyTree

from jaxgraphs.base import checks
from jaxgraphs.base.types import Data

# An array of up to this many bytes is fetched whole, which is quicker than compiling a gather.
_CHEAP_TO_FETCH = 2**26


class Placement(NamedTuple):
    """A split of the chains over the `axes` of `mesh`. With no mesh they lie on one device."""

    mesh: Any = None
    axes: tuple[str, ...] = ()

    @property
    def shares(self) -> int:
        """The number of parts into which the chains are split."""
        return int(np.prod([self.mesh.shape[axis] for axis in self.axes]))

    @property
    def device(self) -> jax.Device:
        """One of the devices, which stands for all of them."""
        if self.mesh is not None:
            return self.mesh.local_devices[0]
        default = jax.default_device.value
        return default if isinstance(default, jax.Device) else jax.local_devices()[0]

    def put(self, tree: PyTree, split: bool = False) -> PyTree:
        """Place `tree` on the mesh, either `split` by chains or with a copy on every device."""
        if self.mesh is None:
            return tree
        sharding = NamedSharding(self.mesh, PartitionSpec(self.axes) if split else PartitionSpec())

        def put(leaf: Data) -> Data:
            # An array that is on the mesh already is left to the compiled program, because
            # `device_put` may pass it through the host to split it.
            is_here = getattr(getattr(leaf, "sharding", None), "mesh", None) == self.mesh
            return leaf if is_here else jax.device_put(leaf, sharding)

        return jax.tree.map(put, tree)


def _as_sharded(sharding: NamedSharding) -> Placement | None:
    """Return the placement that `sharding` gives the first axis, or None if that is not split."""
    axes = sharding.spec[0] if len(sharding.spec) else None
    return Placement(sharding.mesh, axes if isinstance(axes, tuple) else (axes,)) if axes else None


def of_traced(rows: PyTree) -> Placement:
    """Return the placement of traced `rows`, as far as their types show it.

    Only explicit mesh axes show in a type. If the mesh has a single automatic axis, that must be
    meant for the chains. XLA splits the chains over any other mesh by itself, but no kernel can
    then be fused.
    """
    types = list(map(jax.typeof, jax.tree.leaves(rows)))
    for each in types:
        if given := _as_sharded(each.sharding):
            return given
    for mesh, chains in ((each.sharding.mesh, each.shape[0]) for each in types):
        if len(mesh.axis_names) == len(mesh.auto_axes) == 1 and chains % mesh.size == 0:
            return Placement(mesh, mesh.axis_names)
    return Placement()


def choose(rows: PyTree) -> Placement:
    """Return the placement for `rows`.

    Rows that are sharded stay as they are. Others are split over the mesh of `jax.set_mesh`, or, if
    there is none, over all local devices. Without such a mesh, a single chain is not split.
    """
    leaves = jax.tree.leaves(rows)
    mesh: Any = jax.sharding.get_mesh()
    for sharding in (getattr(leaf, "sharding", None) for leaf in leaves):
        if isinstance(sharding, NamedSharding) and (mesh.empty or sharding.mesh == mesh):
            mesh = sharding.mesh
            if given := _as_sharded(sharding):
                return given
    if not mesh.empty:
        return Placement(mesh, mesh.axis_names)
    if jax.local_device_count() == 1 or len(leaves[0]) == 1:
        return Placement()
    return Placement(Mesh(np.array(jax.local_devices()), "chains"), ("chains",))


@contextlib.contextmanager
def eagerly() -> Iterator[None]:
    """Compute on known values immediately, even while a user's function is being traced."""
    # Manual axes mean that the caller is inside `shard_map`, whose mesh must be set aside too.
    with (
        jax.core.eval_context(),
        without_mesh()
        if jax.sharding.get_abstract_mesh().manual_axes
        else contextlib.nullcontext(),
    ):
        yield


def placed_like(rows: PyTree, values: Data) -> Array:
    """Return `values`, one for each chain, as a JAX array on the same devices as `rows`."""
    if checks.is_traced((rows, values)):
        return cast(Array, values)
    with eagerly():
        place = choose(rows)
        return jax.device_put(place.put(values, split=len(values) % place.shares == 0))


def without_mesh() -> contextlib.AbstractContextManager:
    """Return a context that clears the caller's mesh, so that a job can place its own chains."""
    return jax.set_mesh(None)


def padded_to_devices(rows: PyTree) -> PyTree:
    """Repeat the last chain until all devices have equally many, since JAX shards only evenly.

    A single chain is left as it is.
    """

    def fill(leaf: Data) -> Data:
        chains = len(leaf)
        extra = -chains % jax.local_device_count() if chains > 1 else 0
        return leaf[np.minimum(np.arange(chains + extra), chains - 1)] if extra else leaf

    return jax.tree.map(fill, rows)


def is_on_host(array: Data) -> bool:
    """Return whether NumPy can read `array` without a transfer or a compiled program."""
    if not isinstance(array, jax.Array):
        return True
    first, *others = array.devices()
    return first.platform == "cpu" and not others


def columns(array: Data, chosen: slice) -> np.ndarray:
    """Fetch `array[:, chosen]` to the host, without transferring the rest."""
    return np.asarray((np.asarray(array) if is_on_host(array) else array)[:, chosen])


_rows_on_device = jax.jit(lambda array, chains: array[chains])


def some_rows(tree: PyTree, chains: np.ndarray) -> PyTree:
    """Fetch the rows of these `chains` to the host, without the rest of a large array."""

    def fetch(leaf: Data) -> np.ndarray:
        if is_on_host(leaf) or leaf.nbytes <= _CHEAP_TO_FETCH:
            return np.asarray(leaf)[chains]
        return np.asarray(_rows_on_device(indexable(leaf), chains))

    return jax.tree.map(fetch, tree)


@jax.jit
def _used_width(array: Array) -> Array:
    """Return the number of columns up to the last one that is not all zeros."""
    return (array.any(axis=0) * jax.lax.iota(np.int32, array.shape[1])).max() + 1


def trimmed(array: Data) -> np.ndarray:
    """Fetch histograms of the shape (chains, bins) to the host.

    Most of the trailing bins that are empty in all chains are left out, so the result may have
    fewer columns.
    """
    if is_on_host(array):
        used = np.flatnonzero((array := np.asarray(array)).any(axis=0))
        return array[:, : used.max(initial=0) + 1].copy()
    # Each width needs a compilation, so only powers of two from 128 on are used.
    return columns(array, slice(max(1 << int(_used_width(array)).bit_length(), 128)))


def joined(parts: Sequence[np.ndarray]) -> np.ndarray:
    """Concatenate arrays along the chains. Rows of unequal length are padded with zeros."""
    widest, whole = np.max([part.shape[1:] for part in parts], axis=0), list(parts)
    for place, part in enumerate(parts):
        if (missing := widest - part.shape[1:]).any():
            whole[place] = np.pad(part, [(0, 0), *((0, count) for count in missing)])
    return np.concatenate(whole) if whole[1:] else whole[0]


def row_sums(array: Data) -> np.ndarray:
    """Fetch the sum of each row to the host, without transferring the rows."""
    return np.asarray((np.asarray(array) if is_on_host(array) else array).sum(axis=1))


def indexable(rows: Any) -> Data:
    """Return the array `rows` in a form that can be indexed by chain.

    JAX cannot index an axis that is split over an explicit mesh axis, so such an array is copied
    whole to every device.
    """
    given = isinstance(rows, jax.Array) and _as_sharded(jax.typeof(rows).sharding)
    if not given:
        return rows
    mesh = given.mesh if checks.is_traced(rows) else rows.sharding.mesh
    return jax.reshard(rows, NamedSharding(mesh, PartitionSpec()))


def first_shard(array: Data) -> Data:
    """Return the rows of a batch that lie on one device, and so need no communication to read."""
    return array.addressable_shards[0].data if isinstance(array, jax.Array) else array
