"""A set of ranks whose collective calls fail together. One process is the one-rank case, and needs no MPI.

Every collective call first agrees that no rank has failed. A rank that raises inside ``with ranks.together():``
joins that agreement with its error, so the others raise too instead of waiting for ever. Two rules follow:

- inside ``together``, use another set of ranks only within its own ``together``;
- call ``check`` before a collective call that does not go through this class, such as one of PETSc's.
"""

import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import reduce
from itertools import pairwise
from typing import Any, TypeVar

import numpy as np

from ..arrays import Array
from ..errors import InputError
from . import launch, messages

T = TypeVar("T")
Item = TypeVar("Item")


def even_split(total: int, parts: int, multiple: int = 1) -> list[range]:
    """Consecutive ranges of nearly equal length that cover ``range(total)``, cut at multiples of ``multiple``."""
    units = -(-total // multiple)
    cuts = [min(total, multiple * -(-units * part // parts)) for part in range(parts + 1)]
    return [range(start, stop) for start, stop in pairwise(cuts)]


class Ranks:
    """Wraps an mpi4py communicator, or None. All methods are collective."""

    def __init__(self, comm: Any = None) -> None:
        self.comm = comm
        self.size: int = 1 if comm is None else comm.size
        self.rank: int = 0 if comm is None else comm.rank

    @classmethod
    def of(cls, comm: Any) -> "Ranks":
        """The ranks that a ``comm`` argument means: an mpi4py or PETSc communicator, or None for all."""
        if comm is None:
            return cls(launch.world())
        if hasattr(comm, "tompi4py"):
            comm = comm.tompi4py()
        if not hasattr(comm, "Allreduce") or not comm:
            raise InputError(f"comm must be an MPI communicator that includes this rank, or None; got {comm!r}")
        return cls(comm)

    def check(self) -> None:
        """Raise here the error that another rank has met, if any has."""
        if self.size > 1:
            self._agree(None)

    @contextmanager
    def together(self) -> Iterator[None]:
        """Make an error on any rank inside the block an error of the same class on all of them."""
        try:
            yield
        except Exception as error:
            if self.size > 1 and self.comm.py2f() not in getattr(error, "_shared_on", ()):
                self._agree(error)
            raise
        self.check()

    def _agree(self, error: Exception | None, number: int = 0) -> int:
        """The same message brings the largest of the ranks' numbers."""
        first = np.array([self.size if error is None else self.rank, -number], dtype=np.int32)
        mpi = launch.start_mpi()
        self.comm.Allreduce(mpi.IN_PLACE, first, op=mpi.MIN)
        if first[0] == self.size:
            return -int(first[1])
        kinds, message = self.comm.bcast((_kinds_of(error), str(error)), root=int(first[0]))
        shared = error if error is not None and _kinds_of(error) == kinds else _rebuild(kinds, message)
        vars(shared)["_shared_on"] = (*getattr(shared, "_shared_on", ()), self.comm.py2f())
        if shared is not error:
            raise shared
        return 0

    def sum(self, values: Any) -> Any:
        """The entrywise sum over the ranks. Each must pass the same shape and dtype."""
        return self._reduce(values, "SUM")

    def max(self, values: Any) -> Any:
        """The entrywise maximum of real values over the ranks."""
        return self._reduce(values, "MAX")

    def _reduce(self, values: Any, operation: str) -> Any:
        if self.size == 1:
            return values
        total = np.array(values, order="C")
        self.check()
        messages.reduce_in_place(self.comm, total, operation)
        return total[()]

    def norm(self, block: Array) -> Any:
        """The 2-norm of a vector, or of each column of a block, whose rows are spread over the ranks."""
        squares = np.einsum("i...,i...->...", block.real, block.real)
        if np.iscomplexobj(block):
            squares = squares + np.einsum("i...,i...->...", block.imag, block.imag)
        return np.sqrt(self.sum(squares))

    def broadcast(self, value: T, root: int = 0) -> T:
        """The root's value."""
        if self.size == 1:
            return value
        data = messages.packed(value) if self.rank == root else b""
        self.check()
        return messages.broadcast(self.comm, data, root)

    def gather(self, value: T) -> list[T]:
        """Every rank's value, in rank order, on every rank."""
        if self.size == 1:
            return [value]
        data = messages.packed(value)
        self.check()
        return messages.gather(self.comm, data)

    def decide(self, work: Callable[[], T]) -> T:
        """Run local work on one rank and share its result, so that rounding cannot set the ranks apart."""
        return self.spread([None], lambda _: work())[0]

    def spread(self, items: Sequence[Item], work: Callable[[Item], T]) -> list[T]:
        """``[work(item) for item in items]`` on every rank, with the local work dealt out among them."""
        with self.together():
            shares = self.gather([work(item) for item in items[self.rank :: self.size]])
        return [shares[index % self.size][index // self.size] for index in range(len(items))]

    def exchange(self, outgoing: Array, sent: Sequence[int], received: Sequence[int] | None = None) -> Array:
        """Send the next ``sent[r]`` rows of ``outgoing`` to rank r, and stack what arrives in rank order.

        ``received`` gives the rows to expect from each rank, and saves a message. Dtypes must match across ranks.
        """
        if self.size == 1:
            return outgoing
        if received is None:
            self.check()
            received = self.comm.alltoall(list(sent))
        width = int(np.prod(outgoing.shape[1:]))
        outgoing = np.ascontiguousarray(outgoing)
        incoming = np.empty((sum(received), *outgoing.shape[1:]), outgoing.dtype)
        rounds = self._agree(None, messages.rounds_for(outgoing, incoming))
        sent, received = ([int(rows) * width for rows in counts] for counts in (sent, received))
        messages.exchange(self.comm, outgoing.reshape(-1), sent, incoming.reshape(-1), received, rounds)
        return incoming

    @contextmanager
    def split(self, colour: int) -> Iterator["Ranks"]:
        """The ranks that pass the same colour."""
        if self.size == 1:
            yield self
            return
        self.check()
        part = self.comm.Split(colour, self.rank)
        try:
            yield Ranks(part)
        finally:
            part.Free()


def _kinds_of(error: Exception | None) -> list[tuple[str, str]]:
    """The module and name of an error's class and of each base."""
    return [(kind.__module__, kind.__qualname__) for kind in type(error).__mro__]


def _rebuild(kinds: list[tuple[str, str]], message: str) -> Exception:
    """Another rank's error, as the most specific of its classes that this rank has loaded."""
    for module, name in kinds:
        kind: Any = reduce(lambda owner, part: getattr(owner, part, None), name.split("."), sys.modules.get(module))
        if isinstance(kind, type) and issubclass(kind, Exception):
            # Its constructor may want more than a message, so that is passed by.
            with suppress(TypeError, AttributeError):
                error = kind.__new__(kind)
                error.args = (message,)
                if message in (str(error), *error.args[: kind is KeyError]):
                    return error
    return RuntimeError(message)
