"""The long vectors of one equation: an orthonormal U that spans the search space V and every G_s V."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import get_blas_funcs, get_lapack_funcs

from ...arrays import EPS, Array, adjoint, multiply, total
from ...core.equation import Equation
from ...linalg.tsqr import triangular_factor
from ...parallel.memory import require_memory
from ...parallel.ranks import even_split
from ...parallel.rows import random_rows
from ...transform.left_inverse import LeftInverse, SingularShift

# Untouched pages cost nothing, so room for a typical run is reserved at once.
_FIRST_CAPACITY = 256
# A solve's random error is about this share of its measured worst one; directions below it are not worth keeping.
_NOISE, _LARGEST_DROP = 1e-4, 1e-9
# Rows are combined in pieces of this many entries, which stay in the cache.
_PIECE_ENTRIES = 2**16
_SMALL_PRODUCT = 900_000
# Long temporary blocks have at most this many entries, or a few columns.
_BLOCK_ENTRIES = 2**21
_FEWEST_COLUMNS = 4


class Basis:
    """This rank's rows of U. All methods are collective on the equation's team."""

    def __init__(self, equation: Equation, real: bool, invert: Callable[[Array], LeftInverse]) -> None:
        self.equation, self.team, self._invert = equation, equation.team, invert
        self._store = np.empty((len(equation.columns), 0), float if real else complex, order="F")
        self.width = 0
        self.inverse: LeftInverse | None = None

    @property
    def vectors(self) -> Array:
        return self._store[:, : self.width]

    def factorize(self, shift: Array) -> tuple[float, str] | None:
        """Replace K. Returns its relative error and its description, or None if T(shift) is singular."""
        self.close()
        try:
            self.inverse = self._invert(shift)
        except SingularShift:
            return None
        return self.inverse.error, self.inverse.description

    def close(self) -> None:
        if self.inverse is not None:
            self.inverse.close()
            self.inverse = None

    def solve(self, block: Array) -> Array:
        assert self.inverse is not None
        return self.inverse(block)

    def combined(self, coordinates: Array) -> Array:
        """U times a small matrix, in Fortran order."""
        U = self._store[:, : len(coordinates)]
        if np.iscomplexobj(coordinates) and not np.iscomplexobj(U):
            return multiply(U, coordinates)
        return (coordinates.T @ U.T).T

    def coordinates(self, block: Array, columns: int | None = None) -> Array:
        """Uᴴ times a long block; or the same with so many ``columns`` of the store."""
        U = self._store[:, : self.width if columns is None else columns]
        if np.iscomplexobj(block) and not np.iscomplexobj(U):
            return self.coordinates(block.real) + 1j * self.coordinates(block.imag)
        # On pieces this small BLAS reads U in place, instead of copying it first.
        height = max(256, _SMALL_PRODUCT // max(1, U.shape[1] * block.shape[1]))
        pieces = (adjoint(block[top : top + height]) @ U[top : top + height] for top in range(0, len(U), height))
        products = sum(pieces, np.zeros((block.shape[1], U.shape[1]), U.dtype))
        return self.team.sum(np.ascontiguousarray(adjoint(products)))

    def column_groups(self, count: int) -> list[slice]:
        """Slices that keep a long temporary block small."""
        most = max(_FEWEST_COLUMNS, _BLOCK_ENTRIES * self.team.size // self.equation.shape[0])
        return [slice(part.start, part.stop) for part in even_split(count, max(1, -(-count // most)))]

    def grow(self, directions: Array, samples: int, seed: int) -> tuple[Array, Array]:
        """Take in G_s U · directions for each s, and fresh random vectors in the range of the G_s.

        Returns their coordinates in the larger U, as a k × width × columns array and a matrix.
        """
        equation, k, count = self.equation, len(self.equation.terms) - 1, directions.shape[1]
        block = self._spare(k * count + samples)
        X = self.combined(directions)
        for group in self.column_groups(count) if count else ():
            for s in range(k):
                block[:, s * count : (s + 1) * count][:, group] = self.solve(equation.apply(s + 1, X[:, group]))
        del X
        if samples:
            noise = random_rows(seed, equation.columns, samples)
            images = [equation.apply(s + 1, noise) for s in range(k)]
            # Irrational weights, so that the terms cannot cancel.
            weights = [np.sqrt(s + 2) / (self.team.norm(image).max() or 1.0) for s, image in enumerate(images)]
            block[:, k * count :] = self.solve(total(w * image for w, image in zip(weights, images, strict=True)))
        assert self.inverse is not None
        found = self._absorb(block, float(np.clip(_NOISE * self.inverse.error, 4 * EPS, _LARGEST_DROP)))
        return found[:, : k * count].reshape(self.width, k, count).transpose(1, 0, 2), found[:, k * count :]

    def fill(self, seed: int) -> int:
        """Extend U to the whole space, and return its width."""
        n = self.equation.shape[1]
        if self.width < n:
            block = self._spare(n - self.width + _FEWEST_COLUMNS)
            block[:] = random_rows(seed, self.equation.columns, block.shape[1])
            self._absorb(block, np.sqrt(EPS))
        return self.width

    def load(self, rows: Array) -> None:
        """Start from saved orthonormal vectors."""
        self.width = 0
        self._spare(rows.shape[1])[:] = rows
        self.width = rows.shape[1]

    def compress(self, rotation: Array) -> None:
        """Replace U by U · rotation, in place."""
        self.width = self._mix(self._store[:, : len(rotation)], rotation).shape[1]

    def _spare(self, columns: int) -> Array:
        """Room for a new block right after U, where its orthonormal part will stay."""
        needed, (rows, capacity) = self.width + columns, self._store.shape
        column_bytes = rows * self._store.itemsize
        if needed > capacity:
            require_memory(
                (needed + columns) * column_bytes,
                f"a basis of {needed} vectors for equation {self.equation.index + 1}",
                "Run on more nodes, or ask for fewer tuples at a time.",
                self.team,
            )
            capacity = max(needed, min(max(_FIRST_CAPACITY, 2 * needed), 2 * self.equation.shape[1]))
            try:
                store = np.empty((rows, capacity), self._store.dtype, order="F")
            except MemoryError:  # Even untouched pages count against some limits.
                store = np.empty((rows, needed), self._store.dtype, order="F")
            store[:, : self.width] = self.vectors
            self._store = store
        return self._store[:, self.width : needed]

    def _absorb(self, block: Array, negligible: float) -> Array:
        """Block Gram–Schmidt, twice and in place, dropping directions that are negligible beside their column."""
        before = self.width
        first = self.coordinates(block)
        self._subtract(block, first)
        R = triangular_factor(block, self.team)
        room = self.equation.shape[1] - before
        mixing, R = self.team.decide(lambda: _significant(first, R, negligible, room))
        if not len(R):
            return first
        fresh = self._mix(block, mixing)
        second, gram = np.split(self.coordinates(fresh, before + len(R)), [before])
        self._subtract(fresh, second)
        mixing, triangle = self.team.decide(lambda: _normalizing(gram - adjoint(second) @ second))
        self.width += self._mix(fresh, mixing).shape[1]
        return np.vstack([first + second @ R, triangle @ R])

    def _subtract(self, block: Array, coefficients: Array) -> None:
        if self.width and block.size:
            get_blas_funcs("gemm", (block,))(-1, self.vectors, coefficients, 1, block, overwrite_c=True)

    def _mix(self, block: Array, mixing: Array) -> Array:
        """``block @ mixing``, written over the first columns of the block."""
        height = max(256, _PIECE_ENTRIES // max(block.shape[1], 1))
        for top in range(0, len(block), height):
            rows = block[top : top + height]
            rows[:, : mixing.shape[1]] = (mixing.T @ rows.T).T
        return block[:, : mixing.shape[1]]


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
