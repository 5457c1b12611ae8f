"""Share work among all the cores that the process may use, with a pool of threads."""

import contextlib
import contextvars
import functools
import math
import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait

from jaxgraphs.base import cgroups

_WATCH_EVERY = 0.2  # seconds
# A function that is told now and then what share of a long call's tasks is done. By
# raising an exception, it abandons the call.
Watch = Callable[[float], None]
watch = contextvars.ContextVar[Watch | None]("watch", default=None)


def cores() -> int:
    """Return the number of cores that the process may use, given its affinity and any CPU quota."""
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return math.ceil(min(allowed or 1, cgroups.cores()))


@functools.cache
def _pool(process: int, size: int) -> ThreadPoolExecutor:
    """Return the thread pool. Each process needs its own, since threads do not survive a fork."""
    return ThreadPoolExecutor(size, "jaxgraphs")


def share(
    work: Callable[[Iterator[int]], None], tasks: Iterable[int], watcher: Watch | None = None
) -> None:
    """Call `work` on each core, with iterators that hand each task to exactly one of the calls.

    The calling thread works too, and does not wait for a worker that has yet to start. So calls of
    `share` may be nested without a deadlock.

    With a `watcher` the calling thread only waits, and so sees an interrupt at once. The tasks that
    are under way then run to their end unawaited, so `work` must own all that it reads and writes.
    """
    queue = deque(tasks)

    def pending() -> Iterator[int]:
        with contextlib.suppress(IndexError):  # the queue is empty
            while True:
                yield queue.popleft()

    total, pool = len(queue), _pool(os.getpid(), cores())
    others = min(cores(), total) if watcher else min(cores(), total) - 1
    workers = [pool.submit(work, pending()) for _ in range(others)]
    try:
        if not watcher:
            work(pending())
        while watcher and wait(workers, _WATCH_EVERY).not_done:
            watcher(max(total - len(queue) - others, 0) / total)
    finally:
        queue.clear()
        # Workers that have not started are cancelled. The rest may raise here.
        for worker in [worker for worker in workers if not worker.cancel()]:
            if worker.done() or not watcher:
                worker.result()
