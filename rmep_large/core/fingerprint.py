"""Tells whether two problems are the same, without gathering either.

A matrix M is summed up as uᵀ M v for two fixed pseudo-random vectors. That sum splits over rows, so it is the same for
any storage and any number of ranks. Unlike a hash it forgives the last bits, which differ when another processor or
another thread count has built the same problem.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

from ..arrays import Array, multiply
from ..errors import InputError
from ..linalg.petsc_matrix import PetscMatrix
from ..parallel.ranks import Ranks, even_split
from .matrices import LazyRows, Matrix, read_rows
from .problem import Problem, named_matrices

# Relative to ‖M‖_F. Rounding in the entries and in the sums stays a hundred times below this.
SAME_MATRIX = 1e-12
# Lazy rows are read in pieces of this many, which bounds the memory.
PIECE_ROWS = 1 << 18
# Ranks compare this many rows at the start, middle and end of a lazy matrix, since none of them builds it all.
SAMPLE_ROWS = 16
# A probe vector is the Kronecker product of two short ones, so any stretch of it costs one product an entry.
_PERIOD = 1021


@dataclass(frozen=True)
class Fingerprint:
    """For each matrix its name, its shape, and (Re uᵀMv, Im uᵀMv, ‖u ∘ Mv‖); the last is near ‖M‖_F."""

    names: list[str]
    shapes: list[list[int]]
    sums: list[list[float]]

    def difference(self, other: "Fingerprint") -> str:
        """The first thing that sets the other problem apart from this one, in words; empty if nothing does."""
        if self.names != other.names:
            return f"it has {len(other.names)} matrices, not {len(self.names)}"
        for name, own, theirs in zip(self.names, self.shapes, other.shapes, strict=True):
            if own != theirs:
                return f"its {name} is {theirs[0]} × {theirs[1]}, not {own[0]} × {own[1]}"
        for name, (a, b, size), (c, d, _) in zip(self.names, self.sums, other.sums, strict=True):
            if abs(complex(a - c, b - d)) > SAME_MATRIX * size:
                return f"its {name} has other entries"
        return ""


def fingerprint(problem: Problem, ranks: Ranks) -> Fingerprint:
    """Covers every entry. Collective: each rank reads its share of the rows."""
    parts = ranks.gather([_sums(_share(matrix, name, ranks), name) for name, matrix in named_matrices(problem)])
    return _record(problem, [_total(np.array(sums)) for sums in zip(*parts, strict=True)])


def local_fingerprint(problem: Problem) -> Fingerprint:
    """Covers the entries that every rank should have alike, for ranks to compare. Not collective."""
    return _record(problem, [_sums(_common(matrix, name), name) for name, matrix in named_matrices(problem)])


def storage_of(matrix: Matrix) -> str:
    """How a matrix is held, in words. Ranks that differ in this would take different paths through a solver."""
    if isinstance(matrix, PetscMatrix):
        return f"a PETSc matrix on {matrix.owners} rank{'s' * (matrix.owners > 1)}"
    kinds = {np.ndarray: "a dense array", LazyRows: "lazy rows", LinearOperator: "a LinearOperator"}
    kind = next((words for kind, words in kinds.items() if isinstance(matrix, kind)), "a sparse matrix")
    return f"{kind} ({'complex' if np.dtype(matrix.dtype).kind == 'c' else 'real'})"


def _record(problem: Problem, sums: list[Array]) -> Fingerprint:
    names, matrices = zip(*named_matrices(problem), strict=True)
    return Fingerprint(list(names), [[int(size) for size in m.shape] for m in matrices], np.array(sums).tolist())


def _share(matrix: Matrix, name: str, ranks: Ranks) -> Iterator[tuple[int, Any]]:
    """Blocks of rows, each with its first row's index, that cover the matrix once over all the ranks."""
    if isinstance(matrix, LazyRows):
        mine = even_split(matrix.shape[0], ranks.size)[ranks.rank]
        for start in mine[::PIECE_ROWS]:
            yield start, read_rows(matrix, range(start, min(start + PIECE_ROWS, mine.stop)), name)
    elif isinstance(matrix, PetscMatrix) and matrix.owners > 1:
        yield matrix.rows.start, matrix.local
    elif ranks.rank == 0:
        yield from _common(matrix, name)


def _common(matrix: Matrix, name: str) -> Iterator[tuple[int, Any]]:
    if isinstance(matrix, LazyRows):
        count = min(SAMPLE_ROWS, matrix.shape[0])
        for start in sorted({0, (matrix.shape[0] - count) // 2, matrix.shape[0] - count}):
            yield start, read_rows(matrix, range(start, start + count), name)
    elif not isinstance(matrix, PetscMatrix):
        yield 0, matrix
    elif matrix.owners == 1:
        yield 0, matrix.local


def _sums(blocks: Iterator[tuple[int, Any]], name: str) -> Array:
    from scipy.linalg import norm  # Scaled, so that it neither overflows nor underflows.

    rows = [np.zeros(3)]
    for start, block in blocks:
        terms = _probed(block) * _probe(start, start + block.shape[0], stream=1)
        total = complex(terms.sum())
        if not np.isfinite(total):
            raise InputError(f"{name} gives NaN or infinite values when applied to a vector")
        rows.append(np.array([total.real, total.imag, norm(terms, check_finite=False) if len(terms) else 0.0]))
    return _total(np.array(rows))


def _total(rows: Array) -> Array:
    return np.array([rows[:, 0].sum(), rows[:, 1].sum(), np.hypot.reduce(rows[:, 2])])


def _probed(block: Any) -> Array:
    """M v, without making more of v than a short block of a long matrix needs."""
    if sp.issparse(block) and block.nnz < block.shape[1] // 2:
        columns, indices = np.unique(block.indices, return_inverse=True)
        narrow = sp.csr_matrix((block.data, indices, block.indptr), shape=(block.shape[0], len(columns)))
        return narrow @ (_noise(columns // _PERIOD, 0) * _period(0)[columns % _PERIOD])
    return np.asarray(multiply(block, _probe(0, block.shape[1], stream=0))).ravel()


def _probe(start: int, stop: int, stream: int) -> Array:
    first = start // _PERIOD
    stretch = np.outer(_noise(np.arange(first, -(-stop // _PERIOD)), stream), _period(stream)).ravel()
    return stretch[start - first * _PERIOD : stop - first * _PERIOD]


@cache
def _period(stream: int) -> Array:
    return _noise(np.arange(_PERIOD), stream + 2)


def _noise(indices: Array, stream: int) -> Array:
    """SplitMix64 of each index, mapped to ±[1/2, 3/2]: fixed for ever, which NumPy's generators are not."""
    bits = (indices.astype(np.uint64) * np.uint64(4) + np.uint64(stream + 1)) * np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):
        bits = (bits ^ (bits >> np.uint64(shift))) * np.uint64(factor)
    centred = (bits >> np.uint64(11)) * 2.0**-52 - 1
    return centred + np.copysign(0.5, centred)
