"""A square equation for a tall one whose truncated SVD has dropped all that some vector x does.

That leaves a solution for every λ, although the tall equation has none. An exact tuple survives any projection of the
rows, so they are projected on the range of T at a point by the target instead, which keeps full rank there.
"""

import numpy as np
import scipy.linalg as sl

from ..arrays import Array, adjoint, generic
from ..core.square import Square, combine
from ..core.weights import point_of, weights_at
from .change import Transform
from .scaling import balanced, balancing

# How far that point lies from the target, which may be a tuple, in parameter scales.
_BESIDE = 1e-4


def reprojected(given: list[Array], truncated: Transform, which: list[int], target: Array) -> Transform:
    """The balanced square problem with the equations ``which`` formed anew from the ``given`` tall ones."""
    square: Square = truncated.square
    weights = weights_at(point_of(target + _BESIDE * square.scales * generic(square.k)))
    terms, magnitudes = list(square.terms), list(square.magnitudes or [None] * square.k)
    maps = list(truncated.maps)
    for i in which:
        left = adjoint(sl.qr(combine(given[i], weights), mode="economic")[0])
        terms[i], magnitudes[i], maps[i] = left @ given[i], np.abs(left) @ np.abs(given[i]), None
    return Transform(square, maps).then(balanced(terms, magnitudes, balancing(terms)))
