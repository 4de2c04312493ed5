"""Problems whose tuples are known in closed form, and an independent dense solver for small ones."""

import itertools
from functools import reduce

import numpy as np
import scipy.linalg as sl
import scipy.sparse as sp
from scipy.optimize import linear_sum_assignment


def normal(rng, shape, real=False):
    return rng.standard_normal(shape) + (0 if real else 1j * rng.standard_normal(shape))


def random_equations(seed, shapes, real=False):
    rng = np.random.default_rng(seed)
    return [list(normal(rng, (len(shapes) + 1, *shape), real)) for shape in shapes]


def as_array(matrix):
    return matrix.toarray() if sp.issparse(matrix) else np.asarray(matrix)


def kronecker_determinants(equations):
    """Δ_0 … Δ_k by Leibniz's formula."""
    k = len(equations)
    deltas = []
    for j in range(k + 1):
        total = 0
        for permutation in itertools.permutations(range(1, k + 1)):
            swaps = sum(a > b for a, b in itertools.combinations(permutation, 2))
            picked = [as_array(row[0 if s == j else s]) for row, s in zip(equations, permutation, strict=True)]
            total = total + (-1) ** swaps * reduce(np.kron, picked)
        deltas.append(total)
    return deltas


def truncated(equations):
    """The paper's square problem, straight from its definition."""
    blocks = [np.linalg.svd(np.hstack([as_array(m) for m in row]), full_matrices=False)[2] for row in equations]
    return [np.hsplit(vh[: row[0].shape[1]], len(row)) for vh, row in zip(blocks, equations, strict=True)]


def explicit_tuples(equations):
    """All tuples of a small problem whose tuples are simple and finite."""
    first, *others = kronecker_determinants(truncated(equations))
    commuting = [sl.solve(first, delta) for delta in others]
    vectors = sl.eig(sum(np.sqrt(s + 2) * matrix for s, matrix in enumerate(commuting)))[1]
    return np.column_stack([np.diagonal(sl.solve(vectors, matrix @ vectors)) for matrix in commuting])


def plane_tuples(planes):
    """Where one hyperplane a = Σ λ_s b_s of each equation meet; ``planes[i]`` has the rows a, b_1, …, b_k."""
    k = len(planes)
    grids = np.meshgrid(*(np.arange(p.shape[1]) for p in planes), indexing="ij")
    systems = np.stack([p.T[grid.ravel()] for p, grid in zip(planes, grids, strict=True)], axis=1)
    finite = np.abs(np.linalg.det(systems[:, :, 1:])) > 1e-14
    return np.linalg.solve(systems[finite][:, :, 1:], systems[finite][:, :, :1]).reshape(-1, k).astype(complex)


def disguised(planes, rng, dense=False):
    """Equations equivalent to the diagonal ones that ``planes`` describes."""
    equations = []
    for rows in planes:
        n, real = rows.shape[1], np.isrealobj(rows)
        if dense:
            left, right = (np.linalg.qr(normal(rng, (n, n), real))[0] * rng.uniform(0.5, 2, n) for _ in range(2))
            equations.append([left * row @ right.T for row in rows])
            continue
        left, right = (
            sp.identity(n) + sum(sp.diags(rng.uniform(-0.35, 0.35, n), 0) @ sp.eye(n, k=k) for k in (-2, 1))
            for _ in range(2)
        )
        equations.append([(left @ sp.diags(row) @ right).tocsr() for row in rows])
    return equations


def crossing_planes(seed, sizes, real=False, dense=False, copies=1, spread=0.0):
    """Equations and all their tuples. Each hyperplane occurs ``copies`` times, moved by ``spread``."""
    rng = np.random.default_rng(seed)
    planes = []
    for n in sizes:
        rows = np.tile(normal(rng, (len(sizes) + 1, -(-n // copies)), real), copies)[:, :n]
        planes.append(rows + spread * normal(rng, rows.shape, real))
    return disguised(planes, rng, dense), plane_tuples(planes)


def string(n, neumann=False):
    """−u'' on (0, 1) by second differences, and its eigenvalues."""
    steps = n if neumann else n + 1
    middle = np.r_[2 - neumann, np.full(n - 2, 2.0), 2 - neumann]
    matrix = sp.diags([-np.ones(n - 1), middle, -np.ones(n - 1)], [-1, 0, 1], format="csr") * steps**2
    return matrix, (2 * steps * np.sin((np.arange(n) + (not neumann)) * np.pi / (2 * steps))) ** 2


def strings(sizes, weights, neumann=False, modes=80):
    """−u_i'' = (weights[i] · λ) u_i, and the tuples of the lowest modes. [[1, −1], [1, 1]] is the paper's example."""
    equations, planes = [], []
    for n, row in zip(sizes, weights, strict=True):
        matrix, levels = string(n, neumann)
        equations.append([matrix, *(w * sp.identity(n, format="csr") for w in row)])
        planes.append(np.vstack([levels[:modes], np.outer(row, np.ones(min(n, modes)))]))
    return equations, plane_tuples(planes)


def paper_strings(n, **options):
    return strings((n, n), [[1.0, -1.0], [1.0, 1.0]], **options)


def with_repeated_rows(equations, extra, seed=0):
    """Tall equations with the same tuples: the new rows are multiples of old ones."""
    rng = np.random.default_rng(seed)
    tall = []
    for row in equations:
        n = row[0].shape[0]
        picks = sp.csr_matrix((rng.uniform(0.5, 1, extra), (range(extra), np.arange(extra) * n // extra)), (extra, n))
        tall.append([sp.vstack([matrix, picks @ matrix], format="csr") for matrix in map(sp.csr_matrix, row)])
    return tall


def distances(values, target):
    given = [s for s, entry in enumerate(target) if entry is not None]
    return np.linalg.norm(values[:, given] - np.array([target[s] for s in given]), axis=1)


def closest(values, target, count):
    """The nearest tuples, ties going to the smaller norm."""
    gaps = distances(values, target)
    scale = np.sort(gaps)[count - 1] + 1e-3 * np.median(gaps)
    return values[np.lexsort((np.linalg.norm(values, axis=1), np.round(gaps / scale, 8)))[:count]]


def pairing_errors(found, exact):
    """The distance of each found tuple from its own exact one, no exact one being used twice."""
    cost = np.linalg.norm(np.asarray(found)[:, None] - exact, axis=2)
    rows, columns = linear_sum_assignment(cost)
    assert len(rows) == len(found)
    return cost[rows, columns]


def assert_nearest(found, exact, target, count, tolerance=1e-8):
    """The found tuples are distinct exact ones, in order, and at the distances of the nearest."""
    gaps = distances(exact, target)
    order = np.argsort(gaps)
    assert len(found.values) == count
    sizes = np.maximum(1, np.linalg.norm(found.values, axis=1))
    near = exact[gaps <= gaps[order[count - 1]] * 1.001 + tolerance * sizes.max()]
    assert (pairing_errors(found.values, near) <= tolerance * sizes).all()
    assert (np.abs(distances(found.values, target) - gaps[order[:count]]) <= 2 * tolerance * sizes.max()).all()


def rho(equations, value, vectors):
    """The paper's normalized residual."""
    total = 0.0
    for row, x in zip(equations, vectors, strict=True):
        matrices, weights = [as_array(m) for m in row], np.r_[1, -value]
        scale = sum(abs(w) * np.linalg.norm(m, 2) for w, m in zip(weights, matrices, strict=True))
        total += np.linalg.norm(sum(w * m for w, m in zip(weights, matrices, strict=True)) @ x) / scale
    return total
