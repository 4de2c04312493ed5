"""Where along the free parameters a tuple near the target could lie.

At a tuple every equation is singular. With f free parameters, branches of any f equations meet in a patch as the given
entries range over their ball. The patch is *contested* unless the ladder of some other equation clears it. It is enough
to try the sampled branches: the product of the equations' ρ has its poles there and nowhere else, so it is small
everywhere if its residues are. For f = 1 that is exact to first order in the radius. For more, the branches are known
by their tangents, on one line and along the edges of the cone in which the other equations' branches meet, and by
the slopes to which they bend far from those.
"""

from functools import partial
from itertools import combinations

import numpy as np
import scipy.linalg as sl

from ..arrays import EPS, Array, real_if_exact
from ..core.results import Progress
from ..core.selection import TIE, Selection, Target
from ..core.tuples import lengths
from ..linalg.stacked import inverted
from ..transform.shifted import Shifter
from .ladder import Ladder, first_rung, first_rungs, with_rung
from .planes import choices, meeting_points
from .zone import Patches

# Choices of branches that are tried for one set of equations.
_CHOICES = 4000
# Off its line a branch may leave its tangent by this share of its place.
_BEND = 0.3
# Edges that bend outwards by this much in all are still independent.
_WIDEST = 1.5
# Rounds of further rungs, each of which halves a distance at least. What they leave open stays contested.
_REFINEMENTS = 12
# A survey is repeated at most so often, if it contests places this many times as far as it must.
_REPEATS, _DEEP = 2, 30


class Survey:
    """The ladders of all equations. Making one, and every method that may add a rung, is collective."""

    def __init__(self, shifter: Shifter, selection: Selection, glance: bool = False) -> None:
        """A ``glance`` is only enough for ``has_tuples_at_base``."""
        self._shifter, self._selection, self._run = shifter, selection, shifter.run
        self._seeds = self._run.rng(8)
        self._off_line = (~selection.target.given).sum() > 1
        self._repeats = _REPEATS * self._off_line
        self._begin(glance)

    def _begin(self, glance: bool = False) -> None:
        shifter, target, seeds = self._shifter, self._selection.target, self._fresh_seeds()
        self._refinements = 0
        self.ladders = shifter.each(lambda i: first_rung(shifter, i, target.point, ~target.given, seeds[i], glance))
        if glance:
            return
        self.ladders = self._climbed(self.ladders)
        if self._off_line:
            self._look_along_edges()

    def _climbed(self, ladders: list[Ladder]) -> list[Ladder]:
        """Out to infinity."""
        while True:
            poles = self._run.ranks.decide(partial(_next_poles, ladders, self._shifter.real))
            if all(pole is None for pole in poles):
                return ladders
            ladders = self._with_rungs(ladders, poles)

    def _look_along_edges(self) -> None:
        """A plane that cuts the cone in which other equations' branches meet cuts an edge of it, away from the rest."""
        shifter, target, seeds = self._shifter, self._selection.target, self._fresh_seeds()
        edges = self._run.ranks.decide(
            lambda: [_edges(self.ladders, i, ~target.given, shifter.real) for i in range(len(seeds))]
        )
        begun = shifter.each(lambda i: first_rungs(shifter, i, target.point, edges[i], seeds[i]))
        sides = zip(*(self._climbed(list(ladders)) for ladders in zip(*begun, strict=True)), strict=True)
        self.ladders = self._run.ranks.decide(lambda: list(map(Ladder.with_strays, self.ladders, sides)))

    def contested(self, radius: float) -> Patches:
        """Every tuple within the radius lies in one of these.

        Far from normality a sample's slope can be wrong by chance, and off the line that contests far places. So if
        there are such, the survey is made again from other random starts, and kept if it contests far less.
        """
        patches = self._after_refinement(radius)
        while self._repeats and (depth := self._depth(patches)) > _DEEP:
            self._repeats, ladders = self._repeats - 1, self.ladders
            self._begin()
            again = self._after_refinement(radius)
            change = self._depth(again) / depth
            patches, self.ladders = (again, self.ladders) if change < 1 / 3 else (patches, ladders)
            self._repeats *= not 1 / 3 < change < 3  # What two surveys agree on is no chance.
        return patches

    def _depth(self, patches: Patches) -> float:
        """How many times as far as the nearest few the furthest patch reaches."""

        def depth() -> float:
            reaches = np.max([patches.reach(ladder.slope[None], ladder.base) for ladder in self.ladders], axis=0)
            return float(reaches.max() / (np.sort(reaches, axis=None)[: self._selection.count].max() or 1.0))

        return self._run.ranks.decide(depth) if len(patches) else 0.0

    def _after_refinement(self, radius: float) -> Patches:
        """Rungs are added where they may clear some patches."""
        while True:
            patches, poles = self._run.ranks.decide(lambda: _contested(self.ladders, self._selection.target, radius))
            self._refinements += 1
            if self._refinements > _REFINEMENTS or not self._add(poles):
                self._refinements -= 1
                return patches

    def demands(self, centre: Array, patches: Patches) -> Array:
        """How many branches of each equation lie as near a centre as each patch reaches: equations × patches."""
        return np.array(
            [
                ladder.population(
                    ladder.slope @ (centre - ladder.base), patches.reach(ladder.slope[None], centre)[:, 0]
                )
                for ladder in self.ladders
            ]
        )

    def branches_in(self, patches: Patches) -> Array:
        """About how many branches of each equation the patches hold."""
        counts = []
        for ladder in self.ladders:
            branches = ladder.branches
            places, spans = (
                (patches.centres - ladder.base) @ ladder.slope,
                np.linalg.norm(ladder.slope @ patches.chords, axis=1),
            )
            met = (np.abs(places[:, None] - branches.places) <= spans[:, None]).any(0)
            counts.append(branches.populations[met].sum())
        return np.array(counts)

    def best_centre(self) -> Array:
        """The target; or, if that is many branches away from the nearest tuples, a point among them."""
        centre = self._selection.target.point
        for _ in range(_REFINEMENTS):
            better = self._run.ranks.decide(lambda centre=centre: self._better_than(centre))  # type: ignore[misc]
            if better is None:
                break
            centre = better
            self._add([ladder.slope @ (centre - ladder.base) if ladder.rungs else None for ladder in self.ladders])
        return centre

    def has_tuples_at_base(self) -> bool:
        """Whether the nearest tuple seems to lie on branches that a shift at the target resolves at once."""

        def near() -> bool:
            demands = self.demands(self._selection.target.point, Patches.points(self._nearest()[:1]))
            return bool(demands.size and demands.max() <= self.ladders[0].steps / 2)

        return self._run.ranks.decide(near)

    def _nearest(self) -> Array:
        target, planes = self._selection.target, [ladder.planes for ladder in self.ladders]
        values = meeting_points(planes, list(choices([columns.shape[1] for columns in planes], _CHOICES)))
        values = values[np.argsort(target.distances(values) + TIE * lengths(values))[: self._selection.count]]
        return values[np.isfinite(values).all(1)]

    def _better_than(self, centre: Array) -> Array | None:
        target, values = self._selection.target, self._nearest()
        if not len(values):
            return None
        middle = np.median(values.real, axis=0) + (0 if self._shifter.real else 1j * np.median(values.imag, axis=0))
        middle = np.where(target.given, target.point, middle)
        here, there = (self.demands(point, Patches.points(values)).max(0) for point in (centre, middle))
        # A basis costs about a rung's steps before it holds anything, so a few branches more are not worth a move.
        return middle if here.min() > 2 * there.max() + len(self.ladders[0].rungs[0].branches) / 2 else None

    def _add(self, poles: list[complex | None]) -> bool:
        if all(pole is None for pole in poles):
            return False
        self.ladders = self._with_rungs(self.ladders, poles)
        return True

    def _with_rungs(self, ladders: list[Ladder], poles: list[complex | None]) -> list[Ladder]:
        seeds, shifter, run = self._fresh_seeds(), self._shifter, self._run

        def extended(i: int) -> Ladder:
            pole = poles[i]
            if pole is None:
                return ladders[i]
            return with_rung(ladders[i], shifter, i, real_if_exact(np.array([pole]))[0], seeds[i])

        run.report(Progress("survey", run.iterations, wanted=self._selection.count))
        return shifter.each(extended)

    def _fresh_seeds(self) -> list[int]:
        return self._seeds.integers(2**62, size=len(self._shifter.lengths)).tolist()


def _next_poles(ladders: list[Ladder], real: bool) -> list[complex | None]:
    return [ladder.next_pole(real) for ladder in ladders]


def _edges(ladders: list[Ladder], i: int, free: Array, real: bool) -> Array:
    """Of the cone in which the branches of other equations meet, as many of those as there are free parameters."""
    slopes = np.array([ladder.slope[free] for ladder in ladders])
    units = np.abs(slopes).max(axis=0)
    slopes = slopes / np.where(units > 0, units, 1)
    # The equation itself is taken only if the others do not span the free parameters.
    weights = np.where(np.arange(len(slopes)) == i, np.sqrt(EPS), 1)
    sources = sl.qr(slopes.T * weights, pivoting=True, mode="r")[1][: free.sum()]
    sides = np.array([ladders[j].side for j in sources])
    moves = np.zeros((free.sum(), len(free)), complex)
    moves[:, free] = inverted(slopes[None, sources])[0].T / np.where(units > 0, units, 1)
    moves *= np.copysign(1, sides.real)[:, None] if real else sides[:, None]
    # Along an edge one equation's place rises. The others' stay at their lowest branches, which bend outwards.
    rates = [(ladders[j].asymptotes(free) @ moves.T / side).real for j, side in zip(sources, sides, strict=True)]
    bends = np.array([(rate / np.maximum(rate[:, [j]], EPS)).max(axis=0, initial=0) for j, rate in enumerate(rates)]).T
    edges = real_if_exact(np.where(np.eye(len(moves)), 1, -np.minimum(bends, _WIDEST / len(moves))) @ moves)
    return (edges.real if real else edges) / np.abs(edges).max(axis=1, keepdims=True)


def _contested(ladders: list[Ladder], target: Target, radius: float) -> tuple[Patches, list[complex | None]]:
    """The contested patches, and for each equation the furthest place at which a further rung may clear one."""
    k, free = len(ladders), int((~target.given).sum())
    parts, doubtful = [], [[np.empty(0)] for _ in ladders]
    for sources in combinations(range(k), free):
        patches, widths = _meetings([ladders[i] for i in sources], target, radius)
        for i in sorted(set(range(k)) - set(sources)):
            on_branch, unclear = _tested(ladders[i], patches, ~target.given)
            doubtful[i].append((patches.centres[unclear] - target.point) @ ladders[i].slope)
            patches, widths = patches.take(on_branch | unclear), widths[on_branch | unclear]
        parts.append(Patches(patches.centres, np.concatenate([patches.chords, widths], axis=2)))
    poles = [_off_spectrum(ladder, np.concatenate(places)) for ladder, places in zip(ladders, doubtful, strict=True)]
    return Patches.join(parts), poles


def _meetings(ladders: list[Ladder], target: Target, radius: float) -> tuple[Patches, Array]:
    """Where sampled branches of these equations meet; and chords for the unsampled branches that each stands for."""
    picks = choices([len(ladder.all_branches) for ladder in ladders], _CHOICES)
    chosen = [ladder.all_branches.take(pick) for ladder, pick in zip(ladders, picks, strict=True)]
    slopes = np.stack([branches.slopes for branches in chosen], axis=1)
    places, widths = (np.column_stack([vars(branches)[name] for branches in chosen]) for name in ("places", "widths"))
    moves = np.zeros((len(places), len(target.given), len(ladders)), slopes.dtype)
    if len(places):
        moves[:, ~target.given] = inverted(slopes[:, :, ~target.given])
    chords = radius * (np.eye(len(target.given))[:, target.given] - moves @ slopes[:, :, target.given])
    return Patches(target.point + np.einsum("ckf,cf->ck", moves, places), chords), moves * widths[:, None]


def _tested(ladder: Ladder, patches: Patches, free: Array) -> tuple[Array, Array]:
    """Whether each patch meets a sampled branch; and, of the others, whether it leaves what the ladder has cleared."""
    branches, offsets = ladder.all_branches, patches.centres - ladder.base
    spans = np.linalg.norm(branches.slopes @ patches.chords, axis=2)
    misses = np.abs(offsets @ branches.slopes.T - branches.places)
    off_line, own = free.sum() > 1, ladder.branches.places
    on_branch = (misses <= spans + off_line * _BEND * np.abs(branches.places)).any(1)
    for slope in ladder.asymptotes(free) if off_line else ():
        on_branch |= (np.abs((offsets @ slope)[:, None] - own) <= _BEND * np.abs(own)).any(1)
    places, spans = offsets @ ladder.slope, np.linalg.norm(ladder.slope @ patches.chords, axis=1)
    clear = ~on_branch
    for side in (0, 1, -1, 1j, -1j):
        # The bound changes little over a patch that is small beside its distance from the spectrum.
        which = clear & (side == 0 or 10 * spans > misses.min(axis=1, initial=np.inf))
        clear[which] = ladder.clears(places[which] + side * spans[which])
    return on_branch, ~clear & ~on_branch


def _off_spectrum(ladder: Ladder, places: Array) -> complex | None:
    """The furthest of these places that is neither among the sampled branches nor nearer a pole than those."""
    branches = ladder.branches
    if not len(branches):
        return None
    gaps = np.abs(places[:, None] - branches.places)
    to_pole = np.abs(places[:, None] - [rung.pole for rung in ladder.rungs]).min(1)
    apart = (gaps > 2 * branches.widths).all(1) & (to_pole > gaps.min(1)) & ~ladder.clears(places)
    return places[apart][np.abs(places[apart]).argmax()] if apart.any() else None
