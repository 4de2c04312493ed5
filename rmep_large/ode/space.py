"""What a discretization of one equation provides: matrices, and the way from vectors back to functions."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Protocol

from ..arrays import Array
from ..core.matrices import Matrix

Curve = Callable[[Array, int], Array]
"""``curve(x, order)`` is the derivative of that order at x."""


@dataclass(frozen=True, eq=False)
class Samples:
    """Some functions on a quadrature grid that resolves them."""

    columns: slice
    """Which of the vectors these are."""
    points: Array
    weights: Array
    derivatives: tuple[Array, ...]
    """u, u' and u'', each points × functions."""
    ends: tuple[Array, ...]
    """u and u' at the two ends, each 2 × functions."""
    noise: Array
    """For each function, the size below which its sign means nothing."""


class Space(Protocol):
    """The n functions or grid values in which one equation's solution is sought."""

    def matrices(self) -> list[Matrix]:
        """A, B_1, …, B_k."""

    def curve(self, vector: Array) -> Curve:
        """The function that a vector stands for."""

    def samples(self, vectors: Array) -> Iterator[Samples]:
        """The functions of all columns, a few at a time."""
