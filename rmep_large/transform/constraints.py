"""Rows in which no parameter occurs, such as boundary conditions."""

from dataclasses import replace

import numpy as np
import scipy.linalg as sl

from ..arrays import EPS, Array, adjoint
from ..core.square import Square
from .change import Transform

# Rounding in a Gram matrix hides smaller singular values than this ratio's square root; above it, none is zero.
_CLEARLY_FULL_RANK = 1e-10


def without_constraints(square: Square) -> Transform:
    """Remove such rows by imposing them on x.

    They add only infinite tuples, and make the problem singular when two equations have them.
    """
    reduced = [_impose_constraints(equation, square.scales) for equation in square.terms]
    finite = replace(square, terms=[terms for terms, _ in reduced], magnitudes=None)
    return Transform(finite, [lift for _, lift in reduced])


def _impose_constraints(equation: Array, scales: Array) -> tuple[Array, Array | None]:
    lift = None
    while n := equation.shape[2]:
        stacked = np.hstack(list(equation[1:] * scales[:, None, None]))
        if _has_full_rank(stacked):
            break
        U, sigma, _ = sl.svd(stacked, full_matrices=False)
        rank = int((sigma > 4 * np.sqrt(n) * EPS * sigma[0]).sum())
        if rank == n:
            break
        kernel = sl.qr(adjoint(adjoint(U[:, rank:]) @ equation[0]))[0][:, n - rank :]
        equation = adjoint(U[:, :rank]) @ equation @ kernel
        lift = kernel if lift is None else lift @ kernel
    return equation, lift


def _has_full_rank(wide: Array) -> bool:
    gram = wide @ adjoint(wide)
    potrf, pocon = sl.get_lapack_funcs(("potrf", "pocon"), (gram,))
    factor, failed = potrf(gram)
    return not failed and pocon(factor, np.abs(gram).sum(0).max())[0] > _CLEARLY_FULL_RANK
