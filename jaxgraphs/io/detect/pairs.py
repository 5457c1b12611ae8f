"""Recognise a matrix in long form: a list of all pairs of nodes, in which a zero is no link."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from jaxgraphs.base.errors import InputError
from jaxgraphs.io import grids, tables
from jaxgraphs.io.detect.ends import Ends
from jaxgraphs.io.tables import Table


def completeness(edges: np.ndarray) -> float:
    """Return the share of the possible pairs that are listed, within each connected component.

    The possible pairs are those of any two nodes, or else those of a first and a second end. The
    result is 0 if there are too few pairs to tell, as in a forest.
    """
    edges = edges[(edges >= 0).all(axis=1)]
    nodes, shares = int(edges.max(initial=0)) + 1, [0.0]
    unordered = np.sort(edges[edges[:, 0] != edges[:, 1]])
    for pairs in (unordered, edges + np.array([0, nodes])):
        listed = sparse.csr_array((np.ones(len(pairs)), tuple(pairs.T)), (2 * nodes,) * 2)
        labels = connected_components(listed, directed=False)[1]
        low, high = (np.bincount(half, minlength=2 * nodes) for half in labels.reshape(2, -1))
        possible = low @ (low - 1) / 2 if pairs is unordered else low @ high
        if len(edges) > nodes and listed.nnz >= np.count_nonzero(np.bincount(pairs.ravel())) > 0:
            shares.append(listed.nnz / float(possible))
    return max(shares)


def find_link_column(table: Table, ends: Ends, edges: np.ndarray) -> int | None:
    """Return the column whose zeros mark the pairs that are not linked, or None if all rows link.

    `edges` holds each row's ends, as nodes. The table is refused if several columns have zeros, or
    if a few pairs are left out or some are repeated.
    """
    rows = table.rows[ends.start :]
    others = [index for index in range(len(rows[0])) if index not in ends.columns]
    share = completeness(edges) if others else 0
    if share < (0.8 if len(rows) > 10 else 1):
        return None
    codes = edges.astype(np.int64) @ [edges.max() + 1, 1]
    found = []
    for index in others:
        values = grids.column(rows, index)
        if values is not None and not (np.diff(values) == 1).all():  # row numbers may begin at 0
            is_link = np.nan_to_num(values) != 0
            if is_link.any() and not np.isin(codes, codes[is_link]).all():
                found.append(index)
    if len(found) > 1 or (found and (share < 1 or len(np.unique(codes)) < len(codes))):
        raise InputError(
            "this lists all pairs of nodes, or most, so a row with a 0 may be no link. Name the "
            "column that is 0 for no link with --where (where= in Python). If each row is a link, "
            f"give --where all.{tables.preview(table)}"
        )
    return found[0] if found else None
