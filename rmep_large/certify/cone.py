"""The quotients w(x) = (xᴴM_1x, xᴴM_2x, …) of some Hermitian terms. Σ α_s M_s is definite if α · w > 0 for all x."""

from typing import Any

import numpy as np
import scipy.linalg as sl
import scipy.sparse as sp

from ..arrays import EPS, Array
from ..linalg.hermitian_sum import HermitianSum
from ..linalg.inertia import ROUNDING, inertia, row_sums, scaled

# An eigenvalue below this share of the row sums is zero. It is above the doubt of a dense count up to order 60,000.
_NEGLIGIBLE = 1e3 * EPS
# Up to this order a dense eigensolver is quicker than Lanczos's.
_DENSE_WITNESS = 300
# The entries of one product of directions and samples.
_PIECE = 2**20


class Cone:
    """Known from ``samples``, one a column: the diagonal entries, and the quotients of vectors that failed a test.

    For diagonal terms those span the cone. The terms are those of the family from ``first`` on.
    """

    def __init__(self, family: HermitianSum, first: int) -> None:
        self._family, self._first = family, first
        self._full = ~np.array(family.is_diagonal[first:])
        largest = np.abs(family.diagonals[first:]).max(axis=1)
        self.scales = np.where(largest > 0, largest, 1.0)
        self.samples = self._normalized(family.diagonals[first:])

    def _normalized(self, samples: Array) -> Array:
        return samples / np.maximum((1 / self.scales) @ np.abs(samples), np.finfo(float).tiny)

    def least(self, directions: Array) -> Array:
        """For each row α, the sample with the least α · w."""
        pieces = np.array_split(directions, min(len(directions), 1 + len(directions) * self.samples.shape[1] // _PIECE))
        return self.samples.T[np.concatenate([(piece @ self.samples).argmin(axis=1) for piece in pieces])]

    def is_positive(self, direction: Array) -> bool:
        """Whether the combination is positive definite. If it is not, the samples are made to show that."""
        weights = np.r_[np.zeros(self._first), direction]
        diagonal, sizes = weights @ self._family.diagonals, np.abs(weights) @ np.abs(self._family.diagonals)
        if not (diagonal > ROUNDING * sizes).all():
            return False
        if not direction[self._full].any():
            return True
        scale = 1 / np.sqrt(diagonal)
        matrix = scaled(self._family.matrix(weights), scale)
        sums = row_sums(matrix) + (sizes / diagonal - 1)
        if (sums * (1 + _NEGLIGIBLE) < 2).all() or inertia(matrix, sums) == 0:  # Gershgorin's discs often suffice.
            return True
        x = _lowest_vector(matrix)
        if x is not None:
            self.samples = np.hstack([self.samples, self._normalized(self._quotients(scale * x)[:, None])])
        return False

    def _quotients(self, x: Array) -> Array:
        return self._family.quotients(x)[self._first :]

    def signature(self, direction: Array) -> tuple[int, int] | None:
        """The numbers of negative and of positive eigenvalues of the combination that are not rounding."""
        weights = np.r_[np.zeros(self._first), direction]
        diagonal = weights @ self._family.diagonals
        if not direction[self._full].any():
            return int((diagonal < 0).sum()), int((diagonal > 0).sum())
        matrix = self._family.matrix(weights)
        sums = row_sums(matrix)
        support = np.flatnonzero(sums)
        if not len(support):
            return 0, 0
        matrix = scaled(matrix[support][:, support], np.where(diagonal != 0, np.abs(diagonal), sums)[support] ** -0.5)
        shift = _NEGLIGIBLE * row_sums(matrix)
        shift = sp.diags(shift) if sp.issparse(matrix) else np.diag(shift)
        negative, positive = inertia(shift + matrix), inertia(shift - matrix)
        return None if negative is None or positive is None else (negative, positive)

    def bounds(self, rising: Array) -> tuple[Array, Array]:
        """The centre and radius of an interval that holds each w_s / (w · rising)."""
        ratios = self.samples / (rising @ self.samples)
        low, high = ratios.min(axis=1), ratios.max(axis=1)
        centre, radius = (low + high) / 2, (high - low) / 2
        for s, axis in enumerate(np.eye(len(rising))):
            if not (self._full[s] or rising[self._full].any()) or not rising[axis == 0].any():
                continue
            # The samples lie inside the true interval, so widen theirs until counts confirm it.
            radius[s] = 2 * radius[s] + np.sqrt(EPS) * (abs(centre[s]) or self.scales[s] / (self.scales @ abs(rising)))
            while not all(
                self.is_positive(radius[s] * rising + side * (axis - centre[s] * rising)) for side in (1, -1)
            ):
                seen = np.abs(self.samples[s] / (rising @ self.samples) - centre[s]).max()
                radius[s] = max(4 * radius[s], 1.5 * seen)
        return centre, radius


def _lowest_vector(matrix: Any) -> Array | None:
    """Roughly the eigenvector of the least eigenvalue."""
    from scipy.sparse.linalg import ArpackError, eigsh

    n = matrix.shape[0]
    if n <= _DENSE_WITNESS:
        return sl.eigh(matrix.toarray() if sp.issparse(matrix) else matrix, subset_by_index=(0, 0))[1][:, 0]
    try:
        start = np.random.default_rng(0).standard_normal(n)
        return eigsh(matrix, 1, which="SA", v0=start, tol=1e-2, maxiter=20)[1][:, 0]
    except ArpackError:
        return None
