"""A user's ``PETSc.Mat``, seen as the rows that this rank owns."""

import sys
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

from ..arrays import real_if_exact
from ..errors import InputError
from ..parallel.ranks import Ranks

_MATRIX_FREE = ("shell", "python", "transpose", "hermitiantranspose", "composite", "normal", "normalh", "lrc")
_PETSC_UNSUPPORTED = 56


def is_petsc_matrix(matrix: Any) -> bool:
    petsc = sys.modules.get("petsc4py.PETSc")
    return petsc is not None and isinstance(matrix, petsc.Mat)


def from_petsc(matrix: Any, name: str) -> "PetscMatrix | LinearOperator":
    """A matrix's rows, or the operator of a matrix-free one on one rank. Not collective."""
    if matrix and matrix.getType() in _MATRIX_FREE and matrix.getComm().getSize() == 1:
        return _operator(matrix)
    return PetscMatrix(matrix, name)


class PetscMatrix:
    """A copy of this rank's rows. Making one is not collective."""

    def __init__(self, matrix: Any, name: str) -> None:
        if not matrix or not matrix.getType() or not matrix.isAssembled():
            raise InputError(f"{name} is a PETSc matrix that is not assembled; call its assemble() first")
        self.name = name
        self.shape: tuple[int, int] = matrix.getSize()
        self.rows = range(*matrix.getOwnershipRange())
        self.columns = range(*matrix.getOwnershipRangeColumn())
        self.owners: int = matrix.getComm().getSize()
        local = _local_rows(matrix, name, (len(self.rows), self.shape[1]))
        if not np.isfinite(local.data).all():
            raise InputError(f"{name} holds NaN or infinite entries; every entry must be finite")
        data = real_if_exact(local.data.astype(np.result_type(local.dtype, float), copy=False))
        self.local = sp.csr_matrix((data, local.indices, local.indptr), shape=local.shape)
        self.local.sum_duplicates()
        self.dtype = self.local.dtype
        self.nnz: int = self.local.nnz * self.owners

    def gathered(self, ranks: Ranks) -> sp.csr_matrix:
        """The whole matrix on every rank. Collective."""
        if self.owners == 1:
            return self.local
        held = ranks.gather(self.rows)
        if [0, *(rows.stop for rows in held)] != [*(rows.start for rows in held), self.shape[0]]:
            raise InputError(f"{self.name} lives on other ranks than this call; pass its communicator as comm")
        return sp.vstack(ranks.gather(self.local), format="csr")


def _local_rows(matrix: Any, name: str, shape: tuple[int, int]) -> sp.csr_matrix:
    kind = matrix.getType()
    if kind in ("seqdense", "mpidense"):
        return sp.csr_matrix(np.reshape(matrix.getDenseArray(), shape))
    if kind.startswith(("seqaij", "mpiaij", "seqbaij", "mpibaij")):
        indptr, indices, data = matrix.getValuesCSR()
        return sp.csr_matrix((data, indices, indptr), shape=shape)
    if kind in ("seqsbaij", "constantdiagonal", "nest") and matrix.getComm().getSize() == 1:
        converted = matrix.convert("seqaij", type(matrix)())
        try:
            return _local_rows(converted, name, shape)
        finally:
            converted.destroy()
    raise InputError(
        f"{name} is a PETSc matrix of type {kind!r}, whose rows cannot be read; pass its convert('aij'), or for a "
        "matrix-free one a LinearOperator or a matrix on PETSc.COMM_SELF"
    )


def _operator(matrix: Any) -> LinearOperator:
    petsc = sys.modules["petsc4py.PETSc"]
    real = np.dtype(petsc.ScalarType).kind != "c"

    def product(vector: Any, adjoint: bool) -> Any:
        given, image = matrix.createVecs()[:: -1 if adjoint else 1]
        try:
            given.array[:] = vector.ravel()
            (matrix.multHermitian if adjoint else matrix.mult)(given, image)
            return image.array_r.copy()
        except petsc.Error as error:
            if adjoint and error.ierr == _PETSC_UNSUPPORTED:
                raise NotImplementedError from None
            raise
        finally:
            given.destroy()
            image.destroy()

    return LinearOperator(
        matrix.getSize(), lambda x: product(x, False), lambda y: product(y, True), dtype=float if real else complex
    )
