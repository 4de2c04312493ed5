import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import rmep_large as rl
from rmep_large.core.spread import distribute
from rmep_large.linalg.backend import SCIPY
from rmep_large.parallel.groups import assign_groups
from rmep_large.parallel.ranks import Ranks
from tests.known import as_array, normal
from tests.sparse_problems import as_petsc, scattered
from tests.sweeps import slow


@given(st.lists(st.tuples(st.floats(1, 100), st.integers(1, 5)), min_size=1, max_size=5), st.integers(1, 12))
def test_every_equation_gets_a_group_and_no_rank_that_could_work_is_idle(equations, size):
    costs, limits = zip(*equations, strict=True)
    groups = assign_groups(costs, limits, size)
    assert all(1 <= len(group) <= limit for group, limit in zip(groups, limits, strict=True))
    assert {rank for group in groups for rank in group} == set(range(min(size, sum(limits))))
    assert size < len(costs) or sum(map(len, groups)) <= size


def test_ranks_go_where_the_cost_is():
    assert assign_groups([3, 1], [9, 9], 4) == [range(3), range(3, 4)]
    assert assign_groups([1, 5, 1], [1, 1, 1], 2) == [range(1, 2), range(1), range(1, 2)]


@given(st.sampled_from([as_array, sp.csr_matrix, aslinearoperator]), st.booleans(), st.booleans(), st.booleans())
def test_products_and_norms_are_those_of_the_matrices(kind, real, real_block, square):
    rng = np.random.default_rng(0)
    m, n = 90 if square else 95, 90
    matrices = [scattered(rng, m, n, real), sp.csr_matrix(sp.diags(normal(rng, n, real), shape=(m, n)))]
    x, y = np.asfortranarray(normal(rng, (n, 3), real_block)), normal(rng, (m, 2), real_block)
    with distribute(rl.Problem([[kind(matrix) for matrix in matrices]]), Ranks(), SCIPY) as spread:
        equation = spread.mine[0]
        for s, matrix in enumerate(matrices):
            assert np.isrealobj(equation.apply(s, x)) == (real and real_block)
            np.testing.assert_allclose(equation.apply(s, x), matrix @ x, atol=1e-13)
            np.testing.assert_allclose(equation.apply_adjoint(s, y), matrix.conj().T @ y, atol=1e-13)
            assert equation.norms()[s] == pytest.approx(np.linalg.norm(matrix.toarray(), 2), rel=0.02)


@pytest.mark.parametrize(
    ("matvec", "message"), [(lambda x: x * np.nan, "B11 returned NaN"), (lambda x: x * 1j, "B11 is declared real")]
)
def test_a_faulty_operator_is_named(matvec, message):
    problem = rl.Problem([[np.eye(3), LinearOperator((3, 3), matvec, dtype=float)]])
    with pytest.raises(rl.InputError, match=message), distribute(problem, Ranks(), SCIPY) as spread:
        spread.mine[0].apply(1, np.ones((3, 1)))


@pytest.mark.petsc
@pytest.mark.parametrize("kind", ["aij", "dense", "baij", "python"])
def test_petsc_matrices_of_each_type_give_the_same_products(kind):
    from rmep_large.linalg.petsc import start
    from rmep_large.linalg.petsc_matrix import from_petsc

    matrix = scattered(np.random.default_rng(0), 12, 12)

    class Context:
        def mult(self, _, x, y):
            y.array[:] = matrix @ x.array_r

    if kind == "python":
        made = start()[0].Mat().createPython((12, 12), Context())
        made.setUp()
    else:
        made = as_petsc(matrix, kind)
    read = from_petsc(made, "A1")
    np.testing.assert_allclose(as_array(getattr(read, "local", read) @ np.eye(12)), matrix.toarray())


@pytest.mark.petsc
def test_a_petsc_matrix_with_nan_is_refused():
    with pytest.raises(rl.InputError, match="A1 holds NaN"):
        rl.Problem([[as_petsc(np.diag([1, np.nan])), np.eye(2)]])


@pytest.mark.mpi
@pytest.mark.petsc
@pytest.mark.parametrize("ranks", [2, 3, slow(4), slow(5)])
def test_each_kind_of_input_reaches_its_group_and_its_vectors_come_back(run_on_ranks, ranks):
    run_on_ranks(
        """
        import numpy as np, pytest, rmep_large as rl
        from rmep_large.linalg.backend import choose_backend
        from rmep_large.linalg.petsc import has_complex_scalars
        from rmep_large.core.spread import distribute
        from rmep_large.parallel.ranks import Ranks
        from tests.sparse_problems import *
        ranks, backend, rng = Ranks.of(None), choose_backend("slepc"), np.random.default_rng(0)
        whole = [[scattered(rng, m, n) for _ in range(4)] for m, n in ((130, 100), (70, 70), (40, 33))]
        if has_complex_scalars():  # Complex on one rank only.
            whole[0][1] = whole[0][1] + sp.csr_matrix(([1j], ([129], [0])), shape=(130, 100))
        read = []
        def lazy(m):
            return rl.LazyRows(m.shape, lambda a, b: read.append(b - a) or m[a:b], m.dtype, m.nnz)
        for kind in (sp.csr_matrix, lazy, as_petsc):
            given = [[kind(m) for m in equation] for equation in whole]
            xs = [normal(rng, (equation[0].shape[1], 2)) for equation in whole]
            with distribute(rl.Problem(given), ranks, backend) as spread:
                assert spread.real != has_complex_scalars()
                images, backs = {}, {}
                def work(i):
                    equation = spread.mine[i]
                    images[i] = equation.apply(1, xs[i][equation.columns.start : equation.columns.stop])
                    backs[i] = equation.apply_adjoint(1, images[i])
                    return equation.norms()[1]
                norms = spread.each(work)
                if kind is lazy:
                    assert sum(read) == 4 * sum(len(equation.rows) for equation in spread.mine.values())
                vectors, layout = spread.hand_back(backs, None)
                assert (layout is None) == (kind is sp.csr_matrix)
                if kind is as_petsc:
                    assert layout.rows == tuple(range(*equation[0].getOwnershipRangeColumn()) for equation in given)
                vectors = vectors if layout is None else layout.gather(vectors)
                for i, image in enumerate(spread.hand_back(images, True, images=True)[0]):
                    matrix = whole[i][1].toarray()
                    assert np.allclose(image, matrix @ xs[i]) and np.allclose(vectors[i], matrix.conj().T @ image)
                    assert norms[i] == pytest.approx(np.linalg.norm(matrix, 2), rel=0.02)
                with pytest.raises(rl.InputError, match="only here"):
                    def fail(i):
                        if ranks.rank == 1:
                            raise rl.InputError("only here")
                        return spread.mine[i].team.sum(1)
                    spread.each(fail)
        """,
        ranks,
    )


@pytest.mark.mpi
@pytest.mark.petsc
def test_dense_methods_refuse_a_matrix_that_lives_on_other_ranks(run_on_ranks):
    """Each rank's own rows are a tall problem too, whose tuples must not pass for those of the whole."""
    run_on_ranks(
        """
        import pytest, rmep_large as rl
        from mpi4py import MPI
        from tests.known import random_equations
        from tests.sparse_problems import as_petsc

        problem = rl.Problem([[as_petsc(M) for M in row] for row in random_equations(0, [(20, 4)], real=True)])
        backwards = MPI.COMM_WORLD.Split(0, -MPI.COMM_WORLD.rank)
        for comm in (MPI.COMM_SELF, backwards):
            for solve in (rl.eig, rl.tsvd, lambda problem, comm: rl.eigs(problem, 2, method="dense", comm=comm)):
                with pytest.raises(rl.InputError, match="A1 lives on other ranks"):
                    solve(problem, comm=comm)
        assert len(rl.eig(problem)) == 4
        """,
        ranks=3,
    )
