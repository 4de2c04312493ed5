"""Rows in which no parameter occurs, such as boundary conditions."""

from dataclasses import replace

import numpy as np
import scipy.linalg as sl

from ..arrays import EPS, Array, adjoint
from ..core.square import Square
from ..core.tuples import Tuples
from .change import Transform
from .scaling import gram_reciprocal_condition

# Rounding in a Gram matrix hides smaller singular values than this ratio's square root; above it, none is zero.
_CLEARLY_FULL_RANK = 1e-10


def without_constraints(square: Square, noise: float = 0.0) -> Transform:
    """Remove such rows by imposing them on x.

    They add only infinite tuples, and make the problem singular when two equations have them. ``noise`` is the error
    of the terms, if it is more than rounding.
    """
    reduced = [_impose_constraints(equation, square.scales, noise) for equation in square.terms]
    if all(lift is None for _, lift in reduced):
        return Transform.identity(square)
    finite = replace(square, terms=[terms for terms, _ in reduced], magnitudes=None)
    return Transform(finite, [lift for _, lift in reduced])


def infinite_tuples(pencil: Square, count: int) -> Tuples:
    """So many of those that the constraints of a one-parameter problem add. Their vectors are null vectors of B.

    There are fewer of those than tuples if the constraints form Jordan chains, and then they are repeated.
    """
    _, sigma, Vh = sl.svd(pencil.terms[0][1])
    nullity = max(1, int((sigma <= _rounding(len(sigma), sigma[0])).sum()))
    vectors = adjoint(Vh[len(sigma) - 1 - np.arange(count) % nullity])
    points = np.tile([0.0, 1.0], (count, 1))
    return Tuples(points, [vectors], np.zeros((count, 1)), np.ones(count, bool), np.ones(count))


def _rounding(n: int, norm: float) -> float:
    """A singular value up to this is zero."""
    return 4 * np.sqrt(n) * EPS * norm


def _impose_constraints(equation: Array, scales: Array, noise: float) -> tuple[Array, Array | None]:
    lift = None
    while n := equation.shape[2]:
        stacked = np.hstack(list(equation[1:] * scales[:, None, None]))
        if np.abs(stacked).max() > noise and gram_reciprocal_condition(stacked) > _CLEARLY_FULL_RANK:
            break
        U, sigma, _ = sl.svd(stacked, full_matrices=False)
        # What is left of the B_s after a step may be nothing but the rounding errors of the earlier ones.
        noise += _rounding(n, sigma[0])
        rank = int((sigma > noise).sum())
        if rank == n:
            break
        kernel = sl.qr(adjoint(adjoint(U[:, rank:]) @ equation[0]))[0][:, n - rank :]
        equation = adjoint(U[:, :rank]) @ equation @ kernel
        lift = kernel if lift is None else lift @ kernel
    return equation, lift
