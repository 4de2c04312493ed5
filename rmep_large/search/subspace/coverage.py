"""Whether the bases could be hiding a tuple near the target, and how to grow them if so.

A Davidson method finds only what its bases hold, so two tests look at what they leave out.

*A ball.* The part of a tuple's x outside V is at most ‖(I − V Vᴴ) G(λ − σ)‖. Where that is well below one throughout
the ball, no tuple in it can lie outside the bases. For a G far from normal that may never hold; then, if the G_s
share their dominant eigenvectors (as for k = 1), those are resolved to beyond the ball, as Arnoldi's method would.

*A strip.* A free parameter can be arbitrarily large, so no such bound holds for it. But if the estimates from the
unresolved eigenvectors are all far from the target and on one side of it, then so is whatever lies between them.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...arrays import EPS, Array
from ...core.selection import Target
from ...core.square import combine
from .projection import Projection, leading
from .tangents import Samples, Tangents

# The bound on the part of x outside V. Arnoldi's own residual is about 0.7 of the norm that it stands for.
_OUTSIDE = 0.5
# Directions that G could magnify this much within the ball may belong to a tuple, so their images must lie in V
# but for _LEAK, and the eigenvectors among them must have residuals below _ACCURATE.
_DOMINANT, _LEAK, _ACCURATE = 0.7, 0.05, 2e-3
_CURVED = 0.3
# With eigenvalues alone, hyperplanes must be resolved out to this many radii.
SPECTRAL_REACH = 1.15
# Tangents misjudge distances, so the strip is this much wider than the search radius.
_MARGIN = 1.5
# An estimate that could lie in the strip must be certain to this share of the radius.
_CERTAIN = 0.03
_TIE = 1e-6
# Fewer samples than this could lie on one side by chance.
WITNESSES = 4


class Crossing(NamedTuple):
    vectors: Array
    residuals: Array
    planes: Array


@dataclass(eq=False)
class Coverage:
    """What one equation's basis needs, for tuples in a box."""

    projection: Projection
    centre: Array
    axes: Array
    """The box is the centre plus these rows, each with a coefficient of at most one."""
    growth: Array
    """Directions in U to expand by; none if this equation passes."""
    confined: bool = True
    """False if tuples outside the box may be near the target too, so that a search should take in all of V."""

    round: bool = False
    """Whether the region is the ball inside the box."""
    spectral: bool = False
    """Whether the test was on eigenvalues alone."""

    @property
    def widths(self) -> Array:
        return np.linalg.norm(self.axes, axis=0)

    @cached_property
    def _samples(self) -> Samples:
        return Samples(self.projection, np.ones(len(self.centre), bool), 2 * self.projection.size)

    def crossing(self, reach: float) -> Crossing:
        """The eigenvectors whose tangent hyperplanes come within so many widths of the centre."""
        samples = self._samples
        constants, slopes = samples.planes[0], samples.planes[1:]
        near = reach * np.linalg.norm(self.widths[:, None] * slopes, axis=0) >= np.abs(constants - self.centre @ slopes)
        return Crossing(samples.vectors[:, near], samples.residuals[:, near], samples.planes[:, near])

    def bends(self, crossing: Crossing) -> Array:
        """How far each of those eigenvectors is from being common to all G_s, as a share of the box."""
        Y, _, planes = crossing
        return self.widths @ np.linalg.norm(self.projection.H @ Y - Y * planes[1:, None], axis=1)

    def throughout(self, G: Array) -> Array:
        """Blocks side by side whose norm bounds that of G(λ − σ) in the box."""
        offset = self.centre - self.projection.shift
        return np.hstack([*combine(G, self.axes), *([combine(G, offset)] if offset.any() else [])])

    @cached_property
    def _dominant(self) -> tuple[Array, Array]:
        block = self.throughout(self.projection.H)
        if self.projection.real and np.iscomplexobj(block):
            block = np.hstack([block.real, block.imag])
        squares, vectors = np.linalg.eigh(block @ block.conj().T)
        return vectors[:, ::-1], np.sqrt(np.maximum(squares[::-1], EPS**2))

    @property
    def ranked(self) -> Array:
        """Orthonormal directions in V, those that G magnifies most first."""
        return self._dominant[0]

    @property
    def reach(self) -> Array:
        """For each, about how far from the centre a tuple with that vector lies, in widths of the box."""
        return 1 / self._dominant[1]


def ball(projection: Projection, centre: Array, radius: float, most: int, spectral: bool = False) -> Coverage:
    """With ``spectral``, eigenvalues stand in for the norms wherever the G_s share their dominant eigenvectors."""
    box = Coverage(projection, centre, radius * np.eye(len(centre)), projection.Z[:, :0], round=True)
    escapes = leading(box.throughout(projection.outside), projection.real, floor=_OUTSIDE, most=most)
    dominant = box.throughout(projection.outside @ box.ranked[:, box.reach < 1 / _DOMINANT])
    box.growth = np.hstack([leading(dominant, projection.real, floor=_LEAK, most=most), escapes])[:, :most]
    if box.growth.shape[1] and not spectral:
        return box
    crossing = box.crossing(SPECTRAL_REACH if box.growth.shape[1] else 1 / _DOMINANT)
    bends, accurate = box.bends(crossing), np.linalg.norm(crossing.residuals, axis=0) < _ACCURATE
    if not box.growth.shape[1]:
        # The tangent to a curved surface, taken far away, crosses the ball by chance.
        box.growth = leading(crossing.residuals[:, bends < _CURVED], projection.real, floor=_ACCURATE, most=most)
    elif accurate.any() and bends[accurate].max() < _LEAK:
        box.growth, box.spectral = leading(crossing.residuals, projection.real, floor=_ACCURATE, most=most), True
    return box


def strip(
    projections: Sequence[Projection],
    tangents: Tangents,
    target: Target,
    radius: float,
    found: Array,
    spares: Array,
    most: int,
) -> list[Coverage]:
    """``found`` holds the wanted tuples so far, nearest first, or none; ``spares`` the next ones."""
    distances, k = _without_later_ties(tangents, target, radius, found), len(projections)
    candidates = np.vstack([tangents.values[:, distances <= radius].T, found])
    if k > 2:
        # Tangents taken along one ray of a free plane misjudge more, so the box takes in further tuples.
        candidates = np.vstack([tangents.values[:, distances <= _MARGIN * radius].T, found, spares])
    centres = [np.where(target.given, target.point, projection.shift) for projection in projections]
    boxes = [
        (centre, _axes(p, target, radius, candidates - centre)) for p, centre in zip(projections, centres, strict=True)
    ]
    surrounding = tangents.surrounding([~sample.resolved for sample in tangents.samples])
    outer = [
        ~sample.resolved | (np.abs(axes @ sample.planes[1:]).sum(0) < _OUTSIDE)
        for sample, (_, axes) in zip(tangents.samples, boxes, strict=True)
    ]
    confined = not tangents.surrounding(outer).any() and all(mask.sum() >= WITNESSES for mask in outer)
    result = []
    for i, (sample, projection) in enumerate(zip(tangents.samples, projections, strict=True)):
        others = tuple(j for j in range(k) if j != i)
        inside = (distances <= _MARGIN * radius).any(axis=others)
        uncertain = (tangents.doubts[i] > _CERTAIN * radius) & (distances - tangents.doubts[i] <= _MARGIN * radius)
        threats = np.where(sample.resolved, uncertain.any(axis=others), inside | surrounding[i])
        growth = leading(
            sample.residuals[:, threats] * sample.strengths[threats], projection.real, share=1e-3, most=most
        )
        # Tangents are good only where the given parameters change T little.
        escapes = leading(
            np.hstack(list(radius * projection.outside[target.given])), projection.real, floor=_DOMINANT, most=most
        )
        result.append(Coverage(projection, *boxes[i], np.hstack([growth, escapes])[:, :most], confined))
    return result


def _axes(projection: Projection, target: Target, radius: float, offsets: Array) -> Array:
    """A box around the candidates. Parameters often nearly cancel, so it follows their principal axes."""
    # For k ≥ 3 the size of the search matters so much that the given parameters are fitted too.
    fitted = np.flatnonzero(~target.given | (len(target.given) > 2))
    axes = radius * np.diag(target.given).astype(float)
    if len(fitted) and len(offsets):
        scales = np.where(projection.norms > 0, projection.norms, 1)[fitted]
        points = offsets[:, fitted] * scales
        directions = np.linalg.eigh((points.conj().T @ points).real)[1]
        axes[np.ix_(fitted, fitted)] = np.abs(points @ directions).max(0)[:, None] * directions.T / scales
    return axes


def unknown(projection: Projection, most: int) -> Coverage:
    """With too few tuples to say where the last one lies, every direction may matter."""
    growth = leading(projection.leaving(slice(None)), projection.real, floor=1e2 * EPS, share=1e-3, most=most)
    return Coverage(
        projection, projection.shift, np.diag(1 / np.where(projection.norms > 0, projection.norms, 1)), growth, False
    )


def _without_later_ties(tangents: Tangents, target: Target, radius: float, found: Array) -> Array:
    """The estimated distances, infinite for those that at best tie with the last tuple and have a larger norm."""
    distances = tangents.distances
    if not len(found):
        return distances
    last = float(target.distances(found).max())
    later = np.linalg.norm(tangents.values, axis=0) > _MARGIN * np.linalg.norm(found[-1])
    if radius > last * (1 + _TIE) or not (later & (np.abs(distances - last) <= _TIE * last)).any():
        return distances
    return np.where(later & (distances >= last * (1 - _TIE)), np.inf, distances)
