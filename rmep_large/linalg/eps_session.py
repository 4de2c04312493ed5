"""The set-up that every SLEPc eigensolver shares."""

from collections.abc import Callable
from contextlib import ExitStack
from typing import Any

from ..arrays import Array, Product
from ..errors import InputError
from ..parallel.ranks import Ranks
from ..parallel.signals import keeping_errors
from . import petsc
from .backend import Backend
from .shell import shell_matrix

# PETSc's codes for calls in the wrong order, a failed LAPACK call and an undefined inner product.
_BREAKDOWNS = (58, 76, 95)


class EpsSession(ExitStack):
    """One EPS with the objects that it needs, all destroyed on exit. Collective.

    ``start`` is this rank's entries of the starting vector, whose whole length is ``size``.
    An error in a callback is kept and raised after the solve: unwinding through PETSc would leave vectors locked.
    """

    def __init__(self, start: Array, size: int, ranks: Ranks, backend: Backend) -> None:
        super().__init__()
        self.start, self.size, self.ranks, self.backend = start, size, ranks, backend
        self.error: BaseException | None = None
        self._interruptions: list[BaseException] = []
        self.PETSc, self.SLEPc = petsc.start()
        ranks.check()
        self.eps = self.own(self.SLEPc.EPS().create(petsc.communicator(ranks)))
        # Otherwise every rank solves the small dense problem itself, and unlike processors then take different paths.
        self.own(self.eps.getDS()).setParallel(self.SLEPc.DS.ParallelType.SYNCHRONIZED)

    def own(self, thing: Any) -> Any:
        self.callback(thing.destroy)
        return thing

    def attempt(self, work: Callable[[], Any]) -> Any:
        """Run work that SLEPc has called back for, unless an earlier piece has failed."""
        if self.error is None:
            try:
                with self.ranks.together():
                    if self._interruptions:
                        raise self._interruptions[0]
                    return work()
            except BaseException as error:
                self.error = error
        return None

    def guarded(self, product: Product) -> Product:
        def apply(z: Array) -> Array:
            result = self.attempt(lambda: product(z))
            return z if self.error else result

        return apply

    def matrix(self, product: Product, hermitian: bool = False) -> Any:
        apply = self.guarded(product)
        matrix = self.own(shell_matrix(apply, apply if hermitian else None, len(self.start), self.size, self.ranks))
        self.vector = self.own(matrix.createVecRight())
        return matrix

    def configure(self, count: int, space: int, which: Any) -> None:
        """Call this last: it lets the user's PETSc options override the settings so far."""
        self.eps.setDimensions(count, space)
        # SLEPc keeps a basis as one long vector, which PETSc's indices must reach. Davidson's has some further columns.
        if self.size * (2 * space + 1) > petsc.largest_index():
            self.own(self.eps.getBV()).setType(self.SLEPc.BV.Type.VECS)
        self.call(self.eps.setFromOptions)
        self.eps.setWhichEigenpairs(which)  # After the options: the caller's answer rests on it.
        self.vector.array[:] = self.start
        self.eps.setInitialSpace([self.vector])

    def call(self, work: Callable[[], Any]) -> Any:
        """Run a collective call of SLEPc's that the user's options can make fail."""
        self.ranks.check()
        try:
            return work()
        except self.PETSc.Error as error:
            if self.error is None:
                raise InputError(f"SLEPc failed; check the PETSc options, or use the scipy back end: {error}") from None
            return None

    def solve(self) -> bool:
        """False if Jacobi–Davidson broke down, as it can in a nearly exhausted space."""

        def run() -> bool:
            try:
                self.eps.solve()
            except self.PETSc.Error as error:
                if error.ierr not in _BREAKDOWNS or self.eps.getType() != "jd":
                    raise
                return False
            return True

        self.backend.record_petsc_work()
        # A signal that comes while PETSc works is handled on entering a callback, where nothing can catch its error.
        with keeping_errors(self._interruptions.append):
            finished = self.call(run)
        if self.error is not None or self._interruptions:
            raise self.error or self._interruptions[0]
        return bool(finished)
