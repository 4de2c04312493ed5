"""Badly conditioned problems whose tuples are known exactly: no entry is rounded when they are built."""

import numpy as np
import scipy.linalg as sl
import scipy.sparse as sp


def unimodular(rng, n, strength):
    """An integer matrix of determinant one, whose condition number grows quickly with ``strength``."""
    lower, upper = (np.eye(n) + np.diag(rng.choice([-1, 1], n - 1), side) * (np.arange(n) % 8 > 0) for side in (-1, 1))
    return np.linalg.matrix_power(lower @ upper.T @ lower.T, strength)


def mixed(rng, matrices, strength=1):
    n = len(matrices[0])
    left, right = unimodular(rng, n, strength), unimodular(rng, n, strength)
    assert (np.abs(left) @ np.abs(matrices) @ np.abs(right)).max() < 2**48
    return [left @ matrix @ right for matrix in matrices]


def ill_conditioned(rng, n, strength):
    values = np.arange(1.0, n + 1)
    return [mixed(rng, [np.diag(values), np.eye(n)], strength)], values[:, None]


def defective(rng, n, order):
    """A Jordan block at 2."""
    values = np.r_[np.full(order, 2.0), 5 + np.arange(n - order)]
    jordan = np.diag(values) + np.diag(np.arange(1, n) < order, 1)
    return [mixed(rng, [jordan, np.eye(n)])], values[:, None]


def convection(rng, n, digits):
    """Tridiagonal, with eigenvalues whose condition numbers are about 10^digits."""
    ratio = np.round(1024 * 10 ** (-2 * digits / n)) / 1024
    values = 3 + 2 * np.sqrt(ratio) * np.cos(np.pi * np.arange(n, 0, -1) / (n + 1))
    return [[3 * np.eye(n) + np.eye(n, k=1) + ratio * np.eye(n, k=-1), np.eye(n)]], values[:, None]


def graded(rng, n, digits, rows=True, columns=True):
    (equation,), values = ill_conditioned(rng, n, 1)
    scales = 2.0 ** -np.round(np.linspace(0, digits * np.log2(10), n))
    return [[scales[:, None] ** rows * matrix * scales**columns for matrix in equation]], values


def graded_rows(rng, n, digits):
    return graded(rng, n, digits, columns=False)


def graded_columns(rng, n, digits):
    return graded(rng, n, digits, rows=False)


def wide_spectrum(rng, n, digits):
    """Triangular, with eigenvalues from 1 to 10^digits."""
    values = np.logspace(0, digits, n)
    return [[np.diag(values) + np.eye(n, k=1), np.eye(n)]], values[:, None]


def penalized(rng, n, digits):
    """A string of n − 1 points, with a further one that a huge entry ties down."""
    a = 2 * np.eye(n) - np.eye(n, k=1) - np.eye(n, k=-1)
    a[0, :2] = 10.0**digits, 0
    return [[a, np.eye(n)]], 4 * np.sin(np.pi * np.arange(1, n)[:, None] / (2 * n)) ** 2


def nearly_dependent(rng, n, digits):
    """Two equations that see nearly the same combination of the two parameters."""
    gap, values = 2.0 ** -np.round(digits * np.log2(10)), np.arange(1.0, n + 1)
    a, b = mixed(rng, [np.diag(values), np.eye(n)])
    c, d = mixed(rng, [np.diag(values + gap), np.eye(n)])
    tuples = [(i - (j - i) / gap - 1, (j - i) / gap + 1) for i in values[1:] for j in values[1:]]
    return [[a, b, b], [c, d, (1 + gap) * d]], np.array([*tuples[:1], *tuples, (0, 1)])


def with_misfit(equations, size):
    """Tall equations with the same minima, where each one's θ is size², since its RᴴR gains size² I."""
    tall = []
    for equation in equations:
        terms, n = len(equation), len(equation[0])
        extra = size * np.eye(terms * n).reshape(terms * n, terms, n).transpose(1, 0, 2)
        stacked = np.concatenate([equation, extra, np.zeros((terms, (3 - terms) * n, n))], axis=1)
        tall.append(list(np.kron(sl.hadamard(4) / 2, np.eye(n)) @ stacked))
    return tall


def as_sparse(equations):
    return [[sp.csr_matrix(matrix) for matrix in equation] for equation in equations]
