"""Independent tasks on teams of ranks, balanced as the work proceeds.

The teams work in timed rounds, and after each those that are ahead take over tasks from those that are behind. No rank
is set aside to deal tasks out, and between rounds all ranks can report and save together.
"""

import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TypeVar

from .ranks import Ranks, even_split

Task = TypeVar("Task")
Result = TypeVar("Result")

# A round lasts so many seconds; or so many tasks if that is longer, since a team may idle for half a task in each.
_ROUND_SECONDS, _ROUND_TASKS = 2.0, 8
# A round takes at most this share of the time that seems to be left, which leaves work for a team that is quicker.
_SHARE = 0.8


@dataclass(frozen=True)
class Teams:
    """All methods are collective on ``ranks``."""

    ranks: Ranks
    mine: Ranks
    number: int
    place: int
    """Of this rank's team."""

    @classmethod
    @contextmanager
    def of(cls, ranks: Ranks, number: int) -> Iterator["Teams"]:
        """So many teams of consecutive ranks."""
        if number == 1:
            yield cls(ranks, ranks, 1, 0)
            return
        place = next(t for t, members in enumerate(even_split(ranks.size, number)) if ranks.rank in members)
        with ranks.split(place) as mine:
            yield cls(ranks, mine, number, place)

    def rounds(self, tasks: Sequence[Task], work: Callable[[Task], Result]) -> Iterator[list[Result]]:
        """This team's results of each round. ``work`` is collective on a team, which gets runs of consecutive tasks."""
        hands = [deque(share) for share in even_split(len(tasks), self.number)]
        length = mean = seconds = finished = 0.0
        while any(hands):
            results: list[Result] = []
            began = time.monotonic()
            with self.ranks.together():
                with self.mine.together():
                    for task in hands[self.place]:
                        results.append(work(tasks[task]))
                        if self.mine.broadcast(time.monotonic() - began + mean / 2 >= length):
                            break
                report = (len(results), time.monotonic() - began) if self.mine.rank == 0 else None
                reports = [report for report in self.ranks.gather(report) if report is not None]
            for hand, (done, spent) in zip(hands, reports, strict=True):
                for _ in range(done):
                    hand.popleft()
                finished, seconds = finished + done, seconds + spent
            _even_out(hands)
            mean = seconds / finished
            longest = max(_ROUND_SECONDS, _ROUND_TASKS * mean * (self.number > 1))
            length = min(_SHARE * mean * max(map(len, hands)), longest)
            yield results


def _even_out(hands: list[deque[int]]) -> None:
    """Move tasks from the ends of long hands to short ones."""
    quotas = sorted(map(len, even_split(sum(map(len, hands)), len(hands))))
    paired = list(zip(sorted(hands, key=len), quotas, strict=True))
    pool = sorted((hand.pop() for hand, quota in paired for _ in range(len(hand) - quota)), reverse=True)
    for hand, quota in paired:
        hand.extend(pool.pop() for _ in range(quota - len(hand)))
