"""Where in a table the links begin, and which two columns hold their ends."""

import math
from typing import NamedTuple

from jaxgraphs.base.errors import InputError
from jaxgraphs.io import tables
from jaxgraphs.io.detect import columns, headings
from jaxgraphs.io.detect.columns import Column, Pair
from jaxgraphs.io.formats import konect
from jaxgraphs.io.formats.arrows import ARROWS, POINTERS
from jaxgraphs.io.networks import Options, two_readings
from jaxgraphs.io.tables import MISSING, NUMBER, Table

_MOST_COLUMNS = 12  # that are judged by their values


class Ends(NamedTuple):
    start: int  # the first row that is a link
    columns: tuple[int, int]
    header: list[str]  # a name for each column, or none


def commented_header(lines: Table | tables.Lines, first_line: int, width: int) -> list[str]:
    """Names of the columns in the last comment above the rows, as SNAP and NumPy write them."""
    above = [text for line, text in lines.comments if line < first_line]
    names = tables.cells(above[-1].lstrip("#%/ \t"), lines.delimiter) if above else []
    pairs = map(headings.are_a_pair, names, names[1:])
    return names if len(names) == width and (headings.named_ends(names) or any(pairs)) else []


def commented_ends(lines: tables.Lines, first_row: list[str]) -> bool:
    """Whether a comment names the ends, and not merely the nodes of a matrix."""
    return bool(headings.named_ends(commented_header(lines, lines.numbers[0], len(first_row))))


def _ambiguous(table: Table, index: int, what: str) -> InputError:
    shown = table.delimiter.join(table.rows[index])[:60]
    return InputError(
        f"line {table.lines[index]}: {shown!r} could be {what} or a link. Say which with "
        "--header or --no-header (header= in Python)."
    )


def _gives_sizes(sizes: list[str], rows: list[list[str]]) -> bool:
    if len(rows) < 2 or str(len(rows)) not in sizes[1:3] or not all(map(str.isdecimal, sizes)):
        return False
    nodes = {cell for row in rows for cell in row[:2]}
    largest = max(int(cell) if cell.isdecimal() else math.inf for cell in nodes)
    if len(sizes) != len(rows[0]):
        return largest <= int(sizes[0]) or len(nodes) == int(sizes[0])
    is_near = 1 <= int(sizes[0]) / len(nodes) <= 1.1 and sizes[2:3] in ([], [str(len(rows))], ["0"])
    return len(rows) > 3 and (largest < int(sizes[0]) - 1 or is_near)


def _is_header(top: list[str], others: list[list[str]]) -> bool | None:
    """For a first row whose first two cells are not both numbers. None if nothing tells."""
    if any(map(columns.DATE.fullmatch, top)):
        return False
    is_worded = not any(map(NUMBER.fullmatch, top))
    if is_worded and len(top) > 2 and not top[0] and others and others[0][0] in ("0", "1"):
        return True  # over row numbers
    for column in [*range(2, len(top)), 0, 1]:
        below = [row[column] for row in others[:50] if len(row) > column]
        below = [cell for cell in below if cell not in MISSING]
        numeric = below and all(NUMBER.fullmatch(c) or columns.DATE.fullmatch(c) for c in below)
        if numeric and column > 1:
            return top[column] not in MISSING and not NUMBER.fullmatch(top[column])
        if numeric and is_worded and top[column] not in MISSING and len(below) > 1:
            return True
    own, is_kinded = set(top[:3]) - {""}, headings.count_modes(*top[:2]) == 2
    if not others:
        return is_worded and (any(map(headings.is_attribute, top[:2])) or is_kinded)
    if any(not own.isdisjoint(row[:3]) for row in others):
        return False
    is_known = any(map(headings.is_attribute, top[:2])) or headings.names_nodes_alone(top)
    return True if is_worded and (is_known or is_kinded) else None


def _first_link(table: Table, header: bool | None) -> int:
    """How many rows are title or header, where no column has a name that is known."""
    rows = table.rows
    titles = next((i for i, row in enumerate(rows[:20]) if sum(map(bool, row)) > 1), 0)
    if all(len(row) > 1 and (tables.is_numeric(row) or header is False) for row in rows[:titles]):
        titles = 0  # nodes with no link
    if header is not None:
        return titles + header
    numeric = [tables.is_numeric(row) and any(row[:2]) for row in rows[:200]]
    first = numeric.index(True) if True in numeric else len(rows)
    wordy = all(not NUMBER.fullmatch(cell) for row in rows[:first] for cell in row[:1])
    if first < min(20, len(rows)) and all(numeric[first:]) and wordy:
        above = rows[first - 1] if first else []
        if len(above) == len(rows[first]) and NUMBER.fullmatch(above[1]):
            raise _ambiguous(table, first - 1, "a header")
        if not above[1:] and _gives_sizes(rows[first], rows[first + 1 :]):
            raise _ambiguous(table, first, "the numbers of nodes and links")
        return first
    found = len(rows[titles]) > 1 and _is_header(rows[titles], rows[titles + 1 :])
    if found is None:
        raise _ambiguous(table, titles, "a header")
    return titles + found


def _aligned(table: Table, start: int) -> list[str]:
    """The header above row `start`, with a blank over row numbers that have no heading, as R's."""
    below = table.rows[start : start + 50]
    if not below:
        raise InputError("there is a header but no link. Check the file.")
    names = table.rows[start - 1] if start else []
    if len(names) < 2:
        return commented_header(table, table.lines[start], len(below[0]))
    if tables.has_row_numbers(names, below):
        return ["", *names]
    return names if len(below[0]) - 1 <= len(names) <= max(map(len, below)) + 1 else []


def _place(wanted: int | str, names: list[str]) -> int | None:
    if not isinstance(wanted, str):
        return wanted - 1
    for form in (str, tables.plain):
        if found := [i for i, name in enumerate(names) if form(name) == form(wanted)]:
            if len(found) > 1:
                raise InputError(f"several columns are named {wanted!r}. Give their numbers.")
            return found[0]
    return None


def _start_of(table: Table, places: tuple[int, int], header: bool | None) -> int:
    """The first row that is a link, if the ends are in these columns."""
    if header is not False and (named := tables.find_header(table, headings.named_ends)):
        return named[0] + 1
    if places == (0, 1):
        return _first_link(table, header)
    rows = [
        [*(row[p] for p in places), *(c for i, c in enumerate(row) if i not in places)]
        if len(row) > max(places)
        else row
        for row in table.rows
    ]
    return _first_link(table._replace(rows=rows), header)


def _chosen(table: Table, wanted: tuple[int | str, int | str], header: bool | None) -> Ends:
    def locate(names: list[str]) -> tuple[int, int] | None:
        first, second = (_place(each, names) for each in wanted)
        return None if first is None or second is None else (first, second)

    if places := locate([]):
        start = _start_of(table, places, header)
    elif header is not False and (found := tables.find_header(table, locate)):
        start, places = found[0] + 1, found[1:]
    else:
        above = [text for line, text in table.comments if line < table.lines[0]] or [""]
        start, places = 0, locate(tables.cells(above[-1].lstrip("#%/ \t"), table.delimiter))
    if places is None or places[0] == places[1]:
        raise InputError(
            f"there are no two columns {wanted[0]!r} and {wanted[1]!r}: the first row is "
            f"{table.delimiter.join(table.rows[0])[:60]!r}. Give names from it, or numbers."
        )
    names = _aligned(table, start)
    if max(places) >= (width := max(map(len, table.rows[start:]))):
        raise InputError(f"there are {width} columns, not {max(places) + 1}. Check --columns.")
    return Ends(start, places, names)


def _doubt(ends: Ends, other: tuple[int, int], table: Table) -> InputError:
    row, readings = table.rows[ends.start], []
    for places in (other, ends.columns):
        link = " to ".join(repr("".join(row[place : place + 1])[:20]) for place in places)
        readings.append((f"a link from {link}", f"--columns {places[0] + 1},{places[1] + 1}"))
    doubt = f"line {table.lines[ends.start]} leaves open which columns hold the ends"
    return two_readings(doubt, *readings)


def _is_no_end(name: str | None, column: Column, later: list[str]) -> bool:
    """`later` are the names of the columns that follow."""
    if name is None:
        return column.kind == "date"
    leads_pair = len(later) > 1 and headings.are_a_pair(*later[:2])
    if tables.plain(name) in ("t", "id", "n", "no", "key") and leads_pair:
        return True
    return column.kind == "date" or headings.is_attribute(name) or headings.is_row_number(name)


def _judged(table: Table, ends: Ends, text_ids: bool) -> Ends:
    """The first two columns that could hold ends, if no other two could as well."""
    rows, names = table.rows[ends.start :], ends.header
    if len(names) > 1 and headings.are_a_pair(*names[:2]) and not headings.is_attribute(names[0]):
        return ends
    width = min(max(map(len, rows[:1000])), _MOST_COLUMNS)
    every = {place: Column(rows, place) for place in range(width)}
    left = {
        place: column
        for place, column in every.items()
        if not _is_no_end(names[place] if place < len(names) else None, column, names[place + 1 :])
    }
    if len(left) < 2:
        if width > 2 and names and headings.is_row_number(names[0]):
            return ends._replace(columns=(1, 2))
        leading = zip(names[:2], every.values(), strict=False)
        is_measured = any(headings.is_attribute(n) and c.kind != "text" for n, c in leading)
        if not is_measured and (width == 2 or 0 in left or every[0].kind == "text"):
            return ends
        raise InputError(
            f"line {table.lines[ends.start]}: no two columns look like the ends of links. Choose "
            "them with --columns, such as --columns 1,2 (columns= in Python)."
        )
    first, second, *rest = left
    ends = ends._replace(columns=(first, second))
    named = [names[place] if place < len(names) else "" for place in left]
    if headings.are_a_pair(*named[:2]) or headings.count_modes(*named[:2]) == 2:
        return ends
    if rest and (
        headings.are_a_pair(*named[1:3]) or _is_label(named[0], left[first], left[second])
    ):
        raise _doubt(ends, (second, rest[0]), table)
    if text_ids and "real" in (left[first].kind, left[second].kind):
        return ends
    if other := columns.rival(left, bool(names)):
        raise _doubt(ends, other, table)
    return ends


def _is_label(name: str, column: Column, following: Column) -> bool:
    """A column named id may number the links, or be their first ends."""
    linked = 2 * len(Pair(column, following).shared) > len(following.values)
    return tables.plain(name) in ("t", "id") and (name == "t" or column.is_unique) and not linked


def _named(table: Table, ends: Ends) -> Ends:
    """A column named source may say where a link was found, and not where it begins."""
    rows, (first, second) = table.rows[ends.start :], ends.columns
    shifted = len(rows[0]) == len(ends.header) + 1 and Column(rows, 0).is_unique
    if len(rows[0]) > 2 and (second != first + 1 or shifted):
        places = range(min(len(rows[0]), _MOST_COLUMNS))
        names = dict(enumerate(ends.header))
        places_left = [p for p in places if not headings.is_attribute(names.get(p, ""))]
        every = {place: Column(rows, place) for place in (first, second, *places_left)}
        if (shifted or not Pair(every[first], every[second]).shared) and (
            other := columns.rival(every, True)
        ):
            raise _doubt(ends, (min(other), max(other)), table)
    return ends


def find(table: Table, options: Options) -> Ends:
    if options.columns:
        return _chosen(table, options.columns, options.header)
    if konect.declared(table.comments) and not options.header:
        return Ends(0, (0, 1), [])
    start = int(len(table.rows) > 1 and ARROWS.isdisjoint(table.rows[0]))
    if all(len(row) > 2 and row[1] in ARROWS for row in table.rows[start:]):
        return Ends(start, (0, 2), [])
    if all(not POINTERS.isdisjoint(row[:-1]) for row in table.rows):
        raise InputError(
            f"line {table.lines[0]}: the arrows are not all in column 2. Put quotes around names "
            "with spaces, or choose the ends with --columns."
        )
    if all(len(row) == 1 for row in table.rows):
        raise InputError(
            f"line {table.lines[0]}: {table.rows[0][0][:60]!r} has 1 column, as all lines have. "
            "Put spaces between the ends or the entries, or give --delimiter."
        )
    start = _start_of(table, (0, 1), options.header)
    ends = Ends(start, (0, 1), _aligned(table, start))
    if places := headings.named_ends(ends.header):
        return _named(table, ends._replace(columns=places))
    if headings.names_nodes_alone(ends.header) and not any(
        map(headings.are_a_pair, ends.header[2:], ends.header[3:])
    ):
        raise InputError(
            "this looks like a table of nodes, not of links. Give the table of links, or choose "
            "the ends with --columns (columns= in Python)."
        )
    width = len(table.rows[start])
    is_plain = width < 3 and not (width == 2 and any(map(headings.is_attribute, ends.header)))
    return ends if is_plain else _judged(table, ends, options.text_ids)
