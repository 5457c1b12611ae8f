"""Find the row at which an edge list's links begin, and the two columns that hold their ends.

The columns' names (`headings`) come first. Otherwise the ends are in the first two columns that
could hold them, unless the values (`columns`) leave a doubt. Then the user must choose.
"""

import itertools
import re
from typing import NamedTuple

from jaxgraphs.base.errors import InputError
from jaxgraphs.io import tables
from jaxgraphs.io.detect import columns, headings
from jaxgraphs.io.detect.columns import ARROWS, DATE, SURE_ARROWS, Column, Pair
from jaxgraphs.io.grids import are_default_labels
from jaxgraphs.io.networks import Options, ambiguity
from jaxgraphs.io.tables import MAX_TITLE_ROWS, MISSING, NUMBER, Lines, Table

# Only this many columns are judged by their values. Each costs a pass over the rows, and the ends
# are seldom far to the right.
_MAX_COLUMNS = 24


class Ends(NamedTuple):
    """Where the links are in a table."""

    start: int  # the index of the first row that is a link
    columns: tuple[int, ...]  # counted from 0; the first end is linked to each of the others
    header: list[str]  # the columns' names; empty if they have none


def _header_error(table: Table, index: int, what: str) -> InputError:
    shown = table.delimiter.join(table.rows[index])[:60]
    return InputError(
        f"line {table.line_numbers[index]}: {shown!r} could be {what} or a link. Say which with "
        "--header or --no-header (header= in Python)."
    )


def comment_above(table: Table | Lines, line: int) -> list[str]:
    """Return the cells of the last comment above a line, or an empty list."""
    above = [text for number, text in table.comments if number < line]
    return tables.split_cells(above[-1].lstrip("#%/ \t"), table.delimiter) if above else []


def commented_header(table: Table | Lines, first_line: int, width: int) -> list[str]:
    """Return the columns' names if a comment above the rows gives them, as SNAP and NumPy do."""
    names = comment_above(table, first_line)
    has_ends = headings.named_ends(names) or any(map(headings.are_a_pair, names, names[1:]))
    return names if len(names) == width and has_ends else []


def _could_be_sizes(sizes: list[str], rows: list[list[str]]) -> bool:
    """Return whether a row could give the numbers of nodes and links in the `rows` below it.

    `sizes` is that row. Its second or third cell must equal the number of rows below, and its first
    must be at least the number of ids in them. If it is as wide as a link, they must be over three.
    """
    if len(rows) < 2 or str(len(rows)) not in sizes[1:3] or not all(map(str.isdecimal, sizes)):
        return False
    nodes = {cell for row in rows for cell in row[:2]}
    return len(nodes) <= int(sizes[0]) and (len(rows) > 3 or len(sizes) != len(rows[0]))


def _is_header(top: list[str], others: list[list[str]]) -> bool | None:
    """Return whether a first row is a header, or None if nothing tells.

    It is for rows whose first two cells are not both numbers. Text above a column of numbers
    shows a header, and a name that comes again in a later row shows a link. `top` is the first
    row, and `others` are the rows below it.
    """
    if any(map(DATE.fullmatch, top)):
        return False
    is_text = not any(map(NUMBER.fullmatch, top))
    if is_text and len(top) > 2 and not top[0] and others and others[0][0] in ("0", "1"):
        return True  # a blank heading above row numbers
    # Attributes come first, since a column of numbers there settles the question either way.
    for column in [*range(2, len(top)), 0, 1]:
        below = [r[column] for r in others[:50] if len(r) > column and r[column] not in MISSING]
        numeric = below and all(NUMBER.fullmatch(cell) or DATE.fullmatch(cell) for cell in below)
        if numeric and column > 1:
            return top[column] not in MISSING and not NUMBER.fullmatch(top[column])
        if numeric and is_text and top[column] not in MISSING and len(below) > 1:
            return True
    is_known = any(map(headings.is_attribute, top[:2])) or headings.count_modes(*top[:2]) == 2
    is_known = is_known or headings.numbered_series(top)[:1] == [1]
    if not others:
        return is_text and (is_known or len(top) > 2)
    names = set(top[:3]) - {""}
    if any(not names.isdisjoint(row[:3]) for row in others):
        return False
    return True if is_text and (is_known or headings.is_node_table(top)) else None


def _count_header_rows(table: Table, header: bool | None) -> int:
    """Count the rows of titles and header, in a table whose first two columns hold the ends.

    `header` says whether there is a header. With None that is inferred, or else refused.
    """
    rows = table.rows
    titles = next((i for i, row in enumerate(rows[:MAX_TITLE_ROWS]) if sum(map(bool, row)) > 1), 0)
    if all(
        len(r) > 1 and (tables.starts_with_numbers(r) or header is False) for r in rows[:titles]
    ):
        titles = 0  # these rows are nodes with no link
    if header is not None:
        return titles + header
    # If the ids are numbers, the links begin at the first row that starts with two of them.
    numeric = [tables.starts_with_numbers(row) and any(row[:2]) for row in rows[:200]]
    first = numeric.index(True) if True in numeric else len(rows)
    is_text_above = all(not NUMBER.fullmatch(cell) for row in rows[:first] for cell in row[:1])
    if first < min(MAX_TITLE_ROWS, len(rows)) and all(numeric[first:]) and is_text_above:
        above = rows[first - 1] if first else []
        if len(above) == len(rows[first]) and NUMBER.fullmatch(above[1]):
            raise _header_error(table, first - 1, "a header")
        if not above[1:] and _could_be_sizes(rows[first], rows[first + 1 :]):
            raise _header_error(table, first, "the numbers of nodes and links")
        return first
    is_header = len(rows[titles]) > 1 and _is_header(rows[titles], rows[titles + 1 :])
    if is_header is None:
        raise _header_error(table, titles, "a header")
    return titles + is_header


def first_link_row(table: Table, pair: tuple[int, ...], header: bool | None) -> int:
    """Return the index of the first row that is a link, if the ends are in this pair of columns."""
    if header is not False and (named := tables.find_header(table, headings.named_ends)):
        return named[0] + 1
    if pair != (0, 1):  # move the ends to the front
        rows = [
            [*(row[i] for i in pair), *(cell for i, cell in enumerate(row) if i not in pair)]
            if len(row) > max(pair)
            else row
            for row in table.rows
        ]
        table = table._replace(rows=rows)
    return _count_header_rows(table, header)


def column_names(table: Table, start: int) -> list[str]:
    """Return the header above row `start`. Row numbers with no heading, as in R, get a blank."""
    below = table.rows[start : start + 50]
    if not below:
        raise InputError("there is a header but no link. Check the file.")
    names = table.rows[start - 1] if start else []
    if len(names) < 2:
        return commented_header(table, table.line_numbers[start], len(below[0]))
    if tables.has_row_numbers(names, below):
        return ["", *names]
    return names if len(below[0]) - 1 <= len(names) <= max(map(len, below)) + 1 else []


def _columns_error(table: Table, ends: Ends) -> InputError:
    """Return the error for a table that does not show plainly which columns hold the ends."""
    return InputError(
        "it is not plain which columns hold the ends of the links. Choose the two with --columns, "
        "by their numbers or names (columns= in Python). If a row has a node and several of its "
        "neighbours, give the node's column and then all of theirs."
        + tables.preview(table.from_row(max(ends.start - 1, 0)))
    )


def _could_hold_ends(column: Column, names: list[str]) -> bool:
    """Return whether a column could hold ends, and not dates, attributes or row numbers.

    `names` is the header from this column on, and is empty if the column has no name.
    """
    name = names[0] if names else "unnamed"
    is_key = column.is_unique and tables.normalize(name) in ("id", "n", "no", "key")
    if (is_key or name == "t") and len(names) > 2 and headings.are_a_pair(*names[1:3]):
        return False
    is_other = headings.is_attribute(name) or headings.is_row_number(name)
    return column.kind != "date" and not is_other


def _nominations(table: Table, ends: Ends) -> Ends | None:
    """Return a respondent's column and those of the nominees, such as id, friend1 and friend2."""
    rows, names = table.rows[ends.start :], ends.header
    if not (series := headings.numbered_series(names)):
        return None
    others = [Column(rows, index) for index in series[:_MAX_COLUMNS]]
    respondents = [i for i in range(series[0]) if columns.are_nominees(Column(rows, i), others)]
    named = [index for index in respondents if not headings.is_row_number(names[index])]
    # Two full columns could be the ends of numbered links, as in id, user1, user2.
    could_be_ends = len(others) == 2 and others[1].is_full
    is_one_series = len({re.sub(r"\d", "", names[index]) for index in series}) == 1
    if len(named) == 1 and is_one_series and not (could_be_ends and others[1].kind == "integer"):
        return ends._replace(columns=(*named, *series))
    if respondents or not (could_be_ends or series[0] > 1 or headings.is_row_number(names[0])):
        raise _columns_error(table, ends)
    return None


def _leading_ends(table: Table, ends: Ends, text_ids: bool) -> Ends:
    """Return the first two columns that could hold ends, if no others could as well."""
    rows, names = table.rows[ends.start :], ends.header
    width = min(max(map(len, rows[:1000])), _MAX_COLUMNS)
    every = [Column(rows, index) for index in range(width)]
    candidates = [i for i, each in enumerate(every) if _could_hold_ends(each, names[i:])]
    if len(candidates) < 2:  # a heading such as "day" may still be that of named nodes
        candidates = [i for i, each in enumerate(every) if i in candidates or each.kind == "text"]
    if len(candidates) < 2:
        raise _columns_error(table, ends)
    first, second, *rest = (every[index] for index in candidates)
    names = [names[index] if index < len(names) else "" for index in candidates]
    if rest and len({name.strip("0123456789") for name in names[:3]}) == 1:
        # Headings that only count, as V1, V2 and V3 do, say nothing. Others name three ends.
        if names[0] and not are_default_labels(names[:3]):
            raise _columns_error(table, ends)
        names = ["", ""]
    # Two kinds of thing, such as site and plant, settle nothing if a third follows.
    kinds = [index for index, name in enumerate(names) if headings.count_modes(names[0], name) == 2]
    is_named = headings.are_a_pair(*names[:2]) or kinds == [1]
    paired = [pair for pair in itertools.combinations(names, 2) if headings.are_a_pair(*pair)]
    shares_ids = Pair(first, second).overlap > 0.3
    has_rival = any(not shares_ids or {*names[:2]} & {*pair} for pair in paired)
    keeps_fractions = text_ids and "real" in (first.kind, second.kind)
    if (rest and not is_named and (has_rival or names[0] == "t")) or (
        not keeps_fractions and columns.are_in_doubt(first, second, rest, is_named)
    ):
        raise _columns_error(table, ends)
    return ends._replace(columns=tuple(candidates[:2]))


def _checked_named_ends(table: Table, ends: Ends) -> Ends:
    """Return ends that were found by name, unless their values cast doubt on them.

    A column named source may say where a link was found, and not where it begins. A header may
    also be shifted by a first column that has no name, or name several targets, as in to and to2.
    """
    stems = [tables.normalize(name).rstrip("0123456789") for name in ends.header]
    if stems[ends.columns[1]] in stems[max(ends.columns) + 1 :]:
        raise _columns_error(table, ends)
    rows = table.rows[ends.start :]
    shifted = len(rows[0]) == len(ends.header) + 1 and Column(rows, 0).is_unique
    if len(rows[0]) > 2 and (ends.columns[1] != ends.columns[0] + 1 or shifted):
        first, second = (Column(rows, index) for index in ends.columns)
        rest = [
            Column(rows, index)
            for index, name in enumerate([*ends.header, ""][: min(len(rows[0]), _MAX_COLUMNS)])
            if index not in ends.columns and not headings.is_attribute(name)
        ]
        is_suspect = shifted or not Pair(first, second).shared
        if is_suspect and columns.are_in_doubt(first, second, rest, is_named=not shifted):
            raise _columns_error(table, ends)
    return ends


def find(table: Table, options: Options) -> Ends:
    """Return where the links are in an edge list, or refuse it if that is in doubt."""
    if headings.konect_keywords(table.comments) and not options.header:
        return Ends(0, (0, 1), [])
    # Test for links written as "a -> b", below a header if the first row has no arrow.
    start = int(len(table.rows) > 1 and ARROWS.isdisjoint(table.rows[0]))
    if all(len(row) > 2 and row[1] in ARROWS for row in table.rows[start:]):
        return Ends(start, (0, 2), [])
    if all(not SURE_ARROWS.isdisjoint(row[:-1]) for row in table.rows):
        raise InputError(
            f"line {table.line_numbers[0]}: the arrows are not all in column 2. Put quotes around "
            "names with spaces, or choose the ends with --columns."
        )
    if all(len(row) == 1 for row in table.rows):
        raise InputError(
            f"line {table.line_numbers[0]}: {table.rows[0][0][:60]!r} has 1 column, as all lines "
            "have, but a link needs two. Separate the cells by spaces, or give --delimiter."
        )
    start = first_link_row(table, (0, 1), options.header)
    ends = Ends(start, (0, 1), column_names(table, start))
    if pair := headings.named_ends(ends.header):
        return _checked_named_ends(table, ends._replace(columns=pair))
    if nominations := _nominations(table, ends):
        return nominations
    if headings.is_node_table(ends.header) and not any(
        map(headings.are_a_pair, ends.header[2:], ends.header[3:])
    ):
        raise InputError(
            "this looks like a table of nodes, not of links. Give the table of links, or choose "
            f"the ends with --columns (columns= in Python).{tables.preview(table)}"
        )
    has_choice = len(table.rows[start]) > 2 or any(map(headings.is_attribute, ends.header))
    return _leading_ends(table, ends, options.text_ids) if has_choice else ends


def has_two_modes(body: Table, ends: Ends, shares_ids: bool) -> bool:
    """Return whether each column of ends has nodes of its own, such as users and items.

    `body` holds the rows that are links. `shares_ids` says whether some id is in both columns.

    The names and values of the columns decide. If they leave it open, the file is refused.
    """
    names = [ends.header[index] for index in ends.columns if index < len(ends.header)]
    modes = headings.count_modes(*names) if len(names) == 2 else None
    if not shares_ids or modes == 1 or headings.konect_keywords(body.comments):
        return modes == 2
    pair = Pair(*(Column(body.rows, index) for index in ends.columns))
    if modes == 2 and (pair.kind == "integer" or pair.overlap > 0.2):
        return pair.kind == "integer"  # numbers recur in both modes, but names seldom do
    if modes == 2 or columns.may_be_numbered_apart(pair, bool(names)):
        raise ambiguity(
            f"{min(pair.shared, default='an id')!r} is in both columns",
            ("two nodes, of two kinds", "--bipartite"),
            ("one node", "--no-bipartite"),
        )
    return False
