"""Sparse matrices from index arrays that cannot be trusted. ``load_npz`` lets bad ones through to SciPy's kernels."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..arrays import Array
from ..errors import InputError
from .limits import count_of
from .variable import FAULTY, NUMBERS, TEXT, Variable, damaged, dimensions, shown

PARTS = ("format", "shape", "data", "indices", "indptr", "row", "col", "offsets")
"""The arrays of SciPy's ``save_npz``."""
MIRRORS = {"general": None, "symmetric": np.positive, "skew-symmetric": np.negative, "hermitian": np.conj}


def in_double(values: Array) -> Array:
    return values.astype(complex if values.dtype.kind == "c" else float, copy=False)


def indices_within(indices: Array, limit: int) -> Array:
    """Indices from 0 to below ``limit``, as integers of this machine."""
    if indices.ndim != 1 or indices.dtype.kind not in "iu":
        raise damaged("the indices of a sparse matrix are not a list of integers")
    if indices.size and (int(indices.min()) < 0 or int(indices.max()) >= limit):
        raise damaged("the indices of a sparse matrix do not fit its size")
    return indices.astype(np.int32 if limit < 2**31 else np.int64, copy=False)


def pointers_within(pointers: Array, lines: int, stored: int) -> Array:
    """The ascending offsets at which ``lines`` rows or columns start among ``stored`` entries."""
    pointers = indices_within(pointers, stored + 1)
    if len(pointers) != lines + 1 or (pointers[1:] < pointers[:-1]).any():
        raise damaged("the offsets of a sparse matrix do not fit its size")
    return pointers


def compressed(data: Array, indices: Array, pointers: Array, shape: tuple[int, ...], *, by_rows: bool) -> Any:
    """A CSR or CSC matrix. Spare room after the last entry is dropped."""
    lines, length = shape if by_rows else shape[::-1]
    if data.ndim != 1 or indices.ndim != 1:
        raise damaged("the entries of a sparse matrix are not a list")
    pointers = pointers_within(pointers, lines, min(len(data), len(indices)))
    if pointers[0] != 0:
        raise damaged("the offsets of a sparse matrix do not start at 0")
    parts = (in_double(data[: pointers[-1]]), indices_within(indices[: pointers[-1]], length), pointers)
    return (sp.csr_matrix if by_rows else sp.csc_matrix)(parts, shape=shape)


def coordinate(data: Array, rows: Array, columns: Array, shape: tuple[int, ...]) -> sp.coo_matrix:
    if not data.shape == rows.shape == columns.shape:
        raise damaged("a sparse matrix has unequal numbers of entries and indices")
    places = (indices_within(rows, shape[0]), indices_within(columns, shape[1]))
    return sp.coo_matrix((in_double(data), places), shape=shape)


def unfolded(values: Array, rows: Array, columns: Array, shape: tuple[int, ...], symmetry: str) -> sp.coo_matrix:
    """The whole of a matrix whose file declares one of ``MIRRORS``, and then stores one triangle."""
    mirror = MIRRORS[symmetry]
    if mirror is None:
        return coordinate(values, rows, columns, shape)
    lower, upper = rows > columns, rows < columns
    if lower.any() and upper.any():
        raise InputError(
            f"it is called {symmetry} but has entries on both sides of the diagonal; call it general, or keep one side"
        )
    off = lower | upper
    return coordinate(np.r_[values, mirror(values[off])], np.r_[rows, columns[off]], np.r_[columns, rows[off]], shape)


def layout_of(parts: Mapping[str, Variable]) -> tuple[str, tuple[int, int]]:
    """The format and shape that the parts of a sparse matrix declare."""
    if _part(parts, "shape").shape != (2,):
        raise InputError("its shape is not two integers")
    m, n = map(int, indices_within(parts["shape"].read(), 2**62))
    count_of((m, n))
    if "format" in parts and parts["format"].kind == TEXT:
        return parts["format"].read().lower().removesuffix("_matrix"), (m, n)
    if "row" in parts:
        return "coo", (m, n)
    if m == n:
        raise InputError("it does not say whether it is stored by rows or by columns; add format = 'csr' or 'csc'")
    return "csr" if _part(parts, "indptr").entries == m + 1 else "csc", (m, n)


def sparse_variable(name: str, parts: Mapping[str, Variable]) -> Variable:
    """The matrix whose parts are laid out as by SciPy's ``save_npz``."""
    layout, shape = layout_of(parts)

    def arrays(*names: str) -> list[Array]:
        return [_part(parts, name).read() for name in names]

    def read() -> Any:
        if layout in ("csr", "csc"):
            data, indices, pointers = arrays("data", "indices", "indptr")
            return compressed(data, indices, pointers, shape, by_rows=layout == "csr")
        if layout == "coo":
            data, rows, columns = arrays("data", "row", "col")
            return coordinate(data, rows, columns, shape)
        if layout == "dia":
            return _diagonals(shape, *arrays("data", "offsets"))
        if layout == "bsr":
            return _blocks(shape, *arrays("data", "indices", "indptr"))
        raise InputError(f"its sparse format '{shown(layout)}' is none of csr, csc, coo, dia and bsr")

    return Variable(name, NUMBERS, shape, _part(parts, "data").entries, read)


def _part(parts: Mapping[str, Variable], name: str) -> Variable:
    if name not in parts:
        raise InputError(f"it lacks the array '{name}' of a sparse matrix")
    if parts[name].kind == FAULTY:
        parts[name].value()
    if parts[name].kind != NUMBERS:
        raise InputError(f"its '{name}' is {parts[name].kind}, not numbers")
    return parts[name]


def _diagonals(shape: tuple[int, int], data: Array, offsets: Array) -> sp.coo_matrix:
    if data.ndim != 2 or offsets.shape != data.shape[:1] or offsets.dtype.kind not in "iu":
        raise damaged("the diagonals of a sparse matrix do not match their offsets")
    which, columns = np.nonzero(data[:, : shape[1]])
    rows = columns - offsets.astype(np.int64)[which]
    inside = (rows >= 0) & (rows < shape[0])
    return coordinate(data[which, columns][inside], rows[inside], columns[inside], shape)


def _blocks(shape: tuple[int, int], data: Array, indices: Array, pointers: Array) -> sp.coo_matrix:
    if data.ndim != 3 or 0 in data.shape[1:] or shape[0] % data.shape[1] or shape[1] % data.shape[2]:
        raise damaged(f"blocks of {dimensions(data.shape[1:])} do not tile a sparse matrix")
    count, height, width = data.shape
    grid = compressed(np.ones(count), indices, pointers, (shape[0] // height, shape[1] // width), by_rows=True).tocoo()
    block, row, column = np.nonzero(data[: grid.nnz])
    rows = grid.row[block].astype(np.int64) * height + row
    return coordinate(data[block, row, column], rows, grid.col[block].astype(np.int64) * width + column, shape)
