"""Large rectangular multiparameter eigenvalue problems: A_i x_i = Σ_s λ_s B_is x_i for i = 1…k.

The names in ``__all__`` are the public interface; every other module is private. They load on first use, so
importing the package starts neither MPI nor PETSc and the command answers ``--help`` at once.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .errors import ConvergenceError, InputError
from .version import VERSION as __version__

if TYPE_CHECKING:
    from . import gallery, ode, plots
    from .delta.determinants import operator_determinants
    from .io import load, load_result, save
    from .matrices import LazyRows
    from .problem import Problem
    from .reduction.tsvd import TruncatedSVD, tsvd
    from .results import History, Info, Minimum, Progress, Spectrum
    from .solvers.alternating import alternate
    from .solvers.complete import eig
    from .solvers.selected import eigs

_SUBPACKAGES = ("gallery", "ode", "plots")
_HOMES = {
    "History": "results",
    "Info": "results",
    "LazyRows": "matrices",
    "Minimum": "results",
    "Problem": "problem",
    "Progress": "results",
    "Spectrum": "results",
    "TruncatedSVD": "reduction.tsvd",
    "alternate": "solvers.alternating",
    "eig": "solvers.complete",
    "eigs": "solvers.selected",
    "load": "io",
    "load_result": "io",
    "operator_determinants": "delta.determinants",
    "save": "io",
    "tsvd": "reduction.tsvd",
}

__all__ = [
    "ConvergenceError",
    "History",
    "Info",
    "InputError",
    "LazyRows",
    "Minimum",
    "Problem",
    "Progress",
    "Spectrum",
    "TruncatedSVD",
    "__version__",
    "alternate",
    "eig",
    "eigs",
    "gallery",
    "load",
    "load_result",
    "ode",
    "operator_determinants",
    "plots",
    "save",
    "tsvd",
]


def __getattr__(name: str) -> Any:
    if name in _SUBPACKAGES:
        return import_module(f".{name}", __name__)
    if name in _HOMES:
        return getattr(import_module(f".{_HOMES[name]}", __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
