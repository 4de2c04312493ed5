"""Problems equivalent to diagonal ones, whose tuples are the crossings of known lines."""

import numpy as np
import scipy.sparse as sp
from scipy.linalg import block_diag
from scipy.optimize import linear_sum_assignment


def crossings(n, complex_data, seed=0):
    """Sparse equations and all their n² tuples. With real data most tuples come in conjugate pairs."""
    rng = np.random.default_rng(seed)
    lines = rng.standard_normal((2, 3, n)) + 1j * rng.standard_normal((2, 3, n))
    if not complex_data:
        lines[..., 1::2] = lines[..., ::2].conj()
        lines[..., :2] = rng.standard_normal((2, 3, 2))

    def block_diagonal(entries):
        if complex_data:
            return sp.diags(entries)
        rotations = [[[z.real, z.imag], [-z.imag, z.real]] for z in entries[2::2]]
        return sp.csr_matrix(block_diag(np.diag(entries[:2].real), *rotations))

    def mixer():
        return sp.diags([0.3 * rng.random(n - 1), np.ones(n), 0.3 * rng.random(n - 3)], [-1, 0, 3])

    equations = []
    for equation in lines:
        left, right = mixer(), mixer()
        equations.append([(left @ block_diagonal(entries) @ right).tocsr() for entries in equation])
    values = [np.linalg.solve([p[1:], q[1:]], [p[0], q[0]]) for p in lines[0].T for q in lines[1].T]
    return equations, np.array(values)


def miss(found, values, target):
    """How far the tuples found are from being distinct members of ``values``, and the ones nearest the target.

    Distances are compared rather than tuples, since either half of a conjugate pair may end the list.
    """

    def distances(tuples):
        return np.sort(np.linalg.norm([tuples[:, s] - t for s, t in enumerate(target) if t is not None], axis=0))

    gaps = np.linalg.norm(found[:, None] - values, axis=2) / np.maximum(1, np.linalg.norm(values, axis=1))
    return max(gaps[linear_sum_assignment(gaps)].max(), abs(distances(found) - distances(values)[: len(found)]).max())
