"""Results to standard output and messages to standard error, from one rank only."""

import json
import os
import re
import sys
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, TextIO

from ..errors import InputError

DONE, CRASHED, BAD_INPUT, NOT_CONVERGED, INTERRUPTED = 0, 1, 2, 3, 130
# File names and files' contents reach the messages, and must not steer the terminal.
_CONTROLS = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


@dataclass(frozen=True)
class Console:
    speaks: bool = True
    reserved: TextIO | None = None

    def alone_on_standard_output(self) -> "Console":
        """From now on what others print, such as PETSc's monitors and its log at exit, goes to standard error."""
        sys.stdout.flush()
        reserved = os.fdopen(os.dup(1), "w", encoding=sys.stdout.encoding)
        os.dup2(2, 1)
        return Console(self.speaks, reserved)

    def show(self, text: str) -> None:
        """Print a result. A reader that has gone, as ``head`` does, is no error."""
        try:
            self._write(self.reserved or sys.stdout, text)
        except BrokenPipeError:
            return
        except OSError as error:
            raise InputError(f"cannot write to standard output: {error.strerror}") from None

    def show_json(self, record: dict[str, Any]) -> None:
        self.show(json.dumps(record, allow_nan=False))

    def say(self, message: str) -> None:
        with suppress(OSError):
            self._write(sys.stderr, f"rmep: {message}")

    def _write(self, stream: TextIO | None, text: str) -> None:
        if not self.speaks or stream is None:
            return
        encoding = stream.encoding or "utf-8"
        text = _CONTROLS.sub(lambda match: ascii(match[0])[1:-1], text)
        try:
            stream.write(text.encode(encoding, "backslashreplace").decode(encoding) + "\n")
            stream.flush()
        except OSError:
            with open(os.devnull, "w") as nowhere:  # Or Python would fail again, flushing at exit.
                os.dup2(nowhere.fileno(), stream.fileno())
            raise


def columns(rows: Sequence[Sequence[str]], align: str) -> str:
    """Rows in columns, each aligned by its ``<`` or ``>``. Nothing is cut or wrapped, to suit grep and awk."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ("  ".join(f"{cell:{a}{w}}" for cell, a, w in zip(row, align, widths, strict=True)) for row in rows)
    return "\n".join(line.rstrip() for line in lines)


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
