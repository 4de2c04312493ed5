"""Starts PETSc without waiting for ranks that are not in the call, and without taking over the process's signals."""

import sys
from contextlib import suppress

from ..parallel import launch
from ..parallel.ranks import Ranks
from . import petsc

# PETSc's own handler would replace the user's, and answer SIGTERM or a closed pipe with an abort and a crash report.
_ARGUMENTS = ["rmep", "-no_signal_handler"]


def start_within(ranks: Ranks) -> None:
    """Start PETSc if it is installed and has not been started. Collective; call it before ``petsc.start``.

    PETSc's start is collective on all ranks of the job. That cannot work from a sub-communicator, nor once some
    ranks have started without the others. Each process then starts alone and is its own ``PETSc.COMM_WORLD``, which
    suits the solvers: they name a communicator for every object.
    """
    started = "petsc4py.PETSc" in sys.modules
    any_started = ranks.max(int(started))
    if started or not petsc.is_installed():
        return
    with suppress(ImportError):  # ``petsc.start`` reports it, with the remedy.
        mpi = launch.start_mpi()
        import petsc4py

        together = not any_started and ranks.size == mpi.COMM_WORLD.size
        petsc4py.init(_ARGUMENTS, comm=None if together else mpi.COMM_SELF)
