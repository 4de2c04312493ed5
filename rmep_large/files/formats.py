"""Tells the formats apart by content, and opens a file or folder as a list of variables."""

import os
import stat
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from itertools import islice
from pathlib import Path
from typing import BinaryIO

import numpy as np

from ..errors import InputError
from . import mat5, matrix_market, npz, octave_text, petsc_binary
from .contents import FORMAT_VERSION, KIND, VERSION
from .text import Text
from .variable import NUMBERS, TEXT, UNREAD, Variable, Wanted, about, damaged, examined, listed

_HDF5_MAGIC = b"\x89HDF\r\n\x1a\n"
_MAT5_MARKS = (b"\x00\x01IM", b"\x01\x00MI")
# How far into a text file its first header may be.
_LEADING_LINES = 1000
_FORMATS = (
    "MATLAB v5 to v7.3, Octave text, .npz, HDF5, or a folder of Matrix Market, .npy, SciPy sparse .npz or PETSc "
    "binary matrices"
)
_UNREADABLE = {
    b"Octave-1-": "it is in Octave's own binary format; save it again with save -v7",
    b"BZh": "it is compressed by bzip2; unpack it first",
    b"\xfd7zXZ": "it is compressed by xz; unpack it first",
    b"version https://git-lfs": "it is only a Git LFS pointer; fetch the file with git lfs pull",
    **{
        bytes([0x80, protocol]): "it is a pickle, which is never loaded; use rmep_large.save"
        for protocol in (2, 3, 4, 5)
    },
}


@contextmanager
def open_variables(path: Path, wanted: Wanted, *, lazy: bool = False) -> Iterator[list[Variable]]:
    """The variables of a file or folder, readable inside the block. Errors there name the file and its variables."""
    found: list[Variable] = []
    # Damaged data may be any bit pattern; the checks that follow, not NumPy's warnings, report it.
    with about(path), ExitStack() as stack, np.errstate(all="ignore"):
        try:
            scan = _folder if path.is_dir() else _file
            found.extend(scan(path, lambda name: name in (KIND, VERSION) or wanted(name), lazy, stack))
            _require_known_version(found)
            yield found
        except InputError as error:
            names = listed(v.origin or v.name for v in found if v.name not in ("", KIND, VERSION) or v.origin)
            raise InputError(f"{error}. Names found: {names or 'none'}") from None


def marked_kind(variables: list[Variable]) -> str:
    """What this package says it wrote into the file; empty if it did not write it."""
    return next((variable.value() for variable in variables if variable.name == KIND and variable.kind == TEXT), "")


def _require_known_version(variables: list[Variable]) -> None:
    for variable in variables:
        if variable.name == VERSION:
            is_number = variable.kind == NUMBERS and set(variable.shape) <= {1}
            version = np.ravel(variable.value())[0] if is_number else None
            if not isinstance(version, np.integer | np.floating) or not version >= 1:
                raise damaged("its format version is not a positive number")
            if version > FORMAT_VERSION:
                raise InputError(
                    f"it has format version {version:g}, newer than the {FORMAT_VERSION} that this release reads; "
                    "upgrade rmep_large"
                )
            if not marked_kind(variables):
                raise damaged(f"its last variable, {KIND}, is missing")


def _file(path: Path, wanted: Wanted, lazy: bool, stack: ExitStack) -> Iterator[Variable]:
    """A file with a single matrix gives one variable with no name."""
    if not path.exists():
        raise InputError("there is no such file or folder; check the path")
    if not stat.S_ISREG(path.stat().st_mode):  # Opening a pipe would wait for ever.
        raise InputError("it is not a regular file; copy its contents into one")
    file = stack.enter_context(open(path, "rb"))  # noqa: SIM115
    head, lazy_path = file.read(mat5.HEADER_BYTES), path if lazy else None
    if not head:
        raise damaged("it is empty")
    if head.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return npz.variables(file, wanted)
    if head.startswith(b"\x93NUMPY"):
        return iter([npz.lone_array(file)])
    if petsc_binary.index_type(head):
        return iter([petsc_binary.matrix(file, lazy_path)])
    if head[-4:] in _MAT5_MARKS and not head.startswith(_HDF5_MAGIC):
        return mat5.variables(file, wanted)
    if _is_hdf5(file):
        from . import hdf5, hdf5_access

        root = stack.enter_context(hdf5_access.opened(file))
        return hdf5.variables(root, wanted, matlab=head.startswith(b"MATLAB"), lazy_path=lazy_path)
    if head.startswith(b"MATLAB "):
        raise damaged("it starts like a MAT file, but does not go on like one")
    for magic, fault in _UNREADABLE.items():
        if head.startswith(magic):
            raise InputError(fault)
    return _text_file(Text(file), wanted)


def _is_hdf5(file: BinaryIO) -> bool:
    """HDF5 starts at 0, or after a block of 512, 1024, … bytes that belongs to the writer."""
    size = file.seek(0, os.SEEK_END)
    for offset in (0, *(2**power for power in range(9, size.bit_length()))):
        file.seek(offset)
        if file.read(len(_HDF5_MAGIC)) == _HDF5_MAGIC:
            return True
    return False


def _text_file(text: Text, wanted: Wanted) -> Iterator[Variable]:
    for _, line in islice(text.lines(), _LEADING_LINES):
        if line.strip().lstrip("%").lstrip().lower().startswith(matrix_market.BANNER):
            return iter([matrix_market.matrix(text)])
        keyword = octave_text.KEYWORD.match(line)
        if keyword and keyword[1].lower() == "type":
            return octave_text.variables(text, wanted)
    raise InputError(f"its content is in none of the formats that can be read: {_FORMATS}")


def _folder(path: Path, wanted: Wanted, lazy: bool, stack: ExitStack) -> Iterator[Variable]:
    """Each file is the variable that its name spells up to the first dot."""
    for member in sorted(path.iterdir()):
        name = member.name.partition(".")[0]
        # PETSc writes a file of options beside each matrix.
        if name and member.suffix.lower() != ".info":
            variable = examined(name, wanted, partial(_lone_matrix, member, lazy, stack))
            yield replace(variable, name=name, origin=member.name)


def _lone_matrix(path: Path, lazy: bool, stack: ExitStack) -> Variable:
    try:
        found = list(islice(_file(path, lambda _: False, lazy, stack), 2))
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}") from None
    if len(found) != 1 or found[0].kind == UNREAD:
        raise InputError("it holds named variables; a folder takes Matrix Market, .npy, sparse .npz and PETSc files")
    return found[0]
