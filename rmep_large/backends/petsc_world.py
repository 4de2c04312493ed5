"""Starts PETSc without waiting for ranks that are not in the call, and without taking over the process's signals."""

import os
import re
import sys
from contextlib import suppress

from ..errors import InputError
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
    _require_options_files()
    if not any_started:
        ranks.check()
    with suppress(ImportError):  # ``petsc.start`` reports it, with the remedy.
        mpi = launch.start_mpi()
        import petsc4py

        together = not any_started and ranks.size == mpi.COMM_WORLD.size
        try:
            petsc4py.init(_ARGUMENTS, comm=None if together else mpi.COMM_SELF)
        except RuntimeError as error:
            raise InputError(f"PETSc did not start ({error}); check the PETSc options, or run 'rmep doctor'") from None


def _require_options_files() -> None:
    """PETSc opens these on one rank, and if it cannot, leaves the others waiting."""
    for _, name in re.findall(
        r"""-options_file(?:_yaml)?\s+(["']?)(.+?)\1(?=\s|$)""", os.environ.get("PETSC_OPTIONS", "")
    ):
        if "${" not in name and not os.access(os.path.expanduser(name), os.R_OK):
            raise InputError(f"the PETSc options name the file {name}, which cannot be read; check the path")
