"""Matrix Market files.

``mmread`` is given checked numbers only, in ``text``: on a whole file it allocates what the header claims.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InputError
from .limits import count_of, require_room
from .sparse_parts import MIRRORS, unfolded
from .text import Text, as_values, integers, places
from .variable import NUMBERS, Request, Variable, damaged, shown

_BANNER = "matrixmarket"
_NUMBERS_IN_A_VALUE = {"real": 1, "double": 1, "integer": 1, "unsigned-integer": 1, "complex": 2, "pattern": 0}


def variables(request: Request) -> Iterator[Variable]:
    yield _matrix(Text(request.file))


def _matrix(text: Text) -> Variable:
    lines = ((number, line.strip()) for number, line in text.lines() if line.strip())
    words = next((line.lower().lstrip("%").split() for _, line in lines if _BANNER in line.lower()), [])
    if words[:2] != [_BANNER, "matrix"] or len(words) != 5:
        raise damaged("its first line should be like '%%MatrixMarket matrix coordinate real general'")
    layout, field, symmetry = words[2:]
    fields = [name for name, width in _NUMBERS_IN_A_VALUE.items() if width or layout == "coordinate"]
    for word, known in ((layout, ["coordinate", "array"]), (field, fields), (symmetry, list(MIRRORS))):
        if word not in known:
            raise InputError(f"its first line says '{shown(word)}' where it should say one of {', '.join(known)}")
    number, line = next(((number, line) for number, line in lines if line[0] not in "%#"), (0, ""))
    sizes = integers(line.partition("%")[0], number) if line else ()
    if len(sizes) != (2 if layout == "array" else 3):
        raise damaged(f"a line with the rows, columns{'' if layout == 'array' else ' and entries'} is missing")
    shape, width = sizes[:2], _NUMBERS_IN_A_VALUE[field]
    if symmetry != "general" and shape[0] != shape[1]:
        raise InputError(f"it is called {symmetry} but is {shape[0]} × {shape[1]}; call it general")
    if layout == "array":
        return Variable("", NUMBERS, shape, count_of(shape), lambda: _array(text, number + 1, shape, width, symmetry))
    return Variable("", NUMBERS, shape, sizes[2], lambda: _entries(text, number + 1, sizes, width, symmetry))


def _array(text: Text, first: int, shape: tuple[int, ...], width: int, symmetry: str) -> Array:
    (m, n), mirror, gap = shape, MIRRORS[symmetry], int(symmetry == "skew-symmetric")
    if gap and sum(line.strip()[:1] not in "%#" for _, line in text.lines(first)) == n * (n + 1) // 2:
        gap = 0  # SciPy 1.11 writes the zero diagonal too, if the matrix is complex.
    count = m * n if mirror is None else n * (n + 1) // 2 - gap * n
    values = as_values(text.numbers(first, None, count * width, width).reshape(count, width))
    if mirror is None:
        return values.reshape(shape, order="F")
    require_room(3 * values.nbytes)
    columns, rows = np.triu_indices(n, gap)
    whole = np.zeros(shape, values.dtype)
    whole[columns, rows] = mirror(values)
    whole[rows, columns] = values
    return whole


def _entries(text: Text, first: int, sizes: tuple[int, ...], width: int, symmetry: str) -> Any:
    shape, count = sizes[:2], sizes[2]
    table = text.numbers(first, None, count * (2 + width), 2 + width).reshape(count, 2 + width)
    rows, columns = places(table, shape)
    values = as_values(table[:, 2:]) if width else np.ones(count)
    return unfolded(values, rows, columns, shape, symmetry)
