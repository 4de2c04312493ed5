"""Changes of rows, columns and parameters that remove bad scaling."""

import numpy as np

from ..arrays import Array, total
from ..core.square import Square
from .change import Transform

# Sinkhorn's iteration gains about a digit a sweep on scaling faults; more sweeps only drift on triangular patterns.
_BALANCING_SWEEPS = 12


def balanced(
    terms: list[Array], magnitudes: list[Array | None], factors: tuple[list[Array], list[Array], Array]
) -> Transform:
    """The problem with the ``factors`` of ``balancing`` applied. ``magnitudes`` are as in ``Square``."""
    rows, columns, scales = factors
    outer = [np.outer(r, c) for r, c in zip(rows, columns, strict=True)]
    scaled = [M * factor for M, factor in zip(terms, outer, strict=True)]
    sizes = [None if V is None else V * factor for V, factor in zip(magnitudes, outer, strict=True)]
    return Transform(Square(scaled, scales, sizes), list(columns))


def balancing(terms: list[Array]) -> tuple[list[Array], list[Array], Array]:
    """Powers of two for the rows and columns of each equation, and the parameter scales, that even out the entries."""
    k = len(terms)
    sizes = np.array([np.abs(equation).max(axis=(1, 2)) for equation in terms])
    # Squares are taken of entries scaled to at most one, so that they neither overflow nor vanish.
    levels = _powers_of_two(_positive(sizes.max(1)))
    units = 1 / _powers_of_two(_positive((sizes / levels[:, None]).max(0)))
    squares = [np.abs(M * (units / level)[:, None, None]) ** 2 for M, level in zip(terms, levels, strict=True)]
    weights = np.ones(k + 1)
    columns = [np.ones(equation.shape[2]) for equation in terms]
    for _ in range(_BALANCING_SWEEPS):
        rows = [1 / _positive(weights @ (W @ c)) for W, c in zip(squares, columns, strict=True)]
        by_column = [r @ W for W, r in zip(squares, rows, strict=True)]
        columns = [1 / _positive(weights @ sums) for sums in by_column]
        weights = 1 / _positive(total(sums @ c / len(c) for sums, c in zip(by_column, columns, strict=True)))
    units = units * _powers_of_two(np.sqrt(weights))
    rows = [_powers_of_two(np.sqrt(r)) * units[0] / level for r, level in zip(rows, levels, strict=True)]
    return rows, [_powers_of_two(np.sqrt(c)) for c in columns], units[1:] / units[0]


def _positive(values: Array) -> Array:
    return np.where(values > 0, values, 1.0)


def _powers_of_two(values: Array) -> Array:
    return np.exp2(np.round(np.log2(values)))


def with_orthonormal_rows(square: Square) -> Square:
    """The same tuples and vectors, with no ill conditioning that a change of the rows can remove."""
    units = square.units[:, None, None]
    rows = [np.linalg.qr(np.hstack(list(equation * units)).T)[0].T for equation in square.terms]
    return Square([np.array(np.hsplit(block, square.k + 1)) / units for block in rows], square.scales)
