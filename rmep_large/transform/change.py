"""A square problem that stands for another with the same tuples."""

from dataclasses import dataclass

from ..arrays import Array, adjoint
from ..core.square import Square
from ..core.tuples import Tuples


@dataclass(frozen=True, eq=False)
class Transform:
    square: Square
    maps: list[Array | None]
    """What takes each equation's new vectors to the old: orthonormal columns, a diagonal, or nothing."""

    @classmethod
    def identity(cls, square: Square) -> "Transform":
        return cls(square, [None] * square.k)

    def back(self, tuples: Tuples) -> Tuples:
        """Tuples of the new problem as tuples of the old."""
        return tuples.mapped(self.maps)

    def forward(self, tuples: Tuples) -> Tuples:
        """Tuples of the old problem as tuples of the new."""
        return tuples.mapped([None if M is None else 1 / M if M.ndim == 1 else adjoint(M) for M in self.maps])
