"""Far from normality, rounding carries whole groups of tuples away, and those that stay behind look complete.

The region that they have left shows it: there an equation is singular, to within rounding, at every point.
"""

import numpy as np

from ..arrays import generic, real_if_exact
from ..core.certificate import NONE, Certificate
from ..core.selection import Selection
from ..core.square import Square
from ..core.tuples import USABLE, Tuples, lengths
from ..refine.sensitive import singular_to_rounding


def objection(square: Square, selection: Selection, tuples: Tuples) -> Certificate | None:
    """Why the refined tuples cannot be called complete, if a point among the selected ones lies in such a region."""
    if not selection.bounded and (not len(tuples) or selection.count == square.size):
        return None
    target, chosen = selection.target, tuples.take(selection.chosen(tuples))
    if not np.isfinite(chosen.values).all():
        return None
    radius = target.distances(chosen.values).max() if len(chosen) else selection.reach
    if lengths(chosen.errors).max(initial=0) > USABLE * radius:  # Every point is then within rounding of these tuples.
        return None
    direction = generic(square.k) * square.scales
    point = np.where(target.given, target.point, chosen.values[0] if len(chosen) else 0)
    point = point + direction * radius / np.pi / np.linalg.norm(direction[target.given])
    if not (blurred := singular_to_rounding(square, real_if_exact(point))).any():
        return None
    return Certificate(
        NONE,
        f"equation {blurred.argmax() + 1} is singular to within rounding all round the target, so its tuples there are "
        "undetermined; use a formulation that is nearer to normal, or a basis that is better conditioned",
    )
