"""HDF5 files: dense datasets, and sparse matrices as groups. MATLAB's and Octave's are passed to their readers."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

import h5py
import numpy as np

from . import hdf5_matlab, hdf5_octave
from .hdf5_access import attribute, child, dataset_variable, hdf5_errors, number_type, numbers, opened, require_written
from .lazy import lazy_variable
from .sparse_parts import PARTS, compressed, layout_of, pointers_within, sparse_variable
from .variable import NUMBERS, TEXT, Variable, Wanted, damaged, examined, faulty

# Where other writers, h5sparse and AnnData among them, put the format and shape of a sparse matrix.
_ATTRIBUTES = {"format": ("format", "h5sparse_format", "encoding-type"), "shape": ("shape", "h5sparse_shape")}


def variables(root: Any, wanted: Wanted, *, matlab: bool, lazy_path: Path | None) -> Iterator[Variable]:
    """The members of the root group. With ``lazy_path``, the file's name, sparse matrices stay in the file."""
    stored: list[bytes] = []
    with hdf5_errors():  # Asked for any other order, HDF5 1.12 aborts on a damaged list of names.
        root.id.links.iterate(stored.append, order=h5py.h5.ITER_NATIVE)
    for name in sorted(name.decode(errors="replace") for name in stored if not name.startswith(b"#")):
        yield examined(name, wanted, partial(_variable, root, name, matlab, lazy_path))


@hdf5_errors()
def _variable(root: Any, name: str, matlab: bool, lazy_path: Path | None) -> Variable:
    node = child(root, name)
    if node is None:
        return faulty(name, "it is a link to nothing")
    if matlab or "MATLAB_class" in node.attrs:
        return hdf5_matlab.variable(name, node, lazy_path)
    if not isinstance(node, h5py.Group):
        return dataset_variable(name, node)
    if "OCTAVE_NEW_FORMAT" in node.attrs:
        return hdf5_octave.variable(name, node)
    parts = _parts(node)
    if "data" not in parts:
        return Variable(name, "a group")
    variable = sparse_variable(name, parts)
    layout, shape = layout_of(parts)
    if lazy_path is None or layout not in ("csr", "csc"):
        return variable
    members = [child(node, part) for part in ("data", "indices", "indptr")]
    if layout == "csc":
        return hdf5_matlab.lazy_columns(lazy_path, name, shape, *members)
    return _lazy_rows(lazy_path, name, shape, *members)


def _parts(group: Any) -> dict[str, Variable]:
    parts = {part: dataset_variable(part, node) for part in PARTS if (node := child(group, part)) is not None}
    for part, names in _ATTRIBUTES.items():
        value = next((value for name in names if (value := attribute(group, name)) is not None), None)
        if value is not None and part not in parts:
            parts[part] = _constant(part, value)
    return parts


def _constant(name: str, value: Any) -> Variable:
    return Variable(name, TEXT if isinstance(value, str) else NUMBERS, np.shape(value), read=lambda: value)


def _lazy_rows(path: Path, name: str, shape: tuple[int, int], data: Any, indices: Any, indptr: Any) -> Variable:
    first, nnz = numbers(indptr, 0, 1)[0], numbers(indptr, shape[0], shape[0] + 1)[0]
    if number_type(indices) is None or indptr.size != shape[0] + 1 or first != 0 or not 0 <= nnz <= data.size:
        raise damaged("the offsets of a sparse matrix do not fit its size")
    require_written(data)
    references = [dataset.ref for dataset in (data, indices, indptr)]

    def read(file: BinaryIO, start: int, stop: int) -> Any:
        with hdf5_errors(), opened(file) as root:
            data, indices, indptr = (root[reference] for reference in references)
            pointers = pointers_within(numbers(indptr, start, stop + 1), stop - start, int(nnz))
            span = int(pointers[0]), int(pointers[-1])
            block = (stop - start, shape[1])
            return compressed(numbers(data, *span), numbers(indices, *span), pointers - span[0], block, by_rows=True)

    return lazy_variable(path, name, shape, int(nnz), number_type(data) or float, read)
