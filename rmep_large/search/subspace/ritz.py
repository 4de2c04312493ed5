"""Tuples of the projected problem: how they are followed as the bases grow, and judged."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...arrays import Array, total
from ...core.selection import Target
from ...core.square import Square
from ...core.tuples import Tuples, extents
from ...parallel.ranks import Ranks
from ...refine.newton import SIMPLE, linearized, refine
from .projection import Projection, padded

# The error of a defective tuple is about the m-th root of its residual, where first-order theory says more.
_LARGEST_ROOT = 0.25


def projected(projections: Sequence[Projection], within: Sequence[Array] | None = None) -> Square:
    norms = np.max([projection.norms for projection in projections], axis=0)
    shifts = np.abs([projection.shift for projection in projections]).min(0)
    scales = np.maximum(shifts, 10 / np.where(norms > 0, norms, 1))
    spans: Sequence[Array | None] = within or [None] * len(projections)
    return Square([projection.terms(span) for projection, span in zip(projections, spans, strict=True)], scales)


def follow(projections: Sequence[Projection], tuples: Tuples, factorizations: int = 3) -> Tuples:
    """The same tuples in bases that have grown since."""
    vectors = [padded(y, projection.size) for y, projection in zip(tuples.vectors, projections, strict=True)]
    return refine(projected(projections), replace(tuples, vectors=vectors), Ranks(), factorizations)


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
        """``gains`` are those of the same tuples in smaller bases, if they have hardly moved since."""
        finite = np.isfinite(tuples.values).all(1)
        tuples = tuples.take(finite)
        values = tuples.values
        values = values if values.imag.any() else values.real
        residuals = [p.residuals(values, y) for p, y in zip(projections, tuples.vectors, strict=True)]
        sizes = np.array([np.linalg.norm(block, axis=0) for block in residuals])
        square = projected(projections)
        if gains is None or not finite.all() or tuples.sensitivities.max(initial=0) > SIMPLE:
            gains = linearized(square, tuples)[1].gains
        errors = tuples.errors + propagated(gains, np.linalg.norm(sizes, axis=0), values, square.scales)
        # K errs most on the dominant direction, and in proportion less on a tuple that is further from the shift.
        noises = total(p.noise / np.maximum(1, np.abs(values - p.shift) @ p.norms) for p in projections)
        blur = propagated(gains, noises, values, square.scales)
        order = target.ranking(tuples.values, errors + blur)
        return cls(
            replace(tuples, errors=errors).take(order),
            [r[:, order] for r in residuals],
            sizes[:, order],
            gains[order],
            blur[order],
        )

    def __len__(self) -> int:
        return len(self.tuples)


def propagated(gains: Array, residuals: Array, values: Array, scales: Array) -> Array:
    """The errors that residuals of these sizes may cause."""
    return np.minimum(
        gains * residuals[:, None], (extents(values, scales) + scales) * residuals[:, None] ** _LARGEST_ROOT
    )
