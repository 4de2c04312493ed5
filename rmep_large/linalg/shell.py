"""Python functions as PETSc matrices and preconditioners."""

import atexit
import weakref
from typing import Any

from ..arrays import Array, Product
from ..errors import InputError
from ..parallel.ranks import Ranks
from . import petsc


def require_scalars(real: bool) -> None:
    """Refuse complex work on a real PETSc, which would drop its imaginary part."""
    if not real and not petsc.has_complex_scalars():
        raise InputError(
            "this PETSc has real scalars, but the problem or the target is complex. Use the scipy back end, the "
            "subspace method, or a PETSc configured --with-scalar-type=complex."
        )


class Shell:
    """The context of a Python ``Mat`` or ``PC``. Its method names are petsc4py's."""

    def __init__(self, product: Product, adjoint_product: Product | None = None) -> None:
        self.product = product
        self.adjoint_product = adjoint_product
        self.calls = 0

    def mult(self, _: Any, x: Any, y: Any) -> None:
        self.calls += 1
        y.array[:] = self.product(x.array_r)

    apply = mult

    def multHermitian(self, _: Any, x: Any, y: Any) -> None:
        y.array[:] = self._adjoint(x.array_r)

    def multTranspose(self, _: Any, x: Any, y: Any) -> None:
        y.array[:] = self._adjoint(x.array_r.conj()).conj()

    def _adjoint(self, x: Array) -> Array:
        if self.adjoint_product is None:
            raise InputError("a PETSc option asks for the adjoint of the shifted inverse, which has none; remove it")
        return self.adjoint_product(x)


def shell_matrix(product: Product, adjoint_product: Product | None, local_size: int, size: int, ranks: Ranks) -> Any:
    """A square ``PETSc.Mat`` whose products act on this rank's entries. Collective."""
    PETSc, _ = petsc.start()
    petsc.require_indexable(size, "N, the length of the eigenvectors of Δ,")
    ranks.check()
    layout = (local_size, size)
    matrix = PETSc.Mat().createPython((layout, layout), Shell(product, adjoint_product), petsc.communicator(ranks))
    matrix.setUp()
    return matrix


def destroyed_at_exit(matrix: Any) -> Any:
    """For a shell that the user keeps: PETSc ends after Python does, and would crash calling into it."""
    atexit.register(_destroy, weakref.ref(matrix))
    return matrix


def _destroy(reference: "weakref.ref[Any]") -> None:
    if (matrix := reference()) is not None:
        matrix.destroy()
