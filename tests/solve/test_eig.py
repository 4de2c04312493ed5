import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import rmep_large as rl
from tests import known


@given(
    st.lists(st.tuples(st.integers(1, 4), st.integers(0, 3)), min_size=1, max_size=3),
    st.booleans(),
    st.integers(0, 999),
)
def test_the_complete_set_is_that_of_the_explicit_determinants(sizes, real, seed):
    equations = known.random_equations(seed, [(n + extra, n) for n, extra in sizes], real)
    found, exact = rl.eig(rl.Problem(equations)), known.explicit_tuples(equations)
    assert found.values.shape == exact.shape
    assert (known.pairing_errors(found.values, exact) < 1e-8 * (1 + np.linalg.norm(found.values, axis=1)) ** 2).all()
    assert (np.diff(np.linalg.norm(found.values, axis=1)) > -1e-9).all()


@pytest.mark.parametrize("copies", [1, 2])
def test_a_start_in_single_precision_ends_in_double(copies):
    equations, exact = known.crossing_planes(0, (22, 20), dense=True, copies=copies)
    found = rl.eig(rl.Problem(equations))
    assert (known.pairing_errors(found.values, exact) <= 1e-11 * (1 + np.linalg.norm(found.values, axis=1)) ** 2).all()


def test_shared_entries_are_separated():
    equations, exact = known.paper_strings(12)
    found = rl.eig(rl.Problem(equations))
    assert known.pairing_errors(found.values, exact).max() < 1e-10
    assert found.residuals.max() < 1e-14


@pytest.mark.parametrize("seed", range(5))
def test_infinite_tuples_keep_their_direction(seed):
    rng = np.random.default_rng(seed)
    planes = list(rng.standard_normal((2, 3, 5)))
    planes[1][1:, 0] = 2 * planes[0][1:, 0]
    planes[0][1:, 1] = 0
    found = rl.eig(rl.Problem(known.disguised(planes, rng, dense=True)))
    infinite = np.isinf(found.values).all(1)
    assert infinite.tolist() == [False] * 19 + [True] * 6
    assert not found.homogeneous[infinite, 0].any()
    assert np.abs(found.homogeneous[infinite, 1:] @ planes[1][1:]).min(1).max() < 1e-12
    assert known.pairing_errors(found.values[~infinite], known.plane_tuples(planes)).max() < 1e-8
    assert found.residuals.max() < 1e-13
    np.testing.assert_allclose(np.linalg.norm(found.homogeneous, axis=1), 1)


def test_best_picks_the_planted_tuple():
    equations, value = known.random_equations(0, [(9, 4), (8, 5)]), np.array([0.5, -2j])
    for A, B, C in equations:
        A[:, 0] = value[0] * B[:, 0] + value[1] * C[:, 0]
    best = rl.eig(rl.Problem(equations)).best(3)
    np.testing.assert_allclose(best.values[0], value, atol=1e-13)
    assert best.residuals[0] < 1e-15 < 1e-3 < best.residuals[1] <= best.residuals[2]
    assert [x.shape for x in best.vectors] == [(4, 3), (5, 3)]
    with pytest.raises(rl.InputError, match="from 1 to 3"):
        best.best(4)


def test_a_singular_problem_is_named():
    row = known.random_equations(0, [(4, 4)] * 2)[0]
    with pytest.raises(rl.InputError, match="singular"):
        rl.eig(rl.Problem([row, [matrix.T for matrix in row]]))


def test_a_complete_set_too_large_for_memory_is_sent_to_eigs():
    with pytest.raises(rl.InputError, match=r"N = 1,000,000 tuples needs about .* TB.*eigs"):
        rl.eig(rl.Problem(known.paper_strings(1000)[0]))
