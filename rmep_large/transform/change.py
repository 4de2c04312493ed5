"""A square problem that stands for another with the same tuples."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..core.square import Square
from ..core.tuples import Tuples


@dataclass(frozen=True, eq=False)
class Transform:
    square: Square
    maps: list[Array | None]
    """What takes each equation's new vectors to the old: independent columns, a diagonal, or nothing."""

    @classmethod
    def identity(cls, square: Square) -> "Transform":
        return cls(square, [None] * square.k)

    def back(self, tuples: Tuples) -> Tuples:
        """Tuples of the new problem as tuples of the old."""
        return tuples.mapped(self.maps)

    def forward(self, tuples: Tuples) -> Tuples:
        """Tuples of the old problem as tuples of the new."""
        return tuples.mapped([None if M is None else _left_inverse(M) for M in self.maps])

    def then(self, further: "Transform") -> "Transform":
        """This change, followed by one of its new problem."""
        return Transform(further.square, [_product(*pair) for pair in zip(self.maps, further.maps, strict=True)])


def _left_inverse(M: Array) -> Array:
    return 1 / M if M.ndim == 1 else np.linalg.pinv(M)


def _product(first: Array | None, second: Array | None) -> Array | None:
    if first is None or second is None:
        return second if first is None else first
    if second.ndim == 1:
        return first * second
    return first[:, None] * second if first.ndim == 1 else first @ second
