"""Small array helpers that every layer uses."""

import operator
from collections.abc import Callable, Iterable
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Product = Callable[[Array], Array]
EPS = float(np.finfo(float).eps)
TINY = float(np.finfo(float).tiny ** 0.25)
"""Stands in for a zero length that is to be grown. Its powers are still normal numbers."""


def adjoint(matrix: Any) -> Any:
    """The conjugate transpose; a view when the matrix is real."""
    return matrix.conj().T if np.iscomplexobj(matrix) else matrix.T


def real_if_exact(array: Array) -> Array:
    """Drop an imaginary part that is exactly zero, so that later work is real."""
    return np.ascontiguousarray(array.real) if np.iscomplexobj(array) and not array.imag.any() else array


def multiply(matrix: Any, block: Array) -> Array:
    """``matrix @ block``, in real arithmetic when only the block is complex."""
    if np.iscomplexobj(matrix) or not np.iscomplexobj(block) or block.size == 0:
        return matrix @ block
    pairs = np.ascontiguousarray(block).reshape(len(block), -1).view(float)
    return np.ascontiguousarray(matrix @ pairs).view(complex).reshape(matrix.shape[0], *block.shape[1:])


def gaussian(rng: np.random.Generator, shape: int | tuple[int, ...], real: bool) -> Array:
    """Standard normal entries, real or complex."""
    return rng.standard_normal(shape) if real else rng.standard_normal(shape) + 1j * rng.standard_normal(shape)


def generic(length: int) -> Array:
    """Fixed weights of order one that no structure of a problem is likely to share."""
    return np.cos(1 + np.arange(length) ** 2)


def total(parts: Iterable[Any]) -> Array:
    """The sum of one or more arrays."""
    return reduce(operator.add, parts)
