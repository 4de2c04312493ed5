"""The doctor on stacks that are broken on purpose, by modules and launchers put first on the paths."""

import json
import sys

import pytest

from rmep_large.cli import doctor, probes
from tests.launch import ENVIRONMENT, RMEP, launch


def states(done):
    return {finding["part"]: finding["state"] for finding in json.loads(done.stdout)["findings"]}


@pytest.fixture
def plant(tmp_path, monkeypatch):
    """Makes a module of the given source shadow the real one in every probe."""
    monkeypatch.setattr(probes.os, "environ", ENVIRONMENT | {"PYTHONPATH": str(tmp_path)})
    monkeypatch.setattr(doctor, "_installed", lambda name: True)
    return lambda name, source: (tmp_path / f"{name}.py").write_text(source)


def test_the_stack_under_test_is_healthy():
    done = launch([RMEP, "doctor", "--json"])
    assert done.returncode == 0, done.stdout
    assert states(done)["scipy back end"] == states(done)["numpy"] == "ok"


def test_it_runs_with_nothing_installed():
    done = launch([sys.executable, "-S", "-m", "rmep_large", "doctor"])
    assert done.returncode == 2
    assert "pip install numpy" in done.stdout
    assert "scripts/setup" in done.stdout
    assert done.stderr == ""


def test_other_commands_send_the_user_to_it():
    done = launch([sys.executable, "-S", "-m", "rmep_large", "eigs", "gallery:mathieu"])
    assert done.returncode == 2
    assert "numpy" in done.stderr
    assert "rmep doctor" in done.stderr


@pytest.mark.parametrize(
    ("source", "words"),
    [
        ("raise ImportError('libmpi.so.12: cannot open shared object file')", "libmpi.so.12"),
        ("import os, signal; os.kill(os.getpid(), signal.SIGSEGV)", "crashed"),
        ("import os, sys; print('*** MPI_Init failed', file=sys.stderr, flush=True); os._exit(1)", "MPI_Init failed"),
    ],
)
def test_an_mpi_that_fails_or_crashes_is_reported_with_a_remedy(plant, source, words):
    plant("mpi4py", source)
    for finding in (doctor._mpi(), doctor._petsc(None)):
        assert (finding.state, words in finding.found, "mpi4py" in finding.remedy) == ("BROKEN", True, True)


def test_a_library_that_hangs_is_given_up_on(plant, monkeypatch):
    plant("mpi4py", "import signal; signal.pause()")
    monkeypatch.setattr(probes, "PROBE_SECONDS", 0.5)
    assert "no answer" in doctor._mpi().found


@pytest.mark.mpi
def test_a_launcher_that_starts_lone_copies_is_found(plant, tmp_path):
    (foreign := tmp_path / "mpirun").write_text('#!/bin/sh\nshift 2\n"$@" && "$@"\n')
    foreign.chmod(0o755)
    finding = doctor._launcher(str(foreign))
    assert (finding.state, "lone copies" in finding.found) == ("BROKEN", True)


@pytest.mark.slow
@pytest.mark.mpi
def test_under_a_launcher_it_reports_once_and_tries_that_job():
    done = launch([RMEP, "doctor"], ranks=2)
    assert done.returncode == 0, done.stdout + done.stderr
    assert done.stdout.count("this job's 2 ranks reach each other") == done.stdout.count("numpy") == 1
