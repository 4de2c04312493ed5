"""A window or a large count on any problem, as many small searches that each find every tuple of a ball.

A tuple belongs to the first ball that holds it. No tuple is near the rim of a ball, so none is lost or doubled there.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..arrays import Array, real_if_exact
from ..certify.definite_problem import definite_problem
from ..certify.proof import TRUST
from ..core.certificate import EVIDENCE, NONE, PROOF, Certificate
from ..core.method import Found, Method, Request
from ..core.results import Progress
from ..core.run import Run
from ..core.selection import LARGEST, Selection, Target
from ..core.tuples import Tuples
from ..parallel.memory import format_bytes, require_memory, shortfall
from ..search.slices.cover import Ball, Cover, Place, cut
from ..search.slices.harvest import Harvest, Slice, bytes_per_tuple
from ..search.slices.staff import Staff, staffed
from .driver import Driver, fault_of

NAME = "slices"
# The count of a search that is expected to find nothing.
_FEW = 6
# The search for a count gives up when its window has grown so many times without gaining a tuple.
_BARREN = 1e8


@dataclass(frozen=True, eq=False)
class _Outcome:
    ball: Ball
    crowded: bool
    """Whether its count has limited it."""
    certificate: Certificate


class InBalls:
    """Each ball is searched by ``method`` for ``count`` tuples, with fall-backs if that was ``auto``'s choice."""

    def __init__(self, request: Request, run: Run, asked: str, method: Method, count: int) -> None:
        self.request, self.run, self.asked, self.method, self.count = request, run, asked, method, count
        self.selection, target = request.selection, request.selection.target
        self.real = not isinstance(definite_problem(request, run), str)
        """Whether the tuples are known to be real."""
        self.mirrored = request.sizes.real and target.real and not self.real
        self.origin = target.point.real if self.real else target.point
        self.cover = Cover(target.order * (2 - self.real), count, self.mirrored)
        self.harvest = Harvest(request, run, NAME)
        self.kind, self.fault = PROOF, ""
        self._sought, self._gained = 0.0, (0, 0.0)
        """For a count: the radius to cover while there are too few tuples, and that at which the last were gained."""

    def found(self) -> Found:
        """Collective."""
        request, run, wanted = self.request, self.run, None if self.selection.bounded else self.selection.count
        each = bytes_per_tuple(request, run.ranks.size, self.real and request.sizes.real)
        remedy = "Ask for values only, with vectors=False or --values-only, or for fewer tuples at a time."
        require_memory(each * (wanted or 0), f"the result of {wanted or 0:,} tuples", remedy, run.ranks)
        self._resume()
        one = replace(request, selection=Selection(self.selection.target, self.count))

        def pulse(_: Progress) -> None:
            if run.callback is not None:
                run.callback(Progress(NAME, run.iterations, self.harvest.number, wanted))

        with staffed(request, run, run.ranks.size, lambda size: self.method.peak_bytes(one, size), pulse) as staff:
            teams = staff.teams
            while not self.fault and (places := run.ranks.decide(lambda: self._places(2 * teams.number - 1))):
                for finished in teams.rounds(places, lambda place: self._searched(place, staff)):
                    self.harvest.reap(teams, [piece for pieces in finished for piece in pieces], self._owned)
                    if self.harvest.pause(NAME, wanted, self._state):
                        self.fault = run.checkpoint.stop_message
                    elif short := shortfall(each * self.count * teams.number, run.ranks):
                        self.fault = (
                            f"the first {self.harvest.number:,} tuples leave only {format_bytes(short[1])} of memory; "
                            + remedy[0].lower()
                            + remedy[1:-1]
                        )
                    if self.fault:
                        break
        chosen = run.ranks.decide(lambda: self.selection.chosen(self.harvest.table.tuples))
        return self.harvest.result(chosen, self._certificate(len(chosen)))

    def _certificate(self, number: int) -> Certificate:
        if self.fault:
            return Certificate(NONE, self.fault)
        if not self.selection.bounded and number < self.selection.count:
            return Certificate(NONE, f"only {number:,} finite tuples were found; ask for fewer")
        sure = "counts by inertia" if self.kind == PROOF else "a test of its whole region"
        return Certificate(self.kind, f"{len(self.cover.balls)} slices cover the region, each complete by {sure}")

    def _points(self, values: Array) -> Array:
        offsets = (values - self.origin)[:, self.selection.target.given]
        return offsets.real if self.real else np.hstack([offsets.real, offsets.imag])

    def _target_at(self, centre: Array) -> Target:
        given, point = self.selection.target.given, self.origin.astype(complex)
        point[given] += centre if self.real else centre[: given.sum()] + 1j * centre[given.sum() :]
        return Target(real_if_exact(point), given)

    def _places(self, most: int) -> list[Place]:
        """For a count, the window grows until it holds enough."""
        tuples, selection = self.harvest.table.tuples, self.selection
        known, height = self._points(tuples.values), np.linalg.norm(selection.target.point - self.origin)
        needed = selection.radius(tuples.values) + TRUST * selection.target.blur(tuples.errors).max(initial=0)
        needed = float(np.sqrt(max(0, needed - height) * (needed + height)))
        if selection.bounded or not self.cover.balls:
            return self.cover.places(needed, known, most)
        if needed == np.inf and (onwards := self.cover.along_the_spectrum(LARGEST, most)):
            return onwards
        self._sought = self._sought if needed == np.inf else needed
        while not (places := self.cover.places(min(needed, self._sought), known, most)) and self._sought < needed:
            inside = int((np.linalg.norm(known, axis=1) <= self._sought).sum())
            self._gained = (inside, self._sought) if inside > self._gained[0] else self._gained
            if self._sought > min(_BARREN * self._gained[1], LARGEST) > 0:
                break
            growth = 1.05 * (selection.count / max(inside, 1)) ** (1 / selection.target.order)
            self._sought = self._sought * min(max(growth, 1.2), 8) or self.cover.balls[0].radius
        return places

    def _searched(self, place: Place, staff: Staff) -> list[Slice]:
        """A ball about the place, and its mirror image. Collective on the team."""
        target, size = self._target_at(place.centre), self.request.sizes.size
        reach = min(place.clear, 1.1 * (float(np.linalg.norm(place.centre)) + self.selection.reach))
        count = min(size, self.count if place.clear == np.inf or self.real else _FEW)
        while True:
            selection = Selection(target, count, np.inf if self.real else reach)
            driver = Driver(self.asked, staff.run, self.method)
            found = driver.find(replace(staff.request, selection=selection))
            found = found.take(np.flatnonzero(np.isfinite(found.tuples.values).all(1)))
            distances, crowded = target.distances(found.tuples.values), count == len(found.tuples) < size
            limit = float(distances.max()) if crowded else min(selection.reach, LARGEST)
            radius = cut(distances, TRUST * target.blur(found.tuples.errors), limit)
            # Otherwise most of them tie for the last place, and the cover could never get past those.
            if fault_of(found) or not crowded or staff.run.ranks.broadcast(2 * (distances < radius).sum() >= count):
                break
            count = min(size, 2 * count)
        outcome = _Outcome(Ball(place.centre, radius), crowded, _verdict(found, target))
        slices = [Slice(replace(found, verdict=found.certificate), outcome)]
        if self.mirrored and not target.real:
            image = place.centre * np.repeat([1, -1], target.order)
            mirrored = replace(slices[0].found, tuples=_conjugates(found.tuples))
            slices.append(Slice(mirrored, replace(outcome, ball=Ball(image, radius))))
        return slices

    def _owned(self, piece: Slice) -> Array:
        outcome: _Outcome = piece.extent
        if not outcome.certificate.holds:
            self.fault = self.fault or outcome.certificate.account
            return np.empty(0, int)
        self.kind = self.kind if outcome.certificate.kind == PROOF else EVIDENCE
        points = self._points(piece.found.tuples.values)
        owned = outcome.ball.holds(points)
        for earlier in self.cover.balls:
            owned &= ~earlier.holds(points)
        self.cover.add(outcome.ball, points if outcome.crowded else points[:0])
        return np.flatnonzero(owned)

    def _state(self) -> dict[str, Any]:
        balls = np.array([[ball.radius, *ball.centre] for ball in self.cover.balls])
        return (
            {"balls": balls, "fronts": self.cover.fronts, "kind": self.kind, "count": self.count} if len(balls) else {}
        )

    def _resume(self) -> None:
        saved = self.run.checkpoint.load(NAME)
        if saved is not None and "balls" in saved.small and self.harvest.resume(saved):
            self.cover.balls = [Ball(row[1:], float(row[0])) for row in saved.small["balls"]]
            self.cover.fronts, self.kind = saved.small["fronts"], saved.small["kind"]
            self.count = self.cover.count = saved.small["count"]


def _verdict(found: Found, target: Target) -> Certificate:
    if found.reduction == "least-squares":
        return Certificate(
            NONE,
            "the least-squares reduction depends on the target, so slices do not fit together; ask for fewer tuples",
        )
    fault = fault_of(found)
    return Certificate(NONE, f"in the slice about {target}, {fault}") if fault else found.certificate


def _conjugates(tuples: Tuples) -> Tuples:
    return replace(tuples, homogeneous=tuples.homogeneous.conj(), vectors=[x.conj() for x in tuples.vectors])
