"""One equation's spectrum along a whole line in the free parameters, out to infinity.

A shift shows only the eigenvalues within some multiple of its distance from them. So the equation is factorized at
poles on a geometric ladder, on the side away from its spectrum, with a few Arnoldi steps on each *rung*. Their Ritz
values sample the spectrum at every scale, a lone far branch converges at once, and ``exclusion`` shows where there is
nothing.
"""

from contextlib import closing
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..arrays import EPS, Array, real_if_exact
from ..linalg.orthonormal import arnoldi
from ..linalg.stacked import inverted
from ..transform.shifted import Shifted, Shifter
from .exclusion import Exclusion, steps_to_exclude

# A rung clears the side away from the spectrum from this factor below its pole to this factor above, within 45° of the
# axis. Chebyshev's bound for a spectrum on a half line then gains this much a step.
_SHELL, _RATE = 10, 1.7
# Where T is this many times ‖A‖, A is lost in rounding but for a few digits: such eigenvalues are infinite.
_INFINITE = 1e12
# A Ritz value is one eigenvalue if its residual is this share of the distance to the next.
_RESOLVED = 0.05


@dataclass(frozen=True, eq=False)
class Branches:
    """Samples of the branches, each as the hyperplane slope · (λ − base) = place."""

    places: Array
    slopes: Array
    widths: Array
    """How far from its place the eigenvalues lie that each stands for."""
    populations: Array
    """About how many those are."""

    def __len__(self) -> int:
        return len(self.places)

    def take(self, which: Array) -> "Branches":
        return Branches(self.places[which], self.slopes[which], self.widths[which], self.populations[which])


@dataclass(frozen=True, eq=False)
class Rung:
    pole: complex
    exclusion: Exclusion
    branches: Branches
    sight: float
    """Beyond this distance from the pole, rounding errors in the solves hide everything."""

    def clears(self, places: Array) -> Array:
        offsets = places - self.pole
        seen = (np.abs(offsets) < self.sight) & (offsets != 0)
        return seen & self.exclusion.excludes(1 / np.where(seen, offsets, 1))


@dataclass(frozen=True, eq=False)
class Ladder:
    """What is known along λ = base + place · direction. With no rungs, the equation has no free parameter in it."""

    base: Array
    direction: Array
    infinity: float = np.inf
    rungs: tuple[Rung, ...] = ()

    def clears(self, places: Array) -> Array:
        """Whether the equation is shown to be invertible at each."""
        clear = np.abs(places) > self.infinity
        for rung in self.rungs:
            clear[~clear] = rung.clears(places[~clear])
        return clear

    @cached_property
    def branches(self) -> Branches:
        """Each from the rung that sees it best, the nearest to the base first."""
        if not self.rungs:
            return Branches(np.empty(0), np.empty((0, len(self.base))), np.empty(0), np.empty(0))
        poles = np.array([rung.pole for rung in self.rungs])
        # A rung sees as far as its pole is from the base; the one at the base, as far as its middle Ritz value.
        spans = np.array([abs(rung.pole) or _middle(np.abs(rung.branches.places)) for rung in self.rungs])
        parts = [
            rung.branches.take((np.abs(rung.branches.places[:, None] - poles) / np.sqrt(spans)).argmin(1) == number)
            for number, rung in enumerate(self.rungs)
        ]
        joined = Branches(*(np.concatenate([vars(part)[name] for part in parts]) for name in vars(parts[0])))
        order = np.argsort(np.abs(joined.places), kind="stable")
        return joined.take(order[np.abs(joined.places[order]) <= self.infinity])

    @cached_property
    def slope(self) -> Array:
        """That of a typical branch, which stands for those that have not been seen."""
        slopes = self.branches.slopes
        if not len(slopes):
            return self.direction.conj() / (np.linalg.norm(self.direction) ** 2 or 1.0)
        middle = np.median(slopes.real, axis=0) + 1j * np.median(slopes.imag, axis=0)
        return real_if_exact(middle / (middle @ self.direction))

    @property
    def planes(self) -> Array:
        return np.vstack([self.branches.places + self.branches.slopes @ self.base, self.branches.slopes.T])

    def population(self, centre: complex, radii: Array) -> Array:
        """About how many eigenvalues lie within each radius of a place."""
        distances = np.abs(self.branches.places - centre)
        order = np.argsort(distances)
        return np.interp(radii, np.r_[0, distances[order]], np.r_[0, np.cumsum(self.branches.populations[order])])

    def next_pole(self, real: bool) -> complex | None:
        """One shell beyond where the side away from the spectrum is last clear; None if it is clear to infinity."""
        last = self.rungs[-1] if self.rungs else None
        if last is None or not len(last.branches):
            return None
        places = last.branches.places
        outer = places[np.abs(places) >= min(abs(last.pole), np.abs(places).max())]
        mean = np.exp(1j * np.angle(outer)).sum()
        away = (-1.0 if mean.real >= 0 else 1.0) if real else -np.exp(1j * np.angle(mean))
        first = abs(last.pole) or _middle(np.abs(places))
        radii = first * 2.0 ** np.arange(1, max(2, np.log2(self.infinity / first)))
        clear = self.clears(np.outer(radii, away * np.exp([0.25j * np.pi, 0, -0.25j * np.pi])).ravel())
        open_radii = radii[~clear.reshape(-1, 3).all(1)]
        return away * open_radii[0] * _SHELL / 2 if len(open_radii) else None


def _middle(sizes: Array) -> float:
    return float(np.median(sizes)) or 1.0 if len(sizes) else 1.0


def first_rung(shifter: Shifter, i: int, base: Array, free: Array, seed: int) -> Ladder:
    """Choose the line of equation i, and put a rung at its base. Collective on the equation's team."""
    with closing(shifter.at(i, base)) as shifted:
        direction = _crossing_direction(shifted, free & (shifted.natural > 0), seed)
        if not direction.any():
            return Ladder(base, direction)
        infinity = _INFINITE * float(
            (shifted.natural / np.where(direction != 0, abs(direction), np.nan))[direction != 0].min()
        )
        return Ladder(base, direction, infinity, (_rung(shifted, direction, 0.0, seed),))


def with_rung(ladder: Ladder, shifter: Shifter, i: int, pole: complex, seed: int) -> Ladder:
    """Collective on the equation's team."""
    with closing(shifter.at(i, real_if_exact(ladder.base + pole * ladder.direction))) as shifted:
        return replace(ladder, rungs=(*ladder.rungs, _rung(shifted, ladder.direction, pole, seed)))


def _crossing_direction(shifted: Shifted, free: Array, seed: int) -> Array:
    """The direction in the free parameters that smooth vectors' hyperplanes cross most squarely."""
    team, entries = shifted.equation.team, np.flatnonzero(free)
    if len(entries) < 2:
        return free.astype(float)
    x = shifted.noise(seed)
    for _ in range(2):
        x = np.hstack([shifted.image(s, x[:, [j % x.shape[1]]]) for j, s in enumerate(entries)])
        x /= np.maximum(team.norm(x), np.finfo(float).tiny)
    images = [shifted.image(s, x) for s in entries]
    sizes = np.array([np.linalg.norm(team.norm(image)) or 1.0 for image in images])
    slopes = team.sum(np.array([np.sum(x.conj() * image, axis=0) for image in images])) / sizes[:, None]
    direction = np.zeros(len(free), slopes.dtype)
    direction[entries] = team.decide(lambda: np.linalg.svd(slopes)[0][:, 0].conj()) / sizes
    return direction / np.abs(direction).max()


def _rung(shifted: Shifted, direction: Array, pole: complex, seed: int) -> Rung:
    n, team = shifted.equation.shape[1], shifted.equation.team
    steps = steps_to_exclude(n, _RATE)
    basis = shifted.basis(steps + 2)
    *_, hessenberg = arnoldi(lambda x: shifted.along(direction, x), basis, shifted.noise(seed), steps)
    size, pivot = hessenberg.shape[1], int(np.abs(direction).argmax())
    projected = np.zeros((len(direction), size, size), hessenberg.dtype)
    for s in np.flatnonzero((shifted.natural > 0) & (np.arange(len(direction)) != pivot)):
        for group in shifted.column_groups(size):
            projected[s][:, group] = basis.coordinates(shifted.image(s, basis.vectors[:, group]))[:size]
    projected[pivot] = (hessenberg[:-1] - np.tensordot(direction, projected, 1)) / direction[pivot]
    return team.decide(lambda: _read_rung(hessenberg, projected, pole, n))


def _read_rung(hessenberg: Array, projected: Array, pole: complex, n: int) -> Rung:
    theta, Y = np.linalg.eig(hessenberg[:-1])
    exclusion = Exclusion.before_any_step(n).after(hessenberg, theta)
    least = _INFINITE**-1 * np.abs(hessenberg).max()
    seen = np.abs(theta) > least
    theta, Y, lefts = theta[seen], Y[:, seen], inverted(Y[None])[0][seen]
    residuals = np.abs(hessenberg[-1] @ Y)
    gaps = np.abs(theta[:, None] - theta + np.diag(np.full(len(theta), np.inf))).min(axis=1, initial=np.inf)
    resolved = residuals <= _RESOLVED * np.minimum(gaps, np.abs(theta)) + EPS * np.abs(theta)
    # The weights of Gauss's quadrature count eigenvalues, since the start holds all of them alike.
    weights = np.abs(Y[0]) ** 2 / (np.sum(np.abs(Y[0]) ** 2) or 1.0)
    branches = Branches(
        pole + 1 / theta,
        np.einsum("ji,sij->js", lefts, projected @ Y) / theta[:, None],
        np.minimum(residuals / np.abs(theta), 1) / np.abs(theta),
        np.where(resolved, 1, np.maximum(1, n * weights)),
    )
    return Rung(pole, exclusion, branches, 1 / least if least else np.inf)
