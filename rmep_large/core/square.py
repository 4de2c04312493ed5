"""Dense square problems, and the changes of basis that make them easier to solve."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg as sl

from ..arrays import EPS, Array, adjoint, total

# Sinkhorn's iteration gains about a digit a sweep on scaling faults; more sweeps only drift on triangular patterns.
_BALANCING_SWEEPS = 12
# Rounding in a Gram matrix hides smaller singular values than this ratio's square root; above it, none is zero.
_CLEARLY_FULL_RANK = 1e-10


@dataclass(frozen=True, eq=False)
class Square:
    """A square problem. ``terms[i]`` stacks A, B_1, …, B_k of equation i in a (k + 1) × n_i × n_i array."""

    terms: list[Array]
    scales: Array
    """A typical size of each parameter."""
    magnitudes: Sequence[Array | None] | None = None
    """For an equation whose entries were computed, the size of what was rounded to form each."""

    @property
    def k(self) -> int:
        return len(self.terms)

    @property
    def sizes(self) -> tuple[int, ...]:
        return tuple(equation.shape[2] for equation in self.terms)

    @property
    def size(self) -> int:
        return math.prod(self.sizes)

    @property
    def real(self) -> bool:
        return not any(np.iscomplexobj(equation) for equation in self.terms)

    @property
    def units(self) -> Array:
        """A typical size of each entry of (γ, α)."""
        return np.r_[1.0, self.scales]


def signs(k: int) -> Array:
    """T(γ, α) = γ A − Σ α_s B_s is the sum of the terms with these signs."""
    return np.r_[1.0, -np.ones(k)]


def combine(equation: Array, weights: Array) -> Array:
    """Σ_s weights[…, s] · equation[s], in real arithmetic where it can be."""
    flat = equation.reshape(len(equation), -1)
    shape = (*weights.shape[:-1], *equation.shape[1:])
    if np.iscomplexobj(weights) and not np.iscomplexobj(equation):
        return (weights.real @ flat + 1j * (weights.imag @ flat)).reshape(shape)
    return (weights @ flat).reshape(shape)


def balancing(terms: list[Array]) -> tuple[list[Array], list[Array], Array]:
    """Powers of two for the rows and columns of each equation, and the parameter scales, that even out the entries."""
    k = len(terms)
    sizes = np.array([np.abs(equation).max(axis=(1, 2)) for equation in terms])
    # Squares are taken of entries scaled to at most one, so that they neither overflow nor vanish.
    levels = _powers_of_two(_positive(sizes.max(1)))
    units = 1 / _powers_of_two(_positive((sizes / levels[:, None]).max(0)))
    squares = [np.abs(M * (units / level)[:, None, None]) ** 2 for M, level in zip(terms, levels, strict=True)]
    weights = np.ones(k + 1)
    columns = [np.ones(equation.shape[2]) for equation in terms]
    for _ in range(_BALANCING_SWEEPS):
        rows = [1 / _positive(weights @ (W @ c)) for W, c in zip(squares, columns, strict=True)]
        by_column = [r @ W for W, r in zip(squares, rows, strict=True)]
        columns = [1 / _positive(weights @ sums) for sums in by_column]
        weights = 1 / _positive(total(sums @ c / len(c) for sums, c in zip(by_column, columns, strict=True)))
    units = units * _powers_of_two(np.sqrt(weights))
    rows = [_powers_of_two(np.sqrt(r)) * units[0] / level for r, level in zip(rows, levels, strict=True)]
    return rows, [_powers_of_two(np.sqrt(c)) for c in columns], units[1:] / units[0]


def _positive(values: Array) -> Array:
    return np.where(values > 0, values, 1.0)


def _powers_of_two(values: Array) -> Array:
    return np.exp2(np.round(np.log2(values)))


def with_orthonormal_rows(square: Square) -> Square:
    """The same tuples and vectors, with no ill conditioning that a change of the rows can remove."""
    units = square.units[:, None, None]
    rows = [np.linalg.qr(np.hstack(list(equation * units)).T)[0].T for equation in square.terms]
    return Square([np.array(np.hsplit(block, square.k + 1)) / units for block in rows], square.scales)


def without_constraints(square: Square) -> tuple[Square, list[Array | None]]:
    """Remove the rows in which no parameter occurs, such as boundary conditions, by imposing them on x.

    They add only infinite tuples, and make the problem singular when two equations have them. Returns the smaller
    problem, and for each equation the matrix that maps its vectors back, or None.
    """
    reduced = [_impose_constraints(equation, square.scales) for equation in square.terms]
    return replace(square, terms=[terms for terms, _ in reduced], magnitudes=None), [lift for _, lift in reduced]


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
