"""Sparse problems, operators and several ranks."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, aslinearoperator, splu

import rmep_large as rl
from rmep_large.gallery.planted import planted
from tests.sparse_problems import scattered, string_frequency, strings, theta_at

BACKENDS = ["scipy", pytest.param("slepc", marks=pytest.mark.petsc)]


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


@pytest.mark.parametrize("backend", BACKENDS)
def test_a_planted_tuple_takes_few_factorizations(backend):
    problem = planted(300, 1e-6)
    found = rl.alternate(problem, backend=backend)
    np.testing.assert_allclose(found.value, problem.value, atol=1e-5)
    assert 1e-13 < found.theta < 1e-9
    assert found.info.factorizations <= 10
    assert ("PETSc" in found.info.linear_solver) == (backend == "slepc")


@pytest.mark.parametrize("extra", [0, slow(4), slow(20_000)])
@pytest.mark.parametrize(("accelerate", "accuracy"), [(True, 1e-8), (False, 1e-5)])
def test_a_small_residual_does_not_pass_for_convergence_on_second_differences(extra, accelerate, accuracy):
    equations, wanted = strings(20_000, extra)
    found = rl.alternate(rl.Problem(equations), 1.05 * wanted, accelerate=accelerate)
    assert found.history.kkt[0] < 1e-12
    np.testing.assert_allclose(found.value, wanted, rtol=accuracy)


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("real", [True, False])
def test_plain_steps_on_sparse_matrices_are_those_of_the_dense_svd(backend, real):
    rng = np.random.default_rng(0)
    equations = [[scattered(rng, 60, 45, real, d) for d in (2, 0, 0)] for _ in range(2)]
    histories = []
    for given, chosen in ((equations, backend), ([[m.toarray() for m in row] for row in equations], "scipy")):
        with pytest.raises(rl.ConvergenceError) as stop:
            rl.alternate(rl.Problem(given), (1, 1), accelerate=False, maxiter=3, backend=chosen)
        histories.append(stop.value.result.history.theta)
    np.testing.assert_allclose(*histories, rtol=1e-9)


@pytest.mark.parametrize("n", [200, slow(3000)])
@pytest.mark.parametrize("accelerate", [True, False])
def test_the_smallest_of_a_cluster_of_singular_values_is_found(accelerate, n):
    a = sp.vstack([sp.diags([1.0, 4, 1], [-1, 0, 1], shape=(n, n)), sp.eye(n)])
    found = rl.alternate(rl.Problem([[a, sp.vstack([sp.eye(n), -sp.eye(n)])]]), accelerate=accelerate)
    # In the eigenvectors of the tridiagonal part the problem falls apart into 2 × 1 pencils.
    pencils = [[[4 + 2 * np.cos(j * np.pi / (n + 1)), 1], [1, -1]] for j in range(1, n + 1)]
    assert found.theta == pytest.approx(np.linalg.svd(pencils, compute_uv=False)[:, 1].min() ** 2, rel=1e-10)


@pytest.mark.parametrize("problems", [1, slow(5)])
def test_the_result_is_the_smallest_singular_value_when_the_branch_changes_on_the_way(problems):
    rng = np.random.default_rng(1)
    for _ in range(problems):
        equations = [[sp.vstack([sp.diags(rng.standard_normal(150)) for _ in range(3)]) for _ in range(3)]] * 2
        found = rl.alternate(rl.Problem(equations), (1, 1j))
        assert found.theta == pytest.approx(theta_at(equations, found.homogeneous), rel=1e-8, abs=1e-24)


def test_operators_give_the_answer_of_their_matrices(monkeypatch):
    monkeypatch.setattr("rmep_large.perturbation.gram.SMALL_OPERATOR", 10)
    matrices = [[m.rows(0, 80) for m in row] for row in planted(40, 1e-3).equations]
    found = rl.alternate(rl.Problem([[aslinearoperator(m) for m in row] for row in matrices]))
    assert found.info.linear_solver == "conjugate gradients"
    assert found.value == pytest.approx(rl.alternate(rl.Problem(matrices)).value, abs=1e-10)


@pytest.mark.parametrize("name", ["inverse", "preconditioner"])
def test_the_users_solve_replaces_factorizations(name):
    equations, wanted = strings(300)

    def solve(i, shift):
        a, b, c = equations[i]
        factors = splu((a - shift[0] * b - shift[1] * c if name == "inverse" else a).tocsc())
        return LinearOperator(a.shape, factors.solve, lambda y: factors.solve(y, "T"), dtype=float)

    problem = rl.Problem([[aslinearoperator(m) for m in row] for row in equations])
    found = rl.alternate(problem, 1.05 * wanted, **{name: solve})
    assert name in found.info.linear_solver
    np.testing.assert_allclose(found.value, wanted, rtol=1e-8)


def test_a_large_operator_without_an_adjoint_is_refused_by_name():
    operator = LinearOperator((30_000, 30_000), lambda x: x, dtype=float)
    with pytest.raises(rl.InputError, match="rmatvec"):
        rl.alternate(rl.Problem([[operator, operator]]))


def test_further_starts_on_a_large_problem_find_further_tuples():
    found = rl.alternate(rl.Problem(strings(120, 4)[0]), starts=4)
    assert len(found.others) >= 2
    for each in (found, *found.others):
        for frequency in (each.value[0] - each.value[1], each.value[0] + each.value[1]):
            assert np.abs(frequency / string_frequency(120, np.arange(1, 121)) - 1).min() < 1e-8


@pytest.mark.mpi
@pytest.mark.petsc
@pytest.mark.parametrize(("ranks", "thorough"), [(3, False), *(slow(ranks, True) for ranks in (2, 3, 4))])
def test_answers_and_checkpoints_do_not_depend_on_the_number_of_ranks(tmp_path, ranks, thorough, run_on_ranks):
    script = f"""
        from tests.perturbation.collective import *
        the_answer_is_that_of_one_rank({thorough})
        a_checkpoint_of_many_starts_resumes_on_other_ranks({str(tmp_path / "state.h5")!r}, {thorough})
        {"a_defective_tuple_gets_an_honest_error()" * thorough}
        print("done")
    """
    assert run_on_ranks(script, ranks, timeout=400).count("done") == ranks


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("accelerate", [True, False])
@pytest.mark.parametrize("seed", [0, slow(1), slow(2)])
def test_a_start_at_an_exact_tuple_stays_there(backend, accelerate, seed):
    problem = planted(120, 0.0, seed=seed)
    found = rl.alternate(problem, problem.value, accelerate=accelerate, backend=backend)
    assert found.history.theta[0] < 1e-24
    np.testing.assert_allclose(found.value, problem.value, atol=1e-12)
