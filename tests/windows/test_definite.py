"""Indices, windows, counts and ends of the spectrum where inertia can count."""

import itertools

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import rmep_large as rl
from tests.definite_problems import chain, chain_values, dense_definite, identity, rough_strings
from tests.known import assert_nearest, explicit_tuples, paper_strings, random_equations, string
from tests.sweeps import sweep
from tests.windows.oracles import assert_labelled, assert_vectors, assert_window, radius_for

SIZES = {1: [90], 2: [13, 12], 3: [6, 5, 5]}


def definite(kind, k, seed):
    equations = rough_strings(seed, SIZES[k], 700) if kind == "strings" else dense_definite(seed, SIZES[k], seed % 2)
    return equations, explicit_tuples(equations).real


@settings(max_examples=12)
@given(st.sampled_from(["strings", "dense"]), st.integers(1, 3), st.integers(0, 10**6), st.integers(0, 40))
def test_a_window_and_its_count_are_those_of_the_complete_set(kind, k, seed, number):
    equations, exact = definite(kind, k, seed)
    rng, problem = np.random.default_rng(seed), rl.Problem(equations)
    point = exact[rng.integers(len(exact))] * rng.uniform(0.8, 1.2, k) + 0.2j * (seed % 5 == 0)
    target = tuple(point) if kind == "dense" or seed % 3 == 0 else (*[None] * (k - 1), point[-1])
    radius = radius_for(exact, target, number)
    spectrum = rl.eigs_within(problem, target, radius, method="by-index")
    assert_window(spectrum, exact, target, radius)
    assert_labelled(equations, spectrum)
    assert_vectors(equations, spectrum)
    assert rl.count_within(problem, target, radius) == number and spectrum.info.certificate == "proof"


@pytest.mark.parametrize(("k", "whole"), sweep([1, 2, 3], [False, True], quick=lambda k, whole: whole == (k == 3)))
def test_a_large_count_is_that_of_the_complete_set(k, whole):
    equations, exact = definite("strings", k, 1)
    target = tuple(np.median(exact, axis=0)) if whole else (*[None] * (k - 1), np.median(exact[:, -1]))
    spectrum = rl.eigs(rl.Problem(equations), 70, target, method="by-index")
    assert_nearest(spectrum, exact, target, 70)
    assert_labelled(equations, spectrum)


def test_a_few_tuples_deep_in_the_spectrum_take_a_few_counts_for_each_sheet():
    equations, exact = paper_strings(3000, modes=200)
    spectrum = rl.eigs(rl.Problem(equations), 6, (1e5, None))
    assert_nearest(spectrum, exact, (1e5, None), 6)
    assert spectrum.info.factorizations < 20 * 2 * np.sqrt(2e5) / np.pi


def test_a_count_solves_for_no_tuple():
    equations, exact = paper_strings(3000, modes=200)
    stages = set()
    number = rl.count_within(rl.Problem(equations), (5e4, None), 4e4, callback=lambda step: stages.add(step.stage))
    assert number == (np.abs(exact[:, 0] - 5e4) <= 4e4).sum() > 10_000 and stages == {"counting"}


@pytest.mark.parametrize("k", [1, 2, 3])
def test_tuples_on_the_rim_are_inside(k):
    levels, mixing = np.arange(12.0), np.linalg.inv(np.triu(np.ones((k, k))))
    equations = [[sp.diags(levels, format="csr"), *(w * identity(12) for w in row)] for row in mixing]
    sums = np.array([sum(index) for index in itertools.product(levels, repeat=k)])
    problem, target = rl.Problem(equations), (3, *[None] * (k - 1))
    for radius in (0, 2):
        number = (np.abs(sums - 3) <= radius).sum()
        assert len(rl.eigs_within(problem, target, radius)) == rl.count_within(problem, target, radius) == number


def test_copies_that_fall_in_several_slices_have_independent_vectors():
    A = sp.block_diag([chain(6)] * 25, format="csr")
    spectrum = rl.eigs_within(rl.Problem([[A, identity(150)]]), 0, 1, method="by-index")
    assert_allclose(spectrum.values[:, 0], np.repeat(chain_values(6)[:2], 25))
    assert_array_equal(np.sort(spectrum.indices[:, 0]), np.arange(50))
    assert np.linalg.svd(spectrum.vectors[0], compute_uv=False).min() > 0.9


def test_a_large_count_that_ends_among_thousands_of_ties_takes_the_smallest():
    n, one = 4000, identity(4000)
    spectrum = rl.eigs(rl.Problem([[chain(n), one, 0 * one], [chain(n), 0 * one, one]]), 70, (None, 0))
    assert_array_equal(spectrum.indices, np.column_stack([np.arange(70), np.zeros(70)]))


@pytest.mark.parametrize("k", [1, 2, 3])
def test_tuples_by_index_come_in_the_order_given(k):
    equations, wanted = rough_strings(2, [40] * k, 900), [(39,) * k, (0,) * k, (7, 30, 2)[:k], (0,) * k]
    spectrum = rl.eigs_by_index(rl.Problem(equations), wanted)
    assert_array_equal(spectrum.indices, wanted)
    assert_labelled(equations, spectrum.select(slice(3)))
    assert_vectors(equations, spectrum)
    assert_array_equal(spectrum.values[1], spectrum.values[3])


def test_the_index_of_a_string_is_its_number_of_zeros():
    matrix, levels = string(500)
    spectrum = rl.eigs_by_index(rl.Problem([[matrix, identity(500)]]), range(0, 400, 7))
    assert_allclose(spectrum.values[:, 0], levels[:400:7], rtol=1e-10)
    signs = np.sign(np.where(np.abs(spectrum.vectors[0]) > 1e-9, spectrum.vectors[0].real, 1e-9))
    assert_array_equal((np.diff(signs, axis=0) != 0).sum(axis=0), range(0, 400, 7))
    assert len(rl.eigs_by_index(rl.Problem([[matrix, identity(500)]]), [])) == 0


@pytest.mark.parametrize("method", ["subspace", "krylov-schur", "dense"])
def test_every_method_labels_the_tuples_of_a_definite_problem(method):
    equations = rough_strings(3, [14, 12])
    assert_labelled(equations, rl.eigs(rl.Problem(equations), 7, (None, 900), method=method))
    assert rl.eigs(rl.Problem(random_equations(0, [(7, 7)] * 2)), 3, method=method).indices is None


def test_copies_in_a_complete_set_get_an_index_each():
    twice = sp.block_diag([chain(3)] * 2, format="csr")
    equations = [[twice, identity(6), -identity(6)], [twice, identity(6), identity(6)]]
    assert_labelled(equations, rl.eig(rl.Problem(equations)))


@pytest.mark.parametrize(
    ("kind", "k", "word"),
    sweep(["strings", "dense"], [1, 2, 3], ["lowest", "highest"], quick=lambda kind, k, word: (k == 2) == (word < "i")),
)
def test_an_end_of_the_spectrum_is_that_of_the_complete_set(kind, k, word):
    equations, exact = definite(kind, k, 4)
    ordered = exact[np.argsort(exact[:, -1] * (1 if word == "lowest" else -1))]
    spectrum = rl.eigs(rl.Problem(equations), 4, (*[None] * (k - 1), word))
    assert_allclose(spectrum.values, ordered[:4], rtol=1e-8)
    assert word in spectrum.info.arguments


@pytest.mark.parametrize("k", [6, pytest.param(10, marks=pytest.mark.slow)])
def test_the_lowest_of_many_parameters_are_one_step_from_the_first(k):
    problem, steps = rl.gallery.klein(k, 30), np.vstack([np.zeros(k, int), np.eye(k, dtype=int)])
    spectrum, neighbours = rl.eigs(problem, 2, (*[None] * (k - 1), "lowest")), rl.eigs_by_index(problem, steps)
    assert_labelled(problem.equations, neighbours)
    assert_allclose(spectrum.values[:, -1], np.sort(neighbours.values[:, -1].real)[:2])


def test_values_only_are_the_same_values_and_can_be_stored(tmp_path):
    problem = rl.Problem(rough_strings(0, [30, 28]))
    whole, bare = (rl.eigs_within(problem, (None, 0), 900, vectors=vectors) for vectors in (True, False))
    assert bare.vectors == () and len(bare) > 20
    assert_allclose(bare.values, whole.values)
    empty = rl.eigs_within(problem, (None, -50), 1)
    assert [x.shape for x in empty.vectors] == [(30, 0), (28, 0)] and empty.indices.shape == (0, 2)
    for spectrum, suffix in itertools.product((bare, empty, whole.select([3])), (".h5", ".npz", ".mat")):
        spectrum.save(tmp_path / f"result{suffix}")
        loaded = rl.load_result(tmp_path / f"result{suffix}")
        assert_array_equal(loaded.values, spectrum.values)
        assert_array_equal(loaded.indices, spectrum.indices, strict=True)
        assert [x.shape for x in loaded.vectors] == [x.shape for x in spectrum.vectors]


@pytest.mark.parametrize("sign", [1, -1])
def test_rows_without_a_parameter_keep_their_places_among_the_eigenvalues(sign):
    stiffness, mass = chain(9) + identity(9), sp.diags([1.0, 0, 1, 1, 0, 1, 0, 1, 1], format="csr")
    equations = [[sign * stiffness, sign * mass, 0.3 * mass], [stiffness, -0.2 * identity(9), identity(9)]]
    problem = rl.Problem(equations)
    for method in ("by-index", "dense"):
        spectrum = rl.eigs_within(problem, (None, 0), 100, method=method)
        assert len(spectrum) == 54
        assert_labelled(equations, spectrum)
    assert_allclose(rl.eigs_by_index(problem, spectrum.indices).values, spectrum.values)


@pytest.mark.parametrize("seed", range(4))
def test_the_units_of_equations_and_parameters_do_not_hide_definiteness(seed):
    equations, units = dense_definite(seed, [14, 12]), np.array([2.0**40, 2.0**-35])
    scaled = [
        [size * A, size * B / units[0], size * C / units[1]]
        for size, (A, B, C) in zip((1e-9, 1e9), equations, strict=True)
    ]
    found, plain = (rl.eigs_by_index(rl.Problem(each), [(3, 5)]).values for each in (scaled, equations))
    assert_allclose(found / units, plain)
