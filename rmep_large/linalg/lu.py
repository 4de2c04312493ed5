"""The one interface of every linear solve."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..arrays import Array, Product
from ..parallel.ranks import Ranks


class SingularMatrix(ArithmeticError):
    """A matrix is singular to working precision. The remedy is to move its shift a little."""


class UnstableFactors(SingularMatrix):
    """The factors do not solve with their matrix, however strictly they were pivoted."""


@dataclass(eq=False)
class Factorization:
    """Applies an inverse or a left inverse of one matrix, by factors or by iteration.

    Blocks hold this rank's rows. Solving and ``close`` are collective on the ranks that hold the matrix.
    """

    kernel: Product
    """Solves for a block, and leaves it as it was."""
    real: bool
    """Whether the kernel takes real blocks only."""
    description: str
    close: Callable[[], None] = lambda: None
    error: float = 0.0
    """The relative error of a solve, where that has been measured."""

    def solve(self, block: Array) -> Array:
        """The solution for a real or complex block or vector."""
        if block.ndim == 1:
            return self.solve(block[:, None])[:, 0]
        width = block.shape[1]
        if width == 0:  # Not every library takes an empty block, and only the kernel knows the solution's height.
            return self.kernel(np.zeros((len(block), 1)))[:, :0].astype(block.dtype if self.real else complex)
        if not (self.real and np.iscomplexobj(block)):
            return self.kernel(block)
        parts = np.empty((len(block), 2 * width), order="F")
        parts[:, :width], parts[:, width:] = block.real, block.imag
        parts = self.kernel(parts)
        solution = np.empty((len(parts), width), complex, order="F")
        solution.real, solution.imag = parts[:, :width], parts[:, width:]
        return solution

    __call__ = solve

    def finite_solve(self, block: Array, team: Ranks) -> Array:
        """``solve``, but it raises ``SingularMatrix`` on all ranks if the solution overflows on any."""
        solution = self.solve(block)
        with np.errstate(all="ignore"):
            broken = not np.isfinite(solution.sum())
        if team.max(int(broken)):
            raise SingularMatrix(f"{self.description} gave entries that are not finite")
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
