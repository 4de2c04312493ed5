"""Named arrays to a MAT file of version 7, which MATLAB, Octave and SciPy all read."""

import math
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse as sp

from ..errors import InputError
from .contents import ONE_DIMENSIONAL, Contents, joined, storable
from .tall import SparseStream

# MATLAB reads no variable of 2 GiB or more from this format; the margin is for the variable's header.
VARIABLE_LIMIT = 2**31 - 2**10
# Compression adds a checksum, but runs at some 30 MB/s: too slow for larger variables.
_COMPRESSED_UP_TO = 2**25


def write(path: Path, contents: Contents) -> None:
    for name, value in contents.items():
        _require_fit(name, value)
    flat = " ".join(name for name, value in contents.items() if len(getattr(value, "shape", ())) == 1)
    with open(path, "wb") as file:
        # One variable at a time, so that at most one stream is held whole. SciPy appends after the first.
        for name, value in {**({ONE_DIMENSIONAL: flat} if flat else {}), **contents}.items():
            whole = storable(value) if isinstance(value, str) else joined(value)
            _require_fit(name, whole)
            scipy.io.savemat(file, {name: whole}, oned_as="column", do_compression=_size(whole) <= _COMPRESSED_UP_TO)


def _size(value: Any) -> int:
    if isinstance(value, SparseStream) or sp.issparse(value):
        return int(value.nnz) * (value.dtype.itemsize + 4) + 4 * int(value.shape[1])
    return math.prod(getattr(value, "shape", ())) * np.dtype(getattr(value, "dtype", float)).itemsize


def _require_fit(name: str, value: Any) -> None:
    if _size(value) > VARIABLE_LIMIT or max(getattr(value, "shape", ()), default=0) >= 2**31:
        raise InputError(f"{name} is too large for a .mat file, which holds at most 2 GiB a variable; save to .h5")
