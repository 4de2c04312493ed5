"""What can be said of the tuples in a box of multi-indices, from the tuples of its corners.

Predicted tuples only suggest a bound. It is confirmed on the word of inertia alone: if at a point p each equation has
no more sheets below it than the box's least index, every tuple of the box lies beyond p along the directions that rise
with all indices; and likewise for the other corners. This runs on the rank that leads the crew.
"""

import math
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from ..arrays import EPS, Array
from ..core.selection import Target
from ..refine.bracket import Undecided
from ..refine.multi_index import Estimate, Index, IndexSolver, Solution
from .definite_problem import DefiniteProblem
from .gauge import Gauge, HeightGauge
from .index_sets import Box

# A target is far if it costs the distances three digits.
_FAR = 1e3

Corner = tuple[Index, tuple[bool, ...], Estimate]
"""Its index, which of the entries are the box's low ones, and its tuple."""


@dataclass(frozen=True, eq=False)
class Bound:
    distance: float
    corners: list[tuple[Index, tuple[bool, ...], Estimate, Array]]
    """Those that it rests on, each with the gradient."""

    @property
    def blur(self) -> float:
        """What the errors of the solved corners, and rounding in the others, can change it by."""
        return sum(float(np.abs(gradient) @ errors_of(estimate)) for *_, estimate, gradient in self.corners)


def errors_of(estimate: Estimate) -> Array:
    return 8 * EPS * np.abs(estimate.value) + (estimate.errors if isinstance(estimate, Solution) else 0)


class BoxBounds:
    """For distances from a target. With ``keeping``, the workers keep the vectors of the tuples that are solved."""

    def __init__(self, problem: DefiniteProblem, target: Target, keeping: bool = False) -> None:
        assert problem.definiteness is not None
        self._definiteness, self.k = problem.definiteness, problem.k
        # The tuples are real, so the imaginary part of a target adds the same to every squared distance.
        self.target = Target(target.point.real, target.given)
        self.solver = IndexSolver(problem.crew, problem.orderings, self.target.point, problem.solved, keeping)
        self.gauge = Gauge(self.target.point, target.given, self._definiteness)
        spans = [ordering.span for ordering in problem.orderings]
        self.everything: Box = tuple(span[0] for span in spans), tuple(span[-1] for span in spans)
        # In a plane the monotone directions face every way. With more parameters there may be few of them, or none.
        self._height_gauge = HeightGauge(problem.orderings) if target.whole and self.k > 2 else None
        self._anchors, self._anchor_counts = np.empty((0, self.k)), np.empty((0, self.k), int)

    @cached_property
    def norm_gauge(self) -> Gauge:
        return Gauge(np.zeros(self.k), np.ones(self.k, bool), self._definiteness)

    @cached_property
    def seed(self) -> Index:
        """An index near the target. Boxes double in size away from it, so that far tuples are never computed.

        It lies where the free entries are zero, and norms small. With many parameters that can be far along some
        indices from an end of the spectrum that is just as near, and then it lies on the way out of that end.
        """
        seed, s = self._index_at(self.target.point), int(self.target.given.argmax())
        if self.k < 3 or self.target.order > 1 or self._definiteness.axis(s) is None:
            return seed
        end = min((self.outermost(s, highest) or seed for highest in (False, True)), key=partial(_spanned, seed))
        if end == seed:
            return seed
        corner = self.solver.solve(end)
        way = corner.inverse @ np.where(np.equal(end, self.everything[0]), 1.0, -1.0)
        length = (self.target.point[s] - corner.value[s]) / way[s]
        return min(seed, self._index_at(corner.value + length * way) if length > 0 else end, key=partial(_spanned, end))

    def _index_at(self, point: Array) -> Index:
        orderings = self.solver.orderings
        counts = self.solver.counts([point] * self.k)
        for reach in 16.0 ** np.arange(-12, 12):  # The point may lie on a sheet.
            if None not in counts:
                break
            counts = self.solver.counts([point - reach * (1 + np.abs(point).max()) * o.rising for o in orderings])
        return tuple(min(max(c or 0, o.span[0]), o.span[-1]) for c, o in zip(counts, orderings, strict=True))

    def draw_target_in(self) -> None:
        """One given entry beyond all tuples selects what the outermost would, but its size rounds distances away."""
        point, given = self.target.point, self.target.given
        s = int(given.argmax())
        near = self.solver.estimate(self.seed).value
        if given.sum() > 1 or abs(point[s]) <= _FAR * abs(near[s]):
            return
        if self.outermost(s, point[s] > 0) != self.seed:
            return
        if ((last := self.solver.solve(self.seed).value[s]) < point[s]) == (point[s] > 0):
            self.target = Target(np.where(given, last, 0), given)
            self.gauge = Gauge(self.target.point, given, self._definiteness)

    def outermost(self, s: int, highest: bool) -> Index | None:
        """The index with the highest or the lowest λ_s; None if that parameter is not monotone."""
        if (direction := self._definiteness.axis(s)) is None:
            return None
        return tuple(
            b if rises == highest else a for a, b, rises in zip(*self.everything, direction.rises, strict=True)
        )

    def limit(self, highest: bool) -> float:
        """A level of the one given entry that no tuple passes. It is that of the outermost tuple, if it is monotone."""
        while sides := self.sides(*self.everything, only=highest):
            pending = [index for index, _, estimate, _ in sides[0].corners if not isinstance(estimate, Solution)]
            if not pending:
                return (-1 if highest else 1) * (sides[0].distance - 2 * sides[0].blur) + self.target.point.sum()
            for index in pending:
                self.solver.solve(index)
        raise Undecided("that parameter is not in order with the multi-indices")

    def by_heights(self, low: Index, high: Index) -> float:
        """A bound on the distance that needs no further counts, from the sheets of the box nearest to the target."""
        if self._height_gauge is None:
            return 0.0
        heights = []
        for i, seed in enumerate(self.seed):
            above = self.solver.height(i, low[i], self.seed)[0] if low[i] >= seed else 0.0
            below = self.solver.height(i, high[i], self.seed)[1] if high[i] <= seed else 0.0
            heights.append(max(0.0, above, -below))
        return self._height_gauge.bound(heights)

    def distance(self, value: Array) -> float:
        return float(np.hypot.reduce((value - self.target.point)[self.target.given], initial=0.0))

    def _shell_end(self, i: int, low: Index, high: Index) -> int | None:
        """Where to cut a side that reaches over twice as far from the seed as it starts; None for any other."""
        seed = self.seed[i]
        if low[i] >= seed:
            end = 2 * low[i] - seed
            return end if high[i] > end else None
        start = min(seed, 2 * high[i] - seed + 1)
        return start - 1 if low[i] < start else None

    def is_compact(self, low: Index, high: Index) -> bool:
        """Whether it has no long side."""
        return all(self._shell_end(i, low, high) is None for i in range(self.k))

    def bound(self, gauge: Gauge, low: Index, high: Index) -> Bound:
        """From the corners that are not at the far end of a long side."""
        usable = [
            (True, True) if self._shell_end(i, low, high) is None else (low[i] >= seed, high[i] < seed)
            for i, seed in enumerate(self.seed)
        ]
        known = [all(ends[not is_low] for ends, is_low in zip(usable, p, strict=True)) for p in gauge.corners]
        corners, values = self._corners(gauge, low, high, known)
        return _resting_on(corners, *gauge.bound(values, np.array(known, bool)))

    def sides(self, low: Index, high: Index, only: int | None = None) -> list[Bound]:
        """Lower bounds on + and on − each given entry of λ − target, in turn, or ``only`` one of them.

        There are none if some entry has no bounds.
        """
        if len(self.gauge.sides) < 2 * self.target.order:
            return []
        sides = self.gauge.sides if only is None else self.gauge.sides[[int(only)]]
        corners, values = self._corners(self.gauge, low, high, sides.any(axis=(0, 2)).tolist())
        return [_resting_on(corners, float((side * (values - self.target.point)).sum()), side) for side in sides]

    def _corners(self, gauge: Gauge, low: Index, high: Index, known: list[bool]) -> tuple[dict[int, Corner], Array]:
        corners, values = {}, np.zeros((len(gauge.corners), self.k))
        for c, pattern in enumerate(gauge.corners):
            if known[c]:
                index = tuple(a if is_low else b for a, b, is_low in zip(low, high, pattern, strict=True))
                corners[c] = index, pattern, self.solver.estimate(index)
                values[c] = corners[c][2].value
        return corners, values

    def halves(self, low: Index, high: Index) -> tuple[Box, Box]:
        """Cut across a long side if there is one, and otherwise across the longest."""
        ends = [self._shell_end(i, low, high) for i in range(self.k)]
        i = max(range(self.k), key=lambda i: (ends[i] is not None, high[i] - low[i]))
        end = ends[i]
        end = (low[i] + high[i]) // 2 if end is None else end
        return (low, (*high[:i], end, *high[i + 1 :])), ((*low[:i], end + 1, *low[i + 1 :]), high)

    def lies_beyond(self, bound: Bound, level: float) -> bool:
        """Whether counts confirm that the bound is above the level. If not, the estimate at fault is improved."""
        spare = (bound.distance - level) / len(bound.corners)
        for index, pattern, estimate, gradient in bound.corners:
            if not isinstance(estimate, Solution) and not self._anchored(index, pattern, estimate, gradient, spare):
                self.solver.improve(index)
                return False
        return True

    def _anchored(
        self, index: Index, pattern: tuple[bool, ...], corner: Estimate, gradient: Array, spare: float
    ) -> bool:
        """Whether the corner lies beyond a point that is at most ``spare`` short of its estimate."""

        def behind(counts: Array) -> Array:
            return ((counts <= index) == pattern).all(axis=-1)

        if (behind(self._anchor_counts) & ((corner.value - self._anchors) @ gradient <= spare)).any():
            return True
        # Step back from every sheet, each taking a like share of what is to spare.
        gains = np.abs(gradient @ corner.inverse)
        shares = 0.9 * spare / self.k / np.maximum(gains, 1e-3 * gains.max())
        point = corner.value - corner.inverse @ np.where(pattern, shares, -shares)
        answers = self.solver.counts([point] * self.k)
        if None in answers:
            return False
        counts = np.array(answers)
        self._anchors, self._anchor_counts = np.vstack([self._anchors, point]), np.vstack([self._anchor_counts, counts])
        return bool(behind(counts) and (corner.value - point) @ gradient <= spare)


def _spanned(one: Index, other: Index) -> int:
    """The number of indices in the box between two."""
    return math.prod(abs(a - b) + 1 for a, b in zip(one, other, strict=True))


def _resting_on(corners: dict[int, Corner], distance: float, gradients: Array) -> Bound:
    return Bound(distance, [(*corner, gradients[c]) for c, corner in corners.items() if gradients[c].any()])
