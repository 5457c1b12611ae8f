"""Choose between the host's cores and an NVIDIA GPU for each fused kernel, by timing both.

A GPU thread is far slower than a CPU core, and a kernel must first be compiled for the GPU. So a
batch of few chains stays on the host. A job, such as `sample` or `rare`, tries a kernel on the GPU
only after it has run on the host for longer than that compilation takes. Both run the same
generated code, so the choice does not change the results.
"""

import contextlib
import contextvars
import functools
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from time import perf_counter
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import PyTree

from jaxgraphs.backend import memory, placement, threads
from jaxgraphs.backend.fused import cuda, guard, program
from jaxgraphs.backend.fused.program import Program
from jaxgraphs.backend.placement import Placement

HOST = "host"
_THREADS_PER_CORE = 16  # fewer GPU threads than this never match a core
_FEWEST_CHAINS = 64  # on a GPU
_PATIENCE = 2.0  # seconds on the host; it takes about one to prepare a kernel for a GPU
_SHORT = 0.1  # seconds: a call on the host that is timed in full, and not from a sample of chains

_in_job = contextvars.ContextVar("in_job", default=False)
_allowed = contextvars.ContextVar("allowed", default=(HOST, *cuda.LAYOUTS))


class Call(NamedTuple):
    """One call of a kernel over all chains, and the two ways to make it."""

    kernel: Program
    place: Placement
    rows: tuple  # the arguments that have a row for each chain
    on_host: Callable[[tuple], PyTree]  # from any such rows to NumPy arrays
    on_device: Callable[[str, tuple], PyTree]  # in a layout or under a plain schedule

    @property
    def chains(self) -> int:
        return len(jax.tree.leaves(self.rows)[0])


@dataclass
class _History:
    seconds_on_host: float = 0
    fastest: dict[tuple, str] = field(default_factory=dict)  # for each size of call
    traced_fault: str | None = None  # None until the guard has checked it for a user's `jit`


@functools.lru_cache(maxsize=4 * program.CACHED)
def _history(kernel: Program, x64: bool) -> _History:
    return _History()


@contextlib.contextmanager
def _setting(variable: contextvars.ContextVar, value: object) -> Iterator[None]:
    token = variable.set(value)
    try:
        yield
    finally:
        variable.reset(token)


def only(*places: str) -> contextlib.AbstractContextManager:
    """Run kernels only in these places, `HOST` or layouts, however slow. This is for checks.

    A kernel that has none of these layouts takes the one that it has.
    """
    return _setting(_allowed, places)


def host_device() -> contextlib.AbstractContextManager:
    """Make the CPU the default device, unless `JAX_PLATFORMS` has left it out."""
    try:
        return jax.default_device(jax.local_devices(backend="cpu")[0])
    except RuntimeError:
        return contextlib.nullcontext()


@contextlib.contextmanager
def host_first() -> Iterator[None]:
    """Run a job on the host, apart from the kernels that prove to be faster on a GPU."""
    with _setting(_in_job, True), host_device() if cuda.gpus() else contextlib.nullcontext():
        yield


def is_for_host(chains: int) -> bool:
    """Whether this number of chains is sure to run on the host of a machine with an NVIDIA GPU."""
    places, few = _allowed.get(), max(_THREADS_PER_CORE * threads.cores(), _FEWEST_CHAINS)
    return HOST in places and (chains < few or len(places) == 1) and bool(cuda.gpus())


def _delivered(call: Call, results: PyTree) -> PyTree:
    """The host's results as JAX arrays: left on the host in a job, or else placed like the rows."""
    if not _in_job.get():
        results = call.place.put(results, split=call.chains % call.place.shares == 0)
    return jax.device_put(results)


def _on_gpu(call: Call, way: str) -> PyTree:
    """Make the call on the GPU. In a job, whose default device is the host, pin the results."""
    if not _in_job.get():
        return call.on_device(way, call.rows)
    with jax.default_device(gpu := cuda.gpus()[0]):
        results = call.on_device(way, call.rows)
    stays = call.place.mesh is not None or not isinstance(jax.tree.leaves(results)[0], jax.Array)
    return results if stays else jax.device_put(results, gpu)


def _timed(work: Callable[[], PyTree]) -> tuple[float, PyTree]:
    started = perf_counter()
    results = jax.block_until_ready(work())
    return perf_counter() - started, results


def _sample_on_host(call: Call) -> tuple[float, np.ndarray, PyTree]:
    """The seconds that the host takes for a sample of chains, those chains, and their results.

    The sample is spread evenly from the first chain to the last, so it checks every GPU.
    """
    count = min(max(4 * threads.cores(), 32), call.chains)
    sample = np.linspace(0, call.chains - 1, count).astype(int)
    rows = placement.some_rows(call.rows, sample)
    seconds, expected = _timed(lambda: call.on_host(rows))
    return seconds, sample, expected


def _with_rows_on_gpu(call: Call) -> Call:
    """Copy the rows to the GPU before a timing, since later calls would find them there."""
    gpu, place = cuda.gpus()[0], call.place
    if call.chains % place.shares or not memory.holds(
        memory.capacity(gpu), memory.stored(call.kernel) * call.chains / place.shares
    ):
        return call
    rows = jax.device_put(call.rows, gpu) if place.mesh is None else place.put(call.rows, True)
    return call._replace(rows=rows)


def _fastest(call: Call) -> str:
    """Check each layout against the host, and time them all."""
    if isinstance(function := program.for_cuda(call.kernel), str):
        guard.warn(call.kernel, "the host's cores", function)
        return HOST
    allowed, possible = _allowed.get(), cuda.layouts(function)
    for_sample, sample, expected = _sample_on_host(call)
    seconds, resident = {}, _with_rows_on_gpu(call)
    for layout in [each for each in possible if each in allowed] or possible:
        run = functools.partial(_on_gpu, resident, layout)
        if fault := guard.find_fault(run, sample, expected):
            guard.warn(call.kernel, "the host's cores", fault)
            return HOST
        if len(allowed) == 1:
            return layout
        seconds[layout] = _timed(run)[0]
    if HOST in allowed:
        seconds[HOST] = for_sample * call.chains / len(sample)
        if seconds[HOST] < _SHORT:
            seconds[HOST] = _timed(lambda: call.on_host(call.rows))[0]
    return min(seconds, key=seconds.__getitem__)


def fused(call: Call, length: int) -> PyTree:
    """Make the call where it is fastest. Lengths within a factor of four share that choice."""
    if isinstance(obstacle := program.for_cpu(call.kernel), str):
        guard.warn(None, "plain JAX for the work on the host", obstacle)
    history, allowed = _history(call.kernel, jax.enable_x64.value), _allowed.get()
    case = (allowed, call.chains, length.bit_length() // 2) if len(allowed) > 1 else allowed
    if is_for_host(call.chains):
        where = HOST
    elif case in history.fastest:
        where = history.fastest[case]
    elif _in_job.get() and HOST in allowed and history.seconds_on_host < _PATIENCE:
        seconds, results = _timed(lambda: call.on_host(call.rows))
        history.seconds_on_host += seconds
        return _delivered(call, results)
    else:
        where = history.fastest[case] = _fastest(call)
    return _delivered(call, call.on_host(call.rows)) if where == HOST else _on_gpu(call, where)


def plain(call: Call, schedule: str) -> PyTree:
    """Make the call in plain JAX. Floats may depend on the device, so timing never picks that."""
    if _in_job.get() and is_for_host(call.chains):
        return _delivered(call, call.on_host(call.rows))
    return _on_gpu(call, schedule)


def passes_guard(kernel: Program, trial: Callable[[], Call]) -> bool:
    """Whether a user's `jit` may launch `kernel`. `trial()` is a short call on known values."""
    history = _history(kernel, x64 := jax.enable_x64.value)

    def check() -> str:
        with jax.enable_x64(x64):
            call = trial()
            _, sample, expected = _sample_on_host(call)
            return guard.find_fault(lambda: _on_gpu(call, "fused"), sample, expected)

    if history.traced_fault is None:
        with ThreadPoolExecutor(1) as aside:  # another thread is outside the user's trace and mesh
            history.traced_fault = aside.submit(check).result()
    if history.traced_fault:
        guard.warn(kernel, "the lockstep schedule", history.traced_fault)
    return not history.traced_fault
