"""Tuples of the projected problem: how they are followed as the bases grow, and judged."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg as sl

from ...arrays import EPS, Array, adjoint, real_if_exact, total
from ...core.selection import Selection, Target
from ...core.square import Square
from ...core.tuples import Tuples, extents, lengths, unit_columns
from ...core.weights import point_of
from ...parallel.ranks import Ranks
from ...refine.correction import SAFETY
from ...refine.newton import linearized, refine
from .projection import Projection, padded

DEFAULT_TOLERANCE = 1e-10
# The error of a defective tuple is about the m-th root of its residual, where first-order theory says more.
_LARGEST_ROOT = 0.25
# Eigenvalues this close, relatively, are one to within the default tolerance.
_COPIES = DEFAULT_TOLERANCE / 10
# A residual cannot usefully go below rounding, nor below this share of the worst error of a solve.
_SMALLEST_RESIDUAL, _NOISE = 2e-15, 1e-2


def projected(projections: Sequence[Projection], within: Sequence[Array] | None = None) -> Square:
    norms = np.max([projection.norms for projection in projections], axis=0)
    shifts = np.abs([projection.shift for projection in projections]).min(0)
    scales = np.maximum(shifts, 10 / np.where(norms > 0, norms, 1))
    spans: Sequence[Array | None] = within or [None] * len(projections)
    return Square([projection.terms(span) for projection, span in zip(projections, spans, strict=True)], scales)


def follow(projections: Sequence[Projection], tuples: Tuples) -> Tuples:
    """The same tuples in bases that have grown since."""
    vectors = [padded(y, projection.size) for y, projection in zip(tuples.vectors, projections, strict=True)]
    return refine(projected(projections), replace(tuples, vectors=vectors), Ranks())


def pencil_tuples(projection: Projection, selection: Selection) -> Tuples:
    """For k = 1 one eigendecomposition gives them all, for less than it costs to follow a few."""
    theta, left, right = sl.eig(projection.H[0], left=True, check_finite=False)
    finite = np.flatnonzero(np.abs(theta) > projection.size * EPS * projection.norms[0])
    values = projection.shift + 1 / theta[finite, None]
    order = finite[np.argsort(selection.target.distances(values), kind="stable")]
    which, beyond = order[: selection.count], theta[order[selection.count :]]
    theta, left, right = theta[which], left[:, which], right[:, which]
    conditions = 1 / np.maximum(np.abs(np.sum(left.conj() * right, axis=0)), EPS)
    errors = np.minimum(SAFETY * EPS * projection.norms[0] * conditions / np.abs(theta), EPS**_LARGEST_ROOT)
    if len(beyond) and abs(beyond[0] - theta[-1]) <= _COPIES * abs(theta[-1]):
        copies = np.abs(theta - theta[-1]) <= _COPIES * abs(theta[-1])
        if (best := _best_copies(projection, theta[copies])) is not None:
            right = right.astype(np.result_type(right, best[1]))
            theta[copies], right[:, copies], errors[copies], conditions[copies] = *best, conditions[copies].min()
    points = real_if_exact(point_of(projection.shift + 1 / theta[:, None]))
    errors = (errors / np.abs(theta))[:, None]
    return Tuples(points, [unit_columns(right)], errors, np.ones(len(which), bool), conditions)


def _best_copies(projection: Projection, theta: Array) -> tuple[complex, Array, Array] | None:
    """Of an eigenvalue with more copies than are wanted: itself, the vectors that fit it best, and their misfits in V.

    Rounding keeps bringing in new copies, and an eigensolver would mix those with the converged ones. These are Jia's
    refined vectors. None if there are too few, as in a Jordan block.
    """
    middle = real_if_exact(np.median(theta.real) + 1j * np.median(theta.imag)).item()
    rows = np.linalg.svd(projection.C[0] - middle * projection.Z, full_matrices=False)[2]
    vectors = adjoint(rows[::-1][: len(theta)])
    misfits = np.linalg.norm(projection.H[0] @ vectors - middle * vectors, axis=0) / abs(middle)
    return (middle, vectors, misfits + SAFETY * EPS) if misfits.max() <= _COPIES else None


@dataclass(frozen=True, eq=False)
class Ritz:
    """Tuples nearest first, with errors that count what the bases leave out."""

    tuples: Tuples
    residuals: list[Array]
    """K T(λ) x in coordinates, for each equation."""
    sizes: Array
    """The norms of those: k × count."""
    gains: Array
    """How much a residual of one changes each entry of each tuple."""
    blur: Array
    """How far the errors of the solves, which the residuals do not show, may have moved each."""

    @classmethod
    def judged(
        cls, projections: Sequence[Projection], tuples: Tuples, target: Target, gains: Array | None = None
    ) -> "Ritz":
        """``gains`` are those of the same tuples in smaller bases."""
        finite = np.isfinite(tuples.values).all(1)
        tuples = tuples.take(finite)
        values = real_if_exact(tuples.values)
        residuals = [p.residuals(values, y) for p, y in zip(projections, tuples.vectors, strict=True)]
        sizes = np.array([np.linalg.norm(block, axis=0) for block in residuals])
        square = projected(projections)
        if square.k == 1:
            gains = tuples.sensitivities[:, None] * np.abs(values - projections[0].shift)
        else:
            gains = linearized(square, tuples)[1].gains if gains is None else gains[finite]
        errors = tuples.errors + propagated(gains, np.linalg.norm(sizes, axis=0), values, square.scales)
        # K errs most on the dominant direction, and in proportion less on a tuple that is further from the shift.
        noises = total(p.noise / np.maximum(1, np.abs(values - p.shift) @ p.norms) for p in projections)
        blur = propagated(gains, noises, values, square.scales)
        judged = cls(replace(tuples, errors=errors), residuals, sizes, gains, blur)
        return judged.take(target.ranking(tuples.values, errors + blur))

    def __len__(self) -> int:
        return len(self.tuples)

    @property
    def blurred(self) -> Tuples:
        """With the errors of the solves counted too."""
        return replace(self.tuples, errors=self.tuples.errors + self.blur)

    def followed(self, projections: Sequence[Projection], target: Target) -> "Ritz":
        """The same tuples in bases that have grown since."""
        if len(projections) == 1:
            return Ritz.judged(projections, pencil_tuples(projections[0], Selection(target, len(self))), target)
        return Ritz.judged(projections, follow(projections, self.tuples), target, self.gains)

    def moved_from(self, earlier: "Ritz", target: Target) -> float:
        """The most that the distance of a tuple has changed. One that was not followed may have moved as far."""
        if len(self) != len(earlier):
            return np.inf
        now, before = (np.sort(target.distances(ritz.tuples.values)) for ritz in (self, earlier))
        return float(np.abs(now - before).max(initial=0))

    def take(self, which: Array) -> "Ritz":
        residuals = [block[:, which] for block in self.residuals]
        return Ritz(self.tuples.take(which), residuals, self.sizes[:, which], self.gains[which], self.blur[which])

    def goals(
        self,
        projections: Sequence[Projection],
        target: Target,
        wanted: int,
        radius: float,
        tol: float | None,
        strictness: float,
    ) -> Array:
        """The residual that each equation must reach for each tuple: k × count.

        The first ``wanted`` must meet the tolerance, ``strictness`` times over. The others need only be clearly beyond
        the radius.
        """
        values, gains = self.tuples.values, np.maximum(self.gains, EPS**8) * len(projections)
        goals = (
            (tol or DEFAULT_TOLERANCE)
            / strictness
            * np.minimum(1, 0.25 * np.maximum(1, lengths(values)) / lengths(gains))
        )
        clearances = (target.distances(values) - radius) / (2 * target.blur(gains))
        goals[wanted:] = np.maximum(goals, clearances)[wanted:]
        floors = [
            np.maximum(_SMALLEST_RESIDUAL * (1 + np.abs(values - p.shift) @ p.norms), 0 if tol else _NOISE * p.noise)
            for p in projections
        ]
        return np.where([[p.whole] for p in projections], np.inf, np.maximum(goals, floors))


def propagated(gains: Array, residuals: Array, values: Array, scales: Array) -> Array:
    """The errors that residuals of these sizes may cause."""
    return np.minimum(
        gains * residuals[:, None], (extents(values, scales) + scales) * residuals[:, None] ** _LARGEST_ROOT
    )
