"""Neither the size of a message nor the rounding of a processor may matter."""

import platform
import sys

import pytest

from tests.launch import launch

IN_PIECES = """
from unittest import mock
import numpy as np
from mpi4py import MPI
import rmep_large as rl
from rmep_large.parallel import messages
from rmep_large.parallel.ranks import Ranks
from rmep_large.parallel.rows import gather_rows
from tests import known

class Narrow(MPI.Intracomm):
    def Allgatherv(self, own, whole):
        assert whole[0].nbytes <= 512
        super().Allgatherv(own, whole)

    def Alltoallv(self, outgoing, incoming):
        assert max(outgoing[0].nbytes, incoming[0].nbytes) <= 600
        super().Alltoallv(outgoing, incoming)

    def allgather(self, data):
        assert isinstance(data, int) or len(data) * self.size <= 512
        return super().allgather(data)

    def bcast(self, data, root):
        assert isinstance(data, int) or len(data) <= 512
        return super().bcast(data, root)

ranks = Ranks(Narrow(MPI.COMM_WORLD))
share = lambda rank: (rank + 1j) * np.arange(3.0 * [700, 0, 2][rank]).reshape(-1, 3)
mine, everyones = share(ranks.rank), [share(rank) for rank in range(3)]
with mock.patch.object(messages, "LARGEST", 512):
    assert all(map(np.array_equal, ranks.gather(mine), everyones))
    assert np.array_equal(ranks.broadcast(mine), everyones[0])
    assert np.array_equal(gather_rows(mine, ranks), np.vstack(everyones))
    assert np.array_equal(ranks.sum(np.arange(300.0)), 3 * np.arange(300))
    thirds = [np.array_split(block, 3) for block in everyones]
    arrived = ranks.exchange(mine, list(map(len, thirds[ranks.rank])))
    assert np.array_equal(arrived, np.vstack([parts[ranks.rank] for parts in thirds]))
    equations, exact = known.paper_strings(60)
    found = rl.eigs(rl.Problem(equations), 3, (0, None), method="subspace", backend="scipy", whole_vectors=False)
    known.assert_nearest(found, exact, (0, None), 3)
    assert found.layout.gather(found.vectors)[1].shape == (60, 3)
print("done")
"""


@pytest.mark.mpi
def test_large_data_goes_in_pieces_even_if_one_rank_alone_holds_it(run_on_ranks):
    assert run_on_ranks(IN_PIECES, 3).count("done") == 3


EVERY_METHOD = """
import numpy as np
import rmep_large as rl
from tests import known
from tests.windows.oracles import assert_window

problem = rl.gallery.sturm_liouville(n=30)
for method in ("krylov-schur", "jacobi-davidson", "subspace"):
    assert known.pairing_errors(rl.eigs(problem, 6, (0, None), method=method).values, problem.exact(6)).max() < 1e-8
for sizes, target in ((6, 5), (None, 0.1)), ((45, 50), (0.1, 0.2)), ((7, 6, 6), (0.1, 0.2, 0)):
    equations, exact = known.crossing_planes(1, sizes, real=True, copies=2)
    known.assert_nearest(rl.eigs(rl.Problem(equations), 6, target), exact, target, 6)
equations, exact = known.paper_strings(400)
assert_window(rl.eigs_within(rl.Problem(equations), (0, None), 500), exact, (0, None), 500)
planted = rl.gallery.planted(300)
assert np.allclose(rl.alternate(planted, planted.value + 0.1).value, planted.value, atol=1e-4)
print("done")
"""


@pytest.mark.slow
@pytest.mark.mpi
@pytest.mark.complex_petsc
def test_ranks_whose_processors_round_differently_agree():
    job = [sys.executable, "-c", EVERY_METHOD]
    older = ["env", f"OPENBLAS_CORETYPE={'Nehalem' if platform.machine() == 'x86_64' else 'ARMV8'}"]
    done = launch([*job, ":", "-n", 1, *older, *job], ranks=2, timeout=120)
    assert done.stdout.count("done") == 3, done.stderr[-3000:]
