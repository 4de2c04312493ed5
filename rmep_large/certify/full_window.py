"""For k ≤ 2 and one given entry: the proof that tuples are all that their window holds, by counting it.

This runs on the rank that leads the crew. Where counts are dear, the equations are first projected on the tuples' own
vectors. That model shows where to count. It never has more sheets below a point than the equation itself (Cauchy's
interlacing theorem), so if its multi-indices are those of the window, each is right.
"""

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import connected_components

from ..arrays import EPS, Array
from ..core.selection import Selection
from ..refine.bracket import Undecided
from .beside import UNKNOWN, WIDENINGS, counts_beside
from .definite_problem import DefiniteProblem
from .index_boxes import affordable_counts
from .staircase import Plan, Staircases, Stairs

# The points on one level. A longer staircase lies deeper than a search by projection reaches, unless the tuples tie.
_EFFORT, _EFFORT_PER_TUPLE = 600, 20


def counts_window(selection: Selection) -> bool:
    """Whether the distance is that of one parameter of at most two, so that its windows can be counted."""
    return len(selection.target.given) <= 2 and selection.target.given.sum() == 1


def full_window(
    problem: DefiniteProblem, values: Array, errors: Array, selection: Selection, modelled: bool
) -> Array | None:
    """None unless the tuples, nearest first, are proved to be the selected ones.

    Otherwise their multi-indices, as far as those come at no further cost.
    """
    target, count = selection.target, selection.count
    if not counts_window(selection) or len(values) < count or (np.abs(values.imag) > errors).any():
        return None
    s, values, labels = int(target.given.argmax()), values.real, np.full(values.shape, UNKNOWN)
    centre, last = float(target.point[s].real), values[count - 1, s]
    outward = 1.0 if last >= centre else -1.0
    mirror = 2 * centre - last
    if max(abs(last), abs(mirror)) >= problem.orderings[0].horizon:
        return None
    if problem.k == 1 and abs(last - centre) <= errors[count - 1, s]:  # Further copies only tie.
        return labels if _copies_exist(problem, values[:count], errors[:count]) else None
    # A tie loses if its norm is no smaller, which for k = 1 the level itself tells. Otherwise ties must be counted.
    ends = [(last, outward, problem.k > 1), (mirror, -outward, problem.k > 1 or abs(mirror) < abs(last))]
    lower, upper = ((level, side if ties else -side) for level, side, ties in ends[:: -int(outward)])
    try:
        counting = _Counting(problem, s, values, errors, errors[count - 1, s], modelled)
        low, fewer = counting.beside(*lower)
        high, more = counting.beside(*upper, after=(low, fewer.number))
    except Undecided:
        return None
    inside = (low < values[:, s]) & (values[:, s] < high)
    involved = inside | (np.arange(len(values)) < count)
    if more.number - fewer.number != inside.sum() or not _copies_exist(problem, values[involved], errors[involved]):
        return None
    if problem.is_right_definite:
        labels[inside] = counting.labels(inside, fewer, more)
    return labels


class _Counting:
    def __init__(
        self, problem: DefiniteProblem, s: int, values: Array, errors: Array, margin: float, modelled: bool
    ) -> None:
        self._problem, self._s, self._values, self._errors, self._margin = problem, s, values, errors, margin
        self._stairs = Staircases(problem, s, affordable_counts(problem))
        self._model = Staircases(problem, s, counts="model_counts") if modelled else None

    def beside(self, level: float, side: float, after: tuple[float, int] | None = None) -> tuple[float, Stairs]:
        """A level just to one side of this one, clear of the tuples' errors, and the indices below it.

        ``after`` is a lower level and its number. The tuples in between are known to exist, so an upper bound will do.
        """
        entries, margin = self._values[:, self._s], self._margin + EPS * abs(level)
        for _ in range(WIDENINGS):
            moved, margin = level + side * margin, 10 * margin
            if not (np.abs(entries - moved) > self._errors[:, self._s] / 2).all():
                continue
            least = 0 if after is None else after[1] + int(((after[0] < entries) & (entries < moved)).sum())
            plan = Plan(self._values, _EFFORT + _EFFORT_PER_TUPLE * len(entries), least)
            if self._model is not None and (expected := self._model.below(moved, plan).outer).number == least:
                guided = replace(plan, expected=expected, first=self._model.outer_corners(moved))
                if (outer := self._stairs.below(moved, guided).outer).number == least:
                    return moved, outer
            counted = self._stairs.below(moved, plan)
            if counted.outer.number in (least, counted.inner.number):
                return moved, counted.outer
            if not counted.finished:
                break
        raise Undecided

    def labels(self, inside: Array, fewer: Stairs, more: Stairs) -> Array | int:
        problem, values = self._problem, self._values[inside]
        indices = self._stairs.listed_between(fewer, more)
        if problem.k == 1:
            return indices[np.argsort(np.argsort(values @ problem.orderings[0].rising, kind="stable"))]
        if self._model is None:
            return UNKNOWN
        try:
            counts = counts_beside(problem, values, self._errors[inside], -1, "model_counts")
        except Undecided:
            return UNKNOWN
        return counts if np.array_equal(counts[np.lexsort(counts.T[::-1])], indices) else UNKNOWN


def _copies_exist(problem: DefiniteProblem, values: Array, errors: Array) -> bool:
    """Whether each tuple that occurs several times has that many sheets passing through it."""
    same = (np.abs(values[:, None] - values) <= errors[:, None] + errors).all(axis=2)
    labels = connected_components(csr_matrix(same), directed=False)[1]
    for label in np.flatnonzero(np.bincount(labels) > 1):
        group = labels == label
        value, blur = values[group].mean(axis=0), np.ptp(values[group], axis=0) + errors[group].max(axis=0)
        reaches = [h * o.rising for h, o in zip(problem.heights_of(blur), problem.orderings, strict=True)]
        fewer, more = (
            problem.crew.ask("count", {i: (value + side * reach,) for i, reach in enumerate(reaches)})
            for side in (-1, 1)
        )
        if None in fewer + more or np.prod(np.subtract(more, fewer)) < group.sum():
            return False
    return True
