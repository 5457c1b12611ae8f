"""Read adjacency matrices from the binary files of SciPy (.npz) and MATLAB (.mat), with SciPy.

As in a matrix that is written as text, any entry but zero is one link. Nothing is unpickled.
"""

import io
import struct
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from typing import cast

import numpy as np
from scipy import sparse

from jaxgraphs.base import checks
from jaxgraphs.base.errors import InputError
from jaxgraphs.io import files
from jaxgraphs.io.libraries import from_matrix
from jaxgraphs.io.networks import Links, Options

_MATLAB_HEADER = 128  # its length in bytes
_COMPRESSED = 15  # MATLAB's code for a variable that zlib has packed


def _links(matrix: sparse.csr_array | np.ndarray, options: Options, first_name: int) -> Links:
    """Return the links of a matrix, unless it has missing entries or looks like an edge list."""
    checks.size("nodes", max(matrix.shape))
    with files.damage("sparse matrix"):
        if hasattr(matrix, "check_format"):  # SciPy would follow a bad index out of its array
            matrix.check_format(full_check=True)
        entries = sparse.coo_array(matrix)
    if entries.ndim == 2 and np.isnan(entries.data[entries.row != entries.col]).any():
        raise InputError("an entry of the matrix is missing (NaN). Write 0 if there is no link.")
    entries.data = np.nan_to_num(entries.data)
    is_oblong = isinstance(matrix, np.ndarray) and len(set(matrix.shape)) > 1
    if is_oblong and not (options.bipartite or np.isin(entries.data, (0, 1)).all()):
        raise InputError(
            f"this array of shape {matrix.shape} could be a list of links: save it as CSV. If its "
            "rows and columns are two kinds of node, give --bipartite."
        )
    return from_matrix(entries != 0, options, first_name=first_name)


def is_npz(content: bytes) -> bool:
    """Return whether a file is a zip archive of NumPy's arrays."""
    if not content.startswith(files.ZIP):
        return False
    return all(name.endswith(".npy") for name in zipfile.ZipFile(io.BytesIO(content)).namelist())


def parse_npz(content: bytes, options: Options) -> Links:
    """Read a matrix that `scipy.sparse.save_npz` wrote. Nodes are named by number from 0."""
    remedy = "Save the matrix with scipy.sparse.save_npz(file, scipy.sparse.csr_array(matrix))."
    with files.damage("sparse matrix of SciPy", remedy):
        matrix = sparse.load_npz(io.BytesIO(content))
    return _links(cast(sparse.csr_array, matrix), options, 0)


def _check_unpacked_size(content: bytes) -> None:
    """Apply the limit on a file's size to MATLAB's variables, each of which may be compressed."""
    order = "<" if content[126:128] == b"IM" else ">"
    start, size = _MATLAB_HEADER, len(content)
    while start + 8 <= len(content):
        kind, length = struct.unpack_from(f"{order}II", content, start)
        start, packed = start + 8 + length, memoryview(content)[start + 8 : start + 8 + length]
        unpacker = zlib.decompressobj()
        for offset in range(0, len(packed) if kind == _COMPRESSED else 0, 2**16):
            size += len(unpacker.decompress(packed[offset : offset + 2**16]))
            files.check_size(size, 3 * size)


def _matrices(variables: dict, prefix: str = "") -> Iterator[tuple[str, np.ndarray]]:
    """Yield each matrix of numbers with its name, such as Problem.A for a field of a struct."""
    for name, value in variables.items():
        if isinstance(value, dict):
            yield from _matrices(value, f"{prefix}{name}.")
        elif (
            getattr(value, "ndim", 0) == 2 and value.dtype.kind in "biufc" and min(value.shape) > 1
        ):
            yield prefix + name, value


def parse_mat(content: bytes, options: Options) -> Links:
    """Read one matrix of a MATLAB file. Nodes are named by number from 1."""
    from scipy.io import loadmat

    if content.startswith(b"MATLAB 7.3"):
        raise InputError(
            "this is a MATLAB file of version 7.3, which SciPy cannot read. In MATLAB, save the "
            "matrix A with save('network.mat', 'A', '-v7')."
        )
    with files.damage("MATLAB file"), warnings.catch_warnings(action="ignore"):
        _check_unpacked_size(content)
        variables = loadmat(io.BytesIO(content), simplify_cells=True)  # type: ignore[arg-type]
        found = dict(_matrices(variables))
    # The SuiteSparse collection keeps its matrix in Problem.A, and any others beside it.
    part = options.part or ("Problem.A" if "Problem.A" in found else None)
    return _links(found[files.choose_part(list(found), part, "matrix", options.notes)], options, 1)
