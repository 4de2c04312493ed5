"""Where to put the balls that cover a window, when it is not known where its tuples lie.

A ball is the region in which one search has found every tuple. The cover first walks along the spectrum, from the rim
of each ball that was cut short by its count. Then it fills what is left, which is mostly empty, with balls that keep
clear of the known tuples: a search that is far from a crowd converges slowly on it. Points are real, and the window is
centred on the origin.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.spatial import cKDTree

from ...arrays import Array

# Tuples beyond this share of a ball's radius show where the spectrum leaves it.
_OUTER = 0.75
# In radii of the last ball: the point that the next must cover, its centre, and the step to the one after.
_GOAL, _AHEAD, _STRIDE = 1.08, 1.6, 1.5
# Of the way to the nearest known tuple. A search must converge on all that lie within 2.4 times its reach.
_CLEAR = 0.4
# A cut lies in a gap of at least this share of the radius, which no error of another search can bridge.
_GAP = 1e-4


@dataclass(frozen=True, eq=False)
class Ball:
    centre: Array
    radius: float

    def holds(self, points: Array) -> Array:
        return np.linalg.norm(points - self.centre, axis=-1) < self.radius


@dataclass(frozen=True, eq=False)
class Place:
    """Where to search next."""

    centre: Array
    clear: float = np.inf
    """The reach of a search that is expected to find nothing."""


def cut(distances: Array, slack: Array, limit: float) -> float:
    """A radius just below the ``limit`` that is clear of every tuple, so that all searches agree on what is inside."""
    order = np.argsort(distances - slack)
    ends = np.minimum(np.r_[(distances - slack)[order], limit], limit)
    widths = ends - np.maximum.accumulate(np.r_[0.0, (distances + slack)[order]])
    gaps = np.flatnonzero(widths > _GAP * limit)
    return float(ends[gaps[-1]] - min(widths[gaps[-1]] / 2, 100 * _GAP * limit)) if len(gaps) else 0.0


class Cover:
    """A slice holds about ``count`` tuples. If it is ``mirrored``, each ball comes with its complex conjugate.

    The second half of the coordinates are then the imaginary parts.
    """

    def __init__(self, dimension: int, count: int, mirrored: bool) -> None:
        self.dimension, self.count, self._mirrored = dimension, count, mirrored
        self.balls: list[Ball] = []
        self.fronts = np.empty((0, 2, dimension))
        """For each way out of a ball: its centre, and the vector to its rim."""
        self._cells, self._half, self._extent = np.empty((0, dimension)), 0.0, -1.0

    def add(self, ball: Ball, crowd: Array) -> None:
        """``crowd`` are its tuples if its count has limited it."""
        self.balls.append(ball)
        ways = crowd - ball.centre
        ways = ways[np.linalg.norm(ways, axis=1) > _OUTER * ball.radius]
        ways *= ball.radius / np.linalg.norm(ways, axis=1, keepdims=True)
        fronts = np.stack([np.broadcast_to(ball.centre, ways.shape), ways], axis=1)
        kept = self.fronts[~ball.holds(_goals(self.fronts))]
        self.fronts = np.concatenate([kept, fronts[~self._covered(_goals(fronts))]])
        self._cells = self._cells[~self._inside(ball, self._cells)]

    def places(self, radius: float, known: Array, most: int) -> list[Place]:
        """Up to so many that lie apart; none once the window of this radius is covered. ``known`` are the tuples."""
        if not self.balls:
            return [Place(np.zeros(self.dimension))]
        return self.along_the_spectrum(radius, most) or self._in_the_gaps(radius, known, most)

    def along_the_spectrum(self, radius: float, most: int) -> list[Place]:
        """Those of the places that continue the known tuples, nearest first."""
        goals = _goals(self.fronts)
        distances = np.linalg.norm(goals, axis=1)
        open_ = [m for m in np.argsort(distances) if distances[m] <= radius and self._is_upper(goals[m], 0.0)]
        expected: list[Ball] = []
        for leap, m in product(range(most), open_):
            origin, way = self.fronts[m]
            goal, ahead = (origin + (start + leap * _STRIDE) * way for start in (_GOAL, _AHEAD))
            if len(expected) == most or np.linalg.norm(goal) > radius or any(b.holds(goal) for b in expected):
                continue
            ahead = _clipped(ahead, radius)
            if leap == 0 or not self._covered(goal):
                expected.append(Ball(goal if self._covered(ahead) else ahead, float(np.linalg.norm(way))))
        return [Place(ball.centre) for ball in expected]

    def _in_the_gaps(self, radius: float, known: Array, most: int) -> list[Place]:
        points = self._uncovered(radius)
        if not len(points):
            return []
        nearest = crowd = np.full(len(points), np.inf)
        if len(known):
            nearest, crowd = cKDTree(known).query(points, [1, min(len(known), max(1, self.count // 2))])[0].T
        places: list[Place] = []
        expected: list[Ball] = []
        for m in np.argsort(-nearest, kind="stable"):
            if len(places) < most and not any(ball.holds(points[m]) for ball in expected):
                apart = 2 * nearest[m] > crowd[m]
                places.append(Place(points[m], _CLEAR * nearest[m] if apart else np.inf))
                expected.append(Ball(points[m], nearest[m] if apart else 2 * crowd[m]))
        return places

    def _uncovered(self, radius: float) -> Array:
        """Points of the window that no ball holds, from the coarsest grid of cubes that shows any."""
        if radius > self._extent:
            self._cells, self._half, self._extent = np.zeros((1, self.dimension)), radius, radius
        while True:
            cells = self._cells
            meets = np.linalg.norm(np.maximum(np.abs(cells) - self._half, 0), axis=1) <= radius
            self._cells = cells = cells[meets & self._is_upper(cells, self._half)]
            points = _clipped(cells, radius)
            points = points[~self._covered(points)]
            if len(points) or not len(cells):
                return points
            self._half /= 2
            corners = self._half * np.array(list(product((-1, 1), repeat=self.dimension)))
            self._cells = (cells[:, None] + corners).reshape(-1, self.dimension)
            for ball in self.balls:
                self._cells = self._cells[~self._inside(ball, self._cells)]

    def _inside(self, ball: Ball, cells: Array) -> Array:
        return np.linalg.norm(np.abs(cells - ball.centre) + self._half, axis=1) < ball.radius

    def _covered(self, points: Array) -> Array:
        return np.any([np.zeros(points.shape[:-1], bool), *(ball.holds(points) for ball in self.balls)], axis=0)

    def _is_upper(self, points: Array, half: float) -> Array:
        """Whether a cube about each point has a part that is no mirror image of what is covered anyway."""
        if not self._mirrored:
            return np.ones(points.shape[:-1], bool)
        heights = points[..., self.dimension // 2]
        return heights + half > 0 if half else heights >= 0


def _goals(fronts: Array) -> Array:
    return fronts[:, 0] + _GOAL * fronts[:, 1]


def _clipped(points: Array, radius: float) -> Array:
    """The nearest points of the window."""
    sizes = np.linalg.norm(points, axis=-1, keepdims=True)
    return points * np.where(sizes > radius, radius / np.where(sizes > 0, sizes, 1), 1)
