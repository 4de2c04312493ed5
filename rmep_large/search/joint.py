"""From common eigenvectors of the determinants to the x_i of each tuple."""

import numpy as np
import scipy.linalg as sl

from ..arrays import EPS, Array
from ..linalg.dense_lu import DenseLU

# An eigenvector whose x_i fit no tuple better than this may not be one tuple's.
MISFIT = 3e-3
# Eigenvalues of Jordan blocks up to order five scatter less than this.
_SAME_EIGENVALUE = 0.02
_CLEARLY_NEARER = 10


def eigenpairs(numerator: Array, denominator: DenseLU, precision: type | None = None) -> tuple[Array, Array]:
    """Of denominator⁻¹ · numerator, with the eigenvectors as rows."""
    matrix = denominator.solve(numerator)
    lowered = matrix if precision is None else matrix.astype(precision)
    theta, vectors = sl.eig(lowered, overwrite_a=True, check_finite=False)
    return theta.astype(complex), vectors.T.astype(np.result_type(vectors, float), copy=False)


def representatives(theta: Array, rows: Array, misfits: Array, unit: float = 0.0) -> Array:
    """For each eigenvector, the index of the one that stands for its tuple: nearly always itself.

    At a multiple, defective tuple a combination of the determinants has eigenvectors that are not common to them
    all. Each is another copy of the tuple that a true eigenvector with the same eigenvalue gives. Eigenvalues
    are compared relative to their size plus ``unit``; ``rows`` are the fitted tuples.
    """
    chosen = np.arange(len(theta))
    for j in np.flatnonzero(misfits > MISFIT):
        gaps = np.where(misfits <= MISFIT, np.abs(theta - theta[j]), np.inf)
        # Where two tuples are about as near, it is left for refinement to place or to report.
        rivals = gaps < min(_SAME_EIGENVALUE * (unit + np.abs(theta[j])), _CLEARLY_NEARER * gaps.min() + EPS)
        if rivals.any() and np.abs(rows[rivals] @ rows[gaps.argmin()].conj()).min() > np.cos(_SAME_EIGENVALUE):
            chosen[j] = gaps.argmin()
    return chosen


def null_vectors(products: Array) -> tuple[Array, Array]:
    """For each column j, the unit row v that minimizes ‖Σ_s v_s products[s, :, j]‖, and that minimum."""
    S = np.pad(products, ((0, 0), (0, 1), (0, 0))).transpose(2, 1, 0)
    real = ~S.imag.any(axis=(1, 2))
    rows, misfits = np.empty((len(S), len(products)), S.dtype), np.empty(len(S))
    for kind, stack in ((real, S[real].real), (~real, S[~real])):
        if kind.any():
            _, sigma, Vh = np.linalg.svd(stack, full_matrices=False)
            rows[kind], misfits[kind] = Vh[:, -1].conj(), sigma[:, -1]
    return rows, misfits
