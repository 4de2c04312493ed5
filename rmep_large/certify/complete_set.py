"""A problem has N tuples, so those that were found are complete if all the others can be accounted for."""

import numpy as np
import scipy.linalg as sl
from scipy.optimize import linear_sum_assignment

from ..arrays import Array, gaussian
from ..core.certificate import NONE, PROOF, Certificate
from ..core.selection import Selection
from ..core.square import Square
from ..core.tuples import Tuples, lengths
from ..delta.determinants import explicit_combination
from ..linalg.dense_lu import DenseLU

# Errors are trusted to within this factor, both the estimated ones and those seen in other tuples.
_MARGIN = 10
# Distances that agree to the default tolerance are ties.
_TIE = 1e-10


def by_number(tuples: Tuples, size: int) -> Certificate:
    """For refined tuples, among which refinement has marked each surplus copy as not settled."""
    lost = abs(size - int(tuples.settled.sum()))
    if lost:
        return Certificate(
            NONE, f"{lost} of the {size} tuples are too sensitive to rounding to be told from the others"
        )
    return Certificate(PROOF, f"all {size} tuples were computed")


def by_exclusion(tuples: Tuples, selection: Selection, direction: Array, entries: Array) -> Certificate | None:
    """A proof that these tuples hold the selected ones, if the ``entries`` w·λ of all N tuples give one.

    The unit ``direction`` w lies in the target's given entries, so no tuple is nearer to the target than its w·λ is to
    the target's. Each tuple is paired with an entry, and those that are left must lie too far away. One that has not
    settled may be a copy too many, so it needs an entry of its own.
    """
    target, tuples = selection.target, tuples.take(np.isfinite(tuples.values).all(1))
    radius = selection.radius(tuples.values)
    if not np.isfinite(radius) or not len(tuples):
        return None
    finite = entries[np.isfinite(entries)] - target.point @ direction
    known = (tuples.values - target.point) @ direction
    close = np.abs(known) <= _MARGIN * radius + np.abs(known).min()
    gaps = np.abs(known[close, None] - finite)
    if len(gaps) > len(finite):
        return None
    rows, paired = linear_sum_assignment(np.sqrt(gaps) * (1 + tuples.settled[close, None]))
    # Jordan chains add up in the determinants, so an entry may have only half the digits of its tuple.
    allowed = np.where(tuples.settled, np.inf, np.sqrt(lengths(tuples.errors) * (lengths(tuples.values) + radius)))
    if (gaps[rows, paired] > allowed[close][rows]).any():
        return None
    nearest_left = np.abs(np.delete(finite, paired)).min(initial=np.inf) - _MARGIN * gaps[rows, paired].max()
    # With one parameter the entries are the tuples, so the caller has seen to ties. Otherwise one may hide a tuple.
    # A window takes all that tie on its rim.
    last = tuples.take(selection.chosen(tuples)[-1:])
    tie = _MARGIN * float(target.blur(last.errors).sum()) + _TIE * radius
    tie *= -1 if radius == selection.reach else len(direction) == 1
    if nearest_left < radius - tie:
        return None
    return Certificate(
        PROOF, f"all {len(entries)} tuples were located, and no other lies within {radius:.6g} of the target"
    )


def entries_along(square: Square, selection: Selection, radius: float, rng: np.random.Generator) -> tuple[Array, Array]:
    """A random unit direction w, and w·λ of all N tuples: the eigenvalues of (Σ w_s Δ_s, Δ_0), which need no vectors.

    They are most accurate at about ``radius`` from the target.
    """
    target, units = selection.target, square.units
    direction = gaussian(rng, square.k, False) * target.given
    direction = direction / np.linalg.norm(direction)
    shift = target.point @ direction + radius * np.exp(2j * np.pi * rng.uniform()) / 2
    terms = [M * units[:, None, None] for M in square.terms]
    shifted = explicit_combination(terms, np.r_[-shift, direction] * units)
    sizes = np.abs(shifted).max(1, keepdims=True, initial=np.finfo(float).tiny ** 0.5)
    quotient = DenseLU(shifted / sizes).solve(explicit_combination(terms, np.eye(square.k + 1)[0]) / sizes)
    if not np.isfinite(quotient).all():
        return direction, np.full(square.size, target.point @ direction)  # Nothing is known, so nothing is excluded.
    theta = sl.eigvals(quotient, overwrite_a=True)
    return direction, np.where(theta != 0, shift + 1 / np.where(theta != 0, theta, 1), np.inf)
