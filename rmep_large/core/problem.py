"""The problem A_i x_i = Σ_s λ_s B_is x_i, for i = 1…k."""

import math
from collections.abc import Iterable, Iterator
from typing import Any

from ..errors import InputError
from ..parallel.launch import several_ranks
from .matrices import Matrix, checked, matrix_name

Matrices = tuple[Matrix, ...]
_FORM = "[[A1, B11, …, B1k], …, [Ak, Bk1, …, Bkk]]"


class Problem:
    """A rectangular multiparameter eigenvalue problem. Making one is not collective.

    Parameters
    ----------
    equations
        ``[[A1, B11, …, B1k], …, [Ak, Bk1, …, Bkk]]``. The matrices of equation i are m_i × n_i with m_i ≥ n_i. Each
        is a NumPy array, a SciPy sparse matrix, a ``LinearOperator``, a ``PETSc.Mat`` or a ``LazyRows``. They are
        never modified, and are copied only to change their type.
    source
        Where the problem came from, such as a file or gallery name. Results record it.

    Raises
    ------
    InputError
        If a matrix is missing, misshapen or not finite. Under ``mpirun`` it is raised at the problem's first use
        instead, so that a solver can end the call on every rank.
    """

    def __init__(self, equations: Iterable[Iterable[Any]], *, source: str = "") -> None:
        self.source = source
        self._fault = ""
        try:
            self._equations = _checked_equations(equations)
        except InputError as error:
            if not several_ranks():
                raise
            self._fault = str(error)

    @property
    def equations(self) -> tuple[Matrices, ...]:
        """``equations[i]`` is ``(A, B_1, …, B_k)`` of equation i + 1."""
        if self._fault:
            raise InputError(self._fault)
        return self._equations

    @property
    def k(self) -> int:
        """The number of equations, and of parameters."""
        return len(self.equations)

    @property
    def shapes(self) -> tuple[tuple[int, int], ...]:
        """``(m_i, n_i)`` for each equation."""
        return tuple((int(equation[0].shape[0]), int(equation[0].shape[1])) for equation in self.equations)

    @property
    def size(self) -> int:
        """N = n_1 ⋯ n_k, the number of tuples."""
        return math.prod(n for _, n in self.shapes)

    def __repr__(self) -> str:
        if self._fault:
            return f"Problem(invalid: {self._fault})"
        return f"Problem(k={self.k}, shapes={self.shapes})"


def named_matrices(problem: Problem) -> Iterator[tuple[str, Matrix]]:
    """Every matrix with the paper's name for it."""
    for i, equation in enumerate(problem.equations):
        for s, matrix in enumerate(equation):
            yield matrix_name(i, s), matrix


def require_problem(problem: Any) -> None:
    if not isinstance(problem, Problem):
        raise InputError(
            f"problem must be a Problem, not {type(problem).__name__}; use Problem({_FORM}), load(path) or the gallery"
        )


def _as_list(items: Any, what: str) -> list[Any]:
    is_matrix = getattr(items, "ndim", 0) == 2 and getattr(items, "dtype", object) != object  # noqa: E721
    if is_matrix or isinstance(items, str | bytes | dict) or not isinstance(items, Iterable):
        raise InputError(f"{what} must be a list, as in {_FORM}; got {type(items).__name__}")
    return list(items)


def _checked_equations(equations: Any) -> tuple[Matrices, ...]:
    rows = [_as_list(row, f"equation {i + 1}") for i, row in enumerate(_as_list(equations, "equations"))]
    if not rows:
        raise InputError(f"equations is empty; give {_FORM} with k ≥ 1")
    return tuple(_checked_equation(row, i, len(rows)) for i, row in enumerate(rows))


def _checked_equation(row: list[Any], i: int, k: int) -> Matrices:
    if len(row) != k + 1:
        names = ", ".join(matrix_name(i, s) for s in range(k + 1))
        fault = f"{matrix_name(i, len(row))} is missing" if len(row) <= k else "there are too few equations"
        raise InputError(
            f"{fault}: with k = {k}, equation {i + 1} needs the {k + 1} matrices {names}, but it has {len(row)}"
        )
    matrices = tuple(checked(matrix, matrix_name(i, s)) for s, matrix in enumerate(row))
    shapes = [tuple(matrix.shape) for matrix in matrices]
    m, n = usual = max(shapes, key=shapes.count)
    for s, shape in enumerate(shapes):
        if shape != usual:
            raise InputError(
                f"{matrix_name(i, s)} is {shape[0]} × {shape[1]}, but {matrix_name(i, shapes.index(usual))} is "
                f"{m} × {n}; the matrices of one equation must have the same shape"
            )
    if n == 0:
        raise InputError(f"{matrix_name(i, 0)} is empty ({m} × {n}); every equation needs at least one column")
    if m < n:
        raise InputError(
            f"{matrix_name(i, 0)} is {m} × {n}, with fewer rows than columns; the matrices must be square or tall "
            "(m ≥ n). Are they transposed?"
        )
    return matrices
