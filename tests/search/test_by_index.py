import signal

import numpy as np
import pytest
import scipy.linalg as sl
import scipy.sparse as sp
from numpy.testing import assert_allclose

import rmep_large as rl
from tests.definite_problems import chain, chain_values, dense_definite, hermitian, identity, rough_strings
from tests.known import as_array, assert_nearest, explicit_tuples, random_equations


def by_index(equations, count, target, **keywords):
    spectrum = rl.eigs(rl.Problem(equations), count, target, method="by-index", **keywords)
    assert spectrum.info.certificate == "proof"
    for (A, *B), X in zip(equations, spectrum.vectors, strict=True):
        gamma, *alpha = spectrum.homogeneous.T
        misfits = A @ X * gamma - sum(M @ X * a for M, a in zip(B, alpha, strict=True))
        assert np.abs(misfits).max() <= 1e-11 * max(abs(M).max() for M in (A, *B))
        assert_allclose(np.linalg.norm(X, axis=0), 1)
    return spectrum


@pytest.mark.parametrize(
    "equations",
    [
        rough_strings(0, [14, 13]),
        rough_strings(1, [14, 13], well=3e3),
        rough_strings(2, [6, 5, 5], well=300),
        dense_definite(3, [9, 8], real=False),
        dense_definite(4, [4, 4, 3]),
    ],
    ids=["strings", "well", "three", "dense", "dense three"],
)
def test_the_nearest_tuples_are_those_of_the_operator_determinants(equations):
    exact, k = explicit_tuples(equations), len(equations)
    inside = exact[np.argsort(exact[:, -1].real)[len(exact) // 3]].real * 1.01
    for target in (
        (0,) * k,
        (*[None] * (k - 1), inside[-1]),
        (inside[0] + 1j, *inside[1:]),
        (inside[0], *[None] * (k - 1)),
    ):
        assert_nearest(by_index(equations, 4, target), exact, target, 4)


def test_eight_parameters_give_the_closed_form():
    k, n = 8, 40
    mixing = np.vander(np.arange(1.0, k + 1) / k, increasing=True) * (-1.0) ** np.arange(k - 1, -1, -1)[:, None]
    scales, gains = 1 + np.arange(k) / 7, np.linalg.inv(mixing)
    equations = [[scale * chain(n), *(w * identity(n) for w in row)] for scale, row in zip(scales, mixing, strict=True)]
    exact = (chain_values(n)[np.indices([3] * k).reshape(k, -1).T] * scales) @ gains.T
    target = (*[None] * (k - 1), 0)
    assert_nearest(by_index(equations, 3, target), exact, target, 3)


@pytest.mark.parametrize("target", [-1e30, 1e30])
def test_a_target_far_beyond_the_spectrum_selects_its_end(target):
    ordered = chain_values(200)[:: 1 if target < 0 else -1]
    assert_allclose(by_index([[chain(200), identity(200)]], 3, target).values[:, 0], ordered[:3])


def test_hundreds_of_copies_get_independent_vectors():
    n = 240
    star = sp.lil_matrix(identity(n))
    star[0], star[:, 0], star[0, 0] = -1, -1, n - 1
    spectrum = by_index([[star.tocsr(), identity(n)]], 200, 0)
    assert_allclose(spectrum.values[:, 0], np.r_[0, np.ones(199)], atol=1e-12)
    assert_allclose(spectrum.vectors[0].T @ spectrum.vectors[0], np.eye(200), atol=1e-10)


def test_an_index_that_the_given_entry_ignores_ties_by_the_norm():
    n = 500
    one, line = identity(n), chain_values(n)
    spectrum = by_index([[chain(n), one, one], [chain(n), 0 * one, one]], 4, (None, 0))
    assert_allclose(spectrum.values, np.c_[line[:4] - line[0], np.full(4, line[0])], atol=1e-14)
    assert spectrum.info.factorizations < n


def test_an_indefinite_mass_is_counted_from_where_the_pencil_is_definite():
    rng = np.random.default_rng(0)
    stiffness, load = 1.5 * np.eye(30) + hermitian(rng, 30), hermitian(rng, 30)
    exact = 7 + 1 / sl.eigvalsh(load, stiffness)[:, None]
    assert_nearest(by_index([[stiffness + 7 * load, load]], 6, 7), exact, (7,), 6)


def test_massless_unknowns_give_infinite_tuples_after_the_finite_ones():
    n, loaded = 300, [70, 200]
    mass = sp.csr_matrix(([1.0, 1.0], (loaded, loaded)), (n, n))
    values = by_index([[chain(n), mass]], 4, 0).values[:, 0]
    assert_allclose(values[:2], 1 / sl.eigvalsh(np.linalg.inv(as_array(chain(n)))[np.ix_(loaded, loaded)])[::-1])
    assert np.isinf(values[2:]).all()


def test_a_penalty_holds_the_ends_of_a_chain():
    held = chain(42) + sp.diags(np.r_[1e30, np.zeros(40), 1e30])
    assert_allclose(by_index([[held, identity(42)]], 5, 0).values[:, 0], chain_values(40)[:5], rtol=1e-12)


def test_eigenvalues_of_a_graded_matrix_keep_their_relative_accuracy():
    exact = np.r_[0, 0, 10.0 ** np.arange(-20, 20)]
    assert_allclose(by_index([[sp.diags(exact, format="csr"), identity(42)]], 6, 0).values[:, 0], exact[:6], rtol=1e-12)


def test_errors_cover_the_cancellation_on_a_fine_grid():
    n, scale = 50_000, 1.1e9
    spectrum = by_index([[scale * chain(n), identity(n)]], 3, 0)
    assert (np.abs(spectrum.values[:, 0] - scale * chain_values(n)[:3]) <= spectrum.errors).all()
    assert spectrum.errors.max() < 1e-7


def test_values_that_rounding_swamps_are_not_called_converged():
    eighth_differences = np.linalg.matrix_power(as_array(chain(250)), 4)
    with pytest.raises(rl.ConvergenceError, match="rounding"):
        rl.eigs(rl.Problem([[eighth_differences, np.eye(250)]]), 2, 0, method="by-index")


def test_a_problem_that_is_not_definite_is_refused_with_the_cause():
    with pytest.raises(rl.InputError, match="equation 1 is not Hermitian"):
        rl.eigs(rl.Problem(random_equations(0, [(6, 6)] * 2)), 2, method="by-index")
    rng = np.random.default_rng(0)
    with pytest.raises(rl.InputError, match="shown to be definite"):
        rl.eigs(rl.Problem([[hermitian(rng, 6) for _ in range(3)] for _ in range(2)]), 2, method="by-index")


def test_a_target_that_every_index_comes_near_is_given_up_early():
    n = 30_000
    with pytest.raises(rl.ConvergenceError, match="too many multi-indices") as stop:
        one = identity(n)
        rl.eigs(rl.Problem([[chain(n), one, one], [1.3 * chain(n), -one, one]]), 2, (0, None), method="by-index")
    assert stop.value.result.info.factorizations < n / 10


def test_auto_takes_it_for_long_strings():
    assert rl.eigs(rl.Problem(rough_strings(0, [900, 800])), 3, (None, 0)).info.method == "by-index"


def test_auto_takes_it_for_a_penalty_however_small_the_problem():
    held = chain(12) + sp.diags(np.r_[1e20, np.zeros(10), 1e20])
    assert_allclose(rl.eigs(rl.Problem([[held, identity(12)]]), 3, 0).values[:, 0], chain_values(10)[:3], rtol=1e-12)


def test_a_stopped_search_resumes_with_the_tuples_it_had(tmp_path):
    equations, path = rough_strings(0, [30, 28]), tmp_path / "state.h5"
    whole = by_index(equations, 12, (None, 0))

    def stop(progress):
        if progress.found == 9:
            signal.raise_signal(signal.SIGTERM)

    with pytest.raises(rl.ConvergenceError, match="SIGTERM") as stopped:
        by_index(equations, 12, (None, 0), checkpoint=path, callback=stop)
    assert len(stopped.value.result) == 9 and stopped.value.result.info.certificate == "none"
    resumed = by_index(equations, 12, (None, 0), checkpoint=path)
    assert_allclose(resumed.values, whole.values, rtol=1e-12)
    assert resumed.info.factorizations < 0.7 * whole.info.factorizations


ON_RANKS = """
import signal
import numpy as np
from mpi4py import MPI
import rmep_large as rl
from tests.definite_problems import rough_strings
from tests.known import assert_nearest, explicit_tuples

for sizes in [15, 14], [6, 5, 5], [40]:
    equations = rough_strings(0, sizes, well=900)
    problem, target = rl.Problem(equations), (*[None] * (len(sizes) - 1), 100)
    whole = rl.eigs(problem, 4, target, method="by-index")
    assert_nearest(whole, explicit_tuples(equations), target, 4)
    rows = rl.eigs(problem, 4, target, method="by-index", whole_vectors=False)
    assert all(map(np.allclose, rows.layout.gather(rows.vectors), whole.vectors))
assert rl.eigs(problem, 4, target, method="subspace").info.certificate == "proof"

def callback(progress):
    if MPI.COMM_WORLD.rank == 1 and progress.found == 2:
        action()

terminate = lambda: signal.raise_signal(signal.SIGTERM)
for action, expected in (lambda: 1 / 0, ZeroDivisionError), (terminate, rl.ConvergenceError):
    try:
        rl.eigs(problem, 4, target, method="by-index", callback=callback, checkpoint=PATH)
    except expected:
        print("stopped")
assert np.allclose(rl.eigs(problem, 4, target, method="by-index", checkpoint=PATH).values, whole.values)
"""


@pytest.mark.mpi
@pytest.mark.parametrize("ranks", [2, pytest.param(3, marks=pytest.mark.slow)])
def test_ranks_find_the_same_tuples_and_stop_together(ranks, tmp_path, run_on_ranks):
    source = f"PATH = {str(tmp_path / 'state.h5')!r}\n{ON_RANKS}"
    assert run_on_ranks(source, ranks, timeout=120).count("stopped") == 2 * ranks
