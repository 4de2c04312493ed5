"""Guarded use of h5py: nothing outside the file is reached, and no claimed size is believed."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, BinaryIO

import h5py
import numpy as np

from ..arrays import Array
from ..errors import InputError
from .hdf5_guards import WatchedFile, require_sound_chunks, require_standard_numbers
from .limits import DEFLATE_RATIO, HARMLESS_BYTES, count_of, require_room, require_stored
from .variable import NUMBERS, TEXT, Variable, damaged, shown

# HDF5's own limit on a chain of soft links.
_MOST_LINKS = 16
# Attributes and strings that matter here are names and short notes.
_LONGEST_TEXT = 2**20
_OUTSIDE = "which is never followed; copy the data into this file"


@contextmanager
def hdf5_errors() -> Iterator[None]:
    """h5py reports damage by most of Python's built-in errors."""
    try:
        yield
    except InputError:
        raise
    except (OSError, LookupError, ValueError, TypeError, RuntimeError, OverflowError, SystemError) as error:
        raise damaged(f"as HDF5: {shown(str(error.args[-1] if error.args else error), 120)}") from None


def opened(file: BinaryIO) -> Any:
    """An ``h5py.File``. Through a Python file it takes no lock, which many cluster file systems would refuse."""
    with hdf5_errors():
        return h5py.File(WatchedFile(file), "r")


def child(group: Any, name: str) -> Any:
    """A member of a group, or None. Soft links are followed by hand, since they may lead to external ones."""
    node, steps, links = group, [name], 0
    while steps:
        step = steps.pop()
        link = node.get(step, getlink=True) if isinstance(node, h5py.Group) else None
        if link is None:
            return None
        if isinstance(link, h5py.HardLink):
            node = inside(node[step])
        elif not isinstance(link, h5py.SoftLink):
            raise InputError(f"it is an external link, {_OUTSIDE}")
        elif (links := links + 1) > _MOST_LINKS:
            raise damaged("soft links form a loop")
        else:
            node = node["/"] if link.path.startswith("/") else node
            steps += [part for part in reversed(link.path.split("/")) if part not in ("", ".")]
    return node


def inside(node: Any) -> Any:
    """The node, unless its data is in other files. Even the shape of a virtual dataset may be read from them."""
    if isinstance(node, h5py.Dataset) and (node.is_virtual or node.external):
        raise InputError(f"it refers to external storage in other files, {_OUTSIDE}")
    return node


def attribute(node: Any, name: str) -> Any:
    """A short attribute, with text as ``str``; None if there is none."""
    if name not in node.attrs:
        return None
    identifier = node.attrs.get_id(name)
    if identifier.shape is None or not (identifier.dtype.kind in "iu" or h5py.check_string_dtype(identifier.dtype)):
        return None
    require_stored(count_of(identifier.shape) * identifier.dtype.itemsize, _LONGEST_TEXT)
    require_standard_numbers(identifier.get_type())
    value = node.attrs[name]
    return value.decode(errors="replace") if isinstance(value, bytes) else value


def number_type(dataset: Any) -> type | None:
    """``float`` or ``complex`` for a dataset of numbers."""
    if not isinstance(dataset, h5py.Dataset) or dataset.shape is None:
        return None
    dtype = dataset.dtype
    if dtype.names is None:
        return complex if dtype.kind == "c" else float if dtype.kind in "biuf" else None
    is_pair = tuple(name.lower() for name in dtype.names) in (("real", "imag"), ("re", "im"), ("r", "i"))
    return complex if is_pair and all(dtype[name].kind in "iuf" for name in dtype.names) else None


def require_written(dataset: Any) -> None:
    """Refuse a dataset whose shape is far beyond the data behind it. HDF5 would fill in the rest."""
    claimed = count_of(dataset.shape) * dataset.dtype.itemsize
    if claimed > HARMLESS_BYTES:
        stored = min(dataset.id.get_storage_size(), dataset.file.id.get_filesize())
        # Twice deflate's limit leaves room for other filters, and for a band that was written alone.
        if claimed > 2 * DEFLATE_RATIO * stored:
            raise InputError(
                f"it claims {claimed:,} bytes, but the file stores {stored:,} for it; if it really is nearly all "
                "zeros, store it as a sparse matrix"
            )


def entries(dataset: Any, rows: slice | None = None) -> Any:
    """All of a dataset, or some rows."""
    require_standard_numbers(dataset.id.get_type())
    if dataset.shape:
        require_sound_chunks(dataset, range(dataset.shape[0])[rows or slice(None)])
    return dataset[() if rows is None else rows]


def numbers(dataset: Any, start: int | None = None, stop: int | None = None) -> Array:
    """A dataset of numbers, or entries ``start`` to ``stop`` of one that is a list."""
    if number_type(dataset) is None:
        raise damaged("an array of numbers is missing")
    require_written(dataset)
    count, selection = dataset.size, None
    if start is not None and stop is not None:
        if dataset.ndim != 1 or not 0 <= start <= stop <= dataset.size:
            raise damaged("the offsets of a sparse matrix do not fit its entries")
        count, selection = stop - start, slice(start, stop)
    require_room((count + math.prod(dataset.chunks or ())) * dataset.dtype.itemsize)
    values = np.asarray(entries(dataset, selection))
    if values.dtype.names is None:
        return values
    pairs = values[values.dtype.names[0]].astype(complex)
    pairs.imag = values[values.dtype.names[1]]
    return pairs


def dataset_variable(name: str, dataset: Any, *, transposed: bool = False) -> Variable:
    """Numbers or one string. A program that stores by columns writes the dimensions in reverse."""
    if not isinstance(dataset, h5py.Dataset) or dataset.shape is None:
        return Variable(name, "not a dataset with entries")
    if h5py.check_string_dtype(dataset.dtype) and dataset.shape == ():
        require_stored(dataset.dtype.itemsize, _LONGEST_TEXT)
        return Variable(name, TEXT, read=hdf5_errors()(lambda: bytes(dataset[()]).decode(errors="replace")))
    if number_type(dataset) is None:
        return Variable(name, f"a dataset of type {shown(str(dataset.dtype))}")
    shape = dataset.shape[::-1] if transposed else dataset.shape
    read = hdf5_errors()(lambda: numbers(dataset).T if transposed else numbers(dataset))
    return Variable(name, NUMBERS, shape, count_of(shape), read)
