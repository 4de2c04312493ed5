"""The nearest few tuples, solved one by one by the search that also proves them to be the nearest."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ...arrays import Array
from ...certify.box_bounds import BoxBounds
from ...certify.definite_problem import DefiniteProblem
from ...certify.index_boxes import IndexBoxes
from ...certify.proof import ACCOUNT
from ...core.certificate import NONE, PROOF, Certificate
from ...core.method import Found, Request
from ...core.results import Progress
from ...core.run import Run
from ...refine.bracket import Undecided
from ...refine.multi_index import Solution
from .lifting import Chosen, is_usable, tuples_of
from .listed import NAME

_INDEX_FIELDS = ("index", "low", "high")
_SOLUTION_FIELDS = ("value", "inverse", *_INDEX_FIELDS, "errors", "planes", "roundings")


def nearest_one_by_one(problem: DefiniteProblem, request: Request, run: Run) -> Found:
    """Collective."""
    count = request.selection.count
    chosen, settled, fault = _nearest(problem, request, run)
    for worker in problem.crew.workers.values():
        worker.sheets.forget_starts()
    found = tuples_of(problem, chosen, settled, request, run, 0 if fault else count - len(chosen))
    if not fault and len(found.tuples) < count:
        fault = f"the problem has only {len(chosen)} finite tuples; ask for no more"
    return replace(found, verdict=Certificate(NONE, fault) if fault else Certificate(PROOF, ACCOUNT))


def _nearest(problem: DefiniteProblem, request: Request, run: Run) -> tuple[Chosen, Array, str]:
    """The nearest indices with their tuples, whether each is usable, and why the search stopped if it did."""
    crew, selection, store = problem.crew, request.selection, run.checkpoint
    hidden = [ordering.hidden for ordering in problem.orderings]
    if (saved := store.load(NAME)) is not None:
        known = {solution.index for solution in problem.solved}
        problem.solved.extend(solution for solution in _restored(saved.small, hidden) if solution.index not in known)

    def report(found: int) -> bool:
        run.iterations += 1
        run.report(Progress(NAME, run.iterations, min(found, selection.count), selection.count))
        if store.due():
            store.save(NAME, _stored(problem.solved, hidden) if run.ranks.rank == 0 else {})
        return store.stopping

    def work() -> tuple[Chosen, Array, str]:
        search, fault = IndexBoxes(problem, BoxBounds(problem, selection.target, keeping=True), selection.count), ""
        try:
            if any(crew.perform("report", search.found) for _ in search.steps()):
                fault = store.stop_message
        except Undecided as reason:
            fault = str(reason)
        chosen = search.chosen()
        return chosen, np.array([is_usable(problem, solution) for _, solution in chosen], bool), fault

    return crew.lead(work, report=report)


def _stored(solutions: Sequence[Solution], hidden: list[int]) -> dict[str, Any]:
    """The indices are stored as the Hermitian forms number them."""
    fields = {name: np.array([getattr(s, name) for s in solutions]) for name in _SOLUTION_FIELDS}
    fields |= {name: fields[name].reshape(-1, len(hidden)) - hidden for name in _INDEX_FIELDS}
    return {"solved": len(solutions), **(fields if solutions else {})}


def _restored(small: dict[str, Any], hidden: list[int]) -> list[Solution]:
    def field(name: str, m: int) -> Any:
        return tuple((small[name][m] + hidden).tolist()) if name in _INDEX_FIELDS else small[name][m]

    return [Solution(**{name: field(name, m) for name in _SOLUTION_FIELDS}) for m in range(small.get("solved", 0))]
