"""Hands MUMPS a banded matrix in blocks of neighbouring unknowns.

Left to itself it makes a front of every few unknowns, and spends far longer on each front than on its arithmetic.
"""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ..arrays import Array
from ..parallel.halo import Halo
from ..parallel.ranks import Ranks
from ..parallel.rows import offsets
from .lu import Factorization
from .petsc_lu import petsc_lu, uses_default_mumps

# Unknowns in a block: enough to hide the cost of a front, few enough to add little fill.
BLOCK = 16
# A matrix counts as banded if no more than this part of its entries lie further than this from the diagonal.
STRAY_ENTRIES, NEAR = 0.01, 3 * BLOCK
# Below this order there is nothing to gain.
SMALLEST_ORDER = 500


def blocked_band_lu(matrix: sp.csr_matrix, team: Ranks, places: Array | None) -> Factorization | None:
    """The factorization, or None on all ranks if blocks would not help. Collective; arguments as for ``factorize``."""
    size = matrix.shape[0]
    if matrix.shape[1] < SMALLEST_ORDER or not uses_default_mumps():
        return None
    position = np.arange(size)
    if places is not None:
        position[np.argsort(places, kind="stable")] = np.arange(size)
    padded = -(-size // BLOCK) * BLOCK
    first, starts = int(offsets(size, team)[team.rank]), offsets(padded, team)
    renumbered = starts[team.rank] + position

    own = (matrix.indices >= first) & (matrix.indices < first + size)
    columns = np.empty(matrix.nnz, np.int64)
    columns[own] = renumbered[matrix.indices[own] - first]
    ghosts, which = np.unique(matrix.indices[~own], return_inverse=True)
    columns[~own] = Halo(ghosts, range(first, first + size), team).fetch(renumbered)[which]
    rows = np.repeat(position, np.diff(matrix.indptr))
    stray = np.count_nonzero(np.abs(columns - starts[team.rank] - rows) > NEAR)
    if team.sum(stray) > STRAY_ENTRIES * team.sum(matrix.nnz):
        return None

    spare = np.arange(size, padded)
    entries = np.r_[matrix.data, np.full(len(spare), np.abs(matrix.data).max(initial=0.0) or 1.0)]
    banded = sp.csr_matrix(
        (entries, (np.r_[rows, spare], np.r_[columns, starts[team.rank] + spare])), shape=(padded, int(starts[-1]))
    )
    del own, rows, columns, entries
    factors = petsc_lu(banded, team, BLOCK)

    def solve(block: Array) -> Array:
        moved = np.zeros((padded, block.shape[1]), block.dtype, order="F")
        moved[position] = block
        return np.asfortranarray(factors.kernel(moved)[position])

    return replace(factors, kernel=solve)
