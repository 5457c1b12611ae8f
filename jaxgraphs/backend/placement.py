"""Which devices hold the chains of a batch."""

import contextlib
from collections.abc import Iterator
from typing import Any, NamedTuple, cast

import jax
import numpy as np
from jax import Array
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jaxtyping import PyTree

from jaxgraphs.base import checks
from jaxgraphs.base.types import Data

_CHEAP_TO_FETCH = 2**26  # bytes, which reach the host sooner than a gather compiles


class Placement(NamedTuple):
    """Chains are split over `axes` of `mesh`. With no mesh they lie on one device."""

    mesh: Any = None
    axes: tuple[str, ...] = ()

    @property
    def shares(self) -> int:
        return int(np.prod([self.mesh.shape[axis] for axis in self.axes]))

    @property
    def device(self) -> jax.Device:
        if self.mesh is not None:
            return self.mesh.local_devices[0]
        default = jax.default_device.value
        return default if isinstance(default, jax.Device) else jax.local_devices()[0]

    def put(self, tree: PyTree, split: bool = False) -> PyTree:
        if self.mesh is None:
            return tree
        sharding = NamedSharding(self.mesh, PartitionSpec(self.axes) if split else PartitionSpec())

        def put(leaf: Data) -> Data:
            """`device_put` may split an array on the host. A compiled program never does."""
            is_here = getattr(getattr(leaf, "sharding", None), "mesh", None) == self.mesh
            return leaf if is_here else jax.device_put(leaf, sharding)

        return jax.tree.map(put, tree)


def _as_sharded(sharding: NamedSharding) -> Placement | None:
    axes = sharding.spec[0] if len(sharding.spec) else None
    return Placement(sharding.mesh, axes if isinstance(axes, tuple) else (axes,)) if axes else None


def of_traced(rows: PyTree) -> Placement:
    """Only explicit axes show in a type. A lone automatic one must be meant for the chains.

    XLA splits them over any others by itself, but then no kernel can be fused.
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
    """As the rows are sharded; or else over the mesh of `jax.set_mesh`, or all local devices."""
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
def at_once() -> Iterator[None]:
    """For work on known values, even while a user's function is being traced."""
    with contextlib.ExitStack() as stack:
        stack.enter_context(jax.core.eval_context())
        if jax.sharding.get_abstract_mesh().manual_axes:
            stack.enter_context(own_devices())
        yield


def beside(rows: PyTree, values: Data) -> Array:
    """A JAX array of `values`, one for each chain, on the devices of their `rows`."""
    if checks.is_traced((rows, values)):
        return cast(Array, values)
    with at_once():
        place = choose(rows)
        return jax.device_put(place.put(values, split=len(values) % place.shares == 0))


def own_devices() -> contextlib.AbstractContextManager:
    """For a job, which places its chains by itself whatever mesh the caller has set."""
    return jax.set_mesh(None)


def filled(rows: PyTree) -> PyTree:
    """The last chain repeated until each device has as many: JAX shards arrays only evenly."""

    def fill(leaf: Data) -> Data:
        chains = len(leaf)
        extra = -chains % jax.local_device_count() if chains > 1 else 0
        return leaf[np.minimum(np.arange(chains + extra), chains - 1)] if extra else leaf

    return jax.tree.map(fill, rows)


def is_on_host(array: Data) -> bool:
    """Whether NumPy can read it with no transfer, and so needs no program compiled for it."""
    if not isinstance(array, jax.Array):
        return True
    first, *others = array.devices()
    return first.platform == "cpu" and not others


def columns(array: Data, chosen: slice) -> np.ndarray:
    """`array[:, chosen]` on the host. The rest stays where it is."""
    return np.asarray((np.asarray(array) if is_on_host(array) else array)[:, chosen])


_rows_on_device = jax.jit(lambda array, chains: array[chains])


def some_rows(tree: PyTree, chains: np.ndarray) -> PyTree:
    """The rows of these `chains`, on the host. The rest stays where it is."""

    def fetch(leaf: Data) -> np.ndarray:
        if is_on_host(leaf) or leaf.nbytes <= _CHEAP_TO_FETCH:
            return np.asarray(leaf)[chains]
        return np.asarray(_rows_on_device(indexable(leaf), chains))

    return jax.tree.map(fetch, tree)


@jax.jit
def _used_width(array: Array) -> Array:
    return (array.any(axis=0) * jax.lax.iota(np.int32, array.shape[1])).max() + 1


def trimmed(array: Data) -> np.ndarray:
    """A batch of histograms on the host. Most of their trailing zeros stay on the device."""
    if is_on_host(array):
        return np.asarray(array)
    # Each width needs a compilation, so there are few.
    return columns(array, slice(max(1 << int(_used_width(array)).bit_length(), 128)))


def row_sums(array: Data) -> np.ndarray:
    """On the host. The rows stay where they are."""
    return np.asarray((np.asarray(array) if is_on_host(array) else array).sum(axis=1))


def indexable(rows: Any) -> Data:
    """JAX refuses to index along an explicit axis of a mesh."""
    given = isinstance(rows, jax.Array) and _as_sharded(jax.typeof(rows).sharding)
    if not given:
        return rows
    mesh = given.mesh if checks.is_traced(rows) else rows.sharding.mesh
    return jax.reshard(rows, NamedSharding(mesh, PartitionSpec()))


def nearest(array: Data) -> Data:
    """The rows of a batch that can be read with no talk between devices."""
    return array.addressable_shards[0].data if isinstance(array, jax.Array) else array
