"""Harwell–Boeing and Rutherford–Boeing files: four lines of header, then column offsets, row indices and values.

SciPy's ``hb_read`` takes no symmetric matrix, which is how stiffness matrices come, and no numbers that touch.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InputError
from .limits import count_of, require_room
from .sparse_parts import compressed, unfolded
from .text import PLAIN, Text, as_values, integers
from .variable import NUMBERS, Request, Variable, damaged, shown

_NUMBERS_IN_A_VALUE = {"R": 1, "I": 1, "C": 2, "P": 0}
_SYMMETRIES = {"U": "general", "R": "general", "S": "symmetric", "H": "hermitian", "Z": "skew-symmetric"}
_FORMAT = re.compile(r"(?:([-+]?\d{1,2})P,?)?(\d{0,4})(?:I|E[SN]?|[DFG])(\d{1,3})(?:\.(\d{1,3})(?:E\d)?)?")
# Fortran drops the E before an exponent of three digits.
_BARE_EXPONENT = re.compile(r"(?<=[0-9.])(?=[-+][0-9])")

Lines = Iterator[tuple[int, str]]


@dataclass(frozen=True)
class _Layout:
    """A Fortran format such as ``(1P,4E20.12)``."""

    scale: int
    repeat: int
    width: int
    decimals: int


def variables(request: Request) -> Iterator[Variable]:
    text = Text(request.file)
    header = list(islice((line for line in text.lines() if line[1].strip()), 4))
    # The title may be blank.
    header = header[:3] if len(header) > 2 and header[2][1].lstrip().startswith("(") else header[1:]
    if len(header) != 3:
        raise damaged("its Harwell–Boeing header should have four lines")
    (number, cards), (place, sizes), (last, formats) = header
    has_right_sides = any(integers(cards, number)[4:])
    code = sizes.strip()[:3].upper()
    if code[2:] == "E":
        raise InputError("it holds element matrices; assemble them, and save the whole matrix")
    if code[2:] != "A" or code[0] not in _NUMBERS_IN_A_VALUE or code[1] not in _SYMMETRIES:
        raise InputError(f"its type '{shown(code)}' is no Harwell–Boeing type with values or a pattern, such as RSA")
    m, n, nnz, *_ = (*integers(sizes.strip()[3:], place), -1, -1)
    count_of((m, n, nnz))
    width, symmetry = _NUMBERS_IN_A_VALUE[code[0]], _SYMMETRIES[code[1]]
    layouts = [_layout(word) for word in re.findall(r"\(([^()]*(?:\([^()]*\))?)\)", formats)[: 2 + bool(width)]]
    if len(layouts) != 2 + bool(width):
        raise damaged(f"line {last} should hold the formats of the offsets, indices and values")
    if n + nnz * (1 + width) > 2 * text.most_numbers or (symmetry != "general" and m != n):
        raise damaged(f"its header claims a {symmetry} {m} × {n} matrix with {nnz:,} entries")

    def read() -> Any:
        require_room(8 * n + 64 * nnz)
        lines = islice((line for line in text.lines(last + 1) if line[1].strip()), int(has_right_sides), None)
        pointers = _section(lines, n + 1, layouts[0], np.int64) - 1
        indices = _section(lines, nnz, layouts[1], np.int64) - 1
        if pointers[-1] != nnz:
            raise damaged(f"its columns hold {pointers[-1]:,} entries, but its header claims {nnz:,}")
        values = (
            as_values(_section(lines, nnz * width, layouts[2], float).reshape(nnz, width)) if width else np.ones(nnz)
        )
        stored = compressed(values, indices, pointers, (m, n), by_rows=False).tocoo()
        return unfolded(stored.data, stored.row, stored.col, (m, n), symmetry)

    yield Variable("", NUMBERS, (m, n), nnz, read)


def _layout(word: str) -> _Layout:
    match = _FORMAT.fullmatch(re.sub(r"[\s()]", "", word).upper())
    if match is None or not int(match[3]) or not int(match[2] or 1):
        raise InputError(f"its format ({shown(word)}) is not like (10I8) or (1P,4E20.12); convert it to Matrix Market")
    return _Layout(int(match[1] or 0), int(match[2] or 1), int(match[3]), int(match[4] or 0))


def _section(lines: Lines, count: int, layout: _Layout, dtype: Any) -> Array:
    numbers = np.empty(count, dtype)
    for done in range(0, count, layout.repeat):
        number, line = next(lines, (0, ""))
        if not line:
            raise damaged("it has fewer numbers than its header claims")
        expected, line = min(layout.repeat, count - done), line.translate(PLAIN).lower()
        # Spaces come first, since some writers, SciPy among them, do not keep to the widths that they declare.
        words = line.split()
        if len(words) != expected:
            words = [line[i * layout.width : (i + 1) * layout.width].strip() for i in range(expected)]
        try:
            if "_" in line or not line.isascii():
                raise ValueError
            numbers[done : done + expected] = [_real(word, layout) if dtype is float else int(word) for word in words]
        except InputError:
            raise
        except (ValueError, OverflowError):
            raise damaged(
                f"line {number}, '{shown(line.strip())}', should hold {expected} numbers in its format"
            ) from None
    return numbers


def _real(word: str, layout: _Layout) -> float:
    if "e" not in word:
        word = _BARE_EXPONENT.sub("e", word)
    # Fortran reads 1P as a shift of any number that has no exponent.
    value = float(word if "e" in word or not layout.scale else f"{word}e{-layout.scale}")
    if "." not in word and layout.decimals and 0 < abs(value) < np.inf:
        raise InputError(f"the value {shown(word)} has no decimal point, so Fortran and C read it differently; add one")
    return value
