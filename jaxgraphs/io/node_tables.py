"""Join a table of the nodes' attributes to a network, by the nodes' ids.

The table has a header and a row for each node. A row of a node that the network lacks adds an
isolated node. Anything else that does not match is refused.
"""

import os
import re
import unicodedata
from collections import Counter

import numpy as np
import pandas as pd

from jaxgraphs.base.errors import InputError, counted
from jaxgraphs.io import atomic, attributes, files, tables
from jaxgraphs.io.networks import Links, Options, declared_modes
from jaxgraphs.io.text import as_text

_ID_HEADINGS = ("id", "nodeid", "node", "vertex", "name", "label")


def _from_file(text: str) -> pd.DataFrame:
    """Return the cells of a table as text, under its header. Titles above that are skipped."""
    table = tables.split_lines(text).table()
    filled = [sum(map(bool, row)) for row in table.rows[: tables.MAX_TITLE_ROWS]]
    table = table.from_row(next((i for i, cells in enumerate(filled) if cells > 1), 0))
    # NodeXL puts the titles of groups of columns above the header, and none above the ids.
    below = table.rows[1] if len(table.rows) > 1 and not table.rows[0][0] else [""]
    if tables.normalize(below[0]) in _ID_HEADINGS and any(below[1:]):
        table = table.from_row(1)
    header, *rows = table.rows
    if all(len(row) == len(header) + 1 and row[-1] for row in rows):  # R's row names
        header = ["", *header]
    for row, line in zip(rows, table.line_numbers[1:], strict=True):
        if any(row[len(header) :]) or (len(row) < len(header) and any(header[len(row) :])):
            raise InputError(
                f"line {line} has {counted(len(row), 'cell')}, but the header has {len(header)}. "
                "Mend it, and quote any cell that holds the delimiter."
            )
    padded = [(row + [""] * len(header))[: len(header)] for row in rows]
    return pd.DataFrame(padded, columns=header, dtype=object)


def _key(name: object, text_ids: bool) -> str:
    """Return the spelling by which an id is matched, in which 7, "7" and "7.0" are alike."""
    text = unicodedata.normalize("NFC", "" if name is None else str(name)).strip()
    return text if text_ids else re.sub(r"^(-?\d+)[.,]0{1,2}$", r"\1", text)


def _id_column(headings: list[str], columns: list[list[str]], nodes: list[str]) -> int:
    """Return the index of the column of ids, which must hold every node.

    Numbers could match by chance, so they are sought only in the first column with a heading, in
    any before it, and under headings such as "id".
    """
    named = [i for i, heading in enumerate(headings) if tables.normalize(heading) in _ID_HEADINGS]
    first = next((i for i, heading in enumerate(headings) if heading), 0)
    are_numbers = all(map(tables.NUMBER.fullmatch, nodes))
    eligible = [*named, *range(first, -1, -1), *(() if are_numbers else range(len(headings)))]
    absent = {i: set(nodes).difference(columns[i]) for i in eligible}
    best = min(absent, key=lambda i: len(absent[i]))
    if lacking := [node for node in nodes if node in absent[best]]:
        raise InputError(
            f"it has no row for {len(lacking)} of the {len(nodes)} nodes, such as {lacking[0]!r}. "
            f"Its column {headings[best]!r} begins with {columns[best][:3]}. Give it a header, and "
            "a row for each node, with the node's name under the heading id."
        )
    rivals = [i for i in (named if best in named else absent) if not absent[i]]
    if are_numbers and not headings[best]:  # it may only count the rows
        rivals += [
            i
            for i in absent
            if all(map(str.isdecimal, columns[i])) and len(set(columns[i])) == len(columns[i])
        ]
    if others := [i for i in rivals if columns[i] != columns[best]]:
        raise InputError(
            f"the ids could be in the column {headings[best] or 'of row labels'!r} or in "
            f"{headings[others[0]]!r}. Give the heading id to the right one, and rename the other."
        )
    return best


def _odd_word(cells: np.ndarray) -> str | None:
    """Return the first cell that is not a number, if most of the cells are numbers."""
    words = [cell for cell in cells if cell and not tables.NUMBER.fullmatch(str(cell))]
    return words[0] if 0 < 2 * len(words) < np.count_nonzero(cells) else None


def _join(found: Links, frame: pd.DataFrame, is_text: bool, options: Options) -> Links:
    """Return the links with the table's attributes. `is_text` says that its cells are unparsed."""
    headings = list(map(str, frame.columns))
    if repeated := [name for name, count in Counter(headings).items() if name and count > 1]:
        raise InputError(f"several columns are named {repeated[0]!r}. Give each its own name.")
    cells = [frame.iloc[:, index].tolist() for index in range(len(headings))]
    keys = [[_key(cell, options.text_ids) for cell in column] for column in cells]
    nodes = [_key(name, options.text_ids) for name in found.names]
    at = _id_column(headings, keys, nodes)
    for ids, owner in ((keys[at], "rows"), (nodes, "nodes of the network")):
        name, count = Counter(ids).most_common(1)[0]
        if count > 1:
            raise InputError(f"{count} {owner} have the id {name!r}. Give each its own.")
    missing = {""} if options.text_ids else tables.MISSING
    row_of = {name: row for row, name in enumerate(keys[at])}
    order = [row_of.pop(node) for node in nodes]  # this leaves the rows of new nodes in `row_of`
    for name in row_of:
        if name in missing or tables.normalize(name) in (*tables.TOTALS, *_ID_HEADINGS):
            raise InputError(f"a row has the id {name!r}, which is no node. Mend or remove it.")
    if is_text and tables.NUMBER.fullmatch(headings[at]):
        raise InputError("its first row is a node. Add a header that names the columns.")
    order += row_of.values()
    joined = {
        key: attributes.as_array([*values, *[None] * len(row_of)])
        for key, values in (found.attributes or {}).items()
    }
    for index, (heading, column) in enumerate(zip(headings, cells, strict=True)):
        if heading and index != at:
            if heading in joined:
                options.notes.append(f"The node table replaces the attribute {heading!r}.")
            array = (
                attributes.from_text(column, missing) if is_text else attributes.as_array(column)
            )
            joined[heading] = array[order]
            if is_text and array.dtype == object and (word := _odd_word(array)):
                options.notes.append(f"{heading!r} was read as text, since it holds {word!r}.")
    if not row_of:
        return found._replace(attributes=joined)
    has_text_names = all(isinstance(name, str) for name in found.names)
    added = list(row_of) if has_text_names else [cells[at][row] for row in row_of.values()]
    options.notes.append(
        f"The node table adds {counted(len(added), 'isolated node')}, such as {added[0]!r}."
    )
    modes = found.modes
    if modes is not None:  # -1 stands for an unknown mode
        declared = declared_modes(joined)
        modes = np.append(modes, [-1] * len(added)) if declared is None else declared
    return found._replace(names=[*found.names, *added], modes=modes, attributes=joined)


def join(found: Links, table: object, encoding: str | None, options: Options) -> Links:
    """Give the nodes the attributes in a table, which is a file's name or a pandas DataFrame."""
    if isinstance(table, str | os.PathLike):
        with files.named(f"the node table {table}"):
            content = files.read_bytes(atomic.as_path(table))
            text = as_text(content, encoding, options.notes, usual=("nodes", "vertices"))
            return _join(found, _from_file(text), True, options)
    with files.named("the node table"):
        if not isinstance(table, pd.DataFrame):
            raise InputError(f"expected a file name or a DataFrame, not {type(table).__name__}.")
        labels = ["" if name is None or name in table else name for name in table.index.names]
        return _join(found, table.reset_index(names=labels, allow_duplicates=True), False, options)
