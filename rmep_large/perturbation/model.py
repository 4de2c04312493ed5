"""θ(v) = Σ σ_min²(R_i(v)) for small dense matrices, with its exact gradient and Hessian and their rounding errors.

For a step d in a chart, with D the change of R and (σ_j, u_j, w_j) its other singular triplets, second-order
perturbation theory gives, with a_j = u_jᴴ D x and b_j = uᴴ D w_j,

    σ²(d) = σ² + 2 σ Re(uᴴ D x) + ‖D x − Σ a_j u_j‖² − Σ (σ² |a_j|² + σ² |b_j|² + 2 σ σ_j Re(a_j b_j)) / (σ_j² − σ²).

Written so, no large terms cancel when σ is small. An equation is given by its *terms*, the projected derivatives of
R by each entry of v, and by the *sizes* of their columns, to which rounding errors are proportional.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import EPS, Array, adjoint, total

# Where the plain scheme's own model has curvature 1, no step follows a slope of rounding size on less than this.
FLAT = 1e-13
# Rounding errors are estimated without their constants, which this covers.
SAFETY = 8


def column_errors(sizes: Array, point: Array) -> Array:
    """The rounding error in each column of R(point). It does not vanish when R does."""
    return EPS * ((np.abs(point) + EPS) @ sizes)


@dataclass(frozen=True, eq=False)
class Triplets:
    """The SVD of R(v) for one equation, smallest singular value first."""

    values: Array
    left: Array
    right: Array
    errors: Array
    """The rounding error in R times each right singular vector."""

    @classmethod
    def of(cls, terms: Array, sizes: Array, point: Array) -> "Triplets":
        """``sizes`` has a row for each term, with an entry for each column or one for all."""
        matrix = (point @ terms.reshape(len(terms), -1)).reshape(terms.shape[1:])
        # With its long columns first, a graded matrix keeps the digits of its small singular values.
        order = (-np.abs(matrix).max(axis=0)).argsort(kind="stable")
        left, values, right = np.linalg.svd(matrix[:, order], full_matrices=False)
        values, left, right = values[::-1], left[:, ::-1], adjoint(right[::-1])[order.argsort()]
        errors = _lengths(column_errors(sizes, point)[:, None] * right)
        # LAPACK does not promise those digits, so what it lost is measured.
        errors[0] = max(errors[0], _lengths(matrix @ right[:, 0] - values[0] * left[:, 0]) / SAFETY)
        return cls(values, left, right, errors)

    @property
    def rounding(self) -> float:
        """The rounding error in R x."""
        return float(self.errors[0])

    @cached_property
    def gaps(self) -> Array:
        """σ_j² − σ² for the other singular values, and never less than its rounding error."""
        smallest, others, error = self.values[0], self.values[1:], np.maximum(self.errors[1:], self.errors[0])
        return np.maximum(np.maximum(others - smallest, error) * (others + smallest + error), 1e-290)


@dataclass(frozen=True, eq=False)
class Quadratic:
    """θ(v + directions @ t) ≈ θ + Σ (2 slopes_j t_j + curvatures_j t_j²) for real t.

    A unit of t changes the residuals R_i x_i by a unit, so the plain scheme's step is about −slopes. A curvature is
    then about the inverse square of a condition number of the tuple.
    """

    directions: Array
    slopes: Array
    curvatures: Array
    noise: Array
    """The rounding error in each slope."""

    @cached_property
    def firmness(self) -> Array:
        """The sizes of the curvatures, which rounding keeps from telling less than ε²."""
        return np.maximum(np.abs(self.curvatures), EPS**2)

    @cached_property
    def stiffness(self) -> Array:
        """The curvatures that a Newton step divides by: positive, and infinite where θ is flat to rounding."""
        return np.where((self.firmness <= FLAT) & (np.abs(self.slopes) <= self.noise), np.inf, self.firmness)

    def along(self, steps: Array) -> Array:
        """The change of v for these t; real if only real directions are taken."""
        taken = steps != 0
        change = self.directions[:, taken] @ steps[taken]
        return change if change.imag.any() else change.real

    def uncertainty(self, curvatures: Array) -> Array:
        """How far rounding can move each entry of the v that minimizes a model with these curvatures."""
        return np.abs(self.directions) @ (self.noise / curvatures)


class Model:
    """The projected problem at one point."""

    def __init__(self, projections: Sequence[Array], sizes: Sequence[Array], point: Array) -> None:
        self.projections, self.sizes, self.point = projections, sizes, point
        self.triplets = [Triplets.of(terms, size, point) for terms, size in zip(projections, sizes, strict=True)]
        self.theta = float(sum(t.values[0] ** 2 for t in self.triplets))
        self.noise = float(sum(t.rounding * (2 * t.values[0] + t.rounding) for t in self.triplets))
        """The rounding error in θ."""

    def at(self, point: Array) -> "Model":
        return Model(self.projections, self.sizes, point)

    @cached_property
    def images(self) -> list[Array]:
        """The paper's S_i: each term times x."""
        return [(terms @ t.right[:, 0]).T for terms, t in zip(self.projections, self.triplets, strict=True)]

    @cached_property
    def quadratic(self) -> Quadratic:
        chart = self._chart(np.vstack(self.images))
        responses = [_Response(*parts) for parts in zip(self.projections, self.images, self.triplets, strict=True)]
        directions = np.concatenate([chart, 1j * chart], axis=1)
        # A real problem's real and imaginary steps are kept apart, so that it stays real until it has reason to leave.
        apart = np.isrealobj(chart) and all(np.isrealobj(terms) for terms in self.projections)
        curvatures, directions = self._principal_axes(responses, directions, np.repeat([0, apart], len(chart.T)))
        slopes = total(response.slope @ directions for response in responses).real
        noise = sum(r.noise(directions, sizes) for r, sizes in zip(responses, self.sizes, strict=True))
        # Where R x is all rounding, so is u, and the curvature that it brings must not pass for firmness.
        least = np.sqrt(np.minimum(np.abs(curvatures), 1) * sum(t.rounding**2 for t in self.triplets))
        return Quadratic(directions, slopes, curvatures, np.maximum(noise, least) + 4 * EPS * np.sqrt(self.theta))

    def curvature_error(self, direction: Array) -> float:
        """The rounding error in the part Re((R x)ᴴ D ẋ) of the curvature along a direction."""
        error = 0.0
        for terms, image, t in zip(self.projections, self.images, self.triplets, strict=True):
            change = t.right[:, 1:] @ _Response(terms, image, t).turn(direction[:, None])[:, 0]
            error += t.rounding * float(np.linalg.norm(direction @ (terms @ change)))
        return error

    def _chart(self, images: Array) -> Array:
        """k directions orthogonal to v, scaled to change the residuals equally, whatever the units of the matrices."""
        point, root = self.point, np.sqrt(self.theta)
        sizes = np.hypot(_lengths(images), root)
        sizes = np.where(sizes > 0, sizes, sizes.max() or 1.0)
        chart = np.delete(np.diag(1 / sizes), np.argmax(np.abs(point) * sizes), axis=1)
        chart = chart - np.outer(point, point.conj() @ chart)
        _, values, right = np.linalg.svd(np.vstack([images @ chart, root * chart]), full_matrices=False)
        return chart @ adjoint(right) / np.maximum(values, np.sqrt(EPS))

    def _principal_axes(self, responses: list["_Response"], directions: Array, groups: Array) -> tuple[Array, Array]:
        """The curvatures, and their axes as real combinations of the directions within each group.

        An eigensolver resolves curvatures to ε times the largest only, so far smaller ones are formed again alone.
        """
        hessian = sum(response.hessian(directions) for response in responses)
        hessian -= self.theta * (adjoint(directions) @ directions).real
        curvatures, axes = np.empty(len(groups)), np.empty_like(directions)
        for members in (np.flatnonzero(groups == group) for group in set(groups.tolist())):
            curvatures[members], rotation = np.linalg.eigh(hessian[members[:, None], members])
            axes[:, members] = directions[:, members] @ rotation
        soft = np.abs(curvatures) < np.sqrt(EPS) * np.abs(curvatures).max()
        if soft.any():
            curvatures[soft], axes[:, soft] = self._principal_axes(responses, axes[:, soft], groups[soft])
        return curvatures, axes


class _Response:
    """How one equation's σ² and x answer a change of v. Each matrix has a column for each entry of v."""

    def __init__(self, terms: Array, image: Array, triplets: Triplets) -> None:
        self.triplets, self.sigma = triplets, triplets.values[0]
        u, others = triplets.left[:, 0].conj(), triplets.left[:, 1:]
        self.slope = self.sigma * (u @ image)
        self.a = adjoint(others) @ image
        self.b = ((u @ terms) @ triplets.right[:, 1:]).T
        self.outside = image - others @ self.a

    def hessian(self, directions: Array) -> Array:
        """The second-order part of σ², as a real symmetric form in the coefficients of the directions."""
        a, b, outside = self.a @ directions, self.b @ directions, self.outside @ directions
        weights = (self.sigma / self.triplets.gaps)[:, None]
        mixed = a.T @ (weights * self.triplets.values[1:, None] * b)
        lowering = self.sigma * (adjoint(a) @ (weights * a) + adjoint(b) @ (weights * b)) + mixed + mixed.T
        return (adjoint(outside) @ outside - lowering).real

    def turn(self, directions: Array) -> Array:
        """−ẋ along each direction, in the other right singular vectors."""
        t = self.triplets
        return (t.values[1:, None] * (self.a @ directions) + self.sigma * (self.b @ directions).conj()) / t.gaps[
            :, None
        ]

    def noise(self, directions: Array, sizes: Array) -> Array:
        """The rounding error in the slope Re((R x)ᴴ (D x + R ẋ)) along each direction, where ẋ is the change of x."""
        t, sigma = self.triplets, self.sigma
        a, b, others = self.a @ directions, (self.b @ directions).conj(), t.values[1:, None]
        inside = (sigma * a + others * b) * (sigma / t.gaps)[:, None]
        change = np.hypot(_lengths(self.outside @ directions), _lengths(inside))
        term_errors = EPS * _lengths(sizes.T * t.right[:, :1])
        change_error = term_errors @ np.abs(directions) + _lengths(t.errors[1:, None] * self.turn(directions))
        return t.rounding * change + (sigma + t.rounding) * change_error


def _lengths(block: Array) -> Array:
    """Of the columns; on a few entries, several times quicker than ``numpy.linalg.norm``."""
    return np.sqrt(np.add.reduce((block.conj() * block).real))
