"""Numbers as users type them. Each function is an argparse ``type``."""

import cmath
import math
import re
from argparse import ArgumentTypeError

_WORDS = {"any": None, "none": None, "lowest": "lowest", "highest": "highest"}


def target(text: str) -> tuple[complex | str | None, ...]:
    return tuple(
        _WORDS[entry.lower()] if entry.lower() in _WORDS else _number(entry, ", or any") for entry in _entries(text)
    )


def index(text: str) -> tuple[int, ...]:
    return tuple(whole_from_zero(entry) for entry in _entries(text))


def radius(text: str) -> float:
    if not 0 <= _real(text) < math.inf:
        raise ArgumentTypeError(f"must be a finite number, 0 or more; got {text!r}")
    return float(text)


def start(text: str) -> tuple[complex, ...]:
    return tuple(_number(entry, "") for entry in _entries(text))


def _entries(text: str) -> list[str]:
    text = text.strip()
    if re.fullmatch(r"\[.*\]|\([^()]*\)", text):
        text = text[1:-1]
    return [entry.strip() for entry in text.split(",")]


def _number(entry: str, alternative: str) -> complex:
    plain = re.sub(r"\s*([+-])\s*", r"\1", entry.replace("−", "-"))
    try:
        value = complex(re.sub(r"(?:(?<=[\d.])\*)?[iIjJ](?=\)?$)", "j", plain))
    except ValueError:
        value = math.nan
    if not cmath.isfinite(value):
        raise ArgumentTypeError(
            f"{entry!r} is not a finite number; separate entries by commas, each like -1.5 or 2+3i{alternative}"
        )
    return value if value.imag else value.real


def whole_from_zero(text: str) -> int:
    return _whole(text, 0)


def whole_from_one(text: str) -> int:
    return _whole(text, 1)


def _whole(text: str, least: int) -> int:
    value = _real(text)
    if not value.is_integer() or value < least:
        raise ArgumentTypeError(f"must be a whole number, {least} or more; got {text!r}")
    return int(text) if text.isdecimal() else int(value)


def positive(text: str) -> float:
    if not 0 < _real(text) < math.inf:
        raise ArgumentTypeError(f"must be a positive number, such as 1e-8; got {text!r}")
    return float(text)


def seconds(text: str) -> float:
    if not _real(text) >= 0:
        raise ArgumentTypeError(f"must be a number of seconds, 0 or more; got {text!r}")
    return float(text)


def _real(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return math.nan
