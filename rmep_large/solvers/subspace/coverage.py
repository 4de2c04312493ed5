"""Whether the bases could be hiding a tuple near the target, and how to grow them if so.

A Davidson method finds only what its bases hold, so two tests look at what they leave out.

*A ball.* The part of a tuple's x outside V is at most ‖(I − V Vᴴ) G(λ − σ)‖. Where that is well below one throughout
the ball, no tuple in it can lie outside the bases.

*A strip.* A free parameter can be arbitrarily large, so no such bound holds. Each eigenvector of the projected
equation gives a tangent hyperplane, and k of those meet in an estimate of a tuple. The unresolved eigenvectors are
samples of all that V leaves out. If their estimates are all far from the target and on one side of it, then so is
whatever lies between them.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from ...arrays import EPS, Array, multiply
from ...delta.determinants import determinant_entries
from ...reduction.square import combine
from ..target import Target
from .projection import Projection, leading

# The bound on the part of x outside V. Arnoldi's own residual is about 0.7 of the norm that it stands for.
_OUTSIDE = 0.5
# Directions that G could magnify this much within the ball may belong to a tuple, and must be resolved to _LEAK.
_DOMINANT = 0.7
_LEAK = 1e-3
# Tangents misjudge distances, so the strip is this much wider than the search radius.
STRIP_MARGIN = 1.5
# An eigenvector is resolved when its residual is this share of its eigenvalue.
_RESOLVED = 0.02
# An estimate that could lie in the strip must be certain to this share of the radius.
_CERTAIN = 0.03
# Eigenvalues this far below the largest unresolved one are too small to have a meaningful sign.
_HORIZON = 1e-3
# The given parameters enter the sampled direction this weakly: enough to split equal eigenvalues.
_TILT = 1e-3
_MOST_ESTIMATES = 500_000
_TIE = 1e-6


@dataclass(frozen=True, eq=False)
class Coverage:
    """What one equation's basis needs."""

    ranked: Array
    """Directions in V, most relevant first."""
    reach: Array
    """For each, about how near the target a tuple with that vector could come, in search radii."""
    growth: Array
    """Directions in U to expand by; none if this equation passes."""


def ball(projection: Projection, centre: Array, radius: float, most: int) -> Coverage:
    real = projection.real

    def throughout(G: Array) -> Array:
        return np.hstack([*(radius * G), combine(G, centre - projection.shift)])

    ranked, sigma, _ = np.linalg.svd(_real_pairs(throughout(projection.H), real), full_matrices=False)
    samples = _Samples(projection, np.zeros(len(centre), bool), projection.size)
    near = radius * np.linalg.norm(samples.planes[1:], axis=0) > _DOMINANT * np.abs(
        samples.planes[0] - centre @ samples.planes[1:]
    )
    leaking = np.hstack([throughout(projection.outside @ ranked[:, sigma > _DOMINANT]), samples.residuals[:, near]])
    leaks = leading(leaking, real, floor=_LEAK, most=most)
    escapes = leading(throughout(projection.outside), real, floor=_OUTSIDE, most=most)
    return Coverage(ranked, 1 / np.maximum(sigma, EPS), np.hstack([leaks, escapes])[:, :most])


def _real_pairs(block: Array, real: bool) -> Array:
    return np.hstack([block.real, block.imag]) if real and np.iscomplexobj(block) else block


class Tangents:
    """The estimates of tuples that the tangent hyperplanes of all equations give."""

    def __init__(self, projections: Sequence[Projection], target: Target) -> None:
        self.projections, self.target = projections, target
        most = max(4, int(_MOST_ESTIMATES ** (1 / len(projections))))
        self.samples = [_Samples(projection, ~target.given, most) for projection in projections]
        grid = np.ix_(*(np.arange(len(sample.resolved)) for sample in self.samples))
        planes = [sample.planes[:, :, None] for sample in self.samples]
        zeros = [np.zeros(1, int)] * len(planes)
        gamma, *alpha = (determinant_entries(planes, j, grid, zeros) for j in range(len(planes) + 1))
        self.offsets = np.array([alpha[s] - target.point[s] * gamma for s in np.flatnonzero(target.given)])
        scale = np.maximum(np.abs(gamma), np.finfo(float).tiny ** 0.5)
        self.distances = np.where(gamma != 0, np.linalg.norm(self.offsets, axis=0) / scale, np.inf)
        self.norms = np.linalg.norm(alpha, axis=0) / scale
        # A residual moves a hyperplane's constant term, and the estimate with it by a cofactor over γ.
        self.doubts = []
        for i, sample in enumerate(self.samples):
            moved = [*planes[:i], np.eye(len(planes) + 1, 1)[:, :, None], *planes[i + 1 :]]
            rows = [*grid[:i], zeros[i], *grid[i + 1 :]]
            cofactors = [determinant_entries(moved, 1 + s, rows, zeros) for s in np.flatnonzero(target.given)]
            self.doubts.append(sample.doubts[grid[i]] * np.linalg.norm(cofactors, axis=0) / scale)

    def radius(self, count: int) -> float:
        """The estimated distance of the tuple that is ``count``-th nearest."""
        flat = self.distances.ravel()
        return float(np.partition(flat, count - 1)[count - 1]) if count <= len(flat) else np.inf

    def strip(self, radius: float, last: tuple[float, float] | None, most: int) -> list[Coverage]:
        """``last`` is the distance and norm of the last wanted tuple: a tie with a much larger norm is no threat."""
        distances, k = self.distances, len(self.samples)
        if last is not None:
            tied = np.abs(distances - last[0]) <= _TIE * last[0]
            beyond = tied & (self.norms > STRIP_MARGIN * last[1])
            if beyond.any() and radius <= last[0] * (1 + _TIE):
                distances = np.where(beyond | (distances > last[0] * (1 + _TIE)), np.inf, distances)
        surrounding = self._surrounding()
        result = []
        for i, (sample, projection) in enumerate(zip(self.samples, self.projections, strict=True)):
            others = tuple(j for j in range(k) if j != i)
            reach = distances.min(axis=others, initial=np.inf) / radius
            uncertain = (self.doubts[i] > _CERTAIN * radius) & (distances - self.doubts[i] <= STRIP_MARGIN * radius)
            threats = np.where(sample.resolved, uncertain.any(axis=others), (reach <= STRIP_MARGIN) | surrounding[i])
            weighted = sample.residuals[:, threats] * sample.strengths[threats]
            growth = leading(weighted, projection.real, share=1e-3, most=most)
            order = np.argsort(reach, kind="stable")
            result.append(Coverage(sample.vectors[:, order], reach[order], growth))
        return result

    def _surrounding(self) -> Array:
        """For each equation, whether its unresolved samples take part in estimates on all sides of the target."""
        k = len(self.samples)
        failed = np.zeros(k, bool)
        lengths = np.linalg.norm(self.offsets, axis=0)
        directions = self.offsets / np.where(lengths > 0, lengths, 1)
        for unresolved in sorted(product((False, True), repeat=k), key=sum)[1:]:
            picks = [np.flatnonzero(s.resolved != flag) for s, flag in zip(self.samples, unresolved, strict=True)]
            if failed[list(unresolved)].any() or not all(len(pick) for pick in picks):
                continue
            # A determinant is linear in each hyperplane, so the side that holds the samples holds their mixtures.
            block = directions[(slice(None), *np.ix_(*picks))]
            side = block.mean(axis=tuple(1 + np.flatnonzero(unresolved)), keepdims=True)
            if ((side.conj() * block).real.sum(0) <= 0).any():
                failed |= unresolved
        return failed


class _Samples:
    """The eigenvectors of one projected equation along the free directions, dominant first."""

    def __init__(self, projection: Projection, free: Array, most: int) -> None:
        H, free = projection.H, free & (projection.norms > 0)
        scales = np.where(projection.norms > 0, projection.norms, 1)
        direction = (_TILT if free.any() else 1.0) * np.sqrt(np.arange(2, len(H) + 2)) / scales + 0 * H[:, 0, 0]
        if free.any():
            # The combination of largest norm is the one least likely to cancel.
            flat = H[free].reshape(free.sum(), -1) / scales[free, None]
            direction[free] = np.linalg.eigh(flat.conj() @ flat.T)[1][:, -1] / scales[free]
        theta, vectors = np.linalg.eig(combine(H, direction))
        order = np.argsort(-np.abs(theta), kind="stable")
        theta, vectors = np.abs(theta[order]), vectors[:, order]
        floor = 1e3 * EPS * theta[0] or 1.0
        residuals = multiply(combine(projection.outside, direction), vectors) / np.maximum(theta, floor)
        self.doubts = np.where(theta > floor, np.linalg.norm(residuals, axis=0), 0)
        resolved = self.doubts <= _RESOLVED
        seen = np.flatnonzero(resolved | (theta >= _HORIZON * theta[~resolved].max(initial=0)))
        # Beyond the budget, the resolved samples that are left out are represented by the unresolved ones.
        seen = np.union1d(seen[: most - 2], seen[~resolved[seen]][:2]) if len(seen) > most else seen
        self.vectors, self.residuals, self.resolved = vectors[:, seen], residuals[:, seen], resolved[seen]
        self.doubts, self.strengths = self.doubts[seen], theta[seen]
        slopes = np.einsum("pj,spj->sj", self.vectors.conj(), H @ self.vectors)
        self.planes = np.vstack([1 + projection.shift @ slopes, slopes])
