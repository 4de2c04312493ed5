"""Which rows of a result's vectors a rank holds."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..arrays import Array
from .ranks import Ranks
from .rows import gather_rows


@dataclass(frozen=True)
class RowLayout:
    """For each equation, this rank's rows and the length of the whole vector. Ranges ascend with the rank."""

    rows: tuple[range, ...]
    lengths: tuple[int, ...]
    ranks: Ranks = field(compare=False, repr=False)

    def gather(self, vectors: tuple[Array, ...]) -> tuple[Array, ...]:
        """The whole vectors on every rank. Collective."""
        return tuple(gather_rows(block.astype(self._dtype(block), copy=False), self.ranks) for block in vectors)

    def _dtype(self, block: Array) -> np.dtype[Any]:
        return np.result_type(*self.ranks.gather(block.dtype))
