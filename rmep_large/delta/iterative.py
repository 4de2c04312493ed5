"""The shifted inverse for k ≥ 3, which has no closed form.

In bases that make each equation nearly diagonal, D is nearly diagonal too, except between the product vectors whose
tuples lie near the shift. A dense LU of that core and the diagonal of the rest precondition GMRES. A small problem is
all core, and is solved directly.
"""

from collections.abc import Callable

import numpy as np
import scipy.linalg as sl

from ..arrays import EPS, Array, adjoint
from ..core.square import combine
from ..errors import ConvergenceError
from ..linalg.dense_lu import DenseLU, factor_with_condition
from ..linalg.gmres import gmres
from ..parallel.memory import shortfall
from ..parallel.ranks import Ranks
from .determinants import determinant_entries, explicit_combination
from .pencil import Eigenbasis, Frame, OnTuple, Pencil
from .tensor import Slabs

# Up to here one LU of all of D costs less than GMRES does over a run.
DIRECT_SIZE = 2500
_FIRST_CORE = 400
# A complex LU of this order takes minutes and 4 GB.
LARGEST_CORE = 16000
GMRES_STEPS = 40
_TOLERANCE = 1e-11
# Beyond this an eigenbasis costs more accuracy than its diagonal gains.
_WORST_BASIS = 1e3
# D at a shift of a singular problem is at least this ill conditioned.
_SINGULAR = 1e-12
_ROWS_AT_ONCE = 256


class DirectPencil(Pencil):
    """One dense LU of D, on the first rank."""

    description = "dense LU of the shifted determinant"

    def __init__(self, frame: Frame, ranks: Ranks) -> None:
        terms = [np.concatenate([np.eye(equation.shape[1])[None], equation]) for equation in frame.equations]
        k, slabs = len(terms), Slabs([equation.shape[1] for equation in terms], ranks)
        super().__init__(frame, slabs, [[None, *equation] for equation in frame.equations], [None] * k, [None] * k)
        self._core = _Core(slabs, np.arange(slabs.size), lambda: explicit_combination(terms, np.eye(k + 1)[k]))
        self.near_singular = self._core.reciprocal_condition < _SINGULAR

    def solve(self, block: Array) -> Array:
        return self._core.solve(block, self.real)


class IterativePencil(Pencil):
    """GMRES, with a core that doubles whenever it fails to converge."""

    description = "GMRES, preconditioned by a dense core and a diagonal"

    def __init__(self, frame: Frame, ranks: Ranks, rng: np.random.Generator) -> None:
        k = len(frame.equations)
        weights = rng.uniform(0.5, 1, k)
        bases = ranks.spread(frame.equations, lambda equation: _nearly_diagonalizing(equation, weights))
        self._dense = [
            np.concatenate([np.eye(len(X))[None], inverse @ equation @ X])
            for (X, inverse), equation in zip(bases, frame.equations, strict=True)
        ]
        slabs = Slabs([len(X) for X, _ in bases], ranks)
        terms = [[None, *equation[1:]] for equation in self._dense]
        super().__init__(frame, slabs, terms, [X for X, _ in bases], [inverse for _, inverse in bases])
        grid = np.ix_(np.asarray(slabs.rows, dtype=int), *map(np.arange, slabs.sizes[1:]))
        diagonal, weight = (determinant_entries(self._dense, j, grid, grid).ravel() for j in (k, 0))
        self._diagonal = np.where(diagonal != 0, diagonal, 1)
        self._distances = np.abs(diagonal) / np.maximum(np.abs(weight), np.finfo(float).tiny ** 0.5)
        self._factor_core(_FIRST_CORE)

    def _factor_core(self, size: int) -> None:
        slabs = self.slabs
        nearest = np.argsort(self._distances)[:size]
        offers = slabs.ranks.gather((self._distances[nearest], nearest + slabs.entries.start))
        distances, indices = (np.concatenate(parts) for parts in zip(*offers, strict=True))
        chosen = np.sort(indices[np.argsort(distances, kind="stable")[:size]])
        index = np.unravel_index(chosen, slabs.sizes)

        def entries() -> Array:
            matrix = np.empty((len(chosen), len(chosen)), np.result_type(*self._dense))
            for top in range(0, len(chosen), _ROWS_AT_ONCE):
                rows = [axis[top : top + _ROWS_AT_ONCE, None] for axis in index]
                matrix[top : top + _ROWS_AT_ONCE] = determinant_entries(self._dense, len(index), rows, index)
            return matrix

        self._core = _Core(slabs, chosen, entries)

    def precondition(self, block: Array) -> Array:
        inside = self._core.solve(block[:, self._core.mine], self.real)
        result = (block / self._diagonal).astype(np.result_type(inside, self._diagonal), copy=False)
        result[:, self._core.mine] = inside
        return result

    def solve(self, block: Array) -> Array:
        return np.concatenate([self._solve_one(vector[None]) for vector in block])

    def _solve_one(self, vector: Array) -> Array:
        while (solution := self._gmres(vector)) is None:
            size = min(2 * self._core.size, self.slabs.size)
            need = 24 * size**2 * (self.slabs.ranks.rank == 0)
            if self._core.size == self.slabs.size or size > LARGEST_CORE or shortfall(need, self.slabs.ranks):
                raise ConvergenceError(
                    f"the inner GMRES solve for k = {len(self.terms)} and N = {self.slabs.size:,} did not converge; "
                    "use the subspace method, with every entry of the target given"
                )
            self._factor_core(size)
        return solution

    def _gmres(self, vector: Array) -> Array | None:
        """Preconditioned on the left: D is graded, and only D⁻¹ times the residual measures the error."""
        start = self.precondition(vector)
        if self._core.size == self.slabs.size:
            return start
        goal = _TOLERANCE * self.slabs.norm(start)
        solution, converged = gmres(
            lambda z: self.precondition(self.left(z[None]))[0], start[0], goal, GMRES_STEPS, self.slabs.ranks
        )
        return solution[None] if converged else None


def _nearly_diagonalizing(equation: Array, weights: Array) -> tuple[Array, Array]:
    """A basis in which a generic combination of an equation's matrices is diagonal or triangular, and its inverse."""
    norms = np.linalg.norm(equation, axis=(1, 2))
    mixture = combine(equation, weights / np.where(norms > 0, norms, 1))
    basis = Eigenbasis.of(mixture)
    if basis.condition < _WORST_BASIS:
        return basis.vectors, basis.inverse
    Q = sl.schur(mixture)[1]
    return Q, adjoint(Q)


class _Core:
    """The LU of D on some of its entries, held by the first rank."""

    def __init__(self, slabs: Slabs, chosen: Array, entries: Callable[[], Array]) -> None:
        self._ranks, self.size = slabs.ranks, len(chosen)
        self.mine = chosen[(chosen >= slabs.entries.start) & (chosen < slabs.entries.stop)] - slabs.entries.start
        self._counts = slabs.ranks.gather(len(self.mine))
        self.reciprocal_condition = slabs.ranks.decide(lambda: self._factor(entries()))
        if self.reciprocal_condition == 0:
            raise OnTuple

    def _factor(self, matrix: Array) -> float:
        sizes = np.abs(matrix).max(1)
        self._row_scales = 1 / np.maximum(sizes, EPS**2 * (sizes.max() or 1))[:, None]
        matrix *= self._row_scales
        self._lu: DenseLU
        self._lu, reciprocal = factor_with_condition(matrix, overwrite=True)
        return reciprocal

    def solve(self, block: Array, real: bool) -> Array:
        ranks, nothing = self._ranks, [0] * self._ranks.size
        columns = block.T if real else block.T.astype(complex)
        columns = ranks.exchange(columns, [len(columns), *nothing[1:]])
        if ranks.rank == 0:
            columns = self._lu.solve(self._row_scales * columns)
        return np.ascontiguousarray(ranks.exchange(columns, self._counts if ranks.rank == 0 else nothing).T)
