"""The nearest tuples of a projected problem with many parameters, at a cost that is linear in k.

In the eigenvectors of each equation along one line, the diagonals of its matrices are the tangent planes of its
branches. Without the rest the tuples are where those planes meet. Each is followed as the rest is switched on, along a
complex arc on which no two paths meet, so that different planes lead to different tuples. A path is followed if its
start lies near enough the target for the mixing of its branches to carry it there.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial

import numpy as np

from ...arrays import EPS, Array, generic
from ...core.selection import TIE, Selection
from ...core.square import combine
from ...core.tuples import Tuples, lengths
from ...core.weights import point_of
from ...linalg.stacked import inverted
from .frame import Frame, moves_by, nearest_meetings, nearest_rough

# The meeting points that are computed at once.
_GRID = 100_000
# The arc leaves the real axis by this much: enough to pass a collision, and too little to exchange two branches.
_ARC = 0.1
# A step may turn a vector by this angle, far short of another branch's. The corrector must then gain this factor.
_TURN, _CONTRACTION = 0.35, 0.3
_SHORTEST_STEP = 1e-9
# About twice the steps of a usual path.
_STEPS = 40
_BATCH_ENTRIES = 2**21
# The relative error of a path's end, within which it may be nearer than the last wanted tuple.
_NEAR_COPY = np.sqrt(EPS)
# Branches that a frame leaves out move an end by up to this share of its way from the shift.
_LEFT_OUT = 1e-2

Pulse = Callable[[], object]


class _OverBudget(Exception):
    """The paths take far more steps than usual."""


def track_nearest(
    frames: Sequence[Frame], branches: Sequence[Array], selection: Selection, budget: float, pulse: Pulse
) -> tuple[Tuples, bool]:
    """The selected tuples on the given branches, rough, and whether the budget of paths allowed a full search."""
    target, count = selection.target, selection.count
    planes = [frame.planes[:, which] for frame, which in zip(frames, branches, strict=True)]
    steps = 0
    ends: dict[tuple[int, ...], tuple[Array, list[Array]]] = {}

    def spend(paths: int) -> None:
        nonlocal steps
        pulse()
        if ends and (steps := steps + paths) > _STEPS * (budget + count):
            raise _OverBudget

    def track(picks: Array, starts: Array) -> Array:
        """The ends of all paths so far."""
        keys = list(map(tuple, picks.T.tolist()))
        new = [j for j, key in enumerate(keys) if key not in ends]
        chosen = [which[pick[new]] for which, pick in zip(branches, picks, strict=True)]
        values, vectors = _tracked(frames, starts[new], chosen, spend)
        ends.update({keys[j]: (values[place], [x[:, place] for x in vectors]) for place, j in enumerate(new)})
        return np.array([value for value, _ in ends.values()]).reshape(len(ends), len(frames))

    def doubt(last: float, picks: Array, starts: Array) -> Array:
        """How much nearer than its start a path may end. A norm that may be below ``last`` breaks a tie."""
        widths = [
            frame.thickness(which[pick], starts) for frame, which, pick in zip(frames, branches, picks, strict=True)
        ]
        moves = moves_by(widths, planes, picks)
        return target.blur(moves) - TIE * (np.minimum(lengths(starts) - lengths(moves), 2 * last) - last)

    values, most = track(*nearest_meetings(planes, target, 2 * count, _GRID)[:2]), 8 * count
    complete = False
    with suppress(_OverBudget):
        while not complete:
            last = lengths(values[target.ranking(values, TIE * np.abs(values))[:count][-1:]]).sum()
            picks, starts, bounds = nearest_meetings(planes, target, most, _GRID, partial(doubt, last))
            needed = int((bounds < selection.radius(values) + _NEAR_COPY * last).sum())
            if needed > budget:
                break
            if needed == most:
                most = min(8 * most, int(budget) + 1)
                continue
            values, complete = track(picks[:, :needed], starts[:needed]), True
    vectors = [
        frame.vectors @ np.array([x[i] for _, x in ends.values()]).reshape(len(ends), len(frame.theta)).T
        for i, frame in enumerate(frames)
    ]
    chosen = nearest_rough(values, target, count)
    if any(len(frame.theta) < len(frame.vectors) for frame in frames) and len(chosen):
        last_one = values[chosen[min(count, len(chosen)) - 1]]
        close = np.flatnonzero(lengths(values - last_one) <= _LEFT_OUT * lengths(values - frames[0].shift))
        chosen = np.r_[chosen, close[~np.isin(close, chosen)]]
    return Tuples.rough(point_of(values), vectors).take(chosen), complete


def _tracked(
    frames: Sequence[Frame], starts: Array, branches: Sequence[Array], spend: Callable[[int], None]
) -> tuple[Array, list[Array]]:
    size = max(1, _BATCH_ENTRIES // max(frame.H.shape[1] for frame in frames) ** 2)
    parts = [
        _Paths(frames, starts[top : top + size], [which[top : top + size] for which in branches]).run(spend)
        for top in range(0, max(len(starts), 1), size)
    ]
    return np.vstack([values for values, _ in parts]), [
        np.vstack(x).T for x in zip(*(x for _, x in parts), strict=True)
    ]


class _Paths:
    """A batch of paths, each with its own time and step. Vectors are rows."""

    def __init__(self, frames: Sequence[Frame], starts: Array, branches: Sequence[Array]) -> None:
        self.shifts = [frame.shift for frame in frames]
        self.diagonals = [frame.H.diagonal(axis1=1, axis2=2) for frame in frames]
        self.rests = [frame.H * (1 - np.eye(frame.H.shape[1])) for frame in frames]
        vectors = [
            np.eye(frame.H.shape[1], dtype=complex)[which] for frame, which in zip(frames, branches, strict=True)
        ]
        self.state = [starts.astype(complex), *vectors]
        self.velocity = [np.zeros_like(part) for part in self.state]

    def run(self, spend: Callable[[int], None]) -> tuple[Array, list[Array]]:
        times, steps = np.zeros(len(self.state[0])), np.ones(len(self.state[0]))
        while len(going := np.flatnonzero(times < 1)):
            spend(len(going))
            step = np.minimum(steps[going], 1 - times[going])
            ends = np.where(step >= 1 - times[going], 1, times[going] + step)
            guess = [x[going] + step[:, None] * v[going] for x, v in zip(self.state, self.velocity, strict=True)]
            with np.errstate(all="ignore"):
                first, turn = self._corrected(guess, ends)
                second, rest = self._corrected(first, ends)
            good = (turn < _TURN) & (rest <= np.maximum(_CONTRACTION * turn, _TURN**8))
            # A path that is stuck stays where it is, and refinement then reports it.
            times[going[~good & (step < _SHORTEST_STEP)]] = 1
            for x, v, new in zip(self.state, self.velocity, second, strict=True):
                v[going[good]] = (new[good] - x[going[good]]) / step[good, None]
                x[going[good]] = new[good]
            times[going[good]] = ends[good]
            steps[going] = step * np.clip(np.nan_to_num(0.6 * _TURN / (turn + EPS)), 0.2, np.where(good, 3, 0.5))
        return self.state[0], self.state[1:]

    def _corrected(self, state: list[Array], times: Array) -> tuple[list[Array], Array]:
        """One step of Newton's method, and the largest angle by which it turned a vector."""
        weight = times + _ARC * 1j * times * (1 - times)
        # Slightly off the tuple, so that a matrix is invertible even where the planes are exact.
        values = state[0] + np.sqrt(EPS) * generic(len(self.shifts)) * np.abs(state[0] - self.shifts[0])
        solved, rows = [], []
        for shift, diagonal, rest, x in zip(self.shifts, self.diagonals, self.rests, state[1:], strict=True):
            offsets, index = values - shift, np.arange(x.shape[1])
            T = combine(rest, -weight[:, None] * offsets)
            T[:, index, index] = 1 - offsets @ diagonal + EPS
            images = (diagonal[:, None] * x + weight[:, None] * (x @ rest.swapaxes(1, 2))).transpose(1, 2, 0)
            solved.append(np.linalg.solve(T, images))
            rows.append(np.einsum("cn,cns->cs", x.conj(), solved[-1]))
        conditions = np.stack(rows, axis=1)
        sizes = np.abs(conditions).max(axis=2, keepdims=True)
        step = (inverted(np.nan_to_num(conditions / sizes)) @ (1 / sizes))[:, :, 0]
        vectors = [np.einsum("cns,cs->cn", U, step) for U in solved]
        vectors = [x / np.linalg.norm(x, axis=1, keepdims=True) for x in vectors]
        turns = [
            np.linalg.norm(new - old / np.linalg.norm(old, axis=1, keepdims=True), axis=1)
            for new, old in zip(vectors, state[1:], strict=True)
        ]
        return [values + step, *vectors], np.nan_to_num(np.max(turns, axis=0), nan=np.inf)
