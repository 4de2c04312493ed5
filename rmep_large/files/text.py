"""Text files however they were saved: gzipped, with a byte-order mark, in UTF-16, with any line ends."""

import codecs
import gzip
import io
import os
import re
import zlib
from collections.abc import Iterator
from typing import Any, BinaryIO

import numpy as np
import scipy

from ..arrays import Array
from ..errors import InputError
from .limits import DEFLATE_RATIO, require_room
from .variable import damaged, shown

GZIP_MAGIC = b"\x1f\x8b"

# UTF-32 comes first, since its little-endian mark starts with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_BLOCK_CHARACTERS = 2**20
# Holds a dense complex row of 300,000 columns. A longer line is passed over without being kept.
_LONGEST_LINE = 2**24
_TOO_LONG = "(a line too long to be read)"
# Pasted text brings hard spaces and typographic minus signs; Fortran writes 1D+00; DOS ends a file with ^Z.
PLAIN = str.maketrans({"\xa0": " ", "\u2212": "-", "d": "e", "D": "e", "\x1a": " ", "\ufeff": " "})
_PAIRS = str.maketrans("(,)", "   ")
_COMMENT = re.compile(r"[%#][^\n]*")
# Before 1.12, mmread is a Python loop, and slower than loadtxt.
_MMREAD_IS_COMPILED = np.lib.NumpyVersion(scipy.__version__) >= "1.12.0"
# On fewer numbers, mmread saves less time than importing it takes.
_MMREAD_FROM = 2**17
_DIGITS_AS_ZEROS = bytes.maketrans(b"123456789", b"000000000")
# A number that mmread reads whole, with 0 for each run of digits.
_NUMBER_OUTLINE = re.compile(rb"-?(0\.?0?|\.0)([eE][-+]?0)?")


class Text:
    """The lines of a file, numbered from 1. Memory does not grow with the file."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        size = file.seek(0, os.SEEK_END)
        file.seek(0)
        self._zipped = file.read(2) == GZIP_MAGIC
        self.most_numbers = (size * (DEFLATE_RATIO if self._zipped else 1) + 1) // 2

    def lines(self, first: int = 1) -> Iterator[tuple[int, str]]:
        for number, block in self._blocks(first, None):
            yield from enumerate(block.split("\n"), number)

    def numbers(self, first: int, stop: int | None, count: int, width: int | None, *, pairs: bool = False) -> Array:
        """Exactly ``count`` numbers from lines ``first`` to before ``stop``, passing over blank lines and comments.

        Each line holds ``width`` of them, or any number if that is None. ``pairs`` allows ``(1,2)`` for ``1 2``.
        """
        if count > self.most_numbers:
            raise damaged(f"a header claims {count:,} numbers, more than the file can hold")
        require_room(16 * count)
        pieces, found = [np.empty(0)], 0
        for number, block in self._blocks(first, stop):
            quick = _by_mmread(block, width) if _MMREAD_IS_COMPILED and count >= _MMREAD_FROM else None
            pieces.append(_parsed(block, number, width, pairs) if quick is None else quick)
            found += len(pieces[-1])
            if found > count:
                raise damaged(f"the header before line {first} claims {count:,} numbers, but more follow")
        if found < count:
            raise damaged(f"the header before line {first} claims {count:,} numbers, but {found:,} follow")
        return np.concatenate(pieces)

    def _blocks(self, first: int, stop: int | None) -> Iterator[tuple[int, str]]:
        """Runs of whole lines without the last line end, each with the number of its first line."""
        number = 1
        for block in self._decoded():
            following = number + block.count("\n") + 1
            if stop is not None and number >= stop:
                return
            if following > first:
                if number < first or (stop is not None and following > stop):
                    lines = block.split("\n")[max(first - number, 0) : None if stop is None else stop - number]
                    block = "\n".join(lines)
                yield max(number, first), block
            number = following

    def _decoded(self) -> Iterator[str]:
        self._file.seek(0)
        stream: Any = gzip.GzipFile(fileobj=self._file, mode="rb") if self._zipped else self._file
        try:
            head = stream.read(4)
            stream.seek(0)
            encoding = _encoding(head)
            # Escapes keep the length of text in an unknown code page, which Octave's strings depend on.
            errors = "surrogateescape" if encoding == "utf-8-sig" else "replace"
            decoder = io.IncrementalNewlineDecoder(codecs.getincrementaldecoder(encoding)(errors), translate=True)
            rest: str | None = ""
            while data := stream.read(_BLOCK_CHARACTERS):
                text = decoder.decode(data)
                if rest is None and "\n" in text:
                    rest, text = _TOO_LONG, text[text.index("\n") :]
                if rest is not None:
                    whole, line_end, rest = (rest + text).rpartition("\n")
                    rest = rest if len(rest) <= _LONGEST_LINE else None
                    if line_end:
                        yield whole
            yield _TOO_LONG if rest is None else rest + decoder.decode(b"", final=True)
        except (gzip.BadGzipFile, zlib.error, EOFError) as error:
            raise damaged(f"as gzip: {shown(str(error), 80)}") from None


def _encoding(head: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    # Every text format starts in ASCII, so UTF-16 without a mark shows by its zeros.
    zeros = bytes(byte == 0 for byte in head)
    return {b"\0\1\0\1": "utf-16-le", b"\1\0\1\0": "utf-16-be"}.get(zeros, "utf-8-sig")


def _by_mmread(block: str, width: int | None) -> Array | None:
    """The numbers of a block that holds nothing else, ``width`` to a line; None for any other block.

    SciPy's parser is the fastest at hand, but must see nothing unchecked: in 1.17 it reads ``1,5`` and ``1D2`` as 1,
    and crashes on a NUL. With each run of digits shortened to 0, few lines differ, and only those need a look.
    """
    from scipy.io import mmread

    letters = np.frombuffer(f"{block}\n".encode("ascii", "replace"), np.uint8)
    is_digit = (letters >= ord("0")) & (letters <= ord("9"))
    outline = letters[:-1].compress(~(is_digit[:-1] & is_digit[1:])).tobytes().translate(_DIGITS_AS_ZEROS)
    for line in set(outline.split(b"\n")):
        words = re.findall(rb"[^ \t]+", line)
        if words and (width not in (None, len(words)) or not all(map(_NUMBER_OUTLINE.fullmatch, set(words)))):
            return None
    is_gap = letters <= ord(" ")
    count = np.count_nonzero(is_gap[1:] > is_gap[:-1])
    if count == 0:
        return np.empty(0)
    one_a_line = letters * ~is_gap + np.uint8(ord("\n")) * is_gap
    header = b"%%%%MatrixMarket matrix array real general\n%d 1\n" % count
    return mmread(io.BytesIO(header + one_a_line.tobytes())).ravel()


def _parsed(block: str, first: int, width: int | None, pairs: bool) -> Array:
    plain = _COMMENT.sub("", block) if "%" in block or "#" in block else block
    plain = plain.translate(PLAIN | _PAIRS if pairs else PLAIN)
    if not plain or plain.isspace():
        return np.empty(0)
    try:
        table = np.loadtxt(plain.split("\n") if width else [plain.replace("\n", " ")], comments=None, ndmin=2)
        if width in (None, table.shape[1]):
            return table.ravel()
    except ValueError:
        pass
    for number, (line, original) in enumerate(zip(plain.split("\n"), block.split("\n"), strict=True), first):
        words = line.split()
        if not all(map(_is_number, words)):
            raise InputError(
                f"line {number}, '{shown(original.strip())}', holds something other than numbers like -1.5e3 "
                "separated by spaces"
            )
        if words and width not in (None, len(words)):
            raise damaged(f"line {number} holds {len(words)} numbers where the header calls for {width}")
    raise damaged(f"the numbers after line {first} cannot be read")


def _is_number(word: str) -> bool:
    try:
        float(word)
    except ValueError:
        return False
    return word.isascii() and "_" not in word


def integers(words: str, number: int) -> tuple[int, ...]:
    """The sizes on line ``number``."""
    if not re.fullmatch(r"(\s*\+?[0-9]{1,30}(?!\S)){1,32}\s*", words):
        raise damaged(f"line {number} should hold sizes, not '{shown(words.strip())}'")
    return tuple(map(int, words.split()))


def places(table: Array, shape: tuple[int, ...]) -> tuple[Array, Array]:
    """The first two columns of a table of entries, as indices from 0."""
    given = table[:, :2]
    valid = np.ones(len(table), bool)
    for index, length in zip(given.T, shape, strict=True):
        valid &= (index >= 1) & (index <= float(length)) & (index == np.floor(index))
    if not valid.all():
        row, column = given[valid.argmin()]
        raise InputError(
            f"entry {valid.argmin() + 1} is at ({row:.15g}, {column:.15g}), which is no place in a "
            f"{shape[0]} × {shape[1]} matrix; indices start at 1"
        )
    return given[:, 0].astype(np.int64) - 1, given[:, 1].astype(np.int64) - 1


def as_values(table: Array) -> Array:
    """One column as real numbers, or two as complex ones."""
    return np.ascontiguousarray(table).view(complex if table.shape[1] == 2 else float).ravel()
