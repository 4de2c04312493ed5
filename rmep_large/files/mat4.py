"""MAT files of version 4: for each variable five integers, a name, and the entries by columns.

SciPy reads a variable once its header fits the file. A sparse matrix is a table of rows, columns and values, whose
last line holds its size.
"""

import io
import os
import struct
from collections.abc import Iterator
from functools import partial
from typing import Any, BinaryIO

import numpy as np
import scipy

from .limits import count_of, require_room, require_stored
from .variable import NUMBERS, Request, Variable, damaged, examined, shown

_HEADER_BYTES = 20
_TYPES = ("f8", "f4", "i4", "i2", "u2", "u1")
_DENSE, _TEXT, _SPARSE = range(3)
_LONGEST_NAME = 255
# From 1.15 SciPy takes the class of a sparse result as an option, and later it warns if that is left out.
_AS_MATRICES = {"spmatrix": True} if np.lib.NumpyVersion(scipy.__version__) >= "1.15.0" else {}


def variables(request: Request) -> Iterator[Variable]:
    file, start = request.file, 0
    size = file.seek(0, os.SEEK_END)
    # The thousands of the first integer give the byte order: 0 for little-endian, and 1 for big-endian.
    order, thousands = (">", 1000) if request.head[2] else ("<", 0)
    while start < size:
        require_stored(_HEADER_BYTES, size - start)
        file.seek(start)
        code, m, n, imaginary, name_bytes = struct.unpack(f"{order}5i", file.read(_HEADER_BYTES))
        number, kind = divmod(code - thousands, 10)
        if not (
            0 <= number < len(_TYPES) and kind <= _SPARSE and imaginary in (0, 1) and 0 < name_bytes <= _LONGEST_NAME
        ):
            raise damaged("a variable does not start where one should")
        dtype = np.dtype(order + _TYPES[number])
        data_bytes = count_of((m, n)) * dtype.itemsize * (1 + (imaginary and kind != _SPARSE))
        require_stored(name_bytes + data_bytes, size - start - _HEADER_BYTES)
        name = file.read(name_bytes).partition(b"\0")[0].decode("latin-1")
        stop = start + _HEADER_BYTES + name_bytes + data_bytes
        yield examined(name, request.wanted, partial(_variable, file, name, kind, (m, n), dtype, range(start, stop)))
        start = stop


def _variable(
    file: BinaryIO, name: str, kind: int, shape: tuple[int, int], dtype: np.dtype[Any], span: range
) -> Variable:
    if kind == _TEXT:
        return Variable(name, "text in MAT v4")
    if kind == _DENSE:
        return Variable(name, NUMBERS, shape, count_of(shape), partial(_read, file, span))
    lines, width = shape
    if lines < 1 or width not in (3, 4):
        raise damaged("a sparse matrix is not a table of its entries")
    sizes = []
    for column in (0, 1):
        file.seek(span.stop - ((width - column - 1) * lines + 1) * dtype.itemsize)
        sizes.append(np.frombuffer(file.read(dtype.itemsize), dtype)[0])
    if not all(0 <= length < 2**31 and length == int(length) for length in sizes):
        raise damaged("a sparse matrix has lost its size")
    return Variable(name, NUMBERS, tuple(map(int, sizes)), lines - 1, partial(_read, file, span))


def _read(file: BinaryIO, span: range) -> Any:
    from scipy.io import loadmat

    require_room(4 * len(span))
    file.seek(span.start)
    try:
        (matrix,) = loadmat(io.BytesIO(file.read(len(span))), **_AS_MATRICES).values()
    except (ValueError, TypeError) as error:
        raise damaged(f"as MAT v4: {shown(str(error), 80)}") from None
    return matrix
