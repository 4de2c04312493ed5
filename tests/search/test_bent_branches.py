"""Branches that curve, stray from the rest, or lie flat along a free parameter.

Equation i holds only the first i parameters until they are rotated, so a chain of pencils gives every tuple.
"""

import numpy as np
import pytest
import scipy.linalg as sl

import rmep_large as rl
from tests import known
from tests.sweeps import slow


def nodes(n):
    return np.arange(1, n + 1) / (n + 1)


def stiffness(n):
    return known.string(n)[0].toarray() / np.pi**2


def string(n, *couplings):
    return [
        stiffness(n),
        *(np.diag(c * (1 + 0.5 * np.sin(4 * nodes(n)))) for c in couplings),
        np.diag(1 + nodes(n) / 2),
    ]


def cascade(equations, rotation=None):
    """The equations in all k parameters, and their finite tuples."""
    k, tuples = len(equations), [()]
    for A, *B in equations:
        pencils = ((t, sl.eigvals(A - sum(v * M for v, M in zip(t, B, strict=False)), B[-1])) for t in tuples)
        tuples = [(*t, value) for t, values in pencils for value in values[np.abs(values) < 1e6]]
    rotation = np.eye(k) if rotation is None else np.array(rotation, float)
    rotated = [[A, *np.tensordot(rotation[: len(B)].T, B, 1)] for A, *B in equations]
    return rotated, np.array(tuples) @ np.linalg.inv(rotation).T


def check(equations, exact, target, count, method="auto"):
    found = rl.eigs(rl.Problem(equations), count, target, method=method)
    known.assert_nearest(found, exact, target, count, 1e-7)
    return found


def damped(m):
    """A linearized quadratic, whose branches go with the root of the other parameters until they turn real."""
    one, zero, x = np.eye(m), np.zeros((m, m)), nodes(m)
    softening = [np.block([[zero, zero], [np.diag(w), zero]]) for w in (0.5 + 0.4 * np.cos(3 * x), 0.2 + 0.1 * x)]
    A = np.block([[zero, one], [-stiffness(m), -np.diag(0.2 + 2 * (x > 0.7))]])
    return [A, *softening, sl.block_diag(one, np.diag(1 + x))]


@pytest.mark.parametrize("target", [(None, -3.2, None), slow((0.1, None, None)), slow((None, None, 2 + 1j))], ids=str)
def test_branches_that_go_with_a_root_under_two_free_parameters(target):
    rotation = np.linalg.qr(np.random.default_rng(11).standard_normal((3, 3)))[0]
    check(*cascade([string(12), string(14, 0.4), damped(22)], rotation), target, 2)


@pytest.mark.parametrize("slopes", [(-0.5, 1), slow((1, -3)), slow((10, -0.5))], ids=str)
def test_a_lone_branch_that_hides_among_the_others_on_the_surveyed_line(slopes):
    first, second, third = string(26), string(28, -0.6), string(45, -0.6, -0.35)
    level = np.sort(sl.eigvals(*first).real)[20]
    crossing = level, np.sort(sl.eigvals(second[0] - level * second[1], second[2]).real)[0], 0.1
    third[0][22], third[0][:, 22] = 0, 0
    third[0][22, 21:24], third[0][21, 22] = (0.2, np.dot((*slopes, 1), crossing), -0.3), 0.3
    for M, weight in zip(third[1:], (*slopes, 1), strict=True):
        M[22, 22] = weight
    found = check(*cascade([first, second, third]), (None, None, 0), 2)
    assert np.abs(found.values[:, 0]).max() > 200


def test_tuples_that_share_the_given_entry_come_by_norm_with_four_parameters():
    complex_well = string(45, 0.3, 0.2j, 0.1)
    complex_well[0] = complex_well[0] + 1j * np.diag((6 * nodes(45) - 3) ** 3)
    equations, exact = cascade([string(4), string(6, 0.4), string(8, 0.3, -0.2), complex_well])
    target = (1.01 * np.abs(exact[:, 0]).min(), None, None, None)
    np.testing.assert_allclose(
        rl.eigs(rl.Problem(equations), 6, target).values, known.closest(exact, target, 6), atol=1e-7
    )


def generator(n, up, down):
    rates = np.diag(up, 1) + np.diag(down, -1)
    return np.diag(rates.sum(axis=1)) - rates


@pytest.mark.parametrize("method", ["krylov-schur", slow("subspace")])
def test_under_a_conservation_law_the_tuples_on_the_target_come_by_norm(method):
    n, rng = 42, np.random.default_rng(9)
    jumps, drift = 20 * (1 + rng.random(n - 1)), rng.random(n - 1)
    equations, exact = cascade(
        [string(20), [generator(n, jumps, 2 * jumps), -generator(n, drift, drift / 2), np.eye(n)]]
    )
    found = rl.eigs(rl.Problem(equations), 2, (None, 0), method=method)
    np.testing.assert_allclose(found.values, known.closest(exact, (None, 0), 2), atol=1e-8)


@pytest.mark.parametrize("target", [(None, 0), slow((6.9, None))], ids=str)
def test_the_infinite_tuples_of_a_saddle_point_do_not_draw_the_shift_away(target):
    m, p = 48, 15
    constraints = np.kron(np.eye(p), [1, -1.3, 0]) @ np.eye(3 * p, m)
    A, C, B = (sl.block_diag(M, np.zeros((p, p))) for M in string(m, 0.4))
    A[m:, :m], A[:m, m:] = constraints, constraints.T
    equations, exact = cascade([string(44), [A, C, B]])
    found = rl.eigs(rl.Problem(equations), 8, target, method="subspace")
    np.testing.assert_allclose(found.values, known.closest(exact, target, 8), rtol=1e-7, atol=1e-7)


@pytest.mark.parametrize("order", [7, 8])
def test_a_complete_set_with_convection_in_a_weight_has_no_tuple_twice(order):
    """Each pencil is similar to a complex symmetric one, whose eigenvalues are well conditioned."""
    n, first = 24, string(order)
    A, C = stiffness(n), (np.eye(n, k=1) - np.eye(n, k=-1)) * (n + 1) / (4 * np.pi) + np.diag(2 * np.cos(7 * nodes(n)))
    exact = []
    for level in sl.eigvals(*first).real:
        T = A - level * C
        beside = np.diag(np.sqrt(T.diagonal(1) * T.diagonal(-1) + 0j), 1)
        exact += [((level + v) / 2, (v - level) / 2) for v in sl.eigvals(np.diag(T.diagonal()) + beside + beside.T)]
    found = rl.eig(rl.Problem(cascade([first, [A, C, np.eye(n)]], [[1, -1], [1, 1]])[0]))
    assert (known.pairing_errors(found.values, np.array(exact)) < 10 * found.errors + 1e-9).all()


def test_a_whole_target_in_parameters_of_unlike_units():
    equations, exact = cascade([string(45), string(50, 0.4 + 0.1j)], [[1e-7, -1e6], [1e-7, 1e6]])
    target = tuple(1.013 * exact[np.argsort(np.abs(exact[:, 0]))[700]].real)
    check(equations, exact, target, 3, "subspace")
