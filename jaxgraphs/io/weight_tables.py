"""Tables of degrees and weights, as users write them and as `fit_weights` does."""

import json
import re
from decimal import Decimal
from pathlib import Path

import numpy as np
import xarray as xr

from jaxgraphs import weights
from jaxgraphs.base.errors import InputError
from jaxgraphs.base.types import FilePath
from jaxgraphs.io import tables
from jaxgraphs.io.storage import atomic
from jaxgraphs.io.tables import NUMBER, Table
from jaxgraphs.io.text import read_text

FORMAT_VERSION = 1
MARK = "# jaxgraphs weights, format_version"
_FIT_COLUMNS = ("log_weight", "target", "achieved", "error")
_DEGREES = frozenset(["degree", "degrees", "deg", "n", "k"])
_LOGS = frozenset(["logweight", "logweights", "logw", "lnw", "lnweight"])
_VALUES = _LOGS | frozenset("weight weights w wn p pn pk probability count frequency".split())


def _layout(table: Table) -> tuple[int, int, int, bool]:
    """The first row of numbers, the two columns, and whether the weights are logarithms."""
    if named := tables.find_header(table, lambda row: tables.first_named(row, _DEGREES, _VALUES)):
        heading = next(name for name in map(tables.plain, table.rows[named[0]]) if name in _VALUES)
        return named[0] + 1, named[1], named[2], heading in _LOGS
    start = next(
        (i for i, row in enumerate(table.rows[:20]) if row and NUMBER.fullmatch(row[0])), 0
    )
    if start and len(above := table.rows[start - 1]) == 2 and NUMBER.fullmatch(above[1]):
        start -= 1  # a damaged first row, to be refused, and not a header
    if start and re.search(r"(?i)\b(log|ln)", " ".join(table.rows[start - 1])):
        raise InputError(
            f"line {table.lines[start - 1]}: for natural logarithms, name the columns degree and "
            "log_weight."
        )
    return start, 0, 1, False


def _number(cell: str, line: int, commas: bool, log: bool) -> Decimal:
    cell = cell.replace("\u2212", "-")
    if log and cell.lower() == "-inf":
        return Decimal("-Infinity")
    if not NUMBER.fullmatch(cell) or len(cell.lower().partition("e")[2]) > 7:
        raise InputError(f"line {line}: {cell[:30]!r} is not a number. Mend it or remove the row.")
    if commas and "." in cell:
        raise InputError(f"line {line}: {cell} has a point, and other numbers a comma. Use one.")
    return Decimal(cell.replace(",", "."))


def _parse(text: str) -> dict[int, float]:
    if (version := re.match(MARK + r" (\d+)", text)) and int(version[1]) > FORMAT_VERSION:
        raise InputError(f"it has format {version[1]}, which is newer than this release. Upgrade.")
    table = tables.split(text)
    start, first, second, log = _layout(table)
    rows = list(zip(table.lines[start:], table.rows[start:], strict=True))
    if not rows:
        raise InputError("there is a header but no weight. Check the file.")
    width = max(len(table.rows[start - 1]) + (first > 0) if start else 0, 2)
    for line, row in rows:
        if len(row) <= max(first, second) or any(row[width:]):
            raise InputError(
                f"line {line}: {table.delimiter.join(row)[:40]!r} is not a degree and a weight"
                ". With decimal commas, separate columns by semicolons; name further columns."
            )
    with_comma = [(line, row[second]) for line, row in rows if "," in row[second]]
    if with_comma and all(re.fullmatch(r"[1-9]\d{0,2},\d{3}", cell) for _, cell in with_comma):
        line, cell = with_comma[0]
        raise InputError(
            f"line {line}: {cell} could hold a decimal comma or thousands. Use a point."
        )
    pointed = [(line, row[second]) for line, row in rows if "." in row[second]]
    grouped = all(re.fullmatch(r"[1-9]\d{0,2}\.\d{3}", cell) for _, cell in pointed)
    if table.delimiter == ";" and pointed and grouped and len(pointed) < len(rows):
        line, cell = pointed[0]
        raise InputError(
            f"line {line}: {cell} could hold a decimal point or thousands. Save with commas."
        )
    logs: dict[int, float] = {}
    for line, row in rows:
        degree = _number(row[first], line, False, False)
        value = _number(row[second], line, bool(with_comma), log)
        if not 0 <= degree <= 2**31 or degree % 1 or re.search(r"[.,]\d{3}$", row[first]):
            raise InputError(f"line {line}: the degree {row[first]} is not a plain whole number.")
        if int(degree) in logs:
            raise InputError(f"line {line}: degree {int(degree)} appears twice. Keep one.")
        if value < 0 and not log:
            raise InputError(f"line {line}: the weight {row[second]} is negative. Mend it.")
        logs[int(degree)] = float(value if log else value.ln())  # 1e-400 does not underflow
    return logs


def read_weights(path: FilePath, encoding: str | None = None) -> weights.Weights:
    """Weights from a table of degrees and weights. A column named log_weight holds logarithms."""
    source = atomic.as_path(path)
    text = read_text(source, encoding, [])
    try:
        return weights.table(_parse(text), log=True)
    except ValueError as error:
        raise InputError(f"{source}: {error}") from None


def encode_fit(fit: xr.Dataset) -> bytes:
    """A table that `read_weights` reads, with the fit's attributes in a comment."""
    lines = [f"{MARK} {FORMAT_VERSION}", "# " + json.dumps(fit.attrs)]
    lines.append(",".join(["degree", *_FIT_COLUMNS]))
    for degree, row in enumerate(zip(*(fit[name].values for name in _FIT_COLUMNS), strict=True)):
        lines.append(",".join([str(degree), *(repr(float(value)) for value in row)]))
    return ("\n".join(lines) + "\n").encode()


def read_fit(path: Path) -> xr.Dataset:
    read_weights(path)
    try:
        _, attributes, _, *rows = read_text(path, None, []).strip().split("\n")
        columns = np.array([row.split(",") for row in rows], float).T[1:]
        variables = {n: ("degree", c) for n, c in zip(_FIT_COLUMNS, columns, strict=True)}
        return xr.Dataset(variables, attrs=json.loads(attributes[2:]))
    except ValueError:
        raise InputError(f"{path} was not written by a fit. Choose another name.") from None
