"""Starts PETSc without waiting for ranks that are not in the call."""

import sys
from contextlib import suppress

from ..parallel import launch
from ..parallel.ranks import Ranks
from . import petsc


def start_within(ranks: Ranks) -> None:
    """Start PETSc on this process alone if its usual start would hang. Collective; call it before ``petsc.start``.

    PETSc's start is collective on all ranks of the job. That cannot work from a sub-communicator, nor once some
    ranks have started without the others. ``PETSc.COMM_WORLD`` is then this process, which suits the solvers: they
    name a communicator for every object.
    """
    if not launch.several_ranks() or not launch.mpi_is_running():
        return
    started = "petsc4py.PETSc" in sys.modules
    mpi = launch.start_mpi()
    together = not ranks.max(int(started)) and ranks.size == mpi.COMM_WORLD.size
    if not together and not started and petsc.is_installed():
        with suppress(ImportError):  # ``petsc.start`` reports it, with the remedy.
            import petsc4py

            petsc4py.init([], comm=mpi.COMM_SELF)
