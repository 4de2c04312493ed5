"""Starts PETSc and SLEPc when first needed."""

import sys
from functools import cache
from importlib.util import find_spec
from typing import Any

import numpy as np

from ..errors import InputError
from ..parallel.launch import start_mpi
from ..parallel.ranks import Ranks

# PETSc would otherwise replace the user's signal handlers with one that aborts.
ARGUMENTS = ["rmep", "-no_signal_handler"]
_PACKAGES = ("mpi4py", "petsc4py", "slepc4py")


def is_installed() -> bool:
    return all(find_spec(name) is not None for name in _PACKAGES)


@cache
def start() -> tuple[Any, Any]:
    """The ``PETSc`` and ``SLEPc`` modules. Options come from ``PETSC_OPTIONS``, never from ``sys.argv``."""
    try:
        start_mpi()  # First, so that mpi4py and not PETSc owns MPI and ends it last.
        import petsc4py
        import slepc4py

        if "petsc4py.PETSc" not in sys.modules:
            petsc4py.init(ARGUMENTS)
        if "slepc4py.SLEPc" not in sys.modules:
            slepc4py.init([])
        from petsc4py import PETSc
        from slepc4py import SLEPc
    except ImportError as error:
        raise InputError(
            f"the slepc back end needs mpi4py, petsc4py and slepc4py, but: {error}. Run scripts/setup, or use the "
            "scipy back end; 'rmep doctor' shows what was found."
        ) from None
    return PETSc, SLEPc


def has_complex_scalars() -> bool:
    return np.dtype(start()[0].ScalarType).kind == "c"


def communicator(ranks: Ranks) -> Any:
    """The communicator for PETSc objects on these ranks."""
    return start()[0].COMM_SELF if ranks.size == 1 else ranks.comm


def require_indexable(size: int, what: str) -> None:
    """Refuse a size that PETSc's index type cannot hold."""
    index = np.iinfo(start()[0].IntType)
    if size > index.max:
        raise InputError(
            f"{what} is {size:,}, beyond the {index.bits}-bit indices of this PETSc (at most {index.max:,}). "
            "Use a PETSc configured --with-64-bit-indices."
        )
