"""Writing named arrays to a file, atomically, from one rank or from many."""

from collections.abc import Callable, Collection
from importlib import import_module
from pathlib import Path

from ..errors import InputError
from ..parallel.ranks import Ranks
from .atomic import PathLike, as_path, atomic_path
from .contents import Contents
from .tall import DenseStream, SparseStream

# Each suffix with the module that writes it, which is imported only when needed.
WRITERS = {".h5": "hdf5_writer", ".hdf5": "hdf5_writer", ".npz": "npz_writer", ".mat": "mat_writer"}


def suffix_of(path: PathLike, allowed: Collection[str], what: str) -> str:
    """The suffix that chooses the format of a file to be written, in lower case."""
    suffix = as_path(path).suffix.lower()
    if suffix not in allowed:
        *most, last = allowed
        raise InputError(f"cannot write {as_path(path)}: the name of {what} must end in {', '.join(most)} or {last}")
    return suffix


def write_named(path: PathLike, contents: Contents, suffix: str, ranks: Ranks | None = None) -> None:
    """Write ``contents`` in the format of ``suffix``. Collective on ``ranks``, whose first rank writes.

    All ranks pass the same streams in the same order; the other values are taken from the first. When the call
    returns on any rank, the file is complete.
    """
    write: Callable[[Path, Contents], None] = import_module(f".{WRITERS[suffix]}", __package__).write
    ranks = ranks or Ranks()
    with ranks.together():
        if ranks.rank == 0:
            with atomic_path(path) as temporary:
                write(temporary, contents)
        else:
            for value in contents.values():
                for _ in value.pieces if isinstance(value, DenseStream | SparseStream) else ():
                    pass
