"""A projected equation in its eigenvectors along one line, and the tuples that their tangent planes suggest."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...arrays import EPS, Array, generic, real_if_exact
from ...certify.planes import Thickness, corner, meeting_points
from ...certify.zone import Zone
from ...core.selection import TIE, Target
from ...core.tuples import lengths
from ...linalg.stacked import inverted
from .projection import Projection

# The most near copies that are refined beside the wanted tuples.
_MULTIPLET = 256


@dataclass(frozen=True, eq=False)
class Frame:
    """The nearest branch comes first."""

    shift: Array
    theta: Array
    vectors: Array
    H: Array
    residuals: Array
    """Of each eigenvector, relative to its eigenvalue."""

    @classmethod
    def of(cls, projection: Projection, line: Array) -> "Frame":
        theta, Y, residuals = projection.eigenpairs(line)
        order = np.argsort(-np.abs(theta), kind="stable")
        order = order[np.abs(theta[order]) > 1e2 * EPS * np.abs(theta).max()]
        H = inverted(Y[None])[0][order] @ projection.H @ Y[:, order]
        return cls(
            projection.shift,
            theta[order],
            Y[:, order],
            H,
            np.linalg.norm(residuals[:, order], axis=0) / abs(theta[order]),
        )

    @property
    def planes(self) -> Array:
        slopes = self.H.diagonal(axis1=1, axis2=2)
        return np.vstack([1 + self.shift @ slopes, slopes])

    @cached_property
    def _thickness(self) -> Thickness:
        return Thickness.of(self.H / self.theta[:, None])

    def thickness(self, branches: Array, values: Array) -> Array:
        """About how far each branch may be from its tangent at each λ, in the terms of ``planes``."""
        return self._thickness.at(branches, values - self.shift) * np.abs(self.theta[branches])

    def reach(self, zone: Zone) -> Array:
        """For each branch, the factor by which the zone could shrink and still meet its tangent."""
        constants, slopes = self.planes[0], self.planes[1:]
        return np.abs(zone.lines @ slopes).max(0) / np.maximum(np.abs(constants - zone.shift @ slopes), EPS)

    def take(self, which: Array) -> "Frame":
        H = self.H[:, which[:, None], which]
        return Frame(self.shift, self.theta[which], self.vectors[:, which], H, self.residuals[which])


def crossing_line(projection: Projection, real: bool) -> Array:
    """A direction that the planes of all branches cross squarely, and along which no two coincide."""
    if len(projection.H) == 1:
        return np.ones(1)
    sizes = np.linalg.norm(projection.H, axis=(0, 1))
    scaled = projection.H / np.where(sizes > 0, sizes, 1)
    norms = np.linalg.norm(scaled, axis=(1, 2))
    norms = np.where(norms > 0, norms, np.inf)
    slopes = Frame.of(projection, (2 + generic(len(norms))) / norms).planes[1:] / norms[:, None]
    slopes = slopes / np.maximum(np.linalg.norm(slopes, axis=0), np.finfo(float).tiny)
    spread = slopes.conj() @ slopes.T
    direction = np.linalg.eigh(spread.real if real else spread)[1][:, -1]
    return real_if_exact((direction + 0.01 * generic(len(norms))) / norms)


def nearest_meetings(
    planes: Sequence[Array], target: Target, most: int, grid: int, doubt: Callable[[Array, Array], Array] | None = None
) -> tuple[Array, Array, Array]:
    """The ``most`` choices of planes that meet nearest the target, one a column, their meeting points and distances.

    A distance is lessened by the ``doubt`` of its choice and point; without that, ties go to the smaller norm. If there
    are too many choices to try, those among the first planes are joined by the best ones with one plane exchanged,
    until that brings no nearer one.
    """
    counts = [columns.shape[1] for columns in planes]
    first = corner(counts, grid)
    picks, values, distances = np.empty((len(counts), 0), int), np.empty((0, len(counts))), np.empty(0)
    tried = np.indices(first).reshape(len(counts), -1)
    while tried.size:
        points, before = meeting_points(planes, list(tried)), len(values)
        finite = np.isfinite(points).all(1)
        tried, points = tried[:, finite], points[finite]
        picks, values = np.hstack([picks, tried]), np.vstack([values, points])
        distances = np.r_[
            distances, target.distances(points) - (-TIE * lengths(points) if doubt is None else doubt(tried, points))
        ]
        best = least_first(distances, most)
        picks, values, distances, fresh = picks[:, best], values[best], distances[best], picks[:, best[best >= before]]
        if first == counts or not fresh.size:
            break
        tried = _new_choices(picks, np.hstack([_exchanged(fresh, i, count) for i, count in enumerate(counts)]))
    return picks, values, distances


def least_first(distances: Array, most: int) -> Array:
    best = np.argpartition(distances, most)[:most] if most < len(distances) else np.arange(len(distances))
    best = best[np.lexsort((best, distances[best]))]
    return best[np.isfinite(distances[best])]


def nearest_rough(values: Array, target: Target, most: int) -> Array:
    """The nearest of tuples that are too rough to tell ties: as if all close distances tied, and as if none did.

    With them come the near copies of the last, which only refinement can put in order.
    """
    nearest = least_first(target.distances(values), most)
    ranked = target.ranking(values, np.full(values.shape, np.inf))[: len(nearest)]
    chosen = np.r_[nearest, ranked[~np.isin(ranked, nearest)]]
    if not len(nearest):
        return chosen
    close = np.flatnonzero(lengths(values - values[nearest[-1]]) <= TIE * lengths(values[nearest[-1:]]))
    return np.r_[chosen, close[~np.isin(close, chosen)][:_MULTIPLET]]


def moves_by(widths: Sequence[Array], planes: Sequence[Array], picks: Array) -> Array:
    """How far each entry of each meeting point may move, if the plane of each equation is off by its width."""
    slopes = np.stack([columns[1:, pick].T for columns, pick in zip(planes, picks, strict=True)], axis=1)
    return np.linalg.norm(inverted(slopes) * np.transpose(widths)[:, None], axis=2) if len(slopes) else picks.T * 0.0


def _new_choices(known: Array, choices: Array) -> Array:
    """Each once, and none that is known."""
    both = np.hstack([known, choices])
    order = np.lexsort(both)
    first = order[np.r_[True, np.diff(both[:, order], axis=1).any(axis=0)]]
    return both[:, first[first >= known.shape[1]]]


def _exchanged(picks: Array, i: int, count: int) -> Array:
    varied = np.repeat(picks, count, axis=1)
    varied[i] = np.tile(np.arange(count), picks.shape[1])
    return varied
