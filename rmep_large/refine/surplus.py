"""Copies of a tuple beyond its multiplicity: two starts ran to the same place, so some other tuple was lost."""

import numpy as np
import scipy.linalg as sl

from ..arrays import EPS, Array, adjoint
from ..core.tuples import Tuples, unit_columns
from .quotients import Quotients
from .sensitive import seem_defective

# Error estimates are trusted to within this factor. Vectors with a larger cosine than the second are the same.
_MARGIN, _PARALLEL = 10, 1 - 1e-6


def independence(quotients: Quotients, tuples: Tuples, worst: float) -> Array:
    """For each settled tuple: the sine of the angle between its x_1 ⊗ … ⊗ x_k and the span of those of its equals.

    It is zero for a surplus copy, and one for a defective tuple. No tuple with a sensitivity below ``worst`` is that.
    """
    points = unit_columns(tuples.homogeneous.T)
    keys = np.abs(np.exp(1j * np.arange(1, len(points) + 1) ** 2) @ points)
    return _among_robust(tuples, points, keys, worst) * ~_among_sensitive(quotients, tuples, points, keys, worst)


def _among_sensitive(quotients: Quotients, tuples: Tuples, points: Array, keys: Array, worst: float) -> Array:
    surplus, order = np.zeros(len(tuples), bool), np.argsort(keys, kind="stable")
    order = order[tuples.settled[order]]
    sensitive, ascending = tuples.sensitivities >= worst, keys[order]
    for j in order[sensitive[order]]:
        width = 2 * _MARGIN * tuples.errors[j].sum()
        near = order[np.searchsorted(ascending, keys[j] - width) : np.searchsorted(ascending, keys[j] + width)]
        near = near[(near < j) | ~sensitive[near]]
        near = near[np.linalg.norm(points[:, near] - points[:, [j]], axis=0) <= width]
        cosines = np.prod([np.abs(x[:, j].conj() @ x[:, near]) for x in tuples.vectors], axis=0)
        surplus[j] = (cosines > _PARALLEL).any()
    if surplus.any():
        surplus[surplus] = ~seem_defective(quotients, tuples.take(surplus))
    return surplus


def _among_robust(tuples: Tuples, points: Array, keys: Array, worst: float) -> Array:
    order = np.argsort(keys, kind="stable")
    order = order[(tuples.settled & (tuples.sensitivities < worst))[order]]
    starts = np.flatnonzero(np.diff(keys[order], prepend=-1, append=np.inf) > 100 * worst * EPS)
    sines = np.ones(len(tuples))
    for j in np.flatnonzero(np.diff(starts) > 1):
        equals = np.sort(order[starts[j] : starts[j + 1]])
        gram = np.ones((len(equals), len(equals)))
        for x in (points, *tuples.vectors):
            gram = gram * (adjoint(x[:, equals]) @ x[:, equals])
        factor, pivots, rank, _ = sl.get_lapack_funcs("pstrf", (gram,))(gram, tol=worst**-2 / 50)
        sines[equals[pivots - 1]] = np.minimum(np.abs(factor.diagonal()), 1) * (np.arange(len(equals)) < rank)
    return sines
