"""How the terms of an equation combine. Nothing else knows that T(γ, α) = γ A − Σ α_s B_s.

A *point* is a row (γ, α), and a *value* a row λ = α / γ. Every function takes one row or an array of them.
"""

import numpy as np

from ..arrays import Array, real_if_exact


def slopes(k: int) -> Array:
    """The derivative of each term's weight by its own entry of the point; by the others it is zero."""
    return np.array([1.0] + [-1.0] * k)


def weights_at(points: Array) -> Array:
    """The factors of (A, B_1, …, B_k) in T."""
    return real_if_exact(points * slopes(points.shape[-1] - 1))


def point_of(values: Array) -> Array:
    """(1, λ)."""
    values = np.asarray(values)
    return np.concatenate([np.ones((*values.shape[:-1], 1)), values], axis=-1)


def against(direction: Array) -> Array:
    """The point at which T is Σ direction_s B_s."""
    return np.concatenate([[0], -direction])


def affine(points: Array) -> Array:
    """λ = α / γ, and ``inf`` in every entry where γ = 0."""
    gamma, alpha = points[..., :1], points[..., 1:].astype(complex)
    return np.where(gamma != 0, alpha / np.where(gamma != 0, gamma, 1), np.inf)


def normalized(homogeneous: Array) -> Array:
    """Rows (γ, α) scaled to unit length with γ ≥ 0; where γ = 0, the largest α is made real and positive."""
    rows = np.array(homogeneous, dtype=complex, ndmin=2)
    pivot = np.where(rows[:, 0] != 0, 0, np.abs(rows).argmax(1))
    index = np.arange(len(rows))
    rows *= np.exp(-1j * np.angle(rows[index, pivot]))[:, None] / np.abs(rows).max(1, keepdims=True)
    rows[index, pivot] = rows[index, pivot].real
    if not np.iscomplexobj(homogeneous) or not homogeneous.imag.any():
        rows = rows.real + 0j
    return (rows / np.linalg.norm(rows, axis=1, keepdims=True)).reshape(np.shape(homogeneous))
