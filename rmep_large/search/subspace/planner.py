"""The decisions of the subspace method: what the bases hold now, and what to add next. No long vector is touched."""

from dataclasses import dataclass, field, replace

import numpy as np

from ...arrays import EPS, Array, adjoint
from ...core.selection import Target
from ...core.tuples import lengths
from .coverage import SPECTRAL_REACH, WITNESSES, Coverage, ball, strip, unknown
from .probe import Probe
from .projection import Projection, leading
from .ritz import Ritz, follow
from .search import locate
from .tangents import Tangents

DEFAULT_TOLERANCE = 1e-10
# A residual cannot usefully go below rounding, nor below this share of the worst error of a solve.
_SMALLEST_RESIDUAL, _NOISE = 2e-15, 1e-2
# Rounding the matrices themselves leaves residuals of ε κ(T); by default it is enough to get far below that.
_DATA_ROUNDING, _COARSEST = 1e-4 * EPS, 1e-8
# While wanted tuples have larger residuals than this they may still change places, and are searched for afresh.
_STABLE = 0.03
# Spare tuples converge at least this far, and until they are clearly further away than the wanted ones.
_SPARE_RESIDUAL = 1e-3
# One step expands by the residual directions within this factor of the largest.
_SHARE = 1e-2
# Steps after which the tuples are searched for, and the other test tried, even though coverage is not reached.
_PATIENCE = 8
# Until coverage is reached, the search is repeated whenever the bases have grown by this factor.
_REGROWN = 1.6
_RETEST = 5
# A restart keeps the directions that could come within this many search radii.
_KEPT_REACH = 3
# However large its error, a tuple further than this share of its size is not on the target.
_ON_TARGET = 1e-3
# The last search takes more spare tuples, up to a limit, until they reach this far beyond the wanted ones.
_SPARE_REACH = 1.1
# Spare tuples beyond this many radii need not converge: in a dense part of the spectrum they never would.
_COMPETING = 1.5


@dataclass(frozen=True, eq=False)
class Step:
    """What to do to one equation's basis, in this order."""

    keep: Array | None = None
    """Restart with V · keep."""
    fill: bool = False
    directions: Array | None = None
    samples: int = 0


@dataclass
class Planner:
    target: Target
    count: int
    tol: float | None
    seed: int
    patient: bool = True
    """False when another method stands by, so that no search is spent on bases that do not cover the region."""
    ritz: Ritz | None = None
    coverage: list[Coverage] = field(default_factory=list)
    test: str = ""
    radius: float = np.inf
    fault: str = ""
    idle_rounds: int = 0
    setbacks: int = 0
    _more_spares: int = 0
    _probes: list[Probe] = field(default_factory=list)
    _searched_size: int = 0
    _witnessed: bool = False
    _only_probing: bool = False
    _rounds: int = 0

    @property
    def spare_count(self) -> int:
        return self.count + max(4, self.count // 5) + self._more_spares

    @property
    def block(self) -> int:
        return max(6, self.count // 6)

    @property
    def covered(self) -> bool:
        return bool(self.coverage) and not any(cover.growth.shape[1] for cover in self.coverage)

    def forget(self) -> None:
        """The bases were rebuilt, so coordinates and evidence are void."""
        self.ritz, self.coverage, self._probes, self._witnessed = None, [], [], False

    def assess(self, projections: list[Projection]) -> bool:
        """Update the tuples and the coverage. True when the wanted tuples have converged and none can be missing."""
        probed = bool(self._probes) and all(probe.finished for probe in self._probes)
        if self._only_probing and not probed:
            return False
        self._rounds, self._only_probing = self._rounds + 1, False
        whole = all(p.size == p.n for p in projections)
        searched = self._update_tuples(projections, whole)
        if self.ritz is None:
            return False
        converged = self._converged(projections)
        # Coverage seldom lapses while tuples merely converge, and testing it costs as much as the rest of a step.
        if searched or converged or whole or not self.covered or self._rounds % _RETEST == 0:
            self._cover(projections)
        if not (whole or (self.covered and converged and probed)):
            self._only_probing = self.covered and converged and bool(self._probes)
            return False
        previous, before = self.ritz, self.ritz.tuples.take(slice(self.count))
        self._search(projections, thorough=True)
        if self.fault and len(self.ritz) < len(before):
            self.ritz = previous  # The search itself failed, and would fail again.
            return True
        while self._spares_end_early():
            self._more_spares += self.spare_count // 2
            self._search(projections, thorough=True)
        if whole or (before.matches(self.ritz.tuples.take(slice(self.count))) and self._converged(projections)):
            return True
        self.setbacks += 1
        self._cover(projections)
        return False

    def _update_tuples(self, projections: list[Projection], whole: bool) -> bool:
        """Follow the tuples into the larger bases, or search for them afresh. True if there was a search."""
        if self.ritz is None:
            self._cover(projections)
            wide = min(p.size for p in projections) > 2 * self.block + self.count
            # A search before the relevant directions are resolved would only have to be repeated.
            overdue = (wide or self._rounds > _PATIENCE) and (self.patient or self.target.whole)
            if not (self.covered or whole or overdue or self.idle_rounds):
                return False
        else:
            followed = follow(projections, self.ritz.tuples)
            stable = self._stable and len(followed) >= self.count and followed.settled[: self.count].all()
            same = stable and len(followed) == len(self.ritz) and self.ritz.sizes.max() < _SPARE_RESIDUAL * 10
            self.ritz = Ritz.judged(projections, followed, self.target, self.ritz.gains if same else None)
            if stable and (self.covered or sum(p.size for p in projections) <= _REGROWN * self._searched_size):
                return False
            self._cover(projections)
        self._search(projections, thorough=False)
        return True

    @property
    def _stable(self) -> bool:
        return self.ritz is not None and bool(self.ritz.sizes[:, : self.count].max(initial=0) <= _STABLE)

    def _spares_end_early(self) -> bool:
        """Whether the spare tuples end so near the wanted ones that the next, less accurate, could overtake."""
        assert self.ritz is not None
        if len(self.ritz) < self.spare_count or self.spare_count > 2 * self.count + 16 or self.test == "ties":
            return False
        distances = self.target.distances(self.ritz.tuples.values)
        return bool(distances[-1] < _SPARE_REACH * distances[self.count - 1])

    def _search(self, projections: list[Projection], thorough: bool) -> None:
        known = None if self.ritz is None else self.ritz.tuples
        tuples, self.fault = locate(
            self.coverage, known, self.target, self.count, self.spare_count, thorough, self.seed + 100 * self._rounds
        )
        lost = int((~tuples.settled & self._matter(tuples.values)).sum())
        if lost and not self.fault:
            self.fault = f"{lost} tuples near the target did not converge under refinement"
        ritz = Ritz.judged(projections, tuples, self.target)
        if known is None or not known.take(slice(self.count)).matches(ritz.tuples.take(slice(self.count))):
            self._probes = []  # What one probe brought in, another may bring again.
        self.ritz, self._searched_size = ritz, sum(p.size for p in projections)

    def _matter(self, values: Array) -> Array:
        """Which tuples are wanted, or near enough to compete. Coverage alone answers for what lies beyond."""
        distances = self.target.distances(values)
        last = np.sort(distances)[: self.count].max(initial=0)
        return distances <= (SPECTRAL_REACH if self.test == "spectral" else _COMPETING) * last

    def _cover(self, projections: list[Projection]) -> None:
        """Run the test that suits the target, and the other one if that keeps failing."""
        target, found, local = self.target, np.empty((0, len(projections))), False
        most = max(self.block, min(p.size for p in projections) // 4)
        if self.ritz is not None and len(self.ritz) >= self.count:
            found, errors = (
                self.ritz.tuples.values[: self.count],
                (self.ritz.tuples.errors + self.ritz.blur)[: self.count],
            )
            distances = target.distances(found)
            self.radius = float(distances.max())
            # No tuple is nearer than one on the target, and of those the smaller norms are wanted.
            slack = np.minimum(target.blur(errors), _ON_TARGET * lengths(found).max())
            local = target.whole or bool((distances <= slack).all())
            if local:
                radius = float(lengths(found - target.point).max())
                spectral = [
                    (self._rounds > _PATIENCE and p.size > 6 * self.block + 2 * self.count) or self.test == "spectral"
                    for p in projections
                ]
                self.coverage = [
                    ball(p, target.point, radius, most, s) for p, s in zip(projections, spectral, strict=True)
                ]
                self.test = (
                    "ties" if not target.whole else "spectral" if any(c.spectral for c in self.coverage) else "ball"
                )
                if self.covered or len(projections) == 1 or self._rounds < _PATIENCE or self._rounds % 4:
                    return
        tangents = Tangents(projections, target, self._witnessed)
        radius = max(tangents.radius(self.count), self.radius if len(found) else 0)
        if not np.isfinite(radius):
            self.coverage = self.coverage if local else [unknown(p, most) for p in projections]
        elif target.whole and not local:
            self.coverage = [ball(p, target.point, radius, most) for p in projections]
        else:
            spares = self.ritz.tuples.values[self.count :] if self.ritz is not None and len(found) else found
            strips = strip(projections, tangents, target, radius, found, spares, most)
            if not local or not any(cover.growth.shape[1] for cover in strips):
                self.coverage, self.test = strips, "strip"
                # Later bases add rough directions whose Ritz values mean little. Only credible ones can undo a pass.
                self._witnessed |= self.covered and len(found) > 0 and tangents.witnesses >= WITNESSES

    def _goals(self, projections: list[Projection]) -> Array:
        """The residual that each equation must reach for each tuple."""
        assert self.ritz is not None
        values, gains = self.ritz.tuples.values, np.maximum(self.ritz.gains, EPS**8) * len(projections)
        tol = self.tol or DEFAULT_TOLERANCE
        goals = tol * np.minimum(1, 0.25 * np.maximum(1, lengths(values)) / lengths(gains))
        clearance = ((self.target.distances(values) - self.radius) / (2 * self.target.blur(gains)))[self.count :]
        goals[self.count :] = np.clip(clearance, goals[self.count :], max(_SPARE_RESIDUAL, tol))
        goals[~self._matter(values) & (np.arange(len(goals)) >= self.count)] = np.inf
        floors = [
            np.maximum(
                _SMALLEST_RESIDUAL * (1 + np.abs(values - p.shift) @ p.norms),
                0 if self.tol else max(_NOISE * p.noise, min(_DATA_ROUNDING * p.condition, _COARSEST)),
            )
            for p in projections
        ]
        return np.maximum(goals, floors)

    def converged_flags(self, projections: list[Projection]) -> Array:
        assert self.ritz is not None
        whole = np.array([[p.size == p.n] for p in projections])
        return (whole | (self.ritz.sizes <= self._goals(projections))).all(0)

    def _converged(self, projections: list[Projection]) -> bool:
        return bool(self.converged_flags(projections).all())

    def steps(self, projections: list[Projection], samples: list[Array]) -> list[Step]:
        """The next expansion of each basis, by what coverage, convergence and the probe ask for."""
        if self._stable and not self._probes:
            self._probes = [Probe() for _ in projections]
        goals = None if self.ritz is None else self._goals(projections)
        steps = [self._step(i, p, samples[i], None if goals is None else goals[i]) for i, p in enumerate(projections)]
        busy = any(step.samples or (step.directions is not None and step.directions.size) for step in steps)
        self.idle_rounds = 0 if busy else self.idle_rounds + 1
        return steps

    def _step(self, i: int, projection: Projection, samples: Array, goals: Array | None) -> Step:
        wishes = [projection.Z[:, :0]]
        if not self._only_probing:
            if self.coverage[i].projection is projection:
                wishes.append(self.coverage[i].growth)
            if self.ritz is not None and goals is not None:
                open_ended = self.ritz.sizes[i] > goals
                weighted = self.ritz.residuals[i][:, open_ended] / goals[open_ended]
                wishes.append(leading(weighted, projection.real, floor=0.5, share=_SHARE, most=2 * self.block))
        directions = projection.new_directions(np.hstack(wishes))
        probe = self._probes[i] if self._probes else Probe(finished=True)
        if probe.finished:
            return Step(self._restart(i, projection, directions.shape[1]), directions=directions)
        if not probe.sampled:
            probe.sampled = True
            return Step(directions=directions, samples=1)
        following = probe.next_direction(projection, self.coverage[i], samples)
        return Step(directions=np.hstack([following, projection.new_directions(directions, following)]))

    def _restart(self, i: int, projection: Projection, growth: int) -> Array | None:
        """The part of V to keep, once V is much larger than what the tuples and the coverage need."""
        if self.ritz is None or not growth or projection.size < 10 * self.block + 20 or not self.covered:
            return None
        cover = self.coverage[i]
        if cover.projection is not projection:
            return None
        relevant = cover.ranked[:, : self.block + (0 if cover.spectral else int((cover.reach <= _KEPT_REACH).sum()))]
        if cover.spectral:
            relevant = np.hstack([relevant, cover.crossing(SPECTRAL_REACH).vectors])
        recent = np.eye(projection.size)[:, -growth:]
        keep = leading(np.hstack([self.ritz.tuples.vectors[i], relevant, recent]), projection.real, floor=1e-13)
        if projection.size < 1.5 * keep.shape[1] + 4 * self.block:
            return None
        vectors = [adjoint(keep) @ y if j == i else y for j, y in enumerate(self.ritz.tuples.vectors)]
        self.ritz = replace(self.ritz, tuples=replace(self.ritz.tuples, vectors=vectors))
        return keep
