"""Tuples of the projected problem: how they are found, followed as the bases grow, and judged."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...arrays import Array
from ...backends.arpack import arpack
from ...parallel.ranks import Ranks
from ...reduction.square import Square
from ..krylov import Method
from ..nearest import nearest_tuples
from ..newton import linearized, refine
from ..run import Run
from ..target import Target
from ..tuples import Tuples, extents
from .coverage import Coverage
from .projection import Projection, leading, padded

# Projected problems up to this size are solved fastest as a whole.
_DENSE_SIZE = 100
# A search takes the directions that could come within so many radii: more for the last, which must miss nothing.
_QUICK_REACH, _THOROUGH_REACH = 1.5, 2.5
# The last search takes in further directions while the projected problem stays this small, for k ≤ 2 and beyond.
_THOROUGH_SIZE = {False: 2500, True: 700}
# Vectors of known tuples are represented to this accuracy in a search, which Newton's method then improves.
_KNOWN = 1e-3
# The error of a defective tuple is about the m-th root of its residual, where first-order theory says more.
_LARGEST_ROOT = 0.25


def projected(projections: Sequence[Projection], within: Sequence[Array] | None = None) -> Square:
    norms = np.max([projection.norms for projection in projections], axis=0)
    shifts = np.abs([projection.shift for projection in projections]).min(0)
    scales = np.maximum(shifts, 10 / np.where(norms > 0, norms, 1))
    spans = within or [None] * len(projections)
    return Square([projection.terms(span) for projection, span in zip(projections, spans, strict=True)], scales)


def locate(
    projections: Sequence[Projection],
    coverage: Sequence[Coverage],
    known: Tuples | None,
    target: Target,
    count: int,
    thorough: bool,
    seed: int,
) -> tuple[Tuples, str]:
    """About ``count`` tuples of the projected problem, nearest first, and why some may be missing.

    The search runs on the relevant part of each basis, and Newton's method finishes on the whole of it.
    """
    spans = _search_spaces(projections, coverage, known, count, thorough)
    square = projected(projections, spans)
    method = (
        Method("projected", arpack, arpack if thorough else None) if square.size > max(_DENSE_SIZE, 3 * count) else None
    )
    found = nearest_tuples(square, target, min(count, square.size), method, Run(seed=seed), refined=False)
    tuples = found.tuples.take(np.isfinite(found.tuples.values).all(1))
    return follow(projections, tuples.take(slice(count)).mapped(spans), 8 if thorough else 3), found.fault


def _search_spaces(
    projections: Sequence[Projection], coverage: Sequence[Coverage], known: Tuples | None, count: int, thorough: bool
) -> list[Array]:
    limit = _THOROUGH_REACH if thorough else _QUICK_REACH
    counts = [min(len(c.reach), 1 + int((c.reach <= limit).sum())) for c in coverage]
    least = max(2 * count, _THOROUGH_SIZE[len(counts) > 2] if thorough else 0)
    while math.prod(counts) < least:
        open_ended = [i for i, c in enumerate(coverage) if counts[i] < len(c.reach)]
        if not open_ended:
            break
        counts[min(open_ended, key=lambda i: coverage[i].reach[counts[i]])] += 1
    spans = []
    for i, (projection, cover) in enumerate(zip(projections, coverage, strict=True)):
        if counts[i] >= len(cover.reach) and (thorough or counts[i] == projection.size):
            spans.append(np.eye(projection.size))
            continue
        wanted = [cover.ranked[:, : counts[i]], *([] if known is None else [known.vectors[i]])]
        block = np.hstack([padded(part, projection.size) for part in wanted])
        spans.append(leading(block, projection.real, floor=_KNOWN))
    return spans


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
    def judged(cls, projections: Sequence[Projection], tuples: Tuples, target: Target) -> "Ritz":
        tuples = tuples.take(np.isfinite(tuples.values).all(1))
        values = tuples.values
        values = values if values.imag.any() else values.real
        residuals = [p.residuals(values, y) for p, y in zip(projections, tuples.vectors, strict=True)]
        sizes = np.array([np.linalg.norm(block, axis=0) for block in residuals])
        square = projected(projections)
        gains = np.linalg.norm(linearized(square, tuples)[1], axis=2)
        errors = tuples.errors + propagated(gains, np.linalg.norm(sizes, axis=0), values, square.scales)
        # K errs most on the dominant direction, and in proportion less on a tuple that is further from the shift.
        noises = sum(p.noise / np.maximum(1, np.abs(values - p.shift) @ p.norms) for p in projections)
        blur = propagated(gains, noises, values, square.scales)
        order = target.order(tuples.values, errors + blur)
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
