"""Which rows of a result's vectors a rank holds."""

from dataclasses import dataclass, field

import numpy as np

from ..arrays import Array
from .ranks import Ranks


@dataclass(frozen=True)
class RowLayout:
    """For each equation, this rank's rows and the length of the whole vector. Ranges ascend with the rank."""

    rows: tuple[range, ...]
    lengths: tuple[int, ...]
    ranks: Ranks = field(compare=False, repr=False)

    def gather(self, vectors: tuple[Array, ...]) -> tuple[Array, ...]:
        """The whole vectors on every rank. Collective."""
        return tuple(np.concatenate(self.ranks.gather(block)) for block in vectors)
