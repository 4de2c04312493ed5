"""What ``eigs`` would do, and the memory that it would take."""

from dataclasses import dataclass
from typing import Any

from ..core.checks import check_choice
from ..core.matrices import LazyRows
from ..core.method import Request
from ..core.problem import Problem, named_matrices, require_problem
from ..core.run import Run
from ..core.selection import Selection
from ..core.sizes import Sizes
from ..linalg.backend import SCIPY
from ..parallel.ranks import Ranks
from ..search.forms import DenseForm
from ..transform.reductions import reductions_for, summary
from . import choice

# The interpreter with NumPy, SciPy and PETSc loaded.
_PROCESS_BYTES = 130e6


@dataclass(frozen=True)
class Forecast:
    method: str
    reduction: str
    peak_bytes: int
    """Of one rank's process, the matrices included."""
    reason: str


def forecast(problem: Problem, count: int = 6, target: Any = None, method: str = "auto", ranks: int = 1) -> Forecast:
    """For these arguments on so many ranks. It reads no rows that are not in memory, and is not collective."""
    require_problem(problem)
    sizes = Sizes.of(problem, Ranks())
    request = Request(problem, sizes, Selection.of(count, target, problem))
    lazy = any(isinstance(matrix, LazyRows) for _, matrix in named_matrices(problem))
    if check_choice("method", method, choice.NAMES) == "auto":
        at_hand = ranks == 1 and not lazy and all(getattr(M, "owners", 1) == 1 for _, M in named_matrices(problem))
        chosen = choice.by_cost(choice.METHODS, request, SCIPY, Run() if at_hand else None)[0]
        reason = chosen.cost(request)[1]
        if not at_hand and not choice.BY_NAME["by-index"].refusal(request, SCIPY):
            reason += "; by-index may replace it if the problem is definite"
    else:
        chosen, reason = choice.BY_NAME[method], "it was asked for"
    densely = sizes.tall and chosen.form(request) is DenseForm
    reduction = "truncated-svd" if densely else summary(reductions_for(request))
    item = 8 if sizes.real else 16
    held = sum(entries * (item + 4 * (not dense)) for entries, dense in zip(sizes.entries, sizes.dense, strict=True))
    peak = _PROCESS_BYTES + held / (ranks if lazy else 1) + chosen.peak_bytes(request, ranks)
    return Forecast(chosen.name, reduction, int(peak), reason)
