"""QR factorization of a tall block whose rows are spread over ranks (Demmel, Grigori, Hoemmen and Langou's TSQR)."""

import numpy as np
from scipy.linalg import get_lapack_funcs

from ..arrays import Array
from ..parallel.ranks import Ranks, even_split

# Entries in one piece of a rank's rows: about what a core's cache holds, which makes Householder QR much faster.
PIECE_ENTRIES = 2**16
# The most columns that one blocked Householder step takes.
PANEL = 32


def tsqr(block: Array, team: Ranks) -> tuple[Array, Array]:
    """This rank's rows of Q, in Fortran order, and R, with ``block = Q R``. Collective.

    Q has min(rows, columns) orthonormal columns even if the block is rank deficient, and a rank may hold few rows
    or none. R is the same on every rank. The block is not modified.
    """
    pieces = _pieces(block)
    reflectors = [_householder(block[piece.start : piece.stop]) for piece in pieces]
    triangles = [np.triu(packed[: min(packed.shape)]) for packed, _ in reflectors]
    if len(pieces) == 1 and team.size == 1:
        top, r = np.eye(len(triangles[0]), dtype=triangles[0].dtype), triangles[0]
    else:
        # Reduced here first, so that what a rank sends does not grow with its rows.
        top, r = np.linalg.qr(np.vstack(triangles))[:2] if block.size else (block[:, :0], block[:0])
        if team.size > 1:
            stacks = team.gather(r)
            outer, r = team.decide(lambda: np.linalg.qr(np.vstack(stacks))[:2])
            top = top @ outer[sum(len(stack) for stack in stacks[: team.rank]) :][: top.shape[1]]
    q = np.empty((len(block), len(r)), r.dtype, order="F")
    for piece, (packed, factors), triangle in zip(pieces, reflectors, triangles, strict=True):
        q[piece.start : piece.stop] = _reflect(packed, factors, top[: len(triangle)])
        top = top[len(triangle) :]
    return q, r


def triangular_factor(block: Array, team: Ranks) -> Array:
    """The R of ``tsqr``, without the cost of Q. Collective."""
    packed = (_householder(block[piece.start : piece.stop])[0] for piece in _pieces(block))
    triangles = [np.triu(piece[: min(piece.shape)]) for piece in packed]
    if len(triangles) == 1 and team.size == 1:
        return triangles[0]
    stacks = team.gather(triangles[0] if len(triangles) == 1 else np.linalg.qr(np.vstack(triangles), mode="r"))
    return team.decide(lambda: np.asarray(np.linalg.qr(np.vstack(stacks), mode="r")))


def _pieces(block: Array) -> list[range]:
    rows, columns = block.shape
    height = max(PIECE_ENTRIES // max(columns, 1), 16 * columns)
    return even_split(rows, max(1, rows // height))


def _householder(piece: Array) -> tuple[Array, Array]:
    packed = np.array(piece, dtype=np.result_type(piece, float), order="F")
    if packed.size == 0:
        return packed, packed
    packed, factors, _ = get_lapack_funcs("geqrt", (packed,))(min(PANEL, *packed.shape), packed, overwrite_a=True)
    return packed, factors


def _reflect(packed: Array, factors: Array, top: Array) -> Array:
    """The piece's Q times ``top``."""
    padded = np.zeros((len(packed), top.shape[1]), np.result_type(packed, top), order="F")
    if padded.size == 0:
        return padded
    padded[: len(top)] = top
    return get_lapack_funcs("gemqrt", (padded,))(packed[:, : len(top)], factors, padded, overwrite_c=True)[0]
