"""What every reader takes, and what it yields: variables known by their headers, whose data is read only on request."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, nullcontext
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from ..errors import InputError

NUMBERS, TEXT, CELL = "numbers", "text", "a cell array"
STRUCT, GROUP, STRUCT_ARRAY = "a struct", "a group", "an array of structs"
UNREAD = "not looked at"
"""Only its name is known, and ``read`` gives the variable with its header."""
FAULTY = "unreadable"
"""It may be a matrix, but cannot be read. That matters only if it is needed, and ``read`` then says why."""

Wanted = Callable[[str], bool]
"""Whether a name is of interest. Readers look no further than the names of the others."""

WORKBOOK = "it is a spreadsheet's own file; save each matrix from it as CSV"

# A message stays a few lines long whatever the file holds.
_LISTED_NAMES = 30
_SHOWN_CHARACTERS = 40


@dataclass(frozen=True)
class Request:
    """An open file, and what is asked of its reader."""

    file: BinaryIO
    head: bytes
    """Its first bytes."""
    wanted: Wanted
    lazy_path: Path | None
    """The file's name, if sparse matrices may stay in it."""
    stack: ExitStack
    """Closes what the reader opens, once the variables have been read."""


@dataclass(frozen=True, eq=False)
class Variable:
    """One named thing in a file."""

    name: str
    kind: str
    """``NUMBERS``, ``TEXT``, ``CELL``, or words that complete "A1 is …"."""
    shape: tuple[int, ...] = ()
    entries: int = 0
    """How many numbers it claims to store; for a folder's file that was not looked at, its bytes."""
    read: Callable[[], Any] = lambda: None
    """Gives an array or sparse matrix, a string, or the variables of a struct, or of a cell array column by column."""
    lazy: bool = False
    """Whether ``read`` gives a ``LazyRows``."""
    origin: str = ""
    """The file that holds it, within a folder."""
    format: str = ""
    """That of its file, by the name of the module; "workspace" for a folder's file with named variables."""
    remark: str = ""
    """What its reader had to assume, for whoever uses it."""

    @property
    def label(self) -> str:
        return shown(self.origin or self.name or "the matrix")

    def value(self) -> Any:
        """``read()``, with the variable named in any error."""
        with about(self.label) if self.origin or self.name else nullcontext():
            return self.read()


def in_memory(name: str, value: Any) -> Variable:
    """Text or numbers that have been read already."""
    if isinstance(value, str):
        return Variable(name, TEXT, read=lambda: value)
    array = np.asarray(value)
    return Variable(name, NUMBERS, array.shape, array.size, lambda: array)


def faulty(name: str, cause: object) -> Variable:
    def read() -> None:
        raise InputError(str(cause))

    return Variable(name, FAULTY, read=read)


def examined(name: str, wanted: Wanted, describe: Callable[[], Variable]) -> Variable:
    """``describe()`` if the name is of interest, with any fault put off until the variable is needed."""
    if not wanted(name):
        return Variable(name, UNREAD, read=lambda: examined(name, lambda _: True, describe))
    try:
        return describe()
    except InputError as error:
        return faulty(name, error)


def looked_at(variable: Variable) -> Variable:
    """The variable with its header read."""
    if variable.kind != UNREAD:
        return variable
    described: Variable = variable.read()
    return replace(described, name=variable.name, origin=variable.origin)


@contextmanager
def about(subject: object) -> Iterator[None]:
    """Make any failure to read an ``InputError`` that begins with the file or variable concerned."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{subject}: {error}") from None
    except MemoryError:
        raise InputError(f"{subject}: there is not enough memory to read it") from None
    except OSError as error:  # Its own text would name the file a second time.
        raise InputError(f"{subject}: cannot be read: {error.strerror or error}") from None


def damaged(cause: object) -> InputError:
    return InputError(f"the file is damaged or cut short ({cause}); copy or save it again")


def shown(text: str, limit: int = _SHOWN_CHARACTERS) -> str:
    """Text from a file, shortened, and with nothing in it that a terminal would obey."""
    printable = "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text[:limit])
    return printable + "…" * (len(text) > limit)


def listed(names: Iterable[str]) -> str:
    every = list(names)
    more = f" and {len(every) - _LISTED_NAMES} more" if len(every) > _LISTED_NAMES else ""
    return ", ".join(map(shown, every[:_LISTED_NAMES])) + more


def dimensions(shape: Iterable[int]) -> str:
    return " × ".join(map(str, shape)) or "a scalar"
