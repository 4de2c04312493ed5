"""Chooses the solver for a square linear system."""

import ctypes
import sys
from typing import Any

import numpy as np

from ..arrays import Array
from ..parallel.ranks import Ranks
from . import petsc_lu
from .backend import Backend
from .blocked_band import blocked_band_lu
from .dense_lu import DenseLU
from .lu import Factorization, with_diagonal
from .partitioned_lu import partitioned_lu
from .structured_lu import structured_lu, superlu

# With more stored entries than this, the work arrays of a factorization are worth handing back to the system.
LARGE_MATRIX = 1_000_000


def factorize(
    matrix: Any, team: Ranks, backend: Backend, places: Array | None = None, leading: int = 0
) -> Factorization:
    """Factorize the matrix of which this rank holds the rows ``matrix``, an array or canonical CSR. Collective.

    ``places`` may say how to sort this rank's unknowns so that the matrix becomes banded, and ``leading`` how many of
    them are the residuals of an augmented system.
    Raises ``SingularMatrix`` on all ranks at a zero pivot or if no pivoting makes the factors stable, and
    ``MemoryError`` if they do not fit.
    """
    large = matrix.size > LARGE_MATRIX
    if large:
        _return_free_memory()
    factors = _factorize(matrix, team, backend, places, leading)
    if large:
        _return_free_memory()
    return factors


def _factorize(matrix: Any, team: Ranks, backend: Backend, places: Array | None, leading: int) -> Factorization:
    sparse = not isinstance(matrix, np.ndarray)
    if needs_petsc(backend):
        return _by_petsc(matrix, team, backend, places, may_be_banded=sparse)
    if team.size > 1:
        return partitioned_lu(matrix, team, places, leading) or _by_petsc(
            matrix, team, backend, places, may_be_banded=sparse
        )
    if not sparse:
        return DenseLU(matrix).regular()
    structured = structured_lu(matrix, places)
    if structured is not None:
        return structured
    if backend.name == "slepc":
        return _by_petsc(matrix, team, backend, places, may_be_banded=False)
    return superlu(with_diagonal(matrix))


def _by_petsc(matrix: Any, team: Ranks, backend: Backend, places: Array | None, may_be_banded: bool) -> Factorization:
    backend.record_petsc_work()
    blocked = blocked_band_lu(matrix, team, places) if may_be_banded else None
    return blocked or petsc_lu.petsc_lu(matrix, team)


def needs_petsc(backend: Backend) -> bool:
    """Whether the user asked for PETSc's solvers, by naming the back end or by setting their options."""
    return backend.name == "slepc" and (backend.named or bool(petsc_lu.solver_options()))


def solves_across_ranks(backend: Backend) -> bool:
    """Whether one linear system can be spread over several ranks."""
    return backend.name == "slepc" and petsc_lu.solves_across_ranks()


def _return_free_memory() -> None:
    """Some MPI libraries stop glibc from ever doing so itself, and each factorization would then add to the peak."""
    if sys.platform == "linux" and hasattr(library := ctypes.CDLL(None), "malloc_trim"):
        library.malloc_trim(0)
