"""Tell an adjacency matrix from an edge list of numbers, and a two-mode matrix from a one-mode one.

The signs of a matrix are equal labels on both axes, entries that are all 0 or 1, symmetry, an
empty diagonal, and zeros in the columns that would hold an edge list's ends.

A two-mode matrix has one kind of node in its rows and another in its columns. A hollow matrix is
square with an empty diagonal, and a binary one holds only 0 and 1. The thresholds below are rules
of thumb.
"""

import itertools

import numpy as np

from jaxgraphs.base.errors import InputError, counted
from jaxgraphs.io import grids, tables
from jaxgraphs.io.detect import headings
from jaxgraphs.io.detect.layouts import AS_LISTS
from jaxgraphs.io.grids import Grid, are_default_labels
from jaxgraphs.io.libraries import is_symmetric
from jaxgraphs.io.networks import AS_EDGE_LIST, Options, ambiguity
from jaxgraphs.io.tables import MAX_TITLE_ROWS, NUMBER, Lines

# A table that is too tall to be square is judged by this many rows. It is most likely an edge
# list, so converting more of it to numbers would mostly be wasted time.
_EXAMINED_ROWS = 500
# Readings of a doubtful table, for `ambiguity`.
_AS_TWO_MODES = ("rows and columns of two kinds", "--bipartite")
_AS_ONE_MODE = ("rows and columns of one kind", "--no-bipartite")


def _is_sparse(grid: Grid) -> bool:
    """Return whether zeros are common in all parts, even in the columns that would be the ends."""
    height, width = grid.values.shape
    ends = grid.values[:, :2]
    # The share of zeros in each of the first two columns, and then in all later ones together.
    zeros = (ends.toarray() == 0).mean(axis=0)
    later_zeros = 1 - (grid.values.nnz - ends.nnz) / height / (width - 2) if width > 2 else 1
    return (zeros.all() and zeros.mean() >= 0.25 and later_zeros > 0) or (
        width > 4 and zeros.any() and later_zeros > 0.5 and height * zeros.mean() >= 1
    )


def _has_similar_columns(grid: Grid) -> bool:
    """Return whether the first two columns are like the rest, as ends and attributes seldom are.

    They are so if the table is wide, and its columns' largest entries lie within a factor of 4.
    """
    height, width = grid.values.shape
    if width < 4 or (grid.header and width < 6):
        return False
    largest = abs(grid.values).max(axis=0).toarray().ravel()
    return bool(largest.max() <= 4 * largest.min()) and (1 < height <= width or width > 5)


def _is_matrix(grid: Grid) -> bool | None:
    """Return True for a matrix, False for an edge list, and None if it could be either."""
    height, width = grid.values.shape
    is_named = bool(grid.header) and grid.has_text_labels
    if grid.has_same_labels or (grid.is_binary and width > 3 and (grid.is_hollow or is_named)):
        return True
    has_roles = headings.named_ends(grid.header) or any(map(headings.is_attribute, grid.columns))
    if width < 2 or has_roles or len(set(grid.rows)) < len(grid.rows) - 1:
        return False
    if width == 2 and is_named:
        return grid.is_binary or (None if _is_sparse(grid) or not grid.header[0] else False)
    if width == 2:  # an edge list would hardly repeat the nodes 0 and 1 so often
        return None if grid.is_binary and (grid.rows or (height > 2 and not grid.header)) else False
    if grid.is_binary:
        return height > 1 or width > 3 or is_named
    symmetric = is_symmetric(grid.values)
    if (grid.is_hollow and (symmetric or width > 4)) or (symmetric and width > 3):
        return True
    if is_named:
        return _is_sparse(grid) or None
    is_possible = grid.is_hollow or symmetric or _is_sparse(grid) or _has_similar_columns(grid)
    return None if is_possible else False


def _is_damaged_matrix(lines: Lines) -> bool:
    """Return whether most of the top rows look like a matrix's, in a table that is not one."""
    rows = [row[1:200] for _, row in itertools.islice(lines.rows(), 1, MAX_TITLE_ROWS)]
    seconds = []  # the second cells of those rows: in an edge list, they would seldom be 0
    for row in rows:
        numbers = [float(cell.replace(",", ".")) for cell in row if NUMBER.fullmatch(cell)]
        is_sparse = set(numbers) <= {0, 1} or 2 * numbers.count(0) >= len(numbers)
        if len(numbers) > 2 and NUMBER.fullmatch(row[0]) and 0 in numbers and is_sparse:
            seconds.append(numbers[0])
    # Over half of the rows must look so, and at least a quarter of those have 0 as second cell.
    return 2 * len(seconds) > len(rows) > 1 and 4 * seconds.count(0) >= len(seconds)


def find_matrix(lines: Lines, options: Options) -> Grid | None:
    """Return the table as a grid if it is a matrix. Refuse it if it could be an edge list too."""
    width = len(tables.split_cells(lines.lines[-1], lines.delimiter))
    limit = _EXAMINED_ROWS if len(lines.lines) > width + _EXAMINED_ROWS else None
    try:
        grid = grids.read(lines, options.header, limit)
    except InputError:
        if _is_damaged_matrix(lines) and not headings.named_ends(next(lines.rows())[1]):
            raise
        return None
    is_matrix = _is_matrix(grid)
    if is_matrix is None:
        firsts = grid.values[:, :1].toarray().ravel()
        is_numbered = not grid.rows and headings.numbered_series(grid.header)[:1] == [1]
        if is_numbered and np.isin(grid.values.toarray(), firsts).all():
            return None  # these may be respondents and their nominees
        readings = [AS_EDGE_LIST]
        if grid.is_square and limit is None:
            readings.append(("an adjacency matrix", "--format matrix"))
        # If the first column holds consecutive numbers, each once, it may name each row's node.
        if not grid.rows and sorted(firsts - firsts.min()) == list(range(len(firsts))):
            readings.append(AS_LISTS)
        raise ambiguity(
            "this table of numbers can be read in several ways",
            *readings,
            ("a matrix of two kinds of node", "--format matrix --bipartite"),
            shown=tables.preview(lines),
        )
    if not is_matrix:
        return None
    return grid if limit is None else grids.read(lines, options.header)


def has_two_modes(grid: Grid, options: Options) -> bool:
    """Return whether rows and columns are two kinds of node, where their labels are not equal."""
    if options.bipartite is not None:
        return options.bipartite
    rows, columns = (
        set() if are_default_labels(labels) else set(map(grids.fold, labels))
        for labels in (grid.rows, grid.columns)
    )
    height, width = grid.values.shape
    symmetric = is_symmetric(grid.pattern)
    if rows and columns:
        if rows.isdisjoint(columns) and not (symmetric and grid.is_hollow and height > 2):
            return True
        raise ambiguity("the labels of the rows and columns differ", _AS_TWO_MODES, _AS_ONE_MODE)
    if not grid.is_square:
        if options.format or (grid.rows and grid.columns and (rows or columns)):
            return True
        raise ambiguity(
            f"this adjacency matrix has {counted(height, 'row')} and {counted(width, 'column')}, "
            "so some rows or columns may be missing",
            _AS_TWO_MODES,
            AS_EDGE_LIST,
        )
    if not (symmetric or grid.is_hollow or options.format or options.directed):
        raise ambiguity(
            "this adjacency matrix is not symmetric, and its diagonal is not empty",
            _AS_TWO_MODES,
            _AS_ONE_MODE,
        )
    if not (symmetric or options.directed):
        options.notes.append("If its rows and columns are two kinds of node, give --bipartite.")
    return False
