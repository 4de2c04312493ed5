"""The number of tuples whose parameter s is below a level, from inertia alone, for k = 1 and k = 2.

For k = 2 and a monotone parameter, walk along the line λ_s = level. Turn each index so that λ_s rises with it. The
counts (m_1, m_2) at a point put every index below both under the level, and every index from both on over it. One count
rises along the line and the other falls, so bisection traces the staircase between the two sets.
"""

from itertools import pairwise

import numpy as np

from ..arrays import Array
from ..refine.bracket import Undecided
from .definite_problem import DefiniteProblem

# Steps that grow by 4, 8, 16, … cover the range of a double in this many.
_WIDENINGS = 30


class LevelCounts:
    """Runs on the rank that leads the crew. It raises ``Undecided`` after counting at ``most`` points."""

    def __init__(self, problem: DefiniteProblem, s: int, most: float) -> None:
        assert problem.definiteness is not None
        direction = problem.definiteness.axis(s)
        if direction is None:
            raise Undecided(f"parameter {s + 1} is not monotone in the indices")
        self._problem, self._s, self._rises, self._left = problem, s, direction.rises, most
        self._typical = problem.definiteness.typical
        self._sizes = [len(ordering.span) for ordering in problem.orderings]

    def at(self, point: Array) -> list[int] | None:
        """The turned counts; None if one is in doubt."""
        self._left -= 1
        if self._left < 0:
            raise Undecided("the staircase of indices is too long")
        counts = self._problem.crew.ask("count", dict.fromkeys(range(len(point)), (point,)))
        if None in counts:
            return None
        spans = (ordering.span for ordering in self._problem.orderings)
        return [c - span.start if up else span.stop - c for c, span, up in zip(counts, spans, self._rises, strict=True)]

    def below(self, level: float, hints: Array) -> int | None:
        """None if a tuple is within rounding of the level. ``hints`` are tuples near it."""
        if self._problem.k == 1:
            counts = self.at(np.array([level]))
            return None if counts is None else counts[0]
        free = hints[:, 1 - self._s]
        known: dict[float, list[int]] = {}

        def look(place: float) -> bool:
            counts = self.at(np.insert([place], self._s, level))
            known.update({} if counts is None else {place: counts})
            return counts is not None

        # The sheets of a tuple next to the level cut the line close together, where bisection would be long in finding
        # the point between them.
        nearest = hints[np.abs(hints[:, self._s] - level).argmin()]
        outward = np.linalg.solve(self._typical, np.where(self._rises, 1.0, -1.0))
        if not look(nearest[1 - self._s] + (level - nearest[self._s]) * outward[1 - self._s] / outward[self._s]):
            return None
        centre, reach = (free.max() + free.min()) / 2, 0.6 * np.ptp(free) or np.abs(hints).max() or 1.0
        for widening in range(_WIDENINGS):
            wanted = self._open_ends(known)
            if not wanted:
                break
            for side in wanted:
                look(centre + side * reach)
            reach *= 2.0 ** (widening + 1)
        else:
            raise Undecided("the staircase of indices has no end")
        pending = list(pairwise(sorted(known)))
        while pending:
            a, b = pending.pop()
            if known[a][0] != known[b][0] and known[a][1] != known[b][1]:
                cut = next((p for p in (0.55 * a + 0.45 * b, 0.2 * a + 0.8 * b) if a < p < b and look(p)), None)
                if cut is None:
                    return None
                pending += [(a, cut), (cut, b)]
        steps = sorted(known.values(), key=lambda counts: (counts[0], -counts[1]))
        return sum((after[0] - before[0]) * after[1] for before, after in pairwise([[0, 0], *steps]))

    def _open_ends(self, known: dict[float, list[int]]) -> list[int]:
        """The sides of the line on which the staircase may go on."""
        # The first count rises with the free parameter where this is positive.
        slopes = self._typical[:, 1 - self._s] * np.where(self._rises, 1, -1)
        rising = 0 if slopes[0] > 0 or slopes[1] < 0 else 1
        ends = {-1: (known[min(known)], rising), 1: (known[max(known)], 1 - rising)}
        return [side for side, (m, i) in ends.items() if m[i] > 0 and m[1 - i] < self._sizes[1 - i]]
