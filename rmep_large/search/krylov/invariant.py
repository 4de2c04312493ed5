"""The invariant subspace that a Krylov search has found so far, and the tuples in it."""

from collections.abc import Iterable
from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import connected_components

from ...arrays import EPS, Array, gaussian, multiply, real_if_exact
from ...core.square import Square, combine
from ...core.tuples import Tuples
from ...core.weights import affine, slopes
from ...delta.determinants import apply_determinants
from ...delta.shift_invert import ShiftInvert
from ...linalg.dense_lu import factor_with_condition
from ...linalg.eigenproblem import Eigenproblem
from ...refine.newton import SIMPLE
from .. import joint

# A vector with less than this outside the subspace would bring its errors in magnified; a later run finds it again.
_NEW = 1e-3
# γ below this, in the parameter scales, is an infinite tuple's rounding error.
_INFINITE = 1e-11
# Eigenvectors of θ closer than this are too mixed to read a tuple from.
CLUSTER = 1e-4
# What the operator may take out of a subspace that counts as invariant.
_INVARIANT = 3e-6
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
            block = self.slabs.project_out(self.basis, vector[None])[0] if len(self) else vector[None]
            if not (norm := self.slabs.norm(block)) > _NEW**2 * self.slabs.norm(vector):
                continue
            block = block / norm
            if self.operator.real and np.iscomplexobj(block):
                # This phase makes the two parts orthogonal, and the second vanish if the vector is real.
                block = block * np.exp(-0.5j * np.angle(self.slabs.ranks.sum(block[0] @ block[0])))
                block = np.concatenate([block.real, block.imag])
            for part in block[:, None]:
                if count < len(basis) and self.slabs.norm(part) > _NEW:
                    part = self.slabs.project_out(basis[:count], part)[0]
                    if (norm := self.slabs.norm(part)) > _NEW:
                        part = part if norm > 0.7 else self.slabs.project_out(basis[:count], part)[0]
                        basis[count] = part / self.slabs.norm(part)
                        count += 1
        return basis[:count]

    def adopt(self, tuples: Tuples) -> None:
        """Lock the eigenvectors x_1 ⊗ … ⊗ x_k of tuples that are known already."""
        slabs, factors = self.slabs, tuples.mapped(self.operator.first.inverses).vectors
        factors[0] = factors[0][slabs.rows.start : slabs.rows.stop]
        products = (reduce(np.kron, [x[:, j] for x in factors]) for j in np.flatnonzero(tuples.sensitivities < SIMPLE))
        self.basis = self.extended(products, 2 * len(tuples))

    def _plain(self, vector: Array) -> Array:
        """As a block of one, in the arithmetic of the operator."""
        return self.slabs.simplest(vector[None]) if self.operator.real else vector[None].astype(complex, copy=False)

    def outside(self, block: Array) -> Array:
        """The block less its part in the subspace."""
        return self.slabs.project_out(self.basis, block)[0] if len(self) else block

    def deflated(self, rng: np.random.Generator) -> Eigenproblem:
        """The eigenproblem with the locked eigenvalues moved to θ = 0, and a fresh random start.

        Its θ are multiplied by the operator's gain, since ARPACK's tolerance is absolute for those below ε^(2/3).
        """
        operator, first = self.operator, self.operator.first

        def right(z: Array) -> Array:
            if len(self):
                return first.left(self.outside(operator(self._plain(z))))[0]
            operator.applications += 1
            return first.right(operator.others(self._plain(z)))[0]

        return Eigenproblem(
            inverted=lambda z: operator.gain * self.outside(operator(self._plain(z)))[0],
            left=lambda z: first.left(z[None])[0],
            right=right,
            precondition=lambda z: first.precondition(z[None])[0],
            real=operator.real,
            size=self.slabs.size,
            ranks=self.slabs.ranks,
            start=self.outside(self.slabs.random(rng))[0],
        )

    def keep_invariant(self, start: int) -> None:
        """Drop vectors from the end, back to ``start`` at most, until the operator keeps the rest in their span."""
        slabs, columns, leaks = self.slabs, [], []
        for vector in self.basis[start:]:
            image = self.operator(vector[None])
            rest, coefficients = slabs.project_out(self.basis, image / (slabs.norm(image) or 1.0))
            columns.append(np.abs(coefficients[:, 0]) ** 2)
            leaks.append(slabs.norm(rest) ** 2)
        for size in range(len(self), start - 1, -1):
            outside = [leak + column[size:].sum() for leak, column in zip(leaks[: size - start], columns, strict=False)]
            if max(outside, default=0) <= _INVARIANT**2:
                self.basis = self.basis[:size]
                return

    def tuples(self, square: Square, rng: np.random.Generator) -> tuple[Tuples, Array, float]:
        """One rough tuple for each dimension, its θ, and the norm of the operator on the subspace.

        A tuple is marked as settled if its vectors fit it well.
        """
        first, slabs, ranks = self.operator.first, self.slabs, self.slabs.ranks
        T = np.hstack([slabs.inner(self.basis, self.operator(block)) for block in slabs.pieces(self.basis)])
        theta, Y = ranks.decide(lambda: tuple(np.linalg.eig(T)))
        Y = Y.T.astype(complex)
        for cluster in _clusters(theta):
            Y[cluster] = self._separated(Y[cluster], rng)
        parts = [slabs.rank_one(self._combined(block), rng) for block in slabs.pieces(Y)]
        vectors = [np.hstack(x) for x in zip(*parts, strict=True)]

        def fitted() -> Tuples:
            products = [[_times(M, x) for M in equation] for equation, x in zip(first.terms, vectors, strict=True)]
            S = np.concatenate(products, axis=1) * slopes(square.k)[:, None, None]
            sizes = np.abs(S).max(axis=(1, 2))
            sizes = np.where(sizes > 0, sizes, 1)
            local, misfits = joint.null_vectors(S / sizes[:, None, None])
            # A vector can fit a tuple well, and yet not be that tuple's eigenvector.
            values = affine(first.homogeneous(local / sizes))
            finite = np.isfinite(values).all(1)
            misfits[finite] += np.abs(theta[finite] * self.operator.reciprocals(values[finite]) - 1)
            chosen, doubtful = joint.representatives(theta, local, misfits), misfits > joint.MISFIT
            local = local / sizes
            if self.operator.order == 1:
                # Even a mixture of tuples has the right η.
                eta = local[:, 0] / np.where(theta != 0, theta, 1)
                local = np.column_stack([local[:, :-1], eta])
            homogeneous = real_if_exact(first.homogeneous(local))
            homogeneous[np.abs(homogeneous[:, 0]) < _INFINITE * np.abs(homogeneous / square.units).max(1), 0] = 0
            rough = replace(Tuples.rough(homogeneous, vectors), settled=~doubtful)
            return rough.mapped(first.bases).take(chosen)

        return ranks.decide(fitted), theta, float(np.abs(T).max())

    def _combined(self, coefficients: Array) -> Array:
        return multiply(self.basis.T, real_if_exact(coefficients).T).T

    def _separated(self, Y: Array, rng: np.random.Generator) -> Array:
        """Eigenvectors that share θ are mixtures of tuples. The other determinants tell those apart."""
        slabs, terms = self.slabs, self.operator.first.terms
        Y = slabs.ranks.decide(lambda: _orthonormal(Y, self.operator.real))
        columns = [
            [
                slabs.inner(self.basis, image)
                for image in apply_determinants(terms, range(len(terms) + 1), slabs, self._combined(block))
            ]
            for block in slabs.pieces(Y)
        ]
        projected = Y.conj() @ np.concatenate(columns, axis=2)
        key = int(rng.integers(2**62))
        return slabs.ranks.decide(lambda: _common_eigenvectors(projected, np.random.default_rng(key)) @ Y)


def _times(factor: Any, x: Array) -> Array:
    return x if factor is None else factor[:, None] * x if factor.ndim == 1 else multiply(factor, x)


def _clusters(theta: Array) -> list[Array]:
    close = np.abs(theta[:, None] - theta) <= CLUSTER * np.abs(theta)
    if close.sum() <= len(theta):
        return []
    labels = connected_components(csr_matrix(close), directed=False)[1]
    return [np.flatnonzero(labels == label) for label in np.flatnonzero(np.bincount(labels) > 1)]


def _orthonormal(Y: Array, real: bool) -> Array:
    """Orthonormal rows with the same span, real ones if that span is its own conjugate."""
    if real:
        _, sigma, rows = np.linalg.svd(np.vstack([Y.real, Y.imag]), full_matrices=False)
        if len(sigma) == len(Y) or sigma[len(Y)] <= 10 * EPS:
            return rows[: len(Y)]
    return np.linalg.qr(Y.T)[0].T


def _common_eigenvectors(determinants: Array, rng: np.random.Generator) -> Array:
    """Of small determinants, as rows."""
    sizes = np.abs(determinants).max(axis=(1, 2))
    # A determinant that is all rounding error, as when every tuple has a zero entry, must not be magnified.
    scaled = determinants / np.maximum(sizes, np.sqrt(EPS) * (sizes.max() or 1.0))[:, None, None]
    draws = [factor_with_condition(combine(scaled, gaussian(rng, len(scaled), True))) for _ in range(_DRAWS)]
    lu = max(draws, key=lambda draw: draw[1])[0]
    if lu.singular:
        return np.eye(scaled.shape[1])
    return joint.eigenpairs(combine(scaled, gaussian(rng, len(scaled), True)), lu)[1]
