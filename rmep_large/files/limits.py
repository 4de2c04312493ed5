"""Checks of the sizes that a file claims, made before anything is allocated for them."""

import math
from collections.abc import Sequence

from ..parallel.memory import require_memory
from .variable import damaged, dimensions

# Deflate, which zip, gzip, MAT and HDF5 files all use, cannot expand data by more than this.
DEFLATE_RATIO = 1032
# An allocation below this harms no machine, whatever its cause.
HARMLESS_BYTES = 2**26
# NumPy 1 holds no array with more dimensions.
_MOST_DIMENSIONS = 32
# A length beyond this overflows the 64-bit byte counts of NumPy, even if another length is 0.
_LONGEST = 2**56
# The product of 32 claimed lengths can overflow a float.
_BEYOND_ANY_MEMORY = 10**30


def count_of(shape: Sequence[int]) -> int:
    """The number of entries of a shape that came from a file."""
    if len(shape) > _MOST_DIMENSIONS:
        raise damaged(f"a header claims {len(shape)} dimensions")
    if min(shape, default=0) < 0 or (0 in shape and math.prod(filter(None, shape)) > _LONGEST):
        raise damaged(f"a header claims the size {dimensions(shape)}")
    return math.prod(shape)


def require_stored(claimed_bytes: int, most_bytes: int) -> None:
    """Refuse a claim to more data than the file can hold."""
    if not 0 <= claimed_bytes <= most_bytes:
        raise damaged(
            f"a header claims {claimed_bytes:,} bytes of data, where there is room for {max(most_bytes, 0):,}"
        )


def require_room(needed_bytes: int) -> None:
    """Refuse a claim to more data than memory can hold."""
    require_memory(
        min(needed_bytes, _BEYOND_ANY_MEMORY),
        "reading it",
        "If that size is right, store the matrices as sparse and use more ranks; if not, the file is damaged",
    )
