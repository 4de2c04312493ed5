"""Puts one request to the solver."""

import time
import traceback
from dataclasses import dataclass, replace
from pathlib import Path

import rmep_large as rl

from .judge import CRASHED, REFUSED, UNFINISHED, judge


@dataclass(frozen=True)
class Outcome:
    number: int
    family: str
    request: str
    redrawn: bool
    verdict: str = UNFINISHED
    message: str = ""
    method: str = ""
    certificate: str = ""
    seconds: float = 0.0
    """Processor time in the solver."""

    @classmethod
    def pending(cls, request):
        return cls(request.number, request.family, str(request), request.attempt > 0)

    def __str__(self):
        ran = f" → {self.method}" if self.method else ""
        message = " ".join(self.message.split())
        return (
            f"{self.number} {self.family} {self.verdict.upper()} [{self.request}{ran}; {self.seconds:.2f} s] {message}"
        )


def attempt(request):
    outcome, start, info = Outcome.pending(request), time.process_time(), None
    try:
        spectrum = rl.eigs(rl.Problem(request.equations), request.count, request.target, method=request.method)
    except (rl.ConvergenceError, rl.InputError) as error:
        verdict, message = REFUSED, f"{type(error).__name__}: {error}"
        info = getattr(getattr(error, "result", None), "info", None)
    except Exception as error:
        frame = traceback.extract_tb(error.__traceback__)[-1]
        verdict, message = CRASHED, f"{error!r} at {Path(frame.filename).name}:{frame.lineno}"
    else:
        verdict, info = None, spectrum.info
    seconds = time.process_time() - start
    if verdict is None:
        verdict, message = judge(request, spectrum.values, spectrum.errors)
    method, certificate = getattr(info, "method", ""), getattr(info, "certificate", "")
    return replace(outcome, verdict=verdict, message=message, method=method, certificate=certificate, seconds=seconds)


def warm_up():
    """Load the solver's libraries, so that no request is charged for that."""
    rl.eigs(rl.gallery.mathieu(n=12), 2, (None, 0), method="krylov-schur")
