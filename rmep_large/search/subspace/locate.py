"""The nearest tuples of the projected problem: estimated from tangents, or found with none passed over."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...arrays import EPS, Array, generic
from ...certify.complete_set import by_number
from ...certify.regularity import require_regular
from ...certify.zone import Zone
from ...core.certificate import Certificate
from ...core.run import Run
from ...core.selection import Selection, Target
from ...core.square import Square
from ...core.tuples import USABLE, Tuples, lengths
from ...delta.iterative import DIRECT_SIZE, LARGEST_CORE
from ...errors import SingularProblem
from ...linalg.arpack import arpack
from ...transform.change import Transform
from ...transform.constraints import without_constraints
from ...transform.scaling import with_orthonormal_rows
from ..dense import LARGEST_DENSE, all_tuples, others_excluded
from ..krylov.locking import Iteration, first_request, lock_nearest
from .elimination import elimination_seconds, nearest_by_elimination
from .frame import Frame, crossing_line, nearest_meetings
from .in_order import Disordered, Order, Refine, nearest_in_order
from .projection import Projection
from .ritz import follow, pencil_tuples, projected
from .tracking import Pulse, track_nearest

# Projected problems up to this size are solved fastest as a whole.
_DENSE_SIZE = 150
# Arnoldi's method costs the square of the eigenvalues asked for, and beyond this many more than the branches do.
_MOST_EIGENVALUES = 150
# Its seconds for each square of the count. Tracking, whose cost is linear in the count, may take as long.
_PER_SQUARE = 2e-4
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
# The seconds for tracking in bases that are still growing.
_BRIEFLY = 1
# No parameter is scaled for more than this many times its largest estimate.
_BEYOND = 100
_TOO_MANY = (
    "too many combinations of the equations' branches come near the target to follow each, so the region around it is "
    "unchecked; give more entries of the target, or ask for fewer tuples"
)


@dataclass(frozen=True, eq=False)
class Located:
    tuples: Tuples
    """Refined on the projected problem."""
    everywhere: bool
    """Whether all of the projected problem was searched, and not only its zones."""
    fault: str = ""
    may_cut_ties: bool = False
    """Whether distances were ranked to rounding, although the projection itself is less accurate."""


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
    projections: Sequence[Projection],
    zones: Sequence[Zone] | None,
    selection: Selection,
    seed: int,
    pulse: Pulse,
    thorough: bool,
) -> Located:
    """In the zones, or with none everywhere. ``pulse`` is called often, and may raise.

    Unless it must be ``thorough``, it may give a fault and provisional tuples instead of taking long. Larger bases may
    well be easier to search.
    """
    sizes = [projection.size for projection in projections]
    if len(sizes) == 1:
        return Located(pencil_tuples(projections[0], selection), everywhere=True)
    search = _Search(projections, zones, selection, Run(seed=seed, callback=lambda _: pulse()), pulse)
    results, singular = [], None
    for way in search.ways(thorough or all(projection.whole for projection in projections)):
        try:
            results.append(way())
        except SingularProblem as error:
            if len(sizes) == 2:
                raise
            singular = error  # For k ≥ 3 the test also objects to infinite tuples, which the branches do not mind.
            continue
        if not results[-1].fault:
            return results[-1]
    if singular is not None:
        raise singular
    return max(reversed(results), key=lambda located: len(located.tuples))


@dataclass(frozen=True, eq=False)
class _Search:
    projections: Sequence[Projection]
    zones: Sequence[Zone] | None
    selection: Selection
    run: Run
    pulse: Pulse

    def ways(self, thorough: bool) -> list[Callable[[], Located]]:
        """In the order to try them. Tracking gives up at once if it would cost more than the next."""
        sizes, target = [projection.size for projection in self.projections], self.selection.target
        real = target.real and all(projection.real for projection in self.projections)
        exact = [
            (elimination_seconds(self.projections, target), self._by_elimination),
            (_determinant_seconds(sizes, target.order, real), self._on_determinants),
        ]
        exact = sorted(((seconds, way) for seconds, way in exact if seconds < np.inf), key=lambda pair: pair[0])
        # From a complex target, real tuples are all about equally far, which stalls a Krylov method.
        if suits_determinants(sizes, self.selection) and (target.real or math.prod(sizes) <= DIRECT_SIZE):
            return [self._on_determinants, self._in_order]
        if len(sizes) == 2:
            if not self.zones:
                return [self._on_determinants, self._in_order]
            count = self.selection.count
            tracking = [partial(self._by_tracking, _PER_SQUARE * count**2)] * (count > _MOST_EIGENVALUES)
            return [self._in_order, *tracking, self._on_determinants]
        if not thorough:
            return [self._in_order, partial(self._by_tracking, _BRIEFLY)]
        ways: list[Callable[[], Located]] = [self._in_order]
        for seconds, way in exact:
            ways += [partial(self._by_tracking, min(seconds, _SECONDS)), way]
        return ways if exact and exact[-1][0] >= _SECONDS else [*ways, partial(self._by_tracking, _SECONDS)]

    @property
    def _own_zones(self) -> Sequence[Zone | None]:
        return self.zones or [None for _ in self.projections]

    def _refined(self, rough: Tuples) -> Tuples:
        self.pulse()
        return follow(self.projections, rough)

    def _failure(self, fault: str) -> Located:
        return Located(Tuples.none([projection.size for projection in self.projections]), False, fault)

    def _in_order(self) -> Located:
        budget = _SECONDS / sum(_PER_EQUATION + _PER_CUBE * projection.size**3 for projection in self.projections)
        with suppress(Disordered):
            orders = list(map(_order, self.projections, self._own_zones))
            if (tuples := self._refined(nearest_in_order(orders, self.selection, budget, self._refined))).settled.all():
                return Located(tuples, self.zones is None)
        return self._failure(_TOO_MANY)

    def _by_tracking(self, seconds: float) -> Located:
        zones = self._own_zones
        frames = [Frame.of(projection, crossing_line(projection, projection.real)) for projection in self.projections]
        for mixing in (_MIXING, np.inf):
            models = [frame.take(_near(frame, zone, mixing)) for frame, zone in zip(frames, zones, strict=True)]
            starts = [_near(model, zone, _NEAR_ZONE) for model, zone in zip(models, zones, strict=True)]
            budget = seconds / sum(_PER_EQUATION + _PATH_SOLVES * _PER_CUBE * len(model.theta) ** 3 for model in models)
            rough, complete = track_nearest(models, starts, self.selection, budget, self.pulse)
            tuples = self._refined(rough)
            if not complete:
                return Located(tuples.take(tuples.settled), False, _TOO_MANY)
            if tuples.settled.all():
                return Located(tuples, self.zones is None)
        return Located(tuples.take(tuples.settled), False, "tuples near the target could not be told apart")

    def _by_elimination(self) -> Located:
        finite = _finite_part(self.projections, self.zones, self.selection)
        tuples = nearest_by_elimination(
            finite.square, self.selection, self.run, lambda t: self._refined(finite.back(t))
        )
        return self._failure(_TOO_MANY) if tuples is None else Located(tuples, everywhere=True)

    def _on_determinants(self) -> Located:
        finite = _finite_part(self.projections, self.zones, self.selection)
        return _on_determinants(finite, self.selection, self.run, self._refined)


def _determinant_seconds(sizes: Sequence[int], order: int, real: bool) -> float:
    """For k ≥ 3: a dense LU for each given entry, and a few hundred solves with it."""
    size = math.prod(sizes)
    return (
        order * (2e-11 * size**3 + 1e-7 * size**2) * (1 if real and order == 1 else 4)
        if size <= LARGEST_CORE
        else np.inf
    )


def _near(frame: Frame, zone: Zone | None, factor: float) -> Array:
    """The branches that come within a factor of the zone. The two nearest beyond are among them, for spare tuples."""
    if zone is None or factor == np.inf:
        return np.arange(len(frame.theta))
    reach = frame.reach(zone)
    near = (reach >= 1) | ((reach * factor >= 1) & (frame.residuals < _CREDIBLE))
    return np.flatnonzero(near | (np.cumsum(~near) <= 2))


def _order(projection: Projection, zone: Zone | None) -> Order:
    """Along a real line: the branches in and near the zone, from the nearest up to a complex one on each side."""
    centred, shift = projection, projection.shift
    if np.iscomplexobj(shift):  # Its real part may be a tuple, so the line passes to one side.
        centred = projection.recentred(shift.real + generic(len(shift)) * np.abs(shift.imag) / 10)
    frame = Frame.of(centred, crossing_line(centred, real=True))
    order = np.argsort((1 / frame.theta).real, kind="stable")
    inside = (frame.reach(zone) >= 1 if zone is not None else np.ones(len(order), bool))[order]
    imaginary, residuals = np.abs(frame.theta.imag / frame.theta)[order], frame.residuals[order]
    real = imaginary <= EPS**0.25
    usable, middle = np.isin(order, _near(frame, zone, _NEAR_ZONE)) & real, int(order.argmin())
    # Branches that have not converged may pair off into the complex plane, by the root of their residuals.
    if not usable[middle] or (inside & ~real & (imaginary**2 > residuals)).any():
        raise Disordered
    below, above = np.flatnonzero(~usable[:middle]), np.flatnonzero(~usable[middle:])
    first, last = below[-1] + 1 if len(below) else 0, middle + above[0] if len(above) else len(order)
    beyond = bool(inside[:first].any()), bool(inside[last:].any())
    return Order(frame, order[first:last], order[inside & real & (residuals < EPS**0.25)], beyond)


def _on_determinants(finite: Transform, selection: Selection, run: Run, refine: Refine) -> Located:
    size = finite.square.size
    selection = Selection(selection.target, min(selection.count, size))

    def refined(rough: Tuples) -> Tuples:
        return refine(finite.back(rough.take(np.isfinite(rough.values).all(1))))

    if size > max(_DENSE_SIZE, 3 * first_request(selection.count, selection.target.order, finite.square.real, size)):
        iteration = Iteration("the search in the bases", arpack, arpack, impatient=True)
        if (found := lock_nearest(finite.square, selection, iteration, run)) is not None:
            tuples, verdict = refined(found.tuples), found.verdict
            if not isinstance(verdict, Certificate) and len(tuples) == len(found.tuples):
                # A tuple that has not settled matters only if it is wanted, which the station will see.
                verdict = verdict(replace(tuples, settled=np.ones(len(tuples), bool)))
            fault = verdict.account if isinstance(verdict, Certificate) and not verdict.holds else ""
            if not fault or size > LARGEST_DENSE:
                return Located(tuples.take(selection.chosen(tuples)), True, fault, may_cut_ties=True)
    require_regular(finite.square, run.rng(3), at_infinity=False)
    rough = all_tuples(finite.square, run)
    chosen = selection.chosen(rough)
    tuples = refined(rough.take(chosen))
    # A tuple that did not settle may belong anywhere. With too few tuples the bases must grow in any case.
    located = rough.take(np.union1d(chosen, np.flatnonzero(rough.settled)))
    doubtful = not rough.settled.all() and 0 < selection.radius(located.values) < np.inf
    lost = doubtful and not others_excluded(located, finite.square, selection, run)
    fault = by_number(rough, size).account if lost else ""
    return Located(tuples.take(selection.chosen(tuples)), True, fault, may_cut_ties=True)


def _finite_part(projections: Sequence[Projection], zones: Sequence[Zone] | None, selection: Selection) -> Transform:
    """Of the projected problem, scaled for its tuples and not for the eigenvalue nearest the shift."""
    square = projected(projections)
    scales = square.scales
    if zones is not None:
        reaches = [np.where(z.lines.any(0), np.abs(z.shift) + np.abs(z.lines).max(0, initial=0), np.inf) for z in zones]
        extents = np.where(np.isfinite(reaches).any(0), np.min(reaches, axis=0), 0)
        # A ball in parameters of unlike units reaches far beyond every tuple in some of them.
        estimates = np.abs(estimated_tuples(projections, selection)).max(axis=0, initial=0)
        scales = np.maximum(scales / 10, np.minimum(extents, np.where(estimates > 0, _BEYOND * estimates, np.inf)))
    square = with_orthonormal_rows(Square(square.terms, scales))
    # Making the rows orthonormal has magnified the rounding errors of the G_s by their size.
    size = max(float(scales @ projection.norms) for projection in projections)
    finite = without_constraints(square, min(EPS * size, EPS**0.75))
    return Transform.identity(square) if finite.square.size in (0, square.size) else finite
