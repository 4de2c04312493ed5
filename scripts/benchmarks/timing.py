"""What the benchmarks share: timing, checking answers, and running the command."""

import argparse
import json
import os
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from tests import known
from tests.launch import ENVIRONMENT, RMEP

T = TypeVar("T")
_MEASURE = (
    "import resource, subprocess, sys; status = subprocess.call(sys.argv[1:]); "
    "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss); sys.exit(status)"
)


@dataclass(frozen=True)
class Settings:
    toolbox: Path | None
    repeats: int
    quick: bool
    options: argparse.Namespace
    """The whole command line, for a group that has flags of its own."""


@dataclass(frozen=True)
class Row:
    """One measurement, and what it is compared with."""

    case: str
    ours: float
    against: str = ""
    theirs: float | None = None
    unit: str = "s"

    @property
    def ratio(self) -> float | None:
        return None if self.theirs is None else self.theirs / self.ours


def median_time(work: Callable[[], T], repeats: int, warm_up: bool = True) -> tuple[float, T]:
    """The median seconds and the last result. The warm-up keeps imports and the start of MPI out of it."""
    if warm_up:
        work()
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = work()
        seconds.append(time.perf_counter() - start)
    return float(np.median(seconds)), result


def require_right(found: np.ndarray, exact: np.ndarray, tolerance: float, who: str) -> None:
    """A time counts only if the answer is right."""
    worst = (known.pairing_errors(found, exact) / np.maximum(1, np.linalg.norm(found, axis=1))).max()
    if len(found) != len(exact) or not worst <= tolerance:
        raise SystemExit(f"{who} gave {len(found)} of {len(exact)} tuples, with a relative error of {worst:.1e}")


def launch(command: Sequence[Any], ranks: int) -> tuple[str, float]:
    """The output of a command on so many ranks, and the peak memory of its largest process in GB."""
    prefix = ["mpirun", "-n", str(ranks)] if ranks > 1 else []
    environment = dict(ENVIRONMENT)
    if ranks <= (os.cpu_count() or 1):
        del environment["OMPI_MCA_mpi_yield_when_idle"]
    # A process starts with its parent's peak, so a small one in between does the measuring.
    words = [sys.executable, "-S", "-c", _MEASURE, *prefix, *map(str, command)]
    done = subprocess.run(words, env=environment, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, text=True)
    if done.returncode:
        raise SystemExit(f"{' '.join(map(str, command))} failed with status {done.returncode}")
    output, _, peak = done.stdout.rstrip().rpartition("\n")
    return output, int(peak) * (1 if sys.platform == "darwin" else 1024) / 1e9


def rmep(*arguments: Any, ranks: int = 1) -> dict[str, Any]:
    """The command's JSON, with ``values`` or ``value`` as a complex array, and ``peak`` in GB."""
    output, peak = launch([RMEP, *arguments, "--json"], ranks)
    answer = json.loads(output) | {"peak": peak}
    for name in {"values", "value"} & answer.keys():
        answer[name] = np.array(answer[name]) @ [1, 1j]
    return answer
