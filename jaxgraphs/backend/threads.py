"""Share work among all the cores that the process may use."""

import functools
import math
import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor

from jaxgraphs.base import cgroups


def cores() -> int:
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return math.ceil(min(allowed or 1, cgroups.cores()))


@functools.cache
def _pool(process: int, size: int) -> ThreadPoolExecutor:
    """One for each process, since threads do not survive a fork."""
    return ThreadPoolExecutor(size, "jaxgraphs")


def share(work: Callable[[Iterator[int]], None], tasks: Iterable[int]) -> None:
    """Call `work` on each core, with an iterator that gives each task to one of them.

    The caller works too, and waits for no helper that has yet to start, so calls may nest.
    """
    queue = deque(tasks)

    def pending() -> Iterator[int]:
        try:
            while True:
                yield queue.popleft()
        except IndexError:
            return

    spare = cores() - 1
    helpers = [
        _pool(os.getpid(), spare).submit(work, pending()) for _ in range(min(spare, len(queue) - 1))
    ]
    try:
        work(pending())
    finally:
        queue.clear()
        for helper in [helper for helper in helpers if not helper.cancel()]:
            helper.result()
