import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st

import rmep_large as rl
from rmep_large.core.spread import distribute
from rmep_large.linalg.backend import SCIPY
from rmep_large.parallel.ranks import Ranks
from rmep_large.transform.border import MAX_BORDER, truncation_border
from tests.known import as_array
from tests.sparse_problems import scattered, second_difference, with_extra_rows


@pytest.fixture(autouse=True, scope="module")
def sparse_matrices_take_the_sparse_route():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("rmep_large.transform.border.DENSE_ROWS", 0)
        yield


def border_of(matrices):
    with distribute(rl.Problem([matrices]), Ranks(), SCIPY) as spread:
        return truncation_border(spread.mine[0], SCIPY, np.random.default_rng(0))


def check_against_the_svd(matrices):
    n = matrices[0].shape[1]
    left, values, _ = np.linalg.svd(np.hstack([as_array(matrix) for matrix in matrices]), full_matrices=False)
    found = border_of(matrices)
    assert np.linalg.norm(left[:, :n].conj().T @ found.vectors) < 1e-13 * values[0] / (values[n - 1] - values[n])
    assert np.sqrt(found.phi) == pytest.approx(np.linalg.norm(values[n:]), rel=0, abs=1e-14 * values[0])
    return found


@settings(max_examples=8)
@given(st.integers(1, 8), st.booleans(), st.sampled_from([as_array, sp.csr_matrix]))
def test_random_matrices_have_the_border_of_the_dense_svd(extra, real, kind):
    rng = np.random.default_rng(extra)
    check_against_the_svd([kind(scattered(rng, 60 + extra, 60, real, d)) for d in (2, 1)])


@pytest.mark.parametrize("noise", [0, 1e-8, 1e-2])
def test_a_differential_operator_has_it_at_any_noise(noise):
    matrices = with_extra_rows([second_difference(90), sp.identity(90, format="csr")], 4)
    for matrix in matrices:
        matrix.data *= 1 + noise * np.random.default_rng(0).standard_normal(matrix.nnz)
    assert check_against_the_svd(matrices).attained


@pytest.mark.parametrize("n", [200, pytest.param(600, marks=pytest.mark.slow)])
def test_the_edge_of_a_continuous_spectrum_is_resolved(n):
    a = sp.diags([1.0, 3.0, 1.0], [-2, -1, 0], shape=(n + 2, n), format="csr")
    check_against_the_svd([a, sp.csr_matrix(2 * sp.eye(n + 2, n) + 2j * sp.eye(n + 2, n, -2))])


@pytest.mark.parametrize("kind", [as_array, sp.csr_matrix])
def test_phi_is_not_attained_when_a_row_has_no_parameter(kind):
    matrices = with_extra_rows([second_difference(90), sp.diags(np.r_[0.0, np.ones(89)], format="csr")], 2)
    assert not border_of([kind(matrix) for matrix in matrices]).attained


def test_too_many_extra_rows_are_refused_with_the_remedy():
    with pytest.raises(rl.InputError, match="least-squares"):
        border_of(with_extra_rows([second_difference(90)] * 2, MAX_BORDER + 1))
