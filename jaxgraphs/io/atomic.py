"""Files that appear whole or not at all, and never replace a user's results by accident."""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

from jaxgraphs.base.errors import InputError
from jaxgraphs.base.types import FilePath


def as_path(path: FilePath) -> Path:
    """Return the name of a file as a `Path`, with ~ expanded, and refuse anything else."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"Expected the name of a file, not {path!r:.60}.")
    if not Path(path).name:
        raise InputError(f"{os.fspath(path)!r} names a folder. Give the name of a file in it.")
    return Path(os.path.expanduser(path))  # which leaves an unknown ~user as it is


def check_writable(
    path: FilePath, overwrite: bool = False, remedy: str = "Choose another name"
) -> Path:
    """Refuse, before any work, a file that exists or that could not be written.

    Returns its path. With `overwrite` the file may exist. `remedy` is the advice given if it must
    not.
    """
    target = as_path(path)
    try:
        if target.is_dir():
            raise InputError(f"{target} is a folder. Give the name of a file.")
        if target.exists() and not overwrite:
            raise InputError(f"{target} exists already. {remedy}, or delete it.")
        trial = _temporary(target)
        trial.touch()
        trial.unlink()
    except OSError as error:
        raise InputError(
            f"Cannot write {target}: {error.strerror}. Choose a folder that exists and is writable."
        ) from None
    return target


def _temporary(target: Path) -> Path:
    return target.with_name(f".{target.name}.{os.getpid()}.tmp")


def write(target: Path, content: Any, scratch: Path | None = None) -> None:
    """Write the bytes in `content` to the target, whole or not at all."""
    with writing(target, scratch) as file:
        file.write(content)


@contextlib.contextmanager
def writing(target: Path, scratch: Path | None = None) -> Iterator[IO[bytes]]:
    """Yield a scratch file, which replaces the target once all of it is on the disk.

    `scratch` is that file's path. By default it is a hidden name beside the target.
    """
    scratch = scratch or _temporary(target)
    try:
        with open(scratch, "w+b") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        os.replace(scratch, target)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(target)) from None
    finally:
        scratch.unlink(missing_ok=True)
    if os.name == "posix":  # the rename must outlive a power cut too
        folder = os.open(target.parent, os.O_RDONLY)
        with contextlib.suppress(OSError):  # some network file systems cannot sync a folder
            os.fsync(folder)
        os.close(folder)


def write_from(target: Path, offset: int, content: bytes) -> None:
    """Replace what follows `offset`, and leave the bytes before it untouched."""
    with open(target, "ab") as file:
        file.truncate(offset)
        file.write(content)
        file.flush()
        os.fsync(file.fileno())
