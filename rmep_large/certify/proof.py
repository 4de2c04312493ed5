"""The proof by inertia that none is missing among tuples that any method found."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import connected_components, maximum_bipartite_matching

from ..arrays import EPS, Array
from ..core.certificate import NONE, PROOF, Certificate
from ..core.method import Request
from ..core.results import Progress
from ..core.run import Run
from ..core.selection import Selection
from ..core.tuples import Tuples, lengths
from ..refine.bracket import Undecided
from ..refine.multi_index import Index
from .box_bounds import BoxBounds
from .definite_problem import DefiniteProblem, definite_problem
from .index_boxes import IndexBoxes, affordable_counts
from .staircase import Staircases

ACCOUNT = "the problem is definite, and counts by inertia show that no nearer tuple is missing"
TRUST = 10
"""An error estimate may be this many times too small."""
WIDENINGS = 6
"""A margin that is within rounding of a tuple is widened tenfold, at most so many times."""
# Solving for an index again takes about this many factorizations of each equation.
_COUNTS_PER_TUPLE = 8


@dataclass(frozen=True, eq=False)
class Missing:
    """Tuples that belong among the selected ones; none if those are proved complete."""

    indices: list[Index]
    values: Array

    @property
    def certificate(self) -> Certificate:
        if not self.indices:
            return Certificate(PROOF, ACCOUNT)
        account = f"counts by inertia show {len(self.indices)} missing, the nearest of multi-index {self.indices[0]}"
        return Certificate(NONE, f"{account}; use method='by-index'", self.values)


def counts_window(selection: Selection) -> bool:
    """Whether the distance is that of one parameter of at most two, so that its windows can be counted."""
    return len(selection.target.given) <= 2 and selection.target.given.sum() == 1


def solves_again(problem: DefiniteProblem, selection: Selection) -> bool:
    """Whether the proof can afford to find each tuple by its multi-index."""
    return _COUNTS_PER_TUPLE * selection.count <= affordable_counts(problem)


def can_be_proved(request: Request, run: Run) -> bool:
    """Whether counts are expected to decide if tuples are complete. Collective."""
    problem, selection = definite_problem(request, run), request.selection
    if isinstance(problem, str) or selection.count in problem.undecided:
        return False
    return counts_window(selection) or solves_again(problem, selection)


def missing_tuples(problem: DefiniteProblem, tuples: Tuples, selection: Selection, run: Run) -> Missing | None:
    """What converged tuples lack of the selection; None if counting cannot decide. Collective.

    With one given parameter and k ≤ 2, a count of the window may settle it. Otherwise the nearest multi-indices are
    found, and each is matched with a tuple.
    """
    finite = np.flatnonzero(np.isfinite(tuples.values).all(axis=1) & tuples.settled)
    values, errors = tuples.values[finite], tuples.errors[finite]
    order = selection.target.ranking(values, errors)
    values, errors = values[order], TRUST * errors[order] + 8 * EPS * np.abs(values[order])

    def report() -> None:
        run.report(Progress("proof", run.iterations, len(values), selection.count))

    def work() -> Missing | str:
        problem.crew.perform("report")
        if _window_is_full(problem, values, errors, selection):
            return Missing([], values[:0])
        if not solves_again(problem, selection):
            return ""
        return _unmatched(problem, values, errors, selection, lambda: problem.crew.perform("report"))

    if selection.count in problem.undecided:
        return None
    outcome = problem.crew.lead(work, report=report)
    problem.charge(run)
    if isinstance(outcome, Missing):
        return outcome
    if outcome:
        problem.undecided[selection.count] = outcome
    return None


def _unmatched(
    problem: DefiniteProblem, values: Array, errors: Array, selection: Selection, report: Callable[[], None]
) -> Missing | str:
    search = IndexBoxes(problem, BoxBounds(problem, selection.target), selection.count)
    try:
        for _ in search.steps():
            report()
    except Undecided as reason:
        return str(reason)
    indices, solutions = zip(*search.chosen(), strict=True)
    true, slack = (np.array([getattr(s, name) for s in solutions]) for name in ("value", "errors"))
    close = lengths((true[:, None] - values).reshape(-1, problem.k)).reshape(len(true), -1)
    close = close <= TRUST * lengths(slack)[:, None] + lengths(errors)
    lost = np.flatnonzero(maximum_bipartite_matching(csr_matrix(close), "column") < 0)
    return Missing([indices[m] for m in lost], true[lost])


def _window_is_full(problem: DefiniteProblem, values: Array, errors: Array, selection: Selection) -> bool:
    """Whether the tuples are all that there are within their distance from the target."""
    target, count = selection.target, selection.count
    if not counts_window(selection) or len(values) < count or (np.abs(values.imag) > errors).any():
        return False
    s, values = int(target.given.argmax()), values.real
    centre, last = float(target.point[s].real), values[count - 1, s]
    outward = 1.0 if last >= centre else -1.0
    mirror = 2 * centre - last
    if max(abs(last), abs(mirror)) >= problem.orderings[0].horizon:
        return False
    if (
        problem.k == 1 and abs(last - centre) <= errors[count - 1, s]
    ):  # The window is empty, and further copies only tie.
        return _copies_exist(problem, values[:count], errors[:count])
    # A tie loses if its norm is no smaller, which for k = 1 the level itself tells. Otherwise ties must be counted.
    ends = [(last, outward, problem.k > 1), (mirror, -outward, problem.k > 1 or abs(mirror) < abs(last))]
    try:
        counts = Staircases(problem, s, affordable_counts(problem))
        (low, fewer), (high, more) = sorted(
            _counted_near(counts, level, side if ties else -side, values, errors, s, count)
            for level, side, ties in ends
        )
        inside = (low < values[:, s]) & (values[:, s] < high)
        involved = inside | (np.arange(len(values)) < count)
        return more - fewer == inside.sum() and _copies_exist(problem, values[involved], errors[involved])
    except Undecided:
        return False


def _counted_near(
    counts: Staircases, level: float, side: float, values: Array, errors: Array, s: int, count: int
) -> tuple[float, int]:
    """A level just to one side of this one, clear of the tuples' errors, and the number of tuples below it."""
    margin = errors[count - 1, s] + EPS * abs(level)
    for _ in range(WIDENINGS):
        moved = level + side * margin
        number = counts.below(moved, values).number if (np.abs(values[:, s] - moved) > errors[:, s] / 2).all() else None
        if number is not None:
            return moved, number
        margin *= 10
    raise Undecided


def _copies_exist(problem: DefiniteProblem, values: Array, errors: Array) -> bool:
    """Whether each tuple that occurs several times has that many sheets passing through it."""
    same = (np.abs(values[:, None] - values) <= errors[:, None] + errors).all(axis=2)
    labels = connected_components(csr_matrix(same), directed=False)[1]
    for label in np.flatnonzero(np.bincount(labels) > 1):
        group = labels == label
        value, blur = values[group].mean(axis=0), np.ptp(values[group], axis=0) + errors[group].max(axis=0)
        reaches = [(np.abs(o.centre) + o.radius) @ blur * o.rising for o in problem.orderings]
        fewer, more = (
            problem.crew.ask("count", {i: (value + side * reach,) for i, reach in enumerate(reaches)})
            for side in (-1, 1)
        )
        if None in fewer + more or np.prod(np.subtract(more, fewer)) < group.sum():
            return False
    return True
