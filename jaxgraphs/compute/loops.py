"""Sequential loops that are fast on a CPU and still vectorise. The compiler tricks live here.

A kernel is written for one graph. `per_chain` gives it two schedules:

- lockstep: `vmap`, so that each operation spans all chains. Accelerators want this.
- chain by chain: one chain at a time, as scalar machine code. CPUs want this.

XLA:CPU normally launches each operation of a loop body on its own, at about a microsecond an
iteration. A call marked `xla_cpu_small_call` is compiled into one function instead, nested loops
included. The mark changes speed, never results.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_batching import sequential_vmap
from jax.experimental.xla_metadata import set_xla_metadata
from jax.extend.core import jaxprs_in_params

# Part of jit's cache key, so that a trace made for one schedule is never used for the other.
_scalar_mode = jax.make_user_context(default_value=False)

# The single-function emitter has no scatter, sort or library call, and cannot emit an operation
# that XLA has split among threads, as it does from some tens of kilobytes.
_WIDEST = 512
_WIDEST_SLICE = 4096  # a mere copy is split much later
_STRUCTURAL = frozenset(
    "cond custom_jvp_call custom_vmap_call dynamic_update_slice jit optimization_barrier "
    "scan while xla_metadata_value".split()
)
_REDUCTIONS = frozenset(["reduce_and", "reduce_max", "reduce_min", "reduce_or", "reduce_sum"])
_ELEMENTWISE = frozenset(
    "abs add and bitcast_convert_type broadcast_in_dim ceil clamp concatenate "
    "convert_element_type copy div dynamic_slice eq exp floor gather ge gt integer_pow "
    "iota is_finite le le_to log log1p lt lt_to max min mul mulhi ne neg not or pad "
    "population_count pow rem reshape rev round select_n shift_left "
    "shift_right_arithmetic shift_right_logical sign slice split sqrt square squeeze "
    "stack stop_gradient sub tanh transpose unstack xor".split()
)


class Write(NamedTuple):
    """Store `value` at `address` if `enabled`. A value with an extra axis fills several cells."""

    address: Any
    value: Any
    enabled: Any = True


def chain_by_chain() -> bool:
    """Whether the code being traced will run on a CPU, one chain at a time."""
    return _scalar_mode.value


def per_chain(
    kernel: Callable[..., Any], schedule: str = "auto", cpu_only: bool = False
) -> Callable[..., Any]:
    """`kernel`, a function of arrays that closes over none, set to `vmap` by `schedule`.

    Unless it is `cpu_only`, it is traced for both kinds of device, and lowering picks one.
    """

    def in_mode(scalar: bool) -> Callable[..., Any]:
        def run(*arguments: Any) -> Any:
            with _scalar_mode(scalar):
                return kernel(*arguments)

        return run

    def dispatch(*arguments: Any) -> Any:
        if schedule == "lockstep":
            return in_mode(False)(*arguments)
        # Without jit's cache, `sequential_vmap` would trace the kernel twice.
        on_cpu = sequential_vmap(jax.jit(in_mode(True), inline=True))
        if cpu_only or chain_by_chain():
            return on_cpu(*arguments)
        elsewhere = in_mode(False) if schedule == "auto" else sequential_vmap(in_mode(False))
        return lax.platform_dependent(*arguments, cpu=on_cpu, default=elsewhere)

    return dispatch


def _can_fuse(jaxpr: Any) -> bool:
    for equation in jaxpr.eqns:
        name = equation.primitive.name
        if name in _STRUCTURAL:
            fusable = all(map(_can_fuse, jaxprs_in_params(equation.params)))
        else:
            sized = equation.invars if name in _REDUCTIONS else equation.outvars
            fusable = name in _ELEMENTWISE or name in _REDUCTIONS
            widest = _WIDEST_SLICE if name == "slice" else _WIDEST
            fusable = fusable and all(variable.aval.size <= widest for variable in sized)
        if not fusable:
            return False
    return True


def fused(function: Callable[..., Any], *arguments: Any) -> Any:
    """`function(*arguments)`, compiled as one piece of machine code where XLA:CPU can."""
    if not chain_by_chain():
        return function(*arguments)
    traced, shapes = jax.make_jaxpr(function, return_shape=True)(*arguments)
    # XLA would sink constants into the loops, and then abort on passing one to a nested call.
    operands = lax.optimization_barrier((traced.consts, jax.tree.leaves(arguments)))

    def call(constants: list[Array], values: list[Array]) -> list[Array]:
        # This barrier makes every result an output of the call, which is what the mark attaches to.
        return lax.optimization_barrier(jax.core.eval_jaxpr(traced.jaxpr, constants, *values))

    results = jax.jit(call)(*operands)
    if _can_fuse(traced.jaxpr):
        results = set_xla_metadata(results, xla_cpu_small_call="true", inlineable="false")
    return jax.tree.unflatten(jax.tree.structure(shapes), results)


def stored(array: Array) -> Array:
    """`array`, computed once. XLA:CPU would otherwise compute it afresh inside each of its uses."""
    if not chain_by_chain():
        return array
    return set_xla_metadata(jax.jit(lax.optimization_barrier)(array), inlineable="false")


def _confined(index: Any, array: Array) -> Array:
    """XLA clamps every index. A mask is cheaper, and lets the compiler drop the clamp."""
    index, last = jnp.asarray(index).astype(jnp.uint32), len(array) - 1
    return index & last if chain_by_chain() and not last & len(array) else index


def padded(array: Array) -> Array:
    """`array`, lengthened to a power of two where that makes it quicker to index."""
    if not chain_by_chain() or len(array) > 2**16:
        return array
    return stored(jnp.pad(array, (0, (1 << (len(array) - 1).bit_length()) - len(array))))


def read(array: Array, index: Any) -> Array:
    """array[index]. An index out of range gives any entry."""
    index = _confined(index, array)
    return lax.dynamic_index_in_dim(array, index, keepdims=False, allow_negative_indices=False)


def read_each(array: Array, *indices: Array) -> list[Array]:
    """Several reads. In lockstep they are one gather, and so one kernel."""
    if chain_by_chain():
        return [read(array, index) for index in indices]
    return list(take(array, jnp.stack(indices)))


def take(array: Array, indices: Array) -> Array:
    """array[indices] for indices known to be in range."""
    return array.at[indices.astype(jnp.uint32)].get(mode="clip")


def read_after(memory: Array, writes: Sequence[Write], address: Array) -> Array:
    """What `address` will hold once `writes` are made."""
    value = read(memory, address)
    for write in writes:
        value = jnp.where(write.address == address, write.value, value)
    return value


def with_scratch(*regions: Array) -> Array:
    """A loop's memory: the regions end to end, and a last cell that takes disabled writes."""
    return jnp.concatenate([*regions, jnp.zeros_like(regions[0], shape=(1, *regions[0].shape[1:]))])


def _resolve(memory: Array, write: Write) -> tuple[Array, Array]:
    address = jnp.asarray(write.address).astype(jnp.uint32)
    value = jnp.asarray(write.value).astype(memory.dtype)
    if write.enabled is True:
        return address, value
    if value.ndim == memory.ndim:
        present = lax.dynamic_slice_in_dim(memory, address, len(value))
        return address, jnp.where(write.enabled, value, present)
    return jnp.where(write.enabled, address, jnp.uint32(len(memory) - 1)), value


def _resolve_all(memory: Array, writes: Sequence[Write]) -> list[tuple[Array, Array]]:
    """A CPU stalls on a store whose address awaits a decision, and not on one whose value does.

    So disabled writes put back what is there, if that cannot undo an earlier write.
    """
    flags = [write.enabled for write in writes if write.enabled is not True]
    together = all(write.enabled is flags[0] for write in writes[: len(flags)])
    if chain_by_chain() and together:
        writes = [
            Write(address, jnp.where(enabled, value, read(memory, address)))
            if enabled is not True and jnp.ndim(value) < memory.ndim
            else Write(address, value, enabled)
            for address, value, enabled in writes
        ]
    return [_resolve(memory, write) for write in writes]


def _store(memory: Array, stores: Sequence[tuple[Array, Array]]) -> Array:
    if chain_by_chain() or any(value.ndim == memory.ndim for _, value in stores):
        # Blocks go first: a disabled one writes back what it read, over any store before it.
        for address, value in sorted(stores, key=lambda store: -store[1].ndim):
            if value.ndim < memory.ndim:
                address, value = _confined(address, memory), value[None]
            memory = lax.dynamic_update_slice_in_dim(
                memory, value, address, 0, allow_negative_indices=False
            )
        return memory
    # One scatter is one kernel. Its order is not defined, so overwritten stores go to scratch.
    addresses, values = map(jnp.stack, zip(*stores, strict=True))
    overwritten = jnp.triu(addresses[:, None] == addresses[None, :], 1).any(axis=1)
    addresses = jnp.where(overwritten, jnp.uint32(len(memory) - 1), addresses)
    return memory.at[addresses].set(values, mode="clip")


def apply(memory: Array, writes: Sequence[Write]) -> Array:
    return _store(memory, [_resolve(memory, write) for write in writes])


def sequential(
    step: Callable[[Array, Array, Any], tuple[Sequence[Write], Any]],
    memory: Array,
    stop: Any,
    carry: Any = (),
    start: Any = 0,
) -> tuple[Array, Any]:
    """Run `writes, carry = step(index, memory, carry)` and make the writes, for each index.

    Each step is sealed off from its writes. Otherwise XLA moves its reads in among them, and
    then copies the whole memory at every step to keep them right.
    """

    def decide(index: Array, memory: Array, carry: Any) -> Any:
        writes, carry = step(index, memory, carry)
        return _resolve_all(memory, writes), carry

    def body(index: Array, state: tuple[Array, Any]) -> tuple[Array, Any]:
        decision = fused(decide, jnp.asarray(index).astype(jnp.uint32), *state)
        stores, carry = decision if chain_by_chain() else lax.optimization_barrier(decision)
        return _store(state[0], stores), carry

    if isinstance(stop, int) and isinstance(start, int):
        if stop <= start:
            return memory, carry
    else:
        start, stop = jnp.asarray(start, jnp.uint32), jnp.asarray(stop, jnp.uint32)
    return fused(lambda *state: lax.fori_loop(start, stop, body, state), memory, carry)


def skim(
    step: Callable[[Array, Array], tuple[Array, Sequence[Write]]], memory: Array, stop: Array
) -> tuple[Array, Array]:
    """`sequential` on a CPU, for `happens, writes = step(index, memory)` that seldom happens.

    An inner loop that only reads runs on to the next step that does. Also returns their number.
    """

    def next_event(index: Array, memory: Array) -> Array:
        return lax.while_loop(
            lambda at: (at < stop) & ~step(at, memory)[0], lambda at: at + 1, index
        )

    def decide(index: Array, memory: Array) -> Any:
        return [_resolve(memory, write._replace(enabled=True)) for write in step(index, memory)[1]]

    def body(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        index, memory, events = state
        memory = _store(memory, fused(decide, index, memory))
        return next_event(index + 1, memory), memory, events + 1

    def run(memory: Array) -> Any:
        start = (next_event(jnp.uint32(0), memory), memory, jnp.uint32(0))
        return lax.while_loop(lambda state: state[0] < stop, body, start)[1:]

    return fused(run, memory)


def increment(memory: Array, address: Array, amount: Array) -> Array:
    return apply(memory, [Write(address, read(memory, address) + amount)])


def unrolled(step: Callable[[Array, Any], Any], state: Any, stop: Array) -> Any:
    """`state = step(index, state)` for each index, on to the next multiple of four after `stop`.

    XLA:CPU stores a loop's whole state at every turn, and this shares the cost.
    """

    def four_steps(turn: tuple[Array, Any]) -> tuple[Array, Any]:
        index, state = turn
        for offset in range(4):
            state = step(index + offset, state)
        return index + 4, state

    return repeat_while(lambda turn: turn[0] < stop, four_steps, (jnp.uint32(0), state))[1]


def repeat_while(holds: Callable[[Any], Array], advance: Callable[[Any], Any], start: Any) -> Any:
    """`lax.while_loop`, fused even where the code around it is too wide to be."""
    return fused(functools.partial(lax.while_loop, holds, advance), start)


_COMBINE = {"add": jnp.add, "min": jnp.minimum, "max": jnp.maximum}


def scatter(operation: str, target: Array, indices: Array, values: Any) -> Array:
    """`target.at[indices].add(values)`, or min or max: as a loop on a CPU, where that is faster."""
    values = jnp.broadcast_to(jnp.asarray(values, target.dtype), indices.shape)
    if not chain_by_chain():
        return getattr(target.at[indices], operation)(values, mode="clip")

    def step(position: Array, memory: Array, carry: Any) -> Any:
        index = read(indices, position)
        return [Write(index, _COMBINE[operation](read(memory, index), read(values, position)))], ()

    return sequential(step, target, len(indices))[0]


def propagate(operation: str, rows: Array, sources: Array, targets: Array) -> Array:
    """Combine rows[sources[i]] into row targets[i] of zeros, by "add" or by "or".

    Off the CPU, "or" is right only for zeros and ones: XLA's scatter has no bitwise form.
    """
    if not chain_by_chain():
        place = jnp.zeros_like(rows).at[targets]
        return (place.add if operation == "add" else place.max)(take(rows, sources), mode="clip")
    combine = jnp.add if operation == "add" else jnp.bitwise_or

    def step(position: Array, memory: Array, carry: Any) -> Any:
        target, arriving = read(targets, position), read(rows, read(sources, position))
        return [Write(target, combine(read(memory, target), arriving))], ()

    return sequential(step, jnp.zeros_like(rows), len(sources))[0]


def count(indices: Array, length: int) -> Array:
    """How often each of 0 .. length - 1 occurs."""
    return scatter("add", jnp.zeros(length, jnp.int32), indices, 1)


def when(condition: Array, compute: Callable[[], Any], otherwise: Any) -> Any:
    """`compute()` if `condition`, else `otherwise`. Chain by chain, the work is skipped."""
    if chain_by_chain():
        return lax.cond(condition, compute, lambda: otherwise)
    return jax.tree.map(functools.partial(jnp.where, condition), compute(), otherwise)
