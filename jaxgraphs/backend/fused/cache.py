"""Compiled kernels on the disk. A cache that cannot be used costs time, and nothing else."""

import atexit
import contextlib
import functools
import hashlib
import os
import shutil
import tempfile
from collections.abc import Callable
from pathlib import Path

_DIGEST = 32  # bytes


def _wanted() -> Path:
    if chosen := os.environ.get("JAXGRAPHS_CACHE"):
        return Path(chosen)
    return Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")) / "jaxgraphs"


@functools.cache
def folder() -> Path:
    """The user's cache; or, if that cannot be written, a folder that lasts as long as we do."""
    with contextlib.suppress(OSError):
        _wanted().mkdir(0o700, parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=_wanted()).close()
        return _wanted().absolute()
    own, owner = tempfile.mkdtemp(prefix="jaxgraphs-"), os.getpid()
    atexit.register(lambda: shutil.rmtree(own, True) if os.getpid() == owner else None)
    return Path(own)


def _digest(name: str, content: bytes) -> bytes:
    return hashlib.sha256(name.encode() + content).digest()


def load(name: str) -> bytes | None:
    """None if the entry is missing or damaged. A cache that is only readable still serves."""
    for place in (_wanted(), folder()):
        with contextlib.suppress(OSError):
            stored = (place / name).read_bytes()
            if stored[:_DIGEST] == _digest(name, stored[_DIGEST:]):
                return stored[_DIGEST:]
    return None


def store(name: str, content: bytes) -> None:
    """By renaming, so that other processes see the whole entry or none."""
    with contextlib.suppress(OSError), tempfile.TemporaryDirectory(dir=folder()) as aside:
        Path(aside, name).write_bytes(_digest(name, content) + content)
        os.replace(Path(aside, name), folder() / name)


def get(identity: tuple, make: Callable[[], bytes]) -> bytes:
    """The entry for `identity`, which is made and stored if the cache lacks it."""
    name = hashlib.sha256(repr(identity).encode()).hexdigest()[:32]
    if (content := load(name)) is None:
        store(name, content := make())
    return content
