"""Tuples that a search would pass over because one branch drowns, outbends or shadows another."""

import numpy as np
import pytest
import scipy.linalg as sl

import rmep_large as rl
from rmep_large.certify.complete_set import by_exclusion
from rmep_large.core.run import Run
from rmep_large.core.selection import Selection, Target
from rmep_large.core.square import Square
from rmep_large.core.tuples import Tuples
from rmep_large.core.weights import point_of
from rmep_large.parallel.ranks import Ranks
from rmep_large.refine.newton import refine
from rmep_large.search.subspace.elimination import nearest_by_elimination
from tests import known
from tests.sweeps import sweep


@pytest.mark.parametrize(
    ("target", "seed"), sweep([(0.6, -0.3, None), (0, 0, 0)], range(4), quick=lambda _, seed: seed < 2), ids=str
)
def test_a_zero_mode_does_not_drown_the_other_modes_of_an_equation_with_one_parameter(target, seed):
    n, rng = 13, np.random.default_rng(seed)
    planes = [
        np.vstack([np.arange(n) - 4 + rng.random(n), np.outer(weights, np.ones(n))])
        for weights in ([1, 0.4, -0.7], [-0.5, 1, 0.9], [0, 0, 1])
    ]
    planes[2][0] = np.arange(n) - 4
    found = rl.eigs(rl.Problem(known.disguised(planes, rng)), 5, target, method="subspace")
    known.assert_nearest(found, known.plane_tuples(planes), target, 5)


@pytest.mark.parametrize(("steepness", "answers"), [(0.0, True), (10.0, False)])
def test_an_elimination_gives_way_where_a_sheet_bends_towards_the_target(steepness, answers):
    """On λ + μ = 1, the hyperbola λ² = 0.01² + (10 μ)² has a tuple at μ = 0.09, and its tangent at μ = 0.99."""
    levels, swap = np.linspace(0.3, 0.8, 25), np.array([[0, steepness], [steepness, 0]])
    first = [np.diag([0.01, -0.01, *levels]), np.eye(27), sl.block_diag(swap, np.zeros((25, 25)))]
    second = [np.diag(1.0 + 50 * np.arange(30)), np.eye(30), np.eye(30)]
    square = Square([np.array(first), np.array(second)], np.ones(2))
    selection = Selection(Target.of((None, 0), 2), 1)
    found = nearest_by_elimination(square, selection, Run(), lambda rough: refine(square, rough, Ranks()))
    assert (found is not None) == answers
    assert not answers or np.allclose(found.values, [[0.8, 0.2]])


def copy_with_a_trace_of_its_neighbour(gap):
    levels = np.array([1, 1 + gap, 3, 4])
    square = Square([np.array([np.diag(levels), np.eye(4)])], np.ones(1))
    vectors = np.array([[1, 1], [0, 1e-4], [0, 0], [0, 0]])
    return refine(square, Tuples.rough(point_of(np.ones((2, 1))), [vectors]), Ranks()), levels


def test_a_copy_whose_vector_is_barely_new_has_the_error_of_the_neighbour_that_it_stands_for():
    found, levels = copy_with_a_trace_of_its_neighbour(2e-12)
    assert found.settled.all()
    assert (np.abs(np.sort(found.values[:, 0]) - levels[:2]) <= 10 * found.errors.max()).all()


@pytest.mark.parametrize("gap", [2e-11, 2e-10, 2e-9])
def test_such_a_copy_does_not_settle_if_corrections_can_tell_the_neighbour_apart(gap):
    assert copy_with_a_trace_of_its_neighbour(gap)[0].settled.sum() == 1


@pytest.mark.parametrize(("seed", "gap"), [(0, 5e-10), (1, 5e-10), (42, 5e-10), (67, 2e-9), (68, 1e-10)])
def test_the_members_of_a_fine_multiplet_come_in_order(seed, gap):
    rng = np.random.default_rng(seed)
    levels = np.r_[1 + gap * rng.permutation(24), 2 + np.arange(40.0)]
    equations = known.disguised([np.vstack([levels, np.ones(64)])], rng)
    found = rl.eigs(rl.Problem(equations), 9, 0.5)
    assert (np.abs(found.values[:, 0] - np.sort(levels)[:9]) <= 10 * found.errors + 1e-13).all()


def test_many_tuples_of_a_complex_problem_are_followed_from_its_branches():
    equations, exact = known.strings((400, 300), [[1, -1 + 0.2j], [1 + 0.1j, 1]])
    known.assert_nearest(rl.eigs(rl.Problem(equations), 140, (0, None), method="subspace"), exact, (0, None), 140)


def test_localized_vectors_survive_a_scaling_of_hundreds_of_bits():
    """Each block's asymmetry makes the balancing grow along the chain of rotations that mixes the blocks."""
    rng, pairs = np.random.default_rng(1), 200
    A = sl.block_diag(
        *([[a, 2 * b], [-b / 2, a]] for a, b in rng.uniform(0.1, 1, (pairs, 2)) * 10 ** rng.uniform(-4, 6, (pairs, 1)))
    )
    for j, angle in zip(range(1, 2 * pairs - 1, 2), rng.uniform(0.8, 1.0, pairs), strict=False):
        turn = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
        A[j : j + 2] = turn @ A[j : j + 2]
        A[:, j : j + 2] = A[:, j : j + 2] @ turn.T
    found = rl.eigs(rl.Problem([[A, np.eye(len(A))]]), 5, 3e5 + 5e5j, method="krylov-schur")
    assert np.linalg.norm(A @ found.vectors[0] - found.vectors[0] * found.values[:, 0], axis=0).max() < 1e-5


@pytest.mark.parametrize(("stray", "proved"), [(0.0, True), (0.01, False)])
def test_a_copy_that_strayed_to_a_neighbour_does_not_stand_for_the_lost_one(stray, proved):
    entries = np.array([0, 0, 0.01, 0.01, 1, 2])
    points = np.column_stack([np.ones(4), [0, stray, 0.01, 0.01]])
    tuples = Tuples(points, [np.eye(4)], np.full((4, 1), 1e-7), np.array([True, False, True, True]), np.full(4, 1e7))
    assert bool(by_exclusion(tuples, Selection(Target.of(0, 1), 4), np.ones(1), entries)) == proved
