"""A large banded problem with one known tuple, under noise of a chosen size."""

from functools import partial

import numpy as np
import scipy.sparse as sp

from ..arrays import Array
from ..core.matrices import LazyRows
from ..core.problem import Problem
from ..errors import InputError
from ..parallel.rows import random_rows
from .settings import real_number, source, whole_number

# The planted tuple is the first k of these.
PLANTED = (0.4 + 0.2j, -0.3, 0.1 - 0.5j, 0.6, -0.2 + 0.3j, 0.5j)
# Added to the diagonal of A, so that all singular values of T(λ) but the planted one stay far from zero.
DIAGONAL = 30.0
# The planted vectors are constant on this many entries, a third of the way down, and zero elsewhere.
SUPPORT = 8
# Each row has entries in this many consecutive columns.
BAND = 3


def planted(n: int = 10_000, noise: float = 1e-6, k: int = 2, seed: int = 0) -> "Planted":
    """Complex 2n × n matrices with three entries a row, for which ``.value`` is an exact tuple before the noise.

    Real and imaginary parts of the entries are uniform with variance 1, and those of the noise have standard
    deviation ``noise``. The default tuple is (0.4 + 0.2i, −0.3). Each rank builds only its own rows, and the matrices
    are the same on any number of ranks.
    """
    n, k = whole_number("n", n, 1, 2**40), whole_number("k", k, 1, len(PLANTED))
    noise, seed = real_number("noise", noise, 0, 1e50), whole_number("seed", seed, 0)
    if n < 2 * SUPPORT:
        raise InputError(f"n must be at least {2 * SUPPORT}, to hold the planted vector; got {n}")
    equations = [
        [LazyRows((2 * n, n), partial(_rows, n, noise, k, seed, i, s), complex, 2 * BAND * n) for s in range(k + 1)]
        for i in range(k)
    ]
    return Planted(equations, np.array(PLANTED[:k], complex), source("planted", n=n, noise=noise, k=k, seed=seed))


class Planted(Problem):
    """``value`` is the tuple that is exact without the noise."""

    def __init__(self, equations: list[list[LazyRows]], value: Array, name: str) -> None:
        super().__init__(equations, source=name)
        self.value = value


def _rows(n: int, noise: float, k: int, seed: int, i: int, s: int, start: int, stop: int) -> sp.csr_matrix:
    def draw(term: int, part: int, rows: range) -> Array:
        stream = np.random.SeedSequence([seed, i, term, part]).generate_state(1, np.uint64)[0]
        return np.sqrt(12) * random_rows(int(stream), rows, BAND, real=False)

    index = np.arange(start, stop)
    columns = np.clip(index // 2 - 1, 0, n - BAND)[:, None] + np.arange(BAND)
    entries = draw(s, 0, range(start, stop))
    if s == 0:
        entries += DIAGONAL * (2 * columns == index[:, None])
        inside = (columns >= n // 3) & (columns < n // 3 + SUPPORT)
        touched = np.flatnonzero(inside.any(axis=1))
        if touched.size:
            # In the rows that meet the planted vector, A moves by the least that makes T(λ) x vanish.
            rows, inside = range(start + int(touched[0]), start + int(touched[-1]) + 1), inside[touched]
            combined = entries[touched] - sum(PLANTED[t] * draw(t + 1, 0, rows) for t in range(k))
            entries[touched] -= inside * ((combined * inside).sum(axis=1) / inside.sum(axis=1))[:, None]
    if noise:
        entries += noise * draw(s, 1, range(start, stop))
    return sp.csr_matrix((entries.ravel(), columns.ravel(), BAND * np.arange(len(index) + 1)), shape=(len(index), n))
