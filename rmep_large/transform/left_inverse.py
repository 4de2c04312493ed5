"""A left inverse K of T(σ) = A − Σ σ_s B_s, which turns an equation into the square one x = Σ (λ_s − σ_s) K B_s x."""

from dataclasses import replace
from typing import Any

import numpy as np
import scipy.linalg as sl

from ..arrays import EPS, Array, adjoint, multiply, real_if_exact
from ..core.equation import Equation
from ..core.weights import point_of
from ..errors import ConvergenceError, InputError
from ..linalg.augmented import LOWERINGS, Augmented
from ..linalg.backend import Backend
from ..linalg.factorization import factorize, needs_petsc
from ..linalg.lu import Factorization, SingularMatrix
from ..linalg.tsqr import tsqr
from ..parallel.ranks import Ranks
from ..parallel.rows import random_rows
from .own_solves import UserSolve, iterative_inverse, users_operator

# T(σ) is singular to working precision if K T loses this much of the vector that K magnifies most.
SINGULAR_ERROR = 0.1
# A least-squares solve may be this many times less accurate than its condition number allows.
LEAST_SQUARES_LOSS = 30
# Operators with up to this many columns are turned into matrices at once: that is cheaper than a few iterative solves.
SMALL_OPERATOR = 500


class SingularShift(ArithmeticError):
    """T(σ) is singular to working precision: the shift is on an eigenvalue, and should be moved a little."""


LeftInverse = Factorization
"""Maps this rank's rows of an m-row block to its rows of an n-row block, and may raise ``SingularShift``.

Its ``error`` is that of K T x, measured for the x on which it is about the largest.
"""


def left_inverse(
    equation: Equation,
    shift: Array,
    backend: Backend,
    *,
    border: Array | None = None,
    inverse: UserSolve | None = None,
    preconditioner: UserSolve | None = None,
) -> LeftInverse:
    """K with K T(shift) = I. Collective on the equation's team.

    K is T⁻¹ for a square equation and T⁺ for a tall one; given the local rows of a ``border`` U_2, it is the first
    n rows of [T, U_2]⁻¹. The user's ``inverse`` or ``preconditioner`` is called with the equation's index and the
    shift, and gives an n × m operator; the equation must then be on one rank.

    Raises
    ------
    SingularShift
        On all ranks of the team.
    """
    point = real_if_exact(point_of(shift))
    try:
        if inverse is not None:
            solve = users_operator(inverse, "inverse", equation, shift)
            found = Factorization(solve.apply, False, "the user's inverse")
        elif preconditioner is not None:
            approximate = users_operator(preconditioner, "preconditioner", equation, shift)
            found = iterative_inverse(equation, point, approximate)
        elif equation.matrix_free:
            found = _for_operators(equation, point, backend)
        else:
            found = _factorized(equation, point, backend)
    except SingularMatrix as error:
        raise SingularShift(f"equation {equation.index + 1} is singular at the shift: {error}") from None
    try:
        if border is not None and border.shape[1]:
            found = _bordered(found, equation, point, border)
        found = _guarded(found, equation.team)
        return replace(found, error=_measured_error(found, equation, point, users=inverse is not None))
    except (SingularShift, ConvergenceError, InputError):
        found.close()
        raise


def _guarded(found: Factorization, team: Ranks) -> LeftInverse:
    """Some solvers show that their matrix is singular only when they solve."""

    def solve(block: Array) -> Array:
        try:
            return found.finite_solve(block, team)
        except SingularMatrix as error:
            raise SingularShift(str(error)) from None

    return Factorization(solve, False, found.description, found.close)


def _factorized(equation: Equation, point: Array, backend: Backend) -> Factorization:
    matrix = equation.matrix_at(point)
    if equation.shape[0] == equation.shape[1]:
        return factorize(matrix, equation.team, backend)
    if equation.dense and not needs_petsc(backend):
        return _dense_least_squares(matrix)
    return _sparse_least_squares(matrix, equation, point, backend).pseudoinverse


def _sparse_least_squares(matrix: Any, equation: Equation, point: Array, backend: Backend) -> Augmented:
    """The augmented system with a first guess of α, made again with α = σ_min while that guess loses digits."""
    team, columns = equation.team, len(equation.columns)
    system = Augmented(matrix, columns, team, backend)
    for _ in range(LOWERINGS):
        try:
            correction, smallest = _probe(system, equation, point)
        except (SingularMatrix, ConvergenceError):
            system.close()
            raise
        accurate = correction <= LEAST_SQUARES_LOSS * EPS * system.largest_entry / smallest
        if accurate or not abs(np.log(smallest / system.alpha)) > np.log(LEAST_SQUARES_LOSS):
            break
        system.close()
        del system
        system = Augmented(matrix, columns, team, backend, alpha=smallest)
    return system


def _probe(system: Augmented, equation: Equation, point: Array) -> tuple[float, float]:
    """The relative error of one least-squares solve, and an estimate of σ_min."""
    team = equation.team
    with np.errstate(all="ignore"):
        right = random_rows(0, equation.rows, 1)
        x = system.pseudoinverse.solve(right)
        slope = equation.adjoint_at(point, right - equation.apply_at(point, x))
        correction, growth = team.norm(system.gram.solve(np.hstack([slope, x]))) / team.norm(x)
        return correction, max(growth**-0.5, EPS * system.largest_entry) or np.nan


def _dense_least_squares(matrix: Array) -> Factorization:
    q, r = sl.qr(matrix, mode="economic", overwrite_a=True, check_finite=False)
    if not r.diagonal().all():
        raise SingularMatrix("its columns are dependent")
    projection = adjoint(q)
    return Factorization(
        lambda block: sl.solve_triangular(r, projection @ block, check_finite=False), np.isrealobj(r), "LAPACK dense QR"
    )


def _for_operators(equation: Equation, point: Array, backend: Backend) -> Factorization:
    """An iterative solve if it converges unaided; otherwise a factorization of the entries, if they can be had."""
    if equation.shape[1] > SMALL_OPERATOR or equation.assembled is None:
        try:
            found = iterative_inverse(equation, point, None)
            found(random_rows(0, equation.rows, 1))
            return found
        except (ConvergenceError, InputError):
            if equation.assembled is None:
                raise
    found = _factorized(equation.assembled, point, backend)
    found.description += ", with the operators assembled column by column"
    return found


def _bordered(plain: Factorization, equation: Equation, point: Array, border: Array) -> Factorization:
    """Solve T x + U_2 c = b by block elimination, so that the dense border fills no factor.

    I − T K annihilates the range of T for any left inverse K, which leaves (I − T K) U_2 c = (I − T K) b. Taking c
    from the computed residual of K b is a step of refinement: the solve's own error does not reach c magnified.
    """
    team = equation.team
    solved = _guarded(plain, team).solve(border)
    basis, triangle = tsqr(border - equation.apply_at(point, solved), team)
    # These are the sines of the angles between U_2 and the range of T, and U_2 is only so accurate.
    if not team.decide(lambda: sl.svdvals(np.nan_to_num(triangle))[-1] > np.sqrt(EPS)):
        raise SingularShift(f"the truncated-SVD problem of equation {equation.index + 1} is singular at the shift")
    correction = sl.solve_triangular(triangle, solved.T, trans="T", check_finite=False).T
    projection = adjoint(basis)

    def solve(block: Array) -> Array:
        solution = plain.solve(block)
        outside = team.sum(multiply(projection, block - equation.apply_at(point, solution)))
        return np.subtract(solution, multiply(correction, outside), order="F")

    return Factorization(solve, False, f"{plain.description}, bordered", plain.close)


def _measured_error(found: LeftInverse, equation: Equation, point: Array, users: bool) -> float:
    """Test K T = I. Unlike a condition number, this does not mistake badly scaled rows for singularity."""
    team = equation.team

    def error_on(x: Any) -> float:
        x = x / (team.max(np.abs(x).max(initial=0.0)) or 1.0)
        length = team.norm(x)[0]
        return float(team.norm(found(equation.apply_at(point, x)) - x)[0] / length) if length else 1.0

    error = error_on(found(random_rows(0, equation.rows, 1)))
    if error <= SINGULAR_ERROR:
        return error
    if users and error_on(random_rows(0, equation.columns, 1)) > 5 * SINGULAR_ERROR:
        raise InputError(
            f"inverse({equation.index}, shift) is no left inverse of A − Σ shift[s] B_s: it does not give back x from "
            "that matrix times x. Pass an approximate solve as preconditioner instead."
        )
    raise SingularShift(f"equation {equation.index + 1} is singular at the shift, to working precision")
