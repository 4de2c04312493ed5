"""A matrix from PETSc's binary viewer, read without PETSc.

The file is big-endian: class, m, n, nnz; the length of each row; the column indices; the values. It does not say
how wide its integers are, or whether its values are complex. The class shows the first, and the length the second.
Other precisions of the same length are left to ``precision``.
"""

import os
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from ..arrays import Array
from ..errors import InputError
from .lazy import lazy_variable
from .limits import count_of, require_room, require_stored
from .precision import REMEDY, require_double
from .sparse_parts import compressed, in_double, indices_within
from .variable import NUMBERS, Request, Variable, damaged

_MATRIX_CLASS, _VECTOR_CLASS = 1211216, 1211214
_DENSE = -1  # In place of nnz: all values follow, row by row.
# The offset of every so many rows is kept, so that a rank reads few row lengths but its own.
_STRIDE = 2**16
_SAMPLE_RUNS, _SAMPLE_RUN = 16, 256
_OTHER_WIDTHS = {2: "half", 4: "single", 32: "complex quadruple"}


def variables(request: Request) -> Iterator[Variable]:
    yield _matrix(request.file, request.lazy_path)


def _matrix(file: BinaryIO, lazy_path: Path | None) -> Variable:
    size = file.seek(0, os.SEEK_END)
    file.seek(0)
    index = np.dtype(">i4" if any(file.read(4)) else ">i8")
    require_stored(4 * index.itemsize, size)
    _, m, n, nnz = map(int, _read(file, 0, index, 4))
    count = count_of((m, n))
    if nnz == _DENSE:
        start = 4 * index.itemsize
        scalar = _scalar_type(file, size, start, count, index)
        remark = require_double(_sample(file, start, scalar, count))
        return Variable(
            "",
            NUMBERS,
            (m, n),
            count,
            lambda: in_double(_read(file, start, scalar, count)).reshape(m, n),
            remark=remark,
        )
    count_of((nnz,))
    start = (4 + m + nnz) * index.itemsize
    scalar = _scalar_type(file, size, start, nnz, index)
    remark = require_double(_sample(file, start, scalar, nnz))
    offsets = [0]
    for first in range(0, m, _STRIDE):
        offsets.append(offsets[-1] + int(_lengths(file, index, first, min(first + _STRIDE, m), nnz).sum()))
    if offsets[-1] != nnz:
        raise damaged(f"its rows hold {offsets[-1]:,} entries, but its header claims {nnz:,}")
    sparse = _Sparse((m, n), nnz, index, scalar, offsets)
    if lazy_path is None:
        return Variable("", NUMBERS, (m, n), nnz, lambda: sparse.rows(file, 0, m), remark=remark)
    name = lazy_path.name.partition(".")[0]
    lazy = lazy_variable(lazy_path, name, (m, n), nnz, complex if scalar.kind == "c" else float, sparse.rows)
    return replace(lazy, remark=remark)


@dataclass(frozen=True)
class _Sparse:
    shape: tuple[int, int]
    nnz: int
    index: np.dtype[Any]
    scalar: np.dtype[Any]
    offsets: list[int]

    def rows(self, file: BinaryIO, start: int, stop: int) -> Any:
        known = start - start % _STRIDE
        lengths = _lengths(file, self.index, known, stop, self.nnz)
        pointers = np.concatenate([[0], np.cumsum(lengths)])[start - known :]
        first, count = self.offsets[start // _STRIDE] + int(pointers[0]), int(pointers[-1] - pointers[0])
        width, (m, n) = self.index.itemsize, self.shape
        indices = _read(file, (4 + m + first) * width, self.index, count)
        values = _read(file, (4 + m + self.nnz) * width + first * self.scalar.itemsize, self.scalar, count)
        return compressed(values, indices, pointers - pointers[0], (stop - start, n), by_rows=True)


def _lengths(file: BinaryIO, index: np.dtype[Any], start: int, stop: int, nnz: int) -> Array:
    return indices_within(_read(file, (4 + start) * index.itemsize, index, stop - start), nnz + 1).astype(np.int64)


def _read(file: BinaryIO, offset: int, dtype: np.dtype[Any], count: int) -> Array:
    require_room(2 * count * dtype.itemsize)
    file.seek(offset)
    data = file.read(count * dtype.itemsize)
    require_stored(count * dtype.itemsize, len(data))
    return np.frombuffer(data, dtype)


def _sample(file: BinaryIO, start: int, scalar: np.dtype[Any], count: int) -> Array:
    """Runs of values from all over the matrix, or all of a small one."""
    firsts = range(0, count, max(_SAMPLE_RUN, count // _SAMPLE_RUNS))
    runs = [_read(file, start + first * scalar.itemsize, scalar, min(_SAMPLE_RUN, count - first)) for first in firsts]
    return np.concatenate([np.empty(0, scalar), *runs])


def _scalar_type(file: BinaryIO, size: int, start: int, count: int, index: np.dtype[Any]) -> np.dtype[Any]:
    """The type for which ``count`` values from ``start`` end at the end of the file, or at another PETSc object."""
    for scalar in map(np.dtype, (">f8", ">c16")):
        end = start + count * scalar.itemsize
        # Read as the start of a double, either class would be a number below 1e-307.
        follower = _read(file, end, index, 1)[0] if end + index.itemsize <= size else None
        if follower == _MATRIX_CLASS:
            raise InputError("it holds more than one PETSc matrix, and they have no names; write each to its own file")
        if end == size or follower == _VECTOR_CLASS:
            return scalar
    for width, name in _OTHER_WIDTHS.items():
        if size == start + count * width:
            raise InputError(f"it has the length of a matrix in {name} precision, unless it is damaged; {REMEDY}")
    raise damaged(
        f"its header calls for {start + 8 * count:,} bytes if real and {start + 16 * count:,} if complex, "
        f"in double precision, but it has {size:,}"
    )
