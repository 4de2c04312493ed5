"""Estimates of tuples from tangent hyperplanes.

Each eigenvector of an equation lies on a *branch* of the surface det T_i = 0, and its quotients give the hyperplane
a = Σ_s λ_s b_s that touches the branch. An array of *planes* has the columns (a, b), the nearest branch first. One
plane of each equation meets the others in an estimate of a tuple.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Array, adjoint, generic
from ..core.weights import affine
from ..delta.determinants import determinant_entries
from ..linalg.stacked import inverted

# Eigenvalues that mix lie within this many times their spread, as in a band.
_BAND = 2


@dataclass(frozen=True, eq=False)
class Thickness:
    """How far branches leave their tangents off the line on which they were found, by mixing with each other.

    It rests on the products of their couplings both ways, so triangular matrices have none.
    """

    axes: Array
    """Coordinates of λ in which the couplings are orthogonal, so that none cancel."""
    products: Array

    @classmethod
    def of(cls, slopes: Array) -> "Thickness":
        """From the k matrices, in the eigenvectors of the line, whose diagonals are the tangents' slopes."""
        couplings = slopes * (1 - np.eye(slopes.shape[1]))
        sizes = np.abs(couplings).max(axis=(1, 2), initial=0)
        sizes = np.where(sizes > 0, sizes, 1)
        flat = (couplings / sizes[:, None, None]).reshape(len(sizes), -1)
        axes = np.linalg.eigh(flat @ adjoint(flat))[1]
        parts = np.abs(np.tensordot(adjoint(axes) / sizes, couplings, 1))
        return cls(sizes[:, None] * axes, np.einsum("sjl,tlj->jst", parts, parts))

    def at(self, branches: Array, offsets: Array) -> Array:
        """Along the line, for one branch at each offset from it."""
        sizes = np.abs(offsets @ self.axes)
        return _BAND * np.sqrt(np.einsum("cs,cst,ct->c", sizes, self.products[branches], sizes))


def asymptotes(slopes: Array, moving: Array) -> Array:
    """The slopes, one a row, to which branches bend as some parameters move far. ``slopes`` is as in ``Thickness``."""
    sizes, found = np.abs(slopes).max(axis=(1, 2), initial=0), [np.empty((0, len(slopes)))]
    for weights in generic(len(moving) * (moving.sum() - 1)).reshape(-1, len(moving)) if slopes.size else ():
        Y = np.linalg.eig(np.tensordot(moving * weights / np.where(sizes > 0, sizes, 1), slopes, 1))[1]
        found.append(np.einsum("jn,snj->js", inverted(Y[None])[0], slopes @ Y))
    return np.vstack(found)


def meeting_points(planes: Sequence[Array], picks: Sequence[Array]) -> Array:
    """λ for each choice of planes, one a row; ``picks`` has an array of indices an equation, broadcast together."""
    terms = [(columns / _sizes(columns))[:, :, None] for columns in planes]
    zeros = [np.zeros(1, int)] * len(planes)
    points = np.stack([determinant_entries(terms, j, picks, zeros).ravel() for j in range(len(planes) + 1)], axis=1)
    with np.errstate(all="ignore"):
        return np.nan_to_num(affine(points), nan=np.inf, posinf=np.inf, neginf=np.inf)


def _sizes(planes: Array) -> Array:
    sizes = np.abs(planes).max(axis=0)
    return np.where(sizes > 0, sizes, 1)


def corner(counts: Sequence[int], most: int) -> list[int]:
    """How many of each equation's first planes make at most so many choices."""
    kept = [0] * len(counts)
    for place, i in enumerate(np.argsort(counts)):
        share = (most / math.prod(n or 1 for n in kept)) ** (1 / (len(counts) - place))
        kept[i] = min(counts[i], max(1, int(share + 1e-9)))
    return kept


def choices(counts: Sequence[int], most: int) -> Array:
    """Indices of planes, one row an equation: all choices if there are about ``most``, and a sample if there are more.

    The sample has the choices among the first planes, every plane beside the first ones of the other equations, and
    random choices at all depths.
    """
    if math.prod(counts) <= most:
        return np.indices(counts).reshape(len(counts), -1)
    k, rng = len(counts), np.random.default_rng(0)
    first = np.indices(corner(counts, most // 4)).reshape(k, -1)
    edges = [np.outer(np.eye(k, dtype=int)[i], np.arange(count)) for i, count in enumerate(counts)]
    anywhere = rng.random((k, most // 2)) ** rng.integers(1, 4, most // 2)
    return np.hstack([first, *edges, (anywhere * np.array(counts)[:, None]).astype(int)])
