"""Where the shift lies: on the target, unless a tuple is so near that rounding in its θ would drown the others."""

import numpy as np
import scipy.linalg as sl

from ...arrays import Array, gaussian, real_if_exact
from ...core.selection import Target
from ...core.square import Square
from ...delta.shift_invert import ShiftInvert
from ...errors import ConvergenceError
from ...linalg.orthonormal import krylov_sequence

# Rounding in the largest θ costs the smallest wanted one this factor in accuracy; beyond it the shift is moved.
_WIDEST_RANGE = 1e6
# A moved shift lies this share of the search radius from the target, and each further move goes this much further.
_FIRST_MOVE, _MOVE_GROWTH = 0.02, 6
# Relative to the target and the parameter scales: just enough to survive rounding.
_LEAST_MOVE = 1e-11
# A shift that is within rounding of a tuple, and so knows no radius, moves this many times further.
_BLIND_MOVE = 1e3
# The operator's error may be ε times the square of its magnification.
_ON_SHEET = 1e5
_PILOT_STEPS = 8


class Moved(Exception):
    """The shift was too near a tuple, and the search must begin again at the new one."""


class Shift:
    """A point at the distance ``offset`` from the target, in a random direction of its given entries."""

    def __init__(self, square: Square, target: Target, rng: np.random.Generator) -> None:
        away = target.given * square.scales * gaussian(rng, square.k, True)
        self._target, self._away = target, away / np.linalg.norm(away)
        self._scale = float(np.linalg.norm(target.point) + np.linalg.norm(square.scales * self._away))
        self._least = _LEAST_MOVE * self._scale
        self.offset, self._magnification = 0.0, np.inf

    @property
    def point(self) -> Array:
        return real_if_exact(self._target.point + self.offset * self._away)

    def step_off(self) -> None:
        """Leave a tuple on which the shift lies exactly."""
        self.offset = max(_BLIND_MOVE * self.offset, self._least)

    def is_on_sheet(self, operator: ShiftInvert) -> bool:
        """Whether an equation is nearly singular for all values of the free parameters, as under a conservation law.

        Stepping off shows it: a matrix that is merely far from normal stays as it was.
        """
        before, self._magnification = self._magnification, operator.magnification
        return _ON_SHEET < operator.magnification < before / np.sqrt(_BLIND_MOVE)

    def require_accuracy(self, operator: ShiftInvert, norm: float, radius: float) -> None:
        """Move, and raise ``Moved``, if an operator of this norm cannot resolve the tuples out to ``radius``."""
        if np.isfinite(radius) and norm >= _WIDEST_RANGE * operator.least_modulus(radius + self.offset):
            # Near a defective tuple the operator is far larger than its eigenvalues, and it takes several moves.
            self.offset = max(_FIRST_MOVE * radius, _MOVE_GROWTH * self.offset, self._least)
            raise Moved

    def pilot(self, operator: ShiftInvert, count: int, rng: np.random.Generator) -> None:
        """The same test from a few Arnoldi steps, before a whole run is spent. Collective."""
        slabs = operator.slabs
        *_, (_, H) = krylov_sequence(lambda z: operator(z.T).T, slabs.random(rng).T, _PILOT_STEPS, slabs.ranks)
        if not np.isfinite(H).all():
            raise ConvergenceError("the shifted inverse overflowed; rescale the parameters or move the target")
        moduli = np.sort(np.abs(slabs.ranks.decide(lambda: sl.eigvals(H[:-1]))))[::-1]
        # The later half have not converged. Tuples beyond the count show how far to leave a defective one, but they
        # may lie any distance away.
        wanted, further = operator.least_distance(moduli[[min(count - 1, len(moduli) // 2), len(moduli) // 2]])
        distance = float(max(wanted, min(further, self._scale)))
        # The shift may be on so many tuples at once that the pilot sees no other.
        if max(distance, self.offset) < _BLIND_MOVE * self._least / 10:
            self.offset = _BLIND_MOVE * self._least
            raise Moved
        self.require_accuracy(operator, np.abs(H).max(), distance)
