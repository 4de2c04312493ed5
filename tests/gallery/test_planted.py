import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st

import rmep_large as rl
from rmep_large.gallery.planted import planted
from rmep_large.gallery.random_dense import random
from tests.sparse_problems import theta_at


@given(st.integers(16, 60), st.integers(1, 4), st.integers(0, 5))
def test_without_noise_the_planted_tuple_is_exact(n, k, seed):
    problem = planted(n, 0.0, k, seed)
    assert theta_at([[m.rows(0, 2 * n) for m in row] for row in problem.equations], np.r_[1, problem.value]) < 1e-26


@given(st.integers(0, 80))
def test_the_matrices_do_not_depend_on_where_they_are_cut(cut):
    for matrix in planted(40, 0.1).equations[1]:
        assert (sp.vstack([matrix.rows(0, cut), matrix.rows(cut, 80)]) != matrix.rows(0, 80)).nnz == 0


def test_the_noise_has_the_size_asked_for():
    noisy, exact = (planted(2000, noise).equations[0][1].rows(0, 4000) for noise in (1e-3, 0))
    assert (noisy - exact).data.real.std() == pytest.approx(1e-3, rel=0.05)


def test_the_papers_second_random_case_has_its_shapes_and_standard_entries():
    problem = random(500, 490, step=100)
    assert problem.shapes == ((500, 490), (600, 590))
    assert problem.equations[1][2].imag.std() == pytest.approx(1, rel=0.01)


@pytest.mark.parametrize("make", [lambda: planted(3), lambda: planted(noise=-1), lambda: random(3, 4)])
def test_bad_settings_are_refused(make):
    with pytest.raises(rl.InputError):
        make()
