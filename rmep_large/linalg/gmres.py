"""GMRES (Saad and Schultz, 1986). SciPy's cannot take vectors that are spread over ranks.

A caller preconditions on the left, by passing K T and K b. For a graded or differential operator only that residual
measures the error: the plain one cannot become small.
"""

import numpy as np
import scipy.linalg as sl

from ..arrays import Array, Product
from ..parallel.ranks import Ranks


def gmres(apply: Product, right: Array, goal: float, steps: int, ranks: Ranks) -> tuple[Array, bool]:
    """The x of least residual in a Krylov space of at most ``steps`` vectors, and whether that is within ``goal``.

    Vectors are 1-D, and hold this rank's entries. Collective.
    """
    length = _length(right, ranks)
    if length == 0:
        return right, True
    fresh = apply(right / length)
    basis = np.empty((steps, len(right)), np.result_type(fresh, right))
    basis[0] = right / length
    hessenberg = np.zeros((steps + 1, steps), basis.dtype)
    # The residual's length is that of the start over the length of the Hessenberg matrix's left null vector.
    null = np.ones(steps, basis.dtype)
    for j in range(1, steps + 1):
        for _ in range(2):
            overlaps = ranks.sum((basis[:j] @ fresh.conj()).conj())
            fresh = fresh - overlaps @ basis[:j]
            hessenberg[:j, j - 1] += overlaps
        hessenberg[j, j - 1] = height = _length(fresh, ranks)
        overlap = null[:j] @ hessenberg[:j, j - 1]
        null_length = np.hypot(height * np.linalg.norm(null[:j]), abs(overlap))  # Times the height, which may be zero.
        converged = not ranks.max(int(not length * height < goal * null_length))
        if converged or j == steps or not height > 0:
            break
        null[j] = -overlap / height
        basis[j] = fresh / height
        fresh = apply(basis[j])
    q, r = np.linalg.qr(hessenberg[: j + 1, :j])
    if not (np.isfinite(r).all() and r.diagonal().all()):
        return np.zeros_like(basis[0]), False
    return length * sl.solve_triangular(r, q[0].conj(), check_finite=False) @ basis[:j], converged


def _length(vector: Array, ranks: Ranks) -> float:
    return float(np.sqrt(ranks.sum(np.vdot(vector, vector).real)))
