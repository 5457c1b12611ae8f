"""Read tables of degrees and weights, and write the table in which `fit_weights` saves a fit.

A user's table may have a title, a header and decimal commas. A number that could mean two things
is refused. A fit's table is CSV, with its format's version and its attributes in two comments.

A weight w_n is the factor that each node of degree n gives to the weight of a graph.
"""

import json
import re
from decimal import Decimal
from pathlib import Path

import numpy as np
import xarray as xr

from jaxgraphs import weights
from jaxgraphs.base.errors import InputError
from jaxgraphs.base.types import FilePath
from jaxgraphs.io import atomic, files, tables
from jaxgraphs.io.tables import MAX_TITLE_ROWS, NUMBER, Table
from jaxgraphs.io.text import as_text

FORMAT_VERSION = 1
MARK = "# jaxgraphs weights, format_version"  # how the table of a fit begins
_FIT_COLUMNS = ("log_weight", "target", "achieved", "error")
# Names that a column of degrees, of log weights, or of any weights may have.
_DEGREES = frozenset(["degree", "degrees", "deg", "n", "k"])
_LOGS = frozenset(["logweight", "logweights", "logw", "lnw", "lnweight"])
_VALUES = _LOGS | frozenset("weight weights w wn p pn pk probability count frequency".split())


def _find_layout(table: Table) -> tuple[int, int, int, bool]:
    """Return the first row of data, the columns of degree and weight, and whether it holds logs.

    With no header that names the two columns, they are the first two, and the data begin at the
    first row that starts with a number. Indices count from 0.
    """
    if named := tables.find_header(table, lambda row: tables.find_columns(row, _DEGREES, _VALUES)):
        # `named` holds the index of the header row, and those of the two columns.
        heading = next(
            name for name in map(tables.normalize, table.rows[named[0]]) if name in _VALUES
        )
        return named[0] + 1, named[1], named[2], heading in _LOGS
    start = next(
        (
            i
            for i, row in enumerate(table.rows[:MAX_TITLE_ROWS])
            if row and NUMBER.fullmatch(row[0])
        ),
        0,
    )
    if start and len(above := table.rows[start - 1]) == 2 and NUMBER.fullmatch(above[1]):
        start -= 1  # this is no header but a damaged first row, which must be refused
    if start and re.search(r"(?i)\b(log|ln)", " ".join(table.rows[start - 1])):
        raise InputError(
            f"line {table.line_numbers[start - 1]}: for natural logarithms, name the columns "
            "degree and log_weight."
        )
    return start, 0, 1, False


def _parse_number(cell: str, line: int, commas: bool, log: bool) -> Decimal:
    """Parse a cell. `commas` says that the table has decimal commas, and `log` allows -inf."""
    cell = cell.replace("\u2212", "-")
    if log and cell.lower() == "-inf":
        return Decimal("-Infinity")
    if not NUMBER.fullmatch(cell):
        raise InputError(f"line {line}: {cell[:30]!r} is not a number. Mend it or remove the row.")
    if commas and "." in cell:
        raise InputError(
            f"line {line}: {cell} has a decimal point, but other numbers have a decimal comma. "
            "Use the same mark in all."
        )
    return Decimal(cell.replace(",", "."))


def _parse(text: str) -> dict[int, float]:
    """Return the natural logarithm of each degree's weight."""
    if (version := re.match(MARK + r" (\d+)", text)) and int(version[1]) > FORMAT_VERSION:
        raise InputError(
            f"the table has format {version[1]}, which is newer than this release can read. "
            "Upgrade jaxgraphs."
        )
    table = tables.split_lines(text).table()
    start, first, second, log = _find_layout(table)
    rows = list(zip(table.line_numbers[start:], table.rows[start:], strict=True))
    if not rows:
        raise InputError("there is a header but no weight. Check the file.")
    # A row may fill as many cells as the header has, or two if there is none. If the degrees are
    # not in the first column, one more is allowed: R writes row numbers there with no heading.
    width = max(len(table.rows[start - 1]) + (first > 0) if start else 0, 2)
    for line, row in rows:
        if len(row) <= max(first, second) or any(row[width:]):
            raise InputError(
                f"line {line}: {table.delimiter.join(row)[:40]!r} is not a degree and a weight. "
                "Give each row both, and name any further columns in a header. With decimal "
                "commas, separate the columns by semicolons."
            )
    # 1,234 and 1.234 may be thousands, unless another number shows the mark to be a decimal one.
    with_comma = [(line, row[second]) for line, row in rows if "," in row[second]]
    if with_comma and all(re.fullmatch(r"[1-9]\d{0,2},\d{3}", cell) for _, cell in with_comma):
        line, cell = with_comma[0]
        raise InputError(
            f"line {line}: the comma in {cell} could be a decimal comma or separate thousands. "
            "Write a decimal point, or leave the comma out."
        )
    with_point = [(line, row[second]) for line, row in rows if "." in row[second]]
    grouped = all(re.fullmatch(r"[1-9]\d{0,2}\.\d{3}", cell) for _, cell in with_point)
    # Semicolons suggest a country that writes decimal commas. If some weights then have no point,
    # and all the others look like 1.234, the point may well group thousands.
    if table.delimiter == ";" and with_point and grouped and len(with_point) < len(rows):
        line, cell = with_point[0]
        raise InputError(
            f"line {line}: the point in {cell} could be a decimal point or separate thousands. If "
            "it is a decimal point, separate the columns by commas, and otherwise leave it out."
        )
    logs: dict[int, float] = {}
    for line, row in rows:
        degree = _parse_number(row[first], line, commas=False, log=False)
        value = _parse_number(row[second], line, commas=bool(with_comma), log=log)
        # A degree such as 1.000 is refused too, since it could mean a thousand.
        if not 0 <= degree <= 2**31 or degree % 1 or re.search(r"[.,]\d{3}$", row[first]):
            raise InputError(
                f"line {line}: the degree {row[first]} is not a plain whole number from 0 to "
                f"{2**31}. Write it in digits alone."
            )
        if int(degree) in logs:
            raise InputError(f"line {line}: degree {int(degree)} appears twice. Keep one.")
        if value < 0 and not log:
            raise InputError(
                f"line {line}: the weight {row[second]} is negative. Correct it or, if the values "
                "are logarithms, name the columns degree and log_weight."
            )
        logs[int(degree)] = float(value if log else value.ln())  # as a Decimal, 1e-400 is not 0
    return logs


def read_weights(path: FilePath, encoding: str | None = None) -> weights.Weights:
    """Read the weights w_n of the degrees n from a table, such as `fit_weights` saves.

    The table has a column of degrees and a column of weights. They are found by names such as
    `degree` and `weight`, and are otherwise the first two. A column named `log_weight` holds
    natural logarithms. Compression, encoding, delimiter and header are detected as in `read`, and
    decimal commas are understood.

    A degree that has no row is forbidden. A row whose weight is missing is refused, so leave the
    row out instead. The command reads such a table with `--weights FILE`.

    Args:
        path: the name of a text file.
        encoding: the file's encoding, such as "cp1252". By default it is detected.

    Returns:
        The `Weights`, as from `jaxgraphs.weights.table`.

    Example:
        >>> import pathlib, tempfile
        >>> import jaxgraphs as jg
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = pathlib.Path(folder, "weights.csv")
        ...     _ = path.write_text("degree,weight\\n1,1\\n3,0.5\\n")
        ...     weights = jg.io.read_weights(path)
        >>> weights.log([1, 2, 3]).round(3).tolist()
        [0.0, -inf, -0.693]
    """
    source = atomic.as_path(path)
    with files.named(source):
        return weights.table(_parse(as_text(files.read_bytes(source), encoding, [])), log=True)


def encode_fit(fit: xr.Dataset) -> bytes:
    """Return a fit as a table that `read_weights` reads, with its attributes in a comment.

    It has a row for each degree n from 0: ln w_n, the wanted share P_n of nodes with that degree,
    the share that the fit achieved, and the error of the latter.
    """
    lines = [
        f"{MARK} {FORMAT_VERSION}",
        "# " + json.dumps(fit.attrs),
        ",".join(["degree", *_FIT_COLUMNS]),
    ]
    for degree, row in enumerate(zip(*(fit[name].values for name in _FIT_COLUMNS), strict=True)):
        lines.append(",".join([str(degree), *(repr(float(value)) for value in row)]))
    return ("\n".join(lines) + "\n").encode()


def read_fit(path: Path) -> xr.Dataset:
    """Return the fit that `encode_fit` wrote to a file.

    When `fit_weights` resumes, it calls this on its output file, in case the job has finished. Any
    other table of that name is in the way, so the error asks for another name for the output.
    """
    read_weights(path)  # this refuses a damaged table, or one of a newer format
    try:
        # The first three lines hold the version, the attributes and the header.
        _, attributes, _, *rows = as_text(files.read_bytes(path), None, []).strip().split("\n")
        columns = np.array([row.split(",") for row in rows], float).T[1:]
        variables = {n: ("degree", c) for n, c in zip(_FIT_COLUMNS, columns, strict=True)}
        return xr.Dataset(variables, attrs=json.loads(attributes[2:]))
    except ValueError:
        raise InputError(f"{path} was not written by a fit. Choose another name.") from None
