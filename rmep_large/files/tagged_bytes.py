"""The tagged runs of bytes, plain or compressed, that a MAT file of versions 5 to 7 is made of."""

import struct
import zlib
from dataclasses import dataclass
from typing import Any, BinaryIO

import numpy as np

from ..arrays import Array
from .limits import DEFLATE_RATIO, require_room, require_stored
from .variable import damaged

_STORED_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
# No name or list of dimensions is longer.
_LONGEST_FIELD = 2**12
# Data is inflated this much at a time.
_STEP_BYTES = 2**20


class Source:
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


class Inflated(Source):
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
class Element:
    """A tagged run of bytes. ``end`` includes its padding."""

    source: Source
    code: int
    start: int
    length: int
    end: int

    def next(self) -> "Element":
        return element_at(self.source, self.end)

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


def element_at(source: Source, offset: int) -> Element:
    tag = source.read(offset, 4)
    (code,) = struct.unpack(source.order + "I", tag)
    if code >> 16:  # Up to four bytes share one word with their tag.
        require_stored(code >> 16, 4)
        return Element(source, code & 0xFFFF, offset + 4, code >> 16, offset + 8)
    (length,) = struct.unpack(source.order + "I", source.read(offset + 4, 4))
    require_stored(length, source.capacity - offset - 8)
    return Element(source, code, offset + 8, length, offset + 8 + length + -length % 8)
