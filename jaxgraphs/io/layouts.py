"""Which layout a table has: an edge list, a matrix, or lists of neighbours."""

import contextlib
import itertools
import re

import numpy as np

from jaxgraphs.io import columns, edge_lists, ends, headings, matrices, matrix_market, tables
from jaxgraphs.io import neighbour_lists as lists
from jaxgraphs.io.networks import Links, Options, two_readings
from jaxgraphs.io.tables import NUMBER, Table

_OF_LISTS = {".adjlist", ".adj", ".adjacency"}
_AS_LISTS = ("a node and its neighbours on each line", "--format adjlist")


def _as_metis(text: str, suffixes: set[str], options: Options) -> Links | None:
    """Its counts and its symmetry are too strict for any other table to meet by chance."""
    if ".metis" in suffixes:
        return lists.parse_metis(text, options)
    if (header := lists.metis_header(text)) is None or header[0] > 2 * text.count("\n") + 2:
        return None
    filled = len(re.findall(r"(?m)^[ \t]*\d", text))
    if filled > header[0] + 1:
        return None
    if ".graph" in suffixes and filled > header[0] / 2 and filled - 1 != header[1]:
        return lists.parse_metis(text, options)
    with contextlib.suppress(ValueError):
        return lists.parse_metis(text, options) if header[1] else None
    return None


def _as_matrix_market(table: Table, options: Options) -> Links | None:
    """With no banner, it begins with its numbers of rows, columns and entries."""
    sizes, entries = table.rows[0], table.rows[1:]
    if (
        len(sizes) != 3
        or sizes[2] != str(len(entries))
        or not entries
        or options.header is not None
    ):
        return None
    for column in (0, 1):
        cells = ["".join(row[column : column + 1]) for row in table.rows]
        if not all(cell.isdecimal() and 1 <= int(cell) <= int(cells[0]) for cell in cells):
            return None
    if sizes[0] != sizes[1] and len(entries[0]) > 2:
        if len(entries) < 3:
            return None
        readings = ("the sizes of a matrix", "--format mtx"), ("a link", "--no-header")
        raise two_readings(f"line {table.lines[0]} counts the lines below it", *readings)
    options.notes.append("It was read as Matrix Market with no banner.")
    return matrix_market.parse("\n".join(map(" ".join, table.rows)), options)


def _refuse_if_transposed(rows: list[list[str]]) -> None:
    if not 2 <= len(rows) <= 3 or len(rows[0]) < 3 or len(set(map(len, rows))) > 1:
        return
    first, second = rows[-2:] if rows[0][1:3] in (["0", "1"], ["1", "2"]) else rows[:2]
    if set(first + second) <= {"0", "1"} or headings.named_ends(rows[0]):
        return
    moved = {a for a, b in zip(first[2:], second[2:], strict=True) if a != b}
    chained = len(first) > 3 and not moved.isdisjoint(second) and len(rows) == 2
    is_long = len(first) > 5 and all(cell.isdecimal() and cell != "0" for cell in second[1:])
    if chained or (is_long and len(rows) == 2) or headings.named_ends([row[0] for row in rows]):
        raise ValueError(
            "this looks like an edge index, with a link in each column. Transpose it, so that each "
            "line is a link. If each line is one already, give --columns 1,2; if it is a matrix, "
            "--format matrix."
        )


def _as_sif(table: Table, options: Options) -> Links | None:
    rows = [row for row in table.rows if len(row) > 1]
    relations = {row[1] for row in rows[:1000]}
    if not rows or any(map(NUMBER.fullmatch, relations)) or relations & ends.ARROWS:
        return None
    rows = [list(filter(None, row)) for row in table.rows]
    widths, relations = set(map(len, rows)), {row[1] for row in rows if len(row) > 1}
    if 2 in widths or any(not relations.isdisjoint(row[:1] + row[2:]) for row in rows):
        return None
    if relations and relations <= columns.RELATIONS and (widths == {3} or len(widths) > 1):
        return lists.of_interactions(table, options)
    has_nodes = not {row[0] for row in rows}.isdisjoint(cell for row in rows for cell in row[2:])
    if len(widths) > 1 and 0 < len(relations) < len(rows) and (has_nodes or len(relations) == 1):
        readings = ("a node, a relation and its targets", "--format sif"), _AS_LISTS
        raise two_readings("the lines differ in length", *readings)
    return None


def _could_be_lists(rows: list[list[str]]) -> bool:
    """Of rows of one length, whether their third cells look like nodes and not like weights."""
    if len(rows) < 2 or any(len(set(row)) < len(row) for row in rows):
        return False
    if not rows[0][0].isdecimal():
        firsts = {cell for row in rows for cell in row[:2]}
        return any(not firsts.isdisjoint(row[2:]) for row in rows)
    numbers = np.array(rows, float)
    others, density = numbers[:, 1:], columns.density(set(numbers.ravel().tolist()))
    is_varied = 2 * len(set(others[:, -1])) >= len(set(others[:, 0]))
    is_tree = len(np.unique(others)) == others.size and density == 1
    return is_tree or (bool((np.diff(others) > 0).all()) and is_varied and density >= 0.8)


def _lists_doubted(table: Table, is_uniform: bool, options: Options) -> ValueError:
    try:
        edge_lists.of_table(table, Options(header=options.header, columns=(1, 2)))
    except ValueError as error:
        if "--no-header" not in str(error):
            return ValueError(f"{error} If it has {_AS_LISTS[0]}, give {_AS_LISTS[1]}.")
    readings = [_AS_LISTS, ("a link and its attributes on each line", "--columns 1,2")]
    readings += [("a link after a time or a number", "--columns 2,3")] * is_uniform
    return two_readings("the later columns could hold nodes", *readings)


def _as_lists(table: Table, is_named_so: bool, options: Options) -> Links | None:
    """An adjacency list has one row for a node. If every neighbour has a row too, it is sure."""
    has_arrows = any(not ends.ARROWS.isdisjoint(row) for row in table.rows[:2])
    if has_arrows or all(len(row) == 2 for row in table.rows):
        return None
    titled, top = lists.has_header(table.rows), table.rows[0]
    if titled and len(top) > 1 and not (is_named_so or headings.names_neighbours(top[1])):
        return None
    rows = [list(filter(None, row)) if "" in row else row for row in table.rows[titled:]]
    widths, heads = set(map(len, rows)), {row[0] for row in rows if row}
    is_distinct = len(heads) == len(rows)
    if not all(widths or [0]) or not (is_distinct or len(widths) > 2):
        return None
    cells = set(itertools.chain.from_iterable(rows))
    is_worded = is_distinct and not (
        any(map(NUMBER.fullmatch, cells)) or columns.DATE.match(top[0])
    )
    is_numbered = all(map(str.isdecimal, cells))
    has_lone = any(len(row) == 1 for row in table.rows[1:])
    if is_distinct and is_named_so and not any("." in c and NUMBER.fullmatch(c) for c in cells):
        return lists.of_lists(table.rows, options)
    if not (is_numbered or is_worded):
        return None
    is_closed = is_distinct and cells == heads
    if is_closed and (
        has_lone or (lists.lists_both_ends(rows) and (len(rows) > 3 or not options.directed))
    ):
        return lists.of_lists(table.rows, options)
    is_ragged = has_lone or len(widths - {1}) > 1
    if max(widths) > 2 and (is_ragged or _could_be_lists([row for row in rows if len(row) > 1])):
        raise _lists_doubted(table, widths == {3}, options)
    return None


def parse(text: str, suffixes: set[str], options: Options) -> Links:
    if ".sif" in suffixes and re.search(r"(?m)^[ \t]*[^\s#]\S*[ \t]+\S+[ \t]+\S", text):
        return lists.parse_sif(text, options)
    if found := _as_metis(text, suffixes, options):
        return found
    lines = tables.lines_of(text, options.delimiter)
    top = [row for _, row in itertools.islice(lines.rows(), 4)]
    if ends.konect_words(lines.comments) or ends.commented_ends(lines, top[0]):
        return edge_lists.of_table(lines.table(), options)
    if rows := lists.with_colons(lines):
        return lists.of_lists(rows, options)
    _refuse_if_transposed(top)
    if found := matrices.recognise(lines, options):
        return found
    table = lines.table()
    if options.header is False or not tables.find_header(table, headings.named_ends):
        if rows := lists.within_cells(table):
            return lists.of_lists(rows, options)
        found = _as_matrix_market(table, options) or _as_sif(table, options)
        found = found or _as_lists(table, bool(suffixes & _OF_LISTS), options)
    return found or edge_lists.of_table(table, options)
