"""Problems whose tuples differ in size by more than one scaling can serve, as a penalty or a graded matrix makes them.

A row or column of a balanced equation has a *level*: the multiple of the parameter scales at which the B_s weigh as
much in it as A does. Like the tropical roots of a matrix polynomial, the levels foretell the sizes of the tuples.
"""

import math
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..core.selection import Selection
from ..core.square import Square
from ..core.tuples import Tuples
from .change import Transform
from .scaling import rescaled

# One scaling serves the tuples up to this factor above and below it: they lose no more than a quarter of their digits.
_REACH = 2.0**13


@dataclass(frozen=True, eq=False)
class Band:
    """The problem balanced for the tuples whose size, in its parameter scales, lies from ``low`` up to ``high``."""

    scaled: Transform
    low: float
    high: float

    def holds(self, tuples: Tuples, margin: float = 1.0) -> Array:
        sizes = (np.abs(tuples.values) / self.scaled.square.scales).max(1)
        return (sizes >= self.low / margin) & ((sizes < self.high * margin) | (self.high == np.inf))


def scaled_for(square: Square, selection: Selection) -> Transform:
    """The problem balanced for the size that the selected tuples are likely to have."""
    if selection.count == square.size:
        return Transform.identity(square)
    every, below = _all_levels(square), np.ones(())
    if not len(every):
        return Transform.identity(square)
    # A tuple takes one row, or column, of each equation, and is as large as the highest of their levels.
    for equation in square.terms:
        counts = [np.searchsorted(levels, every, side="right") for levels in _levels(equation, square.scales)]
        below = below * (np.maximum(*counts) if counts[0][-1] else equation.shape[2])
    level = every[np.argmax(below >= min(selection.count, below.max()))]
    # A target beyond every level does not make the tuples larger.
    level = max(level, min(np.abs(selection.target.point / square.scales).max(), every[-1]))
    return Transform.identity(square) if 1 / _REACH < level < _REACH else _at_level(square, level)


def has_tiny_tuples(square: Square) -> bool:
    """Whether some are likely to lie too far below the parameter scales to be told apart."""
    return bool(_all_levels(square).min(initial=1) <= _REACH**-2)


def bands(square: Square) -> list[Band]:
    """As few as cover every level, from the smallest tuples to the infinite ones."""
    levels, centres = _all_levels(square), []
    if not len(levels) or (levels[0] > _REACH**-2 and levels[-1] < _REACH**2):
        return [Band(Transform.identity(square), 0.0, np.inf)]
    while len(levels):
        covered = levels[levels / _REACH**2 < levels[0]]
        centres.append(_power_of_two(math.sqrt(covered[0]) * math.sqrt(covered[-1])))
        levels = levels[len(covered) :]
    # The factor keeps a cut off round numbers, where rounding could put a tuple on both sides of it.
    cuts = [0.0, *(np.sqrt(centres[:-1]) * np.sqrt(centres[1:]) * np.pi / 3), np.inf]
    return [Band(_at_level(square, c), cuts[j] / c, cuts[j + 1] / c) for j, c in enumerate(centres)]


def _levels(equation: Array, scales: Array) -> list[Array]:
    """Of the rows and of the columns that hold both A and a parameter, in rising order."""
    sizes, found = np.abs(equation), []
    for axis in (2, 1):
        largest = sizes.max(axis)
        constant, varying = largest[0], (largest[1:] * scales[:, None]).max(0)
        both = (constant > np.finfo(float).tiny ** 0.5) & (varying > np.finfo(float).tiny ** 0.5)
        found.append(np.sort(constant[both] / varying[both]))
    return found


def _all_levels(square: Square) -> Array:
    return np.sort(np.concatenate([levels for M in square.terms for levels in _levels(M, square.scales)]))


def _power_of_two(level: float) -> float:
    return 2.0 ** round(math.log2(level))


def _at_level(square: Square, level: float) -> Transform:
    return rescaled(square, square.scales * _power_of_two(level))
