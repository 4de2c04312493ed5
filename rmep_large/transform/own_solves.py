"""Iterative left inverses, for equations that are operators or that come with the user's preconditioner."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator, aslinearoperator, lsmr

from ..arrays import Array, Product
from ..core.equation import Equation
from ..core.terms import apply_operator, has_adjoint
from ..errors import ConvergenceError, InputError
from ..linalg.gmres import gmres
from ..linalg.lu import Factorization
from ..parallel.ranks import Ranks

UserSolve = Callable[[int, Array], Any]

# An eigenvalue is only as accurate as the solves, so they go nearly to rounding level.
TOLERANCE = 1e-13
# A solve that rounding stops short of that is still accepted at this relative error.
ACCEPTED = 1e-6
# GMRES keeps this many vectors, and restarts this often. A preconditioner that needs more is of no use.
RESTART, CYCLES = 100, 10


@dataclass(frozen=True)
class UsersOperator:
    """The user's n × m solve or preconditioner, on blocks."""

    apply: Product
    apply_adjoint: Product | None


def users_operator(make: UserSolve, name: str, equation: Equation, shift: Array) -> UsersOperator:
    """Call the user's function of (i, shift), and check what it gives: a ``LinearOperator``, matrix or function."""
    m, n = equation.shape
    label = f"{name}({equation.index}, shift)"
    if equation.team.size > 1:
        raise InputError(f"{name} works on whole vectors, but equation {equation.index + 1} is spread over ranks")
    if not callable(make) or isinstance(make, LinearOperator):
        raise InputError(f"{name} must be a function of (i, shift) that returns an operator; got {make!r}")
    real = equation.real and not np.imag(shift).any()
    given = make(equation.index, np.array(np.real(shift) if not np.imag(shift).any() else shift))
    if hasattr(given, "shape") and (isinstance(given, LinearOperator) or not callable(given)):
        if tuple(given.shape) != (n, m):
            raise InputError(f"{label} must be {n} × {m}, but its shape is {given.shape}")
        operator = given if hasattr(given, "matvec") or not hasattr(given, "solve") else None
    elif callable(given):
        operator = None
    else:
        raise InputError(f"{label} must return a LinearOperator or a function of a vector; got {given!r}")
    if operator is None:
        function = given if callable(given) else given.solve
        operator = LinearOperator((n, m), _checked_length(function, n, label), dtype=float if real else complex)
    operator = aslinearoperator(operator)

    def product(of: LinearOperator) -> Product:
        def apply(block: Array) -> Array:
            image = apply_operator(of, block, label)
            return image.real if real and np.isrealobj(block) else image

        return apply

    return UsersOperator(product(operator), product(operator.H) if has_adjoint(operator) else None)


def _checked_length(function: Product, n: int, label: str) -> Product:
    def apply(vector: Array) -> Array:
        image = np.asarray(function(vector))
        if image.size != n:
            raise InputError(f"{label} must give vectors of length {n}, but gave shape {image.shape}")
        return image

    return apply


def iterative_inverse(equation: Equation, point: Array, preconditioner: UsersOperator | None) -> Factorization:
    """A left inverse of T(point) for an equation on one rank."""
    m, n = equation.shape
    approximate = preconditioner or UsersOperator(lambda block: block, lambda block: block)
    aid = " with the user's preconditioner" if preconditioner else ""

    def apply(block: Array) -> Array:
        return equation.apply_at(point, block)

    def by_gmres(column: Array) -> Array | None:
        return _to_rounding_level(lambda x: approximate.apply(apply(x)), approximate.apply(column))

    def by_lsmr(column: Array) -> Array | None:
        back = approximate.apply_adjoint
        assert back is not None
        operator = LinearOperator(
            (m, m if preconditioner else n),
            lambda y: apply(approximate.apply(y.reshape(-1, 1))),
            lambda r: back(equation.adjoint_at(point, r.reshape(-1, 1))),
            dtype=np.result_type(point, column, float if equation.real else complex),
        )
        right = column[:, 0].astype(operator.dtype)
        y, reason, *_ = lsmr(operator, right, atol=TOLERANCE, btol=TOLERANCE, conlim=0, maxiter=RESTART * CYCLES)
        return approximate.apply(y[:, None]) if reason in (0, 1, 2, 4, 5) else None

    if m == n:
        method, description = by_gmres, f"GMRES{aid}"
    elif preconditioner is None or (approximate.apply_adjoint is not None and equation.has_adjoint):
        method, description = by_lsmr, f"LSMR{aid}"
    else:
        method, description = by_gmres, f"GMRES{aid}, projecting along its null space for want of an adjoint"

    def solve(block: Array) -> Array:
        columns = []
        for j in range(block.shape[1]):
            columns.append(method(block[:, j : j + 1]))
            if columns[-1] is None:
                raise ConvergenceError(
                    f"{description} did not converge on equation {equation.index + 1}. Pass "
                    f"{'a better' if preconditioner else 'a'} preconditioner=, your own solve as inverse=, or the "
                    "matrices themselves so that they can be factorized."
                )
        return np.hstack([np.empty((n, 0), block.dtype), *columns])  # type: ignore[list-item]

    return Factorization(solve, False, description)


def _to_rounding_level(apply: Product, right: Array) -> Array | None:
    """Restarts GMRES until rounding stops its progress, wherever that lies; None if it gets nowhere near."""
    size = float(np.linalg.norm(right))
    solution, residual, before = np.zeros_like(right), right, np.inf
    for _ in range(CYCLES):
        length = float(np.linalg.norm(residual))
        if length <= TOLERANCE * size or length > before / 2:
            break
        step, _ = gmres(lambda x: apply(x[:, None])[:, 0], residual[:, 0], TOLERANCE * size, RESTART, Ranks())
        solution = solution + step[:, None]
        residual, before = right - apply(solution), length
    return solution if np.linalg.norm(residual) <= ACCEPTED * size else None
