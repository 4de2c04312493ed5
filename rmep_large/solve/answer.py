"""From certified tuples to a ``Spectrum``, or to the error that hands over an unfinished one."""

from dataclasses import replace

import numpy as np

from ..arrays import Array
from ..core.method import Found, Request
from ..core.problem import Problem
from ..core.results import Spectrum
from ..core.run import Run
from ..core.tuples import lengths
from ..errors import ConvergenceError
from ..parallel.layout import RowLayout
from ..parallel.ranks import Ranks, even_split


def taken(found: Found, which: Array) -> Found:
    """Some of the lifted tuples. All of them in their order are not copied."""
    assert found.residuals is not None
    if np.array_equal(which, np.arange(len(found.tuples))):
        return found
    return replace(found, tuples=found.tuples.take(which), residuals=found.residuals[which])


def spectrum_of(found: Found, request: Request, method: str, run: Run) -> Spectrum:
    """The result. Collective. Raises ``ConvergenceError`` with it if anything is unconverged or may be missing."""
    assert found.residuals is not None
    tuples, certificate, tol = found.tuples, found.certificate, request.tol
    sizes, errors = lengths(tuples.values), lengths(tuples.errors)
    relative = errors / np.where(np.isfinite(sizes), np.maximum(1, sizes), 1)
    converged = tuples.settled & (tol is None or relative <= tol)
    info = run.info(
        method,
        reduction=found.reduction,
        linear_solver=found.linear_solver,
        completeness=certificate.account if certificate.holds else f"not established: {certificate.account}",
        certificate=certificate.kind,
    )
    vectors, layout = _laid_out(found, request, run.ranks)
    spectrum = Spectrum(tuples.values, tuples.points, vectors, found.residuals, errors, converged, info, layout)
    if not certificate.holds:
        raise ConvergenceError(f"not converged: {certificate.account}", spectrum)
    if not converged.all():
        raise ConvergenceError(
            f"not converged: {int((~converged).sum())} of {len(converged)} tuples have relative errors up to "
            f"{relative[~converged].max():.1e}{'' if tol is None else f', above tol = {tol:g}'}; {_cause(found)}",
            spectrum,
        )
    return spectrum


def _cause(found: Found) -> str:
    if found.tuples.settled.all():
        return "rounding errors allow no better; pass a larger tol, or none"
    return "if the linear solves are iterative or your own, tighten them; else try another seed"


def _laid_out(found: Found, request: Request, ranks: Ranks) -> tuple[tuple[Array, ...], RowLayout | None]:
    """The vectors, cut into rows like the matrices if they are whole and rows are wanted."""
    vectors, sizes = tuple(found.tuples.vectors), request.sizes
    by_rows = sizes.by_rows if request.whole_vectors is None else not request.whole_vectors
    if ranks.size == 1 or found.layout is not None or not by_rows:
        return vectors, found.layout
    rows = tuple(
        next((M.columns for M in equation if getattr(M, "owners", 1) > 1), even_split(n, ranks.size)[ranks.rank])  # type: ignore[union-attr]
        for equation, (_, n) in zip(request.problem.equations, sizes.shapes, strict=True)
    )
    layout = RowLayout(rows, tuple(n for _, n in sizes.shapes), ranks)
    return tuple(x[part.start : part.stop] for x, part in zip(vectors, rows, strict=True)), layout


def empty_spectrum(problem: Problem, method: str, fault: str, run: Run) -> Spectrum:
    """What a run that found nothing hands over. Not collective."""
    info = replace(run, ranks=Ranks()).info(method, completeness=f"not established: {fault}")
    values, homogeneous = np.empty((0, problem.k), complex), np.empty((0, problem.k + 1), complex)
    vectors = tuple(np.empty((n, 0)) for _, n in problem.shapes)
    return Spectrum(
        values, homogeneous, vectors, np.empty(0), np.empty(0), np.empty(0, bool), replace(info, ranks=run.ranks.size)
    )
