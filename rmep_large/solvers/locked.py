"""The invariant subspace that a Krylov search has found so far, and the tuples in it."""

from collections.abc import Iterable

import numpy as np

from ..arrays import EPS, Array, gaussian, multiply
from ..backends.eigenproblem import Eigenproblem
from ..delta.arnoldi import project_out
from ..delta.dense_lu import factor_with_condition
from ..delta.determinants import apply_determinants
from ..delta.shift_invert import ShiftInvert
from ..reduction.square import Square, combine, signs
from . import joint
from .tuples import Tuples

# A vector with less than this outside the subspace would bring its errors in magnified; a later run finds it again.
_NEW = 1e-3
# γ below this, in the parameter scales, is an infinite tuple's rounding error.
_INFINITE = 1e-11
_DRAWS = 3


class Locked:
    """An orthonormal basis Q of an invariant subspace, real if the operator is. All methods are collective."""

    def __init__(self, operator: ShiftInvert) -> None:
        self.operator, self.slabs = operator, operator.slabs
        self.basis = np.empty((0, self.slabs.local_size), float if operator.real else complex)

    def __len__(self) -> int:
        return len(self.basis)

    def extended(self, vectors: Iterable[Array], most: int) -> Array:
        """The basis with up to ``most`` more vectors that span the given ones, and their conjugates if it is real."""
        count = len(self.basis)
        basis = np.empty((count + most, self.slabs.local_size), self.basis.dtype)
        basis[:count] = self.basis
        for vector in vectors:
            block = project_out(self.basis, vector[None], self.slabs)[0] if len(self) else vector[None]
            if not (norm := self.slabs.norm(block)) > _NEW**2 * self.slabs.norm(vector):
                continue
            block = block / norm
            if self.operator.real and np.iscomplexobj(block):
                # This phase makes the two parts orthogonal, and the second vanish if the vector is real.
                block = block * np.exp(-0.5j * np.angle(self.slabs.ranks.sum(block[0] @ block[0])))
                block = np.concatenate([block.real, block.imag])
            for part in block[:, None]:
                if count < len(basis) and self.slabs.norm(part) > _NEW:
                    part = project_out(basis[:count], part, self.slabs)[0]
                    if (norm := self.slabs.norm(part)) > _NEW:
                        part = part if norm > 0.7 else project_out(basis[:count], part, self.slabs)[0]
                        basis[count] = part / self.slabs.norm(part)
                        count += 1
        return basis[:count]

    def _plain(self, vector: Array) -> Array:
        """As a block of one, in the arithmetic of the operator."""
        return self.slabs.simplest(vector[None]) if self.operator.real else vector[None].astype(complex, copy=False)

    def _outside(self, block: Array) -> Array:
        return project_out(self.basis, block, self.slabs)[0] if len(self) else block

    def deflated(self, rng: np.random.Generator) -> Eigenproblem:
        """The eigenproblem with the locked eigenvalues moved to θ = 0, and a fresh random start."""
        operator, first = self.operator, self.operator.first

        def right(z: Array) -> Array:
            operator.applications += 1
            return first.right(operator.others(self._outside(self._plain(z))))[0]

        return Eigenproblem(
            inverted=lambda z: self._outside(operator(self._plain(z)))[0],
            left=lambda z: first.left(z[None])[0],
            right=right,
            precondition=lambda z: first.precondition(z[None])[0],
            real=operator.real,
            size=self.slabs.size,
            ranks=self.slabs.ranks,
            start=self._outside(self.slabs.random(rng))[0],
        )

    def tuples(self, square: Square, rng: np.random.Generator) -> tuple[Tuples, Array, float]:
        """One rough tuple for each dimension, its θ, and the norm of the operator on the subspace.

        All determinants are projected on Q, so tuples with the same θ are separated by the other ones.
        """
        first, slabs, k = self.operator.first, self.slabs, square.k
        columns = []
        for block in slabs.pieces(self.basis):
            images = apply_determinants(first.terms, range(k + 1), slabs, block)
            columns.append([slabs.inner(self.basis, image) for image in (*images, self.operator(block))])
        projected = np.concatenate(columns, axis=2)
        key = int(rng.integers(2**62))
        Y, labels, local = slabs.ranks.decide(lambda: _joint_eigenvectors(projected[:-1], np.random.default_rng(key)))
        theta = np.einsum("ji,ik,jk->j", Y.conj(), projected[-1], Y, optimize=True)
        parts = [slabs.rank_one(multiply(self.basis.T, block.T).T, rng) for block in slabs.pieces(Y)]
        vectors = [np.hstack(x) for x in zip(*parts, strict=True)]
        homogeneous = first.homogeneous(local)
        homogeneous[np.abs(homogeneous[:, 0]) < _INFINITE * np.abs(homogeneous / square.units).max(1), 0] = 0
        rough = Tuples.rough(homogeneous, vectors).mapped(first.bases)
        chosen = slabs.ranks.decide(
            lambda: joint.representatives(labels, joint.fit(square.terms, signs(k) * square.units, rough.vectors)[1])
        )
        # Rounding near a tuple can spoil the vector of another, which its θ then tells apart.
        chosen = np.where(np.abs(theta[chosen] - theta) < np.abs(theta[chosen]) / 2, chosen, np.arange(len(theta)))
        return rough.take(chosen), theta, float(np.abs(projected[-1]).max())


def _joint_eigenvectors(determinants: Array, rng: np.random.Generator) -> tuple[Array, Array, Array]:
    """Common eigenvectors of small determinants, as unit rows; their eigenvalues in one combination; their tuples."""
    sizes = np.abs(determinants).max(axis=(1, 2))
    # A determinant that is all rounding error, as when every tuple has a zero entry, must not be magnified.
    scaled = determinants / np.maximum(sizes, np.sqrt(EPS) * sizes.max())[:, None, None]
    draws = [factor_with_condition(combine(scaled, gaussian(rng, len(scaled), True))) for _ in range(_DRAWS)]
    lu = max(draws, key=lambda draw: draw[1])[0]
    labels, Y = joint.eigenpairs(combine(scaled, gaussian(rng, len(scaled), True)), lu)
    quotients = [np.einsum("ji,ij->j", Y.conj(), lu.solve(multiply(matrix, Y.T))) for matrix in determinants]
    return Y, labels, np.column_stack(quotients)
