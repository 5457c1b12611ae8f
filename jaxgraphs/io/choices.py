"""Apply the user's choice of an edge list's columns, `columns`, and of its rows, `where`."""

import numpy as np

from jaxgraphs.base.errors import InputError, counted
from jaxgraphs.io import grids, tables
from jaxgraphs.io.detect import ends, pairs
from jaxgraphs.io.detect.ends import Ends
from jaxgraphs.io.networks import Options
from jaxgraphs.io.tables import Table


def _column_index(wanted: int | str, names: list[str]) -> int | None:
    """Return the index of a column that the user gave by its name, or by its number from 1."""
    if not isinstance(wanted, str):
        return wanted - 1
    for form in (str, tables.normalize):  # an exact match takes precedence
        if found := [i for i, name in enumerate(names) if form(name) == form(wanted)]:
            if len(found) > 1:
                raise InputError(f"several columns are named {wanted!r}. Give their numbers.")
            return found[0]
    return None


def chosen_ends(table: Table, wanted: tuple[int | str, ...], header: bool | None) -> Ends:
    """Locate the columns that the user chose."""

    def locate(names: list[str]) -> tuple[int, ...] | None:
        found = [index for each in wanted if (index := _column_index(each, names)) is not None]
        return tuple(found) if len(set(found)) == len(wanted) else None

    if pair := locate([]):  # all are numbers
        start = ends.first_link_row(table, pair, header)
    elif header is not False and (found := tables.find_header(table, locate)):
        start, pair = found[0] + 1, found[1:]
    else:
        start, pair = 0, locate(ends.comment_above(table, table.line_numbers[0]))
    if pair is None:
        raise InputError(
            f"{' and '.join(map(repr, wanted))} do not name two different columns. Give their "
            f"names or their numbers.{tables.preview(table)}"
        )
    names = ends.column_names(table, start)
    if max(pair) >= (width := max(map(len, table.rows[start:]))):
        raise InputError(
            f"the table has {counted(width, 'column')}, so there is no column {max(pair) + 1}. "
            "Check --columns."
        )
    return Ends(start, pair, names)


def linked_rows(table: Table, found: Ends, edges: np.ndarray, options: Options) -> np.ndarray:
    """Return whether each row of the body is a link, which it is not if its value is zero.

    If the user names no column, one is sought only in a list of all pairs.
    """
    rows, where = table.rows[found.start :], options.where
    if where is None:
        index = pairs.find_link_column(table, found, edges)
    elif (index := _column_index(where, found.header)) is None and where != "all":
        raise InputError(f"no column is named {where!r}. Check --where.{tables.preview(table)}")
    if index is None:
        return np.ones(len(rows), bool)
    values = grids.column(rows, index)
    if values is None or index in found.columns or index >= max(map(len, rows)):
        raise InputError(
            "--where must name a column, other than the ends, of numbers, of true and false, or "
            f"of yes and no. Column {index + 1} is not one.{tables.preview(table)}"
        )
    if (missing := np.isnan(values) & (edges[:, 0] != edges[:, 1])).any():
        raise InputError(
            f"line {table.line_numbers[found.start + missing.argmax()]}: column {index + 1} does "
            "not say whether this pair is linked. Write 0 if it is not. If each row is a link, "
            "give --where all."
        )
    is_link = np.nan_to_num(values) != 0
    if not is_link.any():
        raise InputError(
            f"column {index + 1} is 0 in every row, so there is no link. Check --where."
        )
    options.notes.append(
        f"A 0 or a blank in column {index + 1} was read as no link, in "
        f"{counted((~is_link).sum(), 'row')}. If each row is a link, give --where all."
    )
    return is_link
