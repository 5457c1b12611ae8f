"""Read adjacency matrices written as text: plain or labelled, with one mode or two.

Any entry but zero is one link, from its row to its column.

With two modes, the rows and the columns are different kinds of node.
"""

import numpy as np
from scipy import sparse

from jaxgraphs.base.errors import InputError
from jaxgraphs.io import grids, libraries, tables
from jaxgraphs.io.detect.matrices import has_two_modes
from jaxgraphs.io.grids import Grid, are_default_labels
from jaxgraphs.io.networks import Links, Options, bipartite_links


def _check_and_fill(grid: Grid) -> None:
    """Refuse bad labels and missing entries, and set harmless missing entries to zero in place.

    In a square matrix, entries on the diagonal may be missing. So may exactly half of the others,
    as when only one triangle is filled in.
    """
    for labels in (grid.rows, grid.columns):
        if len(set(labels)) < len(labels) or "" in labels:
            raise InputError(
                "a label of the matrix is repeated or missing. Give each node its own."
            )
        if labels and tables.normalize(labels[-1]) in (*tables.TOTALS, "all"):
            raise InputError(f"{labels[-1]!r} holds totals, and is not a node. Remove it.")
    if np.isnan(grid.values.data).any():
        entries = grid.values.tocoo()
        missing = np.isnan(entries.data) & ((entries.row != entries.col) | (not grid.is_square))
        is_half = grid.is_square and 2 * missing.sum() == np.prod(entries.shape) - entries.shape[0]
        if missing.any() and not is_half:
            raise InputError(
                f"line {grid.line_numbers[entries.row[missing][0]]}: an entry is missing. Write 0 "
                "if there is no link."
            )
        grid.values.data[np.isnan(grid.values.data)] = 0
        grid.values.eliminate_zeros()


def _spelled_alike(grid: Grid) -> Grid:
    """Spell the columns' labels as the rows', if they differ only in case or punctuation.

    Single letters are left alone unless the matrix is symmetric, since a, b and A, B may well be
    two kinds of node.
    """
    spellings = {grids.fold(label): label for label in grid.rows}
    folded = list(map(grids.fold, grid.columns))
    if grid.has_same_labels or not grid.is_square or sorted(spellings) != sorted(folded):
        return grid
    if all(len(label) == 1 for label in folded) and not libraries.is_symmetric(grid.pattern):
        return grid
    return grid._replace(columns=[spellings[label] for label in folded])


def from_grid(grid: Grid, options: Options) -> Links:
    """Return the links of a matrix. Nodes with no label are named by their number from 1."""
    _check_and_fill(grid)
    if not options.bipartite:
        grid = _spelled_alike(grid)
    height, width = grid.values.shape
    pattern = grid.pattern
    options.notes.append(
        f"It was read as an adjacency matrix of {height} rows and {width} columns."
        + ("" if grid.is_binary else " Each entry but zero is one link.")
    )
    rows, columns = (
        labels or [str(n + 1) for n in range(size)]
        for labels, size in ((grid.rows, height), (grid.columns, width))
    )
    has_same_nodes = (grid.has_same_labels and not are_default_labels(grid.rows)) or (
        options.bipartite and libraries.is_bipartite_adjacency(pattern)
    )
    if not has_same_nodes and has_two_modes(grid, options):
        prefixes = None if set(rows).isdisjoint(columns) else ("row", "column")
        return bipartite_links(rows, columns, libraries.matrix_edges(pattern), prefixes)
    are_default = are_default_labels(rows) and are_default_labels(columns)
    if set(grid.rows) & set(grid.columns) and not are_default and rows != columns:
        # Match the columns to the rows by name, since they come in another order.
        index = {name: node for node, name in enumerate(dict.fromkeys(rows + columns))}
        rows = list(index)
        entries = pattern.tocoo()
        targets = np.array([index[name] for name in columns])[entries.col]
        pattern = sparse.csr_array((entries.data, (entries.row, targets)), (len(rows), len(rows)))
    elif grid.columns and (not grid.rows or (are_default_labels(rows) and not are_default)):
        rows = columns  # only the header has real names
    found = libraries.from_matrix(pattern, Options(directed=options.directed, bipartite=False))
    return found._replace(names=rows)


def parse(text: str, options: Options) -> Links:
    """Read text that the user says is a matrix."""
    lines = tables.split_lines(text, options.delimiter)
    return from_grid(grids.read(lines, options.header), options)
