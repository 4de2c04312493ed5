"""A gallery problem's settings: checked, written into its source, and read back from text."""

import math
from typing import Any

from ..core.checks import is_real_number, is_whole
from ..errors import InputError

PREFIX = "gallery:"
_FLAGS = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}


def source(name: str, **settings: Any) -> str:
    """The text from which ``build`` makes the same problem again."""
    return ",".join([PREFIX + name, *(f"{key}={value}" for key, value in settings.items())])


def whole_number(name: str, value: Any, least: int, most: int = 2**63 - 1) -> int:
    if not is_whole(value, least, most):
        raise InputError(f"{name} must be a whole number from {least} to {most:.3g}; got {value!r:.40}")
    return int(value)


def real_number(name: str, value: Any, least: float, most: float) -> float:
    if not is_real_number(value) or not least <= value <= most:
        raise InputError(f"{name} must be a real number from {least:g} to {most:g}; got {value!r:.40}")
    return float(value)


def positive_length(name: str, value: Any) -> float:
    # The limits keep squares and their products far from overflow.
    return real_number(name, value, 1e-50, 1e50)


def parse(name: str, text: str, default: Any) -> Any:
    """A setting's value, of the same type as its default. The text is never evaluated."""
    if isinstance(default, str):
        return text
    kind = (
        "true or false" if isinstance(default, bool) else "a whole number" if isinstance(default, int) else "a number"
    )
    try:
        if isinstance(default, bool):
            return _FLAGS[text.lower()]
        if isinstance(default, int):
            return _parse_whole(text)
        value = complex(text.replace("i", "j")) if isinstance(default, complex) else float(text)
        if not math.isfinite(abs(value)):
            raise ValueError
        return value
    except (KeyError, ValueError, OverflowError):
        raise InputError(f"the setting {name} must be {kind}, such as {default}; got {text!r:.40}") from None


def _parse_whole(text: str) -> int:
    if text.isdecimal():
        return int(text)
    if not float(text).is_integer():  # 1e6 is a whole number too.
        raise ValueError
    return int(float(text))
