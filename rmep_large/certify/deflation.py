"""The evidence of a search on Δ: with what it found removed, a fresh random start finds nothing near the target."""

from collections.abc import Callable

import numpy as np

from ..arrays import Array
from ..core.certificate import EVIDENCE, NONE, Certificate
from ..core.selection import Selection
from ..core.tuples import Tuples
from ..refine.newton import SIMPLE

# A tuple whose eigenvalue moved more than this under refinement may have taken the place of a neighbour.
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
        return Certificate(
            NONE,
            f"rounding errors in the search left {lost} of the tuples near the target unresolved; use the dense method",
        )
    within = finite & (target.distances(tuples.values) - target.blur(tuples.errors) <= radius)
    # Refinement sees to it that simple tuples are distinct. Only their θ can show that for the others.
    doubtful = finite & (tuples.sensitivities > SIMPLE)
    if theta is not None and (np.abs(theta[doubtful] * reciprocals(tuples.values[doubtful]) - 1) > _SCATTER).any():
        return Certificate(
            NONE,
            "rounding scatters the eigenvalues too widely to count them, as it does at a long Jordan chain or far from "
            "normality; use the dense method",
        )
    if (inside := int(within.sum())) < selection.count:
        return Certificate(
            NONE,
            f"only {inside} finite tuples were found, and the rest are infinite or too far to tell from it; ask for "
            "fewer, or use the dense method",
        )
    return Certificate(
        EVIDENCE,
        f"{locked} eigenvalues of the shifted inverse were locked, and a fresh random start found none left within "
        f"{radius:.6g} of the target",
    )
