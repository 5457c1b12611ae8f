"""Reads, writes and sequential loops for one graph, in the form that is fastest on each target.

A kernel, which is a JAX function of one chain, is written once with these functions. It is traced
separately for each `Target`, that is, for each kind of hardware and way of running. A "fused"
kernel is translated to C++, and these functions become scalar code that works in place. In plain
JAX the kernel is vmapped over the chains ("lockstep"), and they become a few operations on whole
arrays. `is_traced_for` tells the targets apart: "core" and "thread" are fused kernels for a CPU and
a GPU, "wide" is plain JAX for any accelerator, and "tpu" is plain JAX for a TPU.

A chain's "memory" is the one array that a loop changes. An "address" is an index along its first
axis, and a "cell" is the entry there. A step does not change the memory itself. It returns a list
of `Write`s, which `apply` then makes. Any other state of a loop is passed on in its "carry".
"""

import functools
import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.extend.core import Primitive
from jaxtyping import PyTree

from jaxgraphs.backend import tiles
from jaxgraphs.backend.pool import Pool
from jaxgraphs.backend.targets import is_traced_for
from jaxgraphs.base.types import Data, Word

# The steps whose random numbers a GPU thread draws ahead. More would hide longer waits for memory,
# but the numbers must fit in registers.
_THREAD_BLOCK = 4
_CORE_CACHE = 2**19  # bytes: about the second-level cache of a CPU core
# Hints for a GPU's compiler. Each is the identity, and only the code generator ever sees them. The
# first marks a chain's memory. The second has a value computed at once, and not at its first use.
_CHAIN_STATE = Primitive("jaxgraphs_chain_state")
_COMPUTED_HERE = Primitive("jaxgraphs_computed_here")
_PREFETCH = Primitive("jaxgraphs_prefetch")  # for a CPU: it takes a memory and an address
for _hint in (_CHAIN_STATE, _COMPUTED_HERE, _PREFETCH):
    _hint.def_abstract_eval(lambda array, *address: array)


class Write(NamedTuple):
    """An order to store `value` at `address` if `enabled`.

    A value with as many axes as the memory fills consecutive cells, from `address` on.
    """

    address: Word
    value: Any
    enabled: Any = True


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Procedure:
    """A `Write.value` for fused kernels, for which `run(memory, *arguments)` makes the writes."""

    run: Callable[..., Array] = field(metadata={"static": True})
    arguments: tuple


# What one iteration of a sequential loop returns: its writes, and the carry for the next one.
Iteration = tuple[Sequence[Write], PyTree]


class Unlikely(NamedTuple):
    """A `Write.enabled` for fused kernels, which is so rarely true that it is worth a branch."""

    condition: Array


def _as_index(index: Word, array: Data) -> Array:
    """Return `index` as a uint32. A fused kernel masks it if `len(array)` is a power of two.

    The generated code clamps every index into range. A mask, `index & (len(array) - 1)`, is cheaper
    and lets the compiler drop the clamp.
    """
    index, last = jnp.asarray(index).astype(jnp.uint32), len(array) - 1
    return index & last if is_traced_for("fused") and not last & len(array) else index


def padded(array: Array, is_copied: bool = False) -> Array:
    """Pad `array` to a power of two for a CPU core, which then indexes it faster.

    The length is at least 2**17, so that an offset plus a 16-bit word is seen to be in range, and
    needs no mask. The padding is never written or fetched into the cache, and so costs nothing.
    That fails if the array `is_copied` as a whole. It then gets the least padding, or none if long.
    """
    if not is_traced_for("core") or (is_copied and len(array) > 2**16):
        return array
    length = max(1 << (len(array) - 1).bit_length(), 1 if is_copied else 2**17)
    return lax.dynamic_update_slice_in_dim(lax.empty((length,), array.dtype), array, 0, 0)


def narrowed(regions: list[Array], largest: int, on: str = "fused") -> list[Array]:
    """Convert the parts of a memory to 16 bits in a fused kernel, to halve its use of the cache.

    `largest` bounds the values that they will ever hold. If it needs more bits, nothing changes.
    `on` names the targets that do so. A GPU keeps random numbers in registers, which have 32 bits.
    """
    narrow = is_traced_for(on) and largest < 2**16
    return [region.astype(jnp.uint16) for region in regions] if narrow else regions


def chain_state(memory: Array) -> Array:
    """Return `memory`, marked as the buffer that a GPU should keep in its fast on-chip storage."""
    return _CHAIN_STATE.bind(memory) if is_traced_for("thread") else memory


def prefetches(memory: Array, addresses: Callable[[], list[Word]]) -> list[Write]:
    """Return writes that change nothing, but ask a CPU core to fetch the cells at `addresses()`.

    There are none if the memory fits in the core's own cache, or on any other target.
    """
    if not is_traced_for("core") or memory.nbytes <= _CORE_CACHE:
        return []
    return [Write(0, Procedure(_PREFETCH.bind, (jnp.uint32(cell),))) for cell in addresses()]


def widened(words: Array) -> Array:
    """Convert words that were stored in 16 bits back to 32 bits, in which arithmetic is done."""
    return words.astype(jnp.uint32) if words.dtype == jnp.uint16 else words


def flat(rows: Array) -> Array:
    """Return `rows.ravel()`."""
    return tiles.flat(rows) if is_traced_for("tpu") else rows.ravel()


def paired(ends: Array) -> Array:
    """Reshape a flat array of link ends into an array of links, with two ends each."""
    return tiles.paired(ends) if is_traced_for("tpu") else ends.reshape(-1, 2)


def read(array: Data | Pool, index: Word) -> Array:
    """Return `array[index]`. An index out of range gives an arbitrary entry."""
    if isinstance(array, Pool):
        return array.take(jnp.asarray(index))
    index = _as_index(index, array)
    return widened(
        lax.dynamic_index_in_dim(array, index, keepdims=False, allow_negative_indices=False)
    )


def read_each(array: Array | Pool, *indices: Array) -> list[Array]:
    """Return the entry at each index. In lockstep the reads are one operation on the device."""
    if is_traced_for("fused"):
        return [read(array, index) for index in indices]
    stacked = jnp.stack(indices).astype(jnp.uint32)
    if isinstance(array, Pool):
        return list(array.take(stacked))
    return list(array.at[stacked].get(mode="clip"))


def take(array: Array, indices: Array) -> Array:
    """Return `array[indices]`, for indices that are known to be in range."""
    if is_traced_for("tpu") and array.ndim == 1 and indices.ndim:
        return tiles.take(array, indices.astype(jnp.uint32))
    return array.at[indices.astype(jnp.uint32)].get(mode="clip")


def permuted(values: Array, places: Array) -> Array:
    """Return the array that has `values[i]` at `places[i]`. The places must be a permutation."""
    if is_traced_for("tpu"):
        return lax.sort((places, values), num_keys=1, is_stable=False)[1]
    at = jnp.zeros_like(values).at[places.astype(jnp.uint32)]
    return at.set(values, mode="drop", unique_indices=True)


@functools.cache
def _slice_writer(axis: int) -> jax.custom_batching.custom_vmap:
    """Return a function that overwrites a slice along `axis`, and still does so under `vmap`."""

    @jax.custom_batching.custom_vmap
    def write(array: Array, first: Array, rows: Array) -> Array:
        return lax.dynamic_update_slice_in_dim(
            array, rows, first, axis, allow_negative_indices=False
        )

    @write.def_vmap
    def batched(
        size: int, mapped: list[bool], array: Array, first: Array, rows: Array
    ) -> tuple[Array, bool]:
        assert not mapped[1]
        array, rows = (
            each if has_axis else jnp.broadcast_to(each, (size, *each.shape))
            for each, has_axis in zip((array, rows), mapped[::2], strict=True)
        )
        return _slice_writer(axis + 1)(array, first, rows), True

    return write


def overwritten(array: Array, first: Data, rows: Array) -> Array:
    """Return `array` with `array[first : first + len(rows)]` replaced by `rows`.

    All chains must have the same `first`. JAX's own rule for `vmap` would turn this into a scatter,
    which also reads the array.
    """
    write = _slice_writer(0)
    return (write if is_traced_for("wide") else write.fun)(array, first, rows)


def cumulative(operation: str, values: Array, reverse: bool = False) -> Array:
    """Return the cumulative "sum", "max" or "min" of an array of integers."""
    if is_traced_for("tpu"):
        return tiles.running(operation, values, reverse)
    return getattr(lax, f"cum{operation}")(values, reverse=reverse)


def read_after(memory: Array | Pool, writes: Sequence[Write], address: Array) -> Array:
    """Return the value that `address` will hold once `writes` are made.

    Each write must be of a single cell, and is taken to be enabled.
    """
    value = read(memory, address)
    for write in writes:
        value = jnp.where(write.address == address, write.value, value)
    return value


def _store(memory: Array, stores: Sequence[tuple[Array, Array | Procedure]]) -> Array:
    """Store each value at its address, unconditionally and in order."""
    for address, value in stores:
        if isinstance(value, Procedure):
            memory = value.run(memory, *value.arguments)
            continue
        if value.ndim < memory.ndim:
            address, value = _as_index(address, memory), value[None]
        memory = lax.dynamic_update_slice_in_dim(
            memory, value.astype(memory.dtype), address, 0, allow_negative_indices=False
        )
    return memory


def _apply_one_by_one(memory: Array, writes: Sequence[Write], seldom: bool) -> Array:
    """Make the writes in a fused kernel. Successive writes with one condition share its test."""
    for _, group in itertools.groupby(writes, lambda write: id(write.enabled)):
        addresses, values, (enabled, *_) = zip(*group, strict=True)
        stores = list(zip(addresses, values, strict=True))
        if enabled is True:
            memory = _store(memory, stores)
        elif seldom or isinstance(enabled, Unlikely) or any(v.ndim == memory.ndim for v in values):
            enabled = enabled.condition if isinstance(enabled, Unlikely) else enabled
            memory = lax.cond(enabled, _store, lambda memory, _: memory, memory, stores)
        else:  # writing back the old value costs less than a branch that is hard to predict
            kept = [(at, jnp.where(enabled, value, read(memory, at))) for at, value in stores]
            memory = _store(memory, kept)
    return memory


def _without_overwritten(writes: Sequence[Write], length: int) -> tuple[Array, Array]:
    """Return the addresses and values of one scatter that has the effect of `writes`.

    The order within a scatter is undefined. So a write that a later one overwrites, like a disabled
    one, is sent past the end of the memory, where it is dropped.
    """
    nowhere = jnp.uint32(length)
    addresses = jnp.stack([jnp.where(write.enabled, write.address, nowhere) for write in writes])
    overwritten = jnp.triu(addresses[:, None] == addresses[None, :], 1).any(axis=1)
    return jnp.where(overwritten, nowhere, addresses), jnp.stack([write.value for write in writes])


def _apply_at_once(memory: Any, writes: Sequence[Write]) -> Any:
    """Make the writes in lockstep, where those of single cells become one scatter.

    Writes of several cells are made separately, before that scatter.
    """
    if isinstance(memory, Pool):
        cells = [write._replace(value=write.value.astype(memory.words.dtype)) for write in writes]
        return memory.put(*_without_overwritten(lax.optimization_barrier(cells), memory.length))
    cells = []
    # Without the barrier XLA may move reads in among the writes, and copy the memory for them.
    for address, value, enabled in lax.optimization_barrier(list(writes)):
        if value.ndim < memory.ndim:
            cells.append(Write(address, value.astype(memory.dtype), enabled))
        else:
            present = lax.dynamic_slice_in_dim(memory, address, len(value))
            memory = _store(memory, [(address, jnp.where(enabled, value, present))])
    if not cells:
        return memory
    addresses, values = _without_overwritten(cells, len(memory))
    return memory.at[addresses].set(values, mode="drop")


def apply(memory: Array, writes: Sequence[Write], seldom: bool = False) -> Array:
    """Return `memory` after the writes, of which a later one overrides an earlier one.

    In lockstep, a write of several cells counts as earlier than any write of a single cell. Set
    `seldom` if the writes are so rarely enabled that it pays to skip them with a branch.
    """
    writes = [
        Write(jnp.asarray(address).astype(jnp.uint32), jax.tree.map(jnp.asarray, value), enabled)
        for address, value, enabled in writes
    ]
    if is_traced_for("fused"):
        # A GPU thread skips a store at no cost, so it never needs to write back the old value.
        return _apply_one_by_one(memory, writes, seldom or is_traced_for("thread"))
    return _apply_at_once(memory, writes)


def deferred(
    plan: Callable[[Array, PyTree], list[Write]], memory: Array, given: PyTree
) -> list[Write]:
    """Return the writes `plan(memory, given)`, which a fused kernel computes only if enabled.

    There they are wrapped in one `Write`, on which the caller sets the condition. `plan` must not
    read a cell that the step's other writes change.
    """
    if not is_traced_for("fused"):
        return plan(memory, given)
    return [Write(0, Procedure(lambda memory, given: apply(memory, plan(memory, given)), (given,)))]


def sequential(
    step: Callable[[Array, Array, PyTree], Iteration],
    memory: Array,
    stop: Word,
    carry: PyTree = (),
    start: Word = 0,
    seldom: bool = False,
) -> tuple[Array, PyTree]:
    """Loop over the indices `start`, ..., `stop` - 1, and return the final memory and carry.

    Each iteration calls `writes, carry = step(index, memory, carry)` and then makes the writes.
    `seldom` is passed to `apply`.
    """

    def body(index: Array, state: tuple[Array, PyTree]) -> tuple[Array, PyTree]:
        writes, carry = step(jnp.asarray(index).astype(jnp.uint32), *state)
        return apply(state[0], writes, seldom), carry

    if isinstance(stop, int) and isinstance(start, int):
        if stop <= start:
            return memory, carry
    else:
        start, stop = jnp.asarray(start, jnp.uint32), jnp.asarray(stop, jnp.uint32)
    # A GPU can keep a short block's random numbers in registers only if its loop is unrolled.
    unroll = is_traced_for("thread") and isinstance(stop, int) and stop <= _THREAD_BLOCK
    return lax.fori_loop(start, stop, body, (memory, carry), unroll=unroll or None)


def bounded_while(
    turns: int, goes_on: Callable[[PyTree], Array], step: Callable[[PyTree], PyTree], state: PyTree
) -> PyTree:
    """Run `lax.while_loop` for at most `turns` iterations, so that it ends on an invalid graph."""
    return lax.while_loop(
        lambda both: (both[0] < turns) & goes_on(both[1]),
        lambda both: (both[0] + 1, step(both[1])),
        (jnp.uint32(0), state),
    )[1]


def own_stop(own: Array, common: Word) -> Word:
    """Return where a loop should stop: at the chain's `own` count if fused, or else at `common`.

    In lockstep all chains make the same number of steps, so steps beyond `own` must have no effect.
    """
    return own if is_traced_for("fused") else common


def block_length(is_cheap: bool) -> int:
    """Return the length of a block, which is a run of steps whose random numbers are drawn at once.

    A CPU core draws them in its vector units, which favours long blocks. In lockstep the block is
    held for all chains at once, so it is shorter. A GPU thread draws them while it waits for
    memory, which pays only if a step `is_cheap`.
    """
    if is_traced_for("thread"):
        return _THREAD_BLOCK if is_cheap else 1
    return 256 if is_traced_for("core") else 32


def over_blocks(
    draw: Callable[[Array], PyTree],
    run: Callable[[Array, PyTree, PyTree], PyTree],
    blocks: Array,
    carry: PyTree,
) -> PyTree:
    """Run `carry = run(number, draw(number), carry)` for each block of steps; return the carry.

    `number` goes from 0 to `blocks` - 1, and `draw` gives that block's random numbers. A GPU thread
    draws for the next block during the present one, which hides its waits for memory.
    """
    zero = jnp.uint32(0)
    if not is_traced_for("thread"):
        return lax.fori_loop(zero, blocks, lambda n, carry: run(n, draw(n), carry), carry)

    def draw_and_run(number: Array, state: tuple[PyTree, PyTree]) -> tuple[PyTree, PyTree]:
        return jax.tree.map(_COMPUTED_HERE.bind, draw(number + 1)), run(number, *state)

    return lax.fori_loop(zero, blocks, draw_and_run, (draw(zero), carry))[1]


def steps_in_block(left: Array, block: int) -> Word:
    """Return the iterations of a block of length `block`, when `left` steps of the run remain.

    Only a CPU core cuts the last block short. Elsewhere the surplus steps must have no effect.
    """
    return jnp.minimum(left, block) if is_traced_for("core") else block


def scatter(
    operation: str, target: Array, indices: Array, values: Array | float, rising: bool = False
) -> Array:
    """Return `target.at[indices].add(values)`, or the same with "set", "min" or "max".

    Here `target` is the array to update. Indices must be in range, except that plain JAX for an
    accelerator drops those past the end. Set `rising` if they are sorted, which saves a TPU from
    sorting them.
    """
    values = jnp.broadcast_to(jnp.asarray(values, target.dtype), indices.shape)
    indices, mode = indices.astype(jnp.uint32), "drop" if is_traced_for("wide") else "clip"
    if is_traced_for("tpu"):
        return tiles.scatter(operation, target, indices, values, rising)
    return getattr(target.at[indices], operation)(values, mode=mode)


def _add_in_fixed_point(rows: Array, sources: Array, targets: Array) -> Array:
    """Compute `propagate` for floats, with a result that is independent of order.

    A GPU adds colliding floats in any order, so their rounding would vary from run to run. Here
    each float is split into the integer digits of a fixed-point number, whose sums are exact.
    """
    # Each receiving row has its own base. The more terms it gets, the fewer bits a digit may have,
    # so that their sum stays below 2**30. `clz` counts the leading zeros of the number of terms.
    spare_bits = jnp.minimum(lax.clz(count(targets, len(rows))) - 2, 24)
    base = (1 << spare_bits).astype(jnp.float32)[:, None]
    # A power of two above each column's largest magnitude, so that dividing by it is exact.
    scale = jnp.ldexp(jnp.float32(1), jnp.frexp(jnp.abs(rows).max(axis=0) + 1e-30)[1])
    rest, digits = take(rows / scale, sources), []
    # There are enough digits for the 24 bits of a float32, even if all terms go to one row.
    for _ in range(max(2, -(-24 // max(30 - len(sources).bit_length(), 1)))):
        digits.append(jnp.round(rest := rest * take(base, targets)))
        rest -= digits[-1]
    wide = jnp.concatenate(digits, axis=1).astype(jnp.int32)
    sums = jnp.zeros((len(rows), wide.shape[1]), jnp.int32).at[targets].add(wide, mode="clip")
    # Horner's rule turns the sums of the digits back into floats, from the last digit up.
    places = jnp.split(sums.astype(jnp.float32), len(digits), axis=1)[::-1]
    return functools.reduce(lambda low, high: (high + low) / base, places, jnp.float32(0)) * scale


def propagate(rows: Array, sources: Array, targets: Array) -> Array:
    """Add `rows[sources[i]]` to row `targets[i]` of an array of zeros.

    `rows` has the shape (nodes, columns), as does the result. The vectors `sources` and `targets`
    give the two ends of each link, so each node collects the rows of the nodes that point to it.
    """
    if is_traced_for("wide") and rows.dtype == jnp.float32:
        return _add_in_fixed_point(rows, sources, targets)
    place = jnp.zeros_like(rows).at[targets.astype(jnp.uint32)]
    return place.add(take(rows, sources), mode="clip")


def sum_at(values: Array, targets: Array, length: int, is_long: bool = False) -> Array:
    """Add each of the float `values` to its entry of `targets`, in an array of `length` zeros.

    If a sum may be so long that its rounding errors matter, set `is_long` to sum in fixed point.
    """
    if not (is_long or is_traced_for("wide")):
        return scatter("add", jnp.zeros(length, values.dtype), targets, values)
    rows = jnp.pad(values, (0, max(length - len(values), 0)))[:, None]
    return _add_in_fixed_point(rows, jnp.arange(len(values)), targets)[:length, 0]


def count(indices: Array, length: int, rising: bool = False) -> Array:
    """Return how often each of 0, ..., `length` - 1 occurs among `indices`.

    Set `rising` if the indices are sorted.
    """
    return scatter("add", jnp.zeros(length, jnp.int32), indices, 1, rising)


def when(condition: Array, compute: Callable[[], PyTree], otherwise: PyTree) -> PyTree:
    """Return `compute()` if `condition`, or else `otherwise`. A fused kernel skips the work."""
    if is_traced_for("fused"):
        return lax.cond(condition, compute, lambda: otherwise)
    return jax.tree.map(functools.partial(jnp.where, condition), compute(), otherwise)
