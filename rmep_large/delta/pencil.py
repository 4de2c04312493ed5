"""The pencil that orders tuples along one direction, and what its solvers share.

After a linear change of parameters and division by T_i at a base point, equation i reads
x = Σ_a t_a F_ia x + η C_i x, where η = w·(λ − σ) and the t_a move along the hyperplane η = 0. Its determinants
D = Δ_k and E = Δ_0 give D z = η E z.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.linalg as sl

from ..arrays import Array, gaussian, real_if_exact
from ..core.square import Square, combine
from ..core.weights import point_of, weights_at
from ..linalg.dense_lu import DenseLU, factor_with_condition
from ..parallel.ranks import Ranks
from .determinants import apply_determinants
from .tensor import Slabs

# How far the base point is tried from the shift, in parameter scales. Near is best for graded problems.
_BASE_DISTANCES = (1e-6, 1e-4, 1e-2, 1.0, 3.0)
# A base point that magnifies one direction this much more than the next few costs as many digits.
_MAGNIFICATION = 1e3
_SAMPLES = 4


class OnTuple(Exception):
    """The shift lies exactly on a tuple's hyperplane, so D has no inverse."""


@dataclass(frozen=True, eq=False)
class Frame:
    """λ = base + axes · (t, η), and each equation's (F_1, …, F_{k−1}, C) there."""

    base: Array
    axes: Array
    equations: list[Array]
    magnification: float
    """How much more some T_i⁻¹ magnifies one direction there than the next few."""


def frame_along(square: Square, direction: Array, shift: Array, ranks: Ranks, rng: np.random.Generator) -> Frame:
    """Choose the axes, and a base point on the hyperplane at which every T_i is well conditioned. Collective."""
    k, scales = square.k, square.scales
    # Solving for the parameter that moves η most keeps the other axes free of cancellation.
    pivot = int(np.abs(direction * scales).argmax())
    axes = np.diag(scales).astype(direction.dtype)
    axes[pivot] = -direction * scales / direction[pivot]
    axes = np.column_stack([np.delete(axes, pivot, axis=1), np.eye(k)[pivot] / direction[pivot]])
    reach = max(1.0, float(np.abs(shift / scales).max()))
    samples = [gaussian(rng, (n, min(n, _SAMPLES)), True) for n in square.sizes]
    steps = rng.uniform(0.5, 1, (len(_BASE_DISTANCES), k - 1)) * rng.choice([-1, 1], k - 1)
    for distance, step in zip(_BASE_DISTANCES, steps, strict=True):
        base = real_if_exact(shift + reach * distance * (axes[:, :-1] @ step))
        factors = [DenseLU(combine(equation, weights_at(point_of(base))), overwrite=True) for equation in square.terms]
        usable = not ranks.max(int(any(lu.singular for lu in factors)))
        magnification = ranks.max(max(map(_magnification, factors, samples))) if usable and k > 1 else 1.0
        if k == 1 or (usable and magnification < _MAGNIFICATION):
            break
    if not usable:
        raise OnTuple
    divided = ranks.spread(
        range(k), lambda i: np.array([factors[i].solve(B) for B in combine(square.terms[i][1:], axes.T)])
    )
    return Frame(base, axes, divided, magnification)


def _magnification(lu: DenseLU, samples: Array) -> float:
    images = lu.solve(samples)
    if not np.isfinite(images).all():
        return np.inf
    sigma = sl.svdvals(images)
    return float(sigma[0] / sigma[-1]) if sigma[-1] > 0 else np.inf


@dataclass(frozen=True, eq=False)
class Eigenbasis:
    """The eigenvectors of a matrix. A real one gets a real basis, with conjugate pairs first as (Re v, Im v)."""

    values: Array
    vectors: Array
    inverse: Array
    pairs: int
    condition: float

    @classmethod
    def of(cls, matrix: Array) -> "Eigenbasis":
        values, vectors = sl.eig(matrix, check_finite=False)
        pairs = 0
        if not np.iscomplexobj(matrix):
            upper, single = np.flatnonzero(values.imag > 0), np.flatnonzero(values.imag == 0)
            pairs = len(upper)
            values = real_if_exact(
                np.r_[np.column_stack([values[upper], values[upper].conj()]).ravel(), values[single]]
            )
            parts = np.ascontiguousarray(vectors[:, upper], dtype=complex).view(float)
            vectors = np.hstack([parts, vectors[:, single].real])
        lu, reciprocal = factor_with_condition(vectors)
        inverse = np.zeros_like(vectors) if lu.singular else lu.solve(np.eye(len(vectors), dtype=vectors.dtype))
        # Norms by row sums overstate the condition of even an orthogonal matrix by about its order.
        return cls(values, vectors, inverse, pairs, 1 / (reciprocal * len(vectors)) if reciprocal > 0 else np.inf)


class Pencil:
    """D and E in a working basis. All products take blocks laid out by ``slabs``, and are collective.

    This base class serves k = 1, where D is the identity.
    """

    description = "dense LU"
    near_singular = False
    """Whether D looks singular, as it is at every shift of a singular problem."""

    def __init__(
        self,
        frame: Frame,
        slabs: Slabs,
        terms: Sequence[Sequence[Any]],
        bases: Sequence[Array | None],
        inverses: Sequence[Array | None],
    ) -> None:
        self.base, self.axes, self.slabs = frame.base, frame.axes, slabs
        self.terms, self.bases, self.inverses = terms, bases, inverses
        self.real = not any(np.iscomplexobj(equation) for equation in frame.equations)

    def left(self, block: Array) -> Array:
        """D z."""
        return apply_determinants(self.terms, [len(self.terms)], self.slabs, block)[0]

    def right(self, block: Array) -> Array:
        """E z."""
        return apply_determinants(self.terms, [0], self.slabs, block)[0]

    def solve(self, block: Array) -> Array:
        """D⁻¹ z."""
        return block

    def precondition(self, block: Array) -> Array:
        """D⁻¹ z, or a cheaper approximation."""
        return self.solve(block)

    def inverted(self, block: Array) -> Array:
        """D⁻¹ E z."""
        return self.solve(self.right(block))

    def homogeneous(self, local: Array) -> Array:
        """Rows (γ, γ t, γ η) as rows (γ, α) of the problem's own parameters."""
        return np.column_stack([local[:, 0], local[:, :1] * self.base + local[:, 1:] @ self.axes.T])
