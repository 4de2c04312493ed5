"""The tuple of a multi-index in a right-definite problem: where sheet j_i of every equation i meets the others.

Newton's method replaces each sheet by its tangent plane (Eisenmann and Nakatsukasa, arXiv 2008.03385). The planes are
kept, and those of nearby indices predict a tuple at no cost. All of this runs on the rank that leads a crew.
"""

import bisect
import itertools
import math
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..arrays import Array
from ..parallel.crew import Crew
from .bracket import Undecided
from .sheets import Ordering, Touch

Index = tuple[int, ...]

# An eigenvector whose residual is this share of its height keeps Newton's method quadratic.
_SHARE = 0.3
# Damped steps reach the region of quadratic convergence in a few dozen; a line search halves down to rounding.
_MOST_STEPS, _MOST_TRIALS = 100, 40
# The planes kept of one sheet, and the copies of a tuple that are listed one by one.
_PLANES, _LISTED = 16, 64


@dataclass(frozen=True, eq=False)
class Estimate:
    value: Array
    inverse: Array
    """W⁻¹: the step in λ that lowers each height by one."""


@dataclass(frozen=True, eq=False)
class Solution(Estimate):
    """The tuple of every index from ``low`` to ``high``. It was computed for ``index``."""

    index: Index
    low: Index
    high: Index
    errors: Array
    planes: Array
    roundings: Array

    def covers(self, index: Index) -> bool:
        return all(a <= j <= b for a, j, b in zip(self.low, index, self.high, strict=True))


def volume(low: Index, high: Index) -> int:
    return math.prod(b - a + 1 for a, b in zip(low, high, strict=True))


def indices_in(low: Index, high: Index) -> Iterator[Index]:
    return itertools.product(*(range(a, b + 1) for a, b in zip(low, high, strict=True)))


class IndexSolver:
    """The crew's workers offer ``count`` and ``touch``; and ``keep`` a tuple's vectors, if this is ``keeping`` them.

    The first planes are taken at ``origin``. ``solved`` holds the tuples that are known, and gains each new one.
    """

    def __init__(
        self, crew: Crew, orderings: Sequence[Ordering], origin: Array, solved: list[Solution], keeping: bool
    ) -> None:
        self.crew, self.orderings, self._origin, self.k = crew, orderings, origin, len(orderings)
        self.solved, self.keeping = solved, keeping
        self._planes: list[dict[int, dict[Index, Array]]] = [{} for _ in orderings]
        self._seen: list[list[int]] = [[] for _ in orderings]
        self._spacings: list[dict[int, float]] = [{} for _ in orderings]
        self._latest: dict[Index, Estimate] = {}
        self._at_origin: dict[tuple[int, int], tuple[float, float]] = {}
        self._multiple: list[Solution] = []
        self._running: dict[Index, tuple[Array, Iterator[Estimate]]] = {}
        self._misses: deque[tuple[Index, Array]] = deque(maxlen=3)
        """By how much the planes mispredicted the last few tuples."""
        for solution in solved:
            self._adopt(solution)

    def counts(self, values: Sequence[Array]) -> list[int | None]:
        """The sheets of equation i below ``values[i]``."""
        return self.crew.ask("count", {i: (value,) for i, value in enumerate(values)})

    def solution(self, index: Index) -> Solution | None:
        """The tuple, if it has been computed."""
        latest = self._latest.get(index)
        return latest if isinstance(latest, Solution) else next((s for s in self._multiple if s.covers(index)), None)

    def estimate(self, index: Index) -> Estimate:
        """The best that is known, after one look at any of its sheets that is new."""
        known = self.solution(index) or self._latest.get(index)
        if known is not None:
            return known
        new = [i for i, j in enumerate(index) if j not in self._planes[i]]
        if new:
            self._touch(index, self._extrapolated(index), _SHARE, new)
        return _meeting(np.array([self._plane(i, j, index) for i, j in enumerate(index)]))

    def improve(self, index: Index) -> Estimate:
        """One more step of Newton's method."""
        estimate = self.estimate(index)
        if isinstance(estimate, Solution):
            return estimate
        if index not in self._running:
            self._running[index] = estimate.value, self._newton(index, estimate.value + self._expected_miss(index))
        self._latest[index] = estimate = next(self._running[index][1])
        if isinstance(estimate, Solution):
            self._misses.append((index, estimate.value - self._running.pop(index)[0]))
            if self.keeping:
                self.crew.ask("keep", dict.fromkeys(range(self.k), (index,)))
            self.solved.append(estimate)
            self._adopt(estimate)
        return estimate

    def solve(self, index: Index) -> Solution:
        while not isinstance(estimate := self.improve(index), Solution):
            pass
        return estimate

    def _expected_miss(self, index: Index) -> Array | float:
        """Along a row of indices the planes miss by a smooth amount. Allowing for that saves a step of Newton's.

        The first of a row has other planes, and does not count.
        """
        row = [miss for back, (other, miss) in enumerate(reversed(self._misses), 1) if other == _before(index, back)]
        return 2 * row[0] - row[1] if len(row) == 3 else row[0] if len(row) == 2 else 0.0

    def forget_tuples(self) -> None:
        """Keep only the planes, whose number is bounded by that of the sheets."""
        for known in (self.solved, self._latest, self._multiple, self._running):
            known.clear()

    def _adopt(self, solution: Solution) -> None:
        if volume(solution.low, solution.high) > _LISTED:
            self._multiple.append(solution)
        else:
            for index in indices_in(solution.low, solution.high):
                if not isinstance(self._latest.get(index), Solution):
                    self._latest[index] = solution
        for i, plane in enumerate(solution.planes):
            self._record(i, solution.index, plane)

    def height(self, i: int, j: int, near: Index) -> tuple[float, float]:
        """Bounds on the height of sheet j of equation i at the origin, whose multi-index is about ``near``."""
        if (i, j) not in self._at_origin:
            (touch,) = self._touch((*near[:i], j, *near[i + 1 :]), self._origin, _SHARE / 10, [i])
            height, doubt = touch.plane[0] - touch.plane[1:] @ self._origin, touch.residual + 2 * touch.rounding
            self._at_origin[i, j] = height - doubt, height + doubt
        return self._at_origin[i, j]

    def _newton(self, index: Index, value: Array) -> Iterator[Estimate]:
        touches = self._touch(index, value, _SHARE)
        slopes = np.abs(_planes_of(touches)[:, 1:])
        weights = 1 / (slopes / slopes.max(axis=0)).sum(axis=1)
        was_level = False
        for _ in range(_MOST_STEPS):
            planes, roundings = _planes_of(touches), np.array([touch.rounding for touch in touches])
            heights, inverse = planes[:, 0] - planes[:, 1:] @ value, _inverse(planes)
            step = inverse @ heights
            drifts = np.array([ordering.drift(step)[1] for ordering in self.orderings])
            sharp = all(touch.sharp for touch in touches)
            level = bool((np.abs(heights) <= roundings).all())
            # The step cannot change the eigenvectors by more than rounding has; or two in a row were rounding.
            if sharp and ((drifts <= roundings).all() or (level and was_level)):
                left = np.where(drifts <= roundings, 0, np.abs(heights))
                left += [touch.error(min(drift, touch.rounding)) for touch, drift in zip(touches, drifts, strict=True)]
                low, high = zip(*((touch.copies[0], touch.copies[-1]) for touch in touches), strict=True)
                yield Solution(value + step, inverse, index, low, high, np.abs(inverse) @ left, planes, roundings)
                return
            yield Estimate(value + step, inverse)
            value, touches = self._damped(index, value, step, weights, _misfit(touches, value, weights))
            was_level = level
        raise Undecided(f"Newton's method did not converge for the multi-index {index}")

    def _damped(
        self, index: Index, value: Array, step: Array, weights: Array, misfit: float
    ) -> tuple[Array, list[Touch]]:
        """Goldstein's line search. It ends beyond a kink where two sheets cross, and so cannot creep up to one."""
        short, long, length = 0.0, 1.0, 1.0
        for _ in range(_MOST_TRIALS):
            trial = value + length * step
            touches = self._touch(index, trial, _SHARE if length == 1 else 0.0)
            left = _misfit(touches, trial, weights)
            if left > (1 - 0.1 * length) * misfit and misfit > 0:
                long = length
            elif length < 1 and left < (1 - 0.9 * length) * misfit:
                short = length
            else:
                break
            length = (short + long) / 2
        return trial, touches

    def _touch(self, index: Index, value: Array, share: float, equations: Sequence[int] = ()) -> list[Touch]:
        equations = equations or range(self.k)
        asked = {i: (index[i], value, self._spacing(i, index[i], value, index), share) for i in equations}
        touches = self.crew.ask("touch", asked)
        for i, touch in zip(equations, touches, strict=True):
            if touch is None:
                raise Undecided(f"rounding leaves the inertia of equation {i + 1} in doubt")
            self._record(i, index, touch.plane)
            self._spacings[i][index[i]] = touch.width
        return touches

    def _record(self, i: int, index: Index, plane: Array) -> None:
        if index[i] not in self._planes[i]:
            bisect.insort(self._seen[i], index[i])
        planes = self._planes[i].setdefault(index[i], {})
        planes[index] = plane
        if len(planes) > _PLANES:
            del planes[next(iter(planes))]

    def _plane(self, i: int, j: int, index: Index) -> Array:
        """The plane of sheet j that was taken nearest to this index."""
        planes = self._planes[i][j]
        return planes[index if index in planes else min(planes, key=partial(math.dist, index))]

    def _neighbours(self, i: int, j: int, number: int) -> list[int]:
        """The sheets nearest to j that have been seen."""
        at = bisect.bisect(self._seen[i], j)
        return sorted(self._seen[i][max(0, at - number) : at + number], key=lambda other: abs(other - j))[:number]

    def _heights(self, i: int, places: Sequence[int], value: Array, index: Index) -> list[float]:
        return [float(plane[0] - plane[1:] @ value) for plane in (self._plane(i, j, index) for j in places)]

    def _spacing(self, i: int, j: int, value: Array, index: Index) -> float:
        """Zero if nothing is known."""
        places = self._neighbours(i, j, 2)
        if len(places) < 2:
            return self._spacings[i].get(places[0], 0.0) if places else 0.0
        first, second = self._heights(i, places, value, index)
        return abs((first - second) / (places[0] - places[1]))

    def _extrapolated(self, index: Index) -> Array:
        """A guess at the tuple from the nearest sheets, whose heights are taken for a parabola in their place."""
        if not all(self._seen):
            return self._origin
        near = [self._neighbours(i, j, 3) for i, j in enumerate(index)]
        base = _meeting(np.array([self._plane(i, places[0], index) for i, places in enumerate(near)]))
        heights = np.zeros(self.k)
        for i, (j, places) in enumerate(zip(index, near, strict=True)):
            if places[0] != j and len(places) > 1:
                heights[i] = _parabola(places, self._heights(i, places, base.value, index), j)
        return base.value + base.inverse @ heights


def _before(index: Index, steps: int) -> Index:
    return (*index[:-1], index[-1] - steps)


def _parabola(places: Sequence[int], heights: Sequence[float], j: int) -> float:
    """Through three points; or the line through the first two, if the parabola would turn back."""
    slope = (heights[1] - heights[0]) / (places[1] - places[0])
    if len(places) > 2:
        bend = ((heights[2] - heights[1]) / (places[2] - places[1]) - slope) / (places[2] - places[0])
        if slope + bend * (j - places[1]) > 0:
            slope += bend * (j - places[1])
    return heights[0] + slope * (j - places[0])


def _planes_of(touches: Sequence[Touch]) -> Array:
    return np.array([touch.plane for touch in touches])


def _inverse(planes: Array) -> Array:
    try:
        return np.linalg.inv(planes[:, 1:])
    except np.linalg.LinAlgError:
        raise Undecided("the problem is definite only to within rounding") from None


def _meeting(planes: Array) -> Estimate:
    inverse = _inverse(planes)
    return Estimate(inverse @ planes[:, 0], inverse)


def _misfit(touches: Sequence[Touch], value: Array, weights: Array) -> float:
    """The length of what rounding cannot explain of the heights."""
    excess = [max(0.0, abs(touch.plane[0] - touch.plane[1:] @ value) - touch.rounding) for touch in touches]
    return math.hypot(*(weights * excess))
