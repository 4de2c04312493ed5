"""The kinds of matrix that a problem may hold, and how each is checked and read."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

from ..arrays import Array, real_if_exact
from ..errors import InputError
from ..linalg.petsc_matrix import PetscMatrix, from_petsc, is_petsc_matrix
from ..parallel.ranks import Ranks


@dataclass(frozen=True, eq=False)
class LazyRows:
    """A sparse matrix that is built or read on demand, so that each rank holds only the rows it works on.

    Parameters
    ----------
    shape
        Of the whole matrix.
    rows
        ``rows(start, stop)`` returns those rows, with all columns, as a SciPy sparse matrix.
    dtype
        ``float`` or ``complex``.
    nnz
        The number of stored entries, or an estimate. It sizes rank groups and memory forecasts.
    """

    shape: tuple[int, int]
    rows: Callable[[int, int], Any]
    dtype: Any = float
    nnz: int = 0


Matrix: TypeAlias = "Array | sp.csr_matrix | LinearOperator | LazyRows | PetscMatrix"


def matrix_name(equation: int, term: int) -> str:
    """The paper's name for a matrix, from indices that start at 0: A1, B11, B12, A2, …"""
    if term == 0:
        return f"A{equation + 1}"
    return f"B{equation + 1}{'_' if max(equation + 1, term) > 9 else ''}{term}"


def checked(matrix: Any, name: str) -> Matrix:
    """The matrix in double precision, real if its entries are, and CSR if sparse. The input is never written to."""
    if matrix is None:
        raise InputError(f"{name} is missing (None); use a matrix of zeros for a term that does not occur")
    if isinstance(matrix, LinearOperator | LazyRows | PetscMatrix):
        return matrix
    if is_petsc_matrix(matrix):
        return from_petsc(matrix, name)
    if not sp.issparse(matrix):
        if np.ma.is_masked(matrix):
            raise InputError(f"{name} has masked entries; fill them first")
        try:
            matrix = np.asarray(matrix)
        except (ValueError, TypeError):
            raise InputError(f"{name} is not a matrix: its rows differ in length") from None
    if matrix.dtype.kind not in "biufc":
        raise InputError(f"{name} is not a numeric matrix: its entries have type {matrix.dtype}")
    if matrix.ndim != 2:
        raise InputError(f"{name} must have two dimensions, but its shape is {matrix.shape}")
    precision = complex if matrix.dtype.kind == "c" else float
    if sp.issparse(matrix):
        matrix = _canonical_csr(matrix, precision, name)
        entries = matrix.data
    else:
        matrix = entries = real_if_exact(matrix.astype(precision, copy=False))
    if not np.isfinite(entries).all():
        raise InputError(f"{name} holds NaN or infinite entries; every entry must be finite")
    return matrix


def _canonical_csr(matrix: Any, precision: type, name: str) -> sp.csr_matrix:
    if matrix.format in ("csr", "csc"):
        # SciPy's kernels trust these arrays, and would crash on indices out of range.
        limit = matrix.shape[matrix.format == "csr"]
        inside = matrix.indices.size == 0 or (matrix.indices.min() >= 0 and matrix.indices.max() < limit)
        if not inside or (np.diff(matrix.indptr) < 0).any():
            raise InputError(f"{name} is a damaged sparse matrix: its indices do not fit its shape {matrix.shape}")
    csr = sp.csr_matrix(matrix.astype(precision, copy=False))
    if not csr.has_canonical_format:
        csr = csr.copy()
        csr.sum_duplicates()
    return sp.csr_matrix((real_if_exact(csr.data), csr.indices, csr.indptr), shape=csr.shape)


def is_real(matrix: Matrix) -> bool:
    """Whether the entries are real; for a ``PetscMatrix``, those on this rank."""
    return np.dtype(matrix.dtype).kind != "c"


def stored_entries(matrix: Matrix) -> int:
    """How many entries the matrix stores; one a row where that is unknown."""
    if isinstance(matrix, np.ndarray):
        return matrix.size
    return int(getattr(matrix, "nnz", 0)) or matrix.shape[0]


def read_rows(matrix: LazyRows, rows: range, name: str) -> sp.csr_matrix:
    """Some rows of a lazy matrix, checked like any other input."""
    block = sp.csr_matrix(checked(matrix.rows(rows.start, rows.stop), name))
    if block.shape != (len(rows), matrix.shape[1]):
        raise InputError(f"{name}: rows({rows.start}, {rows.stop}) returned shape {block.shape}")
    if is_real(matrix) and not is_real(block):
        raise InputError(f"{name} is declared real, but its rows are complex; pass dtype=complex")
    return block


def whole(matrix: Matrix, name: str, ranks: Ranks) -> Array | sp.csr_matrix:
    """All entries of a matrix on every rank. Collective. Only for sizes that a caller has checked."""
    if isinstance(matrix, LazyRows):
        return read_rows(matrix, range(matrix.shape[0]), name)
    if isinstance(matrix, PetscMatrix):
        return checked(matrix.gathered(ranks), name)
    if isinstance(matrix, LinearOperator):
        return checked(np.column_stack([matrix.matvec(unit) for unit in np.eye(matrix.shape[1])]), name)
    return matrix


def dense(matrix: Matrix, name: str, ranks: Ranks) -> Array:
    """``whole``, as a NumPy array."""
    entries: Any = whole(matrix, name, ranks)
    return entries.toarray() if sp.issparse(entries) else entries
