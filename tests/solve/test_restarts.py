"""Real runs, killed from their own callbacks so that the moment is always the same, then resumed on other ranks."""

import contextlib
import json
import os
import shutil
import signal
import sys
import warnings

import numpy as np
import pytest

import rmep_large as rl
from rmep_large.files.state_file import read_manifest
from tests.launch import ROOT, launch
from tests.solve.every_method import RESTARTABLE, equations_for, lowest_string_tuples, solve, strings
from tests.sweeps import sweep

# Jacobi–Davidson takes four times as long as the others, and shares its checkpoints' code with Krylov–Schur.
MOSTLY_QUICK = sweep(RESTARTABLE, quick=lambda method: method != "jacobi-davidson/slepc")
QUICK_KILLS = [("subspace", "SIGKILL"), ("krylov-schur/slepc", "SIGUSR1"), ("alternate", "SIGUSR1")]

KILLED = """
import os, signal, sys
from rmep_large.files import state_file
from tests.solve.every_method import solve
method, path, fate, moment = sys.argv[1:]
steps = []

def die(*_):
    signal.raise_signal(signal.SIGKILL)

def callback(progress):
    steps.append(progress.step)
    if fate == "SIGUSR1" and len(steps) == int(moment):
        signal.raise_signal(signal.SIGUSR1)
    if fate == "SIGUSR1" and os.path.exists(path):
        die()
    if fate == "SIGKILL" and len(steps) == int(moment):
        write_array = state_file._write_array
        state_file._write_array = lambda *arguments: die(write_array(*arguments))

solve(method, checkpoint=path, checkpoint_interval=0 if fate == "SIGKILL" else 600, callback=callback)
"""

# The last rank gets SIGTERM at the step MOMENT, if that is not zero, and reports how the call ended.
ON_RANKS = """
import json, os, signal
from mpi4py import MPI
import rmep_large as rl
from tests.solve.every_method import solve
last, steps = MPI.COMM_WORLD.rank == MPI.COMM_WORLD.size - 1, []

def callback(progress):
    steps.append(progress.step)
    if last and len(steps) == int(os.environ["MOMENT"]):
        signal.raise_signal(signal.SIGTERM)

try:
    result = solve(os.environ["METHOD"], checkpoint=os.environ["STATE"], checkpoint_interval=600, callback=callback)
    report = {"homogeneous": result.homogeneous.real.tolist(), "notes": result.info.notes}
except rl.ConvergenceError as error:
    report = {"stopped": str(error), "found": type(error.result).__name__}
if last:
    print(json.dumps(report))
"""


def undisturbed(method, **keywords):
    """The result of a run in this process, and its number of steps."""
    steps = []
    return solve(method, callback=steps.append, **keywords), len(steps)


def assert_right(method, homogeneous, whole):
    homogeneous = np.real(homogeneous)
    wanted = whole.value.real if isinstance(whole, rl.Minimum) else lowest_string_tuples()
    np.testing.assert_allclose(
        homogeneous[..., 1:] / homogeneous[..., :1], wanted, rtol=1e-6 if method == "plain" else 1e-8
    )


@pytest.mark.parametrize(
    ("method", "fate"), sweep(RESTARTABLE, ["SIGUSR1", "SIGKILL"], quick=lambda *case: case in QUICK_KILLS)
)
def test_a_killed_run_resumes_with_its_work(tmp_path, method, fate):
    """SIGUSR1 saves and goes on until the kill; the other kill comes in the middle of a write."""
    whole, steps = undisturbed(method, checkpoint=tmp_path / "unused.h5")
    (tmp_path / "unused.h5").unlink(missing_ok=True)
    killed = launch([sys.executable, "-c", KILLED, method, tmp_path / "state.h5", fate, steps // 2 + 1])
    assert killed.returncode == -signal.SIGKILL, killed.stderr[-3000:]
    assert len(os.listdir(tmp_path)) == (2 if fate == "SIGKILL" else 1)
    saved = read_manifest(tmp_path / "state.h5")["scalars"]
    resumed, remaining = undisturbed(method, checkpoint=tmp_path / "state.h5")
    assert_right(method, resumed.homogeneous, whole)
    assert any("resumed" in note for note in resumed.info.notes)
    if isinstance(whole, rl.Minimum):
        assert remaining < steps
    else:  # The steps of eigs differ in size, so its work is counted in vectors.
        assert 0 < resumed.info.applications - saved["applications"] < whole.info.applications
    assert resumed.info.iterations > remaining - 3
    assert os.listdir(tmp_path) == ["state.h5"]


@pytest.mark.mpi
@pytest.mark.parametrize("method", MOSTLY_QUICK)
def test_sigterm_on_one_rank_stops_all_and_other_rank_counts_resume(run_on_ranks, tmp_path, method):
    whole, steps = undisturbed(method)
    path = tmp_path / "state.h5"
    moment = 1 if method == "starts" else steps // 3 + 1  # Starts that run side by side report in rounds.
    stopped = json.loads(run_on_ranks(ON_RANKS, 3, METHOD=method, STATE=str(path), MOMENT=str(moment)))
    assert "SIGTERM" in stopped["stopped"]
    assert stopped["found"] == type(whole).__name__
    saved = path.read_bytes()
    on_two = json.loads(run_on_ranks(ON_RANKS, 2, METHOD=method, STATE=str(path), MOMENT="0"))
    assert any("resumed" in note for note in on_two["notes"])
    assert_right(method, on_two["homogeneous"], whole)
    path.write_bytes(saved)
    assert_right(method, solve(method, checkpoint=path).homogeneous, whole)


@pytest.mark.parametrize("method", MOSTLY_QUICK)
def test_a_run_stopped_at_every_step_in_turn_still_ends_right(tmp_path, method):
    whole, steps = undisturbed(method)
    for moment in sorted({*np.linspace(1, steps, 7).astype(int)}):
        path, calls = tmp_path / f"{moment}.h5", iter(range(1, 10**9))

        def stop(_, moment=moment, calls=calls):
            if next(calls) == moment:
                signal.raise_signal(signal.SIGTERM)

        with warnings.catch_warnings(), contextlib.suppress(rl.ConvergenceError):
            warnings.filterwarnings("ignore", "SIGTERM came too late")
            solve(method, checkpoint=path, callback=stop)
        assert_right(method, solve(method, checkpoint=path).homogeneous, whole)


@pytest.mark.parametrize("method", MOSTLY_QUICK)
def test_a_finished_run_repeats_and_other_runs_are_refused(tmp_path, method):
    path = tmp_path / "state.h5"
    whole = solve(method, checkpoint=path, checkpoint_interval=0)
    assert_right(method, solve(method, checkpoint=path).homogeneous, whole)
    saved = path.read_bytes()
    other = equations_for(method)
    other[0][0] = other[0][0] * (1 + 1e-8)
    with pytest.raises(rl.InputError, match="another problem"):
        solve(method, other, checkpoint=path)
    with pytest.raises(rl.InputError, match="other arguments"):
        solve(method, checkpoint=path, **{"start" if isinstance(whole, rl.Minimum) else "target": (5.0, 1.0)})
    assert path.read_bytes() == saved
    path.write_bytes(saved[: len(saved) // 2])
    with pytest.raises(rl.InputError, match="damaged"):
        solve(method, checkpoint=path)


@pytest.mark.parametrize(("method", "sizes"), [("subspace", (90, 80)), ("krylov-schur", (16, 14))])
def test_a_search_that_the_first_release_stopped_is_resumed(tmp_path, method, sizes):
    path = shutil.copy(ROOT / "tests" / "files" / "samples" / f"{method}_checkpoint_v1.h5", tmp_path)
    found = solve(f"{method}/scipy", strings(sizes), checkpoint=path)
    assert "resumed" in found.info.notes[0]
    np.testing.assert_allclose(found.values, lowest_string_tuples(sizes=sizes), rtol=1e-8)
