"""The routes on dense matrices are right, with honest errors, or else they refuse for the true reason."""

import numpy as np
import pytest
import scipy.linalg as sl
from scipy.optimize import linear_sum_assignment

import rmep_large as rl
from tests import known
from tests.search import hard_problems as hard

ROUTES = [
    ("dense", "auto"),
    ("krylov-schur", "scipy"),
    pytest.param(("krylov-schur", "slepc"), marks=pytest.mark.complex_petsc),
]
# Jacobi–Davidson works on D itself, and gives up where that is singular to within its tolerance.
except_davidson = pytest.mark.parametrize("solve", ROUTES, indirect=True, ids="/".join)


@pytest.fixture(
    params=[*ROUTES, pytest.param(("jacobi-davidson", "slepc"), marks=pytest.mark.complex_petsc)], ids="/".join
)
def solve(request):
    method, backend = request.param

    def by_this_route(equations, count, target=None, **options):
        return rl.eigs(rl.Problem(equations), count, target, method=method, backend=backend, **options)

    return by_this_route


def assert_accurate(found, exact, accuracy, unit=0.0):
    """Each value is its own exact one, and its error estimate is honest and within the relative accuracy."""
    finite = np.isfinite(found.values).all(1)
    values, errors = found.values[finite], found.errors[finite]
    sizes = unit + np.linalg.norm(values, axis=1)
    gaps = np.linalg.norm(values[:, None] - exact, axis=2)
    rows, columns = linear_sum_assignment(np.sqrt(gaps / sizes[:, None]))
    assert len(rows) == len(values)
    assert (gaps[rows, columns] <= 10 * errors + 2e-13 * sizes).all()
    assert (errors <= accuracy * sizes).all()
    assert found.converged.all()


def check(solve, equations, exact, count, target=None, accuracy=1e-10, unit=0.0):
    target = target or (0,) * len(equations)
    found = solve(equations, count, target)
    assert len(found.values) == count
    assert np.isfinite(found.values).all()
    distances = known.distances(exact, target)
    assert_accurate(
        found, exact[distances <= np.sort(distances)[count - 1] * (1 + 1e-12) + 1e-12 * unit], accuracy, unit
    )
    return found


@pytest.mark.parametrize(("k", "n", "condition"), [(1, 30, 1e8), (2, 9, 1e8), (3, 4, 1e6), (4, 3, 1e6)])
def test_ill_conditioned_equations_lose_only_their_own_digits(solve, k, n, condition):
    planes = hard.random_planes(k, n)
    equations = hard.mixed(hard.diagonal(planes), condition)
    check(solve, equations, known.plane_tuples(planes), 4, (None,) * (k - 1) + (0.1,), 1e-12 * condition)


@pytest.mark.parametrize(("k", "n"), [(2, 8), (3, 4), (4, 3)])
def test_the_complete_set_of_ill_conditioned_equations(k, n):
    planes = hard.random_planes(k, n)
    found = rl.eig(rl.Problem(hard.mixed(hard.diagonal(planes), 1e6)))
    assert_accurate(found, known.plane_tuples(planes), 1e-6)


@pytest.mark.parametrize("penalty", [1e16, 1e30])
@pytest.mark.parametrize(("k", "n"), [(1, 30), (2, 7), (3, 3)])
def test_a_penalty_costs_no_digits(solve, k, n, penalty):
    check(solve, *hard.separable(*hard.held_by_a_penalty(n, penalty), k), 4, (None,) * (k - 1) + (0,))


@except_davidson
@pytest.mark.parametrize(("k", "n"), [(1, 40), (2, 9), (3, 4)])
def test_the_small_tuples_of_a_graded_problem(solve, k, n):
    check(solve, *hard.graded(k, n, 15), 3, (None,) * (k - 1) + (0,))


@pytest.mark.parametrize(("k", "n"), [(1, 40), (2, 8), (3, 3)])
def test_the_complete_set_over_thirty_decades_has_no_infinite_tuple(k, n):
    equations, exact = hard.graded(k, n, 30)
    found = rl.eig(rl.Problem(equations))
    assert np.isfinite(found.values).all()
    assert_accurate(found, exact, 1e-9)


def test_tuples_far_below_the_others_are_told_apart():
    values = np.r_[1e20 * np.arange(1, 21), 3.0, -1.0, 2.0]
    equations = [[np.diag(values) + np.diag(values[:-1], 1) / 5, np.eye(23) + np.eye(23, k=1) / 3]]
    np.testing.assert_allclose(rl.eigs(rl.Problem(equations), 5, method="dense").values[:3, 0], [-1, 2, 3])


@pytest.mark.parametrize("decades", [8, 70])
@pytest.mark.parametrize(("k", "n"), [(1, 50), (2, 9)])
def test_scaling_rows_and_columns_changes_nothing(solve, k, n, decades):
    equations, exact = hard.separable(*hard.convection(n, 0), k)
    check(solve, hard.scaled(equations, decades), exact, 4, (None,) * (k - 1) + (0,))


@pytest.mark.parametrize("unit", [1e-15, 1e15])
def test_the_unit_of_the_parameters_changes_nothing(solve, unit):
    planes = hard.random_planes(2, 12)
    for rows in planes:
        rows[0] *= unit
    check(solve, hard.mixed(hard.diagonal(planes)), known.plane_tuples(planes), 5)


@pytest.mark.parametrize(("k", "n"), [(1, 120), (2, 14)])
def test_strong_convection_is_as_accurate_as_none(solve, k, n):
    found = check(solve, *hard.separable(*hard.convection(n, 0.95), k), 4, (None,) * (k - 1) + (0,))
    assert found.residuals.max() < 1e-10


@pytest.mark.parametrize("unit", [1e-12, 1.0])
def test_convection_that_no_scaling_removes_is_refused_with_honest_errors(solve, unit):
    matrix, levels = hard.convection(50, 0.9)
    with pytest.raises(rl.ConvergenceError, match="rounding") as stop:
        solve(hard.mixed([[unit * matrix, np.eye(50)]]), 3)
    found = stop.value.result
    assert "solves" not in str(stop.value)
    assert not found.converged.any()
    assert (np.abs(found.values - unit * levels).min(1) <= 10 * found.errors).all()


def test_tuples_that_rounding_has_carried_away_are_not_overlooked():
    matrix = sl.block_diag(hard.convection(60, 0.9)[0], np.diag(2 + 0.1j * np.arange(1, 9)))
    with pytest.raises(rl.ConvergenceError, match="singular to within rounding all round the target"):
        rl.eigs(rl.Problem(hard.mixed([[matrix, np.eye(68)]])), 2, 2, method="dense")


@pytest.mark.parametrize("n", [12, 18, 40])
def test_a_nearly_dependent_basis_is_right_or_refused(solve, n):
    try:
        found = solve(hard.monomial_basis(n), 2)
    except (rl.ConvergenceError, rl.InputError) as refusal:
        reason = str(refusal)
    else:
        np.testing.assert_allclose(found.values[:, 0], [np.pi**2, 4 * np.pi**2], rtol=1e-5)
        return
    assert "rounding" in reason


@pytest.mark.parametrize("length", [2, 3, 4])
def test_the_error_of_a_defective_tuple_is_its_root_of_rounding(solve, length):
    values = np.r_[np.ones(length), np.arange(3.0, 25)]
    matrix = np.diag(values) + np.diag(np.arange(len(values) - 1) < length - 1, 1)
    equations = hard.mixed([[matrix, np.eye(len(values))]])
    check(solve, equations, values[:, None], length + 1, (0.5,), 50 * 1e-16 ** (1 / length))


def test_a_tol_accepts_a_value_that_is_otherwise_not_usable():
    problem = rl.Problem(hard.mixed([[np.eye(12) + np.eye(12, k=1), np.eye(12)]]))
    with pytest.raises(rl.ConvergenceError, match=r"leaves them undetermined, as in ‖λ‖ = .* ± "):
        rl.eigs(problem, 12, method="dense")
    found = rl.eigs(problem, 12, method="dense", tol=1)
    assert (np.abs(found.values[:, 0] - 1) <= found.errors).all()


@pytest.mark.parametrize("count", [3, 6, 8])
@pytest.mark.parametrize("unit", [1e7, 1e20])
def test_zeros_beside_large_eigenvalues_are_usable(solve, unit, count):
    planes = hard.pencil(np.r_[np.zeros(6), unit * np.arange(1, 40)])
    check(solve, hard.mixed(hard.diagonal(planes)), known.plane_tuples(planes), count, unit=unit)


@pytest.mark.parametrize("target", [0, 1])
def test_a_star_graph_needs_few_of_its_copies(solve, target):
    n = 200
    laplacian = np.diag(np.r_[n - 1.0, np.ones(n - 1)])
    laplacian[0, 1:] = laplacian[1:, 0] = -1
    found = check(solve, [[laplacian, np.eye(n)]], np.r_[0, np.ones(n - 2), n][:, None], 5, (target,), unit=1.0)
    assert sl.svdvals(found.vectors[0])[-1] > 1e-4
    assert not found.info.notes


@pytest.mark.parametrize("value", [0.0, 1.0])
def test_a_multiple_of_the_identity(solve, value):
    found = check(solve, [[value * np.eye(150), np.eye(150)]], np.full((150, 1), value), 4, unit=1.0)
    assert not found.info.notes


@pytest.mark.parametrize("gap", [1e-3, 1e-7])
def test_one_nearer_tuple_is_seen_behind_a_hundred_copies(solve, gap):
    planes = hard.pencil(np.r_[np.ones(100), 1 - gap, gap / 2 - 1, np.arange(3.0, 20)])
    found = check(solve, hard.mixed(hard.diagonal(planes)), known.plane_tuples(planes), 4)
    np.testing.assert_allclose(found.values[:2, 0], [1 - gap, gap / 2 - 1], rtol=1e-12)


@except_davidson
@pytest.mark.parametrize("beside", [0, 0.01])
@pytest.mark.parametrize(("k", "n", "copies"), [(2, 14, 10), (3, 5, 4), (4, 3, 2)])
def test_copies_in_every_equation_multiply(solve, k, n, copies, beside):
    planes = hard.random_planes(k, n)
    for rows in planes:
        rows[:, :copies] = rows[:, :1]
    exact = known.plane_tuples(planes)
    check(solve, hard.mixed(hard.diagonal(planes)), exact, 5, (None,) * (k - 1) + (exact[0, -1].real + beside,))


@pytest.mark.parametrize("count", [2, 5])
def test_a_parameter_in_two_rows_gives_two_tuples_and_then_infinite_ones(solve, count):
    equations, exact = hard.steklov(80)
    found = solve(equations, count)
    assert np.isfinite(found.values[:, 0]).tolist() == [True] * 2 + [False] * (count - 2)
    assert_accurate(found, exact, 1e-11)
    assert found.residuals.max() < 1e-13


def test_chains_at_infinity_leave_no_spurious_finite_tuples():
    equations, exact = hard.saddle_point(20, 8)
    found = rl.eig(rl.Problem(hard.mixed(equations)))
    assert np.isfinite(found.values).sum() == len(exact)
    assert_accurate(found, exact, 1e-10)


def test_too_few_finite_tuples_are_handed_over_with_their_number(solve):
    planes = hard.random_planes(2, 7)
    for rows in planes:
        rows[1:, 2:] = 0
    with pytest.raises(rl.ConvergenceError, match="at most 4 finite tuples") as stop:
        solve(hard.mixed(hard.diagonal(planes)), 6)
    assert_accurate(stop.value.result, known.plane_tuples(planes), 1e-10)


@pytest.mark.parametrize(("k", "n", "length"), [(1, 30, 12), (2, 11, 7)])
def test_tuples_that_were_not_asked_for_cause_no_refusal(solve, k, n, length):
    check(solve, *hard.with_far_chains(k, n, length), 3)


def test_exact_tuples_survive_a_truncation_that_drops_a_whole_column(solve):
    levels, weak = np.arange(1.0, 11), np.r_[np.ones(9), 1e-6]
    extra = np.eye(10)[[8]]
    first = [np.vstack([np.diag(weak * row), size * extra]) for row, size in ((levels, 0), (1, 2), (-1, 1))]
    second = [np.diag(np.sqrt(2) * levels), np.eye(10), np.eye(10)]
    planes = [np.array([levels[:8], np.ones(8), -np.ones(8)]), np.array([matrix.diagonal() for matrix in second])]
    found = check(solve, [first, second], known.plane_tuples(planes), 3)
    assert found.info.reduction == "least-squares"
    assert "truncated SVD of equation 1 is singular" in found.info.notes[0]


def test_a_search_that_cannot_succeed_gives_up_and_reports_until_then():
    problem, reports = rl.Problem([[np.roll(np.eye(150), 1, axis=0), np.eye(150)]]), []
    with pytest.raises(rl.ConvergenceError, match="about equally far from the target"):
        rl.eigs(problem, 2, method="krylov-schur", backend="scipy", callback=reports.append)
    assert len(reports) > 50
