"""Dense square problems, as the methods on Δ and projected problems have them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Array


@dataclass(frozen=True, eq=False)
class Square:
    """A square problem. ``terms[i]`` stacks A, B_1, …, B_k of equation i in a (k + 1) × n_i × n_i array."""

    terms: list[Array]
    scales: Array
    """A typical size of each parameter."""
    magnitudes: Sequence[Array | None] | None = None
    """For an equation whose entries were computed, the size of what was rounded to form each."""

    @property
    def k(self) -> int:
        return len(self.terms)

    @property
    def sizes(self) -> tuple[int, ...]:
        return tuple(equation.shape[2] for equation in self.terms)

    @property
    def size(self) -> int:
        return math.prod(self.sizes)

    @property
    def real(self) -> bool:
        return not any(np.iscomplexobj(equation) for equation in self.terms)

    @property
    def units(self) -> Array:
        """A typical size of each entry of (γ, α)."""
        return np.r_[1.0, self.scales]


def combine(equation: Array, weights: Array) -> Array:
    """Σ_s weights[…, s] · equation[s], in real arithmetic where it can be."""
    flat = equation.reshape(len(equation), -1)
    shape = (*weights.shape[:-1], *equation.shape[1:])
    if np.iscomplexobj(weights) and not np.iscomplexobj(equation):
        return (weights.real @ flat + 1j * (weights.imag @ flat)).reshape(shape)
    return (weights @ flat).reshape(shape)
