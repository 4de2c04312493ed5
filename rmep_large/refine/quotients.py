"""The two-sided quotients y_iᴴ T_i(γ, α) x_i of a square problem, with their derivatives and rounding errors.

A point is a row (γ, α) divided by the parameter scales. Each has its own column in every block of vectors.
"""

from dataclasses import dataclass

import numpy as np

from ..arrays import EPS, Array, multiply
from ..core.square import Square, combine
from ..core.weights import slopes
from ..linalg.stacked import Inverses
from .correction import SAFETY, Correction

# Where the entries that a vector meets are all zero, its own rounding errors remain, in the second order.
LEAST_ROUNDING = EPS**1.5


@dataclass(frozen=True, eq=False)
class Chart:
    """Each point keeps its largest entry at one, so an infinite tuple is no harder than any other."""

    moving: Array
    """The places of the other entries."""

    @classmethod
    def around(cls, points: Array) -> tuple["Chart", Array]:
        """The chart, and the points in it."""
        pivot, others = np.abs(points).argmax(1), np.arange(points.shape[1] - 1)
        return cls(others + (others >= pivot[:, None])), points / points[np.arange(len(points)), pivot][:, None]

    def scattered(self, entries: Array) -> Array:
        """Rows of k entries as rows of k + 1, with zero in the place that is held fixed."""
        rows = np.zeros((len(entries), entries.shape[1] + 1), entries.dtype)
        rows[np.arange(len(rows))[:, None], self.moving] = entries
        return rows

    def moved(self, points: Array, steps: Array, which: Array) -> Array:
        """With some of the steps taken, each shortened so that it stays in the chart."""
        return points + self.scattered(steps * (which / np.maximum(1, 2 * np.abs(steps).max(1)))[:, None])


@dataclass(frozen=True, eq=False)
class Linearization:
    products: list[Array]
    """The columns of the paper's S_i(x), as (k + 1) × n × count arrays."""
    residuals: Array
    """The largest ‖T_i x_i‖ of each tuple."""
    misfits: Array
    """The quotients themselves, one row a tuple."""
    correction: Correction


class Quotients:
    """The equations, each divided by its largest entry."""

    def __init__(self, square: Square) -> None:
        self._terms, self.real = square.terms, square.real
        weights = slopes(square.k) * square.units
        sizes = [np.abs(M) for M in square.terms]
        self._weights = [weights / (np.abs(size.max(axis=(1, 2)) * weights).max() or 1.0) for size in sizes]
        self._variances = [
            ((size if summed is None else summed) * np.abs(w)[:, None, None]) ** 2
            for size, summed, w in zip(sizes, square.magnitudes or [None] * square.k, self._weights, strict=True)
        ]

    def factored_at(self, points: Array) -> list[Inverses]:
        return [Inverses(combine(M, points * w)) for M, w in zip(self._terms, self._weights, strict=True)]

    def linearized(self, chart: Chart, points: Array, x: list[Array], y: list[Array]) -> Linearization:
        S = [
            multiply(M.reshape(-1, M.shape[2]), block).reshape(len(M), *block.shape) * w[:, None, None]
            for M, w, block in zip(self._terms, self._weights, x, strict=True)
        ]
        residuals = np.max([np.linalg.norm(weighted(P, points), axis=0) for P in S], axis=0)
        rows = np.stack([np.einsum("nc,snc->cs", left.conj(), P) for left, P in zip(y, S, strict=True)], axis=1)
        correction = Correction.of(np.take_along_axis(rows, chart.moving[:, None, :], 2))
        return Linearization(S, residuals, np.einsum("cij,cj->ci", rows, points), correction)

    def rounding(self, points: Array, x: list[Array], y: list[Array]) -> Array:
        """What rounding each entry of the matrices would add to the quotients."""
        variances = [
            np.einsum("nc,snc,cs->c", np.abs(left) ** 2, V @ np.abs(right) ** 2, np.abs(points) ** 2)
            for V, right, left in zip(self._variances, x, y, strict=True)
        ]
        return SAFETY * EPS * np.sqrt(np.column_stack(variances)) + LEAST_ROUNDING


def weighted(products: Array, points: Array) -> Array:
    """T x, one column a tuple."""
    return np.einsum("snc,cs->nc", products, points)


def unit_or(block: Array, otherwise: Array) -> Array:
    """Unit columns, and the others where that cannot be."""
    length = np.linalg.norm(block, axis=0)
    usable = np.isfinite(length) & (length > 0)
    return np.where(usable, block / np.where(usable, length, 1), otherwise)
