"""The locked tuples as the target sees them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...arrays import Array
from ...core.selection import TIE, Selection
from ...core.square import Square
from ...core.tuples import Tuples, extents
from .invariant import CLUSTER, Locked


@dataclass(frozen=True, eq=False)
class Reading:
    square: Square
    selection: Selection
    tuples: Tuples
    """Rough, one for each locked vector."""
    theta: Array
    norm: float
    """Of the operator on the locked subspace."""
    distances: Array
    least_distances: Array
    """Lower bounds, which hold even for a vector that mixes several tuples."""

    @classmethod
    def of(
        cls, locked: Locked, square: Square, selection: Selection, offset: float, rng: np.random.Generator
    ) -> "Reading":
        """Collective. The shift lies ``offset`` from the target."""
        if not len(locked):
            return cls(square, selection, Tuples.none(square.sizes), np.empty(0), 0.0, np.empty(0), np.empty(0))
        tuples, theta, norm = locked.tuples(square, rng)
        # Part of a cluster at the rim gives a mixture of its tuples, which θ still places correctly.
        least = locked.operator.least_distance(theta) * (1 - CLUSTER) - offset
        distances = np.maximum(selection.target.distances(tuples.values), least)
        trusted = tuples.settled | (locked.operator.order == 1)
        return cls(square, selection, tuples, theta, norm, distances, np.where(trusted, distances, least))

    @cached_property
    def last(self) -> int:
        """The index of the furthest tuple that is wanted. There must be enough."""
        return int(np.argsort(self.distances)[self.selection.count - 1])

    @cached_property
    def tie(self) -> float:
        """How much a distance may differ from that tuple's, and yet be the same."""
        size = self.selection.target.blur(extents(self.tuples.values[[self.last]], self.square.scales))[0]
        return float(TIE * (self.distances[self.last] + size))

    @cached_property
    def radius(self) -> float:
        """That tuple's distance, with room for ties; infinite while there are too few."""
        if np.isfinite(self.distances).sum() < self.selection.count:
            return np.inf
        return float(self.distances[self.last] + self.tie)
