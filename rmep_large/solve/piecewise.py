"""Decides whether a selection is found at once, by searches for more and more tuples, or in slices."""

import math
from dataclasses import replace

from ..certify.definite_problem import definite_problem
from ..core.method import Found, Method, Request
from ..core.run import Run
from ..core.selection import Selection
from ..search.by_index.in_bulk import most_within
from ..transform.reductions import reductions_for
from . import choice, in_balls
from .driver import Driver, fault_of

SLICE = 48
"""The tuples of a slice. A search costs about the square of its count, and a cover about three searches a slice."""
AT_ONCE = 4 * SLICE
"""Where one search costs as much as its slices, if the cover is cheap."""


def find(driver: Driver, request: Request) -> Found:
    """The selected tuples. Collective."""
    selection, run = request.selection, driver.run
    if run.checkpoint.method == in_balls.NAME:
        return _in_slices(driver, choice.BY_NAME["subspace"], request, SLICE)
    if selection.bounded:
        return _window(driver, request)
    if driver.asked == "auto" and selection.count > AT_ONCE:
        method = driver.first(request)
        if each := slice_size(method, request, run):
            return _in_slices(driver, method, request, each)
    return driver.find(request)


def _window(driver: Driver, request: Request) -> Found:
    """Ask for the nearest few within it, and for more until fewer come back."""
    window, run = request.selection, driver.run
    problem = definite_problem(request, run)
    # The proof for a definite problem is of the nearest so many, whose search a reach would not shorten.
    reach = window.reach if isinstance(problem, str) else math.inf
    count, most, start, tried_whole = SLICE, window.count, None, False
    while True:
        part = replace(request, selection=Selection(window.target, min(count, most), reach))
        method = driver.first(part)
        if method.needs_no_slices and not tried_whole:
            found, tried_whole = driver.by(method, request), True
            if not fault_of(found) or not method.special or driver.asked != "auto" or run.checkpoint.stopping:
                return found
            run.notes.append(f"auto went on from {method.name}, since {fault_of(found).split(';')[0]}")
        elif start is None and most == window.count and not isinstance(problem, str):
            counted = most_within(problem, request, run)
            if counted is not None and counted < most:
                count = most = max(1, counted)
                continue
        if each := slice_size(method, part, run):
            return _in_slices(driver, method, request, each)
        start = driver.find(part, start)
        found = start.take(window.chosen(start.tuples))
        if len(found.tuples) < count or count >= most or not found.certificate.holds:
            return found
        count = _next_count(window, found)


def _next_count(window: Selection, found: Found) -> int:
    """As if the tuples lay evenly along each given entry. One given entry makes that a good guess."""
    count, order = len(found.tuples), window.target.order
    last = window.target.distances(found.tuples.values).max()
    growth = 1.2 * min(window.reach / last, 1e3) ** order if last > 0 else 4
    return int(count * min(max(growth, 1.5), 8 if order == 1 else 4))


def slice_size(method: Method, request: Request, run: Run) -> int:
    """The tuples of a slice, if this method should not take so many at once; otherwise zero. Collective.

    The cover is cheap on a line, and in the plane of a pencil. With more parameters, each of its empty balls needs the
    bases of a full one, so slices serve only to fit in memory. A least-squares reduction changes with the target, so
    its slices would be of different problems.
    """
    selection = request.selection
    if selection.count <= AT_ONCE or method.needs_no_slices or not method.keeps_to_reach:
        return 0
    if "least-squares" in reductions_for(request):
        return 0
    if request.sizes.k == 1 or (selection.target.order == 1 and not isinstance(definite_problem(request, run), str)):
        return SLICE
    count = selection.count
    while count > SLICE and not choice.fits(method, replace(request, selection=replace(selection, count=count)), run):
        count //= 2
    return 0 if count == selection.count else max(SLICE, count // 2)


def _in_slices(driver: Driver, method: Method, request: Request, count: int) -> Found:
    driver.name = method.name
    return in_balls.InBalls(request, driver.run, driver.asked, method, count).found()
