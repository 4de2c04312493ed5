"""Sparse problems, operators and several ranks."""

import json

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, aslinearoperator, splu

import rmep_large as rl
from rmep_large.gallery.planted import planted
from tests.launch import run_script
from tests.sparse_problems import scattered, string_frequency, strings, theta_at

BACKENDS = ["scipy", pytest.param("slepc", marks=pytest.mark.petsc)]


@pytest.mark.parametrize("backend", BACKENDS)
def test_a_planted_tuple_takes_few_factorizations(backend):
    problem = planted(2000, 1e-6)
    found = rl.alternate(problem, backend=backend)
    np.testing.assert_allclose(found.value, problem.value, atol=1e-5)
    assert 1e-13 < found.theta < 1e-9
    assert found.info.factorizations <= 10
    assert ("PETSc" in found.info.linear_solver) == (backend == "slepc")


@pytest.mark.parametrize("extra", [0, 4, 20_000])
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
    equations = [[scattered(rng, 130, 100, real, d) for d in (2, 0, 0)] for _ in range(2)]
    histories = []
    for given, chosen in ((equations, backend), ([[m.toarray() for m in row] for row in equations], "scipy")):
        with pytest.raises(rl.ConvergenceError) as stop:
            rl.alternate(rl.Problem(given), (1, 1), accelerate=False, maxiter=4, backend=chosen)
        histories.append(stop.value.result.history.theta)
    np.testing.assert_allclose(*histories, rtol=1e-9)


@pytest.mark.parametrize("accelerate", [True, False])
def test_the_smallest_of_a_cluster_of_singular_values_is_found(accelerate):
    n = 3000
    a = sp.vstack([sp.diags([1.0, 4, 1], [-1, 0, 1], shape=(n, n)), sp.eye(n)])
    found = rl.alternate(rl.Problem([[a, sp.vstack([sp.eye(n), -sp.eye(n)])]]), accelerate=accelerate)
    # In the eigenvectors of the tridiagonal part the problem falls apart into 2 × 1 pencils.
    pencils = [[[4 + 2 * np.cos(j * np.pi / (n + 1)), 1], [1, -1]] for j in range(1, n + 1)]
    assert found.theta == pytest.approx(np.linalg.svd(pencils, compute_uv=False)[:, 1].min() ** 2, rel=1e-10)


def test_the_result_is_the_smallest_singular_value_when_the_branch_changes_on_the_way():
    rng = np.random.default_rng(1)
    for _ in range(5):
        equations = [[sp.vstack([sp.diags(rng.standard_normal(150)) for _ in range(3)]) for _ in range(3)]] * 2
        found = rl.alternate(rl.Problem(equations), (1, 1j))
        assert found.theta == pytest.approx(theta_at(equations, found.homogeneous), rel=1e-8, abs=1e-24)


def test_operators_give_the_answer_of_their_matrices():
    matrices = [[m.rows(0, 1200) for m in row] for row in planted(600, 1e-3).equations]
    found = rl.alternate(rl.Problem([[aslinearoperator(m) for m in row] for row in matrices]))
    assert found.value == pytest.approx(rl.alternate(rl.Problem(matrices)).value, abs=1e-10)


@pytest.mark.parametrize("name", ["inverse", "preconditioner"])
def test_the_users_solve_replaces_factorizations(name):
    equations, wanted = strings(3000)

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
    found = rl.alternate(rl.Problem(strings(2000, 4)[0]), starts=5)
    assert len(found.others) >= 2
    for each in (found, *found.others):
        for frequency in (each.value[0] - each.value[1], each.value[0] + each.value[1]):
            assert np.abs(frequency / string_frequency(2000, np.arange(1, 2001)) - 1).min() < 1e-8


RUNS = """
    import json, numpy as np, rmep_large as rl
    from rmep_large.gallery.planted import planted
    from rmep_large.parallel.ranks import Ranks
    from tests.known import random_equations
    from tests.sparse_problems import *
    equations, wanted = strings(400, 4)
    equations[0][0].data *= 1 + 1e-7 * np.random.default_rng(0).standard_normal(equations[0][0].nnz)
    spread = rl.Problem([[as_petsc(m) for m in row] for row in equations])
    lazy = planted(300, 1e-2)
    runs = [
        rl.alternate(lazy),
        rl.alternate(lazy, backend="slepc"),
        rl.alternate(spread, 1.05 * wanted, starts=2),
        rl.alternate(spread, 1.05 * wanted, accelerate=False),
        rl.alternate(rl.Problem(random_equations(0, [(9, 6), (40, 36), (5, 4)])), starts=6),
    ]
    answers = []
    for found in runs:
        vectors = found.vectors if found.layout is None else found.layout.gather(found.vectors)
        size = sum(np.linalg.norm(e @ x) ** 2 for row, x in zip(found.perturbation(), vectors) for e in row)
        assert np.isclose(size, found.theta, rtol=1e-10, atol=0)
        answers += [np.r_[found.value, found.theta, len(found.others), vectors[0]].view(float).tolist()]
    if Ranks.of(None).rank == 0:
        print(json.dumps(answers))
"""


@pytest.fixture(scope="module")
def on_one_rank():
    return json.loads(run_script(RUNS))


@pytest.mark.mpi
@pytest.mark.petsc
@pytest.mark.parametrize("ranks", [2, 3, 4])
def test_the_answer_is_the_same_on_any_number_of_ranks(on_one_rank, ranks):
    for found, wanted in zip(json.loads(run_script(RUNS, ranks, timeout=400)), on_one_rank, strict=True):
        np.testing.assert_allclose(found, wanted, atol=1e-8)


@pytest.mark.mpi
def test_a_checkpoint_of_many_starts_resumes_on_other_ranks(tmp_path):
    script = f"""
        import rmep_large as rl
        from tests.known import random_equations
        problem = rl.Problem(random_equations(0, [(40, 36), (8, 6)]))
        try:
            found = rl.alternate(problem, starts=3, maxiter=%d, checkpoint={str(tmp_path / "state.h5")!r})
            assert abs(found.theta - rl.alternate(problem, starts=3).theta) < 1e-12
        except rl.ConvergenceError as error:
            assert error.result.info.iterations == 6
            print("stopped")
    """
    assert "stopped" in run_script(script % 2, ranks=2)
    assert "stopped" not in run_script(script % 100, ranks=3)


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("accelerate", [True, False])
@pytest.mark.parametrize("seed", range(3))
def test_a_start_at_an_exact_tuple_stays_there(backend, accelerate, seed):
    problem = planted(300, 0.0, seed=seed)
    found = rl.alternate(problem, problem.value, accelerate=accelerate, backend=backend)
    assert found.history.theta[0] < 1e-24
    np.testing.assert_allclose(found.value, problem.value, atol=1e-12)
