"""A Krylov sequence from a fresh random vector, grown beside the rest of a basis.

The basis holds only as many copies of a repeated eigenvalue as it had random starts. A further copy that matters is an
eigenvector which G magnifies by at least one in the search box, so the probe goes on until such a vector, however faint
at the start, would have taken it over.
"""

from dataclasses import dataclass

import numpy as np

from ...arrays import EPS, Array
from .coverage import Coverage
from .projection import Projection, leading

_FEWEST_STEPS, _MOST_STEPS = 3, 80
# A random start holds about 1 / √n of any one vector, and less than this share of that once in a hundred times.
_FAINT = 0.01


@dataclass
class Probe:
    sampled: bool = False
    finished: bool = False
    _column: int | None = None
    _steps: int = 0
    _gain: float = 1.0

    def next_direction(self, projection: Projection, coverage: Coverage, sample: Array) -> Array:
        """The next vector of the sequence, which must be the next column of V."""
        if self._column is None:
            source, floor = sample, 0.0
        else:
            source = coverage.throughout(projection.outside[:, :, self._column : self._column + 1])
            floor = 1e2 * EPS * float(coverage.widths @ projection.norms)
            self._gain /= max(float(np.linalg.norm(source)), EPS)
        direction = projection.new_directions(leading(source, projection.real, floor=floor, most=1))
        self._column, self._steps = projection.size, self._steps + 1
        amplified = self._steps > _FEWEST_STEPS and _FAINT * self._gain > np.sqrt(projection.n)
        # With nothing to add, the range of G is in V.
        self.finished = amplified or self._steps >= _MOST_STEPS or not direction.shape[1]
        return direction
