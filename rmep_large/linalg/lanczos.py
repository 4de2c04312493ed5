"""The eigenvector of largest eigenvalue of a Hermitian operator, by SLEPc's or ARPACK's restarted Lanczos."""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..parallel.ranks import Ranks
from . import petsc
from .eigenproblem import Product
from .shell import shell_matrix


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


def by_slepc(product: Product, start: Array, effort: Effort, team: Ranks) -> Array | None:
    """``by_arpack`` for this rank's entries of vectors that are spread over a team. Collective."""
    if not petsc.has_complex_scalars() and np.iscomplexobj(start):
        return _in_real_form(partial(_slepc, effort=effort, team=team), product, start)
    if np.iscomplexobj(start) or not petsc.has_complex_scalars():
        return _slepc(product, start, effort, team)

    def real_product(z: Array) -> Array:
        image = product(z.real.copy())
        return image + 1j * product(z.imag.copy()) if team.max(int(z.imag.any())) else image

    vector = _slepc(real_product, start, effort, team)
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


def _slepc(product: Product, start: Array, effort: Effort, team: Ranks) -> Array | None:
    PETSc, SLEPc = petsc.start()
    errors: list[BaseException] = []

    def guarded(x: Array) -> Array:
        # An error is kept until the solve has ended: unwinding through PETSc would leave vectors locked.
        if not errors:
            try:
                with team.together():
                    return product(x)
            except BaseException as error:
                errors.append(error)
        return x

    size = int(team.sum(len(start)))
    with ExitStack() as stack:

        def own(thing: Any) -> Any:
            stack.callback(thing.destroy)
            return thing

        matrix = own(shell_matrix(guarded, guarded, len(start), size, team))
        vector = own(matrix.createVecRight())
        vector.array[:] = start
        eps = own(SLEPc.EPS().create(petsc.communicator(team)))
        eps.setOperators(matrix)
        eps.setProblemType(SLEPc.EPS.ProblemType.HEP)
        eps.setDimensions(1, min(effort.space, size))
        eps.setTolerances(effort.tolerance, effort.restarts)
        try:
            eps.setFromOptions()
            eps.setWhichEigenpairs(SLEPc.EPS.Which.LARGEST_MAGNITUDE)
            eps.setInitialSpace([vector])
            eps.solve()
        except PETSc.Error as error:
            errors.append(InputError(f"SLEPc failed; check the PETSc options, or use the scipy back end: {error}"))
        if errors:
            raise errors[0]
        if eps.getConverged() == 0:
            return None
        eps.getEigenvector(0, vector)
        return vector.array_r.copy()
