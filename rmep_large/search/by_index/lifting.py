"""From solved multi-indices to tuples of the problem as given, with their vectors and ρ."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from ...arrays import EPS, Array, total
from ...certify.definite_problem import DefiniteProblem, Worker
from ...core.certificate import UNTESTED
from ...core.method import Found, Request
from ...core.run import Run
from ...core.tuples import USABLE, Tuples, lengths, unit_columns
from ...core.weights import point_of
from ...refine.multi_index import Index, Solution

# The entries of the vectors whose residuals are taken at a time.
_PIECE = 2**16

Chosen = Sequence[tuple[Index, Solution]]


def is_usable(problem: DefiniteProblem, solution: Solution) -> bool:
    """A zero eigenvalue has no correct digit, but is an answer if no other tuple is near."""
    if np.linalg.norm(solution.errors) <= USABLE * np.linalg.norm(solution.value):
        return True
    steps = [reach / USABLE * o.rising for reach, o in zip(solution.roundings, problem.orderings, strict=True)]
    below, above = (
        problem.crew.ask("count", {i: (solution.value + side * step,) for i, step in enumerate(steps)})
        for side in (-1, 1)
    )
    return below == list(solution.low) and above == [j + 1 for j in solution.high]


def tuples_of(
    problem: DefiniteProblem, chosen: Chosen, settled: Array, request: Request, run: Run, infinite: int = 0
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
    vectors: Sequence[Array] = [np.empty((0, len(points)))] * k
    layout = None
    if request.vectors:
        vectors, layout = spread.hand_back(blocks, request.whole_vectors)
    errors = np.vstack([errors, np.zeros((len(massless), k))])
    settled = np.r_[settled, np.ones(len(massless), bool)] & (rho <= np.sqrt(EPS))
    sensitivities = np.maximum(1, lengths(errors) / np.maximum(EPS * lengths(points[:, 1:]), EPS))
    tuples = Tuples(points, list(vectors), errors, settled, sensitivities)
    indices = None if len(massless) else np.array([index for index, _ in chosen], int).reshape(-1, k)
    return Found(tuples, UNTESTED, "LDLᵀ counts and LU", residuals=rho, layout=layout, indices=indices)


def _vectors(worker: Worker, chosen: Chosen, massless: Array, n: int) -> Array:
    """One equation's unit vectors. Those that the search did not keep, and all of a multiple sheet, are made here."""
    i, kept = worker.index, worker.kept
    block = np.zeros((n, len(chosen) + len(massless)), float if worker.form.real else complex, order="F")
    block[massless, np.arange(len(chosen), block.shape[1])] = 1
    columns: dict[Solution, dict[int, list[int]]] = defaultdict(lambda: defaultdict(list))
    for c, (index, solution) in enumerate(chosen):
        columns[solution][index[i]].append(c)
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
