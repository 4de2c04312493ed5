"""Estimates of tuples from tangent hyperplanes, for a target with free parameters.

Each eigenvector of a projected equation gives a hyperplane tangent to its surface det T_i = 0, and k of those meet in
an estimate of a tuple. The unresolved eigenvectors are samples of all that the basis leaves out.
"""

from collections.abc import Sequence
from itertools import product

import numpy as np

from ...arrays import EPS, Array, generic, multiply
from ...core.selection import Target
from ...core.square import combine
from ...delta.determinants import determinant_entries
from .projection import Projection

# An eigenvector is resolved when its residual is this share of its eigenvalue.
_RESOLVED = 0.02
# The small Ritz values of a non-normal operator may have any sign. So only this many of the largest unresolved ones
# are samples, and of the rest those whose residual is below this share, down to this share of the largest.
_LEADING, _CREDIBLE, _HORIZON = 8, 0.15, 1e-3
# The given parameters enter the sampled direction this weakly: enough to split equal eigenvalues.
_TILT = 1e-3
# With every parameter free, the direction is skewed this much, so that no symmetry makes eigenvalues equal.
_SKEW = 0.15
# Left eigenvectors longer than this give poorer slopes than the right ones alone.
_LONGEST_LEFT = 1e7
_MOST_ESTIMATES = 500_000


class Samples:
    """Eigenvectors of one projected equation along a direction in the free parameters, dominant first."""

    def __init__(self, projection: Projection, free: Array, most: int, credible_only: bool = False) -> None:
        H, skew, free = projection.H, _SKEW * free.all(), free & (projection.norms > 0)
        scales = np.where(projection.norms > 0, projection.norms, 1)
        direction = ((_TILT if free.any() else 1.0) * np.sqrt(np.arange(2, len(H) + 2)) / scales).astype(H.dtype)
        if free.any():
            # The combination of largest norm is the one least likely to cancel.
            flat = H[free].reshape(free.sum(), -1) / scales[free, None]
            dominant = np.linalg.eigh(flat.conj() @ flat.T)[1][:, -1]
            direction[free] = (dominant + skew * generic(free.sum())) / scales[free]
        theta, vectors = np.linalg.eig(combine(H, direction))
        order = np.argsort(-np.abs(theta), kind="stable")
        strengths, vectors = np.abs(theta[order]), vectors[:, order]
        floor = 1e3 * EPS * strengths[0] or 1.0
        residuals = multiply(combine(projection.outside, direction), vectors) / np.maximum(strengths, floor)
        doubts = np.linalg.norm(residuals, axis=0)
        resolved = doubts <= _RESOLVED
        seen = _worth_sampling((strengths > floor) & ~(credible_only & (doubts > _CREDIBLE)), strengths, doubts, most)
        self.strengths, self.doubts, self.resolved = strengths[seen], doubts[seen], resolved[seen]
        self.vectors, self.residuals = vectors[:, seen], residuals[:, seen]
        """The residuals are relative to the eigenvalues."""
        slopes = np.einsum("jp,spj->sj", _lefts(vectors, resolved)[seen], H @ vectors[:, seen])
        self.planes = np.vstack([1 + projection.shift @ slopes, slopes])
        """The columns (a, b) of the hyperplanes a = Σ λ_s b_s."""


def _worth_sampling(finite: Array, strengths: Array, doubts: Array, most: int) -> Array:
    unresolved = np.flatnonzero(finite & (doubts > _RESOLVED))
    visible = finite & (strengths >= _HORIZON * strengths[unresolved].max(initial=0))
    first = unresolved[: min(_LEADING, most // 2)]
    first = first[visible[first]]
    rest = np.setdiff1d(np.flatnonzero(visible & (doubts <= _CREDIBLE)), first)
    seen = np.union1d(first, rest[: most - len(first)])
    return seen if len(seen) else np.zeros(1, int)


def _lefts(vectors: Array, resolved: Array) -> Array:
    """Rows y with y x = 1: true left eigenvectors, which give true tangents, wherever they can be trusted."""
    try:
        lefts = np.linalg.inv(vectors)
    except np.linalg.LinAlgError:
        return vectors.conj().T
    trusted = resolved & (np.abs(lefts).max(1) < _LONGEST_LEFT)
    return np.where(trusted[:, None], lefts, vectors.conj().T)


def intersections(planes: Sequence[Array]) -> Array:
    """(γ, α) where one hyperplane of each equation meets, with a further axis for each equation."""
    grid = np.ix_(*(np.arange(columns.shape[1]) for columns in planes))
    terms, zeros = [columns[:, :, None] for columns in planes], [np.zeros(1, int)] * len(planes)
    return np.array([determinant_entries(terms, j, grid, zeros) for j in range(len(planes) + 1)])


class Tangents:
    """One estimate for each choice of a sample from every equation, in arrays with one axis an equation."""

    def __init__(self, projections: Sequence[Projection], target: Target, credible_only: bool) -> None:
        k, given = len(projections), np.flatnonzero(target.given)
        self.samples = [
            Samples(p, ~target.given, max(4, int(_MOST_ESTIMATES ** (1 / k))), credible_only) for p in projections
        ]
        grid = np.ix_(*(np.arange(len(sample.resolved)) for sample in self.samples))
        planes, zeros = [sample.planes[:, :, None] for sample in self.samples], [np.zeros(1, int)] * k
        gamma, *alpha = intersections([sample.planes for sample in self.samples])
        self._offsets = np.array([alpha[s] - target.point[s] * gamma for s in given])
        tiny = np.finfo(float).tiny ** 0.25
        finite = np.abs(gamma) > tiny * np.abs(gamma).max()
        gamma = np.where(finite, gamma, np.inf)
        self.values = np.array(alpha) / gamma
        self.distances = np.where(finite, np.linalg.norm(self._offsets / gamma, axis=0), np.inf)
        self.doubts = []
        """For each equation, how far its residual could move each estimate: by a cofactor over γ."""
        for i, sample in enumerate(self.samples):
            moved = [*planes[:i], np.eye(k + 1, 1)[:, :, None], *planes[i + 1 :]]
            rows = [*grid[:i], zeros[i], *grid[i + 1 :]]
            cofactors = [determinant_entries(moved, 1 + s, rows, zeros) for s in given]
            self.doubts.append(sample.doubts[grid[i]] * np.linalg.norm(cofactors, axis=0) / np.abs(gamma))

    def radius(self, count: int) -> float:
        """The estimated distance of the tuple that is ``count``-th nearest."""
        flat = self.distances.ravel()
        return float(np.partition(flat, count - 1)[count - 1]) if count <= len(flat) else np.inf

    @property
    def witnesses(self) -> int:
        """The fewest unresolved samples of any equation."""
        return min(int((~sample.resolved).sum()) for sample in self.samples)

    def surrounding(self, outer: Sequence[Array]) -> Array:
        """For each equation, whether its ``outer`` samples take part in estimates on all sides of the target."""
        k = len(self.samples)
        failed = np.zeros(k, bool)
        lengths = np.linalg.norm(self._offsets, axis=0)
        directions = self._offsets / np.where(lengths > 0, lengths, 1)
        for pattern in sorted(product((False, True), repeat=k), key=sum)[1:]:
            picks = [np.flatnonzero(mask == flag) for mask, flag in zip(outer, pattern, strict=True)]
            if failed[list(pattern)].any() or not all(len(pick) for pick in picks):
                continue
            # A determinant is linear in each hyperplane, so the side that holds the samples holds their mixtures.
            block = directions[(slice(None), *np.ix_(*picks))]
            side = block.mean(axis=tuple(1 + np.flatnonzero(pattern)), keepdims=True)
            if ((side.conj() * block).real.sum(0) <= 0).any():
                failed |= pattern
        return failed
