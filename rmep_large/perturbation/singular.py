"""The right singular vector of R(v) with the smallest singular value, for one equation. All collective on its team."""

import numpy as np
import scipy.sparse as sp

from ..arrays import Array, adjoint
from ..errors import ConvergenceError
from ..linalg.lanczos import Effort, by_arpack, by_slepc
from ..parallel.rows import random_rows
from .gram import Gram

# All that a well separated singular value needs.
QUICK = Effort(tolerance=1e-3, space=4, restarts=1)
# Enough to tell which singular value is smallest, and reached in a few dozen solves however they cluster.
ROUGH = Effort(tolerance=1e-3, space=10, restarts=100)
# If this is not reached, the singular values cluster, and a shift towards them pays.
EXACT = Effort(tolerance=1e-13, space=16, restarts=8)
# Each shift closes in on the smallest singular value by this factor, which leaves room for the error of ROUGH.
CLOSING, SHIFTS = 0.01, 8
# The cosine between a vector and its inverse iterate, below which it was no eigenvector at all.
AGREEMENT = 0.99
# Noise added to a warm start, without which Lanczos would never see another singular value become the smallest.
STIRRING = 0.01


def exact_vector(gram: Gram, point: Array, guess: Array | None, seed: int) -> Array:
    """To full accuracy, as an n × 1 block: by LAPACK's SVD if R is dense, else by Lanczos on (RᴴR − τ)⁻¹."""
    equation = gram.equation
    if gram.is_dense:
        gram.factorizations += 1
        gram.description = "LAPACK dense SVD"
        matrix = equation.matrix_at(point)
        return adjoint(np.linalg.svd(matrix.toarray() if sp.issparse(matrix) else matrix, full_matrices=False)[2][-1:])
    x = rough_vector(gram, point, guess, seed)
    for _ in range(SHIFTS):
        x, change, sigma = _polished(gram, point, x)
        if change <= EXACT.tolerance:
            return x
        converged = _dominant(gram, x, EXACT)
        if converged is not None:
            return _polished(gram, point, converged)[0]
        gram.factorize(point, sigma**2 - CLOSING * abs(sigma**2 - gram.shift), sigma)
        closer = _dominant(gram, x, ROUGH)
        x = x if closer is None else closer
    raise ConvergenceError(
        f"the smallest singular vector of equation {equation.index + 1} did not converge; use the accelerated scheme"
    )


def rough_vector(gram: Gram, point: Array, guess: Array | None, seed: int) -> Array:
    """To a few digits, from a random start or a stirred ``guess``. Leaves ``gram`` factorized without a shift."""
    equation, team = gram.equation, gram.equation.team
    start = random_rows(seed, equation.columns, 1, equation.real and np.isrealobj(point))
    start /= team.norm(start)
    if guess is not None:
        start = guess + STIRRING * start
    gram.factorize(point)
    vector = None if gram.is_dense else _dominant(gram, start, QUICK)
    vector = _dominant(gram, start, ROUGH) if vector is None else vector
    vector = None if vector is None else _confirmed(gram, vector)
    if vector is None:
        raise ConvergenceError(
            f"Lanczos found no singular vector of equation {equation.index + 1} with {gram.description}; "
            "check the PETSc options and the operators' adjoints, or try another back end"
        )
    return vector


def _confirmed(gram: Gram, x: Array) -> Array | None:
    """The next inverse iterate, if that agrees with x. Lanczos takes it on trust that the solves are Hermitian."""
    team = gram.equation.team
    image = gram.solve(x)
    image = image / team.norm(image)
    return image if abs(team.sum(np.vdot(x, image))) >= AGREEMENT else None


def corrections(gram: Gram, x: Array, residuals: Array) -> Array:
    """Solve (RᴴR − τ) t = residual + c x with t orthogonal to x (Olsen), so that τ may come as near σ² as it likes."""
    team = gram.equation.team
    solved = gram.solve(np.hstack([x, residuals - x @ team.sum(adjoint(x) @ residuals)]))
    overlaps = team.sum(adjoint(x) @ solved)
    return solved[:, 1:] - solved[:, :1] * (overlaps[:, 1:] / (overlaps[0, 0] or np.inf))


def _polished(gram: Gram, point: Array, x: Array) -> tuple[Array, float, float]:
    """One step of inverse iteration on the residual, which removes the solver's own error; its length; and σ."""
    equation, team = gram.equation, gram.equation.team
    image = equation.apply_at(point, x)
    change = corrections(gram, x, equation.adjoint_at(point, image))
    x = x - change
    return x / team.norm(x), float(team.norm(change)[0]), float(team.norm(image)[0])


def _dominant(gram: Gram, start: Array, effort: Effort) -> Array | None:
    assert gram.point is not None
    scale = float(gram.equation.size_at(gram.point)) ** 2 or 1.0  # ARPACK's test fails on small eigenvalues.

    def product(x: Array) -> Array:
        return scale * gram.solve(x.reshape(-1, 1))[:, 0]

    backend = gram.aids.backend
    if backend.name == "slepc" and (backend.named or not gram.is_dense):
        vector = by_slepc(product, start[:, 0], effort, gram.equation.team, backend)
    else:
        vector = by_arpack(product, start[:, 0], effort)
    return None if vector is None else vector[:, None]
