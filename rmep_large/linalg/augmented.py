"""Least squares and shifted normal equations of a tall matrix G, solved without ever forming GᴴG.

Forming it would square the condition number. The augmented system

    [ α I   G  ] [ r ]   [ b ]
    [ Gᴴ   β I ] [ x ] = [ c ]      gives      (GᴴG − αβ) x = Gᴴ b − α c,

and with α near the smallest singular value of G it is no worse conditioned than G (Björck, Numerical Methods for
Least Squares Problems). A much larger α brings back the normal equations; a much smaller one drowns in rounding.
"""

from typing import Any

import numpy as np
import scipy.sparse as sp

from ..arrays import EPS, Array
from ..parallel.ranks import Ranks
from ..parallel.rows import adjoint_rows, offsets, random_rows, send_sparse_rows
from .backend import Backend
from .factorization import factorize
from .lu import Factorization
from .tsqr import tsqr

# The largest first α, as a fraction of G's largest entry. It resolves singular values down to about 1e-10 of that,
# which is enough to see how much smaller α must be.
FIRST_ALPHA = 1e-4
# A negative shift is there to keep a singular GᴴG definite, so β is made this many times the rounding in its block.
ABOVE_ROUNDING = 100
# α is lowered when it is this many times the singular values that matter, but at most this often.
TOO_LARGE, LOWERINGS = 100, 3


class Augmented:
    """The factorized system for GᴴG − ``shift``. Making one, and every method, is collective on ``team``.

    ``matrix`` is this rank's rows of G, and the rank owns ``columns`` of its columns. ``alpha`` is an estimate of
    the smallest singular value, if there is one.
    """

    def __init__(
        self, matrix: Any, columns: int, team: Ranks, backend: Backend, shift: float = 0.0, alpha: float = 0.0
    ) -> None:
        matrix = sp.csr_matrix(matrix)
        matrix = matrix if matrix.has_sorted_indices else matrix.sorted_indices()
        self._team, self._order, self._sent = team, np.zeros(0, int), [0]
        if team.size > 1:
            matrix = self._aligned(matrix, columns)
        self._rows, self._columns = matrix.shape[0], columns
        self.largest_entry = float(team.max(np.abs(matrix.data).max(initial=0.0)))
        guess = min(FIRST_ALPHA * self.largest_entry, _smooth_gain(matrix, team))
        self.alpha = max(alpha or guess, np.sqrt(abs(shift)), EPS * self.largest_entry) or 1.0
        self.factorizations = 1
        if shift < 0:
            shift = min(shift, -ABOVE_ROUNDING * EPS * self.largest_entry * self.alpha)
        system = _assemble(matrix, columns, team, self.alpha, shift / self.alpha)
        places = np.r_[_row_centres(matrix), offsets(columns, team)[team.rank] + np.arange(columns)]
        del matrix
        self._factors = factorize(system, team, backend, places, self._rows)
        self.description = f"augmented system, {self._factors.description}"
        self.close = self._factors.close

    def _aligned(self, matrix: sp.csr_matrix, columns: int) -> sp.csr_matrix:
        """Move each row to the rank that owns the columns it lies around, so that a banded G couples ranks little."""
        team = self._team
        homes = np.searchsorted(offsets(columns, team), _row_centres(matrix), side="right") - 1
        homes[np.diff(matrix.indptr) == 0] = team.rank
        self._order, self._sent = np.argsort(homes, kind="stable"), np.bincount(homes, minlength=team.size).tolist()
        return send_sparse_rows(matrix[self._order], self._sent, team)

    @property
    def pseudoinverse(self) -> Factorization:
        """(GᴴG − shift)⁻¹ Gᴴ, which is G⁺ at shift 0."""
        return Factorization(lambda block: self._solve(block, None), False, self.description, self.close)

    @property
    def gram(self) -> Factorization:
        """(GᴴG − shift)⁻¹."""
        return Factorization(lambda block: self._solve(None, block), False, self.description, self.close)

    def _solve(self, image: Array | None, block: Array | None) -> Array:
        """(GᴴG − shift)⁻¹ (Gᴴ image + block), where None is zero."""
        given = [part for part in (image, block) if part is not None]
        stacked = np.zeros((self._rows + self._columns, given[0].shape[1]), np.result_type(*given), order="F")
        if image is not None:
            moves = self._team.size > 1
            stacked[: self._rows] = self._team.exchange(image[self._order], self._sent) if moves else image
        if block is not None:
            np.divide(block, -self.alpha, out=stacked[self._rows :])
        return np.array(self._factors.solve(stacked)[self._rows :], order="F")


def for_singular_vectors(
    matrix: Any, columns: range, team: Ranks, backend: Backend, shift: float, count: int, alpha: float = 0.0
) -> Augmented:
    """The system with α no larger than suits the ``count``-th singular value; those before it may be zero.

    α comes down from above. One that is too large only blurs the small singular values, whereas with one that is
    too small a solver that pivots by threshold can lose every digit.
    """
    factorizations = 0
    while True:
        factorizations += 1
        system = Augmented(matrix, len(columns), team, backend, shift, alpha)
        system.factorizations = factorizations
        if shift > 0 or factorizations > LOWERINGS:
            return system
        block = random_rows(0, columns, count)
        try:
            for _ in range(2):
                block, growth = tsqr(system.gram.solve(block), team)
        except Exception:
            system.close()
            raise
        alpha = float(abs(growth[-1, -1]) or EPS) ** -0.5
        if not system.alpha > TOO_LARGE * max(alpha, np.sqrt(-shift)):
            return system
        system.close()
        del system


def _smooth_gain(matrix: sp.csr_matrix, team: Ranks) -> float:
    """How G stretches a smooth bump: a bound on σ_min that is close for a differential operator in one dimension."""
    n = matrix.shape[1]
    first, last = (int(matrix.indices.min()), int(matrix.indices.max())) if matrix.nnz else (0, 0)
    if last - first < matrix.nnz:
        bump = (np.sin(np.pi / (n + 1) * np.arange(first + 1, last + 2)) ** 2)[matrix.indices - first]
    else:
        bump = np.sin(np.pi / (n + 1) * (matrix.indices + 1.0)) ** 2
    image = sp.csr_matrix((matrix.data * bump, matrix.indices, matrix.indptr), matrix.shape).sum(axis=1)
    return float(team.norm(np.asarray(image))[0] / np.sqrt(3 * n / 8)) or np.inf


def _row_centres(matrix: sp.csr_matrix) -> Array:
    """The column around which each row's entries lie. Placed there, the rows of a banded G keep the system banded."""
    if matrix.nnz == 0:
        return np.zeros(matrix.shape[0])
    first, last = np.minimum(matrix.indptr[:-1], matrix.nnz - 1), np.maximum(matrix.indptr[1:] - 1, 0)
    return (matrix.indices[first].astype(float) + matrix.indices[last]) / 2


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
