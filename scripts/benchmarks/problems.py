"""The benchmarks' square problems, in the form that MultiParEig takes too, and their answers by another route."""

from functools import cache

import numpy as np
import scipy.sparse as sp

import rmep_large as rl
from tests import known

COUNT = 20


def chebyshev(points: int, start: float, stop: float) -> tuple[np.ndarray, np.ndarray]:
    """Chebyshev points from start to stop, and the matrix that differentiates on them."""
    t = start + (stop - start) * np.sin(np.pi * np.arange(points) / (2 * points - 2)) ** 2
    weights = (-1.0) ** np.arange(points) * np.r_[0.5, np.ones(points - 2), 0.5]
    D = weights / weights[:, None] / (t[:, None] - t + np.eye(points)) - np.eye(points)
    return t, D - np.diag(D.sum(1))


def membrane(n: int, sparse: bool = False, alpha: float = 2.0) -> list:
    """The elliptic membrane with semi-axes alpha and 1, by collocation or by second differences."""
    equations = []
    for length, sign, weight in ((np.pi / 2, 1, np.cos), (np.arctanh(1 / alpha), -1, np.cosh)):
        if sparse:
            t = length * np.arange(1, n + 1) / (n + 1)
            row = [known.string(n)[0] / length**2, sign * sp.identity(n), sp.diags(-2 * sign * weight(2 * t))]
            equations.append([sp.csr_matrix(matrix) for matrix in row])
        else:
            t, D = chebyshev(n + 2, 0, length)
            equations.append([-(D @ D)[1:-1, 1:-1], sign * np.eye(n), np.diag(-2 * sign * weight(2 * t[1:-1]))])
    return equations


@cache
def membrane_tuples(alpha: float = 2.0) -> np.ndarray:
    return rl.eigs(rl.gallery.mathieu(alpha, 1, 60), COUNT, (None, 0)).values


def ellipsoid(n: int) -> list:
    """The ellipsoidal wave equations for semi-axes 1, 1.5 and 2, by collocation."""
    b2 = 2**2 - 1.5**2
    c = (2**2 - 1) / b2
    equations = []
    for start, stop, fixed in ((c, 2**2 / b2, 1), (1, c, 0), (0, 1, 0)):
        t, D = chebyshev(n + fixed, start, stop)
        A = -(t * (t - 1) * (t - c))[:, None] * (D @ D) - (3 * t**2 - 2 * (1 + c) * t + c)[:, None] / 2 * D
        equations.append([matrix[:n, :n] for matrix in (A, np.eye(len(t)), np.diag(t), np.diag(t**2))])
    return equations


@cache
def ellipsoid_tuples() -> np.ndarray:
    return rl.eigs(rl.gallery.ellipsoid(), COUNT, (None, None, 0)).values
