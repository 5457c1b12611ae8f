"""A table as a sparse matrix of numbers, with any labels. Its rows are read one at a time."""

import itertools
import re
import unicodedata
from typing import NamedTuple, cast

import numpy as np
from scipy import sparse

from jaxgraphs.base.errors import InputError
from jaxgraphs.io.tables import MISSING, NUMBER, Lines

_TITLES = 20
_WORDS = {word.lower(): "nan" for word in [*MISSING, "-"]} | {"": "0", "false": "0"}
_WORDS |= {"true": "1", "x": "1"}


class Grid(NamedTuple):
    values: sparse.csr_array  # with NaN where a cell is missing
    rows: list[str]  # their labels, if they have any
    columns: list[str]
    header: list[str]  # as it stands
    lines: list[int]

    @property
    def is_square(self) -> bool:
        return self.values.shape[0] == self.values.shape[1]

    @property
    def is_hollow(self) -> bool:
        return self.is_square and not np.nan_to_num(self.values.diagonal()).any()

    @property
    def is_binary(self) -> bool:
        return bool(((self.values.data == 1) | np.isnan(self.values.data)).all())

    @property
    def has_same_labels(self) -> bool:
        return len(self.rows) > 1 and sorted(self.rows) == sorted(self.columns)

    @property
    def has_worded_labels(self) -> bool:
        return _numbers(self.rows) is None

    @property
    def pattern(self) -> sparse.csr_array:
        return cast(sparse.csr_array, self.values != 0)


def _numbers(cells: list[str]) -> np.ndarray | None:
    try:
        return np.array(cells, float)
    except ValueError:
        try:
            return np.array([_WORDS.get(c.lower(), c.replace(",", ".")) for c in cells], float)
        except ValueError:
            return None


def are_counting(labels: list[str]) -> bool:
    """As 0, 1, 2 or V1, V2, V3, which a program made up."""
    digits = [re.sub(r"^[VX]|^Var|^\[,?|,?\]$", "", label) for label in labels]
    return any(digits == [str(first + n) for n in range(len(labels))] for first in (0, 1))


def _is_hollow(rows: list[list[str]], skipped: int, height: int) -> bool:
    """Whether these top rows, less `skipped` cells each, begin a square with an empty diagonal."""
    if any(len(row) != height + skipped for row in rows):
        return False
    diagonal = _numbers([row[skipped + place] for place, row in enumerate(rows)])
    return diagonal is not None and not np.nan_to_num(diagonal).any()


def _is_matrix_like(rows: list[list[str]], skipped: int, height: int) -> bool:
    body = [_numbers(row[skipped:]) for row in rows]
    if not body or any(row is None or len(row) < 3 for row in body):
        return False
    return _is_hollow(rows, skipped, height) or all(np.isin(row, (0, 1)).all() for row in body)  # type: ignore[arg-type]


def _has_header(top: list[list[str]], height: int) -> bool:
    first, width = top[0], len(top[-1])
    if _numbers(first[1:]) is None:
        return True
    if len(top) < 2 or len(set(first[1:])) < len(first) - 1:
        return False
    if len(first) == width - 1 or not first[0]:  # no heading over the labels
        return True
    if _is_hollow(top, 0, height) and not (len(first) > 4 and are_counting(first[1:])):
        return False  # weights, and not numbers for the nodes
    over_labels = _is_matrix_like(top[1:], 1, height - 1)
    is_mirrored = first[1 : len(top)] == [row[0] for row in top[1:]]
    return (over_labels and (is_mirrored or _numbers(first[:1]) is None)) or (
        first[0] not in first[1:] and _is_matrix_like(top[1:], 0, height - 1)
    )


def _has_labels(header: list[str], body: list[list[str]], height: int) -> bool:
    labels = [row[0] for row in body]
    if header and body and (len(header) == len(body[-1]) - 1 or not header[0]):
        return True
    if _numbers(labels) is None or (len(header) > 2 and labels == header[1 : len(labels) + 1]):
        return True
    if _is_hollow(body, 0, height):
        return False
    return len(set(labels)) == len(labels) > 2 and _is_matrix_like(body, 1, height)


def is_damaged(lines: Lines) -> bool:
    """Of a table that is no grid: whether most rows are those of a matrix all the same."""
    rows = [row[1:200] for _, row in itertools.islice(lines.rows(), 1, _TITLES)]
    alike = []
    for row in rows:
        numbers = [float(cell.replace(",", ".")) for cell in row if NUMBER.fullmatch(cell)]
        if len(numbers) > 2 and NUMBER.fullmatch(row[0]) and 0 in numbers:
            is_sparse = set(numbers) <= {0, 1} or 2 * numbers.count(0) >= len(numbers)
            alike += numbers[:1] * is_sparse
    return 2 * len(alike) > len(rows) > 1 and 4 * alike.count(0) >= len(alike)


def read(lines: Lines, header: bool | None, limit: int | None = None) -> Grid:
    rows = itertools.islice(lines.rows(), limit)
    top = list(itertools.islice(rows, 2 * _TITLES))
    trim = slice(-1 if all(len(row) > 2 and not row[-1] for _, row in top) else None)
    width = len(top[-1][1][trim])

    def is_title(row: list[str]) -> bool:
        is_short = len(row[trim]) < width - 1 or len(row) == 1
        return is_short or (not any(row[1:]) and _numbers(row[:1]) is None)

    titles = next((i for i, (_, row) in enumerate(top[:_TITLES]) if not is_title(row)), 0)
    top = top[titles:]
    cells, height = [row[trim] for _, row in top], len(lines.lines) - titles
    headed = _has_header(cells, height) if header is None else header
    names = cells[0] if headed else []
    labelled = _has_labels(names, cells[headed:], height - headed)
    labels, numbers, places, values = [], [], [], []
    for line, row in itertools.chain(top[headed:], rows):
        row = row[trim] if not row[-1] else row
        found = _numbers(row[labelled:]) if len(row) == width > labelled else None
        if found is None or (not labelled and "" in row):
            raise InputError(
                f"line {line} is not a row of {width - labelled} numbers, as a matrix has. Mend "
                "it, and fill a triangle out with zeros."
            )
        labels += row[:labelled]
        numbers.append(line)
        places.append(np.flatnonzero(found).astype(np.int32))
        values.append(found[places[-1]].clip(-1e38, 1e38).astype(np.float32))
    if not places or len(names) not in (0, width, width - labelled):
        raise InputError(f"line {top[0][0]} does not name the columns of a matrix. Mend it.")
    starts = np.cumsum([0, *map(len, places)], dtype=np.int64).astype(np.int32)
    shape = len(places), width - labelled
    matrix = sparse.csr_array((np.concatenate(values), np.concatenate(places), starts), shape)
    sides = [
        [unicodedata.normalize("NFC", n) for n in side] for side in (labels, names[-shape[1] :])
    ]
    return Grid(matrix, sides[0], sides[1], names, numbers)
