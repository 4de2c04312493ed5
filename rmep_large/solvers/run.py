"""What every solver call shares: its ranks, back end, clock, counts, callback and checkpoint."""

import os
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..backends.choice import SCIPY, Backend, choose_backend
from ..errors import InputError
from ..parallel.ranks import Ranks
from ..problem import Problem, require_problem
from ..results import Info, Progress

Callback = Callable[[Progress], object]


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

    def rng(self, *stream: int) -> np.random.Generator:
        """A generator that depends only on the seed and the stream, so it is the same on every rank."""
        return np.random.default_rng([self.seed, *stream])

    def report(self, progress: Progress) -> None:
        """Call the user's callback. Collective: an error in it on one rank is raised on all."""
        with self.ranks.together():
            if self.callback is not None:
                self.callback(progress)

    def info(self, method: str, **details: Any) -> Info:
        """The record of this run so far. Collective."""
        return Info(
            method=method,
            backend=self.backend.name,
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


@contextmanager
def start_run(
    problem: Problem,
    describe: Callable[[], str],
    *,
    comm: Any,
    backend: str,
    seed: int,
    callback: Callback | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
) -> Iterator[Run]:
    """Open a solver call. Collective; an error on any rank inside the block is raised on all.

    ``describe`` checks the caller's own arguments and returns, as text, those that decide the answer. The ranks must
    agree on that text, and a checkpoint must have been made with it.
    """
    ranks = Ranks.of(comm)
    with ranks.together():
        require_problem(problem)
        if isinstance(seed, bool) or not isinstance(seed, int | np.integer) or seed < 0:
            raise InputError(f"seed must be a whole number, 0 or more; got {seed!r}")
        if callback is not None and not callable(callback):
            raise InputError(f"callback must be a function of one argument; got {callback!r}")
        arguments = describe()
        ranks.check()
        yield Run(ranks, choose_backend(backend), int(seed), callback, problem.source, arguments)
