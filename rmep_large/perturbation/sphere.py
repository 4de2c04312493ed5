"""Homogeneous tuples v = (γ, α) of unit length, which this package calls points."""

import numpy as np

from ..arrays import Array, real_if_exact
from ..core.weights import normalized


def on_sphere(direction: Array) -> Array:
    """The point in this direction with γ ≥ 0; a real array if it is real."""
    return real_if_exact(normalized(direction))


def distance(a: Array, b: Array, at_infinity: bool = False) -> float:
    """‖λ_a − λ_b‖ / max(1, ‖λ_a‖); or, where λ has no meaning, the sine of the angle between the points."""
    scale = abs(b[0]) * max(abs(a[0]), float(np.linalg.norm(a[1:])))
    if at_infinity or a[0] == 0 or scale == 0:
        return float(np.linalg.norm(np.outer(a, b) - np.outer(b, a)) / np.sqrt(2))
    return float(np.linalg.norm(a[0] * b[1:] - b[0] * a[1:]) / scale)


def reach_of(point: Array, change: Array) -> float:
    """A first-order bound on the ``distance`` that the point moves if its entries change by this much."""
    if point[0] == 0:
        return float(np.linalg.norm(change))
    gamma, alpha = abs(point[0]), float(np.linalg.norm(point[1:]))
    return float(np.linalg.norm(change[1:]) + abs(change[0]) * alpha / gamma) / max(gamma, alpha)
