"""The method for definite problems: it finds the nearest multi-indices, and solves for the tuple of each.

The search of ``certify/index_boxes.py`` is also the proof. Its work grows with k and the count, not with their product
space, and it holds no basis: only the vectors of the result.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..arrays import EPS, Array, total
from ..certify.definite_problem import DefiniteProblem, Worker, definite_problem, form_bytes, plain_refusal
from ..certify.index_boxes import IndexBoxes
from ..certify.proof import ACCOUNT, counts_window, solves_again
from ..core.certificate import NONE, PROOF, Certificate
from ..core.method import Form, Found, Method, Request
from ..core.results import Progress
from ..core.run import Run
from ..core.tuples import Tuples, lengths, unit_columns
from ..core.weights import point_of
from ..linalg.backend import Backend
from ..linalg.factorization import needs_petsc
from ..refine.bracket import Undecided
from ..refine.multi_index import Index, Solution
from ..refine.sheets import STARTS_BYTES
from .forms import GivenForm

# A value is usable if its error is this many times less than its size, or than its distance from all other tuples.
_USABLE = 100
# A search of so few seconds is worth being the surest, even where another is quicker.
_BRIEF = 1.0
# The entries of the vectors whose residuals are taken at a time.
_PIECE = 2**16
_SOLUTION_FIELDS = ("value", "inverse", "index", "low", "high", "errors", "planes", "roundings")

Chosen = Sequence[tuple[Index, Solution]]


class ByIndex(Method[Form]):
    name = "by-index"
    special = True

    def refusal(self, request: Request, backend: Backend) -> str:
        reason = plain_refusal(request)
        if not reason and needs_petsc(backend):
            reason = "it counts with LAPACK and SuperLU, not with PETSc's solvers"
        return reason and f"by-index cannot be used: {reason}; use method='auto'"

    def obstacle(self, request: Request, run: Run) -> str:
        problem = definite_problem(request, run)
        reason = problem if isinstance(problem, str) else problem.undecided.get(request.selection.count, "")
        return reason and f"by-index cannot be used: {reason}; use method='auto'"

    def cost(self, request: Request) -> tuple[float, str]:
        return math.inf, "the problem is definite, so each tuple can be found from its multi-index"

    def examined_cost(self, request: Request, run: Run) -> float:
        problem = definite_problem(request, run)
        if isinstance(problem, str) or self.obstacle(request, run):
            return math.inf
        k, count, rows = problem.k, request.selection.count, sum(n for _, n in request.sizes.shapes)
        # Seconds, as measured: a few factorizations for each tuple, against a few in all and the work on the bases.
        own = (count + 2 * k) * (4 * problem.seconds + 5e-4 * k) / min(run.ranks.size, k)
        bases = (5 * problem.seconds + 5e-7 * rows * (count + 5)) / run.ranks.size
        bases += 0.04 * 3.0 ** (k - 2) * (1 + count / 10) ** 1.5
        repeated = not counts_window(request.selection) and solves_again(problem, request.selection)
        ratio = own / (bases + repeated * own)  # The proof of another method's tuples may do all of this too.
        if own > _BRIEF:
            return ratio
        # Only counts see every copy of a tuple, and only they are blind to the grading of a matrix.
        return 0.0 if problem.graded else min(ratio, 1.0)

    def peak_bytes(self, request: Request, ranks: int, first: bool = True) -> int:
        sizes, count = request.sizes, request.selection.count
        vectors = [(8 if sizes.real else 16) * n for _, n in sizes.shapes]
        starts = sum(min(STARTS_BYTES, (count + 8) * vector) for vector in vectors) / min(ranks, sizes.k)
        return int(form_bytes(sizes, ranks) + starts + count * (sum(vectors) + max(vectors)))

    def form(self, request: Request) -> type[Form]:
        return GivenForm

    def search(self, form: Form, request: Request, run: Run, start: Found | None) -> Found:
        problem = definite_problem(request, run)
        assert isinstance(problem, DefiniteProblem)
        count = request.selection.count
        chosen, settled, fault = _nearest(problem, request, run)
        found = tuples_of(problem, chosen, settled, request.whole_vectors, run, 0 if fault else count - len(chosen))
        if not fault and len(found.tuples) < count:
            fault = f"the problem has only {len(chosen)} finite tuples; ask for no more"
        if not fault and not found.tuples.settled.all():
            fault = "the equations are so ill-conditioned that rounding errors swamp some of the tuples"
        if fault:
            problem.undecided[count] = fault.split(";")[0]
        return replace(found, verdict=Certificate(NONE, fault) if fault else Certificate(PROOF, ACCOUNT))


def _nearest(problem: DefiniteProblem, request: Request, run: Run) -> tuple[Chosen, Array, str]:
    """The nearest indices with their tuples, whether each is usable, and why the search stopped if it did."""
    crew, selection, store = problem.crew, request.selection, run.checkpoint
    if not problem.solved and (saved := store.load(ByIndex.name)) is not None:
        problem.solved.extend(_restored(saved.small))

    def report(found: int) -> bool:
        run.iterations += 1
        run.report(Progress(ByIndex.name, run.iterations, min(found, selection.count), selection.count))
        if store.due():
            store.save(ByIndex.name, _stored(problem.solved) if run.ranks.rank == 0 else {})
        return store.stopping

    def work() -> tuple[Chosen, Array, str]:
        search, fault = IndexBoxes(problem, selection.target, selection.count, keeping=True), ""
        try:
            if any(crew.perform("report", search.found) for _ in search.steps()):
                fault = store.stop_message
        except Undecided as reason:
            fault = str(reason)
        chosen = search.chosen()
        return chosen, np.array([_is_usable(problem, solution) for _, solution in chosen], bool), fault

    return crew.lead(work, report=report)


def _is_usable(problem: DefiniteProblem, solution: Solution) -> bool:
    """A zero eigenvalue has no correct digit, but is an answer if no other tuple is near."""
    if _USABLE * np.linalg.norm(solution.errors) <= np.linalg.norm(solution.value):
        return True
    steps = [_USABLE * reach * o.rising for reach, o in zip(solution.roundings, problem.orderings, strict=True)]
    below, above = (
        problem.crew.ask("count", {i: (solution.value + side * step,) for i, step in enumerate(steps)})
        for side in (-1, 1)
    )
    return below == list(solution.low) and above == [j + 1 for j in solution.high]


def tuples_of(
    problem: DefiniteProblem, chosen: Chosen, settled: Array, whole: bool | None, run: Run, infinite: int = 0
) -> Found:
    """Solved indices as tuples of the problem as given, and then up to so many infinite ones. Collective."""
    spread, workers, k = problem.spread, problem.crew.workers, problem.k
    values, errors = (np.array([getattr(s, name) for _, s in chosen]).reshape(-1, k) for name in ("value", "errors"))
    # For k = 1, each unknown that B does not touch is the vector of an infinite tuple.
    massless = spread.each(lambda i: workers[i].massless()[:infinite])[0] if infinite and k == 1 else np.empty(0, int)
    points = np.vstack([point_of(values), np.tile(np.eye(k + 1)[1], (len(massless), 1))])
    blocks: dict[int, Array] = {}

    def residuals(i: int) -> Array:
        equation = spread.mine[i]
        blocks[i] = _vectors(workers[i], chosen, massless, equation.shape[1])
        width = max(1, _PIECE // equation.shape[1])
        pieces = (slice(start, start + width) for start in range(0, len(points), width))
        return np.concatenate([[], *(equation.residuals(points[piece], blocks[i][:, piece]) for piece in pieces)])

    rho = total(spread.each(residuals))
    problem.charge(run)
    vectors, layout = spread.hand_back(blocks, whole)
    errors = np.vstack([errors, np.zeros((len(massless), k))])
    settled = np.r_[settled, np.ones(len(massless), bool)] & (rho <= np.sqrt(EPS))
    sensitivities = np.maximum(1, lengths(errors) / np.maximum(EPS * lengths(points[:, 1:]), EPS))
    tuples = Tuples(points, list(vectors), errors, settled, sensitivities)
    return Found(tuples, Certificate(NONE, "not yet tested"), "LDLᵀ counts and LU", residuals=rho, layout=layout)


def _vectors(worker: Worker, chosen: Chosen, massless: Array, n: int) -> Array:
    """One equation's unit vectors. Those that the search did not keep, and all of a multiple sheet, are made here."""
    i, kept = worker.index, worker.kept
    block = np.zeros((n, len(chosen) + len(massless)), float if worker.form.real else complex, order="F")
    block[massless, np.arange(len(chosen), block.shape[1])] = 1
    columns: dict[Solution, dict[int, list[int]]] = defaultdict(lambda: defaultdict(list))
    for c, (index, solution) in enumerate(chosen):
        columns[solution][index[i]].append(c)
    worker.sheets.forget_starts()
    for solution, by_sheet in columns.items():
        x = kept.pop(solution.index, None)
        if x is None or solution.low[i] < solution.high[i]:
            found = worker.sheets.eigenvectors(solution.value, len(by_sheet), solution.roundings[i])
        else:
            found = x[:, None]
        for x, places in zip(unit_columns(worker.form.lift(found)).T, by_sheet.values(), strict=True):
            block[:, places] = x[:, None]
    kept.clear()
    return block


def _stored(solutions: Sequence[Solution]) -> dict[str, Any]:
    fields = {name: np.array([getattr(s, name) for s in solutions]) for name in _SOLUTION_FIELDS}
    return {"solved": len(solutions), **(fields if solutions else {})}


def _restored(small: dict[str, Any]) -> list[Solution]:
    def field(name: str, m: int) -> Any:
        return tuple(small[name][m].tolist()) if name in ("index", "low", "high") else small[name][m]

    return [Solution(**{name: field(name, m) for name in _SOLUTION_FIELDS}) for m in range(small["solved"])]
