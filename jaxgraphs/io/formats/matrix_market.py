"""Read Matrix Market files with SciPy, after mending the usual faults of their header.

A file begins with a banner, such as "%%MatrixMarket matrix coordinate real general", and a line of
sizes: the numbers of rows, columns and entries. The banner may be missing, in the wrong case or
wrong about the values, and the line of sizes may be commented out.
"""

import io
import re
import warnings

from jaxgraphs.base import checks
from jaxgraphs.base.errors import NOT_DAMAGE, InputError
from jaxgraphs.io.libraries import from_matrix
from jaxgraphs.io.networks import Links, Options

_SIZES = re.compile(r"%*\s*(\d{1,18})\s+(\d{1,18})\s+(\d{1,18})")


def _banner(lines: list[str], entries: list[str]) -> list[str]:
    """Return the banner's layout, field and symmetry. The field is inferred from the entries.

    The field is the type of the values, and is "pattern" if the entries have none.
    """
    words = lines[0].lower().split() if re.match(r"(?i)%+\s*matrixmarket", lines[0]) else []
    layout = "array" if "array" in words else "coordinate"
    has_values = layout == "array" or all(len(entry.split()) > 2 for entry in entries[-3:])
    field = "real" if has_values and "pattern" not in words else "pattern"
    symmetries = {"symmetric", "skew-symmetric", "hermitian"}.intersection(words)
    return [layout, "complex" if "complex" in words else field, *(symmetries or ["general"])]


def parse(text: str, options: Options) -> Links:
    """Read a matrix in which any entry but zero is a link. Nodes are named by number from 1."""
    from scipy.io import mminfo, mmread

    if comma := re.search(r"(?m)^[^%\n]*,", text):
        line = text.count("\n", 0, comma.start()) + 1
        raise InputError(
            f"line {line}: Matrix Market has no commas. Use spaces and decimal points."
        )
    lines = [line.strip() for line in text.split("\n") if line.strip()]
    body = [line for line in lines if line[0] != "%"]
    banner = _banner(lines, body[1:])
    stated = _SIZES.fullmatch(body[0]) if body else None
    if banner[0] == "coordinate" and not (stated and int(stated[3]) == len(body) - 1):
        # Look among the comments for the line of sizes.
        commented = [_SIZES.fullmatch(line) for line in lines[: len(lines) - len(body)]]
        body[:0] = [" ".join(s.groups()) for s in commented if s and int(s[3]) == len(body)][:1]
    content = "\n".join(["%%MatrixMarket matrix " + " ".join(banner), *body, ""]).encode()
    try:
        rows, columns, entries, *_ = mminfo(io.BytesIO(content))
        # Check before SciPy allocates the entries. A dense symmetric matrix lists only a triangle,
        # so there may rightly be more entries than lines.
        if entries > 3 * len(body) + 2:
            raise InputError(
                f"the header promises {entries:,} entries, so the file may be cut short"
            )
        checks.size("nodes", max(rows, columns))
        if rows != columns and banner[2] != "general":
            raise InputError("a symmetric matrix must be square")
        with warnings.catch_warnings(action="ignore"):
            matrix = mmread(io.BytesIO(content))
    except NOT_DAMAGE:
        raise
    except Exception as error:  # SciPy reports a bad file in many ways
        cause = str(error)[:200].rstrip(".")
        raise InputError(
            f"this is not valid Matrix Market: {cause}. Mend it, or give --format."
        ) from None
    found = from_matrix(matrix != 0, options, first_name=1, undirected=banner[2] != "general")
    return found._replace(names=list(map(str, found.names)))
