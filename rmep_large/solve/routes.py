"""Takes one call of ``eigs`` to a method, and on to the next where ``auto`` must."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..certify.regularity import SingularProblem
from ..core.problem import Problem
from ..core.results import Progress
from ..core.run import Run
from ..core.selection import Target
from ..errors import InputError
from ..linalg import petsc
from ..linalg.arpack import arpack
from ..linalg.backend import SCIPY
from ..linalg.shell import require_scalars
from ..parallel.layout import RowLayout
from ..parallel.memory import require_memory, shortfall
from ..parallel.ranks import even_split
from ..refine.newton import refine
from ..search.krylov import Method
from ..search.nearest import nearest_tuples
from ..search.subspace.method import NotLocal, Settings, subspace
from ..transform.truncation import Reduced, reduce_dense
from . import plan
from .answer import Answer, on_given_problem

# ARPACK shows nothing until it ends, so with a checkpoint it is asked for a few eigenvalues at a time.
_ARPACK_RUN = 8
# Jacobi–Davidson finds eigenvalues one by one and loses accuracy with each, so it is restarted on the rest.
_DAVIDSON_RUN = 8
# With ``max_residual``, the search stops after this many tuples for each wanted one, or this many in all if more.
_PASSED_OVER, _FEWEST_EXAMINED = 32, 512


@dataclass
class Router:
    """All methods are collective."""

    problem: Problem
    target: Target
    method: str
    reduction: str
    settings: Settings
    run: Run
    reached: str = ""
    """The method that ``auto`` has had to go on to."""

    @cached_property
    def sizes(self) -> plan.Sizes:
        return plan.Sizes.of(self.problem, self.run.ranks)

    @cached_property
    def reduced(self) -> Reduced:
        self.run.report(Progress("reduction", self.run.iterations))
        reduced = reduce_dense(self.problem, self.run.ranks)
        self.run.notes += reduced.notes
        return reduced

    @property
    def own_solve(self) -> bool:
        return self.settings.inverse is not None or self.settings.preconditioner is not None

    def fitting(self, count: int, max_residual: float) -> Answer:
        """The nearest tuples with small enough ρ: look at more and more until there are enough."""
        size = self.problem.size
        examined, most = count, min(size, max(_PASSED_OVER * count, _FEWEST_EXAMINED))
        if self.method in ("auto", "dense") and size <= 4 * _FEWEST_EXAMINED:
            most = size
        while True:
            answer = self.nearest(examined)
            # The ρ of a tuple that has not converged says nothing, so it stays in and is reported.
            passed = np.flatnonzero((answer.residuals <= max_residual) | ~answer.tuples.settled)
            if len(passed) >= count or answer.fault or examined == most:
                break
            examined = most if answer.method == "dense" else min(most, 2 * examined + 4)
        if len(passed) < count and not answer.fault:
            fault = (
                f"only {len(passed)} of the {examined} nearest tuples have ρ ≤ {max_residual:g}, and the next best has "
                f"{np.delete(answer.residuals, passed).min():.1e}; raise max_residual or lower the count"
            )
            answer = replace(answer, fault=fault)
        return answer.take(passed[:count])

    def nearest(self, count: int) -> Answer:
        """By the chosen method. If ``auto`` chose it and it fails, by the next more thorough one that is affordable."""
        method, run = self._method(count), self.run
        while True:
            successor = self._successor(method, count)
            try:
                if method == "subspace":
                    answer = self._by_subspaces(count, may_give_up=successor is not None)
                else:
                    answer = self._on_dense_matrices(method, count)
                fault = answer.fault or ("" if answer.tuples.settled.all() else "some tuples did not converge")
            except NotLocal:
                fault = "small bases could not rule out nearer tuples"
            if successor is None or not fault or run.checkpoint.stopping:
                return answer
            run.notes.append(f"auto went on from {method} to {successor}, since {fault.split(';')[0]}")
            method = self.reached = successor

    def _successor(self, method: str, count: int) -> str | None:
        sizes, backend = self.sizes, self.run.backend
        reductions = plan.choose_reductions(sizes, self.reduction, self.own_solve)
        same_problem = "least-squares" not in reductions or plan.reduces_densely(sizes, self.reduction, self.own_solve)
        if self.method != "auto" or self.own_solve or not same_problem:
            return None
        if method == "subspace" and sizes.allows_krylov:
            successor = "krylov-schur"
        elif method == "krylov-schur" and sizes.allows_dense and not (backend.named and backend.name == "slepc"):
            successor = "dense"
        else:
            return None
        return None if shortfall(self._need(successor, count), self.run.ranks) else successor

    def _method(self, count: int) -> str:
        needs_subspace = self.own_solve or (self.reduction == "least-squares" and self.sizes.tall)
        if needs_subspace and self.method not in ("auto", "subspace"):
            what = "inverse and preconditioner belong" if self.own_solve else "the least-squares reduction belongs"
            raise InputError(f"{what} to the subspace method, not to {self.method}; use method='subspace'")
        if needs_subspace or self.method != "auto":
            return "subspace" if needs_subspace else self.method
        if self.reached or self.run.checkpoint.method == "krylov-schur":
            return self.reached or "krylov-schur"
        method = plan.choose_method(self.sizes, count, self.target)[0]
        return (
            "krylov-schur"
            if method == "dense" and self.run.backend.named and self.run.backend.name == "slepc"
            else method
        )

    def _need(self, method: str, count: int) -> int:
        ranks = self.run.ranks
        sizes = replace(
            self.sizes, real=self.sizes.real and (method == "dense" or not np.iscomplexobj(self.target.point))
        )
        return plan.peak_bytes(sizes, method, count, int(self.target.given.sum()), ranks.size, first=ranks.rank == 0)

    def _by_subspaces(self, count: int, may_give_up: bool) -> Answer:
        run, sizes = self.run, self.sizes
        remedy = "Run on more nodes with mpirun, or ask for fewer tuples at a time."
        require_memory(self._need("subspace", count), f"the subspace method for {count} tuples", remedy, run.ranks)
        settings = replace(self.settings, reductions=plan.choose_reductions(sizes, self.reduction, self.own_solve))
        densely = plan.reduces_densely(sizes, self.reduction, self.own_solve)
        if may_give_up:
            settings = replace(settings, give_up_at=plan.widest_basis(sizes, count, self.target))
        if not densely:
            return self._by_left_inverses(count, settings)
        square = self.reduced.square
        settings = replace(settings, reductions=("none",) * sizes.k, whole_vectors=True)
        answer = subspace(Problem(square.terms), self.target, count, settings, run)
        tuples = answer.tuples if answer.fault else refine(square, answer.tuples, run.ranks)
        tuples = replace(tuples, settled=tuples.settled & answer.tuples.settled)
        return self._finished(replace(answer, tuples=tuples))

    def _by_left_inverses(self, count: int, settings: Settings) -> Answer:
        try:
            return subspace(self.problem, self.target, count, settings, self.run)
        except SingularProblem:
            if self.reduction != "auto" or "truncated-svd" not in settings.reductions:
                raise
        # A border that lies in a few rows can make the square problem singular although the tall one is not.
        self.run.notes.append("the truncated-SVD problem is singular, so auto took the least-squares reduction")
        self.reduction = "least-squares"
        return self._by_subspaces(count, may_give_up=False)

    def _on_dense_matrices(self, method: str, count: int) -> Answer:
        remedy = "Use eigs(…, method='subspace'), or --method subspace, whose memory grows with Σ n_i."
        require_memory(self._need(method, count), f"{method} with N = {self.sizes.size:,}", remedy, self.run.ranks)
        eigensolver = self._eigensolver(method)
        found = nearest_tuples(self.reduced.square, self.target, count, eigensolver, self.run)
        tuples = found.tuples.take(slice(count))
        return self._finished(
            Answer(tuples, np.empty(0), method, "", found.linear_solver, found.completeness, found.fault)
        )

    def _eigensolver(self, method: str) -> Method | None:
        """Also settles the back end, where ``auto`` chose one that cannot do this work."""
        run = self.run
        real = self.sizes.real and not np.iscomplexobj(self.target.point)
        if run.backend.name == "slepc" and not run.backend.named and method != "jacobi-davidson":
            if method == "dense":
                run.backend = SCIPY
            elif not real and not petsc.has_complex_scalars():
                run.backend = SCIPY
                run.notes.append(
                    "this PETSc has real scalars and the work is complex, so auto chose the scipy back end"
                )
        if run.backend.name == "scipy":
            if method == "jacobi-davidson":
                raise InputError("jacobi-davidson needs the slepc back end; install it, or use krylov-schur on scipy")
            return (
                None
                if method == "dense"
                else Method(method, arpack, arpack, _ARPACK_RUN if run.checkpoint.enabled else None)
            )
        if method == "dense":
            raise InputError(
                "the dense method runs on LAPACK, not on the slepc back end; use backend='auto' or 'scipy'"
            )
        from ..linalg.slepc import jacobi_davidson, krylov_schur

        require_scalars(real)
        petsc.require_indexable(self.sizes.size, "N, the length of the eigenvectors of Δ,")
        real_only = not petsc.has_complex_scalars()
        if method == "krylov-schur":
            return Method(method, krylov_schur, krylov_schur, real_only=real_only)
        return Method(
            method,
            jacobi_davidson,
            krylov_schur,
            _DAVIDSON_RUN,
            verify=True,
            real_only=real_only,
            reserve=_DAVIDSON_RUN,
        )

    def _finished(self, answer: Answer) -> Answer:
        """From tuples of the dense square problem to those of the problem as given, laid out like its matrices."""
        ranks = self.run.ranks
        tuples, residuals = on_given_problem(self.reduced, answer.tuples, ranks)
        answer = replace(answer, tuples=tuples, residuals=residuals, reduction=self.reduced.reduction)
        answer = answer.take(self.target.order(tuples.values, tuples.errors))
        whole = self.settings.whole_vectors
        if ranks.size == 1 or (not self.sizes.by_rows if whole is None else whole):
            return answer
        rows = tuple(
            next((M.columns for M in equation if getattr(M, "owners", 1) > 1), even_split(n, ranks.size)[ranks.rank])  # type: ignore[union-attr]
            for equation, (_, n) in zip(self.problem.equations, self.sizes.shapes, strict=True)
        )
        vectors = [x[part.start : part.stop] for x, part in zip(answer.tuples.vectors, rows, strict=True)]
        layout = RowLayout(rows, tuple(n for _, n in self.sizes.shapes), ranks)
        return replace(answer, tuples=replace(answer.tuples, vectors=vectors), layout=layout)
