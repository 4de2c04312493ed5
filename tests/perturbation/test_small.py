"""Small dense problems, against θ by its definition."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rmep_large as rl
from rmep_large.perturbation.model import Model
from tests.known import normal, random_equations
from tests.sparse_problems import pencil, theta_at

SHAPES = [[(3, 1)], [(12, 8)], [(9, 5), (8, 6), (7, 4)], [(50, 45), (9, 7)], [(44, 40), (48, 40)]]


def last_iterate(*arguments, **keywords):
    with pytest.raises(rl.ConvergenceError, match="maxiter") as stop:
        rl.alternate(*arguments, **keywords)
    assert not stop.value.result.converged
    return stop.value.result


@pytest.mark.parametrize("shapes", SHAPES, ids=str)
@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 6))])
def test_it_ends_at_a_local_minimum_and_theta_rises_by_rounding_at_most(shapes, seed):
    real = bool((seed + len(shapes)) % 2)
    equations = random_equations(seed, shapes, real)
    found = rl.alternate(rl.Problem(equations))
    assert found.converged
    assert found.kkt <= 1e-12
    assert found.theta == pytest.approx(theta_at(equations, found.homogeneous), rel=1e-10)
    assert (np.diff(found.history.theta) <= 1e-13 * found.theta).all()
    assert len(found.history.theta) == found.info.iterations <= 40
    for step in 1e-4 * normal(np.random.default_rng(0), (8, len(shapes) + 1)):
        assert theta_at(equations, found.homogeneous + step) > found.theta


@pytest.mark.parametrize("shapes", SHAPES[:4], ids=str)
def test_the_perturbation_has_size_theta_and_makes_the_tuple_exact(shapes):
    equations = random_equations(1, shapes)
    found = rl.alternate(rl.Problem(equations))
    total = 0.0
    for equation, operators, x in zip(equations, found.perturbation(), found.vectors, strict=True):
        changes = [operator @ np.eye(len(x)) for operator in operators]
        total += np.linalg.norm(changes) ** 2
        assert np.linalg.norm(pencil(np.add(equation, changes), np.r_[1, found.value]) @ x) < 1e-11
        np.testing.assert_allclose(operators[1].H @ np.eye(len(changes[1])), changes[1].conj().T, atol=1e-15)
        np.testing.assert_allclose(operators[0].matvec(x), changes[0] @ x, atol=1e-15)
    assert total == pytest.approx(found.theta, rel=1e-10)


@settings(max_examples=6)
@given(st.integers(0, 1000), st.booleans())
def test_the_quadratic_model_matches_differences_of_theta(seed, real):
    equations, rng = random_equations(seed, [(9, 5), (8, 6)], real), np.random.default_rng(seed)
    point = normal(rng, 3, real)
    point /= np.linalg.norm(point)
    terms = [np.array([a, -b, -c]) for a, b, c in equations]
    quadratic, step = Model(terms, np.ones((2, 3, 1)), point).quadratic, 1e-4 * rng.standard_normal(4)
    back, here, forth = (theta_at(equations, point + quadratic.along(t * step)) for t in (-1, 0, 1))
    assert (forth - back) / 4 == pytest.approx(quadratic.slopes @ step, abs=1e-10)
    assert (forth + back) / 2 - here == pytest.approx(quadratic.curvatures @ step**2, abs=1e-12)


def test_the_plain_scheme_and_its_measures_are_the_papers():
    equations = random_equations(2, [(20, 15), (18, 12)])
    history = last_iterate(rl.Problem(equations), (1, 2j), accelerate=False, maxiter=3).history
    norms = np.array([[np.linalg.norm(m, 2) for m in equation] for equation in equations])
    v, xi = np.array([1, 1, 2j]) / 6**0.5, (norms**2).sum(axis=1)
    for step in range(3):
        xs = [np.linalg.svd(pencil(equation, v))[2][-1].conj() for equation in equations]
        s = np.vstack([np.column_stack([a @ x, -b @ x, -c @ x]) for (a, b, c), x in zip(equations, xs, strict=True)])
        values, vectors = np.linalg.eigh(s.conj().T @ s)
        v = vectors[:, 0]
        pairs = [(pencil(equation, v), x) for equation, x in zip(equations, xs, strict=True)]
        slopes = [np.linalg.norm(r.conj().T @ r @ x - np.linalg.norm(r @ x) ** 2 * x) for r, x in pairs]
        rho = [np.linalg.norm(r @ x) for r, x in pairs] / (norms @ np.abs(v))
        assert history.theta[step] == pytest.approx(values[0], rel=1e-10)
        assert history.kkt[step] == pytest.approx(np.sum(slopes / xi), rel=1e-8)
        np.testing.assert_allclose(history.equation_residuals[step], rho, rtol=1e-8)


def test_the_papers_test_stops_early_and_the_default_does_not():
    problem = rl.Problem(random_equations(1, [(12, 8)] * 2))
    early = rl.alternate(problem, accelerate=False, stop="paper")
    changes = -np.diff(early.history.theta) / (early.history.theta[1:] + 1)
    assert changes[-1] <= 1e-6 < changes[:-1].min()
    plain, fast = rl.alternate(problem, accelerate=False, maxiter=5000), rl.alternate(problem, early)
    assert np.linalg.norm(plain.value - fast.value) < 1e-7
    assert early.error == pytest.approx(np.linalg.norm(early.value - fast.value), rel=0.2)
    assert early.error > 1e-5


def test_convergence_is_superlinear():
    kkt = rl.alternate(rl.Problem(random_equations(1, [(50, 45)] * 2)), (1, 1)).history.kkt
    assert np.count_nonzero((kkt < 1e-5) & (kkt > 1e-11)) <= 3


@pytest.mark.parametrize("n", [4, 40])
def test_a_real_start_leaves_the_saddle_between_conjugate_minima(n):
    rotation = np.diag(np.r_[0.0, 0.0, 5 + np.arange(n - 2)])
    rotation[:2, :2] = [[0, 1], [-0.25, 0]]
    problem = rl.Problem([[rotation, np.eye(n)]])
    assert rl.alternate(problem).value == pytest.approx([0.5j])
    assert any("still falls" in note for note in rl.alternate(problem, accelerate=False).info.notes)


def test_a_real_minimum_has_real_vectors():
    found = rl.alternate(rl.Problem([[np.diag(np.arange(1.0, 41)), np.eye(40)]]), 2.1)
    assert found.value == pytest.approx([2])
    assert np.isrealobj(found.vectors[0])


@pytest.mark.parametrize("n", [4, 40])
@pytest.mark.parametrize("accelerate", [True, False])
def test_a_minimum_at_infinity_has_gamma_zero(n, accelerate):
    ((a, b),) = random_equations(3, [(2 * n, n)])
    b[:, 0] = 0
    found = rl.alternate(rl.Problem([[a, b]]), [1e3], accelerate=accelerate)
    assert np.isinf(found.value).all()
    assert np.array_equal(found.homogeneous, [0, 1])
    assert any("infinity" in note for note in found.info.notes)


def test_a_defective_infinite_tuple_is_not_taken_for_a_huge_one():
    assert np.isinf(rl.alternate(rl.Problem([[np.eye(2), np.eye(2, k=1)]]), 100).value).all()


@pytest.mark.parametrize("scale", [1e-9, 1e9])
@pytest.mark.parametrize(("accelerate", "accuracy"), [(True, 1e-11), (False, 1e-5)])
def test_tiny_and_huge_tuples_keep_their_relative_accuracy(scale, accelerate, accuracy):
    q = np.random.default_rng(0).standard_normal((9, 6))
    found = rl.alternate(rl.Problem([[q * scale * np.arange(1, 7), q]]), 1.1 * scale, accelerate=accelerate)
    assert abs(found.value[0] / scale - 1) < accuracy


@pytest.mark.parametrize("n", [4, 20])
def test_singular_values_that_are_all_double_change_nothing(n):
    single = random_equations(5, [(n + 2, n)] * 2)
    found = rl.alternate(rl.Problem([[np.kron(np.eye(2), m) for m in equation] for equation in single]))
    assert rl.alternate(rl.Problem(single), found).value == pytest.approx(found.value, abs=1e-7)


@pytest.mark.parametrize("n", [6, 40])
def test_an_equation_that_is_rank_deficient_everywhere_leaves_the_other_to_decide(n):
    equations = random_equations(5, [(n + 4, n)] * 2)
    for matrix in equations[0]:
        matrix[:, :2] = 0
    found = rl.alternate(rl.Problem(equations))
    assert found.theta == pytest.approx(theta_at(equations[1:], found.homogeneous), rel=1e-9)


def test_many_starts_find_the_lowest_minimum_of_a_grid_and_list_distinct_others():
    equations = random_equations(7, [(9, 6)])
    found = rl.alternate(rl.Problem(equations), starts=12)
    grid = np.linspace(-3, 3, 25)
    assert found.theta <= min(theta_at(equations, np.array([1, a + 1j * b])) for a in grid for b in grid)
    minima = [found, *found.others]
    assert len(minima) > 1
    assert [each.theta for each in minima] == sorted(each.theta for each in minima)
    assert len({np.round(each.value[0], 4) for each in minima}) == len(minima)
    for each in minima:
        assert np.linalg.norm(pencil(equations[0], each.homogeneous) @ each.vectors[0]) ** 2 == pytest.approx(
            each.theta
        )


def test_a_tuple_from_eigs_is_a_start():
    problem = rl.Problem(random_equations(0, [(6, 6)] * 2))
    spectrum = rl.eigs(problem, 3)
    assert rl.alternate(problem, spectrum.values[1]).value == pytest.approx(spectrum.values[1])
    assert len(rl.alternate(problem, spectrum).others) == 2


@pytest.mark.parametrize("accelerate", [True, False])
def test_a_run_stopped_by_maxiter_resumes_from_its_checkpoint(tmp_path, accelerate):
    problem, keywords = (
        rl.Problem(random_equations(2, [(12, 4), (40, 33) if accelerate else (9, 3)])),
        {"accelerate": accelerate, "maxiter": 2},
    )
    first = last_iterate(problem, checkpoint=tmp_path / "state.h5", **keywords)
    second = last_iterate(problem, checkpoint=tmp_path / "state.h5", **keywords)
    assert second.info.iterations == len(second.history.theta) == 4
    assert second.history.theta[:2] == pytest.approx(first.history.theta)
    assert (np.diff(second.history.theta) < 0).all()
    done = rl.alternate(problem, accelerate=accelerate, maxiter=9000, checkpoint=tmp_path / "state.h5")
    assert done.value == pytest.approx(rl.alternate(problem, accelerate=accelerate, maxiter=9000).value, abs=1e-9)
    again = rl.alternate(problem, accelerate=accelerate, checkpoint=tmp_path / "state.h5")
    assert again.info.iterations == done.info.iterations


def test_the_callback_sees_every_step():
    seen = []
    found = rl.alternate(rl.Problem(random_equations(1, [(12, 8)])), callback=seen.append)
    assert [progress.theta for progress in seen[:-1]] == list(found.history.theta[:-1])
    assert seen[-1].theta == pytest.approx(found.theta)
    assert seen[-1].value == pytest.approx(found.value)


def test_a_tolerance_below_rounding_is_reported_as_such():
    with pytest.raises(rl.ConvergenceError, match="rounding") as stop:
        rl.alternate(rl.Problem(random_equations(1, [(12, 8)])), tol=1e-30)
    assert stop.value.result.kkt < 1e-14


@pytest.mark.parametrize(
    "keywords",
    [
        *({"start": start} for start in [(1,), (1, 2, 3), (1, np.nan), (np.inf, 0), (None, 0), "12", ("1", "2")]),
        *({"starts": 0}, {"starts": 1.5}, {"maxiter": 0}, {"tol": 0}, {"tol": np.nan}, {"stop": "never"}),
        *({"accelerate": "no"}, {"whole_vectors": "yes"}, {"inverse": 3}),
    ],
    ids=str,
)
def test_a_bad_argument_is_named(keywords):
    with pytest.raises(rl.InputError, match=next(iter(keywords))):
        rl.alternate(rl.Problem(random_equations(0, [(4, 3)] * 2)), **keywords)
