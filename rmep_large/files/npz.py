"""NumPy's ``.npy`` and ``.npz`` files, and SciPy's sparse ``.npz``. Nothing is ever unpickled."""

import io
import os
import warnings
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import partial
from typing import IO, Any, BinaryIO

import numpy as np
from numpy.lib import format as npy

from ..errors import InputError
from .limits import DEFLATE_RATIO, count_of, require_room
from .sparse_parts import PARTS, sparse_variable
from .variable import NUMBERS, TEXT, Variable, Wanted, damaged, dimensions, examined, faulty, shown

# NumPy reads a header of any claimed length before it refuses those over 10,000 bytes.
_LONGEST_HEADER = 2**14
_STEP_BYTES = 2**22
_PICKLED = (
    "it is a pickled Python object, which is never loaded. np.savez pickles sparse matrices and ragged lists; "
    "use rmep_large.save"
)


def variables(file: BinaryIO, wanted: Wanted) -> Iterator[Variable]:
    """The arrays of an archive; for a file from ``scipy.sparse.save_npz``, one matrix with no name."""
    size = file.seek(0, os.SEEK_END)
    with _zip_errors():
        archive = zipfile.ZipFile(file)
    members = [(member.filename.removesuffix(".npy"), member) for member in archive.infolist()]
    groups: dict[str, dict[str, zipfile.ZipInfo]] = {}
    for path, member in members:
        name, _, part = path.rpartition("/")
        if part in PARTS:
            groups.setdefault(name, {})[part] = member

    def sparse(name: str) -> Variable:
        return sparse_variable(name, {part: _member(archive, size, part, at) for part, at in groups[name].items()})

    if {"format", "shape", "data"} <= groups.get("", {}).keys() and not any(wanted(path) for path, _ in members):
        yield sparse("")
        return
    for name, member in members:
        if "/" not in name or name.rpartition("/")[0] not in groups:
            yield examined(name, wanted, partial(_member, archive, size, name, member))
    for name in filter(None, groups):
        yield examined(name, wanted, partial(sparse, name))


def lone_array(file: BinaryIO) -> Variable:
    """The array of a ``.npy`` file."""

    def rewound() -> AbstractContextManager[IO[bytes]]:
        file.seek(0)
        return nullcontext(file)

    return _array("", rewound, file.seek(0, os.SEEK_END))


@contextmanager
def _zip_errors() -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, ValueError, OverflowError) as error:
        raise damaged(f"as a zip archive: {shown(str(error), 80) or 'it ends early'}") from None


def _member(archive: zipfile.ZipFile, archive_bytes: int, name: str, member: zipfile.ZipInfo) -> Variable:
    ratio = {zipfile.ZIP_STORED: 1, zipfile.ZIP_DEFLATED: DEFLATE_RATIO}.get(member.compress_type)
    if ratio is None or member.flag_bits & 1:
        raise InputError("it is encrypted, or not compressed by deflate; save it with np.savez or np.savez_compressed")
    if member.file_size > ratio * min(member.compress_size, archive_bytes):
        raise damaged(f"the archive claims {member.file_size:,} bytes that it cannot hold")

    @contextmanager
    def opened() -> Iterator[IO[bytes]]:
        with _zip_errors(), archive.open(member) as stream:
            yield stream

    return _array(name, opened, member.file_size)


def _array(name: str, opened: Callable[[], AbstractContextManager[IO[bytes]]], size: int) -> Variable:
    with opened() as stream:
        head = io.BytesIO(stream.read(_LONGEST_HEADER))
    shape, fortran, dtype = _header(head)
    if dtype.hasobject:
        return faulty(name, _PICKLED)
    is_text = dtype.kind in "SU" and shape == ()
    if dtype.kind not in "biufc" and not is_text:
        return Variable(name, f"an array of type {shown(str(dtype))}")
    count = count_of(shape)

    def read() -> Any:
        stored = size - head.tell()
        if count * dtype.itemsize != stored:
            raise damaged(f"its header claims {dimensions(shape)} entries of {dtype}, but {stored:,} bytes follow")
        require_room(stored)
        data = bytearray()  # It grows with what is there, not with what is claimed.
        with opened() as stream:
            stream.read(head.tell())
            while len(data) < stored and (piece := stream.read(min(_STEP_BYTES, stored - len(data)))):
                data += piece
        if len(data) < stored:
            raise damaged("its data ends early")
        if is_text:
            encoding = "utf-8" if dtype.kind == "S" else "utf-32-be" if dtype.str[0] == ">" else "utf-32-le"
            return data.decode(encoding, "replace").rstrip("\0")
        return np.frombuffer(data, dtype).reshape(shape, order="F" if fortran else "C")

    return Variable(name, TEXT if is_text else NUMBERS, shape, count, read)


def _header(head: io.BytesIO) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            major, _ = npy.read_magic(head)
            shape, fortran, dtype = (npy.read_array_header_1_0 if major == 1 else npy.read_array_header_2_0)(head)
    except Exception:  # NumPy parses the header as a Python literal, which can fail in many ways.
        raise damaged("its .npy header cannot be parsed") from None
    return tuple(map(int, shape)), fortran, dtype
