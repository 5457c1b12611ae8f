"""The one place where a user's file becomes text."""

import bz2
import codecs
import gzip
import io
import lzma
import re
import zlib
from pathlib import Path
from types import ModuleType

from jaxgraphs.base import checks
from jaxgraphs.base.errors import InputError

MAX_BYTES = 2**31
_PACKED: dict[bytes, ModuleType] = {rb"\x1f\x8b": gzip, rb"BZh[1-9]1AY": bz2, rb"\xfd7zXZ": lzma}
_MARKS = (  # UTF-32's mark begins with UTF-16's
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_DECLARED = re.compile(rb"\s*<\?xml[^>]*encoding=[\"']([\w.-]+)")
_CONTROL = [chr(code) for code in (*range(0x09), *range(0x0E, 0x20))]


def _unpacked(path: Path) -> bytes:
    try:
        with open(path, "rb") as file:
            content = file.read(MAX_BYTES + 1)
        for magic, module in _PACKED.items():
            if re.match(magic, content):
                content = module.open(io.BytesIO(content)).read(MAX_BYTES + 1)
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        cause = getattr(error, "strerror", None) or f"it is damaged ({error})"
        raise InputError(f"Cannot read {path}: {cause}. Check the name and the file.") from None
    if len(content) > MAX_BYTES:
        raise InputError(f"{path} holds over 2 GiB of text, which is the limit. Split it.")
    needed = min(12 * len(content), 3 * len(content) + 300 * content.count(b"\n"))
    checks.fits_in_memory(f"Reading {path}", needed, "Use a larger machine.")
    return content


def _marked_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    head = content[:400]
    for offset, encoding in enumerate(("utf-16-be", "utf-16-le")):
        if head[offset::2].count(0) > len(head) / 4:
            return encoding
    declared = _DECLARED.match(head)
    return declared[1].decode() if declared and b"utf" not in declared[1].lower() else None


def read_text(path: Path, encoding: str | None, notes: list[str]) -> str:
    """With "\\n" for every line end. A guess at a legacy code page is added to `notes`."""
    content = _unpacked(path)
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"{path} is a workbook or a zip archive. Save or unpack it as CSV.")
    if content.startswith(b"\x89HDF"):
        raise InputError(
            f"{path} is an HDF5 file, not text. If it is a result of jaxgraphs, open it with "
            "jaxgraphs.io.load, or write its graphs out with jaxgraphs export."
        )
    encoding = encoding or _marked_encoding(content)
    try:
        text = content.decode(encoding or "utf-8")
    except LookupError:
        raise InputError(f"Unknown encoding {encoding!r}. Try utf-8 or cp1252.") from None
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        if encoding or re.search(rb"[\xc2-\xc5][\x80-\xbf]", content[: error.start]):
            raise InputError(
                f"{path}, line {line}: not valid {encoding or 'UTF-8, unlike earlier lines'}. Save "
                "the file in one encoding, or name it with --encoding."
            ) from None
        text = "".join(bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(256))
        text = codecs.charmap_decode(content, "strict", text)[0]
        notes.append(
            f"Line {line} is not UTF-8, so the file was read as Windows-1252. If names look "
            "wrong, give --encoding."
        )
    del content  # a large matrix leaves no room for a third copy
    text = text.replace("\ufeff", "").rstrip("\x1a\x00").replace("\r\r\n", "\n")
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    if controls := [place for place in map(text.find, _CONTROL) if place >= 0]:
        line = text.count("\n", 0, min(controls)) + 1
        raise InputError(f"{path}, line {line}: this is not text. Check the file, or --encoding.")
    if not text or text.isspace():
        raise InputError(f"{path} is empty. Check the name and the file.")
    return text
