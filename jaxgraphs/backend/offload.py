"""Choose between the host's cores and an NVIDIA GPU for each fused kernel, by timing both.

A GPU thread is far slower than a CPU core, and a kernel must first be compiled for the GPU. So a
batch of few chains stays on the host. A job, such as `sample` or `rare`, tries a kernel on the GPU
only after it has run on the host for longer than that compilation takes. Both run the same
generated code, so the choice does not change the results.

A "fused" kernel is a function of one chain that has been translated to C++. On a GPU it has a
"layout", which says whether a chain's graph lies in the fast "shared" memory or in the card's
"global" memory. The candidates for running it are thus the host and each layout. The "guard" is
the check that a GPU reproduces the host's results, which a kernel must pass before it is used.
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
# A GPU is tried only with at least this many chains for each core of the host, since fewer GPU
# threads never match a core.
_THREADS_PER_CORE = 16
# Nor is it tried with fewer chains than this, so the 32 chains of a pilot run stay on the host.
_FEWEST_CHAINS = 64
# The seconds that a job runs a kernel on the host before it tries the GPU. This is twice the time
# that it takes to prepare a kernel for a GPU, so short jobs never pay for that.
_SECONDS_BEFORE_GPU = 2.0
# A host's time below this many seconds is measured on all chains. That is cheap, and extrapolating
# from a sample would magnify the overhead of the call.
_SHORT_CALL_SECONDS = 0.1

_in_job = contextvars.ContextVar("in_job", default=False)  # set by `host_first`
# The candidates that may be chosen, which `only` restricts.
_allowed = contextvars.ContextVar("allowed", default=(HOST, *cuda.LAYOUTS))


class Call(NamedTuple):
    """One call of a kernel for all chains, with the functions that run it on the host or device."""

    kernel: Program
    place: Placement  # how the chains are split among the devices
    rows: tuple  # the arguments that have a row for each chain
    on_host: Callable[[tuple], PyTree]  # takes any such rows, and returns NumPy arrays
    on_device: Callable[[str, tuple], PyTree]  # also takes a layout or a plain schedule

    @property
    def chains(self) -> int:
        return len(jax.tree.leaves(self.rows)[0])


@dataclass
class _History:
    """What has been learnt about one kernel in this process."""

    seconds_on_host: float = 0
    fastest: dict[tuple, str] = field(default_factory=dict)  # the host or a layout, by call size
    # Why a user's `jit` may not launch the kernel, or "" if it may. It is None until checked.
    traced_fault: str | None = None


@functools.lru_cache(maxsize=4 * program.CACHED)
def _history(kernel: Program, x64: bool) -> _History:
    """Return the kernel's history, which the cache keeps. Each precision has its own."""
    return _History()


@contextlib.contextmanager
def temporarily(variable: contextvars.ContextVar, value: object) -> Iterator[None]:
    """Set a context variable for the duration of a `with` block."""
    token = variable.set(value)
    try:
        yield
    finally:
        variable.reset(token)


def only(*places: str) -> contextlib.AbstractContextManager:
    """Return a context in which kernels run only in these places, however slow. It is for checks.

    Each of `places` is `HOST` or a layout. A kernel that has none of the given layouts uses the one
    that it has.
    """
    return temporarily(_allowed, places)


def host_device() -> contextlib.AbstractContextManager:
    """Return a context whose default device is the CPU, unless `JAX_PLATFORMS` excludes it."""
    try:
        return jax.default_device(jax.local_devices(backend="cpu")[0])
    except RuntimeError:
        return contextlib.nullcontext()


@contextlib.contextmanager
def host_first() -> Iterator[None]:
    """Run a job on the host, apart from the kernels that prove to be faster on a GPU."""
    with temporarily(_in_job, True), host_device() if cuda.gpus() else contextlib.nullcontext():
        yield


def is_for_host(chains: int) -> bool:
    """Return whether this machine has an NVIDIA GPU but is sure to run `chains` on the host."""
    places = _allowed.get()
    few = max(_THREADS_PER_CORE * threads.cores(), _FEWEST_CHAINS)
    return HOST in places and (chains < few or len(places) == 1) and bool(cuda.gpus())


def _delivered(call: Call, results: PyTree) -> PyTree:
    """Turn the host's results into JAX arrays, placed like the rows.

    Within a job they stay on the host.
    """
    if not _in_job.get():
        results = call.place.put(results, split=call.chains % call.place.shares == 0)
    return jax.device_put(results)


def _on_gpu(call: Call, way: str) -> PyTree:
    """Make the call on the GPU, in the layout or under the plain schedule `way`.

    A job's default device is the host, so there the results are committed to the GPU.
    """
    if not _in_job.get():
        return call.on_device(way, call.rows)
    with jax.default_device(gpu := cuda.gpus()[0]):
        results = call.on_device(way, call.rows)
    stays = call.place.mesh is not None or not isinstance(jax.tree.leaves(results)[0], jax.Array)
    return results if stays else jax.device_put(results, gpu)


def _timed(work: Callable[[], PyTree]) -> tuple[float, PyTree]:
    """Return the seconds that `work()` takes, and its results."""
    started = perf_counter()
    results = jax.block_until_ready(work())
    return perf_counter() - started, results


def _sample_on_host(call: Call) -> tuple[float, np.ndarray, PyTree]:
    """Run a sample of the chains on the host. Return the seconds, the sample and the results.

    The sample is large enough to keep every core busy. It is spread evenly from the first chain to
    the last, so that it includes chains of every GPU.
    """
    count = min(max(4 * threads.cores(), 32), call.chains)
    sample = np.linspace(0, call.chains - 1, count).astype(int)
    rows = placement.some_rows(call.rows, sample)
    seconds, expected = _timed(lambda: call.on_host(rows))
    return seconds, sample, expected


def _with_rows_on_gpu(call: Call) -> Call:
    """Copy the rows to the GPU before a timing, since later calls would find them there.

    They are left where they are if they do not fit, or do not divide evenly among the GPUs.
    """
    gpu, place = cuda.gpus()[0], call.place
    if call.chains % place.shares or not memory.holds(
        memory.capacity(gpu), memory.stored(call.kernel) * call.chains / place.shares
    ):
        return call
    rows = jax.device_put(call.rows, gpu) if place.mesh is None else place.put(call.rows, True)
    return call._replace(rows=rows)


def _fastest(call: Call) -> str:
    """Check each layout against the host, time them all, and return the fastest layout or `HOST`.

    If the kernel cannot run on the GPU, or a layout fails the check, it warns and returns `HOST`.
    """
    if isinstance(function := program.for_cuda(call.kernel), str):
        guard.warn(call.kernel, "the host's cores", function)
        return HOST
    allowed, possible = _allowed.get(), cuda.layouts(function)
    for_sample, sample, expected = _sample_on_host(call)
    resident = _with_rows_on_gpu(call)
    seconds = {}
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
        if seconds[HOST] < _SHORT_CALL_SECONDS:
            seconds[HOST] = _timed(lambda: call.on_host(call.rows))[0]
    return min(seconds, key=seconds.__getitem__)


def fused(call: Call, length: int) -> PyTree:
    """Run a fused kernel where it is fastest, and return its results.

    `length` is the number of steps in the call. The choice is remembered for each number of chains
    and each range of lengths, where a range spans a factor of four.
    """
    if isinstance(obstacle := program.for_cpu(call.kernel), str):
        guard.warn(None, "plain JAX for the work on the host", obstacle)
    history, allowed = _history(call.kernel, jax.enable_x64.value), _allowed.get()
    case = (allowed, call.chains, length.bit_length() // 2) if len(allowed) > 1 else allowed
    if is_for_host(call.chains):
        where = HOST
    elif case in history.fastest:
        where = history.fastest[case]
    elif _in_job.get() and HOST in allowed and history.seconds_on_host < _SECONDS_BEFORE_GPU:
        seconds, results = _timed(lambda: call.on_host(call.rows))
        history.seconds_on_host += seconds
        return _delivered(call, results)
    else:
        where = history.fastest[case] = _fastest(call)
    return _delivered(call, call.on_host(call.rows)) if where == HOST else _on_gpu(call, where)


def plain(call: Call, schedule: str) -> PyTree:
    """Make the call in plain JAX: on the host if it is a job's and has few chains, else on the GPU.

    Its floats may depend on the device, so the choice must not depend on a timing.
    """
    if _in_job.get() and is_for_host(call.chains):
        return _delivered(call, call.on_host(call.rows))
    return _on_gpu(call, schedule)


def passes_guard(kernel: Program, trial: Callable[[], Call]) -> bool:
    """Return whether a user's `jit` may launch `kernel` on the GPU.

    The first time, the GPU is compared with the host on `trial()`, a short call on known values.
    """
    history = _history(kernel, x64 := jax.enable_x64.value)

    def check() -> str:
        with jax.enable_x64(x64):
            call = trial()
            _, sample, expected = _sample_on_host(call)
            return guard.find_fault(lambda: _on_gpu(call, "fused"), sample, expected)

    if history.traced_fault is None:
        # The check runs in another thread, which the user's trace and mesh do not reach.
        with ThreadPoolExecutor(1) as executor:
            history.traced_fault = executor.submit(check).result()
    if history.traced_fault:
        guard.warn(kernel, "the lockstep schedule", history.traced_fault)
    return not history.traced_fault
