"""The part of parameter space for which a basis must hold every branch of its equation.

A *zone* is the set of σ + Σ_v c_v ℓ_v with Σ_v |c_v| ≤ 1, for a few *lines* ℓ_v. A hyperplane that meets it meets one
of those lines, at |c_v| ≤ 1. So its branches are the eigenvalues of the G(ℓ_v) outside the unit circle.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Array, adjoint

# A combination of the G_s that vanishes on a basis may not on what that lacks, so it keeps this share of their norms.
_LEAST_NORM = 1e-2


@dataclass(frozen=True, eq=False)
class Patches:
    """Ellipsoids in parameter space: each centre plus its k × q ``chords`` times any vector no longer than one."""

    centres: Array
    chords: Array

    @classmethod
    def ball(cls, centre: Array, entries: Array, radius: float) -> "Patches":
        """In some of the entries."""
        return cls(centre[None], radius * np.eye(len(centre))[None, :, entries])

    @classmethod
    def points(cls, values: Array) -> "Patches":
        return cls(values, np.zeros((*values.shape, 1)))

    @classmethod
    def join(cls, parts: Sequence["Patches"]) -> "Patches":
        most = max(part.chords.shape[2] for part in parts)
        chords = [np.pad(part.chords, ((0, 0), (0, 0), (0, most - part.chords.shape[2]))) for part in parts]
        return cls(np.concatenate([part.centres for part in parts]), np.concatenate(chords))

    def __len__(self) -> int:
        return len(self.centres)

    def take(self, which: Array | slice) -> "Patches":
        return Patches(self.centres[which], self.chords[which])

    def reach(self, functionals: Array, origin: Array) -> Array:
        """The largest |f · (λ − origin)| in each patch, for each row f."""
        return np.abs((self.centres - origin) @ functionals.T) + np.linalg.norm(functionals @ self.chords, axis=2)


@dataclass(frozen=True, eq=False)
class Zone:
    shift: Array
    lines: Array
    """One a row."""
    coordinates: Array
    """The c of a point is this matrix times its offset from the shift."""

    @classmethod
    def around(cls, patches: Patches, shift: Array, H: Array, margin: float) -> "Zone":
        """One that holds the patches, enlarged by a margin, and that few branches meet. ``H`` stacks the projected G_s.

        Parameters often nearly cancel, so its lines are the principal axes of the patches in the norm of G.
        """
        acts = H.any(axis=(1, 2))
        extents = np.maximum(patches.reach(np.eye(len(shift)), shift).max(0), np.finfo(float).tiny ** 0.25)
        metric = np.zeros((acts.sum(), len(shift)), H.dtype)
        metric[:, acts] = _root_of_metric(H[acts] * extents[acts, None, None]) / extents[acts]
        cloud = np.hstack([metric @ (patches.centres - shift).T, *(metric @ patches.chords).transpose(2, 1, 0)])
        spread = cloud @ adjoint(cloud)
        axes = adjoint(np.linalg.eigh(spread if np.iscomplexobj(H) else spread.real)[1][:, ::-1]) @ metric
        # Of all lengths that hold a box with these sides, the square roots have the least sum.
        sides = patches.reach(axes, shift).max(0)
        coordinates = axes / np.sqrt(np.maximum(sides, _LEAST_NORM**2 * (sides.max() or 1.0)))[:, None]
        coordinates /= margin * _gauges(coordinates, patches, shift).max() or 1.0
        lines = np.zeros_like(coordinates)
        lines[:, acts] = np.linalg.inv(coordinates[:, acts] * extents[acts]).T * extents[acts]
        return cls(shift, lines, coordinates)

    def gauges(self, patches: Patches) -> Array:
        """The factor by which it must grow to hold each patch."""
        return _gauges(self.coordinates, patches, self.shift)


def gauges_in(zones: Sequence[Zone] | None, patches: Patches) -> Array:
    """In the zones of all equations at once. None stands for all of space."""
    if zones is None:
        return np.zeros(len(patches))
    return np.max([zone.gauges(patches) for zone in zones], axis=0)


def _gauges(coordinates: Array, patches: Patches, shift: Array) -> Array:
    chords = coordinates @ patches.chords
    spans = np.linalg.norm(chords, axis=2).sum(1)
    if len(chords) and chords.shape[2] > 1:
        spans = np.minimum(spans, np.sqrt(len(coordinates)) * np.linalg.norm(chords, 2, axis=(1, 2)))
    return np.abs((patches.centres - shift) @ coordinates.T).sum(1) + spans


def _root_of_metric(H: Array) -> Array:
    """R with ‖R δ‖ near ‖Σ δ_s H_s‖, where every branch that reaches that far counts alike, however near it is."""
    left, sigma, _ = np.linalg.svd(np.hstack(list(H)), full_matrices=False)
    flat = (adjoint(left) @ H / np.hypot(min(1, sigma[0]), sigma)[:, None]).reshape(len(H), -1)
    gram = flat.conj() @ flat.T
    floor = np.maximum(gram.diagonal().real, np.finfo(float).tiny ** 0.5)
    return adjoint(np.linalg.cholesky(gram + np.diag(_LEAST_NORM**2 * floor)))
