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
    if theta is not None and _are_scattered(1 / theta[finite], reciprocals, tuples.take(finite)):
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


def _are_scattered(locked: Array, reciprocals: Callable[[Array], Array], tuples: Tuples) -> bool:
    """Whether the 1 / θ that were ``locked`` differ from those of the tuples, so that they ranked them wrongly.

    Refinement sees to it that simple tuples are distinct, so they may move by a share of the furthest. For the others
    only θ can show that.
    """
    sizes = np.where(tuples.sensitivities > SIMPLE, np.abs(locked), np.abs(locked).max(initial=0))
    return bool((np.abs(reciprocals(tuples.values) - locked) > _SCATTER * sizes).any())
