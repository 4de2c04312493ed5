"""The oracle for definite tridiagonal equations, which have exactly one tuple for each multi-index (Atkinson)."""

import math
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.linalg import lapack

from .model import EPS, Unsure

MOST_SOLVES = 5000
MOST_CELLS = 10**6
# Each solve is followed by a pass over the bounds; so many entries in all take some seconds.
MOST_ENTRIES_READ = 10**9
# A target that bounds no index makes the search cross the whole table of multi-indices.
LARGEST_WHOLE_TABLE = 6000


@dataclass(frozen=True)
class String:
    """tridiag(below, diagonal, above) − Σ λ_s diag(weights[s]). No product below · above is negative."""

    below: np.ndarray
    diagonal: np.ndarray
    above: np.ndarray
    weights: np.ndarray

    def matrices(self):
        stiffness = sp.diags([self.below, self.diagonal, self.above], [-1, 0, 1], format="csr")
        return [stiffness, *(sp.diags(weight, format="csr") for weight in self.weights)]

    def level(self, place, value):
        """The eigenvalue at this place among those of T(value), minus its gradient, and its rounding error."""
        diagonal, beside = self.diagonal - value @ self.weights, np.sqrt(self.below * self.above)
        found, levels, blocks, splits, failed = lapack.dstebz(diagonal, beside, 2, 0, 0, place + 1, place + 1, 0, "B")
        vectors, unconverged = lapack.dstein(diagonal, beside, levels[:1], blocks, splits)
        if failed or unconverged or found != 1:
            raise Unsure("LAPACK gave no eigenvector")
        x = vectors[:, 0]
        norm = (np.abs(self.diagonal) + np.abs(value) @ np.abs(self.weights)).max() + 2 * beside.max()
        return diagonal @ x**2 + 2 * beside @ (x[1:] * x[:-1]), self.weights @ x**2, 4 * EPS * norm


class ByIndex:
    """Equation i is the Kronecker sum of ``strings[i]``, and a multi-index has an entry for each string.

    The inverse of a k × k array of weights must have the same signs at whichever nodes its rows are taken. Then each
    λ_s is monotone in each index, so a solved tuple bounds λ_s on a whole orthant of multi-indices. The search solves
    the multi-index of least bound until every other is proved to lie out of reach.
    """

    def __init__(self, strings):
        self.k = len(strings)
        self.strings = [string for group in strings for string in group]
        self.owners = [i for i, group in enumerate(strings) for _ in group]
        self.lengths = np.array([len(string.diagonal) for string in self.strings])
        self.total = math.prod(map(int, self.lengths))
        weights = [sum(string.weights[:, 0] for string in group) for group in strings]
        self.rises = np.linalg.inv(weights)[:, self.owners] > 0
        self.solved = {}

    def allowed(self, given):
        bounding = self.rises.all(axis=1)
        if self.total <= LARGEST_WHOLE_TABLE or (given & bounding).any():
            return given
        return given | bounding

    def landmark(self, rng, given, inside):
        index = np.zeros(len(self.strings), int)
        if inside and (given.all() or len(index) <= 3):
            deepest = {1: 400, 2: 50, 3: 9 if given.all() else 5}.get(len(index), 3)
            index = np.minimum(deepest ** rng.random(len(index)), self.lengths - 1).astype(int)
        elif inside:  # With free entries, the tuples on the way to a deeper one would be too many to pass.
            index[rng.choice(np.flatnonzero(~given[self.owners]), 2)] = 1
        return self.solve(tuple(index))[0]

    def nearest(self, aim, count):
        rng, table = np.random.default_rng(0), Bounds(self, aim, np.minimum(2, self.lengths))
        reach, offset = np.inf, np.linalg.norm(aim.point[aim.given].imag)
        renewal = count
        while len(self.solved) < min(MOST_SOLVES, MOST_ENTRIES_READ / table.squares.size):
            # The reach only shrinks, so an old one is safe, and renewing it at every step would be quadratic.
            if len(self.solved) >= renewal:
                reach, renewal = aim.reach(*self._found(), count), 1.03 * len(self.solved)
            bound, index = table.least(rng)
            if np.isinf(bound) or math.hypot(bound, offset) > reach:
                return self._found()
            beyond = np.array(index) == table.extent
            if beyond.any():
                table = Bounds(self, aim, np.minimum(table.extent + beyond * (1 + table.extent // 5), self.lengths))
            else:
                table.enter(index, self.solve(index)[0])
        raise Unsure("too many tuples to solve for")

    def solve(self, index):
        """The tuple of a multi-index and its accuracy, by Newton's method with halved steps."""
        if index in self.solved:
            return self.solved[index]
        value, known = np.zeros(self.k), list(self.solved)[-100:]
        if known:
            value = self.solved[known[np.abs(np.subtract(known, index)).sum(axis=1).argmin()]][0]
        levels, slopes, rounding = self._linearize(index, value)
        for _ in range(50):
            inverse = np.linalg.inv(slopes)
            step, accuracy = inverse @ levels, np.linalg.norm(np.abs(inverse) @ rounding)
            if np.linalg.norm(step) <= accuracy:
                if accuracy > 1e-3 * max(1, np.linalg.norm(value)):
                    raise Unsure("rounding leaves too few digits")
                self.solved[index] = value + step, 2 * accuracy
                return self.solved[index]
            # The misfit is measured in the parameters, and only beyond rounding, whatever the scale of an equation.
            units = np.abs(slopes).sum(axis=1)
            misfit = np.linalg.norm(np.maximum(np.abs(levels) - rounding / 2, 0) / units)
            for _ in range(20):
                levels, slopes, rounding = self._linearize(index, value + step)
                if np.linalg.norm(np.maximum(np.abs(levels) - rounding / 2, 0) / units) < misfit:
                    break
                step = step / 2
            else:
                break
            value = value + step
        raise Unsure(f"no convergence for the multi-index {index}")

    def _found(self):
        values, accuracy = zip(*self.solved.values(), strict=True)
        return np.array(values), np.array(accuracy)

    def _linearize(self, index, value):
        levels, slopes, rounding = np.zeros(self.k), np.zeros((self.k, self.k)), np.zeros(self.k)
        for string, i, place in zip(self.strings, self.owners, index, strict=True):
            level, slope, error = string.level(place, value)
            levels[i] += level
            slopes[i] += slope
            rounding[i] += error
        return levels, slopes, rounding


class Bounds:
    """Lower bounds on the distance of each multi-index. On each axis, the cell at ``extent`` stands for the rest."""

    def __init__(self, oracle, aim, extent):
        self.extent, self.given = extent, aim.given
        self.rises, self.point = oracle.rises[aim.given], aim.point[aim.given].real
        shape = tuple(extent + (extent < oracle.lengths))
        if math.prod(shape) > MOST_CELLS:
            raise Unsure("too many multi-indices to bound")
        self.squares = np.zeros((len(self.point), *shape))
        self.axes_beyond = sum(axis == end for axis, end in zip(np.indices(shape, sparse=True), extent, strict=True))
        for index, (value, _) in oracle.solved.items():
            self.enter(index, value)

    def enter(self, index, value):
        for squares, rises, gap in zip(self.squares, self.rises, value[self.given] - self.point, strict=True):
            upward = rises == (gap > 0)
            spans = zip(index, self.extent, upward, strict=True)
            orthant = squares[tuple(slice(j, None) if up else slice(min(j + 1, end)) for j, end, up in spans)]
            np.maximum(orthant, gap**2, out=orthant)
        if np.less(index, self.extent).all():
            self.squares[(0, *index)] = np.inf

    def least(self, rng):
        """The least bound of an unsolved cell, and such a cell: a random one, as in quickselect."""
        squares = self.squares.sum(axis=0).ravel()
        cells = np.flatnonzero(squares == squares.min())
        beyond = self.axes_beyond.ravel()[cells]
        cells = cells[beyond == beyond.min()]
        cell = cells[rng.integers(len(cells))]
        return math.sqrt(squares[cell]), tuple(map(int, np.unravel_index(cell, self.axes_beyond.shape)))
