"""From differential equations to modes in one call, with n raised until the modes are resolved."""

import math
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any

import numpy as np

from ..arrays import Array
from ..core.checks import is_whole
from ..errors import ConvergenceError, InputError
from ..parallel.ranks import Ranks
from .coefficients import polynomial_degree
from .differential_equation import Equation, checked_system, sample_without_poles
from .discretization import SMALLEST_N, Discretization, checked_scheme, checked_tol
from .eigenmodes import Modes

# The first n: smaller ones save no time.
_FIRST_N = 24
# The first n also resolves the coefficients, so that a mode in a narrow well is seen at all; up to this degree.
_MOST_FOR_COEFFICIENTS = 256
# Default limits on n. Spectral work grows as n³; differences lose more to rounding than they gain beyond theirs.
_MAX_SPECTRAL_N, _MAX_DIFFERENCE_N = 1024, 10**6
# Spectral errors fall geometrically, so a modest factor gains many digits.
_SPECTRAL_GROWTH = 1.5
# Differences aim at tol by their h² law, with this margin, and within these factors.
_DIFFERENCE_MARGIN, _DIFFERENCE_GROWTH = 1.2, (2, 10)
# A misfit below this that a larger n fails to halve is made of rounding errors.
_ROUNDING_MISFIT = 1e-11


def solve(
    equations: Iterable[Equation] | Equation,
    count: int = 6,
    target: Any = None,
    *,
    n: int | Sequence[int] | None = None,
    tol: float | None = None,
    max_n: int | None = None,
    scheme: str = "least-squares",
    method: str = "auto",
    backend: str = "auto",
    seed: int = 0,
    comm: Any = None,
) -> Modes:
    """The ``count`` modes nearest ``target``. Collective.

    Parameters
    ----------
    n
        The columns of each equation. With None, n grows until every mode is resolved and the n before it found the
        same modes. With a given n, ``status`` says which modes it resolves.
    tol
        The misfit at which a mode is resolved: by default 1e-8, or 1e-4 for ``scheme="fd"``.
    max_n
        Where growth ends: by default 1024, or 10⁶ for ``scheme="fd"``.

    ``scheme`` is as in ``Discretization``, and the other arguments are as in ``eigs``.

    Raises
    ------
    ConvergenceError
        If growth ends with modes unresolved, or the solver does not converge. Its ``result`` holds the last ``Modes``.
    """
    from ..solve.selected import eigs

    ranks = Ranks.of(comm)
    find = partial(eigs, count=count, target=target, method=method, backend=backend, seed=seed, comm=comm)
    with ranks.together():
        system, tol = checked_system(equations), checked_tol(tol, checked_scheme(scheme))
        if n is not None:
            return _attempt(system, n, scheme, tol, find, ranks)
        limit = _checked_limit(max_n, scheme)
        size = max(SMALLEST_N, min(_first_n(system, count), int(limit / _SPECTRAL_GROWTH)))
        before = _attempt(system, size, scheme, tol, find, ranks)
        while True:
            size = ranks.broadcast(min(limit, math.ceil(size * _growth(before, tol))))
            modes = _attempt(system, size, scheme, tol, find, ranks)
            if ranks.broadcast(modes.resolved.all() and _same_modes(before, modes, target, tol)):
                return modes
            stalled = max(tol, before.misfits.max() / 2) < modes.misfits.max() < _ROUNDING_MISFIT
            if ranks.broadcast(stalled or size == limit):
                raise ConvergenceError(_shortfall(modes, size, tol, stalled), modes)
            before = modes


def _attempt(
    system: Sequence[Equation], n: Any, scheme: str, tol: float, find: Callable[[Discretization], Any], ranks: Ranks
) -> Modes:
    problem = Discretization(system, n, scheme=scheme)
    ranks.check()
    try:
        spectrum = find(problem)
    except ConvergenceError as error:
        if error.result is not None:
            error.result = problem.modes(error.result, tol=tol)
        raise
    return problem.modes(spectrum, tol=tol)


def _checked_limit(max_n: Any, scheme: str) -> int:
    if max_n is None:
        return _MAX_DIFFERENCE_N if scheme == "fd" else _MAX_SPECTRAL_N
    if not is_whole(max_n, SMALLEST_N + 1, 2**63 - 1):
        raise InputError(f"max_n must be a whole number above {SMALLEST_N}; got {max_n!r:.40}")
    return int(max_n)


def _first_n(system: Sequence[Equation], count: Any) -> int:
    if not is_whole(count, 1, 2**63 - 1):
        raise InputError(f"count must be a whole number, 1 or more; got {count!r:.40}")
    degree = max(polynomial_degree(partial(sample_without_poles, each), each.interval) for each in system)
    # The highest mode has about count^(1/k) half waves in each equation, and each needs about two columns.
    return max(_FIRST_N, min(degree, _MOST_FOR_COEFFICIENTS), math.ceil(2 * count ** (1 / len(system))))


def _growth(modes: Modes, tol: float) -> float:
    if modes.problem.scheme != "fd":
        return _SPECTRAL_GROWTH
    return float(np.clip(_DIFFERENCE_MARGIN * np.sqrt(modes.misfits.max() / tol), *_DIFFERENCE_GROWTH))


def _same_modes(coarse: Modes, fine: Modes, target: Any, tol: float) -> bool:
    """Whether the finer discretization brought no new mode. Distances decide where ties swap the last modes."""
    if sorted(map(tuple, coarse.zeros)) == sorted(map(tuple, fine.zeros)):
        return True
    change = np.abs(_distances(coarse.values, target) - _distances(fine.values, target))
    return bool((change <= np.sqrt(tol) * np.linalg.norm(fine.values, axis=1).max()).all())


def _distances(values: Array, target: Any) -> Array:
    entries = [0] * values.shape[1] if target is None else np.array(target, object, ndmin=1)
    given = [s for s, entry in enumerate(entries) if entry is not None]
    return np.linalg.norm(values[:, given] - np.array([entries[s] for s in given], complex), axis=1)


def _shortfall(modes: Modes, n: int, tol: float, stalled: bool) -> str:
    if modes.resolved.all():
        return f"at n = {n} the modes are resolved, but the n before it found other ones; raise max_n"
    state = (
        f"at n = {n}, {np.count_nonzero(~modes.resolved)} of {len(modes)} modes miss tol = {tol:.1e}; the worst "
        f"misfit is {modes.misfits.max():.1e}"
    )
    if stalled:
        return f"{state}, which is the level of rounding errors. Raise tol"
    if (modes.status == "spurious").any():
        return f"{state}, which marks a spurious tuple. Raise max_n, or keep result.select(result.resolved)"
    return f"{state}. Raise max_n or tol; convergence is slow where a coefficient or the solution is not smooth"
