"""GMRES (Saad and Schultz, 1986). SciPy's cannot take vectors that are spread over ranks.

A caller preconditions on the left, by passing K T and K b. For a graded or differential operator only that residual
measures the error: the plain one cannot become small.
"""

import numpy as np
import scipy.linalg as sl

from ..arrays import Array, Product
from ..parallel.ranks import Ranks
from .orthonormal import krylov_sequence


def gmres(apply: Product, right: Array, goal: float, steps: int, ranks: Ranks) -> tuple[Array, bool]:
    """The x of least residual in a Krylov space of at most ``steps`` vectors, and whether that is within ``goal``.

    Vectors are 1-D, and hold this rank's entries. Collective.
    """
    length = float(ranks.norm(right))
    if not 0 < length < np.inf:
        return right, length == 0
    # The residual's length is that of the start over the length of the Hessenberg matrix's left null vector.
    null = np.ones(1)
    for basis, hessenberg in krylov_sequence(lambda x: apply(x[:, 0])[:, None], right[:, None], steps, ranks):  # noqa: B007
        height, overlap = hessenberg[-1, -1].real, null @ hessenberg[:-1, -1]
        null_length = np.hypot(height * np.linalg.norm(null), abs(overlap))  # Times the height, which may be zero.
        converged = not ranks.max(int(not length * height < goal * null_length))
        if converged or not height > 0:
            break
        null = np.append(null, -overlap / height)
    q, r = np.linalg.qr(hessenberg)
    if not (np.isfinite(r).all() and r.diagonal().all()):
        return np.zeros_like(basis[:, 0]), False
    return basis @ (length * sl.solve_triangular(r, q[0].conj(), check_finite=False)), converged
