"""Least squares and shifted normal equations of a tall matrix G, solved without ever forming GᴴG.

Forming it would square the condition number. The augmented system

    [ α I   G  ] [ r ]   [ b ]
    [ Gᴴ   β I ] [ x ] = [ c ]      gives      (GᴴG − αβ) x = Gᴴ b − α c,

and a small α makes the factorization take its pivots from G (Björck, Numerical Methods for Least Squares Problems).
"""

from typing import Any

import numpy as np
import scipy.sparse as sp

from ..arrays import EPS, Array
from ..backends.choice import Backend
from ..backends.factorization import factorize
from ..parallel.ranks import Ranks
from ..parallel.rows import adjoint_rows, offsets


class Augmented:
    """The factorized system for GᴴG − ``shift``. Making one, and every method, is collective on ``team``.

    ``matrix`` is this rank's rows of G, and the rank owns ``columns`` of its columns.
    """

    def __init__(self, matrix: Any, columns: int, team: Ranks, backend: Backend, shift: float = 0.0) -> None:
        matrix = sp.csr_matrix(matrix)
        self._rows, self._columns = matrix.shape[0], columns
        largest = float(team.max(np.abs(matrix.data).max(initial=0.0)))
        self._alpha = np.sqrt(abs(shift)) or EPS * largest or 1.0
        system = _assemble(matrix, columns, team, self._alpha, shift / self._alpha)
        del matrix
        self._factors = factorize(system, team, backend)
        self.description = f"{self._factors.description} of the augmented system"
        self.close = self._factors.close

    def least_squares(self, block: Array) -> Array:
        """(GᴴG − shift)⁻¹ Gᴴ block, which is G⁺ block at shift 0."""
        return self.solve(block, None)

    def gram_solve(self, block: Array) -> Array:
        """(GᴴG − shift)⁻¹ block."""
        return self.solve(None, block)

    def solve(self, image: Array | None, block: Array | None) -> Array:
        """(GᴴG − shift)⁻¹ (Gᴴ image + block), where None is zero."""
        given = [part for part in (image, block) if part is not None]
        stacked = np.zeros((self._rows + self._columns, given[0].shape[1]), np.result_type(*given), order="F")
        if image is not None:
            stacked[: self._rows] = image
        if block is not None:
            np.divide(block, -self._alpha, out=stacked[self._rows :])
        return np.array(self._factors.solve(stacked)[self._rows :], order="F")


def _assemble(matrix: sp.csr_matrix, columns: int, team: Ranks, alpha: float, beta: float) -> sp.csr_matrix:
    """This rank's rows of the system. Each rank's part of r is followed by its part of x, so no vector moves."""
    rows = matrix.shape[0]
    row_starts, column_starts = offsets(rows, team), offsets(columns, team)
    order = int(row_starts[-1] + column_starts[-1])
    index = np.int32 if order < 2**31 else np.int64

    def placed(part: sp.csr_matrix, starts: Array, moves: Array) -> sp.csr_matrix:
        owners = np.searchsorted(starts, part.indices, side="right") - 1 if team.size > 1 else 0
        indices = np.add(part.indices, moves[owners], dtype=index, casting="unsafe")
        return sp.csr_matrix((part.data, indices, part.indptr), shape=(part.shape[0], order))

    upper = placed(matrix, column_starts, row_starts[1:])
    lower = placed(adjoint_rows(matrix, columns, team), row_starts, column_starts[:-1])
    first = int(row_starts[team.rank] + column_starts[team.rank])
    diagonal = sp.csr_matrix(
        (np.repeat([alpha, beta], [rows, columns]), first + np.arange(rows + columns), np.arange(rows + columns + 1)),
        shape=(rows + columns, order),
    )
    return sp.vstack([upper, lower], format="csr") + diagonal
