"""Finds the diagonal D, if there is one, that makes D·M Hermitian for several matrices M at once.

An entry and its mirror image fix the ratio of two entries of D, so a spanning tree of the matrices' graph fixes D, and
the other entries test it (Parter and Youngs, J. Math. Anal. Appl. 4, 1962). D may span more than the range of a double.
What is returned is the similar matrix |D|^(−1/2) D M |D|^(−1/2), whose entries are geometric means of mirror images.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import breadth_first_order, connected_components

from ..arrays import EPS, Array, adjoint, real_if_exact, total
from ..linalg.inertia import row_sums

# Mirror images that were computed by different sums differ by a few roundings.
_ASYMMETRY = 16 * EPS
# A principal submatrix of this order is tried first. Most matrices that have no D fail there, at no cost.
_SAMPLE = 24


def hermitian_parts(terms: Sequence[Any]) -> list[Any] | None:
    """The terms made exactly Hermitian, if they are so to rounding."""
    if terms[0].shape[0] > _SAMPLE and any(_hermitian_part(_sample(M), _sample_sizes(M)) is None for M in terms):
        return None
    parts = [_hermitian_part(term) for term in terms]
    return None if any(part is None for part in parts) else parts


def _middle(matrix: Any) -> slice:
    start = (matrix.shape[0] - _SAMPLE) // 2
    return slice(start, start + _SAMPLE)


def _sample(matrix: Any) -> Any:
    return matrix[_middle(matrix), _middle(matrix)]


def _sample_sizes(matrix: Any) -> Array:
    return row_sums(matrix[_middle(matrix)])


def _hermitian_part(matrix: Any, sizes: Array | None = None) -> Any:
    skew = matrix - adjoint(matrix)
    if not (skew.data if sp.issparse(skew) else skew).any():
        return matrix
    sizes = row_sums(matrix) if sizes is None else sizes
    entries = sp.coo_matrix(skew)
    if (np.abs(entries.data) > _ASYMMETRY * np.minimum(sizes[entries.row], sizes[entries.col])).any():
        return None
    return matrix - skew / 2


def symmetrized(terms: Sequence[Any]) -> tuple[list[Any], Array] | None:
    """The Hermitian matrices, as CSR, and log₂ of the factors that turn their eigenvectors into those of the terms."""
    if terms[0].shape[0] > _SAMPLE and symmetrized([_sample(term) for term in terms]) is None:
        return None
    pairs = [_with_mirror_images(term) for term in terms]
    if any(pair is None for pair in pairs):
        return None
    graph = total(abs(matrix) for matrix, _ in pairs)
    labels = connected_components(graph, directed=False)[1]
    roots = np.unique(labels, return_index=True)[1]
    parents = _spanning_forest(graph, roots)
    mantissas, exponents, depth = _along_tree(pairs, parents, roots)
    phases = mantissas / np.abs(mantissas)
    if len(roots) > 1 and (phases != 1).any():
        phases *= _agreeing_signs(np.array([(phases * B.diagonal()).real for B, _ in pairs[1:]]), labels)
    # Each edge of a cycle adds a rounding error of its own.
    tolerance = _ASYMMETRY * np.sqrt(depth + 1)
    hermitian = []
    for matrix, mirrored in pairs:
        rows, columns = np.repeat(np.arange(len(parents)), np.diff(matrix.indptr)), matrix.indices
        with np.errstate(all="ignore"):
            ratios = mantissas[rows] * matrix.data / (mantissas[columns] * mirrored).conj()
            ratios = ratios * np.exp2(exponents[rows] - exponents[columns])
        if not (np.abs(ratios - 1) <= tolerance).all():
            return None
        means = phases[rows] * matrix.data * np.sqrt(np.abs(mirrored / matrix.data))
        similar = sp.csr_matrix((means, columns, matrix.indptr), matrix.shape)
        similar = sp.csr_matrix((similar + adjoint(similar)) / 2)
        hermitian.append(sp.csr_matrix((real_if_exact(similar.data), similar.indices, similar.indptr), matrix.shape))
    return hermitian, -(exponents + np.log2(np.abs(mantissas))) / 2


def _with_mirror_images(term: Any) -> Any:
    """The matrix, and for each stored entry the one across the diagonal; None if one of those is zero."""
    matrix = sp.csr_matrix(term, copy=True)
    matrix.eliminate_zeros()
    matrix.sort_indices()
    mirror = matrix.T.tocsr()
    same = np.array_equal(matrix.indptr, mirror.indptr) and np.array_equal(matrix.indices, mirror.indices)
    return (matrix, mirror.data) if same else None


def _agreeing_signs(weights: Array, labels: Array) -> Array:
    """The sign of each uncoupled part is free. Take that which turns its diagonals of the B_s like the largest's."""
    tiny = np.finfo(float).tiny
    weights = weights / np.maximum(np.abs(weights).max(axis=0), tiny)
    weights = weights / np.maximum(np.abs(weights).max(axis=1, keepdims=True), tiny)
    sums = np.array([np.bincount(labels, row) for row in weights])
    return np.where(sums[:, np.bincount(labels).argmax()] @ sums < 0, -1.0, 1.0)[labels]


def _spanning_forest(graph: sp.csr_matrix, roots: Array) -> Array:
    """The parent of each node. The roots, one in each component, are their own."""
    n = graph.shape[0]
    # One search reaches every component from an extra node that is joined to the roots.
    indices, starts = np.r_[graph.indices, roots], np.r_[graph.indptr, graph.nnz + len(roots)]
    joined = sp.csr_matrix((np.ones(len(indices)), indices, starts), (n + 1, n + 1))
    parents = breadth_first_order(joined, n)[1][:n]
    parents[roots] = roots
    return parents


def _along_tree(pairs: Sequence[Any], parents: Array, roots: Array) -> tuple[Array, Array, int]:
    """D as mantissas and powers of two, and the depth of the tree.

    A child has d = conj(d_parent · M[parent, child]) / M[child, parent]. Jumping to ever further ancestors composes
    those maps in log₂(depth) passes.
    """
    n = len(parents)
    factors = np.ones(n, np.result_type(*(matrix.dtype for matrix, _ in pairs)))
    diagonal = np.ones(n, factors.dtype)
    for matrix, mirrored in reversed(pairs):
        rows = np.repeat(np.arange(n), np.diff(matrix.indptr))
        edges = matrix.indices == parents[rows]
        factors[rows[edges]] = mirrored[edges].conj() / matrix.data[edges]
        diagonal = np.where(matrix.diagonal() != 0, matrix.diagonal(), diagonal)
    factors[roots] = 1
    exponents, steps, ancestors = np.zeros(n, np.int64), (parents != np.arange(n)).astype(np.int64), parents

    def inherited(values: Array) -> Array:
        return np.where(steps % 2, values.conj(), values) if np.iscomplexobj(values) else values

    while True:
        powers = np.frexp(np.abs(factors))[1] - 1
        factors, exponents = factors * np.exp2(-powers), exponents + powers
        if np.array_equal(ancestors[ancestors], ancestors):
            break
        factors, exponents = factors * inherited(factors[ancestors]), exponents + exponents[ancestors]
        steps, ancestors = steps + steps[ancestors], ancestors[ancestors]
    if np.iscomplexobj(factors):  # The least turn that makes the diagonal of each root real.
        turns = np.exp(-0.5j * np.angle((diagonal / np.abs(diagonal)) ** 2))
        factors = factors * inherited(turns[ancestors])
    return factors, exponents, int(steps.max())
