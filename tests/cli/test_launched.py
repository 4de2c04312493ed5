"""The command under launchers, right and wrong."""

import json
import sys

import numpy as np
import pytest

import rmep_large as rl
from tests.launch import RMEP, launch
from tests.solve.every_method import lowest_string_tuples, strings
from tests.sweeps import slow

SMALL = "gallery:mathieu,n=8"


def messages(done):
    assert "Traceback" not in done.stderr
    return [line for line in done.stderr.splitlines() if line.startswith("rmep:")]


@pytest.mark.mpi
@pytest.mark.parametrize("method", ["subspace", slow("krylov-schur")])
def test_three_ranks_print_once_and_write_whole_vectors(tmp_path, method):
    equations = strings()
    rl.save(tmp_path / "p.h5", rl.Problem(equations))
    words = ["--count", 5, "--target", "0,any", "--method", method, "--json", "--out", tmp_path / "r.h5"]
    done = launch([RMEP, "eigs", tmp_path / "p.h5", *words], ranks=3)
    assert (done.returncode, json.loads(done.stdout)["ranks"]) == (0, 3), done.stderr
    saved = rl.load_result(tmp_path / "r.h5")
    np.testing.assert_allclose(saved.values, lowest_string_tuples(5), rtol=1e-9)
    for (A, B, C), x in zip(equations, saved.vectors, strict=True):
        np.testing.assert_allclose(np.linalg.norm(x, axis=0), 1)
        np.testing.assert_allclose(A @ x, (B @ x) * saved.values[:, 0] + (C @ x) * saved.values[:, 1], atol=1e-5)


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("first", "second", "cause"),
    [
        slow("eigs absent.mat", "eigs absent.mat", "absent.mat"),
        slow(f"eigs {SMALL} --count many", f"eigs {SMALL} --count many", "--count"),
        (f"eigs {SMALL}", f"eigs {SMALL} --count many", "--count"),
        (f"eigs {SMALL}", "eigs absent.mat", "absent.mat"),
        slow(f"eigs {SMALL}", f"eigs {SMALL},alpha=3", "different problem"),
        slow(f"eigs {SMALL}", f"eigs {SMALL} --json", "different --json"),
        slow(f"eigs {SMALL}", f"eig {SMALL}", "different commands"),
    ],
)
def test_a_fault_on_any_rank_is_one_message(first, second, cause):
    done = launch(["mpirun", "-n", 1, RMEP, *first.split(), ":", "-n", 2, RMEP, *second.split()], timeout=90)
    assert (done.returncode, done.stdout, [cause in line for line in messages(done)]) == (2, "", [True])


@pytest.mark.mpi
@pytest.mark.petsc
def test_a_missing_file_of_petsc_options_does_not_hang_the_job(tmp_path):
    done = launch([RMEP, "eigs", SMALL, "--petsc", f"-options_file {tmp_path / 'absent'}"], ranks=2, timeout=90)
    assert (done.returncode, ["absent" in line for line in messages(done)]) == (2, [True])


@pytest.mark.mpi
def test_help_is_printed_once():
    assert launch([RMEP, "--help"], ranks=2).stdout.count("usage:") == 1


@pytest.mark.mpi
def test_an_internal_error_on_one_rank_shows_that_ranks_traceback_once():
    source = """
import sys
from rmep_large.cli import main
from rmep_large.gallery import registry
from rmep_large.parallel.launch import announced_rank
def faulty_step(_):
    return 1 / 0
if announced_rank() == 1:
    registry.build = faulty_step
sys.exit(main())
"""
    done = launch([sys.executable, "-c", source, "eig", SMALL], ranks=3, timeout=90)
    assert (done.returncode, done.stderr.count("Traceback"), "faulty_step" in done.stderr) == (1, 1, True)


@pytest.mark.parametrize(
    "variables",
    [
        {"PMI_SIZE": "4", "MV2_COMM_WORLD_SIZE": "4"},
        {"SLURM_STEP_NUM_TASKS": "2", "SLURM_PROCID": "0"},
        {"PALS_RANKID": "1", "PALS_LOCAL_SIZE": "1"},
    ],
)
def test_a_launcher_that_would_run_lone_copies_is_refused(variables):
    done = launch([RMEP, "eig", SMALL], **variables)
    assert (done.returncode, done.stdout, ["MPI library" in line for line in messages(done)]) == (2, "", [True])


@pytest.mark.parametrize("step", [{}, {"SLURM_STEP_NUM_TASKS": "1"}])
def test_one_process_inside_a_slurm_allocation_works(step):
    allocation = {"SLURM_JOB_ID": "7", "SLURM_NTASKS": "64", "SLURM_NPROCS": "64", "SLURM_PROCID": "0"}
    done = launch([RMEP, "eigs", SMALL, "--json"], **allocation, **step)
    assert (done.returncode, json.loads(done.stdout)["ranks"]) == (0, 1)
