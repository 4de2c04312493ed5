"""``eigs``: the tuples nearest a target."""

import os
from typing import Any

import numpy as np

from ..core.checks import check_choice, check_own_solves, check_whole_vectors, is_real_number
from ..core.method import Request, UserSolve
from ..core.problem import Problem
from ..core.results import Spectrum
from ..core.run import Callback
from ..core.selection import Selection
from ..core.sizes import Sizes
from ..errors import InputError
from ..transform.reductions import REDUCTIONS
from .choice import NAMES
from .driver import solve
from .session import start_run


def eigs(
    problem: Problem,
    count: int = 6,
    target: Any = None,
    *,
    method: str = "auto",
    backend: str = "auto",
    tol: float | None = None,
    max_residual: float | None = None,
    seed: int = 0,
    comm: Any = None,
    reduction: str = "auto",
    inverse: UserSolve | None = None,
    preconditioner: UserSolve | None = None,
    whole_vectors: bool | None = None,
    callback: Callback | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    checkpoint_interval: float = 600.0,
) -> Spectrum:
    """The ``count`` tuples of the truncated-SVD problem nearest a target, nearest first. Collective.

    Parameters
    ----------
    target
        One entry a parameter; None leaves that parameter free. Distance is Euclidean over the given entries, and ties
        go to the smaller ‖λ‖. No target means the origin.
    method
        ``auto``, ``krylov-schur``, ``jacobi-davidson``, ``subspace``, ``dense``, or ``by-index`` for a definite
        problem.
    backend
        ``auto``, ``slepc`` or ``scipy``. A method or back end given by name is honoured or refused.
    tol
        Each tuple's estimated error must be at most ``tol * max(1, ‖λ‖)``. None asks for 1e-10, or for what
        rounding allows if that is less accurate.
    max_residual
        Pass over tuples whose ρ on the problem as given is larger.
    seed
        Fixes the random starts.
    comm
        An MPI communicator; None is all ranks.
    reduction
        How tall equations become square: ``truncated-svd``, ``least-squares``, or ``auto`` for the first wherever it
        is affordable.
    inverse, preconditioner
        For the subspace method: ``f(i, shift)`` returns a left inverse of A_i − Σ shift[s] B_is, or an approximation to
        one, as an operator or a function. Equations count from 0.
    whole_vectors
        True for whole vectors on every rank, False for rows; None follows the matrices.
    callback
        Called with a ``Progress`` after each step.
    checkpoint, checkpoint_interval
        A file to save to, every so many seconds and on SIGTERM or SIGUSR1, and to resume from if it exists.

    Raises
    ------
    InputError
        For a bad argument, a singular problem, or a job that cannot fit in memory.
    ConvergenceError
        If a tuple did not converge or a nearer one may be missing. Its ``result`` holds what was found.
    """

    def describe() -> str:
        _check_limits(tol=tol, max_residual=max_residual)
        check_own_solves(inverse, preconditioner)
        check_whole_vectors(whole_vectors)
        own = "" if inverse is None and preconditioner is None else " own_solve"
        return (
            f"{Selection.of(count, target, problem)} method={check_choice('method', method, NAMES)} "
            f"reduction={check_choice('reduction', reduction, REDUCTIONS)} max_residual={max_residual}{own}"
        )

    with start_run(
        problem,
        describe,
        comm=comm,
        backend=backend,
        seed=seed,
        callback=callback,
        checkpoint=checkpoint,
        checkpoint_interval=checkpoint_interval,
        limits=f"tol={tol} whole_vectors={whole_vectors}",
    ) as run:
        sizes, selection = Sizes.of(problem, run.ranks), Selection.of(count, target, problem)
        request = Request(
            problem, sizes, selection, reduction, tol and float(tol), whole_vectors, inverse, preconditioner
        )
        return solve(request, method, run, max_residual)


def _check_limits(**limits: Any) -> None:
    for name, value in limits.items():
        if value is not None and not (is_real_number(value) and 0 < value < np.inf):
            raise InputError(f"{name} must be a positive number, or None; got {value!r}")
