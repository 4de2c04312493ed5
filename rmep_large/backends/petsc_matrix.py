"""A user's ``PETSc.Mat``, seen as the rows that this rank owns."""

import sys
from typing import Any

import scipy.sparse as sp

from ..arrays import real_if_exact
from ..errors import InputError
from ..parallel.ranks import Ranks


def is_petsc_matrix(matrix: Any) -> bool:
    petsc = sys.modules.get("petsc4py.PETSc")
    return petsc is not None and isinstance(matrix, petsc.Mat)


class PetscMatrix:
    """A copy of this rank's rows. Making one is not collective."""

    def __init__(self, matrix: Any, name: str) -> None:
        if not matrix or not matrix.isAssembled():
            raise InputError(f"{name} is a PETSc matrix that is not assembled; call its assemble() first")
        self.shape: tuple[int, int] = matrix.getSize()
        self.rows = range(*matrix.getOwnershipRange())
        self.columns = range(*matrix.getOwnershipRangeColumn())
        self.owners: int = matrix.getComm().getSize()
        indptr, indices, data = matrix.getValuesCSR()
        self.local = sp.csr_matrix((real_if_exact(data), indices, indptr), shape=(len(self.rows), self.shape[1]))
        self.dtype = self.local.dtype
        self.nnz: int = self.local.nnz * self.owners

    def gathered(self, ranks: Ranks) -> sp.csr_matrix:
        """The whole matrix on every rank. Collective."""
        return self.local if self.owners == 1 else sp.vstack(ranks.gather(self.local), format="csr")
