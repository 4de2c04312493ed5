"""What every solver call shares: its ranks, back end, clock, counts, callback and checkpoint."""

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from ..arrays import Array
from ..linalg.backend import SCIPY, Backend
from ..parallel.ranks import Ranks
from .results import Info, Progress

Callback = Callable[[Progress], object]


class Saved(Protocol):
    """What ``Store.save`` was given."""

    @property
    def small(self) -> dict[str, Any]: ...

    def rows(self, name: str, rows: range) -> Array: ...


class Store:
    """Where a method keeps its state for a restart. This one keeps nothing; ``files.checkpoint`` has one that does."""

    stopping = False
    """Whether a signal asks the method to save and then end. The same on all ranks after ``due``."""
    method = ""
    """The method whose state is held."""

    @property
    def enabled(self) -> bool:
        return False

    @property
    def stop_message(self) -> str:
        return ""

    def due(self) -> bool:
        """Whether to save now. Collective."""
        return False

    def save(self, method: str, small: Mapping[str, Any], tall: Mapping[str, Any] | None = None) -> None:
        """Replace the state. Collective."""

    def load(self, method: str) -> Saved | None:
        """The state, if it is this method's. Collective."""
        return None


@dataclass
class Run:
    """One call of a solver. The default is a silent local one, as used for projected problems."""

    ranks: Ranks = field(default_factory=Ranks)
    backend: Backend = SCIPY
    seed: int = 0
    callback: Callback | None = None
    source: str = ""
    arguments: str = ""
    iterations: int = 0
    applications: int = 0
    factorizations: int = 0
    notes: list[str] = field(default_factory=list)
    started: float = field(default_factory=time.perf_counter)
    checkpoint: Store = field(default_factory=Store)
    derived: dict[type, Any] = field(default_factory=dict)
    """What one stage has worked out about the problem for the others, by its class."""

    def rng(self, *stream: int) -> np.random.Generator:
        """A generator that depends only on the seed and the stream, so it is the same on every rank."""
        return np.random.default_rng([self.seed, *stream])

    def report(self, progress: Progress) -> None:
        """Call the user's callback. Collective: an error in it on one rank is raised on all."""
        try:
            with self.ranks.together():
                if self.callback is not None:
                    self.callback(progress)
        except (SystemExit, KeyboardInterrupt) as leaving:
            _release_others(leaving, self.ranks)
            raise

    def info(self, method: str, **details: Any) -> Info:
        """The record of this run so far. Collective."""
        return Info(
            method=method,
            backend=self.backend.used(self.ranks),
            ranks=self.ranks.size,
            seconds=float(self.ranks.max(time.perf_counter() - self.started)),
            iterations=self.iterations,
            applications=self.applications,
            factorizations=self.factorizations,
            notes=tuple(dict.fromkeys(self.notes)),
            source=self.source,
            arguments=self.arguments,
            **details,
        )


def _release_others(leaving: BaseException, ranks: Ranks) -> None:
    """A callback is ending this rank: raise an error on those that would otherwise wait for it."""
    notice = RuntimeError(f"the callback raised {type(leaving).__name__} on rank {ranks.rank}")
    try:
        with ranks.together():
            raise notice
    except RuntimeError:
        return
