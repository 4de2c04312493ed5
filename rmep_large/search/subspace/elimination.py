"""The nearest tuples of a small problem with f free parameters, however its branches bend.

With the given parameters fixed at the target, f of the equations are a problem of their own in the free ones, whose
tuples are all computed. Through each passes a sheet on which those equations stay singular. The other equations are
solved on its tangent space, which errs only by the square of the distance from the target.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from itertools import combinations

import numpy as np

from ...arrays import Array, generic, real_if_exact
from ...certify.planes import TIE
from ...certify.regularity import require_regular
from ...core.results import Progress
from ...core.run import Run
from ...core.selection import Selection, Target
from ...core.square import Square, combine
from ...core.tuples import Tuples, lengths
from ...core.weights import point_of, weights_at
from ...errors import SingularProblem
from ...linalg.stacked import inverted
from ...refine.newton import linearized
from ..dense import all_tuples, dense_seconds
from .frame import nearest_meetings, nearest_rough
from .projection import Projection

# The seconds of one small eigendecomposition, and those for each cube of its order.
_PER_POINT, _PER_CUBE = 5e-4, 3e-8
_LONGEST = 120
# So many estimates are refined for each wanted tuple. Their errors are trusted to within the second factor.
_CANDIDATES, _WIDER = 10, 2
_GRID = 10_000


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
    centres, tangents = _sheets(square, sources, points, target)
    parts = []
    for j, (centre, tangent) in enumerate(zip(centres, tangents, strict=True)):
        run.report(Progress("elimination", j))
        steps, own = _on_tangent([square.terms[i] for i in others], centre, tangent, _CANDIDATES * selection.count)
        vectors = dict(zip(others, own, strict=True)) | {
            i: np.repeat(x[:, [j]], len(steps), axis=1) for i, x in zip(sources, points.vectors, strict=True)
        }
        parts.append(Tuples.rough(point_of(centre + steps @ tangent.T), [vectors[i] for i in range(square.k)]))
    rough = Tuples.join(parts)
    chosen = nearest_rough(rough.values, target, _CANDIDATES * selection.count)
    rim = np.sort(np.r_[target.distances(rough.values), np.inf])[min(_CANDIDATES * selection.count, len(rough))]
    rough = rough.take(chosen)
    tuples = refine(rough)
    before, after = target.distances(rough.values), target.distances(tuples.values)
    radius = selection.radius(tuples.values[tuples.settled])
    # The error of an estimate grows with the distance, so those of the wanted tuples bound that of any nearer one.
    moves = target.blur(np.abs(tuples.values - rough.values))[np.minimum(before, after) <= radius]
    reach = radius + _WIDER * moves.max(initial=0)
    if not tuples.settled[before <= reach].all() or reach > rim + TIE * lengths(rough.values).max(initial=0):
        return None
    tuples = tuples.take(tuples.settled)
    return tuples.take(selection.chosen(tuples))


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


def _sheets(square: Square, sources: Sequence[int], points: Tuples, target: Target) -> tuple[Array, Array]:
    """Each point with all its parameters, and how those change along its sheet with each of the given ones."""
    lefts, given = linearized(_fixed_at(square, sources, target), points)[0], target.given
    pairs = zip(sources, lefts, points.vectors, strict=True)
    slopes = np.stack([np.einsum("nc,snc->cs", y.conj(), square.terms[i][1:] @ x) for i, y, x in pairs], axis=1)
    centres, tangents = (
        np.tile(target.point + 0j, (len(points), 1)),
        np.zeros((len(points), square.k, given.sum()), complex),
    )
    centres[:, ~given], tangents[:, given] = points.values, np.eye(given.sum())
    tangents[:, ~given] = -inverted(slopes[:, :, ~given]) @ slopes[:, :, given]
    return centres, tangents


def _on_tangent(equations: Sequence[Array], centre: Array, tangent: Array, most: int) -> tuple[Array, list[Array]]:
    """The shortest steps t that make these equations singular at centre + tangent · t, and their vectors."""
    line, planes, bases = 2 + generic(len(equations)), [], []
    for terms in equations:
        T = combine(terms, weights_at(point_of(centre)))
        G = real_if_exact(inverted(T[None])[0] @ combine(terms[1:], tangent.T))
        theta, Y = np.linalg.eig(combine(G, line))
        slopes = theta[None] / line if len(G) == 1 else np.einsum("jn,snj->sj", inverted(Y[None])[0], G @ Y)
        order = np.argsort(-np.abs(theta), kind="stable")
        planes.append(np.vstack([np.ones(len(order)), slopes[:, order]]))
        bases.append(Y[:, order])
    picks, steps, _ = nearest_meetings(planes, Target.of(None, len(equations)), most, _GRID)
    return steps, [Y[:, pick] for Y, pick in zip(bases, picks, strict=True)]
