"""One rank takes every decision, and the others work on request. Rounding can then never set them apart."""

from collections.abc import Callable, Mapping
from typing import Any, TypeVar

from .ranks import Ranks

T = TypeVar("T")


class Crew:
    """Numbered workers, each an object on one of the ranks, and duties that all ranks perform together.

    ``workers`` are this rank's. ``ask`` and ``perform`` may be called only from the work that is given to ``lead``.
    """

    def __init__(self, ranks: Ranks, workers: Mapping[int, Any]) -> None:
        self.ranks, self.workers = ranks, workers
        self._duties: Mapping[str, Callable[..., Any]] = {}

    def lead(self, work: Callable[[], T], **duties: Callable[..., Any]) -> T:
        """Run ``work`` on the first rank while the others serve it, and return its result on all. Collective."""
        self._duties = {"ask": self._answers, **duties}
        with self.ranks.together():
            if self.ranks.rank == 0:
                return self.ranks.broadcast((None, work()))[1]
            while True:
                order: tuple[Any, Any] = self.ranks.broadcast((None, None))
                if order[0] is None:
                    return order[1]
                self._duties[order[0]](*order[1])

    def perform(self, duty: str, *arguments: Any) -> Any:
        """Call one of the duties on every rank."""
        self.ranks.broadcast((duty, arguments))
        return self._duties[duty](*arguments)

    def ask(self, method: str, arguments: Mapping[int, tuple[Any, ...]]) -> list[Any]:
        """What a method of each of these workers returns for its arguments. Workers on different ranks work at once."""
        return self.perform("ask", method, arguments)

    def _answers(self, method: str, arguments: Mapping[int, tuple[Any, ...]]) -> list[Any]:
        mine = {i: getattr(self.workers[i], method)(*given) for i, given in arguments.items() if i in self.workers}
        answers = {i: answer for share in self.ranks.gather(mine) for i, answer in share.items()}
        return [answers[i] for i in arguments]
