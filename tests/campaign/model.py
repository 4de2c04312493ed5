"""What a family of problems is given, and what it returns."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

EPS = np.finfo(float).eps
SIZES = ("tiny", "quick", "small", "large")


class Unsure(Exception):
    """The oracle cannot vouch for its answer, so the request is not well posed."""


@dataclass(frozen=True)
class Aim:
    """A target: a point, of which only the ``given`` entries count."""

    point: np.ndarray
    given: np.ndarray

    def distances(self, values):
        return np.linalg.norm((values - self.point)[:, self.given], axis=1)

    def reach(self, values, accuracy, count):
        """The distance of the count-th nearest value, widened so that whatever could tie with it lies inside."""
        distances = self.distances(values)
        last = np.argsort(distances)[count - 1]
        return distances[last] + 1e-6 * max(1, np.linalg.norm(values[last])) + 20 * accuracy[last]


class Oracle(Protocol):
    k: int
    total: int
    """How many tuples it knows."""

    def allowed(self, given):
        """The given entries of a target, with any more that the oracle needs."""

    def landmark(self, rng, given, inside):
        """A tuple at the edge of the spectrum, or inside it."""

    def nearest(self, aim, count):
        """Every tuple within ``aim.reach``, perhaps some further ones, and a bound on the error of each."""


@dataclass(frozen=True)
class Model:
    equations: list
    oracle: Oracle
    note: str = ""
    rounding: float = 1.0
    """By how much forming the equations has magnified the rounding errors that the oracle allows for."""


@dataclass(frozen=True)
class Draw:
    """The random choices of a request. At the size ``tiny``, Kronecker determinants can be written out."""

    rng: np.random.Generator
    size: str

    def pick(self, *options):
        return options[self.rng.integers(len(options))]

    def between(self, low, high):
        """Uniform in the logarithm."""
        return float(low * (high / low) ** self.rng.random())

    def order(self, tiny, small, large=None):
        """A matrix order, from the range for this size."""
        if self.size == "tiny":
            return tiny
        if self.size == "quick":
            return small[0]
        if self.size == "large" and large:
            return min(large[1], round(self.between(large[0], 1.5 * large[1])))  # The largest is often drawn.
        return round(self.between(*small))

    def profile(self, x):
        """A smooth function of x in [0, 1], between 0.67 and 1.5."""
        waves, phases = self.rng.uniform(1, 9, 2), self.rng.uniform(0, 7, 2)
        return np.exp(0.2 * np.sin(np.outer(x, waves) + phases).sum(axis=1))

    def spot(self, x, width):
        """A peak of height one on a node, so that no grid is too coarse to see it."""
        centre = x[int(self.rng.uniform(0.15, 0.85) * len(x))]
        return np.exp(-(np.abs((x - centre) / width) ** 2))

    def normal(self, shape, complex_entries):
        real = self.rng.standard_normal(shape)
        return real + 1j * self.rng.standard_normal(shape) if complex_entries else real
