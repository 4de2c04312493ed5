"""The nearest tuples of the projected problem: estimated from tangents, or found with none passed over."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

import numpy as np

from ...arrays import EPS, Array, generic
from ...certify.regularity import require_regular
from ...certify.zone import Zone
from ...core.certificate import Certificate
from ...core.run import Run
from ...core.selection import Selection, Target
from ...core.square import Square
from ...core.tuples import USABLE, Tuples, lengths
from ...delta.iterative import DIRECT_SIZE, LARGEST_CORE
from ...linalg.arpack import arpack
from ...transform.change import Transform
from ...transform.constraints import without_constraints
from ...transform.scaling import with_orthonormal_rows
from ..dense import all_tuples
from ..krylov.locking import Iteration, first_request, lock_nearest
from .frame import Frame, crossing_line, nearest_meetings
from .in_order import Disordered, Order, nearest_in_order
from .projection import Projection
from .ritz import follow, pencil_tuples, projected
from .tracking import Pulse, track_nearest

# Projected problems up to this size are solved fastest as a whole.
_DENSE_SIZE = 150
# Arnoldi's method costs the square of the eigenvalues asked for, and beyond this many more than the branches do.
_MOST_EIGENVALUES = 150
# The meeting points that an estimate tries, of the eigenvectors with a smaller relative residual than this.
_ESTIMATES, _CREDIBLE = 5000, 0.5
# Tuples are sought on the branches whose tangents come within the first factor of the zone. In tracking they mix with
# those within the second.
_NEAR_ZONE, _MIXING = 2, 8
# The search on branches gives up after about so many seconds, at so many for each equation of a tuple and for each
# cube of its order.
_SECONDS, _PER_EQUATION, _PER_CUBE = 60, 1.5e-3, 2e-10
# A path costs this many times the solves of a refinement.
_PATH_SOLVES = 20


@dataclass(frozen=True, eq=False)
class Located:
    tuples: Tuples
    """Refined on the projected problem."""
    everywhere: bool
    """Whether all of the projected problem was searched, and not only its zones."""
    fault: str = ""


def estimated_tuples(projections: Sequence[Projection], selection: Selection) -> Array:
    """Values of the nearest, from the tangents of the credible branches; fewer if there are too few of those."""
    frames = [Frame.of(projection, crossing_line(projection, projection.real)) for projection in projections]
    planes = [frame.planes[:, frame.residuals < _CREDIBLE] for frame in frames]
    if not all(columns.size for columns in planes):
        return np.empty((0, len(frames)))
    return nearest_meetings(planes, selection.target, selection.count, _ESTIMATES)[1]


def beside_zero(projections: Sequence[Projection], tuples: Tuples) -> float:
    """If some of these may be zero: about the size of the smallest tuple that clearly is not."""
    errors = lengths(tuples.errors)
    if not (zero := errors > USABLE * lengths(tuples.values)).any():
        return np.inf
    values = estimated_tuples(projections, Selection(Target.of(None, len(projections)), _ESTIMATES))
    # A further zero that has not converged is off by a share of its way to the shift.
    sizes, doubts = lengths(values), USABLE * lengths(values - projections[0].shift)
    return float(sizes[sizes > np.maximum(errors[zero].max() / USABLE, doubts)].min(initial=np.inf))


def suits_determinants(sizes: Sequence[int], selection: Selection) -> bool:
    """Whether a projected problem of these orders is best searched as a whole, on Δ."""
    size, request = math.prod(sizes), first_request(selection.count, selection.target.order, False, 0)
    return size <= _DENSE_SIZE or (len(sizes) < 3 and request <= _MOST_EIGENVALUES)


def locate(
    projections: Sequence[Projection], zones: Sequence[Zone] | None, selection: Selection, seed: int, pulse: Pulse
) -> Located:
    """In the zones, or with none everywhere. ``pulse`` is called often, and may raise."""
    sizes = [projection.size for projection in projections]
    if len(sizes) == 1:
        return Located(pencil_tuples(projections[0], selection), everywhere=True)
    ways = [
        partial(_on_branches, projections, zones, selection, pulse),
        partial(_on_determinants, projections, zones, selection, Run(seed=seed, callback=lambda _: pulse())),
    ]
    if not (len(sizes) == 2 or math.prod(sizes) <= LARGEST_CORE):
        return ways[0]()
    first, second = reversed(ways) if zones is None or suits_determinants(sizes, selection) else ways
    if not (located := first()).fault:
        return located
    return min(located, second(), key=lambda found: (bool(found.fault), -len(found.tuples)))


def _on_branches(
    projections: Sequence[Projection], zones: Sequence[Zone] | None, selection: Selection, pulse: Pulse
) -> Located:
    """By multi-indices if the branches are real and ordered, and otherwise by tracking."""
    own: Sequence[Zone | None] = zones or [None] * len(projections)

    def refine(rough: Tuples) -> Tuples:
        pulse()
        return follow(projections, rough)

    with suppress(Disordered):
        orders = list(map(_order, projections, own))
        budget = _SECONDS / sum(_PER_EQUATION + _PER_CUBE * projection.size**3 for projection in projections)
        if (tuples := refine(nearest_in_order(orders, selection, budget, refine))).settled.all():
            return Located(tuples, zones is None)
    none = Tuples.none([projection.size for projection in projections])
    if math.prod(projection.size for projection in projections) <= DIRECT_SIZE:
        return Located(none, False, "the branches near the target are not real and in order")
    frames = [Frame.of(projection, crossing_line(projection, projection.real)) for projection in projections]
    fault = "too many combinations of the equations' branches come near the target to follow each"
    for mixing in (_MIXING, np.inf):
        models = [frame.take(_near(frame, zone, mixing)) for frame, zone in zip(frames, own, strict=True)]
        starts = [_near(model, zone, _NEAR_ZONE) for model, zone in zip(models, own, strict=True)]
        budget = _SECONDS / sum(_PER_EQUATION + _PATH_SOLVES * _PER_CUBE * len(model.theta) ** 3 for model in models)
        if (rough := track_nearest(models, starts, selection, budget, pulse)) is None:
            break
        if (tuples := refine(rough)).settled.all():
            return Located(tuples, zones is None)
        fault = "tuples near the target could not be told apart"
    return Located(none, False, fault)


def _near(frame: Frame, zone: Zone | None, factor: float) -> Array:
    """The branches that come within a factor of the zone. The two nearest beyond are among them, for spare tuples."""
    if zone is None or factor == np.inf:
        return np.arange(len(frame.theta))
    reach = frame.reach(zone)
    near = (reach >= 1) | ((reach * factor >= 1) & (frame.residuals < _CREDIBLE))
    return np.flatnonzero(near | (np.cumsum(~near) <= 2))


def _order(projection: Projection, zone: Zone | None) -> Order:
    """Along a real line: the branches that meet the zone, and on each side those near it up to a complex one."""
    centred, shift = projection, projection.shift
    if np.iscomplexobj(shift):  # Its real part may be a tuple, so the line passes to one side.
        centred = projection.recentred(shift.real + generic(len(shift)) * np.abs(shift.imag) / 10)
    frame = Frame.of(centred, crossing_line(centred, real=True))
    which = _near(frame, zone, _NEAR_ZONE)
    order = np.argsort((1 / frame.theta).real, kind="stable")
    inside = np.flatnonzero(frame.reach(zone)[order] >= 1) if zone is not None else np.arange(len(order))
    inside = inside if len(inside) else np.flatnonzero(order == 0)
    usable = np.isin(order, which) & (np.abs(frame.theta.imag) <= np.sqrt(np.sqrt(EPS)) * np.abs(frame.theta))[order]
    below, above = np.flatnonzero(~usable[: inside[0]]), np.flatnonzero(~usable[inside[-1] + 1 :])
    first, last = below[-1] + 1 if len(below) else 0, inside[-1] + 1 + above[0] if len(above) else len(order)
    return Order(frame, order[first:last])


def _on_determinants(
    projections: Sequence[Projection], zones: Sequence[Zone] | None, selection: Selection, run: Run
) -> Located:
    square = projected(projections)
    scales = square.scales
    if zones is not None:  # Scaled for the zones, and not for the eigenvalue nearest the shift.
        scales = np.maximum(
            scales / 10, np.min([np.abs(zone.shift) + np.abs(zone.lines).max(0) for zone in zones], axis=0)
        )
    square = with_orthonormal_rows(Square(square.terms, scales))
    finite = without_constraints(square)
    if finite.square.size in (0, square.size):
        finite = Transform.identity(square)
    size = finite.square.size
    selection = Selection(selection.target, min(selection.count, size))
    found, fault = None, ""
    if size > max(_DENSE_SIZE, 3 * first_request(selection.count, selection.target.order, square.real, size)):
        found = lock_nearest(finite.square, selection, Iteration("the search in the bases", arpack, arpack), run)
    if found is None:
        require_regular(finite.square, run.rng(3), at_infinity=False)
        rough = all_tuples(finite.square, run)
        rough = rough.take(selection.chosen(rough))
    else:
        rough = found.tuples
        fault = found.verdict.account if isinstance(found.verdict, Certificate) and not found.verdict.holds else ""
    tuples = follow(projections, finite.back(rough.take(np.isfinite(rough.values).all(1))))
    return Located(tuples.take(selection.chosen(tuples)), True, fault)
