"""Named arrays to a ``.npz`` file that needs no pickle. A sparse ``A1`` becomes ``A1/data``, ``A1/indices``, …"""

import zipfile
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.lib import format as npy

from .contents import Contents, joined, storable
from .tall import DenseStream, SparseStream


def write(path: Path, contents: Contents) -> None:
    with zipfile.ZipFile(path, "w") as archive:
        for name, value in contents.items():
            if isinstance(value, SparseStream) or sp.issparse(value):
                _write_sparse(archive, name, joined(value))
            else:
                _write_dense(archive, name, value)


def _write_sparse(archive: zipfile.ZipFile, name: str, matrix: sp.csr_matrix) -> None:
    for part in ("format", "shape", "indptr", "indices", "data"):
        _write_dense(archive, f"{name}/{part}", getattr(matrix, part))


def _write_dense(archive: zipfile.ZipFile, name: str, value: Any) -> None:
    with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
        if isinstance(value, DenseStream):
            shape = tuple(int(length) for length in value.shape)
            header = {"descr": npy.dtype_to_descr(value.dtype), "fortran_order": False, "shape": shape}
            npy.write_array_header_1_0(member, header)
            for piece in value.pieces:
                member.write(piece.tobytes())
        else:
            npy.write_array(
                member, np.asarray(storable(value) if isinstance(value, str) else value), allow_pickle=False
            )
