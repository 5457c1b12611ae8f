"""Split delimited text into rows of cells, for networks and for tables of weights.

`split_lines` sets comments aside and finds the delimiter. The `Lines` that it returns are cut
into cells either row by row, or all at once as a `Table`.
"""

import csv
import itertools
import re
from collections.abc import Callable, Iterator
from typing import NamedTuple

from jaxgraphs.base.errors import InputError

MISSING = frozenset(("", "NA", "N/A", "n/a", "#N/A", "NaN", "nan", "NULL", "null", "None", "<NA>"))
TOTALS = frozenset(("total", "sum", "grandtotal"))  # labels of a spreadsheet's row of sums
NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d{1,5})?")
# A spreadsheet's #N/A or #REF! is a damaged row, and not a comment.
_COMMENT = re.compile(r"\s*(#(?!N/A|[A-Z/0]+[!?])|%|//)")
# A name in double quotes, in which "" stands for a quote, or else a word without spaces.
_WORD = re.compile(r'"((?:[^"]|"")*)"(?=\s|$)|(\S+)')
# About this many lines vote on the delimiter. More would resist odd lines better, but cost time.
_SAMPLED_LINES = 400
# A header is sought in this many rows from the top. More would allow longer titles, but would
# give a row of data more chances to pass for a header.
MAX_TITLE_ROWS = 20


class Table(NamedTuple):
    """Rows of cells, and the comments that were set aside."""

    rows: list[list[str]]
    line_numbers: list[int]  # where each row begins in the file
    comments: list[tuple[int, str]]  # the line number and the text of each
    delimiter: str  # " " stands for any whitespace

    def from_row(self, start: int) -> "Table":
        """Return the table without its first `start` rows."""
        return self._replace(rows=self.rows[start:], line_numbers=self.line_numbers[start:])


class Lines(NamedTuple):
    """The lines of a table before they are cut into cells, which take far more memory."""

    lines: list[str]
    line_numbers: list[int]
    comments: list[tuple[int, str]]
    delimiter: str

    def rows(self) -> Iterator[tuple[int, list[str]]]:
        """Yield each row's line number and its cells, stripped of whitespace."""
        if self.delimiter == " ":
            yield from zip(self.line_numbers, map(_split_words, self.lines), strict=True)
            return
        terminated = (line + "\n" for line in self.lines)
        reader = csv.reader(terminated, delimiter=self.delimiter, skipinitialspace=True)
        # The number of lines that earlier rows have taken.
        done = 0
        try:
            for row in reader:
                # A cell may span lines, but one that swallows whole rows has lost a quote.
                if reader.line_num > done + 1:
                    spanned = self.lines[done : reader.line_num]
                    if sum(line.count('"') for line in spanned) % 2 or all(
                        line.count(self.delimiter) >= max(len(row) - 1, 1) for line in spanned
                    ):
                        raise csv.Error
                yield self.line_numbers[done], list(map(str.strip, row))
                done = reader.line_num
        except csv.Error:
            raise InputError(
                f"line {self.line_numbers[done]}: a quote is not closed. Close it."
            ) from None

    def table(self) -> Table:
        """Cut all the lines into cells."""
        if self.delimiter == " ":
            return Table(list(map(_split_words, self.lines)), self.line_numbers, self.comments, " ")
        table = Table([], [], self.comments, self.delimiter)
        for number, row in self.rows():
            table.line_numbers.append(number)
            table.rows.append(row)
        return table


def _split_words(line: str) -> list[str]:
    """Split a line at whitespace, keeping quoted names whole."""
    if '"' in line:
        return [bare or quoted.replace('""', '"') for quoted, bare in _WORD.findall(line)]
    if "{" in line or "#" in line:  # drop networkx's attributes, and a trailing comment
        return line.partition(" {")[0].partition(" # ")[0].split() or [""]
    return line.split()


def split_cells(line: str, delimiter: str) -> list[str]:
    """Split one line into cells."""
    if delimiter == " ":
        return _split_words(line)
    return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))


def _is_within_later_column(mark: str, sample: list[str]) -> bool:
    """Return whether `mark` comes only after two cells that spaces separate.

    It is then not the delimiter, as in "1 2 0,5" or "1 2<tab>1998".
    """
    if mark == "\t":
        return all(re.match(r"\s*\d+ +\d+(\s|$)", line) for line in sample)
    return all(
        len(row) > 2 and mark not in "".join(row[:2]) and not row[2].startswith(mark)
        for row in map(_split_words, sample)
    )


def _find_delimiter(lines: list[str]) -> str:
    """Return the first of tab, semicolon, comma and bar that splits most lines, or else " "."""
    # Sample evenly from all but the first fifth, which may hold titles. If no line there has two
    # cells, use the top lines.
    below_titles = lines[len(lines) // 5 :][:: max(len(lines) // _SAMPLED_LINES, 1)]
    for some in (below_titles, lines[:_SAMPLED_LINES]):
        # A node may stand alone on its line, which says nothing of the delimiter.
        if sample := [line[:10_000] for line in some if re.search(r"[\s,;|]", line.strip())]:
            break
    for mark in "\t;,|":
        split = sum(len(split_cells(line, mark)) > 1 for line in sample)
        # The mark must split a clear majority of the lines, but titles and damaged rows may lack
        # it.
        if split > 0.6 * len(sample) and not _is_within_later_column(mark, sample):
            decimal = mark == "," and all(re.fullmatch(r"\s*\d+ +\S+\s*", line) for line in sample)
            return " " if decimal else mark  # in "1 0,5", the comma is a decimal one
    return " "


def split_lines(text: str, delimiter: str | None = None) -> Lines:
    """Split text into lines, set comments and empty rows aside, and find the delimiter."""
    lines = text.split("\n")
    if hint := re.fullmatch(r'"?sep=(.)"?\s*', lines[0]):  # how Excel declares a delimiter
        delimiter = delimiter or hint[1]
        lines[0] = ""
    # A text with none of these marks has no comment, so its lines need not be searched.
    candidates = enumerate(lines if any(mark in text for mark in "#%/") else (), 1)
    comments = [(number, line) for number, line in candidates if _COMMENT.match(line)]
    for number, _ in comments:
        lines[number - 1] = ""
    numbers = [number for number, line in enumerate(lines, 1) if line.strip(' \t,;|"\xa0')]
    lines = [lines[number - 1] for number in numbers]
    if not lines:
        raise InputError("there is nothing but comments. Check the file.")
    delimiter = {"tab": "\t", "\\t": "\t", "space": " "}.get(delimiter or "", delimiter)
    if delimiter is not None and (len(delimiter) != 1 or delimiter in '"\n\r'):
        raise InputError(f"the delimiter must be one character, tab or space, not {delimiter!r}.")
    return Lines(lines, numbers, comments, delimiter or _find_delimiter(lines))


def preview(table: Table | Lines) -> str:
    """Return the first rows below the numbers of their columns, to end a message with."""
    rows = table.rows if isinstance(table, Table) else (row for _, row in table.rows())
    top = [[" ".join(cell.split())[:16] for cell in row[:30]] for row in itertools.islice(rows, 5)]
    columns = enumerate(itertools.zip_longest(*top, fillvalue=""), 1)
    padded = [[c.ljust(max(2, *map(len, each))) for c in (str(n), *each)] for n, each in columns]
    return "".join(f"\n  {'  '.join(row)}".rstrip() for row in zip(*padded, strict=True))


def normalize(name: str) -> str:
    """Return a column's name in lower case, without spaces or punctuation."""
    return re.sub(r"[\W_]", "", name).lower()


def starts_with_numbers(row: list[str]) -> bool:
    """Return whether each of the first two cells is a number or a missing value."""
    return len(row) > 1 and all(cell in MISSING or NUMBER.fullmatch(cell) for cell in row[:2])


def has_row_numbers(header: list[str], below: list[list[str]]) -> bool:
    """Return whether the rows begin with 1, 2, 3, ... in a column with no heading, as in R."""
    return bool(below) and all(
        len(row) == len(header) + 1 and row[0] == str(count) and row[-1] != ""
        for count, row in enumerate(below, 1)
    )


def find_header(
    table: Table, locate: Callable[[list[str]], tuple[int, ...] | None]
) -> tuple[int, ...] | None:
    """Find a row near the top in which `locate` finds its columns.

    Returns the row's index and the indices of those columns in the rows below it, or None.
    """
    for index, row in enumerate(table.rows[:MAX_TITLE_ROWS]):
        if found := locate(row):
            shift = int(has_row_numbers(row, table.rows[index + 1 : index + 50]))
            return index, *(column + shift for column in found)
        if sum(bool(NUMBER.fullmatch(cell)) for cell in row[:2]) == 2:
            break  # the data have begun
    return None


def find_columns(row: list[str], first: frozenset, second: frozenset) -> tuple[int, int] | None:
    """Return the earliest column with a name from each set, or None if either set has none."""
    found = [[i for i, cell in enumerate(row) if normalize(cell) in s] for s in (first, second)]
    return (found[0][0], found[1][0]) if all(found) else None
