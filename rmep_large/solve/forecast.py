"""What ``eigs`` would do, and the memory that it would take."""

from dataclasses import dataclass, replace
from typing import Any

from ..certify.definite_problem import definite_problem
from ..core.checks import check_choice
from ..core.matrices import LazyRows
from ..core.method import Request
from ..core.problem import Problem, named_matrices, require_problem
from ..core.run import Run
from ..core.selection import Selection
from ..core.sizes import Sizes
from ..linalg.backend import SCIPY
from ..parallel.ranks import Ranks
from ..search.by_index import seconds_for
from ..search.forms import DenseForm
from ..search.slices.harvest import bytes_per_tuple
from ..transform.reductions import reductions_for, summary
from . import choice
from .piecewise import SLICE, slice_size
from .selected import selection_of
from .windows import counted

# The interpreter with NumPy, SciPy and PETSc loaded.
_PROCESS_BYTES = 130e6


@dataclass(frozen=True)
class Forecast:
    method: str
    reduction: str
    peak_bytes: int
    """Of one rank's process, the matrices included."""
    reason: str
    count: int | None
    """None for a window that cannot be counted without solving; the other figures are then those of one slice."""
    seconds: float | None = None
    """Roughly, for a window that is solved by index. Another method is taken only if it seems quicker."""
    obstacle: str = ""
    """Why the window cannot be counted."""


def forecast(
    problem: Problem,
    count: int = 6,
    target: Any = None,
    method: str = "auto",
    ranks: int = 1,
    *,
    radius: float | None = None,
    vectors: bool = True,
) -> Forecast:
    """For these arguments on so many ranks. It is not collective.

    It reads no rows that are not in memory, unless it is to count the window of a ``radius``.
    """
    require_problem(problem)
    sizes, run = Sizes.of(problem, Ranks()), Run()
    if radius is None:
        request = Request(problem, sizes, selection_of(count, target, problem)[0], vectors=vectors)
        return _for_count(request, method, ranks, None)
    window = Request(problem, sizes, Selection.window(target, radius, problem), vectors=vectors)
    number = counted(replace(window, vectors=False), run)
    asked = min(problem.size, SLICE) if number is None else max(1, number)
    plan = _for_count(replace(window, selection=Selection(window.selection.target, asked)), method, ranks, run)
    definite = definite_problem(window, run)
    seconds = None if number is None or isinstance(definite, str) else seconds_for(definite, number, ranks)
    return replace(plan, count=number, seconds=seconds, obstacle=definite if isinstance(definite, str) else "")


def _for_count(request: Request, method: str, ranks: int, examined: Run | None) -> Forecast:
    """``examined`` is a run that has read the matrices already."""
    problem, sizes = request.problem, request.sizes
    lazy = any(isinstance(matrix, LazyRows) for _, matrix in named_matrices(problem))
    if check_choice("method", method, choice.NAMES) == "auto":
        at_hand = ranks == 1 and not lazy and all(getattr(M, "owners", 1) == 1 for _, M in named_matrices(problem))
        examined = examined or (Run() if at_hand else None)
        chosen = choice.by_cost(choice.METHODS, request, SCIPY, examined)[0]
        reason = chosen.cost(request)[1]
        if examined is None and not choice.BY_NAME["by-index"].refusal(request, SCIPY):
            reason += "; by-index may replace it if the problem is definite"
    else:
        chosen, reason = choice.BY_NAME[method], "it was asked for"
    densely = sizes.tall and chosen.form(request) is DenseForm
    reduction = "truncated-svd" if densely else summary(reductions_for(request))
    item = 8 if sizes.real else 16
    held = sum(entries * (item + 4 * (not dense)) for entries, dense in zip(sizes.entries, sizes.dense, strict=True))
    peak, count = _PROCESS_BYTES + held / (ranks if lazy else 1), request.selection.count
    if method == "auto" and (examined or sizes.k == 1) and (each := slice_size(chosen, request, examined or Run())):
        peak += count * bytes_per_tuple(request, ranks, real=False)
        request, ranks = replace(request, selection=replace(request.selection, count=each)), 1
        reason += f"; in slices of {each} tuples"
    return Forecast(chosen.name, reduction, int(peak + chosen.peak_bytes(request, ranks)), reason, count)
