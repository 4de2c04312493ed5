"""Sparse matrices that stay in their file until a rank asks for its rows."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import scipy.sparse as sp

from ..core.matrices import LazyRows
from ..errors import InputError
from .variable import NUMBERS, Variable, about, shown

RowReader = Callable[[BinaryIO, int, int], Any]


def lazy_variable(path: Path, name: str, shape: tuple[int, int], nnz: int, dtype: type, read: RowReader) -> Variable:
    """A variable whose rows ``read(file, start, stop)`` fetches. No file stays open between calls."""
    absolute, loaded = path.absolute(), _identity(path.stat())

    def rows(start: int, stop: int) -> sp.csr_matrix:
        with about(path), about(shown(name)), open(absolute, "rb") as file:
            if not 0 <= start <= stop <= shape[0]:
                raise InputError(f"it has no rows {start} to {stop}")
            if _identity(os.fstat(file.fileno())) != loaded:
                raise InputError("the file has changed since it was loaded; load it again")
            block = sp.csr_matrix(read(file, start, stop))
            if not np.isfinite(block.data).all():
                raise InputError("it holds NaN or infinite entries; every entry must be finite")
            return block

    return Variable(name, NUMBERS, shape, nnz, lambda: LazyRows(shape, rows, dtype, nnz), lazy=True)


def _identity(status: os.stat_result) -> tuple[int, int, int]:
    return status.st_ino, status.st_size, status.st_mtime_ns
