"""The two iterations. Each is a generator that takes one step of a track at a time. Collective."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array, adjoint
from .accuracy import accuracy_of
from .model import SAFETY, Model
from .sphere import distance, on_sphere
from .track import CONVERGED, PREMATURE, RUNNING, SADDLE, STALLED, UNDETERMINED, Track
from .trust_region import FIRST_REACH, Verdict, descend, judge, to_infinity
from .workers import Workers

# Newton steps on the projected problem before the subspaces are renewed; more rarely find anything further.
PROJECTED_STEPS = 6
# The search for a smaller singular value is made this near the end, and holds for points this near to where it was.
PROBE_DISTANCE = 1e-5
# Steps at rounding level after which no more is to be had.
IDLE_STEPS = 8


@dataclass(frozen=True)
class Rule:
    """When to stop."""

    tol: float
    paper: bool
    """By the paper's test on the change of θ alone."""

    def paper_is_met(self, track: Track) -> bool:
        theta = [step.theta for step in track.steps[-2:]]
        return len(theta) == 2 and abs(theta[1] - theta[0]) <= (theta[1] + 1) * self.tol


def plain(workers: Workers, track: Track, rule: Rule) -> Iterator[None]:
    """Algorithm 4.1 of Han, Zhang and Li."""
    next_judgement = 0
    while track.status == RUNNING:
        before = track.point
        triangles = workers.each(lambda space: space.solve(track.point))
        track.point = workers.ranks.broadcast(_best_point(triangles))
        track.steps.append(workers.measure(track.point, lambda space: triangles[space.equation.index]))  # noqa: B023
        track.error = distance(before, track.point)

        if rule.paper and rule.paper_is_met(track):
            _judge_plain(workers, track, np.inf)
        elif not rule.paper and track.steps[-1].kkt <= rule.tol and len(track.steps) >= next_judgement:
            # Small steps prove nothing where the scheme crawls, so Newton's correction has the last word.
            _judge_plain(workers, track, np.sqrt(rule.tol))
            next_judgement = int(1.05 * len(track.steps)) + 1
        yield


def accelerated(workers: Workers, track: Track, rule: Rule) -> Iterator[None]:
    """Newton's method on θ(v), projected on a subspace for each equation that is renewed at every step."""
    workers.each(lambda space: space.begin(track.point))
    reach, last_move, idle, softness = FIRST_REACH, np.inf, 0, 1.0
    probed_at: Array | None = None
    while track.status == RUNNING:
        before = track.point
        probe = probed_at is None and bool(track.steps) and (track.error <= PROBE_DISTANCE or idle > 0)
        settled = all(workers.each(lambda space: space.expand(before, softness, probe)))  # noqa: B023
        track.point, reach, verdict = _minimize(workers, before, reach)
        track.steps.append(standing := workers.adopt(track.point))

        move = distance(before, track.point, verdict.at_infinity)
        rate = min(move / last_move, 0.9) if 0 < last_move < np.inf else 0.5
        track.error = max(verdict.correction, 0.0 if workers.all_whole else move * max(rate / (1 - rate), 0.1))
        gained = track.steps[-2].theta - standing.theta if len(track.steps) > 1 else np.inf
        at_rounding = track.error <= 10 * verdict.rounding and not 0 < move < last_move / 2
        arrived = (track.error <= rule.tol or at_rounding) and not verdict.saddle
        arrived = arrived and gained <= rule.tol * standing.theta + SAFETY * standing.noise
        probed_at = before if probe else probed_at
        if probed_at is not None and distance(probed_at, track.point, True) > max(PROBE_DISTANCE, verdict.rounding):
            probed_at = None
        last_move, idle, softness = move, idle + 1 if arrived else 0, verdict.softness

        checked = workers.all_whole or (probed_at is not None and (settled or idle >= IDLE_STEPS // 2))
        if rule.paper_is_met(track) if rule.paper else arrived and checked and standing.kkt <= rule.tol:
            _finish(workers, track, CONVERGED, verdict)
        elif idle >= IDLE_STEPS and standing.kkt >= track.steps[-IDLE_STEPS].kkt / 2:
            _finish(workers, track, STALLED, verdict)
        yield


def _best_point(triangles: list[Array]) -> Array:
    """The smallest eigenvector of H = Σ S_iᴴ S_i, from the stacked S_i so that nothing is squared."""
    stacked = np.vstack(triangles)
    order = np.argsort(-np.abs(stacked).max(axis=0), kind="stable")
    return on_sphere(adjoint(np.linalg.svd(stacked[:, order])[2])[np.argsort(order), -1])


def _minimize(workers: Workers, point: Array, reach: float) -> tuple[Array, float, Verdict]:
    projections = workers.each(lambda space: space.projection)

    def work() -> tuple[Array, float, Verdict]:
        first = workers.model(projections, workers.sizes, point)
        model, further = descend(first, reach, 1 if workers.all_whole else PROJECTED_STEPS)
        workers.last_model = model
        return model.point, further, judge(model)

    return workers.ranks.decide(work)


def _judge_plain(workers: Workers, track: Track, accepted: float) -> None:
    """Estimate the distance to the stationary point, and end the track if that is within ``accepted``."""
    point = track.point
    workers.each(lambda space: space.renew(point))
    projections = workers.each(lambda space: space.projection)

    def work() -> Verdict:
        workers.last_model = Model(projections, workers.sizes, point)
        return judge(workers.last_model)

    verdict = workers.ranks.decide(work)
    track.error = verdict.correction
    if max(verdict.correction, verdict.imbalance) <= accepted or verdict.correction <= verdict.rounding:
        _finish(workers, track, SADDLE if verdict.saddle else CONVERGED, verdict)


def _finish(workers: Workers, track: Track, status: str, verdict: Verdict) -> None:
    """End the track with this status, if its value is usable."""
    if verdict.at_infinity:
        track.point = to_infinity(track.point)
        track.steps[-1] = workers.adopt(track.point)
    accuracy = accuracy_of(workers, track.point)
    accuracy = replace(accuracy, correction=max(accuracy.correction, track.error))
    track.error = accuracy.error
    if accuracy.usable:
        track.status = status
    else:
        track.status = PREMATURE if accuracy.correction > SAFETY * accuracy.rounding else UNDETERMINED
