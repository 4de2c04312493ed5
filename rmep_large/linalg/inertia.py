"""The number of negative eigenvalues of a Hermitian matrix, from the signs of its pivots (Sylvester's law).

A count is returned only if it holds for every matrix within rounding of the given one; otherwise the answer is None.
Rounding is relative to ``sizes``: for each row, the sum of the magnitudes of all that was added up to make it.
Nothing here needs PETSc, whose complex builds cannot count.
"""

import ctypes
from functools import cache
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.linalg import get_lapack_funcs

from ..arrays import EPS, Array, adjoint
from .structured_lu import DENSE_ORDER

# Forming a row, scaling it and running Sturm's recurrence through it make about eight roundings of ε / 2.
ROUNDING = 4 * EPS
# Stands in for a zero beside the diagonal, so that a zero pivot gives ∞ and not 0 / 0. Its square is a normal number.
_NEARLY_ZERO = 1e-150
# A random vector holds 1 / √n of the direction that rounding amplifies most, and these steps bring that out.
_POWER_STEPS = 3
# The stable elimination: its largest multiplier, its least block, and the most n · width², which takes about a minute.
_MULTIPLIER, _NARROWEST_FRONT, _FRONTAL_WORK = 8, 48, 3e10


def inertia(matrix: Any, sizes: Array | None = None) -> int | None:
    """The count for a dense or sparse Hermitian matrix, or None if it is in doubt."""
    if sizes is None:
        sizes = row_sums(matrix)
    if sp.issparse(matrix) and bandwidth(matrix) <= 1:
        return tridiagonal_inertia(matrix.diagonal().real, matrix.diagonal(1), sizes)
    if not usable(sizes):
        return None
    scale = 1 / np.sqrt(sizes)
    if sp.issparse(matrix) and len(sizes) > DENSE_ORDER:
        return _sparse_inertia(scaled(matrix, scale))
    return _dense_inertia(scaled(matrix.toarray() if sp.issparse(matrix) else matrix, scale))


def tridiagonal_inertia(diagonal: Array, beside: Array, sizes: Array) -> int | None:
    if not usable(sizes):
        return None
    scale = 1 / np.sqrt(sizes)
    return sturm_inertia(diagonal / sizes, couplings(beside * scale[1:] * scale[:-1]))


def couplings(beside: Array) -> Array:
    """The entries beside the diagonal, as ``sturm_inertia`` takes them."""
    return np.abs(beside) + _NEARLY_ZERO


def sturm_inertia(diagonal: Array, beside: Array) -> int | None:
    """Of a tridiagonal matrix that is scaled to sizes of at most about one.

    Sturm's recurrence is backward stable without pivoting. It is run just below zero and just above it.
    """
    reals = (ctypes.c_double * 3)(-ROUNDING, ROUNDING, 0.0)
    whole = (ctypes.c_int64 * 5)(len(diagonal))
    r, w = ctypes.addressof(reals), ctypes.addressof(whole)
    _dlarrc()(b"T", w, r, r + 8, diagonal.ctypes.data, beside.ctypes.data, r + 16, w + 8, w + 16, w + 24, w + 32)
    return whole[2] if whole[2] == whole[3] else None


def row_sums(matrix: Any) -> Array:
    """Of the magnitudes of the entries."""
    return abs(matrix) @ np.ones(matrix.shape[1])


def bandwidth(matrix: Any) -> int:
    """The furthest that a stored entry of a sparse matrix lies from the diagonal."""
    entries = matrix.tocoo(copy=False)
    return int(np.abs(entries.row - entries.col).max(initial=0))


def scaled(matrix: Any, scale: Array) -> Any:
    """diag(scale) · matrix · diag(scale), as an array or CSR matrix."""
    if not sp.issparse(matrix):
        return scale[:, None] * matrix * scale
    matrix = matrix.tocsr()
    data = matrix.data * np.repeat(scale, np.diff(matrix.indptr)) * scale[matrix.indices]
    return sp.csr_matrix((data, matrix.indices.copy(), matrix.indptr.copy()), matrix.shape)


def usable(sizes: Array) -> bool:
    return bool(sizes.min() > 0 and sizes.max() < np.inf)


@cache
def _dlarrc() -> Any:
    """LAPACK's routine for two Sturm counts in one pass. SciPy exports it only through its table for Cython."""
    from scipy.linalg import cython_lapack

    capsule, api = cython_lapack.__pyx_capi__["dlarrc"], ctypes.pythonapi
    name = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", api))
    pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(("PyCapsule_GetPointer", api))
    return ctypes.CFUNCTYPE(None, ctypes.c_char_p, *[ctypes.c_void_p] * 10)(pointer(capsule, name(capsule)))


def _dense_inertia(matrix: Array) -> int | None:
    """By two Bunch–Kaufman factorizations, shifted to either side by their backward error."""
    n = len(matrix)
    name = "hetrf" if np.iscomplexobj(matrix) else "sytrf"
    factorize, workspace = get_lapack_funcs((name, f"{name}_lwork"), (matrix,))
    allowed_growth = 1 + np.sqrt(n)
    counts = set()
    for side in (-1, 1):
        shifted = np.array(matrix, order="F")
        shifted[np.diag_indices(n)] += side * ROUNDING * allowed_growth
        factors, swaps, status = factorize(shifted, lower=True, lwork=int(workspace(n)[0].real), overwrite_a=True)
        pivots = factors.diagonal().real
        if status != 0 or not np.abs(pivots).max() <= 2 * allowed_growth:
            return None
        # A 2 × 2 pivot, marked by two negative swaps, has one eigenvalue of each sign.
        counts.add(int(np.count_nonzero(pivots[swaps > 0] < 0) + np.count_nonzero(swaps < 0) // 2))
    return counts.pop() if len(counts) == 1 else None


def _sparse_inertia(matrix: sp.csr_matrix) -> int | None:
    """By F = L D Lᴴ without pivoting, which is checked afterwards; by a slower, stable elimination if that fails.

    If F⁻¹E has a spectral radius below one, no matrix between F and F + E is singular, so both have the same inertia.
    The power method tests that for E = matrix − F, and for an E of the size of rounding.
    """
    factors = _unpivoted(matrix)
    if factors is None:
        return _frontal_inertia(matrix)
    block = np.random.default_rng(0).standard_normal((matrix.shape[0], 2)).astype(matrix.dtype)
    with np.errstate(all="ignore"):
        for _ in range(_POWER_STEPS):
            block /= np.maximum(np.linalg.norm(block, axis=0), np.finfo(float).tiny)
            solved = factors.solve(np.column_stack([matrix @ block[:, 0], ROUNDING * block[:, 1]]))
            solved[:, 0] -= block[:, 0]
            block = solved
        instability, singularity = np.linalg.norm(block, axis=0)
    if singularity >= 0.5:
        return None
    return int(np.count_nonzero(factors.U.diagonal().real < 0)) if instability < 0.5 else _frontal_inertia(matrix)


def _unpivoted(matrix: sp.csr_matrix) -> Any:
    """SuperLU's factors with every pivot on the diagonal, or None."""
    from scipy.sparse.linalg import splu

    # A zero pivot, as of a Lagrange multiplier, is replaced by a small one. That too is part of E.
    filled = sp.csc_matrix(matrix + sp.diags(np.sqrt(EPS) * (matrix.diagonal() == 0)))
    banded = bandwidth(matrix) * matrix.shape[0] <= 2 * matrix.nnz
    ordering = {"permc_spec": "NATURAL", "panel_size": 1, "relax": 1} if banded else {"permc_spec": "MMD_AT_PLUS_A"}
    try:
        factors = splu(filled, diag_pivot_thresh=0.0, options={"SymmetricMode": True}, **ordering)
    except (RuntimeError, MemoryError, SystemError):
        return None
    return factors if np.array_equal(factors.perm_r, factors.perm_c) else None


def _frontal_inertia(matrix: sp.csr_matrix) -> int | None:
    """By block elimination along the band, shifted to either side by its backward error. None for too wide a band."""
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    order = reverse_cuthill_mckee(matrix, symmetric_mode=True)
    matrix = matrix[order][:, order]
    n, width = matrix.shape[0], max(bandwidth(matrix), _NARROWEST_FRONT)
    if n * width**2 > _FRONTAL_WORK:
        return None
    margin = ROUNDING * (1 + np.sqrt(width)) * _MULTIPLIER
    below, above = (_front_count(sp.csr_matrix(matrix + side * margin * sp.identity(n)), width) for side in (1, -1))
    return below if below == above else None


def _front_count(matrix: sp.csr_matrix, width: int) -> int | None:
    """Diagonalize the front, eliminate each direction whose eigenvalue is a safe pivot, and delay the others."""
    count, front = 0, matrix[:width, :width].toarray()
    for start in range(0, matrix.shape[0], width):
        this, following = slice(start, start + width), slice(start + width, start + 2 * width)
        pivots, vectors = np.linalg.eigh(front)
        if len(pivots) > 4 * width or np.abs(pivots).max() > 2 * _MULTIPLIER:
            return None
        rows = matrix[following]
        beside = rows[:, this].toarray()
        coupling = beside @ vectors[-beside.shape[1] :]
        safe = np.abs(pivots) * _MULTIPLIER > np.linalg.norm(coupling, axis=0)
        count += int(np.count_nonzero(pivots[safe] < 0))
        rest = rows[:, following].toarray() - (coupling[:, safe] / pivots[safe]) @ adjoint(coupling[:, safe])
        front = np.block([[np.diag(pivots[~safe]), adjoint(coupling[:, ~safe])], [coupling[:, ~safe], rest]])
    return None if len(front) else count
