"""Moves the rows of dense blocks and sparse matrices between ranks. Row ranges always ascend with the rank."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..arrays import Array
from . import messages
from .ranks import Ranks


def offsets(count: int, ranks: Ranks) -> Array:
    """Where each rank's ``count`` items start, and last their total. Collective."""
    return np.cumsum([0, *ranks.gather(count)])


def move_rows(block: Array, held: Sequence[range], wanted: Sequence[range], ranks: Ranks) -> Array:
    """The rows ``wanted[rank]`` of an array of which each rank holds ``held[rank]``. Collective."""
    return ranks.exchange(block, _overlaps(held[ranks.rank], wanted), _overlaps(wanted[ranks.rank], held))


def move_sparse_rows(local: Any, held: Sequence[range], wanted: Sequence[range], ranks: Ranks) -> sp.csr_matrix:
    """``move_rows`` for a CSR matrix, which must have the same dtype on every rank. Collective."""
    return send_sparse_rows(local, _overlaps(held[ranks.rank], wanted), ranks)


def send_sparse_rows(local: Any, counts: Sequence[int], ranks: Ranks) -> sp.csr_matrix:
    """Send the next ``counts[r]`` rows of a CSR matrix to rank r, and stack what arrives. Collective."""
    lengths = ranks.exchange(np.diff(local.indptr).astype(np.int64), counts)
    sent = np.diff(local.indptr[np.cumsum([0, *counts])]).tolist()
    indices = ranks.exchange(local.indices.astype(np.int64), sent)
    data = ranks.exchange(local.data, sent)
    return sp.csr_matrix((data, indices, np.r_[0, np.cumsum(lengths)]), shape=(len(lengths), local.shape[1]))


def gather_rows(block: Array, ranks: Ranks) -> Array:
    """Every rank's rows, stacked, on every rank. Collective."""
    if ranks.size == 1:
        return block
    counts = ranks.gather(len(block))
    width = int(np.prod(block.shape[1:]))
    block = np.ascontiguousarray(block)
    whole = np.empty((sum(counts), *block.shape[1:]), block.dtype)
    ranks.check()
    messages.concatenate(ranks.comm, block.reshape(-1), whole.reshape(-1), [count * width for count in counts])
    return whole


def adjoint_rows(local: Any, columns: int, ranks: Ranks) -> sp.csr_matrix:
    """This rank's rows of Mᴴ from its rows of the CSR matrix M, of whose columns it owns ``columns``. Collective."""
    if ranks.size == 1:
        return local.T.tocsr().conj(copy=False)
    row_starts, column_starts = offsets(local.shape[0], ranks), offsets(columns, ranks)
    entries = local.tocoo()
    order = np.argsort(entries.col, kind="stable")
    sent = np.diff(np.searchsorted(entries.col[order], column_starts)).tolist()
    places = np.column_stack([entries.col[order], entries.row[order] + row_starts[ranks.rank]]).astype(np.int64)
    places, data = ranks.exchange(places, sent), ranks.exchange(entries.data[order].conj(), sent)
    return sp.csr_matrix(
        (data, (places[:, 0] - column_starts[ranks.rank], places[:, 1])), shape=(columns, int(row_starts[-1]))
    )


def random_rows(seed: int, rows: range, columns: int, real: bool = True) -> Array:
    """Some rows of a block of uniform noise that depends only on the seed, not on how its rows are spread."""
    width = columns if real else 2 * columns
    bits = np.random.PCG64(seed)
    bits.advance(rows.start * width)
    block = np.random.Generator(bits).random((len(rows), width))
    block -= 0.5
    return block if real else block.view(complex)


def _overlaps(mine: range, others: Sequence[range]) -> list[int]:
    return [max(0, min(mine.stop, other.stop) - max(mine.start, other.start)) for other in others]
