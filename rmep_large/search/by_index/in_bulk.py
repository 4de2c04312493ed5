"""Many tuples at once: a census lists their multi-indices, and teams of ranks solve those. All of it is collective."""

import math
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from ...arrays import Array
from ...certify.census import Counter, Overfull, census_of, counter_for, has_levels
from ...certify.definite_problem import DefiniteProblem
from ...certify.index_sets import Census, listed, size_of
from ...certify.proof import ACCOUNT, TRUST
from ...core.certificate import NONE, PROOF, Certificate
from ...core.method import Found, Request
from ...core.run import Run
from ...core.selection import Selection, Target
from ...errors import InputError
from ...parallel.memory import format_bytes, shortfall
from ...refine.bracket import Undecided
from ...refine.multi_index import volume
from ..slices.harvest import bytes_per_tuple
from .listed import Listed, working_bytes

T = TypeVar("T")

# From this count, or this many indices deep in the spectrum, a census costs less than the search one by one.
_MANY, _DEEP = 64, 16


class Bulk:
    def __init__(self, problem: DefiniteProblem, request: Request, run: Run) -> None:
        self.problem, self.request, self.run = problem, request, run
        self.listed = Listed(request, run)
        self._counter: Counter | None = None

    def counting(self, work: Callable[[Counter], T]) -> T | None:
        """What the leading rank makes of the counter. None if counts cannot tell, and ``listed.fault`` says why."""
        crew, store = self.problem.crew, self.run.checkpoint

        def pulse() -> None:
            if crew.perform("pause"):
                raise Undecided(store.stop_message)

        def led() -> tuple[T | None, str]:
            try:
                self._counter = self._counter or counter_for(self.problem, self.request.selection.target, pulse)
                return work(self._counter), ""
            except Undecided as reason:
                return None, str(reason)

        result, fault = crew.lead(led, pause=lambda: self.listed.harvest.pause("counting", None))
        self.problem.charge(self.run)
        self.listed.fault = self.listed.fault or fault
        return result

    def census(self, proving: bool = False) -> Census | None:
        """Of the window. Unless it is ``proving``, one whose tuples would not fit in memory is refused."""
        selection, ranks = self.request.selection, self.run.ranks
        each = bytes_per_tuple(self.request, ranks.size, self.request.sizes.real)
        short = None if proving else shortfall(each * selection.count, ranks)
        free = each * selection.count * short[1] / short[0] if short else math.inf
        # The work on a small window needs less than is reckoned for a large one.
        room = max(free - working_bytes(self.request, 1), free / 2) / each

        def work(counter: Counter) -> Census:
            try:
                return census_of(counter, selection.target, selection.reach, room, proving)
            except Overfull as overfull:
                remedy = "ask for values only, with vectors=False or --values-only, or " * self.request.vectors
                raise InputError(
                    f"the window holds {overfull.amount} tuples, but the {format_bytes(each * room)} of memory that is "
                    f"free has room for only {int(room):,}; {remedy}take a smaller radius"
                ) from None

        return self.counting(work)

    def chosen(self) -> Array:
        tuples = self.listed.harvest.table.tuples
        return self.run.ranks.decide(lambda: self.request.selection.chosen(tuples))

    def found(self, chosen: Array, account: str) -> Found:
        fault = self.listed.fault
        return self.listed.harvest.result(chosen, Certificate(NONE, fault) if fault else Certificate(PROOF, account))


def window_in_bulk(problem: DefiniteProblem, request: Request, run: Run) -> Found:
    bulk = Bulk(problem, request, run)
    if (census := bulk.census()) is not None:
        bulk.listed.solve(census.indices(problem.k))
    account = "the problem is definite, and counts by inertia show that the window holds no other tuple"
    return bulk.found(bulk.chosen(), account)


def given_in_bulk(indices: Array, request: Request, run: Run) -> Found:
    """The tuples of these indices in their order, in which an index may recur."""
    listed = Listed(request, run)
    distinct, places = np.unique(indices, axis=0, return_inverse=True)
    listed.solve(distinct)
    rows = np.array([listed.rows.get(index, -1) for index in map(tuple, distinct.tolist())], int)[places.ravel()]
    solved, order = np.unique(rows[rows >= 0], return_inverse=True)
    account = "the problem is definite, and counts by inertia confirm the multi-index of each tuple"
    found = listed.harvest.result(
        solved, Certificate(NONE, listed.fault) if listed.fault else Certificate(PROOF, account)
    )
    return found.take(order)


def most_within(problem: DefiniteProblem, request: Request, run: Run) -> int | None:
    """A close upper bound on the tuples of a window, where staircases give one. Refuses one that is too large."""
    if not problem.crew.lead(lambda: has_levels(problem, request.selection.target)):
        return None
    census = Bulk(problem, request, run).census()
    return None if census is None else census.most


def number_within(problem: DefiniteProblem, request: Request, run: Run) -> int | None:
    """Only the tuples that counts leave in doubt are solved. None if counts cannot tell."""
    bulk = Bulk(problem, request, run)
    if (census := bulk.census(proving=True)) is None:
        return None
    possible = listed(census.possible, problem.k)
    bulk.listed.solve(possible)
    if bulk.listed.fault:
        return None
    tuples = bulk.listed.harvest.table.tuples.take([bulk.listed.rows[tuple(index)] for index in possible.tolist()])
    return size_of(census.sure) + run.ranks.decide(lambda: int(request.selection.reaches(tuples).sum()))


def nearest_in_bulk(problem: DefiniteProblem, request: Request, run: Run) -> Found | None:
    """None where the search one by one is better: for a few tuples, or if a great many tie with the last."""
    count = request.selection.count
    if count < _MANY and not (problem.k == 2 and request.selection.target.order == 1):
        return None
    bulk = Bulk(problem, request, run)

    def first(counter: Counter) -> tuple[Target, float, Census] | None:
        window = counter.holding(count) if _is_worth_a_census(counter, count) else None
        return window and (counter.bounds.target, *window)

    window = bulk.counting(first)
    if window is None:
        return bulk.found(bulk.chosen(), "") if run.checkpoint.stopping else None
    centre, radius, census = window
    bulk.listed.solve(census.indices(problem.k))
    tuples = bulk.listed.harvest.table.tuples
    last = run.ranks.decide(lambda: _with_ties(Selection(centre, count), tuples.values, tuples.errors))
    if last > radius and not bulk.listed.fault:
        further = bulk.counting(lambda counter: _unless_overfull(counter, last, 2 * census.most + _MANY))
        if further is None:
            return bulk.found(bulk.chosen(), "") if run.checkpoint.stopping else None
        bulk.listed.solve(further.indices(problem.k))
    return bulk.found(bulk.chosen(), ACCOUNT)


def _is_worth_a_census(counter: Counter, count: int) -> bool:
    bounds = counter.bounds
    # A proof may have solved them already; and any beyond the last index are infinite.
    if not len(counter.problem.solved) < count <= volume(*bounds.everything):
        return False
    if count >= _MANY or not has_levels(counter.problem, bounds.target):
        return count >= _MANY
    ends = [bounds.outermost(int(bounds.target.given.argmax()), highest) for highest in (False, True)]
    return bool(np.abs(np.array(ends) - bounds.seed).sum(axis=1).min() > _DEEP)


def _with_ties(selection: Selection, values: Array, errors: Array) -> float:
    """The distance up to which a tuple may be nearer than the last of these, or tie with it."""
    order = np.argsort(selection.target.distances(values))[: selection.count]
    return selection.radius(values) + 2 * TRUST * float(selection.target.blur(errors[order[-1:]]).sum())


def _unless_overfull(counter: Counter, radius: float, room: float) -> Census | None:
    try:
        return counter.within(radius, room)
    except Overfull:
        return None
