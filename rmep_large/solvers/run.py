"""What every solver call shares: its ranks, back end, clock, counts, callback and checkpoint."""

import os
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from ..backends.choice import SCIPY, Backend, choose_backend
from ..checks import is_real_number, is_whole
from ..errors import InputError
from ..parallel import launch, signals, threads
from ..parallel.ranks import Ranks
from ..problem import Problem, require_problem
from ..results import Info, Progress
from ..storage.checkpoint import Checkpoint
from . import agreement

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
    checkpoint: Checkpoint = field(default_factory=Checkpoint)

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
    checkpoint_interval: float = 600.0,
    limits: str = "",
) -> Iterator[Run]:
    """Open a solver call. Collective; an error on any rank inside the block is raised on all.

    ``describe`` checks the caller's own arguments and returns, as text, those that decide the answer. The ranks must
    agree on that text, and a checkpoint must have been made with it. ``limits`` spells out the other arguments, such
    as a step limit: the ranks must agree on them too, but a resumed run may change them.
    """
    ranks = Ranks.of(comm)
    launch.refuse_lone_copies(ranks.comm)
    with ExitStack() as stack, _afresh(ranks):
        require_problem(problem)
        _ = problem.equations  # Raises what making the problem held back.
        _check_common(seed, callback, checkpoint_interval)
        path = checkpoint_path(checkpoint)
        arguments = describe()
        shared = {"arguments": f"{arguments} {limits}".strip(), "seeds": str(seed), "back ends": repr(backend)}
        neighbours = agreement.require_same_arguments(shared | {"checkpoints": str(checkpoint)}, ranks)

        chosen = choose_backend(backend, ranks)
        for module in ("scipy.linalg", "psutil", *(["h5py"] if path else [])):
            import_module(module)
        stack.enter_context(threads.node_share(neighbours))
        ranks.check()  # Start-up ends here, on the slowest rank.
        run = Run(ranks, chosen, int(seed), callback, problem.source, arguments)

        agreement.require_same_problem(problem, ranks)
        if path is not None:
            received = stack.enter_context(signals.recording("SIGTERM", "SIGUSR1"))
            run.checkpoint = open_checkpoint(path, problem, run, float(checkpoint_interval), received)
        yield run
    if "SIGTERM" in run.checkpoint.signals and not run.checkpoint.stopping:
        warnings.warn("SIGTERM came too late to stop the solve, whose result is returned", RuntimeWarning, stacklevel=4)


def open_checkpoint(path: Path, problem: Problem, run: Run, interval: float, received: set[str]) -> Checkpoint:
    """The checkpoint of a run, refused now if it could not be resumed or written. Collective."""
    identity = agreement.identity_of(problem, run.arguments, run.seed, run.ranks)
    path = run.ranks.broadcast(path)  # The ranks' working folders may differ.
    checkpoint = Checkpoint(
        path, run.ranks, interval, identity, partial(agreement.mismatch, identity), received, run.notes
    )
    checkpoint.open()
    return checkpoint


def checkpoint_path(checkpoint: Any) -> Path | None:
    """The file that a ``checkpoint`` argument names, fixed against links and a later change of folder."""
    if checkpoint is None:
        return None
    if not isinstance(checkpoint, str | os.PathLike) or not os.fspath(checkpoint) or "\0" in str(checkpoint):
        raise InputError(f"checkpoint must be a file name, or None; got {checkpoint!r}")
    return Path(os.path.realpath(os.path.expanduser(checkpoint)))


def _check_common(seed: Any, callback: Any, interval: Any) -> None:
    if not is_whole(seed, 0):
        raise InputError(f"seed must be a whole number, 0 or more; got {seed!r}")
    if callback is not None and not callable(callback):
        raise InputError(f"callback must be a function of one argument; got {callback!r}")
    if not is_real_number(interval) or not float(interval) >= 0:
        raise InputError(f"checkpoint_interval must be a number of seconds, 0 or more; got {interval!r}")


@contextmanager
def _afresh(ranks: Ranks) -> Iterator[None]:
    """``ranks.together()``, but an error leaves as if never shared: the user may raise the same object again."""
    try:
        with ranks.together():
            yield
    except Exception as error:
        vars(error).pop("_shared_on", None)
        raise


def _release_others(leaving: BaseException, ranks: Ranks) -> None:
    """A callback is ending this rank: raise an error on those that would otherwise wait for it."""
    notice = RuntimeError(f"the callback raised {type(leaving).__name__} on rank {ranks.rank}")
    try:
        with ranks.together():
            raise notice
    except RuntimeError:
        return
