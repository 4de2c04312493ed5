"""From common eigenvectors of the determinants to the x_i of each tuple."""

import numpy as np
import scipy.linalg as sl

from ..arrays import Array
from ..delta.dense_lu import DenseLU

# An eigenvector whose x_i fit no tuple better than this may not be one tuple's.
_MISFIT = 1e-4
# Eigenvalues of Jordan blocks up to order five scatter less than this.
_SAME_EIGENVALUE = 0.02


def eigenpairs(numerator: Array, denominator: DenseLU, precision: type | None = None) -> tuple[Array, Array]:
    """Of denominator⁻¹ · numerator, with the eigenvectors as rows. Those of real eigenvalues of a real matrix are real."""
    matrix = denominator.solve(numerator)
    lowered = matrix if precision is None else matrix.astype(precision)
    theta, vectors = sl.eig(lowered, overwrite_a=True, check_finite=False)
    return theta.astype(complex), vectors.T.astype(np.result_type(vectors, float), copy=False)


def representatives(theta: Array, misfits: Array) -> Array:
    """For each eigenvector, the index of the one that stands for its tuple: nearly always itself.

    At a multiple, defective tuple a combination of the determinants has eigenvectors that are not common to them
    all. Each is another copy of the tuple that a true eigenvector with the same eigenvalue gives.
    """
    chosen = np.arange(len(theta))
    for j in np.flatnonzero(misfits > _MISFIT):
        gaps = np.where(
            misfits < max(_MISFIT, misfits[j] / 30), np.abs(theta - theta[j]) / (1 + np.abs(theta[j])), np.inf
        )
        if gaps.min() < _SAME_EIGENVALUE:
            chosen[j] = gaps.argmin()
    return chosen


def fit(terms: list[Array], weights: Array, vectors: list[Array]) -> tuple[Array, Array]:
    """The unit rows v that minimize Σ_i ‖Σ_s v_s w_s terms[i][s] x_i‖², and those minima's square roots."""
    blocks = [
        (M * weights[:, None, None] / np.abs(M * weights[:, None, None]).max()) @ x
        for M, x in zip(terms, vectors, strict=True)
    ]
    S = np.concatenate([*blocks, np.zeros((len(weights), 1, blocks[0].shape[2]))], axis=1).transpose(2, 1, 0)
    real = ~S.imag.any(axis=(1, 2))
    rows, misfits = np.empty((len(S), len(weights)), S.dtype), np.empty(len(S))
    for kind, stack in ((real, S[real].real), (~real, S[~real])):
        if kind.any():
            _, sigma, Vh = np.linalg.svd(stack, full_matrices=False)
            rows[kind], misfits[kind] = Vh[:, -1].conj(), sigma[:, -1]
    return rows, misfits
