"""One equation's x, and a small subspace that holds x and its derivatives in v.

Projected on that subspace, σ_min²(R(v)) is an upper bound that agrees with the true one to second order at the
current point. So minimizing the projected problem never raises θ, and converges superlinearly.
"""

from copy import copy
from dataclasses import dataclass

import numpy as np

from ..arrays import EPS, Array, adjoint
from ..core.equation import Equation
from ..core.weights import slopes
from ..linalg.factorization import needs_petsc
from ..linalg.tsqr import triangular_factor, tsqr
from ..parallel.rows import random_rows
from .gram import FLOOR, Aids, Gram
from .model import Triplets, column_errors
from .singular import corrections, exact_vector, rough_vector

# Up to this many columns the subspace is the whole space, which is cheaper than maintaining a smaller one.
WHOLE_SPACE = 32
# Lanczos needs a few more columns than the one it is to find.
FEWEST_FOR_LANCZOS = 4
# Singular vectors kept, x included. The others measure the gap, and see another singular value come down.
KEPT = 3
# The shift stays this part of the gap below σ²: near enough to gain two digits a step.
SHIFT_MARGIN = 0.01
# A factorization is made anew when it misjudges the length of its own correction by this much, or is this old.
MISJUDGED, OLDEST = 0.3, 8
# Relative corrections of the derivatives: too small to be worth a column, and small enough to trust the Hessian.
NEGLIGIBLE, SETTLED = 1e-4, 1e-2
# Expansions that make a new subspace accurate enough to give the distance to the minimum.
JUDGING_EXPANSIONS = 4


@dataclass(frozen=True, eq=False)
class Measures:
    """What one equation tells the others about its x at a point."""

    triangle: Array
    """The R factor of the paper's S_i = [A x, −B_1 x, …]."""
    misfit: float
    """‖R x‖."""
    stationarity: float
    """‖RᴴR x − ‖R x‖² x‖."""
    size: float
    """What ρ measures the misfit against."""
    rounding: float
    """The rounding error in R x."""


class Subspace:
    """All methods are collective on the equation's team."""

    def __init__(self, equation: Equation, aids: Aids, seed: int) -> None:
        self.gram, self.team, self.seed = Gram(equation, aids), equation.team, seed
        chosen = needs_petsc(aids.backend) or aids.user_solve is not None
        self.is_whole = equation.shape[1] <= (FEWEST_FOR_LANCZOS if chosen else WHOLE_SPACE)
        self.x: Array | None = None
        self.basis = self.projection = self._previous = self._images = np.zeros(0)
        self._last_svd: tuple[Array, Triplets] | None = None
        self._age = 0
        self._patience = 1
        self._slopes = slopes(len(equation.terms) - 1)
        self.sizes = self.equation.norms()[:, None]
        """For the ``Model``. A subspace mixes the columns, so each has the rounding error of the largest."""
        if self.is_whole:
            self.project(np.eye(len(equation.columns), equation.shape[1], equation.columns.start))
            self.sizes = np.linalg.norm(self.projection, axis=1)
            self.gram.description = "LAPACK dense SVD"

    @property
    def equation(self) -> Equation:
        return self.gram.equation

    def solve(self, point: Array) -> Array:
        """Make x the smallest singular vector of R(point), and return the R factor of S."""
        if self.is_whole:
            self.gram.factorizations += 1
            return self.adopt(point)
        return self.take(exact_vector(self.gram, point, self.x, self.seed))

    def adopt(self, point: Array) -> Array:
        """Make x the best vector of the subspace at this point, and return the R factor of S."""
        return self.take(self.basis @ self._triplets(point).right[:, :1])

    def take(self, x: Array) -> Array:
        self.x, self._images = x, self._signed_images(x)
        return triangular_factor(self._images, self.team)

    def misfit(self, point: Array) -> Array:
        """This rank's rows of R x."""
        return self._images @ point

    def measure(self, point: Array, triangle: Array) -> Measures:
        assert self.x is not None
        misfit = self.misfit(point)[:, None]
        length = float(self.team.norm(misfit)[0])
        slope = self.equation.adjoint_at(point, misfit) - length**2 * self.x
        errors = column_errors(self.sizes, point)
        rounding = self.team.norm(errors[self.equation.columns] * self.x[:, 0]) if self.is_whole else errors[0]
        size = float(self.equation.size_at(point))
        return Measures(triangle, length, float(self.team.norm(slope)[0]), size, float(rounding))

    def begin(self, point: Array) -> None:
        """Start a subspace at this point, which includes the present x if there is one."""
        if self.is_whole:
            return
        found = rough_vector(self.gram, point, self.x, self.seed)
        noise = random_rows(self.seed + 1, self.equation.columns, KEPT - 1)
        known = [found] if self.x is None else [self.x, found]
        self.project(tsqr(np.hstack([*known, corrections(self.gram, found, noise)]), self.team)[0])
        self._previous, self._age, self._patience = np.zeros((self.basis.shape[1], 0)), 0, 1

    def renew(self, point: Array) -> None:
        """Make a subspace that is accurate at this point, for an estimate. x stays as it is."""
        solver = self.gram.description  # The result names the solver of the steps.
        self.begin(point)
        for _ in range(JUDGING_EXPANSIONS):
            self.expand(point, softness=0.0)
        self.gram.description = solver

    def trusted_sizes(self, point: Array) -> Array:
        """``sizes``, raised to the solver's floor if singular values closer than that leave x a mixture."""
        if self.is_whole:
            return self.sizes
        smallest, second = self._triplets(point).values[:2]
        return self.sizes if second - smallest > FLOOR * self.equation.size_at(point) else FLOOR / EPS * self.sizes

    def model_near(self, point: Array) -> tuple[Array, Array]:
        """The projection and sizes of a subspace that is accurate at this point. The present one stays as it is."""
        other = copy(self)
        other.renew(point)
        return other.projection, other.trusted_sizes(point)

    def expand(self, point: Array, softness: float, probe: bool = False) -> bool:
        """Shrink the subspace to what matters at this point, and add the corrections of that.

        With ``probe`` it also gains the result of a fresh search for a smaller singular value. Returns whether the
        derivatives were already accurate. The square of their error adds to every curvature of θ, so it must be small
        beside ``softness``, the root of the least curvature.
        """
        if self.is_whole:
            return True
        triplets = self._triplets(point)
        sigma, second = triplets.values[:2]
        extra = []
        if probe and sigma > triplets.rounding:
            self.seed += 2
            extra.append(rough_vector(self.gram, point, None, self.seed))
            self._age = 0
        elif self.gram.is_dense and self._age:
            self._factorize(point, triplets)
        terms, scales, derivatives = self.team.decide(lambda: _derivatives(self.projection, triplets, point))
        wanted = self.basis @ np.hstack([triplets.right[:, :2], derivatives])
        residuals = self._residuals(point, wanted, triplets.values[:2], terms, scales)
        x = wanted[:, :1].copy()
        del wanted
        fresh = self._corrections(point, triplets, x, residuals)
        lengths = self.team.norm(fresh)
        relative = lengths[2:] * second / np.maximum(1, np.linalg.norm(derivatives, axis=0) * second)
        negligible = min(NEGLIGIBLE, SETTLED * softness)
        useful = np.r_[lengths[0] > EPS, lengths[1] > NEGLIGIBLE, relative > negligible]
        sizeable = np.linalg.norm(derivatives, axis=0) * second > negligible
        directions = np.hstack([triplets.right[:, :KEPT], derivatives[:, sizeable], self._previous])
        kept = self.basis @ self.team.decide(lambda: np.linalg.qr(directions)[0])
        self.basis = np.zeros(0)
        basis, triangle = tsqr(np.hstack([kept, fresh[:, useful], *extra]), self.team)
        del kept, fresh, residuals
        self._previous = triangle[:, :1]
        self.project(basis)
        return bool((relative <= min(SETTLED, softness / 2)).all())

    def project(self, basis: Array) -> None:
        self.basis, self.projection, self._last_svd = basis, self.projection_on(basis), None

    def projection_on(self, basis: Array) -> Array:
        """The R factor of [A V, −B_1 V, …] for an orthonormal basis V, as k + 1 small matrices."""
        triangle = triangular_factor(self._signed_images(basis), self.team)
        return np.ascontiguousarray(triangle.reshape(len(triangle), -1, basis.shape[1]).transpose(1, 0, 2))

    def _signed_images(self, block: Array) -> Array:
        equation, width = self.equation, block.shape[1]
        dtype = np.result_type(block, float if equation.real else complex)
        images = np.empty((len(equation.rows), len(equation.terms) * width), dtype, order="F")
        for s in range(len(equation.terms)):
            np.multiply(equation.apply(s, block), self._slopes[s], out=images[:, s * width : (s + 1) * width])
        return images

    def _triplets(self, point: Array) -> Triplets:
        if self._last_svd is None or not np.array_equal(self._last_svd[0], point):
            self._last_svd = point, self.team.decide(lambda: Triplets.of(self.projection, self.sizes, point))
        return self._last_svd[1]

    def _residuals(self, point: Array, wanted: Array, values: Array, terms: list[int], scales: Array) -> Array:
        """Of two singular vectors, and of (RᴴR − σ²) y + Rᴴ M x = 0 and (RᴴR − σ²) z + Mᴴ R x = 0 for each M."""
        equation = self.equation
        images = equation.apply_at(point, wanted)
        for j, (s, scale) in enumerate(zip(terms, scales, strict=True)):
            images[:, [2 + j]] += scale * self._slopes[s] * equation.apply(s, wanted[:, :1])
        residuals = equation.adjoint_at(point, images)
        for j, (s, scale) in enumerate(zip(terms, scales, strict=True)):
            residuals[:, [2 + len(terms) + j]] += scale * self._slopes[s] * equation.apply_adjoint(s, images[:, :1])
        return residuals - wanted * np.r_[values, np.full(2 * len(terms), values[0])] ** 2

    def _corrections(self, point: Array, triplets: Triplets, x: Array, residuals: Array) -> Array:
        """Precondition the residuals, by the old factorization for as long as it does that well."""
        self._age += 1
        if not self.gram.is_dense and self._age > self._patience:
            change = corrections(self.gram, x, residuals[:, :1])
            length = self.team.norm(change)[0]
            actual = self.team.norm(self.equation.apply_at(point, change))[0] ** 2
            actual -= (triplets.values[0] * length) ** 2
            expected = self.team.sum(np.vdot(change, residuals[:, :1])).real
            above_rounding = length * triplets.values[1] > 1e3 * triplets.rounding
            misjudged = above_rounding and abs(actual - expected) > MISJUDGED * abs(expected)
            if misjudged or self._age > OLDEST:
                # Where new factorizations do not help either, each is given longer than the last.
                self._patience = min(self._patience + (self._age == self._patience + 1), OLDEST // 2)
                # In a cluster, σ² is about this far above the smallest one, and the shift must stay below that.
                self._factorize(point, triplets, 3 * abs(expected) / (length or 1.0))
                self._age = 1
        return corrections(self.gram, x, residuals)

    def _factorize(self, point: Array, triplets: Triplets, doubt: float = 0.0) -> None:
        sigma = triplets.values[0]
        margin = max(SHIFT_MARGIN * triplets.gaps[0], min(doubt, sigma**2), EPS**0.75 * sigma**2)
        self.gram.factorize(point, sigma**2 - margin, sigma)


def _derivatives(projection: Array, triplets: Triplets, point: Array) -> tuple[list[int], Array, Array]:
    """The derivatives of x in k entries of v and then in their conjugates, within the subspace.

    Also which entries those are (x does not change along v itself), and the scale that gives each M x unit length.
    """
    x, others, sigma = triplets.right[:, 0], triplets.right[:, 1:], triplets.values
    images = projection @ x
    sizes = np.linalg.norm(images, axis=1)
    sizes = np.maximum(sizes, EPS * np.linalg.norm(projection, axis=(1, 2)))
    sizes = np.where(sizes > 0, sizes, 1.0)
    terms = np.delete(np.arange(len(point)), np.argmax(np.abs(point) * sizes))
    plain = sigma[1:, None] * (adjoint(triplets.left[:, 1:]) @ images[terms].T)
    conjugate = sigma[0] * adjoint((triplets.left[:, 0].conj() @ projection[terms]) @ others)
    scales = 1 / sizes[terms]
    return terms.tolist(), scales, -others @ (np.hstack([plain * scales, conjugate * scales]) / triplets.gaps[:, None])
