"""Whether a Hermitian problem is right definite, and along which directions its tuples are in order.

Let W be any matrix whose row i holds the quotients x_iᴴ B_is x_i. The problem is right definite if no W is singular,
and then each multi-index has exactly one tuple (Atkinson, Multiparameter Eigenvalue Problems; Volkmer, Multiparameter
Eigenvalue Problems and Expansion Theorems). That holds if for each pattern of signs τ some α makes every
τ_i Σ_s α_s B_is positive definite. A direction c is *monotone* if each entry of cᵀW⁻¹ keeps its sign σ_i: then c · λ
rises with each σ_i j_i. Those entries are determinants with c in place of a row, so the same test decides that.

All of this runs on the rank that leads a crew, whose workers offer their ``Cone``.
"""

import itertools
from dataclasses import dataclass

import numpy as np
import scipy.linalg as sl

from ..arrays import TINY, Array
from ..linalg.inertia import ROUNDING
from ..parallel.crew import Crew

# Newton's method on a piecewise linear system ends in a few steps if it ends; each cut of a cone adds one.
_MOST_ROUNDS = 60
# Where the given parameters are not monotone: the matrices W that are sampled, and the patterns that are kept.
_SAMPLES, _PATTERNS = 256, 4
# One sweep undoes any scaling of a matrix with like entries, and a few come near enough for others.
_SWEEPS = 8


@dataclass(frozen=True, eq=False)
class Direction:
    vector: Array
    rises: tuple[bool, ...]
    """Whether vector · λ rises, and does not fall, with each index."""


class Definiteness:
    def __init__(self, crew: Crew, k: int) -> None:
        self.crew, self.k = crew, k
        self.typical = np.array(crew.ask("typical", dict.fromkeys(range(k), ()))) if k > 1 else np.ones((1, 1))
        """One W from the middle of all."""
        self._margins = _row_sizes(self.typical)
        """What each equation's quotients count as one, so that no scaling favours an equation."""
        self._extremes: list[Array] = []
        self._axes: dict[int, Direction | None] = {}
        self._oblique: list[Direction] | None = None

    def positive_direction(self) -> Array | None:
        """An α that makes every Σ_s α_s B_is positive definite, if the problem is right definite; otherwise None."""
        solutions = self._solutions(_patterns(self.k), None)
        return None if solutions is None else solutions[0]

    def axis(self, s: int) -> Direction | None:
        """Parameter s, if it is monotone."""
        if s not in self._axes:
            self._axes[s] = self._monotone(np.eye(self.k)[s])
        return self._axes[s]

    def _monotone(self, vector: Array) -> Direction | None:
        gains = np.linalg.solve(self.typical.T, vector)
        direction = Direction(vector, tuple((gains >= 0).tolist()))
        if self.k == 1:
            return direction
        if self.k == 2:  # Each cofactor is one matrix, which need only be semidefinite.
            across = np.array([vector[1], -vector[0]])
            signatures = self.crew.ask("signature", dict.fromkeys(range(2), (across,)))
            return direction if all(signature is not None and 0 in signature for signature in signatures) else None
        patterns = np.vstack([np.insert(_patterns(self.k - 1), i, 0, axis=1) for i in range(self.k)])
        return None if self._solutions(patterns, vector) is None else direction

    def _solutions(self, patterns: Array, vector: Array | None) -> Array | None:
        """An α for each pattern. Where a pattern has a zero, the vector stands in for that equation, and α ⊥ vector.

        Policy iteration (Howard) on min_w τ_i w · α = 1: take the worst rows w for the present α, and solve for α.
        """
        absent = patterns == 0
        matrices = np.where(absent[..., None], 0.0 if vector is None else vector, self.typical)
        orientations = np.linalg.slogdet(matrices)[0]
        solutions, pending = np.zeros(patterns.shape), np.arange(len(patterns))
        for step in range(_MOST_ROUNDS):
            # Between two matrices of opposite orientation lies a singular one.
            if (np.linalg.slogdet(matrices[pending])[0] * orientations[pending] <= 0).any():
                return None
            signs = patterns[pending]
            aims = np.linalg.solve(matrices[pending], (signs * self._margins)[..., None])[..., 0]
            # Whole steps can go round in a circle, which ever shorter ones cannot.
            solutions[pending] += (aims - solutions[pending]) / max(1, step / 3)
            directions = signs.T[..., None] * solutions[pending]
            worst = np.stack(self.crew.ask("least", {i: (rows,) for i, rows in enumerate(directions)}), axis=1)
            matrices[pending] = np.where(absent[pending, :, None], matrices[pending], worst)
            if vector is None:
                self._extremes.append(worst)
            products = worst * directions.transpose(1, 0, 2)
            passed = ((products.sum(2) > self.k * ROUNDING * np.abs(products).sum(2)) | absent[pending]).all(1)
            if passed.any():
                asked = {i: (rows[passed],) for i, rows in enumerate(directions)}
                passed[passed] = np.all(self.crew.ask("confirms", asked), axis=0)
            pending = pending[~passed]
            if not len(pending):
                return solutions
        return None

    def oblique(self) -> list[Direction]:
        """Some monotone directions that need not be axes, spread over the widest cones of them."""
        if self._oblique is None:
            extremes, rng = np.vstack(self._extremes), np.random.default_rng(0)
            picks = rng.integers(len(extremes), size=(_SAMPLES, self.k))
            # In the coordinates of the typical W, the step that raises index i is near axis i.
            steps = (self.typical @ np.linalg.inv(extremes[picks, np.arange(self.k)])).transpose(0, 2, 1)
            steps /= np.linalg.norm(steps, axis=2, keepdims=True)
            fans = [_fan((signs[:, None] * steps).reshape(-1, self.k)) for signs in _patterns(self.k)]
            widest = sorted(fans, key=lambda fan: -fan[0])[:_PATTERNS]
            self._oblique = []
            for _, vectors in widest:
                tested = (self._monotone(vector @ self.typical) for vector in vectors)
                if (centre := next(tested, None)) is not None:
                    self._oblique += [centre, *filter(None, tested)]
        return self._oblique


def _row_sizes(matrix: Array) -> Array:
    """Once the columns are of like size, by Sinkhorn's iteration."""
    sizes, rows = np.abs(matrix), np.ones(len(matrix))
    for _ in range(_SWEEPS):
        rows = (sizes / np.maximum((sizes / rows[:, None]).sum(axis=0), TINY**3)).sum(axis=1) + TINY**3
    return rows / rows.max()


def _patterns(k: int) -> Array:
    """All rows of k signs that begin with +1."""
    return np.array([(1.0, *signs) for signs in itertools.product((1.0, -1.0), repeat=k - 1)])


def _fan(rays: Array) -> tuple[float, list[Array]]:
    """The unit vector with the largest least product with the rays, that product, and others towards the rim."""
    from scipy.optimize import nnls

    k = rays.shape[1]
    try:
        centre = nnls(np.vstack([rays.T, np.ones(len(rays))]), np.r_[np.zeros(k), 1.0])[0] @ rays
    except RuntimeError:
        return 0.0, []
    if not (rays @ centre > 0).all():
        return 0.0, []
    centre /= np.linalg.norm(centre)
    margins, vectors = rays @ centre, [centre]
    for across in sl.null_space(centre[None]).T:
        for side in (across, -across):
            # The rays are a sample, so keep clear of the rim that they give.
            vector = centre + 0.8 / max((-(rays @ side) / margins).max(), 0.1) * side
            vectors.append(vector / np.linalg.norm(vector))
    return float(margins.min()), vectors
