"""Solves the projected problem on the part of each basis that can matter, then refines on the whole of it."""

import math
from collections.abc import Sequence

import numpy as np
import scipy.linalg as sl

from ...arrays import Array, adjoint
from ...certify.complete_set import by_number
from ...certify.regularity import require_regular
from ...core.certificate import Certificate
from ...core.method import Found
from ...core.run import Run
from ...core.selection import Selection, Target
from ...core.square import Square, combine
from ...core.tuples import Tuples, lengths
from ...core.weights import affine
from ...delta.iterative import DIRECT_SIZE
from ...linalg.arpack import arpack
from ...transform.change import Transform
from ...transform.constraints import without_constraints
from ...transform.scaling import with_orthonormal_rows
from ..dense import all_tuples
from ..krylov.locking import Iteration, lock_nearest
from .coverage import Coverage
from .projection import Projection, leading, padded
from .ritz import follow, projected
from .tangents import intersections

# Projected problems up to these sizes are solved fastest as a whole, with one, two or more entries of the target given.
_DENSE_SIZES = (100, 200, 1000)
# A search takes the directions that could come within so many radii: more for the last, which must miss nothing.
_QUICK_REACH, _THOROUGH_REACH = 1.0, 1.5
# The reach doubles, up to the whole bases, while the last search misplaces tuples by this share of the radius.
_FURTHEST_REACH, _MISPLACED = 30, 0.04
# A quick search gives up the least relevant directions to stay this small, for k ≤ 2 and beyond.
_QUICK_SIZE = {False: 5000, True: 250}
# With k ≥ 3 and a free parameter the box is least certain, so the last search is at least this large.
_THOROUGH_SIZE = 600
# The eigensolver's, in a quick search and in the last.
_TOLERANCES = {False: 1e-4, True: 1e-8}
# How accurately a search holds the vectors of known tuples. The finer levels are for clusters, whose members
# Newton's method confuses unless it starts very near them.
_ACCURACIES = (0.02, 1e-6, 1e-12)
# Eigenvectors are completed by the directions that G couples to them more strongly than this.
_COUPLED = 0.02
# Singular vectors are added to the dominant invariant subspace where they lie this far outside it.
_CHAIN = 0.2
# A hyperplane that crosses the box has an eigenvalue of at least 1 / √k along some axis.
_LARGE = 0.55
# Hyperplanes count if they come within this many radii, and are straight if they bend by less than this share of one:
# in a quick search, and in the last.
_CROSSING = 1.3
_STRAIGHT = {False: 0.3, True: 0.01}
_MOST_INTERSECTIONS = 10**6


def locate(
    coverage: Sequence[Coverage],
    known: Tuples | None,
    target: Target,
    wanted: int,
    count: int,
    thorough: bool,
    seed: int,
) -> tuple[Tuples, str]:
    """The ``wanted`` nearest tuples of the projected problem and spare ones up to ``count``; why any may be missing."""
    projections = [cover.projection for cover in coverage]
    if (rough := _from_hyperplanes(coverage, target, count, thorough)) is not None:
        tuples = follow(projections, rough, 4)
        if tuples.settled.all():
            return tuples, ""
    reach = _THOROUGH_REACH if thorough else _QUICK_REACH
    accurate = thorough or (known is not None and (known.errors <= 1e-3 * lengths(known.values)[:, None]).all())
    # The last search starts without the known vectors, so that how far refinement moves its tuples is a fair test.
    accuracies = iter(_ACCURACIES[thorough:] if accurate else _ACCURACIES[:1])
    accuracy = np.inf if thorough else next(accuracies)
    while True:
        relevant = _relevant(coverage, count, reach, thorough)
        vectors = [None] * len(relevant) if known is None else known.vectors
        spans = [_including(*parts, accuracy) for parts in zip(projections, relevant, vectors, strict=True)]
        rough, fault = _solve(_searched(coverage, spans), target, count, thorough, seed := seed + 1)
        tuples = follow(projections, rough.mapped(spans), 8 if thorough else 4)
        whole = all(span.shape[0] == span.shape[1] for span in spans)
        if thorough and not whole and reach < _FURTHEST_REACH and _moved_far(rough, tuples, target, wanted):
            reach *= 2
        elif (tuples.settled.all() and not fault) or (accuracy := next(accuracies, 0.0)) == 0:
            return tuples, fault
        else:
            known = Tuples.join([tuples, *([] if known is None else [_padded(known, projections)])])


def _searched(coverage: Sequence[Coverage], spans: Sequence[Array]) -> Square:
    """The projected problem on some spans, scaled for the region and not for the eigenvalue nearest the shift."""
    square = projected([cover.projection for cover in coverage], spans)
    scales = np.max([square.scales / 10, *(np.abs(cover.centre) + cover.widths for cover in coverage)], axis=0)
    return with_orthonormal_rows(Square(square.terms, scales))


def _solve(square: Square, target: Target, count: int, thorough: bool, seed: int) -> tuple[Tuples, str]:
    small = square.size <= max(_DENSE_SIZES[min(int(target.given.sum()), 3) - 1], 3 * count)
    selection, run, finite = Selection(target, min(count, square.size)), Run(seed=seed), without_constraints(square)
    if not selection.count <= finite.square.size < square.size:
        finite = Transform.identity(square)
    iteration = Iteration(
        "the search in the bases", arpack, arpack if thorough else None, tolerance=_TOLERANCES[thorough]
    )
    found = None if small else lock_nearest(finite.square, selection, iteration, run)
    if found is None:
        require_regular(finite.square, run.rng(3), at_infinity=True)
        tuples = all_tuples(finite.square, run)
        found = Found(tuples, by_number(tuples, finite.square.size))
    tuples = finite.back(found.tuples.take(selection.chosen(found.tuples)))
    failed = isinstance(found.verdict, Certificate) and not found.verdict.holds
    return tuples.take(np.isfinite(tuples.values).all(1)), found.certificate.account if failed else ""


def _moved_far(rough: Tuples, refined: Tuples, target: Target, wanted: int) -> bool:
    """Whether the part of the bases that was searched misplaces tuples by enough to hide one behind the spare ones."""
    before, after = target.distances(rough.values), target.distances(refined.values)
    radius, following = (np.sort(after)[:end].max(initial=0) for end in (wanted, wanted + 1))
    allowed = np.maximum(_MISPLACED * following, (np.minimum(before, after) - radius) / 2)
    return not (np.abs(after - before) <= allowed + target.blur(refined.errors)).all()


def _from_hyperplanes(coverage: Sequence[Coverage], target: Target, count: int, thorough: bool) -> Tuples | None:
    """The tuples in a ball where the G_s share their eigenvectors, as they do for constant coefficients; else None.

    The surfaces det T_i = 0 are then hyperplanes, and the tuples are their intersections.
    """
    if not all(cover.round for cover in coverage):
        return None
    crossings = [cover.crossing(_CROSSING) for cover in coverage]
    if not count <= math.prod(crossing.planes.shape[1] for crossing in crossings) <= _MOST_INTERSECTIONS:
        return None
    if any(
        cover.bends(crossing).max() > _STRAIGHT[thorough] for cover, crossing in zip(coverage, crossings, strict=True)
    ):
        return None
    points = intersections([crossing.planes for crossing in crossings])
    homogeneous = points.reshape(len(points), -1).T
    with np.errstate(over="ignore"):
        distances = target.distances(affine(homogeneous))
    nearest = np.argsort(distances, kind="stable")[:count]
    if not np.isfinite(distances[nearest]).all():
        return None
    picks = np.unravel_index(nearest, points.shape[1:])
    return Tuples.rough(
        homogeneous[nearest], [crossing.vectors[:, pick] for crossing, pick in zip(crossings, picks, strict=True)]
    )


def _padded(tuples: Tuples, projections: Sequence[Projection]) -> Tuples:
    return Tuples.rough(
        tuples.homogeneous, [padded(y, p.size) for y, p in zip(tuples.vectors, projections, strict=True)]
    )


def _relevant(coverage: Sequence[Coverage], count: int, reach: float, thorough: bool) -> list[Array]:
    affordable = len(coverage) < 3 or math.prod(cover.projection.size for cover in coverage) <= DIRECT_SIZE
    if reach >= _FURTHEST_REACH or (thorough and affordable and not all(cover.confined for cover in coverage)):
        return [np.eye(cover.projection.size) for cover in coverage]
    counts = [min(len(cover.reach), 1 + int((cover.reach <= reach).sum())) for cover in coverage]
    while not thorough and math.prod(counts) > max(_QUICK_SIZE[len(counts) > 2], 8 * count):
        counts[int(np.argmax(counts))] -= 1
    least = _THOROUGH_SIZE if thorough and len(counts) > 2 and not coverage[0].round else 0
    while math.prod(counts) < max(least, 2 * count):
        open_ended = [i for i, cover in enumerate(coverage) if counts[i] < len(cover.reach)]
        if not open_ended:
            break
        counts[min(open_ended, key=lambda i: coverage[i].reach[counts[i]])] += 1
    spans = [cover.ranked[:, :size] for cover, size in zip(coverage, counts, strict=True)]
    if thorough:
        # A Jordan chain has one large singular value, so singular vectors alone would lose its other copies.
        spans = [
            _including(c.projection, _dominant_chains(c), span, _CHAIN) for c, span in zip(coverage, spans, strict=True)
        ]
    if math.prod(counts) <= _DENSE_SIZES[0] or reach > _THOROUGH_REACH or not all(cover.round for cover in coverage):
        return spans
    # Norms overstate what matters when G is not normal. Its eigenvectors do not, as long as little is coupled to them.
    smaller = [
        min(span, _invariant(cover), key=lambda S: S.shape[1]) for span, cover in zip(spans, coverage, strict=True)
    ]
    return smaller if math.prod(span.shape[1] for span in smaller) >= 2 * count else spans


def _dominant_chains(cover: Coverage) -> Array:
    """The invariant subspace of G's large eigenvalues, along the axis of the box that has most of them."""
    largest = cover.ranked[:, :0]
    for G in combine(cover.projection.H, cover.axes):
        # LAPACK passes a real matrix's eigenvalue in two parts, and SciPy counts the arguments.
        test = (lambda re, im: np.hypot(re, im) > _LARGE) if np.isrealobj(G) else (lambda z: abs(z) > _LARGE)
        try:
            _, Q, size = sl.schur(G, sort=test, check_finite=False)
        except sl.LinAlgError:  # Eigenvalues too ill conditioned to sort: all of V may matter.
            return np.eye(len(G))
        largest = Q[:, :size] if size > largest.shape[1] else largest
    return largest


def _invariant(cover: Coverage) -> Array:
    """The eigenvectors whose hyperplanes pass near the ball, and the series x = G(λ − σ) x summed from them."""
    projection = cover.projection
    span = latest = _including(projection, _dominant_chains(cover), cover.crossing(_CROSSING).vectors, 1e-6)
    while latest.shape[1] and span.shape[1] < projection.size:
        images = cover.throughout(projection.H @ latest)
        images = images - span @ (adjoint(span) @ images)
        fresh = leading(images, projection.real, floor=_COUPLED)
        span, latest = np.hstack([span, fresh]), fresh * np.minimum(1, np.linalg.norm(adjoint(fresh) @ images, axis=1))
    return span


def _including(projection: Projection, span: Array, vectors: Array | None, accuracy: float) -> Array:
    if vectors is None:
        return span
    extra = padded(vectors, projection.size)
    for floor in (accuracy, 0.5):
        extra = leading(extra - span @ (adjoint(span) @ extra), projection.real, floor=floor)
    return np.hstack([span, extra])
