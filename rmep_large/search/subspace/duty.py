"""What remains to be searched, and which part of it falls to the present station."""

import numpy as np

from ...arrays import Array
from ...certify.survey import Survey
from ...certify.zone import Patches, Zone, gauges_in
from ...core.method import Request
from ...core.tuples import Tuples, lengths
from ...transform.shifted import Shifter
from .bases import Bases

# A ball is covered exactly. Contested patches rest on tangents, so their zones are this much larger.
_EXACT, _MARGIN = 1.001, 1.2
# Patches are computed for this multiple of the radius, and again when it has left this range.
_AHEAD, _BEHIND = 1.15, 0.6
# A station takes the patches that are up to this many branches further away than its nearest. Its small problems
# cost the cube of that, and a further station a few dozen vectors.
_BRANCHES = 40
# However large its error, a tuple further than this share of its size is not on the target.
_ON_TARGET = 1e-3


class Duty:
    """All methods are collective."""

    def __init__(
        self, shifter: Shifter, request: Request, start: Tuples | None, gaps: Array | None, counted: bool
    ) -> None:
        self.shifter, self.request, self.selection = shifter, request, request.selection
        self.target, k = request.selection.target, request.sizes.k
        self.counted = counted
        """Whether counts by inertia will follow, so that the search need not look far, nor probe."""
        self.survey: Survey | None = None
        self.centre = self.target.point
        self.finished: list[list[Zone] | None] = []
        """The zones of the earlier stations."""
        self.known = Tuples.none([0] * k)
        """The nearest tuples in those, without their vectors."""
        self._gaps = Patches.points(np.empty((0, k)) if gaps is None else gaps)
        self._contested: tuple[float, Patches] | None = None
        self.tied = False
        self._start = None if start is None else start.without_vectors()

    def radius(self, tuples: Tuples | None) -> float:
        """Of the nearest tuples, with these beside the known ones."""
        return self.selection.radius(
            self.known.values if tuples is None else np.vstack([self.known.values, tuples.values])
        )

    def wanted(self, tuples: Tuples) -> int:
        """How many of these, which are in order, are among the nearest."""
        if not len(self.known) and not self.selection.bounded:
            return min(len(tuples), self.selection.count)
        both = Tuples.join([self.known, tuples.without_vectors()])
        return int((self.selection.chosen(both) >= len(self.known)).sum())

    def is_new(self, values: Array) -> Array:
        """Whether each tuple lies outside the zones of the earlier stations, which hold all of theirs."""
        return ~self._is_finished(Patches.points(values))

    def patches(self, radius: float, tuples: Tuples | None, bases: Bases) -> tuple[Patches, float]:
        """What the station must cover, given its wanted tuples if it has any, and the margin that its zones need."""
        target = self.target
        if tuples is None and self._start is not None and self._on_target(self._start):
            tuples = self._start
        self.tied = tuples is not None and not target.whole and not self.finished and self._on_target(tuples)
        if tuples is not None and self.tied:
            ball = Patches.ball(target.point, np.ones_like(target.given), lengths(tuples.values - target.point).max())
            return ball, _MARGIN
        own = Patches.ball(np.where(target.given, target.point, self.centre), target.given, radius)
        if target.whole:
            return own, _EXACT if bases.k == 1 else _MARGIN
        own = own if tuples is None else Patches.join([own, Patches.points(tuples.values)])
        return Patches.join([own, self._share(self.remaining(radius), bases)]), _MARGIN

    def remaining(self, radius: float) -> Patches:
        """The contested patches that no earlier station has covered."""
        if self.survey is None or self.tied:
            return self._gaps.take(slice(0))
        if self._contested is None or not _BEHIND * self._contested[0] <= radius <= self._contested[0]:
            self._contested = _AHEAD * radius, Patches.join([self.survey.contested(_AHEAD * radius), self._gaps])
        patches = self._contested[1]
        return patches.take(self.shifter.run.ranks.decide(lambda: ~self._is_finished(patches)))

    def _share(self, patches: Patches, bases: Bases) -> Patches:
        """With one free parameter the patches are cut among stations. With more they are a sample, valid as a whole."""
        if self.survey is None or not len(patches) or (~self.target.given).sum() > 1:
            return patches
        survey, cut = self.survey, [not projection.whole for projection in bases.projections]
        if not any(cut):
            return patches

        def near() -> Array:
            demands = survey.demands(self.centre, patches)[cut].max(0)
            least = demands.min() if self.finished else 0
            return demands <= _BRANCHES + least

        return patches.take(self.shifter.run.ranks.decide(near))

    def _is_finished(self, patches: Patches) -> Array:
        return np.any(
            [np.zeros(len(patches), bool), *(gauges_in(zones, patches) <= 1 for zones in self.finished)], axis=0
        )

    def _on_target(self, tuples: Tuples) -> bool:
        """Then no tuple is nearer, and only those of smaller norm could be missing."""
        slack = np.minimum(self.target.blur(tuples.errors), _ON_TARGET * lengths(tuples.values).max(initial=0))
        return len(tuples) == self.selection.count and bool((self.target.distances(tuples.values) <= slack).all())
