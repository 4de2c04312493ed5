import tracemalloc
from functools import cache

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator, spilu, splu

import rmep_large as rl
from rmep_large.search.subspace import steering
from rmep_large.search.subspace.projection import Projection
from tests import known, seeded
from tests.sweeps import sweep

WEIGHTS = [[1.0, -1.0], [1.0, 1.3]]


def solve(equations, *arguments, **keywords):
    return rl.eigs(rl.Problem(equations), *arguments, method="subspace", **keywords)


# The benchmark runs 240 of these. Seeds 1, 21 and 33 take ten seconds each, and are left to it.
SEEDS = [seed for seed in range(40) if seed not in (1, 21, 33)]
# Each kind of problem once: real and complex, with k = 2 and 3.
QUICK_SEEDS = (10, 11, 12, 3, 14, 25, 36, 7, 38, 19)


@pytest.mark.parametrize("seed", sweep(SEEDS, quick=lambda seed: seed in QUICK_SEEDS))
def test_no_nearer_tuple_is_passed_over(seed):
    case = seeded.case(seed)
    known.assert_nearest(solve(case.equations, case.count, case.target), case.exact, case.target, case.count, 1e-7)


def curved(seed, kind):
    """Variable coefficients, so that the matrices of an equation share no eigenvectors."""
    rng, n = np.random.default_rng(seed), 90
    t = np.arange(1, n + 1) / (n + 1)

    def wave():
        return np.tanh(sum(np.cos(j * np.pi * t + rng.uniform(0, 6)) * rng.standard_normal() for j in range(4)))

    extra = {
        "plain": 0 * sp.identity(n),
        "convection": sp.diags([-1.0, 1.0], [-1, 1], shape=(n, n)) * 4 * n,
        "absorption": sp.diags(30j * wave()),
        "double well": sp.diags(3000 * np.cos(4 * np.pi * t)),
    }[kind]
    return [[known.string(n)[0] + extra, sign * sp.diags(1 + 0.3 * wave()), sp.diags(1.2 + wave())] for sign in (1, -1)]


CURVES = ["plain", "convection", "absorption", "double well"]
QUICK_TARGETS = {"plain": (None, 0), "convection": (300, 700), "absorption": (None, 0), "double well": (None, 900)}


@pytest.mark.parametrize(
    ("kind", "target"),
    sweep(CURVES, [(None, 0), (None, 900), (300, 700)], quick=lambda kind, target: QUICK_TARGETS[kind] == target),
    ids=str,
)
def test_curved_spectra_agree_with_krylov_schur(kind, target):
    equations = curved(len(kind), kind)
    wanted = rl.eigs(rl.Problem(equations), 12, target, method="krylov-schur", backend="scipy").values
    known.assert_nearest(solve(equations, 8, target), wanted, target, 8)


@cache
def ellipsoid(semi_axes):
    problem = rl.gallery.ellipsoid(*semi_axes, n=10)
    return problem, rl.eig(problem).values


@pytest.mark.parametrize(
    ("semi_axes", "target"),
    sweep(
        [(1, 4, 4.5), (1, 2, 6)],
        [(0, None, None), (None, 0, None), (None, None, 0), (None, None, 40)],
        quick=lambda *case: case == ((1, 4, 4.5), (None, None, 0)),
    ),
    ids=str,
)
def test_two_free_parameters_on_curved_surfaces_agree_with_the_complete_set(semi_axes, target):
    problem, everything = ellipsoid(semi_axes)
    for count in (1, 3, 8):
        known.assert_nearest(rl.eigs(problem, count, target, method="subspace"), everything, target, count, 1e-6)


def test_an_isolated_tuple_beside_a_dense_cloud():
    problem = rl.gallery.planted(5000, noise=0)
    found = rl.eigs(problem, 1, tuple(problem.value + 0.05))
    np.testing.assert_allclose(found.values[0], problem.value, atol=1e-9)


def test_a_failed_linear_solve_hands_over_an_empty_spectrum():
    operators = [[aslinearoperator(matrix) for matrix in row] for row in known.strings((3000, 3001), WEIGHTS)[0]]
    with pytest.raises(rl.ConvergenceError, match="preconditioner") as stop:
        rl.eigs(rl.Problem(operators), 3, preconditioner=lambda i, shift: lambda x: x[::-1])
    assert len(stop.value.result) == 0


def test_a_sloppy_inverse_is_not_taken_for_convergence():
    equations, _ = known.strings((500, 510), WEIGHTS)

    def sloppy(i, shift):
        A, B, C = equations[i]
        return splu((A - (shift[0] + 0.01) * B - shift[1] * C).tocsc()).solve

    with pytest.raises(rl.ConvergenceError, match="make your own solves more accurate"):
        rl.eigs(rl.Problem(equations), 3, (0, None), inverse=sloppy)


def test_random_bands_with_a_free_parameter_agree_with_krylov_schur():
    rng = np.random.default_rng(14)
    equations = [
        [sp.diags(rng.standard_normal((3, 76)), [-1, 0, 1], shape=(76, 76)) for _ in range(3)] for _ in range(2)
    ]
    wanted = rl.eigs(rl.Problem(equations), 18, (None, 2), method="krylov-schur", backend="scipy").values
    known.assert_nearest(solve(equations, 13, (None, 2)), wanted, (None, 2), 13)


def test_auto_goes_on_when_tuples_lie_anywhere_along_the_free_parameter():
    equations, exact = known.crossing_planes(0, (330, 60), real=True)
    found = rl.eigs(rl.Problem(equations), 5, (None, 0.3))
    known.assert_nearest(found, exact, (None, 0.3), 5)
    assert found.info.method == "krylov-schur"
    assert "auto went on from subspace" in found.info.notes[0]


@pytest.mark.slow
def test_what_cannot_be_ruled_out_is_not_reported_as_success():
    """The highest modes of the strings have the same small μ as the lowest, and are too many to count."""
    with pytest.raises(rl.ConvergenceError, match="give every entry of the target") as stop:
        rl.eigs(rl.Problem(known.paper_strings(40_000, modes=1)[0]), 2, (None, 100))
    assert stop.value.result.info.completeness.startswith("not established")


def test_tuples_on_the_target_come_by_norm_although_there_are_n_of_them():
    equations, exact = known.paper_strings(20_000, modes=5)
    np.testing.assert_allclose(solve(equations, 5, (None, 0)).values, exact[::6], atol=1e-5)


def test_a_fivefold_eigenvalue_in_a_flat_spectrum_is_found_by_the_probes():
    levels = np.r_[np.full(5, 1.0), np.linspace(1.6, 3, 20_000)]
    found = solve([[sp.diags(levels), sp.identity(len(levels))]], 5, (0,))
    np.testing.assert_allclose(found.values, np.ones((5, 1)), atol=1e-10)


@pytest.mark.slow
def test_the_free_entry_of_the_shift_moves_to_distant_tuples():
    equations, exact = known.strings((4000, 4100), WEIGHTS)
    moved = [[A + 1e6 * C, B, C] for A, B, C in equations]
    known.assert_nearest(solve(moved, 6, (0, None)), exact + np.array([0, 1e6]), (0, None), 6)


def test_one_pencil_far_from_normal():
    n = 3500
    upwind = known.string(n)[0] + sp.diags([-1.0, 1.0], [-1, 1], shape=(n, n)) * 5 * (n + 1)
    below, middle, above = upwind[1, 0], upwind[0, 0], upwind[0, 1]
    exact = middle - 2 * np.sqrt(below * above) * np.cos(np.pi * np.arange(1, 30) / (n + 1))
    known.assert_nearest(solve([[upwind, sp.identity(n)]], 8), exact[:, None], (0,), 8)


def test_errors_cover_the_rounding_of_a_fine_grid():
    equations, exact = known.strings((200_000, 200_001), WEIGHTS, modes=5)
    found = solve(equations, 3, (0, None))
    errors = known.pairing_errors(found.values, exact)
    assert (errors <= found.errors).all()
    assert found.errors.max() < 1e-4
    assert found.residuals.max() < 1e-14


def test_a_tolerance_is_met_and_a_loose_one_saves_work():
    equations, exact = known.strings((3000, 3100), WEIGHTS)
    loose, tight = (solve(equations, 8, (0, None), tol=tol) for tol in (1e-4, 1e-10))
    known.assert_nearest(loose, exact, (0, None), 8, 1e-4)
    known.assert_nearest(tight, exact, (0, None), 8, 1e-10)
    assert loose.info.applications < tight.info.applications


@pytest.mark.slow
def test_hundreds_of_tuples_take_little_more_memory_than_their_vectors():
    n, count = 20_000, 200
    equations, exact = known.strings((n, n + 1), WEIGHTS)
    tracemalloc.start()
    found = solve(equations, count, (0, None))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    known.assert_nearest(found, exact, (0, None), count, 1e-7)
    assert peak < 5 * sum(x.nbytes for x in found.vectors)


@pytest.mark.slow
def test_restarts_bound_the_basis_when_convergence_is_slow(monkeypatch):
    monkeypatch.setattr(steering, "_RESTART_WIDTH", 40)
    restarts, compressed = [], Projection.compressed
    monkeypatch.setattr(
        Projection, "compressed", lambda self, keep: restarts.append(self.size) or compressed(self, keep)
    )
    levels = np.r_[1, 1.003, 1.006, np.linspace(1.01, 1.02, 4), np.geomspace(1.2, 1.4, 5000)] * np.exp(
        1j * np.arange(5007)
    )
    found = solve([[sp.diags(levels), sp.identity(5007)]], 3)
    np.testing.assert_allclose(found.values[:, 0], levels[:3], atol=1e-9)
    assert found.info.applications > 200
    assert len(restarts) > 1
    assert max(restarts) < 120


@pytest.mark.parametrize(("extra", "reduction"), [(3, "truncated-svd"), (2000, "least-squares")])
def test_the_result_says_which_reduction_was_used(extra, reduction):
    equations, exact = known.strings((3000, 3100), WEIGHTS)
    found = solve(known.with_repeated_rows(equations, extra), 5, (0, None))
    known.assert_nearest(found, exact, (0, None), 5)
    assert found.info.reduction == reduction


def test_under_noise_the_reductions_differ_in_second_order():
    rng = np.random.default_rng(0)
    tall = known.with_repeated_rows(known.strings((60, 61), WEIGHTS)[0], 40)
    noise = [[matrix.sign().multiply(rng.standard_normal(matrix.shape)) for matrix in row] for row in tall]
    gaps = []
    for level in (1e-2, 1e-3):
        noisy = [[m + level * e for m, e in zip(*pair, strict=True)] for pair in zip(tall, noise, strict=True)]
        first, second = (
            solve(noisy, 3, (0, None), reduction=name).values for name in ("truncated-svd", "least-squares")
        )
        gaps.append(np.abs(first - second).max())
    assert 50 < gaps[0] / gaps[1] < 200


@pytest.mark.parametrize("argument", ["inverse", "preconditioner"])
def test_operators_with_the_users_own_solve(argument):
    equations, exact = known.strings((2000, 2100), WEIGHTS)

    def factorize(i, shift):
        A, B, C = equations[i]
        return (splu if argument == "inverse" else spilu)((A - shift[0] * B - shift[1] * C).tocsc()).solve

    operators = [[aslinearoperator(matrix) for matrix in row] for row in equations]
    found = rl.eigs(rl.Problem(operators), 5, (0, None), **{argument: factorize})
    known.assert_nearest(found, exact, (0, None), 5, 1e-7)
    assert found.info.method == "subspace"


@pytest.mark.slow
def test_the_ellipsoid_deep_inside_its_spectrum():
    """The tuple at 202.05 lies in a corner of the multi-indices, where the branches mix most."""
    found = rl.eigs(rl.gallery.ellipsoid(), 6, (None, None, 200))
    np.testing.assert_allclose(found.values[:, 2], [200.606, 199.275, 201.032, 198.449, 197.997, 202.052], atol=1e-3)
