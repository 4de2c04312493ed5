"""Solves with RᴴR − τ for one equation: the operator whose smallest eigenvector is the wanted x."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.linalg as sl
import scipy.sparse as sp

from ..arrays import Array, Product, adjoint, real_if_exact
from ..core.equation import Equation
from ..core.weights import affine
from ..errors import ConvergenceError, InputError
from ..linalg.augmented import for_singular_vectors
from ..linalg.backend import Backend
from ..linalg.factorization import needs_petsc
from ..linalg.lu import Factorization, SingularMatrix
from ..parallel.rows import random_rows
from ..transform.left_inverse import SMALL_OPERATOR
from ..transform.own_solves import UserSolve, users_operator

# R is singular at an exact tuple, so τ stays below −(FLOOR ‖R‖)². Smaller singular values are hardly above rounding.
FLOOR = 1e-13
# The singular value that the augmented system is scaled for. The first is no guide, since it may be zero.
RESOLVED = 2
# Like FLOOR, for unaided conjugate gradients, which could not resolve smaller singular values anyway.
ITERATIVE_FLOOR = 1e-5
# Forming RᴴR loses nothing that matters in a preconditioner while its condition number is below the inverse of this.
CHOLESKY_RCOND = 1e-10
# The user's solve is made this far from the tuple, where it would be singular.
NUDGE = 1e-4
CG_TOLERANCE, CG_STEPS = 1e-10, 1000


@dataclass(frozen=True)
class Aids:
    """What the caller gave to solve with."""

    backend: Backend
    user_solve: UserSolve | None = None
    user_name: str = ""


class Gram:
    """Holds one factorization at a time. All methods are collective on the equation's team."""

    def __init__(self, equation: Equation, aids: Aids) -> None:
        if equation.matrix_free and (
            not equation.has_adjoint or (aids.user_solve is None and equation.shape[1] <= SMALL_OPERATOR)
        ):
            equation = equation.assembled or equation
        if not equation.has_adjoint:
            raise InputError(
                f"equation {equation.index + 1} has a LinearOperator without an adjoint, which the singular vectors "
                "of a large operator need; give it an rmatvec, or pass the matrix itself"
            )
        self.equation, self.aids = equation, aids
        self.point: Array | None = None
        self.shift = 0.0
        self.factorizations = self.applications = 0
        self.description = ""
        self._factors: Factorization | None = None
        self._alpha = 0.0
        """The α of the augmented system over ‖R‖, once the first guess has been too large."""

    @property
    def is_dense(self) -> bool:
        """Whether LAPACK does the work, so that a factorization costs about as much as one step."""
        return self.equation.dense and self.aids.user_solve is None and not needs_petsc(self.aids.backend)

    def factorize(self, point: Array, shift: float = 0.0, smallest: float = 0.0) -> None:
        """For R(point) and τ = ``shift``, or a little below. ``smallest`` estimates σ_min, if that is known."""
        self.close()
        equation = self.equation
        size = float(equation.size_at(point)) or 1.0
        self.point, self.shift = point, shift - (FLOOR * size) ** 2
        self.factorizations += 1
        if self.aids.user_solve is not None or equation.matrix_free:
            self._factors = self._iterative(point, size)
        elif self.is_dense:
            self._factors = self._dense(equation.matrix_at(point), size, smallest)
        else:
            self._factors = self._sparse(sp.csr_matrix(equation.matrix_at(point)), size)
        self.description = self._factors.description

    def solve(self, block: Array) -> Array:
        assert self._factors is not None and self.point is not None
        self.applications += block.shape[1]
        try:
            return self._factors.finite_solve(block, self.equation.team)
        except SingularMatrix as error:
            raise ConvergenceError(
                f"{error} on equation {self.equation.index + 1}; "
                "scale the matrices nearer to 1, or try another back end"
            ) from None
        except ConvergenceError:
            if self.aids.user_solve is not None or not self.equation.matrix_free or self.equation.assembled is None:
                raise
            self.equation = self.equation.assembled
            self.factorize(self.point, max(self.shift, 0.0))
            self.description += ", with the operators assembled column by column"
            return self.solve(block)

    def forget(self) -> None:
        """Drop what was learnt near the last start."""
        self._alpha = 0.0

    def close(self) -> None:
        if self._factors is not None:
            self._factors.close()
        self._factors = self.point = None

    def _sparse(self, matrix: Any, size: float) -> Factorization:
        equation, margin = self.equation, (FLOOR * size) ** 2
        while True:
            try:
                system = for_singular_vectors(
                    matrix, equation.columns, equation.team, self.aids.backend, self.shift, RESOLVED, self._alpha * size
                )
                self.factorizations += system.factorizations - 1
                if system.factorizations > 1:
                    self._alpha = system.alpha / size
                return system.gram
            except SingularMatrix as error:
                margin = 1e4 * max(margin, FLOOR * abs(self.shift))
                if margin > size**2:
                    raise ConvergenceError(f"equation {equation.index + 1} could not be factorized: {error}") from None
                self.shift -= margin
                self.factorizations += 1

    def _dense(self, matrix: Array, size: float, smallest: float) -> Factorization:
        n, real = matrix.shape[1], np.isrealobj(matrix)
        potrf, pocon, potrs = sl.get_lapack_funcs(("potrf", "pocon", "potrs"), (matrix,))
        gram = sl.get_blas_funcs("syrk" if real else "herk", (matrix,))(1.0, matrix.T).conj()
        length = float(np.abs(gram).sum(axis=0).max())
        # A shift above the smallest eigenvalue shows itself by a failed factorization.
        lowest, margin = min(self.shift, -((FLOOR * size) ** 2)), max(smallest**2 - self.shift, 0.0)
        for shift in dict.fromkeys([*(max(self.shift - more * margin, lowest) for more in (0, 30, 1000)), lowest]):
            self.shift = shift
            triangle, failed = potrf(gram - shift * np.eye(n))
            if not failed and pocon(triangle, length)[0] > CHOLESKY_RCOND:
                return Factorization(lambda block: potrs(triangle, block)[0], real, "LAPACK dense Cholesky")  # noqa: B023
        triangle = np.asfortranarray(np.linalg.qr(np.vstack([matrix, np.sqrt(-self.shift) * np.eye(n)]), mode="r"))
        return Factorization(lambda block: potrs(triangle, block)[0], real, "LAPACK dense QR")

    def _iterative(self, point: Array, size: float) -> Factorization:
        equation = self.equation
        if self.aids.user_solve is None:
            precondition, aid = (lambda block: block), ""
            self.shift -= (ITERATIVE_FLOOR * size) ** 2
        else:
            precondition, aid = self._users_gram_inverse(point), f" with the user's {self.aids.user_name}"
            magnified = precondition(random_rows(0, equation.columns, 1))
            largest = np.linalg.norm(precondition(magnified / np.linalg.norm(magnified)))
            self.shift -= NUDGE / float(largest)
        shift = self.shift

        def apply(x: Array) -> Array:
            return equation.adjoint_at(point, equation.apply_at(point, x)) - shift * x

        def solve(block: Array) -> Array:
            columns = [_conjugate_gradients(apply, precondition, block[:, [j]]) for j in range(block.shape[1])]
            if any(column is None for column in columns):
                raise ConvergenceError(
                    f"conjugate gradients{aid} did not converge on equation {equation.index + 1}. Pass "
                    f"{'a better' if aid else 'a'} preconditioner=, or the matrices themselves."
                )
            return np.hstack(columns)  # type: ignore[arg-type]

        return Factorization(solve, False, f"conjugate gradients{aid}")

    def _users_gram_inverse(self, point: Array) -> Product:
        """K Kᴴ / γ², from the user's approximation K to the left inverse of T(λ) = R / γ."""
        assert self.aids.user_solve is not None
        gamma = max(abs(point[0]), FLOOR)
        value = real_if_exact(affine(np.r_[gamma, point[1:]]))
        nudge = NUDGE * max(1.0, float(np.linalg.norm(value))) * np.cos(1.0 + np.arange(len(value)))
        given = users_operator(self.aids.user_solve, self.aids.user_name, self.equation, value + nudge)
        back = given.apply_adjoint
        if back is None:
            raise InputError(
                f"alternate needs the adjoint of the {self.aids.user_name} too; return a LinearOperator with an rmatvec"
            )
        return lambda block: given.apply(back(block)) / gamma**2


def _conjugate_gradients(apply: Product, precondition: Product, right: Array) -> Array | None:
    """SciPy's tests the unpreconditioned residual, which for a differential operator cannot become small."""
    solution, residual = np.zeros_like(right), right
    direction = precondition(residual)
    first = energy = (adjoint(residual) @ direction).real.item()
    for _ in range(CG_STEPS):
        if energy <= CG_TOLERANCE**2 * first:
            return solution
        image = apply(direction)
        curvature = (adjoint(direction) @ image).real.item()
        if curvature <= 0:
            return direction  # Its singular value is below the shift, which makes it the best thing to hand back.
        solution, residual = solution + energy / curvature * direction, residual - energy / curvature * image
        smoothed = precondition(residual)
        energy, before = (adjoint(residual) @ smoothed).real.item(), energy
        direction = smoothed + energy / before * direction
    return None
