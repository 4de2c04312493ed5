"""Klein's oscillation problem: one differential equation on k intervals, with k parameters."""

import numpy as np
import scipy.sparse as sp
from numpy.polynomial.chebyshev import chebvander

from ..core.problem import Problem
from ..parallel.memory import require_memory
from .settings import source, whole_number

_MOST_PARAMETERS = 10
# Each interval takes this share of its k-th of the half circle.
_FILLED = 0.8
# A stored entry, while its matrix is built.
_BYTES_PER_ENTRY = 24


def klein(k: int = 3, n: int = 200) -> Problem:
    """u'' ± p(t) u = 0 with zero ends on each of k intervals, for one polynomial p = Σ λ_s T_{s−1}(t).

    The T_s are Chebyshev's polynomials, and interval i is where arccos(−t) k / π lies from i − 0.9 to i − 0.1. The sign
    is + on the last interval, and alternates. There is one tuple for each choice of the numbers of zeros on the
    intervals, and λ_k rises with each of them. Three-point differences on n inner points an interval; k is up to 10.
    """
    k, n = whole_number("k", k, 1, _MOST_PARAMETERS), whole_number("n", n, 2)
    require_memory(_BYTES_PER_ENTRY * k * (k + 3) * n, f"klein with n = {n:,}", "Use a smaller n.")
    equations = []
    for i in range(k):
        ends = -np.cos(np.pi * (i + (1 + np.array([-_FILLED, _FILLED])) / 2) / k)
        points, step = np.linspace(ends[0], ends[1], n + 2, retstep=True)
        second_difference = sp.diags([-1.0, 2.0, -1.0], [-1, 0, 1], (n, n), format="csr") / step**2
        weights = (-1) ** (k - 1 - i) * chebvander(points[1:-1], k - 1).T
        equations.append([second_difference, *(sp.diags(weight, format="csr") for weight in weights)])
    return Problem(equations, source=source("klein", k=k, n=n))
