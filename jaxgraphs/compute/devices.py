"""Run a kernel over all chains: on every core or device, in pieces that fit in memory."""

import contextlib
import contextvars
import functools
from collections.abc import Callable, Hashable, Iterator
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jaxgraphs import checks
from jaxgraphs.compute import schedules, threads
from jaxgraphs.compute.fused import cpu, primitive, program
from jaxgraphs.compute.loops import Target
from jaxgraphs.compute.schedules import PLAIN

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


@functools.lru_cache(maxsize=256)
def _batched(
    kernel: Callable[..., Any], static: tuple, schedule: str, target: Target, devices: tuple
) -> Any:
    def many(shared: tuple, rows: tuple) -> Any:
        one, leaves = program.of(kernel, static, shared, rows), jax.tree.leaves((shared, rows))
        if schedule in PLAIN:
            return one.plain(target, schedule, *leaves)
        return primitive.call(one, schedule, leaves)

    if len(devices) <= 1:
        return jax.jit(many)
    whole, split = PartitionSpec(), PartitionSpec("chains")
    mesh = Mesh(np.array(devices), ("chains",))
    return jax.jit(
        jax.shard_map(many, mesh=mesh, in_specs=(whole, split), out_specs=split, check_vma=False)
    )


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


def _empty(shapes: Any, chains: int, skipped: int = 0) -> Any:
    return jax.tree.map(
        lambda out: cpu.aligned_empty((chains, *out.shape[skipped:]), out.dtype), shapes
    )


def over_chains(
    kernel: Callable[..., Any],
    static: tuple[Hashable, ...],
    shared: tuple,
    rows: tuple,
    *,
    workspace: float = 0,
    schedule: str = "auto",
    fallback: str = "lockstep",
) -> Any:
    """`kernel(*static, *shared, *row)` for each row, stacked.

    `schedule` is "fused", for a printed kernel on CPUs and NVIDIA GPUs; "auto", for one on CPUs
    only; or one of `PLAIN`. Where none can run, a CPU takes `fallback` and the rest lockstep.

    `workspace` is the bytes that a chain needs in lockstep beyond copies of its own row. Under a
    user's `jit` or `vmap` this is one traced call, and placement is theirs to decide.
    """
    target = Target.ACCELERATOR
    if checks.is_traced((shared, rows)):
        return _batched(kernel, static, schedule, target, ())(shared, rows)
    devices = tuple(jax.local_devices())
    chains = len(jax.tree.leaves(rows)[0])
    with jax.core.eval_context():
        if schedules.on_cpu() and schedule not in PLAIN:
            one = program.of(kernel, static, shared, rows)
            if not isinstance(compiled := program.for_cpu(one), str):
                results = _empty(program.traced(one)[1], chains)
                given = zip(jax.tree.leaves((shared, rows)), one.shapes, strict=True)
                arguments = [np.asarray(leaf, like.dtype) for leaf, like in given]
                compiled.fill(jax.tree.leaves(results), arguments)
                return jax.device_put(results)
            schedule, target = fallback, Target.CPU
        function = _batched(kernel, static, schedule, target, devices)
        return _in_pieces(function, shared, rows, workspace, devices)


def _in_pieces(function: Any, shared: tuple, rows: tuple, workspace: float, devices: tuple) -> Any:
    leaves = jax.tree.leaves(rows)
    chains = len(leaves[0])
    on_cpu = devices[0].platform == "cpu"
    threaded = on_cpu and len(devices) == 1
    chain_bytes = 4 * sum(leaf.nbytes for leaf in leaves) / chains + workspace
    workers = threads.cores() if threaded else len(devices)
    size = _piece_size(chains, workers, chain_bytes, devices[0]) * len(devices)
    if size == chains and len(devices) == 1:
        return function(shared, rows)

    host_rows = jax.tree.map(np.asarray, rows)
    shared = jax.tree.map(np.asarray, shared) if len(devices) > 1 else shared
    everywhere = NamedSharding(Mesh(np.array(devices), ("chains",)), PartitionSpec())

    def piece(first: int) -> Any:
        last = first + size
        chosen = slice(first, last) if last <= chains else np.arange(first, last) % chains
        return jax.tree.map(lambda leaf: leaf[chosen], host_rows)

    shared = jax.device_put(shared, everywhere if len(devices) > 1 else None)
    lowered = function.lower(shared, piece(0))
    compiled, results = lowered.compile(), _empty(lowered.out_info, chains, skipped=1)

    def run(firsts: Iterator[int]) -> None:
        for first in firsts:
            done = compiled(shared, piece(first))
            for whole, part in zip(*map(jax.tree.leaves, (results, done)), strict=True):
                whole[first : first + size] = np.asarray(part)[: chains - first]

    if threaded:  # one compiled loop uses one core, but calls from several threads overlap
        threads.share(run, range(0, chains, size))
    else:
        run(iter(range(0, chains, size)))
    return jax.device_put(results) if on_cpu or size >= chains else results


def chain_indices(first: Any, count: int) -> np.ndarray:
    first = checks.counter("first_chain", first, 2**32 - count)
    if checks.is_traced(first):
        return first.astype(np.uint32) + np.arange(count, dtype=np.uint32)
    return np.arange(first, first + count, dtype=np.uint32)
