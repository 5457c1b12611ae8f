"""Read a table of numbers into a sparse matrix, with any labels of its rows and columns.

The top rows show whether there is a header and a column of labels. The rows are then converted one
at a time, so that a large matrix is never held as cells. A matrix is called hollow if it is square
and its diagonal is empty, as that of a graph without self-loops is.

Below, `top` and `body` hold only the first few rows as cells, with and without the header. `height`
counts the rows of the whole table in the same way.
"""

import itertools
import re
import unicodedata
from typing import NamedTuple, cast

import numpy as np
from scipy import sparse

from jaxgraphs.base.errors import InputError, counted
from jaxgraphs.io.tables import MAX_TITLE_ROWS, MISSING, Lines, normalize

# The numbers that words and marks stand for. A blank is 0, though in other tables it is missing.
_WORDS = {word.lower(): "nan" for word in [*MISSING, "-"]} | {
    "": "0",
    "false": "0",
    "true": "1",
    "x": "1",
}
# What a survey's answers stand for, besides those. Stata and SAS write a missing value as a dot.
_ANSWERS = {"yes": "1", "y": "1", "t": "1", "no": "0", "n": "0", "f": "0", ".": "nan"}


class Grid(NamedTuple):
    """A table of numbers, which may be an adjacency matrix."""

    values: sparse.csr_array  # with NaN where a cell is missing
    rows: list[str]  # the rows' labels; empty if they have none
    columns: list[str]  # the columns' labels; empty if they have none
    header: list[str]  # the header as written, with any cell above the rows' labels
    line_numbers: list[int]  # where each row is in the file

    @property
    def is_square(self) -> bool:
        return self.values.shape[0] == self.values.shape[1]

    @property
    def is_hollow(self) -> bool:
        """Whether it is square, and its diagonal holds only zeros and missing values."""
        return self.is_square and not np.nan_to_num(self.values.diagonal()).any()

    @property
    def is_binary(self) -> bool:
        """Whether every entry is 0, 1 or missing."""
        return bool(((self.values.data == 1) | np.isnan(self.values.data)).all())

    @property
    def has_same_labels(self) -> bool:
        """Whether the rows and columns have the same labels, in any order."""
        return len(self.rows) > 1 and sorted(self.rows) == sorted(self.columns)

    @property
    def has_text_labels(self) -> bool:
        """Whether some row's label is not a number."""
        return _as_numbers(self.rows) is None

    @property
    def pattern(self) -> sparse.csr_array:
        """The boolean matrix of the entries that are not zero."""
        return cast(sparse.csr_array, self.values != 0)


def _as_numbers(cells: list[str]) -> np.ndarray | None:
    """Return the cells as numbers, or None. The second, slower try allows words and commas."""
    try:
        return np.array(cells, float)
    except ValueError:
        try:
            return np.array([_WORDS.get(c.lower(), c.replace(",", ".")) for c in cells], float)
        except ValueError:
            return None


def column(rows: list[list[str]], index: int) -> np.ndarray | None:
    """Return a column as numbers, with 1 for yes and 0 for no, or None if it holds other text."""
    cells = ("".join(row[index : index + 1]) for row in rows)
    return _as_numbers([_ANSWERS.get(cell.lower(), cell) for cell in cells])


def fold(label: str) -> str:
    """Return a label without case or punctuation, and without the X that R puts before a number."""
    return normalize(re.sub(r"^X(?=\d)", "", label))


def are_default_labels(labels: list[str]) -> bool:
    """Return whether the labels only count, as a program's defaults do: 0, 1, 2 or V1, V2, V3."""
    # Strip what R puts around a number: V1, X1, Var1, [1,] or [,1].
    digits = [re.sub(r"^[VX]|^Var|^\[,?|,?\]$", "", label) for label in labels]
    return any(digits == [str(first + n) for n in range(len(labels))] for first in (0, 1))


def _begins_hollow(rows: list[list[str]], skipped: int, height: int) -> bool:
    """Return whether these top rows, less their first `skipped` cells, begin a hollow matrix."""
    if any(len(row) != height + skipped for row in rows):
        return False
    diagonal = _as_numbers([row[skipped + index] for index, row in enumerate(rows)])
    return diagonal is not None and not np.nan_to_num(diagonal).any()


def _is_matrix_like(rows: list[list[str]], skipped: int, height: int) -> bool:
    """Return whether the rows, less their first `skipped` cells, are hollow or all 0 and 1.

    Fewer than three columns are too few to tell, and give False.
    """
    body = [_as_numbers(row[skipped:]) for row in rows]
    if not body or any(row is None or len(row) < 3 for row in body):
        return False
    return _begins_hollow(rows, skipped, height) or all(np.isin(row, (0, 1)).all() for row in body)  # type: ignore[arg-type]


def _has_header(top: list[list[str]], height: int) -> bool:
    """Return whether the first of the `top` rows, of `height` in all, labels the columns."""
    first, width = top[0], len(top[-1])
    if _as_numbers(first[1:]) is None:
        return True
    # From here on the first row holds numbers. They can be labels only if none is repeated.
    if len(top) < 2 or len(set(first[1:])) < len(first) - 1:
        return False
    if len(first) == width - 1 or not first[0]:  # no heading over the labels
        return True
    if _begins_hollow(top, 0, height) and not (len(first) > 4 and are_default_labels(first[1:])):
        return False  # the first row holds weights, and not the nodes' numbers
    # Otherwise it is a header if the rows below look like a matrix, with or without a first column
    # of labels. `is_mirrored` says that this column repeats the first row.
    over_labels = _is_matrix_like(top[1:], 1, height - 1)
    is_mirrored = first[1 : len(top)] == [row[0] for row in top[1:]]
    return (over_labels and (is_mirrored or _as_numbers(first[:1]) is None)) or (
        first[0] not in first[1:] and _is_matrix_like(top[1:], 0, height - 1)
    )


def _has_labels(header: list[str], body: list[list[str]], height: int) -> bool:
    """Return whether the first column labels the rows. `body` holds the top rows of `height`."""
    labels = [row[0] for row in body]
    # The header has no cell, or a blank one, above the first column.
    if header and body and (len(header) == len(body[-1]) - 1 or not header[0]):
        return True
    # The first column holds text, or repeats the header.
    if _as_numbers(labels) is None or (len(header) > 2 and labels == header[1 : len(labels) + 1]):
        return True
    if _begins_hollow(body, 0, height):
        return False
    return len(set(labels)) == len(labels) > 2 and _is_matrix_like(body, 1, height)


def read(lines: Lines, header: bool | None, limit: int | None = None) -> Grid:
    """Read the first `limit` rows, or all, and raise `InputError` if they are not a matrix.

    `header` says whether the columns have labels. With None, that is inferred. Titles above the
    matrix are skipped: these are rows that are too short, or that hold just one cell of text.
    """
    rows = itertools.islice(lines.rows(), limit)
    top = list(itertools.islice(rows, 2 * MAX_TITLE_ROWS))
    # If every line ends in a delimiter, drop the empty cell that follows it.
    trim = slice(-1 if all(len(row) > 2 and not row[-1] for _, row in top) else None)
    width = len(top[-1][1][trim])

    def is_title(row: list[str]) -> bool:
        is_short = len(row[trim]) < width - 1 or len(row) == 1
        return is_short or (not any(row[1:]) and _as_numbers(row[:1]) is None)

    titles = next((i for i, (_, row) in enumerate(top[:MAX_TITLE_ROWS]) if not is_title(row)), 0)
    top = top[titles:]
    cells = [row[trim] for _, row in top]
    height = len(lines.lines) - titles
    # These two are 0 or 1: the rows that the header takes, and the columns that the labels take.
    headed = int(_has_header(cells, height) if header is None else header)
    names = cells[0] if headed else []
    labelled = int(_has_labels(names, cells[headed:], height - headed))
    labels, line_numbers, indices, values = [], [], [], []
    for line, row in itertools.chain(top[headed:], rows):
        row = row[trim] if not row[-1] else row
        found = _as_numbers(row[labelled:]) if len(row) == width > labelled else None
        if found is None or (not labelled and "" in row):
            raise InputError(
                f"line {line} is not a row of {counted(width - labelled, 'number')}, like the "
                "other rows of the matrix. Mend it. If only a triangle is given, fill the rest "
                "with zeros."
            )
        labels += row[:labelled]
        line_numbers.append(line)
        indices.append(np.flatnonzero(found).astype(np.int32))
        # Only the entries that are not zero are kept. The clip keeps them finite in float32.
        values.append(found[indices[-1]].clip(-1e38, 1e38).astype(np.float32))
    if not indices or len(names) not in (0, width, width - labelled):
        raise InputError(f"line {top[0][0]} does not name the columns of a matrix. Mend it.")
    starts = np.cumsum([0, *map(len, indices)], dtype=np.int64).astype(np.int32)
    shape = len(indices), width - labelled
    return Grid(
        values=sparse.csr_array((np.concatenate(values), np.concatenate(indices), starts), shape),
        rows=[unicodedata.normalize("NFC", label) for label in labels],
        columns=[unicodedata.normalize("NFC", name) for name in names[-shape[1] :]],
        header=names,
        line_numbers=line_numbers,
    )
