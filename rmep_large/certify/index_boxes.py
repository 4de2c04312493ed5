"""The multi-indices of the tuples nearest a target, with the proof that no other index has a nearer one.

Best-first branch and bound. The boxes in the heap, the chosen ones and the excluded ones partition all multi-indices.
A box is excluded on the word of inertia alone (``box_bounds``). This runs on the rank that leads the crew.
"""

import heapq
import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..arrays import EPS
from ..linalg.inertia import ROUNDING
from ..refine.bracket import Undecided
from ..refine.multi_index import Index, Solution, indices_in, volume
from .box_bounds import Bound, BoxBounds, errors_of
from .definite_problem import DefiniteProblem

# The search may examine so many boxes for each tuple and equation, and as many more as take about this many seconds.
BOXES_PER_TUPLE, _SECONDS = 100, 120.0
# Solving so many tuples that lose a tie costs less than setting up the bounds on norms.
_FEW_TIES = 8
# It pauses after each new tuple, and otherwise after about this many seconds.
_PAUSE = 0.1
# What a box costs: so many counts, each with so many seconds of bookkeeping.
_COUNTS_PER_BOX, _BOOKKEEPING = 4, 1e-4


def affordable_counts(problem: DefiniteProblem) -> float:
    """The points at which every equation may be counted, beyond what the tuples themselves need."""
    return _SECONDS / (problem.seconds + _BOOKKEEPING)


def boxes_per_pause(problem: DefiniteProblem) -> int:
    return 1 + int(_PAUSE / (_COUNTS_PER_BOX * (problem.seconds + _BOOKKEEPING)))


@dataclass(frozen=True, eq=False)
class Leaf:
    """A box whose indices all have the same tuple."""

    low: Index
    high: Index
    solution: Solution


class IndexBoxes:
    def __init__(self, problem: DefiniteProblem, bounds: BoxBounds, count: int) -> None:
        self.bounds, self.solver, self.count, self.k = bounds, bounds.solver, count, problem.k
        self._reach = np.abs(bounds.target.point).max()
        self.leaves: list[Leaf] = []
        """Once there are enough: the nearest, in order."""
        self.found = self._passed_over = 0
        self._last: Solution | None = None
        self._most = BOXES_PER_TUPLE * self.k * count + affordable_counts(problem) / _COUNTS_PER_BOX
        self._pause = boxes_per_pause(problem)
        self._heap: list[tuple[float, int, Index, Index]] = []

    def steps(self) -> Iterator[None]:
        """Examine boxes until none is left, pausing now and then. Raises ``Undecided`` if that would take too long."""
        yield
        self.bounds.draw_target_in()
        self._push(0.0, *self.bounds.everything)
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
        away = sum(max(a - seed, seed - b, 0) for a, b, seed in zip(low, high, self.bounds.seed, strict=True))
        return float(f"{distance:.7e}"), away, low, high

    def _examine(self, low: Index, high: Index) -> None:
        known = self.solver.solution(low)
        if known is not None and known.covers(high):
            return self._add(Leaf(low, high, known))
        least = self.bounds.by_heights(low, high)
        if self._last is not None and least > self._radius * (1 + ROUNDING) + self._slack(Bound(least, [])):
            return None
        if self._heap and self._entry(least, low, high) > self._heap[0]:
            return self._push(least, low, high)
        bound = self.bounds.bound(self.bounds.gauge, low, high)
        distance = max(least, self.bounds.distance(self.solver.estimate(low).value) if low == high else bound.distance)
        if self._heap and self._entry(distance, low, high) > self._heap[0]:
            return self._push(distance, low, high)
        if self._last is not None and bound.corners:
            level = self._radius * (1 + ROUNDING) + self._slack(bound)
            if bound.distance > level:
                if not self.bounds.lies_beyond(bound, level):
                    self._push(distance, low, high)
                return None
            if (
                low != high
                and self._passed_over > _FEW_TIES
                and self._ties(bound)
                and self._loses_tie(bound, low, high)
            ):
                return None
        if low == high:
            self.solver.improve(low)
            return self._push(distance, low, high)
        return self._split(distance, low, high)

    @property
    def _radius(self) -> float:
        return np.inf if self._last is None else self.bounds.distance(self._last.value)

    def _slack(self, bound: Bound) -> float:
        """By how much errors can set a bound and the radius apart."""
        assert self._last is not None
        return bound.blur + float(self.bounds.target.blur(errors_of(self._last)[None])[0])

    def _ties(self, bound: Bound) -> bool:
        return bound.distance >= self._radius * (1 + EPS) - self._slack(bound)

    def _add(self, leaf: Leaf) -> None:
        self.leaves.append(leaf)
        self.found += volume(leaf.low, leaf.high)
        if self.found >= self.count:
            self._choose()

    def _choose(self) -> None:
        """Sort the leaves, and keep as many as are needed."""
        values, errors = (np.array([getattr(f.solution, name) for f in self.leaves]) for name in ("value", "errors"))
        ranked, self.leaves, self.found = [self.leaves[m] for m in self.bounds.target.ranking(values, errors)], [], 0
        for leaf in ranked:
            self.leaves.append(leaf)
            self.found += volume(leaf.low, leaf.high)
            if self.found >= self.count:
                self._last = leaf.solution
                break
        self._passed_over += len(ranked) - len(self.leaves)
        if self.solver.keeping and len(self.leaves) < len(ranked):
            wanted = {leaf.solution.index for leaf in self.leaves}
            self.solver.crew.ask("keep_only", dict.fromkeys(range(self.k), (wanted,)))

    def _split(self, distance: float, low: Index, high: Index) -> None:
        if distance == 0 and self.bounds.is_compact(low, high):
            # The tuples as near as the target lie on a surface that cuts through this box.
            self._require_at_most(_COUNTS_PER_BOX * volume(low, high) / (np.subtract(high, low).max() + 1))
        for half in self.bounds.halves(low, high):
            self._push(distance, *half)

    def _loses_tie(self, bound: Bound, low: Index, high: Index) -> bool:
        """For a box that may be as near as the last tuple: whether it is no nearer, and of no smaller norm."""
        assert self._last is not None
        for index, *_ in bound.corners:
            self.solver.solve(index)
        bound = self.bounds.bound(self.bounds.gauge, low, high)
        if not self._ties(bound) or not all(isinstance(c[2], Solution) for c in bound.corners):
            return False
        norm, level = self.bounds.bound(self.bounds.norm_gauge, low, high), float(np.linalg.norm(self._last.value))
        return norm.distance > level + norm.blur and self.bounds.lies_beyond(norm, level + norm.blur)
