"""The entries of a vector that a rank's rows of a sparse matrix need from other ranks."""

import numpy as np

from ..arrays import Array
from .ranks import Ranks
from .rows import offsets


class Halo:
    """Fetches the entries ``ghosts`` (ascending) of vectors of which this rank owns ``owned``. All collective."""

    def __init__(self, ghosts: Array, owned: range, team: Ranks) -> None:
        self._team = team
        self._fetched = np.diff(np.searchsorted(ghosts, offsets(len(owned), team))).tolist()
        ones = [1] * team.size
        self._served = team.exchange(np.array(self._fetched, np.int64), ones, ones).tolist()
        self._requests = team.exchange(ghosts.astype(np.int64), self._fetched, self._served) - owned.start

    def fetch(self, block: Array) -> Array:
        """The ghost rows of a block."""
        return self._team.exchange(block[self._requests], self._served, self._fetched)

    def add_back(self, ghost_rows: Array, block: Array) -> None:
        """The adjoint of ``fetch``: add each ghost row to its owner's ``block``."""
        arrived = self._team.exchange(ghost_rows, self._fetched, self._served)
        start = 0
        for count in self._served:  # One rank asks for a row once, but several may ask for the same row.
            block[self._requests[start : start + count]] += arrived[start : start + count]
            start += count
