"""A lock that keeps two runs from writing one file, and that a killed run does not leave held."""

import contextlib
import errno
from collections.abc import Callable, Iterator
from pathlib import Path

import filelock

from jaxgraphs.base.errors import InputError

# The seconds after which a lease that was not renewed expires. It must outlast a stall of a network
# disk, but a run that resumes after a kill has to wait that long.
LEASE = 30.0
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
    """Hold the lock. Yields a function to call before each write, which fails if it was lost.

    `path` is the lock's own file, and `guarded` is the file that it protects, which messages name.
    """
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
