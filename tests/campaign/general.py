"""Families with no structure to count by: dense, complex or far from normal."""

import numpy as np
import scipy.linalg as sl
import scipy.sparse as sp

from .by_listing import by_quotients, cascade_tuples, kronecker_tuples, plane_tuples
from .definite import nodes, string_of, weights_of
from .disguises import mixer
from .model import Model

# For each k, the orders at which the operator determinants are cheap: tiny, and small.
DENSE_ORDERS = {1: (20, (40, 250)), 2: (6, (9, 18)), 3: (3, (4, 7)), 4: (2, (3, 4)), 5: (2, (2, 3)), 6: (2, (2, 2.7))}


def dense_orders(draw, k):
    return [draw.order(*DENSE_ORDERS[k]) for _ in range(k)]


def by_determinants(equations, square=None, note=""):
    """``square`` has the same finite tuples as the equations, and an invertible Δ_0."""
    return Model(equations, by_quotients(equations, lambda: kronecker_tuples(square or equations)), note)


def random_dense(draw):
    k, complex_entries = draw.pick(1, 2, 2, 3, 4, 5, 6), draw.rng.random() < 0.4
    return by_determinants([list(draw.normal((k + 1, n, n), complex_entries)) for n in dense_orders(draw, k)])


def definite_dense(draw):
    """Random Hermitian matrices, with B_ii so positive that Δ_0 is definite."""
    k, complex_entries = draw.pick(1, 2, 2, 3, 4, 5, 6), draw.rng.random() < 0.4
    equations = []
    for i, n in enumerate(dense_orders(draw, k)):
        terms = [M + M.conj().T for M in draw.normal((k + 1, n, n), complex_entries)]
        terms[1:] = [(s == i) * np.eye(n) + 0.9 / k * M / sl.norm(M, 2) for s, M in enumerate(terms[1:])]
        equations.append(terms)
    return by_determinants(equations)


def noisy_rows(draw):
    """Small dense tall equations with noise, whose tuples are those of their truncated SVD."""
    k, complex_entries, noise = draw.pick(1, 2, 2, 3), draw.rng.random() < 0.4, draw.between(1e-8, 1e-1)
    equations, truncated = [], []
    for n in dense_orders(draw, k):
        m = n + draw.pick(1, 3, n)
        basis = np.linalg.qr(draw.normal((m, n), complex_entries))[0]
        terms = basis @ draw.normal((k + 1, n, n), complex_entries) + noise * draw.normal(
            (k + 1, m, n), complex_entries
        )
        leading = sl.svd(np.hstack(terms), full_matrices=False)[0][:, :n]
        equations.append(list(terms))
        truncated.append(list(leading.conj().T @ terms))
    return Model(equations, by_determinants(truncated).oracle, f"noise {noise:.0e}", rounding=4)


def triangular(draw):
    """Banded P U_s Q with upper bidiagonal U_s, real or complex."""
    k, complex_entries = draw.pick(1, 2, 2, 2, 3, 4), draw.rng.random() < 0.5
    style = "opposed" if k == 2 and draw.rng.random() < 0.5 else "dominant"
    tiny, small, large = {
        1: (30, (200, 3000), [(30_000, 100_000)]),
        2: (9, (40, 250), [(5000, 30_000), (20, 30)]),
        3: (4, (12, 40), [(500, 2000), (15, 20), (15, 20)]),
        4: (3, (6, 15), [(20, 25)] * 4),
    }[k]
    equations, diagonals = [], []
    for i in range(k):
        n = draw.order(tiny, small, large[i])
        place = np.arange(1, n + 1) + draw.rng.uniform(-0.3, 0.3, n)
        levels = 8 * place**2 * (np.exp(1j * draw.rng.uniform(-0.5, 0.5, n)) if complex_entries else 1)
        planes = np.vstack([levels, weights_of(draw, style, i, k, draw.rng.random(n))])
        # The couplings are comparable with the gaps between levels; much larger ones would leave no digit.
        couplings = draw.between(0.3, 2) * draw.rng.uniform(-1, 1, (k + 1, n - 1)) * planes[:, 1:] / place[1:]
        P, Q = mixer(draw, n), mixer(draw, n)
        equations.append([P @ sp.diags(pair, [0, 1], format="csr") @ Q for pair in zip(planes, couplings, strict=True)])
        diagonals.append(planes)
    return Model(equations, by_quotients(equations, lambda: plane_tuples(diagonals)), style)


def cascade(draw, equations, first, square=None):
    """Equation i holds only λ_1 … λ_i, as in polar coordinates. The parameters are then rotated, to hide that."""
    k = len(equations)
    rotation = np.linalg.qr(draw.normal((k, k), False))[0] if k > 1 else np.eye(1)
    rotated = [[A, *(sum(c * M for c, M in zip(row, B, strict=True)) for row in rotation)] for A, *B in equations]
    oracle = by_quotients(rotated, lambda: cascade_tuples(first(), (square or equations)[1:]) @ rotation.T)
    return Model(rotated, oracle, "cascade")


def cascade_weights(draw, i, k, x):
    return np.array([draw.profile(x) * (1 if s == i else -0.6 * (s < i)) for s in range(k)])


def absorbing_string(draw, weights):
    """A string whose ends absorb, by a complex stretch of the coordinate or by an imaginary potential."""
    n, width = weights.shape[1], draw.rng.uniform(0.1, 0.25)

    def ramp(x):
        return np.clip((np.abs(x - 0.5) - 0.5 + width) / width, 0, None) ** 2

    x, between = nodes(n), (np.arange(n + 1) + 0.5) / (n + 1)
    if draw.rng.random() < 0.5:
        strength = draw.between(0.3, 2)
        stretched = weights * (1 + 1j * strength * ramp(x))
        return string_of(draw.profile(between) / (1 + 1j * strength * ramp(between)), stretched).matrices()
    A, *B = string_of(draw.profile(between), weights).matrices()
    return [sp.csr_matrix(A - 1j * draw.between(30, 3000) * sp.diags(ramp(x))), *B]


def pencil_values(terms):
    return kronecker_tuples([terms[:2]])[:, 0]


def absorbing(draw):
    """Fully coupled where the determinants are cheap, and otherwise a cascade."""
    if draw.rng.random() < 0.3:
        weights = [weights_of(draw, "opposed", i, 2, nodes(n)) for i, n in enumerate(dense_orders(draw, 2))]
        return by_determinants([absorbing_string(draw, w) for w in weights], note="opposed")
    k = draw.pick(1, 2, 2, 2, 3)
    orders = {1: (30, (80, 250), (400, 600)), 2: (9, (25, 60), (90, 120)), 3: (4, (10, 16), (22, 28))}[k]
    equations = [absorbing_string(draw, cascade_weights(draw, i, k, nodes(draw.order(*orders)))) for i in range(k)]
    return cascade(draw, equations, lambda: pencil_values(equations[0]))


def absorbing_planar(draw):
    """A rectangle with absorbing sides, alone or as the first equation of a cascade."""
    k = draw.pick(1, 2)
    orders = (4, (12, 35), (70, 110)) if k == 1 else (3, (8, 20), (40, 60))
    sides = [absorbing_string(draw, draw.profile(nodes(draw.order(*orders) + axis))[None]) for axis in range(2)]
    (K1, M1), (K2, M2) = sides
    mass = sp.kron(M1, M2, format="csr")
    equations = [[sp.csr_matrix(sp.kron(K1, M2) + sp.kron(M1, K2)), mass, *[0 * mass] * (k - 1)]]
    if k == 2:
        equations.append(absorbing_string(draw, cascade_weights(draw, 1, 2, nodes(draw.order(6, (10, 20))))))
    return cascade(draw, equations, lambda: np.add.outer(*map(pencil_values, sides)).ravel())


def collocated(draw, n, weights_at, boundary_rows):
    """−u″ + b u′ on n inner Chebyshev points, with u(0) = 0 and a Robin or Dirichlet condition at 1.

    Returns the equation, and the same with its two conditions eliminated.
    """
    x = np.sin(np.pi * np.arange(n + 2) / (2 * n + 2)) ** 2
    gaps = x[:, None] - x + np.eye(n + 2)
    barycentric = 1 / (4 * gaps).prod(axis=1)
    D = barycentric / barycentric[:, None] / gaps
    D -= np.diag(D.sum(axis=1))
    drift = draw.pick(0, 0, draw.rng.uniform(-8, 8))
    terms = np.array([-D @ D + drift * D, *map(np.diag, weights_at(x))])
    terms[:, [0, -1]] = 0
    terms[0, 0, 0] = terms[0, -1, -1] = 1
    terms[0, -1] += draw.pick(0, 0.5) * D[-1]
    conditions = terms[0, [0, -1]]
    extension = np.eye(n + 2)[:, 1:-1]
    extension[[0, -1]] = -np.linalg.solve(conditions[:, [0, -1]], conditions[:, 1:-1])
    eliminated = list(terms[:, 1:-1] @ extension)
    return list(terms) if boundary_rows else eliminated, eliminated


def collocation(draw, boundary_rows=False):
    coupled = draw.rng.random() < 0.4
    k = 2 if coupled else draw.pick(1, 2, 2, 3)
    orders = {1: (16, (30, 120)), 2: (7, (12, 19) if coupled else (20, 50)), 3: (4, (9, 16))}[k]

    def equation(i):
        def weights_at(x):
            return weights_of(draw, "opposed", i, k, x) if coupled else cascade_weights(draw, i, k, x)

        return collocated(draw, draw.order(*orders), weights_at, boundary_rows)

    equations, square = map(list, zip(*map(equation, range(k)), strict=True))
    if coupled:
        return by_determinants(equations, square, "opposed")
    return cascade(draw, equations, lambda: pencil_values(square[0]), square)


def boundary_rows(draw):
    return collocation(draw, boundary_rows=True)
