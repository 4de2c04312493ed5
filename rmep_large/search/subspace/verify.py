"""The long vectors of the found tuples, checked against the matrices as given.

Rounding in forming and factorizing T(σ) shifts all tuples alike, by ε‖A‖, and no residual in coordinates shows it.
One Newton step from the true residual removes most of that, and its size is part of the error estimate.
"""

from dataclasses import replace

import numpy as np

from ...arrays import EPS, Array, adjoint, real_if_exact, total
from ...core.tuples import Tuples, extents, lengths
from ...core.weights import point_of
from ...refine.newton import SIMPLE, linearized
from .bases import Bases
from .ritz import projected, propagated

# Rounding explains residuals up to this many times ε κ(T); an iterative solve may leave this relative error besides.
_ROUNDING, _INEXACT = 30, 1e-8


def verified(bases: Bases, tuples: Tuples, tol: float | None) -> tuple[Tuples, dict[int, Array], Array]:
    """The corrected tuples, this rank's rows of their vectors, and their ρ. Collective."""
    shifter, projections, ranks = bases.shifter, bases.projections, bases.run.ranks
    square = projected(projections)
    if shifter.real:
        tuples = tuples.without_rounded_imaginary_parts()
    lefts, correction = ranks.decide(lambda: linearized(square, tuples))
    values = real_if_exact(tuples.values)
    was_real = shifter.real & ~values.imag.any(axis=1)
    vectors = {i: bases.long(i, tuples.vectors[i]) for i in bases.U}

    def preconditioned(i: int) -> tuple[Array, Array]:
        """The true residuals through K: their coordinates in V, and the length of the rest."""
        shifted, inside, outside = bases.shifted[i], [], []
        for group in shifted.column_groups(len(values)):
            block = shifted.solve(shifted.equation.apply_at(point_of(values[group]), vectors[i][:, group]))
            inside.append(adjoint(projections[i].Z) @ bases.U[i].coordinates(block))
            outside.append(shifted.equation.team.norm(block) ** 2 - np.linalg.norm(inside[-1], axis=0) ** 2)
        return np.hstack(inside), np.sqrt(np.maximum(0, np.concatenate(outside)))

    def residual(i: int) -> Array:
        scaled, groups = shifter.scaled[i], bases.shifted[i].column_groups(len(values))
        vectors[i] = scaled.lift(vectors[i])
        return np.concatenate([scaled.given.residuals(point_of(values[g]), vectors[i][:, g]) for g in groups])

    gains = correction.gains
    for _ in range(2):
        parts = shifter.each(preconditioned)
        seen = np.column_stack([np.sum(y.conj() * inside, axis=0) for y, (inside, _) in zip(lefts, parts, strict=True)])
        step = ranks.broadcast(correction.step(seen))
        unseen = np.linalg.norm([rest for _, rest in parts], axis=0)
        simple = tuples.sensitivities < SIMPLE
        shift = np.abs(step) * simple[:, None]
        unseen = unseen + np.where(simple, 0, np.linalg.norm(seen, axis=1))
        errors = ranks.broadcast(tuples.errors + shift + propagated(gains, unseen, values, square.scales))
        values = real_if_exact(values + np.where(simple[:, None], np.where(was_real[:, None], step.real, step), 0))
        # A second step measures what the first left, which only a tight tolerance needs to know.
        if tol is None or (lengths(errors) <= tol * np.maximum(1, lengths(values))).all():
            break
    # An error that rounding cannot explain means that the solves were inexact, whatever the coordinates say.
    conditions = np.full(len(values), _ROUNDING * EPS * max(p.condition for p in projections))
    sizes = extents(values, square.scales) + square.scales
    explained = tuples.errors + propagated(gains, conditions, values, square.scales) + max(tol or 0, _INEXACT) * sizes
    residuals = shifter.each(residual)
    square_ones = [rho for rho, (m, n) in zip(residuals, shifter.spread.problem.shapes, strict=True) if m == n]
    fits = np.max([np.zeros(len(values)), *square_ones], axis=0) <= max(tol or 0, _INEXACT)
    settled = ranks.broadcast(tuples.settled & fits & (errors <= explained).all(1))
    homogeneous = point_of(values)
    return replace(tuples, homogeneous=homogeneous, errors=errors, settled=settled), vectors, total(residuals)
