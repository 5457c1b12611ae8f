"""Run a kernel over all chains: on every core or device, in pieces that fit in memory."""

import contextlib
import contextvars
import functools
import os
from collections.abc import Callable, Hashable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jaxgraphs import checks
from jaxgraphs.compute import loops

_CPU_PIECE_BYTES = 2**27
_piece_limit: contextvars.ContextVar[int | None] = contextvars.ContextVar("piece", default=None)


@contextlib.contextmanager
def pieces_of(chains: int | None) -> Iterator[None]:
    """Hold at most this many chains on a device at a time."""
    token = _piece_limit.set(chains)
    try:
        yield
    finally:
        _piece_limit.reset(token)


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@functools.cache
def _threads(process: int) -> ThreadPoolExecutor:
    """A pool for each process, since threads do not survive a fork."""
    return ThreadPoolExecutor(cores(), "jaxgraphs")


@functools.lru_cache(maxsize=256)
def _batched(kernel: Callable[..., Any], static: tuple, schedule: str, devices: tuple) -> Any:
    cpu_only = bool(devices) and devices[0].platform == "cpu"
    one = loops.per_chain(lambda shared, rows: kernel(*static, *shared, *rows), schedule, cpu_only)
    many = jax.vmap(one, in_axes=(None, 0))
    if len(devices) > 1:
        whole, split = PartitionSpec(), PartitionSpec("chains")
        mesh = Mesh(np.array(devices), ("chains",))
        many = jax.shard_map(
            many, mesh=mesh, in_specs=(whole, split), out_specs=split, check_vma=False
        )
    return jax.jit(many)


def _piece_size(chains: int, workers: int, chain_bytes: float, device: Any) -> int:
    """Equal pieces, so that one compiled program serves them all."""
    capacity = (device.memory_stats() or {}).get("bytes_limit")
    if capacity and chain_bytes > capacity:
        raise ValueError(
            f"One chain would need about {checks.format_bytes(chain_bytes)}, and {device} has "
            f"{checks.format_bytes(capacity)}. Ask for a smaller graph."
        )
    budget = capacity // 3 if capacity else _CPU_PIECE_BYTES
    largest = _piece_limit.get() or max(int(budget // chain_bytes), 1)
    rounds = -(-chains // (workers * largest))
    return -(-chains // (workers * rounds))


def over_chains(
    kernel: Callable[..., Any],
    static: tuple[Hashable, ...],
    shared: tuple,
    rows: tuple,
    *,
    workspace: float = 0,
    schedule: str = "auto",
) -> Any:
    """`kernel(*static, *shared, *row)` for each row, stacked.

    `workspace` is the bytes that a chain needs in lockstep beyond copies of its own row. Under a
    user's `jit` or `vmap` this is one traced call, and placement is theirs to decide.
    """
    if checks.is_traced((shared, rows)):
        return _batched(kernel, static, schedule, ())(shared, rows)
    devices = tuple(jax.local_devices())
    leaves = jax.tree.leaves(rows)
    chains = len(leaves[0])
    on_cpu = devices[0].platform == "cpu"
    threaded = on_cpu and len(devices) == 1
    chain_bytes = 4 * sum(leaf.nbytes for leaf in leaves) / chains + workspace
    size = _piece_size(chains, cores() if threaded else len(devices), chain_bytes, devices[0])
    size *= len(devices)
    function = _batched(kernel, static, schedule, devices)
    if size == chains and len(devices) == 1:
        return function(shared, rows)

    host_rows = jax.tree.map(np.asarray, rows)
    shared = jax.tree.map(np.asarray, shared) if len(devices) > 1 else shared
    everywhere = NamedSharding(Mesh(np.array(devices), ("chains",)), PartitionSpec())

    def piece(first: int) -> Any:
        last = first + size
        chosen = slice(first, last) if last <= chains else np.arange(first, last) % chains
        return jax.tree.map(lambda leaf: leaf[chosen], host_rows)

    with jax.core.eval_context():
        shared = jax.device_put(shared, everywhere if len(devices) > 1 else None)
        lowered = function.lower(shared, piece(0))
        compiled = lowered.compile()
        results = jax.tree.map(
            lambda out: _aligned_empty((chains, *out.shape[1:]), out.dtype), lowered.out_info
        )

        def run(first: int) -> None:
            done = compiled(shared, piece(first))
            for whole, part in zip(*map(jax.tree.leaves, (results, done)), strict=True):
                whole[first : first + size] = np.asarray(part)[: chains - first]

        # One compiled loop uses one core, but calls from several threads overlap.
        list((_threads(os.getpid()).map if threaded else map)(run, range(0, chains, size)))
        fits = on_cpu or size >= chains
        return jax.device_put(results) if fits else results


def _aligned_empty(shape: tuple[int, ...], dtype: Any) -> np.ndarray:
    """JAX adopts a host array without copying only if it starts on a 64-byte boundary."""
    length = int(np.prod(shape)) * np.dtype(dtype).itemsize
    raw = np.empty(length + 64, np.uint8)
    return raw[-raw.ctypes.data % 64 :][:length].view(dtype).reshape(shape)


def chain_indices(first: int, count: int) -> np.ndarray:
    first = checks.integer("first_chain", first, 0, 2**32 - count)
    return np.arange(first, first + count, dtype=np.uint32)
