"""The same tuples under mpirun, and PETSc's options reaching SLEPc."""

import pytest

from tests.launch import run_script
from tests.sweeps import slow, sweep

pytestmark = pytest.mark.mpi

ROUTES = [
    pytest.param("krylov-schur/slepc", marks=pytest.mark.complex_petsc),
    pytest.param("jacobi-davidson/slepc", marks=pytest.mark.complex_petsc),
    "krylov-schur/scipy",
    "subspace/auto",
    "dense/auto",
]
# Each is source for the equations, their tuples, a target and a count.
CASES = {
    "strings": "*known.paper_strings(14), (0, None), 6",
    "ties": "*known.paper_strings(14), (None, 0), 3",
    "tall": "*drawn([(16, 12), (9, 9)], real=True), (None, 0.1), 3",
    "fewer rows than ranks": "*drawn([(2, 2), (14, 11)], real=False), (0, 0), 3",
    "k=3": "*drawn([(5, 4)] * 3, real=True), (0, None, None), 3",
}
PRELUDE = """
        import numpy as np
        from mpi4py import MPI
        import rmep_large as rl
        from tests import known

        world = MPI.COMM_WORLD

        def drawn(shapes, real):
            equations = known.random_equations(0, shapes, real)
            return equations, known.explicit_tuples(equations)
"""


def is_quick(route, case, ranks):
    if route.startswith("jacobi-davidson"):
        return (case, ranks) == ("fewer rows than ranks", 3)
    return ranks == (2 if case in ("ties", "tall") else 3)


@pytest.mark.parametrize(("route", "case", "ranks"), sweep(ROUTES, CASES, [2, 3], quick=is_quick))
def test_every_method_gives_every_rank_the_same_answer(run_on_ranks, route, case, ranks):
    script = f"""
        equations, exact, target, count = {CASES[case]}
        method, backend = {route.split("/")}
        found = rl.eigs(rl.Problem(equations), count, target, method=method, backend=backend)
        known.assert_nearest(found, exact, target, count)
        assert found.info.ranks == world.size and found.layout is None
        for mine in (found.values, found.errors, found.residuals, *found.vectors):
            np.testing.assert_array_equal(mine, world.bcast(mine))
        print("same")
    """
    assert run_on_ranks(PRELUDE + script, ranks).count("same") == ranks


@pytest.mark.parametrize("ranks", [2, 3])
def test_every_rank_gets_the_complete_set(run_on_ranks, ranks):
    script = """
        equations, exact = drawn([(5, 4)] * 3, real=True)
        assert known.pairing_errors(rl.eig(rl.Problem(equations)).values, exact).max() < 1e-7
        print("same")
    """
    assert run_on_ranks(PRELUDE + script, ranks).count("same") == ranks


@pytest.mark.petsc
@pytest.mark.parametrize("ranks", [3, slow(2), slow(4)])
def test_petsc_matrices_that_no_rank_holds_give_vectors_by_rows(run_on_ranks, ranks):
    script = """
        import numpy as np
        from mpi4py import MPI
        from petsc4py import PETSc
        import rmep_large as rl
        from tests import known

        def spread(matrix):
            cuts = [np.linspace(0, 1, MPI.COMM_WORLD.size + 1) ** 2 * n for n in matrix.shape]
            rows, columns = (slice(*cut[MPI.COMM_WORLD.rank :][:2].astype(int)) for cut in cuts)
            local = matrix[rows]
            sizes = [(part.stop - part.start, n) for part, n in zip((rows, columns), matrix.shape)]
            return PETSc.Mat().createAIJ(sizes, csr=(local.indptr, local.indices, local.data))

        for n, extra, method in [(3000, 0, "subspace"), (3000, 3, "subspace"), (40, 2, "krylov-schur")]:
            equations, exact = known.strings((n, n + 10), [[1.0, -1.0], [1.0, 1.3]])
            equations = known.with_repeated_rows(equations, extra) if extra else equations
            matrices = [[spread(matrix) for matrix in row] for row in equations]
            found = rl.eigs(rl.Problem(matrices), 5, (0, None), method=method)
            known.assert_nearest(found, exact, (0, None), 5)
            assert list(found.layout.rows) == [range(*row[0].getOwnershipRangeColumn()) for row in matrices]
            x = found.layout.gather(found.vectors)[0][:, 0]
            mode = np.sin(np.pi * np.arange(1, n + 1) / (n + 1))
            assert abs(x @ mode) / np.linalg.norm(mode) > 1 - 1e-10
        print("by rows")
    """
    assert run_on_ranks(script, ranks).count("by rows") == ranks


SOLVE = """
import rmep_large as rl
from tests import known

def solve(method):
    equations, exact = known.paper_strings(18)
    try:
        known.assert_nearest(rl.eigs(rl.Problem(equations), 10, (0, None), method=method), exact, (0, None), 10)
        print("right")
    except (rl.InputError, rl.ConvergenceError) as error:
        print(type(error).__name__, error)
"""


@pytest.mark.complex_petsc
def test_petsc_options_in_the_environment_reach_slepc():
    output = run_script(SOLVE + "solve('krylov-schur')", 2, PETSC_OPTIONS="-eps_view -eps_ncv 12")
    assert [text for text in ["type: krylovschur", "2 MPI processes", "(ncv): 12", "right"] if text not in output] == []


@pytest.mark.complex_petsc
@pytest.mark.parametrize(
    ("method", "options", "expected"),
    [
        ("jacobi-davidson", "-eps_view", ["type: jd", "type: precond", "type: python", "2 MPI processes", "right"]),
        ("krylov-schur", "-eps_smallest_real", ["right"]),
        ("krylov-schur", "-eps_tol 1e-3", ["right"]),
        ("krylov-schur", "-eps_type power", ["InputError", "contradicts the method"]),
        ("krylov-schur", "-eps_ncv abc", ["InputError", "PETSc options"]),
        ("jacobi-davidson", "-eps_max_it 1", ["ConvergenceError", "stalled"]),
    ],
)
def test_petsc_options_reach_slepc_and_cannot_spoil_the_answer(run_on_ranks, method, options, expected):
    script = f"""
from rmep_large.linalg import petsc
database = petsc.start()[0].Options()
database.insertString({options!r})
solve({method!r})
database.delValue({options.split()[0]!r})
"""
    output = run_on_ranks(SOLVE + script, 2)
    assert [text for text in expected if text not in output] == []
