"""Which back end a call uses."""

from dataclasses import dataclass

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
        return SCIPY
    petsc.start()
    return Backend("slepc", named=name == "slepc")
