"""SLEPc's Krylov–Schur and Jacobi–Davidson. Both read unprefixed PETSc options, such as ``-eps_monitor``."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InputError
from . import petsc
from .backend import Backend
from .eigenproblem import RESTARTS, Eigenproblem, Watcher, space_size
from .eps_session import EpsSession
from .shell import Shell, require_scalars

# The preconditioner is nearly exact, so a few GMRES steps make a good correction.
_CORRECTION_STEPS = 2
# The space of Jacobi–Davidson, and what a restart keeps of it. SLEPc's smaller defaults take twice the steps.
_DAVIDSON_SPACE, _KEPT = 48, 16
# Jacobi–Davidson takes about ten steps an eigenvalue; this many means that it has stalled.
_STEPS_PER_EIGENVALUE = 40


def krylov_schur(
    backend: Backend, problem: Eigenproblem, count: int, tol: float, watch: Watcher
) -> Iterator[tuple[complex, Array]]:
    """With ``backend`` bound, an ``Eigensolver``. slepc4py has no shell transformation, so it is given D⁻¹ E."""
    _, SLEPc = petsc.start()
    with _Session(problem, watch, backend) as session:
        eps = session.eps
        eps.setOperators(session.matrix(problem.inverted))
        eps.setProblemType(SLEPc.EPS.ProblemType.NHEP)
        eps.setTolerances(tol, RESTARTS)
        session.configure_as(
            "krylovschur", count, session.space(space_size(count, problem.size)), SLEPc.EPS.Which.LARGEST_MAGNITUDE
        )
        session.solve()
        yield from session.converged(lambda theta: theta)


def jacobi_davidson(
    backend: Backend, problem: Eigenproblem, count: int, tol: float, watch: Watcher
) -> Iterator[tuple[complex, Array]]:
    """With ``backend`` bound, an ``Eigensolver`` on the pencil itself, with the shifted inverse as preconditioner."""
    PETSc, SLEPc = petsc.start()
    with _Session(problem, watch, backend) as session:
        eps = session.eps
        # SLEPc divides the residual by |η| alone, so E must have unit size on the wanted vectors.
        sample = problem.inverted(problem.inverted(problem.start))
        scale = problem.ranks.norm(problem.right(sample)) / problem.ranks.norm(sample)
        eps.setOperators(
            session.matrix(lambda z: problem.left(z) / scale), session.matrix(lambda z: problem.right(z) / scale)
        )
        eps.setProblemType(SLEPc.EPS.ProblemType.GNHEP)
        eps.setTolerances(tol, _STEPS_PER_EIGENVALUE * (count + 2))
        transformation = session.own(eps.getST())
        transformation.setType(SLEPc.ST.Type.PRECOND)
        transformation.setMatMode(SLEPc.ST.MatMode.SHELL)
        correction = session.own(transformation.getKSP())
        correction.setType(PETSc.KSP.Type.GMRES)
        correction.setTolerances(max_it=_CORRECTION_STEPS)
        preconditioner = Shell(session.guarded(lambda z: problem.precondition(z) * scale))
        pc = session.own(correction.getPC())
        pc.setType(PETSc.PC.Type.PYTHON)
        pc.setPythonContext(preconditioner)
        eps.setType("jd")
        space = session.space(count + _DAVIDSON_SPACE)
        eps.setJDRestart(max(1, min(_KEPT, space // 4)), min(1, space // 8))
        eps.setJDInitialSize(max(1, min(_KEPT, space // 4)))
        session.configure_as("jd", count, space, SLEPc.EPS.Which.TARGET_MAGNITUDE)
        eps.setTarget(0.0)
        if not session.solve():
            return
        if eps.getIterationNumber() > 1 and not preconditioner.calls and not PETSc.Options().hasName("st_pc_type"):
            raise InputError("this SLEPc dropped Jacobi–Davidson's preconditioner; use the krylov-schur method")
        yield from session.converged(lambda eta: 1 / eta if eta else np.inf)


class _Session(EpsSession):
    """An EPS for an ``Eigenproblem``, which reports its progress and stops at the first error."""

    def __init__(self, problem: Eigenproblem, watch: Watcher, backend: Backend) -> None:
        require_scalars(problem.real)
        super().__init__(problem.start, problem.size, problem.ranks, backend)
        self.watch = watch

    def space(self, default: int) -> int:
        """A space set by the user limits each run; the caller runs again until it has enough."""
        return min(self.size, self.call(lambda: self.PETSc.Options().getInt("eps_ncv", default)))

    def configure_as(self, kind: str, count: int, space: int, which: Any) -> None:
        eps = self.eps
        eps.setType(kind)
        eps.setMonitor(lambda _, __, converged, *___: self.attempt(lambda: self._report(converged)))
        eps.setStoppingTest(self._reason_to_stop)
        self.configure(max(1, min(count, 2 * space // 3)), space, which)
        if eps.getType() != kind:
            raise InputError(f"the PETSc option -eps_type {eps.getType()} contradicts the method; remove the option")

    def _reason_to_stop(self, _: Any, step: int, limit: int, converged: int, wanted: int) -> int:
        reasons = self.SLEPc.EPS.ConvergedReason
        if converged >= wanted:
            return reasons.CONVERGED_TOL
        return reasons.DIVERGED_ITS if self.error or step >= limit else reasons.CONVERGED_ITERATING

    def _report(self, converged: int) -> None:
        self.watch(converged, lambda: self._schur_vectors(converged))

    def _schur_vectors(self, count: int) -> Iterator[Array]:
        basis = self.own(self.eps.getBV())
        for j in range(count):
            self.ranks.check()
            basis.copyVec(j, self.vector)
            yield self.vector.array_r.copy()

    def converged(self, theta_of: Callable[[complex], complex]) -> Iterator[tuple[complex, Array]]:
        """The basis is read in place, one vector at a time: a copy of it would double the peak memory."""
        count = self.eps.getConverged()
        values = [theta_of(complex(self.eps.getEigenvalue(j))) for j in range(count)]
        yield from zip(values, self._schur_vectors(count), strict=True)
