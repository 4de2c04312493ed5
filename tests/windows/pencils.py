"""Sparse pencils that are not Hermitian, with spectra of several shapes."""

import numpy as np
import scipy.sparse as sp


def pencil(shape, n=300):
    """The equations and their eigenvalues. Those of a ``line`` and of ``wings`` are real matrices."""
    j, rng = np.arange(n), np.random.default_rng(0)
    side = int(np.sqrt(n))
    values = {
        "line": j - 20.37,
        "lattice": j % side - side // 2 + 1j * (j // side - side // 2) + 0.01j * (j % side),
        "copies": j // 11 + 0.5j,
        "clusters": (j // 13) ** 3 * np.exp(2j * (j // 13)) + 0.05 * np.exp(1j * j) * (1 + j % 13 / 13),
        "wings": -0.3 * (j // 2) + 1j * (-1) ** j * (1 + j // 2),
    }[shape]
    A = sp.diags(values)
    if shape == "wings":
        A = sp.block_diag([np.array([[z.real, z.imag], [-z.imag, z.real]]) for z in values[::2]])
    left, right = (
        sp.diags([rng.uniform(-0.3, 0.3, n - 2), np.ones(n), rng.uniform(-0.3, 0.3, n - 1)], [-2, 0, 1])
        for _ in range(2)
    )
    return [[(left @ A @ right).tocsr(), (left @ right).tocsr()]], values[:, None] + 0j
