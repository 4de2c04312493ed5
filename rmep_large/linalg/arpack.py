"""Implicitly restarted Arnoldi from SciPy, which is Krylov–Schur in exact arithmetic.

ARPACK runs on the first rank. The others serve it, so the operator is still applied by all.
"""

from collections.abc import Iterator

import numpy as np
from scipy.sparse.linalg import ArpackError, ArpackNoConvergence, LinearOperator, eigs

from ..arrays import Array
from .eigenproblem import RESTARTS, Eigenproblem, Watcher, space_size


def arpack(problem: Eigenproblem, count: int, tol: float, watch: Watcher) -> Iterator[tuple[complex, Array]]:
    """An ``Eigensolver``. ``count`` must be below ``problem.size − 1``."""
    ranks, dtype = problem.ranks, float if problem.real else complex
    lengths = ranks.gather(len(problem.start))
    nothing = [0] * ranks.size
    space = space_size(count, problem.size)
    products = 0

    def collect(part: Array) -> Array:
        return ranks.exchange(part.astype(dtype, copy=False), [len(part), *nothing[1:]])

    def deal(vector: Array) -> Array:
        return ranks.exchange(vector, lengths if ranks.rank == 0 else nothing)

    def serve(vector: Array) -> Array:
        nonlocal products
        products += 1
        if products % space == 0:
            watch(0, list)
        return collect(problem.inverted(deal(vector)))

    def drive(vector: Array) -> Array:
        ranks.broadcast(True)
        return serve(vector)

    start = collect(problem.start)
    values, vectors = np.empty(0), np.empty((0, 0), complex)
    if ranks.rank == 0:
        operator = LinearOperator((problem.size, problem.size), drive, dtype=dtype)
        try:
            values, vectors = eigs(operator, count, v0=start, ncv=space, tol=tol, maxiter=RESTARTS)
        except ArpackNoConvergence as stop:
            values, vectors = stop.eigenvalues, stop.eigenvectors
        except ArpackError:  # Such as a start that the operator maps to zero: nothing converged, as the caller sees.
            pass
        ranks.broadcast(False)
    else:
        while ranks.broadcast(False):
            serve(np.empty(0, dtype))
    values = ranks.broadcast(values)
    for j in np.argsort(-np.abs(values), kind="stable"):
        yield complex(values[j]), deal(vectors[:, j].astype(complex) if ranks.rank == 0 else np.empty(0, complex))
