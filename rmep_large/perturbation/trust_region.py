"""Trust-region Newton steps on the projected problem, and how far a point is from its minimum."""

from dataclasses import dataclass

import numpy as np

from ..arrays import EPS, Array
from .model import SAFETY, Model, Quadratic
from .sphere import distance, on_sphere, reach_of

# The trust radius counts in units of √θ, the longest step that the plain scheme can take. Starting at that length
# keeps the iteration in the valley that the plain scheme would follow.
FIRST_REACH = 1.0
# Each failed trial divides the step by four, so this many go from any length to rounding.
TRIALS = 30
# Curvature below this is surely negative, where the plain scheme's own model has 1.
NEGATIVE = -1e-9
# A point is stationary enough to look for a saddle once Newton's step promises less than this part of θ.
STATIONARY = 1e-8
# A larger γ is never taken for zero, however uncertain: at a block of three infinite eigenvalues it is ε^(1/3).
LARGEST_ZERO = 1e-4


@dataclass(frozen=True)
class Verdict:
    """Where a point stands, by Newton's correction. Lengths are those of ``sphere.distance``."""

    correction: float
    imbalance: float
    """What the correction does to R x, relative to the terms of R x: a measure in which the units of λ cancel."""
    rounding: float
    at_infinity: bool
    """γ is zero to within its rounding error."""
    saddle: bool
    softness: float
    """The root of the least curvature."""


def descend(model: Model, reach: float, steps: int) -> tuple[Model, float]:
    """Take up to ``steps`` steps, none of which raises θ beyond rounding. Returns the new model and trust radius."""
    for _ in range(steps):
        quadratic = model.quadratic
        promise = float(np.sum(quadratic.slopes**2 / quadratic.stiffness))
        lower = _escape(model) if promise <= STATIONARY * model.theta + model.noise else None
        if lower is not None:
            model, reach = lower, FIRST_REACH
            continue
        if promise == 0:
            break
        model, reach = _trust_region_step(model, reach)
        if (np.abs(quadratic.slopes) <= quadratic.noise).all() or promise <= EPS * model.theta:
            break
    return model, reach


def judge(model: Model) -> Verdict:
    quadratic, point = model.quadratic, model.point
    uncertainty = SAFETY * quadratic.uncertainty(quadratic.stiffness)
    at_infinity = _is_at_infinity(model, uncertainty[0])
    rounding = reach_of(to_infinity(point) if at_infinity else point, uncertainty)
    step = -quadratic.slopes / quadratic.stiffness
    correction = distance(point, on_sphere(point + quadratic.along(step)), at_infinity)
    terms = float(np.linalg.norm(np.vstack(model.images), axis=0) @ np.abs(point))
    imbalance = float(np.linalg.norm(step)) / (terms or 1.0)
    softness = float(np.sqrt(quadratic.firmness.min()))
    return Verdict(correction, imbalance, rounding, at_infinity, _escape(model) is not None, softness)


def to_infinity(point: Array) -> Array:
    return on_sphere(np.r_[0.0, point[1:]])


def _is_at_infinity(model: Model, uncertainty: float) -> bool:
    """Whether neither the gradient nor θ itself, on the way there, can tell the point from the one with γ = 0."""
    point = model.point
    if point[0] == 0:
        return True
    degenerate = np.abs(model.quadratic.curvatures).min() <= -NEGATIVE
    if abs(point[0]) > LARGEST_ZERO or not (degenerate or abs(point[0]) <= uncertainty):
        return False
    on_the_way = (model.at(on_sphere(np.r_[part * point[0], point[1:]])).theta for part in (0, 1 / np.e))
    return all(abs(theta - model.theta) <= SAFETY**2 * model.noise for theta in on_the_way)


def _trust_region_step(model: Model, reach: float) -> tuple[Model, float]:
    quadratic, unit = model.quadratic, np.sqrt(model.theta)
    step, promised = _bounded_step(quadratic, reach * unit)
    # On a soft slope a short step gains less than θ can show, and the radius could never earn its growth.
    while promised <= SAFETY * model.noise and np.linalg.norm(step) > 0.99 * reach * unit:
        reach *= 4
        step, promised = _bounded_step(quadratic, reach * unit)
    for _ in range(TRIALS):
        trial = model.at(on_sphere(model.point + quadratic.along(step)))
        gained, length = model.theta - trial.theta, float(np.linalg.norm(step) / unit)
        if promised <= model.noise and gained >= -SAFETY * model.noise:
            return trial, max(reach, FIRST_REACH)  # θ can no longer tell the points apart, but its gradient can.
        if gained > 0:
            kept = gained / promised
            return trial, max(reach, 2 * length) if kept > 0.7 else length / 2 if kept < 0.25 else reach
        reach = length / 4
        step, promised = _bounded_step(quadratic, reach * unit)
    return model, FIRST_REACH


def _bounded_step(quadratic: Quadratic, radius: float) -> tuple[Array, float]:
    """Newton's step, bent towards the plain scheme's until it is no longer than ``radius``; and its promise."""
    stiffness, damping = quadratic.stiffness, 0.0
    for _ in range(TRIALS):
        step = -quadratic.slopes / (stiffness + damping)
        length = np.linalg.norm(step)
        if length <= 1.01 * radius:
            break
        damping += (length / radius - 1) / np.sum((step / length) ** 2 / (stiffness + damping))
    return step, -float(step @ (2 * quadratic.slopes + quadratic.curvatures * step))


def _escape(model: Model) -> Model | None:
    """A lower point along the direction of most negative curvature, if there is one."""
    quadratic = model.quadratic
    lowest = int(np.argmin(quadratic.curvatures))
    if quadratic.curvatures[lowest] >= NEGATIVE or model.theta <= SAFETY * model.noise:
        return None
    direction = quadratic.along(np.eye(len(quadratic.slopes))[lowest])
    # Both ways are equally good at a saddle of a real problem: fix one, so that rounding does not choose.
    point = model.point
    change = point[0] * direction[1:] - direction[0] * point[1:] if point[0] else direction
    lead = change[np.argmax(np.abs(change))]
    direction = direction if (lead.imag if abs(lead.imag) > abs(lead.real) else lead.real) > 0 else -direction
    for trial in range(TRIALS // 2):
        for sign in (1, -1):
            lower = model.at(on_sphere(point + sign * np.sqrt(model.theta) / 4**trial * direction))
            if lower.theta < model.theta - SAFETY * model.noise:
                return lower
    return None
