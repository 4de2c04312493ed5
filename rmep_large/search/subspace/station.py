"""The work at one shift: grow the bases until they hold every tuple of a zone, and those have converged."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...arrays import Array
from ...certify.hidden import probe
from ...certify.zone import Patches, Zone, gauges_in
from ...core.method import Request
from ...core.selection import TIE, Selection
from ...core.tuples import Tuples, lengths
from . import growth
from .bases import Bases
from .duty import Duty
from .locate import estimated_tuples, locate
from .projection import Projection
from .ritz import Ritz
from .steering import Steering, Unfinished
from .tracking import Pulse

# A tuple with a smaller residual is no artefact of the projection, wherever it lies.
_CREDIBLE = 1e-2
# A tuple that is so many times as far out as the zones reach is clear of them.
_CLEAR = 2
# A zone that proves too small costs a second search and probe, and one this much too large only a few vectors.
_ROOMY = 1.15
# Scaled vectors are made at most this much more accurate for their way back, which takes them to rounding level.
_STRICTEST = 1e3


@dataclass(frozen=True, eq=False)
class _Search:
    """What the last search of the projected problem vouches for."""

    horizon: float
    """It found every tuple up to this distance."""
    everywhere: bool
    """Whether that holds for the whole problem, and not only in the zones."""
    fault: str


class Station:
    """All methods are collective."""

    def __init__(self, bases: Bases, duty: Duty, request: Request) -> None:
        self.bases, self.duty, self.request, self.target = bases, duty, request, request.selection.target
        self.steering = Steering(bases, request)
        self.zones: list[Zone] | None = None
        """None once no tuple of the problem can lie outside the bases."""
        self.ritz: Ritz | None = None
        self.converged = np.empty(0, bool)
        """For each of the first Ritz tuples that is among the nearest: whether it meets the tolerance."""
        self._radius, self._thorough = np.inf, False
        self._strictness = min(bases.shifter.magnification(), _STRICTEST)

    def settle(self) -> None:
        """Cover, probe, locate and converge, until the tuples ask for no larger zones. Raises ``Unfinished`` otherwise.

        The probe comes just before the search, since it vouches for the bases as they are then.
        """
        count = self.request.selection.count
        self.steering.begin()
        while True:
            self._cover()
            lacking = self._take_in_hidden()
            # Copies beyond those wanted can be passed over only once they have converged.
            if 0 < lacking < count:
                continue
            search = self._locate()
            assert self.ritz is not None
            if self._moved_off_eigenvalue(self.ritz.tuples.values[:count]) or not self._converge(search) or lacking:
                continue
            if search.everywhere:
                self.zones = None
            if self._zones_suffice():
                return

    def _cover(self) -> None:
        """Fit zones to the tuples as far as they are known, and grow until every branch that meets those is held."""
        steering, bases = self.steering, self.bases
        while True:
            estimates = self._estimate_radius()
            if self._moved_off_eigenvalue(estimates):
                continue
            if not np.isfinite(self._radius):
                if steering.explore([True] * bases.k):
                    self.ritz = None
                    continue
                self.zones = None
                return
            patches, margin = self.duty.patches(self._radius, self._wanted(), bases)
            zones = self.zones = steering.for_each(_zone, [patches] * bases.k, [margin] * bases.k)
            steering.require_balance(zones)
            window = Patches.ball(zones[0].shift, self.target.given, self._radius)
            directions = steering.for_each(growth.to_cover, zones, [window] * bases.k, [steering.block] * bases.k)
            if not any(block.size for block in directions):
                return
            self._grow(directions, by=1.25)

    def _estimate_radius(self) -> Array:
        """From the Ritz tuples; until there are enough of those, from tangents. Returns the tuples that it rests on."""
        if self.ritz is not None and np.isfinite(radius := self.duty.radius(self.ritz.tuples)):
            self._radius = radius
            return self.ritz.tuples.values[: self.request.selection.count]
        selection = self.request.selection
        values = self.steering.decide(estimated_tuples, self.bases.projections, selection)
        # An estimate that has left too few tuples must not be used again.
        least = 0 if self.ritz is None else 2 * self._radius
        self._radius = min(max(_ROOMY * selection.radius(values), least), self.duty.radius(None))
        return values

    def _moved_off_eigenvalue(self, values: Array) -> bool:
        better = partial(growth.off_eigenvalue, first=self.duty.centre)
        moved = self.steering.move_if(better, [values] * self.bases.k, tuples=self._wanted())
        self.ritz = None if moved else self.ritz
        return moved

    def _locate(self) -> _Search:
        """Search the projected problem for the nearest tuples, and some spare ones."""
        count, seed, projections = self.request.selection.count, self.bases.seeds()[0], self.bases.projections

        def located(pulse: Pulse, asked: int = count + max(4, count // 5)) -> tuple[Ritz, _Search]:
            found = locate(projections, self.zones, Selection(self.target, asked), seed, pulse, self._thorough)
            ritz = Ritz.judged(projections, found.tuples, self.target)
            horizon = self.target.distances(ritz.tuples.values).max() if len(ritz) >= asked else np.inf
            kept = ritz.take(np.flatnonzero(self._matters(ritz)))
            too_few = len(kept) < len(ritz) and self.duty.radius(kept.tuples) > horizon
            if not found.fault and (too_few or (horizon < np.inf and found.may_cut_ties and self._all_tie(kept))):
                return located(pulse, 2 * asked)
            whole = self.zones is None or all(projection.whole for projection in projections)
            return kept, _Search(horizon, found.everywhere and whole, found.fault)

        self.steering.step()
        self.ritz, search = self.steering.decide_at_length(located)
        return search

    def _all_tie(self, ritz: Ritz) -> bool:
        """Whether the spare tuples tie with the last wanted one, but are not copies of it. Noise then chose them."""
        tuples = ritz.blurred.take(slice(max(0, self.duty.wanted(ritz.blurred) - 1), None))
        if len(tuples) < 2:
            return False
        sizes, slack = lengths(tuples.values), 2 * TIE * lengths(tuples.values).max()
        return bool(np.ptp(self.target.distances(tuples.values)) <= slack < np.ptp(sizes) / _CLEAR)

    def _matters(self, ritz: Ritz) -> Array:
        """Outside the zones the bases' tuples are artefacts, or another station's, unless they lie further out."""
        values = ritz.tuples.values
        inside = gauges_in(self.zones, Patches.points(values)) <= 1
        beyond = self.target.distances(values) > self._radius
        return (inside | beyond | (ritz.sizes.max(0) < _CREDIBLE)) & self.duty.is_new(values)

    def _converge(self, search: _Search) -> bool:
        """Expand until the wanted tuples meet the tolerance. False if the search must be repeated after that."""
        assert self.ritz is not None
        steering, located = self.steering, self.ritz
        while True:
            ritz, radius = self.ritz, self.duty.radius(self.ritz.tuples)
            wanted = self.duty.wanted(ritz.blurred)
            goals = ritz.goals(self.bases.projections, self.target, wanted, radius, self.request.tol, self._strictness)
            # The zones vouch for what lies outside them, so a spare tuple out there need not converge at all.
            goals[:, wanted:][:, gauges_in(self.zones, Patches.points(ritz.tuples.values[wanted:])) > _CLEAR] = np.inf
            self.converged = (ritz.sizes <= goals).all(0)[:wanted]
            error = float(ritz.tuples.errors[:wanted].max()) if wanted else None
            steering.progress = replace(steering.progress, found=int(self.converged.sum()), error=error)
            lost = int((~ritz.tuples.settled[:wanted]).sum())
            if lost and ritz is not located:
                return False
            directions = steering.for_each(growth.to_converge, ritz.residuals, goals, [2 * steering.block] * len(goals))
            if not any(block.size for block in directions):
                break
            self._grow(directions, by=1.1)
            self.ritz = steering.decide(self.ritz.followed, self.bases.projections, self.target)
        if ritz is not located:
            return not search.fault and radius + 2 * ritz.moved_from(located, self.target) <= search.horizon < np.inf
        if search.fault and not self._thorough:
            self._thorough = True
            return False
        if search.fault or lost:
            raise Unfinished(search.fault or f"{lost} tuples near the target did not converge under refinement")
        if search.everywhere and not np.isfinite(radius):
            raise Unfinished(f"only {len(ritz) + len(self.duty.known)} finite tuples were found; ask for fewer")
        return bool(np.isfinite(radius))

    def _zones_suffice(self) -> bool:
        """Whether the zones that were searched hold what the converged tuples show to be needed."""
        assert self.ritz is not None
        patches = self.duty.patches(self.duty.radius(self.ritz.tuples), self._wanted(), self.bases)[0]
        return self.steering.decide(lambda: bool(gauges_in(self.zones, patches).max() <= 1))

    def _take_in_hidden(self) -> int:
        """Probe each line of each zone from a fresh random vector, and add what that finds.

        Returns zero if it found nothing, and otherwise the most copies that the bases held of any eigenvalue.
        """
        if self.zones is None or self.duty.counted:
            return 0
        bases, count, hidden = self.bases, self.request.selection.count, {}
        deflations = self.steering.for_each(growth.deflations, self.zones, [count] * bases.k)
        seeds = bases.seeds()

        def copies_lacking(i: int) -> int:
            for number, (line, Q, abundant, copies) in enumerate(deflations[i]):
                vectors = probe(bases.shifted[i], line, bases.long(i, Q), abundant, seeds[i] + number)
                if vectors.shape[1]:
                    hidden[i] = vectors
                    return copies
            return 0

        self.steering.step()
        lacking = bases.shifter.each(copies_lacking)
        if not any(lacking):
            return 0
        # A repeated eigenvalue may have many more copies, and each random vector brings one.
        if not bases.add(hidden.get) | bases.sample([min(max(copies - 1, 0), count) for copies in lacking]):
            raise Unfinished("the eigenvalues near the rim of the region are too ill conditioned to count")
        return max(lacking)

    def _grow(self, directions: list[Array], by: float) -> None:
        tuples = self.steering.grow(directions, by, self.zones, None if self.ritz is None else self.ritz.tuples)
        if self.ritz is not None and tuples is not None:
            self.ritz = replace(self.ritz, tuples=tuples)

    def _wanted(self) -> Tuples | None:
        if self.ritz is None or (self.request.selection.bounded and not len(self.converged)):
            return None
        return self.ritz.blurred.take(slice(len(self.converged)))


def _zone(projection: Projection, patches: Patches, margin: float) -> Zone:
    return Zone.around(patches, projection.shift, projection.H, margin)
