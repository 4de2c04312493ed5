"""MAT files of versions 5 to 7. Version 7 is written, which MATLAB, Octave and SciPy all read.

SciPy writes them but does not read them: one wrong type code ends the process in ``loadmat`` (1.17), by SIGSEGV.
"""

import math
import os
import struct
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import scipy.sparse as sp

from ..arrays import Array
from ..errors import InputError
from .contents import ONE_DIMENSIONAL, Contents, joined, storable
from .limits import DEFLATE_RATIO, count_of, require_room, require_stored
from .sparse_parts import compressed
from .streams import SparseStream
from .variable import CELL, NUMBERS, TEXT, UNREAD, Request, Variable, Wanted, damaged, dimensions

_HEADER_BYTES = 128
_INDICES, _MATRIX, _COMPRESSED = 5, 14, 15
_STORED_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
_ENCODINGS = {1: "latin-1", 2: "latin-1", 4: "utf-16", 16: "utf-8", 17: "utf-16", 18: "utf-32"}
_CELL, _CHARACTERS, _SPARSE, _OPAQUE = 1, 4, 5, 17
_NUMERIC_CLASSES = dict(enumerate(("f8", "f4", "i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8"), 6))
_OTHER_CLASSES = {2: "a struct", 16: "a function handle"}
_COMPLEX_FLAG, _LOGICAL_FLAG = 0x800, 0x200
# No name or list of dimensions is longer.
_LONGEST_FIELD = 2**12
# Data is inflated this much at a time.
_STEP_BYTES = 2**20
# MATLAB reads no variable of 2 GiB or more from this format; the margin is for the variable's header.
_VARIABLE_LIMIT = 2**31 - 2**10
# Compression adds a checksum, but runs at some 30 MB/s: too slow for larger variables.
_COMPRESSED_UP_TO = 2**25


def variables(request: Request) -> Iterator[Variable]:
    file, wanted = request.file, request.wanted
    size = file.seek(0, os.SEEK_END)
    require_stored(_HEADER_BYTES, size)
    file.seek(_HEADER_BYTES - 2)
    order = "<" if file.read(2) == b"IM" else ">"
    whole, offset = _Source(file, order, 0, size), _HEADER_BYTES
    while offset < size:
        element = _element(whole, offset)
        if element.code == _COMPRESSED:
            variable = _variable(_element(_Inflated(file, order, element.start, element.length), 0), wanted)
            offset = element.start + element.length
        else:
            variable, offset = _variable(element, wanted), element.end
        if variable.name:  # MATLAB keeps the contents of objects in a last variable with no name.
            yield variable


class _Source:
    """Bytes of the file, by offset."""

    def __init__(self, file: BinaryIO, order: str, start: int, length: int) -> None:
        self.file, self.order, self.start, self.length = file, order, start, length
        self.capacity = length

    def read(self, offset: int, count: int) -> bytearray:
        require_stored(count, self.capacity - offset)
        require_room(count)
        return self._fetch(offset, count)

    def _fetch(self, offset: int, count: int) -> bytearray:
        data = bytearray(count)
        self.file.seek(self.start + offset)
        require_stored(count, self.file.readinto(data))  # type: ignore[attr-defined]
        return data

    def verify(self, end: int) -> None:
        """Test the checksum of a variable that ends at ``end``, if there is one."""


class _Inflated(_Source):
    """Bytes of a compressed variable. Only those asked for are kept."""

    def __init__(self, file: BinaryIO, order: str, start: int, length: int) -> None:
        super().__init__(file, order, start, length)
        self.capacity = length * DEFLATE_RATIO
        self._inflater: Any = None
        self._consumed = self._produced = 0

    def _fetch(self, offset: int, count: int) -> bytearray:
        if self._inflater is None or offset < self._produced:
            self._inflater, self._consumed, self._produced = zlib.decompressobj(), 0, 0
        data = bytearray()
        while len(data) < count:
            skipping = self._produced < offset
            piece = self._inflate((offset if skipping else offset + count) - self._produced)
            if not piece:
                raise damaged("compressed data ends early")
            if not skipping:
                data += piece
        return data

    def verify(self, end: int) -> None:
        while self._inflate(_STEP_BYTES):
            if self._produced > end + _STEP_BYTES:
                raise damaged("compressed data runs on past its variable")

    def _inflate(self, most: int) -> bytes:
        """The next bytes; none only at the end of the stream."""
        while not self._inflater.eof:
            feed = self._inflater.unconsumed_tail
            if not feed:
                feed = super()._fetch(self._consumed, min(self.length - self._consumed, max(512, min(most, 2**16))))
                self._consumed += len(feed)
            try:
                piece = self._inflater.decompress(feed, min(most, _STEP_BYTES))
            except zlib.error as error:
                raise damaged(f"compressed data is corrupt: {str(error).rpartition(': ')[2]}") from None
            self._produced += len(piece)
            if piece:
                return piece
            if not feed:
                raise damaged("compressed data ends early")
        return b""


@dataclass(frozen=True)
class _Element:
    """A tagged run of bytes. ``end`` includes its padding."""

    source: _Source
    code: int
    start: int
    length: int
    end: int

    def next(self) -> "_Element":
        return _element(self.source, self.end)

    def field(self) -> bytearray:
        require_stored(self.length, _LONGEST_FIELD)
        return self.source.read(self.start, self.length)

    def integers(self, letter: str) -> tuple[int, ...]:
        return struct.unpack_from(f"{self.source.order}{self.length // 4}{letter}", self.field())

    def numbers(self, count: int, *, spare: bool = False) -> Array:
        """``count`` numbers, which must fill the element unless it may have spare room."""
        if self.code not in _STORED_TYPES:
            raise damaged(f"numbers have the unknown type {self.code}")
        dtype = np.dtype(self.source.order + _STORED_TYPES[self.code])
        needed = count * dtype.itemsize
        if not 0 <= needed <= self.length or (needed < self.length and not spare):
            raise damaged(f"a header claims {count:,} numbers, but {self.length // dtype.itemsize:,} follow")
        return np.frombuffer(self.source.read(self.start, needed), dtype)


def _element(source: _Source, offset: int) -> _Element:
    tag = source.read(offset, 4)
    (code,) = struct.unpack(source.order + "I", tag)
    if code >> 16:  # Up to four bytes share one word with their tag.
        require_stored(code >> 16, 4)
        return _Element(source, code & 0xFFFF, offset + 4, code >> 16, offset + 8)
    (length,) = struct.unpack(source.order + "I", source.read(offset + 4, 4))
    require_stored(length, source.capacity - offset - 8)
    return _Element(source, code, offset + 8, length, offset + 8 + length + -length % 8)


def _variable(matrix: _Element, wanted: Wanted | None) -> Variable:
    """A variable of the file, or with ``wanted=None`` an entry of a cell array."""
    if matrix.code != _MATRIX:
        raise damaged("a variable does not start where one should")
    if matrix.length == 0:
        return Variable("", NUMBERS, (0, 0), 0, lambda: np.empty((0, 0)))
    first = _element(matrix.source, matrix.start)
    if first.length != 8:
        raise damaged("a variable has no class")
    flags = first.integers("I")[0]
    kind, last, shape = flags & 0xFF, first.next(), ()
    if kind != _OPAQUE:
        shape, last = last.integers("i"), last.next()  # type: ignore[assignment]
    name = last.field().decode(errors="replace")
    if wanted is not None and not wanted(name):
        return Variable(name, UNREAD)
    if kind not in (_CELL, _CHARACTERS, _SPARSE, *_NUMERIC_CLASSES):
        return Variable(name, _OTHER_CLASSES.get(kind, "an object"))
    entries = count_of(shape)
    if flags & _LOGICAL_FLAG and kind in _NUMERIC_CLASSES and last.next().code == _INDICES:
        kind = _SPARSE  # Octave calls a sparse logical matrix dense.
    if kind == _SPARSE:
        entries = last.next().length // 4

    def read() -> Any:
        reader = {_CELL: _cells, _CHARACTERS: _text, _SPARSE: _sparse}.get(kind, _dense)
        value = reader(last, shape, flags)
        if wanted is not None:
            matrix.source.verify(matrix.end)
        return value

    return Variable(name, {_CELL: CELL, _CHARACTERS: TEXT}.get(kind, NUMBERS), shape, entries, read)


def _cells(last: _Element, shape: tuple[int, ...], flags: int) -> list[Variable]:
    cells = []
    for _ in range(math.prod(shape)):
        last = last.next()
        cells.append(_variable(last, None))
    return cells


def _text(last: _Element, shape: tuple[int, ...], flags: int) -> str:
    element = last.next()
    encoding = _ENCODINGS.get(element.code)
    if encoding is None:
        raise damaged(f"text has the unknown type {element.code}")
    if encoding in ("utf-16", "utf-32"):
        encoding += "-le" if element.source.order == "<" else "-be"
    return element.source.read(element.start, element.length).decode(encoding, "replace")


def _values(real: _Element, count: int, flags: int, dtype: Any, *, spare: bool = False) -> Array:
    """MATLAB stores numbers in the smallest type that holds them, and imaginary parts after real ones."""
    parts = real.numbers(count, spare=spare)
    require_room(16 * count)
    if not flags & _COMPLEX_FLAG:
        if parts.dtype.kind == "f" and np.dtype(dtype).kind in "iu":
            raise damaged("an integer array holds fractions")
        return parts.astype(dtype, copy=False)
    values = parts.astype(np.complex64 if dtype == "f4" else complex)
    values.imag = real.next().numbers(count, spare=spare)
    return values


def _dense(last: _Element, shape: tuple[int, ...], flags: int) -> Array:
    dtype = bool if flags & _LOGICAL_FLAG else _NUMERIC_CLASSES[flags & 0xFF]
    return _values(last.next(), math.prod(shape), flags, dtype).reshape(shape, order="F")


def _sparse(last: _Element, shape: tuple[int, ...], flags: int) -> Any:
    if len(shape) != 2:
        raise damaged(f"a sparse matrix claims the size {dimensions(shape)}")
    index_element = last.next()
    indices = index_element.numbers(index_element.length // 4)
    pointer_element = index_element.next()
    pointers = pointer_element.numbers(shape[1] + 1)
    if pointers.dtype.kind == "f":
        raise damaged("the offsets of a sparse matrix are not integers")
    data, nnz = pointer_element.next(), int(pointers[-1])
    if flags & _LOGICAL_FLAG and data.length < 8 * nnz:  # MATLAB tags these bytes as doubles.
        data = _Element(data.source, 2, data.start, data.length, data.end)
    return compressed(_values(data, nnz, flags, float, spare=True), indices, pointers, shape, by_rows=False)


def write(path: Path, contents: Contents) -> None:
    from scipy.io import savemat

    for name, value in contents.items():
        _require_fit(name, value)
    flat = " ".join(name for name, value in contents.items() if len(getattr(value, "shape", ())) == 1)
    with open(path, "wb") as file:
        # One variable at a time, so that at most one stream is held whole. SciPy appends after the first.
        for name, value in {**({ONE_DIMENSIONAL: flat} if flat else {}), **contents}.items():
            whole = storable(value) if isinstance(value, str) else joined(value)
            _require_fit(name, whole)
            savemat(file, {name: whole}, oned_as="column", do_compression=_size(whole) <= _COMPRESSED_UP_TO)


def _size(value: Any) -> int:
    if isinstance(value, SparseStream) or sp.issparse(value):
        return int(value.nnz) * (value.dtype.itemsize + 4) + 4 * int(value.shape[1])
    return math.prod(getattr(value, "shape", ())) * np.dtype(getattr(value, "dtype", float)).itemsize


def _require_fit(name: str, value: Any) -> None:
    if _size(value) > _VARIABLE_LIMIT or max(getattr(value, "shape", ()), default=0) >= 2**31:
        raise InputError(f"{name} is too large for a .mat file, which holds at most 2 GiB a variable; save to .h5")
