"""Turn a user's file into text: unpack it, find its encoding, and unify its line ends.

Every reader of networks and weights goes through `read_text`.
"""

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

# The limit on a file's size, once unpacked. It stops a small archive from filling the memory.
MAX_BYTES = 2**31
# The pattern with which a compressed file begins, and the module that unpacks it.
_COMPRESSIONS: dict[bytes, ModuleType] = {
    rb"\x1f\x8b": gzip,
    rb"BZh[1-9]1AY": bz2,
    rb"\xfd7zXZ": lzma,
}
_BYTE_ORDER_MARKS = (  # UTF-32 comes first, because its mark begins with that of UTF-16
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_XML_ENCODING = re.compile(rb"\s*<\?xml[^>]*encoding=[\"']([\w.-]+)")
_CONTROL_CHARACTERS = [chr(code) for code in (*range(0x09), *range(0x0E, 0x20))]


def _read_bytes(path: Path) -> bytes:
    """Return a file's bytes, unpacked if need be. Refuse a file that is too large to parse."""
    try:
        with open(path, "rb") as file:
            content = file.read(MAX_BYTES + 1)
        for magic, module in _COMPRESSIONS.items():
            if re.match(magic, content):
                content = module.open(io.BytesIO(content)).read(MAX_BYTES + 1)
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        cause = getattr(error, "strerror", None) or f"it is damaged ({error})"
        raise InputError(f"Cannot read {path}: {cause}. Check the name and the file.") from None
    if len(content) > MAX_BYTES:
        raise InputError(
            f"{path} holds over 2 GiB of text, which is the limit. Remove the columns or "
            "attributes that are not needed."
        )
    # The estimate for parsing: 3 copies of the text and 300 bytes a line, or at most 12 copies.
    needed = min(12 * len(content), 3 * len(content) + 300 * content.count(b"\n"))
    checks.fits_in_memory(f"Reading {path}", needed, "Use a larger machine.")
    return content


def _find_encoding(content: bytes) -> str | None:
    """Return the encoding that a byte-order mark, zero bytes or an XML declaration shows."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if content.startswith(mark):
            return encoding
    head = content[:400]
    # In UTF-16, every other byte of Latin text is zero.
    for offset, encoding in enumerate(("utf-16-be", "utf-16-le")):
        if head[offset::2].count(0) > len(head) / 4:
            return encoding
    declared = _XML_ENCODING.match(head)
    return declared[1].decode() if declared and b"utf" not in declared[1].lower() else None


def read_text(path: Path, encoding: str | None, notes: list[str]) -> str:
    """Return a file's text, with "\\n" for every line end.

    If no encoding is given or shown and the text is not UTF-8, it is read as Windows-1252, and a
    sentence that says so is added to `notes`.
    """
    content = _read_bytes(path)
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"{path} is a workbook or a zip archive. Save or unpack it as CSV.")
    if content.startswith(b"\x89HDF"):
        raise InputError(
            f"{path} is an HDF5 file, not text. If it is a result of jaxgraphs, open it with "
            "jaxgraphs.io.load, or write its graphs out with jaxgraphs export."
        )
    encoding = encoding or _find_encoding(content)
    try:
        text = content.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        # The pattern is an accented Latin letter or a sign in UTF-8. If one came before the bad
        # byte, the file mixes encodings, and Windows-1252 would garble that part.
        if encoding or re.search(rb"[\xc2-\xc5][\x80-\xbf]", content[: error.start]):
            raise InputError(
                f"{path}, line {line}: this line is not valid "
                f"{encoding or 'UTF-8, unlike earlier lines'}. Save the file in one encoding, or "
                "name its encoding with --encoding."
            ) from None
        # Python's cp1252 rejects five bytes. This table reads those as Latin-1.
        table = "".join(
            bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(256)
        )
        text = codecs.charmap_decode(content, "strict", table)[0]
        notes.append(
            f"Line {line} is not UTF-8, so the file was read as Windows-1252. If names look "
            "wrong, give --encoding."
        )
    except (LookupError, UnicodeError):
        raise InputError(f"Unknown encoding {encoding!r}. Try utf-8 or cp1252.") from None
    del content  # a large matrix may not fit in memory three times
    # Drop byte-order marks, and any zeros or DOS end-of-file marks at the end.
    text = text.replace("\ufeff", "").rstrip("\x1a\x00").replace("\r\r\n", "\n")
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    if controls := [index for index in map(text.find, _CONTROL_CHARACTERS) if index >= 0]:
        line = text.count("\n", 0, min(controls)) + 1
        raise InputError(
            f"{path}, line {line}: this is not text. Check the file, or name its encoding with "
            "--encoding."
        )
    if not text or text.isspace():
        raise InputError(f"{path} is empty. Check the name and the file.")
    return text
