"""The method for definite problems: it finds the multi-indices that are asked for, and solves for the tuple of each.

The counts that find the indices are also the proof. The work grows with k and the count, not with their product space,
and no basis is held. A few tuples are found ``one_by_one``. Many are first listed by a census, and solved ``in_bulk``.
"""

import math
from dataclasses import replace

from ...certify.definite_problem import DefiniteProblem, definite_problem, plain_refusal
from ...certify.full_window import counts_window
from ...certify.proof import solves_again
from ...core.certificate import NONE, Certificate
from ...core.method import Form, Found, Method, Request
from ...core.run import Run
from ...linalg.backend import Backend
from ...linalg.factorization import needs_petsc
from ..forms import GivenForm
from ..slices.harvest import bytes_per_tuple
from .in_bulk import nearest_in_bulk, window_in_bulk
from .listed import NAME, working_bytes
from .one_by_one import nearest_one_by_one

# A search of so few seconds is worth being the surest, even where another is quicker.
_BRIEF = 1.0


class ByIndex(Method[Form]):
    name = NAME
    remedy = "Ask for values only, with vectors=False or --values-only, or for fewer tuples at a time."
    special = True
    keeps_to_reach = True
    needs_no_slices = True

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
        own = seconds_for(problem, count, run.ranks.size)
        bases = (5 * problem.seconds + 5e-7 * rows * (count + 5)) / run.ranks.size
        bases += 0.04 * 3.0 ** (k - 2) * (1 + count / 10) ** 1.5
        repeated = not counts_window(request.selection) and solves_again(problem, request.selection)
        ratio = own / (bases + repeated * own)  # The proof of another method's tuples may do all of this too.
        if own > _BRIEF:
            return ratio
        # Only counts see every copy of a tuple, and only they are blind to the grading of a matrix.
        return 0.0 if problem.graded else min(ratio, 1.0)

    def peak_bytes(self, request: Request, ranks: int, first: bool = True) -> int:
        """A window's own tuples are reckoned with once they have been counted."""
        if request.selection.bounded:
            request = replace(request, selection=replace(request.selection, count=1))
        result = request.selection.count * bytes_per_tuple(request, ranks, request.sizes.real)
        return int(working_bytes(request, ranks) + result)

    def form(self, request: Request) -> type[Form]:
        return GivenForm

    def search(self, form: Form, request: Request, run: Run, start: Found | None) -> Found:
        problem = definite_problem(request, run)
        assert isinstance(problem, DefiniteProblem)
        if request.selection.bounded:
            found = window_in_bulk(problem, request, run)
        else:
            found = nearest_in_bulk(problem, request, run) or nearest_one_by_one(problem, request, run)
        if found.certificate.holds and not found.tuples.settled.all():
            fault = "the equations are so ill-conditioned that rounding errors swamp some of the tuples"
            found = replace(found, verdict=Certificate(NONE, fault))
        if not found.certificate.holds:
            problem.undecided[request.selection.count] = found.certificate.account.split(";")[0]
        return found if problem.is_right_definite else replace(found, indices=None)


def seconds_for(problem: DefiniteProblem, count: int, ranks: int) -> float:
    """About how long so many tuples take: a few factorizations each. Few share the ranks by equations."""
    k = problem.k
    return (count + 2 * k) * (4 * problem.seconds + 5e-4 * k) / min(ranks, max(k, count / 8))
