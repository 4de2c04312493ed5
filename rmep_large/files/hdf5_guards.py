"""Checks for the kinds of damage that the HDF5 library does not survive. Older layouts have no checksums."""

import math
import os
import zlib
from typing import Any, BinaryIO

from h5py import h5t, h5z

from .limits import DEFLATE_RATIO, require_stored
from .variable import damaged

_HEAP_MAGIC, _HEAP_HEADER = b"GCOL\x01", 16
_CHECKSUM_BYTES = 4
# A chunk that could unpack to more than this is tried first, at the price of unpacking it twice.
_TRUSTED_BYTES = 2**28
_STEP_BYTES = 2**20


class WatchedFile:
    """Checks each heap of strings as HDF5 fetches it: the library loops for ever on one with a block of size 0."""

    def __init__(self, file: BinaryIO) -> None:
        self._file: Any = file
        self.read, self.seek, self.tell = file.read, file.seek, file.tell

    def readinto(self, buffer: Any) -> int:
        start = self.tell()
        count: int = self._file.readinto(buffer)
        if bytes(memoryview(buffer)[: len(_HEAP_MAGIC)]) == _HEAP_MAGIC:
            self._check_heap(start)
            self.seek(start + count)
        return count

    def _check_heap(self, start: int) -> None:
        def header(offset: int) -> tuple[bytes, int]:
            self.seek(offset)
            data = self.read(_HEAP_HEADER)
            return data[:2], int.from_bytes(data[8:], "little")

        end, offset = start + header(start)[1], start + _HEAP_HEADER
        require_stored(end, self.seek(0, os.SEEK_END))
        while offset + _HEAP_HEADER <= end:
            index, size = header(offset)
            step = _HEAP_HEADER + size + -size % 8 if any(index) else size  # Free space has index 0.
            if not _HEAP_HEADER <= step <= end - offset:
                raise damaged("as HDF5: a heap of strings is corrupt")
            offset += step


def require_standard_numbers(kind: Any) -> None:
    """Refuse a type with an unusual layout of bits. h5py would widen it, and HDF5 then write past the array's end."""
    if isinstance(kind, h5t.TypeCompoundID):
        for index in range(kind.get_nmembers()):
            require_standard_numbers(kind.get_member_type(index))
    elif isinstance(kind, h5t.TypeEnumID):
        require_standard_numbers(kind.get_super())
    elif isinstance(kind, h5t.TypeFloatID | h5t.TypeIntegerID):
        standard = h5t.py_create(kind.dtype).copy()
        standard.set_order(kind.get_order())  # NumPy gives single bytes no order.
        if not kind.equal(standard):
            raise damaged("as HDF5: its numbers are of no standard type")


def require_sound_chunks(dataset: Any, rows: range) -> None:
    """The chunks that hold ``rows`` must unpack to their stated size: HDF5 reads past the end of shorter ones."""
    if not dataset.chunks:
        return
    creation = dataset.id.get_create_plist()
    filters = [creation.get_filter(index)[0] for index in range(creation.get_nfilters())]
    expected = math.prod(dataset.chunks) * dataset.id.get_type().get_size()
    file_bytes, height, tried = dataset.file.id.get_filesize(), dataset.chunks[0], False
    for chunk in _chunks(dataset):
        if not rows.start - height < chunk.chunk_offset[0] < rows.stop:
            continue
        applied = [code for index, code in enumerate(filters) if not chunk.filter_mask >> index & 1]
        packers = [code for code in applied if code not in (h5z.FILTER_SHUFFLE, h5z.FILTER_FLETCHER32)]
        checksums = _CHECKSUM_BYTES * applied.count(h5z.FILTER_FLETCHER32)
        require_stored(chunk.size, file_bytes)
        sound = chunk.size > checksums if packers else chunk.size == expected + checksums
        is_due = not tried or chunk.size * DEFLATE_RATIO > max(_TRUSTED_BYTES, expected)
        if sound and packers == [h5z.FILTER_DEFLATE] and is_due:
            packed = dataset.id.read_direct_chunk(chunk.chunk_offset)[1]
            sound, tried = expected <= _unpacked_bytes(packed, expected + checksums) <= expected + checksums, True
        if not sound:
            raise damaged("as HDF5: a chunk of data does not have its stated size")


def _chunks(dataset: Any) -> list[Any]:
    if not hasattr(dataset.id, "chunk_iter"):  # Before HDF5 1.12.3 there is only this slower way.
        return [dataset.id.get_chunk_info(index) for index in range(dataset.id.get_num_chunks())]
    chunks: list[Any] = []
    dataset.id.chunk_iter(chunks.append)
    return chunks


def _unpacked_bytes(packed: bytes, most: int) -> int:
    """The length of deflated data, counted no further than just past ``most``; -1 if it is corrupt."""
    inflater, count = zlib.decompressobj(), 0
    try:
        while count <= most and not inflater.eof and (piece := inflater.decompress(packed, _STEP_BYTES)):
            count, packed = count + len(piece), inflater.unconsumed_tail
    except zlib.error:
        return -1
    return count
