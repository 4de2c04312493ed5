"""Turns the tracks of a search into its result. Collective."""

from dataclasses import replace

import numpy as np

from ..arrays import Array, adjoint
from ..core.results import Info, Minimum
from ..core.weights import affine
from ..errors import ConvergenceError
from ..parallel.rows import random_rows
from .accuracy import accuracy_of
from .multistart import Search
from .sphere import distance, on_sphere
from .track import PREMATURE, RUNNING, SADDLE, STALLED, UNDETERMINED, Track
from .trial_space import Subspace

# Minima nearer than this, or than their errors, are one.
SAME_MINIMUM = 1e-6
# θ that agree to this are a tie, as at conjugate tuples, and the earlier start wins whatever the rounding.
SAME_THETA = 1e-9
# A real problem's tuple or vector with no larger an imaginary part is real.
STRAY_IMAGINARY = 1e-13


def result_of(search: Search, whole_vectors: bool | None) -> Minimum:
    """The lowest minimum, with the distinct others. Raises ``ConvergenceError`` if that one has not converged."""
    run, tracks = search.run, search.tracks
    chosen = _distinct(tracks)
    # The track that ran last goes first, while its vectors are still there.
    found = {j: _minimum(search, j, whole_vectors) for j in sorted(chosen, key=lambda j: j != search.active)}
    best = tracks[chosen[0]]
    run.notes += _notes(best, tracks, search)
    solvers = search.workers.each(lambda space: space.gram.description)
    factorizations, applications = search.workers.take_counts()
    run.factorizations += int(factorizations)
    run.applications += int(applications)
    info = run.info(search.method, linear_solver="; ".join(dict.fromkeys(solvers)))
    result = replace(found[chosen[0]], info=info, others=tuple(replace(found[j], info=info) for j in chosen[1:]))
    if run.checkpoint.stopping and any(track.status == RUNNING for track in tracks):
        raise ConvergenceError(run.checkpoint.stop_message, replace(result, converged=False))
    if not best.converged:
        raise ConvergenceError(_failure(best, result, search), result)
    return result


def _distinct(tracks: list[Track]) -> list[int]:
    """The lowest track, and then the converged ones that ended elsewhere, lowest first."""
    remaining = [j for j, track in enumerate(tracks) if track.steps]
    chosen: list[int] = []
    while remaining:
        lowest = min((tracks[j].steps[-1] for j in remaining), key=lambda step: step.theta)
        limit = lowest.theta * (1 + SAME_THETA)
        tied = [j for j in remaining if tracks[j].steps[-1].theta <= limit + 100 * tracks[j].steps[-1].noise]
        first = min(tied, key=lambda j: not tracks[j].converged)
        chosen.append(first)
        remaining = [j for j in remaining if tracks[j].converged and not _same(tracks[first], tracks[j])]
    return chosen


def _same(a: Track, b: Track) -> bool:
    errors = 10 * sum(track.error for track in (a, b) if track.converged)
    return distance(a.point, b.point) <= max(SAME_MINIMUM, min(errors, 0.01))


def _minimum(search: Search, index: int, whole_vectors: bool | None) -> Minimum:
    workers, track = search.workers, search.tracks[index]
    point = track.point
    if workers.spread.real and np.abs(point.imag).max() <= STRAY_IMAGINARY * np.abs(point[point != 0]).min():
        point = on_sphere(point.real)
    if index != search.active:
        workers.forget()
        workers.each(lambda space: space.solve(point))
    standing = workers.measure(point, lambda space: space.take(_with_fixed_phase(space, np.isrealobj(point))))
    spaces = workers.mine.items()
    vectors, layout = workers.spread.hand_back({i: np.ravel(space.x) for i, space in spaces}, whole_vectors)  # type: ignore[arg-type]
    misfits, misfit_layout = workers.spread.hand_back(
        {i: space.misfit(point) for i, space in spaces}, whole_vectors, images=True
    )
    value = affine(point)
    error = _unfinished_error(search, point) if track.status == RUNNING else track.error
    return Minimum(
        value=value,
        homogeneous=point.astype(complex),
        vectors=vectors,
        theta=standing.theta,
        kkt=standing.kkt,
        residual=float(standing.residuals.sum()),
        converged=track.converged,
        history=track.history(standing),
        info=Info(search.method, search.run.backend.name),
        misfits=misfits,
        error=error * (max(1.0, float(np.linalg.norm(value))) if point[0] else 1.0),
        layout=layout,
        misfit_layout=misfit_layout,
    )


def _unfinished_error(search: Search, point: Array) -> float:
    """The length of the last step says nothing where a scheme crawls. After a signal there is no time to do better."""
    if search.run.checkpoint.stopping:
        return np.inf
    search.workers.each(lambda space: space.renew(point))
    return accuracy_of(search.workers, point, sample=False).error


def _with_fixed_phase(space: Subspace, real_point: bool) -> Array:
    """x with a phase that does not depend on the ranks; real if it can be."""
    assert space.x is not None
    team = space.team
    overlap = team.sum(adjoint(random_rows(0, space.equation.columns, 1)) @ space.x).item()
    x = space.x * (abs(overlap) / overlap if overlap else 1)
    if real_point and space.equation.real and np.iscomplexobj(x) and team.norm(x.imag)[0] <= STRAY_IMAGINARY:
        x = x.real
    return x / team.norm(x)


def _notes(best: Track, tracks: list[Track], search: Search) -> list[str]:
    notes = []
    if best.point[0] == 0:
        notes.append(
            "the minimum is at infinity (γ = 0): θ is likely an infimum that no finite tuple attains, and the "
            "homogeneous tuple gives the direction α"
        )
    if best.status == SADDLE:
        notes.append("θ still falls in some direction from this point; the accelerated scheme would go on from it")
    if search.rule.paper:
        notes.append("the paper's stopping test was used, which can end early; see kkt and error")
    if len(tracks) > 1:
        notes.append(f"{sum(track.converged for track in tracks)} of {len(tracks)} starts converged")
    return notes


def _failure(best: Track, result: Minimum, search: Search) -> str:
    reached = f"θ = {result.theta:.6g}, KKT residual {result.kkt:.1e}, estimated error {result.error:.1e}"
    if best.status == UNDETERMINED:
        return (
            f"θ is flat to rounding around this point, so the tuple is not determined ({reached}). Either the minimum "
            "is not isolated, or the matrices are too ill conditioned, badly scaled or far from normal."
        )
    if best.status == PREMATURE:
        remedy = 'Use stop="kkt", or a smaller tol' if search.rule.paper else "Use a smaller tol"
        return f"the stopping test was met before the tuple had a correct digit ({reached}). {remedy}."
    if best.status == STALLED:
        return f"tol = {search.rule.tol:g} is below the rounding level of this problem ({reached}); use a larger tol"
    remedy = "Raise maxiter" if search.accelerate else "Raise maxiter, or use the accelerated scheme"
    again = ", or run again with the checkpoint" if search.run.checkpoint.enabled else ""
    return f"not converged within maxiter = {search.maxiter} steps ({reached}). {remedy}{again}."
