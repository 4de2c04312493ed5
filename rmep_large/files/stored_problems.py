"""The public calls that read a problem, and that write one under the paper's names."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from ..core.matrices import LazyRows, Matrix, is_real, read_rows, stored_entries
from ..core.problem import Problem, named_matrices, require_problem
from ..core.results import Minimum, Spectrum
from ..errors import InputError
from ..linalg.petsc_matrix import PetscMatrix
from ..parallel.memory import require_memory
from ..parallel.ranks import Ranks
from .assembly import read_problem
from .atomic import PathLike, as_path
from .contents import Value, marked
from .formats import WRITERS, suffix_of, write_contents
from .streams import SparseStream, rows_in_piece, sparse_stream

_SOURCE = "rmep_source"


def load(
    path: PathLike | Sequence[PathLike],
    *paths: PathLike,
    matrices: str | Sequence[str] | Sequence[Sequence[str]] | None = None,
    symmetric: bool = False,
) -> Problem:
    """Read a problem from a file, a folder, or one file a matrix. Not collective.

    The format is told by content: MATLAB v4 to v7.3, Octave text, ``.npz``, ``.npy``, HDF5, Matrix Market,
    Harwell–Boeing, PETSc binary, or a CSV or text table. The matrices are named ``A1 B11 B12 A2 B21 B22``, or
    ``A1 B1 C1 A2 B2 C2``, or are a k × (k+1) cell array ``A``, or are ``A`` and ``B``, or ``K`` and ``M``. A matrix
    alone is the ordinary eigenproblem A x = λ x. The data of other variables is not read.

    Under several ranks, sparse matrices in HDF5 and PETSc files come back as ``LazyRows``, so that each rank reads
    only the rows it works on. The file must then stay in place until the solve.

    Parameters
    ----------
    path, *paths
        A file or folder; or the file of each matrix, equation by equation, singly or as a list.
    matrices
        The names of the matrices, equation by equation: ``["model.stiffness", "model.mass"]``, or one string with
        commas. With several files, one name for each.
    symmetric
        The files hold one triangle of each matrix, and the other is its mirror image.

    Raises
    ------
    InputError
        If a file is missing, damaged, ambiguous or incomplete.

    Warns
    -----
    UserWarning
        If the files could have meant something else: they hold further matrices of the same shape, or one triangle.
    """
    first = list(path) if isinstance(path, list | tuple) and path else [path]
    problem, notes = read_problem([*first, *paths], matrices, symmetric)
    for note in notes:
        warnings.warn(note, stacklevel=2)
    return problem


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
