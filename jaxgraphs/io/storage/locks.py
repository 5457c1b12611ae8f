"""A lock that keeps two runs from writing one file, and that a killed run does not leave held."""

import contextlib
import errno
from collections.abc import Callable, Iterator
from pathlib import Path

import filelock

from jaxgraphs.base.errors import InputError

LEASE = 30.0  # seconds. It must outlast a stall of a network disk, and a resume waits that long.
_NO_FLOCK = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP)


def _acquire(path: Path) -> filelock.BaseFileLock:
    """Take the lock with `flock`, or on a file system without that, as a lease.

    The holder of a lease renews it, and another run can take one that has not been renewed.
    """
    lock: filelock.BaseFileLock = filelock.FileLock(path, fallback_to_soft=False)
    try:
        lock.acquire(timeout=0)
    except OSError as error:
        if error.errno not in _NO_FLOCK:
            raise
        lock = filelock.SoftFileLease(f"{path}.lease", lease_duration=LEASE)
        lock.acquire(timeout=1.5 * LEASE)
    return lock


@contextlib.contextmanager
def held(path: Path, guarded: Path) -> Iterator[Callable[[], None]]:
    """Hold the lock. Yields a function to call before each write, which fails if it was lost."""
    try:
        lock = _acquire(path)
    except filelock.Timeout:
        raise InputError(
            f"Another run is writing {guarded}. Wait for it, or choose another name."
        ) from None

    def confirm() -> None:
        if getattr(lock, "compromise", None):
            raise InputError(
                f"This run lost its lock on {guarded}, so another may have taken over. If none "
                "has, continue with --resume (resume=True)."
            )

    try:
        yield confirm
    finally:
        with contextlib.suppress(OSError):
            path.unlink()
        lock.release()
