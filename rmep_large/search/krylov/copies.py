"""Ends a search at a tuple with hundreds of copies, which would otherwise all have to be locked.

A Krylov sequence holds one vector of each eigenspace, and a random one. So Arnoldi's process without restarts sees
past any number of copies, and if that one vector belongs to a single tuple, then so does its whole eigenspace.
"""

import numpy as np

from ...arrays import Array
from ...core.selection import TIE
from ...core.tuples import lengths
from ...core.weights import affine
from ...delta.determinants import apply_determinants
from ...linalg.orthonormal import krylov_sequence
from ...refine.newton import refine
from .invariant import CLUSTER, Locked
from .reading import Reading

# Fewer locked copies than this are an ordinary symmetry, whose remaining ones are quickly found.
_MANY = 3
_STEPS = 48
# One tuple hidden among ten thousand copies leaves a residual of this share of its gap to them.
_HIDDEN = 1e-2
# Tuples are copies if they agree to this share of a tie, which is within the default tolerance.
_COPY = 2e-4
# The error estimates of refinement are trusted to within this factor.
_MARGIN = 10


def radius_past_copies(
    locked: Locked, reading: Reading, offset: float, tolerance: float, rng: np.random.Generator
) -> float | None:
    """A radius within which all that is not locked comes after the wanted tuples in their order. Collective.

    None if that could not be shown. ``tolerance`` is the relative residual at which a Ritz value beyond it counts.
    """
    theta, target, operator = reading.theta, reading.selection.target, locked.operator
    if (np.abs(theta[:, None] - theta) <= CLUSTER * np.abs(theta)).sum(1).max() < _MANY:
        return None
    chosen = target.ranking(reading.tuples.values, np.full(reading.tuples.errors.shape, _COPY * reading.tie))
    last = refine(reading.square, reading.tuples.take(chosen[[reading.selection.count - 1]]), locked.slabs.ranks)
    if not (last.settled.all() and np.isfinite(last.values).all()):
        return None
    distance, size = float(target.distances(last.values)[0]), lengths(last.values)[0]
    error = _MARGIN * float(target.blur(last.errors)[0])
    radius = max(reading.radius, distance + reading.tie + error)
    tie = _COPY * reading.tie + error
    spread = _COPY * TIE + operator.order * error / max(distance, offset, error)
    vectors = _remaining_eigenvectors(locked, operator.least_modulus(radius + offset), spread, tolerance, rng)
    if vectors is None:
        return None
    for vector in vectors:
        value = _tuple_of(locked, vector[None], spread / _HIDDEN)
        if value is None:
            return None
        further = target.distances(value)[0] - distance
        smaller = lengths(value)[0] < size * (1 - _COPY * TIE) - _MARGIN * lengths(last.errors)[0]
        if further < -tie or (further <= tie and smaller):
            return None
    return radius


def _remaining_eigenvectors(
    locked: Locked, threshold: float, spread: float, tolerance: float, rng: np.random.Generator
) -> Array | None:
    """One for each θ above the threshold that is not locked, as rows. Copies of a θ differ by the share ``spread``."""
    slabs = locked.slabs
    steps, start = min(_STEPS, slabs.size - len(locked)), locked.outside(slabs.random(rng)).T
    for basis, H in krylov_sequence(lambda z: locked.outside(locked.operator(z.T)).T, start, steps, slabs.ranks):
        theta, Y = slabs.ranks.decide(lambda H=H: tuple(np.linalg.eig(H[:-1])))  # type: ignore[misc]
        moduli, residuals = np.abs(theta), np.abs(H[-1, -1] * Y[-1])
        above = moduli >= threshold
        if (residuals > spread * moduli)[above].any():
            continue
        exhausted = abs(H[-1, -1]) <= spread * threshold
        following = np.where(above, -1, moduli).argmax()
        if exhausted or residuals[following] <= tolerance * (threshold - moduli[following]):
            return (basis @ Y[:, above]).T
    return None


def _tuple_of(locked: Locked, vector: Array, tolerance: float) -> Array | None:
    """λ as a row, if the unit vector is an eigenvector of every determinant once the locked ones are left aside."""
    slabs, pencil = locked.slabs, locked.operator.first
    k = len(pencil.terms)
    images = [locked.outside(pencil.solve(z)) for z in apply_determinants(pencil.terms, range(k + 1), slabs, vector)]
    local = np.array([slabs.inner(vector, image)[0, 0] for image in images])
    misfits = np.array([slabs.norm(image - entry * vector) for image, entry in zip(images, local, strict=True)])
    value = affine(pencil.homogeneous(local[None]))
    # The first entry is γ, which the others are divided by.
    return value if (misfits <= tolerance * np.maximum(np.abs(local), abs(local[0]))).all() else None
