"""Newton's correction of tuples, and the error estimate that comes with it.

With the vectors' own corrections eliminated, a few scalar conditions f(λ) = 0 are left: the two-sided quotients
y_iᴴ T_i(λ) x_i of a square problem, or for a tall one the part of the residual that no change of x can cancel. The
inverse of their Jacobian gives the step, and carries what is uncertain in f to the tuple.
"""

from dataclasses import dataclass

import numpy as np

from ..arrays import EPS, Array
from ..linalg.stacked import inverted

# Rounding errors are summed as independent; this factor makes the sum a bound in practice.
SAFETY = 4


@dataclass(frozen=True, eq=False)
class Correction:
    """For several tuples at once. Arguments and results have one row a tuple."""

    inverses: Array

    @classmethod
    def of(cls, jacobians: Array) -> "Correction":
        """From tuples × conditions × parameters derivatives. Extra conditions are met by least squares."""
        if not len(jacobians):
            return cls(jacobians.swapaxes(1, 2))
        if jacobians.shape[1] == jacobians.shape[2]:
            return cls(inverted(jacobians))
        sizes = np.linalg.norm(jacobians, axis=1, keepdims=True)
        return cls(np.linalg.pinv(jacobians / sizes, rcond=EPS**2) / sizes.swapaxes(1, 2))

    def step(self, misfits: Array) -> Array:
        """What to add to each tuple, given its f."""
        return -np.einsum("cij,cj->ci", self.inverses, misfits)

    def error(self, uncertainties: Array) -> Array:
        """How far each entry may move if each condition changes by so much."""
        return np.einsum("cij,cj->ci", np.abs(self.inverses), uncertainties)

    @property
    def gains(self) -> Array:
        """How far each entry may move if f changes by a vector of unit length."""
        return np.linalg.norm(self.inverses, axis=2)

    @property
    def sensitivities(self) -> Array:
        return np.abs(self.inverses).max(axis=(1, 2))
