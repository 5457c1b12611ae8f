"""Which layout a table has: an edge list, a matrix, or lists of neighbours."""

import contextlib
import itertools
import re

import numpy as np

from jaxgraphs.base.errors import InputError
from jaxgraphs.io import grids, tables
from jaxgraphs.io.detect import columns, ends, headings
from jaxgraphs.io.formats import arrows, edge_lists, konect, matrices, matrix_market
from jaxgraphs.io.formats import neighbour_lists as lists
from jaxgraphs.io.formats.neighbour_lists import AS_LISTS
from jaxgraphs.io.networks import Links, Options, two_readings
from jaxgraphs.io.tables import NUMBER, Table

_GLANCED = 2000  # rows
_OF_LISTS = {".adjlist", ".adj", ".adjacency"}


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
    if sizes[2:] != [str(len(entries))] or not entries or options.header is not None:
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


def _is_no_node(cell: str) -> bool:
    return cell in arrows.ARROWS or bool(columns.DATE.match(cell))


def _is_edge_index(rows: list[list[str]]) -> bool:
    """Whether two rows, under any header of numbers, hold the two ends of the links."""
    if not 2 <= len(rows) <= 3 or len(rows[0]) < 3 or len(set(map(len, rows))) > 1:
        return False
    if headings.named_ends([row[0] for row in rows]) and not headings.named_ends(rows[0]):
        return True
    if len(rows) == 3 and not (len(rows[0]) > 3 and grids.are_counting(rows[0])):
        return False
    first, second = rows[-2:]
    cells = set(first + second)
    if len(first) < 4 or cells <= {"0", "1"} or any(map(str.__eq__, first[2:], second[2:])):
        return False
    is_chained = not set(first[2:]).isdisjoint(second)
    if all(map(str.isdecimal, cells)):
        return len(first) > 5 or (is_chained and columns.density(set(map(float, cells))) > 0.3)
    is_plain = not any(_is_no_node(cell) or NUMBER.fullmatch(cell) for cell in cells)
    return is_plain and is_chained and not headings.named_ends(first)


def _refuse_if_unheaded(rows: list[list[str]]) -> None:
    """METIS with no first line: line i lists the neighbours of i, and each of those lists i."""
    if len(rows) < 4 or all(len(row) < 3 for row in rows[:_GLANCED]):
        return
    for first in (0, 1):
        if all(
            cell.isdecimal()
            and 0 <= int(cell) - first < len(rows)
            and int(cell) != node
            and str(node) in rows[int(cell) - first]
            for node, row in enumerate(rows[:_GLANCED], first)
            for cell in row
        ):
            raise two_readings(
                "line i seems to list the neighbours of node i",
                ("that", "each line its node's number first, and --format adjlist"),
                ("an edge list", "--columns 1,2"),
            )


def _as_sif(table: Table, options: Options) -> Links | None:
    rows = [row for row in table.rows if len(row) > 1]
    relations = {row[1] for row in rows[:1000]}
    if not rows or any(map(NUMBER.fullmatch, relations)) or relations & arrows.ARROWS:
        return None
    rows = [list(filter(None, row)) for row in table.rows]
    widths, relations = set(map(len, rows)), {row[1] for row in rows if len(row) > 1}
    if 2 in widths or any(not relations.isdisjoint(row[:1] + row[2:]) for row in rows):
        return None
    if relations and relations <= columns.RELATIONS and (widths == {3} or len(widths) > 1):
        return lists.of_interactions(table, options)
    has_nodes = not {row[0] for row in rows}.isdisjoint(cell for row in rows for cell in row[2:])
    if len(widths) > 1 and 0 < len(relations) < len(rows) and (has_nodes or len(relations) == 1):
        readings = ("a node, a relation and its targets", "--format sif"), AS_LISTS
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


def _lists_doubted(table: Table, is_uniform: bool, options: Options) -> InputError:
    try:
        edge_lists.of_table(table, Options(header=options.header))
    except ValueError as error:
        if "--no-header" not in str(error):
            return InputError(f"{error} If it has {AS_LISTS[0]}, give {AS_LISTS[1]}.")
    readings = [AS_LISTS, ("a link and its attributes on each line", "--columns 1,2")]
    readings += [("a link after a time or a number", "--columns 2,3")] * is_uniform
    return two_readings("the later columns could hold nodes", *readings)


def _is_plainly_of_links(rows: list[list[str]]) -> bool:
    """A quick test, for long tables: rows of one length that repeat their first or last cells."""
    widths, top = set(map(len, rows)), rows[:_GLANCED]
    if len(widths) > 1 or len(top) < _GLANCED or not all(map(all, top)):
        return widths == {2}
    firsts, lasts = ({row[place] for row in top} for place in (0, -1))
    return widths == {2} or len(firsts) < len(top) or len(lasts) < len(top) / 20


def _as_lists(table: Table, is_named_so: bool, options: Options) -> Links | None:
    """An adjacency list has one row for a node. If every neighbour has a row too, it is sure."""
    if any(map(_is_no_node, itertools.chain(*table.rows[:2]))) or _is_plainly_of_links(table.rows):
        return None
    titled, top = lists.has_header(table.rows), table.rows[0]
    if titled and len(top) > 1 and not (is_named_so or headings.names_neighbours(top[1])):
        return None
    rows = [list(filter(None, row)) if "" in row else row for row in table.rows[titled:]]
    widths, heads = set(map(len, rows)), {row[0] for row in rows if row}
    is_distinct = len(heads) == len(rows)
    if not all(widths) or max(widths, default=0) < 2 or not (is_distinct or len(widths) > 2):
        return None
    cells = set(itertools.chain.from_iterable(rows))
    is_worded = is_distinct and not any(map(NUMBER.fullmatch, cells))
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
    if konect.declared(lines.comments) or ends.commented_ends(lines, top[0]):
        return edge_lists.of_table(lines.table(), options)
    if table := arrows.split(lines):
        return edge_lists.of_table(table, options)
    if rows := lists.with_colons(lines):
        return lists.of_lists(rows, options)
    if _is_edge_index(top):
        raise InputError(
            "this looks like an edge index, with a link in each column. Transpose it, so that each "
            "line is a link. If each line is one already, give --columns 1,2; if it is a matrix, "
            "--format matrix."
        )
    if found := matrices.recognise(lines, options):
        return found
    table = lines.table()
    if options.header is False or not tables.find_header(table, headings.named_ends):
        if rows := lists.within_cells(table):
            return lists.of_lists(rows, options)
        _refuse_if_unheaded(table.rows)
        found = _as_matrix_market(table, options) or _as_sif(table, options)
        found = found or _as_lists(table, bool(suffixes & _OF_LISTS), options)
    return found or edge_lists.of_table(table, options)
