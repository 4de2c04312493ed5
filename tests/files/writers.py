"""A small problem, and writers that follow each format's specification without using the package."""

import struct
import warnings
import zlib
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.sparse as sp

import rmep_large as rl

SAMPLES = Path(__file__).parent / "samples"
# The matrices of samples/make_octave_samples.m.
MATRICES = {
    "A1": np.array([[1, 2j, 3], [4, 5, 6], [7, 8, 9.5], [0.1, 0, -1]]),
    "B11": sp.csr_matrix(np.array([[1, 0, 0], [0, 3, 0], [0, 0, 4.25], [2, 0, 0]])),
    "B12": sp.csr_matrix(np.array([[0, 2, 0], [1j, 0, 0], [0, 0, 0], [0, 0, 3 - 1j]])),
    "A2": np.array([[0.1, 2], [3, 4]], np.float32),
    "B21": np.array([[1, -2], [3, 4]], np.int16),
    "B22": np.array([[True, False], [True, True]]),
}


def dense(matrix):
    if isinstance(matrix, rl.LazyRows):
        matrix = matrix.rows(0, matrix.shape[0])
    return matrix.toarray() if sp.issparse(matrix) else np.asarray(matrix)


DENSE = {name: dense(matrix) + np.float64(0) for name, matrix in MATRICES.items()}
DENSE["A2"] = DENSE["A2"].astype(float)


def assert_holds(problem, matrices=MATRICES):
    """The problem has exactly these matrices, given equation by equation."""
    found = [matrix for equation in problem.equations for matrix in equation]
    wanted = list(matrices.values()) if isinstance(matrices, dict) else matrices
    for mine, theirs in zip(found, wanted, strict=True):
        assert mine.shape == theirs.shape
        np.testing.assert_array_equal(dense(mine), dense(theirs))


def refusal(path, load=rl.load):
    """The message that a file is refused with, without its leading name. It names the file once, on one line."""
    with pytest.raises(rl.InputError) as caught:
        load(path)
    message = str(caught.value)
    assert message.startswith(f"{path}: ")
    assert message.count(str(path)) == 1
    assert message.isprintable()
    return message.removeprefix(f"{path}: ")


def noted(*paths, **options):
    """The problem, and all that loading it warns of."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        problem = rl.load(*paths, **options)
    return problem, " | ".join(str(warning.message) for warning in caught)


def cell_of(matrices):
    cell = np.empty((2, 3), object)
    for place, matrix in zip(np.ndindex(2, 3), matrices.values(), strict=True):
        cell[place] = matrix
    return cell


def petsc_bytes(matrix, index=">i4", scalar=None):
    matrix = sp.csr_matrix(matrix)
    scalar = scalar or (">c16" if matrix.dtype.kind == "c" else ">f8")
    integers = np.r_[1211216, matrix.shape, matrix.nnz, np.diff(matrix.indptr), matrix.indices]
    return integers.astype(index).tobytes() + matrix.data.astype(scalar).tobytes()


def mat5_element(code, data, order="<"):
    return struct.pack(f"{order}II", code, len(data)) + data + bytes(-len(data) % 8)


def mat5_variable(name, flags, shape, *elements, order="<"):
    """``elements`` are pairs of a type code and bytes."""
    head = [(6, struct.pack(f"{order}II", flags, 0)), (5, struct.pack(f"{order}{len(shape)}i", *shape)), (1, name)]
    return mat5_element(14, b"".join(mat5_element(*part, order) for part in (*head, *elements)), order)


def mat5_deflated(variable):
    packed = zlib.compress(variable)
    return struct.pack("<II", 15, len(packed)) + packed


def mat5_file(*variables, order="<"):
    return b"MATLAB 5.0 MAT-file".ljust(124) + struct.pack(f"{order}HH", 0x100, 0x4D49) + b"".join(variables)


def write_v73(path, variables):
    """As MATLAB's ``save -v7.3``: a header before the HDF5 data, and everything by columns."""
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            _v73_value(file, name, value)
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")
    return path


def _v73_numbers(values):
    if values.dtype.kind == "c":
        return np.ascontiguousarray(values, complex).view([("real", "f8"), ("imag", "f8")])
    return values.astype(np.uint8) if values.dtype == bool else values


def _v73_value(group, name, value):
    if isinstance(value, dict):
        node, kind = group.create_group(name), "struct"
        for field, member in value.items():
            _v73_value(node, field, member)
    elif isinstance(value, str):
        node, kind = group.create_dataset(name, data=np.array([[ord(c)] for c in value], np.uint16)), "char"
    elif sp.issparse(value):
        node, kind, columns = group.create_group(name), "double", value.tocsc()
        node.attrs["MATLAB_sparse"] = np.uint64(value.shape[0])
        node["jc"] = columns.indptr.astype(np.uint64)
        if value.nnz:
            node["ir"], node["data"] = columns.indices.astype(np.uint64), _v73_numbers(columns.data)
    elif value.dtype == object:
        store = group.file.require_group("#refs#")
        references = [[_v73_value(store, f"r{len(store)}", entry).ref for entry in column] for column in value.T]
        node, kind = group.create_dataset(name, data=references, dtype=h5py.ref_dtype), "cell"
    else:
        node = group.create_dataset(name, data=_v73_numbers(value.T), compression="gzip")
        names = {"float32": "single", "float64": "double", "complex128": "double", "bool": "logical"}
        kind = names.get(value.dtype.name, value.dtype.name)
    node.attrs["MATLAB_class"] = np.bytes_(kind)
    return node
