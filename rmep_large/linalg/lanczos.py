"""The eigenvector of largest eigenvalue of a Hermitian operator, by SLEPc's or ARPACK's restarted Lanczos."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..arrays import Array, Product
from ..parallel.ranks import Ranks
from . import petsc
from .backend import Backend
from .eps_session import EpsSession


@dataclass(frozen=True)
class Effort:
    tolerance: float
    """On the residual, relative to the eigenvalue."""
    space: int
    restarts: int


def by_arpack(product: Product, start: Array, effort: Effort) -> Array | None:
    """The unit eigenvector, or None if it did not converge. It is real if ``start`` is, and so must ``product`` be."""
    from scipy.sparse.linalg import ArpackError, LinearOperator, eigsh

    if np.iscomplexobj(start):
        return _in_real_form(partial(by_arpack, effort=effort), product, start)
    size = len(start)
    operator = LinearOperator((size, size), product, dtype=float)
    space = min(effort.space, size)
    try:
        return eigsh(operator, 1, v0=start, ncv=space, maxiter=effort.restarts, tol=effort.tolerance)[1][:, 0]
    except ArpackError:
        return None


def by_slepc(product: Product, start: Array, effort: Effort, team: Ranks, backend: Backend) -> Array | None:
    """``by_arpack`` for this rank's entries of vectors that are spread over a team. Collective."""
    if not petsc.has_complex_scalars() and np.iscomplexobj(start):
        return _in_real_form(partial(_slepc, effort=effort, team=team, backend=backend), product, start)
    if np.iscomplexobj(start) or not petsc.has_complex_scalars():
        return _slepc(product, start, effort, team, backend)

    def real_product(z: Array) -> Array:
        image = product(z.real.copy())
        return image + 1j * product(z.imag.copy()) if team.max(int(z.imag.any())) else image

    vector = _slepc(real_product, start, effort, team, backend)
    if vector is None:
        return None
    vector = (vector * np.exp(-0.5j * np.angle(team.sum(vector @ vector)))).real
    return vector / team.norm(vector)


def _in_real_form(solve: Callable[..., Array | None], product: Product, start: Array) -> Array | None:
    """A Hermitian operator is symmetric on real and imaginary parts, with each eigenvalue twice."""

    def pairs(z: Array) -> Array:
        return np.ascontiguousarray(z, dtype=complex).view(float)

    vector = solve(lambda x: pairs(product(np.ascontiguousarray(x).view(complex))), pairs(start))
    return None if vector is None else np.ascontiguousarray(vector).view(complex)


def _slepc(product: Product, start: Array, effort: Effort, team: Ranks, backend: Backend) -> Array | None:
    size = int(team.sum(len(start)))
    with EpsSession(start, size, team, backend) as session:
        eps, kinds = session.eps, session.SLEPc.EPS
        eps.setOperators(session.matrix(product, hermitian=True))
        eps.setProblemType(kinds.ProblemType.HEP)
        eps.setTolerances(effort.tolerance, effort.restarts)
        session.configure(1, min(effort.space, size), kinds.Which.LARGEST_MAGNITUDE)
        if not session.solve() or eps.getConverged() == 0:
            return None
        eps.getEigenvector(0, session.vector)
        return session.vector.array_r.copy()
