"""Copies of a tuple beyond its multiplicity: two starts ran to the same place, so some other tuple was lost."""

import numpy as np
import scipy.linalg as sl

from ..arrays import EPS, Array, adjoint
from ..core.tuples import Tuples, unit_columns


def surplus_copies(tuples: Tuples, worst: float) -> Array:
    """Marks each settled tuple whose x_1 ⊗ … ⊗ x_k depends on those of its equals.

    Only tuples with a sensitivity below ``worst`` are looked at, since the copies of a defective one share a vector.
    """
    points = unit_columns(tuples.homogeneous.T)
    keys = np.abs(np.exp(1j * np.arange(1, len(points) + 1) ** 2) @ points)
    order = np.argsort(keys, kind="stable")
    order = order[(tuples.settled & (tuples.sensitivities < worst))[order]]
    starts = np.flatnonzero(np.diff(keys[order], prepend=-1, append=np.inf) > 100 * worst * EPS)
    surplus = np.zeros(len(tuples), bool)
    for j in np.flatnonzero(np.diff(starts) > 1):
        equals = np.sort(order[starts[j] : starts[j + 1]])
        gram = np.ones((len(equals), len(equals)))
        for x in (points, *tuples.vectors):
            gram = gram * (adjoint(x[:, equals]) @ x[:, equals])
        _, pivots, rank, _ = sl.get_lapack_funcs("pstrf", (gram,))(gram, tol=worst**-2 / 50)
        surplus[equals[pivots[rank:] - 1]] = True
    return surplus
