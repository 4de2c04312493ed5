import itertools

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

import rmep_large as rl
from rmep_large.certify.proof import missing_tuples
from rmep_large.certify.staircase import Plan, Staircases
from rmep_large.core.tuples import Tuples
from rmep_large.core.weights import point_of
from tests.definite_problems import chain, chain_values, dense_definite, examined, identity, rough_strings
from tests.known import as_array, assert_nearest, closest, explicit_tuples

CASES = {
    "pencil": (rough_strings(0, [30]), (400,)),
    "edge": (rough_strings(1, [12, 11]), (None, 0)),
    "inside": (rough_strings(1, [12, 11], well=900), (None, 700 + 5j)),
    "first parameter": (rough_strings(2, [12, 11]), (-90, None)),
    "ball": (dense_definite(3, [9, 8]), (0.1, 0.2)),
    "three": (rough_strings(4, [5, 5, 4]), (None, None, 900)),
}


def verdict(equations, values, target):
    problem, selection, run = examined(equations, len(values), target)
    vectors = [np.empty((0, len(values)))] * problem.k
    errors, ones = np.full(values.shape, 1e-10 * np.abs(values).max()), np.ones(len(values))
    return missing_tuples(problem, Tuples(point_of(values), vectors, errors, ones > 0, ones), selection, run)


def index_of(equations, value):
    spectra = (
        np.linalg.eigvalsh(as_array(A - sum(v * M for v, M in zip(value, B, strict=True)))) for A, *B in equations
    )
    return tuple(int(np.abs(spectrum).argmin()) for spectrum in spectra)


@pytest.mark.parametrize("name", CASES)
def test_the_nearest_are_proved_and_any_one_left_out_is_named(name):
    equations, target = CASES[name]
    nearest = closest(explicit_tuples(equations), target, 5).real
    assert verdict(equations, nearest[:4], target).certificate.kind == "proof"
    for lost in 0, 3:
        missing = verdict(equations, np.delete(nearest, lost, axis=0), target)
        assert missing.indices == [index_of(equations, nearest[lost])]
        assert_allclose(missing.values[0], nearest[lost], atol=1e-7)


@pytest.mark.parametrize("name", CASES)
def test_a_simple_tuple_given_twice_does_not_stand_in_for_another(name):
    equations, target = CASES[name]
    nearest = closest(explicit_tuples(equations), target, 4).real
    assert verdict(equations, nearest[[0, 0, 2, 3]], target).indices == [index_of(equations, nearest[1])]


def test_copies_may_be_cut_off_but_not_passed_over():
    equations = [[sp.diags(np.r_[0.0, np.ones(200), 2, 3], format="csr"), identity(203)]]
    assert not verdict(equations, np.array([[0.0], [1], [1]]), 0).indices
    assert len(verdict(equations, np.array([[0.0], [1], [2]]), 0).indices) == 1


def test_a_tie_goes_to_the_smaller_norm():
    equations = [[sp.diags(np.arange(9.0), format="csr"), identity(9)]]
    assert not verdict(equations, np.array([[4.0], [3]]), 4).indices
    assert verdict(equations, np.array([[4.0], [5]]), 4).indices == [(3,)]


@pytest.mark.parametrize("s", [0, 1])
def test_the_staircase_counts_the_tuples_below_a_level(s):
    equations = rough_strings(5, [13, 12], well=500)
    exact = explicit_tuples(equations).real
    counts, ordered = Staircases(examined(equations)[0], s, np.inf), np.sort(exact[:, s])
    levels = np.r_[ordered[0] - 1, (ordered[1:] + ordered[:-1]) / 2, ordered[-1] + 1]
    assert [counts.below(level, Plan(exact[:2])).number for level in levels[::13]] == list(range(0, 157, 13))


@pytest.mark.parametrize("k", [2, 3, 4])
def test_definiteness_is_that_of_all_determinants_of_diagonal_weights(k):
    outcomes = set()
    for seed in range(12):
        rng = np.random.default_rng(seed)
        rows = (np.eye(k)[:, None] + rng.uniform(-2, 2, (k, 3, k)) / k) @ rng.standard_normal((k, k))
        determinants = np.linalg.det(np.array(list(itertools.product(*rows))))
        definite = bool(determinants.min() * determinants.max() > 0)
        problem = examined([[chain(3), *map(sp.diags, weights.T)] for weights in rows])[0]
        assert isinstance(problem, str) != definite
        outcomes.add(definite)
    assert outcomes == {True, False}


def test_weights_whose_diagonals_alone_look_definite_are_not_taken_for_it():
    coupled = identity(8) + 0.9 * (2 * identity(8) - chain(8))
    assert "definite" in examined([[chain(8), coupled, identity(8) / 9], [chain(8), -identity(8) / 9, identity(8)]])[0]


def test_a_parameter_whose_cofactor_changes_sign_is_not_taken_for_monotone():
    changing = sp.diags(np.linspace(-0.5, 0.5, 8), format="csr")
    problem = examined([[chain(8), identity(8), changing], [chain(8), -identity(8), identity(8)]])[0]
    assert problem.definiteness.axis(0) is None and problem.definiteness.axis(1).rises == (True, True)


@pytest.mark.parametrize("method", ["subspace", "krylov-schur"])
def test_the_result_of_a_named_method_is_proved(method):
    equations = rough_strings(6, [20, 19], well=2e3)
    spectrum = rl.eigs(rl.Problem(equations), 4, (None, 0), method=method, backend="scipy")
    assert_nearest(spectrum, explicit_tuples(equations), (None, 0), 4)
    assert (spectrum.info.method, spectrum.info.certificate) == (method, "proof")


def test_a_grid_with_double_eigenvalues_is_proved_in_a_few_counts():
    equations, line = [[sp.kronsum(chain(14), chain(14), "csr"), identity(196)]], chain_values(14)
    problem, selection, run = examined(equations, 5, 0)
    values = np.sort(np.add.outer(line, line).ravel())[:5, None]
    tuples = Tuples(point_of(values), [np.empty((0, 5))], np.full((5, 1), 1e-13), np.ones(5, bool), np.ones(5))
    assert not missing_tuples(problem, tuples, selection, run).indices
    assert run.factorizations <= 4
