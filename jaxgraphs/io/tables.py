"""Delimited text as rows of cells, for edge lists and for tables of weights."""

import csv
import re
from typing import NamedTuple

MISSING = frozenset(("", "NA", "N/A", "n/a", "#N/A", "NaN", "nan", "NULL", "null", "None", "<NA>"))
NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?")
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
    line = line.partition(" {")[0].partition(" # ")[0] if '"' not in line else line
    if '"' not in line:  # cut above: networkx's attributes, and a trailing comment
        return line.split()
    return [bare or quoted.replace('""', '"') for quoted, bare in _WORD.findall(line)]


def _cells(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        return _words(line)
    return next(csv.reader([line[:10_000]], delimiter=delimiter, skipinitialspace=True))


def _find_delimiter(lines: list[str]) -> str:
    sample = lines[len(lines) // 5 :][:: max(len(lines) // _SAMPLE, 1)]  # below any title
    words = [_words(line) for line in sample]

    def is_within_a_later_column(mark: str) -> bool:
        """As in "1 2 0,5", or in "1 2<tab>1998"."""
        if mark == "\t":
            return all(re.match(r"\s*\d+ +\d+(\s|$)", line) for line in sample)
        return all(
            len(row) > 2 and mark not in "".join(row[:2]) and row[2][0] != mark for row in words
        )

    for mark in "\t;,|":
        split = sum(len(_cells(line, mark)) > 1 for line in sample)
        if split > 0.6 * len(sample) and not is_within_a_later_column(mark):
            decimal = mark == "," and all(re.fullmatch(r"\s*\d+ +\S+\s*", line) for line in sample)
            return " " if decimal else mark
    return " "


def split(text: str, delimiter: str | None = None) -> Table:
    """Comments and empty rows are set aside, and cells are trimmed."""
    lines = text.split("\n")
    if hint := re.fullmatch(r'"?sep=(.)"?\s*', lines[0]):  # Excel's
        delimiter, lines[0] = delimiter or hint[1], ""
    comments = [(number, line) for number, line in enumerate(lines, 1) if _COMMENT.match(line)]
    for number, _ in comments:
        lines[number - 1] = ""
    numbers = [number for number, line in enumerate(lines, 1) if line.strip(' \t,;|"\xa0')]
    lines = [lines[number - 1] for number in numbers]
    if not lines:
        raise ValueError("there is nothing but comments. Check the file.")
    delimiter = {"tab": "\t", "\\t": "\t", "space": " "}.get(delimiter or "", delimiter)
    if delimiter is not None and (len(delimiter) != 1 or delimiter in '"\n\r'):
        raise ValueError(f"the delimiter must be one character, tab or space, not {delimiter!r}.")
    delimiter = delimiter or _find_delimiter(lines)
    if delimiter == " ":
        return Table(list(map(_words, lines)), numbers, comments, delimiter)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    rows, starts, read = [], [], 0
    try:
        for row in reader:
            # A cell may span lines, but one that swallows whole rows has lost its closing quote.
            spanned = lines[read + 1 : reader.line_num]
            if spanned and sum(line.count('"') for line in [lines[read], *spanned]) % 2:
                raise csv.Error
            if spanned and all(
                line.count(delimiter) >= max(len(row) - 1, 1) for line in [lines[read], *spanned]
            ):
                raise csv.Error
            rows.append([cell.strip() for cell in row])
            starts.append(numbers[read])
            read = reader.line_num
    except csv.Error:
        raise ValueError(f"line {numbers[read]}: a quote is not closed. Close it.") from None
    return Table(rows, starts, comments, delimiter)


def plain(cell: str) -> str:
    """A column's name without case or punctuation."""
    return re.sub(r"[\W_]", "", cell).lower()


def find_header(table: Table, first: frozenset, second: frozenset) -> tuple[int, int, int] | None:
    """A row near the top that names both wanted columns, and where they are in the rows below."""
    for index, row in enumerate(table.rows[:20]):
        names = list(map(plain, row))
        found = [
            next((i for i, name in enumerate(names) if name in side), None)
            for side in (first, second)
        ]
        if found[0] is not None and found[1] is not None:
            below = table.rows[index + 1 : index + 50]
            # R writes row names with no heading over them.
            shift = bool(below) and all(
                len(cells) == len(row) + 1 and cells[0] == str(count) and cells[-1] != ""
                for count, cells in enumerate(below, 1)
            )
            return index, found[0] + shift, found[1] + shift
        if sum(bool(NUMBER.fullmatch(cell)) for cell in row[:2]) == 2:
            break
    return None
