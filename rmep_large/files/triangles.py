"""Symmetric matrices of which a file holds one triangle, with no mark: noticing them, and filling in the other."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import pairwise
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..arrays import EPS, Array
from ..core.matrices import LazyRows, is_real, stored_entries
from ..errors import InputError
from .limits import require_room
from .streams import rows_in_piece
from .variable import Variable, dimensions, listed

# PETSc's sbaij keeps its diagonal blocks whole. They have a row for each unknown of a node.
_LARGEST_BLOCK = 32
# A matrix that stays in its file is judged by this many rows at its start, middle and end.
_SAMPLED_ROWS = 1024
# Entries that mirror each other may differ by the rounding of their assembly, even in single precision.
_ROUNDING = 64 * EPS**0.5


def pointed_out(rows: list[list[Variable]], equations: Sequence[Sequence[Any]]) -> list[str]:
    """A note on the matrices that look like half of a symmetric one.

    Triangular matrices are common in linearizations. So outside PETSc's files, they count only if they have a
    diagonal and the rest of their equation is symmetric.
    """
    halves = []
    for row, matrices in zip(rows, equations, strict=True):
        if row[0].shape[0] != row[0].shape[1]:
            continue
        found = [_is_half(matrix, v.format == "petsc_binary") for v, matrix in zip(row, matrices, strict=True)]
        if any(found):
            is_likely = all(half or _is_symmetric(matrix) for half, matrix in zip(found, matrices, strict=True))
            halves += [
                v for v, half in zip(row, found, strict=True) if half and (is_likely or v.format == "petsc_binary")
            ]
    if not halves:
        return []
    return [
        f"only one triangle is filled in {listed(v.origin or v.name or v.label for v in halves)}, and is solved as it "
        "is; if it stands for a symmetric matrix, as in PETSc's sbaij files, give --symmetric (symmetric=True)"
    ]


def _is_half(matrix: Any, from_petsc: bool) -> bool:
    if not from_petsc:
        if isinstance(matrix, LazyRows) or not matrix.diagonal().any():
            return False
        if not sp.issparse(matrix):
            lines = range(len(matrix))
            return any(matrix[i, :i].any() for i in lines) != any(matrix[i, i + 1 :].any() for i in lines)
    n = matrix.shape[0]
    sizes = [size for size in range(1, (_LARGEST_BLOCK if from_petsc else 1) + 1) if n % size == 0]
    # For each size of block, whether there are entries below and above the diagonal blocks.
    sides = np.zeros((len(sizes), 2), bool)
    for rows, columns in _places(matrix):
        sides |= [[(rows // size > columns // size).any(), (rows // size < columns // size).any()] for size in sizes]
        if sides.all():
            return False
    return bool(sides[0, 0] != sides[0, 1] or (sides[:, 1] & ~sides[:, 0]).any())


def _places(matrix: Any) -> Iterator[tuple[Array, Array]]:
    """The places of nonzero entries off the diagonal, a few rows first: those settle most matrices."""
    n = matrix.shape[0]
    if isinstance(matrix, LazyRows):
        runs = [(start, min(start + _SAMPLED_ROWS, n)) for start in {0, n // 2, max(n - _SAMPLED_ROWS, 0)}]
    else:
        step = rows_in_piece(n, stored_entries(matrix))
        runs = list(pairwise([0, *range(min(_SAMPLED_ROWS, n, step), n, step), n]))
    for start, stop in runs:
        with suppress(InputError):  # A fault in a file's rows is reported when a solver asks for them.
            rows, columns = (matrix.rows(start, stop) if isinstance(matrix, LazyRows) else matrix[start:stop]).nonzero()
            off = rows + start != columns
            yield rows[off] + start, columns[off]


def _is_symmetric(matrix: Any) -> bool:
    if isinstance(matrix, LazyRows):
        return False
    matrix = matrix * 1.0
    return bool(abs(matrix - matrix.T).max() <= _ROUNDING * abs(matrix).max())


def mirrored(matrix: Any, label: str) -> Any:
    """The symmetric matrix of which this is a triangle, or the whole."""
    n = matrix.shape[0]
    if matrix.shape != (n, n):
        raise InputError(f"{label} is {dimensions(matrix.shape)}, so it cannot be symmetric; drop --symmetric")
    if not isinstance(matrix, LazyRows):
        require_room(96 * (matrix.nnz if sp.issparse(matrix) else np.count_nonzero(matrix)))
        own = sp.csr_matrix(matrix * np.float64(1), dtype=complex if np.iscomplexobj(matrix) else float)
        whole = _filled(own, own.T.tocsr(), 0, label)
        return whole if sp.issparse(matrix) else whole.toarray()

    def rows(start: int, stop: int) -> Any:
        step = rows_in_piece(n, matrix.nnz)
        columns = [matrix.rows(first, min(first + step, n))[:, start:stop] for first in range(0, n, step)]
        return _filled(matrix.rows(start, stop), sp.vstack(columns).T.tocsr(), start, label)

    return LazyRows((n, n), rows, matrix.dtype, 2 * matrix.nnz)


def _filled(own: Any, image: Any, start: int, label: str) -> Any:
    """Rows from ``start``, with their gaps filled from ``image``, the same rows of the transpose."""
    if own.shape[0] == 0:
        return own
    shared = image.multiply(own != 0)
    missing = image - shared
    noise = _ROUNDING * max(abs(own).max(), abs(image).max())
    twice = own.multiply(image != 0)
    below, above = (abs(part).max() > noise for part in (sp.tril(missing, start - 1), sp.triu(missing, start + 1)))
    is_hermitian = not (below or above) and abs(twice - shared.conj()).max() <= noise
    if (below and above) or (abs(twice - shared).max() > noise and not is_hermitian):
        raise InputError(
            f"{label} has entries on both sides of its diagonal that do not mirror each other; drop --symmetric"
        )
    return sp.csr_matrix(own + missing)


def about_conjugates(rows: list[list[Variable]], equations: Sequence[Sequence[Any]]) -> list[str]:
    """A note on mirrored complex matrices, since a triangle does not show whether it is Hermitian."""
    names = [
        variable.origin or variable.name or variable.label
        for row, matrices in zip(rows, equations, strict=True)
        for variable, matrix in zip(row, matrices, strict=True)
        if not is_real(matrix) and (isinstance(matrix, LazyRows) or abs(matrix.imag).max() > 0)
    ]
    return [f"--symmetric mirrors the complex entries of {listed(names)} without conjugating them"] * bool(names)
