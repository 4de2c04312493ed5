"""Octave's text format, which its ``save`` writes by default.

A variable is a run of ``# key: value`` lines and then data. Those inside a cell array, a struct or a function handle
look like any other, so only counting shows where a container ends.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from ..arrays import Array
from .limits import count_of
from .sparse_parts import coordinate
from .text import Text, as_values, integers, places
from .variable import (
    CELL,
    NUMBERS,
    STRUCT,
    STRUCT_ARRAY,
    Request,
    Variable,
    about,
    damaged,
    dimensions,
    examined,
    shown,
)

_KEYWORD = re.compile(
    r"\s*[#%]+\s*(name|type|rows|columns|ndims|nnz|length|elements|size|orient)\s*:\s*(.*)", re.IGNORECASE
)
_CELL_ELEMENT = "<cell-element>"
# What find and sort return. It wraps a matrix, which follows as a variable of its own.
_INDEX_LIST = "lazy_index"
_NUMERIC = re.compile(
    r"(float |u?int(8|16|32|64) |sparse )?(complex |bool )?(diagonal |permutation )?matrix"
    r"|(float |u?int(8|16|32|64) )?(complex )?scalar|bool"
)
_OTHERS = {"struct": STRUCT_ARRAY, "string": "text", "sq_string": "text"}


@dataclass
class _Record:
    """The header of a variable, and the lines ``first`` to before ``stop`` that hold its data."""

    name: str
    first: int
    stop: int | None = None
    keys: dict[str, tuple[str, int]] = field(default_factory=dict)
    lengths: tuple[int, ...] | None = None
    members: list["_Record"] = field(default_factory=list)

    @property
    def kind(self) -> str:
        return " ".join(self.keys.get("type", ("", 0))[0].lower().split()).removeprefix("global ")

    @property
    def lists_cells(self) -> bool:
        """A handle to a subfunction lists its parents as a cell array does its entries."""
        return self.kind == "cell" or (self.kind == "function handle" and "rows" in self.keys)

    def size(self, key: str) -> int:
        if key not in self.keys:
            raise damaged(f"the header before line {self.first} lacks '# {key}:'")
        return integers(*self.keys[key])[0]

    def shape(self) -> tuple[int, ...]:
        if "ndims" not in self.keys:
            return self.size("rows"), self.size("columns")
        if self.lengths is None or len(self.lengths) != self.size("ndims"):
            raise damaged(f"the dimensions before line {self.first} are missing")
        return self.lengths

    def size_in_members(self) -> int:
        if self.kind == _INDEX_LIST:
            return 1
        if self.lists_cells:
            return count_of(self.shape())
        holds_fields = self.kind in ("struct", "scalar struct", "class", "function handle")
        return self.size("length") if holds_fields and "length" in self.keys else 0


def variables(request: Request) -> Iterator[Variable]:
    text = Text(request.file)
    records = _records(text)
    for record in records:
        with about(shown(record.name)):
            _collect_members(record, records)
            describe = partial(_variable, text, record)
            variable = describe() if request.wanted(record.name) else examined(record.name, request.wanted, describe)
        if record.name.lower() != _CELL_ELEMENT:
            yield variable


def _collect_members(outermost: _Record, records: Iterator[_Record]) -> None:
    """Take everything inside a container from the records, and give each to the container that holds it."""
    unfinished = [(outermost, outermost.size_in_members())]
    while unfinished:
        container, count = unfinished[-1]
        if len(container.members) == count:
            unfinished.pop()
            continue
        record, in_cell = next(records, None), container.lists_cells
        if record is None or (
            outermost.kind == "cell" and container is outermost and record.name.lower() != _CELL_ELEMENT
        ):
            raise damaged("it has fewer members than its header claims")
        if in_cell or record.name.lower() != _CELL_ELEMENT:
            container.members.append(record)
        unfinished.append((record, record.size_in_members()))


def _records(text: Text) -> Iterator[_Record]:
    record, characters, awaits_lengths = None, 0, False
    for number, line in text.lines():
        if characters > 0:  # Inside a string, whose lines may look like anything.
            characters -= len(line.encode(errors="surrogateescape")) + 1
            continue
        keyword = _KEYWORD.match(line) if ":" in line else None
        if keyword is None:
            if awaits_lengths and record is not None and line.strip() and line.lstrip()[0] not in "#%":
                record.lengths, record.first, awaits_lengths = integers(line, number), number + 1, False
                characters = count_of(record.lengths) if record.kind.endswith("string") else 0
            continue
        key, value = keyword[1].lower(), keyword[2].strip()
        if key == "name":
            if record is not None:
                record.stop = number
                yield record
            record, awaits_lengths = _Record(value, number + 1), False
        elif record is not None:
            if key == "type" and key in record.keys:
                raise damaged(f"the variable at line {number} has no name")
            record.keys[key], record.first, awaits_lengths = (value, number), number + 1, key == "ndims"
            characters = record.size(key) if key == "length" and record.kind.endswith("string") else 0
    if record is not None:
        yield record


def _variable(text: Text, record: _Record) -> Variable:
    name = record.name
    while record.kind == _INDEX_LIST:
        record = record.members[0]
    record = replace(record, name=name)
    kind, members = record.kind, record.members
    if not kind:
        raise damaged(f"the header before line {record.first} lacks '# type:'")
    if kind == "cell":
        return Variable(name, CELL, record.shape(), len(members), lambda: [_variable(text, m) for m in members])
    if kind == "scalar struct":
        return Variable(
            name, STRUCT, read=lambda: [examined(m.name, lambda _: False, partial(_variable, text, m)) for m in members]
        )
    if not _NUMERIC.fullmatch(kind):
        return Variable(record.name, _OTHERS.get(kind, f"an Octave {shown(kind)}"))
    if "permutation" in kind:
        shape: tuple[int, ...] = (record.size("size"),) * 2
    else:
        shape = record.shape() if kind.endswith("matrix") else (1, 1)
    if not any(word in kind for word in ("sparse", "diagonal", "permutation")):
        return Variable(record.name, NUMBERS, shape, count_of(shape), lambda: _dense(text, record, shape))
    if len(shape) != 2:
        raise damaged(f"a sparse matrix claims the size {dimensions(shape)}")
    count = record.size("nnz") if "sparse" in kind else min(shape)
    return Variable(record.name, NUMBERS, shape, count, lambda: _sparse(text, record, shape, count))


def _table(text: Text, record: _Record, lines: int, indices: int, values: int = 1) -> Array:
    pairs = "complex" in record.kind
    width = indices + values * (1 + pairs)
    return text.numbers(record.first, record.stop, lines * width, width, pairs=pairs).reshape(lines, width)


def _values(table: Array, record: _Record) -> Array:
    if record.kind.startswith("float"):  # However few its digits, it names a single-precision number.
        table = table.astype(np.float32).astype(float)
    return as_values(table.reshape(-1, 1 + ("complex" in record.kind)))


def _dense(text: Text, record: _Record, shape: tuple[int, ...]) -> Array:
    if "ndims" in record.keys:
        return _values(_table(text, record, count_of(shape), 0), record).reshape(shape, order="F")
    return _values(_table(text, record, shape[0], 0, shape[1]), record).reshape(shape)


def _sparse(text: Text, record: _Record, shape: tuple[int, ...], count: int) -> Any:
    if "sparse" in record.kind:
        table = _table(text, record, count, 2)
        return coordinate(_values(table[:, 2:], record), *places(table, shape), shape)
    values = _values(_table(text, record, count, 0), record)
    diagonal = np.arange(count)
    if "diagonal" in record.kind:
        return coordinate(values, diagonal, diagonal, shape)
    if not np.array_equal(np.sort(values), diagonal + 1):
        raise damaged(f"the numbers from line {record.first} are no permutation")
    by_columns = coordinate(np.ones(count), values.real.astype(np.int64) - 1, diagonal, shape)
    return by_columns.T if record.keys.get("orient", ("c", 0))[0].lower() == "r" else by_columns
