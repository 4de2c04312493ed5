"""An orthonormal basis whose rows are spread over ranks, and Arnoldi's process on it."""

from collections.abc import Iterator

import numpy as np
from scipy.linalg import get_blas_funcs, get_lapack_funcs

from ..arrays import EPS, Array, Product, adjoint, multiply
from ..parallel.memory import require_memory
from ..parallel.ranks import Ranks
from .tsqr import triangular_factor

# Rows are combined in pieces of this many entries, which stay in the cache.
_PIECE_ENTRIES = 2**16
# In a product of fewer multiplications BLAS reads its factors in place, instead of copying them first.
_SMALL_PRODUCT = 900_000


class Orthonormal:
    """This rank's ``rows`` of a basis of vectors of some ``length``. All methods are collective on ``team``.

    Room for ``capacity`` vectors is reserved at once, which costs nothing until they are written.
    """

    def __init__(self, rows: int, length: int, team: Ranks, real: bool, capacity: int) -> None:
        self.length, self.team, self.width = length, team, 0
        self._capacity = capacity
        self._store = np.empty((rows, 0), float if real else complex, order="F")

    @property
    def vectors(self) -> Array:
        return self._store[:, : self.width]

    def combined(self, coordinates: Array) -> Array:
        """The first vectors times a small matrix, in Fortran order."""
        U = self._store[:, : len(coordinates)]
        if np.iscomplexobj(coordinates) and not np.iscomplexobj(U):
            return multiply(U, coordinates)
        return (coordinates.T @ U.T).T

    def coordinates(self, block: Array, columns: int | None = None) -> Array:
        """The inner products of the vectors with a block; or of so many ``columns`` of the store."""
        U = self._store[:, : self.width if columns is None else columns]
        if np.iscomplexobj(block) and not np.iscomplexobj(U):
            return self.coordinates(block.real) + 1j * self.coordinates(block.imag)
        height = max(256, _SMALL_PRODUCT // max(1, U.shape[1] * block.shape[1]))
        if block.shape[1] == 1 or height >= len(U):
            products = adjoint(block) @ U
        else:
            products = sum(
                adjoint(block[top : top + height]) @ U[top : top + height] for top in range(0, len(U), height)
            )
        return self.team.sum(np.ascontiguousarray(adjoint(products)))

    def outside(self, block: Array) -> Array:
        """The block less its part in the span."""
        return block - self.combined(self.coordinates(block)) if self.width else block

    def spare(self, columns: int) -> Array:
        """Room for a block right after the vectors, to fill and then ``absorb``."""
        needed, (rows, capacity) = self.width + columns, self._store.shape
        if needed > capacity:
            remedy = "Run on more nodes, or ask for fewer tuples at a time."
            require_memory(needed * rows * self._store.itemsize, f"a basis of {needed} vectors", remedy, self.team)
            capacity = max(needed, min(2 * needed if capacity else self._capacity, 2 * self.length))
            try:
                store = np.empty((rows, capacity), self._store.dtype, order="F")
            except MemoryError:  # Even untouched pages count against some limits.
                store = np.empty((rows, needed), self._store.dtype, order="F")
            store[:, : self.width] = self.vectors
            self._store = store
        return self._store[:, self.width : needed]

    def load(self, rows: Array) -> None:
        """Start from vectors that are orthonormal already."""
        self.width = 0
        self.spare(rows.shape[1])[:] = rows
        self.width = rows.shape[1]

    def append(self, column: Array, negligible: float = EPS) -> Array:
        """Take in one column, and return its coordinates. The last is zero if it added nothing, and was left out."""
        coordinates = np.zeros((self.width + 1, 1), self._store.dtype)
        fresh = self.spare(1)
        fresh[:] = column
        for _ in range(2):
            found = self.coordinates(fresh)
            self._subtract(fresh, found)
            coordinates[:-1] += found
            rest = float(self.team.norm(fresh)[0])
            # A pass that leaves most of the length has left it orthogonal to rounding level.
            if rest > np.linalg.norm(found):
                break
        if rest > negligible * np.linalg.norm(coordinates) and self.width < self.length:
            fresh /= rest
            coordinates[-1], self.width = rest, self.width + 1
        return coordinates[:, 0]

    def absorb(self, block: Array, negligible: float) -> Array:
        """Take in the ``spare`` block by Gram–Schmidt, twice and in place, and return its coordinates.

        Directions that are negligible beside their column are dropped.
        """
        before = self.width
        first = self.coordinates(block)
        self._subtract(block, first)
        R = triangular_factor(block, self.team)
        mixing, R = self.team.decide(lambda: _significant(first, R, negligible, self.length - before))
        if not len(R):
            return first
        fresh = self._mix(block, mixing)
        second, gram = np.split(self.coordinates(fresh, before + len(R)), [before])
        self._subtract(fresh, second)
        mixing, triangle = self.team.decide(lambda: _normalizing(gram - adjoint(second) @ second))
        self.width += self._mix(fresh, mixing).shape[1]
        return np.vstack([first + second @ R, triangle @ R])

    def compress(self, rotation: Array) -> None:
        """Replace the vectors by their combinations with orthonormal columns, in place."""
        self.width = self._mix(self._store[:, : len(rotation)], rotation).shape[1]

    def _subtract(self, block: Array, coefficients: Array) -> None:
        if not (self.width and block.size):
            return
        if block.shape[1] == 1:
            block[:, 0] -= self.vectors @ coefficients[:, 0]
        else:
            get_blas_funcs("gemm", (block,))(-1, self.vectors, coefficients, 1, block, overwrite_c=True)

    def _mix(self, block: Array, mixing: Array) -> Array:
        """``block @ mixing``, written over the first columns of the block."""
        height = max(256, _PIECE_ENTRIES // max(block.shape[1], 1))
        for top in range(0, len(block), height):
            rows = block[top : top + height]
            rows[:, : mixing.shape[1]] = (mixing.T @ rows.T).T
        return block[:, : mixing.shape[1]]


def arnoldi(operator: Product, basis: Orthonormal, start: Array, steps: int) -> Iterator[Array]:
    """Grow the basis by a Krylov sequence of single columns, deflated against what it holds. Collective.

    After step j it yields the coordinates of the j images: a row for each vector that was there, and then the
    (j + 1) × j Hessenberg matrix. It ends early, with a last row of zeros, if the sequence does.
    """
    before = basis.width
    images = np.zeros((before + steps + 1, steps), basis.vectors.dtype)
    basis.append(start)
    for j in range(steps):
        if basis.width == before + j:
            return
        images[: before + j + 2, j] = basis.append(operator(basis.vectors[:, -1:]))
        yield images[: before + j + 2, : j + 1]


def krylov_sequence(operator: Product, start: Array, steps: int, team: Ranks) -> Iterator[tuple[Array, Array]]:
    """``arnoldi`` in a basis of its own, real if it can be: after each step the vectors, and the Hessenberg matrix."""
    start = start / team.norm(start)
    first = operator(start)
    real = not (np.iscomplexobj(start) or np.iscomplexobj(first))
    basis = Orthonormal(len(start), int(team.sum(len(start))), team, real, steps + 2)
    for hessenberg in arnoldi(lambda x: first if basis.width == 1 else operator(x), basis, start, steps):
        yield basis.vectors[:, : hessenberg.shape[1]], hessenberg


def _significant(inside: Array, R: Array, negligible: float, room: int) -> tuple[Array, Array]:
    """For a block with the triangular factor R: what makes nearly orthonormal columns of it, and what undoes that.

    Directions are judged against the whole length of each column, which includes the part ``inside`` U.
    """
    lengths = np.hypot(np.linalg.norm(inside, axis=0), np.linalg.norm(R, axis=0))
    lengths = np.where(lengths > 0, lengths, 1)
    _, sigma, right = np.linalg.svd(R / lengths, full_matrices=False)
    kept = min(room, int((sigma > negligible).sum()))
    return adjoint(right[:kept]) / np.outer(lengths, sigma[:kept]), np.outer(sigma[:kept], lengths) * right[:kept]


def _normalizing(gram: Array) -> tuple[Array, Array]:
    """For columns with this Gram matrix, most significant first: what makes them orthonormal, and what undoes that."""
    factor, failed_at = get_lapack_funcs("potrf", (gram,))(gram)
    # A column that the second pass halves was rounding error, and so are all after it.
    sound = factor.diagonal().real[: failed_at - 1 if failed_at else None] > 0.5
    kept = len(sound) if sound.all() else int(sound.argmin())
    mixing = np.zeros((len(gram), kept), gram.dtype)
    mixing[:kept] = np.linalg.inv(np.triu(factor[:kept, :kept]))
    return mixing, adjoint(mixing) @ gram
