"""Which method suits a problem, and the memory that it will take."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from ..core.checks import is_whole
from ..core.matrices import LazyRows, is_real, stored_entries
from ..core.problem import Problem, require_problem
from ..core.selection import Target
from ..delta.iterative import DIRECT_SIZE, GMRES_STEPS, LARGEST_CORE
from ..errors import InputError
from ..linalg.petsc_matrix import PetscMatrix
from ..parallel.ranks import Ranks
from ..search.dense import dense_bytes
from ..search.krylov import first_request, krylov_bytes
from ..transform.border import MAX_BORDER

METHODS = ("auto", "krylov-schur", "jacobi-davidson", "subspace", "dense")
REDUCTIONS = ("auto", "truncated-svd", "least-squares")

# The sizes at which one method overtakes another; docs/performance.md has the measurements.
_DENSE_SIZE = 50
# By k, with one entry of the target given and with more.
_KRYLOV_SIZES = {1: (300, 300), 2: (16_000, 3000), 3: (1500, 400)}
# A dense SVD of this many operations takes a few seconds.
_DENSE_SVD_WORK = 2e10
# Beyond this order the eigendecompositions of Krylov–Schur take many minutes.
_LARGEST_KRYLOV_ORDER = 5000
# The complete set takes about a minute here.
_LARGEST_DENSE = 4000
# The interpreter with NumPy, SciPy and PETSc loaded.
_PROCESS_BYTES = 130e6
# Words for each entry of a sparse factor: a complex number, indices and workspace.
_FACTOR_ENTRY = 4


@dataclass(frozen=True)
class Sizes:
    """What the choice depends on. It is the same on every rank."""

    shapes: tuple[tuple[int, int], ...]
    entries: tuple[int, ...]
    real: bool
    dense: tuple[bool, ...]
    matrix_free: tuple[bool, ...]
    by_rows: bool

    @classmethod
    def of(cls, problem: Problem, ranks: Ranks) -> "Sizes":
        """Collective."""
        equations = problem.equations
        counts = [sum(map(stored_entries, equation)) for equation in equations]
        complex_entries = not all(is_real(matrix) for equation in equations for matrix in equation)
        *counts, complex_entries = ranks.max(np.array([*counts, complex_entries], float))

        def holds(kind: Any) -> tuple[bool, ...]:
            return tuple(any(isinstance(matrix, kind) for matrix in equation) for equation in equations)

        spread = any(isinstance(M, PetscMatrix) and M.owners > 1 for equation in equations for M in equation)
        by_rows = ranks.size > 1 and (spread or any(holds(LazyRows)))
        return cls(
            problem.shapes,
            tuple(map(int, counts)),
            not complex_entries,
            holds(np.ndarray),
            holds(LinearOperator),
            by_rows,
        )

    @property
    def k(self) -> int:
        return len(self.shapes)

    @property
    def size(self) -> int:
        return math.prod(n for _, n in self.shapes)

    @property
    def tall(self) -> bool:
        return any(m > n for m, n in self.shapes)

    @property
    def dense_svd_is_cheap(self) -> bool:
        pairs = zip(self.shapes, self.dense, strict=True)
        return all(
            dense or 4 * m * n * (self.k + 1) * min(m, n * (self.k + 1)) <= _DENSE_SVD_WORK for (m, n), dense in pairs
        )

    @property
    def allows_dense(self) -> bool:
        return self.size <= _LARGEST_DENSE

    @property
    def allows_krylov(self) -> bool:
        return max(n for _, n in self.shapes) <= _LARGEST_KRYLOV_ORDER and (self.k < 3 or self.size <= LARGEST_CORE)


def choose_method(sizes: Sizes, count: int, target: Target) -> tuple[str, str]:
    """What ``auto`` starts with, and why."""
    N, several = sizes.size, int(target.given.sum() > 1)
    if sizes.allows_dense and max(_DENSE_SIZE, (12 if several else 6) * count) >= N:
        return "dense", f"the count is a large share of N = {N:,}, so computing all tuples is fastest"
    if sizes.dense_svd_is_cheap and (_KRYLOV_SIZES[min(sizes.k, 3)][several] >= N or (sizes.k == 1 and sizes.dense[0])):
        return "krylov-schur", f"with N = {N:,}, vectors of Δ are short enough to iterate on"
    return "subspace", f"with N = {N:,}, a small basis for each equation is faster than vectors of Δ"


def widest_basis(sizes: Sizes, count: int, target: Target) -> int:
    """The width at which ``auto`` leaves the subspace method, having spent a part of what Krylov–Schur will take."""
    n = max(n for _, n in sizes.shapes)
    if sizes.k > 2:
        return 40 + count
    return max(60 + 2 * count, n // 3) if target.given.sum() > 1 else max(30 + count, n // 5)


def choose_reductions(sizes: Sizes, reduction: str, own_solve: bool) -> tuple[str, ...]:
    """How the subspace method makes each equation square without the dense SVD."""

    def choice(i: int) -> str:
        m, n = sizes.shapes[i]
        if m == n:
            return "none"
        if reduction != "auto":
            return reduction
        exact = not own_solve and not sizes.matrix_free[i] and (sizes.dense[i] or m - n <= MAX_BORDER)
        return "truncated-svd" if exact else "least-squares"

    return tuple(map(choice, range(sizes.k)))


def reduces_densely(sizes: Sizes, reduction: str, own_solve: bool) -> bool:
    """Whether the subspace method starts from the dense SVD: where that is cheap, and bordering is not."""
    if own_solve or reduction == "least-squares" or not sizes.tall or not sizes.dense_svd_is_cheap:
        return False
    kinds = zip(sizes.shapes, sizes.dense, sizes.matrix_free, strict=True)
    return any(m > n and (dense or free or m - n > MAX_BORDER) for (m, n), dense, free in kinds)


def peak_bytes(sizes: Sizes, method: str, count: int, order: int, ranks: int, *, first: bool = True) -> int:
    """What a method allocates on one rank, with ``order`` entries of the target given."""
    k, N, item = sizes.k, sizes.size, 8 if sizes.real else 16
    if method == "subspace":
        return _subspace_bytes(sizes, count, ranks)
    given = sum((k + 1) * m * n for m, n in sizes.shapes) * item
    square = sum((k + 1) * n * n for _, n in sizes.shapes) * item
    prepared = given * (3 if sizes.tall else 1) + 3 * square + 16 * count * sum(n for _, n in sizes.shapes)
    if method == "dense":
        return prepared + first * dense_bytes(N, sizes.real)
    iteration = krylov_bytes(N, first_request(count, order, sizes.real, N), 0, sizes.real) * (
        3 if method == "jacobi-davidson" else 1
    )
    inner = (
        0
        if k < 3
        else order * (3 * item * min(N, DIRECT_SIZE) ** 2 + (N > DIRECT_SIZE) * GMRES_STEPS * item * N // ranks)
    )
    return prepared + order * square + iteration // ranks + inner


def _subspace_bytes(sizes: Sizes, count: int, ranks: int) -> int:
    item, k = 8 if sizes.real else 16, sizes.k
    # A basis of about 16 + 7 √count vectors for k = 2, its images, the result's vectors and a block of work.
    columns = max(k, 1.3) * (16 + 7 * count ** (1 / min(k, 2)) / (1 if k > 1 else 3)) + count + 12
    parts = []
    for (m, n), entries, dense in zip(sizes.shapes, sizes.entries, sizes.dense, strict=True):
        # Fill depends on the pattern. A tridiagonal matrix has none, and a planar mesh about 3 n log₂ n entries.
        factors = m * n if dense else 3 * m if entries <= (k + 3) * m else 3 * _FACTOR_ENTRY * m * math.log2(n + 1)
        parts.append(item * (n * min(columns, 2 * n + count) + factors * (1 if m == n or dense else 6)))
    split = not any(sizes.dense) and not any(sizes.matrix_free)
    return int(sum(parts) / (ranks if split else min(ranks, k)))


@dataclass(frozen=True)
class Forecast:
    method: str
    reduction: str
    peak_bytes: int
    """Of one rank's process, the matrices included."""
    reason: str


def check_count(count: Any, size: int) -> int:
    if not is_whole(count, 1):
        raise InputError(f"count must be a whole number, 1 or more; got {count!r}")
    if count > size:
        raise InputError(f"count is {count:,}, but the problem has only N = {size:,} tuples; eig returns them all")
    return int(count)


def check_choice(name: str, value: Any, choices: tuple[str, ...]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} {value!r} is unknown; choose from {', '.join(choices)}")
    return value


def forecast(problem: Problem, count: int = 6, target: Any = None, method: str = "auto", ranks: int = 1) -> Forecast:
    """What ``eigs`` would do with these arguments on so many ranks. It reads no entries, and is not collective."""
    require_problem(problem)
    sizes, aim = Sizes.of(problem, Ranks()), Target.of(target, problem.k)
    count = check_count(count, problem.size)
    reason = "it was asked for"
    if check_choice("method", method, METHODS) == "auto":
        method, reason = choose_method(sizes, count, aim)
    reduction = "truncated-svd" if sizes.tall else "none"
    peak = peak_bytes(sizes, method, count, int(aim.given.sum()), ranks)
    if method == "subspace" and reduces_densely(sizes, "auto", False):
        peak += peak_bytes(sizes, "dense", count, 1, ranks, first=False)
    elif method == "subspace":
        reduction = (
            ", ".join(dict.fromkeys(r for r in choose_reductions(sizes, "auto", False) if r != "none")) or "none"
        )
    item = 8 if sizes.real else 16
    held = sum(entries * (item + 4 * (not dense)) for entries, dense in zip(sizes.entries, sizes.dense, strict=True))
    lazy = any(isinstance(matrix, LazyRows) for equation in problem.equations for matrix in equation)
    return Forecast(method, reduction, int(_PROCESS_BYTES + held / (ranks if lazy else 1) + peak), reason)
