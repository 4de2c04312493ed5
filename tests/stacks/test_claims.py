"""The stack under test is the one that CI names in RMEP_STACK, and the library sees it as it is."""

import json
import os
import re
import sys
from importlib.metadata import version

import pytest

from tests.launch import RMEP, ROOT, launch, run_script

# Patterns for the answers of probe.py; None where the part must be absent.
CLAIMS = {
    "complex": {"petsc": "complex ", "mpi": "Open MPI "},
    "real": {"petsc": "real ", "mpi": "Open MPI "},
    "current": {"petsc": r"complex 3\.(2[5-9]|[3-9]\d)\.", "mpi": "MPICH ", "numpy": r"2\."},
    "oldest": {"petsc": None, "mpi": None, "numpy": r"1\.24\.", "python": r"3\.10\."},
}
MAIN_JOB = [RMEP, "eigs", "gallery:mathieu", "--count", "8", "--target", "any,0", "--json"]


@pytest.fixture(scope="module")
def stack():
    return json.loads(launch([sys.executable, ROOT / "scripts/support/probe.py", "json"]).stdout)


def test_every_installed_part_loads_and_is_the_one_claimed(stack):
    assert stack["faults"] == []
    assert stack["numpy"] == version("numpy")
    claimed = CLAIMS[os.environ["RMEP_STACK"]] if "RMEP_STACK" in os.environ else {}
    for part, pattern in claimed.items():
        assert stack[part] is None if pattern is None else re.match(pattern, stack[part] or ""), (part, stack[part])


def test_the_default_back_end_is_slepc_exactly_where_it_is_installed(stack):
    done = launch(MAIN_JOB)
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout)["backend"] == ("slepc" if stack["petsc"] else "scipy")


def test_slepc_by_name_is_honoured_or_refused_with_the_remedy(stack):
    done = launch([*MAIN_JOB, "--backend", "slepc"])
    if stack["petsc"]:
        assert json.loads(done.stdout)["backend"] == "slepc"
    else:
        assert (done.returncode, done.stdout) == (2, "")
        assert "slepc4py" in done.stderr and "scipy" in done.stderr


@pytest.mark.mpi
@pytest.mark.petsc
def test_the_launcher_mpi4py_and_petsc_share_one_mpi(stack):
    printed = run_script(
        """
        from mpi4py import MPI
        from rmep_large.linalg import petsc

        world = petsc.start()[0].COMM_WORLD
        if MPI.COMM_WORLD.rank == 0:
            print(MPI.COMM_WORLD.size, world.size, "complex" if petsc.has_complex_scalars() else "real")
        """,
        ranks=2,
    )
    assert printed.split() == ["2", "2", stack["petsc"].split()[0]]
