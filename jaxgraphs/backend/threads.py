"""Share work among all the cores that the process may use, with a pool of threads."""

import contextlib
import functools
import math
import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor

from jaxgraphs.base import cgroups


def cores() -> int:
    """Return the number of cores that the process may use, given its affinity and any CPU quota."""
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return math.ceil(min(allowed or 1, cgroups.cores()))


@functools.cache
def _pool(process: int, size: int) -> ThreadPoolExecutor:
    """Return the thread pool. Each process needs its own, since threads do not survive a fork."""
    return ThreadPoolExecutor(size, "jaxgraphs")


def share(work: Callable[[Iterator[int]], None], tasks: Iterable[int]) -> None:
    """Call `work` on each core, with iterators that hand each task to exactly one of the calls.

    The calling thread works too, and does not wait for a worker that has yet to start. So calls of
    `share` may be nested without a deadlock.
    """
    queue = deque(tasks)

    def pending() -> Iterator[int]:
        with contextlib.suppress(IndexError):  # the queue is empty
            while True:
                yield queue.popleft()

    spare = cores() - 1
    workers = [
        _pool(os.getpid(), spare).submit(work, pending()) for _ in range(min(spare, len(queue) - 1))
    ]
    try:
        work(pending())
    finally:
        queue.clear()
        # Workers that have not started are cancelled. The rest are awaited, and may raise here.
        for worker in [worker for worker in workers if not worker.cancel()]:
            worker.result()
