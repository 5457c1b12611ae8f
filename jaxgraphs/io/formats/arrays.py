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
# MATLAB's codes for the types of a file's elements: numbers and characters, a matrix of further
# elements, and a variable that zlib has packed.
_NUMBERS = frozenset((1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18))
_MATRIX, _COMPRESSED = 14, 15
# Its codes for the classes of matrix that hold numbers or text, and the flag for complex ones.
_PLAIN_CLASSES, _SPARSE, _COMPLEX = range(4, 16), 5, 0x800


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
    if "format.npy" not in zipfile.ZipFile(io.BytesIO(content)).namelist():
        raise InputError(f"it holds NumPy's arrays, and not one sparse matrix. {remedy}")
    with files.damage("sparse matrix of SciPy", remedy):
        matrix = sparse.load_npz(io.BytesIO(content))
    return _links(cast(sparse.csr_array, matrix), options, 0)


def _elements(content: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    """Yield the type and the bytes of each element of a MATLAB file, or of a matrix in it."""
    start = 0
    while start + 8 <= len(content):
        kind, length = struct.unpack_from(f"{order}II", content, start)
        if kind >> 16:  # a small element keeps its length beside its type, and fills 8 bytes
            yield kind & 0xFFFF, content[start + 4 : start + 8]
            start += 8
        else:
            yield kind, content[start + 8 : start + 8 + length]
            start += 8 + length + (0 if kind == _COMPRESSED else -length % 8)


def _check_matrix(content: memoryview, order: str) -> None:
    """Refuse a matrix whose numbers are missing or of no known type, which would crash SciPy."""
    if not (parts := list(_elements(content, order))):
        return
    flags = struct.unpack_from(f"{order}I", content, 8)[0]
    is_sound = parts[0][0] in _NUMBERS and len(parts[0][1]) == 8
    if flags & 0xFF in _PLAIN_CLASSES:
        # The flags, shape and name come first. A sparse matrix has two arrays of indices too.
        needed = 4 + 2 * (flags & 0xFF == _SPARSE) + bool(flags & _COMPLEX)
        is_sound &= len(parts) == needed and all(kind in _NUMBERS for kind, _ in parts)
        is_sound = is_sound and len(parts[1][1]) >= 8  # a shape has at least two lengths
    if not is_sound:
        raise ValueError("a matrix is malformed")
    for kind, part in parts:
        if kind == _MATRIX:
            _check_matrix(part, order)


def _check_variables(content: bytes) -> None:
    """Apply the limit on a file's size, and check the variables that have no checksum of zlib."""
    order, size = "<" if content[126:128] == b"IM" else ">", len(content)
    for kind, variable in _elements(memoryview(content)[_MATLAB_HEADER:], order):
        if kind == _MATRIX:
            _check_matrix(variable, order)
        unpacker = zlib.decompressobj()
        for offset in range(0, len(variable) if kind == _COMPRESSED else 0, 2**16):
            size += len(unpacker.decompress(variable[offset : offset + 2**16]))
            files.check_size(size, 3 * size)


def _matrices(value: object, name: str) -> Iterator[tuple[str, np.ndarray]]:
    """Yield each matrix of numbers in a value, named as in MATLAB: Problem.A, C{2} or A(:,:,2)."""
    array = cast(np.ndarray, value)
    kind = array.dtype.kind if isinstance(value, np.ndarray) or sparse.issparse(value) else "?"
    if isinstance(value, dict):
        for field, each in value.items():
            yield from _matrices(each, f"{name}.{field}" if name else field)
    elif isinstance(value, list) or kind == "O":
        for number, each in enumerate(array.flatten("F") if kind == "O" else array, 1):
            yield from _matrices(each, f"{name}{{{number}}}")
    elif kind in "biufc" and array.ndim == 3:
        for layer in range(array.shape[2]):
            yield from _matrices(array[:, :, layer], f"{name}(:,:,{layer + 1})")
    elif kind in "biufc" and array.ndim == 2 and min(array.shape) > 1:
        yield name, array


def parse_mat(content: bytes, options: Options) -> Links:
    """Read one matrix of a MATLAB file. Nodes are named by number from 1."""
    from scipy.io import loadmat

    if content.startswith(b"MATLAB 7.3"):
        raise InputError(
            "this is a MATLAB file of version 7.3, which SciPy cannot read. In MATLAB, save the "
            "matrix A with save('network.mat', 'A', '-v7')."
        )
    with files.damage("MATLAB file"), warnings.catch_warnings(action="ignore"):
        _check_variables(content)
        variables = loadmat(io.BytesIO(content), simplify_cells=True)  # type: ignore[arg-type]
        found = dict(_matrices(variables, ""))
    # The SuiteSparse collection keeps its matrix in Problem.A, and any others beside it.
    part = options.part or ("Problem.A" if "Problem.A" in found else None)
    return _links(found[files.choose_part(list(found), part, "matrix", options.notes)], options, 1)
