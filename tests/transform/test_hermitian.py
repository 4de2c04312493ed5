import numpy as np
import pytest
import scipy.linalg as sl
import scipy.sparse as sp
from numpy.testing import assert_allclose

from rmep_large.transform.hermitian import hermitian_form
from tests.definite_problems import chain, chain_values, hermitian, identity
from tests.known import as_array

N = 36
RNG = np.random.default_rng(0)
ROWS, COLUMNS = sp.diags(RNG.uniform(0.1, 9, N) * RNG.choice([-1, 1], N)), sp.diags(RNG.uniform(0.1, 9, N))
PHASES = sp.diags(np.exp(6j * RNG.random(N)))
MASS = sp.diags([1.0, 4.0, 1.0], [-1, 0, 1], (N, N), format="csr")


def drift(n, skew):
    return sp.diags([-1 - skew, 2.0, -1 + skew], [-1, 0, 1], (n, n), format="csr")


def with_boundary_rows(cleared):
    A = chain(N).tolil()
    A[0, :2], A[-1, -3:] = [1, 0], [1, -4, 3.5]
    A[1, 0] *= not cleared
    return [A.tocsr(), sp.diags(np.r_[0, np.linspace(1, 2, N - 2), 0], format="csr")]


HIDDEN = {
    "convection": [drift(N, 0.2), identity(N)],
    "convection on a grid": [sp.kronsum(drift(6, 0.3), drift(6, -0.1), "csr"), identity(N)],
    "rows and columns": [ROWS @ chain(N) @ COLUMNS, ROWS @ MASS @ COLUMNS],
    "phases": [PHASES @ chain(N), PHASES @ MASS],
    "dense and complex": [
        PHASES @ ROWS @ hermitian(RNG, N, False),
        PHASES @ ROWS @ (np.eye(N) + hermitian(RNG, N) / 2),
    ],
    "times i": [1j * chain(N), 1j * MASS],
    "boundary rows": with_boundary_rows(False),
    "boundary rows with a cleared column": with_boundary_rows(True),
}


@pytest.mark.parametrize("name", HIDDEN)
def test_the_form_is_hermitian_and_its_eigenpairs_lift_to_the_given_ones(name):
    A, B = map(as_array, HIDDEN[name])
    form = hermitian_form(HIDDEN[name])
    H, M = map(as_array, form.terms)
    assert np.array_equal(H, H.conj().T) and np.array_equal(M, M.conj().T)
    values, vectors = sl.eig(H, M)
    assert len(values) == np.linalg.matrix_rank(B)
    lifted = form.lift(vectors)
    assert_allclose((A @ lifted - B @ lifted * values) / np.linalg.norm(lifted, axis=0), 0, atol=1e-11)


def test_a_scaling_beyond_the_range_of_a_double_is_found():
    n = 800
    form = hermitian_form([drift(n, 0.9), identity(n)])
    values, vectors = sl.eigh_tridiagonal(form.terms[0].diagonal(), form.terms[0].diagonal(1))
    assert_allclose(values, 2 - np.sqrt(1 - 0.9**2) * (2 - chain_values(n)))
    x = form.lift(vectors[:, :1])
    assert np.linalg.norm(drift(n, 0.9) @ x - values[0] * x) < 1e-9 * np.linalg.norm(x)


def test_a_penalty_is_scaled_away_without_rounding():
    form = hermitian_form([chain(N) + sp.diags(np.r_[1e30, np.zeros(N - 1)]), MASS])
    diagonal = form.terms[0].diagonal()
    assert diagonal.max() < 16 * diagonal.min() and not form.rounded


def ring(n, skew):
    return drift(n, skew) + sp.csr_matrix(([-1 - skew, -1 + skew], ([0, n - 1], [n - 1, 0])), (n, n))


@pytest.mark.parametrize(
    "terms",
    [
        [RNG.standard_normal((N, N)), np.eye(N)],
        [drift(N, 1.5), identity(N)],
        [ring(N, 1e-9), identity(N)],
        [drift(N, 0.2), MASS],
        [chain(N) + sp.diags(np.r_[1e-9j, np.zeros(N - 1)]), identity(N)],
        [sp.triu(chain(N), format="csr"), identity(N)],
    ],
    ids=["random", "wiggles", "ring", "unlike terms", "absorbing", "triangular"],
)
def test_what_no_scaling_makes_hermitian_is_turned_down(terms):
    form = hermitian_form(terms)
    # Signs can make the strong convection Hermitian, but only with an indefinite B.
    assert form is None or np.ptp(np.sign(form.terms[1].diagonal())) == 2
    assert form is None or np.abs(sl.eigvals(*map(as_array, terms)).imag).max() > 0.1
