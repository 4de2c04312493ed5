"""Splits the lines of a text table into cells, by the delimiter that its first lines show."""

import csv
import re
from collections.abc import Iterator
from itertools import islice

from .spelled_numbers import is_number
from .text import Text

_SAMPLE_LINES, _SAMPLE_CHARACTERS, _FEWEST_SAMPLED = 200, 2**18, 8
_JUDGED_CHARACTERS = 1024
SPACES = " "
_DELIMITERS = (";", "\t", "|", SPACES, ",")
# A comment, which a spreadsheet's #N/A or #DIV/0! is not; or a line with nothing in it but delimiters or a rule.
_EMPTY = re.compile(
    r"""\s*(%|//|```|#(?![A-Z][A-Z/0]+[!?]|N/A|#+\s*[,;]))|[\s,;|"'\x1a\ufeff]*$|[\s|+:]*[-=_]{3}[-=_\s|+:]*$"""
)
_BRACKETS = str.maketrans("[]", "  ")

Line = tuple[int, str]


def filled_lines(text: Text, first: int = 1) -> Iterator[Line]:
    for number, line in text.lines(first):
        line = line.translate(_BRACKETS) if "[" in line or "]" in line else line
        if not _EMPTY.match(line):
            yield number, re.sub(r"\s[#%]\s.*", "", line) if "#" in line or "%" in line else line


def first_lines(text: Text) -> list[Line]:
    sample, characters = [], 0
    for line in islice(filled_lines(text), _SAMPLE_LINES):
        sample.append(line)
        characters += len(line[1])
        if characters > _SAMPLE_CHARACTERS and len(sample) >= _FEWEST_SAMPLED:
            break
    return sample


def cells_of(line: str, delimiter: str) -> list[str]:
    """The cells of a line, without the empty ones at its end."""
    line = line.rstrip().rstrip("\x1a;")  # MATLAB ends a row with a semicolon.
    if delimiter == SPACES:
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


def delimiter_of(sample: list[Line]) -> str | None:
    """The first of those that split the most lines into what are mostly numbers."""

    def score(delimiter: str) -> tuple[int, int, int]:
        rows = [[cell for cell in cells_of(line[:_JUDGED_CHARACTERS], delimiter) if cell] for _, line in sample]
        marks = [[is_number(cell) for cell in row] for row in rows]
        mostly = [mark for mark in marks if 2 * sum(mark) > len(mark)]
        split = [mark for mark in mostly if sum(mark) > 1]
        return len(split), sum(map(all, split)), len(mostly)

    best = max(_DELIMITERS, key=score)
    return best if any(score(best)) else None
