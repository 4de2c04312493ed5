"""Reading a problem from a file or folder, and writing one under the paper's names."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

from ..core.matrices import LazyRows, Matrix, is_real, read_rows, stored_entries
from ..core.problem import Problem, named_matrices, require_problem
from ..core.results import Minimum, Spectrum
from ..errors import InputError
from ..linalg.petsc_matrix import PetscMatrix
from ..parallel.launch import several_ranks
from ..parallel.memory import require_memory
from ..parallel.ranks import Ranks
from .atomic import PathLike, as_path
from .contents import Value, marked
from .formats import WRITERS, marked_kind, open_variables, suffix_of, write_contents
from .limits import HARMLESS_BYTES, require_room
from .naming import find_matrices, is_matrix_name
from .streams import SparseStream, rows_in_piece, sparse_stream
from .variable import Variable, dimensions, shown

_SOURCE = "rmep_source"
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


def save(path: PathLike, problem: Problem | Spectrum | Minimum, *, comm: Any = None) -> None:
    """Write a problem to ``.h5``, ``.npz`` or ``.mat``, atomically. A result is passed to its own ``save``.

    Not collective, and safe if every rank calls it, unless a matrix is a ``PETSc.Mat`` spread over ranks. Then it
    is collective on ``comm``, the matrix's communicator; None means all ranks.

    To ``.h5``, a ``LazyRows`` or a spread matrix goes a piece at a time. The other formats need each matrix whole on
    one rank.

    Raises
    ------
    InputError
        If the file cannot be written, or a matrix is a ``LinearOperator``, which has no entries to store.
    """
    as_path(path)
    if isinstance(problem, Spectrum | Minimum):
        problem.save(path)
        return
    require_problem(problem)
    is_spread = any(isinstance(matrix, PetscMatrix) and matrix.owners > 1 for _, matrix in named_matrices(problem))
    ranks = Ranks.of(comm) if is_spread else Ranks()
    with ranks.together():
        suffix = suffix_of(path, WRITERS, "a problem file")
        contents = {name: _storable(matrix, name, ranks) for name, matrix in named_matrices(problem)}
        if not WRITERS[suffix].in_pieces:
            streams = [value for value in contents.values() if isinstance(value, SparseStream)]
            # The pieces, the whole matrix and the writer's copy.
            needed = max((3 * stream.nnz * (stream.dtype.itemsize + 4) for stream in streams), default=0)
            require_memory(needed * (ranks.rank == 0), f"writing {as_path(path)}", "Save to .h5, which goes in pieces")
        write_contents(path, marked(contents | {_SOURCE: problem.source}, "problem"), suffix, ranks)


def _storable(matrix: Matrix, name: str, ranks: Ranks) -> Value:
    if isinstance(matrix, LinearOperator):
        raise InputError(
            f"{name} is a LinearOperator, which has no entries to save; give it as a sparse matrix, or if it is "
            f"small as {name} @ np.eye({matrix.shape[1]})"
        )
    if isinstance(matrix, LazyRows):
        m, nnz = matrix.shape[0], stored_entries(matrix)
        step = rows_in_piece(m, nnz)
        starts = range(0, m if ranks.rank == 0 else 0, step)
        pieces = (read_rows(matrix, range(start, min(start + step, m)), name) for start in starts)
        return SparseStream(matrix.shape, np.dtype(float if is_real(matrix) else complex), nnz, pieces)
    if not isinstance(matrix, PetscMatrix):
        return matrix
    if matrix.owners == 1:
        return matrix.local
    if matrix.owners != ranks.size:
        raise InputError(
            f"{name} is spread over {matrix.owners} ranks, not {ranks.size}; pass its communicator as comm"
        )
    return sparse_stream(matrix.local, matrix.rows, matrix.shape[0], name, ranks)
