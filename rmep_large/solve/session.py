"""Opens a solver call: its ranks, back end, threads, signals and checkpoint."""

import os
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

from ..core.checks import is_real_number, is_whole
from ..core.problem import Problem, require_problem
from ..core.run import Callback, Run
from ..errors import InputError
from ..files.checkpoint import Checkpoint
from ..linalg.backend import choose_backend
from ..parallel import launch, signals, threads
from ..parallel.ranks import Ranks
from . import agreement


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
    received: set[str] = set()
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
    if "SIGTERM" in received and not run.checkpoint.stopping:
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
