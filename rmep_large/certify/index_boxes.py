"""The multi-indices of the tuples nearest a target, with the proof that no other index has a nearer one.

Best-first branch and bound. The boxes in the heap, the chosen ones and the excluded ones partition all multi-indices.
Predicted tuples decide only the order of the work. A box is excluded on the word of inertia alone: if at a point p each
equation has no more sheets below it than the box's least index, every tuple of the box lies beyond p along the
directions that rise with all indices; and likewise for the other corners. This runs on the rank that leads the crew.
"""

import heapq
import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import EPS, Array
from ..core.selection import Target
from ..linalg.inertia import ROUNDING
from ..refine.bracket import Undecided
from ..refine.multi_index import Estimate, Index, IndexSolver, Solution, indices_in, volume
from .definite_problem import DefiniteProblem
from .gauge import Gauge, HeightGauge

# The search may examine so many boxes for each tuple and equation, and as many more as take about this many seconds.
_BOXES_PER_TUPLE, _SECONDS = 100, 120.0
# It pauses after each new tuple, and otherwise after about this many seconds.
_PAUSE = 0.1
# A target is far if it costs the distances three digits.
_FAR = 1e3
# What a box costs: so many counts, each with so many seconds of bookkeeping.
_COUNTS_PER_BOX, _BOOKKEEPING = 4, 1e-4


def affordable_counts(problem: DefiniteProblem) -> float:
    """The points at which every equation may be counted, beyond what the tuples themselves need."""
    return _SECONDS / (problem.seconds + _BOOKKEEPING)


@dataclass(frozen=True, eq=False)
class Leaf:
    """A box whose indices all have the same tuple."""

    low: Index
    high: Index
    solution: Solution


@dataclass(frozen=True, eq=False)
class _Bound:
    distance: float
    corners: list[tuple[Index, tuple[bool, ...], Estimate, Array]]
    """Those that it rests on: the index, which of its entries are low ones, its tuple, and the gradient."""

    @property
    def blur(self) -> float:
        """What the errors of the solved corners, and rounding in the others, can change it by."""
        return sum(float(np.abs(gradient) @ _errors(estimate)) for *_, estimate, gradient in self.corners)


def _errors(estimate: Estimate) -> Array:
    return 8 * EPS * np.abs(estimate.value) + (estimate.errors if isinstance(estimate, Solution) else 0)


class IndexBoxes:
    """With ``keeping``, the workers keep the vectors of the chosen tuples."""

    def __init__(self, problem: DefiniteProblem, target: Target, count: int, keeping: bool = False) -> None:
        assert problem.definiteness is not None
        self._definiteness, self.count, self.k = problem.definiteness, count, problem.k
        # The tuples are real, so the imaginary part of a target adds the same to every squared distance.
        self._target = Target(target.point.real, target.given)
        self._reach = np.abs(target.point.real).max()
        self.solver = IndexSolver(problem.crew, problem.orderings, self._target.point, problem.solved, keeping)
        self.leaves: list[Leaf] = []
        """Once there are enough: the nearest, in order."""
        self.found = 0
        self._last: Solution | None = None
        self._most = _BOXES_PER_TUPLE * self.k * count + affordable_counts(problem) / _COUNTS_PER_BOX
        self._pause = 1 + int(_PAUSE / (_COUNTS_PER_BOX * (problem.seconds + _BOOKKEEPING)))
        self._gauge = Gauge(self._target.point, target.given, self._definiteness)
        # In a plane the monotone directions face every way. With more parameters there may be few of them, or none.
        self._height_gauge = HeightGauge(problem.orderings) if target.whole and self.k > 2 else None
        self._anchors, self._anchor_counts = np.empty((0, self.k)), np.empty((0, self.k), int)
        self._heap: list[tuple[float, int, Index, Index]] = []

    @cached_property
    def _norm_gauge(self) -> Gauge:
        return Gauge(np.zeros(self.k), np.ones(self.k, bool), self._definiteness)

    @cached_property
    def _seed(self) -> Index:
        """An index near the target. Boxes double in size away from it, so that far tuples are never computed."""
        point, orderings = self._target.point, self.solver.orderings
        counts = self.solver.counts([point] * self.k)
        for reach in 16.0 ** np.arange(-12, 12):  # The target may lie on a sheet.
            if None not in counts:
                break
            counts = self.solver.counts([point - reach * (1 + np.abs(point).max()) * o.rising for o in orderings])
        return tuple(min(max(c or 0, o.span[0]), o.span[-1]) for c, o in zip(counts, orderings, strict=True))

    def steps(self) -> Iterator[None]:
        """Examine boxes until none is left, pausing now and then. Raises ``Undecided`` if that would take too long."""
        yield
        spans = [ordering.span for ordering in self.solver.orderings]
        self._draw_target_in(self.solver.estimate(self._seed).value)
        self._push(0.0, tuple(span[0] for span in spans), tuple(span[-1] for span in spans))
        for examined in itertools.count():
            if not self._heap:
                break
            self._require_at_most(examined)
            solved = len(self.solver.solved)
            self._examine(*heapq.heappop(self._heap)[2:])
            if len(self.solver.solved) > solved or examined % self._pause == 0:
                yield
        ordering = self.solver.orderings[0]
        if not ordering.exhaustive and self._radius + self._reach >= ordering.horizon:
            raise Undecided(f"the pencil has only {self.found} eigenvalues that rounding can tell from infinite ones")

    def _draw_target_in(self, near: Array) -> None:
        """One given entry beyond all tuples selects what the outermost would, but its size rounds distances away."""
        point, given = self._target.point, self._target.given
        s = int(given.argmax())
        direction = self._definiteness.axis(s)
        if given.sum() > 1 or direction is None or abs(point[s]) <= _FAR * abs(near[s]):
            return
        ends = zip(self.solver.orderings, direction.rises, strict=True)
        outermost = tuple(o.span[-1] if rises == (point[s] > 0) else o.span[0] for o, rises in ends)
        if outermost == self._seed and ((last := self.solver.solve(outermost).value[s]) < point[s]) == (point[s] > 0):
            self._target = Target(np.where(given, last, 0), given)
            self._gauge = Gauge(self._target.point, given, self._definiteness)

    def chosen(self) -> list[tuple[Index, Solution]]:
        """The nearest indices so far, at most ``count`` of them and in order, with their tuples."""
        if self.leaves:
            self._choose()
        every = ((index, leaf.solution) for leaf in self.leaves for index in indices_in(leaf.low, leaf.high))
        return list(itertools.islice(every, self.count))

    def _require_at_most(self, boxes: float) -> None:
        if boxes > self._most:
            raise Undecided(
                "too many multi-indices have tuples about as near the target as the nearest; give more of its entries"
            )

    def _push(self, distance: float, low: Index, high: Index) -> None:
        heapq.heappush(self._heap, self._entry(distance, low, high))

    def _entry(self, distance: float, low: Index, high: Index) -> tuple[float, int, Index, Index]:
        """Of boxes that hold the target, the largest goes first: it shows soonest if the search is hopeless.

        Of others that are equally far but for rounding, the one next to the seed, where norms are small.
        """
        if distance == 0:
            return 0.0, -volume(low, high), low, high
        away = sum(max(a - seed, seed - b, 0) for a, b, seed in zip(low, high, self._seed, strict=True))
        return float(f"{distance:.7e}"), away, low, high

    def _examine(self, low: Index, high: Index) -> None:
        known = self.solver.solution(low)
        if known is not None and known.covers(high):
            return self._add(Leaf(low, high, known))
        least = self._by_heights(low, high)
        if self._last is not None and least > self._radius * (1 + ROUNDING) + self._slack(_Bound(least, [])):
            return None
        if self._heap and self._entry(least, low, high) > self._heap[0]:
            return self._push(least, low, high)
        bound = self._bound(self._gauge, low, high)
        distance = max(least, self._distance(self.solver.estimate(low).value) if low == high else bound.distance)
        if self._heap and self._entry(distance, low, high) > self._heap[0]:
            return self._push(distance, low, high)
        if self._last is not None and bound.corners:
            level = self._radius * (1 + ROUNDING) + self._slack(bound)
            if bound.distance > level:
                if not self._lies_beyond(bound, level):
                    self._push(distance, low, high)
                return None
            if low != high and self._ties(bound) and self._loses_tie(bound, low, high):
                return None
        if low == high:
            self.solver.improve(low)
            return self._push(distance, low, high)
        return self._split(distance, low, high)

    def _by_heights(self, low: Index, high: Index) -> float:
        """A bound on the distance that needs no further counts, from the sheets of the box nearest to the target."""
        if self._height_gauge is None:
            return 0.0
        heights = []
        for i, seed in enumerate(self._seed):
            above = self.solver.height(i, low[i], self._seed)[0] if low[i] >= seed else 0.0
            below = self.solver.height(i, high[i], self._seed)[1] if high[i] <= seed else 0.0
            heights.append(max(0.0, above, -below))
        return self._height_gauge.bound(heights)

    def _distance(self, value: Array) -> float:
        return float(np.hypot.reduce((value - self._target.point)[self._target.given], initial=0.0))

    @property
    def _radius(self) -> float:
        return np.inf if self._last is None else self._distance(self._last.value)

    def _slack(self, bound: _Bound) -> float:
        """By how much errors can set a bound and the radius apart."""
        assert self._last is not None
        return bound.blur + float(self._target.blur(_errors(self._last)[None])[0])

    def _ties(self, bound: _Bound) -> bool:
        return bound.distance >= self._radius * (1 + EPS) - self._slack(bound)

    def _add(self, leaf: Leaf) -> None:
        self.leaves.append(leaf)
        self.found += volume(leaf.low, leaf.high)
        if self.found >= self.count:
            self._choose()

    def _choose(self) -> None:
        """Sort the leaves, and keep as many as are needed."""
        values, errors = (np.array([getattr(f.solution, name) for f in self.leaves]) for name in ("value", "errors"))
        ranked, self.leaves, self.found = [self.leaves[m] for m in self._target.ranking(values, errors)], [], 0
        for leaf in ranked:
            self.leaves.append(leaf)
            self.found += volume(leaf.low, leaf.high)
            if self.found >= self.count:
                self._last = leaf.solution
                break
        if self.solver.keeping and len(self.leaves) < len(ranked):
            wanted = {leaf.solution.index for leaf in self.leaves}
            self.solver.crew.ask("keep_only", dict.fromkeys(range(self.k), (wanted,)))

    def _shell_end(self, i: int, low: Index, high: Index) -> int | None:
        """Where to cut a side that reaches over twice as far from the seed as it starts; None for any other."""
        seed = self._seed[i]
        if low[i] >= seed:
            end = 2 * low[i] - seed
            return end if high[i] > end else None
        start = min(seed, 2 * high[i] - seed + 1)
        return start - 1 if low[i] < start else None

    def _bound(self, gauge: Gauge, low: Index, high: Index) -> _Bound:
        """From the corners that are not at the far end of a long side."""
        usable = [
            (True, True) if self._shell_end(i, low, high) is None else (low[i] >= seed, high[i] < seed)
            for i, seed in enumerate(self._seed)
        ]
        values, known = np.zeros((len(gauge.corners), self.k)), np.zeros(len(gauge.corners), bool)
        corners = {}
        for c, pattern in enumerate(gauge.corners):
            if all(ends[not is_low] for ends, is_low in zip(usable, pattern, strict=True)):
                index = tuple(a if is_low else b for a, b, is_low in zip(low, high, pattern, strict=True))
                corners[c] = index, pattern, self.solver.estimate(index)
                values[c], known[c] = corners[c][2].value, True
        distance, gradients = gauge.bound(values, known)
        return _Bound(distance, [(*corner, gradients[c]) for c, corner in corners.items() if gradients[c].any()])

    def _split(self, distance: float, low: Index, high: Index) -> None:
        ends = [self._shell_end(i, low, high) for i in range(self.k)]
        sides = [b - a + 1 for a, b in zip(low, high, strict=True)]
        i = max(range(self.k), key=lambda i: (ends[i] is not None, sides[i]))
        end = ends[i]
        if end is None:
            end = (low[i] + high[i]) // 2
            if distance == 0:  # The tuples as near as the target lie on a surface that cuts through this box.
                self._require_at_most(_COUNTS_PER_BOX * volume(low, high) / sides[i])
        self._push(distance, low, (*high[:i], end, *high[i + 1 :]))
        self._push(distance, (*low[:i], end + 1, *low[i + 1 :]), high)

    def _lies_beyond(self, bound: _Bound, level: float) -> bool:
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

    def _loses_tie(self, bound: _Bound, low: Index, high: Index) -> bool:
        """For a box that may be as near as the last tuple: whether it is no nearer, and of no smaller norm."""
        assert self._last is not None
        for index, *_ in bound.corners:
            self.solver.solve(index)
        bound = self._bound(self._gauge, low, high)
        if not self._ties(bound) or not all(isinstance(c[2], Solution) for c in bound.corners):
            return False
        norm, level = self._bound(self._norm_gauge, low, high), float(np.linalg.norm(self._last.value))
        return norm.distance > level + norm.blur and self._lies_beyond(norm, level + norm.blur)
