"""All tuples of a two-parameter problem that share one entry, such as the n with μ = 0 of the paper's first example.

A Krylov method would find them one at a time. On the line where that entry is fixed, they are the eigenvalues that the
two equations have in common.
"""

import numpy as np

from ...arrays import Array, real_if_exact
from ...core.square import Square
from ...core.tuples import Tuples, extents
from ...delta.pencil import frame_along
from ...parallel.ranks import Ranks
from .reading import Reading

# This many tuples at the very distance of the last wanted one are taken for a shared component.
_CROWD = 5
# The line is known to about this relative accuracy.
_ON_THE_LINE = 1e-7
# Tilting the line this little leaves its eigenvectors alone, but defines them where an equation is constant along it.
_TILT = 1e-9


def is_crowded(reading: Reading, offset: float) -> bool:
    """Whether the last wanted tuple shares its given entry with many others, for a shift ``offset`` away."""
    if reading.square.k != 2 or reading.selection.target.whole or not np.isfinite(reading.radius):
        return False
    entries, rim = _given_entries(reading), _on_the_rim(reading)
    alike = (np.abs(entries[rim] - entries[reading.last]) <= reading.tie).all()
    # Away from the target, a moved shift could rank the crowd ahead of a nearer tuple and so hide it.
    return bool(rim.sum() >= _CROWD and alike and (offset == 0 or reading.distances[reading.last] <= reading.tie))


def with_whole_crowd(reading: Reading, rng: np.random.Generator) -> Tuples | None:
    """The tuples that are nearer than the crowd, and the smallest of its own. None if too few of it were found."""
    selection, rim = reading.selection, _on_the_rim(reading)
    entry = _given_entries(reading)[reading.last]
    crowd = _tuples_sharing(reading.square, entry, selection.target.given, reading.tie, rng)
    smallest = crowd.take(np.argsort(np.linalg.norm(crowd.values, axis=1))[: selection.count + 2])
    nearer = reading.tuples.take((reading.distances < reading.radius) & ~rim)
    return Tuples.join([nearer, smallest]) if len(crowd) >= rim.sum() else None


def _given_entries(reading: Reading) -> Array:
    return reading.tuples.values[:, reading.selection.target.given][:, 0]


def _on_the_rim(reading: Reading) -> Array:
    return np.abs(reading.distances - reading.distances[reading.last]) <= reading.tie


def _tuples_sharing(square: Square, entry: complex, given: Array, width: float, rng: np.random.Generator) -> Tuples:
    """Rough tuples whose given entry is ``entry``, to within ``width``."""
    # Beside the line, since an equation may be singular all along it.
    shift = real_if_exact(given * np.array(entry + 10 * width))
    frame = frame_along(square, given.astype(float), shift, Ranks(), rng)
    bases, slopes = [], []
    for F, C in frame.equations:
        X = np.linalg.eig(F + _TILT * width * C)[1]
        bases.append(X)
        slopes.append(
            [np.diagonal(M) for M in np.hsplit(np.linalg.lstsq(X, np.hstack([F @ X, C @ X]), rcond=None)[0], 2)]
        )
    # Each eigenvector gives a tangent 1 = t b + η c to its equation's curve; two tangents meet at one tuple.
    (b1, c1), (b2, c2) = slopes
    b1, c1 = b1[:, None], c1[:, None]
    local = np.stack(np.broadcast_arrays(b1 * c2 - c1 * b2, c2 - c1, b1 - b2), axis=-1)
    alpha = local[..., :1] * frame.base + local[..., 1:] @ frame.axes.T
    finite = local[..., 0] != 0
    values = alpha[finite] / local[finite][:, :1]
    slack = width + _ON_THE_LINE * extents(values, square.scales)[:, given][:, 0]
    on_line = np.abs(values[:, given][:, 0] - entry) <= slack
    first, second = (index[on_line] for index in np.nonzero(finite))
    return Tuples.rough(
        np.column_stack([np.ones(len(first)), values[on_line]]), [bases[0][:, first], bases[1][:, second]]
    )
