"""Windows, large counts and ends of the spectrum where nothing can be counted."""

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import rmep_large as rl
from rmep_large.search.slices.cover import Ball, Cover, cut
from rmep_large.solve import choice, piecewise
from tests import known
from tests.definite_problems import identity
from tests.sweeps import slow, sweep
from tests.windows.oracles import assert_vectors, assert_window, radius_for
from tests.windows.pencils import pencil


@pytest.fixture
def small_slices(monkeypatch):
    monkeypatch.setattr(piecewise, "SLICE", 10)
    monkeypatch.setattr(piecewise, "AT_ONCE", 12)


@pytest.mark.parametrize(
    ("method", "number"),
    [*sweep(["krylov-schur", "dense"], [0, 5, 55], quick=lambda _, n: n != 5), ("subspace", 0), ("subspace", 5)],
)
def test_every_method_finds_a_window(method, number):
    equations, exact = known.crossing_planes(1, (16, 15))
    if method == "subspace":
        equations, exact = known.strings((300, 200), [[1, -1 + 0.2j], [1 + 0.1j, 1]])
    target = (300.3, -0.2j) if method == "subspace" else (0.3, -0.2j)
    radius = radius_for(exact, target, number)
    spectrum = rl.eigs_within(rl.Problem(equations), target, radius, method=method)
    assert_window(spectrum, exact, target, radius)
    assert spectrum.indices is None


def test_a_count_of_a_tall_problem_is_that_of_its_window():
    equations, exact = known.crossing_planes(2, (9, 8), real=True)
    problem = rl.Problem(known.with_repeated_rows(equations, 3))
    assert rl.count_within(problem, (None, 0.4), radius_for(exact, (None, 0.4), 11)) == 11
    assert rl.count_within(problem, None, 1e100) == 72


def test_a_window_leaves_out_infinite_tuples():
    A, B = np.triu(np.ones((6, 6))) * np.arange(1, 7), np.diag([1.0, 1, 1, 1, 0, 0])
    assert_allclose(rl.eigs_within(rl.Problem([[A, B]]), 0, 1e30).values[:, 0], [1, 2, 3, 4])


@pytest.mark.usefixtures("small_slices")
@pytest.mark.parametrize("shape", ["line", "lattice", slow("copies"), slow("clusters"), slow("wings")])
def test_slices_lose_no_tuple_and_double_none(shape):
    equations, exact = pencil(shape)
    radius = radius_for(exact, (0.2,), 30 + 3 * (shape == "copies"))
    spectrum = rl.eigs_within(rl.Problem(equations), 0.2, radius, method="subspace")
    assert "slices" in spectrum.info.completeness and spectrum.info.certificate == "evidence"
    assert_window(spectrum, exact, (0.2,), radius)
    assert_vectors(equations, spectrum)


@pytest.mark.usefixtures("small_slices")
@pytest.mark.parametrize("shape", ["lattice", slow("clusters")])
def test_a_large_count_grows_its_window_until_it_has_enough(shape):
    equations, exact = pencil(shape, 1200)
    spectrum = rl.eigs(rl.Problem(equations), 27, 0.2 + 0.1j, vectors=False)
    assert "slices" in spectrum.info.completeness
    known.assert_nearest(spectrum, exact, (0.2 + 0.1j,), 27)


@pytest.mark.usefixtures("small_slices")
def test_slices_of_a_definite_problem_are_proved_and_labelled():
    equations, exact = known.paper_strings(200)
    radius = radius_for(exact, (0, None), 26)
    spectrum = rl.eigs_within(rl.Problem(equations), (0, None), radius, method="subspace")
    assert "slices" in spectrum.info.completeness and spectrum.info.certificate == "proof"
    assert_window(spectrum, exact, (0, None), radius)
    assert_allclose(spectrum.values[:, 0], known.string(200)[1][spectrum.indices].mean(axis=1))


@pytest.mark.slow
@pytest.mark.usefixtures("small_slices")
def test_several_parameters_are_sliced_when_one_search_does_not_fit(monkeypatch):
    monkeypatch.setattr(choice, "fits", lambda method, request, run: request.selection.count <= 20)
    equations, exact = known.crossing_planes(3, (12, 12))
    radius = radius_for(exact, (None, 0), 25)
    spectrum = rl.eigs_within(rl.Problem(equations), (None, 0), radius, method="subspace")
    assert "slices" in spectrum.info.completeness
    assert_window(spectrum, exact, (None, 0), radius)


@settings(max_examples=8)
@given(st.integers(0, 10**6), st.integers(1, 2))
def test_the_balls_of_a_cover_own_each_point_of_the_window_once(seed, dimension):
    rng = np.random.default_rng(seed)
    points = rng.standard_normal((300, dimension)) * 0.5 * 10.0 ** -rng.integers(0, 2, dimension)
    cover, owned = Cover(dimension, 60, mirrored=False), []
    while places := cover.places(0.5, points[owned], 3):
        for place in places:
            distances = np.linalg.norm(points - place.centre, axis=1)
            limit = min(np.sort(distances)[60], place.clear)
            ball = Ball(place.centre, cut(distances[distances <= limit], 0, limit))
            new = ball.holds(points) & ~np.any([other.holds(points) for other in cover.balls], axis=0)
            owned += np.flatnonzero(new).tolist()
            cover.add(ball, points[distances <= limit] if limit < place.clear else points[:0])
    samples = rng.uniform(-0.5, 0.5, (2000, dimension))
    samples = np.vstack([points, samples])
    samples = samples[np.linalg.norm(samples, axis=1) <= 0.5]
    assert np.any([ball.holds(samples) for ball in cover.balls], axis=0).all()
    assert len(set(owned)) == len(owned) and set(owned) >= set(np.flatnonzero(np.linalg.norm(points, axis=1) <= 0.5))


def test_a_cut_keeps_clear_of_every_error():
    distances = np.array([0.5, 0.9, 0.97, 1.0])
    assert 0.92 < cut(distances, np.full(4, 0.02), 1.0) < 0.95
    assert cut(np.zeros(3), np.full(3, 1e-9), 1e-10) == 0


@pytest.mark.parametrize("word", ["lowest", "highest"])
def test_an_end_of_a_small_spectrum_goes_by_real_parts(word):
    equations, exact = known.crossing_planes(4, (8, 7))
    ordered = exact[np.argsort(exact[:, 0].real * (1 if word == "lowest" else -1))]
    assert_allclose(rl.eigs(rl.Problem(equations), 5, (word, None)).values, ordered[:5], rtol=1e-8)


def test_an_end_of_a_pencil_with_an_indefinite_mass_has_no_indices():
    A, weights = known.string(60)[0], np.r_[np.ones(30), -np.ones(30)]
    spectrum = rl.eigs(rl.Problem([[A, sp.diags(weights) @ identity(60)]]), 3, "lowest")
    assert_allclose(spectrum.values[:, 0], np.sort(np.linalg.eigvals(weights[:, None] * A.toarray()).real)[:3])
    assert spectrum.indices is None
