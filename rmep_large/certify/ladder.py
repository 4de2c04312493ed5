"""One equation's spectrum along a whole line in the free parameters, out to infinity.

A shift shows only the eigenvalues within some multiple of its distance from them. So the equation is factorized at
poles on a geometric ladder, on the side away from its spectrum, with a few Arnoldi steps on each *rung*. Their Ritz
values sample the spectrum at every scale, a lone far branch converges at once, and ``exclusion`` shows where there is
nothing.
"""

from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..arrays import EPS, Array, real_if_exact
from ..linalg.orthonormal import arnoldi
from ..linalg.stacked import inverted
from ..transform.shifted import Shifted, Shifter
from .exclusion import Exclusion, steps_to_exclude
from .planes import asymptotes

# A rung clears the side away from the spectrum from this factor below its pole to this factor above, within 45° of the
# axis. Chebyshev's bound for a spectrum on a half line then gains this much a step.
_SHELL, _RATE = 10, 1.7
# Enough steps to see where the nearest branches lie, though not to clear anything.
_GLANCE = 8
# Where T is this many times ‖A‖, A is lost in rounding but for a few digits: such eigenvalues are infinite.
_INFINITE = 1e12
# A Ritz value is one eigenvalue if its residual is this share of the distance to the next.
_RESOLVED = 0.05
# Enough slopes to outvote those of an ill-conditioned pair.
_NEIGHBOURS = 5
# Places are alike if their difference is below this share of their sum: within 45°, and a factor of about two.
_ALIKE = 0.4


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

    @classmethod
    def join(cls, parts: Sequence["Branches"]) -> "Branches":
        return cls(*(np.concatenate([vars(part)[name] for part in parts]) for name in vars(parts[0])))

    def take(self, which: Array) -> "Branches":
        return Branches(self.places[which], self.slopes[which], self.widths[which], self.populations[which])


@dataclass(frozen=True, eq=False)
class Rung:
    pole: complex
    exclusion: Exclusion
    branches: Branches
    mixing: Array
    """The k matrices of slopes among the resolved branches. Their diagonals are the tangents'."""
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
    steps: int = 0
    """Of Arnoldi's process on each rung."""
    infinity: float = np.inf
    rungs: tuple[Rung, ...] = ()
    strays: tuple[Branches, ...] = ()
    """Branches that hide among the others on this line, and were seen on another."""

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
        joined = Branches.join(parts)
        order = np.argsort(np.abs(joined.places), kind="stable")
        return joined.take(order[np.abs(joined.places[order]) <= self.infinity])

    @cached_property
    def all_branches(self) -> Branches:
        return Branches.join([self.branches, *self.strays])

    def with_strays(self, others: Sequence["Ladder"]) -> "Ladder":
        """With those branches of other lines through the base that lie where none of these would."""
        strays = []
        for other in others:
            rates = self.branches.slopes @ other.direction
            expected = self.branches.places[rates != 0] / rates[rates != 0]
            ratios = other.branches.places[:, None] / np.where(expected != 0, expected, np.inf) + 0j
            # The outer half stand for all that lie further out in their directions.
            ratios[:, len(expected) // 2 :] = np.exp(1j * np.angle(ratios[:, len(expected) // 2 :]))
            alike = (np.abs(ratios - 1) < _ALIKE * np.abs(ratios + 1)).any(axis=1)
            strays.append(other.branches.take(~alike))
        return replace(self, strays=tuple(strays))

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

    def asymptotes(self, free: Array) -> Array:
        """Slopes to which the branches bend far from the line, as those beside the base mix. One a row."""
        return np.vstack([self.slope, *(asymptotes(rung.mixing, free) for rung in self.rungs[:1])])

    @property
    def side(self) -> complex:
        """The direction in which most places lie."""
        return complex(np.exp(1j * np.angle(np.exp(1j * np.angle(self.branches.places)).sum())))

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


def first_rung(shifter: Shifter, i: int, base: Array, free: Array, seed: int, glance: bool) -> Ladder:
    """Choose the line of equation i, and put a rung at its base. Collective on the equation's team."""
    shifter.keep(i, base, shifted := shifter.at(i, base))
    return _begun(shifted, base, _crossing_direction(shifted, free & (shifted.natural > 0), seed), seed, glance)


def first_rungs(shifter: Shifter, i: int, base: Array, directions: Array, seed: int) -> list[Ladder]:
    """The same for given lines, one a row."""
    with closing(shifter.at(i, base)) as shifted:
        return [_begun(shifted, base, line * (shifted.natural > 0), seed + j) for j, line in enumerate(directions)]


def _begun(shifted: Shifted, base: Array, direction: Array, seed: int, glance: bool = False) -> Ladder:
    if not (moving := direction != 0).any():
        return Ladder(base, direction)
    infinity = _INFINITE * float((shifted.natural[moving] / np.abs(direction[moving])).min())
    steps = _GLANCE if glance else steps_to_exclude(shifted.equation.shape[1], _RATE)
    return Ladder(base, direction, steps, infinity, (_rung(shifted, direction, 0.0, steps, seed),))


def with_rung(ladder: Ladder, shifter: Shifter, i: int, pole: complex, seed: int) -> Ladder:
    """Collective on the equation's team."""
    with closing(shifter.at(i, real_if_exact(ladder.base + pole * ladder.direction))) as shifted:
        return replace(ladder, rungs=(*ladder.rungs, _rung(shifted, ladder.direction, pole, ladder.steps, seed)))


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


def _rung(shifted: Shifted, direction: Array, pole: complex, steps: int, seed: int) -> Rung:
    n, team = shifted.equation.shape[1], shifted.equation.team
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
    clear = _RESOLVED * np.minimum(gaps, np.abs(theta)) + EPS * np.abs(theta)
    resolved = residuals <= clear
    # The weights of Gauss's quadrature count eigenvalues, since the start holds all of them alike.
    weights = np.abs(Y[0]) ** 2 / (np.sum(np.abs(Y[0]) ** 2) or 1.0)
    slopes = lefts @ projected @ Y / theta[:, None]
    branches = Branches(
        pole + 1 / theta,
        _steadied(slopes.diagonal(axis1=1, axis2=2).T, theta, np.linalg.norm(lefts, axis=1) * residuals > clear),
        np.minimum(residuals / np.abs(theta), 1) / np.abs(theta),
        np.where(resolved, 1, np.maximum(1, n * weights)),
    )
    return Rung(pole, exclusion, branches, slopes[:, resolved][:, :, resolved], 1 / least if least else np.inf)


def _steadied(slopes: Array, theta: Array, mixed: Array) -> Array:
    """A Ritz value that stands for many has a slope by chance, a wild one if it is ill conditioned.

    Each of those takes the slope that is most central among its neighbours'.
    """
    if not mixed.any():
        return slopes
    near = slopes[np.argsort(np.abs(theta[mixed, None] - theta), axis=1)[:, :_NEIGHBOURS]]
    units = np.maximum(np.abs(slopes).max(axis=0), np.finfo(float).tiny)
    central = (np.abs(near[:, :, None] - near[:, None]) / units).sum(axis=(2, 3)).argmin(axis=1)
    slopes = slopes.copy()
    slopes[mixed] = near[np.arange(len(near)), central]
    return slopes
