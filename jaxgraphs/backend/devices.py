"""Run a kernel for all chains, on every core or device and in pieces that fit in memory.

The entry point is `over_chains`. A kernel is a JAX function of one chain. Its arguments are of
three kinds: `static` ones are compiled in, `shared` ones are the same for all chains, and `rows`
have a leading axis with one entry for each chain. A `Program` is a kernel together with its static
arguments and the shapes of the others.

A "schedule" says how the chains are run. The "fused" one translates the kernel to C++. The two
"plain" ones use JAX alone: "lockstep" applies `vmap`, and "sequential" runs the chains in turn.
A "piece" is the subset of the chains that a device works on at one time. The "host" is the CPU.
"""

import contextlib
import contextvars
import functools
import gc
from collections.abc import Callable, Hashable, Iterator
from typing import cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.sharding import NamedSharding, PartitionSpec
from jaxtyping import PyTree

from jaxgraphs.backend import libraries, memory, offload, placement, schedules, threads
from jaxgraphs.backend.fused import cpu, cuda, primitive, program
from jaxgraphs.backend.placement import Placement
from jaxgraphs.backend.schedules import PLAIN
from jaxgraphs.backend.targets import Target, is_traced_for
from jaxgraphs.base import checks
from jaxgraphs.base.types import ChainFunction, Word

# The most chains and bytes on each GPU in the trial call that checks a kernel. The chains span many
# thread blocks, and a prime number leaves the last block partly filled. The bytes keep it quick.
_TRIAL_CHAINS, _TRIAL_BYTES = 1201, 2**24
_LARGE_BYTES = 2**26  # in a batch whose earlier copies are worth freeing before another is made
_piece_limit: contextvars.ContextVar[int | None] = contextvars.ContextVar("piece", default=None)


def pieces_of(chains: int | None) -> contextlib.AbstractContextManager:
    """Return a context in which a device holds at most this many chains at a time."""
    limit = None if chains is None else checks.integer("piece", chains)
    return offload.temporarily(_piece_limit, limit)


def _piece_by_piece(run: Callable[[tuple], PyTree], rows: tuple, size: int) -> PyTree:
    """Apply `run` to `size` rows at a time, in a loop on the device.

    The last piece overlaps the one before it, so that all pieces have the same shape.
    """
    chains = len(jax.tree.leaves(rows)[0])

    def piece(first: Word) -> PyTree:
        return run(jax.tree.map(lambda leaf: lax.dynamic_slice_in_dim(leaf, first, size), rows))

    def fill(number: Array, results: PyTree) -> PyTree:
        first = jnp.minimum(number * size, chains - size)
        store = functools.partial(lax.dynamic_update_slice_in_dim, start_index=first, axis=0)
        return jax.tree.map(store, results, piece(first))

    shapes = jax.eval_shape(piece, 0)
    empty = jax.tree.map(lambda out: jnp.zeros((chains, *out.shape[1:]), out.dtype), shapes)
    return lax.fori_loop(0, -(-chains // size), fill, empty)


@functools.lru_cache(maxsize=program.CACHED)
def _batched(
    kernel: ChainFunction,
    static: tuple,
    schedule: str,
    target: Target,
    place: Placement,
    piece: int | None,
) -> jax.stages.Wrapped:
    """Return a jitted function of `(shared, rows)` that runs `kernel` on the devices of `place`.

    Each device loops over its chains `piece` at a time, or takes them all at once if that is None.
    `Target.CPU` forces plain JAX. With another `target`, the choice between a fused kernel and
    lockstep is put off until JAX compiles the call, when the device is known.
    """

    def on_one_device(shared: tuple, rows: tuple) -> PyTree:
        def run(rows: tuple) -> PyTree:
            prog = program.of(kernel, static, shared, rows)
            leaves = jax.tree.leaves((shared, rows))
            if schedule == "sequential" or target is Target.CPU:
                return prog.plain(target, schedule, *leaves)
            return primitive.call(prog, schedule, leaves)

        return _piece_by_piece(run, rows, piece) if piece else run(rows)

    # The name of this function enters stored fingerprints, and `observables.audit` looks for it.
    def many(shared: tuple, rows: tuple) -> PyTree:
        if place.mesh is None:
            return on_one_device(shared, rows)
        whole, split = PartitionSpec(), PartitionSpec(place.axes)
        sharded = jax.shard_map(
            on_one_device,
            mesh=place.mesh,
            in_specs=(whole, split),
            out_specs=split,
            check_vma=False,
        )
        chains = len(jax.tree.leaves(rows)[0])
        # JAX shards only evenly, so the last chain is repeated until all devices have as many.
        padded = np.minimum(np.arange(chains + -chains % place.shares), chains - 1)
        shared = _resharded(shared, place, whole)
        if len(padded) == chains:
            return sharded(shared, _resharded(rows, place, split))
        rows = _resharded(jax.tree.map(lambda leaf: leaf[padded], rows), place, split)
        results = _resharded(sharded(shared, rows), place, whole)
        return jax.tree.map(lambda out: out[:chains], results)

    return jax.jit(many)


def _resharded(tree: PyTree, place: Placement, spec: PartitionSpec) -> PyTree:
    """Reshard `tree` if the mesh's axes are explicit, since JAX then moves no array by itself."""
    explicit = set(place.axes) <= set(place.mesh.explicit_axes)
    return jax.reshard(tree, NamedSharding(place.mesh, spec)) if explicit else tree


def _empty_results(prog: program.Program, chains: int) -> PyTree:
    """Allocate NumPy arrays for the results of `chains` chains."""
    shapes = program.traced(prog)[1]
    if chains * memory.stored(prog) > _LARGE_BYTES:
        gc.collect(0)  # JAX frees the NumPy arrays that it adopted only when garbage is collected
    return jax.tree.map(lambda out: cpu.aligned_empty((chains, *out.shape), out.dtype), shapes)


def over_chains(
    kernel: ChainFunction,
    static: tuple[Hashable, ...],
    shared: tuple,
    rows: tuple,
    *,
    workspace: float = 0,
    schedule: str = "auto",
    fallback: str = "lockstep",
    length: int = 0,
    trial: Callable[[], tuple[tuple, tuple]] | None = None,
) -> PyTree:
    """Return `kernel(*static, *shared, *row)` for each row, stacked and sharded as the rows are.

    Under a user's `jit` or `vmap` this is a single traced call, and the user decides where it runs.

    Args:
        kernel: a JAX function of one chain.
        static: hashable arguments, which are compiled in.
        shared: arrays, or trees of them, that are the same for all chains.
        rows: arrays, or trees of them, whose first axis runs over the chains.
        workspace: the bytes that a chain needs in lockstep, beyond copies of its own row.
        schedule: "fused" runs generated code on CPUs and NVIDIA GPUs. "auto" does the same, except
            that a traced call on a GPU runs in lockstep. "lockstep" and "sequential" use plain JAX.
        fallback: the plain schedule to use on a CPU if the kernel cannot be fused.
        length: the number of steps, if the arguments decide how long the call takes. It serves only
            to choose between the host and a GPU separately for short calls and for long ones.
        trial: returns `shared` and `rows` for a short call, on which a traced kernel is checked
            before it is trusted on a GPU. By default, zeros replace the traced values.
    """
    plain = schedule if schedule in PLAIN else fallback
    prog = program.of(kernel, static, shared, rows)
    if checks.is_traced((shared, rows)):
        if schedule == "fused" and cuda.gpus():
            short = functools.partial(_trial_call, prog, trial or (lambda: (shared, rows)))
            schedule = "fused" if offload.passes_guard(prog, short) else "lockstep"
        place = placement.of_traced(rows)
        return _batched(kernel, static, schedule, Target.ACCELERATOR, place, None)(shared, rows)
    with placement.eagerly():
        place = placement.choose(rows)
        call = _call(prog, place, shared, rows, workspace, plain, is_plain=schedule in PLAIN)
        # In place of code, `for_cpu` and `generated` return a string if the kernel cannot be fused.
        if schedules.on_cpu():
            if schedule in PLAIN or isinstance(program.for_cpu(prog), str):
                return _in_pieces(prog, plain, Target.CPU, place, shared, rows, workspace)
            if place.mesh is None:
                return jax.device_put(call.on_host(rows))
        if schedules.on_cpu() or not cuda.gpus():  # a mesh of CPU devices, or a device like a TPU
            return call.on_device(schedule, rows)
        if schedule in PLAIN or isinstance(program.generated(prog), str):
            return offload.plain(call, schedule if schedule in PLAIN else "lockstep")
        return offload.fused(call, length)


def _call(
    prog: program.Program,
    place: Placement,
    shared: tuple,
    rows: tuple,
    workspace: float = 0,
    plain: str = "lockstep",
    is_plain: bool = False,
) -> offload.Call:
    """Bundle a call with the ways to run it on the host and on the device.

    The host uses the schedule `plain` if `is_plain` is set, or if it cannot compile the kernel.
    """

    def on_host(rows: tuple) -> PyTree:
        if not (is_plain or isinstance(compiled := program.for_cpu(prog), str)):
            return _on_cores(compiled, prog, shared, rows)
        with offload.host_device():
            whole, rows = jax.tree.map(np.asarray, (shared, rows))
            results = _in_pieces(prog, plain, Target.CPU, Placement(), whole, rows, workspace)
        return jax.tree.map(np.asarray, results)

    def on_device(schedule: str, rows: tuple) -> PyTree:
        return _in_pieces(prog, schedule, Target.ACCELERATOR, place, shared, rows, workspace)

    return offload.Call(prog, place, rows, on_host, on_device)


def _trial_call(prog: program.Program, trial: Callable[[], tuple[tuple, tuple]]) -> offload.Call:
    """Build a short call on known values, on which a GPU can be compared with the host.

    The trial's rows are repeated to span all GPUs and, unless they are large, many thread blocks.
    """
    each_gpu = int(np.clip(_TRIAL_BYTES // memory.stored(prog), 2, _TRIAL_CHAINS))
    shared, rows = jax.tree.map(
        lambda leaf: (
            np.zeros(leaf.shape, leaf.dtype) if checks.is_traced(leaf) else np.asarray(leaf)
        ),
        trial(),
    )
    chains = np.arange(each_gpu * jax.local_device_count())
    rows = jax.tree.map(lambda leaf: leaf[chains % len(leaf)], rows)
    return _call(prog, placement.choose(rows), shared, rows)


def can_inline(row: PyTree) -> bool:
    """Return whether a fused kernel is being traced, which can call another directly on `row`."""
    return is_traced_for("fused") and checks.is_traced(row)


def _on_cores(compiled: cpu.Compiled, prog: program.Program, shared: tuple, rows: tuple) -> PyTree:
    """Run a compiled kernel on the host's cores, and return its results as NumPy arrays."""
    results = _empty_results(prog, len(jax.tree.leaves(rows)[0]))
    given = zip(jax.tree.leaves((shared, rows)), prog.shapes, strict=True)
    arguments = [np.asarray(leaf, like.dtype) for leaf, like in given]
    compiled.fill(jax.tree.leaves(results), arguments, threads.watch.get())
    return results


def _in_pieces(
    prog: program.Program,
    schedule: str,
    target: Target,
    place: Placement,
    shared: tuple,
    rows: tuple,
    workspace: float,
) -> PyTree:
    """Run a kernel through XLA, on as many chains at a time as fit in memory.

    The batch stays on the devices, unless they cannot hold it or the user has limited the piece.
    On a CPU the pieces are divided among threads, because one XLA loop uses only one core.
    """
    build = functools.partial(_batched, prog.kernel, prog.static, schedule, target, place)
    chains = len(jax.tree.leaves(rows)[0])
    shared = place.put(shared)
    capacity, limit = memory.capacity(place.device), _piece_limit.get()
    # Whether to run several pieces side by side, one on each core of a CPU.
    threaded = (
        place.device.platform == "cpu"
        and capacity is None
        and place.mesh is None
        and not libraries.must_run_alone(program.traced(prog)[0])
    )
    # The chains of one core or one device, rounded up.
    share = -(-chains // (threads.cores() if threaded else place.shares))
    even = chains % place.shares == 0

    def bytes_needed(size: int) -> int:
        split = place.mesh and NamedSharding(place.mesh, PartitionSpec(place.axes))
        shapes = jax.tree.map(
            lambda leaf: jax.ShapeDtypeStruct(
                (size * place.shares, *leaf.shape[1:]), leaf.dtype, sharding=split
            ),
            rows,
        )
        return memory.of(build(None).lower(shared, shapes).compile())

    size = memory.piece_size(prog, share, limit, workspace, capacity, bytes_needed)
    # If the chains do not divide evenly among the devices, each device is given the whole batch.
    resident = memory.holds(capacity, memory.stored(prog) * (share if even else chains))
    if size == chains or (resident and not threaded and (limit or share) >= share):
        return build(size if size < share else None)(shared, place.put(rows, split=even))
    return _through_host(build(None), prog, place, shared, rows, size * place.shares, threaded)


def _through_host(
    function: jax.stages.Wrapped,
    prog: program.Program,
    place: Placement,
    shared: tuple,
    rows: tuple,
    size: int,
    threaded: bool,
) -> PyTree:
    """Keep the batch on the host, and send it to `function` in pieces of `size` chains.

    The last piece is filled up with the first chains, so that one compiled program serves for all.
    """
    rows, shared = jax.tree.map(np.asarray, rows), jax.device_put(shared)
    chains = len(jax.tree.leaves(rows)[0])
    results = _empty_results(prog, chains)

    def piece(first: int) -> PyTree:
        last = first + size
        chosen = slice(first, last) if last <= chains else np.arange(first, last) % chains
        return place.put(jax.tree.map(lambda leaf: leaf[chosen], rows), split=True)

    compiled = function.lower(shared, piece(0)).compile()

    def run(firsts: Iterator[int]) -> None:
        for first in firsts:
            done = compiled(shared, piece(first))
            for whole, part in zip(*map(jax.tree.leaves, (results, done)), strict=True):
                whole[first : first + size] = np.asarray(part)[: chains - first]

    if threaded:
        threads.share(run, range(0, chains, size), threads.watch.get())
        return jax.device_put(results)
    run(iter(range(0, chains, size)))
    return results


def chain_indices(first: Word, count: int) -> np.ndarray:
    """Return the indices of `count` chains from `first` on, which select their random streams."""
    first = checks.counter("first_chain", first, 2**32 - count)
    if not isinstance(first, int):
        return cast(np.ndarray, first.astype(np.uint32) + np.arange(count, dtype=np.uint32))
    return np.arange(first, first + count, dtype=np.uint32)
