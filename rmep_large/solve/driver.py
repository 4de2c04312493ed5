"""The one way through a solve: transform, search, lift and refine, certify. All of it is collective."""

from dataclasses import replace

import numpy as np

from ..certify.verdict import certified
from ..core.certificate import NONE, Certificate
from ..core.method import Form, Found, Method, Request
from ..core.results import Spectrum
from ..core.run import Run
from ..errors import ConvergenceError
from . import choice
from .answer import empty_spectrum, spectrum_of, taken

# With ``max_residual``, the search stops after this many tuples for each wanted one, or this many in all if more.
_PASSED_OVER, _FEWEST_EXAMINED = 32, 512


def solve(request: Request, method: str, run: Run, max_residual: float | None = None) -> Spectrum:
    """The selected tuples by the named method, or by ``auto``; only those with ρ ≤ ``max_residual`` if it is given."""
    driver = _Driver(method, run)
    try:
        found = driver.find(request) if max_residual is None else driver.find_fitting(request, max_residual)
    except ConvergenceError as stop:
        if stop.result is None:  # A linear solve failed, so nothing that was found can be checked.
            stop.result = empty_spectrum(request.problem, driver.name, str(stop), run)
        raise
    return spectrum_of(found, request, driver.name, run)


class _Driver:
    def __init__(self, asked: str, run: Run) -> None:
        self.asked, self.run = asked, run
        self.name = asked
        """The method that ran last."""
        self._floor: Method | None = None
        """The method that ``auto`` has had to go on to."""
        self._forms: dict[type[Form], Form] = {}

    def find(self, request: Request, start: Found | None = None) -> Found:
        """By the cheapest method. While ``auto`` has no certified answer, by the cheapest of the surer ones."""
        run = self.run
        method = choice.first(self.asked, request, run, self._floor)
        while True:
            surer = choice.after(method, request, run) if self.asked == "auto" else None
            found = self._until_no_gap(method, replace(request, has_fallback=surer is not None), start)
            fault = _fault(found)
            if not fault or surer is None or run.checkpoint.stopping:
                return found
            run.notes.append(f"auto went on from {method.name} to {surer.name}, since {fault.split(';')[0]}")
            method = self._floor = surer
            start = found

    def _until_no_gap(self, method: Method, request: Request, start: Found | None) -> Found:
        """Send the search to the gaps that the certificate shows, for as long as that brings other tuples."""
        self.name = method.name
        found = self._pass(method, request, start)
        again = False
        while found.certificate.gaps is not None and not self.run.checkpoint.stopping:
            filler = choice.for_gaps(method, request, self.run, again) if len(found.certificate.gaps) else method
            if filler is not method:
                self.run.notes.append(f"{filler.name} completed the tuples of {method.name}")
            before, found = found, self._pass(filler, request, found)
            if (again or filler is not method) and not request.selection.improves(found.tuples, before.tuples):
                break
            again = True
        return found

    def _pass(self, method: Method, request: Request, start: Found | None) -> Found:
        run, kind = self.run, method.form(request)
        choice.require_room(method, request, run)
        if kind not in self._forms:
            self._forms[kind] = kind(request, run)
        form = self._forms[kind]
        found = method.search(form, request, run, start)
        found = form.lift(found)
        found = certified(found, request, run)
        return taken(found, request.selection.chosen(found.tuples))

    def find_fitting(self, request: Request, max_residual: float) -> Found:
        """The nearest tuples with small enough ρ: look at more and more until there are enough."""
        size, count = request.problem.size, request.selection.count
        examined, most = count, min(size, max(_PASSED_OVER * count, _FEWEST_EXAMINED))
        if self.asked in ("auto", "dense") and size <= 4 * _FEWEST_EXAMINED:
            most = size
        found = None
        while True:
            found = self.find(replace(request, selection=replace(request.selection, count=examined)), found)
            assert found.residuals is not None
            # The ρ of a tuple that has not converged says nothing, so it stays in and is reported.
            passed = np.flatnonzero((found.residuals <= max_residual) | ~found.tuples.settled)
            if len(passed) >= count or not found.certificate.holds:
                return taken(found, passed[:count])
            if examined == most:
                fault = (
                    f"only {len(passed)} of the {examined} nearest tuples have ρ ≤ {max_residual:g}, and the next best "
                    f"has {np.delete(found.residuals, passed).min():.1e}; raise max_residual or lower the count"
                )
                return taken(replace(found, verdict=Certificate(NONE, fault)), passed)
            examined = most if self.name == "dense" else min(most, 2 * examined + 4)


def _fault(found: Found) -> str:
    if not found.certificate.holds:
        return found.certificate.account
    return "" if found.tuples.settled.all() else "some tuples did not converge"
