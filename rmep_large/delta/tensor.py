"""Vectors of length N = n_1 ⋯ n_k as tensors, each rank holding a slab of the first axis."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from ..arrays import Array, multiply
from ..parallel.ranks import Ranks, even_split

# Alternating contractions converge in one sweep on a rank-one tensor; the others settle a mixed one.
_FACTOR_SWEEPS = 3
_PIECE_ENTRIES = 2**19


class Slabs:
    """The layout of tensors. A block of vectors is an array of shape (count, ``local_size``).

    A factor of a Kronecker product is a matrix or operator, a 1-D array for a diagonal, or None for the identity.
    """

    def __init__(self, sizes: Sequence[int], ranks: Ranks, parts: Sequence[range] | None = None) -> None:
        self.sizes = tuple(sizes)
        self.ranks = ranks
        self.parts = list(parts or even_split(sizes[0], ranks.size))
        self.rows = self.parts[ranks.rank]
        self.width = math.prod(self.sizes[1:])
        self.size = self.sizes[0] * self.width
        self.local_size = len(self.rows) * self.width
        self.local_shape = (len(self.rows), *self.sizes[1:])
        self.entries = range(self.rows.start * self.width, self.rows.stop * self.width)

    def mode_product(self, factor: Any, block: Array, axis: int) -> Array:
        """Multiply each tensor of the block by ``factor`` along one axis. Collective for the first axis."""
        if factor is None:
            return block
        before = len(block) * math.prod(self.local_shape[:axis])
        folded = block.reshape(before, self.local_shape[axis], math.prod(self.sizes[axis + 1 :]))
        if factor.ndim == 1:
            diagonal = factor[self.rows.start : self.rows.stop] if axis == 0 else factor
            return (folded * diagonal[:, None]).reshape(block.shape)
        if axis == 0 and self.ranks.size > 1:
            return self._across_ranks(factor, folded).reshape(block.shape)
        return _middle_product(factor, folded).reshape(block.shape)

    def kronecker(self, factors: Sequence[Any], block: Array) -> Array:
        """Apply factors[0] ⊗ … ⊗ factors[k − 1]. Collective."""
        for axis, factor in enumerate(factors):
            block = self.mode_product(factor, block, axis)
        return block

    def _across_ranks(self, factor: Any, folded: Array) -> Array:
        """Trade slabs of rows for slabs of columns and back, so that no rank ever holds a whole vector."""
        count, rows = folded.shape[:2]
        columns = even_split(self.width, self.ranks.size)
        mine = count * len(columns[self.ranks.rank])
        by_columns = [rows * count * len(part) for part in columns]
        by_rows = [len(part) * mine for part in self.parts]
        outgoing = np.concatenate([folded[:, :, c.start : c.stop].transpose(1, 0, 2) for c in columns], axis=None)
        turned = self.ranks.exchange(outgoing, by_columns, by_rows).reshape(1, self.sizes[0], mine)
        back = self.ranks.exchange(_middle_product(factor, turned).ravel(), by_rows, by_columns)
        pieces = np.split(back, np.cumsum(by_columns)[:-1])
        return np.concatenate(
            [piece.reshape(rows, count, len(c)).transpose(1, 0, 2) for piece, c in zip(pieces, columns, strict=True)], 2
        )

    def random(self, rng: np.random.Generator) -> Array:
        """A real random vector, as a block of one. Collective; it uses ``rng`` alike on every rank."""
        key = int(rng.integers(2**62))
        return np.random.default_rng([key, self.rows.start]).standard_normal((1, self.local_size))

    def inner(self, left: Array, right: Array) -> Array:
        """The matrix of inner products of two blocks. Collective."""
        if np.iscomplexobj(left):
            return self.ranks.sum((left @ right.conj().T).conj())
        return self.ranks.sum(multiply(left, right.T))

    def project_out(self, basis: Array, block: Array) -> tuple[Array, Array]:
        """The block less its part in the span of an orthonormal one, and that part's coefficients. Collective."""
        coefficients = self.inner(basis, block)
        return block - multiply(basis.T, coefficients).T, coefficients

    def norm(self, block: Array) -> float:
        """The Frobenius norm of a block. Collective."""
        return math.sqrt(self.ranks.sum(np.vdot(block, block).real))

    def simplest(self, block: Array) -> Array:
        """The block as a real array if it has no imaginary part on any rank. Collective."""
        if np.iscomplexobj(block) and not self.ranks.max(int(block.imag.any())):
            return np.ascontiguousarray(block.real)
        return block

    def pieces(self, block: Array) -> list[Array]:
        """The block a few vectors at a time, which keeps temporary arrays small."""
        most = max(1, _PIECE_ENTRIES // self.size)
        return [block[top : top + most] for top in range(0, len(block), most)]

    def rank_one(self, block: Array, rng: np.random.Generator) -> list[Array]:
        """Unit x_i, as columns, such that each tensor is nearest a multiple of x_1 ⊗ … ⊗ x_k. Collective."""
        tensors = block.reshape(len(block), *self.local_shape)
        factors = [rng.standard_normal((len(block), n)) for n in self.sizes]
        for _ in range(_FACTOR_SWEEPS):
            for axis in range(len(self.sizes)):
                factor = self._contract(tensors, factors, axis)
                factors[axis] = factor / np.maximum(np.linalg.norm(factor, axis=1, keepdims=True), np.finfo(float).tiny)
        return [factor.T for factor in factors]

    def _contract(self, tensors: Array, factors: list[Array], keep: int) -> Array:
        """Contract every axis but one with the conjugate of its factor."""
        count = len(tensors)
        local = [factors[0][:, self.rows.start : self.rows.stop], *factors[1:]]
        for axis in range(len(self.sizes) - 1, keep, -1):
            folded = tensors.reshape(count, math.prod(self.local_shape[:axis]), self.local_shape[axis])
            tensors = folded @ local[axis].conj()[:, :, None]
        for axis in range(keep):
            folded = tensors.reshape(count, self.local_shape[axis], math.prod(self.local_shape[axis + 1 : keep + 1]))
            tensors = local[axis].conj()[:, None, :] @ folded
        result = tensors.reshape(count, self.local_shape[keep])
        return np.concatenate(self.ranks.gather(result), axis=1) if keep == 0 else self.ranks.sum(result)


def _middle_product(factor: Any, folded: Array) -> Array:
    """``factor`` applied along the middle axis of a 3-D array, in real arithmetic if the factor is real."""
    before, n, after = folded.shape
    if folded.size == 0:
        return folded.astype(np.result_type(factor.dtype, folded.dtype))
    if not isinstance(factor, np.ndarray):
        columns = folded.transpose(1, 0, 2).reshape(n, -1)
        product = factor @ columns if isinstance(factor, LinearOperator) else multiply(factor, columns)
        return product.reshape(n, before, after).transpose(1, 0, 2)
    mixed = np.iscomplexobj(folded) and not np.iscomplexobj(factor)
    if after > 1:
        return (factor @ np.ascontiguousarray(folded).view(float)).view(complex) if mixed else factor @ folded
    rows = folded[:, :, 0]
    if not mixed:
        return rows @ factor.T
    parts = np.concatenate([rows.real, rows.imag]) @ factor.T
    product = np.empty(rows.shape, complex)
    product.real, product.imag = parts[:before], parts[before:]
    return product
