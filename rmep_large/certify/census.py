"""Which multi-indices may have their tuples in a window, found without solving for them.

This runs on the rank that leads the crew.
"""

import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..arrays import EPS, TINY
from ..core.selection import Target
from ..linalg.inertia import ROUNDING
from ..refine.bracket import Undecided
from ..refine.multi_index import Index, volume
from .box_bounds import BoxBounds, errors_of
from .definite_problem import DefiniteProblem
from .index_boxes import BOXES_PER_TUPLE, IndexBoxes, affordable_counts, boxes_per_pause
from .index_sets import Box, Census, size_of
from .staircase import Plan, Staircases

Pulse = Callable[[], None]
"""Called now and then. It may raise ``Undecided``."""

# A window that is too large is counted for about so many seconds, before it is refused on a lower bound.
_PATIENCE = 12.0
# The tuples that are solved to learn the scale of a window.
_PILOT = 8
# The points that show roughly how long a staircase is.
_GLANCE = 16
# The points for a step of two staircases; and the cost, in points, of a tuple that is solved from afar.
_PER_STEP, _COUNTS_PER_TUPLE = 5, 25
# The search for a radius gives up after so many passes, or so many in a row that change no number.
_MOST_PASSES, _FRUITLESS = 60, 6


class Overfull(Exception):
    """The window holds more tuples than there is room for."""

    def __init__(self, number: int, exact: bool) -> None:
        self.amount = f"{number:,}" if exact else f"at least {number:,}"
        self.number = number


class Counter(ABC):
    """For windows about the real part of one target."""

    def __init__(self, problem: DefiniteProblem, bounds: BoxBounds, pulse: Pulse) -> None:
        self.problem, self.bounds, self.pulse = problem, bounds, pulse

    @abstractmethod
    def within(self, radius: float, room: float = math.inf, proving: bool = False) -> Census:
        """Raises ``Overfull`` beyond ``room`` tuples. With ``proving``, counts are spent to make indices sure."""

    @abstractmethod
    def _scale(self) -> tuple[float, float, float]:
        """A radius with no tuple inside, a guess at how much further each tuple needs, and the tuples a pass costs."""

    def holding(self, count: int) -> tuple[float, Census] | None:
        """A window with ``count`` indices and few more, by a secant method. None for too many counts, or ties."""
        self.bounds.draw_target_in()
        empty, spacing, per_pass = self._scale()
        if per_pass * _COUNTS_PER_TUPLE > affordable_counts(self.problem) + _COUNTS_PER_TUPLE * count:
            return None
        spare = 2 + per_pass + count / 50
        aim, room = count + min(spare / 2, 1.5 * math.sqrt(count) + count / 100), 2 * (count + spare)
        short, long, fruitless = (0.0, 0.0), (math.inf, math.inf), 0
        step, best = aim * spacing, None
        for attempt in range(_MOST_PASSES):
            try:
                census = self.within(empty + step, 8 * room)
                number = census.most
                best = (empty + step, census) if count <= number <= room else best
            except Overfull as overfull:
                number = overfull.number
            fruitless = fruitless + 1 if long[0] < math.inf and number in (short[1], long[1]) else 0
            if count <= number <= count + spare or fruitless == _FRUITLESS:
                break
            short, long = ((step, number), long) if number < count else (short, (step, number))
            step = _next_step(short, long, aim, self.bounds.target.order, attempt)
        return best


def _next_step(short: tuple[float, float], long: tuple[float, float], aim: float, order: int, attempt: int) -> float:
    """The number of tuples is taken for a power of the step."""
    (a, fewer), (b, more) = short, long
    if b == math.inf:
        return a * max((aim / max(fewer, 0.5)) ** (1 / order), 1.1**attempt**2)
    if a == 0:
        return b * min((aim / more) ** (1 / order), 1.1 ** -(attempt**2))
    share = math.log(aim / fewer) / math.log(more / fewer) if fewer else 0.5
    return a * (b / a) ** min(max(share, 0.1), 0.9)


class ByLevels(Counter):
    """For k ≤ 2 and one given entry that is monotone: the indices between two staircases."""

    def __init__(self, problem: DefiniteProblem, bounds: BoxBounds, pulse: Pulse) -> None:
        super().__init__(problem, bounds, pulse)
        self._s = int(bounds.target.given.argmax())
        self._stairs = Staircases(problem, self._s, pulse=pulse)

    def within(self, radius: float, room: float = math.inf, proving: bool = False) -> Census:
        centre, ordering = float(self.bounds.target.point[self._s]), self.problem.orderings[0]
        if not ordering.exhaustive and abs(centre) + radius >= ordering.horizon:
            raise Undecided(f"rounding cannot tell eigenvalues beyond {ordering.horizon:.1e} from infinite ones")
        levels = centre + np.array([-1, 1]) * (radius + 8 * EPS * (abs(centre) + radius))
        for seconds in (_PATIENCE / 2 if room < math.inf else math.inf, math.inf):
            plan = Plan(effort=seconds / self.problem.seconds)
            low = self._stairs.below(levels[0], plan)
            high = self._stairs.below(levels[1], replace(plan, expected=low.inner))
            census = self._stairs.between(low, high)
            least = size_of(census.sure)
            if least > room:
                raise Overfull(least, least == census.most)
            if low.finished and high.finished:
                break
        return census

    def _scale(self) -> tuple[float, float, float]:
        bounds = self.bounds
        level = self._stairs.below(float(bounds.target.point[self._s]), Plan(effort=_GLANCE))
        outside = level.outer.number == 0 or level.inner.number == volume(*bounds.everything)
        index = bounds.outermost(self._s, level.inner.number > 0) if outside else bounds.seed
        assert index is not None
        here = bounds.solver.solve(index) if outside else bounds.solver.estimate(index)
        gaps = [abs(bounds.solver.estimate(other).value - here.value)[self._s] for other in self._beside(index)]
        steps = level.inner.steps
        spacing = max(float(np.mean(gaps or [0.0])), float(errors_of(here)[self._s]), TINY)
        return bounds.distance(here.value) * outside, spacing / (2 + 2 * steps), steps * _PER_STEP / _COUNTS_PER_TUPLE

    def _beside(self, index: Index) -> list[Index]:
        """One neighbour along each index that has one."""
        sides = enumerate(zip(index, *self.bounds.everything, strict=True))
        return [(*index[:i], j + 1 if j < b else j - 1, *index[i + 1 :]) for i, (j, a, b) in sides if a < b]


class ByBoxes(Counter):
    """For any k and target: boxes are cut until each is excluded, or seems to lie inside, or is one index."""

    def within(self, radius: float, room: float = math.inf, proving: bool = False) -> Census:
        census, pending, number = Census([], []), [self.bounds.everything], 0
        pause, most = boxes_per_pause(self.problem), affordable_counts(self.problem)
        for examined in itertools.count():
            if not pending:
                break
            if examined % pause == 0:
                self.pulse()
            if examined > most + BOXES_PER_TUPLE * number:
                raise Undecided("too many multi-indices have tuples near the window; give more entries of the target")
            box = pending.pop()
            parts = self._parts_to_examine(box, radius)
            if parts is not None:
                pending += parts
                continue
            (census.sure if proving and self._is_inside(box, radius) else census.possible).append(box)
            if (number := number + volume(*box)) > room:
                raise Overfull(number, False)
        return census

    def _parts_to_examine(self, box: Box, radius: float) -> list[Box] | None:
        """None if the box is to be kept as it is."""
        bounds = self.bounds
        level = radius + ROUNDING * 2 * (radius + float(np.linalg.norm(bounds.target.point)))
        if bounds.by_heights(*box) > level:
            return []
        bound = bounds.bound(bounds.gauge, *box)
        if bound.corners and bound.distance > level + bound.blur:
            return [] if bounds.lies_beyond(bound, level + bound.blur) else [box]
        if box[0] == box[1]:
            return None
        if bounds.is_compact(*box) and self._farthest(box) <= radius:
            return None
        return list(bounds.halves(*box))[::-1]

    def _farthest(self, box: Box) -> float:
        gaps = [side.distance for side in self.bounds.sides(*box)]
        return math.hypot(*map(min, gaps[::2], gaps[1::2])) if gaps else math.inf

    def _is_inside(self, box: Box, radius: float) -> bool:
        """Each given entry is allowed its share of the radius, and counts must confirm that on both sides."""
        while 0 < (farthest := self._farthest(box)) < radius:
            sides = self.bounds.sides(*box)
            allowed = np.repeat([min(a.distance, b.distance) for a, b in zip(sides[::2], sides[1::2], strict=True)], 2)
            levels = [level * radius / farthest + side.blur for level, side in zip(allowed, sides, strict=True)]
            if any(side.distance <= level for side, level in zip(sides, levels, strict=True)):
                break
            if all(map(self.bounds.lies_beyond, sides, levels)):
                return True
        return False

    def _scale(self) -> tuple[float, float, float]:
        pilot = IndexBoxes(self.problem, self.bounds, _PILOT)
        for _ in pilot.steps():
            self.pulse()
        solutions = [solution for _, solution in pilot.chosen()]
        first, last = (self.bounds.distance(solutions[m].value) for m in (0, -1))
        empty = first * (2 * first > last)
        spacing = max((last - empty) / _PILOT, errors_of(solutions[-1]).max(), TINY)
        # In several dimensions the number grows faster than the radius, and a window that is too large costs more.
        return empty, spacing / _PILOT ** (1 - 1 / self.problem.k), 4.0 * _PILOT


def has_levels(problem: DefiniteProblem, target: Target) -> bool:
    assert problem.definiteness is not None
    return problem.k <= 2 and target.order == 1 and problem.definiteness.axis(int(target.given.argmax())) is not None


def counter_for(problem: DefiniteProblem, target: Target, pulse: Pulse) -> Counter:
    return (ByLevels if has_levels(problem, target) else ByBoxes)(problem, BoxBounds(problem, target), pulse)


def census_of(counter: Counter, target: Target, radius: float, room: float, proving: bool = False) -> Census:
    """For a target that may be complex. The tuples are real, so its window meets them in a smaller one."""
    height = float(np.linalg.norm(target.point.imag))
    if height > radius * (1 + 8 * EPS):
        return Census([], [])
    return counter.within(math.sqrt(max(0, radius - height) * (radius + height)), room, proving)
