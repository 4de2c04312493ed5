"""The stage that decides how sure it is that no tuple is missing."""

from dataclasses import replace

from ..core.certificate import PROOF, Certificate
from ..core.method import Found, Request
from ..core.run import Run
from .definite_problem import definite_problem
from .proof import Missing, missing_tuples, model_on


def certified(found: Found, request: Request, run: Run) -> Found:
    """The refined tuples with their verdict decided. Collective."""
    missing = _by_inertia(found, request, run)
    if missing is not None:
        return replace(found, verdict=missing.certificate, indices=missing.labels)
    verdict = found.verdict
    return replace(found, verdict=verdict if isinstance(verdict, Certificate) else verdict(found.tuples))


def _by_inertia(found: Found, request: Request, run: Run) -> Missing | None:
    """What counts show to be missing, if the problem is definite and the search has enough converged tuples."""
    selection, tuples = request.selection, found.tuples
    if found.certificate.kind == PROOF or run.checkpoint.stopping:
        return None
    if len(tuples) < selection.count or not tuples.settled[selection.chosen(tuples)].all():
        return None
    problem = definite_problem(request, run)
    if isinstance(problem, str):
        return None
    return missing_tuples(problem, tuples, selection, run, model_on(problem, found, selection, run))
