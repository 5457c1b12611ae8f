"""Keep compiled kernels on the disk, so that later processes need not compile them again.

Each entry begins with a checksum. If the cache is damaged or cannot be written, kernels are
compiled again, which costs time but changes nothing else.
"""

import atexit
import contextlib
import functools
import hashlib
import os
import shutil
import tempfile
from collections.abc import Callable
from pathlib import Path

_DIGEST_BYTES = 32  # the length of a SHA-256 checksum


def _preferred_folder() -> Path:
    if chosen := os.environ.get("JAXGRAPHS_CACHE"):
        return Path(chosen)
    return Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")) / "jaxgraphs"


@functools.cache
def folder() -> Path:
    """Return the user's cache folder or, if that cannot be written, one that is deleted at exit."""
    with contextlib.suppress(OSError):
        _preferred_folder().mkdir(0o700, parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=_preferred_folder()).close()
        return _preferred_folder().absolute()
    own, owner = tempfile.mkdtemp(prefix="jaxgraphs-"), os.getpid()
    atexit.register(lambda: shutil.rmtree(own, True) if os.getpid() == owner else None)
    return Path(own)


def _digest(name: str, content: bytes) -> bytes:
    return hashlib.sha256(name.encode() + content).digest()


def load(name: str) -> bytes | None:
    """Return an entry, or None if it is missing or damaged. A read-only cache is used too."""
    for place in (_preferred_folder(), folder()):
        with contextlib.suppress(OSError):
            stored = (place / name).read_bytes()
            if stored[:_DIGEST_BYTES] == _digest(name, stored[_DIGEST_BYTES:]):
                return stored[_DIGEST_BYTES:]
    return None


def store(name: str, content: bytes) -> None:
    """Write an entry and then rename it, so that other processes see all of it or none."""
    with contextlib.suppress(OSError), tempfile.TemporaryDirectory(dir=folder()) as staging:
        Path(staging, name).write_bytes(_digest(name, content) + content)
        os.replace(Path(staging, name), folder() / name)


def get(identity: tuple, make: Callable[[], bytes]) -> bytes:
    """Return the entry for `identity`. If the cache lacks it, call `make` and store the result."""
    name = hashlib.sha256(repr(identity).encode()).hexdigest()[:32]
    if (content := load(name)) is None:
        store(name, content := make())
    return content
