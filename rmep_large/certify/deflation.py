"""The evidence of a search on Δ: with what it found removed, a fresh random start finds nothing near the target."""

from collections.abc import Callable

import numpy as np

from ..arrays import Array
from ..core.certificate import EVIDENCE, NONE, Certificate
from ..core.selection import Selection
from ..core.tuples import Tuples
from ..refine.newton import SIMPLE

# Copies of a defective tuple whose eigenvalues scatter more than this may have swallowed a neighbour.
_SCATTER = 3e-3


def after_deflation(
    selection: Selection,
    reciprocals: Callable[[Array], Array],
    locked: int,
    radius: float,
    theta: Array | None,
    tuples: Tuples,
) -> Certificate:
    """Whether the refined ``tuples`` are still the eigenvalues ``theta`` that were locked within ``radius``.

    ``reciprocals`` gives the 1 / θ that belongs to each tuple.
    """
    target, finite = selection.target, np.isfinite(tuples.values).all(1)
    if lost := int((~tuples.settled).sum()):
        return Certificate(NONE, f"{lost} tuples near the target did not converge under refinement")
    defective = finite & (tuples.sensitivities > SIMPLE)
    if theta is not None and (np.abs(theta[defective] * reciprocals(tuples.values[defective]) - 1) > _SCATTER).any():
        return Certificate(
            NONE, "a long Jordan chain scatters the eigenvalues too widely to count its copies; use the dense method"
        )
    inside = int((finite & (target.distances(tuples.values) - target.blur(tuples.errors) <= radius)).sum())
    if inside < selection.count:
        return Certificate(
            NONE,
            f"only {inside} finite tuples were found; ask for fewer, or use the dense method for infinite ones",
        )
    return Certificate(
        EVIDENCE,
        f"{locked} eigenvalues of the shifted inverse were locked, and a fresh random start found none left within "
        f"{radius:.6g} of the target",
    )
