"""Read the limits on cores and memory that a container or a batch scheduler has set.

Linux enforces such limits through control groups (cgroups), of which there are two versions with
different file names. A process is bound by the limits of its own group and of every group above it.
"""

import functools
import math
from collections.abc import Iterator
from pathlib import Path


def _limits(root: Path, controller: str, v1_files: list[str], v2_file: str) -> Iterator[list[str]]:
    """Yield each limit that `controller` sets on this process's group or above, as a list of words.

    The controller is "cpu" or "memory". A group's limit is the text of `v1_files` in version 1, and
    of `v2_file` in version 2. `root` is the root of the file system.
    """
    for line in (root / "proc/self/cgroup").read_text().splitlines():
        # A line reads "id:controllers:group", and names no controllers in version 2.
        _, controllers, group = line.split(":", 2)
        if controllers and controller not in controllers.split(","):
            continue
        names = v1_files if controllers else [v2_file]
        # In a container the path may not exist, and the group is then at the top.
        own = Path(group.lstrip("/"))
        for folder in (root / "sys/fs/cgroup" / controllers / part for part in (own, *own.parents)):
            if (folder / names[0]).exists():
                words = " ".join((folder / name).read_text() for name in names).split()
                if words[0] not in ("max", "-1"):  # both mean that there is no limit
                    yield words


def _smallest(limits: Iterator[float]) -> float:
    """Return the smallest limit, or infinity if there is none or the files cannot be read."""
    try:
        return min(limits, default=math.inf)
    except (OSError, ValueError, IndexError):  # not Linux
        return math.inf


@functools.cache
def cores(root: Path = Path("/")) -> float:
    """Return the CPU quota as a number of cores, which may be fractional or infinite."""
    found = _limits(root, "cpu", ["cpu.cfs_quota_us", "cpu.cfs_period_us"], "cpu.max")
    return _smallest(int(quota) / int(period) for quota, period in found)


def memory(root: Path = Path("/")) -> float:
    """Return the limit on memory in bytes, which may be infinite."""
    found = _limits(root, "memory", ["memory.limit_in_bytes"], "memory.max")
    return _smallest(int(limit) for (limit,) in found)
