"""Slices on teams of ranks, and in a checkpoint."""

import signal
from collections import deque

import pytest
from numpy.testing import assert_allclose

import rmep_large as rl
from rmep_large.parallel.teams import _even_out
from rmep_large.solve import piecewise
from tests.known import paper_strings
from tests.sweeps import slow
from tests.windows.oracles import assert_vectors, assert_window, radius_for
from tests.windows.pencils import pencil


def stopping_after(number):
    return lambda step: (step.found or 0) >= number and signal.raise_signal(signal.SIGTERM)


@pytest.mark.parametrize("definite", [True, False])
def test_a_stopped_window_resumes_with_its_finished_slices(definite, tmp_path, monkeypatch):
    monkeypatch.setattr(piecewise, "SLICE", 10)
    monkeypatch.setattr(piecewise, "AT_ONCE", 12)
    (equations, exact), target = (paper_strings(150), (0, None)) if definite else (pencil("lattice"), (0.2,))
    radius, method = radius_for(exact, target, 98 if definite else 25), "by-index" if definite else "subspace"
    arguments, path, seen = (rl.Problem(equations), target, radius), tmp_path / "state.h5", []
    with pytest.raises(rl.ConvergenceError, match="SIGTERM") as stopped:
        rl.eigs_within(*arguments, method=method, checkpoint=path, callback=stopping_after(12))
    partial = stopped.value.result
    assert 0 < len(partial) < (98 if definite else 25) and partial.info.certificate == "none"
    resumed = rl.eigs_within(*arguments, method=method, checkpoint=path, callback=lambda step: seen.append(step.found))
    assert min(seen) >= len(partial) and "resumed" in resumed.info.notes[0]
    assert_window(resumed, exact, target, radius)
    assert_vectors(equations, resumed)


def test_a_checkpoint_of_values_is_no_start_for_vectors(tmp_path):
    equations, _ = paper_strings(100)
    arguments, state = (rl.Problem(equations), (0, None), 700), {"checkpoint": tmp_path / "state.h5"}
    bare = rl.eigs_within(*arguments, vectors=False, checkpoint_interval=0, **state)
    whole = rl.eigs_within(*arguments, **state)
    assert any("values only" in note for note in whole.info.notes)
    assert_allclose(whole.values[:, 0], bare.values[:, 0])
    assert_vectors(equations, whole)


def test_tasks_move_from_the_ends_of_long_hands():
    hands = [deque(range(2, 9)), deque(), deque([20, 21])]
    _even_out(hands)
    assert [list(hand) for hand in hands] == [[2, 3, 4], [5, 6, 7], [20, 21, 8]]


ON_RANKS = """
import time
from unittest import mock
import numpy as np
from mpi4py import MPI
import rmep_large as rl
from rmep_large.parallel.ranks import Ranks
from rmep_large.parallel.teams import Teams
from rmep_large.solve import piecewise
from tests.known import paper_strings
from tests.windows.oracles import *
from tests.windows.pencils import pencil
from tests.windows.test_ranks_and_restarts import stopping_after

world = MPI.COMM_WORLD
with Teams.of(Ranks(world), world.size) as teams:
    work = lambda task: time.sleep(0.05 * (world.rank == 0)) or task
    done = world.allgather([task for tasks in teams.rounds(range(30), work) for task in tasks])
assert sorted(sum(done, [])) == list(range(30)) and len(done[0]) < 30 // world.size

equations, exact = paper_strings(120)
problem, target = rl.Problem(equations), (300, None)
radius = radius_for(exact, target, 71)
for whole in (True, False):
    spectrum = rl.eigs_within(problem, target, radius, whole_vectors=whole)
    assert (spectrum.layout is None) == whole
    assert_window(spectrum, exact, target, radius)
    assert_vectors(equations, spectrum)
assert rl.count_within(problem, target, radius) == len(spectrum)
assert np.allclose(rl.eigs_by_index(problem, spectrum.indices, vectors=False).values, spectrum.values)
assert np.allclose(rl.eigs(problem, 1, ("lowest", None)).values, exact[0])

# What one rank saved, all of them resume.
if world.rank == 0:
    try:
        rl.eigs_within(problem, target, radius, comm=MPI.COMM_SELF, checkpoint=PATH, callback=stopping_after(1))
    except rl.ConvergenceError:
        print("stopped")
world.Barrier()
resumed = rl.eigs_within(problem, target, radius, checkpoint=PATH, checkpoint_interval=0)
assert_window(resumed, exact, target, radius)
assert_vectors(equations, rl.eigs_within(problem, target, radius, checkpoint=PATH))

equations, exact = pencil("lattice")
radius = radius_for(exact, (0.2,), 20)
with mock.patch.multiple(piecewise, SLICE=10, AT_ONCE=12):
    spectrum = rl.eigs_within(rl.Problem(equations), 0.2, radius, method="subspace", whole_vectors=False)
assert "slices" in spectrum.info.completeness
assert_window(spectrum, exact, (0.2,), radius)
assert_vectors(equations, spectrum)
"""


@pytest.mark.mpi
@pytest.mark.parametrize("ranks", [2, slow(3)])
def test_teams_of_ranks_share_a_window(ranks, run_on_ranks, tmp_path):
    assert run_on_ranks(f"PATH = {str(tmp_path / 'state.h5')!r}\n{ON_RANKS}", ranks).count("stopped") == 1


SPREAD = """
from petsc4py import PETSc
import rmep_large as rl
from tests.known import paper_strings
from tests.windows.oracles import *

def spread(matrix):
    petsc = PETSc.Mat().createAIJ(matrix.shape, nnz=3)
    for row in range(*petsc.getOwnershipRange()):
        petsc.setValues(row, matrix[row].indices.astype(PETSc.IntType), matrix[row].data)
    petsc.assemble()
    return petsc

equations, exact = paper_strings(90)
problem = rl.Problem([[spread(matrix) for matrix in equation] for equation in equations])
spectrum = rl.eigs_within(problem, (0, None), 400)
assert_window(spectrum, exact, (0, None), 400)
assert_vectors(equations, spectrum)
print(spectrum.layout.rows[0] == problem.equations[0][0].columns)
"""


@pytest.mark.mpi
@pytest.mark.petsc
def test_teams_take_copies_of_spread_matrices(run_on_ranks):
    assert run_on_ranks(SPREAD, 2).count("True") == 2
