"""Run a kernel over all chains: on every core or device, in pieces that fit in memory."""

import contextlib
import contextvars
import functools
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
from jaxgraphs.base.types import OfChain, Word

_TRIAL_CHAINS, _TRIAL_BYTES = 1201, 2**24  # at most, on each GPU. A prime leaves a block part full.
_piece_limit: contextvars.ContextVar[int | None] = contextvars.ContextVar("piece", default=None)


@contextlib.contextmanager
def pieces_of(chains: int | None) -> Iterator[None]:
    """Hold at most this many chains on a device at a time."""
    token = _piece_limit.set(None if chains is None else checks.integer("piece", chains))
    try:
        yield
    finally:
        _piece_limit.reset(token)


def _piece_by_piece(run: Callable[[tuple], PyTree], rows: tuple, size: int) -> PyTree:
    """On the device. The last piece overlaps the one before it, so that all have one shape."""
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
    kernel: OfChain,
    static: tuple,
    schedule: str,
    target: Target,
    place: Placement,
    piece: int | None,
) -> jax.stages.Wrapped:
    def on_one_device(shared: tuple, rows: tuple) -> PyTree:
        def run(rows: tuple) -> PyTree:
            one, leaves = program.of(kernel, static, shared, rows), jax.tree.leaves((shared, rows))
            if schedule == "sequential" or target is Target.CPU:
                return one.plain(target, schedule, *leaves)
            return primitive.call(one, schedule, leaves)

        return _piece_by_piece(run, rows, piece) if piece else run(rows)

    def many(shared: tuple, rows: tuple) -> PyTree:
        if place.mesh is None:
            return on_one_device(shared, rows)
        whole, split = PartitionSpec(), PartitionSpec(place.axes)
        layout = {"mesh": place.mesh, "in_specs": (whole, split), "out_specs": split}
        sharded = jax.shard_map(on_one_device, **layout, check_vma=False)
        chains = len(jax.tree.leaves(rows)[0])
        filling = np.minimum(np.arange(chains + -chains % place.shares), chains - 1)
        shared = _laid_out(shared, place, whole)
        if len(filling) == chains:
            return sharded(shared, _laid_out(rows, place, split))
        rows = _laid_out(jax.tree.map(lambda leaf: leaf[filling], rows), place, split)
        results = _laid_out(sharded(shared, rows), place, whole)
        return jax.tree.map(lambda out: out[:chains], results)

    return jax.jit(many)


def _laid_out(tree: PyTree, place: Placement, spec: PartitionSpec) -> PyTree:
    """Along explicit axes, JAX moves no array unasked."""
    explicit = set(place.axes) <= set(place.mesh.explicit_axes)
    return jax.reshard(tree, NamedSharding(place.mesh, spec)) if explicit else tree


def _empty(shapes: PyTree, chains: int) -> PyTree:
    return jax.tree.map(lambda out: cpu.aligned_empty((chains, *out.shape), out.dtype), shapes)


def over_chains(
    kernel: OfChain,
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
    """`kernel(*static, *shared, *row)` for each row, stacked, and sharded as the rows are.

    Under a user's `jit` or `vmap` this is one traced call, and placement is theirs to decide.

    Args:
        workspace: the bytes that a chain needs in lockstep beyond copies of its own row.
        schedule: "fused", for a printed kernel on CPUs and NVIDIA GPUs; "auto", which is the same
            except that a traced call on a GPU is lockstep; or one of `PLAIN`.
        fallback: the plain schedule for a CPU on which no printed kernel can run.
        length: the number of steps, if the arguments decide how long the call takes.
        trial: gives `shared` and `rows` of a short call, on which the guard checks a traced one.
            By default zeros take the place of the traced values.
    """
    plain = schedule if schedule in PLAIN else fallback
    one = program.of(kernel, static, shared, rows)
    if checks.is_traced((shared, rows)):
        if schedule == "fused" and cuda.gpus():
            short = functools.partial(_trial_call, one, trial or (lambda: (shared, rows)))
            schedule = "fused" if offload.passes_guard(one, short) else "lockstep"
        place = placement.of_traced(rows)
        return _batched(kernel, static, schedule, Target.ACCELERATOR, place, None)(shared, rows)
    with placement.at_once():
        place = placement.choose(rows)
        call = _call(one, place, shared, rows, workspace, plain, is_plain=schedule in PLAIN)
        if schedules.on_cpu():
            if schedule in PLAIN or isinstance(program.for_cpu(one), str):
                return _in_pieces(one, plain, Target.CPU, place, shared, rows, workspace)
            if place.mesh is None:
                return jax.device_put(call.on_host(rows))
        if schedules.on_cpu() or not cuda.gpus():
            return call.on_device(schedule, rows)
        if schedule in PLAIN or isinstance(program.generated(one), str):
            return offload.plain(call, schedule if schedule in PLAIN else "lockstep")
        return offload.fused(call, length)


def _call(
    one: program.Program,
    place: Placement,
    shared: tuple,
    rows: tuple,
    workspace: float = 0,
    plain: str = "lockstep",
    is_plain: bool = False,
) -> offload.Call:
    """The host uses the schedule `plain` if `is_plain`, or if it cannot compile the kernel."""

    def on_host(rows: tuple) -> PyTree:
        if not (is_plain or isinstance(compiled := program.for_cpu(one), str)):
            return _on_cores(compiled, one, shared, rows)
        with offload.host_device():
            whole, rows = jax.tree.map(np.asarray, (shared, rows))
            results = _in_pieces(one, plain, Target.CPU, Placement(), whole, rows, workspace)
        return jax.tree.map(np.asarray, results)

    def on_device(schedule: str, rows: tuple) -> PyTree:
        return _in_pieces(one, schedule, Target.ACCELERATOR, place, shared, rows, workspace)

    return offload.Call(one, place, rows, on_host, on_device)


def _trial_call(one: program.Program, trial: Callable[[], tuple[tuple, tuple]]) -> offload.Call:
    """The trial's rows, repeated over all GPUs and, unless they are large, over several blocks."""
    each_gpu = int(np.clip(_TRIAL_BYTES // memory.stored(one), 2, _TRIAL_CHAINS))
    shared, rows = jax.tree.map(
        lambda leaf: (
            np.zeros(leaf.shape, leaf.dtype) if checks.is_traced(leaf) else np.asarray(leaf)
        ),
        trial(),
    )
    chains = np.arange(each_gpu * jax.local_device_count())
    rows = jax.tree.map(lambda leaf: leaf[chains % len(leaf)], rows)
    return _call(one, placement.choose(rows), shared, rows)


def can_inline(row: PyTree) -> bool:
    """Whether a kernel is being printed, so that another can simply be called on its `row`."""
    return is_traced_for("fused") and checks.is_traced(row)


def _on_cores(compiled: cpu.Compiled, one: program.Program, shared: tuple, rows: tuple) -> PyTree:
    results = _empty(program.traced(one)[1], len(jax.tree.leaves(rows)[0]))
    given = zip(jax.tree.leaves((shared, rows)), one.shapes, strict=True)
    compiled.fill(jax.tree.leaves(results), [np.asarray(leaf, like.dtype) for leaf, like in given])
    return results


def _in_pieces(
    one: program.Program,
    schedule: str,
    target: Target,
    place: Placement,
    shared: tuple,
    rows: tuple,
    workspace: float,
) -> PyTree:
    """A batch passes through the host only if the devices cannot hold it, or the user says so."""
    build = functools.partial(_batched, one.kernel, one.static, schedule, target, place)
    chains, shared = len(jax.tree.leaves(rows)[0]), place.put(shared)
    capacity, limit = memory.capacity(place.device), _piece_limit.get()
    threaded = place.device.platform == "cpu" and capacity is None and place.mesh is None
    threaded = threaded and not libraries.must_run_alone(program.traced(one)[0])
    workers, even = threads.cores() if threaded else place.shares, chains % place.shares == 0
    share, stored = -(-chains // workers), memory.stored(one)

    def needs(size: int) -> int:
        shapes = _shapes(rows, size * place.shares, place)
        return memory.of(build(None).lower(shared, shapes).compile())

    size = memory.piece_size(one, share, limit, workspace, capacity, needs)
    resident = memory.holds(capacity, stored * (share if even else chains))
    if size == chains or (resident and not threaded and (limit or share) >= share):
        return build(size if size < share else None)(shared, place.put(rows, split=even))
    results = _through_host(build(None), one, place, shared, rows, size * place.shares, threaded)
    return jax.device_put(results) if threaded else results


def _shapes(rows: tuple, chains: int, place: Placement) -> PyTree:
    split = place.mesh and NamedSharding(place.mesh, PartitionSpec(place.axes))
    return jax.tree.map(
        lambda leaf: jax.ShapeDtypeStruct((chains, *leaf.shape[1:]), leaf.dtype, sharding=split),
        rows,
    )


def _through_host(
    function: jax.stages.Wrapped,
    one: program.Program,
    place: Placement,
    shared: tuple,
    rows: tuple,
    size: int,
    threaded: bool,
) -> PyTree:
    rows, shared = jax.tree.map(np.asarray, rows), jax.device_put(shared)
    chains = len(jax.tree.leaves(rows)[0])
    results = _empty(program.traced(one)[1], chains)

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

    if threaded:  # one compiled loop uses one core, but calls from several threads overlap
        threads.share(run, range(0, chains, size))
    else:
        run(iter(range(0, chains, size)))
    return results


def chain_indices(first: Word, count: int) -> np.ndarray:
    first = checks.counter("first_chain", first, 2**32 - count)
    if not isinstance(first, int):
        return cast(np.ndarray, first.astype(np.uint32) + np.arange(count, dtype=np.uint32))
    return np.arange(first, first + count, dtype=np.uint32)
