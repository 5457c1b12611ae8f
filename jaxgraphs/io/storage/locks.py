"""Keep two runs off one file, and let go of it when a run is killed."""

import contextlib
import errno
from collections.abc import Callable, Iterator
from pathlib import Path

import filelock

from jaxgraphs.base.errors import InputError

LEASE = 30.0  # seconds
_NO_FLOCK = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP)


def _acquire(path: Path) -> filelock.BaseFileLock:
    """Without `flock`, a lease: its holder renews it, and one that is not renewed can be taken."""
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
    """Gives a function to call before each write. It refuses if the lock has been lost."""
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
