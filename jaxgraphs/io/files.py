"""Read a user's file as bytes, within the limit on its size, and choose one of its parts."""

import bz2
import csv
import gzip
import io
import lzma
import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType

from jaxgraphs.base import checks
from jaxgraphs.base.errors import NOT_DAMAGE, InputError

# The limit on a file's size, once unpacked. It stops a small archive from filling the memory.
MAX_BYTES = 2**31
ZIP = b"PK\x03\x04"  # how a zip archive begins, as workbooks and .npz files do
# The pattern with which a compressed file begins, and the module that unpacks it.
_COMPRESSIONS: dict[bytes, ModuleType] = {
    rb"\x1f\x8b": gzip,
    rb"BZh[1-9]1AY": bz2,
    rb"\xfd7zXZ": lzma,
}


def check_size(size: int, needed: int) -> None:
    """Refuse a file of over `MAX_BYTES` once unpacked, or that needs more memory than there is."""
    if size > MAX_BYTES:
        raise InputError(
            "it holds over 2 GiB once unpacked, which is the limit. Remove the columns or "
            "attributes that are not needed."
        )
    checks.fits_in_memory("reading it", needed, "Use a larger machine.")


@contextmanager
def damage(kind: str, remedy: str = "Save it again.") -> Iterator[None]:
    """Turn whatever a library raises for a bad file into an `InputError`."""
    try:
        yield
    except (InputError, *NOT_DAMAGE):
        raise
    except Exception as error:
        cause = str(error)[:200].rstrip(".")
        raise InputError(f"it is damaged, or is not a {kind} ({cause}). {remedy}") from None


def _check_archive(content: bytes) -> None:
    """Refuse a zip archive that is too large once unpacked, before a library unpacks it."""
    with damage("zip archive"), zipfile.ZipFile(io.BytesIO(content)) as archive:
        size = sum(member.file_size for member in archive.infolist())
        check_size(size, 5 * size)
        # A member that is longer than it claims fails its checksum.
        if (name := archive.testzip()) is not None:
            raise zipfile.BadZipFile(f"{name} is damaged")
        # A sheet is held as a full rectangle, out to its last cell, at 32 bytes a cell.
        for member in archive.infolist():
            head = archive.open(member).read(4000)
            if last := re.search(rb'<dimension ref="(?:\w+:)?([A-Z]{1,3})(\d{1,9})"', head):
                width = sum((code - 64) * 26**n for n, code in enumerate(last[1][::-1]))
                remedy = "Delete any stray cells that lie far from the table."
                checks.fits_in_memory("a sheet", 64 * width * int(last[2]), remedy)


def read_bytes(path: Path) -> bytes:
    """Return a file's bytes, with gzip, bzip2 or xz unpacked. Refuse a file that is too large."""
    with open(path, "rb") as file:
        content = file.read(MAX_BYTES + 1)
    for magic, module in _COMPRESSIONS.items():
        if re.match(magic, content):
            with damage("compressed file"):
                content = module.open(io.BytesIO(content)).read(MAX_BYTES + 1)
    # The estimate for parsing: 3 copies of the text and 300 bytes a line, or at most 12 copies.
    check_size(len(content), min(12 * len(content), 3 * len(content) + 300 * content.count(b"\n")))
    if content.startswith(ZIP):
        _check_archive(content)
    return content


@contextmanager
def named(source: object) -> Iterator[None]:
    """Put the source's name into the message of any refusal, or of a failure to open it."""
    try:
        yield
    except OSError as error:
        cause = error.strerror or error
        raise InputError(f"Cannot read {source}: {cause}. Check the name and the file.") from None
    except (ValueError, csv.Error) as error:  # bad cells make int(), NumPy and csv raise too
        raise InputError(f"{source}: {error}") from None


def choose_part(names: list[str], part: str | None, noun: str, notes: list[str]) -> str:
    """Return the sheet, matrix or tree that the user named, or else the file's only one."""
    if not names:
        raise InputError(f"there is no {noun} in it that could hold a network. Check the file.")
    if part not in names and (part is not None or len(names) > 1):
        listed = ", ".join(map(repr, names[:12])) + (", ..." if names[12:] else "")
        cause = f"it holds more than one {noun}" if part is None else f"it has no {noun} {part!r}"
        raise InputError(f"{cause}. Choose one of {listed} with --part (part= in Python).")
    notes.append(f"The {noun} {part or names[0]!r} was read.")
    return part or names[0]
