"""Edge lists. Where a file can be read in two ways, it is refused with the line and the remedy."""

import re
from collections import Counter

import numpy as np

from jaxgraphs.base.errors import InputError
from jaxgraphs.io import ids, tables
from jaxgraphs.io.detect import columns, ends, headings
from jaxgraphs.io.detect.columns import Column, Pair
from jaxgraphs.io.detect.ends import Ends
from jaxgraphs.io.formats import arrows, konect
from jaxgraphs.io.networks import Links, Options, of_two_modes, two_readings
from jaxgraphs.io.tables import NUMBER, Table

_MARKUP = re.compile(r"[(\[{][^)\]}]*|[^(\[{]*[)\]}][;,]?|.*[;:,]")  # which no whole column has


def _check_shape(table: Table, found: Ends) -> None:
    widths = Counter(map(len, table.rows[found.start :]))
    usual, last = widths.most_common(1)[0][0], max(found.columns)
    if len(widths) == 1 and usual > last:
        return
    for row, line in zip(table.rows[found.start :], table.lines[found.start :], strict=True):
        longer = table.delimiter == " " and len(row) != usual
        longer = longer and (len(row) > last + 3 or not all(map(NUMBER.fullmatch, row[last + 1 :])))
        is_extended = len(row) > max(usual, len(found.header)) and any(row[usual:])
        if len(row) <= last or longer or (is_extended and not tables.is_numeric(row)):
            raise InputError(
                f"line {line}: {table.delimiter.join(row)[:60]!r} has {len(row)} "
                f"column{'s' * (len(row) != 1)}, not {max(usual, last + 1)}. Each line must hold a "
                "link's two ends; quote names that hold the delimiter, or give --delimiter."
            )


def _check_rows(table: Table, found: Ends, options: Options) -> None:
    """Refuse a row of totals, and the syntax of other formats."""
    rows = table.rows[found.start :]
    last = "".join(rows[-1][column] for column in found.columns)
    label = "" if 0 in found.columns else rows[-1][0]
    if {tables.plain(last), tables.plain(label)} & tables.TOTALS:
        raise InputError(f"line {table.lines[-1]}: this row is a total, and not a link. Remove it.")
    if options.text_ids or headings.named_ends(found.header):
        return
    for column in found.columns:
        if all(_MARKUP.fullmatch(row[column]) for row in rows):
            raise InputError(
                f"line {table.lines[found.start]}: {rows[0][column][:30]!r} and all below it hold "
                "punctuation of some other format. Remove it, or keep it with --text-ids."
            )


def _are_two_kinds(table: Table, found: Ends, is_shared: bool, options: Options) -> bool:
    """Whether each column has nodes of its own. `is_shared`: some id is in both."""
    if options.bipartite is not None:
        return options.bipartite
    names = [found.header[place] for place in found.columns if place < len(found.header)]
    kinds = headings.count_modes(*names) if len(names) == 2 else None
    if not is_shared or kinds == 1 or konect.declared(table.comments):
        return kinds == 2
    pair = Pair(*(Column(table.rows[found.start :], place) for place in found.columns))
    if kinds == 2 or (pair.kind == "whole" and columns.may_be_numbered_apart(pair, bool(names))):
        if kinds == 2 and pair.kind == "whole":
            return True
        if kinds == 2 and pair.overlap > 0.2:
            return False
        raise two_readings(
            f"{min(pair.shared, default='an id')!r} is in both columns",
            ("two nodes, of two kinds", "--bipartite"),
            ("one node", "--no-bipartite"),
        )
    return False


def _with_modes(
    table: Table, found: Ends, names: list[str], edges: np.ndarray, options: Options
) -> Links:
    used = [np.bincount(side[side >= 0], minlength=len(names)) > 0 for side in edges.T]
    is_shared = bool((used[0] & used[1]).any())
    is_konect = konect.declared(table.comments)[:1] == ["bip"]
    is_declared = is_konect or _are_two_kinds(table, found, is_shared, options)
    if not (is_konect or (is_declared and is_shared)):
        return Links(
            names, edges, None, None if is_shared else used[1].astype(int), not is_declared
        )
    left, right = ([names[i] for i in np.flatnonzero(side)] for side in used)
    places = np.cumsum(used, axis=1) - 1
    links = of_two_modes(left, right, places[[0, 1], edges], ("left", "right"))
    options.notes.append("Each column has its own nodes, even where two ids are alike.")
    return links._replace(edges=np.where(edges < 0, -1, links.edges))


def of_table(table: Table, options: Options) -> Links:
    found, notes = ends.find(table, options), options.notes
    _check_shape(table, found)
    _check_rows(table, found, options)
    rows, (first, second) = table.rows[found.start :], found.columns
    if found.start:
        notes.append(f"Links begin at line {table.lines[found.start]}, below a header or title.")
    if len(rows[0]) > 2:
        notes.append(f"The ends are in columns {first + 1} and {second + 1}; others are ignored.")
    links = _with_modes(table, found, *ids.numbered(table, found, options), options)
    if konect.declared(table.comments)[:1] == ["asym"]:
        links = links._replace(directed=True)
    if (remaining := konect.remaining(table, rows, options)) is not None:
        links = links._replace(edges=links.edges[remaining])
    if found.columns == (0, 2) and all(row[1] in arrows.ARROWS for row in rows):
        links = arrows.oriented(links, table, rows, options)
    if (partial := (links.edges < 0).any(axis=1)).any():
        notes.append(
            f"{partial.sum()} rows have a missing end, such as NA, and give a node but no link. "
            "If that is a name, use --text-ids."
        )
    return links._replace(edges=links.edges[~partial])


def parse(text: str, options: Options) -> Links:
    lines = tables.lines_of(text, options.delimiter)
    return of_table(arrows.split(lines) or lines.table(), options)
