"""Sets of multi-indices, held as boxes so that their size is known before they are listed."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..refine.multi_index import Index, volume

Box = tuple[Index, Index]
"""Its least and its greatest index."""


@dataclass(frozen=True, eq=False)
class Census:
    """Disjoint boxes that hold the index of every tuple in a window."""

    sure: list[Box]
    """Counts show that these lie inside."""
    possible: list[Box]
    """Only solving for these can tell."""

    @property
    def most(self) -> int:
        return size_of(self.sure) + size_of(self.possible)

    def indices(self, k: int) -> Array:
        return listed(self.sure + self.possible, k)


def size_of(boxes: list[Box]) -> int:
    return sum(volume(*box) for box in boxes)


def listed(boxes: list[Box], k: int) -> Array:
    """One index a row, in lexicographic order, in which neighbours make good starts for each other."""
    parts = [np.indices(np.subtract(high, low) + 1).reshape(k, -1).T + low for low, high in boxes]
    return np.unique(np.vstack([np.empty((0, k), int), *parts]), axis=0)
