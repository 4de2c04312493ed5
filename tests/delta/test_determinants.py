import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse.linalg import aslinearoperator

import rmep_large as rl
from rmep_large.delta.determinants import explicit_combination
from tests import known

SIZES = st.lists(st.integers(1, 4), min_size=1, max_size=4)


@given(SIZES, st.booleans(), st.booleans(), st.integers(0, 99))
def test_products_and_adjoints_match_kronecker_products(sizes, real, real_vectors, seed):
    equations = known.random_equations(seed, [(n, n) for n in sizes], real)
    block = known.normal(np.random.default_rng(seed), (np.prod(sizes), 3), real_vectors)
    operators = rl.operator_determinants(rl.Problem(equations))
    for operator, matrix in zip(operators, known.kronecker_determinants(equations), strict=True):
        np.testing.assert_allclose(operator @ block, matrix @ block, atol=1e-10)
        np.testing.assert_allclose(operator.H @ block[:, 0], matrix.conj().T @ block[:, 0], atol=1e-10)
        assert np.isrealobj(operator @ block) == (real and real_vectors)


def test_sparse_matrices_and_operators_mix_with_arrays():
    equations = known.random_equations(0, [(4, 4), (3, 3), (5, 5)])
    kinds = (sp.csr_matrix, aslinearoperator, np.asarray, sp.coo_array)
    mixed = [[kind(matrix) for kind, matrix in zip(kinds, row, strict=True)] for row in equations]
    z = np.arange(60)
    for operator, matrix in zip(
        rl.operator_determinants(rl.Problem(mixed)), known.kronecker_determinants(equations), strict=True
    ):
        np.testing.assert_allclose(operator @ z, matrix @ z, atol=1e-9)
        np.testing.assert_allclose(operator.H @ z, matrix.conj().T @ z, atol=1e-9)


def test_a_million_rows_need_no_matrix():
    equations, exact = known.paper_strings(1000, modes=2)
    modes = np.sin(np.outer([1, 2], np.pi * np.arange(1, 1001) / 1001))
    z = np.kron(*modes)
    first, *others = rl.operator_determinants(rl.Problem(equations))
    for delta, entry in zip(others, exact[1], strict=True):
        np.testing.assert_allclose(delta @ z, entry * (first @ z), atol=1e-7)


@given(SIZES, st.integers(0, 99))
def test_a_combination_costs_one_determinant_and_equals_the_sum(sizes, seed):
    equations = known.random_equations(seed, [(n, n) for n in sizes])
    weights = np.random.default_rng(seed).standard_normal(len(sizes) + 1)
    wanted = np.tensordot(weights, known.kronecker_determinants(equations), 1)
    np.testing.assert_allclose(explicit_combination([np.array(row) for row in equations], weights), wanted, atol=1e-9)


def test_a_rectangular_problem_is_sent_to_tsvd():
    with pytest.raises(rl.InputError, match=r"A2 is 4 × 3.*tsvd"):
        rl.operator_determinants(rl.Problem(known.random_equations(0, [(3, 3), (4, 3)])))


@pytest.mark.mpi
@pytest.mark.complex_petsc
@pytest.mark.parametrize("ranks", [1, 3])
def test_petsc_matrices_act_on_vectors_spread_over_the_ranks(run_on_ranks, ranks):
    script = """
        import numpy as np
        import rmep_large as rl
        from tests import known

        for sizes in [(5,), (2, 4), (7, 3, 2)]:
            equations = known.random_equations(1, [(n, n) for n in sizes])
            z = known.normal(np.random.default_rng(2), np.prod(sizes))
            shells = rl.operator_determinants(rl.Problem(equations), backend="slepc")
            for shell, matrix in zip(shells, known.kronecker_determinants(equations)):
                x, y = shell.createVecs()
                mine = slice(*x.getOwnershipRange())
                assert x.comm.size == 1 or x.local_size < len(z)
                x.array[:] = z[mine]
                products = (shell.mult, shell.multHermitian, shell.multTranspose)
                for product, wanted in zip(products, (matrix, matrix.conj().T, matrix.T)):
                    product(x, y)
                    np.testing.assert_allclose(y.array_r, (wanted @ z)[mine], atol=1e-10)
        print("equal")
    """
    assert run_on_ranks(script, ranks).count("equal") == ranks
