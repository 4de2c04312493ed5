"""Where a few steps of Arnoldi's process show that an operator has no eigenvalue, however far from normal it is.

After m steps from a vector b, the residual of the system (θ − G) x = b in the Krylov space has the length

    ρ(θ) = ‖b‖ h_21 ⋯ h_{m+1,m} / |(θ − θ_1) ⋯ (θ − θ_m)|,

with the Ritz values θ_j. If θ is an eigenvalue with the unit left vector w, that residual keeps all of wᴴb. For a
random b with entries of unit variance, |wᴴb| < δ has a chance of about δ. So wherever ρ < δ there is no eigenvalue,
but for that chance.
"""

import math
from dataclasses import dataclass

import numpy as np

from ..arrays import Array

CHANCE = 1e-4
"""The δ above."""


@dataclass(frozen=True, eq=False)
class Exclusion:
    ritz: Array
    level: float
    """The logarithm of ρ's numerator."""

    @classmethod
    def before_any_step(cls, length: int) -> "Exclusion":
        return cls(np.empty(0), math.log(length) / 2)

    def after(self, hessenberg: Array, ritz: Array) -> "Exclusion":
        """With the steps of a process that began with the last vector of those before."""
        heights = np.maximum(np.abs(hessenberg.diagonal(-1)), np.finfo(float).tiny)
        return Exclusion(np.r_[self.ritz, ritz], self.level + float(np.log(heights).sum()))

    def excludes(self, theta: Array) -> Array:
        """Whether each of these is shown not to be an eigenvalue. A Ritz value itself never is."""
        with np.errstate(divide="ignore"):
            return self.level - np.log(np.abs(theta[:, None] - self.ritz)).sum(1) < math.log(CHANCE)


def steps_to_exclude(length: int, rate: float) -> int:
    """How many steps it takes where each lowers ρ by this factor."""
    return math.ceil(math.log(math.sqrt(length) / CHANCE) / math.log(rate))
