"""Real combinations of a few Hermitian matrices on one rank: their products, solves and inertia."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.linalg import get_lapack_funcs

from ..arrays import Array, Product, total
from ..parallel.ranks import Ranks
from .backend import Backend
from .factorization import factorize
from .inertia import bandwidth, couplings, inertia, row_sums, sturm_inertia, usable
from .lu import Factorization, SingularMatrix
from .structured_lu import DENSE_ORDER, NARROW_BAND


class HermitianSum:
    """Σ_s weights[s] · terms[s], for terms that are all arrays or all CSR matrices."""

    solves_per_factorization = 20
    """About how many solves cost as much as a factorization."""

    def __init__(self, terms: Sequence[Any], backend: Backend) -> None:
        self.terms, self.backend, self.n = list(terms), backend, terms[0].shape[0]
        self.real = not any(np.iscomplexobj(term) for term in terms)
        self.diagonals = np.array([term.diagonal().real for term in terms])
        self.sizes = np.array([row_sums(term) for term in terms])
        self.is_diagonal = [
            np.count_nonzero(term.data if sp.issparse(term) else term) == np.count_nonzero(diagonal)
            for term, diagonal in zip(terms, self.diagonals, strict=True)
        ]
        self._full = [s for s, diagonal in enumerate(self.is_diagonal) if not diagonal]

    def matrix(self, weights: Array) -> Any:
        """An array if the terms are arrays or small, and otherwise CSR."""
        if not sp.issparse(self.terms[0]):
            return total(weights[s] * self.terms[s] for s in np.flatnonzero(weights).tolist() or [0])
        pattern, entries = self._aligned
        if pattern is None:
            return (weights @ entries).reshape(self.n, self.n)
        return sp.csr_matrix((weights @ entries, pattern.indices.copy(), pattern.indptr.copy()), pattern.shape)

    @cached_property
    def _aligned(self) -> tuple[Any, Array]:
        """The pattern of all sparse terms, and a row of entries for each. Adding sparse matrices is far slower."""
        if self.n <= DENSE_ORDER:
            return None, np.array([term.toarray().ravel() for term in self.terms])
        pattern = sp.csr_matrix(total(abs(term) for term in self.terms))
        pattern.sort_indices()
        rows = np.repeat(np.arange(self.n), np.diff(pattern.indptr))
        return pattern, np.array([np.asarray(term[rows, pattern.indices]).ravel() for term in self.terms])

    def product(self, weights: Array) -> Product:
        """The sum times a vector."""
        diagonal = (weights * self.is_diagonal) @ self.diagonals
        full = [(weights[s], self.terms[s]) for s in self._full if weights[s]]
        return lambda x: total([diagonal * x, *(weight * (term @ x) for weight, term in full)])

    def quotients(self, x: Array, squares: Array | None = None) -> Array:
        """xᴴ M x for each term M. ``squares`` are the |x_j|², if they are at hand."""
        quotients = self.diagonals @ ((x.conj() * x).real if squares is None else squares)
        for s in self._full:
            quotients[s] = np.vdot(x, self.terms[s] @ x).real
        return quotients

    def inertia(self, weights: Array) -> int | None:
        return inertia(self.matrix(weights), np.abs(weights) @ self.sizes)

    def factorize(self, weights: Array) -> Factorization:
        """Raises ``SingularMatrix``, here or in a solve, at a zero pivot."""
        matrix = self.matrix(weights).astype(float if self.real else complex, copy=False)
        return factorize(matrix, Ranks(), self.backend)

    def seconds(self) -> float:
        """A rough cost of one factorization, from its operations; a wide sparse matrix is taken for a planar mesh."""
        if not sp.issparse(self.terms[0]) or self.n <= DENSE_ORDER:
            return 3e-4 + 2e-8 * self.n**2 + 3e-11 * self.n**3
        width, entries = max(map(bandwidth, self.terms)), max(term.nnz for term in self.terms)
        return 1e-3 + 2e-7 * entries + 1e-9 * self.n * (width**2 if width <= NARROW_BAND else 10 * np.sqrt(self.n))


class TridiagonalSum(HermitianSum):
    """The same, without forming a sparse matrix, which would cost more than the factorization."""

    solves_per_factorization = 1

    def __init__(self, terms: Sequence[Any], backend: Backend) -> None:
        super().__init__(terms, backend)
        dtype = float if self.real else complex
        self.beside = np.array([terms[s].diagonal(1) for s in self._full], dtype).reshape(-1, self.n - 1)
        self._scaled: _Scaled | None = None
        self._gtsv = get_lapack_funcs("gtsv", dtype=dtype)

    def inertia(self, weights: Array) -> int | None:
        magnitudes = np.abs(weights)
        if self._scaled is None or not self._scaled.suits(magnitudes):
            self._scaled = None
            if not usable(sizes := magnitudes @ self.sizes):
                return None
            self._scaled = _Scaled(self, magnitudes, sizes)
        scaled = self._scaled
        diagonal = np.dot(weights, self.diagonals)
        diagonal *= scaled.squares
        return sturm_inertia(diagonal, scaled.beside(weights[self._full]))

    def factorize(self, weights: Array) -> Factorization:
        def solve(block: Array) -> Array:
            above = self._above(weights)
            *_, solution, status = self._gtsv(np.conjugate(above), weights @ self.diagonals, above, block, 1, 1, 1)
            if status != 0:
                raise SingularMatrix(f"pivot {status} is zero")
            return solution

        return Factorization(solve, self.real, "LAPACK tridiagonal LU")

    def _above(self, weights: Array) -> Array:
        return np.dot(weights[self._full], self.beside)

    def seconds(self) -> float:
        return 5e-5 + 2e-8 * self.n


class _Scaled:
    """The scaling for a count. It costs more than the count, and on a fine grid it hardly changes with the weights."""

    def __init__(self, family: TridiagonalSum, magnitudes: Array, sizes: Array) -> None:
        self.squares = 1 / sizes
        self._family, self._magnitudes, self._shares = family, magnitudes, (family.sizes * self.squares).max(axis=1)
        self._last: tuple[bytes, Array] | None = None

    def suits(self, magnitudes: Array) -> bool:
        """Whether no row's size has changed by more than a sixteenth."""
        return bool(np.abs(magnitudes - self._magnitudes) @ self._shares <= 1 / 16)

    def beside(self, weights: Array) -> Array:
        """For the weights of the terms that are not diagonal, which is often A alone."""
        if self._last is None or self._last[0] != weights.tobytes():
            scale = np.sqrt(self.squares)
            self._last = weights.tobytes(), couplings(np.dot(weights, self._family.beside) * scale[1:] * scale[:-1])
        return self._last[1]


def hermitian_sum(terms: Sequence[Any], backend: Backend) -> HermitianSum:
    """The fastest form for these terms."""
    tridiagonal = sp.issparse(terms[0]) and terms[0].shape[0] > 1 and max(map(bandwidth, terms)) <= 1
    return (TridiagonalSum if tridiagonal else HermitianSum)(terms, backend)
