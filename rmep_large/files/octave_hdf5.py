"""Octave's ``save -hdf5``: each variable is a group with a ``type`` and a ``value``, stored by columns."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from .guarded_h5py import child, dataset_variable, hdf5_errors, members, numbers
from .limits import count_of
from .sparse_parts import compressed
from .variable import CELL, NUMBERS, STRUCT, STRUCT_ARRAY, TEXT, Variable, damaged, shown


def variable(name: str, group: Any) -> Variable:
    label, value = dataset_variable(name, child(group, "type")), child(group, "value")
    if label.kind != TEXT or value is None:
        raise damaged("an Octave variable has no type or no value")
    kind = label.read()
    if kind == "cell":
        return _cell(name, value)
    if kind == "scalar struct":
        return Variable(name, STRUCT, read=lambda: members(value, lambda field: variable(field, child(value, field))))
    if kind == "struct":
        return Variable(name, STRUCT_ARRAY)
    if kind.startswith("sparse "):
        return _sparse(name, value)
    if not kind.endswith(("matrix", "scalar", "bool")) or "OCTAVE_EMPTY_MATRIX" in value.attrs:
        return Variable(name, f"an Octave {shown(kind)}" + " that is empty" * kind.endswith("matrix"))
    dense = dataset_variable(name, value, transposed=True)
    if dense.kind == NUMBERS and dense.shape == ():
        return replace(dense, shape=(1, 1), read=lambda: dense.read().reshape(1, 1))
    return dense


def _cell(name: str, group: Any) -> Variable:
    if "OCTAVE_EMPTY_MATRIX" in group.attrs:
        return Variable(name, "an empty cell array")
    shape = tuple(map(int, numbers(child(group, "dims"))[::-1]))
    count = count_of(shape)

    @hdf5_errors()
    def read() -> list[Variable]:
        digits = int(math.log10(count)) + 1
        return [variable(name, child(group, f"_{index:0{digits}}")) for index in range(count)]

    return Variable(name, CELL, shape, count, read)


def _sparse(name: str, group: Any) -> Variable:
    m, n, nnz = (int(numbers(child(group, part)).item()) for part in ("nr", "nc", "nz"))
    count_of((m, n, nnz))

    @hdf5_errors()
    def read() -> Any:
        data, indices, pointers = (np.ravel(numbers(child(group, part))) for part in ("data", "ridx", "cidx"))
        return compressed(data, indices, pointers, (m, n), by_rows=False)

    return Variable(name, NUMBERS, (m, n), nnz, read)
