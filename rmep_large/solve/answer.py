"""From refined tuples to a ``Spectrum``, or to the error that hands over an unfinished one."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..arrays import Array, multiply, real_if_exact
from ..core.problem import Problem
from ..core.results import Spectrum, normalized
from ..core.run import Run
from ..core.square import signs
from ..core.tuples import Tuples, lengths
from ..core.weights import affine
from ..errors import ConvergenceError
from ..linalg.norms import spectral_norm
from ..parallel.layout import RowLayout
from ..parallel.ranks import Ranks
from ..refine.polish import polish
from ..transform.truncation import Reduced

# An imaginary part below this share of a real problem's tuple or vector, and below its error, is rounding.
_ROUNDING = 1e-12


@dataclass(frozen=True, eq=False)
class Answer:
    """What a method found, on the problem as given."""

    tuples: Tuples
    residuals: Array
    method: str
    reduction: str
    linear_solver: str = ""
    completeness: str = ""
    fault: str = ""
    layout: RowLayout | None = None

    def take(self, which: Any) -> "Answer":
        return replace(self, tuples=self.tuples.take(which), residuals=self.residuals[which])


def on_given_problem(reduced: Reduced, tuples: Tuples, ranks: Ranks) -> tuple[Tuples, Array]:
    """Tuples of the balanced square problem, polished on the user's matrices, and their ρ there. Collective."""
    given = reduced.given
    tuples = tuples.mapped(reduced.columns)
    if reduced.square.real:
        tuples = without_rounded_imaginary_parts(tuples)
    norms = ranks.spread([matrix for equation in given for matrix in equation], spectral_norm)

    def residuals(tuples: Tuples) -> Array:
        v = normalized(tuples.homogeneous)
        total = np.zeros(len(v))
        for equation, x, sizes in zip(given, tuples.vectors, np.reshape(norms, (len(given), -1)), strict=True):
            scale = np.abs(v) @ sizes
            weights = real_if_exact(v * signs(len(given)) / np.where(scale > 0, scale, 1)[:, None])
            total += np.linalg.norm(sum(multiply(M, x) * w for M, w in zip(equation, weights.T, strict=True)), axis=0)
        return total

    if reduced.reduction != "none":
        tuples = polish(given, tuples, ranks.decide(lambda: residuals(tuples)), ranks)
    return tuples, ranks.decide(lambda: residuals(tuples))


def without_rounded_imaginary_parts(tuples: Tuples) -> Tuples:
    """For a real problem: make the real tuples exactly real, and their vectors too where those are."""
    v = normalized(tuples.homogeneous)
    imaginary = np.linalg.norm(v.imag, axis=1)
    allowed = lengths(tuples.errors) * np.where(v[:, 0] != 0, v[:, 0].real, 1)
    real = imaginary <= np.minimum(allowed, _ROUNDING * np.linalg.norm(v[:, 1:], axis=1))
    vectors = [np.where(real & (np.linalg.norm(x.imag, axis=0) <= _ROUNDING), x.real, x) for x in tuples.vectors]
    homogeneous = real_if_exact(np.where(real[:, None], v.real, v))
    if np.iscomplexobj(homogeneous) or any(x.imag.any() for x in vectors):
        return replace(tuples, homogeneous=homogeneous + 0j, vectors=[x + 0j for x in vectors])
    return replace(tuples, homogeneous=homogeneous, vectors=[x.real for x in vectors])


def spectrum_of(answer: Answer, tol: float | None, run: Run) -> Spectrum:
    """The result. Collective. Raises ``ConvergenceError`` with it if anything is unconverged or may be missing."""
    tuples = answer.tuples
    homogeneous, values = normalized(tuples.homogeneous), affine(tuples.homogeneous)
    sizes, errors = lengths(values), lengths(tuples.errors)
    relative = errors / np.where(np.isfinite(sizes), np.maximum(1, sizes), 1)
    converged = tuples.settled & (tol is None or relative <= tol)
    info = run.info(
        answer.method,
        reduction=answer.reduction,
        linear_solver=answer.linear_solver,
        completeness=f"not established: {answer.fault}" if answer.fault else answer.completeness,
    )
    spectrum = Spectrum(
        values, homogeneous, tuple(tuples.vectors), answer.residuals, errors, converged, info, answer.layout
    )
    if answer.fault:
        raise ConvergenceError(f"not converged: {answer.fault}", spectrum)
    if not converged.all():
        cause = (
            "rounding errors allow no better; pass a larger tol, or none"
            if tuples.settled.all()
            else "if the linear solves are iterative or your own, tighten them; else try another seed"
        )
        raise ConvergenceError(
            f"not converged: {int((~converged).sum())} of {len(converged)} tuples have relative errors up to "
            f"{relative[~converged].max():.1e}{'' if tol is None else f', above tol = {tol:g}'}; {cause}",
            spectrum,
        )
    return spectrum


def empty_spectrum(problem: Problem, method: str, fault: str, run: Run) -> Spectrum:
    """What a run that found nothing hands over. Not collective."""
    info = replace(run, ranks=Ranks()).info(method, completeness=f"not established: {fault}")
    values, homogeneous = np.empty((0, problem.k), complex), np.empty((0, problem.k + 1), complex)
    vectors = tuple(np.empty((n, 0)) for _, n in problem.shapes)
    return Spectrum(
        values, homogeneous, vectors, np.empty(0), np.empty(0), np.empty(0, bool), replace(info, ranks=run.ranks.size)
    )
