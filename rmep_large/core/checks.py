"""Tests of arguments that several calls share."""

from numbers import Number, Real
from typing import Any

import numpy as np

from ..errors import InputError


def is_whole(value: Any, least: float = -np.inf, most: float = np.inf) -> bool:
    """Whether this is an integer within the bounds. Python counts True as one, but a user does not."""
    return not isinstance(value, bool) and isinstance(value, int | np.integer) and least <= int(value) <= most


def is_real_number(value: Any) -> bool:
    """NaN passes, and fails any comparison that follows."""
    return not isinstance(value, bool) and isinstance(value, Real)


def parse_numbers(
    given: Any, k: int, name: str, *, free: bool = False, largest: float = np.inf
) -> list[complex | None]:
    """The k entries of the argument ``name``: None is the origin, and a lone number is a sequence of one.

    With ``free`` an entry may be None. The others must be below ``largest`` in size.
    """
    example = f"({', '.join(['None' if free else '0'] * (k - 1) + ['0'])}{',' * (k == 1)})"
    if given is None:
        entries: list[Any] = [0] * k
    elif isinstance(given, Number) or getattr(given, "ndim", 1) == 0:
        entries = [given]
    elif isinstance(given, str | bytes | dict | set) or not hasattr(given, "__iter__"):
        kinds = "numbers and None" if free else f"k = {k} numbers"
        raise InputError(f"{name} must be a sequence of {kinds}, such as {example}; got {given!r:.60}")
    else:
        entries = list(given)
    if len(entries) != k:
        raise InputError(
            f"{name} has {len(entries)} {'entry' if len(entries) == 1 else 'entries'}, but the problem has k = {k}; "
            f"give one for each parameter, {'with None (any) for a free one, ' * free}such as {example}"
        )
    numbers = [_number_below(entry, largest) for entry in entries]
    for place, (entry, number) in enumerate(zip(entries, numbers, strict=True), start=1):
        if number is None and not (free and entry is None):
            limit = f" below {largest:g}" if largest < np.inf else ""
            raise InputError(
                f"entry {place} of {name} must be a finite number{limit}{', or None (any)' * free}; got {entry!r:.60}"
            )
    return numbers


def _number_below(entry: Any, largest: float) -> complex | None:
    if isinstance(entry, np.ndarray) and entry.ndim == 0:
        entry = entry.item()
    if isinstance(entry, bool) or not isinstance(entry, Number):
        return None
    try:
        number = complex(entry)  # type: ignore[call-overload]
        return number if abs(number) < largest else None
    except OverflowError:
        return None


def check_own_solves(inverse: Any, preconditioner: Any) -> None:
    for name, solve in (("inverse", inverse), ("preconditioner", preconditioner)):
        if solve is not None and not callable(solve):
            raise InputError(f"{name} must be a function of the equation's index and the shift; got {solve!r:.60}")
    if inverse is not None and preconditioner is not None:
        raise InputError("inverse and preconditioner were both given; pass one of them")


def check_whole_vectors(whole_vectors: Any) -> None:
    if not (whole_vectors is None or isinstance(whole_vectors, bool | np.bool_)):
        raise InputError(f"whole_vectors must be True, False or None; got {whole_vectors!r:.60}")


def check_count(count: Any, size: int) -> int:
    if not is_whole(count, 1):
        raise InputError(f"count must be a whole number, 1 or more; got {count!r}")
    if count > size:
        raise InputError(f"count is {count:,}, but the problem has only N = {size:,} tuples; eig returns them all")
    return int(count)


def check_choice(name: str, value: Any, choices: tuple[str, ...]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} {value!r} is unknown; choose from {', '.join(choices)}")
    return value
