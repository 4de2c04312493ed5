"""Oracles that list every finite tuple, and then sharpen the few that a request needs."""

from functools import cache, cached_property

import numpy as np
import scipy.linalg as sl
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from .model import EPS, Unsure

SPARE = 4


class Listing:
    """``listed()`` gives all the tuples; ``sharpen(values, rows)`` gives better values and their accuracy."""

    def __init__(self, k, listed, sharpen):
        self.k, self.listed, self.sharpen = k, listed, sharpen

    @cached_property
    def values(self):
        return self.listed()

    @property
    def total(self):
        return len(self.values)

    def allowed(self, given):
        return given

    def landmark(self, rng, given, inside):
        rank = int(min(0.6 * self.total, 2000) ** rng.uniform(0.3, 1)) if inside else 0
        rows = np.argsort(np.linalg.norm(self.values, axis=1))[[min(rank, self.total - 1)]]
        return self.sharpen(self.values[rows], rows)[0][0]

    def nearest(self, aim, count):
        distances = aim.distances(self.values)
        norms = np.linalg.norm(self.values, axis=1)
        # A zero, such as a rigid-body mode, is measured against the tuples that come after it.
        needed = 1e-6 * np.maximum(norms, max(1, np.sort(norms)[:12].max()))
        rows = np.argsort(distances)[: np.count_nonzero(distances <= aim.reach(self.values, needed, count)) + SPARE]
        values, accuracy = self.sharpen(self.values[rows], rows)
        moved = np.linalg.norm(values - self.values[rows], axis=1)
        if not (np.maximum(moved, accuracy) <= needed[rows]).all():
            raise Unsure("the tuples are too ill conditioned")
        return values, accuracy


def dense(matrix):
    return matrix.toarray() if sp.issparse(matrix) else matrix


def by_quotients(equations, listed):
    """A listing whose tuples are sharpened on the square equations themselves."""

    def sharpen(values, rows):
        small = [[dense(M) for M in terms] if terms[0].shape[0] <= 120 else terms for terms in equations]
        better, accuracy = zip(*(settled(small, value) for value in values), strict=True)
        return np.array(better), np.array(accuracy)

    return Listing(len(equations), listed, sharpen)


def settled(equations, value):
    """Quotients until one moves no further than rounding. The last step counts towards the error."""
    for _ in range(4):
        better, rounding = quotient(equations, value)
        value, step = better, np.linalg.norm(better - value)
        if step <= rounding:
            break
    return value, rounding + step


def quotient(equations, value):
    """The two-sided Rayleigh quotient at the null vectors of each T(value), and how far rounding can move it."""
    rows, rounding = [], []
    for terms in equations:
        x, y = null_vectors(terms, value)
        rows.append([y.conj() @ (M @ x) for M in terms])
        sizes = [np.abs(y) @ (abs(M) @ np.abs(x)) for M in terms]
        rounding.append(16 * EPS * np.abs(np.r_[1, value]) @ sizes)
    rows = np.array(rows)
    inverse = np.linalg.inv(rows[:, 1:])
    return inverse @ rows[:, 0], np.linalg.norm(np.abs(inverse) @ rounding)


def null_vectors(terms, value):
    """Right and left, by inverse iteration just beside the value, so that no pivot is exactly zero."""
    rng = np.random.default_rng(0)
    beside = value + 1e-13j * max(1, np.linalg.norm(value)) * rng.uniform(0.5, 1, len(value))
    T = terms[0] - sum(entry * B for entry, B in zip(beside, terms[1:], strict=True))
    if sp.issparse(T):
        solve = splu(T.tocsc()).solve
    else:
        factors = sl.lu_factor(T, check_finite=False)

        def solve(b, side):
            return sl.lu_solve(factors, b, trans="NTH".index(side), check_finite=False)

    x = y = rng.standard_normal(T.shape[0]) + 0j
    x, y = solve(x, "N"), solve(y, "H")
    slope = sum(entry * B for entry, B in zip(rng.uniform(0.5, 1, len(value)), terms[1:], strict=True))
    x, y = solve(slope @ x, "N"), solve(slope.conj().T @ y, "H")
    return x / np.linalg.norm(x), y / np.linalg.norm(y)


def kronecker_tuples(equations):
    """From the operator determinants, written out. Δ_0 must be invertible."""
    k, equations = len(equations), [[dense(M) for M in terms] for terms in equations]

    @cache
    def minor(columns):
        if not columns:
            return np.ones((1, 1))
        terms = equations[k - len(columns)]
        return sum((-1) ** j * np.kron(terms[c], minor(columns[:j] + columns[j + 1 :])) for j, c in enumerate(columns))

    columns = tuple(range(1, k + 1))
    factors = sl.lu_factor(minor(columns))
    # Moving the column of the A_i from place s to the front takes s exchanges.
    commuting = [(-1) ** s * sl.lu_solve(factors, minor((0, *columns[:s], *columns[s + 1 :]))) for s in range(k)]
    if k == 1:
        return sl.eigvals(commuting[0])[:, None]
    right = sl.eig(sum(np.cos(1 + 2 * s) * M for s, M in enumerate(commuting)))[1]
    left = np.linalg.inv(right)
    return np.column_stack([np.einsum("ij,ji->i", left, M @ right) for M in commuting])


def plane_tuples(diagonals):
    """Of triangular equations, from the (k + 1) × n_i arrays of their diagonals: where k hyperplanes meet."""
    choices = np.meshgrid(*(np.arange(planes.shape[1]) for planes in diagonals), indexing="ij")
    systems = np.stack([planes.T[choice.ravel()] for planes, choice in zip(diagonals, choices, strict=True)], axis=1)
    return np.linalg.solve(systems[..., 1:], systems[..., :1])[..., 0]


def cascade_tuples(first, equations):
    """Where equation i holds only λ_1 … λ_i: from the values of λ_1, one pencil at a time through the others."""
    values = first[:, None]
    for terms in equations:
        known = values.shape[1]
        A, *B = (np.linalg.solve(dense(terms[known + 1]), dense(M)) for M in terms[: known + 1])
        following = np.linalg.eigvals(A - np.tensordot(values, B, 1))
        values = np.column_stack([np.repeat(values, len(A), axis=0), following.ravel()])
    return values


def definite_values(stiffness, mass, shift):
    """The finite eigenvalues of a semidefinite pencil with their accuracy, lowest first.

    They come from M x = θ (K + shift M) x, whose Cholesky factor is indifferent to penalties and grading, and from
    Rayleigh quotients. Those beyond 10⁹ times the lowest are lost to rounding there, and count as infinite.
    """
    K, M = dense(stiffness), dense(mass)
    thetas, X = sl.eigh(M, K + shift * M)
    kept = np.flatnonzero(thetas > 1e-9 * thetas[-1])[::-1]
    X, K, M = X[:, kept], sp.csr_matrix(K), sp.csr_matrix(M)
    masses = (X * (M @ X)).sum(axis=0)
    values = (X * (K @ X)).sum(axis=0) / masses
    sizes = (np.abs(X) * (abs(K) @ np.abs(X) + np.abs(values) * (abs(M) @ np.abs(X)))).sum(axis=0)
    return values, 8 * EPS * sizes / masses + np.abs(values + shift - 1 / thetas[kept])


def by_values(compute):
    """A listing for k = 1, from a function that gives the eigenvalues with their accuracy."""
    compute = cache(compute)
    return Listing(1, lambda: compute()[0][:, None], lambda values, rows: (values, compute()[1][rows]))
