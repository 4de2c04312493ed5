"""Named arrays to an HDF5 file. A sparse matrix is a group with the parts of SciPy's ``save_npz``."""

import io
import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import scipy.sparse as sp

from .contents import Contents, storable
from .tall import DenseStream, SparseStream

# A reader of some rows reads whole chunks, and this size fits HDF5's default cache.
_CHUNK_BYTES = 2**19
# The oldest layout with checksums on all its records. Before it, a damaged index of chunks reads as zeros.
_LAYOUT = ("v110", "v110")


class _DeferringFile(io.FileIO):
    """Keeps a failed write from the HDF5 library, which after a full disk can crash the process at exit."""

    error: OSError | None = None

    def write(self, data: Any) -> int:
        rest = memoryview(data).cast("B")
        size = len(rest)
        try:
            while rest and self.error is None:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self.error = error
        return size

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.error = self.error or error
            return size or 0


@contextmanager
def created(path: Path, layout: tuple[str, str] = _LAYOUT) -> Iterator[Any]:
    """A new ``h5py.File``. It takes no lock, which many cluster file systems would refuse."""
    with _DeferringFile(path, "w+") as raw:
        try:
            with h5py.File(raw, "w", libver=layout) as file:
                yield file
        except (OSError, RuntimeError, ValueError, KeyError):
            if raw.error is None:  # Otherwise HDF5 has only missed what was never written.
                raise
        if raw.error is not None:
            raise raw.error


def write(path: Path, contents: Contents) -> None:
    with created(path) as file:
        for name, value in contents.items():
            _write_value(file, name, value)


def _write_value(group: Any, name: str, value: Any) -> None:
    if isinstance(value, str):
        # Unlike text of variable length, this does not live in a heap that has no checksum.
        encoded = storable(value).encode()
        group.create_dataset(name, data=np.array(encoded, h5py.string_dtype(length=max(1, len(encoded)))))
    elif sp.issparse(value):
        _write_sparse(group.create_group(name), SparseStream(value.shape, value.dtype, value.nnz, [value]))
    elif isinstance(value, SparseStream):
        _write_sparse(group.create_group(name), value)
    elif isinstance(value, DenseStream):
        _write_dense(group, name, value)
    elif np.ndim(value) == 0:
        group.create_dataset(name, data=value)
    else:
        array = np.asarray(value)
        _write_dense(group, name, DenseStream(array.shape, array.dtype, [array]))


def _write_dense(group: Any, name: str, stream: DenseStream) -> None:
    row_bytes = stream.dtype.itemsize * math.prod(stream.shape[1:])
    chunks = None
    if row_bytes and stream.shape[0]:
        chunks = (min(stream.shape[0], max(1, _CHUNK_BYTES // row_bytes)), *stream.shape[1:])
    dataset = group.create_dataset(name, stream.shape, stream.dtype, chunks=chunks, fletcher32=chunks is not None)
    done = 0
    for piece in stream.pieces:
        if piece.size:
            dataset[done : done + len(piece)] = piece
        done += len(piece)


def _write_sparse(group: Any, stream: SparseStream) -> None:
    def growing(name: str, dtype: Any, expected: int) -> Any:
        chunk = min(max(expected, 16), _CHUNK_BYTES // np.dtype(dtype).itemsize)
        return group.create_dataset(name, (0,), dtype, maxshape=(None,), chunks=(chunk,), fletcher32=True)

    def append(dataset: Any, values: Any) -> None:
        done = len(dataset)
        dataset.resize((done + len(values),))
        dataset[done:] = values

    _write_value(group, "format", "csr")
    _write_value(group, "shape", np.array(stream.shape, np.int64))
    expected = max(stream.nnz, stream.shape[0])
    data = growing("data", stream.dtype, expected)
    indices = growing("indices", np.int32 if stream.shape[1] < 2**31 else np.int64, expected)
    indptr = growing("indptr", np.int64, stream.shape[0] + 1)
    append(indptr, [0])
    for piece in stream.pieces:
        append(indptr, piece.indptr[1:].astype(np.int64) + len(data))
        append(indices, piece.indices[: piece.nnz])
        append(data, piece.data[: piece.nnz].astype(stream.dtype, copy=False))
