"""Krylov–Schur and Jacobi–Davidson on the matrix-free determinants: Stewart's and Sleijpen and van der Vorst's methods.

SLEPc or ARPACK finds the largest eigenvalues of the shifted inverse of Δ, which belong to the tuples nearest the
target. ``locking`` runs it again and again on what is left, and ``invariant`` reads the tuples from what it found.
"""

import math
from dataclasses import replace
from functools import partial

from ...core.method import Found, Method, Request
from ...core.run import Run
from ...delta.iterative import DIRECT_SIZE, GMRES_STEPS, LARGEST_CORE
from ...linalg import petsc
from ...linalg.arpack import arpack
from ...linalg.backend import Backend
from ...linalg.shell import require_scalars
from ...transform.scaling import well_conditioned
from ..dense import Dense
from ..forms import DenseForm
from .locking import Iteration, first_request, krylov_bytes, lock_nearest

# ARPACK shows nothing until it ends, so with a checkpoint it is asked for a few eigenvalues at a time.
_ARPACK_RUN = 8
# Jacobi–Davidson finds eigenvalues one by one and loses accuracy with each, so it is restarted on the rest.
_DAVIDSON_RUN = 8
# By k, the N at which it takes as long as the subspace method, with one entry of the target given and with more.
_BREAK_EVEN = {1: (300, 300), 2: (16_000, 3000), 3: (1500, 400)}
# Beyond this order the eigendecompositions of the equations take many minutes.
_LARGEST_ORDER = 5000


class KrylovSchur(Method[DenseForm]):
    name = "krylov-schur"
    remedy = Dense.remedy
    _spaces = 1
    """How many bases of long vectors the eigensolver keeps."""

    def refusal(self, request: Request, backend: Backend) -> str:
        return DenseForm.refusal(request, self.name)

    def cost(self, request: Request) -> tuple[float, str]:
        sizes, reason = request.sizes, f"with N = {request.sizes.size:,}, vectors of Δ are short enough to iterate on"
        if max(n for _, n in sizes.shapes) > _LARGEST_ORDER or (sizes.k > 2 and sizes.size > LARGEST_CORE):
            return math.inf, reason
        if not DenseForm.stands_in(request):
            return math.inf, reason
        if sizes.k == 1 and sizes.dense[0]:  # Both methods spend their time on one dense LU.
            return min(1.0, sizes.size / _BREAK_EVEN[1][0]), reason
        cost = sizes.size / _BREAK_EVEN[min(sizes.k, 3)][request.selection.target.order > 1]
        return cost + sizes.dense_svd_cost, reason

    def peak_bytes(self, request: Request, ranks: int, first: bool = True) -> int:
        sizes, order, real = request.sizes, request.selection.target.order, _is_real(request)
        N, item = sizes.size, 8 if real else 16
        pencils = order * item * sum((sizes.k + 1) * n * n for _, n in sizes.shapes)
        spaces = self._spaces * krylov_bytes(N, first_request(request.selection.count, order, real, N), 0, real)
        inner = 3 * min(N, DIRECT_SIZE) ** 2 + (N > DIRECT_SIZE) * GMRES_STEPS * N // ranks if sizes.k > 2 else 0
        return DenseForm.peak_bytes(request, item) + pencils + spaces // ranks + order * item * inner

    def form(self, request: Request) -> type[DenseForm]:
        return DenseForm

    def search(self, form: DenseForm, request: Request, run: Run, start: Found | None) -> Found:
        iteration, selection = replace(self._iteration(request, run), impatient=request.has_fallback), request.selection
        known, size, found = form.lowered(start), form.finite.square.size, None
        if selection.count < size:
            part = form.finite.then(run.ranks.decide(lambda: well_conditioned(form.finite.square)))
            found = lock_nearest(part.square, selection, iteration, run, None if known is None else part.forward(known))
        if found is not None:
            return replace(found, tuples=part.back(found.tuples))
        run.notes.append("the Krylov space would fill all N dimensions, so the problem was solved as a dense one")
        return Dense().search(form, request, run, start)

    def _iteration(self, request: Request, run: Run) -> Iteration:
        on_slepc = run.backend.name == "slepc"
        if on_slepc and not (run.backend.named or _is_real(request) or petsc.has_complex_scalars()):
            run.notes.append("this PETSc has real scalars and the work is complex, so auto chose the scipy back end")
            on_slepc = False
        if not on_slepc:
            return Iteration(self.name, arpack, arpack, _ARPACK_RUN if run.checkpoint.enabled else None)
        from ...linalg.slepc import krylov_schur

        solver = partial(krylov_schur, run.backend)
        return Iteration(self.name, solver, solver, real_only=_slepc_is_real(request))


class JacobiDavidson(KrylovSchur):
    name = "jacobi-davidson"
    _spaces = 3

    def refusal(self, request: Request, backend: Backend) -> str:
        lacking = "jacobi-davidson needs the slepc back end; install it, or use krylov-schur on scipy"
        return super().refusal(request, backend) or (lacking if backend.name == "scipy" else "")

    def cost(self, request: Request) -> tuple[float, str]:
        return math.inf, "Krylov–Schur is faster on the same operator"

    def _iteration(self, request: Request, run: Run) -> Iteration:
        from ...linalg.slepc import jacobi_davidson, krylov_schur

        real_only = _slepc_is_real(request)
        solver, check = partial(jacobi_davidson, run.backend), partial(krylov_schur, run.backend)
        return Iteration(self.name, solver, check, _DAVIDSON_RUN, True, real_only=real_only, reserve=_DAVIDSON_RUN)


def _is_real(request: Request) -> bool:
    return request.sizes.real and request.selection.target.real


def _slepc_is_real(request: Request) -> bool:
    """Whether SLEPc lacks complex arithmetic, after refusing work that it cannot do."""
    require_scalars(_is_real(request))
    petsc.require_indexable(request.sizes.size, "N, the length of the eigenvectors of Δ,")
    return not petsc.has_complex_scalars()
