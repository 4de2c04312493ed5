"""Badly scaled, graded and far-from-normal problems whose tuples are known in closed form."""

import numpy as np
import scipy.linalg as sl

from tests import known


def diagonal(planes):
    return [[np.diag(row) for row in rows] for rows in planes]


def pencil(eigenvalues):
    """The planes of a one-parameter problem."""
    return [np.array([eigenvalues, np.ones(len(eigenvalues))])]


def mixed(equations, condition=1.0, seed=0):
    """Multiplied on both sides by dense matrices whose condition numbers multiply to ``condition``."""
    rng, result = np.random.default_rng(seed), []
    for row in equations:
        n = len(row[0])
        turns = np.linalg.qr(rng.standard_normal((4, n, n)))[0]
        left, right = turns[:2] * np.geomspace(1, condition**-0.5, n) @ turns[2:]
        result.append([left @ matrix @ right for matrix in row])
    return result


def scaled(equations, decades, seed=0):
    """With each row and column multiplied by its own factor of up to so many decades either way."""
    rng, result = np.random.default_rng(seed), []
    for row in equations:
        factors = np.outer(*(10 ** rng.uniform(-decades, decades, n) for n in row[0].shape))
        result.append([known.as_array(matrix) * factors for matrix in row])
    return result


def random_planes(k, n, seed=0):
    return list(np.random.default_rng(seed).standard_normal((k, k + 1, n)))


def weights(k):
    return np.eye(k) + np.triu(np.full((k, k), 0.37), 1) - np.tril(np.full((k, k), 0.61), -1)


def convection(n, peclet):
    """Central differences for −u″ + c u′, and their eigenvalues."""
    matrix = 2 * np.eye(n) - (1 + peclet) * np.eye(n, k=-1) - (1 - peclet) * np.eye(n, k=1)
    return matrix, 2 - 2 * np.sqrt(1 - peclet**2) * np.cos(np.pi * np.arange(1, n + 1) / (n + 1))


def separable(matrix, levels, k):
    """k equations with the same A and multiples of the identity, and the tuples that these levels of A give."""
    equations = [[(1 + i) * matrix, *(w * np.eye(len(matrix)) for w in row)] for i, row in enumerate(weights(k))]
    planes = [np.vstack([(1 + i) * levels, np.outer(row, np.ones(len(levels)))]) for i, row in enumerate(weights(k))]
    return equations, known.plane_tuples(planes)


def held_by_a_penalty(n, penalty):
    """A string whose two end points are unknowns too, and its eigenvalues for an infinite penalty."""
    matrix, levels = convection(n + 2, 0)[0], convection(n, 0)[1]
    matrix[0, 0], matrix[-1, -1] = penalty, 1.7 * penalty
    return matrix, levels


def graded(k, n, decades):
    """Bidiagonal equations in which the rows of A grow by so many decades, and their tuples."""
    planes = random_planes(k, n)
    for rows in planes:
        rows[0] *= np.logspace(0, decades, n)
    equations = [[np.diag(row) + np.diag(row[:-1], 1) / (s + 4) for s, row in enumerate(rows)] for rows in planes]
    return equations, known.plane_tuples(planes)


def steklov(n):
    """A path with a spring to ground at each point and mass only at its ends. Its modes are cosh and sinh."""
    decay = 2 / n
    stiffness = convection(n, 0)[0] + (2 * np.cosh(decay) - 2) * np.eye(n)
    mass = np.diag(np.r_[1.0, np.zeros(n - 2), 1.0])
    end = decay * (n - 1) / 2
    return [[stiffness, mass]], np.array([[mode(end + decay) / mode(end)] for mode in (np.cosh, np.sinh)])


def monomial_basis(n):
    """−u″ = λ u on (0, 1) in the basis xᵐ (1 − x), m = 1 … n, which is nearly dependent. Then λ = (j π)²."""
    a, b = np.indices((n, n)) + 1.0
    stiffness = a * b / (a + b - 1) - (2 * a * b + a + b) / (a + b) + (a + 1) * (b + 1) / (a + b + 1)
    return [[stiffness, 2 / ((a + b + 1) * (a + b + 2) * (a + b + 3))]]


def with_far_chains(k, n, length):
    """Each equation has a Jordan block far from the origin. Also the tuples."""
    planes = random_planes(k, n)
    for i, rows in enumerate(planes):
        rows[0, -length:], rows[1:, -length:] = 300 * (1 + i), rows[1:, -1:]
    equations = diagonal(planes)
    for row in equations:
        row[0] += 50 * np.diag(np.arange(n - 1) >= n - length, 1)
    return mixed(equations), known.plane_tuples(planes)


def saddle_point(n, constraints):
    """Its infinite eigenvalues form chains of two. Also the finite ones."""
    rng = np.random.default_rng(0)
    stiffness, rows = rng.standard_normal((n, n)), rng.standard_normal((constraints, n))
    whole = np.block([[stiffness, rows.T], [rows, np.zeros((constraints, constraints))]])
    free = sl.null_space(rows)
    mass = np.diag(np.r_[np.ones(n), np.zeros(constraints)])
    return [[whole, mass]], sl.eigvals(free.T @ stiffness @ free)[:, None]
