"""Numbers the finite eigenvalues of one Hermitian pencil A − λB, if its inertia can count them.

It can if B is semidefinite, since the inertia is then monotone in λ; and if A − σB is definite for some σ, since the
inertia then changes by one at each eigenvalue on the way from σ to either side.
"""

import numpy as np

from ..arrays import EPS
from ..core.weights import point_of, weights_at
from ..linalg.hermitian_sum import HermitianSum
from ..refine.sheets import Ordering
from .cone import Cone

# Each cut at least halves the interval in which σ may lie.
_MOST_CUTS = 30


def pencil_ordering(family: HermitianSum) -> Ordering | None:
    """None if the pencil is not definite, or is too nearly singular for a count."""
    cone, one, none = Cone(family, 1), np.ones(1), np.zeros(1)
    for rising in (one, -one):
        if cone.is_positive(rising):
            return Ordering(rising, range(family.n), rising, none)
    signature = cone.signature(one)
    if signature is None or not any(signature):
        return None
    pivot = _pivot(family) if all(signature) else None
    if all(signature) and pivot is None:
        return None
    rising = one if signature[1] else -one
    of_A, of_B = family.sizes
    # So far out, B outweighs A wherever it is not zero, and still leaves A half of its digits where it cancels.
    horizon = (of_A.max() or of_B.max()) / of_B[of_B > 0].min() / np.sqrt(EPS)
    first, last = (family.inertia(weights_at(point_of(side * horizon * rising))) for side in (-1, 1))
    if first is None or last is None:
        return None
    span = range(first, last) if pivot is None else range(-abs(first - pivot[1]), abs(last - pivot[1]))
    return Ordering(rising, span, rising, none, horizon, len(span) == sum(signature), pivot) if span else None


def _pivot(family: HermitianSum) -> tuple[float, int] | None:
    """A σ where A − σB is definite, with its inertia. Each vector that refutes one σ cuts off all beyond it."""
    cone = Cone(family, 0)
    for sign in (1, -1):
        for _ in range(_MOST_CUTS):
            a, b = sign * cone.samples
            low, high = (a[b < 0] / b[b < 0]).max(initial=-np.inf), (a[b > 0] / b[b > 0]).min(initial=np.inf)
            if low >= high or (a[b == 0] <= 0).any():
                break
            shift = 0.0 if low < 0 < high else (low + high) / 2 if high - low < np.inf else 2 * min(low, high, key=abs)
            if cone.is_positive(sign * weights_at(point_of(np.array([shift])))):
                return shift, 0 if sign > 0 else family.n
            if cone.samples.shape[1] == len(a):
                break
    return None
