"""Many solves in one process leave nothing behind. Set RMEP_TEST_SOLVES=1000 for the long form."""

import json
import os

import pytest

from tests.launch import run_script
from tests.solve.every_method import EVERY
from tests.sweeps import slow, sweep

SOLVES = int(os.environ.get("RMEP_TEST_SOLVES", "25"))
JOB = """
import gc, json, os, sys, psutil
from tests.solve.every_method import *
method, solves = os.environ["METHOD"], int(os.environ["SOLVES"])
tall = [list(equation) for equation in np.random.default_rng(0).standard_normal((2, 3, 3, 2))]
equations = tall if method in ALTERNATING else strings((8, 7))

def state():
    gc.collect()
    process, mpi, handle = psutil.Process(), sys.modules.get("mpi4py.MPI"), 0
    if mpi:  # Communicators that were never freed push up the next one's number.
        probe = mpi.COMM_SELF.Dup()
        handle = probe.py2f()
        probe.Free()
    return np.array([process.memory_info().rss, len(gc.get_objects()), process.num_fds(), handle])

for turn in range(10 + solves):
    if turn == 10:
        before = state()
    solve_briefly(method, equations)
os.write(1, (json.dumps((state() - before).tolist()) + "\\n").encode())
"""


def assert_nothing_grows(method, ranks):
    lines = run_script(JOB, ranks, timeout=120 + SOLVES, METHOD=method, SOLVES=str(SOLVES)).splitlines()
    assert len(lines) == ranks
    for memory, objects, files, communicators in map(json.loads, lines):
        assert memory < 2**20 + 1024 * SOLVES
        assert objects < SOLVES
        assert files == communicators == 0


@pytest.mark.parametrize("method", sweep(EVERY, quick=lambda method: method in ("subspace", "krylov-schur/slepc")))
def test_one_process_does_not_grow(method):
    assert_nothing_grows(method, 1)


@pytest.mark.mpi
@pytest.mark.parametrize("method", [slow("subspace"), slow("krylov-schur"), "alternate"])
def test_ranks_do_not_grow(method):
    assert_nothing_grows(method, 2)
