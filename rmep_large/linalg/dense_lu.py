"""A dense LU factorization that reports its condition instead of warning."""

import numpy as np
import scipy.linalg as sl

from ..arrays import Array


class DenseLU:
    """Factors a square matrix, in place if ``overwrite``. ``singular`` says whether a pivot was exactly zero."""

    def __init__(self, matrix: Array, overwrite: bool = False) -> None:
        getrf, self._getrs, self._gecon = sl.get_lapack_funcs(("getrf", "getrs", "gecon"), (matrix,))
        # LAPACK wants columns contiguous, so the transpose of a row-major matrix is factored, without a copy.
        self._factors, self._pivots, failed = getrf(matrix.T, overwrite_a=overwrite)
        self.singular = bool(failed)

    def solve(self, block: Array) -> Array:
        return self._solve(block, 1)

    def solve_adjoint(self, block: Array) -> Array:
        return self._solve(block.conj(), 0).conj()

    def _solve(self, block: Array, transposed: int) -> Array:
        if np.iscomplexobj(block) and not np.iscomplexobj(self._factors):
            return self._solve(block.real, transposed) + 1j * self._solve(block.imag, transposed)
        return self._getrs(self._factors, self._pivots, block, trans=transposed)[0]

    def reciprocal_condition(self, row_sum_norm: float) -> float:
        """An estimate of 1 / (‖M‖_∞ ‖M⁻¹‖_∞), given the first of those norms."""
        return 0.0 if self.singular else float(self._gecon(self._factors, row_sum_norm)[0])


def factor_with_condition(matrix: Array, overwrite: bool = False) -> tuple[DenseLU, float]:
    """The factorization, and its reciprocal condition number."""
    norm = float(np.abs(matrix).sum(1).max())
    lu = DenseLU(matrix, overwrite)
    return lu, lu.reciprocal_condition(norm)
