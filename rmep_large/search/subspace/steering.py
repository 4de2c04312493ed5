"""Carries out the growth of the bases, within their limits, and reports and saves after each step."""

import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from ...arrays import EPS, Array, adjoint
from ...certify.zone import Zone
from ...core.method import Request
from ...core.results import Progress
from ...core.tuples import Tuples
from ...parallel.crew import Crew
from ...parallel.threads import single_thread
from . import growth
from .bases import Bases
from .projection import Projection, leading, padded
from .tracking import Pulse

T = TypeVar("T")

SMALL = 40
"""An equation up to this order costs less as a whole than the test of a smaller basis would."""
FILLABLE = 3000
"""An equation up to this order can be projected on the whole space when no smaller basis will do."""
_MOST_STEPS = 600
# A restart costs convergence, so it waits until a basis has this many vectors, or its long ones this many entries.
_RESTART_WIDTH, _RESTART_ENTRIES = 400, 10**8
# Each move gains six digits. This many cross the range of a double twice, and more would not help.
_MOST_MOVES = 6
# Krylov steps before the first estimate.
_FIRST_STEPS = 8
# The most seconds between two reports, where the work can be paused.
_SILENCE = 1.0


class Unfinished(Exception):
    """The search cannot finish. The message says why."""


class Skewed(Exception):
    """Some equations are far from normal, and the search should begin again with their columns scaled."""

    def __init__(self, which: list[bool]) -> None:
        self.which = which


class Steering:
    """All methods are collective."""

    def __init__(self, bases: Bases, request: Request) -> None:
        self.bases, self.run, self.count = bases, bases.run, request.selection.count
        self.block = max(6, self.count // 6)
        """The most directions that one step adds for convergence."""
        self.progress = Progress("subspace", 0, 0, self.count)
        self._widest = _widest(request)
        self._steps = self._moves = 0
        self._left = np.full(bases.k, np.inf)
        """The condition of each equation at the shift that it last left."""

    def decide(self, work: Callable[..., T], *arguments: Any) -> T:
        """Work on coordinates alone, done on one rank for all."""
        with single_thread():
            return self.run.ranks.decide(lambda: work(*arguments))

    def decide_at_length(self, work: Callable[[Pulse], T]) -> T:
        """The same for work that may take long. It calls a pulse, at which all ranks now and then report and save."""
        crew, last = Crew(self.run.ranks, {}), time.monotonic()

        def pulse() -> None:
            nonlocal last
            if time.monotonic() - last > _SILENCE:
                if crew.perform("report"):
                    raise Unfinished(self.run.checkpoint.stop_message)
                last = time.monotonic()

        with single_thread():
            return crew.lead(lambda: work(pulse), report=self._report)

    def for_each(self, work: Callable[..., T], *lists: Iterable[Any]) -> list[T]:
        """``work`` on each projection and its entries of the lists."""
        return self.decide(lambda: list(map(work, self.bases.projections, *lists)))

    def begin(self) -> None:
        """Fill the small equations, and take a few Krylov steps from a random vector in the others."""
        bases = self.bases
        bases.fill([projection.n <= SMALL for projection in bases.projections])
        bases.sample([int(not projection.size) for projection in bases.projections])
        if not all(projection.size for projection in bases.projections):
            raise Unfinished("an equation has no parameter in it, so there are no finite tuples")
        while any(short := [p.size < min(p.n, _FIRST_STEPS) for p in bases.projections]) and self.explore(short):
            pass

    def explore(self, which: Sequence[bool]) -> bool:
        """Double some bases, with no zone to guide them. False once they hold the ranges of the G_s."""
        bases = self.bases
        directions = self.for_each(lambda p, wanted: growth.onwards(p, None, p.size * wanted, 1), which)
        stalled = [
            w and not p.whole and not d.size for w, p, d in zip(which, bases.projections, directions, strict=True)
        ]
        if self.move_if(lambda p, stall: growth.if_drowned(p) if stall else None, stalled, tuples=None):
            return True
        if any(block.size for block in directions):
            self.grow(directions, 2, None, None)
            return True
        self.step()
        return bases.sample([p.size * stall for p, stall in zip(bases.projections, stalled, strict=True)])

    def move_if(self, better: Callable[..., Array | None], arguments: Iterable[Any], tuples: Tuples | None) -> bool:
        """Factorize again where ``better`` gives a shift, and begin anew from the vectors of the tuples found."""
        bases, shifts = self.bases, self.for_each(better, arguments)
        # Far from normality G is as large at any shift nearby, so an equation that the last move did not help stays.
        conditions = np.array([projection.condition for projection in bases.projections])
        shifts = [shift if helped else None for shift, helped in zip(shifts, 2 * conditions < self._left, strict=True)]
        if self._moves == _MOST_MOVES or all(shift is None for shift in shifts):
            return False
        self._moves += 1
        self._left = np.where([shift is None for shift in shifts], self._left, conditions)
        vectors = [np.eye(p.size, 0) for p in bases.projections] if tuples is None else tuples.vectors
        whole = [projection.whole for projection in bases.projections]
        bases.move(shifts, self.for_each(lambda p, y: leading(padded(y, p.size), p.real, floor=1e3 * EPS), vectors))
        bases.fill(whole)
        bases.sample([int(shift is not None and not full) for shift, full in zip(shifts, whole, strict=True)])
        self.step()
        self.begin()
        return True

    def require_balance(self, zones: Sequence[Zone]) -> None:
        which = self.for_each(
            lambda p, zone, can: can and growth.is_skewed(p, zone), zones, self.bases.shifter.can_balance
        )
        if any(which):
            raise Skewed(which)

    def grow(
        self, directions: list[Array], by: float, zones: Sequence[Zone] | None, tuples: Tuples | None
    ) -> Tuples | None:
        """Expand, and go on along the same Krylov sequences until each basis is so many times as large.

        Returns the tuples in the coordinates that the bases then have.
        """
        bases, goals = self.bases, [by * projection.size for projection in self.bases.projections]
        while any(block.size for block in directions):
            bases.expand(directions)
            sizes = zip(directions, bases.projections, goals, strict=True)
            latest = [block.shape[1] * (projection.size < goal) for block, projection, goal in sizes]
            directions = self.for_each(growth.onwards, zones or [None] * bases.k, latest, latest)
        bases.fill([p.n <= FILLABLE and 2 * p.size > p.n for p in bases.projections])
        for i in range(bases.k) if zones else ():
            tuples = self._restarted(i, zones[i], tuples)  # type: ignore[index]
        self.step()
        return tuples

    def _restarted(self, i: int, zone: Zone, tuples: Tuples | None) -> Tuples | None:
        projection: Projection = self.bases.projections[i]
        if projection.whole or projection.size < min(_RESTART_WIDTH, _RESTART_ENTRIES // projection.n):
            return tuples
        vectors = None if tuples is None else padded(tuples.vectors[i], projection.size)
        keep = self.decide(growth.to_keep, projection, zone, vectors, max(2 * self.block, projection.size // 8))
        if keep is None:
            return tuples
        self.bases.restart(i, keep)
        if tuples is None:
            return None
        return replace(tuples, vectors=[adjoint(keep) @ vectors if j == i else y for j, y in enumerate(tuples.vectors)])

    def step(self) -> None:
        """Report, save if that is due, and give up at a limit."""
        run = self.run
        run.iterations, self._steps = run.iterations + 1, self._steps + 1
        if self._report():
            raise Unfinished(run.checkpoint.stop_message)
        widest = max((p.size for p in self.bases.projections if not p.whole), default=0)
        if widest > self._widest or self._steps > _MOST_STEPS:
            raise Unfinished(
                f"{self._steps} steps and bases of {widest} vectors left the region around the target unchecked; "
                "move the target nearer to the tuples, or ask for fewer"
            )

    def _report(self) -> bool:
        """Returns whether a signal asks the search to end."""
        self.run.report(replace(self.progress, step=self.run.iterations))
        if self.run.checkpoint.due():
            self.bases.save()
        return self.run.checkpoint.stopping


def _widest(request: Request) -> int:
    """The width at which a basis is given up: where it has cost minutes, or a part of what a surer method will."""
    n, count = max(n for _, n in request.sizes.shapes), request.selection.count
    return min(600 + 3 * count, max(80 + 2 * count, n // 3) if request.has_fallback else n)
