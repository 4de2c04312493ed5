"""``error`` and ``converged`` on badly conditioned problems, against their exact tuples."""

import numpy as np
import pytest

import rmep_large as rl
from tests.known import as_array, random_equations
from tests.perturbation import hard_pencils as hard
from tests.sparse_problems import second_difference

LEVELS = {
    hard.ill_conditioned: (1, 2, 3, 4, 5),
    hard.defective: (2, 3, 6, 11),
    hard.convection: (3, 6, 9, 13, 20),
    hard.graded: (3, 6, 12),
    hard.graded_rows: (6, 12, 20),
    hard.graded_columns: (6, 12, 20),
    hard.wide_spectrum: (8,),
    hard.penalized: (8, 16, 30),
    hard.nearly_dependent: (4, 8),
}


def name(value):
    return getattr(value, "__name__", None)


def honest_result(equations, tuples, start, **keywords):
    """The result, converged or not, once its error has been checked."""
    try:
        found = rl.alternate(rl.Problem(equations), start, backend="scipy", **{"maxiter": 60} | keywords)
        assert found.error < np.linalg.norm(found.value)
    except rl.ConvergenceError as stop:
        found = stop.result
        assert not found.converged
    assert np.linalg.norm(tuples - found.value, axis=1).min() <= 10 * found.error + 1e-15 * np.linalg.norm(found.value)
    return found


def near_a_tuple(family, n, level, form=list, **keywords):
    equations, tuples = family(np.random.default_rng([0, level, n]), n, level)
    return honest_result(form(equations), tuples, 1.02 * tuples[int(len(equations) == 1)], **keywords)


def tall(equations):
    return hard.with_misfit(equations, 2.0**-10)


@pytest.mark.parametrize(
    ("family", "level", "form", "accuracy"),
    [
        (hard.ill_conditioned, 3, list, 1e-2),
        (hard.ill_conditioned, 2, tall, 1e-4),
        (hard.defective, 3, list, 1e-2),
        (hard.convection, 9, list, 1e-6),
        (hard.graded, 6, list, 1e-7),
        (hard.graded_columns, 20, list, 1e-9),
        (hard.penalized, 30, list, 1e-13),
        (hard.nearly_dependent, 4, list, 1e-5),
    ],
    ids=name,
)
def test_a_badly_conditioned_tuple_is_found_with_an_honest_error(family, level, form, accuracy):
    found = near_a_tuple(family, 12, level, form)
    assert found.converged
    assert found.error < accuracy


@pytest.mark.parametrize("accelerate", [True, False])
def test_a_region_where_the_matrix_is_singular_to_rounding_is_refused(accelerate):
    equations, _ = hard.convection(None, 40, 20)
    with pytest.raises(rl.ConvergenceError, match="not determined"):
        rl.alternate(rl.Problem(hard.as_sparse(equations)), 2.6, accelerate=accelerate, backend="scipy")


def test_a_curve_of_minima_is_refused():
    with pytest.raises(rl.ConvergenceError, match="not isolated"):
        rl.alternate(rl.Problem([random_equations(0, [(4, 4)] * 2)[0]] * 2), (1, 1))


def test_a_crawling_scheme_does_not_give_its_step_as_its_error():
    found = near_a_tuple(hard.ill_conditioned, 12, 2, accelerate=False, maxiter=3)
    assert not found.converged
    assert found.error < 1


def test_the_papers_test_does_not_pass_a_value_without_a_correct_digit():
    equations = [[np.diag([1e-4, 1, 1]) @ np.array([[0.5, 0, 0], [300, 40, 0], [0, 0, 50]]), np.diag([1e-4, 1, 1])]]
    assert not honest_result(equations, np.array([[0.5]]), 0.1, accelerate=False, stop="paper").converged


@pytest.mark.parametrize("n", [8, 60])
@pytest.mark.parametrize("copies", [1, 4])
def test_a_zero_beside_large_values_is_an_answer(n, copies):
    free = 1e5 * as_array(second_difference(n))
    free[0, 0] = free[-1, -1] = -free[0, 1]
    found = rl.alternate(rl.Problem([[np.kron(np.eye(copies), free), np.eye(copies * n)]]), 1.0)
    assert abs(found.value[0]) < 10 * found.error < 1e-2


def test_a_start_on_a_defective_zero_is_an_answer():
    found = rl.alternate(rl.Problem([[np.eye(2, k=1), np.eye(2)]]))
    assert abs(found.value[0]) <= found.error < 1e-6


@pytest.mark.slow
@pytest.mark.parametrize(("family", "level"), [(f, level) for f in LEVELS for level in LEVELS[f]], ids=name)
def test_no_error_is_ten_times_too_small(family, level):
    near_a_tuple(family, 12, level)
    near_a_tuple(family, 12, level, accelerate=False)
    near_a_tuple(family, 40, level, hard.as_sparse)
    if family in (hard.ill_conditioned, hard.defective, hard.convection, hard.graded_columns):
        near_a_tuple(family, 12, level, tall)
