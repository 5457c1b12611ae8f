"""Turn a user's file into text, with "\\n" for every line end. chardet finds the encoding.

Networks, tables of nodes and tables of weights all go through `as_text`.
"""

import re

from jaxgraphs.base.errors import InputError
from jaxgraphs.io import workbooks

# The encodings among which chardet chooses. Given all that it knows, it mistakes one code page for
# another in a file with few accents.
_ENCODINGS = "utf-8 utf-8-sig utf-16 utf-16-le utf-16-be utf-32 cp1252 latin-1".split()
_XML_ENCODING = re.compile(rb"\s*<\?xml[^>]*encoding=[\"'](?!(?i:utf))([\w.-]+)")
# An accented letter in UTF-8, beside a plain one, as it looks when it is read as Windows-1252.
_GARBLED = re.compile(rb"[A-Za-z][\xc2-\xc5][\x80-\xbf]|[\xc2-\xc5][\x80-\xbf][a-z]")
_CONTROL_CHARACTERS = [chr(code) for code in (*range(0x09), *range(0x0E, 0x20))]
# How some files that are not text begin, and what to tell the user.
_BINARY = {
    rb"\x89HDF": "this is an HDF5 file, not text. If it is a result of jaxgraphs, open it with "
    "jaxgraphs.io.load, or write its graphs out with jaxgraphs export.",
    rb"RD[ABX][23]\n|[BX]\n\0\0\0[\2\3]|A\n[23]\n\d{6}\n": "this is one of R's data files (.rds, "
    ".rda or .RData). Open it in R, with x <- readRDS(file) or load(file), and save the network "
    'x with igraph::write_graph(x, "network.graphml", "graphml"), or a table or a matrix with '
    'write.csv(x, "network.csv"). Convert a statnet network with intergraph::asIgraph(x) first.',
    rb"\x80[\2-\5]": "this is a pickle, which could run code if it were opened. If you trust it, "
    "load it in Python and pass the graph to jaxgraphs.io.read.",
}


def _decode(content: bytes, encoding: str | None, notes: list[str]) -> str:
    """Decode the bytes, in the encoding that the user or an XML declaration states, if any."""
    import chardet

    if encoding is None and (declared := _XML_ENCODING.match(content)):
        encoding = declared[1].decode()
    # Padding at the end would pass for binary data. A character may end in up to three zeros.
    padding = (len(content) - len(content.rstrip(b"\0"))) // 4 * 4
    sample = content[: len(content) - padding].rstrip(b"\x1a")
    sample *= 8 if len(sample) < 64 else 1  # chardet cannot tell UTF-16 from a few characters
    found = encoding or chardet.detect(
        sample, max_bytes=len(sample) + 1, include_encodings=_ENCODINGS, prefer_superset=True
    ).get("encoding")
    if found is None:
        raise InputError("this is not text. Check the file, or name its encoding with --encoding.")
    if not (encoding or found.lower().startswith("utf") or content.isascii()):
        if garbled := _GARBLED.search(content):
            line = content.count(b"\n", 0, garbled.start()) + 1
            raise InputError(
                f"line {line} is UTF-8, but others are not. Save the file in one encoding, or name "
                "its encoding with --encoding."
            )
        notes.append(
            f"The file is not UTF-8, and was read as {found}. If names look wrong, give --encoding."
        )
    try:
        return content.decode(found)
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"line {line} is not valid {found}. Save the file in one encoding, or name its "
            "encoding with --encoding."
        ) from None
    except (LookupError, UnicodeError):
        raise InputError(f"Unknown encoding {found!r}. Try utf-8 or cp1252.") from None


def as_text(
    content: bytes,
    encoding: str | None,
    notes: list[str],
    part: str | None = None,
    usual: tuple[str, ...] = (),
) -> str:
    """Return a file's bytes as text. For a workbook's `part` and `usual`, see `workbooks`."""
    for magic, message in _BINARY.items():
        if re.match(magic, content):
            raise InputError(message)
    if content.startswith(workbooks.SIGNATURES):
        text = workbooks.as_text(content, part, usual, notes)
    else:
        text = _decode(content, encoding, notes)
    # Drop byte-order marks, and any zeros or DOS end-of-file marks at the end.
    text = text.replace("\ufeff", "").rstrip("\x1a\x00").replace("\r\r\n", "\n")
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    if controls := [index for index in map(text.find, _CONTROL_CHARACTERS) if index >= 0]:
        line = text.count("\n", 0, min(controls)) + 1
        raise InputError(
            f"line {line}: this is not text. Check the file, or name its encoding with --encoding."
        )
    if not text or text.isspace():
        raise InputError("it is empty. Check the name and the file.")
    return text
