"""Lower bounds on the distance from a point to the tuples of a box of multi-indices.

Along a monotone direction, the tuples of a box lie between those of two opposite corners. A parameter that is not
monotone is a combination of directions that are, and is bounded by the same combination of corners.
"""

from collections.abc import Sequence

import numpy as np

from ..arrays import Array
from ..refine.sheets import Ordering
from .definiteness import Definiteness, Direction


class Gauge:
    """For the distance over the ``given`` entries from a real ``point``."""

    def __init__(self, point: Array, given: Array, definiteness: Definiteness) -> None:
        k = len(point)
        axes = {s: definiteness.axis(s) for s in np.flatnonzero(given).tolist()}
        directions = [direction for direction in axes.values() if direction is not None]
        measures = [[(1.0, direction)] for direction in directions]
        slanted: list[list[tuple[float, Direction]]] = []
        if len(directions) < len(axes):
            directions = [*filter(None, map(definiteness.axis, range(k))), *definiteness.oblique()]
            combined = (_combination(s, directions, definiteness.typical) for s in axes if axes[s] is None)
            measures += filter(None, combined)
            within = (d for d in definiteness.oblique() if not d.vector[~given].any())
            slanted = [[(1 / float(np.linalg.norm(d.vector)), d)] for d in within]
        self._orthogonal = len(measures)
        measures += slanted
        patterns = {d.rises for measure in measures for _, d in measure}
        self.corners = sorted(patterns | set(map(_opposite, patterns)))
        """For each corner, which of its indices are the box's low ones."""
        # For the tuples of the box, ± measure · λ ≥ Σ parts[measure, ±, corner] · λ(corner).
        self._parts = np.zeros((len(measures), 2, len(self.corners), k))
        for m, measure in enumerate(measures):
            for factor, d in measure:
                for side, signed in enumerate((factor, -factor)):
                    corner = self.corners.index(d.rises if signed > 0 else _opposite(d.rises))
                    self._parts[m, side, corner] += signed * d.vector
        self._parts = self._parts.reshape(2 * len(measures), len(self.corners), k)
        self._needs, self._point = self._parts.any(axis=2), point

    def bound(self, values: Array, known: Array) -> tuple[float, Array]:
        """The bound from the tuples of the known corners, and its gradient in each of them.

        The bound is Σ gradient · (value − point), and stays one with any other values that the box lies beyond.
        """
        gaps = np.einsum("mck,ck->m", self._parts, values - self._point)
        gaps[(gaps < 0) | (self._needs @ ~known)] = 0
        weights = np.zeros(len(gaps))
        along = gaps[: 2 * self._orthogonal].reshape(-1, 2)
        along[np.arange(len(along)), along.argmin(axis=1)] = 0  # Poor estimates can put a box on both sides.
        distance, widest = float(np.hypot.reduce(along.ravel(), initial=0.0)), gaps.max(initial=0.0)
        if widest > distance:
            distance, weights[gaps.argmax()] = float(widest), 1
        elif distance > 0:
            weights[: along.size] = along.ravel() / distance
        return distance, np.einsum("m,mck->ck", weights, self._parts)

    @property
    def sides(self) -> Array:
        """For + and − each given entry that has bounds: its lower bound, as weights on the tuples of the corners."""
        return self._parts[: 2 * self._orthogonal]


class HeightGauge:
    """For a whole target: a tuple is at a distance d only if its sheets' heights there are W d, for some W."""

    def __init__(self, orderings: Sequence[Ordering]) -> None:
        centres, radii = np.array([o.centre for o in orderings]), np.array([o.radius for o in orderings])
        self._longest = np.linalg.norm(np.abs(centres) + radii, axis=1)
        self._norm = sum(np.linalg.norm(part / self._longest[:, None], 2) for part in (centres, radii))

    def bound(self, heights: Sequence[float]) -> float:
        """From each equation alone, or from all together."""
        reaches = heights / self._longest
        return float(max(reaches.max(), np.hypot.reduce(reaches) / self._norm))


def _opposite(pattern: tuple[bool, ...]) -> tuple[bool, ...]:
    return tuple(not rises for rises in pattern)


def _combination(s: int, directions: Sequence[Direction], typical: Array) -> list[tuple[float, Direction]]:
    """Axis s as the combination of the directions that widens a box least; empty if they do not span it."""
    from scipy.optimize import linprog

    k = len(typical)
    if len(directions) < k:
        return []
    *columns, axis = np.linalg.solve(typical.T, np.array([*(d.vector for d in directions), np.eye(k)[s]]).T).T
    lengths = np.linalg.norm(columns, axis=1)
    units, size = np.transpose(columns) / lengths, np.linalg.norm(axis)
    best = linprog(np.ones(2 * len(directions)), A_eq=np.hstack([units, -units]), b_eq=axis / size)
    if not best.success:
        return []
    # The programme is solved only to a tolerance, so take from it just the choice of k directions.
    chosen = np.argsort(-best.x.reshape(2, -1).sum(axis=0), kind="stable")[:k]
    factors, _, rank, _ = np.linalg.lstsq(units[:, chosen], axis, rcond=None)
    return [(f / lengths[m], directions[m]) for f, m in zip(factors, chosen, strict=True)] if rank == k else []
