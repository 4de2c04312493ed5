"""Inverses of a stack of small matrices, which may be singular to rounding, as they are in inverse iteration."""

import numpy as np

from ..arrays import EPS, Array
from .dense_lu import DenseLU

# Up to this order, inverting a batch in one call beats factoring its matrices one by one.
_BATCHED_ORDER = 48


class Inverses:
    """Solves with each matrix of a stack, on the matching column of a block."""

    def __init__(self, matrices: Array) -> None:
        self._explicit = inverted(matrices) if matrices.shape[1] <= _BATCHED_ORDER else None
        self._factors = [] if self._explicit is not None else [_factored(matrix) for matrix in matrices]

    def solve(self, block: Array) -> Array:
        if self._explicit is not None:
            return (self._explicit @ block.T[:, :, None])[:, :, 0].T
        return np.column_stack([lu.solve(column) for lu, column in zip(self._factors, block.T, strict=True)])

    def solve_adjoint(self, block: Array) -> Array:
        if self._explicit is not None:
            return (block.T.conj()[:, None, :] @ self._explicit)[:, 0, :].T.conj()
        return np.column_stack([lu.solve_adjoint(column) for lu, column in zip(self._factors, block.T, strict=True)])


def _nudged(matrix: Array) -> Array:
    """Moved off exact singularity by the size of a rounding error."""
    return matrix + EPS * max(np.abs(matrix).max(), EPS) * np.random.default_rng(0).standard_normal(matrix.shape)


def _factored(matrix: Array) -> DenseLU:
    lu = DenseLU(matrix)
    return DenseLU(_nudged(matrix)) if lu.singular else lu


def inverted(matrices: Array) -> Array:
    """Each inverse, with singular values below rounding raised to it."""
    try:
        inverses = np.linalg.inv(matrices)
        if np.abs(inverses).max() < EPS**-4:
            return inverses
    except np.linalg.LinAlgError:
        pass
    if len(matrices) > 1:
        return np.concatenate([inverted(half) for half in np.array_split(matrices, 2)])
    U, sigma, Vh = np.linalg.svd(matrices[0])
    return ((Vh.conj().T / np.maximum(sigma, EPS * max(sigma[0], EPS))) @ U.conj().T)[None]
