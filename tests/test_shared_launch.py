"""The fixture that many MPI tests rest on reports every way in which a script can go wrong."""

import pytest

pytestmark = pytest.mark.mpi

RANK = "import os; from mpi4py import MPI; world = MPI.COMM_WORLD\n"


def test_scripts_share_their_processes_but_not_their_names_or_variables(run_on_ranks):
    report = "print(world.rank, os.getpid(), os.environ.get('WORD'), 'left' in dir())\n"
    first, second = (
        [line.split() for line in printed.splitlines()]
        for printed in (run_on_ranks(RANK + "left = 1\n" + report, 2, WORD="set"), run_on_ranks(RANK + report, 2))
    )
    assert [(rank, *rest) for rank, _, *rest in first] == [("0", "set", "True"), ("1", "set", "True")]
    assert second == [[rank, process, "None", "False"] for rank, process, *_ in first]


@pytest.mark.parametrize(
    ("fault", "timeout", "words"),
    [
        ("raise LookupError('only here')", 60, "on rank 4(.|\n)*only here"),
        pytest.param("os._exit(0)", 60, "a rank died", marks=pytest.mark.slow),
        pytest.param("world.recv()", 1, "ended within 1 s", marks=pytest.mark.slow),
    ],
    ids=["error", "death", "hang"],
)
def test_a_fault_on_one_rank_fails_the_test_while_the_others_wait(run_on_ranks, fault, timeout, words):
    """On five ranks, so as not to end a launch that other tests will want."""
    with pytest.raises(AssertionError, match=words):
        run_on_ranks(f"{RANK}if world.rank == 4: {fault}\nworld.Barrier()", 5, timeout)
