"""What every factorization offers."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..arrays import Array


class SingularMatrix(ArithmeticError):
    """A factorization met a zero pivot."""


@dataclass(frozen=True)
class Factorization:
    """Solves with one square matrix. ``solve`` and ``close`` are collective on the ranks that hold it."""

    kernel: Callable[[Array], Array]
    """Solves for the local rows of a block, which is real if the matrix is. It leaves the block as it was."""
    real: bool
    description: str
    close: Callable[[], None] = lambda: None

    def solve(self, block: Array) -> Array:
        """The solution for a real or complex block, in real arithmetic if the matrix is real."""
        if block.shape[1] == 0:
            return np.zeros(block.shape, block.dtype if self.real else complex)
        if not (self.real and np.iscomplexobj(block)):
            return self.kernel(block)
        width = block.shape[1]
        parts = np.empty((len(block), 2 * width), order="F")
        parts[:, :width], parts[:, width:] = block.real, block.imag
        parts = self.kernel(parts)
        solution = np.empty((len(parts), width), complex, order="F")
        solution.real, solution.imag = parts[:, :width], parts[:, width:]
        return solution


def with_diagonal(matrix: Any, first_row: int = 0) -> Any:
    """The matrix with every diagonal entry stored, zero or not.

    PETSc's own factorizations require that, and SuperLU can crash on a matrix that is singular by its pattern alone.
    """
    missing = np.flatnonzero(matrix.diagonal(first_row) == 0)
    if missing.size == 0:
        return matrix if matrix.has_sorted_indices else matrix.sorted_indices()
    entries = matrix.tocoo()
    places = (np.r_[entries.row, missing], np.r_[entries.col, missing + first_row])
    return sp.csr_matrix((np.r_[entries.data, np.zeros(missing.size)], places), shape=matrix.shape)
