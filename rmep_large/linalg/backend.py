"""Which back end a call may use, and which it did use."""

from dataclasses import dataclass, field

from ..errors import InputError
from ..parallel.ranks import Ranks
from . import petsc

BACKENDS = ("auto", "slepc", "scipy")


@dataclass(frozen=True)
class Backend:
    name: str
    """``slepc`` or ``scipy``."""
    named: bool
    """Whether the user asked for it, in which case no part of its work may go elsewhere for speed."""
    _workers: set[str] = field(default_factory=set, compare=False, repr=False)

    def record_petsc_work(self) -> None:
        """Called where PETSc factorizes or SLEPc iterates. Having been chosen does not yet make them do either."""
        self._workers.add("slepc")

    def used(self, ranks: Ranks) -> str:
        """``slepc`` if PETSc or SLEPc has done work for this call on any rank, else ``scipy``. Collective."""
        return "slepc" if ranks.max(len(self._workers)) else "scipy"


SCIPY = Backend("scipy", named=False)


def choose_backend(name: str, ranks: Ranks | None = None) -> Backend:
    """Honour or refuse a named back end; ``auto`` is SLEPc where it is installed.

    Starts PETSc if it is chosen. That is collective on ``ranks``, or without them on all ranks of the job.
    """
    if not isinstance(name, str) or name not in BACKENDS:
        raise InputError(f"backend {name!r} is unknown; choose from {', '.join(BACKENDS)}")
    if name == "scipy":
        return Backend("scipy", named=True)
    if ranks is not None:
        petsc.start_within(ranks)
    if name == "auto" and not petsc.is_installed():
        return Backend("scipy", named=False)
    petsc.start()
    return Backend("slepc", named=name == "slepc")
