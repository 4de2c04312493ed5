"""One matrix of an equation, as the rows that a rank holds, with its products and its norm."""

from typing import Any, Protocol

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

from ..arrays import Array, adjoint, multiply
from ..errors import InputError
from ..linalg.norms import EXACT_COLUMNS, lanczos_norm, norm_without_adjoint, spectral_norm
from ..parallel.halo import Halo
from ..parallel.ranks import Ranks

# Below this many rows a block fits in cache, and one call for all its columns beats a call for each.
COLUMNWISE_ROWS = 20_000


class Term(Protocol):
    """Products take and give local rows of 2-D blocks. All methods are collective on the equation's team."""

    matrix: Any
    """This rank's rows, with all columns."""

    def apply(self, block: Array) -> Array: ...
    def apply_adjoint(self, block: Array) -> Array: ...
    def norm(self) -> float: ...


def make_term(matrix: Any, name: str, rows: range, columns: range, team: Ranks) -> Term:
    """The fastest form for these local rows. Collective."""
    if isinstance(matrix, LinearOperator):
        return OperatorTerm(matrix, name)
    diagonal = _diagonal(matrix, rows) if rows == columns else None
    if all(team.gather(diagonal is not None)):
        assert diagonal is not None
        return DiagonalTerm(matrix, diagonal, team)
    return WholeTerm(matrix) if team.size == 1 else SplitTerm(matrix, columns, team)


class DiagonalTerm:
    def __init__(self, matrix: Any, diagonal: Array, team: Ranks) -> None:
        self.matrix, self._diagonal, self._team = matrix, diagonal[:, None], team

    def apply(self, block: Array) -> Array:
        return self._diagonal * block

    def apply_adjoint(self, block: Array) -> Array:
        return self._diagonal.conj() * block

    def norm(self) -> float:
        return float(self._team.max(np.abs(self._diagonal).max(initial=0.0)))


class WholeTerm:
    """A dense or sparse matrix on one rank."""

    def __init__(self, matrix: Any) -> None:
        self.matrix, self._transpose = matrix, matrix.T

    def apply(self, block: Array) -> Array:
        return _product(self.matrix, block)

    def apply_adjoint(self, block: Array) -> Array:
        return _conjugate_product(self._transpose, block)

    def norm(self) -> float:
        return spectral_norm(self.matrix)


class SplitTerm:
    """Rows of a sparse matrix, split into the columns that this rank owns and the ghost columns of other ranks."""

    def __init__(self, matrix: sp.csr_matrix, columns: range, team: Ranks) -> None:
        self.matrix, self._columns, self._team = matrix, columns, team
        owned = (matrix.indices >= columns.start) & (matrix.indices < columns.stop)
        before = np.r_[0, np.cumsum(owned)][matrix.indptr]
        self._own = sp.csr_matrix(
            (matrix.data[owned], matrix.indices[owned] - columns.start, before), (matrix.shape[0], len(columns))
        )
        ghosts, places = np.unique(matrix.indices[~owned], return_inverse=True)
        starts = matrix.indptr - before
        self._edge = np.flatnonzero(np.diff(starts))
        self._far = sp.csr_matrix(
            (matrix.data[~owned], places, np.r_[starts[self._edge], starts[-1]]), (len(self._edge), len(ghosts))
        )
        self._halo = Halo(ghosts, columns, team)

    def apply(self, block: Array) -> Array:
        ghost_rows = self._halo.fetch(block)
        image = _product(self._own, block)
        image[self._edge] += multiply(self._far, ghost_rows)
        return image

    def apply_adjoint(self, block: Array) -> Array:
        image = _conjugate_product(self._own.T, block)
        self._halo.add_back(_conjugate_product(self._far.T, block[self._edge]), image)
        return image

    def norm(self) -> float:
        by_column = abs(self._own).T @ np.ones((self._own.shape[0], 1))
        self._halo.add_back(abs(self._far).T @ np.ones((len(self._edge), 1)), by_column)
        by_row = np.asarray(abs(self.matrix).sum(axis=1))
        bound = np.sqrt(self._team.max([by_column.max(initial=0.0), by_row.max(initial=0.0)])).prod()
        return lanczos_norm(self.apply, self.apply_adjoint, self._columns, self._team, float(bound))


class OperatorTerm:
    """A ``LinearOperator``, on one rank. One that is declared real is given only real vectors."""

    def __init__(self, matrix: LinearOperator, name: str) -> None:
        self.matrix, self._name = matrix, name

    def apply(self, block: Array) -> Array:
        return apply_operator(self.matrix, block, self._name)

    def apply_adjoint(self, block: Array) -> Array:
        if not has_adjoint(self.matrix):
            raise InputError(
                f"{self._name} is a LinearOperator without an adjoint, which this computation needs; "
                "give it an rmatvec, or pass the matrix itself"
            )
        return apply_operator(self.matrix.H, block, f"the adjoint of {self._name}")

    def norm(self) -> float:
        n = self.matrix.shape[1]
        if n <= EXACT_COLUMNS:
            return spectral_norm(self.apply(np.eye(n)))
        if has_adjoint(self.matrix):
            return lanczos_norm(self.apply, self.apply_adjoint, range(n), Ranks())
        return norm_without_adjoint(self.apply, n)


def has_adjoint(operator: LinearOperator) -> bool:
    try:
        operator.rmatvec(np.zeros(operator.shape[0]))
    except NotImplementedError:
        return False
    return True


def apply_operator(operator: LinearOperator, block: Array, name: str) -> Array:
    """A user's operator times a block, checked. The block is safe from an operator that writes to its argument."""
    real = np.dtype(operator.dtype).kind != "c"
    if block.shape[1] == 0:
        return np.zeros((operator.shape[0], 0), block.dtype if real else complex)
    if real and np.iscomplexobj(block):
        return apply_operator(operator, block.real, name) + 1j * apply_operator(operator, block.imag, name)
    given = block.astype(float if real else complex)
    if type(operator).__name__ == "_CustomLinearOperator" and not _has_block_product(operator):
        # SciPy would hand a matvec n × 1 arrays, which most are not written for.
        image = np.column_stack([np.array(operator.matvec(np.ascontiguousarray(x))) for x in given.T])
    else:
        image = np.asarray(operator.matmat(given))
    if image.shape != (operator.shape[0], block.shape[1]):
        raise InputError(f"{name} has shape {operator.shape}, but turned a {block.shape} block into {image.shape}")
    if not np.isfinite(image).all():
        raise InputError(f"{name} returned NaN or infinite entries for a finite vector; check the operator")
    if real and np.iscomplexobj(image) and image.imag.any():
        raise InputError(f"{name} is declared real, but returned complex entries; give it dtype=complex")
    return np.asarray(image.real if real else image, dtype=given.dtype)


def _has_block_product(operator: LinearOperator) -> bool:
    return getattr(operator, "_CustomLinearOperator__matmat_impl", None) is not None


def _diagonal(matrix: Any, rows: range) -> Array | None:
    """The diagonal of these rows of a square matrix, if they hold nothing else."""
    if sp.issparse(matrix):
        if matrix.nnz > len(rows):
            return None
        diagonal = matrix.diagonal(rows.start)
        return diagonal if np.count_nonzero(diagonal) == np.count_nonzero(matrix.data) else None
    if matrix[0, 1:].any() or np.count_nonzero(matrix != 0) != np.count_nonzero(matrix.diagonal()):
        return None
    return matrix.diagonal().copy()


def _product(matrix: Any, block: Array) -> Array:
    if not sp.issparse(matrix) or len(block) < COLUMNWISE_ROWS or block.flags.c_contiguous:
        return multiply(matrix, block)
    # SciPy would first copy the whole block to C order.
    image = np.empty((matrix.shape[0], block.shape[1]), np.result_type(matrix.dtype, block), order="F")
    for j in range(block.shape[1]):
        image[:, j] = multiply(matrix, block[:, j])
    return image


def _conjugate_product(matrix: Any, block: Array) -> Array:
    """conj(matrix) @ block, without a copy of the matrix."""
    return adjoint(_product(matrix, block.conj()).T) if np.iscomplexobj(matrix) else _product(matrix, block)
