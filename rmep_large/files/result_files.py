"""Results as flat, named arrays. The names follow the dataclass fields: ``values``, ``vectors_1``, ``info_method``."""

from collections.abc import Iterator
from dataclasses import fields, is_dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import InputError
from ..parallel.layout import RowLayout
from ..parallel.ranks import Ranks
from .atomic import PathLike, atomic_path, check_writable
from .contents import marked
from .named import WRITERS, suffix_of, write_named
from .table import write_table
from .tall import dense_streams

if TYPE_CHECKING:
    from ..core.results import Minimum, Spectrum

SUFFIXES = (*WRITERS, ".csv")
KINDS = {"Spectrum": "spectrum", "Minimum": "minimum"}
LAYOUTS = {"vectors": "layout", "misfits": "misfit_layout"}
"""Each field that may be spread over ranks, with the field that says how. A file holds whole vectors and no layout."""


def check_result_path(path: PathLike) -> None:
    """Raise before a solve the ``InputError`` that saving its result would raise. Not collective."""
    suffix_of(path, SUFFIXES, "a result file")
    check_writable(path)


def write_result(path: PathLike, result: "Spectrum | Minimum") -> None:
    """Save a result in the format of the path's suffix. Collective if its vectors are spread over ranks."""
    base = next((base for base in type(result).__mro__ if base.__name__ in KINDS), None)
    if base is None:
        raise InputError(f"only a Spectrum or a Minimum can be saved as a result, not {type(result).__name__}")
    layouts = [getattr(result, name, None) for name in LAYOUTS.values()]
    ranks = next((layout.ranks for layout in layouts if layout is not None), Ranks())
    with ranks.together():
        suffix = suffix_of(path, SUFFIXES, "a result file")
        if suffix != ".csv":
            contents = dict(_fields(result, base, ""))
            streams = dense_streams({name: value for name, value in contents.items() if type(value) is tuple}, ranks)
            whole = {name: value for name, value in contents.items() if name not in streams}
            write_named(path, marked(whole | streams, KINDS[base.__name__]), suffix, ranks)
        elif ranks.rank == 0:
            with atomic_path(path) as temporary:
                write_table(temporary, result, KINDS[base.__name__])


def _fields(record: Any, kind: Any, prefix: str) -> Iterator[tuple[str, Any]]:
    for field in fields(kind):
        name, value = prefix + field.name, getattr(record, field.name)
        layout = getattr(record, LAYOUTS.get(field.name, ""), None)
        if layout is None:
            yield from _flattened(name, value)
        else:
            yield f"{name}_count", len(value)
            for i, tall in enumerate(zip(value, layout.rows, layout.lengths, strict=True), 1):
                yield f"{name}_{i}", tall


def _flattened(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    if value is None or isinstance(value, RowLayout):
        return
    if is_dataclass(value):
        yield from _fields(value, type(value), f"{name}_")
    elif isinstance(value, tuple | list):
        yield f"{name}_count", len(value)
        for i, item in enumerate(value, 1):
            yield from _flattened(f"{name}_{i}", item)
    elif isinstance(value, str):
        yield name, value
    elif np.asarray(value).dtype.kind in "biufc":
        yield name, np.asarray(value)
    else:
        raise InputError(f"{name} cannot be saved: it is a {type(value).__name__}, not numbers or text")
