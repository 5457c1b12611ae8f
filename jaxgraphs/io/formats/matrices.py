"""Adjacency matrices as text: plain or labelled, square or two-mode."""

import re

import numpy as np
from scipy import sparse

from jaxgraphs.base.errors import InputError
from jaxgraphs.io import grids, libraries, tables
from jaxgraphs.io.detect import headings
from jaxgraphs.io.formats.neighbour_lists import AS_LISTS
from jaxgraphs.io.grids import Grid, are_counting
from jaxgraphs.io.networks import Links, Options, of_two_modes, two_readings
from jaxgraphs.io.tables import Lines

_EXAMINED = 500  # rows, of a table that is too tall to be square
_TWO_MODES = ("rows and columns of two kinds", "--bipartite")
_AS_LIST = ("an edge list", "--columns 1,2")
_ONE_MODE = ("rows and columns of one kind", "--no-bipartite")


def _is_sparse(grid: Grid) -> bool:
    """Whether zeros are common in all parts, the columns that would be the ends included."""
    (height, width), ends = grid.values.shape, grid.values[:, :2]
    zeros = (ends.toarray() == 0).mean(axis=0)
    later = 1 - (grid.values.nnz - ends.nnz) / height / (width - 2) if width > 2 else 1
    return (zeros.all() and zeros.mean() >= 0.25 and later > 0) or (
        width > 4 and zeros.any() and later > 0.5 and height * zeros.mean() >= 1
    )


def _has_like_columns(grid: Grid) -> bool:
    """Whether the first two columns are like the rest, as ends and attributes seldom are."""
    height, width = grid.values.shape
    if width < 4 or (grid.header and width < 6):
        return False
    has_fractions = (np.nan_to_num(grid.values[:, :2].toarray(), posinf=0) % 1 != 0).any(axis=0)
    largest = abs(grid.values).max(axis=0).toarray().ravel()
    alike = largest.max() <= 4 * largest.min() and (1 < height <= width or width > 5)
    return bool(alike or has_fractions.all())


def _of_two_columns(grid: Grid, is_named: bool) -> bool | None:
    if is_named:
        return grid.is_binary or (None if _is_sparse(grid) or not grid.header[0] else False)
    first, second = grid.values.toarray().T
    is_list = len(first) < 2 or (len(first) == 2 and (first != second).all() and not grid.rows)
    return None if grid.is_binary and not is_list and not (grid.header and not grid.rows) else False


def _verdict(grid: Grid) -> bool | None:
    """Whether this is a matrix and no edge list. None if it could be either."""
    height, width = grid.values.shape
    is_named = bool(grid.header) and grid.has_worded_labels
    if grid.has_same_labels or (grid.is_binary and width > 3 and (grid.is_hollow or is_named)):
        return True
    has_roles = headings.named_ends(grid.header) or any(map(headings.is_attribute, grid.columns))
    if width < 2 or has_roles or len(set(grid.rows)) < len(grid.rows) - 1:
        return False
    if width == 2:
        return _of_two_columns(grid, is_named)
    if grid.is_binary:
        return height > 1 or width > 3 or is_named
    symmetric = libraries.is_symmetric(grid.values)
    if (grid.is_hollow and (symmetric or width > 4)) or (symmetric and width > 3):
        return True
    if is_named:
        return _is_sparse(grid) or None
    is_possible = grid.is_hollow or symmetric or _is_sparse(grid) or _has_like_columns(grid)
    return None if is_possible else False


def recognise(lines: Lines, options: Options) -> Links | None:
    """The links, if the table is a matrix. If it could as well be an edge list, it is refused."""
    width = len(tables.cells(lines.lines[-1], lines.delimiter))
    limit = _EXAMINED if len(lines.lines) > width + _EXAMINED else None
    try:
        grid = grids.read(lines, options.header, limit)
    except ValueError:
        if grids.is_damaged(lines) and not headings.named_ends(next(lines.rows())[1]):
            raise
        return None
    verdict = _verdict(grid)
    if verdict is None:
        is_cornered = len(grid.header) > 2 and not grid.header[0]
        readings = [("an edge list", "--columns 2,3") if is_cornered else _AS_LIST]
        if grid.is_square and limit is None:
            readings.append(("an adjacency matrix", "--format matrix"))
        firsts = grid.values[:, :1].toarray().ravel()
        if not grid.header and sorted(firsts - firsts.min()) == list(range(len(firsts))):
            readings.append(AS_LISTS)
        readings.append(("a matrix of two kinds of node", "--format matrix --bipartite"))
        raise two_readings("this table of numbers can be read in several ways", *readings)
    if not verdict:
        return None
    return _links(grid if limit is None else grids.read(lines, options.header), options)


def _check(grid: Grid) -> None:
    for labels in (grid.rows, grid.columns):
        if len(set(labels)) < len(labels) or "" in labels:
            raise InputError(
                "a label of the matrix is repeated or missing. Give each node its own."
            )
        if labels and tables.plain(labels[-1]) in (*tables.TOTALS, "all"):
            raise InputError(f"{labels[-1]!r} holds totals, and is not a node. Remove it.")
    entries = grid.values.tocoo() if np.isnan(grid.values.data).any() else None
    if entries is not None:
        unknown = np.isnan(entries.data) & ((entries.row != entries.col) | (not grid.is_square))
        is_half = grid.is_square and 2 * unknown.sum() == np.prod(entries.shape) - entries.shape[0]
        if unknown.any() and not is_half:
            raise InputError(
                f"line {grid.lines[entries.row[unknown][0]]}: an entry is missing. Write 0 if "
                "there is no link."
            )
        grid.values.data[np.isnan(grid.values.data)] = 0
        grid.values.eliminate_zeros()


def _has_two_modes(grid: Grid, options: Options) -> bool:
    """Where the labels do not show the rows and columns to be the same nodes."""
    if options.bipartite is not None:
        return options.bipartite
    rows, columns = (  # R puts an X before a name in a header, and points in place of spaces
        set() if are_counting(side) else {tables.plain(re.sub(r"^X(?=\d)", "", n)) for n in side}
        for side in (grid.rows, grid.columns)
    )
    (height, width), mirrored = grid.values.shape, libraries.is_symmetric(grid.pattern)
    if rows and columns:
        if rows.isdisjoint(columns) and not (mirrored and grid.is_hollow and height > 2):
            return True
        raise two_readings("the labels of the rows and columns differ", _TWO_MODES, _ONE_MODE)
    if not grid.is_square:
        if options.format or (grid.rows and grid.columns and (rows or columns)):
            return True
        has_no_loop = (grid.pattern[:, :2].sum(axis=1) == 1).all()
        could_be_list = not grid.has_worded_labels if grid.rows else has_no_loop
        readings = [_TWO_MODES] + [_AS_LIST] * bool(could_be_list and not grid.columns)
        cause = f"this adjacency matrix has {height} rows and {width} columns"
        raise two_readings(f"{cause}, so it may have lost some", *readings)
    if not (mirrored or grid.is_hollow or options.format or options.directed):
        cause = "this adjacency matrix is not symmetric, and its diagonal is not empty"
        raise two_readings(cause, _TWO_MODES, _ONE_MODE)
    if not (mirrored or options.directed):
        options.notes.append("If its rows and columns are two kinds of node, give --bipartite.")
    return False


def _links(grid: Grid, options: Options) -> Links:
    _check(grid)
    (height, width), pattern, notes = grid.values.shape, grid.pattern, options.notes
    notes.append(
        f"It was read as an adjacency matrix of {height} rows and {width} columns."
        + " Each entry but zero is one link." * (not grid.is_binary)
    )
    rows, columns = (
        labels or [str(n + 1) for n in range(size)]
        for labels, size in ((grid.rows, height), (grid.columns, width))
    )
    is_whole = grid.has_same_labels and not are_counting(grid.rows)
    is_whole = is_whole or bool(options.bipartite and libraries.shows_two_modes(pattern))
    if not is_whole and _has_two_modes(grid, options):
        words = None if set(rows).isdisjoint(columns) else ("row", "column")
        return of_two_modes(rows, columns, libraries.entries_of(pattern, False), words)
    by_name = bool(set(grid.rows) & set(grid.columns)) and not all(
        map(are_counting, (rows, columns))
    )
    if by_name and rows != columns:
        places = {name: place for place, name in enumerate(dict.fromkeys(rows + columns))}
        entries, rows = pattern.tocoo(), list(places)
        moved = np.array([places[name] for name in columns])[entries.col]
        pattern = sparse.csr_array((entries.data, (entries.row, moved)), (len(rows),) * 2)
    elif grid.columns and (not grid.rows or (are_counting(rows) and not are_counting(columns))):
        rows = columns
    found = libraries.of_matrix(pattern, Options(directed=options.directed, bipartite=False))
    return found._replace(names=rows)


def parse(text: str, options: Options) -> Links:
    return _links(grids.read(tables.lines_of(text, options.delimiter), options.header), options)
