"""Test whether a table has some layout other than that of an edge list.

The layouts are METIS, Matrix Market without its banner, SIF, adjacency lists, and an edge index
(a transposed edge list). Adjacency matrices are recognised in `matrices`.

In METIS, line i below a header lists the neighbours of node i. In Matrix Market, a line of sizes is
followed by a line for each entry of the matrix. In SIF, a line holds a node, a relation such as
"binds", and the node's targets. In an adjacency list, it holds a node and its neighbours.
"""

import itertools
import re

from jaxgraphs.io import grids
from jaxgraphs.io.detect import columns, headings
from jaxgraphs.io.networks import AS_EDGE_LIST, adjacency_links, ambiguity, is_reciprocal
from jaxgraphs.io.tables import MISSING, NUMBER, Table

AS_LISTS = ("a node and its neighbours on each line", "--format adjlist")  # for `ambiguity`
# The commonest relations in the SIF files of Cytoscape and Pathway Commons.
_RELATIONS = frozenset(
    "pp pd pr rc cr gl pm mp interacts interacts-with activates inhibits binds in-complex-with "
    "controls-state-change-of controls-expression-of".split()
)
_LIST_SUFFIXES = {".adjlist", ".adj", ".adjacency"}
# Quick tests of a long table look at this many rows. More would be surer, but would slow down
# the reading of every edge list.
_QUICK_ROWS = 2000


def metis_header(text: str) -> list[int] | None:
    """Return the four numbers of a METIS header, or None if the text begins with none.

    They are the numbers of nodes and links, the code that says which sizes and weights the lines
    hold, and the number of weights that a node has. The last two are 0 if they are left out.
    """
    numbers = r"(\d{1,18}[ \t]+\d{1,18}(?:[ \t]+0*[01]{1,3}(?:[ \t]+\d{1,4})?)?)[ \t]*\n"
    match = re.match(rf"(?:\s|%.*)*+{numbers}", text)
    return [*map(int, match[1].split()), 0, 0][:4] if match else None


def is_metis(text: str, suffixes: set[str]) -> bool | None:
    """Return whether a file is meant to be METIS, or None if only parsing it can tell."""
    if ".metis" in suffixes:
        return True
    # METIS has a line for each node, so a header that promises over twice as many is not one.
    if (header := metis_header(text)) is None or header[0] > 2 * text.count("\n") + 2:
        return False
    nodes, links = header[:2]
    filled = len(re.findall(r"(?m)^[ \t]*\d", text)) - 1  # lines below the header
    return None if links and filled <= nodes else False


def refuse_headless_metis(rows: list[list[str]]) -> None:
    """Refuse METIS that lacks its header: line i lists the neighbours of i, which each list i."""
    if len(rows) < 4 or all(len(row) < 3 for row in rows[:_QUICK_ROWS]):
        return
    for first in (0, 1):  # the number of the first node
        if all(
            cell.isdecimal()
            and 0 <= int(cell) - first < len(rows)
            and int(cell) != node
            and str(node) in rows[int(cell) - first]
            for node, row in enumerate(rows[:_QUICK_ROWS], first)
            for cell in row
        ):
            raise ambiguity(
                "line i seems to list the neighbours of node i",
                (
                    "such a list of neighbours",
                    "each line its node's number as a first cell, and use --format adjlist",
                ),
                AS_EDGE_LIST,
            )


def is_matrix_market(table: Table) -> bool:
    """Return whether the first row gives a matrix's numbers of rows, columns and entries."""
    sizes, entries = table.rows[0], table.rows[1:]
    if sizes[2:] != [str(len(entries))] or not entries:
        return False
    for column in (0, 1):
        cells = [row[column] if column < len(row) else "" for row in table.rows]
        if not all(cell.isdecimal() and 1 <= int(cell) <= int(cells[0]) for cell in cells):
            return False
    could_be_link = sizes[0] != sizes[1] and len(entries[0]) > 2
    if could_be_link and len(entries) >= 3:
        raise ambiguity(
            f"line {table.line_numbers[0]} counts the lines below it",
            ("the sizes of a matrix", "--format mtx"),
            ("a link", "--no-header"),
        )
    return not could_be_link


def _is_arrow_or_date(cell: str) -> bool:
    return cell in columns.ARROWS or bool(columns.DATE.match(cell))


def is_edge_index(rows: list[list[str]]) -> bool:
    """Return whether two rows, perhaps under a header of numbers, hold the links' two ends."""
    if not 2 <= len(rows) <= 3 or len(rows[0]) < 3 or len(set(map(len, rows))) > 1:
        return False
    if headings.named_ends([row[0] for row in rows]) and not headings.named_ends(rows[0]):
        return True
    if len(rows) == 3 and not (len(rows[0]) > 3 and grids.are_default_labels(rows[0])):
        return False
    first, second = rows[-2:]
    cells = set(first + second)
    # Rule out a short row, a matrix of 0 and 1, and a later column with two equal cells, which is
    # likelier to be an attribute of two links than a self-loop.
    if len(first) < 4 or cells <= {"0", "1"} or any(map(str.__eq__, first[2:], second[2:])):
        return False
    shares_nodes = not set(first[2:]).isdisjoint(second)
    if all(map(str.isdecimal, cells)):
        return len(first) > 5 or (shares_nodes and columns.density(set(map(float, cells))) > 0.3)
    are_names = not any(_is_arrow_or_date(cell) or NUMBER.fullmatch(cell) for cell in cells)
    return are_names and shares_nodes and not headings.named_ends(first)


def is_sif(table: Table) -> bool:
    """Return whether each row holds a node, a well-known relation and the node's targets.

    If the relations are not well known and the rows differ in length, the table is refused.
    """
    seconds = set(itertools.islice((row[1] for row in table.rows if len(row) > 1), 1000))
    if not seconds or any(map(NUMBER.fullmatch, seconds)) or seconds & columns.ARROWS:
        return False
    rows = [list(filter(None, row)) for row in table.rows]
    widths, relations = set(map(len, rows)), {row[1] for row in rows if len(row) > 1}
    if 2 in widths or any(not relations.isdisjoint(row[:1] + row[2:]) for row in rows):
        return False
    if relations and relations <= _RELATIONS and (widths == {3} or len(widths) > 1):
        return True
    has_nodes = not {row[0] for row in rows}.isdisjoint(cell for row in rows for cell in row[2:])
    if len(widths) > 1 and 0 < len(relations) < len(rows) and (has_nodes or len(relations) == 1):
        raise ambiguity(
            "the lines differ in length",
            ("a node, a relation and its targets", "--format sif"),
            AS_LISTS,
        )
    return False


def has_list_header(rows: list[list[str]]) -> bool:
    """Return whether the first row of an adjacency list is a header."""
    if len(rows[0]) > 1 and headings.is_neighbours(rows[0][1]):
        return True
    numbered = len(rows) > 1 and all(row and row[0].isdecimal() for row in rows[1:1000])
    if numbered or len(rows) < 4 or len(rows[0]) < 3 or not all(rows[0]):
        return numbered and not any(map(str.isdecimal, rows[0]))
    # Among names, it is one if its cells never recur, though all other neighbours have a row.
    cells = set(itertools.chain.from_iterable(rows[1:])) - MISSING
    return cells.isdisjoint(rows[0]) and cells <= {row[0] for row in rows if row}


def _later_cells_are_nodes(rows: list[list[str]]) -> bool:
    """Return whether the cells from the third on look like nodes, and not like weights.

    The rows must be of one length.
    """
    if len(rows) < 2 or any(len(set(row)) < len(row) for row in rows):
        return False
    if not rows[0][0].isdecimal():
        nodes = {cell for row in rows for cell in row[:2]}
        return any(not nodes.isdisjoint(row[2:]) for row in rows)
    # They are nodes if no neighbour is listed twice and the ids have no gap, as in a tree that
    # lists each node's children.
    neighbours = [cell for row in rows for cell in row[1:]]
    ids = {float(cell) for row in rows for cell in row}
    return len(set(neighbours)) == len(neighbours) and columns.density(ids) == 1


def is_adjacency_list(table: Table, suffixes: set[str], directed: bool) -> bool | None:
    """Return whether each row holds a node and its neighbours, or None if it merely could.

    Such a list has one row for each node. It is accepted if the suffix says so, or if every
    neighbour has a row too.
    """
    top = table.rows[:2]
    widths, some = set(map(len, table.rows)), table.rows[:_QUICK_ROWS]
    firsts, lasts = ({row[column] for row in some} for column in (0, -1))
    # A list never repeats a first cell, and its last cells are varied, unlike weights.
    repeats = len(firsts) < len(some) or ("" not in lasts and len(lasts) < len(some) / 20)
    is_plain = widths == {2} or (len(widths) == 1 and len(some) == _QUICK_ROWS and repeats)
    if is_plain or any(map(_is_arrow_or_date, itertools.chain(*top))):
        return False
    has_suffix = bool(suffixes & _LIST_SUFFIXES)
    start = int(has_list_header(table.rows))
    if start and len(top[0]) > 1 and not (has_suffix or headings.is_neighbours(top[0][1])):
        return False
    rows = [list(filter(None, row)) if "" in row else row for row in table.rows[start:]]
    widths, firsts = set(map(len, rows)), {row[0] for row in rows if row}
    is_distinct = len(firsts) == len(rows)
    if not all(widths) or max(widths, default=0) < 2 or not (is_distinct or len(widths) > 2):
        return False
    cells = set(itertools.chain.from_iterable(rows))
    if is_distinct and has_suffix and not any("." in c and NUMBER.fullmatch(c) for c in cells):
        return True
    are_names = is_distinct and not any(map(NUMBER.fullmatch, cells))
    if not (are_names or all(map(str.isdecimal, cells))):
        return False
    has_lone_node = any(len(row) == 1 for row in table.rows[1:])
    # The list is closed if every neighbour has a row of its own.
    is_closed = is_distinct and cells == firsts
    if is_closed and (
        has_lone_node
        or (is_reciprocal(adjacency_links(rows).edges) and (len(rows) > 3 or not directed))
    ):
        return True
    is_ragged = has_lone_node or len(widths - {1}) > 1
    if max(widths) > 2 and (is_ragged or _later_cells_are_nodes([r for r in rows if len(r) > 1])):
        return None
    return False
