"""Share work among all the cores that the process may use."""

import functools
import math
import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path


def _quotas(root: Path) -> Iterator[float]:
    """In cores, the limit of each control group that the process is in, and of those above it."""
    for line in (root / "proc/self/cgroup").read_text().splitlines():
        _, controllers, group = line.split(":", 2)
        if controllers and "cpu" not in controllers.split(","):
            continue
        names = ["cpu.cfs_quota_us", "cpu.cfs_period_us"] if controllers else ["cpu.max"]
        # In a container the path may not exist, and the group is then at the top.
        own = Path(group.lstrip("/"))
        for folder in (root / "sys/fs/cgroup" / controllers / part for part in (own, *own.parents)):
            if (folder / names[0]).exists():
                quota, period = " ".join((folder / name).read_text() for name in names).split()
                if quota not in ("max", "-1"):
                    yield int(quota) / int(period)


@functools.cache
def quota(root: Path = Path("/")) -> float:
    try:
        return min(_quotas(root), default=math.inf)
    except (OSError, ValueError):  # not Linux; a wrong count of threads costs only time
        return math.inf


def cores() -> int:
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return math.ceil(min(allowed or 1, quota()))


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
