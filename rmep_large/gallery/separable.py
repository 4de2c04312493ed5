"""Problems with tuples in closed form: two strings, and two rectangular membranes.

Both are −Δu_1 = (λ − μ) u_1 and −Δu_2 = (λ + μ) u_2, so each pair of eigenvalues (a, b) of the two Laplacians gives
the tuple λ = (a + b) / 2, μ = (b − a) / 2.
"""

from functools import partial

import numpy as np
import scipy.sparse as sp

from ..arrays import Array
from ..core.matrices import LazyRows
from ..core.problem import Problem
from ..ode import Discretization, Equation
from ..parallel.memory import require_memory
from .settings import real_number, source, whole_number

# 10^10 columns an equation, as for differences on an interval.
_MAX_SIDE = 10**5
# The table of pairs behind ``exact`` has count² entries.
_MAX_EXACT = 3000
# The peak while rows of the five-point stencil are built.
_BYTES_PER_ROW = 200


def sturm_liouville(n: int = 50, scheme: str = "least-squares") -> "Strings":
    """u_1'' + (λ − μ) u_1 = 0 and u_2'' + (λ + μ) u_2 = 0 on (0, 1), with zero ends. The lowest have λ nearest 0.

    The tuples are λ = (i² + j²) π² / 2 and μ = (j² − i²) π² / 2, with u_1 = sin iπs and u_2 = sin jπt.
    """
    n = whole_number("n", n, 4)
    equations = [Equation((0, 1), [1, -1]), Equation((0, 1), [1, 1])]
    return Strings(equations, n, scheme=scheme, source=source("sturm_liouville", n=n, scheme=scheme))


class Strings(Discretization):
    def exact(self, count: int) -> Array:
        """The differential equations' ``count`` tuples of smallest λ."""
        squares = (np.pi * np.arange(1, whole_number("count", count, 1, _MAX_EXACT) + 1)) ** 2
        return _lowest_pairs(squares, squares, count)


def rectangles(side: int = 100, height1: float = 0.83, height2: float = 0.61) -> "Rectangles":
    """−Δu_1 = (λ − μ) u_1 and −Δu_2 = (λ + μ) u_2 on two rectangles of width 1. The lowest have λ nearest 0.

    Five-point differences on side × side inner points, with zero edges: n = side², and sparse factors fill in.
    """
    heights = [real_number(name, value, 1e-6, 1e6) for name, value in (("height1", height1), ("height2", height2))]
    return Rectangles(whole_number("side", side, 1, _MAX_SIDE), heights)


class Rectangles(Problem):
    def __init__(self, side: int, heights: list[float]) -> None:
        self.side, self.heights = side, heights
        n = side**2
        equations = [
            [
                LazyRows((n, n), partial(_laplacian_rows, side, height), float, 5 * n - 4 * side),
                *(LazyRows((n, n), partial(_identity_rows, n, factor), float, n) for factor in (1.0, sign)),
            ]
            for height, sign in zip(heights, (-1.0, 1.0), strict=True)
        ]
        super().__init__(equations, source=source("rectangles", side=side, height1=heights[0], height2=heights[1]))

    def exact(self, count: int) -> Array:
        """The matrices' own ``count`` tuples of smallest λ."""
        count = whole_number("count", count, 1, min(self.size, _MAX_EXACT))
        angles = np.pi / 2 * np.arange(1, min(self.side, count) + 1) / (self.side + 1)
        line = (2 * (self.side + 1) * np.sin(angles)) ** 2
        first, second = (np.sort(np.add.outer(line, line / height**2), axis=None)[:count] for height in self.heights)
        return _lowest_pairs(first, second, count)


def _lowest_pairs(first: Array, second: Array, count: int) -> Array:
    lowest = np.argsort(np.add.outer(first, second), axis=None, kind="stable")[:count]
    a, b = first[lowest // len(second)], second[lowest % len(second)]
    return np.column_stack([a + b, b - a]) / 2


def _row_indices(start: int, stop: int) -> Array:
    require_memory(
        _BYTES_PER_ROW * (stop - start), f"building {stop - start} rows", "Use a smaller side, or more nodes."
    )
    return np.arange(start, stop)


def _identity_rows(n: int, factor: float, start: int, stop: int) -> sp.csr_matrix:
    index = _row_indices(start, stop)
    return sp.csr_matrix((np.full(len(index), factor), index, np.arange(len(index) + 1)), (len(index), n))


def _laplacian_rows(side: int, height: float, start: int, stop: int) -> sp.csr_matrix:
    index = _row_indices(start, stop)
    up, across = np.divmod(index, side)
    wide, tall = (side + 1.0) ** 2, ((side + 1) / height) ** 2
    present = np.column_stack([up > 0, across > 0, np.ones(len(index), bool), across < side - 1, up < side - 1])
    values = np.broadcast_to([-tall, -wide, 2 * (wide + tall), -wide, -tall], present.shape)[present]
    columns = (index[:, None] + [-side, -1, 0, 1, side])[present]
    return sp.csr_matrix((values, columns, np.r_[0, np.cumsum(present.sum(1))]), (len(index), side**2))
