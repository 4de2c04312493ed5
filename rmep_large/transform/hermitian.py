"""Recognizes a Hermitian equation, also behind boundary rows and diagonal scalings, and equilibrates it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components, reverse_cuthill_mckee

from ..arrays import EPS, Array, adjoint, real_if_exact, total
from ..linalg.inertia import bandwidth, inertia, row_sums, scaled
from .symmetrizer import hermitian_parts, symmetrized

# Rows without a parameter that refer to each other are eliminated together, as a dense block of at most this order.
_LARGEST_BLOCK = 64
# Each sweep of the equilibration halves the exponents that are left, and a double's have eleven bits.
_SWEEPS = 11
# Scaling by more than this power of two on both sides hides a quarter of the digits.
_GRADED = 6


@dataclass(frozen=True, eq=False)
class HermitianForm:
    """An equation with the same finite tuples as the given one."""

    terms: list[Any]
    """Hermitian; all arrays, or all CSR."""
    exponents: Array | None
    """log₂ of the factor by which each entry of a vector is multiplied on the way back."""
    extension: Any
    """The sparse matrix that then restores the order and the eliminated unknowns, or None."""
    rounded: bool
    """Whether making it rounded every entry."""
    graded: bool
    """Whether the rows were of such unlike sizes that a norm says nothing about the smallest."""
    negatives: int = 0
    """Those eigenvalues of a Hermitian T that are negative at every λ, and went with the eliminated rows."""

    @property
    def real(self) -> bool:
        """Whether real vectors can stay so."""
        return not any(np.iscomplexobj(matrix) for matrix in (*self.terms, self.extension))

    def lower(self, block: Array) -> Array:
        """The reverse of ``lift``, but for the unknowns beside eliminated ones."""
        block = block if self.extension is None else adjoint(self.extension) @ block
        return block if self.exponents is None else np.exp2(self.exponents.min() - self.exponents)[:, None] * block

    def lift(self, block: Array) -> Array:
        """The vectors of the given equation, of no particular length."""
        if self.exponents is not None:
            with np.errstate(divide="ignore"):
                logs = np.log2(np.abs(block)) + self.exponents[:, None]
            whole = np.floor(self.exponents)
            powers = (whole[:, None] - np.ceil(logs.max(axis=0))).astype(int)
            block = block * np.exp2(self.exponents - whole)[:, None]
            parts = np.ldexp(block.real, powers)
            block = parts + 1j * np.ldexp(block.imag, powers) if np.iscomplexobj(block) else parts
        return block if self.extension is None else self.extension @ block


def hermitian_form(matrices: Sequence[Any]) -> HermitianForm | None:
    """The form of the square equation (A, B_1, …, B_k), or None if it has none."""
    terms = _alike(matrices)
    free = np.flatnonzero(total(row_sums(B) for B in terms[1:]) == 0)
    whole = (terms, None)
    # Counting copes with a singular B if there is one parameter, so its rows are eliminated only if they must be.
    if len(terms) == 2 and (form := _recognized(*whole)) is not None:
        return form
    reduced = _without_rows(terms, free) if 0 < len(free) < terms[0].shape[0] else None
    if reduced is not None:
        form = _recognized(*reduced)
        return form and replace(form, negatives=_negatives_among(terms, free))
    return _recognized(*whole) if len(terms) > 2 else None


def _negatives_among(terms: list[Any], free: Array) -> int:
    """The inertia of T is that of these rows' block of A and that of what is left (Haynsworth)."""
    hermitian = hermitian_parts(terms) or (symmetrized(terms) or [None])[0]
    return 0 if hermitian is None else inertia(hermitian[0][free][:, free]) or 0


def _alike(matrices: Sequence[Any]) -> list[Any]:
    """All as CSR if none is much fuller than a tridiagonal matrix or all are sparse; otherwise all as arrays."""
    n = matrices[0].shape[0]
    if all(sp.issparse(M) or np.count_nonzero(M) <= max(3 * n, n * n // 20) for M in matrices):
        sparse = [sp.csr_matrix(M) for M in matrices]
        return [M.real if np.iscomplexobj(M) and not M.data.imag.any() else M for M in sparse]
    return [real_if_exact(M.toarray() if sp.issparse(M) else M) for M in matrices]


def _recognized(terms: list[Any], extension: Any) -> HermitianForm | None:
    hermitian, exponents = hermitian_parts(terms), None
    if hermitian is None:
        found = symmetrized(terms)
        if found is None:
            return None
        hermitian, exponents = found
        hermitian = hermitian if sp.issparse(terms[0]) else [M.toarray() for M in hermitian]
    rounded = any(made is not given for made, given in zip(hermitian, terms, strict=True))
    powers = _equilibrating_powers(hermitian)
    if powers is not None:
        hermitian = [scaled(M, np.exp2(powers)) for M in hermitian]
        exponents = powers if exponents is None else exponents + powers
    order = _along_chains(hermitian)
    if order is not None:
        hermitian, exponents = [M[order][:, order] for M in hermitian], None if exponents is None else exponents[order]
        back = sp.identity(len(order), format="csr")[:, order]
        extension = back if extension is None else extension @ back
    return HermitianForm(hermitian, exponents, extension, rounded, powers is not None and np.ptp(powers) > _GRADED)


def _along_chains(terms: list[Any]) -> Array | None:
    """The order of the unknowns that makes the terms tridiagonal, if they are not and there is one."""
    if not sp.issparse(terms[0]) or max(M.nnz for M in terms) > 3 * terms[0].shape[0] or max(map(bandwidth, terms)) < 2:
        return None
    graph = sp.csr_matrix(total(abs(M) for M in terms))
    order = reverse_cuthill_mckee(graph, symmetric_mode=True)
    return order if bandwidth(graph[order][:, order]) < 2 else None


def _without_rows(terms: list[Any], free: Array) -> tuple[list[Any], Any] | None:
    """Solve the rows ``free`` of A for their own unknowns, and substitute. None if that is unstable or fills in."""
    n = terms[0].shape[0]
    kept = np.setdiff1d(np.arange(n), free, assume_unique=True)
    rows = sp.csr_matrix(terms[0][free])
    rows = sp.diags(1 / np.maximum(row_sums(rows), np.finfo(float).tiny)) @ rows
    inverse = _block_inverse(sp.csr_matrix(rows[:, free]))
    if inverse is None:
        return None
    stacked = sp.vstack([sp.identity(len(kept)), -inverse @ rows[:, kept]], format="csr")
    extension = stacked[np.argsort(np.r_[kept, free])]
    return _alike([M[kept] @ extension for M in terms]), extension


def _block_inverse(matrix: sp.csr_matrix) -> sp.csr_matrix | None:
    """Of a matrix with rows of length at most one that falls into small, well-conditioned blocks."""
    matrix.eliminate_zeros()
    labels = connected_components(abs(matrix), directed=False)[1]
    orders = np.bincount(labels)[labels]
    if orders.max() > _LARGEST_BLOCK:
        return None
    inverse = sp.csr_matrix(matrix.shape, dtype=matrix.dtype)
    by_block = np.argsort(labels, kind="stable")
    for order in np.unique(orders):
        members = by_block[orders[by_block] == order].reshape(-1, order)
        rows, columns = np.repeat(members, order, axis=1).ravel(), np.tile(members, order).ravel()
        blocks = np.asarray(matrix[rows, columns]).reshape(-1, order, order)
        # The substitution multiplies rounding errors by the norm of the inverse; it may cost a quarter of the digits.
        if np.linalg.svd(blocks, compute_uv=False).min() < EPS**0.25:
            return None
        inverse = inverse + sp.csr_matrix((np.linalg.inv(blocks).ravel(), (rows, columns)), matrix.shape)
    return inverse


def _equilibrating_powers(terms: Sequence[Any]) -> Array | None:
    """Powers of two that bring all row sums near one, by Ruiz's symmetric iteration; None if they are alike already.

    Each B_s is weighted so that it nowhere outweighs A. It then matters only in the rows where A is empty.
    """
    sums = [row_sums(M) for M in terms]
    weights = [1.0]
    for of_B in sums[1:]:
        both = (sums[0] > 0) & (of_B > 0)
        weights.append(float((sums[0][both] / of_B[both]).min()) if both.any() else 1.0)
    sizes = total(weight * part for weight, part in zip(weights, sums, strict=True))
    if sizes.max() <= 16 * sizes.min():
        return None
    magnitudes = total(weight * abs(M) for weight, M in zip(weights, terms, strict=True))
    # The diagonal is the answer for a definite matrix, however it was scaled; the sweeps mend the other cases.
    diagonal = magnitudes.diagonal()
    powers = -_half_exponents(np.where(diagonal > 0, diagonal, sizes))
    for _ in range(_SWEEPS):
        scale = np.exp2(powers)
        change = _half_exponents(scale * (magnitudes @ scale))
        if np.ptp(change) <= 1:
            break
        powers = powers - change
    return powers


def _half_exponents(sizes: Array) -> Array:
    return (np.frexp(sizes)[1] // 2).astype(float)
