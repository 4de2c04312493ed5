"""The dense LU factorization, which reports its condition instead of warning."""

import numpy as np
import scipy.linalg as sl

from ..arrays import Array
from .lu import Factorization, SingularMatrix


class DenseLU(Factorization):
    """Factors a square matrix, in place if ``overwrite``. ``singular`` says whether a pivot was exactly zero."""

    def __init__(self, matrix: Array, overwrite: bool = False) -> None:
        getrf, getrs, self._gecon = sl.get_lapack_funcs(("getrf", "getrs", "gecon"), (matrix,))
        # LAPACK wants columns contiguous, so the transpose of a row-major matrix is factored, without a copy.
        factors, pivots, failed = getrf(matrix.T, overwrite_a=overwrite)
        self._factors, self.singular = factors, bool(failed)
        # Not methods: a bound one would make a cycle, and keep the factors until the next garbage collection.
        super().__init__(lambda b: getrs(factors, pivots, b, trans=1)[0], np.isrealobj(factors), "LAPACK dense LU")
        self._transposed = Factorization(lambda b: getrs(factors, pivots, b)[0], self.real, self.description)

    def solve_adjoint(self, block: Array) -> Array:
        return self._transposed.solve(block.conj()).conj()

    def regular(self) -> "DenseLU":
        """Itself, unless it must raise ``SingularMatrix``."""
        if self.singular:
            raise SingularMatrix("a pivot is zero")
        return self

    def reciprocal_condition(self, row_sum_norm: float) -> float:
        """An estimate of 1 / (‖M‖_∞ ‖M⁻¹‖_∞), given the first of those norms."""
        return 0.0 if self.singular else float(self._gecon(self._factors, row_sum_norm)[0])


def factor_with_condition(matrix: Array, overwrite: bool = False) -> tuple[DenseLU, float]:
    """The factorization, and its reciprocal condition number."""
    norm = float(np.abs(matrix).sum(1).max())
    lu = DenseLU(matrix, overwrite)
    return lu, lu.reciprocal_condition(norm)
