"""Tells a singular problem, in which no combination of the Δ_j is invertible, from an ill-conditioned one."""

import numpy as np
import scipy.linalg as sl

from ..arrays import EPS, Array, gaussian
from ..core.square import Square, combine
from ..core.weights import slopes
from ..delta.determinants import explicit_combination
from ..errors import SingularProblem
from ..linalg.dense_lu import factor_with_condition
from ..transform.scaling import balancing, with_orthonormal_rows

# A balanced matrix with a smaller reciprocal condition number is singular but for rounding.
_SINGULAR = 20 * EPS
# Independent trials, all of which must look singular.
_TRIALS = 2
_CLOSEST_PAIRS = 4
# A defective point at infinity is computed about this far from it.
_AT_INFINITY = 1e-6
# For k ≥ 3 the test factors an N × N matrix.
_LARGEST_TESTED = 6000


def require_regular(
    square: Square, rng: np.random.Generator, *, at_infinity: bool, tolerance: float = _SINGULAR
) -> None:
    """Raise if the problem is singular. For k = 2 a continuum of infinite tuples counts only if ``at_infinity``.

    ``tolerance`` is the relative accuracy of the matrices.
    """
    rows, columns, scales = balancing(square.terms)
    weights = (slopes(square.k) * np.r_[1, scales])[:, None, None]
    terms = [M * weights * np.outer(r, c) for M, r, c in zip(square.terms, rows, columns, strict=True)]
    for i, equation in enumerate(terms):
        if all(_is_singular(equation, gaussian(rng, square.k + 1, True)) for _ in range(_TRIALS)):
            raise SingularProblem(
                f"the problem is singular: equation {i + 1} has a solution x for every λ, so no combination of the Δ_i "
                "is invertible. Remove the null vectors or dependent rows that its matrices share."
            )
    if square.k == 2:
        singular = all(_curves_meet_on_a_line(terms, rng, at_infinity, tolerance) for _ in range(_TRIALS))
    else:
        tested = square.k > 2 and square.size <= _LARGEST_TESTED
        terms = with_orthonormal_rows(Square(terms, np.ones(square.k))).terms
        singular = tested and all(_determinant_is_singular(terms, rng, tolerance) for _ in range(_TRIALS))
    if singular:
        raise SingularProblem(
            "the problem is singular: its equations share a continuum of tuples, so no combination of the Δ_i is "
            "invertible. Remove what the equations have in common. If that is only rows without a parameter, such as "
            "boundary conditions, eigs finds the finite tuples."
        )


def _is_singular(equation: Array, point: Array) -> bool:
    return factor_with_condition(combine(equation, point), overwrite=True)[1] < _SINGULAR / np.sqrt(equation.shape[1])


def _determinant_is_singular(terms: list[Array], rng: np.random.Generator, tolerance: float) -> bool:
    combination = explicit_combination(terms, gaussian(rng, len(terms) + 1, True))
    return factor_with_condition(combination, overwrite=True)[1] < tolerance


def _curves_meet_on_a_line(terms: list[Array], rng: np.random.Generator, at_infinity: bool, tolerance: float) -> bool:
    """Two curves det T_i = 0 meet on a random line only if they share a component."""
    p, q = np.linalg.qr(gaussian(rng, (3, 2), True))[0].T
    points = []
    for equation in terms:
        theta = sl.eigvals(factor_with_condition(combine(equation, p))[0].solve(combine(equation, q)))
        on_line = theta[:, None] * p - q
        on_line /= np.linalg.norm(on_line, axis=1, keepdims=True)
        points.append(on_line if at_infinity else on_line[np.abs(on_line[:, 0]) > _AT_INFINITY])
    first, second = points
    gaps = np.linalg.norm(np.cross(first[:, None], second[None]), axis=2)
    for a, b in zip(*np.unravel_index(np.argsort(gaps, axis=None)[:_CLOSEST_PAIRS], gaps.shape), strict=True):
        for equation, point in ((terms[1], first[a]), (terms[0], second[b])):
            smallest = sl.svdvals(combine(equation, point))[-1]
            if gaps[a, b] < tolerance or smallest < 50 * _SINGULAR * np.abs(equation).max():
                return True
    return False
