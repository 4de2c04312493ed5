"""All tuples of a two-parameter problem that share one entry, such as the n with μ = 0 of the paper's first example.

A Krylov method would find them one at a time. On the line where that entry is fixed, they are the eigenvalues that the
two equations have in common.
"""

import numpy as np

from ..arrays import Array
from ..delta.pencil import frame_along
from ..parallel.ranks import Ranks
from ..reduction.square import Square
from .tuples import Tuples

# The line itself is known to about this relative accuracy.
_ON_THE_LINE = 1e-7


def tuples_on_hyperplane(square: Square, shift: Array, given: Array, rng: np.random.Generator) -> Tuples:
    """Rough tuples whose given entry is that of ``shift``."""
    frame = frame_along(square, given.astype(float), shift, Ranks(), rng)
    bases, slopes = [], []
    for F, C in frame.equations:
        b, X = np.linalg.eig(F)
        bases.append(X)
        slopes.append((b, np.diagonal(np.linalg.lstsq(X, C @ X, rcond=None)[0])))
    # Each eigenvector gives a tangent 1 = t b + η c to its equation's curve; two tangents meet at one tuple.
    (b1, c1), (b2, c2) = slopes
    b1, c1 = b1[:, None], c1[:, None]
    local = np.stack(np.broadcast_arrays(b1 * c2 - c1 * b2, c2 - c1, b1 - b2), axis=-1)
    alpha = local[..., :1] * frame.base + local[..., 1:] @ frame.axes.T
    on_line = np.abs(local[..., 2]) <= _ON_THE_LINE * np.abs(alpha).max(-1)
    first, second = np.nonzero(on_line & (local[..., 0] != 0))
    homogeneous = np.column_stack([local[first, second, 0], alpha[first, second]])
    return Tuples.rough(homogeneous, [bases[0][:, first], bases[1][:, second]])
