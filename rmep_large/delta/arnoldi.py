"""Arnoldi steps on slab-distributed vectors, for GMRES and for a first look at a spectrum."""

from collections.abc import Callable, Iterator

import numpy as np

from ..arrays import EPS, Array, multiply
from .tensor import Slabs


def project_out(basis: Array, block: Array, slabs: Slabs) -> tuple[Array, Array]:
    """The block less its part in the span of an orthonormal basis, and that part's coefficients. Collective."""
    coefficients = slabs.inner(basis, block)
    return block - multiply(basis.T, coefficients).T, coefficients


def arnoldi(
    operator: Callable[[Array], Array], start: Array, steps: int, slabs: Slabs
) -> Iterator[tuple[Array, Array]]:
    """After each step j, the first j basis vectors and the (j + 1) × j Hessenberg matrix. Collective."""
    vector = start / slabs.norm(start)
    image = operator(vector)
    basis = np.empty((steps, slabs.local_size), image.dtype)
    H = np.zeros((steps + 1, steps), image.dtype)
    for j in range(steps):
        basis[j] = vector
        image = operator(vector) if j else image
        for _ in range(2):
            image, coefficients = project_out(basis[: j + 1], image, slabs)
            H[: j + 1, j] += coefficients[:, 0]
        H[j + 1, j] = norm = slabs.norm(image)
        yield basis[: j + 1], H[: j + 2, : j + 1]
        if not norm > EPS * np.abs(H[:, j]).max():
            return
        vector = image / norm
