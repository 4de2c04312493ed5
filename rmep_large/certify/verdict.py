"""The stage that decides how sure it is that no tuple is missing."""

from dataclasses import replace

from ..core.certificate import Certificate
from ..core.method import Found, Request
from ..core.run import Run


def certified(found: Found, request: Request, run: Run) -> Found:
    """The refined tuples with their verdict decided. Collective."""
    verdict = found.verdict
    return replace(found, verdict=verdict if isinstance(verdict, Certificate) else verdict(found.tuples))
