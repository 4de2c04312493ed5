"""What launched this process, found without starting MPI."""

import os
import sys
from typing import Any

from ..errors import InputError

# Set by Open MPI; by MPICH, Intel MPI and Slurm's PMI; by MVAPICH; by Cray's PALS; and by srun for one job step.
_SIZE_VARIABLES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "MV2_COMM_WORLD_SIZE", "PALS_LOCAL_SIZE", "SLURM_STEP_NUM_TASKS")


def announced_size() -> tuple[int, str]:
    """The number of ranks that a launcher announced, and the variable that says so."""
    for name in _SIZE_VARIABLES:
        if os.environ.get(name, "").isdigit():
            return int(os.environ[name]), name
    return 1, ""


def _mpi_is_running() -> bool:
    mpi = sys.modules.get("mpi4py.MPI")
    return mpi is not None and mpi.Is_initialized() and not mpi.Is_finalized()


def several_ranks() -> bool:
    """Whether this process is one of several ranks."""
    return announced_size()[0] > 1 or (_mpi_is_running() and sys.modules["mpi4py.MPI"].COMM_WORLD.size > 1)


def start_mpi() -> Any:
    """The ``mpi4py.MPI`` module, which starts MPI when first imported."""
    from mpi4py import MPI

    return MPI


def world() -> Any:
    """The communicator of all ranks, or None for a lone process."""
    size, variable = announced_size()
    if size == 1 and "PMIX_RANK" not in os.environ and not _mpi_is_running():
        return None
    try:
        mpi = start_mpi()
    except (ImportError, RuntimeError) as error:
        if size == 1:
            return None
        raise InputError(
            f"launched on {size} ranks ({variable}), but mpi4py does not load ({error}). "
            "Install mpi4py for this MPI library, or run without a launcher."
        ) from None
    if size > 1 and mpi.COMM_WORLD.size == 1:
        raise InputError(
            f"the launcher announced {size} ranks ({variable}), but {mpi.get_vendor()[0]}, which mpi4py uses, sees "
            "one: the launcher belongs to another MPI library and would run lone copies. Use the mpirun of mpi4py's "
            "library (with Slurm, srun --mpi=pmix or pmi2), or rebuild mpi4py; 'rmep doctor' shows both."
        )
    return mpi.COMM_WORLD
