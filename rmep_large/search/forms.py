"""The forms in which methods see a problem, each with the lifting and refinement of what they find there."""

from dataclasses import replace
from functools import cached_property

from ..arrays import Array, total
from ..certify.regularity import require_regular
from ..core.equation import Equation
from ..core.method import Form, Found, Request
from ..core.results import Progress
from ..core.run import Run
from ..core.tuples import Tuples
from ..parallel.ranks import Ranks
from ..refine.newton import SIMPLE, refine
from ..refine.polish import polish
from ..transform.change import Transform
from ..transform.constraints import without_constraints
from ..transform.reductions import reductions_for, suits_dense_svd
from ..transform.truncation import reduce_dense


class GivenForm(Form):
    """The problem as it is, for a method that refines its own tuples because only it has the factorizations."""

    def lift(self, found: Found) -> Found:
        return found


class DenseForm(Form):
    """Dense arrays on every rank, made square by the truncated SVD and balanced."""

    def __init__(self, request: Request, run: Run) -> None:
        super().__init__(request, run)
        run.report(Progress("reduction", run.iterations))
        self._reduced = reduce_dense(request.problem, run.ranks)
        self.square = self._reduced.balanced.square
        run.notes += self._reduced.notes

    @staticmethod
    def refusal(request: Request, method: str) -> str:
        if request.own_solve:
            what = "inverse and preconditioner belong"
        elif request.reduction == "least-squares" and request.sizes.tall:
            what = "the least-squares reduction belongs"
        else:
            return ""
        return f"{what} to the subspace method, not to {method}; use method='subspace'"

    @staticmethod
    def stands_in(request: Request) -> bool:
        """Whether ``auto`` may use it: not if the same call on the sparse matrices would solve another problem."""
        return "least-squares" not in reductions_for(request) or suits_dense_svd(request)

    @staticmethod
    def peak_bytes(request: Request, item: int) -> int:
        """Of the form and the vectors of the result, with entries of so many bytes."""
        shapes, terms = request.sizes.shapes, request.sizes.k + 1
        given = sum(terms * m * n for m, n in shapes) * (3 if request.sizes.tall else 1)
        square = sum(terms * n * n for _, n in shapes)
        return item * (given + 3 * square) + 16 * request.selection.count * sum(n for _, n in shapes)

    def finite_part(self, count: int) -> Transform:
        """The square problem without its constraints, unless its infinite tuples are among so many."""
        if count < self.square.size and count <= self._unconstrained.square.size < self.square.size:
            return self._unconstrained
        return Transform.identity(self.square)

    @cached_property
    def _unconstrained(self) -> Transform:
        return self.run.ranks.decide(lambda: without_constraints(self.square))

    def lowered(self, start: Found | None) -> Tuples | None:
        """The converged tuples of an earlier search, as tuples of the square problem."""
        if start is None or not start.tuples.settled.any():
            return None
        tuples = start.tuples.take(start.tuples.settled)
        if start.layout is not None:
            tuples = replace(tuples, vectors=list(start.layout.gather(tuple(tuples.vectors))))
        tuples = refine(self.square, self._reduced.balanced.forward(tuples), self.run.ranks)
        return tuples.take(tuples.settled)

    def lift(self, found: Found) -> Found:
        ranks, tuples = self.run.ranks, self._refined(found.tuples)
        tuples = self._reduced.balanced.back(tuples)
        if self.square.real:
            tuples = tuples.without_rounded_imaginary_parts()
        if self._reduced.reduction != "none":
            tuples = polish(self._reduced.given, tuples, self._residuals(tuples), ranks)
        return replace(found, tuples=tuples, residuals=self._residuals(tuples), reduction=self._reduced.reduction)

    def _refined(self, tuples: Tuples) -> Tuples:
        if not tuples.is_rough:
            return tuples
        run, finite = self.run, self.finite_part(1).square
        tuples = refine(self.square, tuples, run.ranks)
        if tuples.sensitivities.max() > SIMPLE or not tuples.settled.all():
            run.ranks.decide(lambda: require_regular(finite, run.rng(3), at_infinity=False))
        return tuples

    @cached_property
    def _equations(self) -> list[Equation]:
        shapes = self.request.problem.shapes
        return [Equation(i, list(terms), shapes[i], Ranks()) for i, terms in enumerate(self._reduced.given)]

    def _residuals(self, tuples: Tuples) -> Array:
        points = tuples.points

        def of_equation(i: int) -> Array:
            return self._equations[i].residuals(points, tuples.vectors[i])

        return total(self.run.ranks.spread(range(self.square.k), of_equation))
