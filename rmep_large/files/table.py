"""A dense matrix as CSV or a text table, as people, spreadsheets and data frames save one.

The first lines show the delimiter, the headings above the numbers, and any column of labels beside them.
"""

import csv
import re
from collections import Counter, deque
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import islice

import numpy as np

from ..arrays import Array
from ..errors import InputError
from .limits import require_room
from .spelled_numbers import is_number, parsed
from .text import Text
from .variable import NUMBERS, Request, Variable, shown

_SAMPLE_LINES, _SAMPLE_CHARACTERS, _FEWEST_SAMPLED = 200, 2**18, 8
_JUDGED_CHARACTERS, _LONGEST_FOOTER = 1024, 8
_SPACES = " "
_DELIMITERS = (";", "\t", "|", ",", _SPACES)
# A comment, which a spreadsheet's #N/A or #DIV/0! is not; or a line with nothing in it but delimiters or a rule.
_EMPTY = re.compile(
    r"""\s*(%|//|#(?![A-Z][A-Z/0]+[!?]|N/A|#+\s*[,;]))|[\s,;|"'\x1a\ufeff]*$|[\s|+:]*[-=_]{3}[-=_\s|+:]*$"""
)
_BRACKETS = str.maketrans("[]", "  ")

Line = tuple[int, str]


@dataclass(frozen=True)
class _Layout:
    delimiter: str
    first: int
    """The number of the first line of the matrix."""
    columns: range
    """The cells of a line that hold the matrix. Those before are empty or labels."""
    heading: list[str]
    """The cells of the line above the matrix, if they could name its columns."""


def holds_numbers(text: Text) -> bool:
    """Whether the file is text, and starts with lines of numbers."""
    sample = _sample(text)
    return not any("\0" in line for _, line in sample) and _delimiter(sample) is not None


def variables(request: Request) -> Iterator[Variable]:
    text = Text(request.file)
    sample = _sample(text)
    layout = _layout(sample, _delimiter(sample) or _SPACES)
    m = _count_rows(text, layout)
    rows = [_cells(line, layout.delimiter) for number, line in sample if number >= layout.first][:m]
    n = len(layout.columns)
    if m > n and n in (3, 4) and _lists_entries(_read(text, layout, m, layout.columns)):
        raise InputError(
            "it may list a sparse matrix as row, column and value. If so, put the lines '%%MatrixMarket matrix "
            "coordinate real general' and 'ROWS COLUMNS ENTRIES' above it; if it is a dense matrix, save it as .npy"
        )
    columns, remark = _without_numbering(layout, m, rows)
    read = partial(_read, text, layout, m, columns)
    yield Variable("", NUMBERS, (m, len(columns)), m * len(columns), read, remark=remark)


def _without_numbering(layout: _Layout, m: int, rows: list[list[str]]) -> tuple[range, str]:
    """The columns of the matrix, and a remark. Numbered rows or columns must not make a tall matrix of a square one."""
    columns, heading, n = layout.columns, layout.heading, len(layout.columns)
    down = _counts_from([row[columns.start] for row in rows if len(row) > columns.start])
    has_empty_corner = len(heading) == columns.stop and not heading[columns.start] and all(heading[columns.start + 1 :])
    if n > 1 and (has_empty_corner or (heading and down is not None and (n == m + 1 or len(heading) == n - 1))):
        return columns[1:], ""
    across = None if heading or n < 2 else _counts_from(rows[0][columns.start :])
    if m > n and across == 0:
        raise InputError(
            f"line {layout.first} is 0, 1, …, which may number the columns; delete it, or if it is data, put a line "
            "of column names above it"
        )
    if m > n > 1 and down == 0 and not layout.columns.start:
        raise InputError(
            "its first column is 0, 1, 2, …, which may number the rows; delete it, or if it is data, put a column of "
            "row names before it"
        )
    if m == n + 1 and across == 1:
        return columns, f"is read with line {layout.first} as its first row; delete it if it only numbers the columns"
    if m > n > 1 and down is not None and not layout.columns.start:
        return columns, "is read with its first column, which counts up; delete it if it only numbers the rows"
    return columns, ""


def _lines(text: Text, first: int = 1) -> Iterator[Line]:
    for number, line in text.lines(first):
        line = line.translate(_BRACKETS) if "[" in line or "]" in line else line
        if not _EMPTY.match(line):
            yield number, re.sub(r"\s[#%]\s.*", "", line) if "#" in line or "%" in line else line


def _sample(text: Text) -> list[Line]:
    sample, characters = [], 0
    for line in islice(_lines(text), _SAMPLE_LINES):
        sample.append(line)
        characters += len(line[1])
        if characters > _SAMPLE_CHARACTERS and len(sample) >= _FEWEST_SAMPLED:
            break
    return sample


def _cells(line: str, delimiter: str) -> list[str]:
    """The cells of a line, without the empty ones at its end."""
    line = line.rstrip().rstrip("\x1a;")  # MATLAB ends a row with a semicolon.
    if delimiter == _SPACES:
        line = re.sub(r"\s+([-+])\s+(?=\S+[ijIJ]\b)", r"\1", line) if "i" in line or "j" in line else line
        cells = [cell.strip('"') for cell in re.findall(r'"[^"]*"|\S+', line)] if '"' in line else line.split()
    elif '"' in line:
        try:
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        except csv.Error:
            cells = [line]
    else:
        cells = line.split(delimiter)
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _delimiter(sample: list[Line]) -> str | None:
    """The first of those that split the most lines into what are mostly numbers."""

    def score(delimiter: str) -> tuple[int, int]:
        rows = [[cell for cell in _cells(line[:_JUDGED_CHARACTERS], delimiter) if cell] for _, line in sample]
        numbers = [sum(map(is_number, row)) for row in rows]
        mostly = [count for count, row in zip(numbers, rows, strict=True) if 2 * count > len(row)]
        return sum(count > 1 for count in mostly), len(mostly)

    best = max(_DELIMITERS, key=score)
    return best if score(best)[1] else None


def _layout(sample: list[Line], delimiter: str) -> _Layout:
    rows = [(number, _cells(line, delimiter)) for number, line in sample]
    marks = [[is_number(cell) for cell in cells] for _, cells in rows]
    spans = [range(mark.index(True), len(mark)) if True in mark else range(0) for mark in marks]
    usual = Counter(span for span in reversed(spans) if span).most_common(1)
    columns = usual[0][0] if usual else range(1)
    for index, ((number, cells), mark) in enumerate(zip(rows, marks, strict=True)):
        filled = [is_numeric for cell, is_numeric in zip(cells, mark, strict=True) if cell]
        if _numbers_columns(cells, columns, rows[index + 1 :]):
            continue
        # A row with a slip in it is not to pass for a heading.
        is_row = len(cells) == columns.stop and any(mark[columns.start :]) and 2 * sum(filled) >= len(columns)
        if is_row or (filled and all(filled)) or (len(cells) == columns.stop and cells[-1].startswith("#")):
            above = rows[index - 1][1] if index else []
            return _Layout(delimiter, number, columns, above if len(above) >= max(len(columns) - 1, 2) else [])
    raise InputError("it holds headings, but no rows of numbers")


def _numbers_columns(cells: list[str], columns: range, later: list[tuple[int, list[str]]]) -> bool:
    """Whether a line is 0, 1, 2, … or 1, 2, 3, … above the columns, with no number above the rows' labels."""
    below = [row for _, row in later if row]
    if not below or len(cells) < 2:
        return False
    if columns.start and all(row[columns.start - 1 : columns.start] != [""] for row in below):
        # The rows have names, and this line has none.
        is_unnamed = len(cells) == len(columns) or (len(cells) == columns.stop and not cells[columns.start - 1])
        return is_unnamed and _counts_from(cells[-len(columns) :]) is not None
    corner, count = cells[columns.start : columns.start + 1], len(columns) - 1
    is_open = len(cells) == count or (len(cells) == columns.stop and not is_number(corner[0]))
    labels = [row[columns.start] for row in below if len(row) > columns.start]
    return is_open and _counts_from(cells[-count:]) is not None and _counts_from(labels) is not None


def _counts_from(cells: list[str]) -> int | None:
    """0 or 1, if the cells count up from there."""
    return next((start for start in (0, 1) if cells and cells == [str(start + i) for i in range(len(cells))]), None)


def _count_rows(text: Text, layout: _Layout) -> int:
    """The lines from the first row on, without any lines of words below the matrix."""
    last = deque(enumerate(_lines(text, layout.first), 1), _LONGEST_FOOTER + 1)
    while len(last) > 1:
        cells = _cells(last[-1][1][1], layout.delimiter)
        is_prose = len(cells) != layout.columns.stop and re.match(r"[^\W\d_]{2}", next(filter(None, cells), ""))
        if not is_prose or 2 * sum(map(is_number, cells)) > len(cells):
            break
        last.pop()
    return last[-1][0]


def _read(text: Text, layout: _Layout, m: int, columns: range) -> Array:
    require_room(64 * m * len(columns))
    rows = []
    for number, line in islice(_lines(text, layout.first), m):
        cells = _cells(line, layout.delimiter)
        if (
            len(cells) != columns.stop
            or not all(cells[columns.start :])
            or any(map(is_number, cells[: layout.columns.start]))
        ):
            found = sum(map(bool, cells[layout.columns.start :])) + sum(map(is_number, cells[: layout.columns.start]))
            raise InputError(
                f"line {number}, '{shown(line.strip())}', has {found} entries where other rows have "
                f"{len(layout.columns)}; a file holds one whole matrix, with 0 in its empty cells"
            )
        rows.append((number, "\t".join(cells[columns.start :])))
    return parsed(rows, continental=layout.delimiter == ";")


def _lists_entries(matrix: Array) -> bool:
    """Whether a tall table starts with two columns of indices that reach every row and column of a matrix."""
    m, n = matrix.shape
    if matrix[0, 2] == m - 1 and np.isin(matrix[1:, :2], np.arange(1, min(abs(matrix[0, :2]).max(), m) + 1)).all():
        return True  # Matrix Market without its first line.
    for places in (matrix[:, :2], matrix[1:, :2], matrix[:-1, :2]):  # The size may come first or last.
        rows, columns = np.unique(places[:, 0]), np.unique(places[:, 1])
        if (
            len(rows) > 1
            and np.array_equal(rows, columns)
            and any(np.array_equal(rows, start + np.arange(len(rows))) for start in (0, 1))
        ):
            return len(np.unique(places.real, axis=0)) == len(places) or len(rows) > n
    return False
