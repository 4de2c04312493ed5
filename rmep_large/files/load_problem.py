"""Reading a problem from a file or folder."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from ..core.problem import Problem
from ..errors import InputError
from ..parallel.launch import several_ranks
from .atomic import PathLike, as_path
from .formats import marked_kind, open_variables
from .limits import HARMLESS_BYTES, require_room
from .naming import find_matrices, is_matrix_name
from .variable import Variable, dimensions, shown

# Rows cost memory even when empty, and no real equation has this many for each stored entry.
_MOST_ROWS_AN_ENTRY = 16


def load(path: PathLike) -> Problem:
    """Read a problem from a file or a folder. Not collective.

    The format is told by content: MATLAB v5 to v7.3, Octave text, ``.npz``, HDF5, or a folder of Matrix Market,
    ``.npy``, SciPy sparse ``.npz`` or PETSc binary matrices. The matrices are named ``A1 B11 B12 A2 B21 B22``, or
    ``A1 B1 C1 A2 B2 C2``, or are a k × (k+1) cell array ``A``, or are ``A`` and ``B``. Other variables are not read.

    Under several ranks, sparse matrices in HDF5 and PETSc files come back as ``LazyRows``, so that each rank reads
    only the rows it works on. The file must then stay in place until the solve.

    Raises
    ------
    InputError
        If the file is missing, damaged, ambiguous or incomplete.
    """
    location = as_path(path)
    with open_variables(location, is_matrix_name, lazy=several_ranks()) as variables:
        kind = marked_kind(variables)
        if kind not in ("", "problem"):
            raise InputError(f"it holds a saved {shown(kind)}, not a problem; read results with load_result")
        rows = find_matrices(variables)
        for row in rows:
            _require_sound_sizes(row)
        require_room(sum(8 * variable.entries for row in rows for variable in row if not variable.lazy))
        # Column by column, which is the order within a cell array.
        columns = [[_matrix(variable) for variable in column] for column in zip(*rows, strict=True)]
        problem = Problem(zip(*columns, strict=True), source=str(location))
        _ = problem.equations  # Under several ranks, a fault would otherwise wait for the first use.
        return problem


def _require_sound_sizes(row: list[Variable]) -> None:
    """Judge an equation by its headers, in the file's own names, before anything is read."""
    shapes = [variable.shape for variable in row]
    usual = row[shapes.index(max(shapes, key=shapes.count))]
    for variable in row:
        if variable.shape != usual.shape:
            raise InputError(
                f"{variable.label} is {dimensions(variable.shape)}, but {usual.label} is {dimensions(usual.shape)}; "
                "the matrices of one equation must have the same shape"
            )
    (m, n), entries = usual.shape, sum(variable.entries for variable in row)
    if not m >= n >= 1:
        raise InputError(
            f"{usual.label} is {m} × {n}; the matrices must be square or tall (m ≥ n ≥ 1)"
            + ", so these may be transposed" * (m > 0 and n > 0)
        )
    if 8 * m > HARMLESS_BYTES and m > _MOST_ROWS_AN_ENTRY * entries:
        raise InputError(
            f"{usual.label} claims to be {m} × {n}, but its whole equation stores only {entries:,} entries; "
            "the sizes in the headers must be wrong"
        )


def _matrix(variable: Variable) -> Any:
    matrix = variable.value()
    if variable.lazy:
        return matrix
    if not np.isfinite(matrix.data if sp.issparse(matrix) else matrix).all():
        raise InputError(f"{variable.label} holds NaN or infinite entries; every entry must be finite")
    if sp.issparse(matrix):
        require_room(8 * matrix.shape[0] + 24 * matrix.nnz)
        return matrix.tocsr()
    return matrix
