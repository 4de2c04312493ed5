"""What ``rmep doctor`` tries. Each probe runs in a child process, because a broken stack can crash or hang one."""

import json
import os
import signal
import subprocess
import sys
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path
from typing import Any

from ..parallel import launch, threads

# Imports from a cluster's shared file system can take most of a minute; longer than this is a hang.
PROBE_SECONDS = 90.0
_MARK = "rmep-probe "
# A child that inherited these would try to join the running job.
_JOB_VARIABLES = ("OMPI_", "PMI_", "PMIX_", "PRTE_", "MV2_COMM_", "PALS_", "MPI_LOCAL", "SLURM_STEP", "HYDI_")


def ask(probe: str, *arguments: str, launcher: Sequence[str] = ()) -> dict[str, Any]:
    """A probe's findings, or ``{"failure": why}``."""
    try:
        child = subprocess.Popen(
            [*launcher, sys.executable, "-m", __name__, probe, *arguments],
            env=_environment(),
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
            errors="replace",
        )
    except OSError as error:
        return {"failure": str(error)}
    try:
        output, messages = child.communicate(timeout=PROBE_SECONDS)
    except subprocess.TimeoutExpired:
        child.terminate()  # Unlike a kill, this lets a launcher end its ranks.
        return {"failure": f"no answer in {PROBE_SECONDS:g} s"}
    answers = [line.partition(_MARK)[2] for line in output.splitlines() if _MARK in line]
    if answers and child.returncode == 0:
        return json.loads(answers[0])
    ending = f"crashed ({signal.strsignal(-child.returncode)})" if child.returncode < 0 else "failed"
    said = " ".join(line.strip() for line in messages.splitlines() if any(map(str.isalpha, line)))
    return {"failure": f"{ending}: {said[:300]}" if said else ending}


def _environment() -> dict[str, str]:
    launched = launch.announced_size()[1] or "PMIX_RANK" in os.environ
    kept = {name: x for name, x in os.environ.items() if not (launched and name.startswith(_JOB_VARIABLES))}
    home = str(Path(__file__).resolve().parents[2])
    return kept | {
        "PYTHONPATH": os.pathsep.join(filter(None, [os.environ.get("PYTHONPATH"), home])),
        # The trial with two ranks is about the libraries, not about who runs it or on how many cores.
        "OMPI_ALLOW_RUN_AS_ROOT": "1",
        "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
        "OMPI_MCA_rmaps_base_oversubscribe": "1",
        "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    }


def _package(name: str) -> dict[str, Any]:
    module = import_module(name)
    return {"version": getattr(module, "__version__", None) or import_module("importlib.metadata").version(name)}


def _blas() -> dict[str, Any]:
    import_module("scipy.linalg")
    pools = [pool for pool in threads.thread_pools() if pool.user_api == "blas"]
    return {"libraries": [pool.info() | {"variable": threads.variable_that_sets(pool)} for pool in pools]}


def _mpi() -> dict[str, Any]:
    mpi = launch.start_mpi()
    vendor, version = mpi.get_vendor()
    return {
        "library": f"{vendor} {'.'.join(map(str, version))}",
        "mpi4py": _package("mpi4py")["version"],
        "ranks": mpi.COMM_WORLD.allreduce(1),
    }


def _petsc() -> dict[str, Any]:
    import numpy as np

    from ..linalg import petsc

    PETSc, SLEPc = petsc.start()
    return {
        "petsc": ".".join(map(str, PETSc.Sys.getVersion())),
        "slepc": ".".join(map(str, SLEPc.Sys.getVersion())),
        "complex": petsc.has_complex_scalars(),
        "bits": np.finfo(PETSc.RealType).bits,
        "index_bits": np.iinfo(PETSc.IntType).bits,
        "solvers": [name for name in ("mumps", "superlu_dist") if PETSc.Sys.hasExternalPackage(name)],
        "ranks": PETSc.COMM_WORLD.size,
    }


def _solve(backend: str) -> dict[str, Any]:
    """Two strings coupled as in the paper's first example, whose lowest tuple is (w, 0) in closed form."""
    import numpy as np

    from ..core.problem import Problem
    from ..solve.selected import eigs

    n = 12
    one = np.eye(n)
    second = 2 * one - np.eye(n, k=1) - np.eye(n, k=-1)
    found = eigs(Problem([[second, one, -one], [second, one, one]]), 1, method="krylov-schur", backend=backend)
    return {"error": float(np.linalg.norm(found.values[0] - (4 * np.sin(np.pi / (2 * n + 2)) ** 2, 0)))}


def _answer(probe: str, *arguments: str) -> dict[str, Any]:
    try:
        return globals()[f"_{probe}"](*arguments)
    except Exception as error:
        cause = error.__context__ if isinstance(error.__context__, ImportError) else error
        return {"failure": f"{type(cause).__name__}: {' '.join(str(cause).split())[:300]}"}


if __name__ == "__main__":
    sys.stdout.write(f"\n{_MARK}{json.dumps(_answer(*sys.argv[1:]))}\n")
