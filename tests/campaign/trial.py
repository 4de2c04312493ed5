"""Puts one request to the solver."""

import time
import traceback
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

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


def as_window(request):
    """A radius in the outermost clear gap between the tuples, and the request for those inside it."""
    order = np.argsort(request.aim.distances(request.tuples))[: request.count]
    distances = np.r_[0, request.aim.distances(request.tuples[order])]
    doubt = 1e-5 * np.linalg.norm(request.tuples[order], axis=1).max() + 100 * request.accuracy[order].max()
    clear = np.flatnonzero(np.diff(distances) > doubt)
    return (distances[clear[-1] : clear[-1] + 2].mean(), replace(request, count=clear[-1])) if len(clear) else None


def attempt(request, window=False):
    """With ``window``, the same tuples are asked for by a radius, wherever one can tell them from the rest."""
    radius, request = (window and as_window(request)) or (None, request)
    outcome, start, info = Outcome.pending(request), time.process_time(), None
    try:
        problem = rl.Problem(request.equations)
        if radius is None:
            spectrum = rl.eigs(problem, request.count, request.target, method=request.method)
        else:
            spectrum = rl.eigs_within(problem, request.target, radius, method=request.method)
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
