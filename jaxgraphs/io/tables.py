"""Delimited text as rows of cells, for networks and for tables of weights."""

import csv
import re
from collections.abc import Callable, Iterator
from typing import NamedTuple

from jaxgraphs.base.errors import InputError

MISSING = frozenset(("", "NA", "N/A", "n/a", "#N/A", "NaN", "nan", "NULL", "null", "None", "<NA>"))
TOTALS = frozenset(("total", "sum", "grandtotal"))
NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d{1,5})?")
# A spreadsheet's #N/A or #REF! is a damaged row, and not a comment.
_COMMENT = re.compile(r"\s*(#(?!N/A|[A-Z/0]+[!?])|%|//)")
_WORD = re.compile(r'"((?:[^"]|"")*)"(?=\s|$)|(\S+)')
_SAMPLE = 400


class Table(NamedTuple):
    rows: list[list[str]]
    lines: list[int]  # where each row is in the file
    comments: list[tuple[int, str]]
    delimiter: str  # " " for any whitespace


def _words(line: str) -> list[str]:
    if '"' not in line and "{" not in line and "#" not in line:
        return line.split()
    line = line.partition(" {")[0].partition(" # ")[0] if '"' not in line else line
    if '"' not in line:  # cut above: networkx's attributes, and a trailing comment
        return line.split() or [""]
    return [bare or quoted.replace('""', '"') for quoted, bare in _WORD.findall(line)]


def cells(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        return _words(line)
    return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))


def _find_delimiter(lines: list[str]) -> str:
    below_titles = lines[len(lines) // 5 :][:: max(len(lines) // _SAMPLE, 1)]
    for some in (below_titles, lines[:_SAMPLE]):  # a node may stand alone on its line
        if sample := [line[:10_000] for line in some if re.search(r"[\s,;|]", line.strip())]:
            break
    words = [_words(line) for line in sample]

    def is_within_a_later_column(mark: str) -> bool:
        """As in "1 2 0,5", or in "1 2<tab>1998"."""
        if mark == "\t":
            return all(re.match(r"\s*\d+ +\d+(\s|$)", line) for line in sample)
        return all(
            len(row) > 2 and mark not in "".join(row[:2]) and row[2][0] != mark for row in words
        )

    for mark in "\t;,|":
        split = sum(len(cells(line, mark)) > 1 for line in sample)
        if split > 0.6 * len(sample) and not is_within_a_later_column(mark):
            decimal = mark == "," and all(re.fullmatch(r"\s*\d+ +\S+\s*", line) for line in sample)
            return " " if decimal else mark
    return " "


class Lines(NamedTuple):
    """A table before it is cut into cells, which take far more memory."""

    lines: list[str]
    numbers: list[int]
    comments: list[tuple[int, str]]
    delimiter: str

    def rows(self) -> Iterator[tuple[int, list[str]]]:
        """Each row's line and its trimmed cells."""
        lines, delimiter = self.lines, self.delimiter
        if delimiter == " ":
            yield from zip(self.numbers, map(_words, lines), strict=True)
            return
        ended = (line + "\n" for line in lines)
        reader, read = csv.reader(ended, delimiter=delimiter, skipinitialspace=True), 0
        try:
            for row in reader:
                # A cell may span lines, but one that swallows whole rows has lost a quote.
                if reader.line_num > read + 1:
                    spanned = lines[read : reader.line_num]
                    if sum(line.count('"') for line in spanned) % 2 or all(
                        line.count(delimiter) >= max(len(row) - 1, 1) for line in spanned
                    ):
                        raise csv.Error
                yield self.numbers[read], list(map(str.strip, row))
                read = reader.line_num
        except csv.Error:
            raise InputError(
                f"line {self.numbers[read]}: a quote is not closed. Close it."
            ) from None

    def table(self) -> Table:
        if self.delimiter == " ":
            return Table(list(map(_words, self.lines)), self.numbers, self.comments, " ")
        numbers, rows = [], []
        for number, row in self.rows():
            numbers.append(number)
            rows.append(row)
        return Table(rows, numbers, self.comments, self.delimiter)


def split(text: str, delimiter: str | None = None) -> Table:
    return lines_of(text, delimiter).table()


def lines_of(text: str, delimiter: str | None = None) -> Lines:
    """Comments and empty rows are set aside."""
    lines = text.split("\n")
    if hint := re.fullmatch(r'"?sep=(.)"?\s*', lines[0]):  # Excel's
        delimiter, lines[0] = delimiter or hint[1], ""
    marked = enumerate(lines if any(mark in text for mark in "#%/") else (), 1)
    comments = [(number, line) for number, line in marked if _COMMENT.match(line)]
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


def plain(cell: str) -> str:
    """A column's name without case or punctuation."""
    return re.sub(r"[\W_]", "", cell).lower()


def is_numeric(row: list[str]) -> bool:
    return len(row) > 1 and all(cell in MISSING or NUMBER.fullmatch(cell) for cell in row[:2])


def has_row_numbers(header: list[str], below: list[list[str]]) -> bool:
    """R writes them with no heading."""
    return bool(below) and all(
        len(row) == len(header) + 1 and row[0] == str(count) and row[-1] != ""
        for count, row in enumerate(below, 1)
    )


def find_header(
    table: Table, locate: Callable[[list[str]], tuple[int, int] | None]
) -> tuple[int, int, int] | None:
    """A row near the top in which `locate` finds two columns, and where those are below it."""
    for index, row in enumerate(table.rows[:20]):
        if found := locate(row):
            shift = has_row_numbers(row, table.rows[index + 1 : index + 50])
            return index, found[0] + shift, found[1] + shift
        if sum(bool(NUMBER.fullmatch(cell)) for cell in row[:2]) == 2:
            break
    return None


def first_named(row: list[str], first: frozenset, second: frozenset) -> tuple[int, int] | None:
    """The first column with a name from each set."""
    sides = [[i for i, cell in enumerate(row) if plain(cell) in side] for side in (first, second)]
    return (sides[0][0], sides[1][0]) if all(sides) else None
