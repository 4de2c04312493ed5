"""MPI's collective calls for data of any size. Its counts are 32-bit, so large data goes in several messages.

Every function is collective on ``comm``, and small data takes one call of MPI. What is pickled here comes from the
other ranks of the job, never from a file.
"""

import pickle
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ..arrays import Array
from . import launch

LARGEST = 2**30
"""The bytes of one message."""


def packed(value: Any) -> bytes:
    return pickle.dumps(value, pickle.HIGHEST_PROTOCOL)


def broadcast(comm: Any, data: bytes, root: int) -> Any:
    """The value that the root has ``packed``."""
    return _unpacked(comm, comm.bcast(data if len(data) <= LARGEST else len(data), root=root), data, root)


def gather(comm: Any, data: bytes) -> list[Any]:
    """The values that all ranks have ``packed``."""
    offers = comm.allgather(data if len(data) <= LARGEST // comm.size else len(data))
    return [_unpacked(comm, offer, data, rank) for rank, offer in enumerate(offers)]


def _unpacked(comm: Any, offer: bytes | int, own: bytes, root: int) -> Any:
    """An offer that is a number is the length of what the root has yet to send."""
    if isinstance(offer, bytes):
        return pickle.loads(offer)
    buffer = np.frombuffer(own, np.uint8) if comm.rank == root else np.empty(offer, np.uint8)
    for piece in _pieces(buffer):
        comm.Bcast(piece, root=root)
    return pickle.loads(buffer.data)


def reduce_in_place(comm: Any, total: Array, operation: str) -> None:
    mpi = launch.start_mpi()
    for piece in _pieces(total.reshape(-1)):
        comm.Allreduce(mpi.IN_PLACE, piece, op=getattr(mpi, operation))


def concatenate(comm: Any, own: Array, whole: Array, counts: Sequence[int]) -> None:
    """Fill ``whole`` with ``counts[r]`` entries from each rank r. Both arrays are flat."""
    if whole.nbytes <= LARGEST:
        comm.Allgatherv(own, [whole, list(counts)])
        return
    for rank, part in enumerate(_parts(whole, counts)):
        if rank == comm.rank:
            part[:] = own
        for piece in _pieces(part):
            comm.Bcast(piece, root=rank)


def rounds_for(outgoing: Array, incoming: Array) -> int:
    """How many messages this rank needs to exchange these."""
    return -(-max(outgoing.nbytes, incoming.nbytes) // LARGEST)


def exchange(
    comm: Any, outgoing: Array, sent: Sequence[int], incoming: Array, received: Sequence[int], rounds: int
) -> None:
    """Send the next ``sent[r]`` entries of a flat array to rank r, in so many rounds as the busiest rank needs."""
    if rounds <= 1:
        comm.Alltoallv([outgoing, list(sent)], [incoming, list(received)])
        return
    sources = [np.array_split(part, rounds) for part in _parts(outgoing, sent)]
    targets = [np.array_split(part, rounds) for part in _parts(incoming, received)]
    for going, coming in zip(zip(*sources, strict=True), zip(*targets, strict=True), strict=True):
        counts = list(map(len, coming))
        arrived = np.empty(sum(counts), incoming.dtype)
        comm.Alltoallv([np.concatenate(going), list(map(len, going))], [arrived, counts])
        for place, part in zip(coming, _parts(arrived, counts), strict=True):
            place[:] = part


def _parts(flat: Array, counts: Sequence[int]) -> list[Array]:
    return np.split(flat[: sum(counts)], np.cumsum(counts)[:-1])


def _pieces(flat: Array) -> Iterator[Array]:
    step = LARGEST // flat.itemsize
    return (flat[start : start + step] for start in range(0, len(flat), step))
