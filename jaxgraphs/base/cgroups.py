"""The limits of the control groups that the process is in: a container's, or a scheduler's."""

import functools
import math
from collections.abc import Iterator
from pathlib import Path


def _settings(root: Path, controller: str, old: list[str], new: str) -> Iterator[list[str]]:
    """The words of the files `old` (version 1) or `new`, for each group and those above it."""
    for line in (root / "proc/self/cgroup").read_text().splitlines():
        _, controllers, group = line.split(":", 2)
        if controllers and controller not in controllers.split(","):
            continue
        names = old if controllers else [new]
        # In a container the path may not exist, and the group is then at the top.
        own = Path(group.lstrip("/"))
        for folder in (root / "sys/fs/cgroup" / controllers / part for part in (own, *own.parents)):
            if (folder / names[0]).exists():
                words = " ".join((folder / name).read_text() for name in names).split()
                if words[0] not in ("max", "-1"):
                    yield words


def _least(limits: Iterator[float]) -> float:
    try:
        return min(limits, default=math.inf)
    except (OSError, ValueError, IndexError):  # not Linux
        return math.inf


@functools.cache
def cores(root: Path = Path("/")) -> float:
    found = _settings(root, "cpu", ["cpu.cfs_quota_us", "cpu.cfs_period_us"], "cpu.max")
    return _least(int(quota) / int(period) for quota, period in found)


def memory(root: Path = Path("/")) -> float:
    """In bytes."""
    found = _settings(root, "memory", ["memory.limit_in_bytes"], "memory.max")
    return _least(int(limit) for (limit,) in found)
