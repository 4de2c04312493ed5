"""The shifted inverse for k = 2, where D Z = F_1 Z − Z F_2ᵀ is a Sylvester operator."""

from itertools import pairwise

import numpy as np
import scipy.linalg as sl
import scipy.sparse as sp

from ..arrays import Array, adjoint, multiply
from ..parallel.ranks import Ranks, even_split
from .pencil import Eigenbasis, Frame, OnTuple, Pencil
from .tensor import Slabs

# Diagonalizing loses this factor of accuracy, which must leave Newton's method a good start.
_WORST_BASES = 1e6
# Eigenvalues of F_i below this share of the largest are zero: the weight of their entries no longer matters.
_NEGLIGIBLE = 1e-13
# Eigenvalues this close may be one; a defective one splits by about this much.
_COINCIDENT = 1e-5
# LAPACK's triangular Sylvester solver is unblocked, and slower than matrix products above this order.
_LEAF = 32


def sylvester_pencil(frame: Frame, ranks: Ranks) -> Pencil:
    """Diagonalize the F_i where that is stable, and take their Schur forms where it is not. Collective."""

    def diagonalize(equation: Array) -> tuple[Eigenbasis, Array]:
        basis = Eigenbasis.of(equation[0])
        return basis, basis.inverse @ equation[1] @ basis.vectors

    (first, C1), (second, C2) = ranks.spread(frame.equations, diagonalize)
    if first.condition * second.condition < _WORST_BASES:
        return DiagonalPencil(frame, ranks, (first, second), (C1, C2))
    return SchurPencil(frame, ranks)


class DiagonalPencil(Pencil):
    """In the eigenbases of the F_i, D acts entry by entry and D⁻¹ E costs two matrix products."""

    description = "Sylvester equation, diagonalized"

    def __init__(
        self, frame: Frame, ranks: Ranks, bases: tuple[Eigenbasis, Eigenbasis], C: tuple[Array, Array]
    ) -> None:
        sizes = [len(basis.values) for basis in bases]
        slabs = Slabs(sizes, ranks, even_split(sizes[0], ranks.size, 2 if bases[0].pairs else 1))
        terms = [[None, _block_diagonal(basis), matrix] for basis, matrix in zip(bases, C, strict=True)]
        super().__init__(frame, slabs, terms, [b.vectors for b in bases], [b.inverse for b in bases])
        rows = slabs.rows
        self._paired = (max(0, min(2 * bases[0].pairs, rows.stop) - rows.start), 2 * bases[1].pairs)
        b1, b2 = bases[0].values[rows.start : rows.stop, None], bases[1].values
        tiny1, tiny2 = (_NEGLIGIBLE * (np.abs(basis.values).max() or 1.0) for basis in bases)
        # Where both vanish, a tuple lies at infinity on the hyperplane, and any weight gives the same finite tuples.
        free = (np.abs(b1) <= tiny1) & (np.abs(b2) <= tiny2)
        self._gaps = np.where(free, (tiny1 + tiny2) / _NEGLIGIBLE, b1 - b2)
        closest = np.min(np.abs(self._gaps) / np.maximum(np.abs(b1) + np.abs(b2), tiny1), initial=np.inf)
        closest = -ranks.max(-closest)
        if closest == 0:
            raise OnTuple
        self.near_singular = closest < _COINCIDENT
        self._weights = np.where(free, 0.5, b1 / self._gaps)

    def inverted(self, block: Array) -> Array:
        first = self.slabs.mode_product(self.terms[0][2], block, 0)
        second = self.slabs.mode_product(self.terms[1][2], block, 1)
        return first + self._entrywise(self._weights, second - first)

    def left(self, block: Array) -> Array:
        return self._entrywise(self._gaps, block)

    def right(self, block: Array) -> Array:
        return self.left(self.inverted(block))

    def solve(self, block: Array) -> Array:
        return self._entrywise(1 / self._gaps, block)

    def _entrywise(self, weights: Array, block: Array) -> Array:
        """Multiply each entry in the complex eigenbases by its weight."""
        if not any(self._paired) and not (self.real and np.iscomplexobj(weights)):
            return block * weights.ravel()
        tensors = block.reshape(len(block), *self.slabs.local_shape).astype(complex)
        views = (tensors.swapaxes(1, 2), tensors)
        halves = [(view[..., 0:end:2], view[..., 1:end:2]) for view, end in zip(views, self._paired, strict=True)]
        for a, b in halves:
            a[:], b[:] = (a - 1j * b) / 2, (a + 1j * b) / 2
        tensors *= weights
        for a, b in halves:
            a[:], b[:] = a + b, 1j * (a - b)
        result = tensors.reshape(block.shape)
        return np.ascontiguousarray(result.real) if self.real and not np.iscomplexobj(block) else result


def _block_diagonal(basis: Eigenbasis) -> Array | sp.spmatrix:
    if not basis.pairs:
        return basis.values
    coupling = np.zeros(len(basis.values) - 1)
    coupling[0 : 2 * basis.pairs : 2] = basis.values[0 : 2 * basis.pairs : 2].imag
    return sp.diags([-coupling, basis.values.real, coupling], [-1, 0, 1], format="csr")


class SchurPencil(Pencil):
    """In Schur bases, D⁻¹ is a triangular Sylvester solve. It passes through the ranks from the last to the first."""

    description = "Sylvester equation, in Schur form"
    near_singular = True  # Ill-conditioned eigenvalues cannot tell.

    def __init__(self, frame: Frame, ranks: Ranks) -> None:
        dtype = np.result_type(*frame.equations)

        def triangularize(equation: Array) -> tuple[Array, Array, Array]:
            R, Q = sl.schur(equation[0].astype(dtype))
            return R, adjoint(Q) @ equation[1] @ Q, Q

        forms = ranks.spread(frame.equations, triangularize)
        self._R1, self._R2 = forms[0][0], forms[1][0]
        cuts = [0, *(_cut(self._R1, part.stop) for part in even_split(len(self._R1), ranks.size))]
        slabs = Slabs([len(self._R1), len(self._R2)], ranks, [range(*ends) for ends in pairwise(cuts)])
        bases = [Q for _, _, Q in forms]
        super().__init__(frame, slabs, [[None, R, C] for R, C, _ in forms], bases, [adjoint(Q) for Q in bases])

    def solve(self, block: Array) -> Array:
        if np.iscomplexobj(block) and self.real:
            return self.solve(block.real) + 1j * self.solve(block.imag)
        ranks, mine = self.slabs.ranks, slice(self.slabs.rows.start, self.slabs.rows.stop)
        solutions = block.reshape(len(block), *self.slabs.local_shape).astype(self._R1.dtype)
        for Z in solutions:
            for owner, part in reversed(list(enumerate(self.slabs.parts))):
                if owner == ranks.rank and Z.size:
                    _solve_triangular(self._R1[mine, mine], self._R2, Z)
                if owner > 0:
                    solved = ranks.broadcast(Z if owner == ranks.rank else Z[:0], owner)
                    if ranks.rank < owner:
                        Z -= multiply(self._R1[mine, part.start : part.stop], solved)
        return solutions.reshape(block.shape)


def _cut(R: Array, index: int) -> int:
    """``index``, or the next one if it would split a 2 × 2 block of a real Schur form."""
    return index + 1 if 0 < index < len(R) and R[index, index - 1] != 0 else index


def _solve_triangular(R1: Array, R2: Array, Z: Array) -> None:
    """Overwrite Z with the solution Y of R1 Y − Y R2ᵀ = Z, halving the longer side so that products do the work."""
    rows, columns = Z.shape
    if max(rows, columns) <= _LEAF:
        trsyl = sl.get_lapack_funcs("trsyl", (R1,))
        solution, scale, _ = trsyl(R1, R2.conj(), Z, tranb="C", isgn=-1)
        Z[:] = solution / scale
    elif rows >= columns:
        h = _cut(R1, rows // 2)
        _solve_triangular(R1[h:, h:], R2, Z[h:])
        Z[:h] -= R1[:h, h:] @ Z[h:]
        _solve_triangular(R1[:h, :h], R2, Z[:h])
    else:
        h = _cut(R2, columns // 2)
        _solve_triangular(R1, R2[h:, h:], Z[:, h:])
        Z[:, :h] += Z[:, h:] @ R2[:h, h:].T
        _solve_triangular(R1, R2[:h, :h], Z[:, :h])
