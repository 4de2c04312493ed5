"""Newton refinement of tuples of a square problem, and their error estimates.

With T_i factored near a tuple, each step takes (γ, α) from the two-sided Rayleigh quotients y_iᴴ T_i(γ, α) x_i = 0
and corrects x_i by T_i⁻¹ times its residual. The same k × k system carries the rounding errors of the products to the
tuple, which gives the error estimate. All work is on (γ, α) divided by the parameter scales.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..arrays import EPS, Array, generic, multiply, real_if_exact
from ..core.square import Square, combine
from ..core.tuples import Tuples, lengths, unit_columns
from ..core.weights import point_of, slopes, weights_at
from ..linalg.stacked import Inverses
from ..parallel.ranks import Ranks
from .correction import SAFETY, Correction

_FACTORIZATIONS = 8
# A defective tuple gains only a constant factor with each step.
_CAREFUL_STEPS = 40
_STEPS = 4
# T_i is factored this far from the tuple, so that it is invertible and the vectors of a multiple tuple stay apart.
_OFFSET = 1e-11
# First-order theory fails at a defective tuple, whose error is about ε^(1/m) for a Jordan block of order m.
_LARGEST_NOISE = 1e-4
# Newton's step is 1 / m of the distance to such a tuple.
_LONGEST_CHAIN = 4
# Relative steps and residuals that count as rounding, whatever the estimate says.
_NEGLIGIBLE_STEP = 1e-13
_NEGLIGIBLE_RESIDUAL = 1e-13
_BACKWARD_STABLE = 16 * EPS
# Beyond this noise a small step says nothing, and beyond this condition slow convergence may be a Jordan block.
_WELL_DETERMINED = 1e-9
_MAYBE_DEFECTIVE = 1e3
_LONGEST_WAY = 0.02
# γ within this many estimated errors of zero is zero: the data was rounded before it reached us.
_INFINITY = 30
# A tuple this well conditioned is simple, so it can occur only once.
SIMPLE = 1e5
_BATCH_ENTRIES = 2**19

_State = tuple[Array, list[Array], Array, Array, Array]
"""Rows (γ, α), vectors, errors of the former, sensitivities, and whether each tuple is done."""


def refine(square: Square, tuples: Tuples, ranks: Ranks, factorizations: int = _FACTORIZATIONS) -> Tuples:
    """Refine each tuple to the level of rounding. Collective: the tuples are dealt out among the ranks."""
    if not len(tuples):
        return tuples
    tuples = tuples.mapped([None] * square.k)
    v = unit_columns((tuples.homogeneous / square.units).T).T
    real = np.full(len(v), square.real) & ~np.any([np.any(x.imag, axis=0) for x in (v.T, *tuples.vectors)], axis=0)
    most = min(max(1, _BATCH_ENTRIES // max(square.sizes) ** 2), -(-len(v) // ranks.size))
    batches = [
        (kind, index[start : start + most])
        for kind in (True, False)
        for index in [np.flatnonzero(real == kind)]
        for start in range(0, len(index), most)
    ]
    newton = _Newton(square)

    def refine_batch(batch: tuple[bool, Array]) -> Tuples:
        cast = np.real if batch[0] else lambda array: array.astype(complex)
        return newton.run(cast(v[batch[1]]), [cast(x[:, batch[1]]) for x in tuples.vectors], factorizations)

    refined = Tuples.join(ranks.spread(batches, refine_batch))
    refined = refined.take(np.argsort(np.concatenate([index for _, index in batches])))
    return replace(refined, settled=refined.settled & ~_repeated(refined, square.units))


def linearized(square: Square, tuples: Tuples) -> tuple[list[Array], Correction]:
    """Unit left vectors y_i of finite tuples, and the correction of λ that cancels given y_iᴴ T_i x_i."""
    values = real_if_exact(tuples.values)
    sizes = np.maximum(1, np.abs(values / square.scales).max(axis=1, initial=0))[:, None]
    near = weights_at(point_of(values + _OFFSET * sizes * square.scales * generic(square.k)))
    lefts, rows = [], []
    for M, x in zip(square.terms, tuples.vectors, strict=True):
        most = max(1, _BATCH_ENTRIES // len(x) ** 2)
        groups = [slice(top, top + most) for top in range(0, len(values), most)]
        solved = [Inverses(combine(M, near[group])).solve_adjoint(x[:, group]) for group in groups]
        lefts.append(unit_columns(np.hstack([x[:, :0], *solved])))
        rows.append(np.einsum("nc,snc->cs", lefts[-1].conj(), M[1:] @ x) * (slopes(square.k) * square.units)[1:])
    return lefts, Correction(Correction.of(np.stack(rows, axis=1)).inverses * square.scales[:, None])


class _Newton:
    def __init__(self, square: Square) -> None:
        self.units = square.units
        self.weights = slopes(square.k) * square.units
        self.terms = square.terms
        self.levels = [np.abs(np.abs(M).max(axis=(1, 2)) * self.weights).max() or 1.0 for M in square.terms]
        magnitudes = square.magnitudes or [None] * square.k
        self.variances = [
            np.abs((M if size is None else size) * (self.weights / level)[:, None, None]) ** 2
            for M, size, level in zip(square.terms, magnitudes, self.levels, strict=True)
        ]

    def run(self, v: Array, x: list[Array], factorizations: int) -> Tuples:
        start = v, x
        v, x = v.copy(), [block.copy() for block in x]
        errors, sensitivities, settled = np.zeros(v.shape), np.zeros(len(v)), np.zeros(len(v), bool)

        def advance(iteration: Callable[[Array, list[Array]], _State], which: Array) -> None:
            v[which], blocks, errors[which], sensitivities[which], settled[which] = iteration(
                v[which], [block[:, which] for block in x]
            )
            for block, update in zip(x, blocks, strict=True):
                block[:, which] = update

        worst = np.zeros(len(v))
        for _ in range(factorizations):
            if (which := ~settled & (worst < SIMPLE)).any():
                advance(self._round, which)
                worst = np.maximum(worst, sensitivities)
        if (which := ~settled & (worst >= _MAYBE_DEFECTIVE)).any():
            v[which] = start[0][which]
            for block, first in zip(x, start[1], strict=True):
                block[:, which] = first[:, which]
            for _ in range(_CAREFUL_STEPS):
                if (which := which & ~settled).any():
                    advance(self._careful_step, which)
        # Copies of an ill-conditioned tuple cannot be told apart, so one that came from afar may be one too many.
        cosines = np.abs(np.sum(v.conj() * start[0], axis=1)) / (lengths(v) * lengths(start[0]))
        settled &= (sensitivities < SIMPLE) | (cosines > np.cos(_LONGEST_WAY))
        infinite = np.abs(v[:, 0]) <= _INFINITY * np.minimum(errors[:, 0] + EPS, _LARGEST_NOISE)
        infinite &= settled | (np.abs(v[:, 0]) <= _INFINITY * EPS)
        v[infinite, 0] = 0
        v, errors = v * self.units, errors * self.units
        gamma = np.where(infinite, np.linalg.norm(v, axis=1), np.abs(v[:, 0]))[:, None]
        absolute = (errors[:, 1:] + np.abs(v[:, 1:]) / gamma * errors[:, :1]) / gamma
        return Tuples(v, x, absolute, settled, sensitivities)

    def _round(self, v: Array, x: list[Array]) -> _State:
        """One factorization of each T_i, and the steps that it serves."""
        v, moving = _in_chart(v)
        inverses = self._factored_at(v + _OFFSET * generic(v.shape[1]))
        y = [unit_columns(inverse.solve_adjoint(block)) for inverse, block in zip(inverses, x, strict=True)]
        rounding = SAFETY * EPS * np.column_stack([self._rounding(i, v, x[i], y[i]) for i in range(len(x))]) + EPS**1.5
        done, last = np.zeros(len(v), bool), np.full(len(v), np.inf)
        errors, sensitivities = np.zeros(v.shape), np.zeros(len(v))
        for number in range(_STEPS):
            S, residual, correction, misfit = self._linearize(v, moving, x, y)
            step, noise = correction.step(misfit), correction.error(rounding)
            size = np.abs(step).max(1)
            sensitivities = np.where(done, sensitivities, correction.sensitivities)
            errors = np.where(done[:, None], errors, _scattered(noise + np.abs(step), moving))
            small = size <= np.maximum(2 * noise.max(1), _NEGLIGIBLE_STEP * np.abs(v[:, 1:]).max(1))
            arrived = small & (residual <= _NEGLIGIBLE_RESIDUAL) & (noise.max(1) < _WELL_DETERMINED)
            active = ~done & (size < last) & ~(arrived & (sensitivities > SIMPLE))
            done |= arrived
            v = v + _scattered(_bounded(step), moving) * active[:, None]
            for i, block in enumerate(x):
                x[i] = np.where(active, _unit(block - inverses[i].solve(_weighted(S[i], v)), block), block)
            last = np.where(active, np.inf if number == 0 else size, 0)
            if (done | ~active).all():
                break
        return v, x, errors, sensitivities, done

    def _careful_step(self, v: Array, x: list[Array]) -> _State:
        """Newton's method on the smallest singular values. Unlike inverse iteration, it survives a Jordan block."""
        v, moving = _in_chart(v)
        inverses, y = self._factored_at(v), list(x)
        for _ in range(3):
            y = [_unit(inverse.solve_adjoint(block), block) for inverse, block in zip(inverses, x, strict=True)]
            x = [_unit(inverse.solve(block), block) for inverse, block in zip(inverses, y, strict=True)]
        _, residual, correction, misfit = self._linearize(v, moving, x, y)
        done = residual <= _BACKWARD_STABLE
        errors = _LONGEST_CHAIN * correction.error(np.abs(misfit) + SAFETY * EPS)
        errors = np.where(done[:, None], np.minimum(errors, _LARGEST_NOISE), errors)
        # A step that answers rounding errors would only throw the tuple away.
        step = correction.step(np.where(np.abs(misfit) <= _BACKWARD_STABLE / 2, 0, misfit))
        v = v + _scattered(_bounded(step), moving) * ~done[:, None]
        return v, x, _scattered(errors, moving), correction.sensitivities, done

    def _factored_at(self, v: Array) -> list[Inverses]:
        return [
            Inverses(combine(M, v * self.weights / level)) for M, level in zip(self.terms, self.levels, strict=True)
        ]

    def _linearize(
        self, v: Array, moving: Array, x: list[Array], y: list[Array]
    ) -> tuple[list[Array], Array, Correction, Array]:
        """The S_i, the largest residual, the correction from the y_iᴴ T_i x_i, and those quotients."""
        S = [self._products(i, block) for i, block in enumerate(x)]
        residual = np.max([np.linalg.norm(_weighted(P, v), axis=0) for P in S], axis=0)
        M = np.stack([np.einsum("nc,snc->cs", left.conj(), P) for left, P in zip(y, S, strict=True)], axis=1)
        return S, residual, Correction.of(np.take_along_axis(M, moving[:, None, :], 2)), np.einsum("cij,cj->ci", M, v)

    def _products(self, i: int, x: Array) -> Array:
        """The columns of the paper's S_i(x), scaled, as a (k + 1) × n × count array."""
        M = self.terms[i]
        products = multiply(M.reshape(-1, M.shape[2]), x).reshape(len(M), *x.shape)
        return products * (self.weights / self.levels[i])[:, None, None]

    def _rounding(self, i: int, v: Array, x: Array, y: Array) -> Array:
        """The size of yᴴ T x that rounding each entry of T would leave, over ε."""
        return np.sqrt(np.einsum("nc,snc,cs->c", np.abs(y) ** 2, self.variances[i] @ np.abs(x) ** 2, np.abs(v) ** 2))


def _in_chart(v: Array) -> tuple[Array, Array]:
    """Each row with its largest entry made one and held fixed, and the places of the others."""
    pivot, others = np.abs(v).argmax(1), np.arange(v.shape[1] - 1)
    return v / v[np.arange(len(v)), pivot][:, None], others + (others >= pivot[:, None])


def _bounded(step: Array) -> Array:
    """Shortened so that it stays in the chart."""
    return step / np.maximum(1, 2 * np.abs(step).max(1))[:, None]


def _weighted(products: Array, v: Array) -> Array:
    """T(v) x, one column a tuple."""
    return np.einsum("snc,cs->nc", products, v)


def _scattered(entries: Array, places: Array) -> Array:
    """Rows of k entries as rows of k + 1, with zero in the place that is held fixed."""
    rows = np.zeros((len(entries), entries.shape[1] + 1), entries.dtype)
    np.put_along_axis(rows, places, entries, 1)
    return rows


def _unit(block: Array, otherwise: Array) -> Array:
    length = np.linalg.norm(block, axis=0)
    usable = np.isfinite(length) & (length > 0)
    return np.where(usable, block / np.where(usable, length, 1), otherwise)


def _repeated(tuples: Tuples, units: Array) -> Array:
    """Marks a simple tuple that is there already: two starts ran to it, so some other tuple was lost."""
    v = tuples.homogeneous / units
    v = v / np.linalg.norm(v, axis=1, keepdims=True)
    keys = np.abs(v @ np.exp(1j * np.arange(1, v.shape[1] + 1) ** 2))
    order = np.argsort(keys, kind="stable")
    order = order[(tuples.settled & (tuples.sensitivities < SIMPLE))[order]]
    repeated = np.zeros(len(v), bool)
    for gap in range(1, len(order)):
        close = np.flatnonzero(keys[order[gap:]] - keys[order[:-gap]] < SIMPLE * 100 * EPS)
        if not len(close):
            break
        a, b = order[close], order[close + gap]
        cosines = np.prod([np.abs(np.sum(x[:, a].conj() * x[:, b], axis=0)) for x in (v.T, *tuples.vectors)], axis=0)
        repeated[np.maximum(a, b)[cosines > 1 - SIMPLE**-2 / 100]] = True
    return repeated
