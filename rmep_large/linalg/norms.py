"""Spectral norms: exact for small matrices, and by a few Lanczos steps for large ones."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from ..arrays import EPS, Array, Product, multiply
from ..parallel.ranks import Ranks
from ..parallel.rows import random_rows
from .orthonormal import krylov_sequence

# Up to this many columns the singular values cost no more than Lanczos does.
EXACT_COLUMNS = 64
# Enough to find a singular value 2 % above a million others from a random start.
LANCZOS_STEPS = 24
# An estimate from below is accepted at once when an upper bound is within this factor.
CLOSE_ENOUGH = 1.015


def spectral_norm(matrix: Any) -> float:
    """‖matrix‖₂ of a whole dense or sparse matrix: exact if it is small, else from below and within about 2 %."""
    if min(matrix.shape) <= EXACT_COLUMNS and not (sp.issparse(matrix) and max(matrix.shape) > 100 * EXACT_COLUMNS):
        return float(np.linalg.norm(matrix.toarray() if sp.issparse(matrix) else matrix, 2)) if matrix.size else 0.0
    bound = np.inf
    if sp.issparse(matrix):
        sizes = abs(matrix)
        by_row, by_column = sizes @ np.ones(matrix.shape[1]), sizes.T @ np.ones(matrix.shape[0])
        bound = np.sqrt(by_row.max()) * np.sqrt(by_column.max())
    transpose = matrix.T
    return lanczos_norm(
        lambda x: multiply(matrix, x),
        lambda y: multiply(transpose, y.conj()).conj(),
        range(matrix.shape[1]),
        Ranks(),
        float(bound),
    )


def lanczos_norm(apply: Product, apply_adjoint: Product, columns: range, team: Ranks, bound: float = np.inf) -> float:
    """‖M‖₂ from below by Golub–Kahan bidiagonalization, given products with local rows of one column. Collective.

    ``bound`` is a known upper bound, which may end the iteration early.
    """
    right = random_rows(0, columns, 1)
    right /= _length(right, team)
    left: Any = 0.0
    bidiagonal = np.zeros((LANCZOS_STEPS, LANCZOS_STEPS + 1))
    beta = estimate = 0.0
    for step in range(LANCZOS_STEPS):
        left = apply(right) - beta * left
        alpha = bidiagonal[step, step] = _length(left, team)
        if alpha <= EPS * estimate:
            break
        left /= alpha
        right = apply_adjoint(left) - alpha * right
        beta = bidiagonal[step, step + 1] = _length(right, team)
        estimate = max(estimate, alpha, beta)
        if beta <= EPS * estimate:
            break
        if bound < np.inf and CLOSE_ENOUGH * np.linalg.norm(bidiagonal[: step + 1], 2) >= bound:
            break
        right /= beta
    return float(np.linalg.norm(bidiagonal, 2))


def norm_without_adjoint(apply: Product, columns: int) -> float:
    """A lower bound on ‖M‖₂ for an operator on one rank that has no adjoint: its norm on a Krylov space.

    It is close for the nearly normal operators that discretizations give.
    """
    images: list[Array] = []

    def square_part(x: Array) -> Array:
        images.append(apply(x))
        return images[-1][:columns]

    for _ in krylov_sequence(square_part, random_rows(0, range(columns), 1), LANCZOS_STEPS // 2 + 1, Ranks()):
        pass
    return float(np.linalg.norm(np.hstack(images), 2))


def _length(vector: Array, team: Ranks) -> float:
    """The 2-norm, by a route that neither overflows nor underflows."""
    from scipy.linalg import norm

    local = float(norm(vector.ravel(), check_finite=False)) if vector.size else 0.0
    return local if team.size == 1 else float(norm(team.gather(local), check_finite=False))
