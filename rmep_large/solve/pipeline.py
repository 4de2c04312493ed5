"""From a request to its result. All of it is collective."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..arrays import Array
from ..certify.labels import labelled
from ..core.certificate import NONE, Certificate
from ..core.method import Found, Request
from ..core.results import Spectrum
from ..core.run import Run
from ..errors import ConvergenceError
from . import piecewise
from .answer import empty_spectrum, spectrum_of
from .driver import Driver

# With ``max_residual``, the search stops after this many tuples for each wanted one, or this many in all if more.
_PASSED_OVER, _FEWEST_EXAMINED = 32, 512


def solve(
    request: Request, method: str, run: Run, find: Callable[[Driver, Request], Found] = piecewise.find
) -> Spectrum:
    """The tuples that ``find`` gets from the named method, or from ``auto``."""
    driver = Driver(method, run)
    try:
        found = find(driver, request)
    except ConvergenceError as stop:
        if stop.result is None:  # A linear solve failed, so nothing that was found can be checked.
            stop.result = empty_spectrum(request.problem, driver.name, str(stop), run)
        raise
    return spectrum_of(labelled(found, request, run), request, driver.name, run)


def fitting(max_residual: float | None, driver: Driver, request: Request) -> Found:
    """The selected tuples among those with small enough ρ: look at more and more until there are enough."""
    if max_residual is None:
        return piecewise.find(driver, request)
    if request.selection.bounded:
        found = piecewise.find(driver, request)
        return found.take(_passing(found, max_residual))
    size, count = request.problem.size, request.selection.count
    examined, most = count, min(size, max(_PASSED_OVER * count, _FEWEST_EXAMINED))
    if driver.asked in ("auto", "dense") and size <= 4 * _FEWEST_EXAMINED:
        most = size
    start = None
    while True:
        start = found = driver.find(replace(request, selection=replace(request.selection, count=examined)), start)
        assert found.residuals is not None
        passed = _passing(found, max_residual)
        if len(passed) >= count or not found.certificate.holds:
            return found.take(passed[:count])
        if examined == most:
            fault = (
                f"only {len(passed)} of the {examined} nearest tuples have ρ ≤ {max_residual:g}, and the next best "
                f"has {np.delete(found.residuals, passed).min():.1e}; raise max_residual or lower the count"
            )
            return replace(found, verdict=Certificate(NONE, fault)).take(passed)
        examined = most if driver.name == "dense" else min(most, 2 * examined + 4)


def _passing(found: Found, max_residual: float) -> Array:
    """The ρ of a tuple that has not converged says nothing, so it stays in and is reported."""
    assert found.residuals is not None
    return np.flatnonzero((found.residuals <= max_residual) | ~found.tuples.settled)
