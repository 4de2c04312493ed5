"""The nearest tuples of a small problem with f free parameters, however its branches bend.

With the given parameters fixed at the target, f of the equations are a problem of their own in the free ones, whose
tuples are all computed. Through each passes a sheet on which those equations stay singular. The other equations are
solved on its tangent space, which errs by the square of the distance from the target. That error is measured for each
sheet, and the search gives way to another if it could hide a tuple.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import combinations

import numpy as np

from ...arrays import TINY, Array, generic, real_if_exact
from ...certify.regularity import require_regular
from ...core.results import Progress
from ...core.run import Run
from ...core.selection import LARGEST, TIE, Selection, Target
from ...core.square import Square, combine
from ...core.tuples import Tuples, lengths
from ...core.weights import point_of, weights_at
from ...errors import SingularProblem
from ...linalg.stacked import inverted
from ...parallel.ranks import Ranks
from ...refine import newton
from ..dense import all_tuples, dense_seconds
from .frame import Frame, moves_by, nearest_meetings, nearest_rough
from .projection import Projection

# The seconds of one small eigendecomposition, and those for each cube of its order.
_PER_POINT, _PER_CUBE = 5e-4, 3e-8
_LONGEST = 120
# So many estimates are refined for each wanted tuple. Their errors are trusted to within the second factor.
_CANDIDATES, _WIDER = 10, 2
_GRID = 10_000
# An estimate whose doubt is a larger share of its step may lead Newton's method to another tuple.
_NEWTON = 0.5


def elimination_seconds(projections: Sequence[Projection], target: Target) -> float:
    """Infinite if it does not apply, or would take minutes."""
    sizes, free = sorted(projection.size for projection in projections), int((~target.given).sum())
    points, real = math.prod(sizes[:free]), target.real and all(projection.real for projection in projections)
    seconds = dense_seconds(points, real) + points * sum(_PER_POINT + _PER_CUBE * n**3 for n in sizes[free:])
    return seconds if free and seconds < _LONGEST else np.inf


def nearest_by_elimination(
    square: Square, selection: Selection, run: Run, refine: Callable[[Tuples], Tuples]
) -> Tuples | None:
    """Refined tuples; None if the tangents prove too poor to rank them."""
    target = selection.target
    sources, points = next(_solved_subproblems(square, target, run), ((), None))
    if points is None:
        return None
    others = [i for i in range(square.k) if i not in sources]
    sheets = []
    for j, (centre, tangent) in enumerate(zip(*_tangents(square, sources, points, target), strict=True)):
        run.report(Progress("elimination", j))
        sheets.append(_Sheet.of([square.terms[i] for i in others], centre, tangent, ~target.given))

    def estimates(meetings: Sequence[tuple[Array, Array]]) -> Tuples:
        """From the choices of branches on each sheet, and their steps."""
        parts = []
        for j, (sheet, (picks, steps)) in enumerate(zip(sheets, meetings, strict=True)):
            vectors = {i: frame.vectors[:, pick] for i, frame, pick in zip(others, sheet.frames, picks, strict=True)}
            vectors |= {i: x[:, [j] * len(steps)] for i, x in zip(sources, points.vectors, strict=True)}
            values = sheet.centre + steps @ sheet.tangent.T
            parts.append(Tuples.rough(point_of(values), [vectors[i] for i in range(square.k)]))
        return Tuples.join(parts)

    most = _CANDIDATES * selection.count
    rough = estimates([sheet.meetings(most)[:2] for sheet in sheets])
    rim = np.sort(np.r_[target.distances(rough.values), np.inf])[min(most, len(rough))]
    rough = rough.take(nearest_rough(rough.values, target, most))
    tuples = refine(rough)
    before, after = target.distances(rough.values), target.distances(tuples.values)
    radius = selection.radius(tuples.values[tuples.settled])
    tie = TIE * lengths(rough.values).max(initial=0)
    # The error of an estimate grows with the distance, so those of the wanted tuples bound that of any like them.
    moves = target.blur(np.abs(tuples.values - rough.values))[np.minimum(before, after) <= radius]
    reach = radius + _WIDER * moves.max(initial=0)
    if not tuples.settled[before <= reach].all() or reach > rim + tie:
        return None
    if tie < radius < np.inf:
        # But a sheet or a branch may bend far more than theirs, as it does near a point where two of them join.
        for sheet, bend in zip(sheets, _bends(square, sources, points, sheets, target, radius), strict=True):
            run.report(Progress("elimination", len(sheets)))
            _, steps, bounds = sheet.meetings(most, partial(sheet.doubt, bend, radius))
            distances = lengths(steps)
            if (
                (bounds < radius - tie) & ((distances > rim + tie) | (distances - bounds > _NEWTON * distances + tie))
            ).any():
                return None
    tuples = tuples.take(tuples.settled)
    return tuples.take(selection.chosen(tuples))


@dataclass(frozen=True, eq=False)
class _Sheet:
    """The other equations on the points centre + tangent · t."""

    centre: Array
    tangent: Array
    frames: list[Frame]
    free_slopes: list[Array]
    """Of each one's planes, by the free parameters."""

    @classmethod
    def of(cls, equations: Sequence[Array], centre: Array, tangent: Array, free: Array) -> "_Sheet":
        line, frames, free_slopes = 2 + generic(len(equations)), [], []
        for terms in equations:
            G = inverted(combine(terms, weights_at(point_of(centre)))[None])[0] @ terms[1:]
            along = real_if_exact(combine(G, tangent.T))
            theta, Y = np.linalg.eig(combine(along, line))
            order = np.argsort(-np.abs(theta), kind="stable")[: np.count_nonzero(theta)]
            theta, left, Y = theta[order], inverted(Y[None])[0][order], Y[:, order]
            H = np.diag(theta)[None] / line if len(line) == 1 else left @ along @ Y
            frames.append(Frame(np.zeros(len(line)), theta, Y, H, np.zeros(len(theta))))
            free_slopes.append(np.einsum("jn,snj->sj", left, G[free] @ Y))
        return cls(centre, tangent, frames, free_slopes)

    def meetings(self, most: int, doubt: Callable[[Array, Array], Array] | None = None) -> tuple[Array, Array, Array]:
        """The choices of branches with the shortest steps t, those steps, and their lengths less the doubt."""
        planes = [frame.planes for frame in self.frames]
        return nearest_meetings(planes, Target.of(None, len(planes)), most, _GRID, doubt)

    def doubt(self, bend: Array, radius: float, picks: Array, steps: Array) -> Array:
        """How far each step may be from a tuple within the radius, where the sheet is ``bend`` off its tangent."""
        shrink = np.minimum(1, radius / np.maximum(lengths(steps), TINY))
        share = np.minimum(1, lengths(steps) / radius) ** 2
        widths = [
            frame.thickness(pick, steps * shrink[:, None]) + _WIDER * share * (bend @ np.abs(slopes[:, pick]))
            for frame, slopes, pick in zip(self.frames, self.free_slopes, picks, strict=True)
        ]
        return lengths(moves_by(widths, [frame.planes for frame in self.frames], picks))


def _bends(
    square: Square, sources: Sequence[int], points: Tuples, sheets: Sequence[_Sheet], target: Target, radius: float
) -> Array:
    """How far the free parameters of each sheet are from its tangent, at the radius."""
    step = np.exp(1j * np.arange(1, target.order + 1) ** 2) * radius / np.sqrt(target.order)
    guesses = np.array([sheet.centre + sheet.tangent @ step for sheet in sheets])
    part, guesses = (
        _fixed_at(square, sources, Target(guesses[0] * target.given, target.given)),
        guesses[:, ~target.given],
    )
    moved = newton.refine(part, Tuples.rough(point_of(guesses), points.vectors), Ranks())
    # Where Newton's method has not settled, its errors say how far the sheet may be.
    return np.minimum(np.abs(moved.values - guesses) + moved.errors, LARGEST)


def _solved_subproblems(square: Square, target: Target, run: Run) -> Iterator[tuple[tuple[int, ...], Tuples]]:
    """The smallest sets of equations that determine the free parameters, with their finite tuples."""
    free = ~target.given
    sets = sorted(combinations(range(square.k), free.sum()), key=lambda S: math.prod(square.sizes[i] for i in S))
    for sources in sets:
        size = math.prod(square.sizes[i] for i in sources)
        if dense_seconds(size, square.real) > _LONGEST:
            return
        part = _fixed_at(square, sources, target)
        try:
            require_regular(part, run.rng(3), at_infinity=True)
        except SingularProblem:
            continue
        points = all_tuples(part, run)
        # Where one is infinite, the sheet may come in from there within the radius.
        if points.settled.all() and np.isfinite(points.values).all():
            yield sources, points


def _fixed_at(square: Square, sources: Sequence[int], target: Target) -> Square:
    weights, free = weights_at(point_of(target.point)), np.r_[False, ~target.given]
    terms = [np.concatenate([combine(square.terms[i], weights)[None], square.terms[i][free]]) for i in sources]
    return Square(terms, square.scales[~target.given])


def _tangents(square: Square, sources: Sequence[int], points: Tuples, target: Target) -> tuple[Array, Array]:
    """Each point with all its parameters, and how those change along its sheet with each of the given ones."""
    lefts, given = newton.linearized(_fixed_at(square, sources, target), points)[0], target.given
    pairs = zip(sources, lefts, points.vectors, strict=True)
    slopes = np.stack([np.einsum("nc,snc->cs", y.conj(), square.terms[i][1:] @ x) for i, y, x in pairs], axis=1)
    centres, tangents = (
        np.tile(target.point + 0j, (len(points), 1)),
        np.zeros((len(points), square.k, given.sum()), complex),
    )
    centres[:, ~given], tangents[:, given] = points.values, np.eye(given.sum())
    tangents[:, ~given] = -inverted(slopes[:, :, ~given]) @ slopes[:, :, given]
    return centres, tangents
