"""A dense matrix as CSV or a text table, as people, spreadsheets and data frames save one.

The first lines show the delimiter, the headings above the numbers, and any column of labels beside them.
"""

import re
from collections import Counter, deque
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import islice

import numpy as np

from ..arrays import Array
from ..errors import InputError
from .delimiters import SPACES, Line, cells_of, delimiter_of, filled_lines, first_lines
from .limits import require_room
from .spelled_numbers import is_number, parsed
from .text import Text
from .variable import NUMBERS, Request, Variable, shown

_LONGEST_FOOTER = 8


@dataclass(frozen=True)
class _Layout:
    delimiter: str
    first: int
    """The number of the first line of the matrix."""
    columns: range
    """The cells of a line that hold the matrix. The others are empty or words."""
    heading: list[str]
    """The cells of the line above the matrix, if they could name its columns."""


def holds_numbers(text: Text) -> bool:
    """Whether the file is text, and starts with lines of numbers."""
    sample = first_lines(text)
    return not any("\0" in line for _, line in sample) and delimiter_of(sample) is not None


def variables(request: Request) -> Iterator[Variable]:
    text = Text(request.file)
    sample = first_lines(text)
    layout = _layout(sample, delimiter_of(sample) or SPACES)
    m = _count_rows(text, layout)
    rows = [cells_of(line, layout.delimiter) for number, line in sample if number >= layout.first][:m]
    n = len(layout.columns)
    if m > n and n in (3, 4, 5) and _lists_entries(_read(text, layout, m, layout.columns)):
        raise InputError(
            "it may list a sparse matrix as row, column and value. If so, put the lines '%%MatrixMarket matrix "
            "coordinate real general' and 'ROWS COLUMNS ENTRIES' above it; if it is a dense matrix, save it as .npy"
        )
    columns, remark = _without_numbering(layout, m, rows)
    read = partial(_read, text, layout, m, columns)
    if m > len(columns) and not remark:
        remark = _about_tall(layout, rows, read() if m == len(columns) + 1 > 2 else None)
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


def _about_tall(layout: _Layout, rows: list[list[str]], matrix: Array | None) -> str:
    """A remark on a matrix that may be tall only through a lost column, or a line of totals."""
    stop = layout.columns.stop
    if any(len(row) > stop for row in rows) or (layout.delimiter != SPACES and len(layout.heading) > stop):
        return f"is read without its column {stop + 1}, which holds no numbers"
    if matrix is not None and matrix[-1].any() and np.allclose(matrix[:-1].sum(axis=0), matrix[-1], atol=0):
        return "is read with its last row, which is the sum of the others; delete it if it only gives the totals"
    return ""


def _layout(sample: list[Line], delimiter: str) -> _Layout:
    rows = [(number, cells_of(line, delimiter)) for number, line in sample]
    marks = [[is_number(cell) for cell in cells] for _, cells in rows]
    spans = [
        range(mark.index(True), len(mark) - mark[::-1].index(True)) if True in mark else range(0) for mark in marks
    ]
    usual = Counter(span for span in reversed(spans) if span).most_common(1)
    columns = usual[0][0] if usual else range(1)
    for index, ((number, cells), mark) in enumerate(zip(rows, marks, strict=True)):
        filled = [is_numeric for cell, is_numeric in zip(cells, mark, strict=True) if cell]
        if mark[:1] == [True] and cells[1:] == ["*"]:
            raise InputError(f"line {number} is a common factor of rounded numbers; save the matrix itself instead")
        if _numbers_columns(cells, columns, rows[index + 1 :]):
            continue
        # A row with a slip in it is not to pass for a heading.
        is_row = len(cells) == columns.stop and any(mark[columns.start :]) and 2 * sum(filled) >= len(columns)
        is_row |= len(cells) == columns.stop and any(map(_is_garbled, cells))
        is_row |= sum(mark[columns.start : columns.stop]) == len(columns) > 1
        if (
            is_row
            or (filled[:1] == [True] and 2 * sum(filled) > len(filled))
            or (len(cells) == columns.stop and cells[-1].startswith("#"))
        ):
            above = rows[index - 1][1] if index else []
            return _Layout(delimiter, number, columns, above if len(above) >= max(len(columns) - 1, 2) else [])
    raise InputError("it holds headings, but no rows of numbers")


def _numbers_columns(cells: list[str], columns: range, later: list[tuple[int, list[str]]]) -> bool:
    """Whether a line is 0, 1, 2, … or 1, 2, 3, … above the columns, with no number above the rows' labels."""
    below = [row for _, row in later if row]
    if len(below) < 2 or len(cells) < 2 or any(map(_is_garbled, cells)):
        return False
    if columns.start and all(row[columns.start - 1 : columns.start] != [""] for row in below):
        # The rows have names, and this line has none.
        is_unnamed = len(cells) == len(columns) or (len(cells) == columns.stop and not cells[columns.start - 1])
        return is_unnamed and _counts_from(cells[-len(columns) :]) is not None
    corner, count = cells[columns.start : columns.start + 1], len(columns) - 1
    is_open = len(cells) == count or (len(cells) == columns.stop and not is_number(corner[0]))
    labels = [row[columns.start] for row in below if len(row) > columns.start]
    return is_open and _counts_from(cells[-count:]) is not None and _counts_from(labels) is not None


def _is_garbled(cell: str) -> bool:
    """Whether it has digits but is neither a number nor a name, as 1/2 or 5%."""
    return any(map(str.isdigit, cell)) and not any(map(str.isalpha, cell)) and not is_number(cell)


def _counts_from(cells: list[str]) -> int | None:
    """0 or 1, if the cells count up from there."""
    return next((start for start in (0, 1) if cells and cells == [str(start + i) for i in range(len(cells))]), None)


def _count_rows(text: Text, layout: _Layout) -> int:
    """The lines from the first row on, without any lines of words below the matrix."""
    last = deque(enumerate(filled_lines(text, layout.first), 1), _LONGEST_FOOTER + 1)
    while len(last) > 1:
        cells = cells_of(last[-1][1][1], layout.delimiter)
        is_prose = len(cells) != layout.columns.stop and re.match(r"[^\W\d_]{2}", next(filter(None, cells), ""))
        if not is_prose or 2 * sum(map(is_number, cells)) > len(cells):
            break
        last.pop()
    return last[-1][0]


def _read(text: Text, layout: _Layout, m: int, columns: range) -> Array:
    require_room(64 * m * len(columns))
    rows = []
    for number, line in islice(filled_lines(text, layout.first), m):
        cells = cells_of(line, layout.delimiter)
        entries, beside = cells[columns.start : columns.stop], cells[: layout.columns.start] + cells[columns.stop :]
        if stray := next((cell for cell in beside if is_number(cell) or _is_garbled(cell)), ""):
            raise InputError(
                f"line {number} holds '{shown(stray)}' beside the {len(columns)} columns of numbers that other rows "
                "have; a file holds one whole matrix, with numbers like -1.5e3"
            )
        if len(entries) != len(columns) or not all(entries):
            raise InputError(
                f"line {number}, '{shown(line.strip())}', has {sum(map(bool, entries))} entries where other rows have "
                f"{len(columns)}; a file holds one whole matrix, with 0 in its empty cells"
            )
        rows.append((number, "\t".join(entries)))
    return parsed(rows, continental=layout.delimiter == ";")


def _lists_entries(matrix: Array) -> bool:
    """Whether a tall table starts with columns of indices: whole numbers beside fractions, or all of 1…n twice over."""
    m, n = matrix.shape
    if matrix[0, 2] == m - 1 and np.isin(matrix[1:, :2], np.arange(1, min(abs(matrix[0, :2]).max(), m) + 1)).all():
        return True  # Matrix Market without its first line.
    # Complex values take two columns, and some programs give each index as a node and a direction.
    indices, values = np.hsplit(matrix, [4 if n == 5 else 2])
    if m > 2 * n and np.array_equal(indices, abs(np.round(indices))) and (values != np.round(values)).any():
        return True
    for places in (matrix[:, :2], matrix[1:, :2], matrix[:-1, :2]):  # The size may come first or last.
        rows, columns = np.unique(places[:, 0]), np.unique(places[:, 1])
        if (
            len(rows) > 1
            and np.array_equal(rows, columns)
            and any(np.array_equal(rows, start + np.arange(len(rows))) for start in (0, 1))
        ):
            return len(np.unique(places.real, axis=0)) == len(places) or len(rows) > n
    return False
