"""Solves a list of multi-indices, in slices that go to teams of ranks."""

from collections.abc import Iterator

import numpy as np

from ...arrays import Array
from ...certify.definite_problem import definite_problem, form_bytes
from ...core.method import Request
from ...core.run import Run
from ...errors import ConvergenceError
from ...refine.bracket import Undecided
from ...refine.multi_index import Index, IndexSolver, Solution, volume
from ...refine.sheets import STARTS_BYTES
from ..slices.harvest import Harvest, Slice
from ..slices.staff import Staff, staffed
from .lifting import Chosen, is_usable, tuples_of

NAME = "by-index"
# The tuples of a slice. Its fixed cost is about that of one tuple.
_SLICE = 16
# A team is worth setting up for about this many tuples.
_PER_TEAM = 8


def working_bytes(request: Request, ranks: int) -> float:
    """On one rank of a team: the definite form, the starts, and a slice's vectors as they are made and handed on."""
    sizes = request.sizes
    lengths = [n for _, n in sizes.shapes]
    vectors = [(8 if sizes.real else 16) * n for n in lengths]
    held = min(request.selection.count, _SLICE)
    starts = sum(
        min(STARTS_BYTES, min(request.selection.count + 8, n) * x) for x, n in zip(vectors, lengths, strict=True)
    )
    return form_bytes(sizes, ranks) + starts / min(ranks, sizes.k) + held * (sum(vectors) + max(vectors))


class Listed:
    """All methods are collective."""

    def __init__(self, request: Request, run: Run) -> None:
        self.request, self.run = request, run
        self.harvest = Harvest(request, run, NAME)
        self.fault = ""
        """Why it stopped before the end of a list."""
        self.harvest.resume(run.checkpoint.load(NAME))
        self.rows: dict[Index, int] = {}
        """Where the harvest has each index."""
        self._note(self.harvest.table.indices)

    def _note(self, indices: Array | None) -> Array:
        """Give rows to those that are new, and say which they are."""
        assert indices is not None
        new = []
        for m, index in enumerate(map(tuple, indices.tolist())):
            if index not in self.rows:
                self.rows[index] = len(self.rows)
                new.append(m)
        return np.array(new, int)

    def solve(self, indices: Array) -> None:
        """Add the tuples of these indices, which are in lexicographic order, to the harvest."""
        pending = indices[[tuple(index) not in self.rows for index in indices.tolist()]] if self.rows else indices
        if self.fault or not len(pending):
            return
        wanted, most = len(self.rows) + len(pending), len(pending) // _PER_TEAM
        with staffed(self.request, self.run, most, lambda size: working_bytes(self.request, size)) as staff:
            team = _Team(staff, pending, self.rows)
            size = min(_SLICE, -(-len(pending) // (4 * staff.teams.number)))
            slices = [pending[start : start + size] for start in range(0, len(pending), size)]
            for finished in staff.teams.rounds(slices, team.solved):
                self.harvest.reap(staff.teams, finished, self._new)
                if self.harvest.pause(NAME, wanted):
                    self.fault = self.run.checkpoint.stop_message
                if self.fault:
                    break
            team.forget()

    def _new(self, piece: Slice) -> Array:
        self.fault = self.fault or piece.extent
        return self._note(piece.found.indices)


class _Team:
    """Its solver lasts from slice to slice, since the tuples of one predict those of the next."""

    def __init__(self, staff: Staff, pending: Array, harvested: dict[Index, int]) -> None:
        self._staff, self._pending, self._harvested = staff, pending, harvested
        self._made: set[Index] = set()
        """The copies of multiple tuples that this team has handed in."""
        self._solver: IndexSolver | None = None

    def solved(self, indices: Array) -> Slice:
        """Its extent is the fault that ended it early, if any. Collective on the team."""
        request, run = self._staff.request, self._staff.run
        problem = definite_problem(request, run)
        if isinstance(problem, str):
            raise ConvergenceError(f"a team of ranks cannot solve its slices, since {problem}; use fewer ranks")
        if self._solver is None:
            origin = request.selection.target.point.real
            self._solver = IndexSolver(problem.crew, problem.orderings, origin, [], keeping=True)
        solver = self._solver

        def work() -> tuple[Chosen, Array, str]:
            chosen: list[tuple[Index, Solution]] = []
            fault = ""
            try:
                for index in map(tuple, indices.tolist()):
                    if index not in self._harvested and index not in self._made:
                        chosen += self._with_copies(index, solver.solve(index))
            except Undecided as reason:
                fault = str(reason)
            solver.forget_tuples()
            return chosen, np.array([is_usable(problem, solution) for _, solution in chosen], bool), fault

        chosen, settled, fault = problem.crew.lead(work)
        return Slice(tuples_of(problem, chosen, settled, request, run), fault)

    def _with_copies(self, index: Index, solution: Solution) -> Iterator[tuple[Index, Solution]]:
        """All the listed copies of a tuple go in one slice, which makes their vectors independent."""
        if volume(solution.low, solution.high) == 1:
            yield index, solution
            return
        first, last = np.searchsorted(self._pending[:, 0], (solution.low[0], solution.high[0] + 1))
        near = self._pending[first:last]
        for copy in map(tuple, near[((solution.low <= near) & (near <= solution.high)).all(1)].tolist()):
            if copy not in self._harvested and copy not in self._made:
                self._made.add(copy)
                yield copy, solution

    def forget(self) -> None:
        if self._solver is not None:
            for worker in self._solver.crew.workers.values():
                worker.sheets.forget_starts()
