"""Tuples for which first-order theory fails: defective ones, and those of matrices that are far from normal.

They are refined by Newton's method on the smallest singular values of the T_i, which unlike inverse iteration survives
a Jordan block. Rounding lets such a tuple lie anywhere in a pseudospectrum (Trefethen and Embree, *Spectra and
Pseudospectra*), so its error is the width of that.
"""

from dataclasses import replace

import numpy as np

from ..arrays import EPS, Array, generic
from ..core.square import Square
from ..core.tuples import Tuples
from ..core.weights import point_of
from .correction import SAFETY
from .quotients import Chart, Linearization, Quotients, unit_or

_BACKWARD_STABLE = 16 * EPS
# Inverse iterations for the singular vectors, whose singular value lies far below the next.
_ITERATIONS = 3
# A double tuple is uncertain by this much, and no defective one by less.
_DOUBLE = EPS**0.5
# Each probe goes this much further than the last, which is all that the width can be overrated by.
_GROWTH = 3
_AROUND = 100


def singular_value_step(quotients: Quotients, tuples: Tuples) -> Tuples:
    """One step. A tuple has settled once its residuals are those of rounding."""
    chart, points = Chart.around(tuples.homogeneous)
    x, here, rounding = _at_smallest_singular_vectors(quotients, chart, points, tuples.vectors)
    settled = here.residuals <= _BACKWARD_STABLE
    errors = chart.scattered(SAFETY * here.correction.error(np.abs(here.misfits) + rounding))
    # A step that answers rounding errors would only throw the tuple away.
    steps = here.correction.step(np.where(np.abs(here.misfits) <= _BACKWARD_STABLE / 2, 0, here.misfits))
    return Tuples(chart.moved(points, steps, ~settled), x, errors, settled, here.correction.sensitivities)


def with_pseudospectral_errors(quotients: Quotients, tuples: Tuples) -> Tuples:
    """Widen a circle round each tuple until rounding could not carry the tuple to any of the points tried on it.

    The first-order error itself is useless: at an exact Jordan block it is infinite, and on the rim of a
    pseudospectrum, where computed tuples lie, it is too small by the length of the chain.
    """
    chart, points = Chart.around(tuples.homogeneous)
    # An earlier estimate may rest on left vectors from further out, where the tuple looks less sensitive.
    _, here, rounding = _at_smallest_singular_vectors(quotients, chart, points, tuples.vectors)
    errors, misfits = np.maximum(tuples.errors, chart.scattered(here.correction.error(rounding))), np.abs(here.misfits)
    doubtful = np.flatnonzero(errors.max(1) > _DOUBLE)
    radius, direction = _DOUBLE, generic(points.shape[1] - 1) / generic(1)
    while len(doubtful):
        part, x = Chart(chart.moving[doubtful]), [block[:, doubtful] + 0j for block in tuples.vectors]
        reach = np.zeros((len(doubtful), len(direction)))
        for turn in (1, -1, 1j, -1j):
            probes = points[doubtful] + part.scattered(np.tile(radius * turn * direction, (len(doubtful), 1)))
            _, there, rounding = _at_smallest_singular_vectors(quotients, part, probes, x)
            reach = np.maximum(reach, SAFETY * there.correction.error(misfits[doubtful] + rounding))
            if radius < 1 and (reach.max(1) > radius).all():
                break
        # Beyond one the chart ends, and nothing is known of the tuple.
        outside = (reach.max(1) <= radius) | (radius >= 1)
        errors[doubtful[outside]] = part.scattered(radius * reach / reach.max(1, keepdims=True))[outside]
        doubtful, radius = doubtful[~outside], _GROWTH * radius
    return replace(tuples, errors=errors)


def seem_defective(quotients: Quotients, tuples: Tuples) -> Array:
    """Whether each tuple's sensitivity changes within a hundred errors of it. That of a simple one does not."""
    chart, points = Chart.around(tuples.homogeneous)
    step = chart.scattered(_AROUND * tuples.errors.max(axis=1, keepdims=True) * generic(points.shape[1] - 1))
    x = [block + 0j for block in tuples.vectors]
    seen = [_at_smallest_singular_vectors(quotients, chart, points + turn * step, x)[1] for turn in (0, 1, 1j)]
    sensitivities = np.array([here.correction.sensitivities for here in seen])
    return sensitivities.max(axis=0) > 2 * sensitivities.min(axis=0)


def singular_to_rounding(square: Square, value: Array) -> Array:
    """Which T_i(λ) could be made singular by rounding their entries."""
    chart, points = Chart.around(point_of(value[None]) / square.units)
    starts = [generic(n)[:, None].astype(points.dtype) for n in square.sizes]
    _, here, rounding = _at_smallest_singular_vectors(Quotients(square), chart, points, starts)
    return np.abs(here.misfits[0]) <= rounding[0]


def _at_smallest_singular_vectors(
    quotients: Quotients, chart: Chart, points: Array, x: list[Array]
) -> tuple[list[Array], Linearization, Array]:
    """The right ones, the quotients that they give, and the rounding errors of those."""
    inverses, y = quotients.factored_at(points), x
    for _ in range(_ITERATIONS):
        y = [unit_or(inverse.solve_adjoint(block), block) for inverse, block in zip(inverses, x, strict=True)]
        x = [unit_or(inverse.solve(block), block) for inverse, block in zip(inverses, y, strict=True)]
    return x, quotients.linearized(chart, points, x, y), quotients.rounding(points, x, y)
