import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st

import rmep_large as rl
from rmep_large.solve import truncated_svd as module
from tests import known


def side_by_side(equation):
    return np.hstack([matrix @ np.eye(matrix.shape[1]) for matrix in equation])


@given(st.lists(st.tuples(st.integers(1, 5), st.integers(0, 20)), min_size=1, max_size=3), st.booleans())
def test_the_perturbed_matrices_have_rank_n_and_lie_phi_away(sizes, real):
    equations = known.random_equations(0, [(n + extra, n) for n, extra in sizes], real)
    found = rl.tsvd(rl.Problem(equations))
    dropped = distance = 0.0
    for given_row, moved, square, (n, _) in zip(
        equations, found.perturbed.equations, found.problem.equations, sizes, strict=True
    ):
        dropped += np.sum(np.linalg.svd(side_by_side(given_row), compute_uv=False)[n:] ** 2)
        distance += np.linalg.norm(side_by_side(given_row) - side_by_side(moved)) ** 2
        assert np.linalg.matrix_rank(np.vstack([side_by_side(moved), side_by_side(square)]), tol=1e-10) == n
        np.testing.assert_allclose(side_by_side(square) @ side_by_side(square).conj().T, np.eye(n), atol=1e-12)
    assert found.phi == pytest.approx(dropped, rel=1e-12, abs=1e-20)
    assert found.phi == pytest.approx(distance, rel=1e-12, abs=1e-20)
    assert found.attained


def test_phi_is_not_attained_when_a_direction_of_a_is_missing_from_b():
    found = rl.tsvd(rl.Problem([[np.array([[2.0], [0.0]]), np.array([[0.0], [1.0]])]]))
    assert (found.phi, found.attained) == (pytest.approx(1), False)


def test_a_stiff_problem_is_attained_although_the_norm_of_v11_rounds_to_one():
    assert rl.tsvd(rl.Problem([[np.diag([1.0, 1e10]), np.eye(2)]])).attained


def test_bordering_gives_the_dense_phi_and_tuples(monkeypatch):
    rng = np.random.default_rng(0)
    equations = known.with_repeated_rows(known.paper_strings(40)[0], 3)
    equations = [
        [matrix + 1e-2 * sp.diags(rng.standard_normal(40), shape=matrix.shape) for matrix in row] for row in equations
    ]
    dense = rl.tsvd(rl.Problem(equations))
    monkeypatch.setattr(module, "_DENSE_COLUMNS", 10)
    monkeypatch.setattr("rmep_large.transform.border.DENSE_ROWS", 10)
    bordered = rl.tsvd(rl.Problem(equations))
    assert bordered.phi == pytest.approx(dense.phi, rel=1e-6)
    for first, second in zip(bordered.perturbed.equations, dense.perturbed.equations, strict=True):
        np.testing.assert_allclose(side_by_side(first), side_by_side(second), atol=1e-7)
    found, wanted = (
        rl.eigs(result.problem, 4, (0, None), method="krylov-schur").values for result in (bordered, dense)
    )
    np.testing.assert_allclose(found, wanted, atol=1e-7)


def test_a_large_problem_with_many_extra_rows_is_sent_to_least_squares():
    tall = sp.eye(2_000_000, 1_000_000, format="csr")
    with pytest.raises(rl.InputError, match=r"TB of memory.*least-squares"):
        rl.tsvd(rl.Problem([[tall, tall]]))
