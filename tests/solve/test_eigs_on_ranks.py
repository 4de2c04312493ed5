"""The same tuples under mpirun, and PETSc's options reaching SLEPc."""

import pytest

from tests.launch import run_script

pytestmark = pytest.mark.mpi


@pytest.mark.complex_petsc
@pytest.mark.parametrize("ranks", [2, 3])
def test_every_method_gives_every_rank_the_same_answer(ranks):
    script = """
        import numpy as np
        from mpi4py import MPI
        import rmep_large as rl
        from tests import known

        world = MPI.COMM_WORLD
        routes = [("krylov-schur", "slepc"), ("krylov-schur", "scipy"), ("jacobi-davidson", "slepc")]
        routes += [("subspace", "auto"), ("dense", "auto")]
        cases = [(*known.paper_strings(14), (0, None), 6), (*known.paper_strings(14), (None, 0), 3)]
        for shapes, real, target in [
            ([(16, 12), (9, 9)], True, (None, 0.1)),
            ([(2, 2), (14, 11)], False, (0, 0)),
            ([(5, 4)] * 3, True, (0, None, None)),
        ]:
            equations = known.random_equations(0, shapes, real)
            cases.append((equations, known.explicit_tuples(equations), target, 3))
        for equations, exact, target, count in cases:
            for method, backend in routes:
                found = rl.eigs(rl.Problem(equations), count, target, method=method, backend=backend)
                known.assert_nearest(found, exact, target, count)
                assert found.info.ranks == world.size and found.layout is None
                for mine in (found.values, found.errors, found.residuals, *found.vectors):
                    np.testing.assert_array_equal(mine, world.bcast(mine))
        assert known.pairing_errors(rl.eig(rl.Problem(equations)).values, exact).max() < 1e-7
        print("same")
    """
    assert run_script(script, ranks, timeout=400).count("same") == ranks


@pytest.mark.petsc
@pytest.mark.parametrize("ranks", [2, 4])
def test_petsc_matrices_that_no_rank_holds_give_vectors_by_rows(ranks):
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
    assert run_script(script, ranks).count("by rows") == ranks


SOLVE = """
    import rmep_large as rl
    from tests import known

    equations, exact = known.paper_strings(30)
    try:
        known.assert_nearest(rl.eigs(rl.Problem(equations), 10, (0, None), method="{}"), exact, (0, None), 10)
        print("right")
    except (rl.InputError, rl.ConvergenceError) as error:
        print(type(error).__name__, error)
"""


@pytest.mark.complex_petsc
@pytest.mark.parametrize(
    ("method", "options", "expected"),
    [
        ("krylov-schur", "-eps_view -eps_ncv 12", ["type: krylovschur", "2 MPI processes", "(ncv): 12", "right"]),
        ("jacobi-davidson", "-eps_view", ["type: jd", "type: precond", "type: python", "2 MPI processes", "right"]),
        ("krylov-schur", "-eps_smallest_real", ["right"]),
        ("krylov-schur", "-eps_tol 1e-3", ["right"]),
        ("krylov-schur", "-eps_type power", ["InputError", "contradicts the method"]),
        ("krylov-schur", "-eps_ncv abc", ["InputError", "PETSc options"]),
        ("jacobi-davidson", "-eps_max_it 1", ["ConvergenceError", "stalled"]),
    ],
)
def test_petsc_options_reach_slepc_and_cannot_spoil_the_answer(method, options, expected):
    output = run_script(SOLVE.format(method), 2, PETSC_OPTIONS=options)
    assert [text for text in expected if text not in output] == []
