"""Every route to the nearest tuples, on the problems that make such searches go wrong."""

import numpy as np
import pytest
import scipy.linalg as sl
from hypothesis import given
from hypothesis import strategies as st

import rmep_large as rl
from tests import known
from tests.sweeps import slow

# Points on a string: few enough for the dense method, and too many for a Krylov space to hold every tuple.
N = 18
EVERY_STACK = [("auto", "auto"), ("dense", "auto"), ("krylov-schur", "scipy"), ("subspace", "auto")]
SLEPC = [
    pytest.param((method, "slepc"), marks=pytest.mark.complex_petsc) for method in ("krylov-schur", "jacobi-davidson")
]


@pytest.fixture(params=[*EVERY_STACK, *SLEPC], ids="/".join)
def nearest(request):
    """Solves by one route, and checks the tuples and their error estimates against the exact ones."""
    method, backend = request.param

    def solve(equations, exact, target, count, tolerance=1e-8):
        found = rl.eigs(rl.Problem(equations), count, target, method=method, backend=backend)
        known.assert_nearest(found, exact, target, count, tolerance)
        slack = 2e-12 * np.maximum(1, np.linalg.norm(found.values, axis=1))
        assert (known.pairing_errors(found.values, exact) <= 10 * found.errors + slack).all()
        assert found.converged.all()
        assert method in ("auto", found.info.method)
        solved_whole = any("solved as a dense one" in note for note in found.info.notes)
        assert backend in ("auto", found.info.backend) or (solved_whole and found.info.backend == "scipy")
        assert found.info.completeness
        return found

    return solve


@pytest.mark.parametrize(
    ("shapes", "target", "entries"),
    [
        ([(45, 40)], (0.1,), "real"),
        slow([(45, 40)], (0.1,), "complex"),
        ([(20, 14), (13, 13)], (None, 0.2), "complex"),
        slow([(20, 14), (13, 13)], (None, 0.2), "real"),
        ([(20, 14), (13, 13)], (0.1 + 0.3j, None), "real"),
        slow([(20, 14), (13, 13)], (0.1 + 0.3j, None), "complex"),
        ([(20, 14), (13, 13)], (0.1, -0.2), "real"),
        slow([(20, 14), (13, 13)], (0.1, -0.2), "complex"),
        ([(6, 6), (9, 5), (5, 5)], (None, 0.2, None), "real"),
        slow([(6, 6), (9, 5), (5, 5)], (None, 0.2, None), "complex"),
        slow([(6, 6), (9, 5), (5, 5)], (0.1, None, 0.2j), "real"),
        slow([(6, 6), (9, 5), (5, 5)], (0.1, None, 0.2j), "complex"),
        ([(3, 3), (5, 4), (3, 3), (4, 4)], (None, None, None, 0), "complex"),
        slow([(3, 3), (5, 4), (3, 3), (4, 4)], (None, None, None, 0), "real"),
    ],
    ids=str,
)
def test_the_nearest_tuples_of_a_random_problem_with_their_vectors(nearest, shapes, target, entries):
    equations = known.random_equations(1, shapes, entries == "real")
    found = nearest(equations, known.explicit_tuples(equations), target, 5)
    assert found.info.reduction == "truncated-svd"
    for j, value in enumerate(found.values):
        vectors = [x[:, j] for x in found.vectors]
        assert [np.linalg.norm(x) for x in vectors] == pytest.approx([1] * len(shapes))
        assert known.rho(known.truncated(equations), value, vectors) < 1e-9
        assert found.residuals[j] == pytest.approx(known.rho(equations, value, vectors), rel=0.03)
    np.testing.assert_allclose(
        found.homogeneous * np.linalg.norm(np.c_[np.ones(5), found.values], axis=1)[:, None],
        np.c_[np.ones(5), found.values],
    )


@pytest.mark.parametrize(("copies", "spread"), [(2, 0), (3, 0), (3, 1e-6)])
def test_a_repeated_tuple_comes_as_often_as_it_occurs_with_independent_vectors(nearest, copies, spread):
    equations, exact = known.crossing_planes(1, (18, 15), real=True, dense=True, copies=copies, spread=spread)
    x, y = nearest(equations, exact, (None, 0.2), 11).vectors
    assert sl.svdvals(np.einsum("ij,kj->ikj", x, y).reshape(-1, 11))[-1] > 1e-4


@pytest.mark.parametrize(
    ("target", "count"), [((0, None), 10), ((0, 0), 8), ((None, 100), 6), ((None, 0), N + 3)], ids=str
)
def test_tuples_that_share_an_entry_all_come_back(nearest, target, count):
    found = nearest(*known.paper_strings(N), target, count, 1e-10)
    assert found.residuals.max() < 1e-10


@pytest.mark.parametrize("entry", [0, 1])
def test_ties_go_to_the_smaller_norm_even_among_n_tuples(nearest, entry):
    equations, exact = known.paper_strings(N)
    found = nearest(equations, exact, (None, entry), 5)
    np.testing.assert_allclose(found.values, exact[:: N + 1][:5], atol=1e-8)


@pytest.mark.parametrize("count", [1, 4])
def test_a_target_exactly_on_a_tuple(nearest, count):
    equations, exact = known.paper_strings(N)
    nearest(equations, exact, tuple(exact[1].real), count, 1e-10)
    nearest(equations, exact, (exact[1, 0].real, None), count + 1, 1e-10)


@pytest.mark.parametrize("target", [(0, 0), (0, None)], ids=str)
def test_singular_a_is_ordinary(nearest, target):
    nearest(*known.paper_strings(N, neumann=True), target, 6, 1e-10)


def test_a_tuple_at_infinity_in_the_free_direction_is_passed_over(nearest):
    rng = np.random.default_rng(5)
    planes = list(rng.standard_normal((2, 3, 15)))
    planes[0][1, :2] = planes[1][1, 0] = 0
    nearest(known.disguised(planes, rng, dense=True), known.plane_tuples(planes), (None, 0.1), 8)


@pytest.mark.parametrize("weights", [[[1, -1], [1, 1]], [[1, -1, 0.3], [1, 1, 0.2], [1, 0.1, -1]]], ids=["k=2", "k=3"])
def test_boundary_rows_in_every_equation_do_not_make_it_singular(nearest, weights):
    n = 20 if len(weights) == 2 else 6
    equations, exact = known.strings([n] * len(weights), np.array(weights, float))
    bordered = [[np.pad(matrix.toarray(), 1) for matrix in row] for row in equations]
    for A, *_ in bordered:
        A[0, 0] = A[-1, -1] = 1
        A[1, 0] = A[-2, -1] = -((n + 1) ** 2)
    nearest(bordered, exact, (0,) + (None,) * (len(weights) - 1), 6, 1e-10)


def test_an_equation_with_only_the_given_parameter(nearest):
    equations, exact = known.strings((20, 25), [[0, 1.0], [1, 0.5]])
    np.testing.assert_allclose(nearest(equations, exact, (None, 0), 6).values, exact[:6], atol=1e-8)


@pytest.mark.parametrize(
    ("rows", "units"), [((1e12, 1e-9), (1, 1)), ((1, 1), (1e6, 1e-6)), ((1e-100, 1e100), (1e-8, 1))], ids=str
)
def test_scaling_equations_or_parameters_changes_nothing(nearest, rows, units):
    equations, exact = known.crossing_planes(2, (14, 13), dense=True)
    scaled = [
        [size * matrix / unit for matrix, unit in zip(row, (1, *units), strict=True)]
        for row, size in zip(equations, rows, strict=True)
    ]
    found = nearest(scaled, exact * units, (None, 0), 5)
    np.testing.assert_allclose(found.values / units, known.closest(exact, (None, 0), 5), atol=1e-9)


def jordan(order, both):
    rng = np.random.default_rng(order)
    planes, equations = list(rng.standard_normal((2, 3, 12))), []
    for i, rows in enumerate(planes):
        length = order if both or i == 0 else 1
        rows[:, 1:length] = rows[:, :1]
        left, right = np.linalg.qr(rng.standard_normal((2, 12, 12)))[0]
        chain = np.diag(np.arange(11) < length - 1, 1)
        equations.append([left @ (np.diag(row) + chain * (s == 0)) @ right for s, row in enumerate(rows)])
    return equations, known.plane_tuples(planes)


@pytest.mark.parametrize(("order", "both", "tolerance"), [(2, False, 1e-6), (3, False, 1e-4), (2, True, 1e-5)])
@pytest.mark.parametrize("offset", [0, 0.01])
def test_a_defective_tuple_is_found_to_the_root_of_rounding(nearest, order, both, tolerance, offset):
    equations, exact = jordan(order, both)
    found = nearest(equations, exact, tuple(exact[0].real + offset), order ** (1 + both), tolerance)
    assert found.residuals.max() < 1e-9


def test_auto_finds_long_jordan_chains_in_both_equations():
    equations, exact = jordan(3, both=True)
    target = (None, exact[0, 1].real + 1e-3)
    known.assert_nearest(rl.eigs(rl.Problem(equations), 11, target), exact, target, 11, 3e-3)


@pytest.mark.parametrize("sizes", [(1,), (1, 1), (2, 2), (1, 12), (2, 1, 3)], ids=str)
def test_tiny_problems_up_to_all_of_their_tuples(nearest, sizes):
    equations, exact = known.crossing_planes(3, sizes, dense=True)
    for count in {1, len(exact)}:
        nearest(equations, exact, (None,) * (len(sizes) - 1) + (0,), count)


def test_a_real_spectrum_has_exactly_real_tuples_and_vectors(nearest):
    found = nearest(*known.strings((20, 25), [[1.0, -1.0], [1.0, 1.3]]), (0, None), 4)
    assert not found.values.imag.any()
    assert all(np.isrealobj(x) for x in found.vectors)


@given(
    st.integers(0, 10**6), st.booleans(), st.sampled_from([(None, 0.3), (-0.2, None), (0.1, 0.4j)]), st.integers(1, 12)
)
def test_krylov_schur_misses_nothing(seed, real, target, count):
    equations, exact = known.crossing_planes(seed, (13, 16), real, dense=True, copies=1 + seed % 2)
    found = rl.eigs(rl.Problem(equations), count, target, method="krylov-schur", backend="scipy", seed=seed)
    known.assert_nearest(found, exact, target, count)


def test_three_strings(nearest):
    nearest(*known.strings([7] * 3, [[1, -1, 0.3], [1, 1, 0.2], [1, 0.1, -1]]), (0, None, None), 10)


def test_three_parameters_beyond_a_direct_solve():
    equations, exact = known.strings((16, 15, 14), [[1, -1, 0.3], [1, 1, 0.2], [1, 0.1, -1]])
    found = rl.eigs(rl.Problem(equations), 6, (0, None, None), method="krylov-schur")
    assert "GMRES" in found.info.linear_solver
    known.assert_nearest(found, exact, (0, None, None), 6)


def test_a_target_far_away_still_orders_the_tuples():
    equations, exact = known.crossing_planes(0, (6, 7), real=True, dense=True)
    found = rl.eigs(rl.Problem(equations), 3, (1e30, None))
    np.testing.assert_allclose(found.values, exact[np.argsort(-exact[:, 0].real)[:3]], rtol=1e-9)


def test_the_same_seed_gives_the_same_bits():
    problem = rl.Problem(known.paper_strings(150)[0])
    first, second = (rl.eigs(problem, 4, (0, None), seed=7) for _ in range(2))
    np.testing.assert_array_equal(first.values, second.values)
