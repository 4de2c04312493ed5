import numpy as np
import pytest
import scipy.sparse as sp

from rmep_large.linalg.inertia import inertia
from tests.definite_problems import chain, chain_values, hermitian, identity
from tests.known import as_array, normal


def banded(rng, n, width, real):
    upper = sp.diags([normal(rng, n - d, real) for d in range(width + 1)], range(width + 1))
    return sp.csr_matrix(upper + upper.conj().T)


def scattered(rng, n, real):
    upper = sp.csr_matrix(normal(rng, (n, n), real) * (rng.random((n, n)) < 0.03))
    return sp.csr_matrix(upper + upper.conj().T + 0.1 * identity(n))


KINDS = {
    "dense": lambda rng, real: hermitian(rng, 70, real),
    "tridiagonal": lambda rng, real: banded(rng, 150, 1, real),
    "banded": lambda rng, real: banded(rng, 150, 4, real),
    "scattered": lambda rng, real: scattered(rng, 150, real),
}


@pytest.mark.parametrize("real", [True, False])
@pytest.mark.parametrize("kind", KINDS)
def test_the_count_is_that_of_the_eigenvalues(kind, real):
    for seed in range(3):
        matrix = KINDS[kind](np.random.default_rng(seed), real)
        assert inertia(matrix) == np.count_nonzero(np.linalg.eigvalsh(as_array(matrix)) < 0)


@pytest.mark.parametrize("form", [as_array, sp.csr_matrix])
def test_a_matrix_that_is_singular_to_rounding_is_in_doubt(form):
    line, grid = chain(144), sp.kronsum(chain(12), chain(12))
    assert inertia(form(line - chain_values(144)[40] * identity(144))) is None
    assert inertia(form(grid - 2 * chain_values(12)[2] * identity(144))) is None
    assert inertia(form(sp.diags(np.arange(144.0)))) is None


@pytest.mark.parametrize("shift", [1e-11, -1e-11])
def test_tiny_pivots_do_not_spoil_a_sparse_count(shift):
    """The grid has 12 eigenvalues at 4, where its diagonal vanishes, and 66 below."""
    assert inertia(sp.csr_matrix(sp.kronsum(chain(12), chain(12)) - (4 + shift) * identity(144))) == 66 + 12 * (
        shift > 0
    )


def test_a_zero_pivot_before_a_zero_coupling_is_passed():
    swaps = sp.block_diag([sp.csr_matrix([[0.0, 1.0], [1.0, 0.0]])] * 60, format="csr")
    assert inertia(swaps) == 60


def test_a_saddle_point_has_a_negative_eigenvalue_for_each_constraint():
    constraints = sp.eye(15, 120) + sp.eye(15, 120, 50)
    assert inertia(sp.bmat([[chain(120), constraints.T], [constraints, None]], format="csr")) == 15


def test_a_long_chain_is_counted_exactly():
    n = 10**5
    assert inertia(chain(n) - chain_values(n)[776:778].mean() * identity(n)) == 777
