"""From differential equations to a ``Problem`` that remembers them."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from ..core.checks import is_whole
from ..core.problem import Problem
from ..core.results import Minimum, Spectrum
from ..errors import InputError
from .differences import DifferenceSpace
from .differential_equation import Equation, checked_system
from .eigenmodes import Modes, read_modes
from .least_squares import LeastSquaresSpace
from .printed import PrintedSpace
from .space import Space

SCHEMES: dict[str, Callable[[Equation, int], Space]] = {
    "least-squares": LeastSquaresSpace,
    "fd": DifferenceSpace,
    "paper": PrintedSpace,
}
# Two singular ends take four cubics.
SMALLEST_N = 4
# The misfit below which a tuple counts as resolved. Differences gain only two digits for a tenfold n.
_SPECTRAL_TOL, _DIFFERENCE_TOL = 1e-8, 1e-4


class Discretization(Problem):
    """The ``Problem`` of k differential equations. Making one is not collective.

    Parameters
    ----------
    equations
        k ``Equation``s, each with k weights.
    n
        The columns of each equation: one number, or k.
    scheme
        ``"least-squares"``: spectral, dense and tall. ``"fd"``: second-order differences, sparse and square, with
        each rank building only its own rows. ``"paper"``: the least-squares method exactly as the paper prints it.
    """

    def __init__(
        self,
        equations: Iterable[Equation] | Equation,
        n: int | Sequence[int] = 50,
        *,
        scheme: str = "least-squares",
        source: str = "",
    ) -> None:
        self.system = checked_system(equations)
        self.scheme = checked_scheme(scheme)
        sizes = checked_sizes(n, len(self.system))
        self._spaces = [SCHEMES[scheme](*pair) for pair in zip(self.system, sizes, strict=True)]
        super().__init__([space.matrices() for space in self._spaces], source=source)

    def modes(self, result: Spectrum | Minimum, *, tol: float | None = None) -> Modes:
        """The eigenfunctions of a result of this problem, and how well they satisfy the differential equations.

        A tuple is resolved when its misfit is at most ``tol``: by default 1e-8, or 1e-4 for differences. Collective
        if the result's vectors are laid out by rows.
        """
        return read_modes(self, self._spaces, result, checked_tol(tol, self.scheme))


def checked_scheme(scheme: Any) -> str:
    if not isinstance(scheme, str) or scheme not in SCHEMES:
        raise InputError(f"unknown scheme {scheme!r}; the choices are {', '.join(SCHEMES)}")
    return scheme


def checked_sizes(n: Any, k: int) -> list[int]:
    sizes = list(n) if np.iterable(n) else [n] * k
    # The upper limit keeps later arithmetic on sizes within floating point; memory is checked by each scheme.
    if len(sizes) != k or not all(is_whole(size, SMALLEST_N, 2**63 - 1) for size in sizes):
        raise InputError(f"n must be a whole number from {SMALLEST_N} to 2^63, or a list of {k} such; got {n!r:.80}")
    return [int(size) for size in sizes]


def checked_tol(tol: Any, scheme: str) -> float:
    if tol is None:
        return _DIFFERENCE_TOL if scheme == "fd" else _SPECTRAL_TOL
    if not isinstance(tol, float | np.floating) or not 0 < tol < 1:
        raise InputError(f"tol must be a number between 0 and 1; got {tol!r}")
    return float(tol)
