"""A banded system whose rows are spread over ranks, solved by substructuring.

Each rank factorizes its interior unknowns, which no other rank's rows touch. The few that are left, the interface,
satisfy a small dense system that every rank holds. For a band this is many times faster than a general sparse solver.
"""

from functools import partial

import numpy as np
import scipy.sparse as sp

from ..arrays import EPS, Array, multiply
from ..parallel.ranks import Ranks
from ..parallel.rows import gather_rows, offsets, random_rows
from .dense_lu import DenseLU
from .lu import Factorization, SingularMatrix
from .structured_lu import structured_lu

# The most interface unknowns on one rank, each of which costs a stored column; and on all ranks together.
RANK_INTERFACE, WHOLE_INTERFACE = 48, 4000
# There is no pivoting across ranks. A larger backward error than this shows that the matrix needs it.
BACKWARD_ERROR = 20 * EPS
# Steps of iterative refinement that may make up for it. Beyond this a pivoting solver is the safer way.
REFINEMENTS = 6
# Decaying columns are cut off here, before they reach the subnormal numbers that processors are slow on.
NEGLIGIBLE = 1e-100


def partitioned_lu(
    matrix: sp.csr_matrix, team: Ranks, places: Array | None = None, leading: int = 0
) -> Factorization | None:
    """The factorization, or None on all ranks if the matrix is not banded or needs pivoting across ranks. Collective.

    ``places`` orders this rank's unknowns, as for ``structured_lu``. The own unknowns that an interface row among the
    first ``leading`` touches join the interface too: in an augmented system that keeps the interior regular.
    """
    first = int(offsets(matrix.shape[0], team)[team.rank])
    interface = _interface(matrix, first, team, leading)
    if interface is None:
        return None
    solver = _Partitioned(matrix, first, interface, team)
    if not solver.factorize(places):
        return None
    for steps in range(REFINEMENTS + 1):
        if solver.backward_error(steps) <= BACKWARD_ERROR:
            description = f"partitioned banded LU on {team.size} ranks"
            return Factorization(partial(solver.refined, steps=steps), not np.iscomplexobj(matrix), description)
    return None


def _interface(matrix: sp.csr_matrix, first: int, team: Ranks, leading: int) -> Array | None:
    """The interface unknowns of all ranks, ascending."""
    foreign = np.flatnonzero((matrix.indices < first) | (matrix.indices >= first + matrix.shape[0]))
    rows = np.unique(np.searchsorted(matrix.indptr, foreign, side="right") - 1)
    touched = np.unique(np.r_[first + rows, matrix.indices[foreign], matrix[rows[rows < leading]].indices])
    if team.max(len(touched)) > 2 * RANK_INTERFACE:
        return None
    interface = np.unique(np.concatenate(team.gather(touched)))
    own = np.count_nonzero((interface >= first) & (interface < first + matrix.shape[0]))
    too_many = own > RANK_INTERFACE or own == matrix.shape[0] or len(interface) > WHOLE_INTERFACE
    return None if team.max(int(too_many)) else interface


class _Partitioned:
    def __init__(self, matrix: sp.csr_matrix, first: int, interface: Array, team: Ranks) -> None:
        size = matrix.shape[0]
        self.team, self.rows = team, range(first, first + size)
        self.own = slice(*np.searchsorted(interface, [first, first + size]))
        self.edge = interface[self.own] - first
        # The interface keeps its place in the local matrix, as rows and columns of the identity: nothing is renumbered.
        self.local = local = matrix[:, first : first + size]
        inside = np.ones(size)
        inside[self.edge] = 0
        mask = sp.diags(inside, format="csr")
        self.interior = sp.csr_matrix(mask @ local @ mask + sp.diags(1 - inside, format="csr"))
        reaching = sp.csr_matrix(local[self.edge] @ mask)
        self.near = np.unique(reaching.indices)
        self.from_interior = _columns(reaching, self.near)
        self.to_interior = sp.csc_matrix(mask @ local[:, self.edge])
        self.corner = _columns(matrix[self.edge], interface)
        self.far = self.corner.copy()
        self.far[:, self.own] = 0

    def factorize(self, places: Array | None) -> bool:
        """Whether it succeeded on every rank."""
        try:
            self.interior.sort_indices()
            factors = structured_lu(self.interior, places)
        except SingularMatrix:
            factors = None
        del self.interior
        if self.team.max(int(factors is None)):
            return False
        assert factors is not None
        self.factors = factors
        self.spikes = factors.solve(self.to_interior.toarray(order="F"))
        self.spikes[np.abs(self.spikes) < NEGLIGIBLE] = 0
        self.corner[:, self.own] -= self.from_interior @ self.spikes[self.near]
        schur = gather_rows(self.corner, self.team)
        self.schur, singular = None, False
        try:
            self.schur = DenseLU(schur).regular() if len(schur) else None
        except SingularMatrix:
            singular = True
        return not self.team.max(int(singular))

    def solve(self, block: Array) -> Array:
        solution = self.factors.solve(block)
        if self.schur is not None:
            reduced = block[self.edge] - self.from_interior @ solution[self.near]
            on_edge = self.schur.solve(gather_rows(reduced, self.team))[self.own]
            solution -= (on_edge.T @ self.spikes.T).T
            solution[self.edge] = on_edge
        return solution

    def residual(self, block: Array, solution: Array) -> Array:
        residual = block - multiply(self.local, solution)
        residual[self.edge] -= self.far @ gather_rows(solution[self.edge], self.team)
        return residual

    def refined(self, block: Array, steps: int) -> Array:
        solution = self.solve(block)
        for _ in range(steps):
            solution += self.solve(self.residual(block, solution))
        return solution

    def backward_error(self, steps: int) -> float:
        """Of a solve with that many steps of refinement, for a random right-hand side."""
        right = random_rows(0, self.rows, 1)
        with np.errstate(all="ignore"):
            solution = self.refined(right, steps)
            parts = self.residual(right, solution), self.local.data, solution
            sizes = np.nan_to_num([np.abs(part).max(initial=0.0) for part in parts], nan=np.inf, posinf=np.inf)
            residual, norm, length = self.team.max(sizes)
            return float(residual / (norm * length))


def _columns(rows: sp.csr_matrix, wanted: Array) -> Array:
    """Some columns, ascending, of a few sparse rows. Indexing would allocate an array as long as a row."""
    entries = rows.tocoo()
    kept = np.isin(entries.col, wanted)
    dense = np.zeros((rows.shape[0], len(wanted)), rows.dtype)
    dense[entries.row[kept], np.searchsorted(wanted, entries.col[kept])] = entries.data[kept]
    return dense
