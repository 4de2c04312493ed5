"""Gauss–Newton on the rectangular problem, which wins back the digits that the truncated SVD lost.

Under noise it would lead to a different answer, so a tuple may move only within its error estimate.
"""

from dataclasses import replace

import numpy as np
import scipy.linalg as sl

from ..arrays import EPS, Array, adjoint, multiply
from ..core.square import combine
from ..core.tuples import Tuples, unit_columns
from ..core.weights import point_of, slopes, weights_at
from ..linalg.stacked import Inverses
from ..parallel.ranks import Ranks
from .correction import SAFETY, Correction

# A larger ρ is noise or truncation in the data, not rounding.
_ROUNDING_RESIDUAL = 1e-11
# The second step removes the rounding errors of the first.
_STEPS = 2
# A vector that moves more than this belongs to a multiple tuple, where the step is not determined.
_LARGEST_TURN = 1e-4
# The noise that gives a start some of every direction.
_STIRRED = 1e-4


def polish(given: list[Array], tuples: Tuples, residuals: Array, ranks: Ranks) -> Tuples:
    """Polish the finite tuples whose ρ is at the level of rounding. Collective."""
    chosen = np.flatnonzero((residuals < _ROUNDING_RESIDUAL) & tuples.settled & (tuples.homogeneous[:, 0] != 0))
    values = tuples.values
    homogeneous, errors = tuples.homogeneous.copy(), tuples.errors.copy()
    vectors = [x.astype(homogeneous.dtype) for x in tuples.vectors]
    real = not any(np.iscomplexobj(equation) for equation in given)

    def polish_one(j: int) -> tuple[Array, list[Array], Array] | None:
        value, x = values[j], [block[:, j] for block in tuples.vectors]
        if real and not any(part.imag.any() for part in (value, *x)):
            value, x = value.real, [column.real for column in x]
        return _gauss_newton(given, value, x, errors[j])

    for j, polished in zip(chosen, ranks.spread(chosen.tolist(), polish_one), strict=True):
        if polished is not None:
            homogeneous[j], errors[j] = point_of(polished[0]), polished[2]
            for block, column in zip(vectors, polished[1], strict=True):
                block[:, j] = column
    return replace(tuples, homogeneous=homogeneous, vectors=[unit_columns(x) for x in vectors], errors=errors)


def with_null_vectors(given: list[Array], tuples: Tuples, residuals: Array, ranks: Ranks) -> Tuples:
    """For square equations: find anew the vectors of settled tuples whose ρ is above rounding. Collective.

    Undoing a wide scaling of the columns magnifies the rounding errors of a vector's small entries. What is left
    of a localized vector may then lie wholly elsewhere.
    """
    chosen = np.flatnonzero((residuals > _ROUNDING_RESIDUAL) & tuples.settled)
    if not len(chosen):
        return tuples
    spoilt = tuples.take(chosen)
    weights = weights_at(spoilt.points)

    def smallest_singular_vectors(j: int) -> list[Array]:
        inverses = [Inverses(T[None] / np.abs(T).max()) for T in (combine(equation, weights[j]) for equation in given)]
        rng, found = np.random.default_rng(j), []
        for T, block in zip(inverses, spoilt.vectors, strict=True):
            x = block[:, [j]] + _STIRRED * rng.standard_normal((len(block), 1))
            for _ in range(_STEPS):
                x = unit_columns(T.solve(unit_columns(T.solve_adjoint(x))))
            found.append(x)
        return found

    columns = ranks.spread(range(len(chosen)), smallest_singular_vectors)
    return tuples.replaced(chosen, replace(spoilt, vectors=[np.hstack(x) for x in zip(*columns, strict=True)]))


def _gauss_newton(
    given: list[Array], start: Array, x: list[Array], error: Array
) -> tuple[Array, list[Array], Array] | None:
    models = [_Linearized(equation, start, column) for equation, column in zip(given, x, strict=True)]
    if any(model.degenerate for model in models):
        return None
    J = np.vstack([model.outside(model.derivatives) for model in models])
    if not J.any(axis=0).all():
        return None
    correction = Correction.of(J[None])
    value, first = start, x
    for _ in range(_STEPS):
        r = [model.residual(value, column) for model, column in zip(models, x, strict=True)]
        misfit = np.concatenate([model.outside(part) for model, part in zip(models, r, strict=True)])
        step = correction.step(misfit[None])[0]
        x = [
            column - model.solve(model.derivatives @ step + part)
            for model, column, part in zip(models, x, r, strict=True)
        ]
        value = value + step
    moved = np.abs(value - start)
    if not (
        (moved <= error).all() and all(np.linalg.norm(a - b) < _LARGEST_TURN for a, b in zip(x, first, strict=True))
    ):
        return None
    # The rows are scaled so that rounding leaves about ε in each equation.
    estimate = SAFETY * correction.gains[0] * (EPS + np.linalg.norm(misfit)) + EPS * np.abs(value)
    return value, x, np.minimum(error + moved, estimate)


class _Linearized:
    """One equation near a tuple: the QR factors of T with a row that keeps the correction orthogonal to x."""

    def __init__(self, equation: Array, value: Array, x: Array) -> None:
        weights = weights_at(point_of(value))
        self._size = np.linalg.norm(np.abs(weights) @ (np.abs(equation) @ np.abs(x))) or 1.0
        self._equation = equation
        self.derivatives = self._products(x)[1:].T * slopes(len(value))[1:]
        self._Q, self._R = sl.qr(np.vstack([combine(equation, weights) / self._size, x.conj()]), mode="economic")
        self.degenerate = not self._R.diagonal().all()

    def _products(self, x: Array) -> Array:
        """A x, B_1 x, …, as rows, each with a zero for the added row."""
        products = multiply(self._equation.reshape(-1, len(x)), x).reshape(self._equation.shape[:2]) / self._size
        return np.pad(products, ((0, 0), (0, 1)))

    def residual(self, value: Array, x: Array) -> Array:
        return weights_at(point_of(value)) @ self._products(x)

    def outside(self, block: Array) -> Array:
        """What no change of x can cancel."""
        for _ in range(2):
            block = block - self._Q @ (adjoint(self._Q) @ block)
        return block

    def solve(self, block: Array) -> Array:
        return sl.solve_triangular(self._R, adjoint(self._Q) @ block, check_finite=False)
