"""How far a point may be from the true minimum, and whether its value is of any use.

Newton's correction gives the distance to the computed minimum, and the rounding error of the gradient over the
curvature gives that minimum's own error. Both hold only if θ is quadratic that far out. It is not at a defective
tuple, nor where a far-from-normal matrix is singular to rounding over a whole region. There θ is sampled on circles
round the point, to find the smallest on which it has clearly risen. Lengths are those of ``sphere.distance``.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import EPS, Array
from ..core.weights import affine
from .model import SAFETY, Model
from .sphere import distance, on_sphere, reach_of
from .workers import Workers

# The factor by which an estimate of rounding may be too small, and by which a zero must lie below its neighbours.
MARGIN = 10
# The ratio of neighbouring circles' radii, which keeps the radius found well within that factor.
RUNG = 4
# Newton steps that follow a curved valley of θ back to its floor.
VALLEY_STEPS = 3


@dataclass(frozen=True)
class Accuracy:
    correction: float
    """The distance to the computed minimum."""
    rounding: float
    """How far rounding can move the minimum."""
    size: float
    """Of the value; 1 at infinity."""
    spacing: float
    """A fraction of the distance to the next tuple, which is what a zero is measured against."""

    @property
    def error(self) -> float:
        return self.correction + self.rounding

    @property
    def scale(self) -> float:
        """No larger error is of use."""
        return max(self.size, self.spacing)

    @property
    def usable(self) -> bool:
        has_a_digit = self.correction + MARGIN * self.rounding < self.size
        return has_a_digit or MARGIN * (MARGIN * self.correction + self.rounding) < self.spacing


def accuracy_of(workers: Workers, point: Array, sample: bool = True) -> Accuracy:
    """At a point for which the subspaces are accurate. Collective.

    Without ``sample``, the error is infinite where θ is not quadratic.
    """
    projections = workers.each(lambda space: space.projection)
    sizes = workers.each(lambda space: space.trusted_sizes(point))
    found, holds, softest, level = workers.ranks.decide(lambda: _by_newton(workers.model(projections, sizes, point)))
    if holds:
        return found
    radius = _enclosing_radius(workers, point, softest, level, found) if sample else np.inf
    if found.correction > SAFETY * found.rounding:
        return replace(found, correction=max(found.correction, radius))
    return replace(found, correction=min(found.correction, radius), rounding=radius)


def _by_newton(model: Model) -> tuple[Accuracy, bool, Array, float]:
    """The quadratic model's estimate; whether it holds; the two softest directions; and the highest θ that ties."""
    quadratic, point = model.quadratic, model.point
    step = -quadratic.slopes / quadratic.stiffness
    correction = distance(point, on_sphere(point + quadratic.along(step)))
    found = Accuracy(correction, reach_of(point, quadratic.uncertainty(quadratic.firmness)), *_size_and_spacing(model))
    farthest = step + np.copysign(SAFETY * quadratic.noise / quadratic.firmness, step)
    softest = quadratic.directions[:, np.argsort(quadratic.firmness)[:2]]
    return found, _is_quadratic(model, quadratic.along(farthest)), softest, model.theta + SAFETY * model.noise


def _is_quadratic(model: Model, change: Array) -> bool:
    """Whether the least curvature is above its rounding error, and within a factor of two after this change."""
    here = np.abs(model.quadratic.curvatures).min()
    # The Hessian is a function of R over the gaps between its singular values, so far less than those cannot alter it.
    moved = np.array([np.abs(change) @ sizes.sum(axis=1) for sizes in model.sizes])
    gaps = np.array([t.values[1] - t.values[0] if len(t.gaps) else 0.0 for t in model.triplets])
    if (moved < np.sqrt(EPS) * min(here, 1) * gaps).all():
        return True
    softest = model.quadratic.directions[:, np.argmin(model.quadratic.firmness)]
    if here <= SAFETY * model.curvature_error(softest):
        return False
    there = np.abs(model.at(on_sphere(model.point + change)).quadratic.curvatures).min()
    return bool(max(here / 2, EPS**2) < there < 2 * here)


def _size_and_spacing(model: Model) -> tuple[float, float]:
    if model.point[0] == 0:
        return 1.0, 0.0
    size = float(np.linalg.norm(affine(model.point)))
    # A copy that has not converged looks like a close neighbour, so a much wider gap beyond such ones counts too.
    spacing = max(_to_next(model, SAFETY), _to_next(model, MARGIN**2) / MARGIN**2)
    return size / max(1.0, size), spacing / MARGIN / max(1.0, size)


def _to_next(model: Model, clearance: float) -> float:
    """The least change of λ that could bring down a singular value that is so many errors above the smallest."""
    spacings = []
    for terms, t in zip(model.projections, model.triplets, strict=True):
        apart = t.values[1:] - t.values[0] > clearance * np.maximum(t.errors[1:], t.rounding)
        for j in 1 + np.flatnonzero(apart)[:1]:
            speed = abs(model.point[0]) * np.linalg.norm(terms[1:] @ t.right[:, j])
            spacings += [np.sqrt(t.gaps[j - 1]) / speed] if speed else []
    return min(spacings, default=1.0)


def _enclosing_radius(workers: Workers, point: Array, softest: Array, level: float, guess: Accuracy) -> float:
    """The largest radius at which θ was seen not to exceed ``level``; infinite if that is beyond the value's scale."""

    def is_low(radius: float) -> bool:
        steps = (sign * radius * axis / reach_of(point, axis) for axis in softest.T for sign in (1, -1))
        return any(_is_low(workers, point, on_sphere(point + step), level) for step in steps)

    radius = min(max(guess.error, EPS * guess.scale), guess.scale / MARGIN)
    if is_low(radius):
        while radius < guess.scale and is_low(RUNG * radius):
            radius *= RUNG
        return radius if radius < guess.scale else np.inf
    while radius > EPS * guess.scale and not is_low(radius / RUNG):
        radius /= RUNG
    return radius


def _is_low(workers: Workers, centre: Array, point: Array, level: float) -> bool:
    """Whether the valley of θ lies no higher than ``level`` about as far from the centre as this point."""
    projections, sizes = zip(*workers.each(lambda space: space.model_near(point)), strict=True)

    def work() -> bool:
        model = Model(projections, sizes, point)
        for _ in range(VALLEY_STEPS if len(point) > 2 else 0):
            quadratic = model.quadratic
            step = -quadratic.slopes / quadratic.stiffness
            step[np.argsort(quadratic.firmness)[:2]] = 0
            model = min(model, model.at(on_sphere(model.point + quadratic.along(step))), key=lambda m: m.theta)
        stayed = RUNG * distance(centre, model.point) >= distance(centre, point)
        return stayed and model.theta <= level + SAFETY * model.noise

    return workers.ranks.decide(work)
