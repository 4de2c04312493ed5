"""The eigenvalues of one Hermitian equation, by their place.

Along a *rising* direction e, M = Σ e_s B_s is positive definite, so the eigenvalues of T(λ + τe) = T(λ) − τM fall as τ
grows. *Sheet* j is the set of λ where eigenvalue j is zero, and its *height* at λ is the τ that reaches it. The
quotients (xᴴAx, xᴴB_1x, …) of the eigenvector there are the coefficients of the sheet's tangent plane.
"""

import bisect
import math
from dataclasses import dataclass

import numpy as np
import scipy.linalg as sl

from ..arrays import EPS, Array, adjoint, gaussian
from ..core.weights import slopes
from ..linalg.hermitian_sum import HermitianSum
from ..linalg.inertia import ROUNDING
from ..linalg.lu import Factorization, SingularMatrix
from .bracket import Bracket, Undecided

# Bisection alone reaches rounding in 60 steps, and each may come with a few of Rayleigh's.
_MOST_STEPS = 300
# Eigenvectors are kept as starts for the same sheet, in at most so many bytes.
STARTS_BYTES = 2**27


@dataclass(frozen=True, eq=False)
class Ordering:
    """How the sheets of an equation are numbered."""

    rising: Array
    span: range
    """The places of the finite sheets."""
    centre: Array
    radius: Array
    """Every xᴴB_s x / xᴴMx is within ``radius[s]`` of ``centre[s]``."""
    horizon: float = np.inf
    """For a pencil whose B is singular: eigenvalues beyond this are not in the span."""
    exhaustive: bool = True
    """Whether those are known to be infinite."""
    pivot: tuple[float, int] | None = None
    """For a pencil whose B is indefinite: a λ where T is definite, and its inertia. Places count from there."""
    hidden: int = 0
    """Places below the span that the Hermitian form leaves out."""

    def drift(self, step: Array) -> tuple[float, float]:
        """By how much a step in λ lowers every height, and the most by which one can differ from that (Weyl)."""
        along = float(self.centre @ step)
        rest = step - along * self.rising
        return along + float(self.centre @ rest), float(self.radius @ np.abs(rest))


@dataclass(frozen=True, eq=False)
class Touch:
    """A sheet as seen from one λ."""

    plane: Array
    """(a, w) with w · e = 1: the height near λ is a − w · λ."""
    copies: range
    """The places of all sheets that rounding cannot tell from this one."""
    sharp: bool
    """Whether it was seen from near enough, and its eigenvector has converged, for rounding to allow no better."""
    residual: float
    rounding: float
    """How far rounding can move a height, or how far the copies may be apart."""
    noise: float
    """The rounding error of the plane's height."""
    room: float
    """No other sheet is nearer."""
    width: float
    """Of the bracket, as a guess at the spacing of the sheets."""

    def error(self, drift: float) -> float:
        """Of the plane's height, after a step with this drift, by the bound of Kato and Temple."""
        if len(self.copies) > 1:
            return self.noise + self.rounding
        residual = self.residual + drift + self.rounding / 4
        return self.noise + residual * residual / max(self.room, residual)


class Sheets:
    """``rounded`` says that every entry of the terms carries a rounding error."""

    def __init__(self, family: HermitianSum, ordering: Ordering, rounded: bool, rng: np.random.Generator) -> None:
        self.family, self.ordering, self._rounded, self._rng = family, ordering, rounded, rng
        self._slopes = slopes(len(ordering.rising))
        self._mass = np.r_[0.0, ordering.rising]
        self._unit = _least_spacing(family.sizes[0], np.abs(self._mass) @ family.sizes)
        self.least_doubt = 4 * ROUNDING * self._unit * family.n**2 * family.sizes[0].any()
        """About the height within which rounding hides a sheet from a count, in the softest row."""
        self._starts: dict[int, tuple[Array, Array]] = {}
        """Each with the sizes of the terms on it."""
        self.mass_times = family.product(self._mass)
        self._brackets: dict[int, tuple[Array, float, float, float]] = {}
        self._line: list[tuple[int, float]] = []
        """For k = 1, where all counts lie on one line: each with its place along the rising direction, in order."""
        self.factorizations = self.applications = 0

    def _weights(self, value: Array) -> Array:
        weights = self._slopes.copy()
        weights[1:] *= value
        return weights

    def count(self, value: Array) -> int | None:
        """The number of sheets below λ, or None if rounding leaves it in doubt."""
        ordering = self.ordering
        if ordering.horizon < np.inf and abs(along := value @ ordering.rising) >= ordering.horizon:
            return ordering.span.stop if along > 0 else ordering.span.start
        self.factorizations += 1
        count = self.family.inertia(self._weights(value))
        count = None if count is None else count + ordering.hidden
        if count is not None and ordering.pivot is not None:
            count = abs(count - ordering.pivot[1]) * (1 if value[0] > ordering.pivot[0] else -1)
        if count is not None and len(value) == 1:
            bisect.insort(self._line, (count, float(value @ ordering.rising)))
        return count

    def touch(self, j: int, value: Array, spacing: float, share: float) -> Touch | None:
        """Sheet j, which is thought to be about ``spacing`` from its neighbours; None if counts cannot place it.

        The eigenvector's residual is at most that ``share`` of the height, or at the level of rounding.
        """
        try:
            return self._touch(j, value, spacing or self._unit, share)
        except Undecided:
            return None

    def _touch(self, j: int, value: Array, spacing: float, share: float) -> Touch:
        """Rayleigh quotient iteration, kept inside a bracket by bisection on the inertia (Parlett, chapters 3, 4)."""
        bracket = Bracket(j, lambda height: self.count(value + height * self.ordering.rising))
        x, sizes = self._starts.pop(j) if j in self._starts else self._with_sizes(self._random())
        rounding = self._rounding(value, sizes)
        self._carry_over(bracket, value, spacing)
        bracket.enclose(max(spacing, 4 * rounding))
        iteration = _InverseIteration(self, value, x, bracket.start())
        for _ in range(_MOST_STEPS):
            if bracket.separate(rounding):
                iteration.move(bracket.start())
            height, residual, halved = iteration.step(rounding)
            squares = (iteration.x.conj() * iteration.x).real
            sizes = self.family.sizes @ squares
            least = self._rounding(value + height * self.ordering.rising, sizes)
            rounding = least + ROUNDING * abs(height)
            room = bracket.room(height)
            # An eigenvalue lies within the residual of the quotient, and the bracket holds none but ours.
            if bracket.isolates and residual <= max(share * abs(height), rounding) and room > 10 * residual + rounding:
                break
            if bracket.tight and residual <= bracket.width and room > -bracket.width:
                break
            if residual <= rounding and room > -2 * rounding:
                if bracket.fence(height, 2 * rounding):
                    break
                iteration.restart(self._random(), bracket.start())
            elif room > 0 and halved:
                iteration.follow(height)
            else:
                bracket.bisect(rounding)
                inside = bracket.room(height) > 0
                start = iteration.x if inside and residual > rounding else self._random()
                iteration.restart(start, height if inside else bracket.middle())
        else:
            raise Undecided
        iteration.close()
        self._remember(j, value, (iteration.x, sizes), bracket, room - residual - rounding)
        plane = self.family.quotients(iteration.x, squares)
        plane /= plane @ self._mass
        rounding = max(rounding, bracket.width) if bracket.tight else rounding
        noise = self._noise(value, squares, plane)
        sharp = residual <= rounding and ROUNDING * abs(height) <= least
        return Touch(plane, bracket.places, sharp, residual, rounding, noise, max(room, 0.0), bracket.width)

    def _carry_over(self, bracket: Bracket, value: Array, spacing: float) -> None:
        """Start from the nearest counts on the line; or from the sheet's last bracket, if the step leaves enough."""
        if self._line:
            after = bisect.bisect(self._line, (bracket.j, np.inf))
            for count, place in self._line[max(0, after - 1) : after + 1]:
                bracket.note(place - float(value @ self.ordering.rising), count)
            if not bracket.isolates or bracket.width == np.inf:
                bracket.cut(-spacing / 2)
                bracket.cut(spacing / 2)
        elif bracket.j in self._brackets:
            before, low, high, room = self._brackets[bracket.j]
            fall, drift = self.ordering.drift(value - before)
            # The neighbours may have come nearer by the drift, and this sheet may have gone towards them.
            if room - 2 * drift > max(room / 4, min(spacing, high - low) / 16):
                bracket.note(low - fall + drift, bracket.j)
                bracket.note(high - fall - drift, bracket.j + 1)

    def _remember(self, j: int, value: Array, start: tuple[Array, Array], bracket: Bracket, room: float) -> None:
        self._starts[j] = start
        if len(self._starts) > max(2, STARTS_BYTES // start[0].nbytes):
            del self._starts[next(iter(self._starts))]
        if bracket.isolates and not bracket.tight:
            self._brackets[j] = value, bracket.low, bracket.high, room

    def latest(self, j: int) -> Array:
        """The eigenvector of the last touch, which was of sheet j."""
        return self._starts[j][0]

    def forget_starts(self) -> None:
        self._starts.clear()

    def _random(self) -> Array:
        x = self._rng.random(self.family.n) - 0.5
        x = x if self.family.real else x + 1j * (self._rng.random(self.family.n) - 0.5)
        return x / np.sqrt(np.abs(self._mass) @ (self.family.sizes @ np.abs(x) ** 2))

    def _with_sizes(self, x: Array) -> tuple[Array, Array]:
        return x, self.family.sizes @ (x.conj() * x).real

    def _rounding(self, value: Array, sizes: Array) -> float:
        return ROUNDING * float(sizes[0] + np.abs(value) @ sizes[1:] + self._unit)

    def _noise(self, value: Array, squares: Array, plane: Array) -> float:
        """The entries of Ax cancel on a fine grid, but their rounding errors are independent and add as squares."""
        parts = self.family.sizes[0] * squares
        sums = (4 + math.sqrt(len(squares)) / 8) * (abs(plane[0]) + np.abs(value) @ np.abs(plane[1:]))
        return EPS * (2 * math.sqrt(parts @ parts) + sums + (parts.sum() if self._rounded else 0.0))

    def factorize(self, value: Array) -> Factorization:
        self.factorizations += 1
        return self.family.factorize(self._weights(value))

    def eigenvectors(self, value: Array, number: int, rounding: float) -> Array:
        """So many M-orthonormal null vectors of T(λ), by inverse iteration on a block."""
        block = gaussian(self._rng, (self.family.n, number), self.family.real)
        # From just outside the copies, all of them grow alike.
        factors = self.factorize(value + rounding * self.ordering.rising)
        for _ in range(4):
            images = np.column_stack([self.mass_times(x) for x in block.T])
            block = sl.qr(factors.solve(images), mode="economic", check_finite=False)[0]
            self.applications += number
        factors.close()
        gram = adjoint(block) @ np.column_stack([self.mass_times(x) for x in block.T])
        return block @ np.linalg.eigh(gram)[1]


def _least_spacing(of_A: Array, of_M: Array) -> float:
    """About the lowest eigenvalue of a second difference with these row sums. Brackets grow from that."""
    both = (of_A > 0) & (of_M > 0)
    return float((of_A[both] / of_M[both]).min() / len(both) ** 2) if both.any() else 1 / of_M.max()


class _InverseIteration:
    """x ← (T(λ) − shift · M)⁻¹ M x, with |xᴴMx| = 1."""

    def __init__(self, sheets: Sheets, value: Array, x: Array, shift: float) -> None:
        self._sheets, self._value = sheets, value
        self._factors: Factorization | None = None
        self.restart(x, shift)

    def restart(self, x: Array, shift: float) -> None:
        self.x, self._image = x, self._sheets.mass_times(x)
        self.move(shift)

    def move(self, shift: float) -> None:
        self.close()
        self._shift, self._solves, self._residual = shift, 0, np.inf

    def follow(self, height: float) -> None:
        """Shift to the Rayleigh quotient, once the solves with the old shift have cost as much as that will."""
        if self._solves >= self._sheets.family.solves_per_factorization:
            self.close()
            self._shift, self._solves = height, 0

    def close(self) -> None:
        if self._factors is not None:
            self._factors.close()
        self._factors = None

    def step(self, rounding: float) -> tuple[float, float, bool]:
        """The Rayleigh quotient, the residual in the norm of M⁻¹, and whether that has halved."""
        y = self._solved(rounding)
        image = self._sheets.mass_times(y)
        square = float(np.vdot(y, image).real)
        if not abs(square) > 0:
            raise Undecided
        # (T − shift · M) y = M x, so neither figure needs a product with T, which would cancel.
        offset = float(np.vdot(y, self._image).real) / square
        residual = math.sqrt(abs(np.vdot(self.x - offset * y, self._image - offset * image).real / square))
        y *= abs(square) ** -0.5
        image *= abs(square) ** -0.5
        halved = residual <= self._residual / 2
        self.x, self._image, self._residual = y, image, residual
        return float(self._shift + offset), residual, halved

    def _solved(self, rounding: float) -> Array:
        sheets = self._sheets
        for attempt in range(4):
            try:
                self._factors = self._factors or sheets.factorize(self._value + self._shift * sheets.ordering.rising)
                y = self._factors.solve(self._image[:, None])[:, 0]
                if math.isfinite(np.vdot(y, y).real):
                    self._solves, sheets.applications = self._solves + 1, sheets.applications + 1
                    return y
            except SingularMatrix:
                pass
            self.move(self._shift + rounding * 4.0 ** (attempt - 1))
        raise Undecided
