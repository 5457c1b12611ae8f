"""Read the formats that give a node's neighbours on one line: adjacency lists, SIF and METIS.

SIF is Cytoscape's simple interaction format. METIS is the input of the graph partitioner of that
name (Karypis and Kumar, 1998).
"""

import re

import numpy as np

from jaxgraphs.base import checks
from jaxgraphs.base.errors import InputError, counted
from jaxgraphs.io import tables
from jaxgraphs.io.detect import headings, layouts
from jaxgraphs.io.networks import Links, Options, adjacency_links, as_pairs, is_reciprocal
from jaxgraphs.io.tables import Lines, Table

_COLON_LINE = re.compile(r"\s*([^\s:,;]+)\s*:(\s.*|[\d ,]*)")
_LIST_ITEM = re.compile(r"[^\s,;|\[\](){}'\"]+")


def split_at_colons(lines: Lines) -> list[list[str]] | None:
    """Return rows of a node and its neighbours, if every line has the form "1: 2 3"."""
    rows = []
    for line in lines.lines:
        if not (match := _COLON_LINE.fullmatch(line)):
            return None
        listed = match[2].split(",") if "," in match[2] else match[2].split()
        rows.append([match[1], *(cell.strip(" \t[]{}'\"") for cell in listed)])
    return rows


def split_second_cells(table: Table) -> list[list[str]] | None:
    """Return rows of a node and its neighbours, if the second of two cells is a list like "2;3"."""
    rows = table.rows
    if any(len(row) > 2 for row in rows) or not any(
        len(_LIST_ITEM.findall(row[-1])) > 1 for row in rows[:1000]
    ):
        return None
    nodes = {row[0] for row in rows}
    if len(nodes) < len(rows) or any(len(_LIST_ITEM.findall(node)) > 1 for node in nodes):
        return None  # a name such as "(0, 1)" only looks like a list
    lists = [_LIST_ITEM.findall("".join(row[1:])) for row in rows]
    several = [items for items in lists if len(items) > 1]
    are_nodes = [all(item in nodes or item.isdigit() for item in items) for items in several]
    could_be_decimals = all(tables.NUMBER.fullmatch(row[-1]) for row in rows[1:])
    # Most of the lists must hold nodes, and a cell such as "2,5" must not be a decimal number.
    if 2 * sum(are_nodes) <= len(several) or (could_be_decimals and not nodes >= set(several[0])):
        return None
    return [[row[0], *items] for row, items in zip(rows, lists, strict=True)]


def from_rows(rows: list[list[str]], options: Options) -> Links:
    """Return the links of an adjacency list.

    If every link is listed at both its ends, each counts once, unless directions are kept.
    """
    start = layouts.has_list_header(rows) if options.header is None else options.header
    if not (rows := rows[start:]):
        raise InputError("there is a header but no link. Check the file.")
    if not all(row and row[0] for row in rows):
        raise InputError("a line of the adjacency list has neighbours but no node. Mend it.")
    nodes = {row[0] for row in rows}
    if not options.text_ids:  # NA pads a short row, unless it has a row of its own
        padding = tables.MISSING - nodes
        rows = [[cell for cell in row if cell not in padding] for row in rows]
    names, edges, *_ = adjacency_links(rows)
    for name in names[len(nodes) :]:  # the neighbours that have no row of their own
        weighted = re.fullmatch(r"(.+?)[:,(][-+.\deE]+\)?", name)
        if (weighted and weighted[1] in nodes) or re.fullmatch(r"-?\d+\.\d+", name):
            raise InputError(f"{name!r} looks like a weight. Save the links as an edge list.")
    options.notes.append("Each line was read as a node and its neighbours.")
    if not options.directed and is_reciprocal(edges):
        edges = edges[edges[:, 0] <= edges[:, 1]]
    return Links(names, edges, None)


def parse_adjlist(text: str, options: Options) -> Links:
    """Read an adjacency list in any of its three forms: "1 2 3", "1: 2 3" or "1,2;3"."""
    lines = tables.split_lines(text, options.delimiter)
    if (rows := split_at_colons(lines)) is None:
        table = lines.table()
        rows = split_second_cells(table) or table.rows
    return from_rows(rows, options)


def from_sif_table(table: Table, options: Options) -> Links:
    """Return the links of rows that hold a node, a relation and its targets.

    Below a header, a row has one target, and any later cells are attributes.
    """
    headed = bool(headings.named_ends(table.rows[0])) if options.header is None else options.header
    rows = [[cell for cell in row if cell] for row in table.rows[headed:]]
    for row, line in zip(rows, table.line_numbers[headed:], strict=True):
        if len(row) in (0, 2):
            raise InputError(
                f"line {line}: SIF needs a node, a relation and a target. Add what is missing."
            )
        if not headed and any(re.fullmatch(r"-?\d+\.\d+", cell) for cell in row[3:]):
            raise InputError(
                f"line {line}: SIF holds no weights. To ignore them, give --columns 1,3."
            )
    return adjacency_links([row[:1] + (row[2:3] if headed else row[2:]) for row in rows])


def parse_sif(text: str, options: Options) -> Links:
    """Read SIF. As in Cytoscape, any tab between two cells makes tabs the delimiter."""
    delimiter = options.delimiter or ("\t" if re.search(r"\S\t+\S", text) else " ")
    return from_sif_table(tables.split_lines(text, delimiter).table(), options)


def parse_metis(text: str, options: Options) -> Links:
    """Read METIS: below a header, line i lists the neighbours of node i, counted from 1."""
    if (header := layouts.metis_header(text + "\n")) is None:
        raise InputError("METIS begins with the numbers of nodes and links. Add that line.")
    nodes, links, code, weights = header
    checks.fits_in_memory(f"{nodes:,} names", 100 * checks.size("nodes", nodes), "Check line 1.")
    # The code's three digits say whether a line begins with the node's size, whether the node's
    # weights come next, and whether a weight follows each neighbour.
    skipped, step = code // 100 + code // 10 % 10 * max(weights, 1), 1 + code % 10
    lines = [line for line in text.split("\n") if not line.lstrip().startswith("%")]
    first = next(index for index, line in enumerate(lines) if line.strip()) + 1
    rows = [line.split()[skipped::step] for line in lines[first:]]
    sources = np.repeat(np.arange(len(rows)), list(map(len, rows)))
    # A cell that is no node's number becomes -1, which the test of the range refuses.
    targets = [int(c) - 1 if c.isdecimal() and len(c) < 10 else -1 for row in rows for c in row]
    edges = as_pairs(np.stack([sources, np.array(targets)], axis=1))
    if len(edges) != 2 * links:
        cause = (
            f"its lines name {counted(len(edges), 'neighbour')}, but the number of links in its "
            f"header calls for {2 * links}"
        )
    elif links and not 0 <= edges.min() <= edges.max() < nodes:
        cause = f"the nodes and their lines must run from 1 to {nodes}"
    elif not is_reciprocal(edges):
        cause = "a link is not listed at both its ends. A node with no link needs an empty line"
    else:
        options.notes.append("It was read as METIS: line i lists the neighbours of node i.")
        return Links(list(map(str, range(1, nodes + 1))), edges[edges[:, 0] <= edges[:, 1]])
    raise InputError(f"this is not valid METIS: {cause}. Mend it, or give --format.")
