"""NumPy's ``.npy`` and ``.npz`` files, and SciPy's sparse ``.npz``. Nothing is ever unpickled.

NumPy reads each array once its header fits the file. A sparse ``A1`` is written as ``A1/data``, ``A1/indices``, …
"""

import io
import os
import warnings
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import partial
from pathlib import Path
from typing import IO, Any, BinaryIO

import numpy as np
import scipy.sparse as sp
from numpy.lib import format as npy

from ..errors import InputError
from .contents import Contents, joined, storable
from .limits import DEFLATE_RATIO, count_of, require_room
from .sparse_parts import PARTS, sparse_variable
from .streams import DenseStream, SparseStream
from .variable import NUMBERS, TEXT, WORKBOOK, Request, Variable, Wanted, damaged, dimensions, examined, faulty, shown

# NumPy reads a header of any claimed length before it refuses those over 10,000 bytes.
_LONGEST_HEADER = 2**14
_PICKLED = (
    "it is a pickled Python object, which is never loaded. np.savez pickles sparse matrices and ragged lists; "
    "use rmep_large.save"
)


def variables(request: Request) -> Iterator[Variable]:
    if request.head.startswith(npy.MAGIC_PREFIX):
        return iter([_lone_array(request.file)])
    return _archived(request.file, request.wanted)


def _archived(file: BinaryIO, wanted: Wanted) -> Iterator[Variable]:
    """The arrays of an archive; for a file from ``scipy.sparse.save_npz``, one matrix with no name."""
    size = file.seek(0, os.SEEK_END)
    with _zip_errors():
        archive = zipfile.ZipFile(file)
    if {"[Content_Types].xml", "META-INF/manifest.xml"} & set(archive.namelist()) and not any(
        name.endswith(".npy") for name in archive.namelist()
    ):
        raise InputError(WORKBOOK)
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


def _lone_array(file: BinaryIO) -> Variable:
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
    shape, dtype = _header(head)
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
        with opened() as stream, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # That Python 2 wrote the header.
            try:
                array = npy.read_array(stream, allow_pickle=False)
            except (ValueError, TypeError) as error:
                raise damaged(f"as .npy: {shown(str(error), 80)}") from None
        if not is_text:
            return array
        encoding = "utf-8" if dtype.kind == "S" else "utf-32-be" if dtype.str[0] == ">" else "utf-32-le"
        return array.tobytes().decode(encoding, "replace").rstrip("\0")

    return Variable(name, TEXT if is_text else NUMBERS, shape, count, read)


def _header(head: io.BytesIO) -> tuple[tuple[int, ...], np.dtype[Any]]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            major, _ = npy.read_magic(head)
            shape, _, dtype = (npy.read_array_header_1_0 if major == 1 else npy.read_array_header_2_0)(head)
    except Exception:  # NumPy parses the header as a Python literal, which can fail in many ways.
        raise damaged("its .npy header cannot be parsed") from None
    return tuple(map(int, shape)), dtype


def write(path: Path, contents: Contents) -> None:
    with zipfile.ZipFile(path, "w") as archive:
        for name, value in contents.items():
            if isinstance(value, SparseStream) or sp.issparse(value):
                _write_sparse(archive, name, joined(value))
            else:
                _write_dense(archive, name, value)


def _write_sparse(archive: zipfile.ZipFile, name: str, matrix: sp.csr_matrix) -> None:
    for part in ("format", "shape", "indptr", "indices", "data"):
        _write_dense(archive, f"{name}/{part}", getattr(matrix, part))


def _write_dense(archive: zipfile.ZipFile, name: str, value: Any) -> None:
    with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
        if isinstance(value, DenseStream):
            shape = tuple(int(length) for length in value.shape)
            header = {"descr": npy.dtype_to_descr(value.dtype), "fortran_order": False, "shape": shape}
            npy.write_array_header_1_0(member, header)
            for piece in value.pieces:
                member.write(piece.tobytes())
        else:
            npy.write_array(
                member, np.asarray(storable(value) if isinstance(value, str) else value), allow_pickle=False
            )
