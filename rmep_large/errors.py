"""The errors that callers catch."""

from typing import Any


class InputError(ValueError):
    """The problem, an argument, a file or the set-up is wrong. The message names the cause and the remedy."""


class SingularProblem(InputError):
    """The tuples are not isolated."""


class ConvergenceError(RuntimeError):
    """A run ended short of what was asked. ``result`` holds what it found."""

    result: Any = None

    def __init__(self, message: str, result: Any = None) -> None:
        super().__init__(message)
        self.result = result
