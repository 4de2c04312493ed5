"""θ(v) = Σ σ_min²(R_i(v)) for small dense matrices, with its exact gradient and Hessian.

For a step d in a chart, with D the change of R and (σ_j, u_j, w_j) its other singular triplets, second-order
perturbation theory gives, with a_j = u_jᴴ D x and b_j = uᴴ D w_j,

    σ²(d) = σ² + 2 σ Re(uᴴ D x) + ‖D x − Σ a_j u_j‖² − Σ (σ² |a_j|² + σ² |b_j|² + 2 σ σ_j Re(a_j b_j)) / (σ_j² − σ²).

Written so, no large terms cancel when σ is small.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import EPS, Array, adjoint

# Curvature below this, where the plain scheme's own model has 1, is rounding: θ is flat in that direction.
FLAT = 1e-13
# The most that a small gap between singular values is taken to magnify rounding in the gradient.
LARGEST_MAGNIFICATION = 1e3


def rounding_error(norms: Array, point: Array) -> Array:
    """In R x, from the norms of an equation's matrices (the last axis). It does not vanish when R does."""
    return EPS * (norms @ np.abs(point) + EPS * norms.max(axis=-1))


@dataclass(frozen=True, eq=False)
class Triplets:
    """The SVD of R(v) for one equation, smallest singular value first."""

    values: Array
    left: Array
    right: Array
    rounding: float
    """The rounding error in R x."""

    @classmethod
    def of(cls, terms: Array, norms: Array, point: Array) -> "Triplets":
        """``terms`` stacks A, −B_1, …, −B_k, projected; ``norms`` are those of the matrices before projection."""
        matrix = (point @ terms.reshape(len(terms), -1)).reshape(terms.shape[1:])
        # With its long columns first, a graded matrix keeps the digits of its small singular values.
        order = np.argsort(-np.abs(matrix).max(axis=0), kind="stable")
        left, values, right = np.linalg.svd(matrix[:, order], full_matrices=False)
        right = adjoint(right[::-1])[np.argsort(order)]
        return cls(values[::-1], left[:, ::-1], right, float(rounding_error(norms, point)))

    @cached_property
    def gaps(self) -> Array:
        """σ_j² − σ² for the other singular values, and never less than its rounding error."""
        smallest, others = self.values[0], self.values[1:]
        return np.maximum(np.maximum(others - smallest, self.rounding) * (others + smallest + self.rounding), 1e-290)


@dataclass(frozen=True, eq=False)
class Quadratic:
    """θ(v + directions @ t) ≈ θ + Σ (2 slopes_j t_j + curvatures_j t_j²) for real t.

    A unit of t changes the residuals R_i x_i by a unit, so the plain scheme's step is about −slopes.
    """

    directions: Array
    slopes: Array
    curvatures: Array
    noise: Array
    """The rounding error in each slope."""

    @cached_property
    def stiffness(self) -> Array:
        """The curvatures that a Newton step divides by: positive, and infinite where θ is flat to rounding."""
        flat = (np.abs(self.curvatures) <= FLAT) & (np.abs(self.slopes) <= self.noise)
        return np.where(flat, np.inf, np.maximum(np.abs(self.curvatures), FLAT))

    def along(self, steps: Array) -> Array:
        """The change of v for these t; real if only real directions are taken."""
        taken = steps != 0
        change = self.directions[:, taken] @ steps[taken]
        return change if change.imag.any() else change.real

    @property
    def uncertainty(self) -> Array:
        """How far rounding can move each entry of the minimizing v."""
        return np.abs(self.directions) @ (self.noise / self.stiffness)


class Model:
    """The projected problem at one point."""

    def __init__(self, projections: Sequence[Array], norms: Array, point: Array) -> None:
        self.projections, self.norms, self.point = projections, norms, point
        self.triplets = [Triplets.of(terms, sizes, point) for terms, sizes in zip(projections, norms, strict=True)]
        self.theta = float(sum(t.values[0] ** 2 for t in self.triplets))
        self.noise = float(sum(t.rounding * (2 * t.values[0] + t.rounding) for t in self.triplets))
        """The rounding error in θ."""

    def at(self, point: Array) -> "Model":
        return Model(self.projections, self.norms, point)

    @cached_property
    def images(self) -> list[Array]:
        """The paper's S_i = [A x, −B_1 x, …]."""
        return [(terms @ t.right[:, 0]).T for terms, t in zip(self.projections, self.triplets, strict=True)]

    @cached_property
    def quadratic(self) -> Quadratic:
        images = self.images
        chart = self._chart(np.vstack(images))
        k = chart.shape[1]
        slope = np.zeros(k, complex)
        hermitian, symmetric = -self.theta * (adjoint(chart) @ chart) + 0j, np.zeros((k, k), complex)
        for terms, image, t in zip(self.projections, images, self.triplets, strict=True):
            sigma, u, others = t.values[0], t.left[:, 0], t.left[:, 1:]
            moved = image @ chart
            a = adjoint(others) @ moved
            b = ((u.conj() @ terms) @ t.right[:, 1:]).T @ chart
            outside = moved - others @ a
            weights = (sigma / t.gaps)[:, None]
            slope += sigma * (u.conj() @ moved)
            hermitian += adjoint(outside) @ outside - sigma * (adjoint(a) @ (weights * a) + adjoint(b) @ (weights * b))
            mixed = a.T @ (weights * t.values[1:, None] * b)
            symmetric -= mixed + mixed.T
        return self._diagonalized(chart, slope, hermitian, symmetric)

    def _chart(self, images: Array) -> Array:
        """k directions orthogonal to v, scaled to change the residuals equally, whatever the units of the matrices."""
        point, root = self.point, np.sqrt(self.theta)
        sizes = np.hypot(np.linalg.norm(images, axis=0), root)
        sizes = np.where(sizes > 0, sizes, sizes.max() or 1.0)
        chart = np.delete(np.diag(1 / sizes), np.argmax(np.abs(point) * sizes), axis=1)
        chart = chart - np.outer(point, point.conj() @ chart)
        _, values, right = np.linalg.svd(np.vstack([images @ chart, root * chart]), full_matrices=False)
        return chart @ adjoint(right) / np.maximum(values, np.sqrt(EPS))

    def _diagonalized(self, chart: Array, slope: Array, hermitian: Array, symmetric: Array) -> Quadratic:
        """From θ + 2 Re(slope·d) + dᴴ hermitian d + Re(dᵀ symmetric d) to principal axes in (Re d, Im d)."""
        plus, minus = hermitian + symmetric, hermitian - symmetric
        if np.iscomplexobj(chart) or plus.imag.any():
            curvatures, axes = np.linalg.eigh(np.block([[plus.real, -plus.imag], [minus.imag, minus.real]]))
            axes = axes[: len(slope)] + 1j * axes[len(slope) :]
        else:  # Kept apart, so that a real problem stays exactly real until it has a reason to leave.
            (real_curvatures, real), (other_curvatures, other) = np.linalg.eigh(plus.real), np.linalg.eigh(minus.real)
            curvatures, axes = np.r_[real_curvatures, other_curvatures], np.hstack([real, 1j * other])
        rounding = np.linalg.norm([t.rounding for t in self.triplets])
        closeness = max((t.values[0] * t.values[1] / t.gaps[0] for t in self.triplets if len(t.gaps)), default=0.0)
        noise = rounding * (np.sqrt(np.minimum(np.abs(curvatures), 1)) + min(closeness, LARGEST_MAGNIFICATION))
        return Quadratic(chart @ axes, (slope @ axes).real, curvatures, noise + 4 * EPS * np.sqrt(self.theta))
