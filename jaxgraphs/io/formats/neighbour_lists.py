"""Formats with a node and its neighbours on each line: adjacency lists, METIS and SIF."""

import re
import unicodedata

import numpy as np

from jaxgraphs.base import checks
from jaxgraphs.base.errors import InputError
from jaxgraphs.graphs.batch import pair_codes
from jaxgraphs.io import tables
from jaxgraphs.io.detect import headings
from jaxgraphs.io.networks import Links, Options, as_pairs
from jaxgraphs.io.tables import Table

AS_LISTS = ("a node and its neighbours on each line", "--format adjlist")
_AFTER_COLON = re.compile(r"\s*([^\s:,;]+)\s*:(\s.*|[\d ,]*)")
_PARTS = re.compile(r"[^\s,;|\[\](){}'\"]+")


def _of_rows(rows: list[list[str]]) -> tuple[list[str], np.ndarray]:
    """Nodes are numbered in the order of their own rows, and then of first mention."""
    rows = [[unicodedata.normalize("NFC", cell) for cell in row if cell] for row in rows]
    places = {name: place for place, name in enumerate(dict.fromkeys(row[0] for row in rows))}
    pairs = [
        (places[row[0]], places.setdefault(cell, len(places))) for row in rows for cell in row[1:]
    ]
    return list(places), as_pairs(pairs)


def is_mutual(edges: np.ndarray, nodes: int) -> bool:
    """Whether each link is listed from both its ends."""
    forth, back = (np.sort(pair_codes(each, nodes, True)) for each in (edges, edges[:, ::-1]))
    return np.array_equal(forth, back)


def with_colons(lines: tables.Lines) -> list[list[str]] | None:
    """The rows, if each line is like "1: 2 3"."""
    rows = []
    for line in lines.lines:
        if not (match := _AFTER_COLON.fullmatch(line)):
            return None
        listed = match[2].split(",") if "," in match[2] else match[2].split()
        rows.append([match[1], *(cell.strip(" \t[]{}'\"") for cell in listed)])
    return rows


def within_cells(table: Table) -> list[list[str]] | None:
    """The rows, if the second of two columns holds lists of nodes, such as "2;3"."""
    rows = table.rows
    if any(len(row) > 2 for row in rows) or not any(
        len(_PARTS.findall(row[-1])) > 1 for row in rows[:1000]
    ):
        return None
    heads, parts = {row[0] for row in rows}, [_PARTS.findall("".join(row[1:])) for row in rows]
    if len(heads) < len(rows) or any(len(_PARTS.findall(head)) > 1 for head in heads):
        return None  # names such as "(0, 1)" have parts of their own
    several = [cells for cells in parts if len(cells) > 1]
    are_nodes = [all(cell in heads or cell.isdigit() for cell in cells) for cells in several]
    decimal = all(tables.NUMBER.fullmatch(row[-1]) for row in rows[1:])
    if 2 * sum(are_nodes) <= len(several) or (decimal and not heads.issuperset(several[0])):
        return None
    return [[row[0], *cells] for row, cells in zip(rows, parts, strict=True)]


def lists_both_ends(rows: list[list[str]]) -> bool:
    names, edges = _of_rows(rows)
    return is_mutual(edges, len(names))


def has_header(rows: list[list[str]]) -> bool:
    if len(rows[0]) > 1 and headings.names_neighbours(rows[0][1]):
        return True
    numbered = len(rows) > 1 and all(row and row[0].isdecimal() for row in rows[1:1000])
    return numbered and not any(map(str.isdecimal, rows[0]))


def of_lists(rows: list[list[str]], options: Options) -> Links:
    if not (rows := rows[has_header(rows) if options.header is None else options.header :]):
        raise InputError("there is a header but no link. Check the file.")
    if not all(row and row[0] for row in rows):
        raise InputError("a line of the adjacency list has neighbours but no node. Mend it.")
    names, edges = _of_rows(rows)
    heads = {row[0] for row in rows}
    for name in names[len(heads) :]:
        weighted = re.fullmatch(r"(.+?)[:,(][-+.\deE]+\)?", name)
        if (weighted and weighted[1] in heads) or re.fullmatch(r"-?\d+\.\d+", name):
            raise InputError(f"{name!r} looks like a weight. Save the links as an edge list.")
    options.notes.append("Each line was read as a node and its neighbours.")
    if not options.directed and is_mutual(edges, len(names)):
        edges = edges[edges[:, 0] <= edges[:, 1]]
    return Links(names, edges, None)


def parse_adjlist(text: str, options: Options) -> Links:
    lines = tables.lines_of(text, options.delimiter)
    if (rows := with_colons(lines)) is None:
        table = lines.table()
        rows = within_cells(table) or table.rows
    return of_lists(rows, options)


def parse_sif(text: str, options: Options) -> Links:
    """A node, a relation and its targets. As in Cytoscape, any tab makes tabs the delimiter."""
    delimiter = options.delimiter or ("\t" if re.search(r"\S\t+\S", text) else " ")
    return of_interactions(tables.split(text, delimiter), options)


def of_interactions(table: Table, options: Options) -> Links:
    titled = bool(headings.named_ends(table.rows[0])) if options.header is None else options.header
    rows = [[cell for cell in row if cell] for row in table.rows[titled:]]
    for row, line in zip(rows, table.lines[titled:], strict=True):
        if len(row) in (0, 2):
            raise InputError(f"line {line}: SIF wants a node, a relation and a target. Add one.")
        if not titled and any(re.fullmatch(r"-?\d+\.\d+", cell) for cell in row[3:]):
            raise InputError(
                f"line {line}: SIF holds no weights. To ignore them, give --columns 1,3."
            )
    return Links(*_of_rows([row[:1] + row[2 : 3 if titled else None] for row in rows]), None)


def metis_header(text: str) -> list[int] | None:
    """The numbers of nodes and links, the code of what else lines hold, and the node's weights."""
    numbers = r"(\d{1,18}[ \t]+\d{1,18}(?:[ \t]+0*[01]{1,3}(?:[ \t]+\d{1,4})?)?)[ \t]*\n"
    match = re.match(rf"(?:\s|%.*)*+{numbers}", text)
    return [*map(int, match[1].split()), 0, 0][:4] if match else None


def parse_metis(text: str, options: Options) -> Links:
    if (header := metis_header(text + "\n")) is None:
        raise InputError("METIS begins with the numbers of nodes and links. Add that line.")
    nodes, links, code, weights = header
    checks.fits_in_memory(f"{nodes:,} names", 100 * checks.size("nodes", nodes), "Check line 1.")
    skipped, step = code // 100 + code // 10 % 10 * max(weights, 1), 1 + code % 10
    lines = [line for line in text.split("\n") if not line.lstrip().startswith("%")]
    first = next(index for index, line in enumerate(lines) if line.strip()) + 1
    rows = [line.split()[skipped::step] for line in lines[first:]]
    cells = [cell for row in rows for cell in row]
    ends = np.array(
        [int(cell) - 1 if cell.isdecimal() and len(cell) < 10 else -1 for cell in cells]
    )
    edges = as_pairs(np.stack([np.repeat(np.arange(len(rows)), list(map(len, rows))), ends], 1))
    cause = None
    if len(edges) != 2 * links:
        cause = f"its lines name {len(edges)} neighbours, and {links} links need {2 * links}"
    elif links and not 0 <= edges.min() <= edges.max() < nodes:
        cause = f"the nodes and their lines must run from 1 to {nodes}"
    elif not is_mutual(edges, nodes):
        cause = "a link is not listed at both its ends. A node with no link needs an empty line"
    if cause:
        raise InputError(f"not valid METIS: {cause}. Mend it, or give --format.")
    options.notes.append("It was read as METIS: line i lists the neighbours of node i.")
    return Links(list(map(str, range(1, nodes + 1))), edges[edges[:, 0] <= edges[:, 1]])
