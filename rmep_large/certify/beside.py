"""Counts just beside computed tuples. This runs on the rank that leads the crew."""

import numpy as np

from ..arrays import Array
from ..refine.bracket import Undecided
from .definite_problem import DefiniteProblem

WIDENINGS = 6
"""A margin that is within rounding of a tuple is widened tenfold, at most so many times."""
UNKNOWN = -1
"""In place of a count or a multi-index."""


def counts_beside(problem: DefiniteProblem, values: Array, errors: Array, side: int, method: str = "counts") -> Array:
    """Of each equation, as near each tuple on one side as its errors and rounding allow.

    The crew must have a duty ``report``.
    """
    counts = np.full(values.shape, UNKNOWN)
    reaches = problem.heights_of(errors) + problem.least_doubts
    for start in range(0, len(values), problem.batch):
        problem.crew.perform("report")
        for widening in range(WIDENINGS + 1):
            rows = [start + np.flatnonzero(column == UNKNOWN) for column in counts[start : start + problem.batch].T]
            if not any(map(len, rows)):
                break
            if widening == WIDENINGS:
                raise Undecided("rounding leaves the inertia beside a tuple in doubt")
            steps = [side * 10.0**widening * o.rising for o in problem.orderings]
            points = {i: (values[m] + reaches[m, i, None] * steps[i],) for i, m in enumerate(rows)}
            for i, answers in enumerate(problem.crew.ask(method, points)):
                counts[rows[i], i] = [UNKNOWN if count is None else count for count in answers]
    return counts
