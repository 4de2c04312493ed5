"""The multi-indices whose tuples lie below a level of one parameter, from inertia alone, for k = 1 and 2.

Walk along the line λ_s = level. Turn each index so that λ_s rises with it. The counts (m_1, m_2) at a point put every
index below both under the level, and every index from both on over it. One count rises along the line and the other
falls, so bisection traces the staircase between the two sets. This runs on the rank that leads the crew.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import compress, pairwise

import numpy as np

from ..arrays import EPS, TINY, Array
from ..refine.bracket import Undecided
from .definite_problem import DefiniteProblem
from .index_sets import Box, Census, listed

# Steps that grow by 4, 8, 16, … cover the range of a double in this many.
_WIDENINGS = 30
# Where a stretch of the line is cut: not in the middle, where a symmetry may put a sheet; and if that fails, elsewhere.
_CUTS = (0.45, 0.8)

Counts = tuple[int, int]
Stretch = tuple[float, float]


@dataclass(frozen=True, eq=False)
class Stairs:
    """The turned indices (a, b) for which some corner (m_1, m_2) has a < m_1 and b < m_2. For k = 1, b is zero."""

    corners: Array
    """With m_1 ascending and m_2 descending."""

    def heights(self, columns: Array) -> Array:
        return np.r_[self.corners[:, 1], 0][np.searchsorted(self.corners[:, 0], columns, side="right")]

    @property
    def steps(self) -> int:
        """How many a staircase through these corners can have."""
        return int(np.abs(np.diff(self.corners, axis=0)).min(axis=1).sum())

    @property
    def number(self) -> int:
        return int(np.diff(self.corners[:, 0], prepend=0) @ self.corners[:, 1])


@dataclass(frozen=True, eq=False)
class Level:
    """The indices below a level are at least ``inner`` and at most ``outer``. Between them, rounding decides."""

    inner: Stairs
    outer: Stairs
    finished: bool = True
    """Otherwise the effort ran out, and more counts would narrow the bounds."""

    @property
    def number(self) -> int | None:
        return self.inner.number if self.inner.number == self.outer.number else None


@dataclass(frozen=True, eq=False)
class Plan:
    """What is known of a staircase beforehand, and when to stop tracing it."""

    near: Array | None = None
    """Tuples near the level."""
    effort: float = np.inf
    """The points after which bisection ends."""
    least: int = 0
    """A number that is known to lie below the level. An upper bound that reaches it is enough."""
    expected: Stairs | None = None
    """Stairs that lie below it too. Only where the upper bound exceeds them is it narrowed."""
    first: Sequence[float] = ()
    """The places to begin at."""

    def is_met(self, known: dict[float, Counts]) -> bool:
        return self.least > 0 and _bounds(known.values()).outer.number <= self.least

    def leaves_open(self, known: dict[float, Counts], stretches: Iterable[Stretch]) -> list[Stretch]:
        """Those over which both counts change, so that it is not known which changes first."""
        steps = [(a, b) for a, b in stretches if known[a][0] != known[b][0] and known[a][1] != known[b][1]]
        if self.expected is None or not steps:
            return steps
        corners = np.array([np.maximum(known[a], known[b]) for a, b in steps])
        return list(compress(steps, corners[:, 1] > self.expected.heights(corners[:, 0] - 1)))


class Staircases:
    """Raises ``Undecided`` after counting at ``most`` points. ``pulse`` is called now and then, and may raise.

    ``counts`` names what the workers count with.
    """

    def __init__(
        self,
        problem: DefiniteProblem,
        s: int,
        most: float = np.inf,
        pulse: Callable[[], None] = lambda: None,
        counts: str = "counts",
    ) -> None:
        assert problem.definiteness is not None
        direction = problem.definiteness.axis(s)
        if direction is None:
            raise Undecided(f"parameter {s + 1} is not monotone in the indices")
        self._problem, self._s, self._rises, self._pulse = problem, s, direction.rises, pulse
        self._left, self._method = most, counts
        self._spans = [ordering.span for ordering in problem.orderings]
        typical, signs = problem.definiteness.typical, np.where(direction.rises, 1.0, -1.0)
        self._outward = np.linalg.solve(typical, signs)
        slopes = typical[:, -1 - s] * signs
        self._rising = 0 if slopes[0] > 0 or slopes[-1] < 0 else 1
        """Which count rises with the free parameter."""
        self._traced: dict[float, dict[float, Counts]] = {}
        """The counts on each level. Its outer corners are the first places to be tried on the next."""

    def below(self, level: float, plan: Plan | None = None) -> Level:
        plan = plan or Plan()
        if (found := self._traced_at(level, plan)) is not None:
            return found
        # An equation is singular to within rounding all along the line, so the bounds come from either side of it.
        margin = 8 * EPS * abs(level) or TINY
        for _ in range(8 * _WIDENINGS):
            lower, upper = (self._traced_at(level + side * margin, plan) for side in (-1, 1))
            if lower is not None and upper is not None:
                return Level(lower.inner, upper.outer, lower.finished and upper.finished)
            margin *= 16
        raise Undecided("rounding leaves the inertia in doubt")

    def outer_corners(self, level: float) -> list[float]:
        """The places on a traced level whose counts alone give its upper bound."""
        return _outer_corners(self._traced.get(level, {}))

    def listed_between(self, fewer: Stairs, more: Stairs) -> Array:
        return listed(self._difference(more, fewer), self._problem.k)

    def between(self, low: Level, high: Level) -> Census:
        sure = self._difference(high.inner, low.outer)
        rims = self._difference(high.outer, _union(high.inner, low.outer)) + self._difference(low.outer, low.inner)
        return Census(sure, rims)

    def _difference(self, more: Stairs, fewer: Stairs) -> list[Box]:
        cuts = np.unique(np.r_[0, more.corners[:, 0], fewer.corners[:, 0]])
        sides = np.column_stack([cuts[:-1], cuts[1:], fewer.heights(cuts[:-1]), more.heights(cuts[:-1])]).tolist()
        return [self._unturned((a, c), (b - 1, d - 1)) for a, b, c, d in sides if c < d]

    def _unturned(self, low: Counts, high: Counts) -> Box:
        ends = zip(low, high, self._spans, self._rises, strict=False)
        least, greatest = zip(*((r[a], r[b]) if up else (r[-1 - b], r[-1 - a]) for a, b, r, up in ends), strict=True)
        return least, greatest

    def _counts(self, level: float, places: Sequence[float]) -> list[Counts | None]:
        """The turned counts; None where one is in doubt."""
        self._left -= len(places)
        if self._left < 0:
            raise Undecided("the staircase of indices is too long")
        k, batch = self._problem.k, self._problem.batch
        points = np.insert(np.reshape(places, (-1, 1)), self._s, level, axis=1)[:, :k]
        found: list[Counts | None] = []
        for start in range(0, len(points), batch):
            self._pulse()
            answers = self._problem.crew.ask(self._method, dict.fromkeys(range(k), (points[start : start + batch],)))
            found += [None if None in counts else self._turned(counts) for counts in zip(*answers, strict=True)]
        return found

    def _turned(self, counts: Sequence[int]) -> Counts:
        m = [c - r.start if up else r.stop - c for c, r, up in zip(counts, self._spans, self._rises, strict=True)]
        return m[0], m[1] if len(m) > 1 else 1

    def _traced_at(self, level: float, plan: Plan) -> Level | None:
        """None if no count on the line could be had."""
        known: dict[float, Counts] = {}

        def look(places: Iterable[float]) -> None:
            new = [place for place in dict.fromkeys(places) if place not in known]
            known.update((p, m) for p, m in zip(new, self._counts(level, new), strict=True) if m is not None)

        if self._problem.k == 1:
            look([0.0])
            return _bounds(known.values()) if known else None
        first, centre, reach = self._first_places(level, plan.near)
        look(plan.first or first)
        look([] if known else [centre - reach, centre + 0.7 * reach])
        if not known:
            return None
        for widening in range(_WIDENINGS):
            if not (sides := self._open_ends(known)):
                break
            look(centre + side * reach for side in sides)
            reach *= 2.0 ** (widening + 1)
        else:
            raise Undecided("the staircase of indices has no end")
        pending = plan.leaves_open(known, pairwise(sorted(known)))
        while pending and len(known) < plan.effort and not plan.is_met(known):
            parts: list[Stretch] = []
            for share in _CUTS:
                cuts = {(a, b): cut for a, b in pending if a < (cut := a + share * (b - a)) < b}
                look(cuts.values())
                parts += [part for (a, b), cut in cuts.items() if cut in known for part in ((a, cut), (cut, b))]
                pending = [stretch for stretch, cut in cuts.items() if cut not in known]
            pending = plan.leaves_open(known, parts)
        self._traced[level] = known
        return _bounds(known.values(), finished=not pending or len(known) < plan.effort)

    def _first_places(self, level: float, near: Array | None) -> tuple[list[float], float, float]:
        """Where to count first; and a centre and a reach for the rest of the staircase."""
        s, slope = self._s, self._outward[1 - self._s] / self._outward[self._s]
        if self._traced and near is None:
            other = min(self._traced, key=lambda other: abs(other - level))
            places = [place + (level - other) * slope for place in _outer_corners(self._traced[other])]
            first, ends = places, np.array(places)
        elif near is not None:
            # The sheets of a tuple next to the level cut the line close together, where bisection would be long in
            # finding the point between them.
            nearest = near[np.abs(near[:, s] - level).argmin()]
            first, ends = [nearest[1 - s] + (level - nearest[s]) * slope], near[:, 1 - s]
        else:
            first, ends = [level * slope], np.array([level * slope])
        return first, (ends.max() + ends.min()) / 2, 0.6 * np.ptp(ends) or max(abs(level), abs(ends[0])) or 1.0

    def _open_ends(self, known: dict[float, Counts]) -> list[int]:
        """The sides of the line on which the staircase may go on."""
        ends = {-1: (known[min(known)], self._rising), 1: (known[max(known)], 1 - self._rising)}
        return [side for side, (m, i) in ends.items() if m[i] > 0 and m[1 - i] < len(self._spans[1 - i])]


def _places(known: dict[float, Counts]) -> dict[Counts, float]:
    """For each pair of counts, in their order along the line: the middle of the places that have it."""
    places: dict[Counts, list[float]] = {}
    for place in sorted(known):
        places.setdefault(known[place], []).append(place)
    return {m: (same[0] + same[-1]) / 2 for m, same in places.items()}


def _outer_corners(known: dict[float, Counts]) -> list[float]:
    """The places whose counts are not above those of a neighbour in both entries."""
    places = _places(known)
    path = list(places)
    beside = ([*path[max(0, j - 1) : j], *path[j + 1 : j + 2]] for j in range(len(path)))
    return [
        places[m] for m, others in zip(path, beside, strict=True) if not any(a <= m[0] and b <= m[1] for a, b in others)
    ]


def _bounds(counts: Iterable[Counts], finished: bool = True) -> Level:
    path = np.array(sorted(set(counts), key=lambda m: (m[0], -m[1])))
    return Level(_stairs(path), _stairs(np.vstack([path[:1], np.column_stack([path[1:, 0], path[:-1, 1]])])), finished)


def _stairs(corners: Array) -> Stairs:
    corners = corners[np.lexsort((-corners[:, 1], corners[:, 0]))]
    return Stairs(np.column_stack([corners[:, 0], np.maximum.accumulate(corners[::-1, 1])[::-1]]))


def _union(one: Stairs, other: Stairs) -> Stairs:
    return _stairs(np.vstack([one.corners, other.corners]))
