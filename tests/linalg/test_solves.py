"""The dense LU and GMRES, against NumPy's solver."""

import weakref

import numpy as np
import pytest

from rmep_large.linalg.dense_lu import DenseLU, factor_with_condition
from rmep_large.linalg.gmres import gmres
from rmep_large.parallel.ranks import Ranks
from tests.known import normal

KINDS = pytest.mark.parametrize(("real", "real_right"), [(True, True), (True, False), (False, True)])


@KINDS
@pytest.mark.parametrize("shape", [(9,), (9, 2), (9, 0)])
def test_the_dense_lu_solves_with_the_matrix_and_its_adjoint(real, real_right, shape):
    rng = np.random.default_rng(0)
    matrix, right = normal(rng, (9, 9), real), normal(rng, shape, real_right)
    lu, reciprocal = factor_with_condition(matrix)
    np.testing.assert_allclose(matrix @ lu.solve(right), right, atol=1e-12)
    np.testing.assert_allclose(matrix.conj().T @ lu.solve_adjoint(right), right, atol=1e-12)
    assert 0.99 < reciprocal * np.linalg.cond(matrix, np.inf) < 3


def test_dense_factors_are_freed_without_the_garbage_collector():
    reference = weakref.ref(DenseLU(np.eye(3)))
    assert reference() is None


@KINDS
def test_gmres_says_whether_it_reached_its_goal(real, real_right):
    rng = np.random.default_rng(0)
    matrix, right = normal(rng, (40, 40), real) + 20 * np.eye(40), normal(rng, 40, real_right)
    for steps, reached in ((3, False), (35, True)):
        x, converged = gmres(matrix.dot, right, 1e-9, steps, Ranks())
        assert converged == reached == (np.linalg.norm(matrix @ x - right) <= 1e-9)


def test_gmres_ends_on_an_invariant_space_and_succeeds_only_if_that_holds_the_solution():
    right = np.eye(4)[0]
    x, converged = gmres(lambda z: 2 * z, right, 1e-12, 4, Ranks())
    assert converged and np.allclose(x, right / 2)
    assert not gmres(lambda z: 0 * z, right, 1e-12, 4, Ranks())[1]
    assert gmres(lambda z: z, 0 * right, 0.0, 4, Ranks())[1]
