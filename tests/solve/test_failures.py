"""Whatever goes wrong on one rank ends the call on all, with one message, and leaves them able to go on."""

import sys

import numpy as np
import pytest

from tests.launch import launch, run_script
from tests.solve.every_method import EVERY, solve_briefly
from tests.sweeps import sweep

PRELUDE = """
import os, sys
from mpi4py import MPI
import numpy as np, rmep_large as rl
from scipy.sparse.linalg import LinearOperator
from tests.solve.every_method import *
world, method = MPI.COMM_WORLD, os.environ.get("METHOD")
last = world.rank == world.size - 1

def fails(kind, words, call):
    try:
        call()
    except kind as error:
        messages = set(world.allgather(str(error)))
        assert len(messages) == 1 and words in str(error), messages
    else:
        raise AssertionError(f"no error with {words!r} on rank {world.rank}")

def raising_at(call, error):
    calls = iter(range(10**9))
    def maybe(*_):
        if next(calls) == call:
            raise error
    return maybe
"""


def run_afresh(source, ranks, **variables):
    """In a launch of its own, where PETSc has not started yet."""
    # A rank whose assertion fails must end the job, not leave the others waiting.
    abort = "sys.excepthook = lambda *error: (sys.__excepthook__(*error), world.Abort(1))\n"
    return run_script(PRELUDE + abort + source, ranks, timeout=90, **variables)


@pytest.mark.parametrize("method", EVERY)
def test_a_callbacks_own_error_reaches_the_caller(method):
    class Enough(Exception):
        pass

    def stop(_):
        raise Enough

    with pytest.raises(Enough):
        solve_briefly(method, callback=stop)


@pytest.mark.mpi
@pytest.mark.parametrize("method", sweep(EVERY, quick=lambda method: method != "jacobi-davidson/slepc"))
def test_errors_on_one_rank_reach_all_for_every_method(run_on_ranks, method):
    source = """
steps = []
before = solve_briefly(method, callback=steps.append)
reports = world.bcast(len(steps), root=world.size - 1)
reused = LookupError("in the callback")
for call in sorted({0, reports // 2, reports - 1}):
    callback = raising_at(call, reused) if last else None
    fails(LookupError, "in the callback", lambda: solve_briefly(method, callback=callback))

equations = small_equations_for(method)
if last:
    equations[1][2] = equations[1][2] * np.nan
fails(rl.InputError, "B22", lambda: solve_briefly(method, equations))

try:
    solve_briefly(method, callback=raising_at(0, SystemExit(4)) if last else None)
except BaseException as error:
    assert isinstance(error, SystemExit if last else RuntimeError), repr(error)

after = solve_briefly(method)
np.testing.assert_allclose(after.homogeneous, before.homogeneous, atol=1e-12)
"""
    run_on_ranks(PRELUDE + source, 3, METHOD=method)


@pytest.mark.mpi
@pytest.mark.parametrize("method", ["subspace", "alternate", "krylov-schur/scipy"])
def test_an_error_in_a_users_operator_on_one_rank_reaches_all(run_on_ranks, method):
    source = """
def with_operator(hook):
    equations = small_equations_for(method)
    M = equations[1][1]
    equations[1][1] = LinearOperator(M.shape, lambda x: hook() or M @ x, lambda y: hook() or M.T @ y, dtype=float)
    return equations
products = []
solve_briefly(method, with_operator(lambda: products.append(1)))
count = world.bcast(len(products), root=world.size - 1)
for call in sorted({0, count // 3, 2 * count // 3, count - 1}):
    hook = raising_at(call if last else -1, OSError("in the operator"))
    fails(OSError, "in the operator", lambda: solve_briefly(method, with_operator(hook)))
"""
    run_on_ranks(PRELUDE + source, 3, METHOD=method)


@pytest.mark.mpi
def test_ranks_with_different_problems_or_arguments_are_caught(run_on_ranks, tmp_path):
    source = """
import scipy.sparse as sp
def differently(words, method, **keywords):
    fails(rl.InputError, words, lambda: solve(method, **(keywords if last else {})))

nudged, dense = strings(), strings()
nudged[1][0][3, 3] *= 1 + 1e-9
dense[0][1] = dense[0][1].toarray()
differently("rank 2 was given a different problem from rank 0: its A2 has other entries", "subspace", equations=nudged)
differently("its A1 is 61 × 61, not 60 × 60", "subspace", equations=strings((61, 50)))
differently("its B11 is a dense array", "subspace", equations=dense)
differently("different problem", "eig", equations=strings((6, 5), stretch=2))
differently("different problem", "alternate", equations=equations_for("alternate")[::-1])
def lazy(M):
    return rl.LazyRows(M.shape, lambda start, stop: M[start:stop])
by_rows = [[lazy(M) for M in equation] for equation in strings(stretch=2 if last else 3)]
fails(rl.InputError, "its A2 has other entries", lambda: solve("subspace", by_rows))

shared = dict(seed=1, backend="scipy", tol=1e-6, whole_vectors=False, checkpoint=os.environ["STATE"])
for name, value in (shared | dict(count=3, target=(1, None), max_residual=0.5, reduction="least-squares")).items():
    differently("the ranks were given different", "subspace", **{name: value})
fails(rl.InputError, "the ranks were given different", lambda: solve("krylov-schur" if last else "subspace"))
for name, value in (shared | dict(start=(2, 1), starts=2, accelerate=False, maxiter=7, stop="paper")).items():
    differently("different", "alternate", **{name: value})
differently("count", "subspace", count=-1)
"""
    run_on_ranks(PRELUDE + source, 3, STATE=str(tmp_path / "state.h5"))
    assert not list(tmp_path.iterdir())


@pytest.mark.mpi
def test_sweeps_run_side_by_side_and_one_groups_failure_stays_its_own(tmp_path):
    source = """
group = world.rank // 2
comm = world.Split(group)
if group == 0:
    try:
        solve("subspace", comm=comm, callback=raising_at(0 if comm.rank else -1, LookupError()))
        raise AssertionError
    except LookupError:
        pass
for turn, method in enumerate(["subspace", "krylov-schur", "dense"][: 3 - group]):
    stretch, sizes = 1.1 + turn + group / 3, (14, 12)
    found = solve(method, strings(sizes, stretch), count=4, comm=comm, checkpoint=f"{os.environ['STATE']}{group}{turn}")
    assert found.info.ranks == comm.size
    np.testing.assert_allclose(found.values, lowest_string_tuples(4, sizes, stretch), rtol=1e-9)
assert solve("alternate", comm=comm, start=(group, 1)).converged
"""
    run_afresh(source, 3, STATE=str(tmp_path / "state"))


@pytest.mark.mpi
def test_one_rank_can_solve_alone_while_the_others_wait():
    source = """
wanted = lowest_string_tuples(2, (16, 14))
if last:
    np.testing.assert_allclose(solve_briefly("krylov-schur", comm=MPI.COMM_SELF).values, wanted, rtol=1e-9)
world.Barrier()
for method in ("krylov-schur", "subspace"):
    np.testing.assert_allclose(solve_briefly(method).values, wanted, rtol=1e-9)
"""
    run_afresh(source, 3)


@pytest.mark.mpi
def test_lone_copies_are_refused_unless_they_ask_to_be_alone():
    source = """
os.environ["SLURM_STEP_NUM_TASKS"] = "4"
for comm in (None, world):
    fails(rl.InputError, "lone copies", lambda: solve("dense", comm=comm))
assert solve("dense", comm=MPI.COMM_SELF).converged.all()
"""
    run_afresh(source, 1)


def test_a_users_signal_handler_outlives_the_start_of_petsc():
    heard = run_script("""
        import signal
        from tests.solve.every_method import solve_briefly
        signal.signal(signal.SIGTERM, lambda *_: print("heard"))
        solve_briefly("krylov-schur")
        signal.raise_signal(signal.SIGTERM)
    """)
    assert heard == "heard\n"


def test_importing_everything_starts_neither_mpi_nor_petsc():
    loaded = run_script("""
        import sys, numpy as np, rmep_large as rl
        for name in rl.__all__:
            getattr(rl, name)
        rl.eigs(rl.Problem([[np.diag([1.0, 2, 3]), np.eye(3)]]), 1, backend="scipy")
        print(*sys.modules)
    """)
    assert not np.isin(["mpi4py.MPI", "petsc4py.PETSc", "slepc4py.SLEPc"], loaded.split()).any()


INTERRUPTED = """
import signal
from rmep_large.linalg.shell import Shell
from tests.solve.every_method import solve

def interrupted_on_entry(self, *arguments, mult=Shell.mult):
    signal.raise_signal(signal.SIGINT)
    mult(self, *arguments)

signal.signal(signal.SIGINT, signal.default_int_handler)
Shell.mult = interrupted_on_entry
try:
    solve("krylov-schur/slepc")
except KeyboardInterrupt:
    print("interrupted")
"""


@pytest.mark.complex_petsc
def test_ctrl_c_while_slepc_works_leaves_petsc_in_order():
    done = launch([sys.executable, "-c", INTERRUPTED])
    assert (done.returncode, done.stdout.strip()) == (0, "interrupted"), done.stderr[-2000:]
