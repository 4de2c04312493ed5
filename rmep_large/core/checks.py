"""Tests of arguments that several calls share."""

from numbers import Real
from typing import Any

import numpy as np

from ..errors import InputError


def is_whole(value: Any, least: float = -np.inf, most: float = np.inf) -> bool:
    """Whether this is an integer within the bounds. Python counts True as one, but a user does not."""
    return not isinstance(value, bool) and isinstance(value, int | np.integer) and least <= int(value) <= most


def is_real_number(value: Any) -> bool:
    """NaN passes, and fails any comparison that follows."""
    return not isinstance(value, bool) and isinstance(value, Real)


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
