"""The numbers in a table's cells, however they are spelled: 1.5, 1,5, 1.234,5, 1.5D+00 or 1+2i."""

import re

import numpy as np

from ..arrays import Array
from ..errors import InputError
from .text import PLAIN
from .variable import shown

Rows = list[tuple[int, str]]
"""The number of each line, and its cells with tabs between them."""

_SIZE = r"(?:(?:[0-9]+(?:[.,'’][0-9]+)*\.?|[.,][0-9]+)(?:e[-+]?[0-9]+)?|nan|inf(?:inity)?)"
_UNIT = r"\*?(?:im?|j)"
_NUMBER = re.compile(rf"[-+]?{_SIZE}(?:{_UNIT})?|\(?[-+]?{_SIZE} ?(?:[-+]|\+ ?-) ?{_SIZE}{_UNIT}\)?")
_SPELLINGS = PLAIN | str.maketrans({"\u2013": "-", "\u202f": " ", "\u2009": " "})
_SPACED_THOUSANDS = re.compile(r"(?<=[0-9])[ '’](?=[0-9]{3}(?![0-9]))")
_IRREGULAR = re.compile(r"[^-+0-9.e\t]")
_OTHER_MARK = {".": ",", ",": "."}


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(_plain(cell).strip()) is not None


def _plain(cells: str) -> str:
    plain = cells.translate(_SPELLINGS).lower()
    return _SPACED_THOUSANDS.sub("", plain) if " " in plain or "'" in plain or "’" in plain else plain


def parsed(rows: Rows, *, continental: bool) -> Array:
    """The matrix. ``continental`` says that the file may come from where a point separates thousands."""
    plain = [(number, _plain(cells)) for number, cells in rows]
    mark = _decimal_mark(plain, continental)
    lines, is_complex = [], False
    for (number, cells), (_, original) in zip(plain, rows, strict=True):
        if _OTHER_MARK[mark] in cells:
            cells = _grouped(_OTHER_MARK[mark]).sub(lambda match: match[0].replace(_OTHER_MARK[mark], ""), cells)
            if _OTHER_MARK[mark] in cells:
                raise InputError(
                    f"line {number}, '{_quoted(original)}', has '{_OTHER_MARK[mark]}' in a number, but the decimal "
                    f"mark elsewhere is '{mark}'; use one mark"
                )
        cells = cells.replace(",", ".")
        if _IRREGULAR.search(cells):
            _require_numbers(number, original)
            cells, units = re.subn(rf"{_UNIT}(?=\)|\s|$)", "j", cells)
            cells, is_complex = re.sub(r"[ ()]", "", cells).replace("+-", "-"), is_complex or units > 0
        lines.append(cells)
    try:
        return np.loadtxt(lines, complex if is_complex else float, comments=None, delimiter="\t", ndmin=2)
    except ValueError:
        for (number, original), line in zip(rows, lines, strict=True):
            _require_numbers(number, original)
            if re.search(r"\.[0-9]*\.|['’]", line):
                raise InputError(f"line {number}, '{_quoted(original)}', has stray marks in a number") from None
        raise InputError("its numbers are not all like -1.5e3 or 1+2i") from None


def _quoted(cells: str) -> str:
    return shown(cells.replace("\t", " "))


def _require_numbers(number: int, cells: str) -> None:
    for cell in cells.split("\t"):
        if not is_number(cell):
            raise InputError(f"line {number} holds '{shown(cell)}', which is no number like -1.5e3 or 1+2i")


def _grouped(mark: str) -> re.Pattern[str]:
    """A number in which the mark could separate thousands."""
    escaped = re.escape(mark)
    return re.compile(rf"(?<![0-9.,])[1-9][0-9]{{0,2}}(?:{escaped}[0-9]{{3}})+(?![0-9e{escaped}])")


def _decimal_mark(rows: Rows, continental: bool) -> str:
    """The mark that some number shows to be decimal, since it cannot separate thousands there."""
    used = [mark for mark in ".," if any(mark in cells for _, cells in rows)]
    if not used or (used == ["."] and not continental):
        return "."
    for mark in used:
        if any(mark in _grouped(mark).sub("", cells) for _, cells in rows):
            return mark
    for mark in used:
        if any(match[0].count(mark) > 1 for _, cells in rows for match in _grouped(mark).finditer(cells)):
            return _OTHER_MARK[mark]
    number, value = next((number, match[0]) for number, cells in rows if (match := _grouped(used[-1]).search(cells)))
    raise InputError(
        f"line {number} holds {value}, and no number shows whether '{used[-1]}' marks decimals or thousands; save it "
        "without separators of thousands, and with more or fewer than three decimals"
    )
