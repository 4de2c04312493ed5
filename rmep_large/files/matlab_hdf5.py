"""MAT files of version 7.3: HDF5, with every matrix stored by columns."""

from pathlib import Path
from typing import Any, BinaryIO

import h5py
import numpy as np
import scipy.sparse as sp

from ..arrays import Array
from .guarded_h5py import (
    attribute,
    child,
    dataset_variable,
    entries,
    hdf5_errors,
    inside,
    members,
    number_type,
    numbers,
    opened,
    require_written,
)
from .lazy import lazy_variable
from .limits import count_of
from .sparse_parts import compressed, coordinate, indices_within, pointers_within
from .variable import CELL, NUMBERS, STRUCT, TEXT, Variable, damaged

_NUMERIC = {"double", "single", "logical", *(f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64))}
_OTHERS = {"struct": "an empty struct", "function_handle": "a function handle"}
# A rank that picks its rows out of columns holds this many entries of other rows at a time.
_SCANNED_ENTRIES = 2**20


def variable(name: str, node: Any, lazy_path: Path | None) -> Variable:
    kind = str(attribute(node, "MATLAB_class") or "double")
    if kind == "struct" and isinstance(node, h5py.Group):
        return Variable(name, STRUCT, read=lambda: members(node, lambda field: _field(node, field, lazy_path)))
    if kind not in {*_NUMERIC, "cell", "char", "canonical empty"}:
        return Variable(name, _OTHERS.get(kind, "an object"))
    if isinstance(node, h5py.Group):
        return _sparse(name, node, lazy_path) if "MATLAB_sparse" in node.attrs else Variable(name, "a group")
    if np.any(attribute(node, "MATLAB_empty")):  # The dataset then holds the dimensions.
        if kind == "char":
            return Variable(name, TEXT, read=str)
        shape = tuple(map(int, numbers(node, 0, 2)))
        if count_of(shape) != 0:
            return Variable(name, "an empty array")
        return Variable(name, NUMBERS, shape, 0, lambda: np.empty(shape))
    if kind == "cell":
        return _cell(name, node, lazy_path)
    dense = dataset_variable(name, node, transposed=True)
    if kind == "char" and dense.kind == NUMBERS:
        return Variable(name, TEXT, read=lambda: dense.read().astype("<u2").tobytes().decode("utf-16-le", "replace"))
    return dense


def _field(group: Any, name: str, lazy_path: Path | None) -> Variable:
    node = child(group, name)
    if node is None:
        raise damaged("a field of a struct is a link to nothing")
    return variable(name, node, lazy_path)


def _cell(name: str, dataset: Any, lazy_path: Path | None) -> Variable:
    if not isinstance(dataset, h5py.Dataset) or h5py.check_ref_dtype(dataset.dtype) is not h5py.Reference:
        raise damaged("a cell array holds no references")

    @hdf5_errors()
    def read() -> list[Variable]:
        return [variable(name, inside(dataset.file[reference]), lazy_path) for reference in entries(dataset).flat]

    return Variable(name, CELL, dataset.shape[::-1], dataset.size, read)


def _sparse(name: str, group: Any, lazy_path: Path | None) -> Variable:
    data, indices, pointers = (child(group, part) for part in ("data", "ir", "jc"))
    if number_type(pointers) is None:
        raise damaged("a sparse matrix has no column offsets")
    shape = (int(np.ravel(attribute(group, "MATLAB_sparse"))[0]), int(pointers.size) - 1)
    count_of(shape)
    if data is None and indices is None:  # MATLAB leaves them out of a matrix of zeros.
        if numbers(pointers, shape[1], shape[1] + 1).any():
            raise damaged("a sparse matrix has lost its entries")
        return Variable(name, NUMBERS, shape, 0, lambda: sp.coo_matrix(shape))
    if lazy_path is not None:
        return lazy_columns(lazy_path, name, shape, data, indices, pointers)

    @hdf5_errors()
    def read() -> Any:
        return compressed(numbers(data), numbers(indices), numbers(pointers), shape, by_rows=False)

    return Variable(name, NUMBERS, shape, dataset_variable(name, data).entries, read)


def lazy_columns(path: Path, name: str, shape: tuple[int, int], data: Any, indices: Any, pointers: Any) -> Variable:
    """A matrix stored by columns. A rank keeps only its rows, but must scan all row indices to find them."""
    dtype = number_type(data)
    if dtype is None or number_type(indices) is None or number_type(pointers) is None:
        raise damaged("a sparse matrix has lost its entries")
    require_written(data)
    references = [dataset.ref for dataset in (data, indices, pointers)]

    def read(file: BinaryIO, start: int, stop: int) -> Any:
        with hdf5_errors(), opened(file) as root:
            data, indices, pointers = (root[reference] for reference in references)
            offsets = pointers_within(numbers(pointers), shape[1], data.size)
            if offsets[0] != 0:
                raise damaged("the offsets of a sparse matrix do not start at 0")
            values: list[Array] = [np.empty(0, dtype)]
            rows, places = [np.empty(0, int)], [np.empty(0, int)]
            for first in range(0, int(offsets[-1]), _SCANNED_ENTRIES):
                last = min(first + _SCANNED_ENTRIES, int(offsets[-1]))
                scanned = indices_within(numbers(indices, first, last), shape[0])
                mine = np.flatnonzero((scanned >= start) & (scanned < stop))
                if mine.size:
                    values.append(numbers(data, first, last)[mine])
                    rows.append(scanned[mine] - start)
                    places.append(mine + first)
        columns = np.searchsorted(offsets, np.concatenate(places), side="right") - 1
        return coordinate(np.concatenate(values), np.concatenate(rows), columns, (stop - start, shape[1]))

    return lazy_variable(path, name, shape, int(data.size), dtype, read)
